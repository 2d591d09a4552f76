"""What every reader finds in a file, and the one way in which that becomes a graph."""

import collections
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, TooLargeError, log
from gpurpc.graph import Graph, conversions, inside
from gpurpc.graph.headings import LINK_NAMES, WEIGHT_NAMES, first_named, simplified
from gpurpc.graph.labels import Aliases
from gpurpc.graph.links import Links
from gpurpc.readers import direction
from gpurpc.readers.direction import BACKWARD, BOTH, FORWARD, Arcs, Ways
from gpurpc.readers.geo import great_circles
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
    on_earth: bool = True  # whether the positions may be degrees
    aliases: Aliases = field(default_factory=dict)
    terminals: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    ways: Ways | None = None  # if rows give their own direction

    def network(self, weight: Weight, directed: bool | None, decimal: str | None) -> "Network":
        geo = str(weight).lower() == "geo" and "geo" not in map(simplified, self.attributes)
        name = None if geo else self._weight_name(weight)
        one_way, arcs = self._arcs(name, directed, decimal)
        edges = (
            self.edges
            if arcs is None
            else np.where(arcs.turned[:, None], self.edges[arcs.rows, ::-1], self.edges[arcs.rows])
        )
        weights = None if name is None else self.numbers(name, "weight", arcs, decimal)
        extras = {"positions": self.positions, "aliases": self.aliases, "terminals": self.terminals}
        extras |= self._naming(Links(self.labels, edges, one_way), name, arcs)
        try:
            if geo and not self.on_earth:
                raise InputError("the weight 'geo' needs degrees, but the coordinates are pixels")
            weights = great_circles(self.labels, edges, self.positions) if geo else weights
            graph = Graph(self.labels, edges, weights, one_way, **extras)  # type: ignore[arg-type]
        except InputError as error:
            raise self.text.error(None, error) from None
        measure = f"weight from {'column ' * name.isdecimal()}{name}" if name else "counting hops"
        if geo:
            measure = "great-circle km"
        elif not name and weight is None:
            others = self._numeric_attributes() + ["geo"] * (
                self.positions is not None and self.on_earth
            )
            measure += f" (--weight can name {' or '.join(others)})" * bool(others)
        self._describe(graph, measure, directed)
        return Network(graph, self, arcs, decimal, measure.partition(" (--")[0])

    def numbers(self, name: str, noun: str, arcs: Arcs | None, decimal: str | None) -> NDArray[Any]:
        """Return an attribute's number for each arc, or for each row if `arcs` is None."""
        back = direction.reverse_name(self.attributes, name) if arcs else None
        plain = None if back else self.plain_numbers(name)
        if plain is not None:
            return plain if arcs is None else plain[arcs.rows]
        column = self.attributes[name]()
        if arcs is None:
            return amounts(column, noun, self._complain, decimal, self.semicolons)
        ahead, behind = column.tolist(), (self.attributes[back]() if back else column).tolist()
        rows = zip(arcs.rows.tolist(), arcs.turned.tolist(), strict=True)
        column = Column.of([behind[row] if turned else ahead[row] for row, turned in rows])
        return amounts(
            column,
            noun,
            lambda arc, cause: self._complain(arcs.rows[arc], cause),
            decimal,
            self.semicolons,
        )

    def read_ways(self) -> None:
        """Take each row's direction from its own column, or the signs of pgRouting's costs."""
        cost = next((name for name in self.attributes if simplified(name) == "cost"), "")
        if back := cost and direction.reverse_name(self.attributes, cost):
            closed = [direction.closed_rows(self.attributes[name]()) for name in (cost, back)]
            self.ways = Ways(FORWARD * ~closed[0] + BACKWARD * ~closed[1])
        else:
            self.ways = direction.stated_ways(self.attributes, self.text.name, self._complain)

    def _arcs(
        self, weight: str | None, directed: bool | None, decimal: str | None
    ) -> tuple[bool, Arcs | None]:
        """Return whether the graph is directed, and its arcs unless they are just the rows."""
        back = weight and direction.reverse_name(self.attributes, weight)
        if (
            directed is False
            or not len(self.edges)
            or not (self.ways or (back and self.directed is None))
        ):
            return bool(self.directed if directed is None else directed), None
        ways, may_repeat = self.ways or Ways(np.full(len(self.edges), BOTH))
        if weight and back and not self.ways:
            closed = [direction.closed_rows(self.attributes[name]()) for name in (weight, back)]
            ways = FORWARD * ~closed[0] + BACKWARD * ~closed[1]
        listed = np.full(len(ways), -1)
        if may_repeat:
            listed = direction.listed_reverses(
                self.edges,
                ways,
                lambda: self.numbers(weight, "weight", None, decimal) if weight else None,
            )
        same_back = (
            not (weight and back)
            or self.attributes[weight]().tolist() == self.attributes[back]().tolist()
        )
        if (ways == BOTH).all() and (listed < 0).all() and same_back:
            self.directed = False
            return bool(directed), None
        return True, None if (ways == FORWARD).all() else Arcs.of(self.edges, ways, listed)

    def _naming(self, links: Links, weight: str | None, arcs: Arcs | None) -> dict[str, Any]:
        """Return the graph's keys, names and partners."""

        def per_arc(name: str, convert: Callable[[Any], Hashable]) -> list[Hashable]:
            column = self.attributes[name]()
            column = Column(
                column.codes if arcs is None else column.codes[arcs.rows],
                list(map(convert, column.values)),
            )
            return column.tolist()

        others = [name for name in self.attributes if name != weight]
        key, name = (first_named(others, names) for names in (("key",), LINK_NAMES))
        keys = None if key < 0 else per_arc(others[key], _key)
        names = None if name < 0 else per_arc(others[name], _link_name)
        if names and simplified(others[name]) == "label" and 2 * len(set(names)) < len(names):
            names = None  # such labels say what kind of link it is
        keys = keys if keys and links.tells_apart(keys) else None
        return {"keys": keys, "names": names, "partners": arcs and arcs.partners}

    def _describe(self, graph: Graph, measure: str, directed: bool | None) -> None:
        one_way, partners = graph.directed, inside(graph).links.partners
        kind = "directed" if one_way else "undirected"
        if partners is not None:
            kind += f" ({np.count_nonzero(partners >= 0) // 2:,} two-way links are two arcs each)"
        measure += f", {len(graph.terminals):,} terminals" * bool(len(graph.terminals))
        log.info(f"{self.text.name}: {graph.n:,} nodes, {graph.m:,} edges, {kind}, {measure}")
        stated = self.directed is False or (directed is False and self.directed is None)
        if not one_way and not stated and all_reversed(graph.edges, graph.n):
            log.warning(
                f"{self.text.name}: every edge also appears reversed, so each link is read as two "
                f"parallel ones; if they are arcs, give {option('directed')}"
            )

    def _numeric_attributes(self) -> list[str]:
        names = [
            name for name in self.attributes if name.lower() not in ("key", *LINK_NAMES, "link_id")
        ][:8]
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

    def attribute(self, wanted: str) -> str:
        """Return the attribute that a user's spelling stands for."""
        return self._weight_name(wanted) or wanted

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


class Network(NamedTuple):
    """A graph, with the other columns of its file."""

    graph: Graph
    records: Records
    arcs: Arcs | None
    decimal: str | None
    measure: str  # where its lengths are from

    def column(self, name: str) -> NDArray[np.float64]:
        """Return a number for each edge."""
        if not self.graph.m:
            return np.zeros(0)
        return self.records.numbers(
            self.records.attribute(name), name, self.arcs, self.decimal
        ).astype(np.float64)


class Demand(NamedTuple):
    line: int | None
    source: str
    target: str
    volume: Any


def _link_name(value: Any) -> str | None:
    return (str(value).strip() or None) if isinstance(value, str | int | float) else None


def _key(value: Any) -> Hashable:
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"0|[1-9][0-9]{0,17}", value) else value or None
    return value if isinstance(value, int | float) else None


def all_reversed(edges: NDArray[Any], n: int) -> bool:
    tails, heads = edges.astype(np.int64, copy=False).T
    if tails.sum() != heads.sum() or (tails == heads).all():
        return False
    return np.array_equal(np.sort(tails * n + heads), np.sort(heads * n + tails))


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
        positions=conversions.positions(details),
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
