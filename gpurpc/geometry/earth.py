"""Distances and directions between points, as longitudes and latitudes or in a plane."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]  # of shape (points, 2)

_RADIUS = 6_371_008.8  # metres, the mean
_LEAST_BOW = 0.02  # metres between a short segment's readings as a great circle and in a plane


def are_degrees(points: Points) -> bool:
    return not (np.abs(points[:, :2]) > (360, 90)).any()


def steps_for(metres: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return into how many parts to divide segments, for each to be straight on any usual map.

    A segment of length s bows by about s² / 4R. That is left at 2 cm, or a millionth of the whole.
    """
    metres = np.nan_to_num(metres)
    bows = metres**2 / (4 * _RADIUS) / np.maximum(_LEAST_BOW, 1e-6 * metres)
    return np.maximum(np.ceil(np.sqrt(bows)), 1).astype(np.int64)


def along(starts: Points, stops: Points, fractions: NDArray[Any], on_earth: bool) -> Points:
    """Return the points that lie so far along some great circles, or straight segments."""
    found = starts + fractions[:, None] * (stops - starts)
    if not on_earth:
        return found
    # Within some 70 m, and away from the poles, a great circle is straight in degrees.
    (far,) = ((np.abs(stops - starts) > 5e-4).any(axis=1) & (fractions % 1 > 0)).nonzero()
    turns = metres_between(starts[far], stops[far]) / _RADIUS / np.pi
    x, y, z = sum(
        (share * np.sinc(share * turns))[:, None] * in_space(ends[far])
        for share, ends in ((1 - fractions[far], starts), (fractions[far], stops))
    ).T  # type: ignore[union-attr]
    found[far] = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    return found


def in_space(points: Points, on_earth: bool = True) -> NDArray[np.float64]:
    """Return points whose short straight distances are in metres, or in the plane's unit."""
    if not on_earth:
        return points
    east, north = np.radians(points).T
    across = np.cos(north)
    return _RADIUS * np.column_stack([across * np.cos(east), across * np.sin(east), np.sin(north)])


def metres_between(points: Points, others: Points) -> NDArray[np.float64]:
    """Return the length of each great circle."""
    (east, north), (other_east, other_north) = np.radians(points).T, np.radians(others).T
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    half_chord = np.sqrt(np.minimum(np.sin((north - other_north) / 2) ** 2 + across, 1))
    return 2 * _RADIUS * np.arcsin(half_chord)


def distances_between(points: Points, others: Points, on_earth: bool) -> NDArray[np.float64]:
    return metres_between(points, others) if on_earth else np.hypot(*(points - others).T)


def nearest(places: Points, points: Points, on_earth: bool = True) -> NDArray[np.int64]:
    """Return for each point the first of the nearest of some places, which may be NaN."""
    from scipy.spatial import KDTree

    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    known = known[distinct(places[known])[0]]
    return known[KDTree(in_space(places[known], on_earth)).query(in_space(points, on_earth))[1]]


def distinct(points: Points) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return where each distinct point first occurs, and for each point which of those it is."""
    keys = np.ascontiguousarray(points).view(np.complex128).ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
