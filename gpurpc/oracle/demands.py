"""Traffic demands, in the forms in which users hold them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import to_host
from gpurpc.errors import InputError
from gpurpc.graph import Graph
from gpurpc.interop import is_record, matrix_edges


class Demands(NamedTuple):
    """Positive volumes between distinct node ids, sorted by source."""

    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    volumes: NDArray[np.float64]

    @classmethod
    def of(cls, graph: Graph, demands: Any) -> "Demands":
        """Read `{(s, t): volume}`, `{s: {t: volume}}`, rows `(s, t, volume)`, or a matrix."""
        if isinstance(demands, cls):
            return demands
        if hasattr(demands, "itertuples"):
            demands = demands.itertuples(index=False)
        if hasattr(demands, "shape") and not hasattr(demands, "items"):
            if demands.shape != (graph.n, graph.n):
                raise InputError(
                    f"a demand matrix has the shape {(graph.n, graph.n)}, not {demands.shape}; "
                    "give other demands as {(source, target): volume}"
                )
            _, ends, volumes = matrix_edges(to_host(demands), directed=True)
            return cls.from_ids(graph, ends[:, 0], ends[:, 1], volumes)
        rows = _rows(demands)
        sources, targets = (graph.node_ids([row[end] for row in rows]) for end in (0, 1))
        return cls.from_ids(graph, sources, targets, [row[2] for row in rows])

    @classmethod
    def from_ids(cls, graph: Graph, sources: Any, targets: Any, volumes: Any) -> "Demands":
        try:
            volumes = np.array(volumes, np.float64).reshape(len(sources))
        except (TypeError, ValueError) as error:
            raise InputError(f"demand volumes must be numbers: {error}") from None
        for bad in np.flatnonzero(~(np.isfinite(volumes) & (volumes >= 0)))[:1]:
            raise InputError(
                f"the demand from {graph.nodes[sources[bad]]!r} to {graph.nodes[targets[bad]]!r} "
                f"is {volumes[bad]}: volumes must be finite and zero or positive"
            )
        keep = np.flatnonzero((volumes > 0) & (sources != targets))
        keep = keep[np.argsort(sources[keep], kind="stable")]
        return cls(sources[keep], targets[keep], volumes[keep])

    def matrix(self, sources: NDArray[np.int64], n: int) -> NDArray[np.float64]:
        """Return the volumes from a consecutive run of the distinct sources to every node."""
        own = slice(*self.sources.searchsorted([sources[0], sources[-1] + 1]))
        result = np.zeros((len(sources), n))
        cells = sources.searchsorted(self.sources[own]), self.targets[own]
        np.add.at(result, cells, self.volumes[own])
        return result


def _rows(demands: Any) -> list[tuple[Any, ...]]:
    rows: list[Any] = []
    if hasattr(demands, "items"):
        for key, value in demands.items():
            if isinstance(value, Mapping):
                rows += [(key, target, volume) for target, volume in value.items()]
            else:
                rows.append((*key, value) if is_record(key) else (key, value))
    else:
        rows = list(demands) if np.iterable(demands) else [demands]
    for row in rows:
        if not is_record(row) or len(row) != 3:
            raise InputError(f"the demand {row!r} is not a source, a target and a volume")
    return rows
