"""GraphML, streamed through expat, which unlike networkx's reader keeps edge order and lines."""

import re
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np

from gpurpc.common.headings import with_role
from gpurpc.common.messages import warn
from gpurpc.geometry.earth import are_degrees
from gpurpc.readers.geo.shapes import Shapes, has_shapely
from gpurpc.readers.network.direction import Ways, way_of_arrows
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.placing import draw
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.streets import BOTH, FORWARD
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import MAX_DEPTH, Text

SIGNATURE = re.compile(r"\s*<(\?xml|graphml|!|(network|net)[ >])")
# A code, or parameters of which none can name a file.
_PLAIN_CRS = re.compile(
    r"(?i)(\+init=)?epsg:\d+|(\+(?!init|\w*grids|file|model)\w+(=[\w.,-]+)? ?)+"
)


def read(text: Text, options: ReadOptions) -> Records:
    """Read the file's one graph. The ids of its edges name them, unless the data does."""
    reader = _XmlParser(text)
    if not reader.graphs:
        raise text.error(None, "this XML has no <graph>, so it is not GraphML")
    nodes, edges = ([reader.named(tag, *item) for item in reader.items[tag]] for tag in _ITEMS)
    ids = [attributes.get("id") for _, attributes, _ in reader.items["edge"]]
    # Ids that repeat are no names: networkx and OSMnx write there what tells parallel edges apart.
    given = list(filter(None, ids))
    role = "id" if len(set(given)) == len(given) else "key"
    if role == "id" and with_role(
        [name for edge in edges[:1] for name in edge.attributes], "link", "any name"
    ):
        role = (
            "key" if all(edge_id.isdecimal() for edge_id in given) else "xml id"
        )  # the data's name is better
    edges = [
        Item(line, {role: edge_id, **edge} if edge_id else edge)
        for (line, edge), edge_id in zip(edges, ids, strict=True)
    ]
    records = from_items(text, nodes, edges, reader.default)
    records.ways = Ways(np.array(reader.ways, np.int64))
    add_geometry(records, nodes, reader.stated_crs())
    if reader.default and set(reader.ways) == {BOTH} and reader.has_arrows:
        warn(
            "no-arrows",
            text.name,
            "no edge is drawn with a single arrow, so the graph is read as undirected",
        )
    return records


def add_geometry(records: Records, nodes: list[Item], crs: str | None) -> None:
    """Take OSMnx's lines and coordinate system, if the packages for them are installed."""
    if not has_shapely():
        return
    is_projected = records.positions is not None and not are_degrees(records.positions)
    # Beside a projected x and y, a node may have its lon and lat, which are read first.
    has_degrees = any("lon" in node.attributes for node in nodes[:1]) and not is_projected
    records.crs = None if has_degrees else crs
    if "geometry" in records.attributes:
        draw(records, Shapes.from_text(records.column("geometry").tolist(), records.text.name))


_ITEMS = ("node", "edge")
_OTHER_FORMATS = {
    "network": "a MATSim network: write its links as a CSV with the columns id, from, to and "
    "length, as matsim-tools can, and give --directed",
    "net": "a SUMO network: turn its edges into a CSV with netconvert --plain-output-prefix and "
    "xml2csv.py, or into GeoJSON with net2geojson.py, and give --directed",
}


