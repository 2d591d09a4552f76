"""The one way in which the records of any format become a graph."""

import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import name_with_role, simplified
from gpurpc.common.messages import note
from gpurpc.common.spelling import is_blank
from gpurpc.errors import InputError, counted
from gpurpc.graph import Graph, inside, is_on_earth
from gpurpc.graph.links import Links
from gpurpc.graph.weights import portions
from gpurpc.readers.network import column_checks, line_checks, pieces, placing
from gpurpc.readers.network.arcs import arcs_of
from gpurpc.readers.network.direction import Arcs
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.streets import street_partners
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.tables.table import columns_text
from gpurpc.readers.tables.where import Condition, Where, conditions, meeting
from gpurpc.readers.text import option


class Network(NamedTuple):
    """A graph, with the other columns of its file."""

    graph: Graph
    records: Records
    arcs: Arcs | None
    options: ReadOptions
    measure: str  # where its lengths are from

    def names_by(self, attribute: str) -> list[Hashable]:
        return _per_arc(self.records.column(attribute), self.arcs, _link_name)

    def edges_where(self, where: Where, is_quiet: bool = False) -> NDArray[np.int64]:
        """Return the edges whose row meets all conditions."""
        return self.edges_of(lambda rows: _meeting_all(rows, where, self.options, is_quiet))

    def edges_of(self, mark: Callable[[Records], NDArray[np.bool_]]) -> NDArray[np.int64]:
        """Return the edges of the rows that a function marks. Of a link's pieces, any will do."""
        if self.records.pieces is None:
            marks = mark(self.records)
        else:
            rows, links = self.records.pieces
            marks = np.bincount(links, mark(rows)) > 0
        return np.flatnonzero(marks if self.arcs is None else marks[self.arcs.rows])


def _meeting_all(
    records: Records, where: Where, options: ReadOptions, is_quiet: bool
) -> NDArray[np.bool_]:
    marks = np.ones(len(records.edges), np.bool_)
    for condition in conditions(where, records.attributes):
        marks &= _meeting(records, condition, options, is_quiet)
    return marks


def _meeting(
    records: Records, condition: Condition, options: ReadOptions, is_quiet: bool = False
) -> NDArray[np.bool_]:
    name = records.attribute(condition.column)
    given = condition._replace(column=name), records.complain, options.dialect.decimal
    return meeting(records.text.name, records.column(name), *given, is_quiet)


def _keep_links(records: Records, options: ReadOptions) -> NDArray[np.int64] | None:
    """Drop the links of which a row fails `where`. Return the first piece of each row's link."""
    firsts = pieces.links_of_rows(records)
    for condition in conditions(options.where, records.attributes):
        if len(records.edges):
            marks = _meeting(records, condition, options)
            if firsts is not None:
                marks = ~np.isin(firsts, firsts[~marks])
                firsts = firsts[marks]
            records.keep(np.flatnonzero(marks))
    return firsts if len(records.edges) else None


def assemble(records: Records, options: ReadOptions) -> Network:
    placing.place(records, options)
    firsts = _keep_links(records, options)
    weight, geo = _measure(records, options)
    if firsts is not None:
        pieces.merge(records, firsts, weight, options.dialect.decimal)
        if records.is_placed_by_lines:  # some may have been put where two pieces meet
            placing.place_nodes(records)
    directed, arcs = arcs_of(records, weight, options)
    edges = records.edges
    if arcs is not None:
        edges = np.where(arcs.turned[:, None], edges[arcs.rows, ::-1], edges[arcs.rows])
    weights = records.numbers(weight, "weight", arcs, options.dialect.decimal) if weight else None
    if weights is not None and records.shares is not None:
        weights = portions(weights, *records.shares[slice(None) if arcs is None else arcs.rows].T)
    extras = _naming(records, Links(records.labels, edges, directed), weight, arcs, options)
    extras["partners"] = arcs and arcs.partners
    if directed and not arcs:
        extras["partners"], telling = street_partners(edges, records.attributes, records.cells)
        records.used.update(telling)
    extras |= {name: getattr(records, name) for name in ("positions", "aliases", "terminals")}
    ground = placing.ground_of(records, edges, arcs)
    is_planar = records.is_unjoined and not weight and not geo and options.weight is None
    try:
        weights = placing.kilometres(records, edges, ground) if geo else weights
        weights = placing.plane_lengths(records, ground) if is_planar else weights
        graph = Graph(records.labels, edges, weights, directed, ground=ground, **extras)
    except InputError as error:
        raise records.text.error(None, error) from None
    graph = graph.with_two_way_links() if options.both_ways else graph
    measure = "counting hops"
    if geo:
        measure = "km along the lines" if ground.lines else "great-circle km"
    elif is_planar:
        measure = "lengths along the lines"
    elif weight:
        measure = f"weight from {'column ' * weight.isdecimal()}{weight}"
    network = Network(graph, records, arcs, options, measure)
    _describe(network, weight, suggests_weights=weights is None and options.weight is None)
    return network


