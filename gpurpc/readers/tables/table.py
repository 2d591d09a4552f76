"""The data rows of a delimited file, handed out as columns of distinct values."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role, volume_columns
from gpurpc.common.messages import note, warn
from gpurpc.errors import LARGEST_AMOUNT, InputError, counted
from gpurpc.readers.tables.layout import DELIMITERS, TITLE_ROWS, Dialect, Layout, first_rows
from gpurpc.readers.tables.numbers import Column, amounts, is_number, signed_numbers
from gpurpc.readers.tables.rows import COMMENT_MARKS, WHITESPACE, split_rows
from gpurpc.readers.text import Text, option

if TYPE_CHECKING:
    from gpurpc.readers.tables.large import ArrowRows

ARROW_FROM = 1 << 19  # characters; below this, the csv module is done before pyarrow has loaded
TOTAL = re.compile(r"(?i)(grand\s+)?(totals?|totale?|sum|summe|gesamt)\b[\s\w]*:?")
_AS_FLOAT = re.compile(r"\n(-?\d{1,18}\.0+|\d(?:\.\d{1,18})?[eE]\+?\d\d?)(?=\n)")
_SAMPLED = 100  # rows
_MOST_LISTED = 12  # ignored columns in a note
_MOST_COMPARED = 20_000  # names; more than that were not typed by hand


class Table:
    """Rows shorter than the layout are padded with empty cells; longer ones are an error.

    Attributes:
        lines: the line on which each row starts.
        comments: the number and text of each comment among the rows.
    """

    def __init__(self, text: Text, layout: Layout, marks: tuple[str, ...] = COMMENT_MARKS) -> None:
        self.text = text
        self.layout = layout
        self.comments: list[tuple[int, str]] = []
        self._arrow: ArrowRows | None = None
        if text.typed is not None:
            self._arrow = text.typed.from_line(layout.first_line)
        elif len(text.body) >= ARROW_FROM:
            from gpurpc.readers.tables import large  # loads pyarrow

            self._arrow = large.ArrowRows.of(text.body, layout, marks)
        if self._arrow is not None:
            self.lines: NDArray[Any] = self._arrow.lines
            self.comments = self._arrow.comments
            return
        lines = []
        self._cells = []
        for line, cells in split_rows(
            text, layout.delimiter, self.comments, layout.first_line, marks
        ):
            if any(cells[layout.width :]):
                raise text.error(line, self._too_wide(len(cells)))
            if cells != layout.header or len(cells) == 2:  # joined files repeat their header
                lines.append(line)
                self._cells += cells[: layout.width] + [""] * (layout.width - len(cells))
        self.lines = np.array(lines, np.int64)

    def _too_wide(self, found: int) -> str:
        other = "the header has" if self.layout.header else "other rows have"
        mark = "space" if self.layout.delimiter == WHITESPACE else repr(self.layout.delimiter)
        return (
            f"this row has {found} fields, but {other} {self.layout.width}: fill in every row, "
            f"quote any value that holds a {mark}, or name the separator with {option('delimiter')}"
        )

    def __len__(self) -> int:
        return len(self.lines)

    def positions(self, rows: Any) -> NDArray[np.int64]:
        """Return where some rows stand in the user's table, which may have had empty ones too."""
        rows = np.asarray(rows, np.int64)
        return rows if self.text.rows is None else self.text.rows[rows]

    def complain(self, row: int, cause: str) -> InputError:
        return self.text.error(self.lines[row], f"this row {cause}")

    def row(self, index: int) -> list[str]:
        width = self.layout.width
        return (
            self._arrow.row(index)
            if self._arrow
            else self._cells[index * width : (index + 1) * width]
        )

    def first_rows(self) -> list[list[str]]:
        return [self.row(row) for row in range(min(len(self), _SAMPLED))]

    def drop_total(self) -> None:
        """Leave out a last row that says it is a total, and lacks one of the ends."""
        if len(self) < 2 or min(self.layout.ends) < 0:
            return
        cells = self.row(len(self) - 1)
        lacks_end = not all(cells[end] for end in self.layout.ends)
        if lacks_end and TOTAL.fullmatch(next(filter(None, cells))):
            self.drop_last()

    def drop_last(self) -> None:
        warn(
            "total-row",
            self.text.place(self.lines[-1]),
            "skipped the last row, as it is a total",
            rows=self.positions([len(self) - 1]),
        )
        self.lines = self.lines[:-1]
        if not self._arrow:
            del self._cells[-self.layout.width :]

    def column(self, index: int) -> Column:
        """Return one column; -1 stands for one that the file lacks."""
        if not 0 <= index < self.layout.width:
            return Column(np.zeros(len(self), np.int32), [""] * min(len(self), 1))
        if self._arrow is not None:
            return self._arrow.column(index, len(self))
        codes, values = self.columns([index])
        return Column(codes[:, 0], values)

    def columns(self, indices: list[int]) -> Column:
        """Return several columns that share their values, with codes of shape (rows, columns)."""
        if self._arrow is not None:
            return self._arrow.columns(indices, len(self))
        rows = zip(*(self._cells[index :: self.layout.width] for index in indices), strict=True)
        codes, values = numbered(cell for row in rows for cell in row)
        return Column(codes.reshape(-1, len(indices)), values)

    def _quick_numbers(self, index: int, decimal: str | None) -> NDArray[np.float64] | None:
        if self._arrow is None or not len(self):
            return None
        return self._arrow.numbers(index, len(self), decimal or ("," if self.semicolons else "."))

    @property
    def semicolons(self) -> bool:
        return self.layout.delimiter == ";"

    def plain_numbers(self, index: int, decimal: str | None) -> NDArray[np.float64] | None:
        """Return a large column of plain numbers quickly, as `amounts` would. Otherwise None."""
        values = self._quick_numbers(index, decimal)
        if values is None or not (np.isfinite(values) & (values >= 0)).all():
            return None
        # Integers this large need the exact check of their sums.
        exact = values.max(initial=0) * len(self) >= 2**53 and (np.floor(values) == values).all()
        return None if exact else values

    def amounts(self, index: int, noun: str, decimal: str | None) -> NDArray[np.float64]:
        values = self.plain_numbers(index, decimal)
        if values is None:
            column = self.column(index).checked(self.complain)
            values = amounts(column, noun, self.complain, decimal, self.semicolons)
        for row in np.flatnonzero(values > LARGEST_AMOUNT)[:1].tolist():
            cause = f"has the {noun} {float(values[row]):g}, past the limit of {LARGEST_AMOUNT:g}"
            raise self.complain(row, f"{cause}: if it stands for no data, leave it out")
        return values.astype(np.float64)

    def signed_numbers(self, index: int, noun: str, decimal: str | None) -> NDArray[np.float64]:
        """Return a column of numbers, with NaN for blanks."""
        values = self._quick_numbers(index, decimal)
        if values is not None:
            return values
        column = self.column(index).checked(self.complain)
        return signed_numbers(column, noun, self.complain, decimal, self.semicolons)

    @functools.cached_property
    def _spread_rows(self) -> list[list[str]]:
        return [self.row(row) for row in range(0, len(self), len(self) // _SAMPLED + 1)]

    def sample(self, index: int) -> list[str]:
        """Return some cells of a column, from rows that are spread over the table."""
        return [cells[index] for cells in self._spread_rows]

    def counts_rows(self, index: int) -> bool:
        """Tell whether a column holds 0, 1, 2 or 1, 2, 3, and so on."""
        cells = [row[index] for row in self.first_rows()]
        return any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))

    def title(self, index: int) -> str:
        """Return what a message calls a column."""
        header = self.layout.header
        return repr(header[index]) if header and header[index] else f"column {index + 1}"

    def named(self, wanted: str) -> int:
        """Return the column that a user's spelling stands for. With no header, it is a number."""
        numbers = [str(at + 1) for at in range(self.layout.width)]
        return self.text.column(self.layout.header or numbers, wanted)

    def volume_column(self, others: list[int], wanted: str | None) -> int:
        """Return which of some columns has the volumes of demands, or -1."""
        header = self.layout.header
        if wanted is not None:
            return self.named(wanted)

        def holds_numbers(index: int) -> bool:
            return any(
                is_number(cell) or cell.startswith("#") for cell in self.column(index).values
            )

        choices = volume_columns(header, others, holds_numbers)
        if len(choices) > 1:
            listed = " or ".join(str(index + 1) for index in choices)
            advice = f"call one of them volume, or name it with {option('volume')}"
            raise self.text.error(
                self.lines[0], f"the volume could be in column {listed}: {advice}"
            )
        if choices and header and not has_role(header[choices[0]], "volume", "head count"):
            warn(
                "guessed-volume",
                self.text.name,
                f"{self.title(choices[0])} is taken for the volume, as no other column has numbers",
                f"confirm it with {option('volume')}, or remove it to count 1 for each row",
            )
        return next(iter(choices), -1)

    def note_columns(self, used: Iterable[int]) -> None:
        """Say which columns were used, and which of the others are not empty."""
        taken = [index for index in dict.fromkeys(used) if 0 <= index < self.layout.width]
        others = [at for at in range(self.layout.width) if at not in taken and any(self.sample(at))]
        listed = columns_text(list(map(self.title, taken)), list(map(self.title, others)))
        note(self.text.name, f"{counted(len(self), 'row')}{listed}")

    def check_comments(self, names: Iterable[str]) -> None:
        """Object to comments that may be rows whose first name starts like one."""
        delimiter = None if self.layout.delimiter == WHITESPACE else self.layout.delimiter
        suspects = [
            (line, cells[0].strip())
            for line, comment in self.comments
            if len(cells := comment.split(delimiter)) == self.layout.width and cells[0][1:2].strip()
        ]
        known = set(names) if suspects else set()
        for line, name in suspects:
            if name in known:
                raise self.text.error(
                    line, f"this is a comment, but {name!r} is a name too: quote it, or add a space"
                )
        for line, name in suspects[:1]:
            warn(
                "row-or-comment",
                self.text.place(line),
                "skipped as a comment",
                f"if not, quote {name!r}",
            )

    def warn_of_lookalikes(self, column: Column, noun: str) -> None:
        """Point out two names that differ only in case, width, spacing or a last full stop.

        So are two spellings of one number, which come of saving a column of ids as floats.
        """
        floats = _AS_FLOAT.findall("\n".join(["", *column.values, ""]))
        names = set(column.values) if floats else set()
        for name in (name for name in floats if str(int(float(name))) in names):
            place = self.text.place(self.lines[column.first_row(column.values.index(name))])
            warn(
                "similar-names",
                place,
                f"{name!r} and '{int(float(name))}' look like one number, but are read as "
                f"different {noun}",
                rows=self.positions([column.first_row(column.values.index(name))]),
            )
            break
        seen: dict[str, str] = {}
        for code, name in enumerate(column.values[:_MOST_COMPARED]):
            plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
            if len(plain) > 1 and seen.setdefault(plain, name) != name:
                place = self.text.place(self.lines[column.first_row(code)])
                warn(
                    "similar-names",
                    place,
                    f"{name!r} and {seen[plain]!r} are read as different {noun}",
                    rows=self.positions([column.first_row(code)]),
                )
                return


def table_by_heading(
    text: Text, dialect: Dialect, is_header: Callable[[list[str], list[list[str]]], bool]
) -> Table | None:
    """Return a table without ends, if one of its first rows is a header to the rows below it."""
    given, first = dialect.delimiter_of(text)
    for delimiter in [given] if given else DELIMITERS:
        rows = first_rows(text, delimiter, first, [])
        for at, (line, cells) in enumerate(rows[: 1 if text.header else TITLE_ROWS]):
            if is_header(cells, [row.cells for row in rows[at + 1 :]]):
                return Table(text, Layout(delimiter, line + 1, len(cells), cells, (-1, -1)))
    return None


def numbered(cells: Iterable[str]) -> Column:
    codes: dict[str, int] = {}
    return Column(
        np.array([codes.setdefault(cell, len(codes)) for cell in cells], np.int32), list(codes)
    )


def columns_text(used: list[str], ignored: list[str]) -> str:
    text = ""
    if used:
        text += f"; used {', '.join(used)}"
    if ignored:
        text += f"; ignored {', '.join(ignored[:_MOST_LISTED])}"
    if len(ignored) > _MOST_LISTED:
        text += f" and {len(ignored) - _MOST_LISTED} more"
    return text
