"""A question's network, places and scenarios, as every answer needs them."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.cluster import connected
from gpurpc.common.messages import note
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, log, whole_number
from gpurpc.graph import Graph, is_on_earth
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.node_lists import Ends
from gpurpc.paths.routes import Routes
from gpurpc.planning.request import Request
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.joins import Joins, labels_may_be_numbers
from gpurpc.planning.results.origins import Origins
from gpurpc.planning.results.points import PointNames, by_point
from gpurpc.planning.results.tracing import GEOMETRY, Tracer
from gpurpc.planning.results.view import Answer, Marks, View
from gpurpc.planning.study.attaching import with_entrances
from gpurpc.planning.study.network_source import is_same, opened
from gpurpc.planning.study.places import on_links, read_places
from gpurpc.planning.study.scenario_batch import Scenarios, in_larger_graph
from gpurpc.planning.study.scenario_files import links_outside, list_scenarios
from gpurpc.readers.inputs.demand_files import read_pairs
from gpurpc.readers.inputs.sites import Sites
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.where import conditions

KINDS = {"edges": "links", "nodes": "nodes", "both": "links and nodes"}
ROWS_AT_ONCE = 1 << 19
ROUTES_AT_ONCE = 1 << 12


def _with_columns_in_use(reading: ReadOptions, request: Request, network: Any) -> ReadOptions:
    """Tell the reader which of the network's columns other options name, so it ignores none."""
    deciding = conditions(request.spare, ())
    if any(is_same(given, network) for given in request.scenarios):
        deciding += conditions(request.scenarios_where, ())
    columns = [request.probability, request.cost, request.capacity, *request.hazard]
    if request.reads_capacities and request.capacity is None:
        columns.append("capacity")
    columns += [condition.column for condition in deciding]
    also_used = tuple(name for name in columns if isinstance(name, str))
    return replace(reading, also_used=also_used, price=request.cost)


