import numpy as np
import pytest
from scipy.stats import binom

from gpurpc import build, read_graph
from gpurpc.backends import get_backend
from gpurpc.backends.base import placed, to_host
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Core, Pairs, Rules, Thinning
from gpurpc.covering.builders.deterministic import all_pairs
from gpurpc.covering.checks.listing import Listing
from gpurpc.covering.checks.misses import FamilyCheck, family_of
from gpurpc.covering.forests.bits import pack
from gpurpc.covering.methods.derandomize import grow_tree
from gpurpc.covering.methods.level import Level, removed_by
from gpurpc.covering.methods.parameters import tree_success
from gpurpc.covering.methods.scores import TreeScores, flat_scoring
from gpurpc.graph.failures import Faults
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.pair_lists import essential, subset
from gpurpc.paths.walk import Batch, Walk
from tests import graphs, reference
from tests.graphs import scattered
from tests.optional import given, settings, st


def listed(graph, f, faults="edges"):
    walk = Walk.for_covering(graph, Faults.of(graph, faults), f, None)
    return all_pairs(CPU, Listing(CPU, walk, 1 << 28, None, None), 0)


def missed(backend, core, family, size, thinning=Thinning()):  # noqa: B008
    """Check any pairs, by writing them as a walk would: each path as steps of its own."""
    steps, tips, f = [(-1, -1, 0)], [], core.failed.shape[1]
    for path, _ in as_tuples(core):
        for place, edge in enumerate(path[::-1]):
            steps.append((len(steps) - 1 if place else 0, edge, 0))
        tips.append(len(steps) - 1)
    arrays = core.path_of, core.failed, tips, steps, [], [], [], []
    given = Core(*(np.array(one, "f8" if at == 4 else "i4") for at, one in enumerate(arrays)))
    batch = Batch(given, np.arange(core.size), np.ones(f + 1, int), 0, 0)
    walk = Walk(csr_of(scattered(3, 3)), None, Rules(f, 9, 1, 0), None)
    check = FamilyCheck(get_backend(backend), walk, family_of(pack(family.T), len(family)), 10**7)
    return sorted(pair for part in check.misses(batch, size, thinning) for pair in as_tuples(part))


def as_tuples(pairs):
    pairs = placed(CPU, pairs)
    paths = [tuple(path.tolist()) for path in np.split(pairs.paths, pairs.starts[1:-1])]
    sets = [tuple(row[row >= 0].tolist()) for row in pairs.failed]
    return [(paths[path], failed) for path, failed in zip(pairs.path_of, sets, strict=True)]


def random_pairs(generator, count, elements, f, least_failures=0):
    paths, failed = [], np.full((count, f), -1, np.int32)
    for row in failed:
        order, size = generator.permutation(elements), generator.integers(least_failures, f + 1)
        row[:size] = sorted(order[:size])
        paths.append(order[size : size + generator.integers(1, 5)])
    starts = np.cumsum([0, *map(len, paths)])
    return Pairs(starts, np.concatenate(paths).astype("i4"), np.arange(count, dtype="i4"), failed)


@settings(max_examples=12)
@given(
    st.integers(0, 999), st.integers(1, 3), st.sampled_from([0, 5, 70]), st.sampled_from([6, 29])
)
def test_the_check_matches_the_reference(backend, seed, f, leaves, elements):
    generator = np.random.default_rng(seed)
    core, family = (
        random_pairs(generator, 12, elements, f),
        generator.random((leaves, elements)) < 0.4,
    )
    sets = [set(np.flatnonzero(row).tolist()) for row in family]
    for size in range(f + 1):
        expected = reference.misses(as_tuples(core), sets, elements, size)
        assert missed(backend, core, family, size) == expected


@pytest.mark.parametrize(
    ("f", "leaves", "elements", "length"),
    [(2, 30, 530, 2), (2, 900, 70, 1), (3, 90, 40, 2), (2, 9, 40, 1)],
)
def test_the_check_skips_only_pairs_that_most_subgraphs_serve(f, leaves, elements, length):
    generator = np.random.default_rng(leaves)
    shares = generator.choice([0.0, 0.01, 0.3, 0.5, 0.7], elements, p=[0.02, 0.05, 0.1, 0.13, 0.7])
    family = generator.random((leaves, elements)) < shares
    paths = generator.permutation(elements)[: 3 * length].astype("i4")
    failed = np.full((3, f), -1, "i4")
    core = Pairs(length * np.arange(4), paths, np.arange(3, dtype="i4"), failed)
    sets = [set(np.flatnonzero(row).tolist()) for row in family]
    expected = reference.misses(as_tuples(core), sets, elements, f)
    assert missed("cpu", core, family, f) == expected != []


def test_the_check_spans_many_words_and_samples_alike(backend):
    generator, elements = np.random.default_rng(0), 2200
    core, family = (
        random_pairs(generator, 6, elements, 2, 1),
        generator.random((70, elements)) < 0.3,
    )
    sets = [set(np.flatnonzero(row).tolist()) for row in family]
    expected = reference.misses(as_tuples(core), sets, elements, 2)
    assert missed(backend, core, family, 2) == expected != []
    core = random_pairs(generator, 9, elements, 2)
    for thinning in (Thinning(5, 300, 4), Thinning(6, 3, 128)):
        ours, theirs = (missed(one, core, family, 2, thinning) for one in (backend, "cpu"))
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

    level = root_level(backend, pairs, 14)
    level.index(*tree.first_states())
    scoring = placed(get_backend(backend), tree.scoring(depth, range(child - 1, child)))
    gains = level.decide(scoring, range(1))[0]
    expected = reference.decide(as_tuples(pairs), most_used_first(pairs), score)
    assert set(np.flatnonzero(removed_by(to_host(gains))).tolist()) == expected != set()


