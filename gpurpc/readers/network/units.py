"""What the weights of a network measure, and in which unit."""

import re
from typing import NamedTuple

import numpy as np

from gpurpc.graph import Graph, is_on_earth, lines_of

METRES_IN = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048}
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "km": "km kms kilometer kilometers kilometre kilometres",
    "mi": "mi mile miles",
    "ft": "ft feet foot",
    "ms": "ms milliseconds",
    "seconds": "s sec secs seconds",
    "minutes": "min mins minutes",
    "hours": "h hr hrs hours",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_IN_WORDS = {"mi": "miles", "ft": "feet"}
_SAMPLED_LINKS = 2000
_MOST_LINKS = 0.7  # the share of them that must be as long as their lines


class Measure(NamedTuple):
    """Where a network's weights come from.

    Attributes:
        column: the one that has the lengths. Without one, they are hops, unless they are `drawn`.
        drawn: how they were measured on the map, as in "km along the lines".
        unit: one of `METRES_IN` or a unit of time, if the user, the heading or the map says it.
        speeds: if the lengths were turned into minutes, by what.
    """

    column: str | None = None
    drawn: str | None = None
    unit: str | None = None
    speeds: str | None = None

    @property
    def counts_hops(self) -> bool:
        return not (self.column or self.drawn)

    @property
    def lengths(self) -> str:
        if self.column is None:
            return self.drawn or "counting hops"
        if self.column.isdecimal():
            return f"weight from column {self.column}"
        return f"weight from {self.column}"

    def __str__(self) -> str:
        if self.speeds is None:
            return self.lengths
        unit = "" if self.drawn else f" in {self.unit}"
        return f"minutes by {self.lengths}{unit}, and {self.speeds}"

    def unit_in_words(self, graph: Graph) -> str:
        """Return the unit of the graph's weights, as it follows a number."""
        if self.speeds:
            return "minutes"
        if self.counts_hops:
            return "hops"
        unit = self.unit or unit_by_lines(graph)
        return in_words(unit) if unit else f"units of {self.column or 'length'}"


def unit_in_heading(heading: str) -> str | None:
    """Return the unit with which a heading ends, as in length_km, Length (m) or lengthKm."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*", heading)
    last = words[-1].lower() if words else ""
    return _UNITS.get(re.sub(r"^(length|len|distance|dist)(in)?(?=.)", "", last))


def unit_by_lines(graph: Graph) -> str | None:
    """Name the unit in which most weights are the lengths of their lines, if there is one."""
    if not graph.m or not is_on_earth(graph):
        return None
    some = np.arange(0, graph.m, graph.m // _SAMPLED_LINKS + 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        metres = lines_of(graph).take(some).lengths(True) / graph.weights[some]
    for unit, size in METRES_IN.items():
        if np.mean(np.abs(metres / size - 1) < 0.02) > _MOST_LINKS:
            return unit
    return None


def in_words(unit: str) -> str:
    return _IN_WORDS.get(unit, unit)
