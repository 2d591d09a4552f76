"""Failure sets: which elements can fail, and the ways to choose some."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, one_of
from gpurpc.graph.graph import Graph, inside

FAULTS = ("edges", "nodes", "both")


@dataclass(frozen=True)
class Faults:
    """The elements that can fail: `count` consecutive ids from `first`."""

    kind: str
    first: int
    count: int

    @classmethod
    def of(cls, graph: Graph, kind: str) -> "Faults":
        first = graph.m if one_of("faults", kind, FAULTS) == "nodes" else 0
        return cls(kind, first, graph.m + (0 if kind == "edges" else graph.n) - first)

    @property
    def stop(self) -> int:
        return self.first + self.count

    @property
    def per_hop(self) -> int:
        """How many failable elements one more edge adds to a path."""
        return 2 if self.kind == "both" else 1

    def on_path(self, L: int) -> int:
        """Return how many elements of a path of L edges can fail."""
        return self.per_hop * L + (self.kind != "edges")

    def mean_on_path(self, hops: float, paths: float) -> float:
        """Return the same on average, for paths with so many edges in all."""
        return self.on_path(0) + self.per_hop * hops / max(paths, 1)

    def sets(self, f: int) -> int:
        """Return the number of sets of at most f failures."""
        return sum(math.comb(self.count, size) for size in range(min(f, self.count) + 1))

    def every_set(self, size: int, batch: int) -> Iterator[NDArray[np.int32]]:
        """Yield all sets of exactly `size` failures, in order, at most `batch` at a time."""
        if size == 0:
            yield np.full((1, 1), -1, np.int32)
            return
        for ranks in combinations(self.count, size, batch):
            yield self.first + ranks


def combinations(count: int, size: int, batch: int) -> Iterator[NDArray[np.int32]]:
    """Yield all ways to choose `size` of 0..count-1, in order, at most `batch` at a time."""
    total = math.comb(count, size)
    for start in range(0, total, batch):
        yield nth_combinations(count, size, np.arange(start, min(start + batch, total)))


def nth_combinations(count: int, size: int, numbers: NDArray[np.int64]) -> NDArray[np.int32]:
    """Return the ways to choose `size` of 0..count-1 that have these places in their order."""
    result = np.empty((len(numbers), size), np.int32)
    after = math.comb(count, size) - 1 - numbers
    for slot, ways in enumerate(_binomials(count, size)):
        above = ways.searchsorted(after, "right") - 1
        result[:, slot] = count - 1 - above
        after = after - ways[above]
    return result


@functools.lru_cache(maxsize=4)
def _binomials(count: int, size: int) -> list[NDArray[np.int64]]:
    """Return C(v, k) for each k from `size` down, and each v that a slot can have above it."""
    rows = [np.ones(count - size + 1, np.int64)]
    for _ in range(size):
        rows.append(np.concatenate([[0], rows[-1].cumsum()]))
    return [row[: count - size + k] for k, row in enumerate(rows)][:0:-1]


@dataclass(frozen=True, eq=False)
class Failables:
    """Things that each count as one failure: links and nodes."""

    members: NDArray[np.int32]  # the elements of each, padded with -1

    @classmethod
    def of(cls, graph: Graph, faults: Faults) -> "Failables":
        """Return the failable elements, with the two arcs of a link as one."""
        elements = np.arange(faults.first, faults.stop, dtype=np.int32)
        partners = inside(graph).links.partners
        if partners is None or faults.kind == "nodes":
            return cls(elements[:, None])
        others = np.append(partners, np.full(graph.n, -1))[elements].astype(np.int32)
        return cls(np.column_stack([elements, others])[(others < 0) | (elements < others)])

    def __len__(self) -> int:
        return len(self.members)

    @functools.cached_property
    def sizes(self) -> NDArray[np.int64]:
        return (self.members >= 0).sum(axis=1)

    def elements(self, ranks: NDArray[Any]) -> NDArray[np.int32]:
        """Return the elements of sets of units, which -1 pads, in ascending order."""
        members = np.vstack([self.members, np.full(self.members.shape[1], -1, np.int32)])[ranks]
        rows = members.reshape(len(ranks), ranks.shape[1] * self.members.shape[1])
        return np.sort(rows.view(np.uint32)).view(np.int32)

    def ranks(self, faults: Faults) -> NDArray[np.int32]:
        """Return the place of each failable element's unit, and then -1 for the index -1."""
        ranks = np.full(faults.count + 1, -1, np.int32)
        ranks[self.members[:, 0] - faults.first] = np.arange(len(self))
        return ranks


def check_integers(name: str, values: Any) -> None:
    """Raise unless an array, NumPy's or CuPy's, holds integers that int64 can hold."""
    if values.size and values.dtype.kind not in "iu":
        raise InputError(
            f"{name} must be integer ids, not {values.dtype} values such as "
            f"{values.reshape(-1)[:1].tolist()[0]!r}; Graph.failure_set and Graph.node_ids "
            "turn labels into ids"
        )
    if values.size and values.dtype == np.uint64 and int(values.max()) >= 2**63:
        raise InputError(f"{name} hold the unknown id {int(values.max())}")
