import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from gpurpc import Covering, Graph, InputError, build, compare, plan, read_graph
from tests import graphs, reference


def chances(graph, faults, source, target, f, failed=()):
    """Yield each failure set that is drawn for a pair, and its chance. No paths may tie."""
    rest = nx.DiGraph()
    for u, v, edge, length in reference.arcs(graph, failed):
        rest.add_edge(u, v, edge=edge, weight=length)
    if not (source in rest and target in rest and nx.has_path(rest, source, target)):
        return
    nodes = nx.dijkstra_path(rest, source, target)
    along = [rest.edges[pair]["edge"] for pair in nx.utils.pairwise(nodes)]
    along += [graph.m + node for node in nodes[1:-1]]
    along = [x for x in along if x in reference.elements(graph, faults)] if f else []
    if not along:
        yield failed, 1
    for element in along:
        for deeper, chance in chances(graph, faults, source, target, f - 1, (*failed, element)):
            yield deeper, chance / len(along)


@pytest.mark.parametrize("faults", graphs.FAULTS)
def test_the_share_and_the_stretches_are_those_of_all_queries(backend, faults):
    edges = list(nx.circular_ladder_graph(3).edges)
    graph = Graph.from_edges(edges, [512 + 2**place for place in range(len(edges))])
    whole = build(graph, 2, faults=faults)
    removed = whole.removed(range(len(whole) // 2))
    tables = [reference.distances(graph, np.flatnonzero(row).tolist()) for row in removed]
    stretches = {}
    for pair in nx.complete_graph(graph.n).edges:
        for ends in (pair, pair[::-1]):
            for failed, chance in chances(graph, faults, *ends, 2):
                kept = np.flatnonzero(removed[:, failed].all(axis=1))
                least = min((tables[one][ends] for one in kept), default=math.inf)
                stretch = least / reference.distances(graph, failed)[ends]
                stretches[stretch] = stretches.get(stretch, 0) + chance
    count = 20_000 if backend == "cpu" else 300
    found = Covering.from_removed(graph, removed, 2, 5, faults, backend).coverage(count)
    assert found.low < stretches[1] / sum(stretches.values()) < found.high
    assert 0 < found.share == found.exact / (found.queries - found.cut_off) < 1
    assert set(found.stretches) <= stretches.keys() - {1}
    assert len(found.stretches) == count - found.cut_off - found.exact
    expected = stats.binomtest(found.exact, count - found.cut_off).proportion_ci()
    assert found.interval == pytest.approx(tuple(expected))


@pytest.mark.parametrize("name", graphs.RECIPES)
def test_a_covering_serves_every_query(name):
    found = build(graphs.awkward_town(3, 4), 2, **graphs.RECIPES[name]).coverage(2000)
    assert (found.share, found.high, len(found.stretches)) == (1, 1, 0)
    assert 0 < found.cut_off < 2000


def test_a_sample_needs_a_pair():
    with pytest.raises(InputError, match="two distinct nodes"):
        build(graphs.streets(3), 1, sources=[4], targets=[4]).coverage()


def test_the_tuned_flat_family_is_smaller_than_the_published_one():
    graph = read_graph("topohub:sndlib/geant")
    published, tuned = build(graph, 2, 16, "flat"), build(graph, 2, 16, "flat", p=2 / 16)
    assert (published.p, tuned.p) == (1 / 16, 2 / 16)
    assert len(tuned) < 0.8 * len(published)
    assert tuned.verify().ok
    assert build(graph, 2, 16, "flat", p=1 / 16).fingerprint == published.fingerprint
    for wrong in ({"p": 1}, {"p": 0}, {"p": "0.1"}, {"p": 0.1, "method": "trees"}):
        with pytest.raises(InputError, match="p="):
            build(graph, 2, 16, **{"method": "flat"} | wrong)


def test_compare_spans_the_seeds():
    graph, methods = graphs.scattered(12, 20), ["certified", "flat-tuned", "algebraic"]
    certified, tuned, algebraic = compare(graph, 2, 5, methods=methods, seeds=3)[:3]
    sizes = [len(build(graph, 2, 5, "certified", seed=seed)) for seed in range(3)]
    assert (certified.subgraphs_low, certified.subgraphs_high) == (min(sizes), max(sizes))
    assert tuned.subgraphs == len(build(graph, 2, 5, "flat", p=2 / 7))
    assert tuned.mean_hits_low < tuned.mean_hits_high
    assert (tuned.seeds, algebraic.seeds) == (3, 1)


@pytest.mark.parametrize(("f", "L"), [(1, 2), (2, 2), (2, 4)])
def test_the_plan_of_a_certified_family_heeds_L(f, L):
    graph = read_graph("topohub:sndlib/germany50")
    (planned,) = (row.subgraphs for row in plan(graph, f, L) if row.method == "certified")
    assert 0.5 < planned / len(build(graph, f, L, "certified")) < 2