def root_level(backend, pairs, elements):
    chosen, everything = get_backend(backend), np.ones((1, elements), bool)
    ids = chosen.put(np.arange(pairs.size, dtype="i4"))
    return Level(chosen, placed(chosen, pairs), ids, np.array([pairs.size]), everything, 4)


def most_used_first(pairs):
    uses = np.bincount([element for path, failed in as_tuples(pairs) for element in path + failed])
    return np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)].tolist()


@pytest.mark.parametrize("sweeps", [1, 3])
def test_groups_are_decided_against_the_states_before_them(backend, sweeps):
    pairs = random_pairs(np.random.default_rng(sweeps), 700, 40, 2)
    level = root_level(backend, pairs, 40)
    (scoring, by_length, per_failure), bounds = flat_scoring(level.lengths()), level.groups(400)
    level.index(by_length, per_failure, bounds=bounds)
    gains, served = map(
        to_host, level.decide(placed(get_backend(backend), scoring), range(3), sweeps)
    )
    groups, left = np.split(most_used_first(pairs), bounds[1:-1]), as_tuples(pairs)
    assert 1 < len(groups) < 20
    for removed, count in zip(removed_by(gains)[:, 0], served.sum(axis=1), strict=True):
        states = [by_length[len(path)] + per_failure * len(failed) for path, failed in left]
        expected = reference.decide_in_groups(left, states, groups * sweeps, scoring)
        assert set(np.flatnonzero(removed).tolist()) == expected
        before, left = left, [(p, F) for p, F in left if expected & {*p} or {*F} - expected]
        assert count == len(before) - len(left) > 0


@pytest.mark.parametrize(
    ("count", "share"), [(1, 0), (1, 1), (512, 0.5), (1100, 0.02), (1100, 0.9)]
)
def test_a_subset_keeps_its_order(backend, count, share):
    generator, chosen = np.random.default_rng(count), get_backend(backend)
    pairs, marks = random_pairs(generator, count, 9, 3), generator.random(count) < share
    found = subset(chosen, placed(chosen, pairs), chosen.put(-marks.astype("i4")), -1)
    assert as_tuples(found) == [
        pair for pair, mark in zip(as_tuples(pairs), marks, strict=True) if mark
    ]


def test_only_implied_pairs_are_dropped(backend):
    generator = np.random.default_rng(0)
    runs = [np.arange(start, start + size) for start in range(6) for size in range(4)] * 2
    runs = [run[:: generator.choice([1, -1])] for run in runs]
    failed = np.array([[10, 11], [10, 12], [11, -1], [-1, -1]], "i4")[
        generator.integers(4, size=90)
    ]
    lists = np.cumsum([0, *map(len, runs)]), np.concatenate(runs).astype("i4")
    pairs, chosen = (
        Pairs(*lists, generator.integers(48, size=90, dtype="i4"), failed),
        get_backend(backend),
    )
    given = {(tuple(sorted(path)), F) for path, F in as_tuples(pairs)}
    implied = {(part, F) for path, F in given if path for part in (path[1:], path[:-1])}
    left = as_tuples(essential(chosen, placed(chosen, pairs), 1))
    assert sorted((tuple(sorted(path)), F) for path, F in left) == sorted(given - implied)


@pytest.mark.parametrize(("f", "faults"), [(1, "edges"), (2, "edges"), (2, "both")])
def test_children_take_their_share_of_the_pairs(f, faults):
    graph = scattered(12, 20)
    pairs = listed(graph, f, faults)
    tree = TreeScores.of("separation", f, int(np.diff(pairs.starts)[pairs.path_of].max()))
    root, _ = grow_tree(CPU, pairs, Faults.of(graph, faults).count, tree)
    well_separated = 0
    for path, failed in as_tuples(pairs):
        sets = (child.removed for child in root.children if child.removed[list(failed)].all())
        first = next(sets, None)
        well_separated += first is not None and first[list(path)].sum() <= tree.p * tree.on_path
    assert well_separated >= 2 / 11 * pairs.size


@pytest.mark.parametrize(("f", "faults"), [(1, "edges"), (2, "edges"), (2, "both"), (3, "nodes")])
def test_each_coverage_tree_handles_its_guaranteed_share(f, faults):
    graph = read_graph("topohub:sndlib/geant")
    pairs = listed(graph, f, faults)
    tree = TreeScores.of("coverage", f, int(np.diff(pairs.starts)[pairs.path_of].max()))
    share = tree_success(tree.p, tree.height, tree.branching, f, tree.on_path)
    while pairs.size:
        root, left = grow_tree(CPU, pairs, Faults.of(graph, faults).count, tree)
        assert 1 - left.size / pairs.size >= share > 0
        for path, failed in sorted(set(as_tuples(pairs)) - set(as_tuples(left)))[::50]:
            node = root
            while node.children:
                node = next(child for child in node.children if child.removed[list(failed)].all())
            assert not node.removed[list(path)].any()
        pairs = left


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
