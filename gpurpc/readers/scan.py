"""The compiled reader for large tables. It leaves whatever is not plain to rows.py."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.backends.cpu import decimals, fields
from gpurpc.readers.layout import Layout
from gpurpc.readers.numbers import Column

_STEP = 1 << 21  # items between two chances to see Ctrl-C
# White space that `str.strip` removes and the scanner does not.
_ODD_SPACE = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")


@dataclass(frozen=True)
class Scan:
    data: NDArray[np.uint8]
    cells: NDArray[np.uint32]  # (rows, width, 2): where each cell starts and stops
    lines: NDArray[np.uint32]
    comments: list[tuple[int, str]]

    @classmethod
    def of(cls, body: str, layout: Layout, marks: tuple[str, ...]) -> Scan | None:
        position = 0
        for _ in range(layout.first_line - 1):
            position = body.find("\n", position) + 1 or len(body)
        rest = body[position:]
        if not rest.isascii() and _has_odd_padding(rest, layout.delimiter):
            return None
        data = bytearray(rest.encode())
        data += b"\n" + bytes(8)
        room = data.count(b"\n")
        if len(data) >= 2**32 or room * layout.width > 2 * len(data):
            return None
        octets = np.frombuffer(data, np.uint8)
        cells, lines = np.empty((room, layout.width, 2), np.uint32), np.empty(room, np.uint32)
        remarks, starters = np.empty((room, 3), np.uint32), np.zeros(256, np.uint8)
        starters[[ord(mark[0]) for mark in marks]] = 1
        state = np.array([0, 0, 0], np.int64)
        for part in spans(room, _STEP):
            shape = ord(layout.delimiter), layout.width, layout.first_line, starters
            output = state, cells.reshape(-1), lines, remarks.reshape(-1)
            if not fields.cut_lines(part.start, part.stop, octets, *shape, *output):
                return None
        _, rows, count = state.tolist()
        comments = [(line, data[a:b].decode().strip()) for line, a, b in remarks[:count].tolist()]
        if not all(comment.startswith(marks) for _, comment in comments):
            return None
        if layout.header and layout.width > 2 and _repeats(layout.header, rest):
            return None
        return cls(octets, cells[:rows], lines[:rows], comments)

    def columns(self, indices: list[int]) -> Column:
        count = len(self.cells) * len(indices)
        source = self.data, self.cells.reshape(-1), self.cells.shape[1], np.array(indices, np.int64)
        codes, firsts = np.empty(count, np.int32), np.empty(2 * count, np.uint32)
        state, slots = np.zeros(2, np.int64), np.zeros(2 << 12, np.uint64)
        while state[0] < count:
            if 4 * state[1] >= len(slots):
                slots, old = np.zeros(4 * len(slots), np.uint64), slots
                fields.move_slots(old, slots)
            end = min(count, int(state[0]) + _STEP)
            fields.number_cells(end, *source, state, slots, firsts, codes)
        bounds: Any = firsts[: 2 * state[1]]
        joined = np.empty(int((bounds[1::2] - bounds[::2] + 1).sum()), np.uint8)
        fields.join_cells(self.data, bounds, joined)
        return Column(codes.reshape(-1, len(indices)), joined.tobytes().decode().split("\n")[:-1])

    def numbers(self, index: int, mark: str) -> NDArray[np.float64] | None:
        out = np.empty(len(self.cells))
        source = self.data, self.cells.reshape(-1), self.cells.shape[1], index, ord(mark)
        for part in spans(len(out), _STEP):
            if not decimals.read_decimals(part.start, part.stop, *source, out):
                return None
        for row in np.flatnonzero(np.isnan(out)):
            out[row] = float(
                self.data[slice(*self.cells[row, index])].tobytes().replace(b",", b".")
            )
        # Integers this large need the exact check of their sums.
        exact = out.max(initial=0) * len(out) >= 2**53 and (np.floor(out) == out).all()
        return None if exact or np.isinf(out).any() else out


def _has_odd_padding(body: str, delimiter: str) -> bool:
    borders = f'{delimiter}\n" \t'
    return any(
        body[max(match.start() - 1, 0) : match.start()] in borders
        or body[match.end() : match.end() + 1] in borders
        for match in _ODD_SPACE.finditer(body)
    )


def _repeats(header: list[str], body: str) -> bool:
    return all(name in body for name in sorted(header, key=len, reverse=True))
