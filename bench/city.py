"""Thousands of failure sets on road networks, against RoutingKit on one thread.

Our preparation is timed, unless a row says otherwise. The peer's never is.
"""

import functools

import numpy as np

import gpurpc
from bench import routingkit
from bench.harness import Bench, check, duration, in_new_process
from bench.networks import CITY_NODES, city, floods, queries_on_paths, sites, street_grid
from gpurpc.backends.base import to_host

_FLOODS = 2_000
_PEER_FLOODS = 60
_SITES = 100
_QUERIES = 4_000
_COVERED_SITES = 30


def flood_matrix(backend: str, graph: gpurpc.Graph, sets: np.ndarray) -> np.ndarray:
    ends = {"sources": sites(graph, _SITES), "targets": sites(graph, _SITES, 1)}
    return gpurpc.Oracle(graph, backend=backend, **ends).matrix(sets)


def _floods(bench: Bench, graph: gpurpc.Graph, peers: list[routingkit.RoutingKit]) -> None:
    sets = floods(graph, _FLOODS)
    ends = sites(graph, _SITES).tolist(), sites(graph, _SITES, 1).tolist()
    some = sets[:_PEER_FLOODS].tolist()
    peer = routingkit.fastest(bench, peers, lambda one: one.matrix(*ends, some[:3]))
    ours = functools.partial(flood_matrix, bench.name, graph, bench.backend.put(sets))
    theirs = functools.partial(peer.matrix, *ends, some)
    expected = np.nan_to_num(np.array(theirs(), float), nan=np.inf)
    check(np.array_equal(to_host(ours()[:_PEER_FLOODS]), expected), "the floods")

    single = functools.partial(flood_matrix, bench.name, graph, sets[:1])
    sites_of = dict(zip(("sources", "targets"), ends, strict=True))
    prepared = gpurpc.Oracle(graph, backend=bench.name, engine="elimination", **sites_of)
    again = functools.partial(prepared.matrix, sets[:1])
    runs = (ours, 1), (ours, bench.threads), (single, 1), (again, 1), (theirs, 1)
    one, two, alone, once_prepared, against = bench.in_turns(*runs, rounds=3)
    each = against / _PEER_FLOODS
    work = f"{_FLOODS:,} floods of 1% of the edges, {_SITES} sites by {_SITES}, each"
    named = f"{peer.name}, {duration(each)} (from {_PEER_FLOODS})"
    bench.row(work, duration(one / _FLOODS), named, each * _FLOODS / one, least=8)
    if not bench.has_gpu:
        bench.row(
            f"the same, {bench.threads} threads",
            duration(two / _FLOODS),
            "one",
            one / two,
            least=1.5,
        )
    bench.row("a single flood", duration(alone), "the same peer", each / alone)
    bench.row("the same, once prepared", duration(once_prepared), "the same", each / once_prepared)


def _queries(bench: Bench, graph: gpurpc.Graph, peers: list[routingkit.RoutingKit]) -> None:
    queries = queries_on_paths(graph, _QUERIES)
    listed = [part.tolist() for part in queries]
    few = [part[:30] for part in listed]
    peer = routingkit.fastest(bench, peers, lambda one: one.distances(*few))
    prepare = functools.partial(gpurpc.Oracle, graph, backend=bench.name, engine="elimination")
    oracle = prepare()
    oracle.engine = "auto"
    check(np.array_equal(oracle.distances(*queries), peer.distances(*listed)), "the queries")
    ours = functools.partial(oracle.distances, *map(bench.backend.put, queries))
    theirs = functools.partial(peer.distances, *listed)
    one, two, preparing, against = bench.in_turns(
        (ours, 1), (ours, bench.threads), (prepare, 1), (theirs, 1), rounds=3
    )
    work = f"{_QUERIES:,} queries with two failures on the path, once prepared, each"
    named = f"{peer.name}, {duration(against / _QUERIES)}"
    bench.row(work, duration(one / _QUERIES), named, against / one, least=1)
    if not bench.has_gpu:
        bench.row(
            f"the same, {bench.threads} threads",
            duration(two / _QUERIES),
            "one",
            one / two,
            least=1.5,
        )
    whole = one + preparing
    work = f"the same, with {duration(preparing)} of preparation"
    bench.row(work, duration(whole / _QUERIES), "the same peer", against / whole, least=3)


def _tables(bench: Bench, graph: gpurpc.Graph) -> None:
    nodes = sites(graph, _COVERED_SITES)
    cover = gpurpc.build(graph, 1, sources=nodes, targets=nodes, backend=bench.name)
    gpurpc.Oracle(cover, sources=nodes[:1], engine="search")  # compiles
    searched, searching = bench.once(functools.partial(gpurpc.Oracle, cover, engine="search"))
    queries = nodes.repeat(len(nodes)), np.tile(nodes, len(nodes))
    sets = [route[:1] for route in searched.routes(*queries, [[]] * len(nodes) ** 2)]
    found = gpurpc.Oracle(cover).upper_bounds(*queries, sets)
    check(np.array_equal(found, searched.upper_bounds(*queries, sets)), "the tables")
    ours = bench.seconds(functools.partial(gpurpc.Oracle, cover), repeats=3)
    work = f"tables of {len(cover)} subgraphs for {_COVERED_SITES} sites"
    against = f"our own search, {duration(searching)}"
    bench.row(work, duration(ours), against, searching / ours, least=30)


def _growth(bench: Bench) -> None:
    bench.table(f"Ten times the nodes: {_FLOODS // 4} floods of a generated city, one thread")
    measured = []
    for n in (CITY_NODES, 10 * CITY_NODES):
        graph = city(n)
        work = functools.partial(flood_matrix, bench.name, graph, floods(graph, _FLOODS // 4))
        measured.append((bench.seconds(work, repeats=2), in_new_process(work).peak / 2**20))
    (seconds, size), (more_seconds, more_size) = measured
    bench.row("time", duration(more_seconds), duration(seconds), more_seconds / seconds)
    bench.row("peak memory", f"{more_size:,.0f} MiB", f"{size:,.0f} MiB", more_size / size)


def run(bench: Bench) -> None:
    graphs = bench.files or {"a generated city": city(), "a grid of streets": street_grid()}
    for name, graph in graphs.items():
        bench.table(f"City: {name}, n={graph.n:,}, m={graph.m:,}, one thread unless stated")
        peers = routingkit.variants(graph)
        _floods(bench, graph, peers)
        _queries(bench, graph, peers)
        _tables(bench, graph)
    if not bench.files:
        _growth(bench)
