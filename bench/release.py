"""This checkout beside the release, commit bd199ac, each in a process of its own."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.harness import BUILDS, CAIDA, Bench, check, duration

COMMIT, ROOT = "bd199ac", Path(__file__).parents[1]

_SERVER = """
import json, sys, time
import numpy as np
import gpurpc
from bench.harness import double_failures, network, random_graph
for line in sys.stdin:
    setup, work, summary = json.loads(line)
    exec(setup)
    started = time.perf_counter()
    result = eval(work)
    seconds = time.perf_counter() - started
    print(json.dumps([seconds, eval(summary)]), flush=True)
    del result
"""
_BUILDS = [  # network, kind, rounds
    *(("sndlib/germany50", kind, 5) for kind in BUILDS),
    (CAIDA[0], "certified", 3),
    (CAIDA[1], "certified", 2),
]
_SUM = "float(result[np.isfinite(result)].sum())"
_SAMPLED = (
    "g = random_graph(30_000); cover = gpurpc.build(g, 2, 20); sets = double_failures(g.m, 50_000)"
)
_QUERIES = (
    f"g = network({CAIDA[0]!r}); cover = gpurpc.build(g, 2, 9, 'randomized', trees=4); "
    "tables, search = gpurpc.Oracle(cover), gpurpc.Oracle(g); sets = double_failures(g.m, 10**6); "
    "s, t = double_failures(g.n, 10**6, 1).T"
)
_UNCHANGED = [  # name, setup, work, a summary that must agree
    ("sampling", _SAMPLED, "gpurpc.build(g, 2, 20)", "len(result)"),
    ("queries of a covering", "", "cover.query(sets)", "int(result.indices.sum())"),
    ("filling tables", _QUERIES, "gpurpc.Oracle(cover)", "result.nbytes"),
    ("reading tables", "", "tables.upper_bounds(s, t, sets)", _SUM),
    ("distances by search", "", "search.distances(s, t, sets)", _SUM),
    ("`matrix`", "", "search.matrix(sets[:300])", _SUM),
    ("`impact`", "", "search.impact(sets[:10_000])", "int(result.longer.sum())"),
]


class _Version:
    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        self._folder, self._environment = folder, environment | {"PYTHONPATH": str(folder)}

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        with subprocess.Popen(
            [sys.executable, "-c", _SERVER],
            cwd=self._folder,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as self._server:
            yield

    def timed(self, setup: str, work: str, summary: str) -> tuple[float, Any]:
        print(json.dumps([setup, work, summary]), file=self._server.stdin, flush=True)
        return tuple(json.loads(self._server.stdout.readline()))

    def demo_seconds(self, cache: str) -> float:
        program = "import sys, gpurpc.cli; sys.exit(gpurpc.cli.main(['demo']))"
        environment, started = self._environment | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", program],
            cwd=self._folder,
            env=environment,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - started


def _in_turns(versions: list[_Version], rounds: int, *given: str) -> list[tuple[float, Any]]:
    """Return each version's best time and its summary. Only the first round is set up."""
    runs = [
        [version.timed("" if turn else given[0], *given[1:]) for version in versions]
        for turn in range(rounds)
    ]
    return [min(own) for own in zip(*runs, strict=True)]


def _first_runs(bench: Bench, versions: list[_Version]) -> None:
    firsts, seconds = [], []
    for version in versions * 2:
        with tempfile.TemporaryDirectory() as cache:
            firsts.append(version.demo_seconds(cache))
            seconds.append(version.demo_seconds(cache))
    for work, times, most in (("first", firsts, 0.8), ("second", seconds, None)):
        ours, theirs = min(times[::2]), min(times[1::2])
        work = f"time of the {work} `gpurpc demo`"
        bench.row(work, duration(ours), duration(theirs), ours / theirs, most=most)


def _builds(bench: Bench, versions: list[_Version]) -> None:
    for name, kind, rounds in _BUILDS:
        work = f"gpurpc.build(g, 2, **{BUILDS[kind]})"
        _in_turns(versions, 1, "g = network('sndlib/geant')", work, "0")  # compiles
        ours, theirs = _in_turns(versions, rounds, f"g = network({name!r})", work, "len(result)")
        title = f"{name}, {kind}"
        bench.row(title, duration(ours[0]), duration(theirs[0]), theirs[0] / ours[0], least=2)
        bench.row("its subgraphs", f"{ours[1]:,}", f"{theirs[1]:,}", ours[1] / theirs[1], most=1.03)


def run(bench: Bench) -> None:
    bench.table(f"Against commit {COMMIT}: f=2, two threads")
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
    environment = os.environ | {"GPURPC_THREADS": "2", "GPURPC_BACKEND": bench.name}
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        versions = [_Version(ROOT, environment), _Version(Path(folder), environment)]
        _first_runs(bench, versions)
        with versions[0].serving(), versions[1].serving():
            _builds(bench, versions)
            for name, *given in _UNCHANGED:
                ours, theirs = _in_turns(versions, 7, *given)
                check(ours[1] == theirs[1], name)
                times = duration(ours[0]), duration(theirs[0])
                bench.row(name, *times, theirs[0] / ours[0], least=0.85)
