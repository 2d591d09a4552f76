"""Running every kernel on the CPU and on a GPU, and comparing the bits and the times."""

import collections
import contextlib
import dataclasses
import functools
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpurpc import Covering, Graph, Oracle, build, read_graph
from gpurpc.backends import get_backend
from gpurpc.backends.base import Backend, to_host
from gpurpc.backends.budget import Budget
from gpurpc.backends.source import kernel_signatures
from gpurpc.covering.covering import covering_state, restored_covering
from gpurpc.diagnostics import uses
from gpurpc.errors import log
from gpurpc.graph.failures import Failables, Faults
from gpurpc.oracle.analyses.passes import Setting
from gpurpc.oracle.analyses.question import Question
from gpurpc.oracle.analyses.summing import BySumming
from gpurpc.oracle.dispatch import Dispatcher
from gpurpc.oracle.engines import Engines
from gpurpc.oracle.protection.planning import Planner

# A network, the failures for work on all pairs, and the sets in a batch. Each round is larger, and
# runs only if the last was quick: small work says nothing of a GPU's speed.
ROUNDS = (
    ("sndlib/geant", 1, 64),
    ("sndlib/germany50", 2, 20_000),
    ("caida/2024-08/20115", 1, 100_000),
)
_QUICK_SECONDS = 2


def _network(name: str) -> Graph:
    level = log.level
    log.setLevel(logging.WARNING)  # its size is of no interest here
    try:
        return read_graph(f"topohub:{name}")
    finally:
        log.setLevel(level)


