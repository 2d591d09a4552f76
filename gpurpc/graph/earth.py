"""Where a graph lies: the lines of its edges, and distances between longitudes and latitudes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]  # of shape (points, 2)

_RADIUS = 6_371_008.8  # metres, the mean


class Lines(NamedTuple):
    """Line i runs through `points[starts[i] : starts[i + 1]]`."""

    points: Points
    starts: NDArray[np.int64]

    @classmethod
    def straight(cls, ends: NDArray[np.float64]) -> Lines:
        """Take the two ends of each line, of shape (lines, 2, 2)."""
        return cls(ends.reshape(-1, 2), 2 * np.arange(len(ends) + 1))

    @property
    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    @property
    def owners(self) -> NDArray[np.int64]:
        """The line of each point."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def ends(self) -> NDArray[np.float64]:
        """Return the first and last point of each line, or NaN if it has none."""
        places = np.column_stack([self.starts[:-1], self.starts[1:] - 1])
        places[self.sizes == 0] = -1
        return np.vstack([self.points, [np.nan] * 2])[places]

    def take(self, lines: NDArray[Any], turned: NDArray[np.bool_] | bool = False) -> Lines:
        """Return some lines, of which the `turned` ones run the other way."""
        sizes = self.starts[lines + 1] - self.starts[lines]
        starts = np.concatenate([[0], sizes.cumsum()])
        firsts = np.where(turned, self.starts[lines + 1] - 1, self.starts[lines])
        steps = np.broadcast_to(np.where(turned, -1, 1), sizes.shape).repeat(sizes)
        along = np.arange(starts[-1]) - starts[:-1].repeat(sizes)
        return Lines(self.points[firsts.repeat(sizes) + steps * along], starts)

    def filled(self, others: Lines) -> Lines:
        """Return these lines, with that of `others` for each that has no points."""
        count = len(self.sizes)
        starts = np.concatenate([self.starts[:-1], len(self.points) + others.starts])
        both = Lines(np.vstack([self.points, others.points]), starts)
        return both.take(np.arange(count) + count * (self.sizes == 0))

    def run_backwards(self, ends: NDArray[np.float64], on_earth: bool) -> NDArray[np.bool_]:
        """Mark the lines that fit some ends, of shape (lines, 2, 2), better the other way round."""
        own = self.ends().reshape(-1, 2)
        ahead, behind = (
            distances_between(own, places.reshape(-1, 2), on_earth).reshape(-1, 2).sum(axis=1)
            for places in (ends, ends[:, ::-1])
        )
        return behind < ahead

    def metres(self) -> NDArray[np.float64]:
        owners = self.owners
        steps = metres_between(self.points[:-1], self.points[1:])
        is_inner = owners[:-1] == owners[1:]
        return np.bincount(owners[1:][is_inner], steps[is_inner], len(self.sizes)).astype(float)

    def split(self) -> list[Points]:
        return np.split(self.points, self.starts[1:-1])[: len(self.sizes)]


class Ground(NamedTuple):
    """What a file says of where its graph lies, beyond the nodes. It is not saved or pickled."""

    lines: Lines | None = None  # of the edges, each from its first node to its second
    may_be_degrees: bool = True  # False for pixels, or for a local system
    crs: str | None = None  # the file's coordinate system, before all became degrees
    turned: NDArray[np.bool_] | None = None  # the edges that follow their line against their row


def are_degrees(points: Points) -> bool:
    return not (np.abs(points) > (360, 90)).any()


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
