"""Running the same work in this checkout and in an earlier release, which comes from git."""

import contextlib
import multiprocessing
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import gpurpc
from bench.harness import Run, Unavailable, check, measured

RELEASE = "a2d58a5"
_CHECKOUT = Path(__file__).parents[1]


def _unpacked(commit: str) -> Path:
    folder = _CHECKOUT / "build" / commit
    if not folder.exists():
        command = ["git", "archive", "--format=zip", commit, "gpurpc", "kernels"]
        try:
            archive = subprocess.run(command, cwd=_CHECKOUT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError) as error:
            raise Unavailable(f"it needs git, and a clone that has the commit {commit}") from error
        zipfile.ZipFile(BytesIO(archive)).extractall(folder)
    return folder


def _home() -> Path:
    return Path(gpurpc.__file__).parents[1]


def _timed(work: Callable[..., Any], parts: tuple, arguments: tuple, threads: int) -> Run:
    graph = gpurpc.Graph.from_edges(*parts)
    return measured(lambda: work(graph, *arguments), threads)


class Version:
    """A process that has imported gpurpc from a folder."""

    def __init__(self, folder: Path) -> None:
        with mock.patch.object(sys, "path", [str(folder), *sys.path]):
            self.process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            check(self.process.submit(_home).result() == folder, f"the import from {folder}")

    def run(
        self, work: Callable[..., Any], graph: gpurpc.Graph, *arguments: Any, threads: int = 1
    ) -> Run:
        parts = graph.edges, graph.weights, graph.directed, range(graph.n)
        return self.process.submit(_timed, work, parts, arguments, threads).result()


class Versions(NamedTuple):
    ours: Version
    released: Version

    def in_turns(self, *work: Any, rounds: int = 4) -> tuple[Run, Run]:
        """Return the quickest run of each. The first round also compiles."""
        runs = [[version.run(*work) for version in self] for _ in range(rounds)]
        ours, released = (min(own, key=lambda run: run.seconds) for own in zip(*runs, strict=True))
        return ours, released


@contextlib.contextmanager
def both_versions(commit: str = RELEASE) -> Iterator[Versions]:
    released = _unpacked(commit)
    versions = Versions(Version(_CHECKOUT), Version(released))
    with versions.ours.process, versions.released.process:
        yield versions
