"""Which links some lines run along, as those of a layer of flooded roads do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.geometry.earth import in_space
from gpurpc.geometry.lines import Lines
from gpurpc.geometry.segments import Segments
from gpurpc.graph import Graph, inside, is_on_earth, lines_of

# In metres, tried in turn: a copy of a line, and one that another datum or rounding has moved.
_REACHES = 0.1, 3.0
_PARALLEL = 0.9  # the least cosine between two segments that run together
_MOST_OF_IT = 0.9
_LONG_ENOUGH = 100  # reaches; lines that fork at a narrow angle are not near for so long


def _directions(lines: Lines, heads: NDArray[Any], on_earth: bool) -> NDArray[np.float64]:
    steps = in_space(lines.points[heads + 1], on_earth) - in_space(lines.points[heads], on_earth)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)


def _running_along(some: Lines, others: Lines, on_earth: bool, reach: float) -> NDArray[np.int64]:
    """Return the pairs of one of `some` lines, and another beside which much of it runs."""
    segments = Segments(some, on_earth)
    projections = Segments(others, on_earth).near(segments.middles(), reach)
    heads = segments.heads[projections.points]
    cosines = (
        _directions(some, heads, on_earth) * _directions(others, projections.heads, on_earth)
    ).sum(1)
    is_before = (projections.fractions < 1e-9) & np.isin(projections.heads, others.starts)
    is_beyond = (projections.fractions > 1 - 1e-9) & np.isin(projections.heads + 2, others.starts)
    projections = projections.take((np.abs(cosines) > _PARALLEL) & ~is_before & ~is_beyond)
    count, owners = len(others.sizes), others.owners
    projections = projections.nearest_by(projections.points * count + owners[projections.heads])
    keys = some.owners[segments.heads[projections.points]] * count + owners[projections.heads]
    keys, codes = np.unique(keys, return_inverse=True)
    pairs = np.column_stack(np.divmod(keys, count))
    shared = np.bincount(codes, segments.lengths[projections.points], len(keys))
    is_most = shared >= _MOST_OF_IT * some.lengths(on_earth)[pairs[:, 0]]
    beside = np.bincount(
        codes, segments.lengths[projections.points] * (projections.gaps < reach / 100), len(keys)
    )
    return pairs[is_most | (beside > _LONG_ENOUGH * reach)]


def links_along(graph: Graph, lines: Lines) -> list[list[int]]:
    """Return the edges that each line covers, or is a part of. It is in the graph's coordinates."""
    on_earth = is_on_earth(graph)
    links = lines_of(graph)
    readings = [lines]
    if inside(graph).ground.lines is None:  # only the ends can agree
        readings.append(Lines.straight(lines.ends()))
    usual = np.nanmedian(np.append(links.lengths(on_earth), np.inf))
    found: list[set[int]] = [set() for _ in lines.sizes]
    for reach in np.minimum(_REACHES, usual / 20).tolist():
        for reading in readings:
            rows = np.array([row for row, edges in enumerate(found) if not edges], np.int64)
            rows = rows[lines.sizes[rows] > 1]
            if not len(rows):
                break
            some = reading.take(rows)
            parts = _running_along(some, links, on_earth, reach)
            covered = _running_along(links, some, on_earth, reach)[:, ::-1]
            for row, edge in np.vstack([parts, covered]).tolist():
                found[rows[row]].add(edge)
    return list(map(sorted, found))
