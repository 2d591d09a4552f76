"""What a report says of how it was made: the files, each assumption, and the command."""

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpurpc.common.flags import Flag, spellings_of
from gpurpc.common.messages import WarningRecord
from gpurpc.errors import counted
from gpurpc.graph import inside
from gpurpc.planning.results.view import Provenance
from gpurpc.planning.study.network_source import name_of, short_name
from gpurpc.planning.study.study import Study
from gpurpc.planning.study.volumes import length_unit
from gpurpc.planning.study.water_speeds import WaterSpeeds

_FILE_OPTIONS = "sources", "targets", "demands", "pairs", "scenarios", "hazard"


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float | os.PathLike)


def _as_typed(name: str, value: Any) -> str:
    """Spell a value for the command line. What only Python can hold becomes <its name>."""
    if isinstance(value, list | tuple) and all(map(_is_plain, value)):
        return ",".join(map(str, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value) if _is_plain(value) else f"<{name}>"


def _conditions(name: str, given: Any) -> list[Any]:
    """Return the values of an option that can be repeated. A dict of conditions has several."""
    if isinstance(given, Mapping) and name != "scenarios":
        return [f"{column}={_as_typed(name, value)}" for column, value in given.items()]
    return list(given) if isinstance(given, list | tuple) else [given]


def _arguments(flags: Mapping[str, Flag], given: Mapping[str, Any]) -> Iterator[str]:
    for name, flag in flags.items():
        value = given.get(name)
        if value is None or (_is_plain(value) and value == flag.default):
            continue
        spelling, _, negation = spellings_of(name, flag)[0].partition("/")
        if flag.kind is bool:
            yield spelling if value else negation
        elif name == "weight" and value is False:
            yield "--unweighted"
        else:
            for each in _conditions(name, value) if flag.repeats else [value]:
                yield from (spelling, _as_typed(name, each))


def _files(study: Study) -> dict[str, str]:
    files = {"network": short_name(study.source.given, "network")}
    for name in _FILE_OPTIONS:
        given = getattr(study.request, name)
        listed = given if name in ("scenarios", "hazard") else [given]
        if given is not None and len(listed):
            files[name] = ", ".join(short_name(_as_typed(name, each)) for each in listed)
    return files


def _about_hazards(study: Study) -> dict[str, str]:
    """Say what the water does and, as a reader would ask that too, what it does not."""
    request = study.request
    found = {}
    if request.above is not None:
        found["a link closes"] = f"where the hazard is above {request.above:g}"
    if request.speed_in_water is not None:
        found["water slows it"] = str(WaterSpeeds.of(request.speed_in_water))
    elif request.hazard:
        found["below that"] = "it is as quick as when dry"
    if request.nodata is not None:
        found["no data"] = f"{request.nodata:g}, which counts as dry"
    if request.targets_above is not None:
        found["a target closes"] = f"where the hazard at it is above {request.targets_above:g}"
    elif request.hazard and request.targets is not None:
        found["targets"] = "stay open, whatever the water"
    if request.spare:
        links = len(inside(study.base).links.of_edges(study.spared))
        conditions = " or ".join(map(str, _conditions("spare", request.spare)))
        found["spared"] = f"{counted(links, 'link')} with {conditions}"
    elif request.hazard:
        found["spared"] = "no link, not even a bridge"
    if request.return_periods is not None:
        found["return periods in years"] = _as_typed("return_periods", request.return_periods)
    return found


def _assumptions(study: Study) -> dict[str, str]:
    """Return the headings and the texts of a report's list of assumptions."""
    graph, network, request = study.base, study.source.network, study.request
    size = f"{graph.n:,} nodes, {graph.m:,} {'arcs' if graph.directed else 'links'}"
    found = {"network": size}
    if network is not None:
        found["lengths"] = str(network.measure)
        if network.options.where:
            kept = _conditions("where", network.options.where)
            found["links kept"] = " and ".join(map(str, kept))
    if study.unreachable:
        found["nodes unreachable to begin with"] = f"{study.unreachable:,}"
    if any(sites is not None and sites.points is not None for sites in study.places):
        nearest = "link" if request.snap == "lines" else "node"
        found["points"] = f"are moved to the nearest {nearest}, and that way is not counted"
    found |= _about_hazards(study)
    if request.cut_off_cost is not None:
        found["being cut off counts as"] = (
            f"a detour of {request.cut_off_cost:,.10g} {length_unit(study)}"
        )
    if request.cost is not None:
        found["prices"] = f"from {request.cost}"
    return found


def provenance_of(
    study: Study,
    question: str,
    flags: Mapping[str, Flag],
    given: Mapping[str, Any],
    warnings: Iterable[WarningRecord],
) -> Provenance:
    """`given` has the values of the question's `flags`."""
    network = name_of(study.source.given, "network")
    command = shlex.join(["gpurpc", question, network, *filter(None, _arguments(flags, given))])
    messages = [warning.message for warning in warnings]
    return Provenance(_files(study), _assumptions(study), messages, command)
