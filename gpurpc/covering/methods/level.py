"""The nodes of one level of a tree, whose children a backend decides for all of them at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, to_host, to_int
from gpurpc.backends.structs import WAITING, Agenda, Pairs, Scoring, Shards, States

# Pairs in a shard. Their states should fit a CPU's cache, and their positions must fit 16 bits.
_FEWEST = 256
_CACHED = 1 << 15
_MOST = 1 << 16


class Level:
    """Node x has the next `sizes[x]` of the pairs `ids`, and removes the elements `above[x]`.

    A flat family is the children of a single node that removes everything. No path has more than
    `longest` elements. Call `index` before the first child.
    """

    def __init__(
        self,
        backend: Backend,
        pairs: Pairs,
        ids: Array,
        sizes: NDArray[np.int64],
        above: NDArray[np.bool_],
        longest: int,
    ) -> None:
        self._backend = backend
        self._pairs = pairs
        self._longest = longest
        xp = backend.xp
        elements = above.shape[1]
        # A shard has two lists in use for each element, so it should have as many pairs.
        size = max(
            _FEWEST, min(2 * elements, _MOST), min(len(ids) // (2 * backend.workers()), _CACHED)
        )
        if backend.has_own_memory and sizes.max() <= _CACHED:  # a launch would outlast a step
            size = _CACHED
        counts = -(-sizes // size)
        self._first_shards = np.concatenate([[0], counts.cumsum()])
        self._nodes = nodes = np.arange(len(sizes)).repeat(counts)
        within = np.arange(len(nodes)) - self._first_shards[nodes]
        starts = (sizes.cumsum() - sizes)[nodes] + within * sizes[nodes] // counts[nodes]
        self.shards = Shards(
            len(nodes),
            elements,
            backend.put(np.append(starts, len(ids)).astype(np.int32)),
            backend.put(nodes.astype(np.int32)),
            ids,
            xp.empty(len(ids), np.int32),
            xp.empty(0, np.int64),
            xp.empty(0, np.uint16),
        )
        self._above = backend.put(above.view(np.uint8))
        none = xp.empty(0, np.int32)
        self._states = States(xp.empty(len(ids), np.int32), none, none, 0, 0, 0)
        self._count()

    @classmethod
    def flat(cls, backend: Backend, pairs: Pairs, elements: int, longest: int) -> "Level":
        """Return the single node that has all pairs, and removes everything."""
        ids = backend.xp.arange(pairs.size, dtype=np.int32)
        everything = np.ones((1, elements), np.bool_)
        return cls(backend, pairs, ids, np.array([pairs.size]), everything, longest)

    def _index_pairs(self, write: int) -> None:
        """Sort the pairs into the shards' lists. One pass counts them, and a second one writes."""
        shards = self.shards
        f = self._pairs.failed.shape[1]
        self._backend.run(
            "index_pairs",
            shards.count,
            self._pairs,
            f,
            shards,
            self._above,
            write,
            self._lengths,
            self._longest,
            self._states,
            cost=30 * len(shards.ids) / shards.count,
        )

    def _count(self) -> None:
        """Count the pairs by element, and put each node's elements in order."""
        xp = self._backend.xp
        count, elements, *_ = self.shards
        sizes = xp.zeros(3 * count * elements + 1, np.int64)
        self.shards = self.shards._replace(offsets=sizes)
        self._lengths = xp.zeros((count, self._longest + 1, 2), np.int64)
        self._index_pairs(write=0)
        totals = (sizes[:-1:3] + sizes[1::3]).reshape(count, elements)
        nodes = len(self._first_shards) - 1
        if nodes == 1:
            totals = totals.sum(axis=0)[None]
        elif nodes < count:
            through = xp.concatenate([xp.zeros((1, elements), np.int64), xp.cumsum(totals, axis=0)])
            through = through.take(self._backend.put(self._first_shards), axis=0)
            totals = through[1:] - through[:-1]
        # Deciding the most used elements first gives about a tenth fewer subgraphs.
        self._order = xp.argsort(-totals, axis=1, kind="stable").astype(np.int32)
        self._totals = totals
        self.shards = self.shards._replace(offsets=xp.cumsum(sizes))

    def lengths(self) -> NDArray[np.int64]:
        """Return for each length of path the number of its pairs, and of their failures."""
        return to_host(self._lengths.sum(axis=0))

    def groups(self, entries: float) -> NDArray[np.int64]:
        """Cut a single node's order into groups that are in about so many pairs each."""
        totals = -np.sort(-to_host(self._totals)[0])
        totals = totals[totals > 0]
        group = (totals.cumsum() - totals) // max(entries, 1)
        return np.append(np.flatnonzero(np.diff(group, prepend=-1)), len(totals))

    def index(
        self,
        by_length: NDArray[Any],
        per_failure: int,
        shadow_step: int = 0,
        bounds: NDArray[np.int64] | None = None,
    ) -> None:
        """Fill the index, and set the first states. Without `bounds`, each group is one element."""
        backend = self._backend
        xp = self._backend.xp
        size = len(self.shards.ids)
        most = (self._totals > 0).sum(axis=1).max().reshape(1)
        entries, used = to_host(xp.concatenate([self.shards.offsets[-1:], most])).tolist()
        self.shards = self.shards._replace(entries=xp.empty(entries, np.uint16))
        now = xp.empty(size * (2 if shadow_step else 1), np.int32)
        starts = backend.put(by_length.astype(np.int32))
        self._states = States(
            self._states.first, now, starts, per_failure, len(now) - size, shadow_step
        )
        self._index_pairs(write=1)
        bounds = np.arange(used + 1) if bounds is None else bounds
        self._agenda = Agenda(
            len(self._order),
            self._order,
            len(bounds) - 1,
            backend.put(bounds.astype(np.int32)),
            1,
            1,
        )

    def decide(self, scoring: Scoring, children: range, sweeps: int = 1) -> tuple[Array, Array]:
        """Give each node more children, whose pairs wait no longer. Further sweeps revise each.

        `scoring` is on the backend.
        Return the gains as [child, sweep, node, element], and the pairs served as [child, shard].
        """
        xp = self._backend.xp
        shards = self.shards
        steps = len(children) * (self._agenda.groups * sweeps + 1)
        at_once = steps if shards.count == self._agenda.nodes else 1
        agenda = self._agenda._replace(sweeps=sweeps, steps_at_once=at_once)
        gains = xp.zeros((len(children), sweeps, agenda.nodes, shards.elements), np.int64)
        served = xp.zeros((len(children), shards.count), np.int64)
        items = steps // at_once * shards.count
        work = 2 * len(children) * (sweeps * len(shards.entries) + len(shards.ids))
        cost = work / items + 20 * at_once
        self._backend.run(
            "decide_elements",
            items,
            shards,
            self._states,
            agenda,
            scoring,
            children.start,
            gains,
            served,
            cost=cost,
            in_step=shards.count,
        )
        return gains, served

    def waiting(self) -> int:
        return to_int((self.shards.takers == WAITING).sum())

    def descend(self, served: Sequence[Array]) -> tuple[NDArray[np.int64], Array]:
        """Return how many pairs each child serves, as [node, child], and those pairs in order."""
        backend = self._backend
        nodes = self._nodes
        counts = to_host(backend.xp.concatenate(served))
        sizes = np.add.reduceat(counts, self._first_shards[:-1], axis=1).T
        before = counts.cumsum(axis=1) - counts
        starts = (sizes.cumsum().reshape(sizes.shape) - sizes).T
        cursors = starts[:, nodes] + before - before[:, self._first_shards[nodes]]
        ids = backend.xp.empty(int(sizes.sum()), np.int32)
        cost = 3 * len(self.shards.ids) / len(nodes)
        backend.run("route_pairs", len(nodes), self.shards, backend.put(cursors), ids, cost=cost)
        return sizes, ids


def removed_by(gains: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Return which elements are removed after the gains of each sweep, along the second axis."""
    removed = gains[:, 0] > 0
    for sweep in range(1, gains.shape[1]):  # a tie leaves the last decision as it is
        removed = np.where(gains[:, sweep] == 0, removed, gains[:, sweep] > 0)
    return removed
