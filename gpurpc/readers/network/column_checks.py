"""Warning of what may have been meant otherwise: ignored columns, and the shape of the network."""

import collections
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role, is_row_number, name_with_role, way_back
from gpurpc.common.messages import note, warn
from gpurpc.errors import counted
from gpurpc.graph import Graph, inside
from gpurpc.readers.network.direction import Arcs, reads_as_direction, reversed_share
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.restrictions import may_hold_rules, nested
from gpurpc.readers.network.streets import NO, way_word
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.tables.where import conditions, few_meanings, is_yes_or_no
from gpurpc.readers.text import option

_FEW = 8  # values in a sample of a column, for all of it to be read
_MOST_CHECKED = 100_000  # edges of an undirected graph, whose parts take as long as reading it
OUT_OF_ALL_PROPORTION = 1000  # times the next longest link
_SAMPLED = 100  # rows
_LIKE_THE_WEIGHT = 0.3  # the share of rows in which a column equals it, beyond what chance gives
_NO_GROUP = ("", "-", "n/a", "none", "null", "nan")


def groups_in(cell: str) -> list[str]:
    """Return the groups in a cell such as `river;hills`, `12 40` or `['a', 'b']`."""
    if re.fullmatch(r"[\[{].*[\]}]", cell):
        cell = re.sub("['\"]", "", cell[1:-1])
    parts = re.split(r"\s+" if re.fullmatch(r"[\d\s]+", cell) else r"[;,|\n]", cell)
    return [part for part in map(str.strip, parts) if part.lower() not in _NO_GROUP]


def is_status(name: str, meanings: set[Hashable]) -> bool:
    """Tell whether a column seems to say that some links are not live."""
    if any(isinstance(value, str) and has_role(value, "dead") for value in meanings):
        return not has_role(name, "signed direction")
    if name.lower() in ("up", "down") and meanings - {0, 1}:
        return False  # it is a measure
    says_dead = int(has_role(name, "dead"))
    return has_role(name, "status", "live", "dead") and (len(meanings) > 1 or says_dead in meanings)


def _shares_groups(column: Column) -> bool:
    uses: collections.Counter[str] = collections.Counter()
    counts = np.bincount(column.codes, minlength=len(column.values)).tolist()
    for value, count in zip(column.values, counts, strict=True):
        uses.update(dict.fromkeys(groups_in(str(value)), count))
    return max(uses.values(), default=0) > 1


def warn_of_columns(
    records: Records, ignored: list[str], weight: str | None, directed: bool, options: ReadOptions
) -> None:
    """Warn of ignored columns that look as if they changed where one can go."""
    place = records.text.name
    has_direction = options.directed is not None or directed
    if weight and options.directed is not False and (back := way_back(ignored, weight, True)):
        warn(
            "ignored-way-back",
            place,
            f"the column {back!r} is ignored, but looks like {weight!r} the other way",
            f"for the way back, give {option('reverse-weight')}",
        )
    flags, rules = [], []
    for name in ignored:
        if has_role(name, "risk group"):
            if options.minds_groups and _shares_groups(records.attributes[name]()):
                warn(
                    "ignored-risk-groups",
                    place,
                    f"the column {name!r} looks like risk groups, but links are taken to fail "
                    "independently",
                    "to fail each group as one, give it as --scenarios too",
                )
            continue
        some = records.sample(name) if records.sample else records.cells(name)[:_SAMPLED]
        if (any(map(nested, some)) or not any(some)) and may_hold_rules(
            records.attributes[name]().values
        ):
            rules.append(repr(name))
            continue
        if records.sample and len(set(some)) > _FEW:
            continue
        column = records.attributes[name]()
        meanings = few_meanings(column)
        is_named = has_role(name, "like a direction") and (
            len(meanings) > 1 or bool(meanings - {0})
        )
        is_direction = is_named or (bool(meanings) and reads_as_direction(column.values))
        if is_status(name, meanings):
            warn(
                "ignored-status",
                place,
                f"the column {name!r} looks like a status, but every link is taken to be live",
                f"keep only some with {option('where')}, as in --where {name}=VALUE",
            )
        elif is_direction and not has_role(name, "harmless flag", "signed direction"):
            if not has_direction:
                warn(
                    "ignored-direction",
                    place,
                    f"the column {name!r} looks like a direction, but every link is taken to be "
                    "two-way",
                    f"use it with {option('direction')}, or give --undirected",
                )
        elif len(meanings) > 1 and is_yes_or_no(column) and not has_role(name, "harmless flag"):
            flags.append(repr(name))
    if rules and options.directed is None and not options.where:
        warn(
            "ignored-rules",
            place,
            f"the nested values under {' and '.join(rules)} are not read, and may close links or "
            "make them one-way",
            f"if so, put that in a plain column for {option('where')} or --direction, and if not, "
            "give --undirected or --directed",
        )
    if flags:
        advice = (
            "" if has_direction else f", or take a direction from it with {option('direction')}"
        )
        warn(
            "ignored-flags",
            place,
            f"yes and no under {', '.join(flags)} are ignored",
            "if such a column says which links can be used, keep those with "
            f"{option('where')}{advice}",
        )


