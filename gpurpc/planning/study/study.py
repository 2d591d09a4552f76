"""A question's network and options, as every answer needs them."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import note
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, whole_number
from gpurpc.graph import Graph, is_on_earth
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.node_lists import Ends
from gpurpc.planning.request import Request
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.joins import Joins, labels_may_be_numbers
from gpurpc.planning.results.points import PointNames, by_point
from gpurpc.planning.results.tracing import GEOMETRY, Tracer
from gpurpc.planning.study.attaching import LinkPlaces, attached
from gpurpc.planning.study.network_source import connected, name_of, opened
from gpurpc.readers.inputs.demand_files import read_pairs, read_source_volumes
from gpurpc.readers.inputs.sites import Sites, read_sites
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.where import conditions

if TYPE_CHECKING:
    from gpurpc.planning.results.view import View

KINDS = {"edges": "links", "nodes": "nodes", "both": "links and nodes"}
ROWS_AT_ONCE = 1 << 19
ROUTES_AT_ONCE = 1 << 12


class Answer(NamedTuple):
    """Rows that are made as they are taken, and what a picture would show of them."""

    columns: list[str]
    blocks: Iterable[Block]
    view: Callable[[], "View"] | None = None


def short_name(given: Any, role: str = "table") -> str:
    name = name_of(given, role)
    return name if name.startswith("topohub:") else PurePath(name).name


def is_same(one: Any, other: Any) -> bool:
    """Tell whether two options name one file, or are one table."""
    return one is other or name_of(one, "one") == name_of(other, "other")


class Study:
    """Args:
        joins: whether rows about one link get the columns that join them to the user's table.
        shapes: "geojson" or "gpkg" for such a file, which must have them; "any" for those that can
            be had.
        pictures: which of "report" and "plot" will be drawn.

    Attributes:
        plain, graph: the network as it was read, and with any points that sit on its links.
        sources, targets: the node ids that the options name, or None.
        sites: the rows of those options, by "source" and "target".
        volumes: those of `demands`, if each is for one source.
        points: the names of those that are points.
        limits: the arguments that limit an analysis.
    """

    def __init__(
        self,
        given: Any,
        request: Request,
        reading: ReadOptions,
        *,
        joins: bool = False,
        shapes: str | None = None,
        pictures: Iterable[str] = (),
        progress: Progress = None,
        client: Any = None,
    ) -> None:
        self.request = request
        self.progress = progress
        self.pictures = frozenset(pictures)
        self.shapes = shapes
        self.limits: dict[str, Any] = {
            "max_memory": request.max_memory,
            "max_work": request.max_work,
        }
        self._given = given
        self._joins = joins
        self._client = client
        if request.cut_off_cost == np.inf:
            raise InputError(
                "--cut-off-cost must be finite, such as the longest detour worth taking"
            )
        if request.nearest and request.targets is None:
            raise InputError("the nearest target needs --targets, such as the hospitals")
        deciding = conditions(request.scenarios_where, ()) * any(
            map(self.is_network, request.scenarios)
        )
        deciding += conditions(request.spare, ())
        columns = (
            request.probability,
            request.cost,
            *request.hazard,
            *(one.column for one in deciding),
        )
        also_used = tuple(str(name) for name in columns if isinstance(name, str))
        minds_groups = reading.minds_groups and not request.scenarios
        reading = replace(
            reading, also_used=also_used, price=request.cost, minds_groups=minds_groups
        )
        self.name, self.graph, self.saved, self.network = opened(given, reading, request.backend)
        self.base = self.graph
        self.dialect = reading.dialect_beside(
            self.name, volume=request.volume, snap=request.snap, max_memory=request.max_memory
        )
        self._read_sites()
        self.tracer = self._tracer()

    def _read_sites(self) -> None:
        request = self.request
        self.volumes: Sites | None = None
        if request.nearest and request.demands is not None:
            self.volumes = read_source_volumes(request.demands, self.graph, self.dialect)
        self.sites: dict[str, Sites] = {}
        may_count = request.counts_heads or request.volume is not None
        if (
            request.nearest
            and request.demands is None
            and request.sources is not None
            and may_count
        ):
            self.sites["source"] = read_sites(request.sources, self.graph, self.dialect, True)
            self.volumes = self.sites["source"] if self.sites["source"].counted else None
        for role, given in (("source", request.sources), ("target", request.targets)):
            if given is None or role in self.sites:
                continue
            if self.volumes and self.volumes.names and is_same(given, request.demands):
                self.sites[role] = self.volumes
            else:
                self.sites[role] = read_sites(given, self.graph, self.dialect)
        self._attach_points()
        ids = {role: own.distinct() for role, own in self.sites.items()}
        self.sources, self.targets = ids.get("source"), ids.get("target")
        listed = ({"source": self.volumes} if self.volumes else {}) | self.sites
        self.points = {
            role: PointNames(self.graph, own) for role, own in listed.items() if own.names
        }

    def _attach_points(self) -> None:
        """Give the points that sit on a link nodes of their own."""
        listed = self.sites | ({"volume": self.volumes} if self.volumes else {})
        moving = {role: own for role, own in listed.items() if own.spots is not None}
        spots, names, roles = [], [], []
        for role, own in moving.items():
            assert own.spots
            (rows,) = (own.spots.edges >= 0).nonzero()
            spots.append([column[rows] for column in own.spots])
            names += [(own.names or [])[row] for row in rows.tolist()]
            roles += [role == "target"] * len(rows)
        if not names:
            return
        every = LinkPlaces(*map(np.concatenate, zip(*spots, strict=True)))
        self.graph, nodes = attached(self.base, every, names, np.array([np.invert(roles), roles]))
        self.saved = None
        for own in moving.values():
            assert own.spots
            is_moved = own.spots.edges >= 0
            own.nodes[is_moved], nodes = np.split(nodes, [np.count_nonzero(is_moved)])

    def is_network(self, given: Any) -> bool:
        return is_same(given, self._given)

    def in_graph(self, elements: Any) -> NDArray[np.int32]:
        """Turn elements of the plain graph into those of the graph. Connectors precede nodes."""
        elements = np.asarray(elements, np.int32)
        shift = self.graph.m - self.base.m
        return np.where(elements >= self.base.m, elements + shift, elements) if shift else elements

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
    def unreachable(self) -> int:
        """The nodes that are apart before anything fails. They are usually a fault in the data."""
        if count := len(self.base.unreachable()):
            note(
                self.name,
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
            usual = self._usual_ends(name) if nodes is None else nodes
            ends.setdefault(name, usual)
        request = self.request
        engine = request.engine.replace("tables", "auto")
        return Oracle(
            graph or self.graph,
            engine=engine,
            backend=request.backend,
            max_memory=request.max_memory,
            **ends,
        )

    def _usual_ends(self, name: str) -> NDArray[Any] | None:
        if self.graph is self.base:
            return getattr(self.saved, name, None)
        own = self.volumes.nodes if self.volumes and name == "sources" else np.arange(self.base.n)
        return as_ids(np.unique(own))

    def analysed(self, method: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
        """Call one of the oracle's analyses, within the limits and on any cluster."""
        with connected(self.request.scheduler, self._client) as client:
            return method(*arguments, **more, **self.limits, progress=self.progress, client=client)

    def is_between_ends(self, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the pairs that `sources` and `targets` leave."""

        def among(nodes: NDArray[Any], chosen: NDArray[Any] | None) -> NDArray[np.bool_]:
            return np.ones(len(nodes), np.bool_) if chosen is None else np.isin(nodes, chosen)

        ahead = among(sources, self.sources) & among(targets, self.targets)
        behind = among(targets, self.sources) & among(sources, self.targets)
        return ahead if self.graph.directed else ahead | behind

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

    @cached_property
    def has_numbered_nodes(self) -> bool:
        return labels_may_be_numbers(self.base, self.network) and self.graph is self.base

    def named(self, role: str, nodes: NDArray[Any]) -> Coded:
        """Name sources or targets by their points, if they have any."""
        if role in self.points:
            return Coded(nodes, self.points[role].brief)
        return Coded(nodes, self.graph.nodes, self.has_numbered_nodes)

    def end_columns(self, sources: NDArray[Any], targets: NDArray[Any] | None) -> Block:
        ends = {"source": sources, "target": targets}
        return {role: self.named(role, nodes) for role, nodes in ends.items() if nodes is not None}

    def joins(self, taken: Iterable[str]) -> Joins | None:
        return Joins(self.base, self.network, list(taken)) if self._joins else None

    def answer(
        self,
        columns: Iterable[str],
        blocks: Iterable[Block],
        view: Callable[[], "View"] | None = None,
    ) -> Answer:
        """Give each point its own rows, and add the column of shapes if they are wanted."""
        listed = [*columns, *[GEOMETRY] * bool(self.tracer)]
        points = {role: own for role, own in self.points.items() if role in listed}
        return Answer(listed, by_point(blocks, points) if points else blocks, view)

    def facts(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Return what a report says of the question."""
        graph = self.base
        files = {"demands": self.request.demands, "pairs": self.request.pairs}
        return {
            "network": f"{graph.n:,} nodes, {graph.m:,} {'arcs' if graph.directed else 'links'}",
            "lengths": self.network and self.network.measure,
            "nodes unreachable to begin with": self.unreachable or None,
            **own,
            **{name: short_name(given) for name, given in files.items() if given is not None},
        }

    def marked_nodes(self) -> tuple[dict[int, Hashable], list[int]]:
        """Return for a map the names of the points by their nodes, and the targets to mark."""
        names = {node: own.brief[node] for own in self.points.values() for node in own.nodes}
        is_shown = self.targets is not None and (self.request.nearest or "target" in self.points)
        return names, np.asarray(self.targets).tolist() if is_shown else []