class Trial:
    """One network's inputs. Each public method does some work on a backend, and returns arrays."""

    def __init__(self, network: str, f: int, count: int) -> None:
        self.graph = _network(network)
        self.f = f
        generator = np.random.default_rng(0)
        self._sets = generator.integers(-1, self.graph.m, (count, 2))
        self._ends = tuple(
            self.graph.node_ids(self.graph.nodes)[generator.integers(self.graph.n, size=(2, count))]
        )
        self._some = self._sets[: 8 + count // 100]
        self._family = build(self.graph, max(f, 2 if self.graph.m < 100 else 1), backend="cpu")

    def _cover(self, backend: str) -> Covering:
        return restored_covering(self.graph, *covering_state(self._family), backend)

    def sampling(self, backend: str) -> list[Any]:
        whole = build(self.graph, 2, 10, backend=backend, trees=min(len(self._sets), 400))
        lazy = build(
            self.graph, 2, 10, backend=backend, trees=whole.trees, max_memory=whole.nbytes - 1
        )
        leaves = np.arange(0, len(whole), 7)
        return [
            *dataclasses.astuple(whole.query(self._sets)),
            whole.removed(leaves),
            lazy.removed(leaves),
        ]

    def queries(self, backend: str) -> list[Any]:
        covers = self._cover(backend), build(self.graph, 2, 3, "algebraic", backend=backend)
        return [cover.query(self._sets).indices for cover in covers]

    def certifying(self, backend: str) -> list[Any]:
        return [build(self.graph, f, backend=backend).fingerprint for f in {1, self.f}]

    def derandomizing(self, backend: str) -> list[Any]:
        return [
            build(
                self.graph, self.f, method="deterministic", objective="coverage", backend=backend
            ).fingerprint
        ]

    def verifying(self, backend: str) -> list[Any]:
        family = self._family.removed(range(0, len(self._family), 8))
        short = Covering.from_removed(self.graph, family, 1, self._family.L, backend=backend)
        return [repr(short.verify())]

    def tables(self, backend: str) -> list[Any]:
        oracle = Oracle(self._cover(backend), engine="search")
        return [
            oracle.__reduce__()[1][2]["oracle.values"],
            oracle.upper_bounds(self._ends[0], self._ends[1], self._sets),
        ]

    def _answers(self, oracle: Oracle) -> list[Any]:
        mask = np.zeros((len(self._some), self.graph.m + 1), np.bool_)
        np.put_along_axis(mask, self._some, True, axis=1)
        return [
            oracle.distances(self._ends[0] // 4, self._ends[1], self._sets),
            oracle.matrix(self._some[:200]),
            *map(to_host, oracle.impact(get_backend(oracle.backend).put(mask[:, :-1])).values()),
        ]

    def searching(self, backend: str) -> list[Any]:
        oracle = Oracle(self.graph, backend=backend, engine="search")
        routes = oracle.routes(self._ends[0], self._ends[1], self._sets)
        return [*self._answers(oracle), routes.edges]

    def eliminating(self, backend: str) -> list[Any]:
        return self._answers(Oracle(self.graph, backend=backend, engine="elimination"))

    def analyses(self, backend: str) -> list[Any]:
        oracle = Oracle(self.graph, backend=backend)
        case = oracle.worst_case(self.f)
        bounds = oracle.availability(0.01, self.f)
        faults = Faults.of(self.graph, "edges")
        engines = Engines(self.graph, get_backend(backend), "search", Budget())
        ends = oracle.sources, oracle.targets
        dispatcher = Dispatcher(engines, ends)
        setting = Setting(self.graph, engines.net, engines.backend, ends, engines.budget)
        units = Failables.of(self.graph, faults)
        question = Question(setting, dispatcher, dispatcher.pairs, units, self.f, 5, "added", 999)
        ranking = BySumming(question, faults).ranking()
        return [*dataclasses.astuple(case), bounds.low, bounds.high, ranking.sets, ranking.sample]

    def protecting(self, backend: str) -> list[Any]:
        oracle = Oracle(self.graph, sources=self.graph.nodes[:20], backend=backend)
        floods = [np.arange(first, self.graph.m, 3) for first in (0, 1)]
        links = sparse.eye_array(self.graph.m, format="csr")
        given = oracle, floods, np.ones(2), links, np.ones(self.graph.m), 2
        return [repr(Planner(*given, cut_off_cost=1e4, backend=backend).steps())]

    def few_pairs(self, backend: str) -> list[Any]:
        nodes = self.graph.nodes
        pairs = list(zip(nodes[: len(nodes) // 2], nodes[::-1], strict=False))
        case = Oracle(self.graph, backend=backend).worst_case(2, "both", pairs)
        return list(dataclasses.astuple(case))


WORKS: list[Callable[[Trial, str], list[Any]]] = [
    work for name, work in vars(Trial).items() if name[0] != "_"
]


class Outcome(NamedTuple):
    """`same` is whether all work that ran the kernel gave the same bits everywhere."""

    kernel: str
    same: bool
    cpu_seconds: float
    cuda_seconds: float
    ratio: float | None


@contextlib.contextmanager
def timed_kernels(backend: Backend) -> Iterator[dict[str, float]]:
    """Yield the seconds that each kernel takes meanwhile."""
    seconds: dict[str, float] = collections.defaultdict(float)
    run = backend.run

    def timed(kernel: str, *args: Any, **options: Any) -> None:
        backend.finish()
        started = time.perf_counter()
        run(kernel, *args, **options)
        backend.finish()
        seconds[kernel] += time.perf_counter() - started

    vars(backend)["run"] = timed
    try:
        yield seconds
    finally:
        del vars(backend)["run"]


def _attempt(
    work: Callable[[Trial, str], list[Any]], trial: Trial, backend: str
) -> tuple[list[bytes], dict[str, float]]:
    with timed_kernels(get_backend(backend)) as seconds:
        return [np.asarray(value).tobytes() for value in work(trial, backend)], seconds


def check_backends(report: Callable[[str], None]) -> list[Outcome]:
    """Return a row for each kernel. Its times are from the largest round that was run."""
    same: dict[str, bool] = {}
    times: dict[str, tuple[float, float]] = {}
    trials = {size: Trial(*size) for size in ROUNDS[:1]}
    for work in WORKS:  # the first run of each compiles its kernels
        for number, size in enumerate([ROUNDS[0], *ROUNDS]):
            trial = trials[size] = trials.get(size) or Trial(*size)
            started = time.perf_counter()
            (expected, cpu), (found, cuda) = (
                _attempt(work, trial, name) for name in ("cpu", "cuda")
            )
            if found != expected:
                report(f"{work.__name__} on {size[0]} differs, with the kernels {', '.join(cuda)}")
            for kernel, seconds in cuda.items():
                same[kernel] = same.get(kernel, True) and found == expected
                if cpu[kernel] > times.get(kernel, (0.0,))[0] or number < 2:
                    times[kernel] = cpu[kernel], seconds
            slow = sum(cuda.values()) > 20 * sum(cpu.values()) + 0.25
            if number and (slow or time.perf_counter() - started > _QUICK_SECONDS):
                break
    rows = []
    for kernel in kernel_signatures():
        cpu_seconds, cuda_seconds = times.get(kernel, (0.0, 0.0))
        ratio = float(f"{cpu_seconds / cuda_seconds:.3g}") if cpu_seconds and cuda_seconds else None
        rows.append(
            Outcome(
                kernel,
                same.get(kernel, False),
                round(cpu_seconds, 6),
                round(cuda_seconds, 6),
                ratio,
            )
        )
    return rows


def _use(make: Callable[..., uses.Use], side: int, *more: int) -> uses.Use:
    return make(uses.town(side), *more)


# Each use at a tiny size, which also compiles, and then at larger ones up to a real one.
USES: tuple[tuple[Callable[[], uses.Use], ...], ...] = (
    tuple(
        functools.partial(_use, uses.failure_sets, *size)
        for size in ((5, 40), (60, 1000), (180, 10_000))
    ),
    tuple(functools.partial(_use, uses.certifying, side) for side in (3, 15, 45)),
    tuple(functools.partial(_use, uses.floods, *size) for size in ((4, 8), (60, 200), (180, 2000))),
)
_MOST_SECONDS = 6  # on the device, for the next size to be tried; that one takes far longer


def check_uses(report: Callable[[str], None]) -> bool:
    """Report the time of each main use on both backends. Tell whether all gave the same bits."""
    agree = True
    for sizes in USES:
        for number, make in enumerate([sizes[0], *sizes]):
            use = make()
            found, seconds = [], []
            for backend in ("cpu", "cuda"):
                started = time.perf_counter()
                found.append(np.asarray(use.run(backend)).tobytes())
                seconds.append(time.perf_counter() - started)
            agree &= found[0] == found[1]
            is_slow = number > 0 and seconds[1] > _MOST_SECONDS / (1 if number > 1 else 10)
            if is_slow or found[0] != found[1]:
                break
        report(
            f"{use.title}: CPU {seconds[0]:.2f} s, GPU {seconds[1]:.2f} s, "
            f"ratio {seconds[0] / seconds[1]:.3g}, "
            + ("the same bits" if found[0] == found[1] else "DIFFERENT bits")
            + "; too slow for a real size" * (make is not sizes[-1] and is_slow)
        )
    return agree
