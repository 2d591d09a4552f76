"""Large tables, parsed by pyarrow. Whatever is not plain is left to rows.py, which names lines."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from gpurpc.readers.tables.layout import Layout
from gpurpc.readers.tables.numbers import ERROR_CELL, Column
from gpurpc.readers.tables.rows import WHITESPACE

PADDING = "".join(filter(str.isspace, map(chr, range(0x3001))))  # what `str.strip` removes
_POWERS_OF_TEN = 10 ** np.arange(1, 19)


@dataclass(frozen=True)
class ArrowRows:
    cells: list[Any]  # a column of strings each
    lines: NDArray[np.int64]
    comments: list[tuple[int, str]]

    @classmethod
    def of(cls, body: str, layout: Layout, marks: tuple[str, ...]) -> ArrowRows | None:
        """Split the rows with Arrow's quick parser, or return None where it might misread them."""
        position = 0
        for _ in range(layout.first_line - 1):
            position = body.find("\n", position) + 1 or len(body)
        rest, comments = _without_comments(body[position:], layout.first_line, marks)
        if layout.header and layout.width > 2 and all(name in rest for name in layout.header):
            return None  # files may have been joined, each with its header
        if layout.delimiter == WHITESPACE:
            if '"' in rest or "#" in rest:
                return None
            rest = _single_spaces(rest)
        cells = _parse(rest if rest.endswith("\n") else f"{rest}\n", layout)
        if cells is None:
            return None
        blank = np.flatnonzero(_lengths(cells[0]) == 0)
        for column in cells[1:] if len(blank) else ():
            blank = blank[_lengths(column)[blank] == 0]
        rows = np.delete(np.arange(len(cells[0])), blank)
        cells = [column.take(rows) for column in cells] if len(blank) else cells
        return cls(cells, layout.first_line + rows, comments)

    def row(self, index: int) -> list[str]:
        return [column[index].as_py() for column in self.cells]

    def columns(self, indices: list[int], count: int) -> Column:
        """Number the first `count` rows of some columns, by their values in order of appearance."""
        strings = pa.concat_arrays([self.cells[index][:count] for index in indices])
        codes = _small_integers(strings)
        values = None
        if codes is None:
            encoded = strings.dictionary_encode()
            codes = _numpy(encoded.indices, np.int32)
            values = encoded.dictionary
        codes = codes.reshape(len(indices), count).T.ravel()
        firsts = np.full(int(codes.max(initial=-1)) + 1, len(codes), np.int32)
        np.minimum.at(firsts, codes, np.arange(len(codes), dtype=np.int32))
        order = codes[np.sort(firsts[firsts < len(codes)])]
        firsts[order] = np.arange(len(order))
        names = list(map(str, order.tolist())) if values is None else values.take(order).to_pylist()
        return Column(firsts[codes].reshape(count, len(indices)), names)

    def column(self, index: int, count: int) -> Column:
        codes, values = self.columns([index], count)
        return Column(codes[:, 0], values)

    def numbers(self, index: int, count: int, mark: str) -> NDArray[np.float64] | None:
        column = self.cells[index][:count]
        if mark == ",":
            if pc.any(pc.match_substring(column, ".")).as_py():
                return None
            column = pc.replace_substring(column, ",", ".")
        return _cast(column, np.float64)


def _without_comments(
    text: str, line: int, marks: tuple[str, ...]
) -> tuple[str, list[tuple[int, str]]]:
    """Empty the lines that are comments, and return those with their numbers."""
    if not any(mark[0] in text for mark in marks):
        return text, []
    starts = "|".join(map(re.escape, marks))
    pieces = re.split(rf"\n([ \t]*(?!{ERROR_CELL})(?:{starts})[^\n]*)", f"\n{text}")
    lines = line + np.cumsum([piece.count("\n") + 1 for piece in pieces[:-1:2]]) - 1
    comments = [
        (int(number), piece.strip()) for number, piece in zip(lines, pieces[1::2], strict=True)
    ]
    return "\n".join(pieces[::2])[1:], comments


def _single_spaces(text: str) -> str:
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def _parse(text: str, layout: Layout) -> list[Any] | None:
    """Return the columns without padding, if each line is one row of the right width or empty."""
    names = [str(index) for index in range(layout.width)]
    data = text.encode()
    if len(data) >= 2**31:  # the offsets of pyarrow's strings have 32 bits
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data)),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in table.columns
    ]
    # A quote may span lines, or follow a space, where pyarrow takes it for text.
    for column in cells if '"' in text else ():
        if pc.any(pc.match_substring_regex(column, '\n|^ +"')).as_py():
            return None
    spaces = (mark for mark in PADDING if mark not in ("\n", layout.delimiter) or '"' in text)
    found = "".join(
        mark for mark in spaces if (mark.isascii() or not text.isascii()) and mark in text
    )
    return [pc.utf8_trim(column, found) for column in cells] if found.strip("\n") else cells


def _numpy(array: Any, dtype: Any) -> NDArray[Any]:
    """View an array without nulls. pyarrow's own method would import pandas."""
    return np.frombuffer(array.buffers()[1], dtype)[array.offset :][: len(array)]


def _lengths(strings: Any) -> NDArray[np.int32]:
    return _numpy(pc.binary_length(strings), np.int32)


def _cast(strings: Any, dtype: Any) -> NDArray[Any] | None:
    try:
        pc.cast(strings[:100], pa.from_numpy_dtype(dtype))  # a failing cast reads on to the end
        return _numpy(pc.cast(strings, pa.from_numpy_dtype(dtype)), dtype)
    except pa.ArrowInvalid:
        return None


def _small_integers(strings: Any) -> NDArray[np.int32] | None:
    """Return the names as numbers, if they are few enough to index a table and lose nothing so."""
    numbers = _cast(strings, np.int32)
    if numbers is None or not len(numbers) or numbers.min() < 0 or numbers.max() > 8 * len(numbers):
        return None
    digits = len(numbers) + sum(
        np.count_nonzero(numbers >= power)
        for power in _POWERS_OF_TEN[numbers.max() >= _POWERS_OF_TEN].tolist()
    )
    plain = digits == _lengths(strings).sum() and pc.all(pc.ascii_is_decimal(strings)).as_py()
    return numbers if plain else None
