"""A question's network and options, as every answer needs them."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, log, whole_number
from gpurpc.graph import is_on_earth
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.paths.node_lists import Ends
from gpurpc.questions.opening import connected, name_of, opened
from gpurpc.questions.options import Asked
from gpurpc.questions.rows.cells import Block, Coded
from gpurpc.questions.rows.joins import Joins, labels_may_be_numbers
from gpurpc.questions.rows.points import PointNames, by_point
from gpurpc.questions.rows.shapes import GEOMETRY, Tracer
from gpurpc.questions.view import View
from gpurpc.readers.demands import read_pairs, read_source_volumes
from gpurpc.readers.node_lists import Sites, read_sites
from gpurpc.readers.options import Options
from gpurpc.readers.scenarios import ScenarioFile, scenarios_in, scenarios_of
from gpurpc.readers.tables.where import conditions

KINDS = {"edges": "links", "nodes": "nodes", "both": "links and nodes"}
ROWS_AT_ONCE = 1 << 19
ROUTES_AT_ONCE = 1 << 12


class Answer(NamedTuple):
    """Rows that are made as they are taken, and what a picture would show of them."""

    columns: list[str]
    blocks: Iterable[Block]
    view: Callable[[], View] | None = None


def short_name(given: Any, role: str = "table") -> str:
    name = name_of(given, role)
    return name if name.startswith("topohub:") else PurePath(name).name


def is_same(one: Any, other: Any) -> bool:
    """Tell whether two options name one file, or are one table."""
    return one is other or name_of(one, "one") == name_of(other, "other")


class Study:
    """Args:
        joins: whether rows about one link get the columns that join them to the user's table.
        shapes: "degrees" for a GIS file, which must have shapes; "any" for those that can be had.
        pictures: which of "report" and "plot" will be drawn.

    Attributes:
        sources, targets: the node ids that the options name, or None.
        sites: the rows of those options, by "source" and "target".
        volumes: those of `demands`, if each is for one source.
        points: the names of those that are points.
        limits: the arguments that limit an analysis.
    """

    def __init__(
        self,
        given: Any,
        asked: Asked,
        reading: Options,
        *,
        joins: bool = False,
        shapes: str | None = None,
        pictures: Iterable[str] = (),
        progress: Progress = None,
        client: Any = None,
    ) -> None:
        self.asked = asked
        self.progress = progress
        self.pictures = frozenset(pictures)
        self.shapes = shapes
        self.limits: dict[str, Any] = {"max_memory": asked.max_memory, "max_work": asked.max_work}
        self._given = given
        self._joins = joins
        self._client = client
        if asked.nearest and asked.targets is None:
            raise InputError("--nearest needs --targets, such as the hospitals")
        deciding = conditions(asked.scenarios_where, ()) * is_same(asked.scenarios, given)
        also_used = str(asked.probability), *(one.column for one in deciding)
        minds_groups = reading.minds_groups and asked.scenarios is None
        reading = replace(reading, also_used=also_used, minds_groups=minds_groups)
        self.name, self.graph, self.saved, self.network = opened(given, reading, asked.backend)
        self.dialect = reading.dialect_beside(self.name, volume=asked.volume)
        self._read_sites()
        self.tracer = self._tracer()

    def _read_sites(self) -> None:
        asked = self.asked
        self.volumes: Sites | None = None
        if asked.nearest and asked.demands is not None:
            self.volumes = read_source_volumes(asked.demands, self.graph, self.dialect)
        self.sites: dict[str, Sites] = {}
        for role, given in (("source", asked.sources), ("target", asked.targets)):
            if self.volumes and self.volumes.names and is_same(given, asked.demands):
                self.sites[role] = self.volumes
            elif given is not None:
                self.sites[role] = read_sites(given, self.graph, self.dialect)
        ids = {role: own.distinct() for role, own in self.sites.items()}
        self.sources, self.targets = ids.get("source"), ids.get("target")
        listed = ({"source": self.volumes} if self.volumes else {}) | self.sites
        self.points = {
            role: PointNames(self.graph, own) for role, own in listed.items() if own.names
        }

    def _tracer(self) -> Tracer | None:
        has_places = self.graph.positions is not None
        if self.shapes == "degrees" and not is_on_earth(self.graph):
            raise InputError(
                "GeoJSON needs longitudes and latitudes, but the nodes have "
                + ("other coordinates: name their system with --crs, or" if has_places else "none:")
                + " write CSV or Parquet instead"
            )
        return Tracer(self.graph) if self.shapes and has_places else None

    @cached_property
    def unreachable(self) -> int:
        """The nodes that are apart before anything fails. They are usually a fault in the data."""
        if count := len(self.graph.unreachable()):
            log.info(
                f"{self.name}: {count:,} of the {self.graph.n:,} nodes cannot be reached from the "
                "main part, or cannot reach it, before anything fails; `gpurpc unreachable` "
                "lists them"
            )
        return count

    @property
    def failures(self) -> int:
        return 1 if self.asked.f is None else whole_number("f", self.asked.f)

    def oracle(self, **ends: Any) -> Oracle:
        """Return an oracle without tables, between the nodes of the options or a saved file."""
        self.unreachable  # noqa: B018
        for name, nodes in (("sources", self.sources), ("targets", self.targets)):
            ends.setdefault(name, getattr(self.saved, name, None) if nodes is None else nodes)
        asked = self.asked
        engine = asked.engine.replace("tables", "auto")
        return Oracle(
            self.graph, engine=engine, backend=asked.backend, max_memory=asked.max_memory, **ends
        )

    def analysed(self, method: Callable[..., Any], *arguments: Any, **more: Any) -> Any:
        """Call one of the oracle's analyses, within the limits and on any cluster."""
        with connected(self.asked.scheduler, self._client) as client:
            return method(*arguments, **more, **self.limits, progress=self.progress, client=client)

    def scenarios(self) -> ScenarioFile:
        given, where = self.asked.scenarios, self.asked.scenarios_where
        if self.network is None:
            return scenarios_in(given, self.graph, self.dialect, where)
        is_own = is_same(given, self._given)
        return scenarios_of(given, is_own, self.network, self.graph, self.dialect, where)

    def is_between_ends(self, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the pairs that `sources` and `targets` leave."""

        def among(nodes: NDArray[Any], chosen: NDArray[Any] | None) -> NDArray[np.bool_]:
            return np.ones(len(nodes), np.bool_) if chosen is None else np.isin(nodes, chosen)

        ahead = among(sources, self.sources) & among(targets, self.targets)
        behind = among(targets, self.sources) & among(sources, self.targets)
        return ahead if self.graph.directed else ahead | behind

    def pairs(self) -> tuple[Ends | None, NDArray[np.bool_] | None]:
        """Return the `pairs` between the chosen ends, and which of their rows those are."""
        if self.asked.pairs is None:
            return None, None
        sources, targets = read_pairs(self.asked.pairs, self.graph, self.dialect)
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
    def _has_numbered_nodes(self) -> bool:
        return labels_may_be_numbers(self.graph, self.network)

    def named(self, role: str, nodes: NDArray[Any]) -> Coded:
        """Name sources or targets by their points, if they have any."""
        if role in self.points:
            return Coded(nodes, self.points[role].brief)
        return Coded(nodes, self.graph.nodes, self._has_numbered_nodes)

    def end_columns(self, sources: NDArray[Any], targets: NDArray[Any] | None) -> Block:
        ends = {"source": sources, "target": targets}
        return {role: self.named(role, nodes) for role, nodes in ends.items() if nodes is not None}

    def joins(self, taken: Iterable[str]) -> Joins | None:
        return Joins(self.graph, self.network, list(taken)) if self._joins else None

    def answer(
        self,
        columns: Iterable[str],
        blocks: Iterable[Block],
        view: Callable[[], View] | None = None,
    ) -> Answer:
        """Give each point its own rows, and add the column of shapes if they are wanted."""
        listed = [*columns, *[GEOMETRY] * bool(self.tracer)]
        points = {role: own for role, own in self.points.items() if role in listed}
        return Answer(listed, by_point(blocks, points) if points else blocks, view)

    def facts(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Return what a report says of the question."""
        graph = self.graph
        files = {"demands": self.asked.demands, "pairs": self.asked.pairs}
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
        is_shown = self.targets is not None and (self.asked.nearest or "target" in self.points)
        return names, np.asarray(self.targets).tolist() if is_shown else []
