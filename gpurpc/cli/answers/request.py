"""A command's network and options, and where its answer goes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Oracle
from gpurpc.cli.cells import Block, Coded
from gpurpc.cli.inputs import Reading
from gpurpc.cli.output import Destination, note
from gpurpc.cli.pictures import plots
from gpurpc.cli.pictures.maps import Harm, Map, Marks
from gpurpc.cli.pictures.report import write_report
from gpurpc.cli.shapes import Shapes
from gpurpc.cli.sites import PointNames, by_point
from gpurpc.cli.writers import write_blocks
from gpurpc.errors import InputError, whole_number
from gpurpc.graph.labels import as_ids
from gpurpc.paths.node_lists import Ends
from gpurpc.readers.demands import read_pairs, read_source_volumes
from gpurpc.readers.node_lists import Sites, read_sites
from gpurpc.readers.scenarios import ScenarioFile, scenarios_in, scenarios_of
from gpurpc.readers.tables.where import conditions

KINDS = {"edges": "links", "nodes": "nodes", "both": "links and nodes"}
ROWS_AT_ONCE = 1 << 19
ROUTES_AT_ONCE = 1 << 12


def short_name(path: str) -> str:
    return path if path.startswith("topohub:") else PurePath(path).name


@dataclass(frozen=True)
class CommandOptions:
    """The options of the commands that analyse a network. Each command has some of them."""

    output: str | None
    as_json: bool
    backend: str
    max_memory: int | None
    both_ways: bool
    max_work: float | None = None
    sources: str | None = None
    targets: str | None = None
    scenarios: str | None = None
    scenarios_where: tuple[str, ...] = ()
    pairs: str | None = None
    demands: str | None = None
    volume: str | None = None
    nearest: bool = False
    routes: bool = False
    engine: str = "auto"
    scheduler: str | None = None
    report: str | None = None
    plot: str | None = None
    f: int | None = None
    faults: str = "edges"
    top: int = 0
    by: str = "cut_off"
    group_series: bool = False
    probability: str = ""
    node_probability: str = "0"
    up: bool | None = None
    limit: str | None = None
    stretch: float | None = None

    @property
    def failures(self) -> int:
        return 1 if self.f is None else whole_number("f", self.f)


class Request:
    """Attributes:
    sources, targets: the node ids that the options name, or None.
    sites: the rows of --sources and --targets, by "source" and "target".
    volumes: those of --demands, if each is one source.
    points: the names of those that are points.
    limits: the arguments that limit an analysis.
    """

    def __init__(self, path: str, reading: Reading, given: dict[str, Any]) -> None:
        self.path = path
        self.options = options = CommandOptions(**given)
        self.dialect = replace(reading.dialect_beside(path), volume=options.volume)
        self.limits: dict[str, Any] = {
            "max_memory": options.max_memory,
            "max_work": options.max_work,
        }
        self._destination = Destination.of(options.output, options.as_json, has_shapes=True)
        reading.check_outputs(path, given)
        if options.plot:
            plots.require(options.plot)
        self.opened = reading.open(
            path,
            options.backend,
            options.both_ways,
            also_used=(options.probability, *self._deciding_columns()),
            minds_groups=not options.scenarios,
        )
        self.graph = self.opened.graph
        if options.nearest and options.targets is None:
            raise InputError("--nearest needs --targets, such as the hospitals")
        self.volumes: Sites | None = None
        if options.nearest and options.demands:
            self.volumes = read_source_volumes(options.demands, self.graph, self.dialect)
        self.sites = {
            role: self._read_sites(given)
            for role, given in (("source", options.sources), ("target", options.targets))
            if given is not None
        }
        ids = {role: own.distinct() for role, own in self.sites.items()}
        self.sources, self.targets = ids.get("source"), ids.get("target")
        listed = ({"source": self.volumes} if self.volumes else {}) | self.sites
        self.points = {
            role: PointNames(self.graph, own) for role, own in listed.items() if own.names
        }
        is_for_gis = self._destination.kind == "geojson"
        self.shapes = Shapes(self.graph) if is_for_gis else None
        self._unreachable = len(self.graph.unreachable())
        if self._unreachable:
            note(
                f"{self._unreachable:,} of the {self.graph.n:,} nodes cannot be reached from the "
                "main part, or cannot reach it, before anything fails; `gpurpc unreachable` "
                "lists them"
            )

    def _deciding_columns(self) -> list[str]:
        """Return the columns of --scenarios-where, if they are the network's own."""
        is_own = self.options.scenarios == self.path
        return [one.column for one in conditions(self.options.scenarios_where, ()) if is_own]

    def _read_sites(self, given: str) -> Sites:
        if self.volumes and self.volumes.names and given == self.options.demands:
            return self.volumes
        return read_sites(given, self.graph, self.dialect)

    def ends(self) -> dict[str, Any]:
        """Return the sources and targets that the options or a saved file name."""
        given = {"sources": self.sources, "targets": self.targets}
        return {
            name: getattr(self.opened.saved, name, None) if nodes is None else nodes
            for name, nodes in given.items()
        }

    def oracle(self, **ends: Any) -> Oracle:
        """Return an oracle without tables, which only single queries would read."""
        engine = self.options.engine.replace("tables", "auto")
        where: dict[str, Any] = {
            "backend": self.options.backend,
            "max_memory": self.options.max_memory,
        }
        return Oracle(self.graph, engine=engine, **where, **self.ends() | ends)

    def scenarios(self) -> ScenarioFile:
        path = str(self.options.scenarios)
        where = self.options.scenarios_where
        network = self.opened.network
        if network is None:
            return scenarios_in(path, self.graph, self.dialect, where)
        return scenarios_of(path, network, self.graph, self.dialect, where)

    def is_between_ends(self, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the pairs that --sources and --targets leave."""

        def among(nodes: NDArray[Any], chosen: NDArray[Any] | None) -> NDArray[np.bool_]:
            return np.ones(len(nodes), np.bool_) if chosen is None else np.isin(nodes, chosen)

        marks = among(sources, self.sources) & among(targets, self.targets)
        return (
            marks
            if self.graph.directed
            else marks | among(targets, self.sources) & among(sources, self.targets)
        )

    def pairs(self) -> tuple[Ends | None, NDArray[np.bool_] | None]:
        """Return the pairs of --pairs between the chosen ends, and which of its rows those are."""
        if not self.options.pairs:
            return None, None
        sources, targets = read_pairs(self.options.pairs, self.graph, self.dialect)
        kept = self.is_between_ends(sources, targets)
        return (as_ids(sources[kept]), as_ids(targets[kept])), kept

    def labelled(self, ends: Ends | None) -> NDArray[Any] | None:
        """Return pairs by label. Between points, which may share nodes, they are all by default."""
        if ends is None and self.points and self.sources is not None and self.targets is not None:
            ends = self.sources.repeat(len(self.targets)), np.tile(self.targets, len(self.sources))
        if ends is None:
            return None
        return np.fromiter(self.graph.nodes, object, self.graph.n)[np.column_stack(ends)]

    def named(self, role: str, nodes: NDArray[Any]) -> Coded:
        """Name sources or targets by their points, if they have any."""
        return Coded(nodes, self.points[role].brief if role in self.points else self.graph.nodes)

    def end_columns(self, sources: NDArray[Any], targets: NDArray[Any] | None) -> Block:
        ends = {"source": sources, "target": targets}
        return {role: self.named(role, nodes) for role, nodes in ends.items() if nodes is not None}

    def write(self, columns: Sequence[str], blocks: Iterable[Block]) -> None:
        points = {role: own for role, own in self.points.items() if role in columns}
        write_blocks(self._destination, columns, by_point(blocks, points) if points else blocks)

    def map(self) -> Map:
        names = {node: own.brief[node] for own in self.points.values() for node in own.nodes}
        shows_targets = self.targets is not None and (
            self.options.nearest or "target" in self.points
        )
        return Map(self.graph, names, np.asarray(self.targets).tolist() if shows_targets else [])

    def report(
        self,
        title: str,
        facts: Mapping[str, Any],
        rows: Block,
        total: int,
        marks: list[Marks],
        harm: Harm | None = None,
        **legend: str,
    ) -> None:
        graph = self.graph
        network = f"{graph.n:,} nodes, {graph.m:,} {'arcs' if graph.directed else 'links'}"
        measure = self.opened.network and self.opened.network.measure
        shown = {
            "network": network,
            "lengths": measure,
            "nodes unreachable to begin with": self._unreachable or None,
            **facts,
        }
        files = {"demands": self.options.demands, "pairs": self.options.pairs}
        shown |= {name: short_name(path) for name, path in files.items() if path}
        title = f"{short_name(self.path)}: {title}"
        write_report(
            str(self.options.report), title, shown, self.map(), rows, total, marks, legend, harm
        )
