"""What every reader finds in a file, and the one way in which that becomes a graph."""

import collections
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc import interop
from gpurpc.errors import InputError, TooLargeError, log
from gpurpc.graph import Graph
from gpurpc.headings import WEIGHT_NAMES, simplified
from gpurpc.labels import Aliases
from gpurpc.links import Links
from gpurpc.readers.numbers import Column, amounts, is_number
from gpurpc.readers.text import Text, option

MAX_NODES, MAX_UNUSED_NODES = 100_000_000, 10_000_000

Weight = str | int | bool | None


@dataclass
class Records:
    """The nodes and edges of a file. `directed` is None where the file does not say."""

    text: Text
    labels: list[Hashable]
    edges: NDArray[Any]
    directed: bool | None
    attributes: dict[str, Callable[[], Column]]
    lines: Sequence[int] | NDArray[Any] | None = None
    # The attributes that may be the weight, where their names cannot tell.
    weight_choices: Callable[[], list[str]] | None = None
    # A quicker way to the numbers of an attribute, where there is one.
    plain_numbers: Callable[[str], NDArray[np.float64] | None] = lambda name: None
    semicolons: bool = False
    positions: NDArray[np.float64] | None = None
    aliases: Aliases = field(default_factory=dict)

    def graph(self, weight: Weight, directed: bool | None, decimal: str | None) -> Graph:
        name = self._weight_name(weight)
        weights = None if name is None else self.plain_numbers(name)
        if name is not None and weights is None:
            column = self.attributes[name]()
            weights = amounts(column, "weight", self._complain, decimal, self.semicolons)
        one_way = bool(self.directed if directed is None else directed)
        extras: dict[str, Any] = {"positions": self.positions, "aliases": self.aliases}
        extras["keys"] = self._keys(Links(self.labels, self.edges, one_way))
        try:
            graph = Graph(self.labels, self.edges, weights, one_way, **extras)
        except InputError as error:
            raise self.text.error(None, error) from None
        measure = f"weight from {'column ' * name.isdecimal()}{name}" if name else "counting hops"
        if not name and weight is None and (others := self._numeric_attributes()):
            measure += f" (--weight can name {' or '.join(others)})"
        kind = "directed" if one_way else "undirected"
        log.info(f"{self.text.name}: {graph.n:,} nodes, {graph.m:,} edges, {kind}, {measure}")
        stated = self.directed is False or (directed is False and self.directed is None)
        if not one_way and not stated and _all_reversed(graph):
            log.warning(
                f"{self.text.name}: every edge also appears reversed, so each link is read as two "
                f"parallel ones; if they are arcs, give {option('directed')}"
            )
        return graph

    def _numeric_attributes(self) -> list[str]:
        names = [name for name in self.attributes if name.lower() not in ("key", "id")][:8]
        return [
            name
            for name in names
            if self.plain_numbers(name) is not None
            or any(is_number(str(value)) for value in self.attributes[name]().values[:1])
        ]

    def _complain(self, edge: int, cause: str) -> InputError:
        u, v = (self.labels[end] for end in self.edges[edge])
        line = None if self.lines is None else int(self.lines[edge])
        return self.text.error(line, f"the edge ({u!r}, {v!r}) {cause}")

    def _weight_name(self, weight: Weight) -> str | None:
        if weight is False:
            return None
        names = list(self.attributes)
        if weight is not None:
            wanted = str(weight)
            found = [name for name in names if name == wanted]
            found = found or [name for name in names if simplified(name) == simplified(wanted)]
            if not found and len(self.edges):
                raise self.text.error(
                    None,
                    f"the edges have no attribute {wanted!r}; there are: "
                    f"{', '.join(map(repr, names)) or 'none'}",
                )
        elif self.weight_choices:
            found = self.weight_choices()
        else:
            found = [name for name in names if simplified(name) == "weight"]
            found = found or [name for name in names if simplified(name) in WEIGHT_NAMES]
        if len(found) > 1:
            raise self.text.error(
                None if self.lines is None or not len(self.lines) else int(self.lines[0]),
                f"the weight could be {' or '.join(map(repr, found))}: choose with "
                f"{option('weight')}",
            )
        return found[0] if found else None

    def _keys(self, links: Links) -> list[Hashable] | None:
        """Return the attribute `key`, if it tells all parallel edges apart."""
        for name in self.attributes:
            if name.lower() == "key":
                keys = [_key(value) for value in self.attributes[name]().tolist()]
                return keys if links.tells_apart(keys) else None
        return None


def _key(value: Any) -> Hashable:
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"0|[1-9][0-9]{0,17}", value) else value or None
    return value if isinstance(value, int | float) else None


def _all_reversed(graph: Graph) -> bool:
    tails, heads = graph.edges.T
    if tails.sum() != heads.sum() or (tails == heads).all():
        return False
    return np.array_equal(np.sort(tails * graph.n + heads), np.sort(heads * graph.n + tails))


def counted_nodes(text: Text, line: int, n: int, m: int) -> list[Hashable]:
    """Return the labels 1..n that a header announces, if that many are credible for m edges."""
    if n > min(MAX_NODES, 2 * m + MAX_UNUSED_NODES):
        raise TooLargeError(
            f"{text.place(line)}: {n:,} nodes are past the limit of {MAX_NODES:,}, of which "
            f"{MAX_UNUSED_NODES:,} may have no edge"
        )
    return list(range(1, n + 1))


class Item(NamedTuple):
    """A node, with its `id` among its attributes, or an edge, with its `source` and `target`."""

    line: int | None
    attributes: Mapping[str, Any]


def from_items(text: Text, nodes: list[Item], edges: list[Item], directed: bool | None) -> Records:
    """Make the records of a format that lists nodes and edges with attributes."""
    ids: dict[Hashable, int] = {}
    for line, node in nodes:
        own = _id(text, line, node, "id", "a node")
        if own in ids:
            raise text.error(line, f"the node id {own!r} is used twice")
        ids[own] = len(ids)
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
        positions=interop.positions(details),
        aliases=aliases,
    )


def _id(text: Text, line: int | None, item: Mapping[str, Any], role: str, what: str) -> Hashable:
    def frozen(value: Any) -> Hashable:
        if value is None or isinstance(value, dict):
            raise text.error(line, f"{what} has no usable {role}: {str(dict(item))[:80]}")
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return frozen(item.get(role))


def _name(node: Mapping[str, Any]) -> str | None:
    given = {name.lower(): value for name, value in node.items()}
    for value in (given.get("label"), given.get("name")):
        if isinstance(value, str | int | float) and str(value).strip():
            return str(value).strip()
    return None


def _labels(ids: list[Hashable], names: list[str | None]) -> tuple[list[Hashable], Aliases]:
    """Label nodes by name where the ids are mere numbers. The other spellings become aliases."""
    labels = ids
    if all(re.fullmatch(r"n?-?\d+", str(own)) for own in ids):
        unnamed = [str(own) for own, name in zip(ids, names, strict=True) if name is None]
        uses = collections.Counter([*names, *unnamed])
        named = [
            own if name is None else name if uses[name] == 1 else f"{name}#{own}"
            for own, name in zip(ids, names, strict=True)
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
