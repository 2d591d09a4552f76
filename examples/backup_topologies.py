"""Backup routing topologies, where a router can hold only a few.

With multi-topology routing, each router keeps one table for each subgraph. When a link fails, a
packet is marked with a topology that lacks it, and goes on at once, with no new computation. A
covering is a set of topologies among which every such detour is a shortest one. A certified family
is built greedily, so its first subgraphs serve the most.
Run: python examples/backup_topologies.py [PICTURE.png]
"""

import sys

import gpurpc

COUNTS = (4, 8, 12, 16, 24, 32, 48, 64, 96)
QUERIES = 10_000


def shares(cover: gpurpc.Covering) -> dict[int, tuple[float, float, float]]:
    """Return the share of queries that the first subgraphs serve exactly, and its interval."""
    found = {}
    for count in sorted({min(count, len(cover)) for count in COUNTS}):
        removed = cover.removed(range(count))
        start = gpurpc.Covering.from_removed(cover.graph, removed, cover.f, cover.L)
        served = start.coverage(QUERIES)
        found[count] = served.share, served.low, served.high
    return found


def draw(path: str, curves: dict[str, dict[int, tuple[float, float, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        share, low, high = (
            [100 * x for x in column] for column in zip(*curve.values(), strict=True)
        )
        axes.plot(list(curve), share, "-o", markersize=3, label=name)
        axes.fill_between(list(curve), low, high, alpha=0.3)
    axes.set(xlabel="topologies that a router holds", ylabel="detours that are shortest, in %")
    axes.set(title="AS 20115, with one link down on the path", xlim=0, ylim=(0, 102))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    network = gpurpc.read_graph("topohub:caida/2024-08/20115")
    certified = gpurpc.build(network, f=1)
    sampled = gpurpc.build(network, 1, certified.L, "flat", p=1 / (certified.L + 1))
    curves = {"certified": shares(certified), "random, with the tuned p": shares(sampled)}
    print(f"{len(certified)} topologies are certain for all {network.m} links.")
    for name, curve in curves.items():
        print(f"{name}: the first 32 serve {curve[32][0]:.0%} of the queries exactly.")
    for path in sys.argv[1:]:
        draw(path, curves)
