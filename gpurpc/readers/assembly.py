"""The one way in which the records of any format become a graph."""

import contextlib
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.graph import Graph, inside
from gpurpc.graph.headings import LINK_NAMES, first_named, simplified
from gpurpc.graph.links import Links
from gpurpc.readers import direction, gmns
from gpurpc.readers.direction import BACKWARD, BOTH, FORWARD, Arcs, Ways
from gpurpc.readers.geo import great_circles
from gpurpc.readers.ignored import warn_of_ignored
from gpurpc.readers.numbers import Column
from gpurpc.readers.options import Options
from gpurpc.readers.records import Records
from gpurpc.readers.text import option
from gpurpc.readers.where import matching

_MOST_LISTED = 12  # ignored columns in the note


class Network(NamedTuple):
    """A graph, with the other columns of its file."""

    graph: Graph
    records: Records
    arcs: Arcs | None
    options: Options
    measure: str  # where its lengths are from

    def names_by(self, attribute: str) -> list[Hashable]:
        return _per_arc(self.records.column(attribute), self.arcs, _link_name)


def assemble(records: Records, options: Options) -> Network:
    for wanted, values in (options.where or {}).items():
        name = records.attribute(wanted)
        if len(records.edges):
            marks = matching(records.text.name, name, records.column(name), values)
            records.keep(np.flatnonzero(marks))
    geo = str(options.weight).lower() == "geo" and "geo" not in map(simplified, records.attributes)
    weight = None if geo else records.weight_name(options.weight)
    directed, arcs = _direction(records, weight, options)
    edges = records.edges
    if arcs is not None:
        edges = np.where(arcs.turned[:, None], edges[arcs.rows, ::-1], edges[arcs.rows])
    weights = (
        None if weight is None else records.numbers(weight, "weight", arcs, options.dialect.decimal)
    )
    extras = _naming(records, Links(records.labels, edges, directed), weight, arcs, options)
    extras["partners"] = arcs.partners if arcs else _streets(records, directed, options)
    extras |= {name: getattr(records, name) for name in ("positions", "aliases", "terminals")}
    try:
        if geo and not records.on_earth:
            raise InputError("the weight 'geo' needs degrees, but the coordinates are pixels")
        if geo:
            weights = great_circles(records.labels, edges, records.positions)
        graph = Graph(records.labels, edges, weights, directed, **extras)
    except InputError as error:
        raise records.text.error(None, error) from None
    graph = graph.with_two_way_links() if options.both_ways else graph
    measure = "great-circle km" if geo else "counting hops"
    if weight:
        measure = f"weight from {'column ' * weight.isdecimal()}{weight}"
    network = Network(graph, records, arcs, options, measure)
    _describe(network, weight is None and options.weight is None)
    return network


def _open_ways(records: Records, cost: str, back: str) -> NDArray[np.int64]:
    closed = [direction.closed_rows(records.column(name)) for name in (cost, back)]
    return FORWARD * ~closed[0] + BACKWARD * ~closed[1]


def _ways_of_rows(records: Records, options: Options) -> Ways | None:
    """Take each row's direction from its own column, or the signs of pgRouting's costs."""
    attributes = dict(records.attributes)
    present = {simplified(name): name for name in attributes}
    if "cost" in present and (back := direction.reverse_name(attributes, present["cost"])):
        return Ways(_open_ways(records, present["cost"], back))
    is_gmns = gmns.is_link_table(records.headings) or "linkid" in present or "directed" in present
    flags = attributes.pop(present["dirflag"]) if is_gmns and "dirflag" in present else None
    stated = direction.stated_ways(attributes, records.text.name, records.complain, options)
    if stated:
        records.used.add(stated[0])
        return stated[1]
    if flags and options.directed is None:
        direction.require_gmns_direction(records.text.name, flags(), records.complain)
    return None


def _direction(records: Records, weight: str | None, options: Options) -> tuple[bool, Arcs | None]:
    """Return whether the graph is directed, and its arcs unless they are just the rows."""
    asked = options.directed
    if asked is False or not len(records.edges):
        return bool(records.directed if asked is None else asked), None
    stated = _ways_of_rows(records, options) if records.rows_give_ways else records.ways
    back = weight and direction.reverse_name(records.attributes, weight)
    if stated is None and weight and back and records.directed is None:
        stated = Ways(_open_ways(records, weight, back))
    lists_arcs = options.both_ways and _all_reversed(records.edges, len(records.labels))
    if stated is None:
        return bool(asked or records.directed or lists_arcs), None
    ways = stated.of_rows
    listed = np.full(len(ways), -1)
    if stated.may_repeat:
        osmid = next((name for name in records.attributes if simplified(name) == "osmid"), None)
        groups = direction.osm_ways(records.column(osmid)) if osmid else 0
        lengths = (
            records.numbers(weight, "weight", None, options.dialect.decimal) if weight else None
        )
        listed = direction.listed_reverses(
            records.edges, np.where(ways == BOTH, groups, -1), lengths
        )
    same_back = (
        not (weight and back) or records.column(weight).tolist() == records.column(back).tolist()
    )
    if (ways == BOTH).all() and (listed < 0).all() and same_back:
        return bool(asked or lists_arcs), None
    return True, None if (ways == FORWARD).all() else Arcs.of(records.edges, ways, listed)


