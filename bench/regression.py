"""The same work here and in the last release, on one thread. Nothing should have become slower."""

import logging
import tempfile
from pathlib import Path

import numpy as np

import gpurpc
from bench import networks
from bench.harness import Bench, check, duration
from bench.release import both_versions

_LAST_RELEASE = "4111ec4"
_NOISE = 0.85  # the ratio below which a loss is taken to be real


def _sampling(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    cover = gpurpc.build(graph, 2, 16, "randomized", backend=backend)
    return cover.query(networks.double_failures(graph.m, 50_000)).indices[::101]


def _certifying(graph: gpurpc.Graph, backend: str, f: int) -> int:
    return gpurpc.build(graph, f, backend=backend).L


def _derandomizing(graph: gpurpc.Graph, backend: str) -> int:
    return gpurpc.build(graph, 2, method="deterministic", backend=backend).L


def _tables(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    cover = gpurpc.build(graph, 1, 40, "randomized", backend=backend)
    return gpurpc.Oracle(cover, engine="search").distances(0, graph.n - 1, [[0], [1]])


def _distances(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    sources, targets = np.random.default_rng(0).integers(graph.n, size=(2, 1_000_000))
    sets = networks.double_failures(graph.m, len(sources))
    return gpurpc.Oracle(graph, backend=backend).distances(sources, targets, sets)[::101]


def _floods(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    sites = graph.node_ids(networks.sites(graph, 100).tolist())
    oracle = gpurpc.Oracle(graph, sources=sites, targets=sites, backend=backend)
    oracle.engine = "elimination"
    return oracle.matrix(networks.floods(graph, 1000))[::101]


def _every_link(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    sites = graph.node_ids(networks.sites(graph, 32).tolist())
    oracle = gpurpc.Oracle(graph, sources=sites, backend=backend)
    return oracle.impact(np.arange(graph.m)[:, None]).added


def _ranking(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    return gpurpc.Oracle(graph, backend=backend).ranking(2).sets


def _access(graph: gpurpc.Graph, backend: str) -> np.ndarray:
    floods = dict(enumerate(networks.floods(graph, 50)))
    targets = networks.sites(graph, 20).tolist()
    found = gpurpc.access(graph, scenarios=floods, targets=targets, backend=backend)
    return found["distance"].to_numpy()[::101]


def _protecting(graph: gpurpc.Graph, backend: str) -> int:
    logging.disable(logging.WARNING)
    plan = gpurpc.protect(
        graph,
        scenarios=dict(enumerate(networks.wide_floods(graph, 3, 0.05))),
        nearest=True,
        sources=networks.sites(graph, 150).tolist(),
        targets=networks.sites(graph, 5, 1).tolist(),
        cut_off_cost=1e6,
        budget=30,
        backend=backend,
    )
    return len(plan)


def _reading(_graph: gpurpc.Graph, _backend: str, path: Path) -> np.ndarray:
    return gpurpc.read_graph(path).edges[::101]


def run(bench: Bench) -> None:
    isp, small_isp = networks.network(networks.CAIDA[1]), networks.network(networks.CAIDA[0])
    city, backbone = networks.city(10_000), networks.network("sndlib/germany50")
    bench.table(f"Against the release {_LAST_RELEASE}")
    with both_versions(_LAST_RELEASE) as versions, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.csv")
        rows = np.random.default_rng(0).integers(1, 200_000, (1_000_000, 3))
        np.savetxt(path, rows, "%d", ",", header="from,to,length", comments="")
        for name, work, graph, *more in (
            ("sampling and queries", _sampling, networks.random_graph(50_000)),
            ("certifying, f = 1", _certifying, networks.road_like(700), 1),
            ("certifying, f = 2", _certifying, small_isp, 2),
            ("derandomizing", _derandomizing, backbone),
            ("tables", _tables, small_isp),
            ("distances", _distances, isp),
            ("floods by elimination", _floods, city),
            ("the impact of every link", _every_link, city),
            ("ranking", _ranking, isp),
            ("access", _access, city),
            ("protect", _protecting, networks.road_like(2000)),
            ("reading", _reading, backbone, path),
        ):
            ours, released = versions.in_turns(work, graph, bench.name, *more)
            check(np.array_equal(ours.result, released.result), name)
            ratio = released.seconds / ours.seconds
            bench.row(name, duration(ours.seconds), duration(released.seconds), ratio, least=_NOISE)
