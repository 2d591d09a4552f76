"""Choosing an engine and a backend for each batch, and making each when it is first used."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from gpurpc import costs
from gpurpc.backends.base import Backend
from gpurpc.backends.budget import Budget
from gpurpc.errors import TooLargeError, log, one_of
from gpurpc.graph import Graph, inside
from gpurpc.oracle.engines.loads import Load, TreeSample
from gpurpc.oracle.engines.repairing import Repairing
from gpurpc.oracle.engines.sweeping import Sweeping
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.elimination.hierarchy import Outline
from gpurpc.paths.elimination.lanes import Elimination
from gpurpc.paths.search import Search

ENGINES = ("auto", "search", "elimination")
_QUICKER_THAN_CHOOSING = 1e-3  # seconds

T = TypeVar("T")


class Estimate(NamedTuple):
    """The engine that a batch would get, and a guess at its seconds on one CPU core."""

    engine: str
    seconds: float


class Choice(NamedTuple):
    """An `Estimate`, and where the batch will run."""

    engine: str
    seconds: float
    backend: Backend


class Engines:
    """A graph's engines. `name` is the one to use, or "auto".

    Nothing is uploaded to `backend` before a batch is chosen to run there.
    """

    def __init__(self, graph: Graph, backend: Backend, name: str, budget: Budget) -> None:
        self.graph = graph
        self.backend = backend
        self.budget = budget
        self.net = net_of(graph)
        self._lock = threading.RLock()
        self._made: dict[Any, Any] = {}
        self._is_hopeless = False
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
        return self._once((Search, backend.name), lambda: Search(backend, self.net, self.budget))

    def _outline(self) -> Outline:
        # The order shows in the last bits of inexact sums, so for those it is always the CPU's.
        for_device = self.backend.has_own_memory and inside(self.graph).units.exact
        return self._once(Outline, lambda: Outline(self.graph, for_device))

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
        return schedule

    def elimination(self, backend: Backend) -> Elimination:
        """Return the engine on a backend or, if that has no room for it, on the host."""

        def make() -> Elimination:
            fits = backend.can_keep(4 * self._outline().fill.nbytes)
            home = backend if fits else backend.host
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

    def placed(self, load: Load, engine: str, seconds: float) -> tuple[float, Choice]:
        """Return an engine's time on the backend that suits it, and the choice."""
        host = self.backend.host
        at_home = seconds / host.workers(), Choice(engine, seconds, host)
        if self.backend is host:
            return at_home
        work = load.searching_work if engine == "search" else engine
        taken = costs.on_device(seconds, work, load.items(engine), self.backend.workers())
        if self.backend.is_optional and (work == "queries" or taken >= at_home[0]):
            return at_home
        return taken, Choice(engine, seconds, self.backend)

    def choose(self, load: Load, name: str | None = None) -> Choice:
        """Return the engine and the backend for a batch. It prepares no more than an outline."""
        name = name or self.name
        if name == "elimination":
            return self.placed(load, name, load.by_elimination(self._outline().fill))[1]
        # Inexact sums differ between the engines, so their choice must be the same on every
        # backend, and after any earlier batches.
        is_exact = inside(self.graph).units.exact and not load.may_round
        is_paid_for = is_exact and "schedule" in self._made
        if load.at_worst < (_QUICKER_THAN_CHOOSING if is_paid_for else costs.TO_LOAD_KERNELS):
            return self.placed(load, "search", load.at_worst)[1]

        def time_of(engine: str, seconds: float) -> float:
            is_on_device = is_exact and self.backend.has_own_memory
            return self.placed(load, engine, seconds)[0] if is_on_device else seconds

        searching = self.placed(load, "search", load.by_search())[1]
        to_beat = time_of("search", searching.seconds)
        if name == "search" or self._is_hopeless:
            return searching
        ordering = 0 if is_paid_for else costs.ordering_seconds(self.graph.n, self.graph.m)
        at_best = load.by_elimination(costs.Fill.at_best(self.graph.n))
        if ordering + time_of("elimination", at_best) >= to_beat:
            return searching
        try:
            fill = self._outline().fill
            seconds = load.by_elimination(fill)
            scheduling = 0 if is_paid_for else costs.scheduling_seconds(fill)
            if scheduling + time_of("elimination", seconds) >= to_beat:
                return searching
            self._require_schedule()
        except TooLargeError as error:
            log.info(f"searching, since {str(error).rpartition(': ')[0]}")
            self._is_hopeless = True
            return searching
        choice = self.placed(load, "elimination", seconds)[1]
        return choice._replace(seconds=ordering + scheduling + seconds)
