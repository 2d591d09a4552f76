"""A user's own pairs (P, F): checking them, and bringing them into the form that kernels score."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, to_host
from gpurpc.backends.cluster import core_count
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Pairs
from gpurpc.common.progress import announce
from gpurpc.covering.builders.context import BuildContext
from gpurpc.covering.builders.sizes import MOST_PAIRS, certified_size
from gpurpc.errors import InputError, TooLargeError, count_text, size_text
from gpurpc.graph import Graph
from gpurpc.graph.failures import Faults, check_integers
from gpurpc.paths.pair_lists import bytes_per_pair
from gpurpc.paths.survey import Survey, require_work
from gpurpc.paths.walk_costs import greedy_seconds

Rows = NDArray[np.int32]  # a set of elements in each row, padded with -1


@dataclass(frozen=True)
class GivenPairs:
    """Checked pairs, on the host.

    Attributes:
        survey: their number and mean size, as if all had f failures.
        longest: the most failable elements in a P.
        most_edges: the most edges in a P.
        digest: identifies them, for a checkpoint.
    """

    faults: Faults
    pairs: Pairs
    survey: Survey
    longest: int
    most_edges: int
    digest: str

    def backend_in(self, context: BuildContext) -> Backend:
        """Return where to score them, or raise if that is past `max_work`."""
        count = self.pairs.size
        subgraphs = min(certified_size(self.survey), count)
        what = f"scoring {count:,} pairs would make about {count_text(subgraphs)} subgraphs"
        steps = subgraphs * count * (self.survey.length + self.survey.f) / 10
        require_work(what, steps, context.max_work, "give fewer or smaller pairs")
        seconds = greedy_seconds(self.survey, subgraphs, count)
        backend = place(context.backend, Task("building", seconds, count))
        announce("scoring pairs", seconds, core_count(backend, None))
        return backend


def _refuse_first(is_wrong: NDArray[np.bool_], rows: Any, problem: str) -> None:
    """Raise for the first marked cell. `problem` has a place for the element there."""
    if is_wrong.any():
        row, slot = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
        raise InputError(f"the pair in row {row} {problem.format(rows[row, slot])}")


def _padded(name: str, given: Any) -> NDArray[Any]:
    """Return an array as it is, and lists of different lengths padded with -1."""
    try:
        if hasattr(given, "shape"):
            rows = np.asarray(to_host(given))
        else:
            lists = [list(row) for row in given]
            width = max(map(len, lists), default=0)
            padded = [row + [-1] * (width - len(row)) for row in lists]
            rows = np.array(padded).reshape(len(lists), width)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2:
        raise InputError(f"`{name}` must have a row of elements for each pair, padded with -1")
    check_integers(f"the elements of `{name}`", rows)
    return rows


def _as_sets(rows: NDArray[Any]) -> Rows:
    """Sort each row, drop its repeats, and put the padding last."""
    ordered = np.sort(rows.astype(np.int32).view(np.uint32)).view(np.int32)  # -1 is the greatest
    is_repeat = ordered[:, 1:] == ordered[:, :-1]
    ordered[:, 1:][is_repeat] = -1
    return np.sort(ordered.view(np.uint32)).view(np.int32)


def _with_ends(graph: Graph, keep: Rows) -> Rows:
    """Add the ends of each edge. A subgraph that lacks a node lacks its edges too."""
    is_edge = (keep >= 0) & (keep < graph.m)
    ends = np.full((*keep.shape, 2), -1, np.int32)
    ends[is_edge] = graph.m + graph.edges[keep[is_edge]]
    return _as_sets(np.hstack([keep, ends[..., 0], ends[..., 1]]))


def _check_failures(faults: Faults, f: int, keep: Rows, fail: Rows) -> None:
    cannot_fail = (fail >= 0) & ((fail < faults.first) | (fail >= faults.stop))
    problem = f"fails the element {{}}, which faults={faults.kind!r} does not: use faults='both'"
    _refuse_first(cannot_fail, fail, problem)
    _refuse_first(fail[:, f:] >= 0, fail, f"has more than f={f} failures")
    is_empty = (keep < 0).all(axis=1) & (fail < 0).all(axis=1)
    if is_empty.any():
        raise InputError(f"the pair in row {is_empty.argmax()} names no element")
    is_kept = np.zeros(fail.shape, np.bool_)
    for slot in range(min(f, fail.shape[1])):
        is_kept[:, slot] = (fail[:, slot] >= 0) & (keep == fail[:, [slot]]).any(axis=1)
    kept = "it" if faults.kind == "edges" else "it, or an edge at it"
    _refuse_first(is_kept, fail, f"overlaps: it fails the element {{}}, but also keeps {kept}")


def _require_room(count: int, f: int, width: int, memory: int) -> None:
    needed = count * bytes_per_pair(f, width)
    if needed > memory or count >= MOST_PAIRS:
        raise TooLargeError(
            f"these {count:,} pairs take about {size_text(needed)} to score, but max_memory is "
            f"{size_text(memory)} and a list holds {MOST_PAIRS:,} at most: give fewer"
        )


def given_pairs(graph: Graph, faults: Faults, f: int, given: Any, memory: int) -> GivenPairs:
    """Check `(keep, fail)`. A P loses the elements that cannot fail, as every subgraph has them."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError("pairs must be (keep, fail): two arrays with a row for each pair")
    keep, fail = _padded("keep", given[0]), _padded("fail", given[1])
    if len(keep) != len(fail):
        raise InputError(f"`keep` has {len(keep):,} rows, but `fail` has {len(fail):,}")
    depth = max(1, min(f, faults.count))
    _require_room(len(keep), depth, keep.shape[1], memory)
    known = f"the graph has {graph.m} edges from 0, and {graph.n} nodes from {graph.m}"
    for rows in (keep, fail):
        is_unknown = (rows < -1) | (rows >= graph.m + graph.n)
        _refuse_first(is_unknown, rows, f"has the id {{}}, which names no element: {known}")
    keep, fail = _as_sets(keep), _as_sets(fail)
    most_edges = int(((keep >= 0) & (keep < graph.m)).sum(axis=1).max(initial=0))
    if faults.kind != "edges":
        keep = _with_ends(graph, keep)
    _check_failures(faults, f, keep, fail)

    can_fail = (keep >= faults.first) & (keep < faults.stop)
    lengths = can_fail.sum(axis=1)
    failed = np.full((len(fail), depth), -1, np.int32)
    failed[:, : fail.shape[1]] = np.where(fail < 0, -1, fail - faults.first)[:, :depth]
    pairs = Pairs(
        starts=np.append(0, lengths.cumsum()),
        paths=keep[can_fail] - faults.first,
        path_of=np.arange(len(keep), dtype=np.int32),
        failed=failed,
    )
    longest = int(lengths.max(initial=0))
    mean_length = len(pairs.paths) / max(pairs.size, 1)
    survey = Survey((*[0] * depth, pairs.size), mean_length, longest, faults.count)
    digest = hashlib.sha256(b"".join(array.tobytes() for array in pairs)).hexdigest()
    return GivenPairs(faults, pairs, survey, longest, most_edges, digest)
