"""Cutting delimited text into rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from gpurpc.readers.tables.numbers import ERROR_CELL
from gpurpc.readers.text import Text

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
COMMENT_MARKS = ("#", "%", "//", "```")

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_END = "\0"  # no text holds it


class Row(NamedTuple):
    line: int
    cells: list[str]


def lines_of(body: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]+\n?|\n", body))


def words(line: str) -> list[str]:
    """Split at spaces and tabs, outside quotes, up to a # that stands alone or after two words."""
    if '"' not in line and "#" not in line:
        return [word.strip() for word in line.rstrip("\n").replace("\t", " ").split(" ") if word]
    cells: list[str] = []
    for quoted, bare in _WORD.findall(line.rstrip("\n")):
        if bare == "#" or (bare.startswith("#") and len(cells) > 2):
            break
        cells.append((bare or quoted.replace('""', '"')).strip())
    return cells


def split_rows(
    text: Text,
    delimiter: str,
    comments: list[tuple[int, str]],
    first_line: int = 1,
    marks: tuple[str, ...] = COMMENT_MARKS,
) -> Iterator[Row]:
    """Yield the rows that are not empty, with padding removed, and collect the comments."""
    if text.typed is not None:
        yield from text.typed.each_row(first_line)
        return
    start = 0  # the line on which the row being read began, or 0 between rows

    def feed() -> Iterator[str]:
        nonlocal start
        numbered = enumerate(lines_of(text.body), 1)
        for number, line in itertools.islice(numbered, first_line - 1, None):
            bare = line.lstrip(" \t")
            if not start and bare.startswith(marks) and not re.match(ERROR_CELL, bare):
                comments.append((number, line.strip()))
            else:
                start = start or number
                yield line
        yield _END

    rows: Iterator[list[str]] = map(words, feed())
    if delimiter != WHITESPACE:
        rows = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in rows:
            if cells and _END in cells[-1]:
                if start:
                    raise text.error(start, "a quote is opened here and never closed")
                return
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(start, cells)
            start = 0
    except csv.Error as error:
        raise text.error(start, f"{error}; is a quote left open?") from None
