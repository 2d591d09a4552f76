"""Putting a network on the earth: its nodes, its lines, and lengths along them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import name_with_role
from gpurpc.common.messages import note, warn
from gpurpc.errors import InputError
from gpurpc.geometry.earth import are_degrees, distinct
from gpurpc.geometry.lines import Ground, Lines
from gpurpc.readers.geo.shapes import LINES, Shapes, as_lines, chained
from gpurpc.readers.geo.systems import believed_system, in_degrees, is_in_degrees, lines_in_degrees
from gpurpc.readers.network import levels
from gpurpc.readers.network.direction import Arcs
from gpurpc.readers.network.records import Records
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import option

_MOST_NAMED = 20


def draw(records: Records, shapes: Shapes) -> None:
    """Give the records the lines among some shapes. Without ends, a row needs one."""
    name = records.text.name
    records.crs = shapes.crs or records.crs
    parts, rows = (shapes.with_merged_lines() if records.is_unjoined else shapes).parts(LINES)
    if not len(parts):
        if records.is_unjoined:
            raise InputError(f"{name} has no lines, and no columns that name the ends of links")
        return
    lines = as_lines(parts, with_heights=records.is_unjoined)
    for vertex in np.flatnonzero(~np.isfinite(lines.points[:, :2]).all(axis=1))[:1]:
        raise _complaint(records, rows[lines.owners[vertex]], "has a vertex that is no number")
    if not records.is_unjoined:
        records.drawn = chained(lines, rows, len(records.edges), are_degrees(lines.points))
        return
    if skipped := len(records.edges) - len(np.unique(rows)):
        warn("rows-without-line", name, f"skipped {skipped:,} rows that have no line")
    if skipped or len(rows) != len(records.edges):
        records.keep(rows)
    records.drawn = lines


def _complaint(records: Records, row: int, cause: str) -> InputError:
    """Name a feature by its number and its name, as a layer has no lines of text."""
    if not records.is_unjoined:
        return records.complain(row, cause)
    naming = name_with_role(records.attributes, "link", "any name")
    name = f" ({records.cells(naming)[row]!r})" if naming else ""
    if records.text.layer is None:
        return records.text.error(np.asarray(records.lines)[row], f"this row{name} {cause}")
    return records.text.error(None, f"feature {records.rows[row] + 1:,}{name} {cause}")


def _refuse_strays(records: Records, lines: Lines) -> None:
    """Raise for the few vertices that would make a file in degrees one in an unknown system."""
    strays = np.flatnonzero((np.abs(lines.points[:, :2]) > (360, 90)).any(axis=1))
    most = 1 / 2 if is_in_degrees(records.crs) else 1 / 20
    if records.may_be_degrees and 0 < len(strays) <= most * len(lines.points):
        x, y = lines.points[strays[0], :2].tolist()
        raise _complaint(
            records,
            lines.owners[strays[0]],
            f"has a vertex at longitude {x:g} and latitude {y:g}, which is not on the earth: mend "
            f"it, or name the coordinate system with {option('crs')}",
        )


def place(records: Records, options: ReadOptions) -> None:
    """Turn coordinates into degrees where their system is known, and give lines their nodes."""
    name = records.text.name
    if records.drawn is not None and not options.crs:
        remedy = f"give EPSG:4326 or another system to {option('crs')}"
        records.crs = believed_system(records.drawn, records.crs, name, remedy)
    records.crs = options.crs or records.crs
    if records.crs and records.positions is not None:
        found = in_degrees(records.positions, records.crs, name)
        records.may_be_degrees &= found is not None
        records.positions = records.positions if found is None else found
    if records.drawn is None:
        return
    if records.crs:
        lines = lines_in_degrees(records.drawn, records.crs, name)
        records.may_be_degrees &= lines is not None
        records.drawn = lines or records.drawn
    _refuse_strays(records, records.drawn)
    if records.is_unjoined:
        _join(records, records.drawn, options)
        return
    if options.join:
        warn("ignored-option", name, "--join is ignored, as columns name the ends of the links")
    if records.positions is None:
        records.is_placed_by_lines = True
        place_nodes(records)
    elif are_degrees(records.positions) != are_degrees(records.drawn.points):
        records.drawn = None  # they are in another system than the nodes


def _join(records: Records, lines: Lines, options: ReadOptions) -> None:
    """Make an edge of each piece between two junctions. The pieces of a row share its weight."""
    from gpurpc.readers.geo.joining import joined, joined_at_vertices  # load SciPy

    for row in np.flatnonzero(~np.isfinite(lines.ends()).all(axis=(1, 2)))[:1]:
        raise _complaint(records, row, "lacks a coordinate")
    if lines.points.shape[1] == 2:
        lines = lines._replace(points=np.insert(lines.points, 2, np.nan, axis=1))
    on_earth = records.on_earth(lines.points)
    records.drawn = None
    lines = levels.with_end_levels(records, lines)
    layers = levels.layers_of(records)
    if records.text.is_noded and not options.join and options.join_at == "junctions":
        found = joined_at_vertices(lines, on_earth)
    else:
        found = joined(records.text.name, lines, layers, on_earth, options)
    if len(found.owners) > len(records.edges):
        records.keep(found.owners)
    records.labels, records.edges, records.positions, records.drawn, _ = found
    is_first = np.diff(records.rows, prepend=-1) != 0
    if is_first.all():
        return
    note(records.text.name, "the pieces of a line are links of their own, and share its weight")
    rows = is_first.cumsum() - 1
    lengths = found.lines.lengths(on_earth)
    lengths = np.where(np.bincount(rows, lengths)[rows] > 0, lengths, 1)
    stops = (lengths / np.bincount(rows, lengths)[rows]).cumsum() - rows
    stops[np.append(is_first[1:], True)] = 1
    records.shares = np.column_stack([np.where(is_first, 0, np.roll(stops, 1)), stops])


def place_nodes(records: Records) -> None:
    """Put each node where most of its lines end. A line may be drawn backwards."""
    assert records.drawn is not None
    ends = records.drawn.ends()
    drawn = ~np.isnan(ends).any(axis=(1, 2))
    if not drawn.any():
        return
    edges, ends = records.edges[drawn].astype(np.int64), ends[drawn]
    points = distinct(ends.reshape(-1, 2))[1].reshape(-1, 2)
    keys = edges[:, :, None] * points.size + points[:, None, :]  # each node with each end
    _, codes, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    votes = counts[codes].reshape(-1, 2, 2)
    is_turned = votes[:, 0, 1] + votes[:, 1, 0] > votes[:, 0, 0] + votes[:, 1, 1]
    ends = np.where(is_turned[:, None, None], ends[:, ::-1], ends).reshape(-1, 2)
    support = np.where(is_turned[:, None], votes[:, [0, 1], [1, 0]], votes[:, [0, 1], [0, 1]])
    order = support.ravel().argsort(kind="stable")  # the last to be written stays
    if records.positions is None:
        records.positions = np.full((len(records.labels), 2), np.nan)
    records.positions[edges.ravel()[order]] = ends[order]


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
    return Ground(lines, records.may_be_degrees, records.crs, followed, arcs and arcs.two_way_loops)


def kilometres(records: Records, edges: NDArray[Any], ground: Ground) -> NDArray[np.float64]:
    """Return each edge's length along its line, or along a great circle, to the metre."""
    positions = records.positions
    advice = f"if they are in another system, name it with {option('crs')}"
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
            if len(nodes) > _MOST_NAMED:
                named += f" and {len(nodes) - _MOST_NAMED:,} more"
            if marks is outside:
                named += f"; {advice}"
            raise InputError(
                f"the weight 'geo' needs a longitude and a latitude at both ends of each link, but "
                f"{len(nodes):,} nodes have {lack}: {named}"
            )
    if len(edges) and not np.ptp(positions[used], axis=0).any() and ground.lines is None:
        raise InputError("the weight 'geo' needs real coordinates, but all nodes are at one place")
    if ground.lines is not None and ground.crs is None:
        warn(
            "degrees-assumed", records.text.name, "the coordinates are taken to be degrees", advice
        )
    return np.round((ground.lines or Lines.straight(positions[edges])).lengths(True) / 1000, 3)


def plane_lengths(records: Records, ground: Ground) -> NDArray[np.float64]:
    """Return the length of each line in a system that is local or unknown, in its own unit."""
    assert ground.lines is not None
    if ground.may_be_degrees:
        warn(
            "unknown-system",
            records.text.name,
            "the coordinates are no longitudes and latitudes, so lengths are in their own unit",
            f"name their system with {option('crs')}",
        )
    return ground.lines.lengths(on_earth=False).round(3)
