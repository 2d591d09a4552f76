"""The certified construction, in a single pass over the sources.

Adding a subgraph never unserves a query. So the sources are checked once, in a shuffled order. All
their misses go on one list, a part of which is served whenever it is full, and the rest at the end.
That is the certificate. At first, a few sources would fill the list, and subgraphs made for those
would do little for the others. So the pass begins after some stages that serve even samples.

Each step follows from exact counts, and from sets of pairs in whatever order. So the family does
not depend on the backend, the threads or the workers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, placed
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Pairs, Thinning
from gpurpc.covering.checks.finder import MissFinder, MissRequest
from gpurpc.covering.checks.misses import EVERY_MISS, Checked
from gpurpc.covering.forests.bits import pack
from gpurpc.covering.methods.greedy import greedy_round
from gpurpc.covering.methods.single_greedy import single_round
from gpurpc.graph.failures import Faults
from gpurpc.paths.pair_lists import compacted, essential, home_for, joined
from gpurpc.paths.survey import Survey
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import Ids

_SAMPLED_SOURCES = 256  # of a stage with one failure, if there are so many
_MOST_STRIDE = 8  # a stage checks one single failure in so many, or few elements would be in it
_SHRINK = 8  # a stage leaves one pair in so many; past that, greedy fits only the sample
_SOURCES_PER_LIST = 100  # with one failure, the pass begins when the misses of so many fit a list
_ROUNDS = 24  # the fewest in which a pass takes the sources
_LEFT_OF_A_LIST = 0.7  # serving less at a time keeps the list fresher, which saves subgraphs
_SAMPLES_TO_BEGIN = 4  # with several failures; a lightly thinned check costs nearly a whole one
_REVISE_BELOW = 2e6  # elements in the last pairs; with more, revising takes long and saves little


def longest_list(f: int) -> int:
    """Return the samples that a list may hold. With several failures, listing again costs more."""
    return 2 if f == 1 else 5


@dataclass(frozen=True)
class State:
    """A point between two steps. The rest of the build follows from it and the seed."""

    pairs: Pairs  # that are listed and open
    sample: int  # the pairs that a stage aims to list
    unserved: float  # an estimate, for all sources
    longest: int = 0  # the most edges on a path so far
    steps: int = 0
    checked: int = 0  # the sources of the pass whose misses have all been listed
    is_sampling: bool = True
    enough: int = 0  # pairs are served until only so many are open
    family: tuple[NDArray[np.uint64], ...] = ()  # a packed row for each subgraph

    @property
    def has_too_many_pairs(self) -> bool:
        return self.pairs.size > self.enough


def _salt(seed: int, number: int) -> int:
    return (seed * 0x9E3779B1 + number * 0x85EBCA6B) % 2**31


def _shuffled(sources: Ids, salt: int) -> Ids:
    """Order by a hash, which no version of NumPy will change."""
    keys = (sources.astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ keys >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return sources[np.argsort(keys)]


@dataclass(frozen=True)
class Greedy:
    """Adds subgraphs for listed pairs, whose paths have `mean_length` elements."""

    backend: Backend
    faults: Faults
    mean_length: float
    seed: int

    def serve(self, state: State) -> State:
        """Add some subgraphs, on the way to having only `state.enough` pairs open."""
        home = home_for(self.backend, state.pairs)
        pairs = placed(home, state.pairs)
        f = pairs.failed.shape[1]
        if f == 1:
            salt = _salt(self.seed, 0) + len(state.family)
            added, rest = single_round(home, pairs, self.faults.count, state.enough, salt)
        else:
            is_small = pairs.size * (self.mean_length + f) <= _REVISE_BELOW
            sweeps = 3 if is_small and not state.enough else 1
            longest = self.faults.on_path(state.longest)
            added, rest = greedy_round(
                home, pairs, self.faults.count, longest, state.enough, sweeps
            )
        share_left = max(rest.size, 1) / pairs.size
        unserved = state.unserved * share_left**0.8  # queries off the list fare somewhat worse
        return replace(state, family=(*state.family, *pack(added)), pairs=rest, unserved=unserved)

    def serve_all(self, state: State) -> Iterator[State]:
        while state.pairs.size:
            state = self.serve(replace(state, enough=0))
            yield state


class Certifier:
    """The construction's three phases. Each goes on from a state, and yields those that follow.

    They are `serve_samples`, `check_sources`, and last `greedy.serve_all`.
    """

    def __init__(
        self, backend: Backend, walk: Walk, survey: Survey, finder: MissFinder, seed: int
    ) -> None:
        self.greedy = Greedy(backend, walk.faults, survey.length, seed)
        self._backend = backend
        self._walk = walk
        self._survey = survey
        self._finder = finder
        self._seed = seed
        self._sources = _shuffled(np.sort(walk.pairs.sources), _salt(seed, 0))

    def serve_samples(self, state: State) -> Iterator[State]:
        """Serve even samples of the misses, until those are few enough for the pass."""
        while state.is_sampling:
            if state.has_too_many_pairs:
                state = self.greedy.serve(state)
            elif self._can_begin_the_pass(state):
                state = replace(self._emptied(state), is_sampling=False, enough=state.sample)
            else:
                state = self._list_a_sample(self._emptied(state))
            yield state

    def check_sources(self, state: State) -> Iterator[State]:
        """List every miss of every source, and serve some whenever the list is full."""
        while state.checked < len(self._sources):
            if state.has_too_many_pairs:
                state = self.greedy.serve(state)
            else:
                state = self._list_next_sources(state)
            yield state

    def _emptied(self, state: State) -> State:
        return replace(state, pairs=joined(CPU, [], self._walk.f))

    def _can_begin_the_pass(self, state: State) -> bool:
        samples = state.unserved / state.sample
        if self._walk.f == 1:
            return samples <= max(2, len(self._sources) / _SOURCES_PER_LIST)
        return samples <= _SAMPLES_TO_BEGIN

    def _list_a_sample(self, state: State) -> State:
        """List about `state.sample` of all misses. With one failure, some sources stand for all."""
        total = len(self._sources)
        factor = state.unserved / state.sample
        count = total
        if self._walk.f == 1:
            count = min(total, max(_SAMPLED_SOURCES, int(total / factor)))
        sources = self._sources
        if count < total:
            sources = _shuffled(sources, _salt(self._seed, state.steps + 1))[:count]
        thinning = self._thinning(state, factor * count / total, count)
        found = self._misses(state, sources, thinning)
        unserved = max(found.count, 1) * thinning.factor * total / count
        if found.count < state.sample / 3:  # the estimate was too high
            found = found._replace(lists=[])
            unserved = min(unserved, state.unserved / 2)
        state = self._with_misses(state, found)
        return replace(state, unserved=unserved, enough=int(found.count / _SHRINK))

    def _list_next_sources(self, state: State) -> State:
        """List the misses of the next sources. If they overflow the list, take a sample of them."""
        total = len(self._sources)
        fitting = state.sample / 2 / max(state.unserved / total, 1)
        most = max(math.ceil(total / _ROUNDS), _SAMPLED_SOURCES // 2)
        sources = self._sources[state.checked :][: int(min(max(fitting, 1), most))]
        found = self._misses(state, sources, EVERY_MISS)
        unserved = (state.unserved + found.count * total / len(sources)) / 2
        is_overflowing = found.count > 0 and not found.lists
        if is_overflowing:
            thinning = self._thinning(state, 2 * found.count / state.sample, len(sources))
            found = self._misses(state, sources, thinning)
        else:
            state = replace(state, checked=state.checked + len(sources))
        state = self._with_misses(state, found)
        full = longest_list(self._walk.f) * state.sample // 2
        if state.checked == total:
            enough = 0
        elif is_overflowing or state.pairs.size > full:
            enough = int(state.pairs.size * _LEFT_OF_A_LIST)
        else:
            enough = full
        return replace(state, unserved=unserved, enough=enough)

    def _misses(self, state: State, sources: Ids, thinning: Thinning) -> Checked:
        room = longest_list(self._walk.f) * state.sample - state.pairs.size
        request = MissRequest(room, thinning, state.is_sampling)
        return self._finder.misses(state.family, sources, request)

    def _with_misses(self, state: State, found: Checked) -> State:
        walk = self._walk
        home = home_for(self._backend, state.pairs, *found.lists)
        pairs = joined(home, (state.pairs, *found.lists), walk.f)
        if walk.f > 1 and not state.is_sampling:  # a sample has few pairs that imply another
            pairs = compacted(home, essential(home, pairs, walk.faults.per_hop))
        longest = max(state.longest, found.longest)
        return replace(state, pairs=pairs, longest=longest, steps=state.steps + 1)

    def _thinning(self, state: State, factor: float, sources: int) -> Thinning:
        """Keep about one miss in `factor`. Skip checks, but keep as many as pairs are wanted."""
        if self._walk.f == 1:
            most_stride: float = _MOST_STRIDE
        else:
            checks = self._survey.checks * sources / len(self._sources)
            most_stride = max(1, min(checks / state.sample, self._walk.faults.count))
        sparsity = 1 << min(max(0, math.frexp(factor / most_stride)[1]), 60)
        stride = min(max(1, round(factor / sparsity)), 2**31)
        return Thinning(_salt(self._seed, state.steps) << 31, stride, sparsity)
