"""From the rows of a file to arcs: which ways each row leads, and which rows are one link."""

import re

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role, name_with_role, simplified
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank
from gpurpc.readers.network import direction, gmns
from gpurpc.readers.network.column_checks import OUT_OF_ALL_PROPORTION
from gpurpc.readers.network.direction import Arcs, Ways, reversed_share
from gpurpc.readers.network.placing import drawn_backwards
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.restrictions import overture_ways
from gpurpc.readers.network.streets import BACKWARD, BOTH, FORWARD, listed_reverses
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.table import numbered
from gpurpc.readers.text import option

_STANDS_FOR_NO_WAY = re.compile(r"10{4,}|9{4,}0*|2147483647")


def _open_ways(records: Records, cost: str, back: str, options: ReadOptions) -> Ways:
    """Leave out the arcs whose cost is negative or missing, as pgRouting does, or `impassable`."""
    costs = np.array(
        [records.signed_numbers(name, options.decimal, "weight") for name in (cost, back)]
    )
    is_open = (costs >= 0) & ~(
        costs >= (np.nan if options.impassable is None else options.impassable)
    )
    top = costs[is_open].max(initial=0)
    others = costs[is_open & (costs < top)]
    ratio = 20 if _STANDS_FOR_NO_WAY.fullmatch(f"{top:.0f}") else OUT_OF_ALL_PROPORTION
    if others.any() and top > ratio * others.max():
        warn(
            "no-way-back",
            records.text.name,
            f'{top:.0f} under {back if top in costs[1] else cost!r} looks like "no way back", '
            "but is taken as a length",
            f"if it is none, give {option('impassable')} with that number",
        )
    return Ways(FORWARD * is_open[0] + BACKWARD * is_open[1])


def _ways_of_rows(records: Records, options: ReadOptions) -> Ways | None:
    """Take each row's direction from its own column, or the signs of pgRouting's costs."""
    attributes = dict(records.attributes)
    present = {simplified(name): name for name in attributes}
    chosen = options.direction and records.attribute(options.direction)
    if not chosen and "cost" in present and (back := records.back_of(present["cost"])):
        return _open_ways(records, present["cost"], back, options)
    is_gmns = gmns.is_link_table(records.headings) or "linkid" in present or "directed" in present
    flags = (
        attributes.pop(present["dirflag"])
        if is_gmns and "dirflag" in present and not chosen
        else None
    )
    stated = direction.stated_ways(attributes, records.text.name, records.complain, options, chosen)
    if stated:
        records.used.update(stated[0])
        return stated[1]
    if flags and options.directed is None:
        direction.require_gmns_direction(records.text.name, flags(), records.complain)
    return overture_ways(records)


def _follow_lines(records: Records, ways: NDArray[np.int64], options: ReadOptions) -> None:
    """Turn the one-way rows whose line is drawn from target to source, or warn of them.

    OSMnx's undirected files have u and v in any order, and draw each line the way it is travelled.
    """
    is_one_way = (ways == FORWARD) | (ways == BACKWARD)
    backwards = drawn_backwards(records)
    count = np.count_nonzero(backwards & is_one_way)
    is_osmnx = records.headings == ["u", "v"] and "key" in records.attributes
    follow = options.follow or ("lines" if is_osmnx else None)
    found = f"{count:,} of {is_one_way.sum():,} one-way lines are drawn from "
    found += " to ".join(map(repr, records.headings[::-1])) or "target to source"
    if follow == "lines" and backwards.any():
        records.followed = backwards & (is_one_way | bool(options.follow))
        records.edges = np.where(records.followed[:, None], records.edges[:, ::-1], records.edges)
        if count:
            note(records.text.name, f"{found}, and lead that way")
    elif count and not follow:
        warn(
            "drawn-backwards",
            records.text.name,
            f"{found}, but their direction is taken from the columns",
            f"say which counts with {option('follow')}: lines or columns",
            rows=records.rows[backwards & is_one_way],
        )


def _second_listings(
    records: Records, ways: NDArray[np.int64], weight: str | None, options: ReadOptions
) -> NDArray[np.int64]:
    """Return for each two-way row the row that lists the same link from its other end, or -1."""
    groups = direction.rows_by_way(records.attributes)
    name = options.names or name_with_role(records.attributes, "link", "any name")
    # Links with names of their own are not one, unless those only number a file of arcs.
    if groups is None and name and not options.both_ways:
        lists_arcs = (
            len(ways) > 2 and reversed_share(records.edges[ways == BOTH], len(records.labels)) == 1
        )
        if not (lists_arcs and has_role(name, "row number")):
            cells = records.attributes[records.attribute(name)]().tolist()
            groups = numbered("" if is_blank(cell) else str(cell) for cell in cells).codes
    lengths = records.numbers(weight, "weight", None, options.dialect.decimal) if weight else None
    groups = np.where(ways == BOTH, 0 if groups is None else groups, -1)
    return listed_reverses(records.edges, groups, lengths, records.drawn)


def arcs_of(records: Records, weight: str | None, options: ReadOptions) -> tuple[bool, Arcs | None]:
    """Return whether the graph is directed, and its arcs unless they are just the rows."""
    asked = options.directed
    if asked is False or not len(records.edges):
        return bool(records.directed if asked is None else asked), None
    reads_rows = records.rows_give_ways or options.direction
    stated = _ways_of_rows(records, options) if reads_rows else records.ways
    back = weight and records.back_of(weight)
    if weight and back and (records.backs or (records.directed is None and stated is None)):
        by_cost = _open_ways(records, weight, back, options).of_rows
        stated = Ways(by_cost if stated is None else by_cost & stated.of_rows)
    elif options.impassable is not None and not any(map(records.back_of, records.used)):
        raise records.text.error(
            None,
            f"--impassable is for a weight with a way back: leave links out with {option('where')}",
        )
    lists_arcs = options.both_ways and reversed_share(records.edges, len(records.labels)) > 1 / 2
    if stated is None:
        return bool(asked or records.directed or lists_arcs), None
    ways = stated.of_rows
    _follow_lines(records, ways, options)
    listed = np.full(len(ways), -1)
    if stated.may_repeat or (lists_arcs and (ways != BOTH).any()):
        listed = _second_listings(records, ways, weight, options)
    same_back = (
        not (weight and back) or records.column(weight).tolist() == records.column(back).tolist()
    )
    is_loop = records.edges[:, 0] == records.edges[:, 1]
    if (ways == BOTH).all() and (listed[~is_loop] < 0).all() and same_back:
        return bool(asked or lists_arcs), None
    return True, None if (ways == FORWARD).all() else Arcs.of(records.edges, ways, listed)
