"""What the releases promised. The files in data/ came from them: never make them again."""

import json
import pickle
import pkgutil
import shutil
from pathlib import Path

import pytest

import gpurpc
from gpurpc import Graph, cli
from gpurpc.covering.forests.bits import pack
from gpurpc.storage import container
from tests import interface
from tests.covering.test_ties import TIED
from tests.graphs import RECIPES, scattered

DATA = Path(__file__).parent / "data"


def released(name):
    """Return each release's description of each owner or command."""
    files = sorted(DATA.glob(f"v*-{name}.json"))
    described = [(file.name[:2], json.loads(file.read_text())) for file in files]
    return [
        pytest.param(*item, id=f"{version}-{item[0]}")
        for version, items in described
        for item in items.items()
    ]


@pytest.mark.parametrize(("owner", "members"), released("library"))
def test_released_calls_still_bind(owner, members):
    today = interface.library()[owner]
    for name, before in members.items():
        assert (today[name] is None) == (before is None), name
        if before is not None:
            by_place = [one for one in before if one[1] != "KEYWORD_ONLY"]
            # A parameter that was required may have gained a default.
            required = {parameter[0] for parameter in before if parameter[2] is None}
            now = [
                [called, kind, None if called in required else default]
                for called, kind, default in today[name]
            ]
            assert now[: len(by_place)] == by_place, name
            assert [one for one in before if one not in now] == [], name
            assert all(one in before or one[2] is not None for one in now), name


@pytest.mark.parametrize(("command", "before"), released("commands"))
def test_released_flags_still_work(command, before):
    today = interface.commands()[command]
    for flag, (required, is_switch, choices) in before.items():
        assert today[flag][0] <= required, flag
        assert today[flag][1] == is_switch, flag
        assert set(choices) <= set(today[flag][2]), flag
    assert [flag for flag in today.keys() - before.keys() if today[flag][0]] == []


def test_released_errors_keep_their_bases():
    assert issubclass(gpurpc.TooLargeError, gpurpc.InputError)
    for error, base in [
        ("Input", ValueError),
        ("TooLarge", MemoryError),
        ("Backend", RuntimeError),
    ]:
        assert {base, gpurpc.Error} <= set(getattr(gpurpc, f"{error}Error").__mro__)


@pytest.mark.parametrize(
    ("method", "faults", "fingerprint"),
    [
        ("flat", "edges", "764c0d652f34f671"),
        ("flat", "both", "66857e36c5a3f7b4"),
        ("trees", "edges", "09c9ab53393f4ae4"),
        ("trees", "both", "e1bd15300a8b577b"),
        ("randomized", "edges", "6005833903b536b9"),
        ("randomized", "both", "d27605b6b81a0d45"),
        ("algebraic", "edges", "fd375541e0290cd3"),
        ("algebraic", "both", "1cea277d080f5c77"),
    ],
)
def test_methods_that_read_no_paths_keep_their_bits(method, faults, fingerprint):
    L = None if faults == "edges" else 4
    cover = gpurpc.build(scattered(30, 70), 2, L, method, faults, seed=7)
    assert cover.fingerprint.startswith(fingerprint)


def test_released_pickles_open_whole():
    old = pickle.loads((DATA / "v1-objects.pickle").read_bytes())
    for name in ("randomized", "algebraic", "deterministic"):
        assert old[name].fingerprint == gpurpc.load(DATA / f"v1-{name}.rpc").fingerprint
    graph, sets = old["graph"], [[0], [2, 8]]
    assert graph.nodes == [1, "1", (0, 1), "Köln"]
    assert graph.positions.tolist() == [[0, 0], [1, 2], [2, 4], [3, 6]]
    assert graph.failure_set([(1, "1", "spare")]).tolist() == [1]
    assert old["read graph"].node_ids(["A", 9]).tolist() == [0, 1]
    assert old["oracle"].upper_bounds(0, 3, [[], [0], [0, 2]]).tolist() == [1.3, 2, 5.3]
    assert old["search"].matrix([[0]])[0, 0].tolist() == [2]
    assert old["hits"][1].tolist() == old["oracle"].cover.query(sets)[1].tolist() == [21]
    assert old["impact"].added.tolist() == gpurpc.Oracle(graph).impact(sets).added.tolist()
    assert old["verification"].counterexample.failures.edges == ((1, "1", 0),)


