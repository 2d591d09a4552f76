"""Trees, limited pairs, shrinking, and the rows of plan and compare."""

import pickle

import numpy as np
import pytest
import safetensors

import gpurpc
from gpurpc import InputError, Oracle, TooLargeError, build, read_graph
from gpurpc.covering.methods import shrink
from tests import graphs, reference
from tests.graphs import RECIPES, scattered
from tests.optional import given, pd, settings, st
from tests.oracle.test_distances import assert_exact


def followed(tree, failed):
    node = 0
    while node is not None and tree.nodes[node]["subgraph"] is None:
        fitting = (
            child
            for child in tree.successors(node)
            if set(failed) <= set(tree.nodes[child]["removed"])
        )
        node = next(fitting, None)
    return [] if node is None else [tree.nodes[node]["subgraph"]]


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize(("faults", "memory"), [("edges", None), ("nodes", 100)])
def test_following_the_trees_gives_the_query(backend, name, faults, memory, tmp_path):
    graph, few = scattered(6, 9), {"trees": 5} if name in graphs.SAMPLED else {}
    made = build(graph, 2, 6, faults=faults, **RECIPES[name], **few)
    made.save(tmp_path / "file")
    cover = gpurpc.load(tmp_path / "file", backend, max_memory=memory and 10 * memory)
    assert [getattr(cover, x) for x in ("trees", "height", "branching", "p")] == [
        made.trees,
        made.height,
        made.branching,
        made.p,
    ]
    assert (cover.p is None) == (name in ("algebraic", "certified"))
    trees, sets = (
        list(map(cover.tree, range(cover.trees))),
        reference.failure_sets(graph, faults, 2),
    )
    for failed, hits in zip(sets, cover.query(sets), strict=True):
        assert [leaf for tree in trees for leaf in followed(tree, failed)] == hits.tolist()
    for parent, child in trees[-1].edges:
        above, own = trees[-1].nodes[parent], trees[-1].nodes[child]
        assert set(own["removed"]) <= set(above["removed"])
        assert trees[-1].out_degree(parent) <= cover.branching
        assert (own["depth"], own["subgraph"] is None) == (
            above["depth"] + 1,
            own["depth"] < cover.height,
        )
    assert own["removed"].tolist() == np.flatnonzero(cover.removed([own["subgraph"]])).tolist()


def test_trees_that_cannot_be_shown():
    cover = build(scattered(6, 9), 2, 6, trees=1, height=3, branching=200, max_memory=1 << 22)
    with pytest.raises(TooLargeError, match="8,040,201 nodes"):
        cover.tree(0)
    with pytest.raises(InputError, match="no tree 1"):
        cover.tree(1)


@pytest.mark.parametrize("name", ["certified", "coverage"])
@settings(max_examples=20)
@given(graphs.graphs(6, 8), graphs.faults, st.data())
def test_a_covering_for_some_pairs(name, graph, faults, data):
    nodes = st.lists(st.integers(0, graph.n - 1), unique=True, max_size=3)
    sources, targets = data.draw(nodes), data.draw(st.none() | nodes)
    cover = pickle.loads(
        pickle.dumps(
            build(graph, 2, faults=faults, sources=sources, targets=targets, **RECIPES[name])
        )
    )
    assert cover.sources.tolist() == Oracle(cover).sources.tolist() == sources
    assert not list(reference.unserved(cover))
    assert cover.verify().ok
    for oracle in (Oracle(cover), Oracle(cover, sources=graph.nodes, targets=graph.nodes)):
        assert_exact(oracle, reference.failure_sets(graph, faults, 2)[::5])


