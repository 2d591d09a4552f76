import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from gpurpc import build, read_graph
from gpurpc.backends import get_backend
from gpurpc.backends.cpu import CPU
from gpurpc.covering.build import paths_of
from gpurpc.covering.derandomize import all_pairs, grow_tree
from gpurpc.covering.forests.base import pack
from gpurpc.covering.listing import Listing
from gpurpc.covering.misses import FamilyCheck, Thinning
from gpurpc.covering.pair_index import PairIndex
from gpurpc.covering.pairs import Pairs
from gpurpc.covering.parameters import tree_success
from gpurpc.covering.scores import TreeScores
from gpurpc.failures import Faults
from tests import graphs, reference
from tests.graphs import scattered


def listed(graph, f, faults="edges"):
    return all_pairs(
        Listing(CPU, paths_of(graph, Faults.of(graph, faults), f, None), 0, None, None)
    )


def as_tuples(pairs):
    paths = [tuple(path.tolist()) for path in np.split(pairs.paths, pairs.starts[1:-1])]
    sets = [tuple(row[row >= 0].tolist()) for row in pairs.failed]
    return [(paths[path], failed) for path, failed in zip(pairs.path_of, sets, strict=True)]


def random_pairs(generator, count, elements, f, least_failures=0):
    paths, failed = [], np.full((count, f), -1, np.int32)
    for row in failed:
        order, size = generator.permutation(elements), generator.integers(least_failures, f + 1)
        row[:size] = order[:size]
        paths.append(order[size : size + generator.integers(1, 5)])
    starts = np.cumsum([0, *map(len, paths)])
    return Pairs(starts, np.concatenate(paths).astype("i4"), np.arange(count, dtype="i4"), failed)


@settings(max_examples=12)
@given(
    st.integers(0, 999), st.integers(1, 3), st.sampled_from([0, 5, 70]), st.sampled_from([6, 19])
)
def test_the_check_matches_the_reference(backend, seed, f, leaves, elements):
    generator = np.random.default_rng(seed)
    core, family = (
        random_pairs(generator, 12, elements, f),
        generator.random((leaves, elements)) < 0.4,
    )
    check = FamilyCheck(get_backend(backend), pack(family.T), leaves)
    sets = [set(np.flatnonzero(row).tolist()) for row in family]
    for size in range(f + 1):
        expected = reference.misses(as_tuples(core), sets, elements, size)
        assert sorted(as_tuples(check.misses(core, size, 10**6))) == expected


def test_the_check_spans_many_words_and_samples_alike(backend):
    generator, elements = np.random.default_rng(0), 2200
    core, family = (
        random_pairs(generator, 6, elements, 2, 1),
        generator.random((70, elements)) < 0.3,
    )
    sets = [set(np.flatnonzero(row).tolist()) for row in family]
    check, twin = (FamilyCheck(one, pack(family.T), 70) for one in (get_backend(backend), CPU))
    expected = reference.misses(as_tuples(core), sets, elements, 2)
    assert sorted(as_tuples(check.misses(core, 2, 10**6))) == expected != []
    core = random_pairs(generator, 9, elements, 2)
    for thinning in (Thinning(5, 300, 4), Thinning(6, 3, 128)):
        ours, theirs = (
            sorted(as_tuples(c.misses(core, 2, 10**6, thinning))) for c in (check, twin)
        )
        assert ours == theirs != []


@pytest.mark.parametrize("objective", ["separation", "coverage"])
@pytest.mark.parametrize(("depth", "child"), [(1, 1), (1, 3), (2, 2)])
def test_decisions_match_the_formulas(backend, objective, depth, child):
    generator = np.random.default_rng(depth + child)
    pairs, tree = random_pairs(generator, 60, 14, 2, 1), TreeScores.of(objective, 2, 4, height=2)
    p, below = tree.p, tree.height - depth

    def score(path, failed, removed, undecided):
        if not set(failed) <= removed | undecided:
            return 0
        active, gone = p ** len(undecided & {*failed}), len(removed & {*path})
        left = len(undecided & {*path})
        if objective == "separation":
            within = binom.cdf(int(p**depth * 4) - gone, left, p)
            return round(active * (1.5 * within - 0.5) * 2**31)
        z, passive = 1 - p**below, 1 - p ** len(failed)
        descends = (1 - passive**tree.branching) ** below
        value = descends * z**gone * (1 - p + p * z) ** left
        later = (1 - passive ** (tree.branching - child)) * descends * (1 - p + p * z) ** len(path)
        return round(active * value * 2**31) - round(active * later * 2**31)

    index = PairIndex(get_backend(backend), pairs, np.arange(60, dtype="i4"), np.ones(14, bool))
    states = tree.states(index.failures, index.crossings).reshape(-1)
    removed = index.decide(tree.scoring(depth, child), states)[0]
    expected = reference.decide(as_tuples(pairs), index._order.tolist(), score)
    assert set(np.flatnonzero(removed).tolist()) == expected != set()


@pytest.mark.parametrize(("f", "faults"), [(1, "edges"), (2, "edges"), (2, "both"), (3, "nodes")])
def test_each_coverage_tree_handles_its_guaranteed_share(f, faults):
    graph = read_graph("topohub:sndlib/geant")
    pairs = listed(graph, f, faults)
    tree = TreeScores.of("coverage", f, int(np.diff(pairs.starts)[pairs.path_of].max()))
    share = tree_success(tree.p, tree.height, tree.branching, f, tree.on_path)
    while pairs.size:
        root, handled = grow_tree(CPU, pairs, Faults.of(graph, faults).count, tree)
        assert handled.mean() >= share > 0
        for path, failed in as_tuples(pairs.subset(np.flatnonzero(handled)[::50])):
            node = root
            while node.children:
                node = next(child for child in node.children if child.removed[list(failed)].all())
            assert not node.removed[list(path)].any()
        pairs = pairs.subset(np.flatnonzero(~handled))


@given(graphs.graphs(), st.integers(1, 2))
def test_listed_paths_are_shortest_with_the_fewest_edges(graph, f):
    for path, failed in as_tuples(listed(graph, f)):
        if path:
            others = set(range(graph.m)) - set(path)
            along, best = reference.shortest(graph, others), reference.shortest(graph, failed)
            assert any(v[1] == len(path) and best[pair] == v for pair, v in along.items())


@pytest.mark.parametrize("name", ["separation", "coverage"])
def test_no_random_number_is_drawn(name, monkeypatch):
    graph = scattered(9, 15)
    monkeypatch.delattr(np.random, "default_rng")
    covers = [build(graph, 2, seed=seed, **graphs.RECIPES[name]) for seed in (0, 1)]
    assert covers[0].fingerprint == covers[1].fingerprint


@pytest.mark.parametrize("name", ["separation", "coverage"])
def test_a_hopeless_shape_still_terminates(name):
    cover = build(scattered(7, 11), 2, height=3, branching=1, **graphs.RECIPES[name])
    assert cover.verify().ok


@pytest.mark.parametrize("name", ["certified", "separation", "coverage"])
@pytest.mark.parametrize("faults", ["edges", "both"])
def test_both_backends_build_the_same_covering(cuda, name, faults):
    graph, recipe = scattered(6, 9, directed=faults == "both"), graphs.RECIPES[name]
    cover = build(graph, 2, faults=faults, backend=cuda, **recipe)
    assert cover.fingerprint == build(graph, 2, faults=faults, **recipe).fingerprint
    assert cover.verify().ok
