"""The public face of a covering."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend, memory_budget
from gpurpc.backends.base import Array, to_caller, to_host
from gpurpc.common import release
from gpurpc.common.aliases import (
    DaskClient,
    FailureBatch,
    Matrix,
    NetworkxGraph,
    NodeIds,
    Numbers,
    PathLike,
    SparseArray,
)
from gpurpc.common.messages import warn
from gpurpc.common.progress import Progress
from gpurpc.covering import arrays
from gpurpc.covering.coverage import Coverage, coverage
from gpurpc.covering.forests import KINDS, Forest, StoredForest
from gpurpc.covering.forests.tree_export import networkx_tree
from gpurpc.covering.hits import Hits
from gpurpc.covering.methods.shrink import shrink
from gpurpc.covering.queries import CheckedSets, reduce
from gpurpc.covering.verify import Verification, is_quick, verify
from gpurpc.errors import InputError, explains_errors, one_of, whole_number
from gpurpc.graph import Graph, graph_digest, inside, require_graph
from gpurpc.graph.exports import adjacency_matrix, edges_left, to_networkx
from gpurpc.graph.failures import Faults
from gpurpc.graph.labels import as_ids
from gpurpc.paths.node_lists import Ends, chosen_nodes, limited_ends
from gpurpc.paths.walk import Walk
from gpurpc.storage import container
from gpurpc.storage.saved_graph import graph_tensors

_FACTS = ("f", "L", "method", "failure_probability", "complete")


class Covering:
    """An (L, f)-replacement path covering, made by `build`, `from_removed` or `gpurpc.load`.

    It never changes, so any number of threads may use it at once. `len(cover)` is its number of
    subgraphs.

    Attributes:
        graph, f, L, faults: what it covers.
        method: the construction, or "custom" for a user's own family.
        backend: "cpu" or "cuda".
        failure_probability: a bound on the chance that it is no covering. It is 0.0 for the
            certain methods, and 1.0 for a user's family or pairs, of which nothing is known.
        complete: True if it is known that no replacement path from `sources` to `targets` needs
            more than L edges.
        trees, height, branching: the shape of its forest. A flat family has a tree of height 1
            for each subgraph. Derandomized trees lack the children that serve no path.
        p: the chance, real or imagined, that a child removes an element that its parent removes;
            None for a method that has none.
    """

    def __init__(
        self,
        graph: Graph,
        forest: Forest,
        *,
        f: int,
        L: int,
        method: str,
        failure_probability: float,
        complete: bool,
        ends: Ends | None = None,
        planned: dict[str, Any] | None = None,
        is_marked: bool = True,
    ) -> None:
        self.graph = graph
        self.f = f
        self.L = L
        self.method = method
        self.faults = forest.faults.kind
        self.backend = forest.backend.name
        self.failure_probability = failure_probability
        self.complete = complete
        self.trees = forest.trees
        self.height = forest.height
        self.branching: int = planned["branching"] if planned else forest.branching
        self.p: float | None = planned["p"] if planned else forest.p
        self._forest = forest
        self._ends = ends
        self._is_marked = is_marked  # built or verified by release 0.5.0 or later

    def _walk(self) -> Walk:
        return Walk.for_covering(self.graph, self._forest.faults, self.f, self.L, limit_of(self))

    @cached_property
    def _is_in_doubt(self) -> bool:
        """Whether the family may have the fault of release 0.4.0. A quick `verify` settles it.

        That release dropped too many pairs, but only with exact weights and several failures.
        """
        reads_paths = self.method in ("certified", "deterministic")
        if self.f < 2 or not (reads_paths and inside(self.graph).units.exact):
            return False
        remedy = "build it again"
        if not is_quick(self._walk(), self._forest):
            finding = "may miss paths that tie"
            remedy += ", or check and mark it with `gpurpc verify FILE -o FILE`"
        elif self.verify():
            return False
        else:
            finding = "is no covering: it misses paths that tie"
        warn(
            "unmarked-family",
            None,
            f"this {self.method} family was saved before release 0.5.0, and {finding}. An oracle "
            f"will compute its distances without the tables: {remedy}",
        )
        return True

    @cached_property
    def sources(self) -> NDArray[np.int64]:
        """The ids of the nodes whose paths to `targets` are kept; all, unless it was limited."""
        return chosen_nodes(self.graph, "sources", self._ends and self._ends[0])

    @cached_property
    def targets(self) -> NDArray[np.int64]:
        return chosen_nodes(self.graph, "targets", self._ends and self._ends[1])

    @classmethod
    @explains_errors
    def from_removed(
        cls,
        graph: Graph,
        removed: Matrix,
        f: int,
        L: int,
        faults: str | None = None,
        backend: str = "auto",
    ) -> Covering:
        """Wrap a flat family of your own. Whether it is a covering is for `verify` to say.

        Args:
            graph: the graph of which they are subgraphs.
            removed: a boolean row for each subgraph, which marks the elements that it lacks.
            f, L: what it is meant to cover.
            faults: by default "edges" for m columns, and "both" for m + n.
            backend: "auto", "cpu" or "cuda".

        Returns:
            A covering whose `method` is "custom".

        Raises:
            InputError: `removed` is not a boolean matrix of the right width.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> cover = Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2)
        >>> len(cover)
        3
        """
        require_graph(graph)
        f = whole_number("f", f)
        L = whole_number("L", L)
        try:
            marks = np.asarray(to_host(removed))
        except ValueError:
            raise InputError("the rows of `removed` differ in length") from None
        if marks.shape == (0,):
            marks = marks.reshape(0, Faults.of(graph, faults or "edges").stop)
        kind = faults or ("both" if marks.shape[1:] == (graph.m + graph.n,) else "edges")
        failable = Faults.of(graph, kind)
        if marks.shape[1:] != (failable.stop,):
            raise InputError(
                f"`removed` has the shape {marks.shape}, but needs one row per subgraph and "
                f"{graph.m} columns for edge failures, or {graph.m + graph.n} with node failures"
            )
        if marks.dtype != np.bool_ and not np.isin(marks, (0, 1)).all():
            raise InputError("`removed` must hold only True and False, or 1 and 0")
        if marks[:, : failable.first].any():
            raise InputError("`removed` marks edges, which faults='nodes' does not: use 'both'")
        chosen = get_backend(backend)
        level = marks[:, failable.first :].astype(np.bool_, copy=False)
        forest = StoredForest.from_levels(chosen, failable, memory_budget(chosen, None), [level])
        complete = graph.n - 1 <= L
        return cls(
            graph, forest, f=f, L=L, method="custom", failure_probability=1.0, complete=complete
        )

    def __len__(self) -> int:
        return self._forest.leaves

    def __repr__(self) -> str:
        return (
            f"Covering({len(self)} subgraphs, f={self.f}, L={self.L}, method={self.method!r}, "
            f"faults={self.faults!r}, backend={self.backend!r})"
        )

    @property
    def nbytes(self) -> int:
        """The memory that the covering keeps, apart from its graph."""
        return self._forest.nbytes

    @cached_property
    @explains_errors
    def fingerprint(self) -> str:
        """A SHA-256 of the graph, f, L and the family; the same on every backend and machine."""
        numbers, arrays = self._forest.state()
        facts = [graph_digest(self.graph), self.f, self.L, self.faults, self._forest.kind, numbers]
        if ends := limit_of(self):
            facts.append([np.sort(nodes).tolist() for nodes in ends])
        return container.digest(json.dumps(facts, sort_keys=True), arrays)

    @explains_errors
    def query(self, failures: FailureBatch) -> Hits:
        """Return the subgraphs G_F for each failure set F of a batch.

        Args:
            failures: a list of lists of element ids, an integer array (B, k) padded with -1, or a
                boolean mask (B, m) or (B, m + n). A CuPy array is answered in CuPy arrays.

        Returns:
            `hits[i]`, the ids of the subgraphs for set i, which are `indices` cut at `indptr`.

        Raises:
            InputError: a set has an unknown id, a kind of element that cannot fail here, or more
                than f distinct elements.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> cover = Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2)
        >>> [ids.tolist() for ids in cover.query([[2], []])]
        [[2], [0, 1, 2]]
        """
        batch = self._batch(failures)
        hits = self._forest.query(batch.count, batch.width, batch.chunk, host=not batch.on_device)
        indptr = to_caller(hits.indptr, batch.on_device)
        return Hits(indptr, to_caller(hits.indices, batch.on_device), len(self))

    def _batch(self, failures: FailureBatch) -> CheckedSets:
        is_in_doubt(self)  # for its warning
        return CheckedSets(self.graph, self._forest, self.f, failures)

    @explains_errors
    def reduce(
        self,
        failures: FailureBatch,
        values: Numbers | Matrix,
        op: str = "min",
        columns: NodeIds | None = None,
    ) -> Array:
        """Combine a value of each subgraph over G_F, for each failure set F of a batch.

        This happens while the subgraphs are found, so they are never listed.

        Args:
            failures: as for `query`.
            values: a number, or a row of numbers, for each subgraph.
            op: "min", "max", "any" or "all". NaN wins a "min" or a "max".
            columns: for each set, or for all, the one column of `values` that it reads.

        Returns:
            For each set a row like those of `values`, or one number with `columns`. "any" and "all"
            give booleans. An empty G_F gives the operation's identity, such as `inf` for "min".
            The result is a CuPy array if an argument is.

        Raises:
            InputError: as for `query`; or `values` or `columns` have the wrong shape or type.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> cover = Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2)
        >>> cover.reduce([[2], []], [5.0, 7.0, 9.0]).tolist()
        [9.0, 5.0]
        """
        return reduce(self._forest, self._batch(failures), values, op, columns)

    @property
    @explains_errors
    def bits(self) -> Array:
        """The packed family: uint64 (elements, words), in NumPy or CuPy as the backend has it.

        Bit i of row e says that subgraph i lacks the element e. That is bit i % 64 of the word
        i // 64, and spare bits are zero. There are m rows, or m + n if nodes can fail.

        A sampled covering gives a view of the rows that it keeps, which is read-only on the CPU.
        Any other gives a copy, so that nothing can spoil it. What does not fit the free memory
        is a `TooLargeError`.
        """
        return arrays.bits(self._forest)

    @explains_errors
    def removed(
        self, ids: Iterable[int] | None = None, packed: bool = False, depth: int | None = None
    ) -> Array:
        """Return what some subgraphs lack.

        Args:
            ids: subgraphs, as from `query`; by default all. CuPy ids give a CuPy array.
            packed: give each row as uint64 words, whose bits are ordered as in `bits`.
            depth: take `ids` as the tree nodes x of this depth, from 0 for the roots to `height`,
                and give the paper's sets A_x. They are numbered from 0 through all trees.

        Returns:
            A boolean row for each, with m columns if only edges fail, and m + n otherwise.

        Raises:
            TooLargeError: the result does not fit the free memory.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> cover = Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2)
        >>> cover.removed([1]).tolist(), cover.removed(packed=True).tolist()
        ([[False, True, False]], [[1], [2], [4]])
        """
        return arrays.removed(self._forest, ids, bool(packed), self._depth(depth))

    def _depth(self, depth: int | None) -> int:
        if depth is None:
            return self.height
        if whole_number("depth", depth, 0) > self.height:
            raise InputError(f"depth={depth} is past the height of the trees, {self.height}")
        return int(depth)

    def subgraph(self, i: int, format: str = "networkx") -> NetworkxGraph | SparseArray:
        """Return one subgraph.

        Args:
            i: its id.
            format: "networkx", or "scipy" for a matrix as from `Graph.to_scipy`.

        Returns:
            A graph with all nodes, and a `weight` on each edge. A removed node stays, without its
            edges. In networkx, parallel edges make it a multigraph.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> cover = Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2)
        >>> list(cover.subgraph(0).edges), cover.subgraph(0, "scipy").nnz
        ([('a', 'c'), ('b', 'c')], 4)
        """
        one_of("format", format, ("networkx", "scipy"))
        number: Any = to_host(i)
        kept = edges_left(self.graph, self.removed([number])[0])
        if format == "scipy":
            return adjacency_matrix(self.graph, kept)
        return to_networkx(self.graph, kept)

    @explains_errors
    def verify(
        self,
        *,
        exhaustive: bool = False,
        progress: Progress = None,
        client: DaskClient = None,
        max_work: float | None = None,
    ) -> Verification:
        """Check the definition of a covering for every source, target and failure set.

        Every failure set is searched if that takes only seconds, or if the family is not flat.
        Otherwise the check is the one that certifies a build, with spot checks by search.

        Args:
            exhaustive: search every failure set in any case. That uses no part of the builders.
            progress: True for a bar on stderr, or a function of (stage, done, total).
            client: a Dask client, whose workers share the sources.
            max_work: the most steps that it may take.

        Returns:
            Whether it is `ok`, and otherwise a `counterexample`; and whether it was `exhaustive`.

        Raises:
            TooLargeError: that would take more than `max_work` steps, 1e12 by default.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2).verify()
        Verification(ok=True, counterexample=None, exhaustive=True)
        """
        result = verify(
            self.graph, self._forest, self._walk(), progress, client, max_work, bool(exhaustive)
        )
        self._is_marked |= result.ok
        return result

    @explains_errors
    def coverage(
        self, queries: int = 100_000, seed: int = 0, *, progress: Progress = None
    ) -> Coverage:
        """Measure on a sample how many queries the family serves exactly. It need be no covering.

        A query has a random source and target. Then, f times, a random element of their shortest
        path fails, so each later failure lies on a detour. Paths of more than L edges count too.

        Args:
            queries: how many to draw.
            seed: picks them. Families for the same graph, f, faults and ends get the same ones.
            progress: True for a bar on stderr, or a function of (stage, done, total).

        Returns:
            The `share` that is served exactly, its 95% interval from `low` to `high`, and the
            `stretches` of the rest. Queries whose failures leave no path are counted apart.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> found = Covering.from_removed(g, np.eye(3, dtype=bool)[:2], f=1, L=2).coverage(1000)
        >>> found.low < 2 / 3 < found.high
        True
        """
        draws = whole_number("queries", queries), whole_number("seed", seed, 0)
        ends = self.sources, self.targets
        return coverage(self.graph, self._forest, self.f, ends, *draws, progress)

    @explains_errors
    def tree(self, i: int, depth: int | None = None) -> NetworkxGraph:
        """Return one tree of the forest for networkx.

        Args:
            i: its number, below `trees`.
            depth: leave out the nodes below it.

        Returns:
            A DiGraph with the root 0, whose `successors` gives a node's children in the order in
            which a query tries them. Each node has its `depth`, the sorted ids of the elements that
            are `removed`, and as `subgraph` the id of a leaf, or None.

        Raises:
            TooLargeError: the tree has more than a million nodes, or its sets would not fit.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")])
        >>> cover = Covering.from_removed(g, np.eye(3, dtype=bool), f=1, L=2)
        >>> cover.tree(2).nodes[1]["subgraph"]
        2
        """
        if whole_number("i", i, 0) >= self.trees:
            raise InputError(f"no tree {i}: there are {self.trees}, numbered from 0")
        return networkx_tree(self._forest, int(i), self._depth(depth))

    @explains_errors
    def shrink(
        self,
        effort: float = 1.0,
        seed: int = 0,
        *,
        progress: Progress = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> Covering:
        """Look for a covering with fewer subgraphs, by a local search.

        Args:
            effort: scales the number of steps, which are about a minute's worth by default.
            seed: the same seed, effort and `max_memory` give the same covering.
            progress, max_memory, max_work: as for `build`.

        Returns:
            A covering that is certified anew, or this one if none is smaller.

        Raises:
            InputError: the covering is not both flat and certain, as `certified` ones are.
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> from gpurpc import build
        >>> cover = build(Graph.from_edges([(0, 1), (1, 2), (2, 0)]), f=1)
        >>> len(cover.shrink(effort=0.001))
        3
        """
        forest = self._forest
        if not forest.is_flat or self.failure_probability:
            raise InputError(
                "only a covering that is flat and certain can be shrunk: build it with "
                "method='certified', and without `pairs`"
            )
        family = shrink(
            forest.backend,
            self._walk(),
            forest.removed_by(np.arange(len(self))),
            effort,
            seed,
            memory_budget(forest.backend.host, max_memory),
            max_work,
            progress,
        )
        if len(family) == len(self):
            is_in_doubt(self)  # for its warning
            return self
        smaller = StoredForest.from_levels(forest.backend, forest.faults, forest.budget, [family])
        facts: dict[str, Any] = {name: getattr(self, name) for name in _FACTS}
        return Covering(self.graph, smaller, **facts, ends=self._ends)

    @explains_errors
    def save(self, path: PathLike) -> None:
        """Write the covering and its graph to one file, which is replaced whole or not at all.

        Args:
            path: the file, which `gpurpc.load` opens on any backend.

        Raises:
            InputError: the file cannot be written, or a label has a type that cannot be saved.

        >>> import tempfile, gpurpc
        >>> g = Graph.from_edges([("a", "b")])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gpurpc.build(g, f=1).save(f"{folder}/saved")
        ...     gpurpc.load(f"{folder}/saved").graph
        Graph(n=2, m=1, directed=False)
        """
        description, tensors = covering_state(self)
        container.write(path, {"covering": description}, tensors | graph_tensors(self.graph))

    @classmethod
    def _restore(cls, *state: Any) -> Covering:
        """Pickles name this method."""
        return restored_covering(*state)

    def __reduce__(self) -> tuple[Any, ...]:
        backend = "cpu" if self.backend == "cpu" else "auto"
        return self._restore, (self.graph, *covering_state(self), backend, self._forest.budget)


def forest_of(cover: Covering) -> Forest:
    """Return how a covering holds its sets, which is for the other layers and not for users."""
    return cover._forest  # noqa: SLF001


def is_in_doubt(cover: Covering) -> bool:
    """Tell whether an earlier release's family cannot be trusted. The first call warns if so."""
    return not cover._is_marked and cover._is_in_doubt  # noqa: SLF001


