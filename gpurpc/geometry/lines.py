"""Many lines as two arrays, and the lines along which a graph's edges run."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.geometry.earth import Points, along, distances_between, steps_for

_ODD = np.uint64(0x9E3779B97F4A7C15)  # scatters the bits of a coordinate
_COMPARED_AT = 0.1, 0.3, 0.5, 0.7, 0.9  # fractions of two lines; the list mirrors itself
_WIDE_ROAD = 10.0  # metres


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
        tips = self.ends().reshape(-1, 2)
        ahead, behind = (
            distances_between(tips, places.reshape(-1, 2), on_earth).reshape(-1, 2).sum(axis=1)
            for places in (ends, ends[:, ::-1])
        )
        return behind < ahead

    def locate(
        self, lines: NDArray[Any], fractions: Any, on_earth: bool
    ) -> tuple[Points, NDArray[np.int64]]:
        """Return the points so far along some lines, and the first vertex of each one's segment."""
        steps = np.nan_to_num(self.steps(on_earth))
        reached = steps.cumsum() - steps
        firsts, lasts = self.starts[lines], self.starts[lines + 1] - 1
        wanted = reached[firsts] + fractions * (reached[lasts] - reached[firsts])
        heads = np.clip(reached.searchsorted(wanted) - 1, firsts, lasts - 1)
        shares = (wanted - reached[heads]) / np.where(steps[heads], steps[heads], 1)
        starts, stops = self.points[heads, :2], self.points[heads + 1, :2]
        return along(starts, stops, np.clip(shares, 0, 1), on_earth), heads

    def stretches(self, lines: NDArray[Any], starts: Any, stops: Any, on_earth: bool) -> Lines:
        """Return the parts of some lines between two fractions of their length."""
        first_points, first_heads = self.locate(lines, starts, on_earth)
        last_points, last_heads = self.locate(lines, stops, on_earth)
        sizes = last_heads + 2 - first_heads
        offsets = np.append(0, sizes.cumsum())
        points = self.points[np.arange(offsets[-1]) + (first_heads - offsets[:-1]).repeat(sizes)]
        points[offsets[:-1]] = first_points
        points[offsets[1:] - 1] = last_points
        return Lines(points, offsets)

    def courses(self) -> NDArray[np.int64]:
        """Number the lines, so that those with the same vertices, in any order, share a number."""
        east, north = (self.points[:, :2] + 0.0).view(np.uint64).T  # + 0.0 makes -0.0 plain
        hashes = (east ^ (east >> np.uint64(29))) * _ODD + north
        hashes = (hashes ^ (hashes >> np.uint64(32))) * _ODD
        sums = np.append(np.uint64(0), hashes.cumsum())
        return np.unique(np.diff(sums[self.starts]), return_inverse=True)[1]

    def run_together(
        self, others: NDArray[Any], on_earth: bool, is_loose: bool
    ) -> NDArray[np.bool_]:
        """Mark each line i that follows the line `others[i]`, in either direction. -1 marks none.

        They must be one line up to rounding or, if `is_loose`, no further apart than the two sides
        of a road are drawn. A line that is unknown follows any other.
        """
        marks = others >= 0
        (lines,) = (marks & (self.sizes > 1) & (self.sizes[others] > 1)).nonzero()
        lengths = self.lengths(on_earth)[lines]
        reach = lengths / 1000
        if is_loose:
            reach = np.maximum(np.minimum(_WIDE_ROAD, lengths / 10), lengths / 100)
        these = [self.locate(lines, share, on_earth)[0] for share in _COMPARED_AT]
        those = [self.locate(others[lines], share, on_earth)[0] for share in _COMPARED_AT]

        def widest_gap(points: list[Points]) -> NDArray[np.float64]:
            pairs = zip(these, points, strict=True)
            return np.max([distances_between(here, there, on_earth) for here, there in pairs], 0)

        marks[lines] = ~(np.minimum(widest_gap(those), widest_gap(those[::-1])) > reach)
        return marks

    def split(self) -> list[Points]:
        return np.split(self.points, self.starts[1:-1])[: len(self.sizes)]


class Ground(NamedTuple):
    """What a file says of where its graph lies, beyond the nodes. It is not saved or pickled."""

    lines: Lines | None = None  # of the edges, each from its first node to its second
    may_be_degrees: bool = True  # False for pixels, or for a local system
    crs: str | None = None  # the file's coordinate system, before all became degrees
    turned: NDArray[np.bool_] | None = None  # the edges that follow their line against their row
    two_way_loops: NDArray[np.bool_] | None = None  # which have just one arc in a directed graph
