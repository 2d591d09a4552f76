"""What all forests share: answering a batch in chunks, and handing out their sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, on_device, spans, to_host
from gpurpc.backends.structs import (
    FRONTIER_NODES,
    TREES_AT_ONCE,
    BitRows,
    Frontier,
    PackedSets,
    Reduction,
)
from gpurpc.covering.forests.bits import pack, unpack, words_for
from gpurpc.covering.hits import Hits, HitsWriter
from gpurpc.graph.failures import Faults

MAX_SUBGRAPHS = 2**62
# A forest with rows works in int32, and its descent looks up to a word past the last leaf.
MAX_STORED_SUBGRAPHS = 2**31 - 129
FRONTIER = Frontier(
    Scratch(np.int64, 0, more_on_cpu=FRONTIER_NODES),
    Scratch(np.uint64, 0, more_on_cpu=TREES_AT_ONCE),
)
_NODES_PER_RUN = 512  # whose bits fill a cache line of an element's row

State = tuple[dict[str, Any], dict[str, NDArray[Any]]]
# Returns any range of a batch's sets, normalized, on the backend.
SetSource = Callable[[slice], Array]


class FoundHits(NamedTuple):
    """The subgraphs of a chunk of sets, found but not yet listed end to end.

    Attributes:
        ends: where each set's list will end.
        fill: writes all lists into an array of the type `dtype`, on the backend.
    """

    ends: Array
    dtype: np.dtype[Any]
    fill: Callable[[Array], None]


class Forest(ABC):
    """The nodes of each depth are numbered through all trees, and the leaves are the subgraphs.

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

    # The shape of the trees

    def nodes_at(self, depth: int) -> int:
        return self.trees * self.branching**depth

    def tree_nodes(self, tree: int) -> list[range]:
        """Return the nodes of one tree at each depth from 1."""
        sizes = (self.branching**depth for depth in range(1, self.height + 1))
        return [range(tree * size, (tree + 1) * size) for size in sizes]

    def parents(self, depth: int, nodes: NDArray[np.int64]) -> NDArray[np.int64]:
        return nodes // self.branching

    # The sets of removed elements

    @abstractmethod
    def packed_sets(self, depth: int, nodes: Array) -> Array:
        """Return the sets A_x of some nodes at a depth of 1 or more, on the backend or the host.

        The result is uint64 (nodes, words), with a bit for each element up to `faults.stop`.
        """

    def _packed_by(self, backend: Backend, kernel: str, nodes: Array, *forest: Any) -> Array:
        """Run a kernel of packing.cu, which takes these arguments about the `forest`."""
        words = words_for(self.faults.stop)
        out = backend.xp.empty((len(nodes), words), np.uint64)
        sets = PackedSets(backend.put(nodes), len(nodes), _NODES_PER_RUN, words, out)
        items = -(-len(nodes) // _NODES_PER_RUN) * words
        cost = 500 + 20 * min(len(nodes), _NODES_PER_RUN)
        backend.run(kernel, items, *forest, FRONTIER, sets, cost=cost)
        return out

    def removed_by(self, nodes: NDArray[np.int64], depth: int | None = None) -> NDArray[np.bool_]:
        """Return a row on the host for each leaf or node, with a column per failable element."""
        packed = to_host(self.packed_sets(depth or self.height, nodes))
        return unpack(packed, self.faults.stop)[:, self.faults.first :]

    def leaf_rows(self) -> Array:
        """Return uint64 (failable elements, words), where bit x says that subgraph x removes one.

        It is on the backend or the host, and may be a view of the forest's own rows.
        """
        result = np.empty((self.faults.count, words_for(self.leaves)), np.uint64)
        for part in spans(result.shape[1], (1 << 18) // max(1, self.faults.count)):
            leaves = np.arange(64 * part.start, min(64 * part.stop, self.leaves))
            result[:, part] = pack(self.removed_by(leaves).T)
        return result

    # Queries

    @abstractmethod
    def _select(self, sets: Array) -> FoundHits:
        """Find the subgraphs for one chunk of normalized sets."""

    @abstractmethod
    def reduce(self, sets: Array, reduction: Reduction) -> None:
        """Combine the values of the subgraphs of each normalized set, as they are found."""

    @abstractmethod
    def _selection_bytes(self, width: int) -> int:
        """Return the memory that `_select` takes for each set of `width` slots."""

    def reduction_bytes(self, width: int) -> int:
        """Return the same for `reduce`."""
        return 0

    def chunks(self, count: int, width: int, bytes_each: int) -> Iterator[slice]:
        """Cut a batch into chunks that fit, where a set takes `bytes_each` beside its own slots."""
        room = min(self.backend.batch_bytes(), self.budget // 2)
        return spans(count, room // (bytes_each + 12 * width + 32))

    def query(self, count: int, width: int, sets: SetSource, host: bool) -> Hits:
        """Answer `count` sets of up to `width` failures, in arrays of the `host` or the backend."""
        xp = self.backend.xp
        writer = HitsWriter(np if host else xp, count, self.leaves)
        for part in self.chunks(count, width, self._selection_bytes(width)):
            ends, dtype, fill = self._select(sets(part))
            target = writer.extend(to_host(ends) if host else ends)
            if on_device(target) == on_device(ends) and target.dtype == dtype:
                fill(target)
            else:
                staged = xp.empty(len(target), dtype)
                fill(staged)
                target[...] = to_host(staged) if host else staged
        return writer.finish()

    def answer(self, sets: Array, host: bool) -> Hits:
        """Answer sets that are normalized and on the backend already."""
        return self.query(len(sets), sets.shape[1], sets.__getitem__, host)

    def _gathering(self, reached: Array, counts: Array) -> FoundHits:
        """Return the selection whose list i is `reached[i, :counts[i]]`."""
        ends = self.backend.xp.cumsum(counts)
        room = reached.shape[1]

        def fill(indices: Array) -> None:
            starts = ends - counts
            self.backend.run(
                "gather_hits", len(counts), reached, room, counts, starts, indices, cost=room
            )

        return FoundHits(ends, reached.dtype, fill)
