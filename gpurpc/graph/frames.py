"""The one door from the core to the readers, for public methods that take a user's own objects.

The core works on arrays. But `demands` and `pairs` may be DataFrames, and a networkx graph may be
OSMnx's, and what their columns mean is the readers' knowledge. They load only if a door is used.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from gpurpc.geometry.lines import Lines
    from gpurpc.graph.demands import Demands
    from gpurpc.graph.graph import Graph

Ids = NDArray[np.int64]


def demands_in(given: Any, graph: Graph) -> Demands:
    """Return demands that come in any form, by node id."""
    from gpurpc.readers.inputs import demand_files

    return demand_files.read_volumes(given, graph)


def source_volumes_in(given: Any, graph: Graph) -> tuple[Ids, NDArray[np.float64]]:
    """Return the sources of demands in any form, and the volume of each."""
    from gpurpc.readers.inputs import demand_files

    sites = demand_files.read_source_volumes(given, graph)
    if sites.volumes is None:
        return sites.nodes, np.ones(len(sites.nodes))
    return sites.nodes, sites.volumes


def pairs_in(given: Any, graph: Graph) -> tuple[Ids, Ids]:
    """Return the sources and the targets of pairs that come in any form."""
    from gpurpc.readers.inputs import demand_files

    return demand_files.read_pairs(given, graph)


def street_partners_in(
    edges: Ids, attributes: Sequence[Mapping[Any, Any]], lines: Lines | None
) -> Ids | None:
    """Return for each arc of a networkx graph the other direction of its street, or -1."""
    from gpurpc.readers.network.streets import street_partners

    names = list({str(name): None for of_edge in attributes for name in of_edge})

    def cells(name: str) -> list[Any]:
        return [of_edge.get(name) for of_edge in attributes]

    return street_partners(edges, names, cells, lines)[0]
