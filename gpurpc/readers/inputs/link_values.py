"""The chances, costs and capacities of links, from columns of the network's file."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import name_with_role, simplified
from gpurpc.common.messages import warn
from gpurpc.errors import LARGEST_AMOUNT, counted
from gpurpc.graph import inside
from gpurpc.graph.weights import portions
from gpurpc.readers.network import gmns
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.text import option

_DOWN = re.compile("unavail|nonavail|unreliab|down|fail|outage")
_UP = re.compile("avail|uptime|reliab|^p?up$|sla$|surviv")
_PERCENT = re.compile(r"%|pct|percent", re.IGNORECASE)


def link_chances(network: Network, wanted: str, up: bool | None) -> NDArray[np.float64]:
    """Read cells such as 0.001 or 99.9%. `up` says whether they are chances of being up."""
    records = network.records
    if not network.graph.m:
        return np.zeros(0)
    name = records.attribute(wanted)
    column = records.column(name)
    cells = ["" if value is None else str(value).strip() for value in column.values]
    bare = Column(column.codes, [cell.removesuffix("%").strip() for cell in cells])
    without_signs = replace(records, attributes={name: lambda: bare}, plain_numbers=lambda _: None)
    chances = without_signs.numbers(name, name, None, network.options.dialect.decimal).astype(
        np.float64
    )
    in_percent = np.array([cell.endswith("%") for cell in cells])[column.codes]
    if _PERCENT.search(name) and not in_percent.any() and chances.any():
        if chances.max() <= 1:
            raise records.text.error(
                None,
                f"the cells under {name!r} may be percentages or fractions: write a % in each, or "
                "take it out of the heading",
            )
        in_percent[:] = True
    chances = np.where(in_percent, chances / 100, chances)
    says_down = _DOWN.search(simplified(name))
    if up is None and not says_down and (_UP.search(simplified(name)) or chances.min() > 0.5):
        raise records.text.error(
            None,
            f"-p is the chance of being down, but {name!r} looks like the chance of being up: "
            "give --up if it is, or else --down",
        )
    chances = chances if network.arcs is None else chances[network.arcs.rows]
    return 1 - chances if up else chances


def link_costs(network: Network, wanted: str, links: NDArray[Any]) -> NDArray[np.float64]:
    """Return the costs of some links, given by their first arcs. Other links may lack one.

    A link of several rows costs their sum, and the links that one line is cut into share its cost.
    """
    records, graph = network.records, network.graph
    rows, owners = records.pieces or (records, np.arange(len(records.edges)))
    name = rows.attribute(wanted)
    cells = rows.signed_numbers(name, network.options.decimal)
    for row in np.flatnonzero((cells < 0) | (cells > LARGEST_AMOUNT))[:1].tolist():
        raise rows.complain(
            row, f"has the cost {cells[row]:g}: a cost is finite, from 0 to {LARGEST_AMOUNT:g}"
        )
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
        warn(
            "costs-differ",
            records.text.name,
            f"the two directions of {differing:,} links differ in {name!r}",
            "each link costs the larger",
        )
    return costs[both].max(axis=0)


def _capacities_of_rows(network: Network, name: str) -> tuple[NDArray[np.float64], str]:
    """Return each row's capacity or NaN, and their origin. That of a link's pieces is the least."""
    records, decimal = network.records, network.options.decimal
    rows, owners = records.pieces or (records, np.arange(len(records.edges)))
    cells = rows.signed_numbers(name, decimal, "capacity")
    for row in np.flatnonzero(cells < 0)[:1].tolist():
        raise rows.complain(row, f"has the capacity {cells[row]:g}: mend it, or leave it blank")
    origin = repr(name)
    lanes = name_with_role(rows.attributes, "lanes")
    if lanes and simplified(name) == "capacity" and gmns.is_link_table(records.headings):
        cells = cells * rows.signed_numbers(lanes, decimal)
        origin += f" times {lanes!r}, as GMNS gives it for one lane"
    capacities = np.full(len(records.edges), np.inf)
    with np.errstate(invalid="ignore"):
        np.minimum.at(capacities, owners, cells)
    return capacities, origin


def link_capacities(network: Network, wanted: str | None) -> tuple[NDArray[np.float64], str] | None:
    """Return the capacities (m, 2) along each edge and against it, and where they are from.

    One that is blank or 0 is NaN. Without `wanted`, a column must have a known heading.
    """
    records, arcs = network.records, network.arcs
    name = records.attribute(wanted) if wanted else name_with_role(records.attributes, "capacity")
    if name is None or not network.graph.m:
        return None
    ahead, origin = _capacities_of_rows(network, name)
    behind = ahead
    if back := records.back_of(name):
        behind, _ = _capacities_of_rows(network, back)
        origin += f", and {back!r} the other way"
    rows = np.arange(len(ahead)) if arcs is None else arcs.rows
    capacities = np.column_stack([ahead[rows], behind[rows]])
    if arcs is not None:
        capacities[arcs.turned] = capacities[arcs.turned, ::-1]
    capacities[~(capacities > 0)] = np.nan
    is_unknown = np.isnan(capacities[:, : 1 if network.graph.directed else 2]).any(axis=1)
    if is_unknown.all() and wanted is not None:
        raise records.text.error(None, f"no link has a capacity above 0 under {name!r}")
    if is_unknown.any():
        warn(
            "no-capacity",
            records.text.name,
            f"{counted(is_unknown.sum(), 'edge')} of {len(rows):,} have no capacity above 0 under "
            f"{name!r}, and so no utilization",
            f"fill them in, or give another column or a number to {option('capacity')}",
            rows=records.rows[rows[is_unknown]],
        )
    return None if is_unknown.all() else (capacities, origin)
