"""How much of a sample of queries a family serves exactly, and how far off it is for the rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import placed, spans, to_host
from gpurpc.backends.batches import listed_marks
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Queries, Sets
from gpurpc.common.progress import Progress, stage
from gpurpc.covering.forests import Forest
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.costs import route_seconds
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.probes import Probes, probes_between
from gpurpc.paths.search import Search

_QUERIES_AT_ONCE = 2048  # the draws depend on it, so it is the same on every machine
_MARKS_AT_ONCE = 1 << 24
_DOUBT = 0.05


@dataclass(frozen=True, eq=False)
class Coverage:
    """The result of `Covering.coverage`.

    Attributes:
        queries: how many were drawn.
        cut_off: those whose failures leave no path at all. They count in nothing below.
        exact: those for which a subgraph of G_F has a shortest path.
        share: `exact` as a share of the queries that have a path; 1 if none has.
        low, high: Clopper and Pearson's 95% confidence interval for the share.
        stretches: for each of the other queries, in ascending order, its least distance in G_F
            over the true one. It is `inf` if no subgraph of G_F has a path.
    """

    queries: int
    cut_off: int
    exact: int
    share: float
    low: float
    high: float
    stretches: NDArray[np.float64]

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high


def coverage(
    graph: Graph, forest: Forest, f: int, ends: Ends, queries: int, seed: int, progress: Progress
) -> Coverage:
    """Draw queries between the `ends`, and bound the exact share as Clopper and Pearson do."""
    from scipy.special import betaincinv

    if not all(map(len, ends)) or len(np.union1d(*ends)) < 2:
        raise InputError("there are no two distinct nodes between which to draw queries")
    generator = np.random.default_rng(seed)
    seconds = queries * (f + 2) * route_seconds(graph.n, graph.m)
    backend = place(forest.backend, Task("searches", seconds, min(queries, _QUERIES_AT_ONCE)))
    search = Search(backend, csr_of(graph))
    depth = max(1, min(f, forest.faults.count))
    slack = 1 + inside(graph).units.tolerance
    connected = 0
    stretches = []
    with stage(progress, "sampled queries", queries) as report:
        for part in spans(queries, _QUERIES_AT_ONCE):
            pairs = _random_pairs(ends, part.stop - part.start, generator)
            probes = probes_between(search, forest.faults, depth, pairs, generator)
            probes = Probes._make(column[probes.distances < np.inf] for column in probes)
            least = _least_distances(search, forest, probes, slack)
            is_longer = least > slack * probes.distances
            with np.errstate(divide="ignore"):
                stretches.append(least[is_longer] / probes.distances[is_longer])
            connected += len(least)
            report(part.stop)
    rest = np.sort(np.concatenate(stretches))
    exact = connected - len(rest)
    low = float(betaincinv(exact, len(rest) + 1, _DOUBT / 2)) if exact else 0.0
    high = float(betaincinv(exact + 1, len(rest), 1 - _DOUBT / 2)) if len(rest) else 1.0
    share = exact / connected if connected else 1.0
    return Coverage(queries, queries - connected, exact, share, low, high, rest)


def _random_pairs(ends: Ends, count: int, generator: np.random.Generator) -> Ends:
    pairs = np.zeros((2, count), np.int64)
    while (is_same := pairs[0] == pairs[1]).any():
        pairs[:, is_same] = [generator.choice(nodes, is_same.sum()) for nodes in ends]
    return pairs[0], pairs[1]


def _least_distances(
    search: Search, forest: Forest, probes: Probes, slack: float
) -> NDArray[np.float64]:
    """Search the subgraphs of each G_F in rounds that double, until one has a shortest path."""
    hits = forest.answer(forest.backend.put(probes.sets), host=True)
    least = np.full(len(hits), np.inf)
    tried = 0
    while True:
        left = np.clip(np.diff(hits.indptr) - tried, 0, tried + 1)
        rows, turns = (np.arange(left.max(initial=0)) < left[:, None]).nonzero()
        is_open = (least > slack * probes.distances)[rows]
        if not is_open.any():
            return least
        rows = rows[is_open]
        leaves = hits.indices[hits.indptr[rows] + tried + turns[is_open]].astype(np.int64)
        for part in spans(len(rows), _MARKS_AT_ONCE // (forest.faults.count + 1)):
            ends = probes.sources[rows[part]], probes.targets[rows[part]]
            queries = Queries(*ends, Sets.of(_removed_ids(forest, leaves[part])))
            found = search.backend.xp.full(len(ends[0]), np.nan, np.float64)
            search.from_both_ends(placed(search.backend, queries), found)
            np.minimum.at(least, rows[part], to_host(found))
        tried = 2 * tried + 1


def _removed_ids(forest: Forest, leaves: NDArray[np.int64]) -> NDArray[np.int32]:
    """Return what each subgraph lacks, as a failure set."""
    distinct, places = np.unique(leaves, return_inverse=True)
    marks = forest.removed_by(distinct)
    ids = listed_marks(marks, max(1, int(marks.sum(axis=1).max())))[0]
    return np.where(ids < 0, ids, ids + forest.faults.first)[places]