def _sampled_numbers(records: Records, name: str) -> NDArray[np.float64]:
    def number(cell: Any) -> float:
        try:
            return float(str(cell).replace(",", "."))
        except ValueError:
            return np.nan

    if records.sample and not records.pieces:
        return np.array(list(map(number, records.sample(name))))
    cells = records.cells(name)
    return np.array(list(map(number, cells[:: len(cells) // _SAMPLED + 1])))


def _mirrors(weights: NDArray[np.float64], others: NDArray[np.float64]) -> bool:
    """Tell numbers that equal the weights in many rows but not in all, as a way back does."""
    is_equal = np.isclose(weights, others, 1e-4, 0)
    is_close = np.isclose(weights, others, 0.02, 0) | np.isclose(weights, others, 0, 0.5)
    if len(np.unique(weights[is_equal])) < 2 or is_close.all():  # a copy may be rounded
        return False
    by_chance = (weights[:, None] == others).mean()
    return bool(is_equal.mean() - by_chance >= _LIKE_THE_WEIGHT * (1 - by_chance))


def warn_of_lengths(
    graph: Graph, records: Records, ignored: list[str], weight: str | None, options: ReadOptions
) -> None:
    """Warn where the weights may not be the lengths that the user has in mind."""
    place = records.text.name
    if weight is None:
        if options.weight is None and records.drawn and not records.is_unjoined:
            warn(
                "hops-counted",
                place,
                "no column has lengths, so hops are counted, though the links have lines",
                f"give geo or a column to {option('weight')}, or --unweighted",
            )
        return
    if has_role(weight, "speed"):
        warn(
            "speed-as-weight",
            place,
            f"{weight!r} looks like a speed, but is taken as a length, so fast links count as long",
            f"for minutes, give it to {option('speed')} instead",
        )
    if records.back_of(weight) in records.used:
        return
    has_ways_back = not graph.directed or len(records.edges) < graph.m
    if has_ways_back and options.directed is not False and not way_back(ignored, weight, True):
        weights = _sampled_numbers(records, weight)
        for name in ignored:
            is_other = is_row_number(name) or has_role(name, "link", "key", "no length")
            if not is_other and _mirrors(weights, _sampled_numbers(records, name)):
                warn(
                    "ignored-way-back",
                    place,
                    f"the column {name!r} is ignored, but equals {weight!r} in many rows, and "
                    "looks like the way back",
                    f"give {option('reverse-weight')} if it is, or else --undirected",
                )
    lengths = np.sort(graph.weights[graph.weights > 0])
    upper = lengths[max(len(lengths) // 2 - 1, 0) :]
    (leaps,) = (upper[1:] > OUT_OF_ALL_PROPORTION * upper[:-1]).nonzero()
    is_bounded = any(
        condition.column == weight for condition in conditions(options.where, [weight])
    )
    if len(leaps) and len(lengths) > 2 and not is_bounded:
        usual, top = upper[leaps[0] : leaps[0] + 2]
        warn(
            "huge-length",
            place,
            f"{top:,.15g} under {weight!r} is over {OUT_OF_ALL_PROPORTION:,} times the lengths "
            f"below it, of up to {usual:,.15g}",
            f"if it stands for a closed link, leave those out with {option('where')}, as in "
            f"'{weight}<{top:.15g}'",
        )


def warn_of_missing_arcs(
    graph: Graph, records: Records, arcs: Arcs | None, options: ReadOptions
) -> None:
    """Hold a file of arcs against its own column that says which are one-way."""
    name = name_with_role(records.attributes, "one way")
    if name is None or not graph.directed or arcs or options.directed or options.direction:
        return
    codes, values = records.attributes[name]()
    is_two_way = np.array([way_word(value) in NO.split("|") for value in values], np.bool_)[codes]
    keys = graph.edges @ [graph.n, 1]
    lacking = is_two_way & ~np.isin(graph.edges @ [1, graph.n], keys)
    if lacking.any() and not records.rows_give_ways:
        arc = inside(graph).links.label(int(lacking.argmax()))
        warn(
            "missing-reverse",
            records.text.name,
            f"the arc {arc} is not one-way by {name!r}, but has no reverse "
            f"({counted(lacking.sum(), 'such arc')})",
            f"to add it, give {name} to {option('direction')}, or else --directed",
            rows=records.rows[lacking],
        )


def warn_of_shape(graph: Graph, records: Records, arcs: Arcs | None, options: ReadOptions) -> None:
    """Warn of links that seem to be listed twice, and of a network that falls apart."""
    place = records.text.name
    (two_way,) = np.full(len(records.edges), not graph.directed).nonzero()
    if arcs is not None:
        (two_way,) = (np.bincount(arcs.rows) > 1).nonzero()
    # Two lines between the same nodes are two streets, unless they are equally long.
    lengths = records.drawn and np.nan_to_num(records.drawn.lengths(True)[two_way]).round()
    share = reversed_share(records.edges[two_way], graph.n, lengths)
    share *= len(two_way) / max(len(records.edges), 1)
    if share == 1 and options.directed is False and len(records.edges) > 2:
        warn(
            "listed-twice",
            place,
            "every edge also appears reversed, so each link is read as two parallel ones, and no "
            "single failure cuts it",
            f"to fail the two as one link, give {option('both-ways')} in place of --undirected",
        )
    elif share > 1 / 2 and options.directed is not False and not options.both_ways:
        rows = "every edge also appears" if share == 1 else f"most rows ({share:.0%}) also appear"
        warn(
            "listed-twice",
            place,
            f"{rows} reversed, so such a link is listed from both ends and read as two parallel "
            "ones",
            f"to fail the two as one link, give {option('both-ways')}, and if they are separate "
            f"arcs, {option('directed')}",
        )
    elif options.both_ways and graph.m and not graph.directed:
        note(place, "its links are two-way as they are, so --both-ways pairs none")
    if not graph.directed and graph.m > _MOST_CHECKED:
        return
    has_edge = np.bincount(graph.edges.ravel(), minlength=graph.n) > 0
    linked = np.count_nonzero(has_edge)
    apart = np.count_nonzero(has_edge[graph.unreachable()]) if linked >= 10 else 0
    if apart > max(linked / 10, min(linked / 4, 50), 4):
        advice = option("join") if records.is_unjoined else "the names of the ends"
        if records.text.is_noded:
            advice = "whether the extract's border cuts those roads"
        if graph.directed:
            advice = f"the directions and {advice}"
        warn(
            "much-unreachable",
            place,
            f"{apart:,} of {linked:,} nodes cannot be reached from the main part, or cannot reach "
            "it",
            f"check {advice}",
        )
