"""Edge weights: their validation, and the units in which path sums are exact."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError

EXACT_LIMIT = 2**53
# Two sums of inexact weights count as equal within this relative difference.
TOLERANCE = 1e-12
_DIGITS_OF_A_PART = 6  # of a usual weight, which is a millimetre in a kilometre


@dataclass(frozen=True)
class Units:
    """Weights times `scale`, a power of ten. If `exact`, they are integers and so are all sums."""

    lengths: NDArray[np.float64]
    scale: float
    exact: bool
    longest_path: float  # no simple path is longer

    @property
    def tolerance(self) -> float:
        return 0.0 if self.exact else TOLERANCE


def checked_weights(
    weights: Any, m: int, n: int, name_edge: Callable[[int], str]
) -> NDArray[np.float64]:
    """Return one finite weight of at least zero per edge, or raise naming the edge."""
    if weights is None:
        return np.ones(m)
    if not np.iterable(weights):
        raise InputError(f"weights={weights!r} is not a sequence of one number per edge")
    if not (isinstance(weights, np.ndarray) and weights.dtype.kind in "biuf"):
        weights = list(weights)
    if len(weights) != m or getattr(weights, "ndim", 1) != 1:
        raise InputError(f"there are {m} edges but {len(weights)} weights: give one number each")
    if isinstance(weights, list):
        weights = [_number(value, edge, name_edge) for edge, value in enumerate(weights)]
        integers = all(isinstance(value, int) for value in weights)
    else:
        integers = weights.dtype.kind != "f"
    try:
        values = np.array(weights, dtype=np.float64) + 0.0
    except OverflowError:
        raise InputError("an integer weight is far beyond 2^53: scale the weights down") from None
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        raise InputError(
            f"{name_edge(int(bad[0]))} has the weight {weights[bad[0]]}: "
            "weights must be finite and zero or positive"
        )
    longest = _longest_path(values, n)
    if not np.isfinite(longest):
        raise InputError("path sums of these weights overflow: scale the weights down")
    if integers and longest >= EXACT_LIMIT:
        total = sum(sorted(map(int, weights), reverse=True)[: n - 1])
        if total > EXACT_LIMIT:
            raise InputError(
                f"integer weights up to {max(weights)} could sum to {total} on a path, past 2^53, "
                "where distances stop being exact: scale the weights down"
            )
    return values


def _number(value: Any, edge: int, name_edge: Callable[[int], str]) -> int | float:
    if isinstance(value, numbers.Integral):
        return int(value)
    try:
        return int(value) if isinstance(value, str) and value.isdecimal() else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name_edge(edge)} has the weight {value!r}, not a number") from None


def _longest_path(values: NDArray[np.float64], n: int) -> float:
    spare = len(values) - max(n - 1, 1)
    with np.errstate(over="ignore"):
        return float((np.partition(values, spare)[spare:] if spare > 0 else values).sum())


def to_units(weights: NDArray[np.float64], n: int) -> Units:
    """Scale by the least power of ten that makes every weight an integer, if one does."""
    longest = _longest_path(weights, n)
    for digits in range(23):  # 10^22 is the last power of ten that float64 holds exactly
        scale = float(10**digits)
        if longest * scale > EXACT_LIMIT:
            break
        if all((np.rint(part * scale) / scale == part).all() for part in (weights[:64], weights)):
            lengths = np.rint(weights * scale)
            return Units(lengths, scale, True, _longest_path(lengths, n))
    return Units(weights, 1.0, False, longest)


def without_noise(values: NDArray[Any], digits: int = 15) -> NDArray[np.float64]:
    """Drop the last digits of computed numbers, which are only rounding: 0.1 + 0.2 becomes 0.3."""
    return np.array([float(f"{value:.{digits}g}") for value in values.tolist()], np.float64)


def portions(
    weights: NDArray[Any], starts: NDArray[np.float64], stops: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the parts of some weights between two fractions of each.

    If the weights are short decimals, so are the parts, and those of one weight add up to it.
    """
    weights = weights.astype(np.float64)
    units = to_units(weights, 2)
    if not units.exact or not weights.any():
        return weights * (stops - starts)
    usual = np.median(weights[weights > 0])
    scale = max(units.scale, 10.0 ** (_DIGITS_OF_A_PART - np.ceil(np.log10(usual))))
    return (np.rint(weights * stops * scale) - np.rint(weights * starts * scale)) / scale
