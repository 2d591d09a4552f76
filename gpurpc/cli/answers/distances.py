"""`distances`: rows by label, streamed in bounded memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Covering, Oracle, build, costs
from gpurpc.backends.base import spans
from gpurpc.cli.answers.request import ROUTES_AT_ONCE, ROWS_AT_ONCE, Request
from gpurpc.cli.cells import Block, Coded
from gpurpc.cli.names import route_columns
from gpurpc.cli.output import note
from gpurpc.cli.writers import GEOMETRY
from gpurpc.graph.labels import as_ids
from gpurpc.paths.node_lists import Ends, counted_pairs
from gpurpc.progress import duration_text, stage

Sets = list[list[int]]
# Yields sources, targets or None for the nearest, and their distances under each of some sets.
Way = Callable[[Sets], Iterator[tuple[NDArray[Any], NDArray[Any] | None, NDArray[Any]]]]

_BYTES_PER_ROW = 400  # while it is spelled


def _with_tables(request: Request, sets: Sets, pairs: Ends) -> Oracle | None:
    """Return an oracle with tables if they were saved or asked for."""
    options = request.options
    saved = request.opened.saved
    if options.engine not in ("auto", "tables"):
        return None
    if isinstance(saved, Oracle) and saved.cover is not None:
        note("using tables, as saved")
        return saved
    if options.engine == "auto":
        return None
    note("using tables, as asked")
    ends: dict[str, Any] = {
        "sources": as_ids(np.unique(pairs[0])),
        "targets": as_ids(np.unique(pairs[1])),
    }
    if not isinstance(saved, Covering):
        kinds = {element >= request.graph.m for elements in sets for element in elements}
        faults = "both" if len(kinds) > 1 else "nodes" if True in kinds else "edges"
        f = max([1, *map(len, sets)])
        saved = build(
            request.graph,
            f,
            faults=faults,
            backend=options.backend,
            progress=True,
            **ends,
            **request.limits,
        )
    return Oracle(saved, max_memory=options.max_memory, progress=True, **ends)


def _pair_by_pair(oracle: Oracle, pairs: Ends, room: int) -> Way:
    def way(sets: Sets) -> Iterator[Any]:
        width = max(map(len, sets))
        padded = np.array(
            [[*elements, *[-1] * (width + 1 - len(elements))] for elements in sets], np.int32
        )
        for part in spans(len(pairs[0]), room):
            ends = pairs[0][part], pairs[1][part]
            sources, targets = (as_ids(np.tile(nodes, len(sets))) for nodes in ends)
            found = oracle.distances(sources, targets, padded.repeat(len(ends[0]), axis=0))
            yield *ends, found.reshape(len(sets), -1)

    return way


def _out_of_matrix(oracle: Oracle, pairs: Ends) -> Way:
    rows = oracle.sources.searchsorted(pairs[0])
    columns = oracle.targets.searchsorted(pairs[1])
    return lambda sets: iter([(*pairs, oracle.matrix(sets)[:, rows, columns])])


def _all_pairs(oracle: Oracle, room: int, are_points: bool) -> Way:
    """Points that share a node, or have each other's, are still pairs of their own."""

    def way(sets: Sets) -> Iterator[Any]:
        targets = oracle.targets
        counted = counted_pairs(oracle.graph, oracle.sources, targets)
        for part in spans(len(oracle.sources), room // max(len(targets), 1)):
            sources = oracle.sources[part]
            rows, columns = (counted.marks(sources, targets) | are_points).nonzero()
            some = None if len(sources) == len(oracle.sources) else sources
            yield (
                sources[rows],
                targets[columns],
                oracle.matrix(sets, sources=some)[:, rows, columns],
            )

    return way


def _chosen(request: Request, sets: Sets, room: int) -> tuple[Oracle, Way, int]:
    """Return the oracle, how to ask it, and how many values that holds for each set."""
    pairs, _ = request.pairs()
    nearest = request.options.nearest
    ends = {}
    if pairs is not None:
        width = 1 + max(map(len, sets), default=0) // 16
        if tables := _with_tables(request, sets, pairs):
            return tables, _pair_by_pair(tables, pairs, room // width), len(pairs[0]) * width
        ends = {
            "sources": as_ids(np.unique(pairs[0])),
            "targets": as_ids(np.unique(pairs[1])),
        }
    oracle = request.oracle(**ends)
    count = len(oracle.sources) * (1 if nearest else len(oracle.targets))
    printed = count if pairs is None else len(pairs[0])
    if pairs is None:
        estimate = oracle.estimate(sets, nearest=nearest)
        way = (
            (lambda some: iter([(oracle.sources, None, oracle.nearest(some))]))
            if nearest
            else _all_pairs(oracle, room, bool(request.points))
        )
    else:
        estimate = oracle.estimate(sets, pairs)
        whole = oracle.estimate(sets) if count <= 16 * room and len(pairs[0]) <= room else None
        if whole and whole.seconds < estimate.seconds:
            estimate = whole
            way = _out_of_matrix(oracle, pairs)
            count = max(count // 16, printed)
        else:
            way = _pair_by_pair(oracle, pairs, room // width)
            count = printed * width
    if estimate.engine == "elimination" and not nearest:
        oracle.engine = estimate.engine  # no single chunk might pay for it
    seconds = estimate.seconds + costs.printing_seconds(len(sets) * printed)
    note(f"using {estimate.engine}, estimated at {duration_text(seconds)} on one CPU core")
    return oracle, way, count


def answer_distances(request: Request) -> None:
    options = request.options
    scenarios, graph = request.scenarios()
    names = list(scenarios)
    sets = list(scenarios.values())
    room = max(1, min(ROWS_AT_ONCE, (options.max_memory or 2**62) // _BYTES_PER_ROW))
    oracle, way, count = _chosen(request, sets, room)
    with_routes = options.routes or request.shapes
    columns = ["scenario", "source", *["target"] * (not options.nearest), "distance"]

    def block(
        scenario: NDArray[Any], sources: NDArray[Any], targets: Any, distances: NDArray[Any]
    ) -> Block:
        rows: Block = {"scenario": Coded(scenario, names), "distance": distances}
        rows |= request.end_columns(sources, targets)
        if with_routes:
            failures = [sets[index] for index in scenario.tolist()]
            routes = oracle.routes(
                as_ids(sources), None if targets is None else as_ids(targets), failures
            )
            rows |= route_columns(graph, sources, routes, "route") if options.routes else {}
            rows |= {GEOMETRY: request.shapes.of_routes(sources, routes)} if request.shapes else {}
        return rows

    def blocks() -> Iterator[Block]:
        with stage(True, "scenarios", len(sets)) as report:
            for part in spans(len(sets), room // max(count, 1)):
                for sources, targets, found in way(sets[part]):
                    values = found.ravel()
                    for some in spans(len(values), ROUTES_AT_ONCE if with_routes else room):
                        scenario, pair = np.divmod(np.arange(some.start, some.stop), len(sources))
                        ends = sources[pair], None if targets is None else targets[pair]
                        yield block(part.start + scenario, *ends, values[some])
                report(part.stop)

    request.write(columns + ["route", "route_links"] * options.routes, blocks())
