"""The cells of a grid that some lines touch. Coordinates here are (column, row), in cells."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LONGEST_PIECE = 32  # cells


class Pieces(NamedTuple):
    """Straight pieces of lines. Piece i runs from `starts[i]` to `starts[i] + steps[i]`."""

    starts: NDArray[np.float64]  # (pieces, 2)
    steps: NDArray[np.float64]  # (pieces, 2)
    owners: NDArray[np.int64]  # the line of each

    def take(self, rows: NDArray[Any] | slice) -> "Pieces":
        return Pieces(self.starts[rows], self.steps[rows], self.owners[rows])

    def clipped(self, size: tuple[int, int]) -> "Pieces":
        """Return what lies within a grid of so many columns and rows."""
        starts, steps = self.starts, self.steps
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            at_borders = np.array([-starts / steps, (np.array(size) - starts) / steps])
        # For each axis, the fractions of a piece between which it is inside. It may run parallel.
        is_within = (starts >= 0) & (starts < size)
        entering = np.where(steps, at_borders.min(axis=0), np.where(is_within, 0, np.inf))
        leaving = np.where(steps, at_borders.max(axis=0), 1)
        low, high = entering.max(axis=1, initial=0), leaving.min(axis=1, initial=1)
        (kept,) = (low <= high).nonzero()
        return Pieces(
            starts[kept] + low[kept, None] * steps[kept],
            steps[kept] * (high - low)[kept, None],
            self.owners[kept],
        )

    def shortened(self) -> "Pieces":
        """Divide the pieces that are longer than `LONGEST_PIECE`, so that each fits a window."""
        counts = np.abs(self.steps).max(axis=1, initial=0).astype(np.int64) // LONGEST_PIECE + 1
        whole = np.arange(len(counts)).repeat(counts)
        steps = (self.steps / counts[:, None])[whole]
        starts = self.starts[whole] + _counting_up(counts)[:, None] * steps
        return Pieces(starts, steps, self.owners[whole])

    def cells(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the cells (k, 2) that pieces start in or enter, and the piece of each."""
        cells, pieces = [np.floor(self.starts)], [np.arange(len(self.starts))]
        for axis in (0, 1):
            entered, entering = self._entered_along(axis)
            cells.append(entered)
            pieces.append(entering)
        return np.vstack(cells).astype(np.int64), np.concatenate(pieces)

    def _entered_along(self, axis: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return the cells that are entered from the next column or row, and their pieces."""
        starts, steps = self.starts[:, axis], self.steps[:, axis]
        counts = np.abs(np.floor(starts + steps) - np.floor(starts)).astype(np.int64)
        pieces = np.arange(len(starts)).repeat(counts)
        signs = np.sign(steps[pieces])
        cells = np.empty((len(pieces), 2))
        cells[:, axis] = np.floor(starts[pieces]) + signs * (_counting_up(counts) + 1)
        border = cells[:, axis] + (signs < 0)
        fractions = (border - starts[pieces]) / steps[pieces]
        across = self.starts[pieces, 1 - axis] + fractions * self.steps[pieces, 1 - axis]
        cells[:, 1 - axis] = np.floor(across)
        return cells, pieces


def _counting_up(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return 0 to count - 1 for each count, end to end."""
    return np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
