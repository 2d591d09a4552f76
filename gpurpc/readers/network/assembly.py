"""The one way in which the records of any format become a graph."""

import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Where
from gpurpc.common.headings import is_weight, name_with_role, simplified
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank
from gpurpc.errors import InputError, counted
from gpurpc.graph import Graph, changed, inside, is_on_earth
from gpurpc.graph.links import Links
from gpurpc.graph.weights import portions
from gpurpc.readers.network import column_checks, line_checks, pieces, placing, speeds
from gpurpc.readers.network.arcs import arcs_of
from gpurpc.readers.network.direction import Arcs
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.streets import street_partners
from gpurpc.readers.network.units import Measure, unit_in_heading
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.tables.table import columns_text
from gpurpc.readers.tables.where import Condition, conditions, meeting
from gpurpc.readers.text import option


class Network(NamedTuple):
    """A graph, with the other columns of its file."""

    graph: Graph
    records: Records
    arcs: Arcs | None
    options: ReadOptions
    measure: Measure
    speeds: NDArray[np.float64] | None = None  # of each edge in km/h, if its weight is in minutes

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

    def largest_of(self, read: Callable[[Records], NDArray[np.float64]]) -> NDArray[np.float64]:
        """Return for each edge what a function reads in its row, or the most in its pieces."""
        if self.records.pieces is None:
            values = read(self.records)
        else:
            rows, links = self.records.pieces
            values = np.full(len(self.records.edges), -np.inf)
            np.maximum.at(values, links, read(rows))
        return values if self.arcs is None else values[self.arcs.rows]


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
    return meeting(
        records.text.name,
        records.column(name),
        condition._replace(column=name),
        records.complain,
        options.decimal,
        is_quiet,
    )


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
    """Place the rows, filter them, merge their pieces, make arcs of them, and weigh those."""
    placing.place(records, options)
    firsts = _keep_links(records, options)
    weight, is_measured_on_earth = _choose_weight(records, options)
    if firsts is not None:
        pieces.merge(records, firsts, weight, options.decimal)
        if records.is_placed_by_lines:  # some may have been put where two pieces meet
            placing.place_nodes(records)
    directed, arcs = arcs_of(records, weight, options)
    graph, measure = _graph(records, directed, arcs, weight, is_measured_on_earth, options)
    if options.both_ways:
        graph = graph.with_two_way_links()
    network = Network(graph, records, arcs, options, measure)
    if options.speed is not None:
        network = _in_minutes(network)
    _describe(network, graph)
    return network


def _graph(
    records: Records,
    directed: bool,
    arcs: Arcs | None,
    weight: str | None,
    is_measured_on_earth: bool,
    options: ReadOptions,
) -> tuple[Graph, Measure]:
    """Return the graph of the rows or their `arcs`, and what its weights measure."""
    edges = records.edges
    if arcs is not None:
        edges = np.where(arcs.turned[:, None], edges[arcs.rows, ::-1], edges[arcs.rows])
    weights = None
    measure = Measure()
    if weight:
        weights = records.numbers(weight, "weight", arcs, options.decimal)
        measure = Measure(column=weight, unit=options.length_unit or unit_in_heading(weight))
        if records.shares is not None:
            starts, stops = (records.shares if arcs is None else records.shares[arcs.rows]).T
            weights = portions(weights, starts, stops)
    keys, names = _naming(records, Links(records.labels, edges, directed), weight, arcs, options)
    partners = arcs.partners if arcs else None
    if directed and not arcs:
        partners, telling = street_partners(edges, records.attributes, records.cells, records.drawn)
        records.used.update(telling)
    ground = placing.ground_of(records, edges, arcs)
    try:
        if is_measured_on_earth:
            weights = placing.kilometres(records, edges, ground)
            drawn = "km along the lines" if ground.lines else "great-circle km"
            measure = Measure(drawn=drawn, unit="km")
        elif records.is_unjoined and not weight and options.weight is None:
            weights = placing.plane_lengths(records, ground)
            measure = Measure(drawn="lengths along the lines", unit=options.length_unit)
        graph = Graph(
            records.labels,
            edges,
            weights,
            directed,
            positions=records.positions,
            aliases=records.aliases,
            keys=keys,
            names=names,
            terminals=records.terminals,
            partners=partners,
            ground=ground,
        )
    except InputError as error:
        raise records.text.error(None, error) from None
    return graph, measure