def test_a_limit_makes_less_work_and_a_newer_file(tmp_path):
    graph, versions = scattered(40, 80), []
    whole, part = build(graph, 1), build(graph, 1, L=20, sources=[3, 4], targets=[20])
    assert (part.method, len(part) < len(whole) / 2) == ("certified", True)
    assert (
        gpurpc.plan(graph, 2, sources=[3])[-1].build_bytes
        < gpurpc.plan(graph, 2)[-1].build_bytes / 5
    )
    for cover in (whole, part):
        cover.save(tmp_path / "file")
        with safetensors.safe_open(tmp_path / "file", "np") as file:
            versions.append(file.metadata()["version"])
    assert versions == ["1", "2"]
    with pytest.raises(InputError, match="sources does not apply to method='flat'"):
        build(graph, 1, 3, "flat", sources=[3])
    build(graph, 1, sources=[3], checkpoint=tmp_path / "state")
    with pytest.raises(InputError, match="other sources and targets"):
        build(graph, 1, checkpoint=tmp_path / "state")


def test_the_limit_on_work_can_be_moved():
    graph = scattered(20, 40)
    for work in (
        lambda **limit: build(graph, 2, **limit),
        lambda **limit: build(graph, 2, method="flat", **limit),
        build(graph, 1).verify,
    ):
        with pytest.raises(
            TooLargeError, match=r"past the limit of 1,000: raise max_work \(--max-work\)"
        ):
            work(max_work=1000)
        assert work(max_work=np.inf)


def test_long_work_is_announced_before_it_starts(caplog):
    def stop(*_):
        raise KeyboardInterrupt

    caplog.set_level("INFO", "gpurpc")
    with pytest.raises(KeyboardInterrupt):
        build(read_graph("topohub:sndlib/germany50"), 4, progress=stop)
    assert "certifying: estimated at" in caplog.text


@settings(max_examples=20)
@given(graphs.graphs(6, 9), graphs.faults, st.integers(1, 3), st.none() | st.just([0, 1]))
def test_a_shrunk_covering_is_one(graph, faults, f, sources):
    cover = build(graph, f if faults != "both" else min(f, 2), faults=faults, sources=sources)
    smaller = cover.shrink(0.05)
    assert len(smaller) <= len(cover)
    assert (smaller.L, smaller.complete, smaller.failure_probability) == (cover.L, True, 0)
    assert not list(reference.unserved(smaller))


@pytest.mark.parametrize("listed", [10**7, 40_000])
def test_shrinking_repeats_and_gains(listed, monkeypatch):
    monkeypatch.setattr(shrink, "_MOST_LISTED", listed)
    cover = build(read_graph("topohub:sndlib/geant"), 2)
    smaller = cover.shrink(0.2 if listed < 10**7 else 0.02, seed=3)
    assert len(smaller) < len(cover)
    assert smaller.verify().ok
    monkeypatch.setenv("GPURPC_THREADS", "1")
    assert cover.shrink(0.2 if listed < 10**7 else 0.02, seed=3).fingerprint == smaller.fingerprint


def test_what_cannot_be_shrunk():
    graph = scattered(6, 9)
    for name in ("flat", "coverage", "algebraic"):
        with pytest.raises(InputError, match="flat and certain"):
            build(graph, 2, 4, **RECIPES[name]).shrink()
    with pytest.raises(InputError, match="effort=-1"):
        build(graph, 1).shrink(-1)
    with pytest.raises(TooLargeError, match="max_memory"):
        build(scattered(20, 40), 2).shrink(max_memory=20_000)


def test_plan_and_compare_take_lists():
    graph = scattered(8, 14)
    planned = pd.DataFrame(gpurpc.plan(graph, [1, 5], [3, 400], max_memory=20_000))
    rows = gpurpc.compare(graph, [1, 5], [3, 400], methods=["flat"], max_memory=20_000)
    flat = [row for row in rows if row.method == "flat"]
    assert [(row["f"], row.L, row.built) for row in flat] == [
        (1, 3, True),
        (1, 400, True),
        (5, 3, True),
        (5, 400, False),
    ]
    assert [row.subgraphs for row in flat] == planned[planned.method == "flat"].subgraphs.tolist()
    assert rows[-1].subgraphs == gpurpc.lower_bound(400, 5)
