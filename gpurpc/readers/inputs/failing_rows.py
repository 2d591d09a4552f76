"""Which rows of a table of scenarios fail, and how likely its scenarios are."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import Where
from gpurpc.common.headings import columns_named, first_with_role, has_role, is_row_number
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank
from gpurpc.graph import Graph
from gpurpc.readers.network.column_checks import is_status
from gpurpc.readers.tables.numbers import Column, is_number
from gpurpc.readers.tables.table import Table
from gpurpc.readers.tables.where import conditions, few_meanings, is_yes_or_no, meaning_in, meeting
from gpurpc.readers.text import option

SCENARIOS_WHERE = "--scenarios-where (scenarios_where= in Python, or where= of read_scenarios)"
_LARGEST_FACTOR = 1e9
_OFTEN = 0.2  # the share of rows that are zero or blank, in a column that may say which fail
_FEW_COLUMNS = 3  # that are not used; a wider table has all its layer's attributes, blank or not
# A zero, a mark for no data such as -9999, or a word for a link that is not hit.
_NOTHING = re.compile(
    r"(?i)\+?[0.,]+|-\d[\d.,e+]*|dry|safe|n/a|no ?data|outside|(un|not ?)(flood|affect|damag)ed"
)


class Slowdown(NamedTuple):
    """Edges that stay open, but are so many times as long. Each factor is above 1."""

    edges: NDArray[np.int32]
    factors: NDArray[np.float64]

    @classmethod
    def of(cls, factors: NDArray[np.float64]) -> "Slowdown":
        """Take a factor for every edge, which is infinite if it is closed."""
        (edges,) = ((factors > 1) & (factors < np.inf)).nonzero()
        return cls(edges.astype(np.int32), factors[edges])


class ScenarioFile(NamedTuple):
    """What one file or hazard says. Each mapping goes by the names of its scenarios.

    Attributes:
        scenarios: the elements that fail.
        graph: with its links named as the file names them.
        chances: of the scenarios that have one, as it is written.
        is_of_areas: whether it closes a bridge along with the road below it.
        slowdowns: of the scenarios that have any.
        depths: the hazard at each of some points, if it was asked for. Where a polygon fails all
            that it touches, that is infinite.
    """

    scenarios: Mapping[str, Sequence[int] | NDArray[Any]]
    graph: Graph
    chances: Mapping[str, str] | None = None
    is_of_areas: bool = False
    slowdowns: Mapping[str, Slowdown] = MappingProxyType({})
    depths: Mapping[str, NDArray[np.float64]] = MappingProxyType({})


def factors_in(
    table: Table, decimal: str | None, of_links: Collection[str] = ()
) -> tuple[int, NDArray[np.float64]]:
    """Return the column `factor` or -1, and each row's factor, which is infinite for a blank.

    The headings `of_links` are the network's own, and say nothing about a scenario.
    """
    header = table.layout.header or []
    index = first_with_role(header, "factor")
    if index < 0 or columns_named(list(of_links), header[index]):
        return -1, np.full(len(table), np.inf)
    factors = table.signed_numbers(index, "factor", decimal)
    is_wrong = (factors < 1) | ((factors > _LARGEST_FACTOR) & (factors < np.inf))
    for row in np.flatnonzero(is_wrong)[:1].tolist():
        raise table.complain(
            row,
            f"has the factor {factors[row]:g}, but that says how many times as long a link gets: "
            f"give from 1 to {_LARGEST_FACTOR:g}, or a blank to close it, or rename the column",
        )
    return index, np.where(np.isnan(factors), np.inf, factors)


def chances_in(
    table: Table, names: Sequence[Sequence[str]], of_links: Collection[str] = ()
) -> tuple[int, dict[str, str] | None]:
    """Return the column with one probability for each scenario, or -1. `names` are each row's.

    The headings `of_links` are known to be about single links.
    """
    header = table.layout.header or []
    index = first_with_role(header, "chance")
    if index < 0 or columns_named(list(of_links), header[index]):
        return -1, None
    found: dict[str, str] = {}
    for row, (scenarios_of_row, cell) in enumerate(
        zip(names, table.column(index).tolist(), strict=True)
    ):
        for name in () if is_blank(cell) else scenarios_of_row:
            if (first := found.setdefault(name, cell)) != cell:
                warn(
                    "two-probabilities",
                    table.text.place(table.lines[row]),
                    f"{name!r} has both {first} and {cell} under {header[index]!r}, so that "
                    "column is ignored",
                    f"give each scenario one value, or use {option('scenario-probability')}",
                    rows=table.positions([row]),
                )
                return -1, None
    return (index, found) if found else (-1, None)


def rows_where(
    table: Table, where: Where | None, decimal: str | None, may_lack: bool = False
) -> tuple[NDArray[np.bool_], list[int]]:
    """Mark the rows that meet all conditions, and return the columns that those are about."""
    header = table.layout.header or []
    marks = np.ones(len(table), np.bool_)
    used = []
    for condition in conditions(where, header):
        if not may_lack or columns_named(header, condition.column):
            index = table.named(condition.column)
            column = table.column(index).checked(table.complain)
            marks &= meeting(table.text.name, column, condition, table.complain, decimal)
            used.append(index)
    return marks, used


def failing_rows(
    table: Table,
    where: Where | None,
    decimal: str | None,
    taken: Collection[int],
    shared: Collection[str] = (),
) -> tuple[NDArray[np.bool_], list[int]]:
    """Do as `rows_where` or, without conditions, look at the columns that are not `taken`.

    One such as `closed` with yes and no decides, and a status or a depth gets a warning. So do
    values that are often zero, or often blank unless the column is `shared` with the network.
    """
    marks, used = rows_where(table, where, decimal)
    header = () if where else table.layout.header or ()
    unused = {index: name for index, name in enumerate(header) if index not in taken}
    for index, name in unused.items():
        column = table.column(index)
        meanings = few_meanings(column)
        says_dead = has_role(name, "dead", "event")
        # Beside yes and no, a blank could be either. Beside only one of them, it is the other.
        is_clear = len(meanings) == 1 or not any(map(is_blank, column.values))
        if meanings and meanings <= {0, 1} and is_clear and (says_dead or has_role(name, "live")):
            blank = 1 if meanings == {0} else 0
            said = map(meaning_in(column), column.values)
            fails = [(meaning if meaning in (0, 1) else blank) == says_dead for meaning in said]
            marks &= np.array(fails, np.bool_)[column.codes]
            used.append(index)
            note(table.text.name, f"by {name!r}, {marks.sum():,} of {len(marks):,} rows fail")
        elif _may_decide(name, column, meanings) or _is_often_nil(
            name, column, shared, len(unused)
        ):
            test = (
                ">0.3" if has_role(name, "severity") else ">0" if _is_numeric(column) else "=VALUE"
            )
            warn(
                "every-row-fails",
                table.text.name,
                f"every row fails, whatever it has under {name!r}",
                f"choose rows with {SCENARIOS_WHERE}, as in '{name}{test}'",
            )
    return marks, used


def says_which_fail(name: str, column: Column) -> bool:
    """Tell a column such as `closed` or `depth`, which names no link even if the network has it."""
    return has_role(name, "dead", "live", "status", "severity") or is_yes_or_no(column)


def _may_decide(name: str, column: Column, meanings: set[Hashable]) -> bool:
    if has_role(name, "severity"):
        return not all(map(is_blank, column.values))
    if any(isinstance(value, str) and has_role(value, "live") for value in meanings):
        return True
    if meanings == {0, 1}:
        return not is_row_number(name) and not has_role(name, "harmless flag", "key", "one way")
    is_mixed = len(set(column.values)) > 1
    return is_mixed and (is_status(name, meanings) or has_role(name, "status", "dead", "live"))


def _is_numeric(column: Column) -> bool:
    return all(is_number(value) or is_blank(value) for value in column.values)


def _is_often_nil(name: str, column: Column, shared: Collection[str], unused: int) -> bool:
    if is_row_number(name) or has_role(name, "harmless flag", "key", "one way", "layer"):
        return False
    if has_role(name, "longitude", "latitude", "x", "y", "signed direction"):
        return False
    is_zero = np.array([bool(_NOTHING.fullmatch(value)) for value in column.values], np.bool_)
    is_empty = np.array(list(map(is_blank, column.values)), np.bool_)
    is_optional = unused > _FEW_COLUMNS or has_role(name, "remark", "own name", "own id", "link")
    minds_blanks = _is_numeric(column) or not is_optional
    is_nil = is_zero | is_empty & (minds_blanks and not columns_named(list(shared), name))
    return not (is_zero | is_empty).all() and bool(is_nil[column.codes].mean() >= _OFTEN)
