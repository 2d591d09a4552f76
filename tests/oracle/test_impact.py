import itertools

import numpy as np
import pytest
import scipy.sparse

from gpurpc import Graph, InputError, Oracle, build
from gpurpc.oracle import ranking
from gpurpc.paths.search import Search
from tests import graphs, reference
from tests.graphs import AWKWARD, moved, scattered
from tests.optional import given, pd, settings, st


def assert_right(graph, sets, result, volumes=None):
    expected = [reference.impact(graph, failed, volumes) for failed in sets]
    np.testing.assert_allclose(np.transpose(list(result.values())[:4]), expected, rtol=1e-12)
    before = reference.distances(graph)
    pairs = zip(result.worst_source, result.worst_target, strict=True)
    for failed, pair, stretch in zip(sets, pairs, result.worst_stretch, strict=True):
        if stretch == 1:
            assert pair == (-1, -1)
        elif stretch < np.inf:
            assert reference.distances(graph, failed)[pair] == pytest.approx(stretch * before[pair])


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(backend, name):
    graph = AWKWARD[name]
    sets = reference.failure_sets(graph, "both", 2)[::3]
    searched = Oracle(graph, backend=backend).impact(sets)
    assert_right(graph, sets, searched)
    for other in (Oracle(moved(build(graph, 2), backend)), Oracle(graph)):
        assert pd.DataFrame(other.impact(sets)).equals(pd.DataFrame(searched))


@settings(max_examples=20)
@given(graphs.graphs(), st.data())
def test_demands_weigh_the_pairs(backend, graph, data):
    pair = st.tuples(*[st.integers(0, graph.n - 1)] * 2)
    volumes = data.draw(st.dictionaries(pair, st.sampled_from([0, 1, 2.5]), max_size=8))
    sets = reference.failure_sets(graph, "both", 2)[::9]
    assert_right(graph, sets, Oracle(graph, backend=backend).impact(sets, volumes), volumes)


def test_demands_come_in_many_forms():
    graph, sets = scattered(4, 5), [[0], [1, 2], [5]]
    rows, matrix = [(0, 1, 2.0), (3, 2, 0.5)], np.zeros((4, 4))
    matrix[0, 1], matrix[3, 2] = 2, 0.5
    nested, sparse = {0: {1: 2}, 3: {2: 0.5}}, scipy.sparse.csr_array(matrix)
    for demands in (rows, matrix, nested, sparse, sparse.todok(), pd.DataFrame(rows)):
        assert_right(graph, sets, Oracle(graph).impact(sets, demands), {(0, 1): 2, (3, 2): 0.5})
    with pytest.raises(InputError, match="demand from 0 to 1 is -1"):
        Oracle(graph).impact(sets, {(0, 1): -1})


def test_an_undirected_pair_counts_once_among_chosen_nodes():
    graph, sets = scattered(7, 9), [[0, 3], [9], [1]]
    result = Oracle(graph, sources=[3, 0, 1], targets=[1, 5, 3]).impact(sets)
    pairs = [(1, 3), (3, 5), (0, 1), (0, 5), (0, 3), (1, 5)]
    assert_right(graph, sets, result, dict.fromkeys(pairs, 1))


def test_sums_do_not_depend_on_the_blocks_of_sources(monkeypatch):
    graph = Graph.from_edges(scattered(20, 40).edges, np.random.default_rng(0).random(40))
    whole = Oracle(graph).impact(itertools.combinations(range(40), 2))
    monkeypatch.setattr(Search, "trees_at_once", lambda *_: 3)
    blocks = Oracle(graph).impact(itertools.combinations(range(40), 2))
    assert pd.DataFrame(whole).equals(pd.DataFrame(blocks))
    assert pd.DataFrame(whole).shape == (780, 6)


@pytest.mark.parametrize("top", [4, None])
def test_ranking_in_batches_equals_sorting_all(top):
    oracle, sets = Oracle(scattered(9, 12)), np.column_stack(np.triu_indices(12, 1))
    batches = (oracle.impact(part) for part in np.array_split(sets, 7))
    found, sample = ranking.rank(batches, top, stride=ranking.sample_stride(len(sets), 20))
    frame = pd.DataFrame(oracle.impact(sets))
    order = frame.sort_values(["cut_off", "added", "longer"], ascending=False, kind="stable").index
    assert found.numbers.tolist() == order[:top].tolist()
    assert sample.tolist() == frame[["cut_off", "added"]].to_numpy()[::4].tolist()


@pytest.mark.parametrize("seed", range(12))
def test_a_few_witnesses_leave_the_groups_in_series_as_they_are(seed, monkeypatch):
    graph = graphs.awkward_town(seed, 5)
    generator = np.random.default_rng(seed)
    demands = dict.fromkeys(map(tuple, generator.integers(graph.n, size=(6, 2)).tolist()), 1)
    oracle, sets = Oracle(graph), np.arange(graph.m + graph.n)[:, None]
    monkeypatch.setattr("gpurpc.oracle.series._WITNESSES", 1)
    for counted in (None, demands):
        harm = oracle.impact(sets, counted)
        rows = np.column_stack(list(harm.values())).tolist()
        expected = list(range(len(sets)))
        for one, other in itertools.combinations(range(len(sets)), 2):
            if (
                rows[one] == rows[other]
                and any(rows[one][:2])
                and (expected[one], expected[other]) == (one, other)
            ):
                both = np.column_stack(list(oracle.impact([[one, other]], counted).values()))
                expected[other] = one if both[0].tolist() == rows[one] else other
        assert oracle.series(sets, counted, impact=harm).tolist() == expected
