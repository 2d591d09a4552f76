"""The certified construction, in a single pass over the sources.

Adding a subgraph never unserves a query. So the sources are checked once, in a shuffled order. All
their misses go on one list, a part of which is served whenever it is full, and the rest at the end.
That is the certificate. At first, a few sources would fill the list, and subgraphs made for those
would do little for the others. So the pass begins after some stages that serve even samples.

Each step follows from exact counts, and from sets of pairs in whatever order. So the family does
not depend on the backend, the threads or the workers.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import memory_budget
from gpurpc.backends.base import Backend, placed
from gpurpc.backends.cluster import Workers, core_count, worker_count
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Family, Pairs, Removals, Thinning
from gpurpc.common.progress import Progress, announce, stage
from gpurpc.covering.forests.base import pack, unpack, words_for
from gpurpc.covering.methods.greedy import greedy_round
from gpurpc.covering.methods.single_greedy import single_round
from gpurpc.covering.methods.sizes import WALK_SHARE, certified_size, longest_list, sample_size
from gpurpc.covering.misses import EVERY_MISS, Checked, CoreCheck, family_of
from gpurpc.covering.single_check import SingleCheck, removals_of
from gpurpc.covering.validation import checked_pairs
from gpurpc.graph.failures import Faults
from gpurpc.paths import walk_costs
from gpurpc.paths.pairs import compacted, essential, home_for, joined
from gpurpc.paths.survey import Survey
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import Ids
from gpurpc.storage.checkpoint import Checkpoint, Snapshot, tensors_of
from gpurpc.storage.checks import integer, require, tensor

_SAMPLED_SOURCES = 256  # of a stage with one failure, if there are so many
_MOST_STRIDE = 8  # a stage checks one single failure in so many, or few elements would be in it
_SHRINK = 8  # a stage leaves one pair in so many; past that, greedy fits only the sample
_SOURCES_PER_LIST = 100  # with one failure, the pass begins when the misses of so many fit a list
_ROUNDS = 24  # the fewest in which a pass takes the sources
_LEFT_OF_A_LIST = 0.7  # serving less at a time keeps the list fresher, which saves subgraphs
_TASKS_PER_WORKER = 2  # in a round
_SAMPLES_TO_BEGIN = 4  # with several failures; a lightly thinned check costs nearly a whole one
_REVISE_BELOW = 2e6  # elements in the last pairs; with more, revising takes long and saves little


@dataclass(frozen=True)
class _State:
    """A point between two steps. The rest of the build follows from it and the seed."""

    pairs: Pairs  # that are listed and open
    sample: int  # the pairs that a stage aims to list
    unserved: float  # an estimate, for all sources
    longest: int = 0
    steps: int = 0
    checked: int = 0  # the sources of the pass whose misses have all been listed
    is_sampling: bool = True
    enough: int = 0  # pairs are served until only so many are open
    family: tuple[NDArray[np.uint64], ...] = ()  # packed

    def packed(self, elements: int) -> NDArray[np.uint64]:
        return np.array(self.family, np.uint64).reshape(len(self.family), words_for(elements))

    def snapshot(self, elements: int) -> Snapshot:
        numbers = {k: v for k, v in vars(self).items() if k not in ("family", "pairs")}
        pairs = tensors_of("pairs", placed(CPU, self.pairs), Pairs._fields)
        return numbers, {"family": self.packed(elements)} | pairs

    @classmethod
    def restore(cls, faults: Faults, sources: int, fresh: _State, snapshot: Snapshot) -> _State:
        numbers, tensors = snapshot
        family = tensor(tensors, "family", np.uint64, None, words_for(faults.count))
        if "checked" not in numbers:  # the staged build of an earlier release; its subgraphs stay
            return replace(fresh, family=tuple(family))
        for name, least, most in (
            ("sample", 1, 2**22),
            ("steps", 0, 2**31),
            ("checked", 0, sources),
            ("enough", 0, 2**62),
        ):
            integer(numbers, name, least, most)
        require(0 <= numbers["unserved"] < math.inf, f"unserved is {numbers['unserved']}")
        on_path = faults.on_path(integer(numbers, "longest", 0, faults.count))
        pairs = checked_pairs(tensors, faults.count, fresh.pairs.failed.shape[1], on_path)
        return cls(pairs, **numbers, family=tuple(family))


class _CheckingJob:
    """One process's part."""

    def __init__(self, backend: Backend, walk: Walk, memory: int, is_remote: bool) -> None:
        self._check = (SingleCheck if walk.f == 1 else CoreCheck)(backend, walk, memory)
        self._home = backend.host if is_remote else backend

    def misses(
        self, sources: Ids, family: Any, limit: int, thinning: Thinning, is_sample: bool
    ) -> Checked:
        if isinstance(self._check, SingleCheck):
            found = self._check.misses(sources, family, limit, thinning)
        else:
            found = self._check.misses(sources, family, limit, thinning, is_sample)
        home = home_for(self._home, *found.lists)
        return found._replace(lists=[placed(home, part) for part in found.lists])


