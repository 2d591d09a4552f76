"""Loads against their definition, in exact fractions, and against TopoHub's own."""

import itertools
import json
import math
from fractions import Fraction
from importlib import resources

import numpy as np
import pytest

import gpurpc
from gpurpc import Graph, InputError, Oracle, TooLargeError
from gpurpc.graph.failures import Failables, Faults
from tests.graphs import scattered


def reference(graph, failed, demands):
    """Return the loads (m, 2), and the volume that is cut off at each (source, target).

    A length is a pair, whose second part counts the edges of length 0.
    """
    arcs = [
        (edge, side, ends[side], ends[1 - side], (Fraction(str(weight)), int(weight == 0)))
        for edge, (ends, weight) in enumerate(zip(graph.edges.tolist(), graph.weights, strict=True))
        for side in range(1 if graph.directed else 2)
        if ends[0] != ends[1] and not {edge, graph.m + ends[0], graph.m + ends[1]} & set(failed)
    ]
    loads = np.zeros((graph.m, 2), object)
    cut_off = {}
    for target in {target for _, target in demands}:
        usable = [arc for arc in arcs if arc[3] == target or arc[3] not in graph.terminals]
        distance = {} if graph.m + target in failed else {target: (0, 0)}

        def by(head, length, distance=distance):
            return distance[head][0] + length[0], distance[head][1] + length[1]

        for _ in range(graph.n):
            for _, _, tail, head, length in usable:
                if head in distance:
                    distance[tail] = min(distance.get(tail, (math.inf, 0)), by(head, length))
        held = {node: Fraction(str(demands.get((node, target), 0))) for node in range(graph.n)}
        cut_off |= {(node, target): held[node] for node in held if node not in distance}
        for node in sorted(distance, key=distance.get, reverse=True)[:-1]:
            leaving = (arc for arc in usable if arc[2] == node and arc[3] in distance)
            tight = [arc for arc in leaving if by(arc[3], arc[4]) == distance[node]]
            for edge, side, _, head, _ in tight:
                loads[edge, side] += held[node] / len(tight)
                held[head] += held[node] / len(tight)
    return loads, cut_off


def tied_case(seed):
    """Return a graph with parallel links, loops and zeros, and demands by id."""
    generator = np.random.default_rng(seed)
    n = int(generator.integers(2, 8))
    m = int(generator.integers(1, 2 * n + 3))
    graph = Graph.from_edges(
        generator.integers(0, n, (m, 2)),
        generator.choice([[1], [0, 1], [0, 1, 1, 2], [0.1, 0.2, 0.3]][seed % 4], m),
        directed=seed % 3 == 0,
        nodes=range(n),
        terminals=np.flatnonzero(generator.random(n) < 0.2 * (seed % 2)).tolist(),
    )
    pairs = list(itertools.permutations(range(n), 2))
    if seed % 5 == 0:
        return graph, dict.fromkeys(pairs, 1), None
    chosen = [pair for pair in pairs if generator.random() < 0.4]
    demands = {pair: float(generator.choice([1, 2.5, 0.07, 1000])) for pair in chosen}
    return graph, demands, demands


def some_sets(graph, seed):
    generator = np.random.default_rng(seed)
    return [generator.permutation(graph.m + graph.n)[:size].tolist() for size in (0, 1, 1, 2, 3, 5)]


@pytest.mark.parametrize("part", range(5))
def test_loads_follow_their_definition(part):
    for seed in range(110 * part, 110 * part + 110):
        graph, demands, given = tied_case(seed)
        sets = some_sets(graph, seed)
        for failed, loads in zip(sets, Oracle(graph).loads(sets, given), strict=True):
            expected, cut_off = reference(graph, failed, demands)
            np.testing.assert_allclose(loads, expected.astype(float), rtol=1e-12, atol=0)
            balance = np.zeros(graph.n)
            np.add.at(balance, graph.edges[:, 0], loads[:, 0] - loads[:, 1])
            np.add.at(balance, graph.edges[:, 1], loads[:, 1] - loads[:, 0])
            for (source, target), volume in demands.items():
                if (source, target) not in cut_off:
                    balance[[source, target]] += -volume, volume
            np.testing.assert_allclose(balance, 0, atol=1e-9)


@pytest.mark.parametrize("faults", ["edges", "nodes", "both"])
def test_the_worst_load_has_a_smallest_cause(faults):
    for seed in range(24):
        graph, demands, given = tied_case(seed)
        graph = graph.with_two_way_links() if seed % 2 else graph
        found = Oracle(graph).worst_loads(2, faults, given)
        units = Failables.of(graph, Faults.of(graph, faults)).members.tolist()
        sizes, tried = {}, {}
        for size in range(3):
            for chosen in itertools.combinations(units, size):
                failed = frozenset(itertools.chain(*chosen)) - {-1}
                sizes[failed], tried[failed] = size, reference(graph, failed, demands)
        assert found.total == len(tried) - 1
        most_cut_off = max(sum(cut_off.values()) for _, cut_off in tried.values())
        assert found.most_cut_off == pytest.approx(float(most_cut_off))
        for arc in np.ndindex(graph.m, 2):
            worst = max(loads[arc] for loads, _ in tried.values())
            causes = [failed for failed, (loads, _) in tried.items() if loads[arc] == worst]
            cause = frozenset(found.failures[arc].tolist()) - {-1}
            assert found.worst[arc] == pytest.approx(float(worst), rel=1e-12, abs=0)
            assert cause in causes
            assert sizes[cause] == min(map(sizes.get, causes))
            assert found.cut_off[arc] == pytest.approx(float(sum(tried[cause][1].values())))


