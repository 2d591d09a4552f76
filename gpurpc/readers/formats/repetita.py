"""REPETITA: sections NODES and EDGES in one file, and DEMANDS in another, each with a header."""

import re
from collections.abc import Iterator

from gpurpc.graph import Graph, inside
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.records import Demand, Records
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import Text

_COMMENTS = r"(?:\s++|#[^\n]*+)*+"
SIGNATURE = re.compile(rf"{_COMMENTS}(NODES|DEMANDS)[ \t]*+\d*+\s++label\s")
DEMANDS = re.compile(rf"{_COMMENTS}DEMANDS[ \t]*+\d*+\s++label\s")
_SECTION = re.compile(r"(NODES|EDGES|DEMANDS)(?:\s+(\d{1,30}))?")


def _sections(text: Text, *needed: tuple[str, ...]) -> list[list[Item]]:
    """Return the rows of some sections, each given as its name and the columns it must have."""
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(map(str.strip, text.body.split("\n")), 1):
        if start := _SECTION.fullmatch(line):
            rows = sections[start[1]] = []
        if line and line[0] != "#":
            rows.append((number, line.split()))
    found = []
    for name, *columns in needed:
        if len(sections.get(name, ())) < 2 or not set(columns) <= set(sections[name][1][1]):
            raise text.error(
                None, f"expected a line {name}, and then the header `{' '.join(columns)} ...`"
            )
        (line_number, (_, *count)), (_, header), *rows = sections[name]
        if count and int(count[0]) != len(rows):
            raise text.error(
                line_number, f"{count[0]} rows are announced, but there are {len(rows):,}"
            )
        for number, cells in rows:
            if len(cells) != len(header):
                raise text.error(number, f"expected `{' '.join(header)}`")
        found.append(
            [Item(number, dict(zip(header, cells, strict=True))) for number, cells in rows]
        )
    return found


def read(text: Text, options: ReadOptions) -> Records:
    if DEMANDS.match(text.body):
        raise text.error(None, "this is a list of demands, for --demands: give the .graph file")
    nodes, edges = _sections(text, ("NODES", "label"), ("EDGES", "label", "src", "dest"))
    numbered = [Item(line, {**node, "id": str(place)}) for place, (line, node) in enumerate(nodes)]
    roles = {"src": "source", "dest": "target", "label": "name"}
    arcs = [
        Item(line, {roles.get(key, key): value for key, value in edge.items()})
        for line, edge in edges
    ]
    records = from_items(text, numbered, arcs, True)
    # Demands name nodes by their place, even where another node has that number as its label.
    records.aliases = {**records.aliases, **{str(place): [place] for place in range(len(nodes))}}
    return records


def read_demands(text: Text, graph: Graph) -> Iterator[Demand]:
    places = inside(graph).labels.aliases or {}

    def name(end: str) -> str:
        return str(graph.nodes[places[end][0]]) if len(places.get(end, ())) == 1 else end

    for line, row in _sections(text, ("DEMANDS", "src", "dest", "bw"))[0]:
        yield Demand(line, name(row["src"]), name(row["dest"]), row["bw"])
