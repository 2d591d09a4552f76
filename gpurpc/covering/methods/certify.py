"""The certified construction for f ≥ 2: a flat family that is known to serve every query.

The unserved queries are far too many to list at first. So each stage lists an even sample of
them, and adds subgraphs by flat greedy until a twelfth of the sample is left. The last stage
lists all that remain and serves them all, which is the certificate.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpurpc import costs
from gpurpc.backends import STEADY_MEMORY, memory_budget
from gpurpc.backends.base import Backend, placed
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Pairs, Thinning
from gpurpc.covering.forests.base import pack, unpack, words_for
from gpurpc.covering.listing import EVERYTHING, Listing, Sampling
from gpurpc.covering.methods.greedy import greedy_round
from gpurpc.covering.validation import checked_pairs
from gpurpc.errors import TooLargeError, log, size_text
from gpurpc.graph.failures import Faults
from gpurpc.paths.pairs import bytes_per_pair, essential, home_for, joined
from gpurpc.paths.survey import SAMPLE_INSTEAD, Survey
from gpurpc.progress import stage
from gpurpc.storage.checkpoint import Checkpoint, Snapshot, tensors_of
from gpurpc.storage.checks import integer, require, tensor

WALK_SHARE = 0.25  # of the memory, for the walk and for the core pairs that are kept
_SHRINK = 12  # past this, greedy fits the sample rather than the queries that it stands for
_LIST_ALL_WITHIN = 3  # samples
_MOST_SAMPLES = 8  # a list may grow to this many samples before its pass is given up
# Where core pairs far outnumber a sample, a stage walks only some sources, but at least this many.
_FEWEST_SOURCES = 512
_WALKED_PER_SAMPLED = 8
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
    tasks: int = 0  # into which the pass under way is split
    tasks_done: int = 0
    length: float = 0.0  # the mean elements on a path
    listed: int = -1  # the size of the stage's list once it is whole, or -1
    most_skipped: int = 1  # a stage may walk as few as one source in so many

    def snapshot(self, elements: int, f: int) -> Snapshot:
        numbers = {k: v for k, v in vars(self).items() if k not in ("family", "lists")}
        family = {"family": pack(self.matrix(elements))}
        return numbers, family | tensors_of("pairs", joined(CPU, self.lists, f), Pairs._fields)

    @classmethod
    def restore(cls, faults: Faults, f: int, snapshot: Snapshot) -> _State:
        numbers, tensors = snapshot
        for name, least in (("sample", 1), ("attempt", 0), ("tasks_done", 0), ("listed", -1)):
            integer(numbers, name, least, 2**62)
        integer({"most_skipped": 1} | numbers, "most_skipped", 1, 2**31)
        for name in ("checks", "unserved"):
            require(0 <= numbers[name] < math.inf, f"{name} is {numbers[name]}")
        on_path = faults.on_path(integer(numbers, "longest", 0, faults.count))
        packed = tensor(tensors, "family", np.uint64, None, words_for(faults.count))
        lists = (checked_pairs(tensors, faults.count, f, on_path),)
        return cls(**numbers, family=tuple(unpack(packed, faults.count)), lists=lists)

    def matrix(self, elements: int) -> NDArray[np.bool_]:
        return np.array(self.family, np.bool_).reshape(len(self.family), elements)

    def sampling(self, seed: int, elements: int) -> Sampling:
        """Skip walks and checks where possible, but keep as many checks as pairs are wanted."""
        factor = min(self.unserved / self.sample, 2.0**60)
        if factor <= _LIST_ALL_WITHIN:
            return EVERYTHING
        one_in = max(1, min(self.most_skipped, int(factor / 4)))
        factor = factor / one_in
        most_stride = max(1, min(self.checks / one_in / self.sample, elements))
        sparsity = 1 << max(0, math.frexp(factor / most_stride)[1])
        salt = (seed * 4099 + self.attempt) % 2**63
        return Sampling(Thinning(salt, max(1, round(factor / sparsity)), sparsity), one_in)

    def next_attempt(self, unserved: float, overflowed: bool = False) -> _State:
        fresh = replace(self, unserved=unserved, lists=(), tasks_done=0, listed=-1)
        return replace(fresh, attempt=self.attempt + 1, overflowed=overflowed)


def _wanted_sample(survey: Survey) -> int:
    """Return how many pairs a stage should list: enough to outnumber a subgraph's bits by far."""
    if survey.f == 1:
        return min(max(50_000, 200 * survey.nodes, 80 * survey.elements), 4_000_000)
    return min(max(400_000, 400 * survey.elements), 4_000_000)


