"""The public face of the distance oracle."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend
from gpurpc.backends.base import Array, to_host
from gpurpc.covering.covering import Covering, covering_state, forest_of, restored_covering
from gpurpc.errors import (
    InputError,
    explains_memory_errors,
    one_of,
    size_text,
    whole_number,
)
from gpurpc.graph import Graph, require_graph
from gpurpc.graph.failures import Failables, Faults, padded
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.availability import Availability, availability
from gpurpc.oracle.analyses.passes import Setting
from gpurpc.oracle.analyses.worst_case import WorstCase, worst_case
from gpurpc.oracle.analyses.worst_failures import Question, worst_failures
from gpurpc.oracle.engine import Engine
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.ranking import RANKED_BY, Ranking
from gpurpc.paths.node_lists import chosen_nodes
from gpurpc.paths.search import nodes_along
from gpurpc.progress import Progress
from gpurpc.storage import container
from gpurpc.storage.files import PathLike
from gpurpc.storage.saved_graph import graph_tensors

Edges = Iterable[Sequence[Hashable]]


class Oracle:
    """Exact distances under failures. Any number of threads may use one oracle at once.

    `Oracle(cover)` stores the distances of every subgraph, and answers with the minimum over G_F.
    Whatever those tables cannot vouch for is answered by a search of G - F, as every query is by
    `Oracle(graph)`. Distances are float64, and `inf` where there is no path or an end has failed.

    Args:
        network: a `Covering`, or a `Graph`.
        sources, targets: the nodes that tables, `matrix` and `impact` are limited to, in the
            order given; by default those of the covering, or all. A list holds labels, and an
            integer array holds ids, as from `Graph.node_ids`.
        backend: for a graph. A covering brings its own.
        max_memory: the most bytes for the tables, and for an analysis of all failure sets; by
            default most of what is free.
        progress: True for a bar on stderr, or a function of (stage, done, total).

    Raises:
        TooLargeError: the tables would not fit.

    >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
    >>> oracle = Oracle(g)
    >>> oracle.distance("a", "c"), oracle.distance("a", "c", nodes=["b"])
    (2.0, 5.0)
    """

    @explains_memory_errors
    def __init__(
        self,
        network: Covering | Graph,
        *,
        sources: Iterable[Hashable] | None = None,
        targets: Iterable[Hashable] | None = None,
        backend: str = "auto",
        max_memory: float | None = None,
        progress: Progress = None,
    ) -> None:
        self._prepare(network, sources, targets, backend)
        self._max_memory = max_memory
        if self._tables:
            self._tables.fill(max_memory, progress)

    def _prepare(self, network: Covering | Graph, sources: Any, targets: Any, backend: str) -> None:
        self._max_memory = None
        self.cover = network if isinstance(network, Covering) else None
        self.graph: Graph = network.graph if isinstance(network, Covering) else network
        require_graph(self.graph)
        if self.cover is None:
            chosen = get_backend(backend)
        else:
            if backend != "auto" and get_backend(backend).name != self.cover.backend:
                raise InputError(
                    f"backend={backend!r} differs from the covering's, {self.cover.backend!r}: "
                    "build or load the covering on that backend"
                )
            chosen = forest_of(self.cover).backend
            sources = self.cover.sources if sources is None else sources
            targets = self.cover.targets if targets is None else targets
        self.backend = chosen.name
        self.sources = chosen_nodes(self.graph, "sources", sources)
        self.targets = chosen_nodes(self.graph, "targets", targets)
        self._engine = Engine(self.graph, self.cover, chosen, (self.sources, self.targets))
        self._tables = self._engine.tables

    def __repr__(self) -> str:
        tables = f"{size_text(self.nbytes)} of tables" if self._tables else "no tables"
        return f"Oracle({self.graph}, {tables}, backend={self.backend!r})"

    @property
    def nbytes(self) -> int:
        """The memory of the distance tables."""
        return self._tables.nbytes if self._tables else 0

    def distance(
        self,
        source: Hashable,
        target: Hashable,
        edges: Edges = (),
        nodes: Iterable[Hashable] = (),
        links: Iterable[Hashable] = (),
    ) -> float:
        """Return the distance between two labels when `edges`, `nodes` and `links` have failed."""
        ends = self.graph.node_ids([source, target])
        failed = self.graph.failure_set(edges, nodes, links)
        return float(self.distances(ends[:1], ends[1:], failed[None])[0])

    @explains_memory_errors
    def path(
        self,
        source: Hashable,
        target: Hashable,
        edges: Edges = (),
        nodes: Iterable[Hashable] = (),
        links: Iterable[Hashable] = (),
    ) -> list[Hashable] | None:
        """Return the labels along a shortest path that avoids the failures, or None."""
        ends = self.graph.node_ids([source, target])
        failed = np.append(self.graph.failure_set(edges, nodes, links), -1)
        (found,) = self._engine.search.paths(ends[:1], ends[1:], failed[None])
        if found is None:
            return None
        return [self.graph.nodes[v] for v in nodes_along(int(ends[0]), found, self.graph.edges)]

    @explains_memory_errors
    def distances(self, sources: Any, targets: Any, failures: Any) -> Array:
        """Return the exact distance for each row of node ids and failure sets.

        A single id stands for all rows. CuPy arrays in give a CuPy array out.

        Raises:
            InputError: an id is unknown, or the lengths differ.
        """
        return self._engine.distances(sources, targets, failures, raw=False)

    @explains_memory_errors
    def upper_bounds(self, sources: Any, targets: Any, failures: Any) -> Array:
        """Return the paper's estimate, the minimum over G_F, with no search.

        It is never below the distance, and equals it within the limits of a complete covering.
        It is `inf` where the tables have no path, also for nodes and kinds of failure they lack.

        Raises:
            InputError: the oracle has no tables.
        """
        if not self._tables:
            raise InputError("upper_bounds needs tables: make the oracle from a covering")
        return self._engine.distances(sources, targets, failures, raw=True)

    @explains_memory_errors
    def matrix(self, failures: Any) -> Array:
        """Return the distances of shape (failure sets, sources, targets).

        Raises:
            TooLargeError: the result would not fit in memory.
        """
        return self._engine.matrix(failures)

    @explains_memory_errors
    def impact(
        self, failures: Any, demands: Any = None, *, progress: Progress = None, client: Any = None
    ) -> Impact:
        """Return what each failure set does to all pairs, without storing their distances.

        Args:
            failures: a batch, or any iterable of sets, such as `itertools.combinations`.
            demands: volumes to count instead of pairs: `{(source, target): volume}`,
                `{source: {target: volume}}`, rows `(source, target, volume)` or a DataFrame, all by
                label, or an (n, n) matrix by id. Volumes in the two directions of a pair add up.
            progress: True for a bar on stderr, or a function of (stage, done, total).
            client: a Dask client, whose workers share the failure sets.
        """
        return self._engine.impact(
            padded(failures), self._engine.counting(demands), progress, client
        )

    def _setting(
        self, progress: Progress, client: Any, max_memory: float | None, max_work: float | None
    ) -> Setting:
        memory = self._max_memory if max_memory is None else max_memory
        return Setting(
            self.graph,
            self._engine.backend,
            (self.sources, self.targets),
            progress,
            client,
            memory,
            max_work,
        )

    @explains_memory_errors
    def worst_failures(
        self,
        f: int,
        faults: str = "edges",
        top: int | None = 20,
        by: str = "cut_off",
        demands: Any = None,
        *,
        progress: Progress = None,
        client: Any = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> tuple[NDArray[np.int32], Impact]:
        """Return the `top` worst of all sets of exactly f failures, and their impact.

        The result is that of calling `impact` on every set and sorting: by the column `by`, then by
        `cut_off`, `added` and `longer`, and then by the sets. One walk finds it far sooner, unless
        `by` is "worst_stretch" or `top` is 0 for all. Sets are rows of f elements. Where two arcs
        are one link, they count as one failure, and rows are 2f wide and padded with -1.

        Raises:
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")])
        >>> sets, report = Oracle(g).worst_failures(1, top=1)
        >>> sets.tolist(), report.cut_off.tolist()
        ([[3]], [3])
        """
        setting = self._setting(progress, client, max_memory, max_work)
        ranking = self._ranking(setting, Faults.of(self.graph, faults), f, top, by, demands)
        return ranking.sets, ranking.impact

    def _ranking(
        self,
        setting: Setting,
        among: Faults | Failables,
        f: int,
        top: int | None,
        by: str,
        demands: Any,
        with_sample: bool = False,
    ) -> Ranking:
        scenarios = self._engine.counting(demands)

        def impact(sets: Array, progress: Progress) -> Impact:
            return self._engine.impact(
                sets, scenarios, progress, setting.client if progress else None
            )

        units = Failables.of(self.graph, among) if isinstance(among, Faults) else among
        kept = None if top is None else whole_number("top", top, 0) or None
        question = Question(
            setting,
            units,
            whole_number("f", f),
            kept,
            one_of("by", by, RANKED_BY),
            impact,
            with_sample,
        )
        return worst_failures(question, among if isinstance(among, Faults) else None, scenarios)

    @explains_memory_errors
    def worst_case(
        self,
        f: int,
        faults: str = "edges",
        pairs: Any = None,
        *,
        progress: Progress = None,
        client: Any = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> WorstCase:
        """Return each pair's longest detour under at most f failures, and its smallest cut.

        `pairs` holds pairs of labels, so a dict of demands will do. By default they are `sources`
        by `targets`, each undirected pair once. The ends of a pair do not fail.

        Raises:
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> case = Oracle(g).worst_case(2, pairs=[("a", "b")])
        >>> case.longest.tolist(), case.longest_failures.tolist()
        ([6.0], [[0, -1]])
        """
        setting = self._setting(progress, client, max_memory, max_work)
        return worst_case(setting, Faults.of(self.graph, faults), whole_number("f", f), pairs)

    @explains_memory_errors
    def availability(
        self,
        probabilities: Any,
        f: int = 2,
        limit: Any = math.inf,
        pairs: Any = None,
        *,
        progress: Progress = None,
        client: Any = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> Availability:
        """Return bounds on the chance that each pair has a path no longer than `limit`.

        Args:
            probabilities: the chance of being down, independently: one number for all edges, or
                an array for the m edges, or for those and then the n nodes.
            f: how many failures to follow. The bounds are no further apart than the chance of more.
            limit: one length, or one for each pair.
            pairs: as for `worst_case`.

        Raises:
            InputError: a chance is not between 0 and 1.
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> bounds = Oracle(Graph.from_edges([("a", "b"), ("a", "b")])).availability(0.5)
        >>> bounds.low.tolist(), bounds.high.tolist()
        ([0.75], [0.75])
        """
        setting = self._setting(progress, client, max_memory, max_work)
        return availability(setting, probabilities, whole_number("f", f), limit, pairs)

    def save(self, path: PathLike) -> None:
        """Write the oracle, with its graph, covering and tables, whole or not at all."""
        description, tensors = self._state()
        container.write(path, description, tensors | graph_tensors(self.graph))

    def _state(self) -> tuple[dict[str, Any], container.Tensors]:
        description: dict[str, Any] = {"oracle": {}}
        tensors: container.Tensors = {
            "oracle.sources": self.sources,
            "oracle.targets": self.targets,
        }
        if self.cover is not None and self._tables:
            description["covering"], forest = covering_state(self.cover)
            tensors |= forest | {
                "oracle.values": to_host(self._tables.values),
                "oracle.base": to_host(self._tables.base),
            }
        return description, tensors

    @classmethod
    def _restore(
        cls,
        graph: Graph,
        description: dict[str, Any],
        tensors: dict[str, NDArray[Any]],
        backend: str,
        max_memory: float | None = None,
    ) -> Oracle:
        network: Covering | Graph = graph
        if "covering" in description:
            network = restored_covering(
                graph, description["covering"], tensors, backend, max_memory
            )
        return cls._adopt(cls.__new__(cls), network, tensors, backend)

    def _adopt(self, network: Covering | Graph, tensors: container.Tensors, backend: str) -> Oracle:
        ends = as_ids(tensors["oracle.sources"]), as_ids(tensors["oracle.targets"])
        self._prepare(network, *ends, backend)
        if self._tables:
            self._tables.adopt(tensors["oracle.values"], tensors["oracle.base"])
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, (
            self.graph,
            *self._state(),
            "cpu" if self.backend == "cpu" else "auto",
        )


def ranking_of(
    oracle: Oracle, *question: Any, client: Any, max_memory: float | None, max_work: float | None
) -> Ranking:
    """Rank as `worst_failures` does, for the command line, which also combines scenarios."""
    return oracle._ranking(oracle._setting(True, client, max_memory, max_work), *question)  # noqa: SLF001


restored_oracle = Oracle._restore  # noqa: SLF001
