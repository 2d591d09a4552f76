"""What all forests share: answering a batch in chunks, and handing out their leaves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, on_device, spans, to_host
from gpurpc.backends.structs import BitRows, Sets
from gpurpc.covering.hits import Hits, HitsWriter
from gpurpc.graph.failures import Faults

MAX_SUBGRAPHS = 2**31 - 129  # ids are int32, and the descent looks up to a word past the last

# The number of subgraphs of each set, and a function that lists them: fill(starts, indices).
Selection = tuple[Array, Callable[[Array, Array], None]]
State = tuple[dict[str, Any], dict[str, NDArray[Any]]]


def words_for(bits: int) -> int:
    return -(-bits // 64)


def pack(bits: NDArray[np.bool_], words: int | None = None) -> NDArray[np.uint64]:
    """Pack each row of a matrix into words, lowest bit first, with zero padding."""
    rows, count = bits.shape
    packed = np.zeros((rows, 8 * (words_for(count) if words is None else words)), np.uint8)
    packed[:, : -(-count // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack(words: NDArray[np.uint64], count: int) -> NDArray[np.bool_]:
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=count, bitorder="little").view(np.bool_)


class Forest(ABC):
    """Row i of any result is the element `faults.first + i`.

    A subclass is constructed from `(backend, faults, budget)` and the items of its `state()`.
    """

    kind: ClassVar[str]
    trees: int
    leaves: int
    height: int
    branching: int  # the most children of a node
    p: float | None = None  # the chance that a child removes what its parent does

    def __init__(self, backend: Backend, faults: Faults, budget: int) -> None:
        self.backend = backend
        self.faults = faults
        self.budget = budget

    @property
    def nbytes(self) -> int:
        """The memory that the forest keeps."""
        return 0

    @property
    def full_bytes(self) -> int:
        """The memory that it would keep, given enough."""
        return self.nbytes

    @property
    def is_flat(self) -> bool:
        """Whether G_F is simply every subgraph that removes F."""
        return False

    def flat_rows(self) -> BitRows | None:
        """Return the rows of a flat family, if all of them are on the backend."""
        return None

    @abstractmethod
    def state(self) -> State:
        """Return the numbers and host arrays that determine the forest."""

    @abstractmethod
    def columns(self, leaves: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return, with one column per leaf, which elements the leaf removes."""

    @abstractmethod
    def tree_nodes(self, tree: int) -> list[range]:
        """Return the nodes of one tree at each depth from 1, numbered through the whole forest."""

    def tree_level(self, depth: int, nodes: range) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        """Return a column for each of a tree's nodes at some depth, and each one's parent."""
        ids = np.arange(nodes.start, nodes.stop)
        return self.columns(ids), ids // self.branching

    @abstractmethod
    def _select(self, sets: Array) -> Selection:
        """Find the subgraphs for one chunk of normalized sets."""

    def _bytes_per_set(self, width: int) -> int:
        return 4 * self.trees

    def leaf_words(self, words: slice) -> NDArray[np.uint64]:
        """Return some words of the rows over all leaves, in which bit x stands for subgraph x."""
        result = np.empty((self.faults.count, words.stop - words.start), np.uint64)
        for part in spans(result.shape[1], (1 << 18) // max(1, self.faults.count)):
            begin, end = 64 * (words.start + part.start), 64 * (words.start + part.stop)
            result[:, part] = pack(self.columns(np.arange(begin, min(end, self.leaves))))
        return result

    def query(self, count: int, width: int, chunk: Callable[[slice], Array], host: bool) -> Hits:
        """Answer `count` sets, of which `chunk` returns any range, normalized, on the backend."""
        xp = self.backend.xp
        writer = HitsWriter(np if host else xp, count)
        room = min(self.backend.batch_bytes(), self.budget // 2)
        for part in spans(count, room // (self._bytes_per_set(width) + 12 * width + 32)):
            counts, fill = self._select(chunk(part))
            ends = xp.cumsum(counts)
            target = writer.extend(to_host(ends) if host else ends)
            if on_device(target) == on_device(ends):
                fill(ends - counts, target)
            else:
                staged = xp.empty(len(target), np.int32)
                fill(ends - counts, staged)
                target[:] = to_host(staged)
        return writer.finish()

    def answer(self, sets: Array, host: bool) -> Hits:
        """Answer sets that are normalized and on the backend already."""
        return self.query(len(sets), sets.shape[1], sets.__getitem__, host)

    def _select_per_tree(self, kernel: str, sets: Array, *args: Any) -> Selection:
        """Select with a kernel that reaches at most one leaf in each tree."""
        backend = self.backend
        count = len(sets)
        reached = backend.xp.empty(count * self.trees, np.int32)
        counts = backend.xp.empty(count, np.int64)
        backend.run(kernel, count, Sets.of(sets), *args, reached, counts, cost=5 * self.trees)

        def fill(starts: Array, indices: Array) -> None:
            args = reached, self.trees, counts, starts, indices
            backend.run("gather_hits", count, *args, cost=self.trees)

        return counts, fill
