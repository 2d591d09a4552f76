"""DIMACS: `p sp` files of arcs `a u v length`, and `p edge` files of edges `e u v`."""

import re

import numpy as np

from gpurpc.readers.network.records import Records, counted_nodes
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.layout import Layout
from gpurpc.readers.tables.rows import WHITESPACE
from gpurpc.readers.tables.table import Table
from gpurpc.readers.text import Text

SIGNATURE = re.compile(
    r"(?:[ \t]*+(?:c[^\n]*+)?\n)*+[ \t]*p[ \t]+([a-z]+)[ \t]+(\d{1,30})[ \t]+(\d{1,30})[ \t]*$",
    re.MULTILINE,
)
_RECORDS = {"sp": "a u v length", "edge": "e u v", "col": "e u v"}


def read(text: Text, options: ReadOptions) -> Records:
    """The nodes are numbered from 1. `p sp` has weighted arcs, and `p edge` plain edges."""
    problem = SIGNATURE.match(text.body)
    if not problem or problem[1] not in _RECORDS:
        raise text.error(None, "expected a line `p sp NODES ARCS` or `p edge NODES EDGES` first")
    form = _RECORDS[problem[1]]
    n = int(problem[2])
    m = int(problem[3])
    line = text.line_at(problem.end())
    weighted = problem[1] == "sp"
    table = Table(text, Layout(WHITESPACE, line + 1, len(form.split()), None, (1, 2)), ("c",))
    labels = counted_nodes(text, line, n, len(table))
    letters = table.column(0)
    ends = table.columns([1, 2])
    for code, letter in enumerate(letters.values):
        if letter != form[0]:
            raise text.error(table.lines[letters.first_row(code)], f"expected `{form}`")
    if len(table) != m:
        raise text.error(line, f"{m:,} edges are announced, but the file has {len(table):,}")
    numbers = np.array([int(v) if v.isdecimal() and len(v) < 19 else 0 for v in ends.values], "i8")
    for code in np.flatnonzero((numbers < 1) | (numbers > n))[:1]:
        cause = f"the node {ends.values[code]!r} is not a number from 1 to {n}"
        raise text.error(table.lines[ends.first_row(code)], cause)
    attributes = {"weight": lambda: table.column(3)} if weighted else {}
    return Records(text, labels, numbers[ends.codes] - 1, weighted, attributes, table.lines)
