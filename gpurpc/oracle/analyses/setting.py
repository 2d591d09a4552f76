"""What the analyses share: one pass of the walk over some pairs, here or on a cluster."""

import itertools
import os
from collections.abc import Callable, Iterator, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend
from gpurpc.backends.budget import Budget
from gpurpc.backends.cluster import Workers, core_count, worker_count
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import Csr, Wanted
from gpurpc.common.progress import Progress, announce, stage
from gpurpc.errors import InputError
from gpurpc.graph import Graph, inside
from gpurpc.graph.failures import Faults
from gpurpc.graph.frames import pairs_in
from gpurpc.paths import walk_costs
from gpurpc.paths.adjacency import csr_of
from gpurpc.paths.node_lists import Ends, counted_pairs
from gpurpc.paths.survey import Survey, estimate, work_limit
from gpurpc.paths.walk import Batch, Walk, rules_for
from gpurpc.paths.wanted import Ids, PairSet

# Takes a `WalkedPairs`, and what all tasks share.
Consumer = Callable[..., Any]


@dataclass(frozen=True)
class Setting:
    """Where an analysis runs, and within which limits."""

    graph: Graph
    csr: Csr  # on the host
    backend: Backend
    ends: Ends
    budget: Budget
    progress: Progress = None
    client: Any = None
    max_work: float | None = None

    def __post_init__(self) -> None:
        worker_count(self.client)
        work_limit(self.max_work)

    @property
    def memory(self) -> int:
        return self.budget.left

    def walk(
        self, faults: Faults, f: int, pairs: PairSet, may_round: bool = False, **lists: int
    ) -> tuple[Walk, Survey]:
        """Return the walk that lists all distances, and fails a link's two arcs as one.

        Unless it `may_round`, each distance is the sum along its path, to the last bit.
        """
        rules = rules_for(faults, f, self.graph.n)._replace(with_distances=1, **lists)
        has_partners = inside(self.graph).links.partners is not None
        csr = csr_of(self.graph, by_link=True) if has_partners else self.csr
        walk = Walk(csr, faults, rules, pairs, not (may_round or inside(self.graph).units.exact))
        # With one failure, a pair's whole walk takes no longer than two probes.
        survey = estimate(walk, probes_per_pair=1 / 8 if walk.f == 1 else 2)
        return walk, survey

    def require_memory(self, what: str, size: float, advice: str) -> None:
        self.budget.require(f"{what} take", size, advice)

    def pairs(self, given: Any, bytes_each: int) -> Ends:
        """Return the ids of pairs of labels, or by default of those that a report counts."""
        graph = self.graph

        def require(count: int) -> None:
            what = f"the answers for {count:,} pairs"
            self.require_memory(what, count * bytes_each, "name the pairs that matter")

        if given is None:
            counted = counted_pairs(graph, *self.ends)
            require(counted.count)
            return np.divmod(counted.of(counted.sources).keys, max(graph.n, 1))
        if isinstance(given, str | os.PathLike):
            raise InputError(f"{given!r} is not a pair of nodes: give a list such as [('a', 'b')]")
        if not isinstance(given, Sized) and np.iterable(given):  # it may never end
            given = list(itertools.islice(given, self.memory // bytes_each + 1))
        require(len(given) if isinstance(given, Sized) else 1)
        ends = pairs_in(given, graph)
        require(len(ends[0]))
        return ends

    def keys(self, sources: Ids, targets: Ids) -> NDArray[np.int64]:
        """Return each pair's key. Undirected pairs are walked from the side with fewer nodes."""
        if not self.graph.directed and len(np.unique(targets)) < len(np.unique(sources)):
            sources, targets = targets, sources
        return sources * self.graph.n + targets

    def run(
        self, work: str, walk: Walk, survey: Survey, consumer: Consumer, *shared: Any
    ) -> Iterator[Any]:
        """Yield what the consumer makes of each task."""
        survey.require_walkable(work, self.max_work, "name fewer pairs")
        self.require_memory(f"the {walk.f + 1} levels of a walk", walk.walker_bytes, "lower f")
        seconds = walk_costs.analysis_seconds(survey)
        backend = place(self.backend, Task("analyses", seconds, survey.core_pairs))
        announce(work, seconds, core_count(backend, self.client))
        tasks = walk.tasks(backend.workers(), worker_count(self.client))
        workers = Workers(
            self.client, backend, _AnalysisJob, walk, self.memory // 4, consumer, shared
        )
        with stage(self.progress, work, len(tasks)) as report:
            for done, result in enumerate(workers.map("run", tasks), 1):
                yield result
                report(done)


@dataclass(frozen=True)
class _AnalysisJob:
    backend: Backend
    walk: Walk
    memory: int
    consumer: Consumer
    shared: tuple[Any, ...]

    def run(self, sources: Ids) -> Any:
        wanted = self.walk.pairs.of(sources)
        task = WalkedPairs(
            self.backend, self.walk, wanted, self.walk.batches(self.backend, wanted, self.memory)
        )
        return self.consumer(task, *self.shared)


@dataclass(frozen=True)
class WalkedPairs:
    backend: Backend
    walk: Walk
    wanted: Wanted
    batches: Iterator[Batch]
