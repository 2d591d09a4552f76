"""Cutting UTF-8 text into cells, and numbering the distinct ones. This runs on the host.

The text ends with a newline and eight spare bytes. A cell is its start and stop in the text.
"""

import numpy as np

from gpurpc.backends.cpu.compiling import helper, kernel
from gpurpc.backends.cpu.intrinsics import (
    ONE,
    ZERO,
    Index,
    Pointer,
    Word,
    at,
    bits_from,
    low_bits,
    prefetch,
)
from gpurpc.backends.cpu.sampling import mix

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH = b'\t\n "#'
_AHEAD = 16


@helper
def _is_padding(byte: int) -> bool:
    return (byte == _SPACE) | (byte == _TAB)


@kernel
def cut_lines(
    begin: int,
    end: int,
    data: Pointer,
    delimiter: int,
    width: int,
    first_line: int,
    starters: Pointer,
    state: Pointer,
    cells: Pointer,
    lines: Pointer,
    comments: Pointer,
) -> bool:
    """Cut these lines, going on from `state`: the position, and the rows and comments so far.

    Return False at a row of too many cells, a control character, or any but the plainest quotes.
    """
    text, position, rows, remarks = data, state[0], state[1], state[2]
    spaced = delimiter == _SPACE
    other = _TAB if spaced else delimiter
    for line in range(first_line + begin, first_line + end):
        first = position
        while _is_padding(text[first]):
            first += 1
        if starters[text[first]]:
            while text[position] != _NEWLINE:
                position += 1
            comments[3 * remarks], comments[3 * remarks + 1] = line, first
            comments[3 * remarks + 2] = position
            position += 1
            remarks += 1
            continue
        row, column, filled = at(cells, 2 * width * rows), 0, False
        while True:
            while text[position] == _SPACE or (spaced and text[position] == _TAB):
                position += 1
            quoted = text[position] == _QUOTE
            if spaced and text[position] == _HASH:
                return False
            position += quoted
            start = position
            while True:
                byte = text[position]
                if byte == _QUOTE or (not quoted and (byte == delimiter) | (byte == other)):
                    break
                if byte < _SPACE and byte != _TAB:
                    break
                position += 1
            stop = position
            if quoted and text[position] != _QUOTE:
                return False
            position += quoted
            byte = text[position]
            if (byte != _NEWLINE) & (byte != delimiter) & (byte != other):
                return False
            while start < stop and _is_padding(text[stop - 1]):
                stop -= 1
            while start < stop and _is_padding(text[start]):
                start += 1
            if column < width:
                row[2 * column], row[2 * column + 1] = start, stop
            elif start < stop:
                return False
            filled |= start < stop
            column += 1
            position += 1
            if byte == _NEWLINE:
                break
        for index in range(2 * column, 2 * width):
            row[index] = 0
        lines[rows] = line
        rows += filled
    state[0], state[1], state[2] = position, rows, remarks
    return True


@helper
def _key(text: Pointer, start: int, stop: int) -> Word:
    """Return a hash whose lowest bit is clear only if no other cell can have it."""
    length = stop - start
    key = (bits_from(text, 8 * start) & low_bits(8 * min(length, 7))) << np.uint64(8)
    for position in range(start + 7, stop, 8):
        key = mix(key) ^ (bits_from(text, 8 * position) & low_bits(8 * (stop - position)))
    return key | ONE if length > 7 else key | np.uint64(2 * length)


@helper
def _home(key: Word, slots: Pointer) -> Index:
    return np.int64(mix(key) >> ONE) & (len(slots) - 2)


@kernel
def number_cells(
    end: int,
    data: Pointer,
    cells: Pointer,
    width: int,
    columns: Pointer,
    state: Pointer,
    slots: Pointer,
    firsts: Pointer,
    codes: Pointer,
) -> None:
    """Number the cells of one or two columns, row by row, until `slots` is half full.

    `state` has the cells done and the distinct ones among them. A slot is a key and a code + 1.
    """
    text, item, distinct, shift = data, state[0], state[1], len(columns) - 1
    while item < end and 4 * distinct < len(slots):
        coming = min(item + _AHEAD, end - 1)
        cell = at(cells, 2 * ((coming >> shift) * width + columns[coming & shift]))
        prefetch(at(slots, _home(_key(text, np.int64(cell[0]), np.int64(cell[1])), slots)))
        cell = at(cells, 2 * ((item >> shift) * width + columns[item & shift]))
        start, stop = np.int64(cell[0]), np.int64(cell[1])
        key = _key(text, start, stop)
        place = _home(key, slots)
        while slots[place + 1] != ZERO:
            if slots[place] == key:
                if not key & ONE:
                    break
                known = at(firsts, 2 * np.int64(slots[place + 1]) - 2)
                same = np.int64(known[1]) - np.int64(known[0]) == stop - start
                for offset in range(0, stop - start if same else 0, 8):
                    word = bits_from(text, 8 * (start + offset))
                    word ^= bits_from(text, 8 * (np.int64(known[0]) + offset))
                    same &= word & low_bits(8 * (stop - start - offset)) == ZERO
                if same:
                    break
            place = (place + 2) & (len(slots) - 1)
        if slots[place + 1] == ZERO:
            firsts[2 * distinct], firsts[2 * distinct + 1] = start, stop
            distinct += 1
            slots[place], slots[place + 1] = key, distinct
        codes[item] = np.int64(slots[place + 1]) - 1
        item += 1
    state[0], state[1] = item, distinct


@kernel
def move_slots(old: Pointer, slots: Pointer) -> None:
    for index in range(0, len(old), 2):
        if old[index + 1] != ZERO:
            place = _home(old[index], slots)
            while slots[place + 1] != ZERO:
                place = (place + 2) & (len(slots) - 1)
            slots[place], slots[place + 1] = old[index], old[index + 1]


@kernel
def join_cells(data: Pointer, bounds: Pointer, out: Pointer) -> None:
    """Copy cells, with a newline after each."""
    used = 0
    for index in range(0, len(bounds), 2):
        for position in range(np.int64(bounds[index]), np.int64(bounds[index + 1])):
            out[used] = data[position]
            used += 1
        out[used] = _NEWLINE
        used += 1