def test_pickles_of_the_second_release_open_whole():
    old = pickle.loads((DATA / "v2-objects.pickle").read_bytes())
    graph, oracle = old["graph"], old["oracle"]
    assert graph.failure_set(links=["x"]).tolist() == [0, 1]
    assert (graph.terminals.tolist(), graph.weights.tolist()) == ([3], [1, 1, 2.5, 9, 1])
    assert old["cover"].verify().ok
    assert old["hits"][0].tolist() == [0, 3]
    for one in (oracle, old["search"]):
        assert (one.distance("a", "d", links=["y"]), one.engine) == (10, "auto")
    assert oracle.nbytes == 208
    assert old["impact"].added.tolist() == [26]
    assert old["worst"].longest[:3].tolist() == [1, 9, 10]
    assert old["bounds"]["low"][:3].tolist() == [0.5, 0.625, 0.3125]
    assert old["ranked"][1].cut_off.tolist() == [3]
    assert (old["plan"][0].subgraphs, old["compare"][0].max_hits) == (178, 63)
    assert old["verification"].counterexample.source == "c"
    assert type(old["error"]) is gpurpc.TooLargeError


@pytest.mark.parametrize(
    "name",
    [
        "gpurpc.graph.Graph",
        "gpurpc.labels.LabelIndex",
        "gpurpc.weights.Units",
        "gpurpc.links.Links",
        "gpurpc.failures.Faults",
    ],
)
def test_released_names_can_be_imported(name):
    assert pkgutil.resolve_name(name).__name__ == name.rpartition(".")[2]


def test_a_released_checkpoint_for_one_failure_keeps_its_subgraphs(tmp_path):
    path = shutil.copy(DATA / "v2-single.checkpoint", tmp_path)
    kept = container.read(path)[1]["family"]
    cover = gpurpc.build(scattered(40, 70), 1, checkpoint=path)
    assert len(cover) > len(kept) > 0
    assert (pack(cover.removed(range(len(kept)))) == kept).all()
    assert cover.verify().ok


@pytest.mark.parametrize(("name", "n", "m"), [("certified", 30, 50), ("coverage", 8, 12)])
def test_released_checkpoints_go_on(name, n, m, tmp_path):
    path, stages = shutil.copy(DATA / f"v1-{name}.checkpoint", tmp_path), set()
    kept = {"checkpoint": path, "progress": lambda stage, *_: stages.add(stage)}
    assert gpurpc.build(scattered(n, m), 2, **kept, **RECIPES[name]).verify().ok
    assert "replacement paths" not in stages


FINGERPRINTS = {"v3": "64b1f4e05fdc6423", "v4": "eb248f5c7c1aac11"}  # the second is no covering


def opened(release, name):
    if name.endswith(".rpc"):
        return gpurpc.load(DATA / f"{release}-{name}")
    return pickle.loads((DATA / f"{release}-objects.pickle").read_bytes())[name]


@pytest.mark.parametrize("is_quick", [True, False])
@pytest.mark.parametrize("name", ["certified.rpc", "oracle.rpc", "cover", "oracle"])
@pytest.mark.parametrize("release", FINGERPRINTS)
def test_an_unmarked_family_gives_right_distances(release, name, is_quick, caplog, monkeypatch):
    if not is_quick:
        monkeypatch.setattr("gpurpc.covering.verify.QUICK_SECONDS", -1)
    saved = opened(release, name)
    oracle = saved if isinstance(saved, gpurpc.Oracle) else gpurpc.Oracle(saved)
    assert oracle.cover.fingerprint.startswith(FINGERPRINTS[release])
    assert oracle.distance(1, 7, edges=[(2, 4), (3, 4)]) == 4
    assert oracle.distance(1, 7) == 3
    assert caplog.text.count("build it again") == (release == "v4" or not is_quick)
    assert pickle.loads(pickle.dumps(oracle)).distance(1, 7, edges=[(2, 4), (3, 4)]) == 4


def test_only_a_family_that_passes_gets_the_mark(write, capsys):
    for release, status in (("v3", 0), ("v4", 1)):
        path = shutil.copy(DATA / f"{release}-oracle.rpc", ".")
        gpurpc.load(path).save(path)
        assert "release" not in container.read(path)[0]["covering"]
        assert cli.main(["verify", path, "-o", path]) == status
        assert "exhaustive,true" in capsys.readouterr().out
        description, tensors = container.read(path)
        assert ("release" in description["covering"]) == (not status)
        assert "oracle.values" in tensors


def test_a_new_family_is_trusted_unseen(write, monkeypatch, caplog):
    monkeypatch.setattr("gpurpc.covering.verify.QUICK_SECONDS", -1)
    gpurpc.build(Graph.from_edges(TIED), 2).save("new")
    assert container.read("new")[0]["covering"]["release"] == gpurpc.__version__
    assert gpurpc.Oracle(gpurpc.load("new"))._tables.trusted == float("inf")
    assert not caplog.text


