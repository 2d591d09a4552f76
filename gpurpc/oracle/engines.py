"""Choosing between search and elimination, and preparing the latter when it first pays."""

import threading
from typing import NamedTuple

from gpurpc import costs
from gpurpc.backends import memory_budget
from gpurpc.backends.base import Backend
from gpurpc.costs import Fill, Load, Reach
from gpurpc.errors import TooLargeError, log, one_of, size_text
from gpurpc.graph import Graph, inside
from gpurpc.paths.adjacency import net_of
from gpurpc.paths.elimination.hierarchy import Outline
from gpurpc.paths.elimination.lanes import Elimination
from gpurpc.paths.search import Search

ENGINES = ("auto", "search", "elimination")


class Estimate(NamedTuple):
    """The engine that a batch would get, and a guess at its seconds on one CPU core."""

    engine: str
    seconds: float


class Engines:
    """A graph's engines on one backend. `name` is the one to use, or "auto"."""

    def __init__(self, graph: Graph, backend: Backend, name: str, max_memory: float | None) -> None:
        self.graph = graph
        self.backend = backend
        self.max_memory = max_memory
        limit = 2**62 if max_memory is None else memory_budget(backend.host, max_memory)
        self.search = Search(backend, net_of(graph), limit)
        self._lock = threading.RLock()
        self._outline: Outline | None = None
        self._elimination: Elimination | None = None
        self._is_hopeless = False
        self.use(name)

    def use(self, name: str) -> None:
        if one_of("engine", name, ENGINES) == "elimination":
            self.elimination()
        self.name = name

    def _outlined(self) -> Outline:
        with self._lock:
            self._outline = self._outline or Outline(self.graph)
            return self._outline

    def elimination(self) -> Elimination:
        """Return the prepared engine, or raise `TooLargeError`."""
        with self._lock:
            if self._elimination is None:
                outline = self._outlined()
                needed = outline.fill.nbytes
                budget = memory_budget(self.backend.host, self.max_memory)
                if needed > budget:
                    raise TooLargeError(
                        f"elimination takes {size_text(needed)} for this graph, but max_memory is "
                        f"{size_text(budget)}: raise it, or use the engine 'search' or 'auto'"
                    )
                home = self.backend if self.backend.can_keep(4 * needed) else self.backend.host
                room = int(budget - needed / 2)
                self._elimination = Elimination(home, outline, outline.hierarchy(), room)
            return self._elimination

    def choose(self, load: Load) -> Estimate:
        """Return the engine for a batch, which is then ready."""
        n, m = self.graph.n, self.graph.m
        if self.name == "elimination":
            return Estimate(
                self.name, load.by_elimination(self.search.reach, self._outlined().fill)
            )
        # Inexact sums differ between the engines, so their choice must not follow earlier batches.
        is_paid_for = self._elimination is not None and inside(self.graph).units.exact
        at_worst = load.by_search(Reach.at_worst(n, m))
        if at_worst < (1e-3 if is_paid_for else costs.TO_LOAD_KERNELS):
            return Estimate("search", at_worst)
        reach = self.search.reach
        searching = Estimate("search", load.by_search(reach))
        ordering = 0 if is_paid_for else costs.ordering_seconds(n, m)
        if self.name == "search" or self._is_hopeless:
            return searching
        if ordering + load.by_elimination(reach, Fill.at_best(n)) >= searching.seconds:
            return searching
        try:
            fill = self._outlined().fill
            seconds = load.by_elimination(reach, fill)
            seconds += 0 if is_paid_for else costs.scheduling_seconds(fill)
            if seconds >= searching.seconds:
                return searching
            self.elimination()
        except TooLargeError as error:
            log.info(f"searching, since {str(error).rpartition(': ')[0]}")
            self._is_hopeless = True
            return searching
        return Estimate("elimination", ordering + seconds)
