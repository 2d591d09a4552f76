"""Choosing an engine and a backend for each batch, and making each when it is first used."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpurpc.backends.base import Backend
from gpurpc.backends.budget import Budget
from gpurpc.backends.placement import expected_seconds, keeper, place
from gpurpc.errors import AvoidableLimit, log, one_of
from gpurpc.graph import Graph, inside
from gpurpc.oracle.engines.repairing import Repairing
from gpurpc.oracle.engines.sweeping import Sweeping
from gpurpc.oracle.engines.workloads import TreeSample, Workload
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths import costs
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.elimination.hierarchy import Outline, outline_of
from gpurpc.paths.elimination.metrics import Elimination
from gpurpc.paths.search import Search

ENGINES = ("auto", "search", "elimination")

_SAMPLES_WORTH = 3  # an elimination that takes no longer than so many samples is run without one

T = TypeVar("T")


class Estimate(NamedTuple):
    """The engine that a batch would get, and a guess at its seconds on one CPU core."""

    engine: str
    seconds: float


class Choice(NamedTuple):
    """An `Estimate`, where the batch will run, and what a prepared elimination would save on it."""

    engine: str
    seconds: float
    backend: Backend
    forgone: float = 0.0


class Engines:
    """A graph's engines. `name` is the one to use, or "auto".

    Nothing is uploaded to `backend` before a batch is chosen to run there.
    """

    is_elimination_loaded = False  # in this process, for any graph

    def __init__(self, graph: Graph, backend: Backend, name: str, budget: Budget) -> None:
        self.graph = graph
        self.backend = backend
        self.budget = budget
        self.csr = csr_of(graph)
        self._lock = threading.RLock()
        self._made: dict[Any, Any] = {}
        self._is_hopeless = False
        self._forgone = 0.0  # by all the batches that were searched so far
        self._sampling = costs.TO_SAMPLE  # the seconds that the last sample took
        self.use(name)

    def use(self, name: str) -> None:
        if one_of("engine", name, ENGINES) == "elimination":
            self._schedule()
        self.name = name

    def _once(self, key: Any, make: Callable[[], T], pairs: ReportedPairs | None = None) -> T:
        """Return what was made under a key. What is made for `pairs` replaces that for others."""
        with self._lock:
            if key not in self._made or self._made[key][0] is not pairs:
                self._made.pop(key, None)
                self._made[key] = pairs, make()
            return self._made[key][1]

    def search(self, backend: Backend) -> Search:
        return self._once((Search, backend.name), lambda: Search(backend, self.csr, self.budget))

    def _outline(self) -> Outline:
        return self._once(Outline, lambda: outline_of(self.graph, self.backend.has_own_memory))

    def _require_schedule(self) -> None:
        advice = "raise it, or use the engine 'search' or 'auto'"
        if "schedule" not in self._made:
            self.budget.require(
                "for this graph, elimination takes", self._outline().fill.nbytes, advice
            )

    def _schedule(self) -> Any:
        self._require_schedule()
        schedule = self._once("schedule", self._outline().hierarchy)
        self.budget.hold(self, self._outline().fill.nbytes / 2)  # the rest was for making it
        Engines.is_elimination_loaded = True
        return schedule

    def elimination(self, backend: Backend) -> Elimination:
        """Return the engine on a backend or, if that has no room for it, on the host."""

        def make() -> Elimination:
            home = keeper(backend, 4 * self._outline().fill.nbytes)
            return Elimination(home, self._outline(), self._schedule(), self.budget)

        return self._once((Elimination, backend.name), make)

    def between(self, pairs: ReportedPairs, choice: Choice) -> Repairing | Sweeping:
        """Return what computes all distances of some pairs. The last one is kept."""

        def make() -> Repairing | Sweeping:
            if choice.engine == "search":
                return Repairing(self.search(choice.backend), pairs)
            return Sweeping(self.elimination(choice.backend), pairs)

        return self._once((choice.engine, choice.backend.name), make, pairs)

    def tree_sample(self, pairs: ReportedPairs) -> TreeSample:
        search = self.search(self.backend.host)
        return self._once(TreeSample, functools.partial(TreeSample, search, pairs.sources), pairs)

    def _placed(self, workload: Workload, engine: str, seconds: float) -> Choice:
        """Return the choice of an engine that takes one CPU core `seconds`, with its backend."""
        return Choice(engine, seconds, place(self.backend, workload.task(engine, seconds)))

    def charge(self, choice: Choice, share: float = 1) -> None:
        """Note that a share of a batch is run as chosen."""
        self._forgone += share * choice.forgone

    def choose(self, workload: Workload, name: str | None = None) -> Choice:
        """Return the engine and the backend for a batch. It prepares no more than an outline."""
        name = name or self.name
        if name == "elimination":
            return self._eliminating(workload)
        if workload.at_worst < self._too_quick_to_choose(workload):
            return self._placed(workload, "search", workload.at_worst)
        if name == "auto" and self._is_exact(workload) and "schedule" in self._made:
            eliminating = self._eliminating(workload)
            if eliminating.seconds < _SAMPLES_WORTH * self._sampling:
                return eliminating
        searching = self._placed(workload, "search", workload.by_search())
        if name == "search" or self._is_hopeless:
            return searching
        self._sampling = workload.sampling_seconds()
        try:
            return self._quicker(workload, searching)
        except AvoidableLimit as error:
            log.info(f"searching, since {error.problem}")
            self._is_hopeless = True
            return searching

    def _eliminating(self, workload: Workload) -> Choice:
        return self._placed(workload, "elimination", workload.by_elimination(self._outline().fill))

    @functools.cached_property
    def _cycles(self) -> int:
        """The independent cycles, were the graph connected. Arcs between two nodes count once."""
        tails, heads = self.graph.edges.T
        links = self.graph.m
        if self.graph.directed:
            keys = np.sort(np.minimum(tails, heads) * self.graph.n + np.maximum(tails, heads))
            links = int(np.count_nonzero(np.diff(keys, prepend=-1)))
        return max(links - self.graph.n + 1, 0)

    def _is_exact(self, workload: Workload) -> bool:
        """Inexact sums differ between engines. Their choice ignores the backend and the past."""
        return inside(self.graph).units.exact and not workload.may_round

    def _too_quick_to_choose(self, workload: Workload) -> float:
        """Return the seconds below which a batch is just searched."""
        if not self._is_exact(workload):
            return costs.TO_LOAD_KERNELS  # as it must pay for an elimination all alone
        return 2 * costs.TO_SAMPLE

    def _saving(self, workload: Workload, searching: Choice, fill: costs.Fill) -> float:
        """Return the seconds by which a prepared elimination of this size would beat the search."""
        times = {"search": searching.seconds, "elimination": workload.by_elimination(fill)}
        if self._is_exact(workload) and self.backend.has_own_memory:
            times = {
                engine: expected_seconds(self.backend, workload.task(engine, seconds))
                for engine, seconds in times.items()
            }
        return times["search"] - times["elimination"]

    def _quicker(self, workload: Workload, searching: Choice) -> Choice:
        """Eliminate once that would have saved its preparation, on this and all earlier batches.

        There are two steps to pay for. The outline is paid by a guess at its size, and tells the
        true one. Then comes the schedule.
        """
        is_exact = self._is_exact(workload)
        made = self._made if is_exact else ()
        credit = self._forgone if is_exact else 0.0
        unpaid = 0.0
        if Outline not in made:
            n, m = self.csr[:2]
            unpaid = costs.ordering_seconds(n, m, self._cycles)
            unpaid += costs.TO_LOAD_KERNELS * (not (is_exact and self.is_elimination_loaded))
            saving = self._saving(workload, searching, costs.Fill.at_best(min(n, 4 * self._cycles)))
            if saving <= 0 or credit + saving <= unpaid:
                return searching._replace(forgone=max(saving, 0))
        fill = self._outline().fill
        scheduling = 0 if "schedule" in made else costs.scheduling_seconds(fill)
        saving = self._saving(workload, searching, fill)
        if saving <= 0 or credit + saving <= scheduling:
            return searching._replace(forgone=max(saving, 0))
        self._require_schedule()
        choice = self._eliminating(workload)
        return choice._replace(seconds=unpaid + scheduling + choice.seconds)