def test_both_backends_give_the_same_bits(cuda):
    cases = [tied_case(seed)[::2] for seed in range(16)] + [(scattered(70, 120), None)]
    for seed, (graph, demands) in enumerate(cases):
        sets = some_sets(graph, seed)
        targets = graph.nodes[:9]
        host, device = (Oracle(graph, targets=targets, backend=name) for name in ("cpu", cuda))
        assert np.array_equal(host.loads(sets, demands), device.loads(sets, demands))
        expected = host.worst_loads(1, "both", demands)
        found = device.worst_loads(1, "both", demands, max_memory=300_000)
        assert all(np.array_equal(found[name], expected[name]) for name in expected)


def test_an_array_on_the_device_gives_one_back(emulator):
    import cupy

    oracle = Oracle(scattered(8, 14), backend="cuda")
    loads = oracle.loads(cupy.asarray(np.array([[0], [3]])))
    assert isinstance(loads, cupy.ndarray)
    assert np.array_equal(loads.get(), oracle.loads([[0], [3]]))


def test_topohub_has_the_same_loads():
    pytest.importorskip("topohub")
    files = resources.files("topohub").joinpath("data/sndlib").iterdir()
    files = [path for path in files if path.name.endswith(".json")]
    assert len(files) >= 26
    for path in files:
        data = json.loads(path.read_text(encoding="utf-8"))
        links = data.get("edges") or data["links"]
        graph = gpurpc.read_graph(f"topohub:sndlib/{path.name[:-5]}", weight=False)
        (loads,) = Oracle(graph).loads([[]])
        theirs = [[link["ecmp_fwd"]["uni"], link["ecmp_bwd"]["uni"]] for link in links]
        np.testing.assert_allclose(
            100 * loads / loads.max(), theirs, atol=0.0051, err_msg=path.name
        )


def test_computed_lengths_still_tie(caplog):
    caplog.set_level("INFO")
    graph = Graph.from_edges([(0, 1), (0, 1), (1, 2)], [0.1 + 0.2, 0.3, math.pi])
    assert Oracle(graph).loads([[]], {(0, 2): 1})[0, :, 0].tolist() == [0.5, 0.5, 1]
    assert "rounded to 12 digits" in caplog.text


@pytest.mark.parametrize("volume", [1e-300, 1 / 3, 0.1, 7e15, 1e140])
def test_volumes_of_any_size(volume):
    graph = Graph.from_edges([(0, 1)] * 3)
    loads = Oracle(graph).loads([[], [0, 1]], {(0, 1): volume})[:, :, 0]
    np.testing.assert_allclose(loads, [[volume / 3] * 3, [0, 0, volume]], rtol=1e-15, atol=0)


def test_limits_change_no_bit():
    oracle = Oracle(scattered(60, 110))
    reports = []
    whole = oracle.worst_loads(1)
    pieces = oracle.worst_loads(1, max_memory=60_000, progress=lambda *done: reports.append(done))
    assert all(np.array_equal(whole[name], pieces[name]) for name in whole)
    assert len(reports) > 3
    assert reports[-1] == ("failure sets", 110, 110)
    with pytest.raises(TooLargeError, match="max_memory"):
        oracle.worst_loads(1, max_memory=1000)
    with pytest.raises(TooLargeError, match=r"failure sets to route.*max_work"):
        oracle.worst_loads(40)
    with pytest.raises(InputError, match="unknown id 999"):
        oracle.loads([[999]])


def test_nothing_to_route():
    assert Oracle(Graph.from_edges([(0, 1)])).loads([]).shape == (0, 1, 2)
    assert not Oracle(Graph.from_edges([(0, 1)])).loads([[]], {}).any()
    assert Oracle(Graph.from_edges([], nodes=[0])).worst_loads(2).worst.shape == (0, 2)


@pytest.mark.xdist_group("cluster")
def test_a_cluster_gives_the_same_bits(cluster):
    oracle = Oracle(scattered(20, 35))
    alone, shared = (oracle.worst_loads(2, client=client) for client in (None, cluster))
    assert all(np.array_equal(alone[name], shared[name]) for name in alone)
    sets = some_sets(oracle.graph, 0)
    assert np.array_equal(oracle.loads(sets), oracle.loads(sets, client=cluster))