def limit_of(cover: Covering) -> Ends | None:
    """Return the sources and targets of a covering that is not for all pairs."""
    ends = cover._ends  # noqa: SLF001
    return ends if ends and min(map(len, ends)) < cover.graph.n else None


def covering_state(cover: Covering) -> tuple[dict[str, Any], container.Tensors]:
    """Return what a file holds of a covering, apart from its graph."""
    numbers, arrays = forest_of(cover).state()
    description: dict[str, Any] = {
        "facts": {name: getattr(cover, name) for name in _FACTS},
        "faults": cover.faults,
        "kind": forest_of(cover).kind,
        "forest": numbers,
    }
    if cover._is_marked:  # noqa: SLF001
        description["release"] = release.VERSION
    tensors = {f"forest.{name}": array for name, array in arrays.items()}
    if cover.method == "deterministic" and cover.p is not None:
        description["planned"] = {"branching": cover.branching, "p": cover.p}
    if cover._ends:  # noqa: SLF001
        description["facts"]["limited"] = True  # older releases stop at it
        tensors |= {"covering.sources": cover.sources, "covering.targets": cover.targets}
    return description, tensors


def restored_covering(
    graph: Graph,
    description: dict[str, Any],
    tensors: container.Tensors,
    backend: str = "auto",
    max_memory: float | None = None,
) -> Covering:
    """Make a covering from the parts of a file, which must have been checked before."""
    chosen = get_backend(backend)
    arrays = {
        name.removeprefix("forest."): array
        for name, array in tensors.items()
        if name.startswith("forest.")
    }
    forest = KINDS[description["kind"]](
        chosen,
        Faults.of(graph, description["faults"]),
        memory_budget(chosen, max_memory),
        **description["forest"],
        **arrays,
    )
    facts = dict(description["facts"])
    ends = None
    if facts.pop("limited", False):
        ends = limited_ends(
            graph, *(as_ids(tensors[f"covering.{end}"]) for end in ("sources", "targets"))
        )
    facts |= {"planned": description.get("planned"), "is_marked": "release" in description}
    return Covering(graph, forest, **facts, ends=ends)
