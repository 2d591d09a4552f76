"""The speed on each link, as people write it, and the minutes that the link then takes."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import name_with_role
from gpurpc.common.messages import note, warn
from gpurpc.common.spelling import is_blank, with_members
from gpurpc.errors import InputError, counted
from gpurpc.graph import Graph
from gpurpc.readers.network.direction import Arcs
from gpurpc.readers.network.records import Records
from gpurpc.readers.network.units import METRES_IN, Measure, in_words, unit_by_lines
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.tables.numbers import Column, is_number, signed_numbers
from gpurpc.readers.tables.table import numbered
from gpurpc.readers.text import option

_KMH_IN = {"km/h": 1.0, "mph": 1.609344, "knots": 1.852, "m/s": 3.6}
_SPELLINGS = {
    "km/h": r"km\W?h|kph|kmph|km\W?hr",
    "mph": r"mph|mi\W?h",
    "knots": r"knots?|kn|kts?",
    "m/s": r"m/s|mps",
}
_SPEED = re.compile(r"([+-]?\d*[.,]?\d+(?:e[+-]?\d+)?)\.?\s*(.*)", re.IGNORECASE)
_FASTEST = 250  # km/h; a usual speed above this is likelier to be in another unit


class Speeds(NamedTuple):
    """In km/h, for each row or each edge, and where they are from, in words."""

    kmh: NDArray[np.float64]
    origin: str


def _unit_named(text: str) -> str | None:
    named = (unit for unit, words in _SPELLINGS.items() if re.fullmatch(words, text, re.IGNORECASE))
    return next(named, None)


def _unit_in_heading(heading: str) -> str:
    for unit in ("mph", "knots", "m/s"):
        if re.search(rf"(?i)(?:^|[\W_]|speed|limit)(?:{_SPELLINGS[unit]})(?![a-z])", heading):
            return unit
    return "km/h"


def _written_speeds(cell: Any) -> list[tuple[float, str | None]]:
    """Return the numbers in a cell, each with any unit that it states. A word has no number.

    Raises:
        ValueError: a number has something after it that is no known unit.
    """
    text = "" if is_blank(cell) else str(cell).strip()
    members = with_members(text)[1:] or [text]
    found = []
    for part in (part.strip() for member in members for part in re.split(r"[;|]", member)):
        if match := _SPEED.fullmatch(part):
            unit = _unit_named(match[2]) if match[2] else None
            if match[2] and unit is None:
                raise ValueError(match[2])
            found.append((float(match[1].replace(",", ".")), unit))
    return found


def _column_in_kmh(records: Records, name: str, decimal: str | None) -> NDArray[np.float64]:
    """Return each row's speed, which is the mean if it has several, and NaN if it has none or 0."""
    column = records.column(name)
    usual_unit = _unit_in_heading(name)
    bare = [value if is_number(str(value)) else None for value in column.values]

    def complain(code: int, cause: str) -> InputError:
        return records.complain(column.first_row(code), cause)

    speeds = signed_numbers(Column.of(bare), "speed", complain, decimal, records.semicolons)
    is_bare = speeds > 0
    speeds *= _KMH_IN[usual_unit]
    stated_units = set()
    for code in np.flatnonzero(np.isnan(speeds)).tolist():
        try:
            written = _written_speeds(column.values[code])
        except ValueError:
            cause = f"has the speed {column.values[code]!r}, whose unit is none of"
            raise complain(code, f"{cause} {', '.join(_KMH_IN)}") from None
        stated_units |= {unit for _, unit in written if unit}
        is_bare[code] = any(unit is None for _, unit in written)
        if written:
            kmh = [number * _KMH_IN[unit or usual_unit] for number, unit in written]
            speeds[code] = min(kmh) if min(kmh) < 0 else np.mean(kmh)
    for code in np.flatnonzero((speeds < 0) | np.isinf(speeds))[:1].tolist():
        raise complain(code, f"has the speed {column.values[code]}, but it must be positive")
    if is_bare.any() and (others := stated_units - {usual_unit}):
        warn(
            "mixed-speed-units",
            records.text.name,
            f"some speeds under {name!r} are in {min(others)}, but those without a unit are taken "
            f"to be in {usual_unit}",
            "write the unit in each cell, or in the heading",
            rows=records.rows[is_bare[column.codes]],
        )
    return np.where(speeds > 0, speeds, np.nan)[column.codes]


def _road_classes(records: Records) -> tuple[str | None, NDArray[Any]]:
    """Return the column of classes, and number the rows by it. Of a list, the first counts."""
    name = name_with_role(records.attributes, "road class")
    if name is None:
        return None, np.zeros(len(records.edges), np.int64)
    codes, values = records.column(name)
    firsts = (with_members(str(value).strip())[:2][-1] for value in values)
    return name, numbered(firsts).codes[codes]


