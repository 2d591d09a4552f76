"""The distance oracle under two failed links, against searching again."""

import functools

import numpy as np
from scipy.sparse import csgraph, csr_array

import gpurpc
from bench import routingkit
from bench.harness import Bench, check, duration
from bench.networks import CAIDA, double_failures, network
from bench.peers import PEERS, SciPy, all_pairs_seconds, check_impact
from gpurpc.graph import inside

_QUERIES = 1_000_000
_ROUTINGKIT_QUERIES = 50_000
_SCIPY_SETS = 10


def _queries(graph: gpurpc.Graph, on_path: bool) -> tuple[np.ndarray, ...]:
    """Draw distinct ends, and failures of which the first may be a uniform edge of their path."""
    generator = np.random.default_rng(1)
    sources, targets = double_failures(graph.n, _QUERIES, 2).T
    sets = double_failures(graph.m, _QUERIES)
    if on_path:
        matrix = csr_array((graph.weights, graph.edges.T.astype(np.int32)), (graph.n,) * 2)
        parents = csgraph.dijkstra(matrix, False, return_predecessors=True)[1]
        edge_at = np.zeros((graph.n, graph.n), np.int64)
        edge_at[tuple(graph.edges.T)] = edge_at[tuple(graph.edges.T[::-1])] = np.arange(graph.m)
        nodes = targets.copy()
        hops = 0
        while (walking := np.flatnonzero(nodes != sources)).size:
            above = parents[sources[walking], nodes[walking]]
            hops = hops + 1
            chosen = generator.random(len(walking)) < 1 / hops
            sets[walking[chosen], 0] = edge_at[above, nodes[walking]][chosen]
            nodes[walking] = above
        sets[:, 1] = (sets[:, 0] + generator.integers(1, graph.m, _QUERIES)) % graph.m
    return sources.copy(), targets.copy(), sets


def _peer_seconds(bench: Bench, graph: gpurpc.Graph, queries: tuple, answers: np.ndarray) -> dict:
    """Return each peer's time per query, from as many as it answers in a second or so."""
    peers = {name: (prepare(graph), count) for name, (prepare, count) in PEERS.items()}
    few = [part[:2000].tolist() for part in queries]
    best = routingkit.fastest(bench, routingkit.variants(graph), lambda peer: peer.distances(*few))
    peers[best.name] = best.distances, _ROUTINGKIT_QUERIES
    times = {}
    for name, (answer, count) in peers.items():
        some = [part[:count].tolist() for part in queries]
        found = np.array(answer(*some)) / inside(graph).units.scale
        check(np.array_equal(found, answers[:count]), name)
        times[name] = bench.seconds(functools.partial(answer, *some), repeats=3) / count
    return times


def _without_tables(bench: Bench, graph: gpurpc.Graph, *queries: np.ndarray) -> np.ndarray:
    return gpurpc.Oracle(graph, backend=bench.name).distances(*queries)


def _single_queries(
    bench: Bench, graph: gpurpc.Graph, tables: gpurpc.Oracle | None = None, preparing: float = 0
) -> None:
    for kind, least in (("uniform", 30), ("on-path", 15)):
        queries = _queries(graph, kind == "on-path")
        given = list(map(bench.backend.put, queries))
        answers = _without_tables(bench, graph, *queries)
        times = _peer_seconds(bench, graph, queries, answers)
        plain = functools.partial(_without_tables, bench, graph, *given)
        own = bench.seconds(plain, repeats=3) / _QUERIES
        work = f"1M {kind} queries, each"
        for name in sorted(times, key=times.get):
            against = f"{name}, {duration(times[name])}"
            bench.row(f"{work}, without tables", duration(own), against, times[name] / own)
        if tables is None:
            continue
        check(np.array_equal(tables.distances(*queries), answers), "the tables")
        ours = bench.seconds(functools.partial(tables.distances, *given)) / _QUERIES
        whole = ours + preparing / _QUERIES
        fastest = min(times.values())
        against = "the fastest peer"
        bench.row(f"{work}, from tables", duration(ours), against, fastest / ours, least=least)
        bench.row("the same, with covering and tables", duration(whole), against, fastest / whole)
        count = f"{preparing / (own - ours) / 1e6:,.1f}M" if own > ours else "never"
        bench.row(f"{kind} queries that repay covering and tables", count, "no tables")


def _scenarios(bench: Bench, oracle: gpurpc.Oracle, impact_least: int, with_matrix: bool) -> None:
    graph = oracle.graph
    sets = double_failures(oracle.graph.m, 20_000 if with_matrix else 2_000)
    peer = SciPy(graph)
    some = sets[:_SCIPY_SETS]
    seconds = all_pairs_seconds(bench, graph, some)
    against = f"SciPy all-pairs, {duration(seconds)}"
    scale = inside(graph).units.scale
    after = np.array([peer.distances(one) for one in some])
    check(np.array_equal(oracle.matrix(some), after / scale), "matrix")
    check_impact(graph, some, oracle.impact(some))
    if with_matrix:
        batch = bench.backend.put(sets[:200])
        ours = bench.seconds(lambda: oracle.matrix(batch), threads=bench.threads, repeats=7) / len(
            batch
        )
        bench.row(
            f"`matrix`, per scenario, {bench.threads} threads",
            duration(ours),
            against,
            seconds / ours,
            least=30,
        )
    given = bench.backend.put(sets)
    ours = bench.seconds(lambda: oracle.impact(given), threads=bench.threads, repeats=3) / len(sets)
    work = f"`impact`, per scenario, {bench.threads} threads"
    bench.row(work, duration(ours), against, seconds / ours, least=impact_least)


def run(bench: Bench) -> None:
    for name in CAIDA:
        graph = network(name)
        bench.table(f"Oracle: {name}, n={graph.n}, m={graph.m:,}, f=2, one thread unless stated")
        gpurpc.build(network("sndlib/geant"), 2, backend=bench.name)  # compiles
        cover, building = bench.once(functools.partial(gpurpc.build, graph, 2, backend=bench.name))
        bench.row(f"building the covering of {len(cover)} subgraphs", duration(building))
        filling = bench.seconds(functools.partial(gpurpc.Oracle, cover), repeats=7)
        some = [np.flatnonzero(row) for row in cover.removed(range(0, len(cover), 20))]
        peer = all_pairs_seconds(bench, graph, some)
        ours = f"{duration(filling / len(cover))} ({duration(filling)} in all)"
        against = f"SciPy all-pairs in a subgraph, {duration(peer)}"
        bench.row("tables, per subgraph", ours, against, peer * len(cover) / filling, least=30)
        tables = gpurpc.Oracle(cover)
        bench.limit("memory of the tables", tables.nbytes / 1e6, 520, " MB")
        _single_queries(bench, graph, tables, building + filling)
        _scenarios(bench, tables, 200, with_matrix=True)
    graph = network("backbone/europe")
    bench.table(f"Oracle without tables: backbone/europe, n={graph.n}, m={graph.m:,}, f=2")
    _single_queries(bench, graph)
    _scenarios(bench, gpurpc.Oracle(graph, backend=bench.name), 30, with_matrix=False)
