"""Running a job under watch: timing each kernel, and putting a twin in a broken one's place."""

import collections
import contextlib
import hashlib
import logging
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends import get_backend
from gpurpc.backends.base import Backend, map_fields, on_device, traffic
from gpurpc.backends.cpu import CPU
from gpurpc.backends.placement import Task
from gpurpc.backends.source import kernel_signatures, type_given_by
from gpurpc.diagnostics.jobs import Job
from gpurpc.errors import log

# These lay out their data for the 32 lanes of a warp, and their twins for the 16 of a CPU.
IRREPLACEABLE = ("customize_lanes", "meet_lanes", "sweep_lanes", "write_matrix", "lane_impact")


class Variant(NamedTuple):
    """A kernel as it is compiled. `type_name` is None if it has no type variable."""

    kernel: str
    type_name: str | None


class NeedsBrokenKernel(Exception):
    """A job cannot be done without a kernel that is known to be broken."""


@dataclass
class Run:
    """One run of a job.

    Attributes:
        digest: of its results.
        kernel_seconds: the time inside each kernel, in the order of their first launches.
        traffic: as in backends/base.py.
        tasks: what the job asked the backends' placement about.
    """

    digest: str = ""
    seconds: float = 0.0
    kernel_seconds: dict[Variant, float] = field(default_factory=collections.Counter)  # type: ignore[arg-type]
    traffic: collections.Counter[str] = field(default_factory=collections.Counter)
    tasks: list[Task] = field(default_factory=list)


def _digest(results: Any) -> str:
    digest = hashlib.sha256()
    for result in results if isinstance(results, list) else [results]:
        digest.update(np.ascontiguousarray(result).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _run_twin(kernel: str, count: int, *args: Any, **options: Any) -> None:
    """Run a kernel on the CPU with copies of its device arrays, and write back what it changed."""
    copies: dict[int, tuple[Any, Any]] = {}

    def on_host(value: Any) -> Any:
        if not on_device(value):
            return value
        if id(value) not in copies:
            copies[id(value)] = value, value.get()
        return copies[id(value)][1]

    CPU.run(kernel, count, *(map_fields(on_host, arg) for arg in args), **options)
    changed = [
        (array, copy) for array, copy in copies.values() if array.get().tobytes() != copy.tobytes()
    ]
    for array, copy in changed:
        array.set(copy)


@contextlib.contextmanager
def _launching_by(backend: Backend, run: Callable[..., None]) -> Iterator[None]:
    vars(backend)["run"] = run
    try:
        yield
    finally:
        del vars(backend)["run"]


class _TaskCollector(logging.Handler):
    def __init__(self, tasks: list[Task]) -> None:
        super().__init__()
        self._tasks = tasks

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "task"):
            self._tasks.append(record.task)


@contextlib.contextmanager
def _collecting(tasks: list[Task]) -> Iterator[None]:
    handler = _TaskCollector(tasks)
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def watched_run(
    job: Job,
    backend_name: str,
    replaced: Collection[str] = (),
    announce: Callable[[str], None] = lambda kernel: None,
) -> Run:
    """Run a job, and wait for each kernel, so that a fault shows in the kernel that has it.

    Args:
        replaced: kernels whose twins run in their place. They get no time.
        announce: is told the name of each kernel as it starts, and "" once it has ended well.
    """
    backend = get_backend(backend_name)
    launch = backend.run
    result = Run()

    def run(kernel: str, count: int, *args: Any, **options: Any) -> None:
        if kernel in replaced:
            if kernel in IRREPLACEABLE:
                raise NeedsBrokenKernel(kernel)
            (_run_twin if backend.has_own_memory else launch)(kernel, count, *args, **options)
            result.traffic["replaced"] += 1
            return
        backend.finish()
        announce(kernel)
        started = time.perf_counter()
        launch(kernel, count, *args, **options)
        backend.finish()
        seconds = time.perf_counter() - started
        announce("")
        if count:
            parameters = kernel_signatures()[kernel].parameters[2:]
            result.kernel_seconds[Variant(kernel, type_given_by(parameters, args))] += seconds

    before = traffic.copy()
    with _launching_by(backend, run), _collecting(result.tasks):
        started = time.perf_counter()
        results = job.run(backend_name)
        backend.finish()
        result.seconds = time.perf_counter() - started
    result.traffic += traffic - before
    result.digest = _digest(results)
    return result