def certified_size(survey: Survey) -> float:
    """Guess the size of a certified covering. On topohub's networks it is right within 2x.

    Random subgraphs, each serving a pair of average length with the best odds, would take
    ln(pairs) / odds. Greedy takes about a quarter of that.
    """
    f = survey.f
    length = max(survey.length, 1)
    log_odds = f * math.log(f / (length + f)) + length * math.log(length / (length + f))
    return max(1.0, math.log(max(survey.pairs(f), 1)) / 4 * math.exp(min(-log_odds, 200)))


def certifying_bytes(survey: Survey) -> float:
    """Return the memory that the lists of a build want. It makes do with less."""
    listed = min(_LIST_ALL_WITHIN * _wanted_sample(survey), survey.pairs(survey.f))
    return listed * bytes_per_pair(survey.f, survey.length)


def _most_skipped(survey: Survey, sample: int, sources: int) -> int:
    return max(
        1, int(min(sources / _FEWEST_SOURCES, survey.core_pairs / (_WALKED_PER_SAMPLED * sample)))
    )


def _walks(survey: Survey, sample: int, listing: Listing) -> float:
    """Guess how often the walk is made. That is once if its core pairs can be kept."""
    if survey.core_bytes <= listing.memory:
        return 1
    stages = 1 + math.log(max(survey.pairs(survey.f) / sample, 1), _SHRINK / 2)
    return 2 + stages / _most_skipped(survey, sample, len(listing.walk.pairs.sources))


def sample_size(survey: Survey, budget: int, is_default: bool = False) -> int:
    """Return how many pairs a stage lists, or raise if too few fit.

    A default budget follows the free memory, so it decides only where it falls short.
    """
    wanted = _wanted_sample(survey)
    least = min(10 * survey.elements, wanted, math.ceil(survey.pairs(survey.f) / _LIST_ALL_WITHIN))
    per_sample = (
        (3 if survey.f == 1 else _MOST_SAMPLES)
        * bytes_per_pair(survey.f, survey.length)
        / (1 - WALK_SHARE)
    )
    if least * per_sample > budget:
        raise TooLargeError(
            f"method='certified' needs about {size_text(least * per_sample)} of memory for its "
            f"samples of pairs, but max_memory is {size_text(budget)}: raise it, lower f, or "
            f"{SAMPLE_INSTEAD}"
        )
    fitting = max(1, min(wanted, int(budget / per_sample)))
    if not is_default:
        return fitting
    steady = max(1, least, min(wanted, int(STEADY_MEMORY / per_sample)))
    if fitting < min(steady, survey.pairs(survey.f)):
        log.warning(
            f"only {size_text(budget)} of memory is free, so this seed may give another covering "
            "here than elsewhere; give max_memory to get the same one everywhere"
        )
    return min(fitting, steady)


