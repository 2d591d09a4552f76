"""Working out a table's delimiter, header and columns from its first rows."""

import collections
import contextlib
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gpurpc.common.headings import (
    DOUBTFUL_END_NAMES,
    END_NAMES,
    end_choices,
    end_coordinates,
    end_name,
    first_with_role,
    has_role,
    is_row_number,
    is_weight,
    simplified,
    with_role,
)
from gpurpc.common.messages import note
from gpurpc.common.spelling import is_blank
from gpurpc.errors import InputError, one_of
from gpurpc.readers.tables.numbers import is_number
from gpurpc.readers.tables.rows import WHITESPACE, Row, split_rows
from gpurpc.readers.text import Text, option

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1 << 20
TITLE_ROWS = 30
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)  # in order of preference
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_NO_VALUE = re.compile(r"|-+|\?|#.*|n/?a|nan|none|null|[+-]?inf(inity)?|\W*\d.*", re.IGNORECASE)
# A cell of well-known text, or of well-known binary as PostGIS exports it.
SHAPE = re.compile(
    r"(?i)(SRID=\d+;)?\s*(multi)?(point|linestring|polygon)[ zm]*\(|0[01][\da-f]{40}"
)
_NO_NODE = re.compile(r"[-\u2013]?|\[.*\]|\(\D*\)")  # under an end, in a row of units


