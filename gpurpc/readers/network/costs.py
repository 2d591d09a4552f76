"""What each link costs, from a column of the network's file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import log
from gpurpc.graph import inside
from gpurpc.graph.weights import portions
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.tables.numbers import signed_numbers


def link_costs(network: Network, wanted: str, links: NDArray[Any]) -> NDArray[np.float64]:
    """Return the costs of some links, given by their first arcs. Other links may lack one.

    A link of several rows costs their sum, and the links that one line is cut into share its cost.
    """
    records, graph = network.records, network.graph
    rows, owners = records.pieces or (records, np.arange(len(records.edges)))
    name = rows.attribute(wanted)
    decimal = network.options.dialect.decimal
    cells = signed_numbers(rows.column(name), name, rows.complain, decimal, rows.semicolons)
    for row in np.flatnonzero((cells < 0) | np.isinf(cells))[:1].tolist():
        raise rows.complain(row, f"has the cost {cells[row]:g}: a cost is finite, and 0 or more")
    of_arcs = np.arange(graph.m) if network.arcs is None else network.arcs.rows
    partners = inside(graph).links.partners
    others = links if partners is None else np.where(partners[links] < 0, links, partners[links])
    both = of_arcs[[links, others]]
    is_needed = np.isin(owners, both)
    for row in np.flatnonzero(is_needed & np.isnan(cells))[:1].tolist():
        raise rows.complain(row, f"can be closed, but has no cost under {name!r}: fill it in")
    costs = np.bincount(owners, np.nan_to_num(cells)).astype(np.float64)
    if records.shares is not None:
        costs = portions(costs, *records.shares.T)
    if differing := np.count_nonzero(costs[both[0]] != costs[both[1]]):
        log.warning(
            f"{records.text.name}: the two directions of {differing:,} links differ in {name!r}; "
            "each link costs the larger"
        )
    return costs[both].max(axis=0)
