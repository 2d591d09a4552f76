"""The decisions of the derandomized trees in plain Python, given our own index and score tables."""

import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from bench.harness import Bench, check
from gpurpc.backends.base import placed, to_host
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import WAITING, Shards

_SAMPLED_ONE_IN = 6

Lists = list[tuple[list[int], list[int]]]  # by element, the pairs with it in F, and in P


def python_decisions(
    lists: Lists, states: list[int], shadow: int, tables: list, steps: list, least: int
) -> list[int]:
    """Decide one child's elements in turn, and return the gain of removing each."""
    gains = []
    for failing, on_path in lists:
        groups = [(failing, 0), (on_path, 1)]
        if shadow:
            groups.append(([pair + shadow for pair in failing], 0))
        gain = 0
        for pairs, side in groups:
            table = tables[side]
            for pair in pairs:
                state = states[pair]
                if state > least:
                    gain += table[state - least]
        for pairs, side in groups:
            step = steps[2 * side + (gain > 0)]
            for pair in pairs:
                states[pair] += step
        gains.append(gain)
    return gains


def _holders(shards: Shards) -> tuple[np.ndarray, np.ndarray]:
    """Return for each entry of the index its position, and its list as (node, element, side)."""
    bounds = shards.offsets[:-1].reshape(-1, 3)
    starts, sizes = bounds[:, :2].ravel(), np.diff(bounds).ravel()
    shard, own = np.divmod(np.arange(len(sizes)).repeat(sizes), 2 * shards.elements)
    places = np.arange(len(shard)) + (starts - sizes.cumsum() + sizes).repeat(sizes)
    positions = shards.starts[shard] + shards.entries[places]
    return positions, shards.nodes[shard] * 2 * shards.elements + own


def _replay(shards: Shards, states: Any, agenda: Any, scoring: Any) -> tuple[float, np.ndarray]:
    """Decide the next child of every node. Return the seconds, and the gains by element."""
    positions, keys = _holders(shards)
    waiting = shards.takers[positions] == WAITING
    order = np.argsort(keys[waiting], kind="stable")
    bounds = np.searchsorted(keys[waiting][order], np.arange(1, 2 * agenda.order.size))
    lists = [part.tolist() for part in np.split(positions[waiting][order], bounds)]
    now = [*states.first.tolist(), *(states.first + states.shadow_step)[: states.shadow].tolist()]
    tables = scoring.gains.ravel()[: 2 * scoring.states].reshape(2, -1).tolist()
    steps, seconds = scoring.steps.ravel().tolist(), 0.0
    gains = np.zeros(agenda.order.shape, np.int64)
    for node, elements in enumerate(agenda.order):
        firsts = 2 * (node * shards.elements + elements)
        own = [(lists[first], lists[first + 1]) for first in firsts]
        started = time.perf_counter()
        found = python_decisions(own, now, states.shadow, tables, steps, scoring.least)
        seconds += time.perf_counter() - started
        gains[node, elements] = found
    return seconds, gains


def scoring_seconds(bench: Bench, build: Callable[[], Any]) -> tuple[float, float]:
    """Return the time of all decisions of a build in plain Python, and in our kernel.

    Python replays the first children of random launches, and is scaled by the entries of the pairs
    that still wait for each child.
    """
    launch, generator = bench.backend.run, np.random.default_rng(0)
    seconds, ours, touched, sampled = 0.0, 0.0, 0, 0

    def replaying(kernel: str, count: int, *args: Any, **options: Any) -> None:
        nonlocal seconds, ours, touched, sampled
        if kernel != "decide_elements":
            return launch(kernel, count, *args, **options)
        given, (first_child, gains, _) = [placed(CPU, arg) for arg in args[:4]], args[4:]
        entries = np.bincount(_holders(given[0])[0], minlength=len(given[0].ids))
        entries[given[0].takers != WAITING] = 0
        expected = None
        if not generator.integers(_SAMPLED_ONE_IN):
            spent, expected = _replay(*given)
            seconds, sampled = seconds + spent, sampled + entries.sum()
        started = time.perf_counter()
        launch(kernel, count, *args, **options)
        found = to_host(gains)[0, 0]
        ours += time.perf_counter() - started
        check(expected is None or np.array_equal(expected, found), "the gains of plain Python")
        takers = to_host(args[0].takers)
        turns = np.where(takers == WAITING, len(gains), np.maximum(takers - first_child + 1, 1))
        touched += entries @ turns

    with mock.patch.object(bench.backend, "run", replaying):
        build()
    return seconds * touched / sampled, ours