def _in_minutes(network: Network) -> Network:
    graph, records = network.graph, network.records
    unit = speeds.length_unit(records, graph, network.measure)
    kmh, origin = speeds.read_speeds(records, network.arcs, network.options)
    return network._replace(
        graph=changed(graph, weights=speeds.minutes(graph.weights, unit, kmh)),
        measure=network.measure._replace(unit=unit, speeds=origin),
        speeds=kmh,
    )


def _choose_weight(records: Records, options: ReadOptions) -> tuple[str | None, bool]:
    """Return the attribute that has the lengths, and whether coordinates give them instead."""
    if options.asks_for_geo and "geo" not in map(simplified, records.attributes):
        return None, True
    back = options.reverse_weight and records.attribute(options.reverse_weight)
    if options.weight is not None:
        weight = records.named_weight(options.weight)
    else:
        weight = _usual_weight(records, options, back)
    if back:
        if weight is None:
            raise records.text.error(None, f"name the way there too, with {option('weight')}")
        records.backs[weight] = back
    if weight is not None or options.weight is not None or records.positions is None:
        return weight, False
    needs_lengths = records.is_unjoined or options.speed is not None
    return None, needs_lengths and records.on_earth(records.positions)


def _usual_weight(records: Records, options: ReadOptions, back: str | None) -> str | None:
    """Find the weight by its heading. A price can be the length too, unless it is called a cost."""
    speed = None if options.speed is None else str(options.speed)
    weight = records.usual_weight(besides=[back, options.price, speed])
    if options.price is None or not is_weight(options.price):
        return weight
    is_a_cost = simplified(options.price) == "cost"
    if weight is None and not is_a_cost:
        return records.usual_weight(besides=[back, speed])
    if weight is None or not is_a_cost:
        warn(
            "price-or-length",
            records.text.name,
            f"as {options.price!r} has the prices, it is not taken for the lengths",
            f"if it has both, give it to {option('weight')} too",
        )
    return weight


def _per_arc(
    column: Column, arcs: Arcs | None, convert: Callable[[Any], Hashable]
) -> list[Hashable]:
    codes = column.codes if arcs is None else column.codes[arcs.rows]
    return Column(codes, list(map(convert, column.values))).tolist()


def _naming(
    records: Records, links: Links, weight: str | None, arcs: Arcs | None, options: ReadOptions
) -> tuple[list[Hashable] | None, list[Hashable] | None]:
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
    return keys if keys and links.tells_apart(keys) else None, names


def _link_name(value: Any) -> str | None:
    if is_blank(value) or not isinstance(value, str | int | float | list):
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _key(value: Any) -> Hashable:
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"0|[1-9][0-9]{0,17}", value) else _link_name(value)
    return value if isinstance(value, int | float) else None


def _summary(network: Network) -> str:
    """Return the note on a network, such as "4 nodes, 5 edges, undirected, counting hops"."""
    graph, records = network.graph, network.records
    kind = "directed" if graph.directed else "undirected"
    partners = inside(graph).links.partners
    if partners is not None:
        two_way = int(np.count_nonzero(partners >= 0)) // 2
        kind += f" ({counted(two_way, 'two-way link')}, of two arcs each)"
    summary = f"{graph.n:,} nodes, {graph.m:,} edges, {kind}, {network.measure}"
    if network.measure.counts_hops and network.options.weight is None:
        choices = records.numeric_attributes()
        if is_on_earth(graph):
            choices.append("geo")
        if choices:
            summary += f" (--weight can name {' or '.join(choices)})"
    if len(graph.terminals):
        summary += f", {len(graph.terminals):,} terminals"
    return summary


def _describe(network: Network, by_length: Graph) -> None:
    """Say what was read, and warn of what may have been meant otherwise.

    `by_length` is the graph before any speeds turned its lengths into minutes.
    """
    records, arcs, options = network.records, network.arcs, network.options
    weight = network.measure.column
    summary = _summary(network)
    later = set(map(simplified, options.also_used))
    if "capacity" in later:  # which has other headings too
        later.add(simplified(name_with_role(records.attributes, "capacity") or ""))
    used = [
        name for name in records.attributes if name in records.used or simplified(name) in later
    ]
    ignored = [name for name in records.attributes if name not in used]
    shown = [*records.headings, *(name for name in used if records.headings or name != weight)]
    note(
        records.text.name, summary + columns_text(list(map(repr, shown)), list(map(repr, ignored)))
    )
    column_checks.warn_of_columns(records, ignored, weight, by_length.directed, options)
    column_checks.warn_of_lengths(by_length, records, ignored, weight, options)
    line_checks.warn_of_lines(by_length, records, weight, options)
    column_checks.warn_of_missing_arcs(by_length, records, arcs, options)
    column_checks.warn_of_shape(by_length, records, arcs, options)
