"""Reading cells of text as numbers, rounded as `float` rounds. This runs on the host."""

import numpy as np

from gpurpc.backends.cpu.compiling import helper, kernel
from gpurpc.backends.cpu.intrinsics import Pointer, at

_ZERO, _PLUS, _MINUS, _E = b"0+-e"
_MOST_DIGITS = 18  # fit an int64
_POWERS = np.array([float(10**power) for power in range(23)])  # all that float64 holds exactly


@helper
def _halves(value: float) -> tuple[float, float]:
    """Split into two parts of 26 bits, whose products are exact."""
    spread = value * (2.0**27 + 1)
    high = spread - (spread - value)
    return high, value - high


@helper
def _quotient(whole: int, power: float) -> float:
    """Return the float nearest to `whole / power`, or NaN if two are about equally near."""
    rounded = np.float64(whole)
    guess = rounded / power
    if whole <= 2**53:
        return guess
    (a, b), (c, d), product = _halves(guess), _halves(power), guess * power
    lost = ((a * c - product) + a * d + b * c) + b * d  # Dekker: product + lost is exact
    rest = (((rounded - product) + np.float64(whole - np.int64(rounded))) - lost) / power
    nearest = guess + rest * (1 - 1e-9)
    return nearest if nearest == guess + rest * (1 + 1e-9) else np.nan


@helper
def _value(text: Pointer, position: int, stop: int, mark: int) -> float:
    """Return the number, NaN if it is too hard to round here, or -1 if it is not plain."""
    whole, digits, significant, point = 0, 0, 0, -1
    while position < stop:
        digit = text[position] - _ZERO
        if 0 <= digit <= 9:
            significant += (significant | digit) != 0
            whole, digits = 10 * whole + digit, digits + 1
        elif text[position] == mark and point < 0:
            point = digits
        else:
            break
        position += 1
    places = 0 if point < 0 else digits - point
    if position < stop:
        signed = (text[position + 1] == _PLUS) | (text[position + 1] == _MINUS)
        if text[position] | 32 != _E or not 0 < stop - position - 1 - signed <= 2:
            return -1.0
        exponent = 0
        for index in range(position + 1 + signed, stop):
            if not 0 <= text[index] - _ZERO <= 9:
                return -1.0
            exponent = 10 * exponent + text[index] - _ZERO
        places += exponent if text[position + 1] == _MINUS else -exponent
    if not digits:
        return -1.0
    if significant > _MOST_DIGITS or not 0 <= places < len(_POWERS):
        return np.nan
    return _quotient(whole, _POWERS[places])


@kernel
def read_decimals(
    begin: int,
    end: int,
    data: Pointer,
    cells: Pointer,
    width: int,
    column: int,
    mark: int,
    out: Pointer,
) -> bool:
    """Read these rows of a column. Return False at a cell that is not like 12, 1.5 or 1e-05."""
    for row in range(begin, end):
        cell = at(cells, 2 * (row * width + column))
        out[row] = _value(data, np.int64(cell[0]), np.int64(cell[1]), mark)
        if out[row] < 0:
            return False
    return True
