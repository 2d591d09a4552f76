"""The size and build time of certain coverings, with L=None. Each is verified."""

import functools
import math

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration, in_new_process
from bench.networks import CAIDA, double_failures, network
from bench.peers import SciPy, all_pairs_seconds
from gpurpc.graph import inside

_CASES = [  # network, f, objective or None for certified, most subgraphs, least ratio
    ("sndlib/germany50", 2, "separation", 3000, None),
    ("sndlib/germany50", 2, "coverage", 1000, None),
    ("sndlib/germany50", 2, None, 380, None),
    ("sndlib/geant", 3, None, 475, None),
    (CAIDA[0], 2, None, 530, 300),
    (CAIDA[1], 2, None, 730, 1500),
]
_SCIPY_SETS = 30


def run(bench: Bench) -> None:
    bench.table(f"Certain coverings: L=None, {bench.threads} threads")
    for name, f, objective, most, least in _CASES:
        graph = network(name)
        method = "deterministic" if objective else "certified"
        options = {"method": method, "objective": objective, "backend": bench.name}
        gpurpc.build(network("sndlib/abilene"), 2, **options)  # compiles
        build = functools.partial(gpurpc.build, graph, f, **options)
        work = f"{name}, f={f}, {objective or method}"
        cover, seconds = bench.once(build, threads=bench.threads)
        if seconds < 10:
            seconds = min(seconds, bench.seconds(build, threads=bench.threads, repeats=2))
        check(cover.verify().ok, work)
        bench.limit(f"{work}: subgraphs (L={cover.L})", len(cover), most)
        if not least:
            bench.row(f"{work}: build", duration(seconds))
            continue
        some = double_failures(graph.m, _SCIPY_SETS)
        expected = SciPy(graph).distances(some[0]) / inside(graph).units.scale
        check(np.array_equal(expected, gpurpc.Oracle(cover).matrix(some[:1])[0]), "SciPy")
        peer = all_pairs_seconds(bench, graph, some) * math.comb(graph.m, 2)
        against = f"SciPy all-pairs on each set, which makes no covering, {duration(peer)}"
        against += f" (from {len(some)} sets)"
        bench.row(f"{work}: build", duration(seconds), against, peer / seconds, least=least)
    build = functools.partial(gpurpc.build, network(CAIDA[1]), 2, backend=bench.name)
    peak = in_new_process(build, threads=bench.threads).peak
    bench.limit(f"{CAIDA[1]}, f=2, certified: peak memory", peak / 2**20, 4096, " MiB")
