"""TNTP, of the Transportation Networks collection: links, trips and coordinates in three files."""

import os
import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import END_NAMES, end_choices, end_name
from gpurpc.common.messages import note, warn
from gpurpc.graph import Graph
from gpurpc.readers.decoding import read_text
from gpurpc.readers.network.records import Demand, Records, counted_nodes
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.text import Text

SIGNATURE = DEMANDS = re.compile(
    r"(?:\s++|~[^\n]*+)*+<(NUMBER OF|TOTAL OD|FIRST THRU|ORIGINAL HEADER|END OF META)",
    re.IGNORECASE,
)
_TAG = re.compile(r"<([^>]*)>\s*(\S*)")
_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll link_type"
_TRIP = re.compile(r"\s*(\S+?)\s*:\s*([^\s;:]+)\s*(?:;|$)")


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    return (
        (number, line.strip())
        for number, line in enumerate(text.body.split("\n"), 1)
        if line.strip(" \t;")
    )


def _tags(text: Text) -> dict[str, tuple[int, int]]:
    """Return the line and the value of each tag that is a count."""
    found = ((number, _TAG.match(line)) for number, line in _lines(text) if line[0] == "<")
    return {
        tag[1].upper(): (number, int(tag[2]))
        for number, tag in found
        if tag and re.fullmatch(r"\d{1,30}", tag[2])
    }


def _header(line: str) -> list[str]:
    """Return the names in a comment that heads the columns, if it is one."""
    line = line.strip("~; \t")
    names = [name.strip() for name in line.split("\t" if "\t" in line else None) if name.strip()]
    return names if end_choices([end_name(name) for name in names], END_NAMES) else []


def _fields(links: list[str], columns: int) -> list[list[str]]:
    """Split at tabs if that gives each link its columns, of which some may be empty."""
    tabbed = [
        [cell.strip() for cell in link.rstrip(" ").removesuffix("\t").split("\t")] for link in links
    ]
    fits = all(
        len(row) == columns and all(row[:2]) and not any(" " in cell for cell in row)
        for row in tabbed
    )
    return tabbed if fits else [link.split() for link in links]


def read(text: Text, options: ReadOptions) -> Records:
    """Read a *_net.tntp file. The nodes below its FIRST THRU NODE are zones, and so terminals."""
    tags = _tags(text)
    lines = []
    names: list[str] = []
    links: list[str] = []
    for number, line in _lines(text):
        if line[0] == "~" and not links:
            names = _header(line) or names
        elif line.lower().startswith("origin"):
            raise text.error(
                number, "this is a table of trips, for --demands: give the *_net.tntp file"
            )
        elif line[0] not in "<~#":
            links.append(re.split("[;~]", line)[0])
            lines.append(number)
    rows = _fields(links, len(names) or len(_COLUMNS.split()))
    width = max(map(len, rows), default=0)
    names = (
        names if len(names) >= width else (_COLUMNS.split() + list(map(str, range(11, width + 1))))
    )
    ends = (end_choices([end_name(name) for name in names], END_NAMES) or [(0, 1)])[0]
    for number, row in zip(lines, rows, strict=True):
        if len(row) != width or width <= max(ends):
            raise text.error(
                number, f"this link has {len(row)} fields, but others have {max(width, 2)}"
            )
        if not all(re.fullmatch(r"\d{1,18}", row[end]) for end in ends):
            raise text.error(number, "expected the numbers of two nodes")
    number, m = tags.get("NUMBER OF LINKS", (0, len(rows)))
    if m != len(rows):
        raise text.error(number, f"{m:,} links are announced, but the file has {len(rows):,}")
    numbers = np.array([[int(row[end]) for end in ends] for row in rows], np.int64).reshape(-1, 2)
    number, n = tags.get("NUMBER OF NODES", (0, 0))
    # Most files number their nodes from 1 without gaps, but some use ids of their own.
    counted = not rows or (numbers.min() >= 1 and numbers.max() <= n)
    known = np.array(counted_nodes(text, number, n, m), np.int64) if counted else np.unique(numbers)
    attributes = {
        name: lambda index=index: Column.of([row[index] for row in rows])
        for index, name in enumerate(names[:width])
        if index not in ends
    }
    records = Records(
        text, known.tolist(), known.searchsorted(numbers), True, dict(attributes), lines
    )
    records.terminals = np.flatnonzero(known < tags.get("FIRST THRU NODE", (0, 0))[1])
    records.positions = _positions(text.name, records.labels)
    return records


def _positions(name: str, labels: list[Hashable]) -> NDArray[np.float64] | None:
    """Read the coordinates of NAME_net.tntp from NAME_node.tntp, if that lies beside it."""
    others = (
        re.sub(r"(?i)_net(?=\.tntp[^/\\]*$|\.txt$)", word, name)
        for word in ("_node", "_nodes", "_Node", "_Nodes")
    )
    path = next((other for other in others if other != name and os.path.isfile(other)), None)
    if path is None:
        return None
    text = read_text(path)
    columns = (1, 2)
    places: dict[int, Any] = {}
    for number, line in _lines(text):
        cells = line.strip("~; \t").replace(",", " ").split()
        if not places and not cells[0].isdecimal():
            swapped = len(cells) > 2 and cells[1].lower().startswith(("y", "lat"))
            columns = (2, 1) if swapped else columns
            continue
        try:
            places[int(cells[0])] = [float(cells[column]) for column in columns]
        except (ValueError, IndexError):
            warn(
                "no-coordinates",
                text.place(number),
                "expected a node, x and y, so no coordinates are read",
            )
            return None
    note(name, f"coordinates from {path}")
    return np.array([places.get(label, [np.nan] * 2) for label in labels]).reshape(-1, 2)  # type: ignore[call-overload]


def read_demands(text: Text, graph: Graph) -> Iterator[Demand]:
    origin = None
    for number, line in _lines(text):
        if line[0] in "<~#":
            continue
        if start := re.match(r"(?i)origin\s*(\S+)\s*", line):
            origin = start[1]
            line = line[start.end() :]
        if origin is None or _TRIP.sub("", line).strip("; \t"):
            raise text.error(number, "expected `Origin N`, and then trips such as `2 : 10.0;`")
        yield from (Demand(number, origin, *trip) for trip in _TRIP.findall(line))
