"""The answers for all failure sets at once, against brute force."""

import functools
import itertools
import math

import numpy as np
import pytest

from gpurpc import Graph, InputError, Oracle, TooLargeError, read_demands, read_graph
from gpurpc.graph import changed
from gpurpc.graph.failures import Failables, Faults, nth_combinations
from gpurpc.oracle.analyses import worst_failures
from gpurpc.oracle.analyses.ranking_task import RankingTask
from gpurpc.oracle.analyses.summing import BySumming
from gpurpc.oracle.analyses.worst_failures import by_trying
from gpurpc.paths import walk
from tests import graphs, reference
from tests.graphs import linked_graphs, scattered, streets
from tests.optional import given, pd, settings, st


def units_of(graph, faults):
    return [
        [x for x in row if x >= 0]
        for row in Failables.of(graph, Faults.of(graph, faults)).members.tolist()
    ]


def distances_under(graph):
    return functools.cache(
        lambda *units: reference.distances(graph, [x for unit in units for x in unit])
    )


@given(st.integers(0, 9), st.integers(0, 9))
def test_combinations_are_numbered_in_order(count, size):
    expected = list(map(list, itertools.combinations(range(count + size), size)))[:500]
    assert nth_combinations(count + size, size, np.arange(len(expected))).tolist() == expected


def both_ways(oracle, faults, f, top, by, demands=None, memory=None):
    scenarios, failable = oracle._dispatcher.pairs_of(demands), Faults.of(oracle.graph, faults)
    setting, units = oracle._setting(None, None, memory, None), Failables.of(oracle.graph, failable)
    question = RankingTask(setting, oracle._dispatcher, scenarios, units, f, top, by, 10**6)
    return BySumming(question, failable).ranking(), by_trying(
        question, question.choose(1, "search")
    )


def assert_same(summed, tried):
    assert summed.sets.tolist() == tried.sets.tolist()
    assert pd.DataFrame(summed.impact).equals(pd.DataFrame(tried.impact))
    np.testing.assert_allclose(summed.sample, tried.sample, 1e-9, 1e-9)


@settings(max_examples=20)
@given(
    linked_graphs(),
    graphs.faults,
    st.integers(1, 3),
    st.sampled_from(["cut_off", "longer", "added"]),
    st.data(),
)
def test_summing_ranks_as_trying_each_set_does(backend, graph, faults, f, by, data):
    nodes = st.integers(0, graph.n - 1)
    if data.draw(st.booleans()):
        graph = changed(graph, weights=graph.weights * np.pi)
    ends = {
        name: data.draw(st.none() | st.lists(nodes, unique=True)) for name in ("sources", "targets")
    }
    demands = data.draw(
        st.none() | st.dictionaries(st.tuples(nodes, nodes), st.sampled_from([0.1, 2.5, 7]))
    )
    units = units_of(graph, faults)
    f, top = min(f, len(units)), data.draw(st.sampled_from([1, 4, 1000]))
    summed, tried = both_ways(Oracle(graph, backend=backend, **ends), faults, f, top, by, demands)
    assert_same(summed, tried)
    if ends == {"sources": None, "targets": None} and len(units) < 9:
        column = ["cut_off", "longer", "added"].index(by)
        every = [
            reference.impact(graph, [*itertools.chain(*some)], demands)[column]
            for some in itertools.combinations(units, f)
        ]
        np.testing.assert_allclose(summed.impact[by], sorted(every, reverse=True)[:top], 1e-9, 1e-9)


@pytest.mark.parametrize("faults", graphs.FAULTS)
def test_a_real_network_with_its_demands_in_little_memory(faults):
    graph = read_graph("topohub:sndlib/geant")
    demands = read_demands("topohub:sndlib/geant", graph)
    assert_same(*both_ways(Oracle(graph), faults, 3, 20, "cut_off", demands, 64 << 20))
    assert_same(*both_ways(Oracle(graph), faults, 2, 20, "added", None, 4 << 20))