class _Build:
    """Takes a build from one state to the next."""

    def __init__(
        self, backend: Backend, walk: Walk, guess: Survey, memory: int, seed: int, client: Any
    ) -> None:
        self._backend = backend
        self._walk = walk
        self._guess = guess
        self._elements = walk.faults.count
        self._seed = seed
        self._client = client
        self._workers = Workers(client, backend, _CheckingJob, walk, memory, client is not None)
        self.sources = self._shuffled(np.sort(walk.pairs.sources), 0)
        self._laid_out: tuple[int, Removals | Family | None] = -1, None

    def _salt(self, number: int) -> int:
        return (self._seed * 0x9E3779B1 + number * 0x85EBCA6B) % 2**31

    def _shuffled(self, sources: Ids, number: int) -> Ids:
        """Order by a hash, which no version of NumPy will change."""
        keys = (sources.astype(np.uint64) + np.uint64(self._salt(number))) * np.uint64(
            0x9E3779B97F4A7C15
        )
        keys = (keys ^ keys >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
        return sources[np.argsort(keys)]

    def _misses(self, state: _State, sources: Ids, thinning: Thinning) -> Checked:
        """Return the misses of some sources, with no list if it would be too long."""
        if self._laid_out[0] != len(state.family):
            rows = pack(unpack(state.packed(self._elements), self._elements).T)
            lay_out = removals_of if self._walk.f == 1 else family_of
            self._laid_out = len(state.family), lay_out(rows, len(state.family))
        limit = longest_list(self._walk.f) * state.sample - state.pairs.size
        count = 1 if self._client is None else _TASKS_PER_WORKER * worker_count(self._client)
        tasks = np.array_split(sources, min(count, len(sources)))
        shared = self._laid_out[1], limit, thinning, state.is_sampling
        found = list(self._workers.map("misses", tasks, *shared))
        total = sum(one.count for one in found)
        lists = [part for one in found for part in one.lists] if total <= limit else []
        return Checked(total, lists, max(one.longest for one in found))

    def _with(self, state: _State, found: Checked, **changes: Any) -> _State:
        walk = self._walk
        home = home_for(self._backend, state.pairs, *found.lists)
        pairs = joined(home, (state.pairs, *found.lists), walk.f)
        if walk.f > 1 and not state.is_sampling:  # a sample has few pairs that imply another
            pairs = compacted(home, essential(home, pairs, walk.faults.per_hop))
        longest = max(state.longest, found.longest)
        return replace(state, pairs=pairs, longest=longest, steps=state.steps + 1, **changes)

    def _thinning(self, state: _State, factor: float, sources: int) -> Thinning:
        """Keep about one miss in `factor`. Skip checks, but keep as many as pairs are wanted."""
        checks = self._guess.checks * sources / len(self.sources)
        most_stride = max(1, min(checks / state.sample, self._elements))
        if self._walk.f == 1:
            most_stride = _MOST_STRIDE
        sparsity = 1 << min(max(0, math.frexp(factor / most_stride)[1]), 60)
        stride = min(max(1, round(factor / sparsity)), 2**31)
        return Thinning(self._salt(state.steps) << 31, stride, sparsity)

    def serve(self, state: _State) -> _State:
        """Add some subgraphs for the listed pairs."""
        home = home_for(self._backend, state.pairs)
        given = home, placed(home, state.pairs), self._elements
        if self._walk.f == 1:
            added, pairs = single_round(*given, state.enough, self._salt(0) + len(state.family))
        else:
            is_small = state.pairs.size * (self._guess.length + self._walk.f) <= _REVISE_BELOW
            sweeps = 3 if is_small and not state.enough else 1
            longest = self._walk.faults.on_path(state.longest)
            added, pairs = greedy_round(*given, longest, state.enough, sweeps)
        share = max(pairs.size, 1) / state.pairs.size
        unserved = state.unserved * share**0.8  # queries off the list fare somewhat worse
        return replace(state, family=(*state.family, *pack(added)), pairs=pairs, unserved=unserved)

    def sample(self, state: _State) -> _State:
        """List an even sample of all misses, or begin the pass if they are few enough."""
        state = replace(state, pairs=joined(CPU, [], self._walk.f))
        total = len(self.sources)
        factor = state.unserved / state.sample
        is_single = self._walk.f == 1
        if factor <= (max(2, total / _SOURCES_PER_LIST) if is_single else _SAMPLES_TO_BEGIN):
            return replace(state, is_sampling=False, enough=state.sample)
        count = min(total, max(_SAMPLED_SOURCES, int(total / factor))) if is_single else total
        thinning = self._thinning(state, factor * count / total, count)
        some = self._shuffled(self.sources, state.steps + 1)[:count]
        found = self._misses(state, some if count < total else self.sources, thinning)
        unserved = max(found.count, 1) * thinning.factor * total / count
        if found.count < state.sample / 3:  # the estimate was too high
            found = found._replace(lists=[])
            unserved = min(unserved, state.unserved / 2)
        return self._with(state, found, unserved=unserved, enough=int(found.count / _SHRINK))

    def check(self, state: _State) -> _State:
        """List the misses of the next sources. If they overflow the list, take a sample of them."""
        total = len(self.sources)
        fitting = state.sample / 2 / max(state.unserved / total, 1)
        most = max(math.ceil(total / _ROUNDS), _SAMPLED_SOURCES // 2)
        sources = self.sources[state.checked :][: int(min(max(fitting, 1), most))]
        found = self._misses(state, sources, EVERY_MISS)
        unserved = (state.unserved + found.count * total / len(sources)) / 2
        is_overflowing = found.count and not found.lists
        if is_overflowing:
            thinning = self._thinning(state, 2 * found.count / state.sample, len(sources))
            found = self._misses(state, sources, thinning)
        checked = state.checked + (0 if is_overflowing else len(sources))
        state = self._with(state, found, unserved=unserved, checked=checked)
        full = longest_list(self._walk.f) * state.sample // 2
        is_full = is_overflowing or state.pairs.size > full
        enough = int(state.pairs.size * _LEFT_OF_A_LIST) if is_full else full
        return replace(state, enough=enough * (checked < total))


def certify(
    backend: Backend,
    walk: Walk,
    guess: Survey,
    max_memory: float | None,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
    client: Any,
) -> tuple[NDArray[np.bool_], int]:
    """Return the family, of shape (subgraphs, elements), and the longest replacement path."""
    elements = walk.faults.count
    budget = memory_budget(CPU, max_memory)
    # At first all is missed. With one failure only tips count, which are a third of the targets.
    unserved = walk.pairs.count * elements / 3 if walk.f == 1 else guess.pairs(walk.f) / 2
    sample = sample_size(guess, budget, max_memory is None)
    state = _State(joined(CPU, [], walk.f), sample, unserved)
    total = len(walk.pairs.sources)
    if checkpoint.found:
        state = checkpoint.restored(functools.partial(_State.restore, walk.faults, total, state))
    else:
        seconds = walk_costs.certifying_seconds(guess, certified_size(guess), state.sample)
        announce("certifying", seconds, core_count(backend, None))
    build = _Build(backend, walk, guess, int(WALK_SHARE * budget), seed, client)

    def reached(state: _State) -> _State:
        checkpoint.reached(functools.partial(state.snapshot, elements))
        return state

    expected = math.ceil(certified_size(guess))
    with stage(progress, "subgraphs for samples", expected) as report:
        while state.is_sampling:
            state = reached(
                build.serve(state) if state.pairs.size > state.enough else build.sample(state)
            )
            report(min(len(state.family), expected))
    with stage(progress, "checking sources", total) as report:
        while state.checked < total:
            state = reached(
                build.serve(state) if state.pairs.size > state.enough else build.check(state)
            )
            report(state.checked)
    listed = state.pairs.size
    with stage(progress, "serving pairs", listed) as report:
        while state.pairs.size:
            state = reached(build.serve(replace(state, enough=0)))
            report(listed - state.pairs.size)
    return unpack(state.packed(elements), elements), state.longest
