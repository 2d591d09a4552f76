"""The scenarios of a question, gathered from its files and hazards."""

import collections
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.batches import FailureSets, as_mask
from gpurpc.backends.budget import Budget
from gpurpc.common.messages import warn
from gpurpc.errors import InputError, counted
from gpurpc.graph import Graph, inside
from gpurpc.planning.results.names import set_name
from gpurpc.planning.study.attaching import with_connectors
from gpurpc.planning.study.chances import probabilities_of, warn_of_order
from gpurpc.planning.study.study import Study, short_name
from gpurpc.readers.inputs.failing_rows import ScenarioFile
from gpurpc.readers.inputs.scenarios import scenarios_in, scenarios_of
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.network.levels import flagged
from gpurpc.readers.network.records import Records
from gpurpc.readers.tables.numbers import signed_numbers

NOTHING_FAILS = "baseline"


class Scenarios(NamedTuple):
    names: list[str]
    mask: Any  # sparse, with a row of elements for each
    graph: Graph  # with its links named as the files name them
    stated_chances: list[str | None]
    places: list[str]  # the files and hazards

    @property
    def sets(self) -> list[NDArray[np.int32]]:
        return np.split(self.mask.indices, self.mask.indptr[1:-1])[: len(self.names)]

    @property
    def origin(self) -> str:
        return ", ".join(self.places)

    def probabilities(self, study: Study) -> NDArray[np.float64] | None:
        found = probabilities_of(study.request, self.names, self.stated_chances)
        if study.request.return_periods is not None:
            warn_of_order(study.request.return_periods, self.names, np.diff(self.mask.indptr))
        return found


def mask_of(graph: Graph, sets: Iterable[Sequence[int] | NDArray[Any]]) -> Any:
    """Return sets of distinct elements as a sparse mask, with the connectors of their links."""
    from scipy import sparse

    rows = [np.asarray(own, np.int32) for own in sets]
    starts = np.cumsum([0, *map(len, rows)])
    elements = np.concatenate([np.zeros(0, np.int32), *rows])
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts  # or SciPy widens both
    given = np.ones(len(elements), np.bool_), elements, starts
    return with_connectors(graph, sparse.csr_array(given, (len(rows), graph.m + graph.n)))


def network_of(study: Study, purpose: str) -> Network:
    if study.network is None:
        raise InputError(f"{purpose} needs a column, but {study.name} has none: give its own file")
    return study.network


def spared_edges(study: Study) -> NDArray[np.int32]:
    """Return the edges of the links that meet any condition of `spare`."""
    spare = study.request.spare
    marks = np.zeros(study.base.m, np.bool_)
    for condition in [spare] if isinstance(spare, Mapping) else spare:
        marks[network_of(study, "--spare").edges_where(condition, is_quiet=True)] = True
    return inside(study.base).links.marked_whole(marks)


def _hazard(study: Study, given: Any, above: float) -> ScenarioFile:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a hazard is a GeoTIFF's path or a column, not {type(given).__name__}")
    name, graph = os.fspath(given), study.base
    if os.path.isfile(name) or os.path.isfile(name.rpartition("#")[0]):
        from gpurpc.readers.inputs.rasters import edges_above

        band = "" if os.path.isfile(name) else name[name.rindex("#") :]
        title = PurePath(name.removesuffix(band)).stem + band
        return ScenarioFile({title: edges_above(name, graph, above)}, graph, is_of_areas=True)
    if name.lower().endswith((".tif", ".tiff")):
        raise InputError(f"cannot read {name}: there is no such file")
    network = network_of(study, f"--hazard {name}, which is no file,")
    column = network.records.attribute(name)

    def is_above(rows: Records) -> NDArray[np.bool_]:
        given = rows.complain, study.dialect.decimal, rows.semicolons
        return signed_numbers(rows.column(column), column, *given) > above

    marks = np.isin(np.arange(graph.m), network.edges_of(is_above))
    return ScenarioFile({column: inside(graph).links.marked_whole(marks)}, graph)


