"""Answers for all failure sets at once, against trying sets one by one through our own oracle."""

import functools
import math

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import CAIDA, network
from bench.peers import check_impact
from gpurpc.graph.failures import nth_combinations

_RANKINGS = [(CAIDA[1], 2, 30), (CAIDA[1], 3, 1000), ("backbone/europe", 2, 8)]
_CHANCE = 0.001
_STRETCH = 1.5
_DRAWS = 200_000


def _ranking(bench: Bench, name: str, f: int, least: int) -> None:
    graph = network(name)
    oracle = gpurpc.Oracle(graph, backend=bench.name)
    total = math.comb(graph.m, f)
    numbers = np.random.default_rng(0).integers(total, size=20_000 if name in CAIDA else 2_000)
    sample = nth_combinations(graph.m, f, numbers)
    (sets, worst), ours = bench.once(
        lambda: oracle.worst_failures(f, by="added"), threads=bench.threads
    )
    check_impact(graph, sets, worst)
    check_impact(graph, sample[:20], oracle.impact(sample[:20]))
    above = sample[oracle.impact(sample).added > worst.added[-1]]
    check(set(map(tuple, np.sort(above))) <= set(map(tuple, sets)), "a worse set was left out")
    peer = (
        bench.seconds(lambda: oracle.impact(sample), threads=bench.threads, repeats=3)
        * total
        / len(sample)
    )
    against = f"our own `impact` on each set, {duration(peer)} (from {len(sample):,} sets)"
    work = f"`ranking`, {name}, f={f}"
    bench.row(work, duration(ours), against, peer / ours, least=least)


def _late_shares(oracle: gpurpc.Oracle, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate each pair's chance of missing its limit, and the standard error of that.

    Draws are conditioned on at least one failure, and equal draws are tried once.
    """
    m = oracle.graph.m
    generator = np.random.default_rng(0)
    sizes = np.arange(1, 9)
    chances = np.array([math.comb(m, k) * _CHANCE**k * (1 - _CHANCE) ** (m - k) for k in sizes])
    late = np.zeros(limits.shape)
    for size, count in zip(
        sizes, generator.multinomial(_DRAWS, chances / chances.sum()), strict=True
    ):
        drawn = np.sort(generator.integers(m, size=(2 * count, size)))
        drawn = drawn[(np.diff(drawn) > 0).all(axis=1)][:count]
        sets, repeats = np.unique(drawn, axis=0, return_counts=True)
        for start in range(0, len(sets), 500):
            part = slice(start, start + 500)
            late += np.tensordot(repeats[part], oracle.matrix(sets[part]) > limits, 1)
    share = late / _DRAWS
    return chances.sum() * share, chances.sum() * np.sqrt(
        (share + 1 / _DRAWS) * (1 - share) / _DRAWS
    )


def _availability(bench: Bench) -> None:
    oracle = gpurpc.Oracle(network("sndlib/germany50"), backend=bench.name)
    limits = _STRETCH * oracle.matrix([[]])[0]
    pairs = np.triu_indices(oracle.graph.n, 1)
    sampling = functools.partial(_late_shares, oracle, limits)
    late, error = (part[pairs] for part in sampling())
    drawing = bench.seconds(sampling, threads=bench.threads, repeats=3)
    for f in (2, 3):
        bounding = functools.partial(oracle.availability, _CHANCE, f, limits[pairs])
        bounds = bounding()
        ours = bench.seconds(bounding, threads=bench.threads)
        check(
            all(1 - late - 6 * error <= bounds.high) and all(bounds.low <= 1 - late + 6 * error),
            "the bounds",
        )
        width = (bounds.high - bounds.low).max()
        peer = drawing * (2 * 1.96 * error.max() / width) ** 2
        against = f"Monte Carlo to that width at 95%, {duration(peer)} (from {_DRAWS:,} draws)"
        work = f"`availability`, germany50, f={f}, bounds at most {width:.1e} apart"
        bench.row(work, duration(ours), against, peer / ours)


def run(bench: Bench) -> None:
    bench.table(f"All failure sets at once: {bench.threads} threads")
    gpurpc.Oracle(network("sndlib/germany50"), backend=bench.name).worst_failures(3)  # compiles
    for case in _RANKINGS:
        _ranking(bench, *case)
    _availability(bench)
