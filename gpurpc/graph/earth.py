"""Where a graph lies: the lines of its edges, and distances between longitudes and latitudes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]  # of shape (points, 2)

_RADIUS = 6_371_008.8  # metres, the mean
_LEAST_BOW = 0.02  # metres between a short segment's readings as a great circle and in a plane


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
        return np.vstack([self.points[:, :2], [np.nan] * 2])[places]

    def heads(self) -> NDArray[np.int64]:
        """Return the first point of each segment."""
        is_head = np.ones(len(self.points) + 1, np.bool_)
        is_head[self.starts - 1] = False
        return np.flatnonzero(is_head)

    def steps(self, on_earth: bool) -> NDArray[np.float64]:
        """Return the distance from each point to the next of its line, or 0."""
        heads, steps = self.heads(), np.zeros(len(self.points))
        steps[heads] = distances_between(
            self.points[heads, :2], self.points[heads + 1, :2], on_earth
        )
        return steps

    def lengths(self, on_earth: bool) -> NDArray[np.float64]:
        return np.bincount(self.owners, self.steps(on_earth), len(self.sizes)).astype(np.float64)

    def divided(self, counts: NDArray[np.int64], on_earth: bool = False) -> Lines:
        """Divide the segment from each point into so many. A line's last point has the count 1."""
        offsets = np.append(0, counts.cumsum())
        heads = np.arange(len(counts)).repeat(counts)
        fractions = (np.arange(len(heads)) - offsets[heads]) / counts[heads]
        points, (new,) = self.points[heads], fractions.nonzero()
        points[new] = along(points[new], self.points[heads[new] + 1], fractions[new], on_earth)
        return Lines(points, offsets[self.starts])

    def cut(self, is_cut: NDArray[np.bool_]) -> tuple[Lines, NDArray[np.int64], NDArray[np.int64]]:
        """Return the pieces between some inner points, where their points were, and their lines."""
        vertices = np.arange(len(is_cut)).repeat(1 + is_cut)
        offsets = np.append(0, (1 + is_cut).cumsum())
        starts = np.sort(np.append(offsets[self.starts], offsets[:-1][is_cut] + 1))
        return Lines(self.points[vertices], starts), vertices, self.owners[vertices[starts[:-1]]]

    def unwrapped(self) -> Lines:
        """Let longitudes run on past 180°, so that no segment goes the long way round."""
        heads, turns = self.heads(), np.zeros(len(self.points))
        jumps = np.nan_to_num(self.points[heads + 1, 0] - self.points[heads, 0])
        turns[heads + 1] = np.where(np.abs(jumps) > 180, np.sign(jumps), 0)
        if not turns.any():
            return self
        turns = turns.cumsum()
        turns -= turns[self.starts[self.owners]]
        return self._replace(points=self.points - np.outer(turns, [360, 0]))

    def flattened(self) -> Lines:
        """Return lines that are straight in degrees, and follow these great circles."""
        return self.divided(steps_for(self.steps(on_earth=True)), on_earth=True).unwrapped()

    def take(self, lines: NDArray[Any], turned: NDArray[np.bool_] | bool = False) -> Lines:
        """Return some lines, of which the `turned` ones run the other way."""
        sizes = self.starts[lines + 1] - self.starts[lines]
        starts = np.concatenate([[0], sizes.cumsum()])
        firsts = np.where(turned, self.starts[lines + 1] - 1, self.starts[lines])
        steps = np.broadcast_to(np.where(turned, -1, 1), sizes.shape).repeat(sizes)
        along = np.arange(starts[-1]) - starts[:-1].repeat(sizes)
        return Lines(self.points[firsts.repeat(sizes) + steps * along], starts)

    def followed_by(self, others: Lines) -> Lines:
        starts = np.concatenate([self.starts[:-1], len(self.points) + others.starts])
        return Lines(np.vstack([self.points, others.points]), starts)

    def filled(self, others: Lines) -> Lines:
        """Return these lines, with that of `others` for each that has no points."""
        count = len(self.sizes)
        return self.followed_by(others).take(np.arange(count) + count * (self.sizes == 0))

    def run_backwards(self, ends: NDArray[np.float64], on_earth: bool) -> NDArray[np.bool_]:
        """Mark the lines that fit some ends, of shape (lines, 2, 2), better the other way round."""
        own = self.ends().reshape(-1, 2)
        ahead, behind = (
            distances_between(own, places.reshape(-1, 2), on_earth).reshape(-1, 2).sum(axis=1)
            for places in (ends, ends[:, ::-1])
        )
        return behind < ahead

    def split(self) -> list[Points]:
        return np.split(self.points, self.starts[1:-1])[: len(self.sizes)]


class Ground(NamedTuple):
    """What a file says of where its graph lies, beyond the nodes. It is not saved or pickled."""

    lines: Lines | None = None  # of the edges, each from its first node to its second
    may_be_degrees: bool = True  # False for pixels, or for a local system
    crs: str | None = None  # the file's coordinate system, before all became degrees
    turned: NDArray[np.bool_] | None = None  # the edges that follow their line against their row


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
