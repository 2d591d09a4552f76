"""What a hazard says along each link and at some points, whatever kind of file it comes from."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import note, warn
from gpurpc.errors import counted
from gpurpc.geometry.lines import Lines
from gpurpc.graph import Graph, inside, is_on_earth, lines_of
from gpurpc.readers.text import option

# Values that stand for no data far more often than for a depth.
_USUAL_FILLS = 999, 9999, 99999, 999999, 32767, 65535
_NO_MEASURE = 1e6  # and all from here on


class Depths(NamedTuple):
    """A hazard's largest value along each edge, and its value at each of some points.

    Either is -inf where the hazard says nothing, which counts as dry.
    """

    of_edges: NDArray[np.float64]
    at_points: NDArray[np.float64]


def placed_lines(graph: Graph, place: str) -> tuple[NDArray[np.int64], Lines]:
    """Return the edges that have a place, and their lines as they would be drawn on a map."""
    lines = lines_of(graph)
    is_placed = np.bincount(lines.owners, np.isnan(lines.points).any(axis=1), graph.m) == 0
    if not is_placed.all():
        unplaced = np.count_nonzero(~is_placed)
        warn("unplaced-links", place, f"{unplaced:,} edges have no place, and never fail")
    if inside(graph).ground.lines is None:
        note(place, "the network has no lines, so its links are taken to be straight")
    (placed,) = is_placed.nonzero()
    return placed, lines.take(placed).flattened() if is_on_earth(graph) else lines.take(placed)


def as_meant(values: NDArray[Any]) -> NDArray[np.float64]:
    """Return the short decimal that each value stands for, if it is or was in single precision.

    So 0.30000001192, which is 0.3 as a float32, becomes 0.3 again. Other values stay as they are.
    """
    values = np.array(values, np.float64, ndmin=1)
    with np.errstate(over="ignore", invalid="ignore"):
        single = values.astype(np.float32)
        was_single = np.abs(single - values) <= 1e-14 * np.abs(values)  # up to a printed digit
    (rows,) = (was_single & (values != np.rint(values))).nonzero()
    distinct, codes = np.unique(single[rows], return_inverse=True)
    values[rows] = distinct.astype(str).astype(np.float64)[codes]
    return values


def is_nodata(values: NDArray[Any], nodata: float | None) -> NDArray[np.bool_]:
    """Mark the values that equal a fill value, up to the digits that a user would type of it."""
    if nodata is None:
        return np.zeros(values.shape, np.bool_)
    if values.dtype.kind != "f":
        return values == np.float64(nodata)
    tolerance = 1e-3 if abs(nodata) >= _NO_MEASURE else 1e-7  # 3.4e38 will do for 3.40282e38
    with np.errstate(over="ignore"):
        return np.isclose(values, np.float64(nodata), tolerance, 0)


def warn_of_fills(place: str, values: NDArray[np.float64], largest: float | None = None) -> None:
    """Object to values of edges that look like no data. `largest` is the most that a type holds."""
    is_fill = np.isin(values, [*_USUAL_FILLS, largest or _NO_MEASURE]) | (values >= _NO_MEASURE)
    if is_fill.any():
        warn(
            "undeclared-fill",
            place,
            f"{values[is_fill].max():.8g} looks like a fill value, but is not declared as one, and "
            f"counts as a hazard on {counted(is_fill.sum(), 'edge')}",
            f"if it stands for no data, give it to {option('nodata')}",
        )


def depths_in_column(values: NDArray[np.float64], nodata: float | None) -> NDArray[np.float64]:
    """Take numbers from a table, which are NaN for a blank."""
    return np.where(np.isnan(values) | is_nodata(values, nodata), -np.inf, as_meant(values))
