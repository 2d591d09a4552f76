"""Running methods/certify.py, with its estimate, its progress and its checkpoint."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import placed
from gpurpc.backends.cluster import core_count
from gpurpc.backends.cpu import CPU
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Pairs
from gpurpc.common.progress import announce, stage
from gpurpc.covering.builders.context import BuildContext, Built
from gpurpc.covering.builders.given_pairs import GivenPairs
from gpurpc.covering.builders.sizes import certified_size, sample_size
from gpurpc.covering.checks.finder import MissFinder
from gpurpc.covering.forests.bits import unpack, words_for
from gpurpc.covering.methods.certify import Certifier, Greedy, State
from gpurpc.covering.methods.linked_trees import Levels
from gpurpc.covering.validation import checked_pairs
from gpurpc.graph.failures import Faults
from gpurpc.paths import walk_costs
from gpurpc.paths.pair_lists import joined
from gpurpc.paths.survey import estimate
from gpurpc.paths.walk import Walk
from gpurpc.storage.checkpoint import Snapshot, tensors_of
from gpurpc.storage.checks import integer, require, tensor


def _packed_family(state: State, faults: Faults) -> NDArray[np.uint64]:
    return np.array(state.family, np.uint64).reshape(len(state.family), words_for(faults.count))


def _snapshot(state: State, faults: Faults) -> Snapshot:
    numbers = {
        name: value for name, value in vars(state).items() if name not in ("family", "pairs")
    }
    pairs = tensors_of("pairs", placed(CPU, state.pairs), Pairs._fields)
    return numbers, {"family": _packed_family(state, faults)} | pairs


def _restored(first: State, faults: Faults, sources: int, snapshot: Snapshot) -> State:
    """Return the state of a checkpoint, for a build that would otherwise start from `first`."""
    numbers, tensors = snapshot
    family = tuple(tensor(tensors, "family", np.uint64, None, words_for(faults.count)))
    if "checked" not in numbers:  # the staged build of an earlier release; its subgraphs stay
        return replace(first, family=family)
    integer(numbers, "sample", 1, 2**22)
    integer(numbers, "steps", 0, 2**31)
    integer(numbers, "checked", 0, sources)
    integer(numbers, "enough", 0, 2**62)
    require(0 <= numbers["unserved"] < math.inf, f"unserved is {numbers['unserved']}")
    on_path = faults.on_path(integer(numbers, "longest", 0, faults.count))
    pairs = checked_pairs(tensors, faults.count, first.pairs.failed.shape[1], on_path)
    return State(pairs, **numbers, family=family)


class _Phases:
    """Takes a state through phases, and keeps and reports each step."""

    def __init__(self, context: BuildContext, faults: Faults, first: State, sources: int) -> None:
        self._context = context
        self._faults = faults
        self._state = first
        if context.checkpoint.found:
            restore = functools.partial(_restored, first, faults, sources)
            self._state = context.checkpoint.restored(restore)

    def phase(
        self,
        name: str,
        steps: Callable[[State], Iterator[State]],
        total: int,
        done: Callable[[State], int],
    ) -> None:
        with stage(self._context.progress, name, total) as report:
            for state in steps(self._state):
                self._state = state
                self._context.checkpoint.reached(functools.partial(_snapshot, state, self._faults))
                report(min(done(state), total))

    def finish(self, greedy: Greedy) -> Built:
        listed = self._state.pairs.size
        self.phase(
            "serving pairs", greedy.serve_all, listed, lambda state: listed - state.pairs.size
        )
        family = unpack(_packed_family(self._state, self._faults), self._faults.count)
        return Built(Levels([family], []), self._state.longest)


def for_paths(context: BuildContext, walk: Walk, seed: int) -> Built:
    """Serve samples of the pairs, and then check every source and serve what it misses."""
    survey = estimate(walk)
    is_new = not context.checkpoint.found
    if is_new:
        survey.require_checkable("method='certified'", context.max_work)
    sample = sample_size(survey, context.memory, is_default=context.max_memory is None)
    subgraphs = certified_size(survey)
    seconds = walk_costs.certifying_seconds(survey, subgraphs, sample)
    backend = place(context.backend, Task("building", seconds, survey.core_pairs))
    if is_new:
        announce("certifying", seconds, core_count(backend, None))
    # At first all is missed. With one failure only tips count, which are a third of the targets.
    unserved = survey.pairs(walk.f) / 2
    if walk.f == 1:
        unserved = walk.pairs.count * walk.faults.count / 3
    sources = len(walk.pairs.sources)
    run = _Phases(context, walk.faults, State(joined(CPU, [], walk.f), sample, unserved), sources)
    finder = MissFinder(backend, walk, context.walk_memory, context.client)
    certifier = Certifier(backend, walk, survey, finder, seed)
    expected = math.ceil(subgraphs)
    run.phase("subgraphs for samples", certifier.serve_samples, expected, lambda at: len(at.family))
    run.phase("checking sources", certifier.check_sources, sources, lambda state: state.checked)
    return run.finish(certifier.greedy)


def for_pairs(context: BuildContext, given: GivenPairs, seed: int) -> Built:
    """All pairs are listed already, so only the last phase is left."""
    first = State(given.pairs, sample=1, unserved=0.0, longest=given.longest, is_sampling=False)
    greedy = Greedy(given.backend_in(context), given.faults, given.survey.length, seed)
    return _Phases(context, given.faults, first, sources=0).finish(greedy)
