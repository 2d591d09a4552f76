"""SNDlib networks with their demands, in the native format or in XML."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from gpurpc.graph import Graph
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.records import Demand, Records
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import Text

SIGNATURE = DEMANDS = re.compile(
    r"\s*\?SNDlib|(?:\s++|#[^\n]*+)*+(META|NODES)\s*\(\s|(?:\s++|<\?.*?\?>|<!--.*?-->)*+<(\w+:)?network[\s>]",
    re.DOTALL,
)
_LINK_VALUES = (
    "pre_installed_capacity",
    "pre_installed_capacity_cost",
    "routing_cost",
    "setup_cost",
)
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*(\S+)\s+([^\s)]+)\s*\))?")
_WITH_ENDS = re.compile(r"([^\s()]+)\s*\(\s*(\S+)\s+([^\s)]+)\s*\)([^()]*)(?:\(.*\))?")

_Parts = tuple[list[Item], list[Item], list[Demand]]


def _native_rows(text: Text) -> Iterator[tuple[str, int, re.Match[str]]]:
    """Yield the section, the line and the match of each node, link and demand."""
    section = ""
    depth = 0
    for number, line in enumerate(text.body.split("\n"), 1):
        line = re.sub(r"(^|\s)#.*|^\s*\?.*", "", line).strip()
        if line and not depth:
            if not (start := re.fullmatch(r"(\w+)\s*\(\s*\)?", line)):
                raise text.error(number, "expected a section, such as `NODES (`")
            section = start[1].upper()
        elif line not in ("", ")") and section in ("NODES", "LINKS", "DEMANDS"):
            if not (row := (_NODE if section == "NODES" else _WITH_ENDS).fullmatch(line)):
                form = (
                    "NAME ( LONGITUDE LATITUDE )"
                    if section == "NODES"
                    else "NAME ( SOURCE TARGET ) ..."
                )
                raise text.error(number, f"expected `{form}`")
            yield section, number, row
        depth += line.count("(") - line.count(")")
    if depth:
        raise text.error(None, f"the file ends inside {section}, so it may be truncated")


def _native(text: Text) -> _Parts:
    nodes = []
    links = []
    demands = []
    for section, line, row in _native_rows(text):
        if section == "NODES":
            nodes.append(Item(line, {"id": row[1], "x": row[2], "y": row[3]}))
        elif section == "LINKS":
            values = dict(zip(_LINK_VALUES, row[4].split(), strict=False))
            links.append(Item(line, {"id": row[1], "source": row[2], "target": row[3]} | values))
        else:  # the routing unit comes before the volume
            demands.append(Demand(line, row[2], row[3], "".join(row[4].split()[1:2])))
    return nodes, links, demands


def _xml(text: Text) -> _Parts:
    """Return the nodes, the links and the demands. The tags may be in any namespace."""
    if "<!ENTITY" in text.body:
        raise text.error(None, "XML entities are not allowed")
    try:
        root = ElementTree.fromstring(
            re.sub(r"^\s*<\?xml.*?\?>", lambda found: "\n" * found[0].count("\n"), text.body)
        )
    except ElementTree.ParseError as error:
        raise text.error(error.position[0], f"the XML is not well-formed: {error.msg}") from None

    def value(element: Any, path: str) -> str | None:
        found = element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")))
        return found and found.strip()

    nodes = [
        Item(
            None,
            {"id": node.get("id")} | {axis: value(node, f"coordinates/{axis}") for axis in "xy"},
        )
        for node in root.iterfind(".//{*}nodes/{*}node")
    ]
    paths = "preInstalledModule/capacity", "preInstalledModule/cost", "routingCost", "setupCost"
    tags = {"source": "source", "target": "target"} | dict(zip(_LINK_VALUES, paths, strict=True))
    links = [
        Item(
            None,
            {"id": link.get("id")}
            | {name: found for name, path in tags.items() if (found := value(link, path))},
        )
        for link in root.iterfind(".//{*}links/{*}link")
    ]
    demands = [
        Demand(None, *(value(demand, tag) or "" for tag in ("source", "target", "demandValue")))
        for demand in root.iterfind(".//{*}demands/{*}demand")
    ]
    return nodes, links, demands


def _parts(text: Text) -> _Parts:
    return _xml(text) if text.body.lstrip().startswith("<") else _native(text)


def read(text: Text, options: ReadOptions) -> Records:
    nodes, links, demands = _parts(text)
    if demands and not links:
        raise text.error(None, "this file has demands but no links: it is for --demands")
    records = from_items(text, nodes, links, False)
    records.may_be_degrees = not re.search(r"coordinatesType\s*=\s*.pixel", text.body)
    return records


def read_demands(text: Text, graph: Graph) -> list[Demand]:
    return _parts(text)[2]
