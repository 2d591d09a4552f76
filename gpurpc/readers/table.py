"""The data rows of a delimited file, handed out as columns of distinct values."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import log
from gpurpc.readers.layout import Layout
from gpurpc.readers.numbers import Column
from gpurpc.readers.rows import COMMENT_MARKS, WHITESPACE, split_rows
from gpurpc.readers.text import Text, option

SCAN_FROM = 1 << 20  # characters; below this, the csv module is done before numba has loaded
_MOST_COMPARED = 20_000  # names; more than that were not typed by hand


class Table:
    """Rows shorter than the layout are padded with empty cells; longer ones are an error.

    Attributes:
        lines: the line on which each row starts.
        comments: the number and text of each comment among the rows.
    """

    def __init__(self, text: Text, layout: Layout, marks: tuple[str, ...] = COMMENT_MARKS) -> None:
        self.text, self.layout = text, layout
        self.comments: list[tuple[int, str]] = []
        self._scan: Any = None
        if len(text.body) >= SCAN_FROM:
            from gpurpc.readers.scan import Scan

            self._scan = Scan.of(text.body, layout, marks)
        if self._scan is not None:
            self.lines: NDArray[Any] = self._scan.lines
            self.comments = self._scan.comments
            return
        lines, self._cells = [], []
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

    def column(self, index: int) -> Column:
        """Return one column; -1 stands for one that the file lacks."""
        if not 0 <= index < self.layout.width:
            return Column(np.zeros(len(self), np.int32), [""] * min(len(self), 1))
        codes, values = self.columns([index])
        return Column(codes[:, 0], values)

    def columns(self, indices: list[int]) -> Column:
        """Return several columns that share their values, with codes of shape (rows, columns)."""
        if self._scan is not None:
            return self._scan.columns(indices)
        rows = zip(*(self._cells[index :: self.layout.width] for index in indices), strict=True)
        codes, values = numbered(cell for row in rows for cell in row)
        return Column(codes.reshape(-1, len(indices)), values)

    def plain_numbers(self, index: int, decimal: str | None) -> NDArray[np.float64] | None:
        """Return a large column of plain numbers quickly, as `amounts` would. Otherwise None."""
        if self._scan is None or not len(self):
            return None
        return self._scan.numbers(index, decimal or ("," if self.layout.delimiter == ";" else "."))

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
            log.warning(f"{self.text.place(line)}: skipped as a comment; if not, quote {name!r}")

    def warn_of_lookalikes(self, column: Column, noun: str) -> None:
        """Point out two names that differ only in case, width, spacing or a last full stop."""
        seen: dict[str, str] = {}
        for code, name in enumerate(column.values[:_MOST_COMPARED]):
            plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
            if len(plain) > 1 and seen.setdefault(plain, name) != name:
                place = self.text.place(self.lines[column.first_row(code)])
                log.warning(f"{place}: {name!r} and {seen[plain]!r} are read as different {noun}")
                return


def numbered(cells: Iterable[str]) -> Column:
    codes: dict[str, int] = {}
    return Column(
        np.array([codes.setdefault(cell, len(codes)) for cell in cells], np.int32), list(codes)
    )
