"""The certified construction: a flat family that is known to serve every query.

The unserved queries are far too many to list at first. So each stage lists an even sample of
them, and adds subgraphs by flat greedy until a twelfth of the sample is left. The last stage
lists all that remain and serves them all, which is the certificate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend
from gpurpc.covering.checkpoint import Checkpoint, Snapshot, pair_tensors, pairs_from
from gpurpc.covering.forests.base import pack, unpack
from gpurpc.covering.greedy import greedy_round
from gpurpc.covering.listing import Listing
from gpurpc.covering.misses import EVERY_MISS, Thinning
from gpurpc.covering.pairs import Pairs, bytes_per_pair
from gpurpc.covering.survey import SAMPLE_INSTEAD, Survey, estimate
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.progress import stage

_SHRINK = 12  # past this, greedy fits the sample rather than the queries that it stands for
_LIST_ALL_WITHIN = 3  # samples
_MOST_SAMPLES = 8  # a list may grow to this many samples before its pass is given up
_REVISE_BELOW = 300_000  # open pairs; with more, revising decisions takes long and saves little


@dataclass(frozen=True)
class _State:
    """A point between two steps. The rest of the build follows from it and the seed."""

    longest: int
    checks: float
    sample: int  # pairs that a stage aims to list
    unserved: float  # an estimate, as of the start of the stage
    family: tuple[NDArray[np.bool_], ...] = ()
    attempt: int = 0
    overflowed: bool = False
    lists: tuple[Pairs, ...] = ()
    tasks_done: int = 0
    listed: int = -1  # the size of the stage's list once it is whole, or -1

    def snapshot(self, elements: int, f: int) -> Snapshot:
        numbers = {k: v for k, v in vars(self).items() if k not in ("family", "lists")}
        family = {"family": pack(self.matrix(elements))}
        return numbers, family | pair_tensors(Pairs.join(self.lists, f))

    @classmethod
    def restore(cls, snapshot: Snapshot, elements: int) -> _State:
        numbers, tensors = snapshot
        family = tuple(unpack(tensors["family"], elements))
        return cls(**numbers, family=family, lists=(pairs_from(tensors),))

    def matrix(self, elements: int) -> NDArray[np.bool_]:
        return np.array(self.family, np.bool_).reshape(len(self.family), elements)

    def thinning(self, seed: int, elements: int) -> Thinning:
        """Skip checks where possible, which saves time, but keep as many as pairs are wanted."""
        factor = min(self.unserved / self.sample, 2.0**60)
        if factor <= _LIST_ALL_WITHIN:
            return EVERY_MISS
        most_stride = max(1, min(self.checks / self.sample, elements))
        sparsity = 1 << max(0, math.frexp(factor / most_stride)[1])
        return Thinning(seed * 4099 + self.attempt, max(1, round(factor / sparsity)), sparsity)

    def next_attempt(self, unserved: float, overflowed: bool = False) -> _State:
        fresh = _State(self.longest, self.checks, self.sample, unserved, self.family)
        return replace(fresh, attempt=self.attempt + 1, overflowed=overflowed)


def _wanted_sample(survey: Survey) -> int:
    """Return how many pairs a stage should list: enough to outnumber a subgraph's bits by far."""
    return min(max(750_000, 300 * survey.elements), 4_000_000)


def certifying_bytes(survey: Survey) -> float:
    """Return the memory of a build that has all it wants. It makes do with less."""
    listed = min(_LIST_ALL_WITHIN * _wanted_sample(survey), survey.pairs(survey.f))
    return survey.core_bytes + listed * bytes_per_pair(survey.f, survey.length)


def sample_size(survey: Survey, budget: int, processes: int) -> int:
    """Return how many pairs a stage lists, or raise if too few fit."""
    wanted = _wanted_sample(survey)
    least = min(20 * survey.elements, wanted, math.ceil(survey.pairs(survey.f) / _LIST_ALL_WITHIN))
    per_sample = _MOST_SAMPLES * bytes_per_pair(survey.f, survey.length)
    kept = survey.core_bytes / processes
    if kept + least * per_sample > budget:
        raise TooLargeError(
            f"method='certified' needs about {size_text(kept + least * per_sample)} of memory for "
            f"{count_text(survey.core_pairs)} core pairs, but max_memory is {size_text(budget)}: "
            f"raise it, lower f, or {SAMPLE_INSTEAD}"
        )
    return max(1, min(wanted, int((budget - kept) / per_sample)))


def certify(
    backend: Backend, listing: Listing, budget: int, seed: int, checkpoint: Checkpoint
) -> tuple[NDArray[np.bool_], int]:
    """Return the family, of shape (subgraphs, elements), and the longest replacement path."""
    elements, f = listing.paths.faults.count, listing.paths.f

    def reached(state: _State) -> _State:
        checkpoint.reached(lambda: state.snapshot(elements, f))
        return state

    if checkpoint.found:
        state = _State.restore(checkpoint.found, elements)
    else:
        guess = estimate(listing.paths)
        guess.require_checkable("method='certified'")
        sample_size(guess, budget, listing.processes)
        survey = listing.count()
        sample = sample_size(survey, budget, listing.processes)
        state = reached(_State(survey.longest, survey.checks, sample, survey.pairs(f)))
    while True:
        thinning = state.thinning(seed, elements)
        is_last = thinning.factor == 1
        if state.listed < 0:
            limit = _MOST_SAMPLES * state.sample
            rows, size = pack(state.matrix(elements).T), sum(part.size for part in state.lists)
            family = rows, len(state.family)
            for found in listing.misses(*family, [f], limit, thinning, state.tasks_done):
                size += limit + 1 if found is None else found.size
                if found is None or size > limit:
                    break
                lists = (*state.lists, found)
                state = reached(replace(state, lists=lists, tasks_done=state.tasks_done + 1))
            if size > limit:
                state = state.next_attempt(2.0 * limit * thinning.factor, overflowed=True)
                continue
            if not is_last and size < (1 if state.overflowed else state.sample / 4):
                lower = state.unserved / 2 if state.overflowed else size * thinning.factor
                state = state.next_attempt(lower, state.overflowed)
                continue
            pairs = Pairs.join(state.lists, f)
            pairs = pairs.essential(listing.paths.faults.per_hop) if is_last else pairs
            state = reached(replace(state, lists=(pairs,), listed=pairs.size))
        (pairs,) = state.lists
        unserved = float(state.listed * thinning.factor)
        shrink = min(_SHRINK, max(2, 1.5 * unserved / state.sample))
        enough = 0 if is_last else int(state.listed / shrink)
        with stage(listing.progress, "serving pairs", state.listed - enough) as report:
            while pairs.size > enough:
                sweeps = 3 if is_last and pairs.size <= _REVISE_BELOW else 1
                added, pairs = greedy_round(backend, pairs, elements, enough, sweeps)
                state = reached(replace(state, family=(*state.family, *added), lists=(pairs,)))
                report(state.listed - max(pairs.size, enough))
        if is_last:
            return state.matrix(elements), state.longest
        # The queries outside the sample fare somewhat worse than those in it.
        share = max(pairs.size, 1) / state.listed
        state = state.next_attempt(unserved * share / math.sqrt(math.sqrt(math.sqrt(share))))