def test_the_quicker_way_is_taken_and_limits_are_named(monkeypatch):
    oracle, stages = Oracle(scattered(60, 150)), set()
    sets, report = oracle.worst_failures(3, top=5, progress=lambda stage, *_: stages.add(stage))
    assert "ranking all failure sets" in stages
    assert (sets.shape, report.added.tolist()) == ((5, 3), oracle.impact(sets).added.tolist())
    assert oracle.worst_failures(1, top=0, by="worst_stretch")[0].shape == (150, 1)
    for ask in (
        oracle.worst_failures,
        oracle.worst_case,
        functools.partial(oracle.availability, 0.1),
    ):
        with pytest.raises(TooLargeError, match="max_work"):
            ask(3, max_work=1000)
    monkeypatch.setattr(worst_failures, "_PATIENCE", 0)
    with pytest.raises(TooLargeError, match="max_memory"):
        oracle.worst_failures(4, max_memory=200_000)
    with pytest.raises(TooLargeError, match="name the pairs"):
        oracle.worst_case(1, max_memory=10_000)


@settings(max_examples=20)
@given(linked_graphs(), graphs.faults, st.integers(1, 3), st.booleans())
def test_worst_cases(backend, graph, faults, f, every_pair):
    pairs = None if every_pair else [(0, 1), (1, 0), (0, 0), (0, 1)]
    case, under = (
        Oracle(graph, backend=backend).worst_case(f, faults, pairs),
        distances_under(graph),
    )
    assert len(pd.DataFrame(case)) == (
        graph.n * (graph.n - 1) // (2 - graph.directed) if every_pair else 4
    )
    for s, t, distance, longest, cause, cut in zip(*case.values(), strict=True):
        units = [tuple(unit) for unit in units_of(graph, faults) if unit[0] - graph.m not in (s, t)]
        found = {
            some: under(*some)[s, t]
            for size in range(f + 1)
            for some in itertools.combinations(units, size)
        }
        finite = [value for value in found.values() if value < np.inf]
        assert (distance, longest) == (found[()], max(finite, default=np.inf))
        for given_set, value in ((cause, longest), (cut, np.inf)):
            fitting = [some for some in found if found[some] == value] or [()]
            smallest = [sorted(sum(some, ())) for some in fitting if len(some) == len(fitting[0])]
            assert given_set[given_set >= 0].tolist() in smallest


@settings(max_examples=20)
@given(linked_graphs(4, 5), graphs.faults, st.sampled_from([1, 2, 3, 9]), st.integers(0, 99))
def test_availability_lies_within_its_bounds(backend, graph, faults, f, seed):
    generator, units, under = (
        np.random.default_rng(seed),
        list(map(tuple, units_of(graph, faults))),
        distances_under(graph),
    )
    own, chances = (
        dict(
            zip(
                units,
                generator.choice([0, 0.01, 0.3, 1], len(units), p=[0.1, 0.4, 0.45, 0.05]),
                strict=True,
            )
        ),
        np.zeros(graph.m + graph.n),
    )
    for unit, chance in own.items():
        chances[list(unit)] = chance
    pairs = [(0, 1), (1, 0), (0, 1), (0, 0), (graph.n - 1, 0)]
    limits = generator.choice([0, 0.3, 1, 2, 71, np.inf], len(pairs))
    bounds = Oracle(graph, backend=backend).availability(chances, f, limits, pairs)
    for (s, t), limit, low, high in zip(pairs, limits, bounds.low, bounds.high, strict=True):
        failable, truth, beyond = [unit for unit in units if unit[0] - graph.m not in (s, t)], 0, 0
        for down in itertools.product([False, True], repeat=len(failable)):
            chance = math.prod(
                own[unit] if gone else 1 - own[unit]
                for unit, gone in zip(failable, down, strict=True)
            )
            distance = under(*itertools.compress(failable, down))[s, t]
            truth, beyond = (
                truth + chance * (distance <= limit and distance < np.inf),
                beyond + chance * (sum(down) > f),
            )
        assert 0 <= low <= high <= 1
        assert low - 1e-14 <= truth <= high + 1e-14
        assert high - low <= beyond + 1e-14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probabilities": 1.5}, "chance 1.5, but a chance lies between 0 and 1"),
        ({"probabilities": [0.1, np.nan]}, r"edge \('b', 'c'\) is down with the chance nan"),
        ({"probabilities": [0.1] * 3}, "shape"),
        ({"probabilities": "often"}, "must be a number"),
        ({"limit": -1}, "limit=-1"),
        ({"limit": [1, 2]}, "one for each of 3 pairs"),
        ({"pairs": ("a", "b")}, "not a pair"),
        ({"f": 0}, "f=0"),
    ],
)
def test_bad_questions_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Oracle(Graph.from_edges([("a", "b"), ("b", "c")])).availability(
            **{"probabilities": 0.1} | options
        )


