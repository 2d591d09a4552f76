"""Shrinking certified coverings with the default effort. Each result is verified."""

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import CAIDA, network

_CASES = [("sndlib/germany50", 2, 215), ("sndlib/geant", 3, 290), (CAIDA[0], 2, None)]


def run(bench: Bench) -> None:
    bench.table(f"Shrinking: {bench.threads} threads")
    gpurpc.build(network("sndlib/abilene"), 2, backend=bench.name).shrink(0.01)  # compiles
    for name, f, most in _CASES:
        cover = gpurpc.build(network(name), f, backend=bench.name)
        small, seconds = bench.once(cover.shrink, threads=bench.threads)
        check(small.verify().ok, name)
        work = f"{name}, f={f}: subgraphs, from {len(cover)}, in {duration(seconds)}"
        bench.limit(work, len(small), most or len(cover))
