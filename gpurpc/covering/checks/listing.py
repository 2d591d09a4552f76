"""Passes over all core pairs, split by source so that a cluster can share them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, placed
from gpurpc.backends.cluster import Workers, core_count, worker_count
from gpurpc.backends.placement import has_room
from gpurpc.backends.structs import Family, Pairs
from gpurpc.common.progress import Progress, announce, stage
from gpurpc.covering.checks.misses import FamilyCheck, TooManyMisses, family_of
from gpurpc.paths.kept_core import KeptCore
from gpurpc.paths.pair_lists import bytes_per_pair
from gpurpc.paths.survey import Survey
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import Ids

_Tally = tuple[NDArray[np.int64], int, int]  # pairs by level, their hops, the longest path


class _Sought(NamedTuple):
    """What one pass looks for."""

    family: Family
    sizes: Sequence[int]
    limit: int
    expected: float  # pairs in a task
    to_host: bool


class _ListingJob:
    """One process's part."""

    def __init__(self, backend: Backend, walk: Walk, tasks: list[Ids], memory: int) -> None:
        self._backend = backend
        self._walk = walk
        self._tasks = tasks
        self._core = KeptCore(backend, walk, memory)

    def count(self, task: int) -> _Tally:
        return _total([batch[2:] for batch in self._core.batches(self._tasks[task])], self._walk.f)

    def misses(self, task: int, request: _Sought) -> list[Pairs] | None:
        check = FamilyCheck(
            self._backend, self._walk, request.family, request.limit, request.expected
        )
        try:
            return [
                placed(self._backend.host, found) if request.to_host else found
                for batch in self._core.batches(self._tasks[task])
                for size in request.sizes
                for found in check.misses(batch, size)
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
        self._backend = backend
        self._client = client
        tasks = walk.tasks(backend.workers(), worker_count(client))
        self.tasks = len(tasks)
        self._workers = Workers(client, backend, _ListingJob, walk, tasks, memory)

    def announce(self, work: str, shared: float, local: float = 0) -> None:
        """Log an estimate, from the seconds on one core of the passes and of the rest."""
        cores = core_count(self._backend, self._client)
        local_cores = core_count(self._backend, None)
        announce(work, shared + local * (cores or 1) / (local_cores or 1), cores)

    def _pass(self, name: str, method: str, *shared: Any) -> Iterator[Any]:
        with stage(self.progress, name, self.tasks) as report:
            results = self._workers.map(method, range(self.tasks), *shared)
            for done, result in enumerate(results, 1):
                report(done)
                yield result

    def count(self) -> Survey:
        """Count the core pairs, and find the longest replacement path."""
        walk = self.walk
        levels, hops, longest = _total(list(self._pass("replacement paths", "count")), walk.f)
        length = walk.faults.mean_on_path(hops, int(levels.sum()))
        return Survey(tuple(levels.tolist()), length, longest, walk.faults.count)

    def every_pair(self, expected_bytes: float) -> list[Pairs]:
        """Return a pair for every query with at most f failures, in several lists."""
        no_subgraphs = np.zeros((self.walk.faults.count, 0), np.uint64)
        lists = self.misses(no_subgraphs, 0, range(self.walk.f + 1), 2**31, expected_bytes)
        return [part for parts in lists for part in parts or ()]

    def misses(
        self,
        rows: NDArray[np.uint64],
        leaves: int,
        sizes: Sequence[int],
        limit: int,
        expected_bytes: float,
    ) -> Iterator[list[Pairs] | None]:
        """Yield each task's pairs that a flat family misses, or None if they pass `limit`.

        They stay on a device that has room for `expected_bytes`.
        """
        name = f"checking {leaves} subgraphs" if leaves else "listing pairs"
        to_host = self._client is not None or not has_room(self._backend, expected_bytes)
        each = expected_bytes / bytes_per_pair(self.walk.f, 0) / self.tasks if self.tasks else 0
        request = _Sought(family_of(rows, leaves), sizes, limit, each, to_host)
        return self._pass(name, "misses", request)
