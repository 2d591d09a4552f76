"""Lengths from coordinates, and the places of nodes from lines."""

import collections
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError

_EARTH_RADIUS = 6371.0088  # km, the mean
_MOST_NAMED = 20


def great_circles(
    labels: Sequence[Hashable], edges: NDArray[Any], positions: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    """Return each edge's length in km, to the metre, from (longitude, latitude) in degrees."""
    if positions is None:
        raise InputError("the weight 'geo' needs coordinates, and no node has any")
    used = np.isin(np.arange(len(labels)), edges)
    missing = ~np.isfinite(positions).all(axis=1)
    outside = ~missing & (np.abs(positions) > (360, 90)).any(axis=1)
    for marks, lack in ((missing, "no coordinates"), (outside, "coordinates that are not degrees")):
        if nodes := np.flatnonzero(used & marks).tolist():
            named = ", ".join(repr(labels[node]) for node in nodes[:_MOST_NAMED])
            more = f" and {len(nodes) - _MOST_NAMED:,} more" * (len(nodes) > _MOST_NAMED)
            raise InputError(
                f"the weight 'geo' needs a longitude and a latitude at both ends of each link, but "
                f"{len(nodes):,} nodes have {lack}: {named}{more}"
            )
    if len(edges) and not np.ptp(positions[used], axis=0).any():
        raise InputError("the weight 'geo' needs real coordinates, but all nodes are at one place")
    (east, north), (other_east, other_north) = np.radians(positions[edges]).transpose(1, 2, 0)
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    half_chord = np.sqrt(np.minimum(np.sin((north - other_north) / 2) ** 2 + across, 1))
    return np.round(2 * _EARTH_RADIUS * np.arcsin(half_chord), 3)


def places_from_lines(
    n: int, edges: NDArray[Any], line_ends: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Put each node at an end of its lines. A line may be drawn from its target to its source."""
    drawn = ~np.isnan(line_ends).any(axis=(1, 2))
    if not drawn.any():
        return None
    lines = [
        (u, v, tuple(first), tuple(last))
        for (u, v), (first, last) in zip(
            edges[drawn].tolist(), line_ends[drawn].tolist(), strict=True
        )
    ]
    touching = collections.Counter(
        (node, point) for u, v, *points in lines for node in (u, v) for point in points
    )
    places = np.full((n, 2), np.nan)
    for u, v, first, last in lines:
        is_turned = touching[u, last] + touching[v, first] > touching[u, first] + touching[v, last]
        places[u], places[v] = (last, first) if is_turned else (first, last)
    return places