class Study:
    """Args:
        joins: whether rows about one link get the columns that join them to the user's table.
        shapes: "geojson" or "gpkg" for such a file, which must have them; "any" for those that can
            be had.

    Attributes:
        base: the network as it was read.
        graph: the same, with any points on its links, and any entrances of its targets.
        places: the lists of the options, with their nodes in `graph`.
        sources, targets: the distinct node ids in those, or None.
        points: by "source" and "target", the names of those that are points.
        limits: the arguments that limit an analysis.
    """

    def __init__(
        self,
        network: Any,
        request: Request,
        reading: ReadOptions,
        *,
        joins: bool = False,
        shapes: str | None = None,
        progress: Progress = None,
        client: Any = None,
    ) -> None:
        self.request = request
        self.progress = progress
        self.shapes = shapes
        self.limits: dict[str, Any] = {
            "max_memory": request.max_memory,
            "max_work": request.max_work,
        }
        self._joins = joins
        self._client = client
        self.source = opened(
            network, _with_columns_in_use(reading, request, network), request.backend
        )
        self.base = self.source.graph
        self.dialect = reading.dialect_beside(
            self.source.name,
            volume=request.volume,
            snap=request.snap,
            max_memory=request.max_memory,
        )
        places = read_places(request, self.base, self.dialect)
        self._listed = list_scenarios(self.source, request, self.dialect, places.targets)
        self.graph, self.places = on_links(self.base, places, as_terminals=request.walks_pairs)
        self._closers = None if request.targets_above is None else self._add_entrances()
        sources, targets, volumes = self.places
        self.sources = sources and sources.distinct()
        self.targets = targets and targets.distinct()
        self.points = {
            role: PointNames(self.graph, sites)
            for role, sites in (("source", sources or volumes), ("target", targets))
            if sites and sites.names
        }
        self.tracer = self._tracer()

    def _add_entrances(self) -> NDArray[np.int64]:
        """Move each target behind an entrance, and return the element that closes each."""
        targets = self.places.targets
        assert targets is not None
        if targets.names is None:
            labels = [str(self.base.nodes[node]) for node in targets.nodes.tolist()]
            are_numbers = labels_may_be_numbers(self.base, self.source.network)
            targets = targets._replace(names=labels, may_be_numbers=are_numbers)
        self.graph, nodes, closers = with_entrances(self.graph, targets.nodes, targets.names or [])
        self.places = self.places._replace(targets=targets._replace(nodes=nodes))
        return closers

    def _tracer(self) -> Tracer | None:
        has_places = self.graph.positions is not None
        if self.shapes == "gpkg" and not has_places:
            raise InputError("a GeoPackage needs coordinates, but the nodes have none: write CSV")
        if self.shapes == "geojson" and not is_on_earth(self.graph):
            raise InputError(
                "GeoJSON needs longitudes and latitudes, but the nodes have "
                + ("other coordinates: name their system with --crs, or" if has_places else "none:")
                + " write CSV or Parquet instead"
            )
        return Tracer(self.graph) if self.shapes and has_places else None

    @cached_property
    def scenarios(self) -> Scenarios:
        """Those of the options or, without any, one in which nothing fails."""
        return Scenarios(self._listed, self.request, self.graph, self._closers)

    @cached_property
    def routed_graph(self) -> Graph:
        """The graph that oracles get, which also has the slower copies of any slowed links."""
        return self.scenarios.routed.graph if self.request.has_scenarios else self.graph

    @property
    def saved(self) -> Any:
        """The covering or oracle that was given as the network, if it still fits the graph."""
        return self.source.saved if self.routed_graph is self.base else None

    @property
    def spared(self) -> NDArray[np.int32]:
        return self._listed.spared

    def note_links_outside_scenarios(self) -> None:
        """Say how many links never fail, where sets of scenarios stand for all that can happen."""
        closed = [scenario.closed for scenario in self.scenarios.listed]
        if left := len(links_outside(self.base, [*closed, self.spared])):
            log.info(f"{left:,} links are in no scenario, and never fail; --other-links adds them")

    def in_graph(self, elements: Any) -> NDArray[np.int32]:
        """Turn elements of the base graph into those of the graph."""
        return in_larger_graph(elements, self.base, self.graph)

    def dry_routes(self, routes: Routes) -> Routes:
        """Turn an oracle's routes into those of the graph, in which a slowed link is one link."""
        return (
            routes if self.routed_graph is self.graph else self.scenarios.routed.dry_routes(routes)
        )

    @cached_property
    def unreachable(self) -> int:
        """The nodes that are apart before anything fails. They are usually a fault in the data."""
        if count := len(self.base.unreachable()):
            note(
                self.source.name,
                f"{count:,} of the {self.base.n:,} nodes cannot be reached from the main part, or "
                "cannot reach it, before anything fails; `gpurpc unreachable` lists them",
            )
        return count

    @property
    def failures(self) -> int:
        return 1 if self.request.f is None else whole_number("f", self.request.f)

    def oracle(self, graph: Graph | None = None, **ends: Any) -> Oracle:
        """Return an oracle without tables, between the nodes of the options or a saved file."""
        self.unreachable  # noqa: B018
        for name, nodes in (("sources", self.sources), ("targets", self.targets)):
            ends.setdefault(name, self._usual_ends(name) if nodes is None else nodes)
        return Oracle(
            graph or self.routed_graph,
            engine=self.request.engine.replace("tables", "auto"),
            backend=self.request.backend,
            max_memory=self.request.max_memory,
            **ends,
        )

    def _usual_ends(self, name: str) -> NDArray[Any] | None:
        volumes = self.places.volumes
        if self.graph is not self.base and volumes and name == "sources":
            return as_ids(np.unique(volumes.nodes))
        if self.graph is self.base and self.source.saved is not None:
            return getattr(self.source.saved, name)
        return as_ids(np.arange(self.base.n))

    def cluster(self) -> AbstractContextManager[Any]:
        return connected(self.request.scheduler, self._client)

    def analysed(self, method: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
        """Call one of the oracle's analyses, within the limits and on any cluster."""
        with self.cluster() as client:
            return method(*arguments, **more, **self.limits, progress=self.progress, client=client)

    def leads_between_ends(self, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the pairs that lead from one of the chosen sources to one of the chosen targets."""
        marks = np.ones(len(sources), np.bool_)
        for nodes, chosen in ((sources, self.sources), (targets, self.targets)):
            if chosen is not None:
                marks &= np.isin(nodes, chosen)
        return marks

    def is_between_ends(self, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.bool_]:
        """Do the same, but let an undirected pair lead either way."""
        ahead = self.leads_between_ends(sources, targets)
        return ahead if self.graph.directed else ahead | self.leads_between_ends(targets, sources)

    def pairs(self) -> tuple[Ends | None, NDArray[np.bool_] | None]:
        """Return the `pairs` between the chosen ends, and which of their rows those are."""
        if self.request.pairs is None:
            return None, None
        sources, targets = read_pairs(self.request.pairs, self.base, self.dialect)
        kept = self.is_between_ends(sources, targets)
        return (as_ids(sources[kept]), as_ids(targets[kept])), kept

    def labelled(self, ends: Ends | None) -> NDArray[Any] | None:
        """Return pairs by label. Between points, which may share nodes, they are all by default."""
        if ends is None and self.points and self.sources is not None and self.targets is not None:
            ends = self.sources.repeat(len(self.targets)), np.tile(self.targets, len(self.sources))
        if ends is None:
            return None
        return np.fromiter(self.graph.nodes, object, self.graph.n)[np.column_stack(ends)]

    def origins(self, by_row: bool = False) -> Origins:
        """Return those who go to their nearest target. Rows that name one node are one origin.

        With `by_row`, each stays one of its own, as points always do.
        """
        listed = self.places.volumes or self.places.sources or Sites(np.arange(self.base.n))
        rows = np.arange(len(listed.nodes))
        if self.sources is not None:
            rows = rows[np.isin(listed.nodes, self.sources)]
        nodes = listed.nodes[rows]
        volumes = np.ones(len(rows)) if listed.volumes is None else listed.volumes[rows]
        if not listed.names and not by_row:
            firsts = np.sort(np.unique(nodes, return_index=True)[1])
            sums = np.bincount(nodes, volumes).astype(np.float64)
            rows, nodes = rows[firsts], nodes[firsts]
            volumes = sums[nodes] if self.places.volumes else np.ones(len(nodes))
        if listed.names:
            names = Coded(rows, listed.names, listed.may_be_numbers)
            points: NDArray[np.float64] | None = np.asarray(listed.points)[rows]
        else:
            names = Coded(nodes, self.base.nodes, self.has_numbered_nodes)
            points = None if self.graph.positions is None else self.graph.positions[nodes]
        return Origins(
            nodes=nodes,
            names=names,
            volumes=volumes,
            points=points,
            rows=rows if listed.rows is None else listed.rows[rows],
            groups=listed.groups and Coded(listed.groups.codes[rows], listed.groups.values, True),
        )

    @cached_property
    def has_numbered_nodes(self) -> bool:
        return labels_may_be_numbers(self.base, self.source.network)

    def named(self, role: str, nodes: NDArray[Any]) -> Coded:
        """Name sources or targets by their points, if they have any."""
        if role in self.points:
            return Coded(nodes, self.points[role].brief)
        return Coded(nodes, self.base.nodes, self.has_numbered_nodes)

    def end_columns(self, sources: NDArray[Any], targets: NDArray[Any] | None) -> Block:
        ends = {"source": sources, "target": targets}
        return {role: self.named(role, nodes) for role, nodes in ends.items() if nodes is not None}

    def joins(self, taken: Iterable[str]) -> Joins | None:
        return Joins(self.base, self.source.network, list(taken)) if self._joins else None

    def with_shapes(self, columns: Iterable[str]) -> list[str]:
        return [*columns, GEOMETRY] if self.tracer else list(columns)

    def answer(
        self,
        columns: Iterable[str],
        blocks: Iterable[Block],
        view: Callable[[], View] | None = None,
    ) -> Answer:
        """Take rows about nodes or pairs. Give each point at those nodes rows of its own."""
        listed = self.with_shapes(columns)
        points = {role: names for role, names in self.points.items() if role in listed}
        return Answer(listed, by_point(blocks, points) if points else blocks, view)

    def marks_of(self, numbers: Iterable[int]) -> Marks:
        """Return what some scenarios close, slow and flood, if they happen together."""
        listed = list(numbers)
        scenarios = [self.scenarios.listed[number] for number in listed]
        closed = np.unique(self.scenarios.closed[listed].indices)
        slowed = np.concatenate([scenario.slowdown.edges for scenario in scenarios])
        rows = np.unique(np.concatenate([scenario.flooded_targets for scenario in scenarios]))
        flooded = self.places.targets.nodes[rows].tolist() if self.places.targets else []
        return Marks(closed.tolist(), slowed=np.setdiff1d(slowed, closed).tolist(), flooded=flooded)

    def marked_nodes(self) -> tuple[dict[int, Hashable], list[int]]:
        """Return for a map the names of the points by their nodes, and the targets to mark."""
        names = {
            node: points.brief[node] for points in self.points.values() for node in points.nodes
        }
        is_shown = self.targets is not None and (self.request.nearest or "target" in self.points)
        return names, np.asarray(self.targets).tolist() if is_shown else []
