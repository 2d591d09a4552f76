"""An oracle's distances as rows by label, streamed in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Oracle
from gpurpc.backends.base import spans
from gpurpc.cli.output import Rows
from gpurpc.graph.failures import padded
from gpurpc.graph.labels import as_ids
from gpurpc.paths.node_lists import Ends, counted_pairs
from gpurpc.progress import stage

_ROWS_AT_ONCE = 1 << 19


def write_distances(
    oracle: Oracle, names: list[str], sets: list[list[int]], pairs: Ends | None, as_json: bool
) -> None:
    table = Rows(("scenario", "source", "target", "distance"), as_json)
    spelled = [[table.spell(column, label) for label in oracle.graph.nodes] for column in (1, 2)]
    count = len(oracle.sources) * len(oracle.targets) if pairs is None else len(pairs[0])
    with stage(True, "scenarios", len(sets)) as report:
        for part in spans(len(sets), _ROWS_AT_ONCE // max(count, 1)):
            for sources, targets, values in _blocks(oracle, padded(sets[part]), pairs):
                ends = zip(sources.tolist(), targets.tolist(), strict=True)
                middles = [spelled[0][source] + spelled[1][target] for source, target in ends]
                distinct, codes = np.unique(values, return_inverse=True)
                lengths = [table.spell(3, value) for value in distinct.tolist()]
                for name, row in zip(names[part], codes.reshape(values.shape), strict=True):
                    start, fields = table.spell(0, name), zip(middles, row.tolist(), strict=True)
                    table.write_spelled([start + middle + lengths[code] for middle, code in fields])
            report(part.stop)
    table.close()


def _blocks(oracle: Oracle, sets: NDArray[Any], pairs: Ends | None) -> Iterator[tuple[Any, ...]]:
    """Yield sources, targets and their distances under each set. Only one set has many blocks."""
    if pairs is not None:
        for part in spans(len(pairs[0]), _ROWS_AT_ONCE):
            ends = pairs[0][part], pairs[1][part]
            tiled = [as_ids(np.tile(nodes, len(sets))) for nodes in ends]
            found = oracle.distances(tiled[0], tiled[1], sets.repeat(len(ends[0]), axis=0))
            yield *ends, found.reshape(len(sets), -1)
        return
    graph, targets = oracle.graph, oracle.targets
    for part in spans(len(oracle.sources), _ROWS_AT_ONCE // max(len(targets), 1)):
        sources, own = oracle.sources[part], oracle
        if len(sources) < len(oracle.sources):
            own = Oracle(graph, sources=sources, targets=targets, backend=oracle.backend)
        wanted = counted_pairs(graph, oracle.sources, targets).marks(sources, targets)
        rows, columns = np.nonzero(wanted)
        yield sources[rows], targets[columns], own.matrix(sets)[:, rows, columns]
