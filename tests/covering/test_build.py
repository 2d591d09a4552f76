import math

import numpy as np
import pytest

import gpurpc
from gpurpc import InputError, TooLargeError, build, read_graph
from gpurpc.covering.builders import sizes
from gpurpc.covering.methods import certify
from tests import graphs, reference
from tests.graphs import AWKWARD, RECIPES, scattered
from tests.optional import given, settings, st


@pytest.mark.parametrize("name", RECIPES)
@settings(max_examples=15)
@given(graphs.graphs(5, 7), graphs.faults, st.integers(1, 2), st.none() | st.integers(1, 4))
def test_the_definition_holds(name, graph, faults, f, L):
    cover = build(graph, f, L, faults=faults, **RECIPES[name])
    assert not list(reference.unserved(cover))
    assert cover.verify().ok


@pytest.mark.parametrize("name", ["certified", "separation", "coverage"])
@settings(max_examples=10)
@given(graphs.graphs(5, 7), st.sampled_from(["edges", "nodes"]), st.integers(3, 4))
def test_the_definition_holds_for_many_failures(name, graph, faults, f):
    assert not list(reference.unserved(build(graph, f, faults=faults, **RECIPES[name])))


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize("graph", AWKWARD)
def test_awkward_graphs(name, graph):
    cover = build(AWKWARD[graph], 2, **RECIPES[name])
    assert cover.complete
    assert not list(reference.unserved(cover))
    assert cover.verify().ok


@given(graphs.graphs(7, 10), graphs.faults, st.integers(1, 2))
def test_the_longest_replacement_path_is_exact(graph, faults, f):
    longest = max(1, reference.longest_replacement_path(graph, faults, f))
    for method in ("certified", "algebraic"):
        cover = build(graph, f, None, method, faults)
        assert (cover.L, cover.complete) == (longest, True)
    assert longest == 1 or not build(graph, f, longest - 1, "certified", faults).complete


@pytest.mark.parametrize("faults", graphs.FAULTS)
@pytest.mark.parametrize("directed", [False, True])
def test_certifying_in_sampled_stages(faults, directed):
    graph, stages = scattered(24, 60, directed=directed), set()
    limits = {"max_memory": 8 << 20, "progress": lambda name, *_: stages.add(name)}
    cover = build(graph, 2, faults=faults, **limits)
    assert faults == "nodes" or any(name.startswith("checking") for name in stages)
    assert cover.verify().ok


@pytest.mark.parametrize(("f", "faults"), [(2, "edges"), (2, "both"), (3, "nodes")])
def test_lists_that_overflow_still_end_in_a_covering(f, faults, monkeypatch):
    graph, overflows, check = scattered(9, 15), [], certify.Certifier._misses

    def watched(*given):
        found = check(*given)
        overflows.append(found.count and not found.lists and not given[1].is_sampling)
        return found

    monkeypatch.setattr(sizes, "_wanted_sample", lambda _: 4)
    monkeypatch.setattr(certify, "_SAMPLES_TO_BEGIN", 100)
    monkeypatch.setattr(certify.Certifier, "_misses", watched)
    assert build(graph, f, faults=faults).verify(exhaustive=True).ok
    assert any(overflows)


def test_auto_depends_on_the_cut_off():
    graph = scattered(6, 9)
    assert (build(graph).method, build(graph, L=4).method) == ("certified", "randomized")


@pytest.mark.parametrize("name", RECIPES)
def test_fingerprint_depends_on_the_seed_only_where_it_is_used(name, monkeypatch):
    graph = scattered(8, 14)
    first = build(graph, 2, 4, seed=1, **RECIPES[name])
    monkeypatch.setenv("GPURPC_THREADS", "3")
    assert build(graph, 2, 4, seed=1, **RECIPES[name]).fingerprint == first.fingerprint
    other = build(graph, 2, 4, seed=2, **RECIPES[name])
    assert (other.fingerprint != first.fingerprint) == (name in graphs.SAMPLED)
    assert (first.failure_probability > 0) == (name in graphs.SAMPLED)


@pytest.mark.parametrize(("method", "share"), [("flat", 1), ("trees", 1), ("randomized", 2)])
@pytest.mark.parametrize("L", [7, 20, 32])
def test_leaves_remove_the_published_share(method, share, L):
    cover = build(scattered(400, 4000), 2, L, method, trees=1000)
    some = np.random.default_rng(0).choice(len(cover), 500, replace=False)
    assert cover.removed(some).mean() == pytest.approx(share / L, rel=0.05)


