"""Which sets of f failures are worst: the sets, their numbers, and the limits on the work."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.batches import FailureSets, spread_rows
from gpurpc.common.progress import Progress
from gpurpc.errors import InputError, TooLargeError, count_text
from gpurpc.graph.failures import Failables, nth_combinations
from gpurpc.oracle.analyses.setting import Setting
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Choice
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.ranking import Ranking, Worst, sample_stride
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths.survey import require_work

_SETS_AT_ONCE = 1 << 19
_BYTES_PER_SET = 400  # while it is ranked
_BYTES_PER_ELEMENT = 50  # of a set, while it is tried or returned
_SAMPLED_ELEMENTS = 1 << 16
_INSTEAD = "list the likely ones as scenarios"


class ScenarioUnits:
    """Scenarios that each count as one failure, as the rows of a sparse mask."""

    def __init__(self, members: Any) -> None:
        self._members = members
        self.sizes = np.diff(self._members.indptr)

    def __len__(self) -> int:
        return len(self.sizes)

    def elements(self, ranks: NDArray[Any]) -> Any:
        """Return the mask of some combinations."""
        return sum((self._members[column] for column in ranks.T[1:]), self._members[ranks[:, 0]])


@dataclass(frozen=True)
class RankingTask:
    """Which `top` sets of exactly f units are worst. Up to `sampled` of all are sampled too."""

    setting: Setting
    dispatcher: Dispatcher
    pairs: ReportedPairs
    units: Failables | ScenarioUnits
    f: int
    top: int | None
    by: str
    sampled: int = 0
    cut_off_cost: float = 0.0

    def __post_init__(self) -> None:
        if self.f > len(self.units):
            noun = "elements that can fail" if isinstance(self.units, Failables) else "scenarios"
            raise InputError(f"f={self.f} is more than the {len(self.units)} {noun}")
        if self.total >= 2**62:
            raise TooLargeError(
                f"there are {count_text(self.total)} sets of {self.f} failures, "
                f"past the limit of {count_text(2**62)}: lower f, or {_INSTEAD}"
            )
        kept = min(self.top or self.total, self.total)
        size = kept * (_BYTES_PER_SET + _BYTES_PER_ELEMENT * self.f)
        self.setting.require_memory(f"the worst {count_text(kept)} sets", size, "lower top")

    @property
    def total(self) -> int:
        return math.comb(len(self.units), self.f)

    @property
    def failures(self) -> float:
        """The mean number of elements in a set."""
        return self.f * float(self.units.sizes.mean())

    @property
    def stride(self) -> int:
        return sample_stride(self.total, min(self.sampled, self.setting.memory // 256 + 1))

    @property
    def sets_at_once(self) -> int:
        each = _BYTES_PER_SET + _BYTES_PER_ELEMENT * self.f
        return max(1, min(_SETS_AT_ONCE, self.setting.memory // 4 // each))

    def require_work(self, steps_per_set: float) -> None:
        what = f"there are {count_text(self.total)} sets of {self.f} failures to rank"
        require_work(what, self.total * steps_per_set, self.setting.max_work, _INSTEAD)

    def choose(self, count: int, engine: str | None = None) -> Choice:
        """Return how to try so many of the sets."""
        numbers = spread_rows(self.total, int(_SAMPLED_ELEMENTS // max(self.failures, 16)))
        some = self.units.elements(nth_combinations(len(self.units), self.f, numbers))
        sample = FailureSets(self.setting.graph, some)
        return self.dispatcher.choose(self.pairs, sample, "impact", count, engine)

    def impacts(
        self, numbers: NDArray[np.int64], choice: Choice, progress: Progress = None
    ) -> Iterator[Impact]:
        """Try the sets of some numbers, as many at once as fit. Only long work reports progress."""
        ranks = nth_combinations(len(self.units), self.f, numbers)
        room = min(self.setting.memory // 4, 256 << 20) // _BYTES_PER_ELEMENT + 1
        chunks = self.units.sizes[ranks].sum(axis=1).cumsum() // room
        client = self.setting.client if progress else None
        for some in np.split(ranks, np.flatnonzero(np.diff(chunks)) + 1):
            sets = FailureSets(self.setting.graph, self.units.elements(some))
            yield self.dispatcher.impact(sets, self.pairs, progress, client, choice)

    def ranking(self, worst: Worst, sample: NDArray[np.float64]) -> Ranking:
        ranks = nth_combinations(len(self.units), self.f, worst.numbers)
        sets = self.units.elements(ranks) if isinstance(self.units, Failables) else ranks
        return Ranking(sets, worst.impact, self.total, sample)
