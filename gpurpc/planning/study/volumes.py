"""What a question counts: pairs, sources or volumes, and the words for them and for lengths."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role
from gpurpc.errors import log
from gpurpc.graph.demands import Demands
from gpurpc.graph.labels import as_ids
from gpurpc.oracle.oracle import Oracle
from gpurpc.oracle.reported import PointCounts
from gpurpc.planning.study.places import identities
from gpurpc.planning.study.study import Study
from gpurpc.readers.inputs.demand_files import read_volumes
from gpurpc.readers.inputs.sites import Sites
from gpurpc.readers.network.units import Measure

_NO_PEOPLE = re.compile("(?i)households|dwellings|count")


def in_figures(value: float) -> str:
    """Write a whole number, or four digits of a small one."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _points_in_both(study: Study, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[Any]:
    """Return for each node how many of the points there are sources as well as targets."""
    starts, ends, _ = study.places
    if starts is None or ends is None or starts.points is None or ends.points is None:
        return np.minimum(sources, targets)
    if not np.count_nonzero(sources * targets):
        return np.zeros_like(sources)
    of_targets = dict(zip(identities(ends), ends.nodes.tolist(), strict=True))
    rows = zip(identities(starts), starts.nodes.tolist(), strict=True)
    shared = [node for identity, node in rows if of_targets.get(identity) == node]
    return np.bincount(np.array(shared, np.int64), minlength=len(sources))


def point_counts(study: Study) -> PointCounts | None:
    """Return the points at each node, unless each pair of nodes stands for just one pair."""
    if not study.points:
        return None
    n = study.graph.n

    def count(sites: Sites | None) -> NDArray[np.int64]:
        if sites is not None and sites.names:
            return np.bincount(sites.nodes, minlength=n)
        return np.bincount(
            np.arange(study.base.n) if sites is None else sites.distinct(), minlength=n
        )

    sources, targets = count(study.places.sources), count(study.places.targets)
    both = _points_in_both(study, sources, targets)
    is_plain = max(sources.max(), targets.max()) <= 1 and (both == sources * targets).all()
    return None if is_plain else PointCounts(sources, targets, both)


def demands_of(study: Study) -> Any:
    """Return the `demands` for an oracle's methods, between the chosen ends."""
    sources, _, listed = study.places
    if listed is not None:
        nodes, volumes = listed.nodes, listed.volumes
        if study.sources is not None and volumes is not None:
            volumes = volumes * np.isin(nodes, study.sources)
        elif study.sources is not None:
            nodes = nodes[np.isin(nodes, study.sources)]
        totals = Sites(nodes, None, volumes).totals(study.graph)
        return {label: volume for label, volume in totals.items() if volume}
    if study.request.nearest:
        shares_nodes = sources and sources.names and len(sources.distinct()) < len(sources.nodes)
        return sources.totals(study.graph) if sources and shares_nodes else None
    if study.request.demands is None:
        return point_counts(study)
    demands = read_volumes(study.request.demands, study.base, study.dialect)
    between = study.is_between_ends(demands.sources, demands.targets)
    return Demands._make(column[between] for column in demands)


def unit_of(study: Study) -> str:
    """Return what is counted, as a noun that follows a number."""
    listed = study.places.volumes
    if listed is None and study.request.demands is not None:
        return "units of demand"
    if listed is None or listed.volumes is None:
        return "sources" if study.request.nearest else "pairs"
    heading = listed.volume_heading
    if has_role(heading, "head count") and not _NO_PEOPLE.fullmatch(heading):
        return "people"
    return heading.lower() if heading.lower().endswith("s") else f"units of {heading or 'demand'}"


def length_unit(study: Study) -> str:
    """Name the unit of the weights. The lines tell it, if the weights are their lengths."""
    network = study.source.network
    return (network.measure if network else Measure("length")).unit_in_words(study.base)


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
    elif isinstance(demands, Demands) and study.unreachable:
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
