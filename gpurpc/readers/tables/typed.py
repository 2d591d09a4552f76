"""The rows of a frame, a Parquet file or a GIS layer, which are never written as text and parsed.

Names are compared as text, so each cell has a spelling. But a number stays the number that it is,
whatever the decimal mark, and no cell can be taken for a comment or a separator.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpurpc.readers.tables.large import PADDING, ArrowRows
from gpurpc.readers.tables.numbers import Column, SpelledNumber
from gpurpc.readers.tables.rows import Row

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class TypedRows(ArrowRows):
    """Rows count as lines, of which any header is the first.

    Attributes:
        typed_numbers: for each column of numbers, those as float64, with NaN for a blank.
    """

    header: list[str] | None
    typed_numbers: dict[int, NDArray[np.float64]]

    @classmethod
    def of_columns(
        cls, header: list[str] | None, columns: list[Any], is_wanted: NDArray[np.bool_]
    ) -> tuple[TypedRows, NDArray[np.int64]]:
        """Take columns of Arrow. Return also the rows that are kept: those wanted and not empty."""
        columns = list(map(_plainest, columns))
        cells = list(map(_spelled, columns))
        is_filled = np.zeros(len(is_wanted), np.bool_)
        for spellings in cells:
            is_filled |= np.array(pc.not_equal(spellings, ""), np.bool_)
        rows = np.flatnonzero(is_filled & is_wanted)
        numbers = {
            index: _as_floats(column, cells[index])[rows]
            for index, column in enumerate(columns)
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        }
        if len(rows) < len(is_wanted):
            cells = [spellings.take(rows) for spellings in cells]
        lines = np.arange(len(rows)) + (1 if header is None else 2)
        return cls(cells, lines, [], header and list(map(_tidied, header)), numbers), rows

    def from_line(self, line: int) -> TypedRows:
        first = int(self.lines.searchsorted(line))
        return replace(
            self,
            cells=[column[first:] for column in self.cells],
            lines=self.lines[first:],
            typed_numbers={index: column[first:] for index, column in self.typed_numbers.items()},
        )

    def each_row(self, first_line: int) -> Iterator[Row]:
        if self.header is not None and first_line <= 1:
            yield Row(1, list(self.header))
        for start in range(
            int(self.lines.searchsorted(first_line)), len(self.lines), _ROWS_AT_ONCE
        ):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = zip(*(column[part].to_pylist() for column in self.cells), strict=True)
            yield from map(Row, self.lines[part].tolist(), map(list, rows))

    def column(self, index: int, count: int) -> Column:
        codes, values = super().column(index, count)
        if index in self.typed_numbers:
            values = [SpelledNumber(value) if "." in value else value for value in values]
        return Column(codes, values)

    def numbers(self, index: int, count: int, mark: str) -> NDArray[np.float64] | None:
        if index in self.typed_numbers:
            return self.typed_numbers[index][:count].copy()
        return super().numbers(index, count, mark)


def _plainest(column: Any) -> Any:
    """Return one array without encodings. Whole floats become integers, as they may be ids."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks() if column.num_chunks else pa.array([], column.type)
    if pa.types.is_dictionary(column.type):
        return _plainest(column.dictionary).take(column.indices)
    if "view" in str(column.type) and not pa.types.is_nested(column.type):
        return pa.array(
            column.to_pylist(), pa.binary() if "binary" in str(column.type) else pa.string()
        )
    if pa.types.is_float16(column.type):
        column = pa.array(column.to_numpy(zero_copy_only=False).astype(np.float32))
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column
    return column


def _as_floats(column: Any, spellings: Any) -> NDArray[np.float64]:
    if pa.types.is_float32(column.type):  # its 0.3 is to stay 0.3
        column = pc.if_else(pc.equal(spellings, ""), None, spellings)
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _tidied(text: str) -> str:
    return unicodedata.normalize("NFC", text.replace("\0", "").replace("\ufeff", "")).strip()


def _spelled(column: Any) -> Any:
    """Return a column as text without padding. A blank is the empty text."""
    kind = column.type
    is_nested = pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType)
    if is_nested or "binary" in str(kind):
        column = pa.array(map(_spelled_value, column.to_pylist()), pa.string())
    texts = column.cast(pa.string()).fill_null("")
    if "string" not in str(column.type):
        return texts
    if pc.any(pc.match_substring_regex(texts, r"[^\x01-\x7f]")).as_py():
        return pa.array(map(_tidied, texts.to_pylist()), pa.string())
    return pc.utf8_trim(texts, PADDING)


def _spelled_value(value: Any) -> str | None:
    if isinstance(value, bytes):
        try:
            return value.decode() if b"\0" not in value else value.hex()
        except UnicodeError:
            return value.decode(errors="backslashreplace")
    return None if value is None else str(value)