def _streets(records: Records, directed: bool, options: Options) -> NDArray[np.int64] | None:
    """Pair the arcs of a file in which each row is one arc, if it says which are one street."""
    present = {simplified(name): name for name in records.attributes}
    if not directed or not len(records.edges) or not present.keys() & {"osmid", "oneway"}:
        return None
    lengths = None
    if "length" in present:
        with contextlib.suppress(InputError):  # they only tell parallel streets apart
            lengths = records.numbers(present["length"], "length", None, options.dialect.decimal)
    records.used.update(present[name] for name in present.keys() & {"osmid", "oneway"})
    return direction.street_partners(records.edges, records.attributes, lengths)


def _per_arc(
    column: Column, arcs: Arcs | None, convert: Callable[[Any], Hashable]
) -> list[Hashable]:
    codes = column.codes if arcs is None else column.codes[arcs.rows]
    return Column(codes, list(map(convert, column.values))).tolist()


def _naming(
    records: Records, links: Links, weight: str | None, arcs: Arcs | None, options: Options
) -> dict[str, Any]:
    """Return the graph's keys and names."""
    others = [name for name in records.attributes if name != weight]
    key, name = (first_named(others, names) for names in (("key",), LINK_NAMES))
    keys = None if key < 0 else _per_arc(records.column(others[key]), arcs, _key)
    names = None
    if options.names is not None and len(records.edges):
        names = _per_arc(records.column(records.attribute(options.names)), arcs, _link_name)
    elif name >= 0:
        names = _per_arc(records.column(others[name]), arcs, _link_name)
        if simplified(others[name]) == "label" and 2 * len(set(names)) < len(names):
            names = None  # such labels say what kind of link it is
            records.used.discard(others[name])
    return {"keys": keys if keys and links.tells_apart(keys) else None, "names": names}


def _link_name(value: Any) -> str | None:
    return (str(value).strip() or None) if isinstance(value, str | int | float) else None


def _key(value: Any) -> Hashable:
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"0|[1-9][0-9]{0,17}", value) else value or None
    return value if isinstance(value, int | float) else None


def _all_reversed(edges: NDArray[Any], n: int) -> bool:
    tails, heads = edges.astype(np.int64, copy=False).T
    if tails.sum() != heads.sum() or (tails == heads).all():
        return False
    return np.array_equal(np.sort(tails * n + heads), np.sort(heads * n + tails))


def _describe(network: Network, suggests_weights: bool) -> None:
    """Say what was read, and warn of what may have been meant otherwise."""
    graph, records, _, options, measure = network
    place = records.text.name
    partners = inside(graph).links.partners
    kind = "directed" if graph.directed else "undirected"
    if partners is not None:
        kind += f" ({np.count_nonzero(partners >= 0) // 2:,} two-way links are two arcs each)"
    if suggests_weights:
        others = records.numeric_attributes()
        others += ["geo"] * (records.positions is not None and records.on_earth)
        measure += f" (--weight can name {' or '.join(others)})" * bool(others)
    measure += f", {len(graph.terminals):,} terminals" * bool(len(graph.terminals))
    later = set(map(simplified, options.also_used))
    used = [
        name for name in records.attributes if name in records.used or simplified(name) in later
    ]
    ignored = {name: read for name, read in records.attributes.items() if name not in used}
    if records.headings:
        measure += f"; used {', '.join(map(repr, [*records.headings, *used]))}"
    if ignored:
        measure += f"; ignored {', '.join(map(repr, list(ignored)[:_MOST_LISTED]))}"
        measure += f" and {len(ignored) - _MOST_LISTED} more" * (len(ignored) > _MOST_LISTED)
    log.info(f"{place}: {graph.n:,} nodes, {graph.m:,} edges, {kind}, {measure}")
    warn_of_ignored(place, ignored, graph.m, options.minds_groups)
    if graph.directed or options.directed is False:
        return
    if _all_reversed(graph.edges, graph.n):
        log.warning(
            f"{place}: every edge also appears reversed, so each link is listed from both ends and "
            f"read as two parallel ones; to fail the two as one link, give {option('both-ways')}, "
            f"and if they are separate arcs, {option('directed')}"
        )
    elif options.both_ways and graph.m:
        log.info(f"{place}: its links are two-way as they are, so --both-ways pairs none")
