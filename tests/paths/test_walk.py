import numpy as np
import pytest

from gpurpc.backends import get_backend
from gpurpc.backends.base import placed, to_host
from gpurpc.backends.cpu import CPU
from gpurpc.graph import inside
from gpurpc.graph.failures import Faults
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.walk import Walk, rules_for
from gpurpc.paths.wanted import AllBetween, Listed
from tests import graphs, reference
from tests.graphs import scattered
from tests.optional import given, settings, st


def walked(backend, graph, faults, f, pairs, ends_fail, memory):
    """Return all that a walk lists, in the form of the reference."""
    failable, found = Faults.of(graph, faults), []
    everything = {
        "with_paths": 1,
        "with_distances": 1,
        "with_guards": 1,
        "ends_fail": int(ends_fail),
    }
    walk = Walk(
        csr_of(graph), failable, rules_for(failable, f, graph.n)._replace(**everything), pairs
    )
    for batch in walk.batches(get_backend(backend), pairs.of(pairs.sources), memory):
        core, keys = placed(CPU, batch.core), to_host(batch.keys)
        for first, count, start, size in core.branches.tolist():
            guards = frozenset((failable.first + core.guards[start : start + size]).tolist())
            for pair in range(first, first + count):
                distance = core.distances[pair, 0] / inside(graph).units.scale
                path, step = [], core.tips[pair] if distance < np.inf else -1
                while step >= 0:
                    assert len(path) < 2 * graph.n
                    step, edge, node = core.steps[step].tolist()
                    path = [edge, graph.m + node, *path]
                inner = path[1:] if ends_fail else path[2:-1]
                own = tuple(x for x in inner if failable.first <= x < failable.stop)
                failed = tuple(failable.first + x for x in core.failed[pair].tolist() if x >= 0)
                found.append((int(keys[core.entries[pair]]), failed, guards, distance, own))
    return found


def assert_walk_is_right(backend, graph, faults, f, keys, ends_fail, memory):
    found = walked(backend, graph, faults, f, Listed(graph.n, keys), ends_fail, memory)
    expected = [
        (key, *node)
        for key in keys.tolist()
        for node in reference.core_pairs(graph, faults, f, *divmod(key, graph.n), ends_fail)
    ]
    assert len(found) == len(expected)
    assert set(found) == set(expected)


@settings(max_examples=25)
@given(
    graphs.graphs(7, 11), graphs.faults, st.integers(1, 3), st.booleans(), st.booleans(), st.data()
)
def test_the_walk_lists_the_core_pairs_of_the_reference(
    backend, graph, faults, f, ends_fail, tight, data
):
    others = [key for key in range(graph.n**2) if key // graph.n != key % graph.n]
    keys = np.unique(data.draw(st.lists(st.sampled_from(others), min_size=1, max_size=9)))
    assert_walk_is_right(backend, graph, faults, f, keys, ends_fail, 1 if tight else 1 << 20)


@pytest.mark.parametrize("faults", ["edges", "both"])
def test_a_source_is_shared_by_many_walkers(backend, faults):
    assert_walk_is_right(
        backend, scattered(40, 55), faults, 2, np.array([7, 20, 33]), False, 1 << 20
    )


@pytest.mark.parametrize("room", [3, 8, 20])
def test_a_walk_goes_on_in_the_next_batch(backend, room, monkeypatch):
    monkeypatch.setattr(type(get_backend(backend)), "batch_bytes", lambda _: 80 * room)
    assert_walk_is_right(backend, scattered(12, 18), "edges", 2, np.arange(1, 12), False, 1 << 20)


@given(
    st.lists(st.integers(0, 5), unique=True),
    st.lists(st.integers(0, 5), unique=True),
    st.booleans(),
)
def test_each_pair_between_two_lists_is_wanted_once(sources, targets, directed):
    given = (np.array(nodes, np.int64) for nodes in (sources, targets))
    pairs = AllBetween(6, *given, None if directed else np.arange(6))
    same = tuple if directed else sorted
    found = [tuple(same(divmod(key, 6))) for key in pairs.of(pairs.sources).keys.tolist()]
    expected = {tuple(same((s, t))) for s in sources for t in targets if s != t}
    assert sorted(found) == sorted(expected)
    assert pairs.count == len(expected)
    assert {tuple(same(pair)) for pair in zip(*pairs.sample(50), strict=True)} <= expected
