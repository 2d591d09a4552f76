"""Timing, checking and reporting, for every benchmark."""

import collections
import contextlib
import functools
import multiprocessing
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from bench import networks
from gpurpc.backends import get_backend
from gpurpc.backends.cpu import CPU


class Unavailable(Exception):
    """A benchmark needs something that this machine lacks."""


class WrongAnswer(Exception):
    pass


class Settings(NamedTuple):
    """The flags of `python -m bench`."""

    backend: str
    threads: int
    networks: list[str]
    sites: int | None
    f: int
    beira: Path | None


class Bench:
    """One benchmark's run: its backend, the user's networks, and the rows of its Markdown tables.

    Attributes:
        name: of the backend as it was asked for, which may be "auto".
        threads: for the rows that take more than one.
    """

    def __init__(self, settings: Settings) -> None:
        self.beira = settings.beira
        self.files = {Path(path).name: networks.from_file(path) for path in settings.networks}
        self.paths = list(map(Path, settings.networks))
        self.sites = settings.sites
        self.f = settings.f
        self.threads = settings.threads
        self.backend = get_backend(settings.backend)
        self.name = settings.backend
        self.has_gpu = self.backend.has_own_memory
        self.missed: list[str] = []

    def describe(self) -> str:
        import numba

        cpuinfo = Path("/proc/cpuinfo")
        lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
        models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
        vectors = [name for name in ("avx2", "avx512f") if any(name in line for line in lines)]
        device = ""
        if self.has_gpu:
            cuda = self.backend.xp.cuda
            device = f" on {cuda.runtime.getDeviceProperties(cuda.Device().id)['name'].decode()}"
        return (
            f"Backend {self.name}{device}; {(models or [platform.machine()])[0]}, "
            f"{os.cpu_count()} cores ({', '.join(vectors) or 'no AVX2'}); Python "
            f"{platform.python_version()}, NumPy {np.__version__}, numba {numba.__version__}."
        )

    def once(self, work: Callable[[], Any], threads: int = 1) -> tuple[Any, float]:
        with mock.patch.dict(os.environ, GPURPC_THREADS=str(threads)):
            started = time.perf_counter()
            result = work()
            if self.has_gpu:
                self.backend.xp.cuda.Device().synchronize()
            return result, time.perf_counter() - started

    def seconds(self, work: Callable[[], Any], threads: int = 1, repeats: int = 5) -> float:
        """Return the best time of several. The first run also compiles and touches memory."""
        return self.in_turns((work, threads), rounds=repeats)[0]

    def in_turns(self, *runs: tuple[Callable[[], Any], int], rounds: int = 7) -> list[float]:
        """Return the best time of each (work, threads). They alternate, to meet the same noise."""
        times = [[self.once(*run)[1] for run in runs] for _ in range(rounds)]
        return np.min(times, axis=0).tolist()

    def table(self, title: str) -> None:
        print(f"\n### {title}\n\n| work | measured | against | ratio | target |")
        print("|---" * 5 + "|")

    def row(
        self,
        work: str,
        measured: str,
        against: str = "",
        ratio: float | None = None,
        *,
        least: float | None = None,
        most: float | None = None,
    ) -> None:
        target = f"≥ {least:,}x" if least else f"≤ {most:,}x" if most else ""
        if ratio is not None and not (least or 0) <= ratio <= (most or np.inf):
            self.missed.append(work)
            target += " **missed**"
        shown = "" if ratio is None else f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2f}x"
        print(f"| {work} | {measured} | {against} | {shown} | {target} |", flush=True)

    def limit(self, work: str, value: float, most: float, unit: str = "") -> None:
        """Report a figure that has a ceiling of its own."""
        missed = ""
        if value > most:
            missed = " **missed**"
            self.missed.append(work)
        print(f"| {work} | {value:,.0f}{unit} | | | ≤ {most:,}{unit}{missed} |", flush=True)

    def floor(
        self, work: str, value: float, least: float | None, unit: str, against: str = ""
    ) -> None:
        """Report a figure that may have a floor of its own."""
        missed = ""
        if value < (least or 0):
            missed = " **missed**"
            self.missed.append(work)
        target = f"≥ {least}{unit}{missed}" if least else ""
        print(f"| {work} | {value:.2f}{unit} | {against} | | {target} |", flush=True)


def kernel_seconds(bench: Bench, work: Callable[[], Any]) -> tuple[float, collections.Counter]:
    """Return the time of some work on one CPU thread, and the part of it in each kernel."""
    launch = CPU.run
    inside = collections.Counter()

    def timed(kernel: str, *args: Any, **options: Any) -> None:
        started = time.perf_counter()
        launch(kernel, *args, **options)
        inside[kernel] += time.perf_counter() - started

    with mock.patch.object(CPU, "run", timed):
        return bench.once(work)[1], inside


def check(agree: Any, what: str) -> None:
    if not agree:
        raise WrongAnswer(f"wrong answers: {what}")


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            break
    return (
        f"{seconds / size:,.0f} {unit}" if seconds >= 100 * size else f"{seconds / size:.3g} {unit}"
    )


class Run(NamedTuple):
    seconds: float
    peak: int  # the most bytes that the process had resident
    result: Any


def measured(work: Callable[[], Any], threads: int = 1) -> Run:
    os.environ["GPURPC_THREADS"] = str(threads)
    forget_peak()
    started = time.perf_counter()
    result = work()
    return Run(time.perf_counter() - started, peak_resident_bytes(), result)


def in_new_process(work: Callable[..., Any], *arguments: Any, threads: int = 1) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measured, functools.partial(work, *arguments), threads).result()


def forget_peak() -> None:
    """Let the peak start again from what is resident now. Only Linux can."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_resident_bytes() -> int:
    status = Path("/proc/self/status")  # on Linux, getrusage would count the parent's peak too
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
