"""Certifying all pairs of road-like graphs of 1,000 and 10,000 nodes, which takes long."""

import gpurpc
from bench.harness import Bench, duration, peak_resident_bytes
from bench.large import certify
from bench.networks import road_like


def run(bench: Bench) -> None:
    bench.table(
        f"The largest certified covering: f=1, {bench.threads} threads, max_memory of 8 GiB"
    )
    gpurpc.build(road_like(300), 1, backend=bench.name)  # compiles
    tenth, whole = (
        certify(bench, f"{n:,} road nodes", road_like(n), max_memory=8 << 30)
        for n in (1000, 10_000)
    )
    bench.row("ten times the nodes", duration(whole), duration(tenth), whole / tenth)
    bench.limit("minutes", whole / 60, 30)
    bench.limit("peak memory of the process", peak_resident_bytes() / 2**20, 8192, " MiB")
