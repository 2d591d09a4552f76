"""The sources, targets and volumes of a question, and the nodes that they get."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError
from gpurpc.graph import Graph
from gpurpc.planning.request import Request
from gpurpc.planning.study.attaching import PointsOnLinks, attached
from gpurpc.planning.study.network_source import is_same
from gpurpc.readers.inputs.demand_files import read_source_volumes
from gpurpc.readers.inputs.sites import Sites, read_sites
from gpurpc.readers.tables.layout import Dialect


class Places(NamedTuple):
    """The lists that the options name. One list may serve in several roles.

    Attributes:
        volumes: what each source counts for, if each goes to its nearest target.
    """

    sources: Sites | None
    targets: Sites | None
    volumes: Sites | None


def read_places(request: Request, graph: Graph, dialect: Dialect) -> Places:
    """Read each list once. Without --demands, the sources may bring their own volumes."""
    grouped = replace(dialect, group_by=request.group_by)  # for the list that has the origins
    volumes = sources = targets = None
    if request.nearest and request.demands is not None:
        volumes = read_source_volumes(request.demands, graph, grouped)

    def read(given: object, its_dialect: Dialect) -> Sites:
        if volumes and volumes.names and is_same(given, request.demands):
            return volumes
        return read_sites(given, graph, its_dialect)

    if request.sources is not None and volumes is None:
        may_count = request.nearest and (request.counts_heads or request.volume is not None)
        sources = read_sites(request.sources, graph, grouped, may_count)
        volumes = sources if sources.volume_heading else None
    elif request.sources is not None:
        sources = read(request.sources, dialect)
    if request.targets is not None:
        targets = read(request.targets, dialect)
    origins = volumes or sources
    if request.group_by is not None and (origins is None or origins.groups is None):
        raise InputError("--group-by needs a table of sources that has that column")
    return Places(sources, targets, volumes)


def identities(sites: Sites) -> list[Hashable]:
    """Return what tells the points of a list apart, and finds the same point in another list.

    That is the name and the place, and how many rows before it have both too.
    """
    assert sites.names is not None
    assert sites.points is not None
    seen: dict[Hashable, int] = {}
    found: list[Hashable] = []
    for key in zip(sites.names, *sites.points.T.tolist(), strict=True):
        seen[key] = seen.get(key, 0) + 1
        found.append((key, seen[key]))
    return found


def on_links(graph: Graph, places: Places, as_terminals: bool) -> tuple[Graph, Places]:
    """Give each point that sits on a link a node of its own. Return the graph, and the lists."""
    numbers: dict[Hashable, int] = {}
    columns: list[tuple[int, float, Hashable]] = []
    moved: list[Sites | None] = []
    for sites in places:
        if sites is None or sites.link_places is None or sites.names is None:
            moved.append(sites)
            continue
        nodes = sites.nodes.copy()
        edges, fractions = (column.tolist() for column in sites.link_places)
        for row, identity in enumerate(identities(sites)):
            if edges[row] >= 0:
                if identity not in numbers:
                    numbers[identity] = len(columns)
                    columns.append((edges[row], fractions[row], sites.names[row]))
                nodes[row] = graph.n + numbers[identity]
        moved.append(sites._replace(nodes=nodes))
    if not columns:
        return graph, places
    places = Places(*moved)

    def is_among(*lists: Sites | None) -> NDArray[np.bool_]:
        nodes = [sites.nodes for sites in lists if sites is not None]
        return np.isin(graph.n + np.arange(len(columns)), np.concatenate([[], *nodes]))

    edge_column, fraction_column, names = zip(*columns, strict=True)
    points = PointsOnLinks(
        edges=np.array(edge_column),
        fractions=np.array(fraction_column),
        names=list(names),
        is_source=is_among(places.sources, places.volumes),
        is_target=is_among(places.targets),
    )
    return attached(graph, points, as_terminals), places