def _files(study: Study) -> Iterator[tuple[str, ScenarioFile]]:
    request, graph = study.request, study.base
    if request.scenarios_where and not request.scenarios:
        raise InputError("--scenarios-where needs --scenarios, which may be the network's file")
    if bool(request.hazard) != (request.above is not None):
        raise InputError("--hazard and --above go together, as in --hazard depth.tif --above 0.3")
    for given in request.scenarios:
        how = graph, study.dialect, request.scenarios_where
        if isinstance(given, Mapping):  # of ids, which nothing has checked
            mask = as_mask(graph, FailureSets(graph, list(given.values())), Budget())
            sets = np.split(mask.indices, mask.indptr[1:-1])
            found = ScenarioFile(dict(zip(map(str, given), sets, strict=False)), graph)
        elif study.network is None:
            found = scenarios_in(given, *how)
        else:
            found = scenarios_of(given, study.is_network(given), study.network, *how)
        yield short_name(given, "scenarios"), found
    for given in request.hazard:
        yield short_name(given), _hazard(study, given, float(request.above or 0))


def _warn_of_bridges(study: Study, place: str, sets: Iterable[NDArray[Any]]) -> None:
    name = study.network and flagged(study.network.records, "bridge")[0]
    if not study.network or not name or study.request.spare:
        return
    bridges = study.network.edges_of(lambda rows: flagged(rows, "bridge")[1])
    is_closed = np.zeros(study.base.m, np.bool_)
    for edges in sets:
        is_closed[edges] = True
    bridges = bridges[is_closed[bridges]]
    if count := len(inside(study.base).links.of_edges(bridges)):
        rows = bridges if study.network.arcs is None else study.network.arcs.rows[bridges]
        cells = study.network.records.cells(name)
        values = ",".join(dict.fromkeys(str(cells[row]) for row in rows.tolist()))
        warn(
            "closed-bridges",
            place,
            f"it closes {counted(count, 'link')} tagged as bridges, which may stand above the "
            "water",
            f"keep them open with --spare (spare= in Python), as in '{name}={values}'",
        )


def links_outside(graph: Graph, sets: Iterable[Any]) -> NDArray[np.int64]:
    """Return the first arcs of the links that are in none of some sets."""
    is_used = np.zeros(graph.m + graph.n, np.bool_)
    for elements in sets:
        is_used[elements] = True
    firsts = inside(graph).links.first_arcs
    return np.setdiff1d(firsts, firsts[is_used[: graph.m]])


def _other_links(graph: Graph, files: list[ScenarioFile], spared: NDArray[Any]) -> ScenarioFile:
    sets = [spared, *(own for file in files for own in file.scenarios.values())]
    links = (inside(graph).links.whole([edge]) for edge in links_outside(graph, sets).tolist())
    return ScenarioFile({set_name(graph, arcs): arcs for arcs in links}, graph)


def has_scenarios(study: Study) -> bool:
    request = study.request
    return (
        bool(request.scenarios or request.hazard or request.scenarios_where)
        or request.above is not None
    )


def distinct_names(files: list[tuple[str, ScenarioFile]]) -> list[str]:
    """Name the scenarios of some files. One that shares its name gets its file's, or a number."""
    listed = [(place, name) for place, file in files for name in file.scenarios]
    uses = collections.Counter(name for _, name in listed)
    names = [name if uses[name] == 1 else f"{place}: {name}" for place, name in listed]
    uses = collections.Counter(names)
    return [name if uses[name] == 1 else f"{name} ({at})" for at, name in enumerate(names, 1)]


def read_all(study: Study) -> Scenarios:
    """Return the scenarios of all files and then the hazards, or one in which nothing fails."""
    files = list(_files(study)) or [("", ScenarioFile({NOTHING_FAILS: []}, study.base))]
    spared = spared_edges(study)
    if study.request.other_links:
        files.append(("link", _other_links(study.base, [file for _, file in files], spared)))
    sets, chances = [], []
    for place, file in files:
        own = [np.asarray(elements, np.int32) for elements in file.scenarios.values()]
        if file.is_of_areas:
            _warn_of_bridges(study, place, own)
        sets += [study.in_graph(np.setdiff1d(one, spared) if len(spared) else one) for one in own]
        chances += [(file.chances or {}).get(name) for name in file.scenarios]
    names = distinct_names(files)
    named = files[0][1].graph if study.graph is study.base else study.graph
    return Scenarios(
        names, mask_of(study.graph, sets), named, chances, [place for place, _ in files]
    )
