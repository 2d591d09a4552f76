"""The public face of the distance oracle."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend
from gpurpc.backends.base import Array, on_device, to_caller, to_host
from gpurpc.backends.batches import FailureSets, as_mask
from gpurpc.backends.budget import Budget
from gpurpc.common.aliases import (
    DaskClient,
    FailureBatch,
    NodeIds,
    Nodes,
    Numbers,
    Pairs,
    PathLike,
    Volumes,
)
from gpurpc.common.progress import Progress
from gpurpc.covering.covering import Covering, covering_state, forest_of, restored_covering
from gpurpc.errors import (
    InputError,
    explains_errors,
    log,
    one_of,
    size_text,
    whole_number,
)
from gpurpc.graph import Graph, require_graph
from gpurpc.graph.demands import Demands
from gpurpc.graph.failures import Failables, Faults
from gpurpc.graph.frames import demands_in
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.analyses.availability import Availability, availability
from gpurpc.oracle.analyses.ranking_task import RankingTask, ScenarioUnits
from gpurpc.oracle.analyses.setting import Setting
from gpurpc.oracle.analyses.worst_case import WorstCase, worst_case
from gpurpc.oracle.analyses.worst_failures import worst_failures
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines, Estimate
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.nearest import Nearest, NearestTargets
from gpurpc.oracle.ranking import RANKED_BY, Ranking
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.oracle.series import first_in_series
from gpurpc.oracle.traffic.link_loads import WorstLoads, loads_under, worst_loads
from gpurpc.paths.node_lists import chosen_nodes, pair_ends, query_nodes
from gpurpc.paths.routes import Routes, nodes_along
from gpurpc.storage import container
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
        max_memory: the most bytes that the oracle keeps and works in, all together; by default
            most of what is free. Arguments do not count, and neither do results, except routes.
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
        sources: Nodes | None = None,
        targets: Nodes | None = None,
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
        """Set up all but the tables' values, which a new oracle computes and a saved one brings."""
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

    def _sets(self, failures: FailureBatch) -> FailureSets:
        return FailureSets(self.graph, failures, self._engines.budget)

    def _queries(
        self, sources: NodeIds, targets: NodeIds, failures: FailureBatch
    ) -> tuple[Any, Any, FailureSets]:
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
        for made in {"_nearest", "_targets"} & vars(self).keys():
            vars(self)[made].engines.use(name)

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
        """Return the distance between two nodes under some failures.

        Args:
            source, target: the labels of the ends.
            edges, nodes, links: what has failed, by label, as `Graph.failure_set` takes them.

        Returns:
            The length of a shortest path that avoids them, or `inf`.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> Oracle(g).distance("a", "c", edges=[("b", "c")])
        5.0
        """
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
        """Return a shortest path between two nodes under some failures.

        Args:
            source, target: the labels of the ends.
            edges, nodes, links: what has failed, by label, as `Graph.failure_set` takes them.

        Returns:
            The labels of its nodes, or None if the two are cut off.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> Oracle(g).path("a", "b", edges=[("a", "b")])
        ['a', 'c', 'b']
        """
        ends = self.graph.node_ids([source, target])
        found = self.routes(ends[:1], ends[1:], self.graph.failure_set(edges, nodes, links)[None])
        if found.distances[0] == np.inf:
            return None
        return [self.graph.nodes[v] for v in nodes_along(int(ends[0]), found[0], self.graph.edges)]

    @explains_errors
    def routes(self, sources: NodeIds, targets: NodeIds | None, failures: FailureBatch) -> Routes:
        """Return a shortest path for each query of `distances`.

        A route is the one that `path` gives, whatever the engine and the rest of the batch.

        Args:
            sources, targets: node ids, one for each failure set, or a single one for all. With
                `targets=None`, each route leads to the nearest of the oracle's targets.
            failures: a batch: lists of element ids, an integer array padded with -1, or a mask.

        Returns:
            `routes[i]`, the edge ids of each route, and `routes.distances`.

        Raises:
            TooLargeError: the routes are past `max_memory`.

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
    def distances(self, sources: NodeIds, targets: NodeIds, failures: FailureBatch) -> Array:
        """Return the exact distance for each of a batch of queries.

        Args:
            sources, targets: node ids, one for each failure set, or a single one for all.
            failures: a batch: lists of element ids, an integer array padded with -1, or a mask.

        Returns:
            A float64 for each set, which is `inf` if there is no path. CuPy arrays in give one out.

        Raises:
            InputError: an id is unknown, or the lengths differ.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> Oracle(g).distances(0, 2, [[], [1], [1, 2]]).tolist()
        [2.0, 5.0, inf]
        """
        return self._dispatcher.distances(*self._queries(sources, targets, failures), raw=False)

    @explains_errors
    def upper_bounds(self, sources: NodeIds, targets: NodeIds, failures: FailureBatch) -> Array:
        """Return the paper's estimate, the minimum over G_F, with no search.

        Args:
            sources, targets: node ids, one for each failure set, or a single one for all.
            failures: a batch: lists of element ids, an integer array padded with -1, or a mask.

        Returns:
            A float64 for each set. It is never below the distance, and equals it within the limits
            of a complete covering. It is `inf` where the tables have no path, also for nodes and
            kinds of failure that they lack.

        Raises:
            InputError: the oracle has no tables.

        >>> from gpurpc import build
        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> Oracle(build(g, f=1)).upper_bounds(0, 2, [[0], [2]]).tolist()
        [5.0, 2.0]
        """
        if not self._tables:
            raise InputError("upper_bounds needs tables: make the oracle from a covering")
        return self._dispatcher.distances(*self._queries(sources, targets, failures), raw=True)

    @explains_errors
    def matrix(
        self, failures: FailureBatch, *, sources: Nodes | None = None, targets: Nodes | None = None
    ) -> Array:
        """Return the distances from all sources to all targets, under each failure set.

        Args:
            failures: a batch of failure sets, as for `distances`.
            sources, targets: in place of the oracle's own, for this call.

        Returns:
            A float64 array of shape (failure sets, sources, targets).

        Raises:
            TooLargeError: the result would not fit in memory.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> Oracle(g, sources=["a"]).matrix([[], [0]]).tolist()
        [[[0.0, 1.0, 2.0]], [[0.0, 6.0, 5.0]]]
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
    def nearest(self, failures: FailureBatch) -> Array:
        """Return the distance from each source to the nearest target that it can still reach.

        The time hardly grows with the number of targets.

        Args:
            failures: a batch of failure sets, as for `distances`.

        Returns:
            A float64 array of shape (failure sets, sources).

        >>> g = Graph.from_edges([("home", "clinic"), ("home", "hospital")], weights=[1, 4])
        >>> Oracle(g, sources=["home"], targets=["clinic", "hospital"]).nearest([[], [0]]).tolist()
        [[1.0], [4.0]]
        """
        return self._nearest.matrix(self._sets(failures), self._nearest.pairs)[:, 0]

    @cached_property
    def _targets(self) -> NearestTargets:
        return NearestTargets(self._engines, (self.sources, self.targets))

    @explains_errors
    def nearest_targets(self, failures: FailureBatch) -> tuple[Array, Array]:
        """Return the distances of `nearest`, and the targets that they lead to.

        Of equally near targets, it gives the first in the oracle's `targets`.

        Args:
            failures: a batch of failure sets, as for `distances`.

        Returns:
            Two arrays of shape (failure sets, sources): distances, and node ids or -1.

        >>> g = Graph.from_edges([("home", "clinic"), ("home", "hospital")], weights=[1, 4])
        >>> oracle = Oracle(g, sources=["home"], targets=["clinic", "hospital"])
        >>> oracle.nearest_targets([[], [0], [0, 1]])[1].tolist()
        [[1], [2], [-1]]
        """
        sets = self._sets(failures)
        distances, targets = self._targets.find(sets)
        if not self._targets.is_exact:
            distances = self._nearest.matrix(sets, self._nearest.pairs)[:, 0]
        return to_caller(distances, sets.on_device), to_caller(targets, sets.on_device)

    @explains_errors
    def estimate(
        self,
        failures: FailureBatch,
        pairs: tuple[NodeIds, NodeIds] | None = None,
        *,
        nearest: bool = False,
    ) -> Estimate:
        """Return the engine that `matrix` would use for a batch, and a guess at its time.

        Args:
            failures: a batch of failure sets, as for `distances`.
            pairs: an array of source ids and one of target ids, to ask instead about `distances` of
                each pair under each set.
            nearest: ask about that method instead.

        Returns:
            The name of the `engine`, and its `seconds` on one CPU core.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> Oracle(g).estimate([[0], [1]]).engine
        'search'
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
        failures: FailureBatch,
        demands: Volumes | None = None,
        *,
        progress: Progress = None,
        client: DaskClient = None,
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

        Returns:
            Columns with a row for each set: the pairs that are `cut_off` and made `longer`, the
            distance `added` to those, and the `worst_stretch`, with its `worst_source` and
            `worst_target`.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> harm = Oracle(g).impact([[0], [0, 2]])
        >>> harm.cut_off.tolist(), harm.added.tolist()
        ([0, 2], [8.0, 0.0])
        """
        dispatcher = self._dispatcher_for(nearest)
        return dispatcher.impact(
            self._sets(failures), dispatcher.pairs_of(demands), progress, client
        )

    @explains_errors
    def series(
        self,
        failures: FailureBatch,
        demands: Volumes | None = None,
        *,
        progress: Progress = None,
        nearest: bool = False,
        impact: Impact | None = None,
    ) -> NDArray[np.int64]:
        """Return a group number for each failure set.

        Sets share one if they do the same harm, whether they fail alone or together, as the links
        along one road do. A set that does no harm is a group of its own.

        Args:
            failures: a batch of failure sets, as for `distances`.
            demands, progress, nearest: as for `impact`.
            impact: that of the sets, if it is known already, which saves a pass over all pairs.

        Returns:
            For each set, the place in the batch of the first set of its group.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
        >>> Oracle(g).series([[0], [1], [2]], {("a", "c"): 1}).tolist()
        [0, 0, 2]
        """
        dispatcher = self._dispatcher_for(nearest)
        pairs = dispatcher.pairs_of(demands)
        sets = self._sets(failures)
        if impact is not None and len(impact.added) != len(sets):
            raise InputError(f"impact has {len(impact.added)} rows, but there are {len(sets)} sets")
        choice = dispatcher.choose(pairs, sets, "impact")

        def harm(mask: Any, counted: ReportedPairs) -> Impact:
            return dispatcher.impact(self._sets(mask), counted, progress, choice=choice)

        return first_in_series(as_mask(self.graph, sets, self._engines.budget), pairs, harm, impact)

    def _setting(
        self,
        progress: Progress,
        client: DaskClient,
        max_memory: float | None,
        max_work: float | None,
    ) -> Setting:
        """Gather what an analysis needs. A `max_memory` of its own replaces the oracle's."""
        engines = self._engines
        is_own = max_memory is not None and max_memory != engines.budget.limit
        budget = Budget(max_memory) if is_own else engines.budget
        return Setting(
            graph=self.graph,
            csr=engines.csr,
            backend=engines.backend,
            ends=(self.sources, self.targets),
            budget=budget,
            progress=progress,
            client=client,
            max_work=max_work,
        )

    def _units(
        self, faults: str, scenarios: FailureBatch | None, setting: Setting
    ) -> Failables | ScenarioUnits:
        """Return the things that each count as one failure."""
        failable = Faults.of(self.graph, faults)
        if scenarios is None:
            return Failables.of(self.graph, failable)
        return ScenarioUnits(as_mask(self.graph, self._sets(scenarios), setting.budget))

    @explains_errors
    def worst_failures(
        self,
        f: int,
        faults: str = "edges",
        top: int | None = 20,
        by: str = "cut_off",
        demands: Volumes | None = None,
        *,
        progress: Progress = None,
        client: DaskClient = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> tuple[NDArray[np.int32], Impact]:
        """Return the `sets` and the `impact` of `ranking`, which can also do more.

        Args:
            f, faults, top, by, demands, progress, client, max_memory, max_work: as for `ranking`.

        Returns:
            The worst sets, and what each of them does.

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
        demands: Volumes | None = None,
        *,
        scenarios: FailureBatch | None = None,
        nearest: bool = False,
        sample: int = 0,
        cut_off_cost: float | None = None,
        progress: Progress = None,
        client: DaskClient = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> Ranking:
        """Return the worst of all sets of exactly f failures.

        The result is that of calling `impact` on every set and sorting: by the column `by`, then by
        `cut_off`, `added` and `longer`, and then by the sets. One walk finds it far sooner, unless
        `by` is "worst_stretch" or "loss", or all sets are wanted.

        Args:
            f: the failures in each set. Two arcs that are one link count as one.
            faults: what can fail: "edges", "nodes" or "both".
            top: how many sets to return; 0 or None for all.
            by: "cut_off", "longer", "added", "worst_stretch", or "loss".
            demands, nearest: as for `impact`.
            scenarios: a batch of failure sets, of which every f are combined.
            sample: keep `cut_off` and `added` of up to so many of all sets, for a histogram.
            cut_off_cost: for "loss", which is `added` plus so many times `cut_off`.
            progress: True for bars on stderr, or a function of (stage, done, total).
            client: a Dask client, whose workers share the work.
            max_memory: in bytes, in place of the oracle's own.
            max_work: the most steps that it may take; 1e12 by default.

        Returns:
            The `sets`, their `impact`, the `total` that was ranked, and the `sample`. A set is a
            row of f elements, or of places among the `scenarios`. If links have two arcs, rows are
            2f wide and padded with -1.

        Raises:
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> g = Graph.from_edges([("a", "b"), ("b", "c"), ("a", "c")], weights=[1, 1, 5])
        >>> worst = Oracle(g).ranking(1, top=1, by="added")
        >>> worst.sets.tolist(), worst.impact.added.tolist(), worst.total
        ([[0]], [8.0], 3)
        """
        setting = self._setting(progress, client, max_memory, max_work)
        failable = Faults.of(self.graph, faults)
        if by == "loss" and not (cut_off_cost is not None and 0 <= cut_off_cost < math.inf):
            raise InputError("ranking by loss needs cut_off_cost, a finite length of at least 0")
        if setting.budget is self._engines.budget:
            dispatcher = self._dispatcher_for(nearest)
        else:  # the engines must keep to the limit too
            engines = Engines(self.graph, self._engines.backend, self.engine, setting.budget)
            dispatcher = (Nearest if nearest else Dispatcher)(engines, setting.ends)
        task = RankingTask(
            setting,
            dispatcher,
            dispatcher.pairs_of(demands),
            self._units(faults, scenarios, setting),
            whole_number("f", f),
            None if top is None else whole_number("top", top, 0) or None,
            one_of("by", by, RANKED_BY),
            whole_number("sample", sample, 0),
            cut_off_cost or 0.0,
        )
        return worst_failures(task, failable if scenarios is None and not nearest else None)

    @explains_errors
    def worst_case(
        self,
        f: int,
        faults: str = "edges",
        pairs: Pairs | None = None,
        *,
        progress: Progress = None,
        client: DaskClient = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> WorstCase:
        """Return each pair's longest detour under at most f failures, and its smallest cut.

        Args:
            f: the most failures at once. The ends of a pair do not fail.
            faults: what can fail: "edges", "nodes" or "both".
            pairs: pairs of labels, so a dict of demands will do. By default they are `sources` by
                `targets`, each undirected pair once.
            progress: True for bars on stderr, or a function of (stage, done, total).
            client: a Dask client, whose workers share the work.
            max_memory: in bytes, in place of the oracle's own.
            max_work: the most steps that it may take; 1e12 by default.

        Returns:
            Columns with a row for each pair: its `source`, `target` and `distance`, its `longest`
            finite distance with the `longest_failures` that cause it, and the fewest `cut_failures`
            that cut it off. Sets are padded with -1.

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
        probabilities: Numbers,
        f: int = 2,
        limit: Numbers = math.inf,
        pairs: Pairs | None = None,
        *,
        progress: Progress = None,
        client: DaskClient = None,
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
            progress, client, max_memory, max_work: as for `worst_case`.

        Returns:
            Columns with a row for each pair: its `source` and `target`, and the bounds `low` and
            `high`.

        Raises:
            InputError: a chance is not between 0 and 1.
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> bounds = Oracle(Graph.from_edges([("a", "b"), ("a", "b")])).availability(0.5)
        >>> bounds.low.tolist(), bounds.high.tolist()
        ([0.75], [0.75])
        """
        setting = self._setting(progress, client, max_memory, max_work)
        return availability(setting, probabilities, whole_number("f", f), limit, stretch, pairs)

    def _demands(self, demands: Volumes | None) -> Demands | None:
        return None if demands is None else demands_in(to_host(demands), self.graph)

    @explains_errors
    def loads(
        self,
        failures: FailureBatch,
        demands: Volumes | None = None,
        *,
        progress: Progress = None,
        client: DaskClient = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> Array:
        """Return the load on each edge under each failure set.

        Each node shares what it holds for a target equally among its arcs that lie on a shortest
        path, as OSPF and IS-IS do. Routes do not react to load. A demand that is cut off loads
        nothing, and the most that any set cuts off is logged.

        Args:
            failures: a batch of failure sets, as for `distances`.
            demands: as for `impact`, but each has its direction, on an undirected graph too. By
                default, each of the oracle's sources sends 1 to each of its targets.
            progress, client, max_memory, max_work: as for `worst_case`.

        Returns:
            A float64 array (failure sets, m, 2): along each edge as it is listed, and against it.

        Raises:
            TooLargeError: the result would not fit, or the work is past a limit.

        >>> g = Graph.from_edges([("a", "b"), ("a", "b"), ("c", "b")])
        >>> Oracle(g).loads([[], [0]], {("a", "c"): 10}).tolist()
        [[[5.0, 0.0], [5.0, 0.0], [0.0, 10.0]], [[0.0, 0.0], [10.0, 0.0], [0.0, 10.0]]]
        """
        setting = self._setting(progress, client, max_memory, max_work)
        sets = self._sets(failures)
        loads = loads_under(setting, self._demands(demands), sets)
        if loads.cut_off.any():
            log.info(f"a demand of up to {loads.cut_off.max():,.10g} is cut off, and loads nothing")
        return to_caller(loads.of_arcs, sets.on_device)

    @explains_errors
    def worst_loads(
        self,
        f: int,
        faults: str = "edges",
        demands: Volumes | None = None,
        *,
        scenarios: FailureBatch | None = None,
        progress: Progress = None,
        client: DaskClient = None,
        max_memory: float | None = None,
        max_work: float | None = None,
    ) -> WorstLoads:
        """Return each edge's largest load under at most f failures, without storing all loads.

        Args:
            f: the most failures at once. Two arcs that are one link count as one.
            faults: what can fail: "edges", "nodes" or "both".
            demands: as for `loads`.
            scenarios: a batch of failure sets, of which up to f are combined instead.
            progress, client, max_memory, max_work: as for `worst_case`.

        Returns:
            For both directions of each edge, the `usual` load, the `worst`, a smallest set of
            `failures` that causes it, and the demand that this set has `cut_off`.

        Raises:
            TooLargeError: the work is past `max_memory` or `max_work`.

        >>> g = Graph.from_edges([("a", "b"), ("a", "b"), ("a", "b")])
        >>> found = Oracle(g).worst_loads(2, demands={("a", "b"): 6})
        >>> found.usual[0].tolist(), found.worst[0].tolist(), found.failures[0, 0].tolist()
        ([2.0, 0.0], [6.0, 0.0], [1, 2])
        """
        setting = self._setting(progress, client, max_memory, max_work)
        units = self._units(faults, scenarios, setting)
        return worst_loads(setting, self._demands(demands), units, whole_number("f", f))

    @explains_errors
    def save(self, path: PathLike) -> None:
        """Write the oracle, with its graph, covering and tables, whole or not at all.

        Args:
            path: the file, which `gpurpc.load` opens on any backend.

        >>> import tempfile, gpurpc
        >>> g = Graph.from_edges([("a", "b")])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Oracle(g).save(f"{folder}/saved")
        ...     gpurpc.load(f"{folder}/saved").graph
        Graph(n=2, m=1, directed=False)
        """
        description, tensors = self._state()
        container.write(path, description, tensors | graph_tensors(self.graph))

    def _state(self) -> tuple[dict[str, Any], container.Tensors]:
        description: dict[str, Any] = {"oracle": {"engine": self.engine}}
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
        """Make an oracle from the parts of a file, without filling its tables again."""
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
setting_of = Oracle._setting  # noqa: SLF001