class _XmlParser:
    """Collects nodes and edges, also those of nested graphs, with their data by key id."""

    def __init__(self, text: Text) -> None:
        self.items: dict[str, list[tuple[int, dict[str, str], dict[str, str]]]] = {
            tag: [] for tag in _ITEMS
        }
        self.ways: list[int] = []
        self.has_arrows = False
        self.graphs = 0
        self.default = False
        self._own_data: dict[str, str] = {}  # of the graph, by key id
        self._text = text
        self._keys: dict[str, dict[str, str]] = {}
        self._open: list[tuple[str, dict[str, str], Any]] = []  # tag, XML attributes, contents
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = lambda *_: self._refuse("XML entities are not allowed")
        parser.AttlistDeclHandler = lambda *_: self._refuse("attribute defaults are not allowed")
        body = text.body.lstrip()
        self._skipped = text.line_at(len(text.body) - len(body)) - 1
        try:
            parser.Parse(body.encode(), True)
        except expat.ExpatError as error:
            cause = f"the XML is not well-formed: {expat.ErrorString(error.code)}"
            raise text.error(error.lineno + self._skipped, cause) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def _refuse(self, cause: str) -> NoReturn:
        raise self._text.error(self._line, cause)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        """Take an opening tag from the parser. Its contents are gathered until it closes."""
        tag = name.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else None
        if len(self._open) >= MAX_DEPTH:
            raise self._text.too_deep(self._line)
        if parent is None and tag != "graphml":
            if tag in _OTHER_FORMATS:
                self._refuse(f"this is {_OTHER_FORMATS[tag]}")
            self._refuse(f"this XML starts with <{name}>, so it is not GraphML")
        contents: Any = [] if tag in ("data", "default", "NodeLabel") else {}
        if tag == "key":
            self._keys[attributes.get("id", "")] = attributes
        elif tag == "graph" and parent == "graphml":
            self.graphs += 1
            self.default = attributes.get("edgedefault") == "directed"
            if self.graphs > 1:
                self._refuse("a second graph starts here: keep one graph in a file")
        elif tag == "hyperedge":
            self._refuse("hyperedges are not supported")
        elif tag in _ITEMS and parent == "graph":
            self.items[tag].append((self._line, attributes, contents))
            if tag == "edge":
                given = attributes.get("directed")
                one_way = self._is_directed() if given is None else given in ("true", "1")
                self.ways.append(FORWARD if one_way else BOTH)
        elif tag == "Arrows" and any(entry[0] == "edge" for entry in self._open):
            # yEd calls every graph directed. What its user meant is in the arrowheads.
            heads = (attributes.get(end, "none") != "none" for end in ("source", "target"))
            self.ways[-1] = way_of_arrows(*heads)
            self.has_arrows = True
        self._open.append((tag, attributes, contents))

    def _is_directed(self) -> bool:
        """Return the default of the innermost open graph that has one."""
        stated = (
            attributes.get("edgedefault")
            for tag, attributes, _ in reversed(self._open)
            if tag == "graph"
        )
        return next(filter(None, stated), None) == "directed"

    def _characters(self, data: str) -> None:
        if isinstance(self._open[-1][2], list):
            self._open[-1][2].append(data)

    def _end(self, _: str) -> None:
        tag, attributes, contents = self._open.pop()
        value = "".join(contents).strip() if isinstance(contents, list) else ""
        if value and tag == "default":
            self._open[-1][1]["default"] = value
        elif value and tag == "data" and self._open[-1][0] == "graph":
            self._own_data[attributes.get("key", "")] = value
        elif value:  # yEd draws a node's name in a NodeLabel
            owner = next((entry for entry in reversed(self._open) if entry[0] in _ITEMS), None)
            if owner and (tag == "NodeLabel" or owner is self._open[-1]):
                owner[2].setdefault("label" if tag == "NodeLabel" else attributes.get("key"), value)

    def stated_crs(self) -> str | None:
        names = {self._keys.get(key_id, {}).get("attr.name"): key_id for key_id in self._own_data}
        crs = self._own_data[names["crs"]] if "crs" in names else ""
        return crs.removeprefix("+init=") if _PLAIN_CRS.fullmatch(crs) else None

    def named(self, tag: str, line: int, attributes: dict[str, str], data: dict[str, str]) -> Item:
        """Return an item with its data by name, and the defaults of its keys."""
        values = {
            key.get("attr.name", key_id): key["default"]
            for key_id, key in self._keys.items()
            if "default" in key and key.get("for", "all") in (tag, "all")
        }
        for key_id, value in data.items():
            values[self._keys.get(key_id, {}).get("attr.name", str(key_id))] = value
        roles = ("id",) if tag == "node" else ("source", "target")
        return Item(line, values | {role: attributes.get(role) for role in roles})
