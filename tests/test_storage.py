import hashlib
import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import gpurpc
from gpurpc import Graph, InputError, Oracle, build
from gpurpc.storage import container
from tests import graphs, reference
from tests.graphs import scattered
from tests.processes import output_of, started

DATA = Path(__file__).parent / "data"
LABELS = [1, "1", (0, 1), 2.5, None, b"\xff", frozenset({"Köln"}), (("a",), False)]


@pytest.fixture
def saved(tmp_path):
    build(scattered(5, 7), 1).save(tmp_path / "cover.rpc")
    return tmp_path / "cover.rpc"


@pytest.mark.parametrize("name", graphs.RECIPES)
def test_a_covering_comes_back_whole(backend, name, tmp_path):
    graph = Graph.from_edges(zip(LABELS, LABELS[1:] + LABELS[:1], strict=True), np.arange(8) / 10)
    cover = build(graph, 1, faults="both", seed=2**64 - 1, **graphs.RECIPES[name])
    cover.save(tmp_path / "file")
    sets = reference.failure_sets(graph, "both", 1)
    for other in (gpurpc.load(tmp_path / "file", backend), pickle.loads(pickle.dumps(cover))):
        assert repr(other.graph.nodes) == repr(LABELS)
        for fact in (
            "fingerprint",
            "f",
            "L",
            "method",
            "faults",
            "complete",
            "failure_probability",
        ):
            assert getattr(other, fact) == getattr(cover, fact)
        assert np.array_equal(other.query(sets).indices, cover.query(sets).indices)


@pytest.mark.parametrize("name", ["parallel", "tiny", "no edges", "nothing"])
def test_an_oracle_comes_back_whole(backend, name, tmp_path):
    graph = graphs.AWKWARD[name]
    sets, targets = reference.failure_sets(graph, "edges", 2), graph.nodes[::-2]
    for oracle in (Oracle(build(graph, 2), targets=targets), Oracle(graph, targets=targets)):
        oracle.save(tmp_path / "file")
        other = gpurpc.load(tmp_path / "file", backend)
        assert (type(other), other.nbytes) == (Oracle, oracle.nbytes)
        assert np.array_equal(other.matrix(sets), oracle.matrix(sets))


@pytest.mark.parametrize(
    ("name", "size", "fingerprint", "family"),
    [
        ("randomized", 5675, "b6529162ce0e587d", "13e7ca5496694578"),
        ("algebraic", 67, "52ca5b7acffe45ad", "470d351c673ae82e"),
        ("deterministic", 35, "3d6a4d4e8c00beb5", "3e21a039ef79783d"),
        ("oracle", 24, "b35cab7ab5cdff9d", "b072af96907e3ade"),
    ],
)
def test_version_1_files_open_whole(backend, name, size, fingerprint, family):
    saved = gpurpc.load(DATA / f"v1-{name}.rpc", backend)
    cover, oracle = (saved.cover, saved) if name == "oracle" else (saved, Oracle(saved))
    graph = cover.graph
    assert (len(cover), cover.f, cover.L, cover.faults) == (size, 2, 3, "both")
    assert cover.fingerprint.startswith(fingerprint)
    assert hashlib.sha256(cover.removed(range(size)).tobytes()).hexdigest().startswith(family)
    assert graph.nodes == [1, "1", (0, 1), "Köln"]
    assert graph.weights.tolist() == [1, 5, 2, 7, 0.1, 0.2, 0]
    assert graph.positions.tolist() == [[0, 0], [1, 2], [2, 4], [3, 6]]
    assert graph.failure_set([(1, "1", "spare")]).tolist() == [1]
    assert oracle.upper_bounds(0, 3, [[], [0], [0, 2], [2, 8]]).tolist() == [1.3, 2, 5.3, 7.2]
    assert cover.verify().ok


def test_a_label_that_cannot_be_saved_is_named(saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="label 1j is a complex"):
        build(Graph.from_edges([(1j, 2)]), 1).save(saved)
    assert saved.read_bytes() == before


def test_every_truncation_and_every_altered_byte_is_caught(saved):
    whole = saved.read_bytes()
    for position in range(len(whole)):
        altered = whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :]
        for contents in (whole[:position], altered):
            saved.write_bytes(contents)
            with pytest.raises(InputError, match=r"damaged|altered|not a gpurpc file"):
                gpurpc.load(saved)


def test_foreign_newer_and_missing_files(saved, monkeypatch):
    cover = gpurpc.load(saved)
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", container.VERSION + 1)
        build(Graph.from_edges([(0, 1)], terminals=[0]), 1).save(saved)
    with pytest.raises(InputError, match=r"newer format version.*upgrade"):
        gpurpc.load(saved)
    safetensors.numpy.save_file({"x": np.zeros(1)}, saved)
    with pytest.raises(InputError, match="not a gpurpc file"):
        gpurpc.load(saved)
    saved.write_bytes(pickle.dumps(cover))
    with pytest.raises(InputError, match="not a gpurpc file"):
        gpurpc.load(saved)
    with pytest.raises(InputError, match="No such file"):
        gpurpc.load(saved.with_name("other"))


_FULL_DISK = """
import resource, sys, gpurpc
cover = gpurpc.build(gpurpc.read_graph("topohub:sndlib/geant"), 1, 3, "algebraic")
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
try:
    cover.save(sys.argv[1])
except gpurpc.Error as error:
    print(error)
"""
_KILLED = """
import os, sys, signal, gpurpc
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
gpurpc.build(gpurpc.read_graph("topohub:sndlib/geant"), 1, 3, "algebraic").save(sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits and signals")
def test_a_full_disk_or_a_kill_leaves_the_old_file(saved):
    before = saved.read_bytes()
    assert f"cannot write {saved}" in output_of("-c", _FULL_DISK, saved)
    assert list(saved.parent.iterdir()) == [saved]
    with started("-c", _KILLED, saved) as child:
        assert child.wait(120) == -signal.SIGKILL
    assert saved.read_bytes() == before
    assert [path.suffix for path in saved.parent.iterdir() if path != saved] == [".part"]


def test_a_file_of_version_2_opens_whole():
    oracle = gpurpc.load(DATA / "v2-oracle.rpc")
    graph, cover = oracle.graph, oracle.cover
    assert graph.names == ["ab", "bc", "ac", "cd", "ad", "ab", "bc", "cd", "ad"]
    assert [graph.nodes[node] for node in graph.terminals] == ["b"]
    assert (cover.sources.tolist(), cover.targets.tolist()) == ([0, 1], [2, 3])
    assert cover.verify().ok
    assert (oracle.distance("a", "c"), oracle.distance("a", "c", links=["ac"])) == (5, 10)
    assert oracle.worst_failures(1, top=0)[0].shape == (5, 2)
