"""Node-link JSON, as networkx and d3 write it, and the networks of the topohub package."""

import difflib
import json
import re
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

from gpurpc.common.messages import warn
from gpurpc.common.packages import require_package
from gpurpc.errors import InputError
from gpurpc.graph import Graph
from gpurpc.readers.decoding import read_text
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.records import Demand, Records
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import MAX_DEPTH, Text

SIGNATURE = DEMANDS = re.compile(r'\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])')


def _parse(text: Text) -> Any:
    try:
        data = json.loads(text.body)
    except json.JSONDecodeError as error:
        raise text.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise text.error(None, error) from None
    except RecursionError:
        raise text.too_deep(None) from None
    _check_depth(text, data)
    return data


def read(text: Text, options: ReadOptions) -> Records:
    return _records(text, _parse(text))


def _records(text: Text, data: Any) -> Records:
    """Take the JSON of networkx or d3, whose edges name their ends by id, name or position."""
    lists = [name for name in ("links", "edges") if isinstance(data, dict) and name in data]
    if len(lists) != 1:
        raise text.error(None, 'expected an object with "nodes", and either "links" or "edges"')
    nodes = data.get("nodes", [])
    edges = data[lists[0]]
    if isinstance(nodes, list):
        nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    for name, items in (("nodes", nodes), (lists[0], edges)):
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise text.error(None, f'"{name}" is not a list of objects')
    if not any("id" in node for node in nodes):  # d3 refers to nodes by position, or by name
        by_name = any(isinstance(edge.get("source"), str) for edge in edges)
        ids = [node.get("name") if by_name else index for index, node in enumerate(nodes)]
        nodes = [node | {"id": node_id} for node, node_id in zip(nodes, ids, strict=True)]
    elif _refers_by_place(data, nodes, edges):
        warn(
            "ends-by-position",
            text.name,
            "edges name nodes by their place in the list, as in networkx 1.x",
        )
        edges = [
            edge | {end: nodes[edge[end]].get("id") for end in ("source", "target")}
            for edge in edges
        ]
    directed = data.get("directed")
    if directed not in (None, True, False):
        raise text.error(None, f'"directed" is {directed!r}, not true or false')
    items = ([Item(None, item) for item in part] for part in (nodes, edges))
    return from_items(text, next(items), next(items), None if directed is None else bool(directed))


def _refers_by_place(data: dict[str, Any], nodes: list[Any], edges: list[Any]) -> bool:
    """Tell the JSON of networkx 1.x, by ends that cannot be ids or by its list under "graph"."""
    ends = [edge.get(end) for edge in edges for end in ("source", "target")]
    ids = [node.get("id") for node in nodes]
    if not all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        return False
    unknown = set(ends) - {node_id for node_id in ids if type(node_id) is int}
    differs = any(ids[end] != end for end in set(ends))
    return differs and "links" in data and (isinstance(data.get("graph"), list) or bool(unknown))


def read_demands(text: Text, graph: Graph) -> Iterator[Demand]:
    """Read `graph.demands[source id][target id]`, as TopoHub has them."""
    data = _parse(text)
    labels = _records(text, data).labels
    table = data["graph"].get("demands") if isinstance(data.get("graph"), dict) else None
    if (
        not table
        or not isinstance(table, dict)
        or not all(isinstance(row, dict) for row in table.values())
    ):
        raise text.error(None, "this network comes with no demands; those under topohub:sndlib/ do")
    ids = (node.get("id") if isinstance(node, dict) else node for node in data.get("nodes", ()))
    names = {str(node_id): str(label) for node_id, label in zip(ids, labels, strict=False)}
    for source, row in table.items():
        for target, volume in row.items():
            yield Demand(None, names.get(source, str(source)), names.get(target, target), volume)


def _check_depth(text: Text, data: Any) -> None:
    level = [data]
    for _ in range(MAX_DEPTH):
        inner = (part.values() if isinstance(part, dict) else part for part in level)
        level = [
            value
            for values in (inner if isinstance(data, dict | list) else ())
            for value in values
            if isinstance(value, dict | list)
        ]
    if level:
        raise text.too_deep(None)


def topohub_text(name: str) -> Text:
    """Return the file of a network that the topohub package ships."""
    topohub = require_package("topohub", f"topohub:{name}")
    folder = Path(str(resources.files(topohub))) / "data"
    path = folder / f"{name}.json"
    if ".." in name or Path(name).is_absolute() or not path.is_file():
        known = [file.relative_to(folder).as_posix()[:-5] for file in folder.rglob("*.json")]
        nearest = [key for key in known if key.casefold().endswith(f"/{name.casefold()}")]
        nearest = nearest or difflib.get_close_matches(name, known, n=1) or ["sndlib/germany50"]
        raise InputError(f"topohub has no network {name!r}; try 'topohub:{nearest[0]}'")
    return Text(f"topohub:{name}", read_text(path).body)
