"""Listing the pairs (P, F), and covering pairs of one's own."""

import pickle

import networkx as nx
import numpy as np
import pytest

import gpurpc
from gpurpc import InputError, Oracle, TooLargeError, build
from tests import graphs, reference
from tests.graphs import RECIPES, scattered
from tests.optional import given, settings, st

METHODS = ["certified", "separation", "coverage"]


def sets_of(rows):
    return [[element for element in row if element >= 0] for row in rows.tolist()]


def is_shortest_path(graph, faults, path, failed, ends, length, hops):
    """Tell whether some elements alone join the ends at this length, in so many hops."""
    gone = set(reference.elements(graph, faults)) - set(path)
    size = {"edges": hops, "nodes": hops + 1, "both": 2 * hops + 1}[faults]
    best = reference.shortest(graph, gone).get(ends)
    return not set(path) & set(failed) and len(path) == size and best == (length, hops)


@settings(max_examples=25)
@given(graphs.graphs(5, 6), graphs.faults, st.integers(1, 2), st.sampled_from([None, 2]))
def test_there_is_one_pair_for_each_query(backend, graph, faults, f, L):
    keep, fail = gpurpc.pairs(graph, f, L, faults, backend=backend)
    queries = sorted(
        (ends, failed + [-1] * (f - len(failed)), best)
        for failed in reference.failure_sets(graph, faults, f)
        for ends, best in reference.shortest(graph, failed).items()
        if best[1] <= (L or graph.n) and (graph.directed or ends[0] < ends[1])
    )
    assert fail.tolist() == [failed for _, failed, _ in queries]
    for path, (ends, failed, best) in zip(sets_of(keep), queries, strict=True):
        assert is_shortest_path(graph, faults, path, failed, ends, *best)
    assert np.array_equal(keep, gpurpc.pairs(graph, f, L, faults, backend="cpu")[0])


@pytest.mark.parametrize("faults", graphs.FAULTS)
@pytest.mark.parametrize("name", METHODS)
def test_the_listed_pairs_make_a_covering(name, faults):
    graph = scattered(6, 9)
    pairs = gpurpc.pairs(graph, 2, faults=faults)
    assert build(graph, 2, graph.n, faults=faults, pairs=pairs, **RECIPES[name]).verify().ok


@settings(max_examples=20)
@given(st.sampled_from(METHODS), graphs.faults, st.integers(1, 3), st.integers(0, 2**32))
def test_each_of_any_pairs_is_served(backend, name, faults, f, seed):
    graph, generator = scattered(9, 14), np.random.default_rng(seed)
    keep, fail, needed = [], [], []
    for _ in range(25):
        kept = generator.integers(graph.m + graph.n, size=generator.integers(1, 4)).tolist()
        ends = {graph.m + v for edge in kept if edge < graph.m for v in graph.edges[edge].tolist()}
        free = [x for x in reference.elements(graph, faults) if x not in {*kept, *ends}]
        keep.append(kept)
        fail.append(generator.choice(free, generator.integers(f + 1)).tolist())
        needed.append({*kept, *ends})
    options = {"faults": faults, "pairs": (keep, fail), **RECIPES[name]}
    cover = build(graph, f, backend=backend, **options)
    removed = [set(np.flatnonzero(row).tolist()) for row in cover.removed()]
    for hits, kept in zip(cover.query(fail), needed, strict=True):
        assert any(not removed[subgraph] & kept for subgraph in hits)
    assert cover.fingerprint == build(graph, f, backend="cpu", **options).fingerprint


@pytest.mark.parametrize("name", METHODS)
def test_no_oracle_trusts_a_covering_of_given_pairs(name, tmp_path):
    graph = gpurpc.Graph.from_networkx(nx.cycle_graph(5))
    cover = build(graph, 1, 9, pairs=([[1, 2, 3, 4]], [[0]]), **RECIPES[name])
    cover.save(tmp_path / "saved")
    Oracle(cover).save(tmp_path / "oracle")
    copies = cover, gpurpc.load(tmp_path / "saved"), pickle.loads(pickle.dumps(cover))
    assert [(one.failure_probability, one.complete) for one in copies] == [(1.0, False)] * 3
    for oracle in (*map(Oracle, copies), gpurpc.load(tmp_path / "oracle")):
        assert (oracle.distance(0, 1), oracle.distance(0, 1, edges=[(2, 3)])) == (1, 1)
    assert len(build(graph, 1, pairs=([], []), **RECIPES[name])) == 0


@pytest.mark.parametrize("name", ["certified", "coverage"])
def test_a_checkpoint_belongs_to_its_pairs(name, tmp_path):
    graph = scattered(8, 13)
    keep, fail = gpurpc.pairs(graph, 2)
    options = RECIPES[name] | {"checkpoint": tmp_path / "state"}

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build(graph, 2, pairs=(keep, fail), progress=interrupt, **options)
    expected = build(graph, 2, pairs=(keep, fail), **RECIPES[name])
    assert build(graph, 2, pairs=(keep, fail), **options).fingerprint == expected.fingerprint
    for other in ((keep[1:], fail[1:]), None):
        with pytest.raises(InputError, match="other given pairs"):
            build(graph, 2, pairs=other, **options)


@pytest.mark.parametrize(
    ("keep", "fail", "options", "message"),
    [
        ([[0], [1, 2]], [[1], [2]], {}, "row 1 overlaps: it fails the element 2"),
        ([[0]], [[10]], {"faults": "nodes"}, "row 0 overlaps.* 10.*an edge at it"),
        ([[0], [15]], [[1], [1]], {}, "row 1 has the id 15, which names no element"),
        ([[0]], [[-2]], {}, "row 0 has the id -2"),
        ([[0], [2**32]], [[1], [1]], {}, "row 1 has the id 4294967296"),
        ([[0], [-1]], [[1], []], {}, "row 1 names no element"),
        ([[0]], [[1, 2, 3]], {}, "row 0 has more than f=2"),
        ([[0]], [[12]], {}, "row 0 fails the element 12.*faults='both'"),
        ([[0]], [[1], [2]], {}, "1 rows, but `fail` has 2"),
        ([0], [1], {}, "a row of elements for each pair"),
        ([[0.5]], [[1]], {}, "integer ids"),
        ([[0, 1, 2]], [[3]], {"L": 2}, "keeps 3 edges"),
        ([[0]], [[1]], {"method": "randomized"}, "pairs does not apply"),
        ([[0]], [[1]], {"sources": [0]}, "do not apply to `pairs`"),
    ],
)
def test_a_bad_pair_is_named(keep, fail, options, message):
    with pytest.raises(InputError, match=message):
        build(scattered(6, 9), 2, pairs=(keep, fail), **options)


def test_too_many_pairs_get_an_estimate():
    with pytest.raises(TooLargeError, match=r"there are about [\d.,e+]+ pairs"):
        gpurpc.pairs(scattered(300, 600), 3)
    pairs = gpurpc.pairs(scattered(6, 9), 2)
    with pytest.raises(TooLargeError, match=r"pairs take about .* KiB"):
        build(scattered(6, 9), 2, pairs=pairs, max_memory=1000)
    with pytest.raises(TooLargeError, match="raise max_work"):
        build(scattered(6, 9), 2, pairs=pairs, max_work=10)
