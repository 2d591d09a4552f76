"""Every node's nearest target under floods, against SciPy's search from all targets. One thread."""

import functools

import numpy as np

import gpurpc
from bench.harness import Bench, check, duration
from bench.networks import city, floods, sites, street_grid
from bench.peers import SciPy
from gpurpc.graph import inside

_FLOODS = 100
_TARGETS = 20


def _compare(bench: Bench, graph: gpurpc.Graph) -> None:
    targets, sets = sites(graph, _TARGETS), floods(graph, _FLOODS)
    peer = SciPy(graph, is_reversed=True)

    def ours(count: int = _FLOODS) -> tuple[np.ndarray, np.ndarray]:
        oracle = gpurpc.Oracle(graph, targets=targets, backend=bench.name)
        return oracle.nearest_targets(sets[:count])

    def theirs(count: int = _FLOODS) -> list[tuple[np.ndarray, np.ndarray]]:
        return [peer.nearest(failed, targets) for failed in sets[:count]]

    distances, chosen = ours()
    scale = inside(graph).units.scale
    check(np.array_equal(distances, [own / scale for own, _ in theirs()]), "the distances")
    for failed, own, nearest in zip(sets[:5], distances, chosen, strict=False):
        ways = dict(zip(targets.tolist(), peer.distances(failed, targets) / scale, strict=True))
        found = [np.inf if one < 0 else ways[one][at] for at, one in enumerate(nearest.tolist())]
        check(np.array_equal(own, found), "the targets")  # where they tie, SciPy's may be others

    for count, least in ((_FLOODS, 2), (1, None)):
        runs = ((functools.partial(work, count), 1) for work in (ours, theirs))
        own, against = bench.in_turns(*runs, rounds=5)
        work = f"`nearest_targets` under {count} of the floods"
        bench.row(work, duration(own), f"SciPy, {duration(against)}", against / own, least=least)
    named = {f"flood {number}": failed for number, failed in enumerate(sets)}
    asked = {"scenarios": named, "targets": targets, "backend": bench.name}
    table = functools.partial(gpurpc.access, graph, **asked)
    bench.row(f"`access`, {_FLOODS * graph.n:,} rows", duration(bench.seconds(table, repeats=3)))


def run(bench: Bench) -> None:
    graphs = bench.files or {"a generated city": city(), "a grid of streets": street_grid()}
    for name, graph in graphs.items():
        bench.table(f"All {graph.n:,} nodes of {name} to {_TARGETS} targets, floods of 1%")
        _compare(bench, graph)
