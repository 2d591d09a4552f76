"""The formats that list nodes and edges with attributes."""

import collections
import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpurpc.graph import conversions
from gpurpc.graph.labels import Aliases
from gpurpc.readers.network.records import Records
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.text import Text


class Item(NamedTuple):
    """A node, with its `id` among its attributes, or an edge, with its `source` and `target`."""

    line: int | None
    attributes: Mapping[str, Any]


def from_items(text: Text, nodes: list[Item], edges: list[Item], directed: bool | None) -> Records:
    """Make the records of a format that lists nodes and edges with attributes."""
    ids: dict[Hashable, int] = {}
    for line, node in nodes:
        node_id = _id(text, line, node, "id", "a node")
        if node_id in ids:
            raise text.error(line, f"the node id {node_id!r} is used twice")
        ids[node_id] = len(ids)
    ends = []
    for line, edge in edges:
        for role in ("source", "target"):
            end = _id(text, line, edge, role, "an edge")
            if nodes and end not in ids:
                raise text.error(line, f"an edge has the {role} {end!r}, but no node has that id")
            ends.append(ids.setdefault(end, len(ids)))
    details = [node.attributes for node in nodes] or [{}] * len(ids)
    labels, aliases = _labels(list(ids), [_name(node) for node in details])
    names = dict.fromkeys(name for edge in edges for name in edge.attributes)

    def reader(name: str) -> Callable[[], Column]:
        return lambda: Column.of([edge.attributes.get(name) for edge in edges])

    return Records(
        text,
        labels,
        np.array(ends, np.int64).reshape(-1, 2),
        directed,
        {name: reader(name) for name in names if name not in ("source", "target")},
        [edge.line or 0 for edge in edges],
        positions=conversions.positions(details),
        aliases=aliases,
    )


def _id(text: Text, line: int | None, item: Mapping[str, Any], role: str, what: str) -> Hashable:
    def frozen(value: Any) -> Hashable:
        if value is None or isinstance(value, dict):
            raise text.error(line, f"{what} has no usable {role}: {str(dict(item))[:80]}")
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    given = item.get(role)
    return frozen(given.get("id") if isinstance(given, dict) else given)


def _name(node: Mapping[str, Any]) -> str | None:
    given = {name.lower(): value for name, value in node.items()}
    for value in (given.get("label"), given.get("name")):
        if isinstance(value, str | int | float) and str(value).strip():
            return str(value).strip()
    return None


def _labels(ids: list[Hashable], names: list[str | None]) -> tuple[list[Hashable], Aliases]:
    """Label nodes by name where the ids are mere numbers. The other spellings become aliases."""
    labels = ids
    if all(re.fullmatch(r"n?-?\d+", str(node_id)) for node_id in ids):
        unnamed = [str(node_id) for node_id, name in zip(ids, names, strict=True) if name is None]
        uses = collections.Counter([*names, *unnamed])
        named = [
            node_id if name is None else name if uses[name] == 1 else f"{name}#{node_id}"
            for node_id, name in zip(ids, names, strict=True)
        ]
        labels = named if len(set(named)) == len(ids) else ids
    aliases: dict[str, list[int]] = {}
    for spellings in (ids, names):  # a name hides an id
        found = collections.defaultdict(list)
        for node, spelling in enumerate(spellings):
            if spelling is not None and spelling != labels[node]:
                found[str(spelling)].append(node)
        aliases |= found
    return labels, aliases
