"""The scenarios of a question, gathered from its files and hazards, by the network's own ids."""

import collections
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.batches import FailureSets, as_mask
from gpurpc.backends.budget import Budget
from gpurpc.common.messages import warn
from gpurpc.common.spelling import with_members
from gpurpc.errors import InputError, counted
from gpurpc.graph import Graph, inside
from gpurpc.planning.request import Request
from gpurpc.planning.results.names import set_name
from gpurpc.planning.study.hazards import HazardReader, points_of
from gpurpc.planning.study.network_source import NetworkSource, is_same, short_name
from gpurpc.readers.inputs.failing_rows import ScenarioFile, Slowdown
from gpurpc.readers.inputs.scenarios import scenarios_in, scenarios_of
from gpurpc.readers.inputs.sites import Sites
from gpurpc.readers.network.levels import flagged
from gpurpc.readers.tables.layout import Dialect

NOTHING_FAILS = "baseline"
NO_SLOWDOWN = Slowdown(np.zeros(0, np.int32), np.zeros(0))
_NO_ROWS = np.zeros(0, np.int64)


class Scenario(NamedTuple):
    name: str
    closed: NDArray[np.int32]  # links and nodes
    slowdown: Slowdown = NO_SLOWDOWN
    flooded_targets: NDArray[np.int64] = _NO_ROWS  # rows of their list
    stated_chance: str | None = None


class ListedScenarios(NamedTuple):
    """Attributes:
    graph: the network, with its links named as the files name them.
    places: the short names of the files and hazards.
    spared: the edges that `--spare` keeps out of every scenario.
    """

    scenarios: list[Scenario]
    graph: Graph
    places: list[str]
    spared: NDArray[np.int32]


def _spared_edges(source: NetworkSource, spare: Any) -> NDArray[np.int32]:
    """Return the edges of the links that meet any condition of `spare`."""
    marks = np.zeros(source.graph.m, np.bool_)
    for condition in [spare] if isinstance(spare, Mapping) else spare:
        marks[source.table("--spare").edges_where(condition, is_quiet=True)] = True
    return inside(source.graph).links.marked_whole(marks)


def links_outside(graph: Graph, sets: Iterable[Any]) -> NDArray[np.int64]:
    """Return the first arcs of the links that are in none of some sets."""
    is_used = np.zeros(graph.m + graph.n, np.bool_)
    for elements in sets:
        is_used[elements] = True
    firsts = inside(graph).links.first_arcs
    return np.setdiff1d(firsts, firsts[is_used[: graph.m]])


def distinct_names(files: list[tuple[str, ScenarioFile]]) -> list[str]:
    """Name the scenarios of some files. One that shares its name gets its file's, or a number."""
    listed = [(place, name) for place, file in files for name in file.scenarios]
    uses = collections.Counter(name for _, name in listed)
    names = [name if uses[name] == 1 else f"{place}: {name}" for place, name in listed]
    uses = collections.Counter(names)
    return [name if uses[name] == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]


def _require_fitting_options(request: Request, targets: Sites | None) -> None:
    """Raise for an option on scenarios that would have no effect without another."""
    if request.scenarios_where and not request.scenarios:
        raise InputError("--scenarios-where needs --scenarios, which may be the network's file")
    has_an_effect = request.above is not None or request.speed_in_water is not None
    if request.speed_in_water is not None and not request.hazard:
        raise InputError("--speed-in-water needs a --hazard that has the depths")
    if bool(request.hazard) != has_an_effect:
        raise InputError("--hazard and --above go together, as in --hazard depth.tif --above 0.3")
    if request.nodata is not None and not request.hazard:
        raise InputError("--nodata is a fill value of a --hazard, but there is none")
    if request.targets_above is None:
        return
    if targets is None:
        raise InputError("--targets-above needs --targets")
    if request.pairs is not None or (request.demands is not None and not request.nearest):
        raise InputError("--targets-above goes with --targets, not with listed pairs or demands")


