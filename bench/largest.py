"""Certifying all pairs of a road-like graph of 3,350 nodes, which takes long."""

from bench.harness import Bench, peak_resident_bytes
from bench.large import NODES, certify
from bench.networks import road_like


def run(bench: Bench) -> None:
    bench.table("The largest certified covering: f=1, two threads, max_memory of 4 GiB")
    seconds = certify(bench, f"{NODES:,} road nodes", road_like(NODES), max_memory=4 << 30)
    bench.limit("the same, in minutes", seconds / 60, 20)
    bench.limit("peak memory of the process", peak_resident_bytes() / 2**20, 4096, " MiB")
