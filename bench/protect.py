"""Choosing links to protect, against simpler rules, a solver and the optimum. SciPy judges all."""

import functools
import itertools
import math
from pathlib import Path

import numpy as np

import gpurpc
from bench import choosers, networks
from bench.choosers import Case
from bench.harness import Bench, check, duration, forget_peak, peak_resident_bytes
from gpurpc.graph import inside

_BEIRA = 5, 15, 40  # budgets
_SOLVER_SECONDS = 60
_BELOW_THE_SOLVER = 1  # the points of the share saved by which we may fall short of its best
_SMALL_CASES = 200
_FIRST_SEED = 5000  # of those cases; the method was tuned on lower ones


def _ours(case: Case, budget: int, backend: str) -> list[int]:
    """Return the links that `protect` chooses, once its loss is found to be exact."""
    graph = case.graph
    labels = np.fromiter(graph.nodes, object, graph.n)
    people = np.bincount(case.homes, case.people, graph.n)
    plan = gpurpc.protect(
        graph,
        scenarios={f"flood {at}": case.edges_of(one) for at, one in enumerate(case.floods)},
        nearest=True,
        demands=dict(zip(labels[people > 0], people[people > 0], strict=True)),
        targets=labels[case.targets].tolist(),
        cut_off_cost=case.cut_off_cost,
        budget=budget,
        backend=backend,
        geometry=False,
    )
    chosen = plan["row"].to_pylist()
    check(len(chosen) <= budget, "the budget")
    if chosen:
        check(math.isclose(plan["loss"][-1].as_py(), case.loss(chosen), abs_tol=1e-6), "the loss")
    return chosen


def _beira(folder: Path) -> Case:
    import pyogrio

    roads = folder / "base_graph_hazard_edges.gpkg"
    graph = gpurpc.read_graph(roads, directed=False, crs="EPSG:4326")
    homes, targets = (
        pyogrio.read_dataframe(folder / f"{one}.shp") for one in ("origins", "destinations")
    )
    nodes = [graph.nearest_nodes(one.geometry.x, one.geometry.y) for one in (homes, targets)]
    graph = gpurpc.Graph.from_edges(graph.edges, graph.weights.round(3), nodes=range(graph.n))
    flood = np.flatnonzero(pyogrio.read_dataframe(roads).EV1_me > 0.3)
    return Case(graph, nodes[0], homes.POPULATION.values, np.unique(nodes[1]), [flood], 20_000)


def _generated(
    graph: gpurpc.Graph, homes: int, targets: int, floods: list[np.ndarray], seed: int = 0
) -> Case:
    """Being cut off costs ten usual trips."""
    nodes = networks.sites(graph, homes, seed), networks.sites(graph, targets, seed + 1)
    people = np.random.default_rng(seed).integers(1, 100, len(nodes[0]))
    links = [np.unique(inside(graph).links.first_arcs[flood]) for flood in floods]
    case = Case(graph, nodes[0], people, nodes[1], links, 0)
    trips = case.usual[case.homes]
    return Case(graph, nodes[0], people, nodes[1], links, round(10 * trips[trips < np.inf].mean()))


def _against_others(bench: Bench, name: str, case: Case, budgets: tuple[int, ...]) -> None:
    bench.table(f"The share of the loss saved: {name}, {len(case.links):,} links closed")
    _ours(case, 2, bench.name)  # compiles
    for budget in budgets:
        chosen, seconds = bench.once(functools.partial(_ours, case, budget, bench.name))
        solved, bound = choosers.by_milp(case, budget, _SOLVER_SECONDS)
        greedy = case.saved(choosers.by_best_link(case, budget))
        check(case.saved(chosen) >= greedy - 1e-9, "never worse than the best link at a time")
        against = (
            f"ranking {case.saved(choosers.by_ranking(case, budget)):.1%}, the best link at a time "
            f"{greedy:.1%}, `milp` {case.saved(solved):.1%} (bound {bound:.1%})"
        )
        least = round(100 * case.saved(solved) - _BELOW_THE_SOLVER, 2)
        bench.floor(f"{budget} links", 100 * case.saved(chosen), least, "%", against)
        bench.limit("its time", 1000 * seconds, 5000, " ms")


def _small(bench: Bench) -> None:
    bench.table(f"{_SMALL_CASES} small cases, against the best of all choices")
    shares = []
    for seed in itertools.count(_FIRST_SEED):
        graph = networks.road_like(30 + seed % 40)
        floods = networks.wide_floods(graph, 1 + seed % 2, 7 / graph.m * (2 - seed % 2), seed)
        case, budget = _generated(graph, 15, 2, floods, seed), 2 + seed % 3
        if case.loss([]) and (best := case.saved(choosers.by_trying_all(case, budget))):
            shares.append(100 * case.saved(_ours(case, budget, bench.name)) / best)
        if len(shares) == _SMALL_CASES:
            break
    optimal = f"the optimum, which it finds in {np.count_nonzero(np.isclose(shares, 100))}"
    bench.floor("the mean share of the best saving", np.mean(shares), 97, "%", optimal)
    bench.floor("the worst", min(shares), None, "%")


def _large(bench: Bench, name: str, graph: gpurpc.Graph) -> None:
    graph = graph.with_two_way_links()
    case = _generated(graph, 10_000, 20, networks.wide_floods(graph, 20, 0.03))
    bench.table(
        f"100 links of {name}: 10,000 homes, 20 targets, 20 floods of 3%, {bench.threads} threads"
    )
    forget_peak()
    chosen, seconds = bench.once(
        functools.partial(_ours, case, 100, bench.name), threads=bench.threads
    )
    bench.row(f"of {len(case.links):,} closed links", f"{case.saved(chosen):.1%} saved")
    bench.limit(f"time, {duration(seconds)}", seconds, 300, " s")
    bench.limit("peak memory of the process", peak_resident_bytes() / 2**20, 2048, " MiB")


def run(bench: Bench) -> None:
    if bench.beira:
        _against_others(bench, "Beira", _beira(bench.beira), _BEIRA)
    for name, graph in bench.files.items():
        _large(bench, name, graph)
    if bench.beira or bench.files:
        return
    town = networks.road_like(2000)
    case = _generated(town, 150, 5, networks.wide_floods(town, 3, 0.05))
    _against_others(bench, "a generated town with three wide floods", case, (10, 30))
    _small(bench)
    _large(bench, "a generated city", networks.city())