def _filled(records: Records, name: str, speeds: NDArray[np.float64]) -> Speeds:
    """Give each row without a speed the mean of its class or, if that has none, of all rows."""
    origin = f"speeds from {name} in {_unit_in_heading(name)} unless a cell says otherwise"
    is_missing = np.isnan(speeds)
    if not is_missing.any():
        return Speeds(speeds, origin)
    if is_missing.all():
        raise records.text.error(
            None, f"no link has a speed under {name!r}: give a number to {option('speed')}"
        )
    class_name, classes = _road_classes(records)
    is_first_piece = np.diff(records.rows, prepend=-1) != 0  # a line that was cut counts once
    counts_as_known = is_first_piece & ~is_missing
    known = np.bincount(classes, counts_as_known)
    sums = np.bincount(classes, np.where(counts_as_known, speeds, 0))
    overall = sums.sum() / known.sum()
    means = np.where(known > 0, sums / np.maximum(known, 1), overall)
    has_no_class = is_missing & ((known[classes] == 0) | (class_name is None))
    by_class = np.count_nonzero(is_missing & ~has_no_class & is_first_piece)
    by_all = np.count_nonzero(has_no_class & is_first_piece)
    filling = []
    if by_class:
        filling.append(f"{by_class:,} with the mean of their {class_name} class")
    if by_all:
        filling.append(f"{by_all:,} with the mean of all, {overall:.3g} km/h")
    total = counted(np.count_nonzero(is_first_piece), "row")
    origin += f"; of {total}, filled {' and '.join(filling)}"
    return Speeds(np.where(is_missing, means[classes], speeds), origin)


def _of_rows(records: Records, name: str, decimal: str | None) -> Speeds:
    """A link of several pieces takes as long as they do together."""
    if records.pieces is None:
        return _filled(records, name, _column_in_kmh(records, name, decimal))
    pieces, links = records.pieces
    assert pieces.drawn is not None
    speeds = _filled(pieces, name, _column_in_kmh(pieces, name, decimal))
    lengths = np.maximum(pieces.drawn.lengths(pieces.on_earth(pieces.drawn.points)), 1e-9)
    kmh = np.bincount(links, lengths) / np.bincount(links, lengths / speeds.kmh)
    return speeds._replace(kmh=kmh)


def one_speed(given: Any) -> float | None:
    """Return a speed such as 50 or "30 mph" in km/h, or None if it may name a column."""
    match = _SPEED.fullmatch(str(given).strip())
    unit = match and (_unit_named(match[2]) if match[2] else "km/h")
    if not match or not unit:
        return None
    speed = float(match[1].replace(",", ".")) * _KMH_IN[unit]
    if not 0 < speed < np.inf:
        raise InputError(f"speed={given!r} is not allowed: give a positive speed, or a column")
    return speed


def read_speeds(records: Records, arcs: Arcs | None, options: ReadOptions) -> Speeds:
    """Return the speed of each edge."""
    rows = np.arange(len(records.edges)) if arcs is None else arcs.rows
    speed = one_speed(options.speed)
    if speed is not None or not len(rows):
        return Speeds(np.full(len(rows), speed or 1.0), f"a speed of {speed or 0:.4g} km/h")
    name = records.attribute(str(options.speed))
    speeds = _of_rows(records, name, options.decimal)
    kmh = speeds.kmh[rows]
    if arcs is not None and records.pieces is None and (back := records.back_of(name)):
        the_way_back = _column_in_kmh(records, back, options.decimal)[rows]
        kmh = np.where(arcs.turned & ~np.isnan(the_way_back), the_way_back, kmh)
    if np.median(kmh) > _FASTEST:
        warn(
            "odd-speeds",
            records.text.name,
            f"the usual speed under {name!r} is {np.median(kmh):,.0f} km/h",
            "if it is in another unit, convert it to km/h",
        )
    return speeds._replace(kmh=kmh)


def length_unit(records: Records, graph: Graph, measure: Measure) -> str:
    """Return the unit of the lengths that speeds are to turn into minutes."""
    if measure.counts_hops:
        raise records.text.error(
            None, f"--speed needs lengths, but hops are counted: name them with {option('weight')}"
        )
    if measure.unit is not None and measure.unit not in METRES_IN:
        raise records.text.error(
            None,
            f"--speed needs lengths, but {measure.column!r} is in {measure.unit} already: name "
            f"them with {option('weight')}",
        )
    by_lines = unit_by_lines(graph)
    if measure.unit and by_lines and by_lines != measure.unit:
        warn(
            "length-unit",
            records.text.name,
            f"the lengths are taken to be in {in_words(measure.unit)}, but are those of the lines "
            f"in {in_words(by_lines)}",
            f"say which is right with {option('length-unit')}",
        )
    if measure.unit is None and by_lines:
        note(records.text.name, f"by its lines, the lengths are in {in_words(by_lines)}")
    unit = measure.unit or by_lines
    if unit is None:
        raise records.text.error(
            None,
            "--speed needs the unit of the lengths, which neither their heading nor the lines "
            f"tell: give m, km, mi or ft to {option('length-unit')}",
        )
    return unit


def minutes(lengths: NDArray[Any], unit: str, kmh: NDArray[np.float64]) -> NDArray[np.float64]:
    return lengths * (METRES_IN[unit] * 60) / (kmh * 1000)