def _measure(records: Records, options: ReadOptions) -> tuple[str | None, bool]:
    """Return the attribute that has the lengths, and whether coordinates give them instead."""
    if options.asks_for_geo and "geo" not in map(simplified, records.attributes):
        return None, True
    back = options.reverse_weight and records.attribute(options.reverse_weight)
    weight = records.weight_name(options.weight, besides=[back, options.price])
    if back:
        if weight is None:
            raise records.text.error(None, f"name the way there too, with {option('weight')}")
        records.backs[weight] = back
    is_drawn = records.is_unjoined and records.on_earth(np.asarray(records.positions))
    return weight, is_drawn and weight is None and options.weight is None


def _per_arc(
    column: Column, arcs: Arcs | None, convert: Callable[[Any], Hashable]
) -> list[Hashable]:
    codes = column.codes if arcs is None else column.codes[arcs.rows]
    return Column(codes, list(map(convert, column.values))).tolist()


def _naming(
    records: Records, links: Links, weight: str | None, arcs: Arcs | None, options: ReadOptions
) -> dict[str, Any]:
    """Return the graph's keys and names."""
    others = [name for name in records.attributes if name != weight]
    key = next((name for name in others if simplified(name) == "key"), None)
    keys = _per_arc(records.column(key), arcs, _key) if key else None
    names = None
    if options.names is not None and len(records.edges):
        names = _per_arc(records.column(records.attribute(options.names)), arcs, _link_name)
    elif name := name_with_role(others, "link", "any name"):
        names = _per_arc(records.column(name), arcs, _link_name)
        if simplified(name) == "label" and 2 * len(set(names)) < len(names):
            names = None  # such labels say what kind of link it is
            records.used.discard(name)
    return {"keys": keys if keys and links.tells_apart(keys) else None, "names": names}


def _link_name(value: Any) -> str | None:
    if is_blank(value) or not isinstance(value, str | int | float | list):
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _key(value: Any) -> Hashable:
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"0|[1-9][0-9]{0,17}", value) else _link_name(value)
    return value if isinstance(value, int | float) else None


def _describe(network: Network, weight: str | None, suggests_weights: bool) -> None:
    """Say what was read, and warn of what may have been meant otherwise."""
    graph, records, arcs, options, measure = network
    partners = inside(graph).links.partners
    kind = "directed" if graph.directed else "undirected"
    if partners is not None:
        two_way = int(np.count_nonzero(partners >= 0)) // 2
        kind += f" ({counted(two_way, 'two-way link')}, of two arcs each)"
    if suggests_weights:
        others = records.numeric_attributes()
        others += ["geo"] * is_on_earth(graph)
        measure += f" (--weight can name {' or '.join(others)})" * bool(others)
    measure += f", {len(graph.terminals):,} terminals" * bool(len(graph.terminals))
    later = set(map(simplified, options.also_used))
    used = [
        name for name in records.attributes if name in records.used or simplified(name) in later
    ]
    ignored = [name for name in records.attributes if name not in used]
    shown = [*records.headings, *(name for name in used if records.headings or name != weight)]
    measure += columns_text(list(map(repr, shown)), list(map(repr, ignored)))
    note(records.text.name, f"{graph.n:,} nodes, {graph.m:,} edges, {kind}, {measure}")
    column_checks.warn_of_columns(records, ignored, weight, graph.directed, options)
    column_checks.warn_of_lengths(graph, records, ignored, weight, options)
    line_checks.warn_of_lines(graph, records, weight, options)
    column_checks.warn_of_missing_arcs(graph, records, arcs, options)
    column_checks.warn_of_shape(graph, records, arcs, options)
