"""Passes over all core pairs, split by source so that a cluster can share them."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, placed
from gpurpc.backends.structs import Family, Pairs, Thinning
from gpurpc.cluster import Workers, core_count, worker_count
from gpurpc.covering.misses import EVERY_MISS, FamilyCheck, TooManyMisses, family_of
from gpurpc.paths.pairs import bytes_per_pair
from gpurpc.paths.survey import Survey
from gpurpc.paths.walk import Batch, Walk
from gpurpc.paths.wanted import Ids
from gpurpc.progress import Progress, announce, stage

_Tally = tuple[NDArray[np.int64], int, int]  # pairs by level, their hops, the longest path


class Sampling(NamedTuple):
    """Which misses to list: those that `thinning` keeps, from one source in `one_in`."""

    thinning: Thinning = EVERY_MISS
    one_in: int = 1

    @property
    def factor(self) -> int:
        return self.thinning.factor * self.one_in


EVERYTHING = Sampling()


class _Request(NamedTuple):
    """What one pass looks for."""

    family: Family
    sizes: Sequence[int]
    limit: int
    expected: float  # pairs in a task
    sampling: Sampling
    to_host: bool


class _ListingJob:
    """One process's part. Of `memory`, a quarter is for walking and the rest keeps core pairs."""

    def __init__(self, backend: Backend, walk: Walk, tasks: list[Ids], memory: int) -> None:
        self._backend = backend
        self._walk = walk
        self._tasks = tasks
        self._memory = memory // 4
        self._room = 3 * memory // 4
        self._kept: dict[int, list[Batch]] = {}
        self._lock = threading.Lock()

    def _batches(self, task: int) -> Iterator[Batch]:
        """Yield a task's core pairs. They are kept if they fit, and otherwise walked again."""
        if task in self._kept:
            yield from self._kept[task]
            return
        wanted = self._walk.pairs.of(self._tasks[task])
        kept = []
        size = wanted.keys.nbytes
        for batch in self._walk.batches(self._backend, wanted, self._memory):
            size += batch.nbytes
            # On a device, they must leave most of the room to the pairs that are scored.
            if size <= self._room and self._backend.can_keep(8 * size):
                kept.append(batch.copy())
            else:
                kept = []
                self._room = 0
            yield batch
        self._backend.finish()
        with self._lock:
            if size <= self._room:
                self._room -= size
                self._kept[task] = kept

    def _sampled(self, task: int, sampling: Sampling) -> Iterator[Batch]:
        sources = self._tasks[task]
        thinning, one_in = sampling
        if one_in == 1:
            yield from self._batches(task)
        elif len(some := sources[sources % one_in == thinning.salt % one_in]):
            yield from self._walk.batches(self._backend, self._walk.pairs.of(some), self._memory)

    def count(self, task: int) -> _Tally:
        return _total([batch[2:] for batch in self._batches(task)], self._walk.f)

    def misses(self, task: int, request: _Request) -> list[Pairs] | None:
        check = FamilyCheck(
            self._backend, self._walk, request.family, request.limit, request.expected
        )
        try:
            return [
                placed(self._backend.host, found) if request.to_host else found
                for batch in self._sampled(task, request.sampling)
                for size in request.sizes
                for found in check.misses(batch, size, request.sampling.thinning)
                if found.size
            ]
        except TooManyMisses:
            return None


def _total(tallies: Sequence[Any], f: int) -> _Tally:
    levels, hops, longest = zip((np.zeros(f + 1, np.int64), 0, 0), *tallies, strict=True)
    return np.sum(levels, axis=0), sum(hops), max(longest)


class Listing:
    """Lists pairs on the local backend, or on the workers of `client`, in `memory` bytes each."""

    def __init__(
        self, backend: Backend, walk: Walk, memory: int, progress: Progress, client: Any
    ) -> None:
        self.walk = walk
        self.progress = progress
        self.memory = memory
        self._backend = backend
        self._client = client
        tasks = walk.tasks(backend.workers(), worker_count(client))
        self.tasks = len(tasks)
        self._workers = Workers(client, backend, _ListingJob, walk, tasks, memory)

    def announce(self, work: str, shared: float, local: float = 0) -> None:
        """Log an estimate, from the seconds on one core of the passes and of the rest."""
        cores = core_count(self._backend, self._client)
        own = core_count(self._backend, None)
        announce(work, shared + local * (cores or 1) / (own or 1), cores)

    def _pass(self, name: str, method: str, first: int, *shared: Any) -> Iterator[Any]:
        with stage(self.progress, name, self.tasks) as report:
            results = self._workers.map(method, range(first, self.tasks), *shared)
            for done, result in enumerate(results, first + 1):
                report(done)
                yield result

    def count(self) -> Survey:
        """Count the core pairs, and find the longest replacement path."""
        walk = self.walk
        levels, hops, longest = _total(list(self._pass("replacement paths", "count", 0)), walk.f)
        length = walk.faults.mean_on_path(hops, int(levels.sum()))
        return Survey(tuple(levels.tolist()), length, longest, walk.faults.count)

    def misses(
        self,
        rows: NDArray[np.uint64],
        leaves: int,
        sizes: Sequence[int],
        limit: int,
        expected_bytes: float,
        sampling: Sampling = EVERYTHING,
        first_task: int = 0,
    ) -> Iterator[list[Pairs] | None]:
        """Yield each task's pairs that a flat family misses, or None if they pass `limit`.

        They stay on a device that has room for `expected_bytes`.
        """
        name = f"checking {leaves} subgraphs" if leaves else "listing pairs"
        to_host = self._client is not None or not self._backend.can_keep(expected_bytes)
        each = expected_bytes / bytes_per_pair(self.walk.f, 0) / self.tasks if self.tasks else 0
        request = _Request(family_of(rows, leaves), sizes, limit, each, sampling, to_host)
        return self._pass(name, "misses", first_task, request)