def test_each_depth_removes_its_share_independently():
    cover = build(scattered(10, 20), 2, 32, height=3, branching=2, trees=20_000)
    for depth in (1, 2, 3):
        sets = cover.removed(depth=depth)
        assert sets.mean() == pytest.approx(cover.p**depth, rel=0.02)
        assert (sets[:, :10] & sets[:, 10:]).mean() == pytest.approx(
            cover.p ** (2 * depth), rel=0.1
        )


def test_the_number_of_trees_is_the_least_that_reaches_the_probability():
    graph = scattered(20, 40)
    cover = build(graph, 2, 32, failure_probability=1e-3)
    success = (1 - (1 - 1 / 16) ** 16) ** 2 * (1 - 1 / 16) ** 32
    queries = 20**2 * (1 + 40 + math.comb(40, 2))
    trees = math.ceil(math.log(1e-3 / queries) / math.log(1 - success))
    assert len(cover) == trees * 16**2
    assert cover.failure_probability == pytest.approx(queries * (1 - success) ** trees)
    assert build(graph, 2, 32, trees=trees - 1).failure_probability > 1e-3
    assert build(graph, 2, 32, trees=1).failure_probability == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": 0}, "f=0"),
        ({"f": 1.5}, "f=1.5"),
        ({"L": 0}, "L=0"),
        ({"method": "best"}, "method='best'"),
        ({"faults": "links"}, "faults='links'"),
        ({"backend": "tpu"}, "backend='tpu'"),
        ({"seed": -1}, "seed=-1"),
        ({"L": 3, "failure_probability": 0}, "failure_probability=0"),
        ({"trees": 3}, "trees=3 does not apply"),
        ({"method": "deterministic", "objective": "x"}, "objective='x'"),
        ({"max_memory": -5}, "max_memory=-5"),
        ({"client": "localhost"}, "client='localhost'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        build(scattered(4, 5), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": 12, "L": 60, "method": "flat"}, "subgraphs.*method='randomized'"),
        ({"L": 32, "max_memory": 1000}, "KiB of memory.*max_memory is 1000 bytes"),
        ({"method": "deterministic", "max_memory": 1e9}, "pairs, in .* memory.*method='certified'"),
        ({"max_memory": 1e5}, "MiB of memory for its samples.*method='randomized'"),
        ({"f": 9}, "pairs.*limit.*max_work.*method='randomized'"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_starts(options, message):
    stages = []
    with pytest.raises(TooLargeError, match=message):
        build(scattered(300, 900), progress=lambda *report: stages.append(report), **options)
    assert not stages


def test_a_covering_without_rows_is_the_same(backend, tmp_path):
    graph = scattered(100, 400)
    whole = build(graph, 2, 6)
    lazy = build(graph, 2, 6, backend=backend, max_memory=whole.nbytes // 4)
    assert (lazy.nbytes, lazy.fingerprint) == (0, whole.fingerprint)
    sets = np.random.default_rng(0).integers(-1, graph.m, (150, 2))
    assert np.array_equal(lazy.query(sets).indices, whole.query(sets).indices)
    assert np.array_equal(lazy.query(sets).indptr, whole.query(sets).indptr)
    assert np.array_equal(lazy.removed([0, 99]), whole.removed([0, 99]))
    lazy.save(tmp_path / "lazy")
    assert (tmp_path / "lazy").stat().st_size < whole.nbytes / 10


def test_plans_agree_with_builds():
    graph = read_graph("topohub:sndlib/geant")
    for plan in gpurpc.plan(graph, 2, max_memory=1 << 30):
        cover = build(graph, 2, method=plan.method)
        assert (plan.L, plan.fits, plan.certain) == (cover.L, True, not cover.failure_probability)
        assert (plan.height, plan.branching, plan.p) == (cover.height, cover.branching, cover.p)
        if plan.estimated:
            assert 1 / 3 < plan.subgraphs / len(cover) < 3
        else:
            assert (plan.subgraphs, plan.covering_bytes) == (len(cover), cover.nbytes)


def test_the_library_is_silent(capfd):
    build(read_graph("topohub:sndlib/geant"), 1).verify()
    assert capfd.readouterr() == ("", "")