@dataclass(frozen=True)
class Dialect:
    """What a user has said about a file. None leaves it to be worked out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    columns: Sequence[str | int] | None = None
    sheet: str | int | None = None
    network: str | None = None  # the file that a table of scenarios, pairs or demands is about
    volume: str | None = None  # the column of demands that has it
    group_by: str | None = None  # the column of sites that says which group each is in
    snap: str | None = None  # what points go to: "nodes" or "lines"
    max_memory: int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        given = self.delimiter
        if given is not None and given not in _DELIMITER_NAMES:
            sound = isinstance(given, str) and len(given) == 1 and given.isascii()
            if not sound or given in '"\r\n\0':
                raise InputError(f"delimiter={given!r}: give one character, 'tab' or 'space'")
        if self.columns is not None and (isinstance(self.columns, str) or len(self.columns) != 2):
            raise InputError(f"columns={self.columns!r}: name two, the source and the target")

    def delimiter_of(self, text: Text) -> tuple[str | None, int]:
        """Return the separator if it is known, and the first line after any that names it."""
        hint = re.match(r'"?sep=([,;|:\t ])"?\1*$', text.body, re.MULTILINE | re.IGNORECASE)
        given = hint[1] if hint else text.delimiter or self.delimiter
        return given and _DELIMITER_NAMES.get(given, given), 2 if hint else 1


class Kind(NamedTuple):
    """A kind of table: its columns when it has no header, and its node names if they are known."""

    columns: tuple[str, ...]
    is_node: Callable[[str], bool] | None = None
    link_columns: frozenset[str] = frozenset()  # further headings that may name links

    @property
    def ends(self) -> tuple[int, int]:
        return self.columns.index("source"), self.columns.index("target")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # of the data
    width: int
    header: list[str] | None
    ends: tuple[int, int]
    preamble: list[str] = field(default_factory=list)  # the comments above the data


def find_layout(text: Text, kind: Kind, dialect: Dialect) -> Layout:
    start = replace(text, body=text.body[:_SAMPLE_CHARACTERS])
    dialect = replace(dialect, header=text.header or dialect.header)
    given, line = dialect.delimiter_of(text)
    readings = [
        _Reading(start, mark, line, kind, dialect) for mark in ([given] if given else DELIMITERS)
    ]
    if any(reading.beats_spaces(readings[-1]) for reading in readings[:-1]):
        readings.pop()
    return max(readings, key=_Reading.merit).layout()


def geometry_column(text: Text, header: Sequence[str], rows: Iterable[list[str]]) -> int:
    """Return the column that has the shapes of a layer, or shapes as text, or -1."""
    if text.layer is not None:
        return len(header) - 1
    named = with_role(header, "geometry")
    found = (
        at for cells in rows if named for at in named if SHAPE.match("".join(cells[at : at + 1]))
    )
    return next(found, -1)


def first_rows(text: Text, delimiter: str, line: int, comments: list[tuple[int, str]]) -> list[Row]:
    rows: list[Row] = []
    with contextlib.suppress(InputError):  # reading the whole file will tell
        start = replace(text, body=text.body[:_SAMPLE_CHARACTERS])
        rows.extend(itertools.islice(split_rows(start, delimiter, comments, line), _SAMPLE_ROWS))
    return rows


class _Reading:
    """The first rows of a file, under one guess at its delimiter."""

    def __init__(self, text: Text, delimiter: str, line: int, kind: Kind, dialect: Dialect) -> None:
        self.text = text
        self.delimiter = delimiter
        self.kind = kind
        self.dialect = dialect
        self.comments: list[tuple[int, str]] = []
        self.rows = first_rows(text, delimiter, line, self.comments)
        widths = collections.Counter(len(row.cells) for row in self.rows)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.header = None if dialect.header is False else self._named_header()

    @property
    def _is_even(self) -> bool:
        """Whether every line, the first too, is split into the same columns."""
        return self.width > self.kind.ends[1] and all(
            len(row.cells) == self.width for row in self.rows
        )

    def beats_spaces(self, spaces: "_Reading") -> bool:
        if not self._is_even or not all(all(row.cells[:2]) for row in self.rows):
            return False
        if not spaces._is_even:  # noqa: SLF001
            return not spaces.header
        # Both split alike. Names may hold commas, as Rocketfuel's do, and so may numbers.
        marked = [cell for row in spaces.rows for cell in row.cells if self.delimiter in cell]
        has_number = any(map(is_number, self.rows[-1].cells[2:]))
        return has_number and not spaces.header and not all(map(is_number, marked))

    def _named_header(self) -> Row | None:
        """Return the first row, or else comment, whose words name the two ends."""
        for index, row in enumerate(self.rows[: 1 if self.text.header else TITLE_ROWS]):
            ends = self._named_ends(row.cells)
            if not ends:
                continue
            # Nodes too may be called "source", "start" or "Node 1".
            names = [row.cells[end] for end in ends[0] if end >= 0] or row.cells
            usual = tuple(map(simplified, names)) in END_NAMES[:3] or bool(self.dialect.columns)
            weighted = any(is_weight(cell) for cell in row.cells)
            fresh = not self._recurs(names, row)
            if any(map(is_number, row.cells)):
                if usual and fresh and not index and len(row.cells) > 3:
                    return row
            elif fresh or weighted or (usual and (not index or len(row.cells) > 2)):
                return row
        for line, comment in reversed(self.comments):  # as SNAP and numpy.savetxt write it
            if line < (self.rows[0].line if self.rows else line + 1):
                bare = Text("", comment.lstrip("#% \t").replace('"', ""))
                for _, cells in split_rows(bare, self.delimiter, []):
                    ends = self._named_ends(cells)
                    if ends and self.width in (0, len(cells)) and _reads_as_header(cells, ends[0]):
                        return Row(line, cells)
        return None

    def _named_ends(self, cells: list[str]) -> list[tuple[int, int]]:
        """Return the likeliest choices of the source and target columns, by their names."""
        if self.dialect.columns:
            wanted = [simplified(str(name)) for name in self.dialect.columns]
            pairs = [tuple(wanted)]
            names = [simplified(cell) for cell in cells]
            if all(name.isdecimal() for name in wanted):
                return []
        else:
            names = [end_name(cell) for cell in cells]
            pairs = list(END_NAMES)
            if any(map(is_weight, cells)):
                pairs += DOUBTFUL_END_NAMES
            if self.text.header and len(cells) < 4:
                pairs += DOUBTFUL_END_NAMES[2:]
        found = end_choices(names, pairs)
        if found and not self.dialect.columns:
            found = self._unless_blank(found, cells)
        if found or self.dialect.columns:
            return self._of_travel(found, names)
        if not self.kind.is_node:  # the ends of a network's lines can be joined
            shapes = geometry_column(self.text, cells, (row.cells for row in self.rows))
            return [(-1, -1)] if shapes >= 0 or end_coordinates(cells) else []
        if not self.kind.ends[0] or sum(map(bool, cells)) == 1 < self.width:  # that is a title
            return []
        # Scenarios can do without ends, by naming nodes or links.
        if (node := first_with_role(cells, "node")) >= 0 and len(cells) > 1:
            return [(node, -1)]
        half_named = set(names) & set(itertools.chain(*END_NAMES))
        has_shapes = geometry_column(self.text, cells, (row.cells for row in self.rows)) >= 0
        if has_shapes and not half_named:
            return [(-1, -1)]
        by_name = with_role(cells, "link") or set(map(simplified, cells)) & self.kind.link_columns
        if len(cells) == 2 or with_role(cells, "scenario", "severity", "dead"):
            by_name = by_name or with_role(cells, "any name")
        return [(-1, -1)] if by_name and not half_named else []

    def _unless_blank(
        self, choices: list[tuple[int, int]], cells: list[str]
    ) -> list[tuple[int, int]]:
        """Leave out spare columns for the ends that are mostly blank, if others can serve."""
        rows = [row.cells for row in self.rows if row.cells != cells]

        def filled_rows(ends: tuple[int, int]) -> int:
            return sum(
                any(not is_blank("".join(row_cells[at : at + 1])) for at in ends)
                for row_cells in rows
            )

        counts = list(map(filled_rows, choices))
        if any(counts):
            return [
                ends for ends, count in zip(choices, counts, strict=True) if 2 * count > max(counts)
            ]
        return [] if rows and geometry_column(self.text, cells, rows) >= 0 else choices

    def _of_travel(self, choices: list[tuple[int, int]], names: list[str]) -> list[tuple[int, int]]:
        """Of two pairs with the same nodes, keep from and to, where OSMnx keeps the direction."""
        named = {(names[u], names[v]): (u, v) for u, v in choices}
        if len(choices) != 2 or named.keys() != {("u", "v"), ("from", "to")}:
            return choices
        rows = [row.cells for row in self.rows if len(row.cells) == len(names)][1:]
        first, second = ([{cells[end] for end in ends} for cells in rows] for ends in choices)
        return [named["from", "to"]] if first == second else choices

    def _recurs(self, names: list[str], row: Row) -> bool:
        others = (other.cells for other in self.rows if other.cells != row.cells)
        return any(name in cells for cells in others for name in names if name)

    def merit(self) -> tuple[object, ...]:
        """Rank a reading by how much it looks like a table of its kind."""
        source, target = self.kind.ends
        if self.header:
            below = [row.cells for row in self.rows if row.line > self.header.line]
            # Tabs that only line the columns up leave cells empty.
            ragged = self.delimiter == "\t" and "" in self.header.cells[1:-1]
            ragged &= len({len(cells) for cells in below}) > 1
            lone = sum(len(cells) == 1 for cells in below) > len(below) / 2
            return 2, not ragged, not lone, self._named_ends(self.header.cells)[0][0] >= 0
        rows = [row.cells for row in self.rows if len(row.cells) == self.width]
        if self.width <= target or 2 * len(rows) < len(self.rows):
            return 0, self.width > 1
        sources, targets = ({cells[end] for cells in rows} for end in (source, target))
        if self.kind.is_node:
            return 1, sum(self.kind.is_node(cells[source]) for cells in rows)
        thirds = [is_number(cells[2]) for cells in rows if self.width > 2 and cells[2]]
        # "a b 1,5" has a decimal comma, and "a, b, 1" is not split at its spaces.
        torn = self.delimiter == "," and all(
            len(cells) == 2 and re.fullmatch(r"\S+\s+\S+\s+\d+,\d+", ",".join(cells))
            for cells in rows
        )
        torn |= self.delimiter == WHITESPACE and all(name[-1:] in ",;|" for name in sources)
        torn |= "" in sources | targets and len(rows) < len(self.rows)
        torn |= sum("\t" in cells[source] + cells[target] for cells in rows) > len(rows) / 2
        weighted = any(thirds) and self.delimiter != WHITESPACE
        return 1, not torn, bool(sources & targets), any(thirds) or not thirds, weighted

    def layout(self) -> Layout:
        """Settle where the rows start, below any title, header and row of units."""
        if not self.rows and not self.header:
            for _ in split_rows(self.text, self.delimiter, []):
                break  # it raises if a quote is to blame
            raise self.text.error(None, "there are only comments; quote a name that starts with #")
        header, top = self._header_and_top()
        if skipped := [row.line for row in self.rows if row.line < top]:
            lines = f"lines {skipped[0]} to {skipped[-1]}" if skipped[1:] else f"line {skipped[0]}"
            note(self.text.name, f"skipped {lines} as a title")
        ends = self._ends(header)
        if header is None:
            return Layout(self.delimiter, top, self.width, None, ends, self._comments_above(top))
        first_line = top + 1 + "".join(header.cells).count("\n")
        preamble = self._comments_above(first_line)
        below = [row for row in self.rows if row.line >= first_line]
        if len(below) > 1 and min(ends) >= 0 and self._holds_units(below[0].cells, ends):
            note(self.text.place(below[0].line), "skipped as a row of units")
            first_line = below[0].line + 1
        return Layout(self.delimiter, first_line, len(header.cells), header.cells, ends, preamble)

    def _header_and_top(self) -> tuple[Row | None, int]:
        """Return any header, and the line on which the table starts, below any title."""
        if self.header:
            return self.header, self.header.line
        rows = list(itertools.dropwhile(self._is_title, self.rows)) or self.rows
        is_header = self._heads(rows) if self.dialect.header is None else self.dialect.header
        return rows[0] if is_header else None, rows[0].line

    def _comments_above(self, line: int) -> list[str]:
        return [comment for number, comment in self.comments if number < line]

    def _holds_units(self, cells: list[str], ends: tuple[int, int]) -> bool:
        if self.kind.columns[0] != "source" or any(map(is_number, cells)):
            return False
        names = [cells[end] for end in ends if end < len(cells)]
        if self.kind.is_node and any(map(self.kind.is_node, names)):
            return False
        is_one_mark = len(set(names)) == 1 or len(cells) > 2
        is_sound = not any(cell.startswith("#") for cell in cells)
        return is_sound and is_one_mark and all(map(_NO_NODE.fullmatch, names))

    def _is_title(self, row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        if len(filled) == 1 < self.width:
            return not self._recurs(filled, row) and (
                len(row.cells) == 1 or self.kind.columns[0] == "source"
            )
        following = self.text.body.split("\n", row.line + 1)[row.line :][:1]
        set_apart = following == [""] and len(row.cells) != self.width
        return set_apart and not any(map(is_number, filled[2:3])) and not self._recurs(filled, row)

    def _heads(self, rows: list[Row]) -> bool:
        """Tell whether the first row is a header, though it does not name the ends."""
        first, *others = rows
        weights = [is_weight(cell) for cell in first.cells]
        if any(weights[2:]):
            return True
        if not others or self._recurs(first.cells, first):
            return False
        if any(weights):
            return True
        columns = range(min(len(first.cells), self.width))
        numeric = [
            column
            for column in columns
            if all(is_number(row.cells[column]) for row in others if row.cells[column:])
        ]
        if any(is_number(cell) for cell in first.cells) or not numeric:
            return False
        if max(numeric) > self.kind.ends[1]:
            return not _NO_VALUE.fullmatch(first.cells[max(numeric)])
        return len(others) > 2 and set(self.kind.ends) <= set(numeric)

    def _ends(self, header: Row | None) -> tuple[int, int]:
        """Return the columns of the source and the target: by name, or else by a clear position."""
        cells = header.cells if header else []
        text = self.text
        line = (header or self.rows[0]).line
        width = len(cells) or self.width
        choices = self._named_ends(cells)
        if len(choices) == 1:
            return choices[0]
        if self.dialect.columns and not choices:
            numbers = [str(name) for name in self.dialect.columns]
            if all(name.isdecimal() and 0 < int(name) <= width for name in numbers):
                return int(numbers[0]) - 1, int(numbers[1]) - 1
            there = ", ".join(map(repr, cells or self.rows[0].cells))
            raise text.error(line, f"there are no columns {' and '.join(numbers)} in {there}")
        if choices:
            pairs = " or ".join(f"{cells[u]},{cells[v]}" for u, v in choices)
            advice = "rename all but one pair" if self.kind.is_node else f"give {option('columns')}"
            raise text.error(line, f"the source and the target could be {pairs}: {advice}")
        if width <= self.kind.ends[1]:
            raise text.error(
                line,
                f"expected the columns {', '.join(self.kind.columns)}, but found {width}: add a "
                f"header, or name the separator with {option('delimiter')}",
            )
        if not header:
            return self.kind.ends
        # A row number goes by position only if the other columns are too few. An id may be more.
        usable = [
            at
            for at, cell in enumerate(cells)
            if not is_row_number(cell) or has_role(cell, "any name")
        ]
        if sum(not is_weight(cells[at]) for at in usable) <= self.kind.ends[1]:
            usable = list(range(width))
        if "volume" in self.kind.columns:
            usable.sort(key=lambda at: has_role(cells[at], "volume"))
        half_named = any(end_name(cell) in pair for cell in cells for pair in END_NAMES)
        positional = len(usable) <= len(self.kind.columns) and not half_named
        positional &= not any(is_weight(cells[at]) for at in usable[:2])
        if self.kind.columns[0] == "source" and len(usable) == 3:
            positional &= not has_role(cells[usable[0]], "link", "any name")
        if positional:
            u, v = (usable[end] for end in self.kind.ends)
            fact = f"is a header: edges lead from {cells[u]!r} to {cells[v]!r}"
            note(text.place(line), fact, is_predicate=True)
            return u, v
        advice = "call them source and target"
        if not self.kind.is_node:
            advice += f", or name them with {option('columns')}"
            if not any(map(is_weight, cells)):
                advice += f", and the lengths with {option('weight')}"
        raise text.error(
            line,
            f"cannot tell which of the columns {', '.join(map(repr, cells))} are the source and "
            f"the target: {advice}",
        )


def _reads_as_header(cells: list[str], ends: tuple[int, int]) -> bool:
    """Tell "# source target weight" from a remark such as "# from here to"."""
    return ends[1] == ends[0] + 1 or any(is_weight(cell) for cell in cells)