@pytest.mark.parametrize("release", FINGERPRINTS)
def test_results_of_the_later_releases_open_whole(release):
    old = pickle.loads((DATA / f"{release}-objects.pickle").read_bytes())
    assert (old["verification"].ok, old["verification"].exhaustive) == (True, False)
    assert (old["routes"].distances.tolist(), old["ranking"].sets.tolist()) == ([3], [[9]])
    assert (old["estimate"].engine, old["impact"].cut_off.tolist()) == ("search", [8])
    assert len(old["worst"].longest) == len(old["bounds"].low) == 36
    assert (old["plan"][0].method, old["compare"][0].built) == ("flat", True)


@pytest.mark.parametrize("release", FINGERPRINTS)
@pytest.mark.parametrize(
    ("name", "graph", "f", "recipe"),
    [
        ("tied", Graph.from_edges(TIED), 2, "certified"),
        ("coverage", Graph.from_edges(TIED), 2, "coverage"),
        ("certified", scattered(16, 26), 2, "certified"),
        ("single", scattered(30, 50), 1, "certified"),
    ],
)
def test_unmarked_checkpoints_end_in_coverings(release, name, graph, f, recipe, tmp_path):
    path = shutil.copy(DATA / f"{release}-{name}.checkpoint", tmp_path)
    kept = container.read(path)[1].get("family")
    cover = gpurpc.build(graph, f, checkpoint=path, **RECIPES[recipe])
    assert cover.verify(exhaustive=True).ok
    if kept is not None:
        assert (pack(cover.removed(range(len(kept)))) == kept).all()
    assert (
        gpurpc.build(graph, f, checkpoint=path, **RECIPES[recipe]).fingerprint == cover.fingerprint
    )


def test_trees_of_a_checkpoint_get_the_pairs_that_it_lacked(tmp_path):
    path = shutil.copy(DATA / "v4-trees.checkpoint", tmp_path)
    wrong = gpurpc.load(DATA / "v4-trees.rpc")
    cover = gpurpc.build(wrong.graph, 2, checkpoint=path, **RECIPES["coverage"])
    assert (wrong.verify().ok, cover.verify().ok) == (False, True)
    assert (cover.removed(range(len(wrong))) == wrong.removed(range(len(wrong)))).all()


def test_files_and_pickles_of_the_fifth_release_open_whole(caplog):
    old = pickle.loads((DATA / "v5-objects.pickle").read_bytes())
    for name, file, fingerprint in [
        ("cover", "certified", "069aa48c0bb4e1cc"),
        ("trees", "trees", "c5e2b4f400fd7aec"),
        ("sampled", "randomized", "ed095d7b7d300178"),
    ]:
        for cover in (old[name], opened("v5", f"{file}.rpc")):
            assert cover.fingerprint.startswith(fingerprint)
            assert cover.verify(exhaustive=True).ok
    for oracle in (old["oracle"], opened("v5", "oracle.rpc")):
        assert oracle.distance(1, 7, edges=[(2, 4), (3, 4)]) == 4
    assert old["hits"].indices.tolist() == old["sampled"].query([[0, 3], []]).indices.tolist()
    assert old["streets"].failure_set(links=["x"]).tolist() == [0, 2]
    assert old["streets"].nearest_nodes(10.0029, 50) == 2
    assert old["counterexample"].counterexample.source == 7
    assert (old["coverage"].exact, old["routes"][0].tolist()) == (81, [1, 7])
    assert (old["ranking"].sets.tolist(), old["impact"].cut_off.tolist()) == ([[9]], [8])
    assert (old["estimate"].engine, old["plan"][0].L, old["compare"][0].max_hits) == (
        "search",
        4,
        78,
    )
    assert len(old["worst"].longest) == len(old["bounds"].low) == 36
    assert isinstance(old["error"], OSError)
    assert all(function is getattr(gpurpc, function.__name__) for function in old["functions"])
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "graph", "f", "recipe"),
    [
        ("coverage", Graph.from_edges(TIED), 2, "coverage"),
        ("certified", scattered(16, 26), 2, "certified"),
        ("single", scattered(30, 50), 1, "certified"),
    ],
)
def test_checkpoints_of_the_fifth_release_go_on(name, graph, f, recipe, tmp_path):
    path = shutil.copy(DATA / f"v5-{name}.checkpoint", tmp_path)
    assert gpurpc.build(graph, f, checkpoint=path, **RECIPES[recipe]).verify(exhaustive=True).ok