class _Build:
    """Takes a build from one state to the next, and reports each to the checkpoint."""

    def __init__(self, backend: Backend, listing: Listing, checkpoint: Checkpoint) -> None:
        self._backend = backend
        self._listing = listing
        self._checkpoint = checkpoint
        self._elements = listing.walk.faults.count
        self._f = listing.walk.f

    def reached(self, state: _State) -> _State:
        self._checkpoint.reached(lambda: state.snapshot(self._elements, self._f))
        return state

    def list_misses(self, state: _State, sampling: Sampling) -> _State:
        """Return the state with its list, or set for another attempt if that is no usable size."""
        listing = self._listing
        f = self._f
        limit = _MOST_SAMPLES * state.sample
        if state.tasks != listing.tasks:  # the pass was begun on another machine, or not at all
            state = replace(state, tasks=listing.tasks, tasks_done=0, lists=())
        family = pack(state.matrix(self._elements).T), len(state.family)
        expected = min(state.unserved, _LIST_ALL_WITHIN * state.sample) * bytes_per_pair(
            f, state.length
        )
        size = sum(part.size for part in state.lists)
        for found in listing.misses(*family, [f], limit, expected, sampling, state.tasks_done):
            size += sum(part.size for part in found or ())
            if found is None or size > limit:
                return state.next_attempt(2.0 * limit * sampling.factor, overflowed=True)
            state = self.reached(
                replace(state, lists=(*state.lists, *found), tasks_done=state.tasks_done + 1)
            )
        if sampling.factor > 1 and size < (1 if state.overflowed else state.sample / 4):
            lower = state.unserved / 2 if state.overflowed else size * sampling.factor
            return state.next_attempt(lower, state.overflowed)
        home = home_for(self._backend, *state.lists)
        pairs = joined(home, state.lists, f)
        if sampling.factor == 1:
            pairs = essential(home, pairs, listing.walk.faults.per_hop)
        return self.reached(replace(state, lists=(pairs,), listed=pairs.size))

    def serve(self, state: _State, enough: int) -> _State:
        """Add subgraphs until only `enough` of the listed pairs are open."""
        longest = self._listing.walk.faults.on_path(state.longest)
        with stage(self._listing.progress, "serving pairs", state.listed - enough) as report:
            while (pairs := state.lists[0]).size > enough:
                sweeps = 3 if not enough and pairs.size <= _REVISE_BELOW else 1
                home = home_for(self._backend, pairs)
                added, pairs = greedy_round(
                    home, placed(home, pairs), self._elements, longest, enough, sweeps
                )
                state = self.reached(replace(state, family=(*state.family, *added), lists=(pairs,)))
                report(state.listed - max(pairs.size, enough))
        return state


def certify(
    backend: Backend,
    listing: Listing,
    guess: Survey,
    max_memory: float | None,
    seed: int,
    checkpoint: Checkpoint,
) -> tuple[NDArray[np.bool_], int]:
    """Return the family, of shape (subgraphs, elements), and the longest replacement path."""
    elements = listing.walk.faults.count
    build = _Build(backend, listing, checkpoint)
    if checkpoint.found:
        state = checkpoint.restored(
            functools.partial(_State.restore, listing.walk.faults, listing.walk.f)
        )
        if not checkpoint.is_marked:
            state = state.next_attempt(state.unserved)
    else:
        sources = len(listing.walk.pairs.sources)
        budget = memory_budget(CPU, max_memory)
        sample = sample_size(guess, budget)
        walks = _walks(guess, sample, listing)
        listing.announce(
            "certifying", *costs.certifying_seconds(guess, certified_size(guess), sample, walks)
        )
        survey = listing.count()
        sizes = (
            survey.checks,
            sample_size(survey, budget, max_memory is None),
            survey.pairs(survey.f),
        )
        skipped = _most_skipped(survey, sizes[1], sources)
        state = build.reached(
            _State(survey.longest, *sizes, length=survey.length, most_skipped=skipped)
        )
    while True:
        sampling = state.sampling(seed, elements)
        if state.listed < 0:
            state = build.list_misses(state, sampling)
            continue
        unserved = float(state.listed * sampling.factor)
        shrink = min(_SHRINK, max(2, 1.5 * unserved / state.sample))
        enough = 0 if sampling.factor == 1 else int(state.listed / shrink)
        state = build.serve(state, enough)
        if sampling.factor == 1:
            return state.matrix(elements), state.longest
        # The queries outside the sample fare somewhat worse than those in it.
        share = max(state.lists[0].size, 1) / state.listed
        state = state.next_attempt(unserved * share / math.sqrt(math.sqrt(math.sqrt(share))))
