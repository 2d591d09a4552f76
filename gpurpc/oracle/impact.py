"""What failure sets do to a network, summed over its pairs or demands."""

from dataclasses import dataclass

from gpurpc.backends.base import Array
from gpurpc.record import Record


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
    """

    cut_off: Array
    longer: Array
    added: Array
    worst_stretch: Array
    worst_source: Array
    worst_target: Array
