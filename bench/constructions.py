"""The size and build time of certain coverings, with L=None. Each is verified."""

import functools
import math

import numpy as np

import gpurpc
from bench.harness import CAIDA, Bench, check, double_failures, duration, network, peak_memory
from bench.peers import SciPy, all_pairs_seconds
from bench.plain_scoring import scoring_seconds
from gpurpc.graph import inside

_CASES = [  # network, f, objective or None for certified, most subgraphs, least ratio
    ("sndlib/germany50", 2, "separation", 3000, 50),
    ("sndlib/germany50", 2, "coverage", 1000, 50),
    ("sndlib/germany50", 2, None, 380, None),
    ("sndlib/geant", 3, None, 475, None),
    (CAIDA[0], 2, None, 530, 300),
    (CAIDA[1], 2, None, 730, 1500),
]
_SCIPY_SETS = 30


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
            peer, scoring = scoring_seconds(bench, build)
            against = f"plain Python scoring the same pairs, {duration(peer)} (from a sample)"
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
