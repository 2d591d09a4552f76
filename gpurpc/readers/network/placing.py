"""Putting a network on the earth: its nodes, its lines, and lengths along them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.graph.earth import Ground, Lines, Points, are_degrees, distinct
from gpurpc.readers.geometry import Shapes, as_lines, in_degrees, package
from gpurpc.readers.network.direction import Arcs
from gpurpc.readers.network.records import Records
from gpurpc.readers.options import Options
from gpurpc.readers.text import option

_MOST_NAMED = 20


def draw(records: Records, shapes: Shapes) -> None:
    """Give the records the lines among some shapes. Without ends, a row needs one."""
    name = records.text.name
    shapely = package("shapely", name)
    lines = shapes.merged_lines()
    is_line = shapely.get_num_coordinates(lines) > 1
    records.crs = shapes.crs or records.crs
    if not is_line.any():
        if records.is_unjoined:
            raise InputError(f"{name} has no lines, and no columns that name the ends of links")
        return
    is_kept = is_line | (not records.is_unjoined)
    rows = np.flatnonzero(is_kept)
    if not is_kept.all():
        log.warning(f"{name}: skipped {np.count_nonzero(~is_kept):,} rows that have no line")
    lines = lines[rows]
    if records.is_unjoined and (shapely.get_num_geometries(lines) > 1).any():
        pieces, owners = shapely.get_parts(lines, return_index=True)
        records.keep(rows[owners])
        whole = shapely.length(lines)[owners]
        records.shares = np.divide(
            shapely.length(pieces), whole, np.ones(len(whole)), where=whole > 0
        )
        log.info(f"{name}: the pieces of a line are links of their own, which share its weight")
        lines = pieces
    elif not is_kept.all():
        records.keep(rows)
    records.drawn = as_lines(lines)


def place(records: Records, options: Options) -> None:
    """Turn coordinates into degrees where their system is known, and give lines their nodes."""
    name = records.text.name
    records.crs = options.crs or records.crs
    if records.crs and records.positions is not None:
        records.positions = _converted(records, records.positions)
    if records.crs and records.drawn:
        records.drawn = records.drawn._replace(points=_converted(records, records.drawn.points))
    if records.drawn is None:
        return
    if records.is_unjoined:
        from gpurpc.readers.network.joining import joined  # loads SciPy

        ends = records.drawn.ends()
        for row in np.flatnonzero(~np.isfinite(ends).all(axis=(1, 2)))[:1]:
            raise records.text.error(np.asarray(records.lines)[row], "this row lacks a coordinate")
        found = joined(name, ends, records.on_earth(records.drawn.points), options.join)
        records.labels, records.edges, records.positions = found
        return
    if options.join:
        log.warning(f"{name}: --join is ignored, as columns name the ends of the links")
    if records.positions is None:
        records.positions = _from_lines(len(records.labels), records.edges, records.drawn.ends())
    elif are_degrees(records.positions) != are_degrees(records.drawn.points):
        records.drawn = None  # they are in another system than the nodes


def _converted(records: Records, points: Points) -> Points:
    found = in_degrees(points, str(records.crs), records.text.name)
    records.may_be_degrees &= found is not None
    return points if found is None else found


def _from_lines(n: int, edges: NDArray[Any], ends: NDArray[np.float64]) -> Points | None:
    """Put each node where most of its lines end. A line may be drawn backwards."""
    drawn = ~np.isnan(ends).any(axis=(1, 2))
    if not drawn.any():
        return None
    edges, ends = edges[drawn].astype(np.int64), ends[drawn]
    points = distinct(ends.reshape(-1, 2))[1].reshape(-1, 2)
    keys = edges[:, :, None] * points.size + points[:, None, :]  # each node with each end
    _, codes, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    votes = counts[codes].reshape(-1, 2, 2)
    is_turned = votes[:, 0, 1] + votes[:, 1, 0] > votes[:, 0, 0] + votes[:, 1, 1]
    places = np.full((n, 2), np.nan)
    places[edges] = np.where(is_turned[:, None, None], ends[:, ::-1], ends)
    return places


def drawn_backwards(records: Records) -> NDArray[np.bool_]:
    """Mark the rows whose line runs from the target to the source."""
    if records.drawn is None or records.positions is None:
        return np.zeros(len(records.edges), np.bool_)
    on_earth = records.on_earth(records.drawn.points)
    return records.drawn.run_backwards(records.positions[records.edges], on_earth)


def ground_of(records: Records, edges: NDArray[Any], arcs: Arcs | None) -> Ground:
    rows = np.arange(len(edges)) if arcs is None else arcs.rows
    lines = None
    if records.drawn is not None and records.positions is not None:
        turned = drawn_backwards(records)[rows] ^ (False if arcs is None else arcs.turned)
        lines = records.drawn.take(rows, turned)
        if not lines.sizes.all():
            lines = lines.filled(Lines.straight(records.positions[edges]))
    followed = None if records.followed is None else records.followed[rows]
    return Ground(lines, records.may_be_degrees, records.crs, followed)


def kilometres(records: Records, edges: NDArray[Any], ground: Ground) -> NDArray[np.float64]:
    """Return each edge's length along its line, or along a great circle, to the metre."""
    positions = records.positions
    advice = f"; if they are in another system, name it with {option('crs')}"
    if not ground.may_be_degrees:
        raise InputError("the weight 'geo' needs degrees, but the coordinates are pixels, or local")
    if positions is None:
        raise InputError("the weight 'geo' needs coordinates, and no node has any")
    used = np.bincount(edges.ravel(), minlength=len(positions)) > 0
    missing = ~np.isfinite(positions).all(axis=1)
    outside = ~missing & (np.abs(positions) > (360, 90)).any(axis=1)
    for marks, lack in ((missing, "no coordinates"), (outside, "coordinates that are not degrees")):
        if nodes := np.flatnonzero(used & marks).tolist():
            named = ", ".join(repr(records.labels[node]) for node in nodes[:_MOST_NAMED])
            more = f" and {len(nodes) - _MOST_NAMED:,} more" * (len(nodes) > _MOST_NAMED)
            raise InputError(
                f"the weight 'geo' needs a longitude and a latitude at both ends of each link, but "
                f"{len(nodes):,} nodes have {lack}: {named}{more}{advice * (marks is outside)}"
            )
    if len(edges) and not np.ptp(positions[used], axis=0).any() and ground.lines is None:
        raise InputError("the weight 'geo' needs real coordinates, but all nodes are at one place")
    if ground.lines is not None and ground.crs is None:
        log.warning(f"{records.text.name}: the coordinates are taken to be degrees{advice}")
    return np.round((ground.lines or Lines.straight(positions[edges])).metres() / 1000, 3)
