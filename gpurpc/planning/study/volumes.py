"""What a question counts: pairs, sources or volumes, and the words for them and for lengths."""

import re
from typing import Any

import numpy as np

from gpurpc.common.headings import has_role
from gpurpc.errors import log
from gpurpc.graph.demands import Demands
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.planning.study.study import Study
from gpurpc.readers.inputs.demand_files import read_volumes
from gpurpc.readers.inputs.sites import Sites
from gpurpc.readers.network.line_checks import unit_by_lines

_NO_PEOPLE = re.compile("(?i)households|dwellings|count")


def in_figures(value: float) -> str:
    """Write a whole number, or four digits of a small one."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _counted_points(study: Study) -> Any:
    """Return demands by which each point counts 1, if some share a node. Otherwise None."""
    graph = study.graph
    if not any(own.counts.max() > 1 for own in study.points.values()):
        return None
    if study.request.nearest:
        return study.sites["source"].totals(graph) if "source" in study.points else None
    counts = [
        np.bincount(study.sites[role].nodes, minlength=graph.n)
        if role in study.sites
        else 1 * (np.arange(graph.n) < study.base.n)
        for role in ("source", "target")
    ]
    sources, targets = (ids.ravel() for ids in np.meshgrid(*map(np.flatnonzero, counts)))
    volumes = (counts[0][sources] * counts[1][targets]).astype(np.float64)
    return Demands.from_ids(graph, sources, targets, volumes * (sources != targets))


def demands_of(study: Study) -> Any:
    """Return the `demands` for an oracle's methods, between the chosen ends."""
    graph = study.graph
    if study.volumes is not None:
        nodes, volumes = study.volumes.nodes, study.volumes.volumes
        if study.sources is not None and volumes is not None:
            volumes = volumes * np.isin(nodes, study.sources)
        elif study.sources is not None:
            nodes = nodes[np.isin(nodes, study.sources)]
        totals = Sites(nodes, None, volumes).totals(graph)
        return {label: volume for label, volume in totals.items() if volume}
    if study.request.demands is None:
        return _counted_points(study)
    demands = read_volumes(study.request.demands, study.base, study.dialect)
    between = study.is_between_ends(demands.sources, demands.targets)
    return Demands._make(column[between] for column in demands)


def unit_of(study: Study) -> str:
    """Return what is counted, as a noun that follows a number."""
    if study.volumes is None or study.volumes.volumes is None:
        is_demand = study.request.demands is not None and study.volumes is None
        return "units of demand" if is_demand else "sources" if study.request.nearest else "pairs"
    heading = study.volumes.counted
    if has_role(heading, "head count") and not _NO_PEOPLE.fullmatch(heading):
        return "people"
    return heading.lower() if heading.lower().endswith("s") else f"units of {heading or 'demand'}"


def length_unit(study: Study) -> str:
    """Name the unit of the weights. The lines tell it, if the weights are their lengths."""
    measure = study.network.measure if study.network else "length"
    if measure == "counting hops":
        return "hops"
    column = measure.removeprefix("weight from ").removesuffix("s along the lines")
    return unit_by_lines(study.base) or f"units of {column}"


def note_who_has_no_way(study: Study, oracle: Oracle, demands: Any) -> float:
    """Return what counts but has no way before anything fails, and so is in no column of `impact`.

    Between all pairs, the study's own note on unreachable nodes says it.
    """
    graph = study.graph
    if study.request.nearest:
        is_apart = np.zeros(graph.n, np.bool_)
        is_apart[oracle.sources] = np.isinf(oracle.nearest([[]])[0])
        volumes = np.ones(graph.n) if demands is None else np.array([*demands.values()])
        total = volumes[is_apart if demands is None else is_apart[graph.node_ids(demands)]].sum()
    elif demands is not None and study.unreachable:
        ends = as_ids(demands.sources), as_ids(demands.targets)
        total = demands.volumes[
            np.isinf(oracle.distances(*ends, np.full((len(ends[0]), 1), -1)))
        ].sum()
    else:
        return 0.0
    if total:
        who = f"{in_figures(total)} {unit_of(study)}"
        log.info(f"{who} have no way before anything fails, and add no loss")
    return float(total)
