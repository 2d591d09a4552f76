import itertools
import os
import signal

import pytest

import gpurpc
from gpurpc import InputError, build
from tests.graphs import RECIPES, scattered
from tests.processes import started

CASES = {
    "certified": (scattered(30, 70), {"max_memory": 8 << 20}),
    "separation": (scattered(10, 17), RECIPES["separation"]),
    "coverage": (scattered(10, 17), RECIPES["coverage"]),
}


@pytest.mark.parametrize("name", CASES)
def test_a_build_that_is_interrupted_again_and_again_ends_the_same(name, tmp_path):
    (graph, options), steps, resumed = CASES[name], [], []
    expected = build(graph, 2, progress=lambda *report: steps.append(report), **options)
    for attempt in itertools.count():
        calls = itertools.count(1)

        def interrupt(*report, calls=calls):
            resumed.append(report)
            if next(calls) == 3:
                raise KeyboardInterrupt

        try:
            cover = build(graph, 2, progress=interrupt, checkpoint=tmp_path / "state", **options)
            break
        except KeyboardInterrupt:
            assert attempt < len(steps), "the checkpoint makes no progress"
    assert attempt > 1
    assert cover.fingerprint == expected.fingerprint
    assert (cover.L, cover.complete) == (expected.L, expected.complete)
    assert (
        build(graph, 2, checkpoint=tmp_path / "state", **options).fingerprint == cover.fingerprint
    )


_KILLED = """
import os, signal, sys, gpurpc
from gpurpc.storage import checkpoint
from tests.covering.test_checkpoint import CASES
checkpoint._LEAST_SECONDS = checkpoint._WORK_PER_WRITE = 0
def progress(stage, done, total):
    if stage in ("serving pairs", "growing trees"):
        os.kill(os.getpid(), signal.SIGKILL)
graph, options = CASES[sys.argv[1]]
gpurpc.build(graph, 2, progress=progress, checkpoint=sys.argv[2], **options)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["certified", "coverage"])
def test_a_killed_build_resumes(name, tmp_path):
    with started("-c", _KILLED, name, tmp_path / "state") as child:
        assert child.wait(200) == -signal.SIGKILL
    (graph, options), stages = CASES[name], set()
    kept = {"checkpoint": tmp_path / "state", "progress": lambda stage, *_: stages.add(stage)}
    assert build(graph, 2, **kept, **options).fingerprint == build(graph, 2, **options).fingerprint
    assert "replacement paths" not in stages


def test_another_builds_checkpoint_is_refused_and_kept(tmp_path):
    graph, path = scattered(6, 9), tmp_path / "state"
    cover = build(graph, 2, checkpoint=path)
    before = path.read_bytes()
    for other, options, message in [
        (scattered(6, 9, seed=1), {}, "another graph"),
        (graph, {"f": 1}, "f=2, not 1"),
        (graph, {"seed": 4}, "seed=0, not 4"),
        (graph, {"faults": "both"}, "faults='edges'"),
        (graph, {"method": "deterministic"}, "method='certified'"),
    ]:
        with pytest.raises(InputError, match=message):
            build(other, checkpoint=path, **options)
    assert path.read_bytes() == before
    with pytest.raises(InputError, match="checkpoint of a build"):
        gpurpc.load(path)
    cover.save(path)
    with pytest.raises(InputError, match="not a checkpoint"):
        build(graph, 2, checkpoint=path)
