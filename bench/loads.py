"""Each link's worst load, against one SciPy search for each target and set, and netgraph-core.

The searches find no loads at all. They are the least that a tool must do if it starts from scratch
for each failure set. Both peers are timed on a sample of the sets.
"""

import functools
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import gpurpc
from bench import networks
from bench.harness import Bench, check, duration, forget_peak, peak_resident_bytes
from bench.peers import arcs_of

_SAMPLED_SETS = 12
_TARGETS_OF_A_CITY = 32
_UNIT = 1 << 30  # netgraph-core counts whole units, of which each demand gets so many


def _scipy_seconds(bench: Bench, graph: gpurpc.Graph, targets: np.ndarray) -> float:
    """Return the time of the searches for one set, without making its matrix."""
    backwards = sparse.csr_array(graph.to_scipy().T)
    return bench.seconds(lambda: csgraph.dijkstra(backwards, indices=targets), repeats=3)


class _Netgraph:
    """Routes from all nodes to each target. A set reroutes only the targets that used its edges."""

    def __init__(self, graph: gpurpc.Graph, targets: np.ndarray) -> None:
        import netgraph_core

        self._peer = netgraph_core
        self._graph = graph
        tails, heads, lengths = arcs_of(graph)
        capacities = np.full(len(tails), 2**61 // len(tails))
        self._csr = netgraph_core.Graph(graph.n, tails, heads, capacities, lengths, 1)
        self._arcs = np.argsort(self._csr.input_positions()).reshape(-1, graph.m).T
        self._targets = targets.tolist()
        self._sources = [np.delete(np.arange(graph.n), target).tolist() for target in targets]
        self._usual = np.array([self._route(place, None) for place in range(len(targets))])

    def _route(self, place: int, allowed: object) -> np.ndarray:
        """Return the flow on each arc. The offer is shared by the sources that have a path."""
        peer = self._peer
        config = peer.FlowPolicyConfig(routing=peer.ShortestPaths(), admission=peer.Admission.LOSSY)
        offer = _UNIT * (self._graph.n - 1)
        outputs = peer.OutputOptions(edge_flows=True)
        options = peer.EvaluationOptions(config, eligibility=allowed, outputs=outputs, offer=offer)
        found = peer.evaluate_demand(self._csr, self._sources[place], self._targets[place], options)
        return np.asarray(found.edge_flows)

    def loads(self, failed: np.ndarray) -> np.ndarray:
        arcs = self._arcs[failed].ravel()
        allowed = self._csr.eligibility(excluded_edges=arcs.tolist())
        is_hit = self._usual[:, arcs].any(axis=1)
        total = self._usual[~is_hit].sum(axis=0)
        for place in np.flatnonzero(is_hit).tolist():
            total += self._route(place, allowed)
        return total[self._arcs] / _UNIT


def _netgraph_seconds(bench: Bench, oracle: gpurpc.Oracle, sets: np.ndarray) -> float:
    """Return its time for one set, and check it on those that cut nothing off."""
    graph = oracle.graph
    peer = _Netgraph(graph, oracle.targets)
    theirs, seconds = bench.once(lambda: [peer.loads(failed) for failed in sets])
    compared = 0
    for failed, ours, loads in zip(sets, oracle.loads(sets), theirs, strict=True):
        if not len(graph.unreachable(failed)):
            check(np.allclose(ours[:, : loads.shape[1]], loads, 1e-6, 1e-4), "the loads")
            compared += 1
    check(compared, "no set that could be compared")
    return seconds / len(sets)


def _singles(bench: Bench, name: str, graph: gpurpc.Graph, least: float | None) -> None:
    targets = networks.sites(graph, _TARGETS_OF_A_CITY if graph.n > 5000 else graph.n)

    def oracle() -> gpurpc.Oracle:
        return gpurpc.Oracle(graph, targets=targets, backend=bench.name)

    seconds = bench.seconds(lambda: oracle().worst_loads(1), repeats=1 if graph.n > 5000 else 2)
    work = f"{name}, {len(targets):,} targets"
    floor = graph.m * _scipy_seconds(bench, graph, targets)
    against = f"SciPy's searches, {duration(floor)} (estimated)"
    bench.row(work, duration(seconds), against, floor / seconds, least=least)
    # netgraph-core takes no length of 0, and searches from each source, too slowly for a city.
    if graph.weights.all() and graph.n <= 5000:
        sample = np.random.default_rng(0).choice(graph.m, (_SAMPLED_SETS, 1), replace=False)
        peer = graph.m * _netgraph_seconds(bench, oracle(), sample)
        bench.row("", "", f"netgraph-core, {duration(peer)} (estimated)", peer / seconds)


def _doubles(bench: Bench, path: Path) -> None:
    graph = gpurpc.read_graph(path)
    beside = path.with_suffix(".demands")
    demands = gpurpc.read_demands(beside, graph) if beside.exists() else None
    oracle = gpurpc.Oracle(graph, backend=bench.name)
    for threads in dict.fromkeys([bench.threads, 1]):
        forget_peak()
        found, seconds = bench.once(lambda: oracle.worst_loads(2, demands=demands), threads)
        memory = f"the process has {peak_resident_bytes() / 2**20:,.0f} MiB"
        bench.row(
            f"{path.name}, {found.total:,} sets, {threads} threads", duration(seconds), memory
        )


def _floods(bench: Bench, name: str, graph: gpurpc.Graph) -> None:
    targets = networks.sites(graph, _TARGETS_OF_A_CITY)
    floor = _scipy_seconds(bench, graph, targets)
    for count in (100, 1):
        sets = np.random.default_rng(0).permuted(np.tile(range(graph.m), (count, 1)), axis=1)
        oracle = gpurpc.Oracle(graph, targets=targets, backend=bench.name)
        seconds = bench.seconds(
            functools.partial(oracle.loads, sets[:, : graph.m // 20]), repeats=2
        )
        work = f"{name}, {count} floods of 5% of the edges"
        against = f"SciPy's searches, {duration(count * floor)} (estimated)"
        bench.row(work, duration(seconds), against, count * floor / seconds)


def run(bench: Bench) -> None:
    gpurpc.Oracle(networks.ring(5), backend=bench.name).worst_loads(1)  # compiles
    if bench.f == 2:
        bench.table("The worst loads under all double failures")
        for path in bench.paths:
            _doubles(bench, path)
        return
    bench.table("The worst loads under all single failures, with preparation")
    for name, graph in bench.files.items():
        is_by_hops = (graph.weights == 1).all()
        _singles(bench, name, graph, 10 if is_by_hops else 25)
    if not bench.files:
        for name in ("backbone/europe", "caida/2024-08/7018"):
            _singles(bench, name, networks.network(name), 25)
        _floods(bench, "a generated town of 5,000 nodes", networks.road_like(5000))
