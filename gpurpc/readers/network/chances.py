"""The chance that each link is down, from a column of the network's file."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph.headings import simplified
from gpurpc.readers.network.assembly import Network
from gpurpc.readers.tables.numbers import Column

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
    own = replace(records, attributes={name: lambda: bare}, plain_numbers=lambda _: None)
    chances = own.numbers(name, name, None, network.options.dialect.decimal).astype(np.float64)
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
