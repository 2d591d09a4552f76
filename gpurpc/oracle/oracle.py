"""The public face of the distance oracle."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend
from gpurpc.backends.base import Array, on_device, to_caller, to_host
from gpurpc.backends.batches import FailureSets, as_mask
from gpurpc.backends.budget import Budget
from gpurpc.covering.covering import Covering, covering_state, forest_of, restored_covering
from gpurpc.errors import (
    InputError,
    explains_errors,
    one_of,
    size_text,
    whole_number,
)
from gpurpc.graph import Graph, require_graph
from gpurpc.graph.failures import Failables, Faults
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.availability import Availability, availability
from gpurpc.oracle.analyses.passes import Setting
from gpurpc.oracle.analyses.question import Question, ScenarioUnits
from gpurpc.oracle.analyses.worst_case import WorstCase, worst_case
from gpurpc.oracle.analyses.worst_failures import worst_failures
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines, Estimate
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.nearest import Nearest
from gpurpc.oracle.ranking import RANKED_BY, Ranking
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.oracle.series import first_in_series
from gpurpc.paths.node_lists import chosen_nodes, pair_ends, query_nodes
from gpurpc.paths.routes import Routes, nodes_along
from gpurpc.progress import Progress
from gpurpc.storage import container
from gpurpc.storage.files import PathLike
from gpurpc.storage.saved_graph import graph_tensors

Edges = Iterable[Sequence[Hashable]]


class Oracle:
    """Exact distances under failures. Any number of threads may use one oracle at once.

    `Oracle(cover)` stores the distances of every subgraph, and answers with the minimum over G_F.
    Whatever those tables cannot vouch for is computed in G - F, as every query is by
    `Oracle(graph)`. Distances are float64, and `inf` where there is no path or an end has failed.

    Args:
        network: a `Covering`, or a `Graph`.
        sources, targets: the nodes that tables, `matrix` and `impact` are limited to, in the
            order given; by default those of the covering, or all. A list holds labels, and an
            integer array holds ids, as from `Graph.node_ids`.
        backend: for a graph. A covering brings its own.
        engine: how to compute what no table answers, and how to fill tables: "search",
            "elimination", or "auto", which chooses for each batch.
        max_memory: the most bytes for the tables, an engine, or an analysis of all failure sets;
            by default most of what is free.
        progress: True for a bar on stderr, or a function of (stage, done, total).

    Raises:
        TooLargeError: the tables would not fit, or the graph fills up under "elimination".

    >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
    >>> oracle = Oracle(g)
    >>> oracle.distance("a", "c"), oracle.distance("a", "c", nodes=["b"])
    (2.0, 5.0)
    """

    @explains_errors
    def __init__(
        self,
        network: Covering | Graph,
        *,
        sources: Iterable[Hashable] | None = None,
        targets: Iterable[Hashable] | None = None,
        backend: str = "auto",
        max_memory: float | None = None,
        progress: Progress = None,
        engine: str = "auto",
    ) -> None:
        self._prepare(network, sources, targets, backend, engine, max_memory)
        if self._tables:
            self._tables.fill(progress)

    def _prepare(
        self,
        network: Covering | Graph,
        sources: Any,
        targets: Any,
        backend: str,
        engine: str,
        max_memory: float | None,
    ) -> None:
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
        self._engines = Engines(self.graph, chosen, engine, Budget(max_memory))
        self._dispatcher = Dispatcher(self._engines, (self.sources, self.targets), self.cover)
        self._tables = self._dispatcher.tables

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest(self._engines, (self.sources, self.targets))

    def _dispatcher_for(self, nearest: bool) -> Dispatcher:
        return self._nearest if nearest else self._dispatcher

    def _sets(self, failures: Any) -> FailureSets:
        return FailureSets(self.graph, failures, self._engines.budget)

    def _queries(self, sources: Any, targets: Any, failures: Any) -> tuple[Any, Any, FailureSets]:
        sets = self._sets(failures)
        starts = query_nodes(self.graph, "sources", sources, len(sets))
        return starts, query_nodes(self.graph, "targets", targets, len(sets)), sets

    @property
    def engine(self) -> str:
        """The engine that was asked for. Setting it keeps what has been prepared."""
        return self._engines.name

    @engine.setter
    def engine(self, name: str) -> None:
        self._engines.use(name)
        if "_nearest" in vars(self):
            self._nearest.engines.use(name)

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

    @explains_errors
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
        found = self.routes(ends[:1], ends[1:], self.graph.failure_set(edges, nodes, links)[None])
        if found.distances[0] == np.inf:
            return None
        return [self.graph.nodes[v] for v in nodes_along(int(ends[0]), found[0], self.graph.edges)]

    @explains_errors
    def routes(self, sources: Any, targets: Any, failures: Any) -> Routes:
        """Return a shortest path for each query of `distances`, as edge ids.

        A route is the one that `path` gives, whatever the engine and the rest of the batch. With
        `targets=None`, it leads to the nearest of the oracle's targets.

        >>> g = Graph.from_edges([("a", "b"), ("a", "b"), ("b", "c")], weights=[1, 2, 1])
        >>> [route.tolist() for route in Oracle(g).routes(0, 2, [[], [0], [2]])]
        [[0, 2], [1, 2], []]
        """
        starts, ends, sets = self._queries(
            sources, sources if targets is None else targets, failures
        )
        if targets is None:
            found = self._nearest.routes_from(starts, sets)
        else:
            found = self._dispatcher.routes(starts, ends, sets)
        device = sets.on_device or on_device(starts) or on_device(ends)
        return Routes(*(to_caller(part, device) for part in vars(found).values()))

    @explains_errors
    def distances(self, sources: Any, targets: Any, failures: Any) -> Array:
        """Return the exact distance for each row of node ids and failure sets.

        A single id stands for all rows. CuPy arrays in give a CuPy array out.

        Raises:
            InputError: an id is unknown, or the lengths differ.
        """
        return self._dispatcher.distances(*self._queries(sources, targets, failures), raw=False)

    @explains_errors
    def upper_bounds(self, sources: Any, targets: Any, failures: Any) -> Array:
        """Return the paper's estimate, the minimum over G_F, with no search.

        It is never below the distance, and equals it within the limits of a complete covering.
        It is `inf` where the tables have no path, also for nodes and kinds of failure they lack.

        Raises:
            InputError: the oracle has no tables.
        """
        if not self._tables:
            raise InputError("upper_bounds needs tables: make the oracle from a covering")
        return self._dispatcher.distances(*self._queries(sources, targets, failures), raw=True)

    @explains_errors
    def matrix(self, failures: Any, *, sources: Any = None, targets: Any = None) -> Array:
        """Return the distances of shape (failure sets, sources, targets).

        `sources` and `targets` replace the oracle's own, for this call.

        Raises:
            TooLargeError: the result would not fit in memory.
        """
        pairs = self._dispatcher.pairs
        if sources is not None or targets is not None:
            starts = (
                self.sources if sources is None else chosen_nodes(self.graph, "sources", sources)
            )
            ends = self.targets if targets is None else chosen_nodes(self.graph, "targets", targets)
            pairs = ReportedPairs(self.graph, starts, ends)
        return self._dispatcher.matrix(self._sets(failures), pairs)

    @explains_errors
    def nearest(self, failures: Any) -> Array:
        """Return the distance from each source to the nearest target that it can still reach.

        The shape is (failure sets, sources). The time hardly grows with the number of targets.

        >>> g = Graph.from_edges([("home", "clinic"), ("home", "hospital")], weights=[1, 4])
        >>> Oracle(g, sources=["home"], targets=["clinic", "hospital"]).nearest([[], [0]]).tolist()
        [[1.0], [4.0]]
        """
        return self._nearest.matrix(self._sets(failures), self._nearest.pairs)[:, 0]

    @explains_errors
    def estimate(self, failures: Any, pairs: Any = None, *, nearest: bool = False) -> Estimate:
        """Return the `engine` that `matrix` would use, and its `seconds` on one CPU core.

        With `nearest`, it is for that method. With `pairs`, an array of source ids and one of
        target ids, it is for `distances` of each pair under each set.
        """
        sets = self._sets(failures)
        if pairs is None:
            dispatcher = self._dispatcher_for(nearest)
            choice = dispatcher.choose(dispatcher.pairs, sets, "matrix")
        else:
            choice = self._dispatcher.choose_for_queries(*pair_ends(self.graph, pairs), sets)
        return Estimate(choice.engine, choice.seconds)

    @explains_errors
    def impact(
        self,
        failures: Any,
        demands: Any = None,
        *,
        progress: Progress = None,
        client: Any = None,
        nearest: bool = False,
    ) -> Impact:
        """Return what each failure set does to all pairs, without storing their distances.

        Args:
            failures: a batch, or any iterable of sets, such as `itertools.combinations`.
            demands: volumes to count instead of pairs: `{(source, target): volume}`,
                `{source: {target: volume}}`, rows `(source, target, volume)` or a DataFrame, all by
                label, or an (n, n) matrix by id. Volumes in the two directions of a pair add up.
            progress: True for a bar on stderr, or a function of (stage, done, total).
            client: a Dask client, whose workers share the failure sets.
            nearest: count each source's way to its nearest target, instead of pairs. Demands can
                then also be `{source: volume}`.
        """
        dispatcher = self._dispatcher_for(nearest)
        return dispatcher.impact(
            self._sets(failures), dispatcher.counting(demands), progress, client
        )

    @explains_errors
    def series(
        self, failures: Any, demands: Any = None, *, nearest: bool = False
    ) -> NDArray[np.int64]:
        """Return for each failure set the place of the first one that it is in series with.

        Sets are in series, like the links along one road, if they have the same `impact` alone and
        together. A set that does no harm, or has no earlier one in series, gets its own place.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
        >>> Oracle(g).series([[0], [1], [2]], {("a", "c"): 1}).tolist()
        [0, 0, 2]
        """
        dispatcher = self._dispatcher_for(nearest)
        pairs = dispatcher.counting(demands)
        scrambled = replace(pairs, is_scrambled=True, has_whole_volumes=True)
        sets = self._sets(failures)
        choice = dispatcher.choose(pairs, sets, "impact")

        def impact(mask: Any, is_scrambled: bool) -> Impact:
            counted = scrambled if is_scrambled else pairs
            return dispatcher.impact(self._sets(mask), counted, choice=choice)

        return first_in_series(as_mask(self.graph, sets, self._engines.budget), impact)

    def _setting(
        self, progress: Progress, client: Any, max_memory: float | None, max_work: float | None
    ) -> Setting:
        engines = self._engines
        is_own = max_memory is not None and max_memory != engines.budget.limit
        budget = Budget(max_memory) if is_own else engines.budget
        where = self.graph, engines.net, engines.backend, (self.sources, self.targets)
        return Setting(*where, budget, progress, client, max_work)

    @explains_errors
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
        limits: dict[str, Any] = {"max_memory": max_memory, "max_work": max_work}
        ranking = self.ranking(
            f, faults, top, by, demands, progress=progress, client=client, **limits
        )
        return ranking.sets, ranking.impact

    @explains_errors
    def ranking(
        self,
        f: int,
        faults: str = "edges",
        top: int | None = 20,
        by: str = "cut_off",
        demands: Any = None,
        *,
        scenarios: Any = None,
        nearest: bool = False,
        sample: int = 0,
        progress: Progress = None,
        client: Any = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> Ranking:
        """Rank as `worst_failures` does, and return `sets`, `impact`, `total` and `sample`.

        Args:
            scenarios: a batch of failure sets, of which every f are combined. `sets` then holds
                their places in it.
            nearest: as for `impact`.
            sample: keep `cut_off` and `added` of up to so many of all sets, for a histogram.
        """
        setting = self._setting(progress, client, max_memory, max_work)
        failable = Faults.of(self.graph, faults)
        if setting.budget is self._engines.budget:
            dispatcher = self._dispatcher_for(nearest)
        else:  # the engines must keep to the limit too
            engines = Engines(self.graph, self._engines.backend, self.engine, setting.budget)
            dispatcher = (Nearest if nearest else Dispatcher)(engines, setting.ends)
        question = Question(
            setting,
            dispatcher,
            dispatcher.counting(demands),
            Failables.of(self.graph, failable)
            if scenarios is None
            else ScenarioUnits(as_mask(self.graph, self._sets(scenarios), setting.budget)),
            whole_number("f", f),
            None if top is None else whole_number("top", top, 0) or None,
            one_of("by", by, RANKED_BY),
            whole_number("sample", sample, 0),
        )
        return worst_failures(question, failable if scenarios is None and not nearest else None)

    @explains_errors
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

    @explains_errors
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
        stretch: float | None = None,
    ) -> Availability:
        """Return bounds on the chance that each pair has a path no longer than `limit`.

        Args:
            probabilities: the chance of being down, independently: one number for all edges, or
                an array for the m edges, or for those and then the n nodes.
            f: how many failures to follow. The bounds are no further apart than the chance of more.
            limit: one length, or one for each pair.
            pairs: as for `worst_case`.
            stretch: a further limit, as a multiple of each pair's distance without failures.

        Raises:
            InputError: a chance is not between 0 and 1.
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> bounds = Oracle(Graph.from_edges([("a", "b"), ("a", "b")])).availability(0.5)
        >>> bounds.low.tolist(), bounds.high.tolist()
        ([0.75], [0.75])
        """
        setting = self._setting(progress, client, max_memory, max_work)
        return availability(setting, probabilities, whole_number("f", f), limit, stretch, pairs)

    @explains_errors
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
        engine: str = "auto",
    ) -> Oracle:
        network: Covering | Graph = graph
        if "covering" in description:
            network = restored_covering(
                graph, description["covering"], tensors, backend, max_memory
            )
        self = cls.__new__(cls)
        ends = as_ids(tensors["oracle.sources"]), as_ids(tensors["oracle.targets"])
        self._prepare(network, *ends, backend, engine, max_memory)
        if self._tables:
            self._tables.adopt(tensors["oracle.values"], tensors["oracle.base"])
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, (
            self.graph,
            *self._state(),
            "cpu" if self.backend == "cpu" else "auto",
            self._engines.budget.limit,
            self.engine,
        )


restored_oracle = Oracle._restore  # noqa: SLF001
