"""Dividing links into classes by a value, each with its colour on a map."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR, Context
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.planning.results.view import Heat

# For each class: the share of the links with any value that lie below it, its colour and its width.
# A few links have most of the harm or the load, so the upper classes are small.
BY_DETOURS = (
    (0.0, "#f6dc8c", 1.0),
    (0.6, "#f8b04c", 1.5),
    (0.85, "#f07828", 2.3),
    (0.95, "#d7261e", 3.2),
    (0.99, "#7f0019", 4.6),
)
BY_CUTS = (0.0, "#c5c3e3", 1.0), (0.9, "#8a80c4", 2.0), (0.99, "#46208c", 3.6)
_UTILIZATIONS = (
    ("0%", -np.inf, "#8cc487", 1.0),
    ("above 50%", 0.5, "#eec643", 1.4),
    ("above 80%", 0.8, "#f08a24", 1.9),
    ("above 100%", 1.0, "#c4161c", 2.5),
)


class Shade(NamedTuple):
    """One class: what its values start from, how it is drawn, and its elements."""

    least: float | str
    colour: str
    width: float
    elements: NDArray[np.int64]


def _round_down(value: float) -> float:
    """Keep two digits of a positive number."""
    return float(Context(2, ROUND_FLOOR).create_decimal(repr(float(value))))


def by_quantiles(
    elements: NDArray[Any], values: NDArray[Any], classes: Sequence[tuple[float, str, float]]
) -> list[Shade]:
    """Divide the elements with a positive value into classes with round bounds."""
    elements, values = elements[values > 0], values[values > 0]
    if not len(values):
        return []
    bounds = [_round_down(np.quantile(values, share, method="higher")) for share, _, _ in classes]
    ranks = np.searchsorted(bounds, values, "right") - 1
    return [
        Shade(bound, colour, width, np.sort(elements[ranks == rank]))
        for rank, (bound, (_, colour, width)) in enumerate(zip(bounds, classes, strict=True))
        if rank in ranks
    ]


def shades_of(heat: Heat, links: NDArray[np.int64]) -> list[Shade]:
    """Return the classes of some links. One without a capacity is in none."""
    values = heat.values[links]
    if not heat.is_utilization:
        return by_quantiles(links, values, BY_DETOURS)
    ranks = _ranks_of_utilizations(values)
    return [
        Shade(name, colour, width, links[ranks == rank])
        for rank, (name, _, colour, width) in enumerate(_UTILIZATIONS)
        if rank in ranks
    ]


def _ranks_of_utilizations(values: NDArray[np.float64]) -> NDArray[np.int64]:
    bounds = [bound for _, bound, _, _ in _UTILIZATIONS]
    return np.where(np.isnan(values), -1, np.searchsorted(bounds, values) - 1)