class _ScenarioLister:
    def __init__(
        self, source: NetworkSource, request: Request, dialect: Dialect, targets: Sites | None
    ) -> None:
        _require_fitting_options(request, targets)
        self._source = source
        self._request = request
        self._dialect = dialect
        are_facilities = request.nearest or (targets is not None and targets.names is not None)
        self._targets = targets if are_facilities or request.targets_above is not None else None
        self._spared = _spared_edges(source, request.spare)
        self._hazards = HazardReader(source, request, dialect, self._targets, self._spared)

    def _file(self, given: Any) -> ScenarioFile:
        source, graph = self._source, self._source.graph
        where = self._request.scenarios_where
        if isinstance(given, Mapping):  # of ids, which nothing has checked
            mask = as_mask(graph, FailureSets(graph, list(given.values())), Budget())
            sets = np.split(mask.indices, mask.indptr[1:-1])
            return ScenarioFile(dict(zip(map(str, given), sets, strict=False)), graph)
        points = points_of(graph, self._targets)
        if source.network is None:
            return scenarios_in(given, graph, self._dialect, where, points=points)
        is_own = is_same(given, source.given)
        return scenarios_of(given, is_own, source.network, graph, self._dialect, where, points)

    def _files(self) -> Iterator[tuple[str, ScenarioFile]]:
        for given in self._request.scenarios:
            yield short_name(given, "scenarios"), self._file(given)
        for given in self._request.hazard:
            yield short_name(given, "hazard"), self._hazards.read(given)

    def _other_links(self, files: list[tuple[str, ScenarioFile]]) -> ScenarioFile:
        graph = self._source.graph
        sets = [self._spared, *(failed for _, file in files for failed in file.scenarios.values())]
        links = (inside(graph).links.whole([edge]) for edge in links_outside(graph, sets).tolist())
        return ScenarioFile({set_name(graph, arcs): arcs for arcs in links}, graph)

    def _warn_of_bridges(self, place: str, file: ScenarioFile) -> None:
        """A map of depths shows the river below a bridge, which need not close the bridge."""
        network, graph = self._source.network, self._source.graph
        heading = network and flagged(network.records, "bridge")[0]
        if not network or not heading or self._request.spare:
            return
        bridges = network.edges_of(lambda rows: flagged(rows, "bridge")[1])
        is_closed = np.zeros(graph.m, np.bool_)
        for edges in file.scenarios.values():
            is_closed[edges] = True
        bridges = bridges[is_closed[bridges]]
        if not len(bridges):
            return
        rows = bridges if network.arcs is None else network.arcs.rows[bridges]
        cells = network.records.cells(heading)
        listed = (with_members(str(cells[row])) for row in rows.tolist())
        values = ",".join(dict.fromkeys(word for words in listed for word in words[1:] or words))
        count = len(inside(graph).links.of_edges(bridges))
        warn(
            "closed-bridges",
            place,
            f"it closes {counted(count, 'link')} tagged as bridges, which may stand above the "
            "water",
            f"keep them open with --spare (spare= in Python), as in '{heading}={values}'",
            rows=network.records.rows[rows],
        )

    def _warn_of_wet_targets(self, place: str, file: ScenarioFile) -> None:
        """Warn unless the user has said, by --targets-above, what water does to a target."""
        targets = self._targets
        if targets is None or self._request.targets_above is not None:
            return
        threshold = min(self._hazards.closes_above, np.finfo(float).max)
        is_wet = np.zeros(len(targets.nodes), np.bool_)
        for depths in file.depths.values():
            is_wet[np.flatnonzero(depths > threshold)] = True
        if is_wet.any():
            row = int(is_wet.argmax())
            name = (
                targets.names[row]
                if targets.names
                else self._source.graph.nodes[targets.nodes[row]]
            )
            warn(
                "wet-targets",
                place,
                f"water that closes roads covers {counted(is_wet.sum(), 'target')}, such as "
                f"{name!r}, but a target still serves all who can reach it",
                "to close such targets, give a depth to --targets-above (targets_above= in Python)",
                rows=() if targets.rows is None else targets.rows[is_wet],
            )

    def _scenario(self, file: ScenarioFile, key: str, name: str) -> Scenario:
        closed = np.asarray(file.scenarios[key], np.int32)
        edges, factors = file.slowdowns.get(key, NO_SLOWDOWN)
        if len(self._spared):
            closed = np.setdiff1d(closed, self._spared)
            is_kept = ~np.isin(edges, self._spared)
            edges, factors = edges[is_kept], factors[is_kept]
        flooded = _NO_ROWS
        if self._request.targets_above is not None and key in file.depths:
            flooded = np.flatnonzero(file.depths[key] > self._request.targets_above)
        chance = (file.chances or {}).get(key)
        return Scenario(name, closed, Slowdown(edges, factors), flooded, chance)

    def read(self) -> ListedScenarios:
        files = list(self._files())
        if self._request.targets_above is not None and not any(file.depths for _, file in files):
            raise InputError("--targets-above needs a --hazard, or --scenarios that are polygons")
        files = files or [("", ScenarioFile({NOTHING_FAILS: []}, self._source.graph))]
        if self._request.other_links:
            files.append(("link", self._other_links(files)))
        for place, file in files:
            if file.is_of_areas:
                self._warn_of_bridges(place, file)
                self._warn_of_wet_targets(place, file)
        keys = [(file, key) for _, file in files for key in file.scenarios]
        named = zip(keys, distinct_names(files), strict=True)
        scenarios = [self._scenario(file, key, name) for (file, key), name in named]
        places = [place for place, _ in files]
        return ListedScenarios(scenarios, files[0][1].graph, places, self._spared)


def list_scenarios(
    source: NetworkSource, request: Request, dialect: Dialect, targets: Sites | None
) -> ListedScenarios:
    """Return the scenarios of all files and then the hazards, or one in which nothing fails."""
    return _ScenarioLister(source, request, dialect, targets).read()