@pytest.mark.parametrize("name", ["no edges", "nothing", "apart"])
def test_graphs_with_next_to_nothing(name):
    oracle = Oracle(graphs.AWKWARD[name])
    case, bounds = oracle.worst_case(2), oracle.availability(0.5)
    assert bounds.high.tolist() == np.where(np.isinf(case.distance), 0, 0.5).tolist()
    assert len(oracle.worst_case(1, pairs=[]).source) == 0


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("faults", graphs.FAULTS)
def test_the_worst_case_of_a_few_pairs_can_be_replayed(backend, faults, directed):
    graph = streets(7 if backend == "cpu" else 4, directed=directed)
    oracle = Oracle(graph, backend=backend)
    case = oracle.worst_case(2, faults, [(0, graph.n - 1), (0, 9), (12, 3)])
    replayed = oracle.distances(case.source, case.target, case.longest_failures)
    assert replayed.tolist() == case.longest.tolist()


def test_a_longer_detour_in_a_later_batch_brings_its_own_failures(backend, monkeypatch):
    monkeypatch.setattr(walk, "_NODES_PER_LAUNCH", 1)
    graph = Graph.from_edges([(0, 1)] * 4, weights=[1, 2, 3, 4])
    case = Oracle(graph, backend=backend).worst_case(2)
    assert (case.longest.tolist(), case.longest_failures.tolist()) == ([3], [[0, 1]])


def test_the_pairs_that_a_tree_cuts_off_count_as_work(monkeypatch):
    line = Graph.from_edges([(node, node + 1) for node in range(599)])
    with pytest.raises(TooLargeError, match=r"would list about 3[0-9,]{9} core pairs"):  # n³/6
        Oracle(line).worst_case(1, max_work=1e8)
    monkeypatch.delattr(BySumming, "ranking")
    assert Oracle(line).ranking(1, top=1).impact.cut_off.tolist() == [300 * 300]


def test_exact_weights_get_no_slack(backend):
    graph = graphs.weighted(("a", "b", 10**13), ("a", "b", 10**13 + 1))
    bounds = Oracle(graph, backend=backend).availability(0.5, stretch=1)
    assert (bounds.low.tolist(), bounds.high.tolist()) == ([0.5], [0.5])


def test_a_stretch_is_a_limit_for_each_pair(backend):
    oracle = Oracle(scattered(6, 10), backend=backend)
    limits = 1.5 * oracle.worst_case(1).distance
    stretched, limited = oracle.availability(0.1, stretch=1.5), oracle.availability(0.1, 2, limits)
    assert pd.DataFrame(stretched).equals(pd.DataFrame(limited))


def test_many_limits_of_one_pair_take_one_walk():
    oracle, limits, totals = Oracle(scattered(8, 16)), np.linspace(0, 30, 300), set()
    progress = {"progress": lambda stage, done, total: totals.add(total)}
    bounds = oracle.availability(0.1, 2, limits, [(0, 4)] * 300, **progress)
    assert totals == {1}
    for place in (0, 100, 299):
        assert oracle.availability(0.1, 2, limits[place], [(0, 4)]).low == bounds.low[place]


@pytest.mark.parametrize("top", [10**9, 0])
def test_the_sets_that_are_returned_are_counted_first(top):
    oracle = Oracle(Graph.from_edges([(0, 1)] * 300))
    with pytest.raises(TooLargeError, match="lower top"):
        oracle.worst_failures(4, top=top, max_memory=200e6)


def test_many_failures_among_few_links_are_tried_and_not_summed():
    oracle, stages = Oracle(scattered(10, 20)), set()
    oracle.worst_failures(15, top=3, progress=lambda stage, *_: stages.add(stage))
    assert stages == {"failure sets"}


def test_scenarios_combine_as_their_unions_do():
    oracle, groups = Oracle(scattered(9, 14)), [[0], [1, 2, 3], [4], [4, 9], [15]]
    ranked = oracle.ranking(2, top=0, by="added", scenarios=groups)
    unions = [groups[first] + groups[second] for first, second in ranked.sets]
    assert ranked.total == len(unions) == 10
    assert ranked.impact.added.tolist() == sorted(oracle.impact(unions).added, reverse=True)
