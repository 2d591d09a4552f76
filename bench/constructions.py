"""The size and build time of certain coverings, with L=None. Each is verified."""

import functools
import math
import time
from unittest import mock

import numpy as np

import gpurpc
from bench.harness import CAIDA, Bench, check, double_failures, duration, network, peak_memory
from bench.peers import SciPy, all_pairs_seconds
from gpurpc.backends.base import to_host
from gpurpc.graph import inside

_CASES = [  # network, f, objective or None for certified, most subgraphs, least ratio
    ("sndlib/germany50", 2, "separation", 3000, 50),
    ("sndlib/germany50", 2, "coverage", 1000, 50),
    ("sndlib/germany50", 2, None, 380, None),
    ("sndlib/geant", 3, None, 475, None),
    (CAIDA[0], 2, None, 530, 300),
    (CAIDA[1], 2, None, 730, 1500),
]
_SAMPLED_ONE_IN, _SCIPY_SETS = 50, 30


def python_decisions(starts, entries, states, shadow, scores, steps):
    """Decide a set with plain Python, given our own index and score tables."""
    choices = []
    for item in range(len(starts) // 2):
        failing = entries[starts[2 * item] : starts[2 * item + 1]]
        groups = [
            (failing, *steps[:2]),
            (entries[starts[2 * item + 1] : starts[2 * item + 2]], *steps[2:4]),
        ]
        if shadow:
            groups.append(([pair + shadow for pair in failing], *steps[:2]))
        gain = 0
        for pairs, kept, removed in groups:
            for pair in pairs:
                state = states[pair]
                if state > 0:
                    gain += scores[state + removed] if state + removed > 0 else 0
                    gain -= scores[state + kept] if state + kept > 0 else 0
        choices.append(1 + (gain > 0))
        for pairs, kept, removed in groups:
            step = removed if gain > 0 else kept
            for pair in pairs:
                states[pair] += step
    return choices


def _python_scoring_seconds(bench: Bench, build: functools.partial) -> tuple[float, float]:
    """Return the time of all decisions in plain Python, and in our kernel.

    Python replays a random sample of them, which is scaled by the pairs that they touch.
    """
    launch, generator = bench.backend.run, np.random.default_rng(0)
    seconds, ours, touched, sampled = 0.0, 0.0, 0, 0

    def replaying(kernel, count, *args, **options):
        nonlocal seconds, ours, touched, sampled
        if kernel != "decide_elements":
            return launch(kernel, count, *args, **options)
        choices = None
        if not generator.integers(_SAMPLED_ONE_IN):
            plain = [
                arg if isinstance(arg, int) else to_host(arg).ravel().tolist() for arg in args[:-1]
            ]
            started = time.perf_counter()
            choices = python_decisions(*plain)
            seconds, sampled = seconds + time.perf_counter() - started, sampled + len(args[1])
        started = time.perf_counter()
        launch(kernel, count, *args, **options)
        decided = to_host(args[-1])
        ours, touched = ours + time.perf_counter() - started, touched + len(args[1])
        check(choices in (None, decided.tolist()), "the decisions of plain Python")

    with mock.patch.object(bench.backend, "run", replaying):
        build()
    return seconds * touched / sampled, ours


def run(bench: Bench) -> None:
    bench.table("Certain coverings: L=None, two threads")
    for name, f, objective, most, least in _CASES:
        graph, method = network(name), "deterministic" if objective else "certified"
        options = {"method": method, "objective": objective, "backend": bench.name}
        gpurpc.build(network("sndlib/abilene"), 2, **options)  # compiles
        build, work = (
            functools.partial(gpurpc.build, graph, f, **options),
            f"{name}, f={f}, {objective or method}",
        )
        cover, seconds = bench.once(build, threads=2)
        if seconds < 10:
            seconds = min(seconds, bench.seconds(build, threads=2, repeats=2))
        check(cover.verify().ok, work)
        bench.limit(f"{work}: subgraphs (L={cover.L})", len(cover), most)
        if not least:
            bench.row(f"{work}: build", duration(seconds))
            continue
        if objective:
            peer, scoring = _python_scoring_seconds(bench, build)
            against = f"plain Python scoring the same pairs, {duration(peer)} (from 2% of its sets)"
            bench.row(f"{work}: scoring alone", duration(scoring), against, peer / scoring)
        else:
            search, some = SciPy(graph), double_failures(graph.m, _SCIPY_SETS)
            each = all_pairs_seconds(bench, graph, some)
            exact = gpurpc.Oracle(cover).matrix(some[:1])[0]
            check(
                np.array_equal(search.distances(some[0]) / inside(graph).units.scale, exact),
                "SciPy",
            )
            peer = each * math.comb(graph.m, 2)
            against = f"SciPy all-pairs per failure set, {duration(peer)} (from {len(some)} sets)"
        bench.row(f"{work}: build", duration(seconds), against, peer / seconds, least=least)
    peak = peak_memory(f"gpurpc.build(network({CAIDA[1]!r}), 2, backend={bench.name!r})")
    bench.limit(f"{CAIDA[1]}, f=2, certified: peak memory", peak / 2**20, 4096, " MiB")
