"""What failure sets do to a network, summed over its pairs or demands."""

from dataclasses import dataclass

import numpy as np

from gpurpc.backends.base import Array, Backend
from gpurpc.backends.structs import Sums
from gpurpc.common.record import Record

SHARE_BYTES = 40  # for one source under one set


@dataclass(frozen=True, eq=False)
class Impact(Record):
    """Arrays with one entry per failure set. It is a dict too, so `pandas.DataFrame` takes it.

    Without demands, every pair that is connected without failures counts once. With them, each
    counts with its volume.

    Attributes:
        cut_off: pairs that have no path left, those of a failed node included.
        longer: pairs that still have a path, but a longer one. Where weights are not exact,
            that takes a relative difference above 1e-12.
        added: the distance added to those pairs, in total.
        worst_stretch: the largest ratio of new to old distance among them; 1 if there are none.
        worst_source, worst_target: the node ids of a pair with that ratio; -1 if there is none.
            Where the target is whichever is nearest, `worst_target` is always -1.
    """

    cut_off: Array
    longer: Array
    added: Array
    worst_stretch: Array
    worst_source: Array
    worst_target: Array


def room_for_shares(backend: Backend, sets: int, sources: int) -> Sums:
    empty = backend.xp.empty
    count = sets * sources
    return Sums(sets, empty((count, 4), np.float64), empty(count, "i4"), empty(count, "i4"))


def no_impact(backend: Backend, sets: int) -> Sums:
    """Return the sums of no pair."""
    sums = room_for_shares(backend, sets, 1)
    sums.totals[:, :3] = 0.0
    sums.totals[:, 3] = 1.0
    sums.worst_source[:] = sums.worst_target[:] = -1
    return sums


def add_shares(backend: Backend, shares: Sums, sources: int, sums: Sums, sets: slice) -> None:
    of_sets = Sums(shares.sets, *(column[sets] for column in sums[1:]))
    backend.run("add_shares", shares.sets, shares, sources, of_sets, cost=2 * sources)
