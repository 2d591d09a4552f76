"""Passes over all core pairs, split by source so that a cluster can share them."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend
from gpurpc.cluster import Workers, worker_count
from gpurpc.covering.misses import EVERY_MISS, FamilyCheck, Thinning, TooManyMisses
from gpurpc.covering.pairs import Pairs
from gpurpc.covering.replacement_paths import ReplacementPaths
from gpurpc.covering.survey import Survey
from gpurpc.progress import Progress, stage


class _Job:
    """One process's part. It keeps the core pairs that it has listed, up to `room` bytes."""

    def __init__(self, backend: Backend, paths: ReplacementPaths, room: int) -> None:
        self._backend, self._paths, self._room = backend, paths, room
        self._tasks = paths.tasks()
        self._kept: dict[int, list[tuple[Pairs, int]]] = {}
        self._lock = threading.Lock()

    def _batches(self, task: int) -> Iterator[tuple[Pairs, int]]:
        if task in self._kept:
            yield from self._kept[task]
            return
        kept, size = [], 0
        for batch in self._paths.batches(self._tasks[task]):
            size += sum(array.nbytes for array in batch[0])
            if size <= self._room:
                kept.append(batch)
            else:
                kept.clear()
            yield batch
        with self._lock:
            if kept and size <= self._room:
                self._room -= size
                self._kept[task] = kept

    def count(self, task: int) -> tuple[NDArray[np.int64], int, int]:
        levels, elements, longest = np.zeros(self._paths.f + 1, np.int64), 0, 0
        for core, hops in self._batches(task):
            levels += np.bincount((core.failed >= 0).sum(axis=1), minlength=len(levels))
            elements, longest = elements + len(core.paths), hops
        return levels, elements, longest

    def misses(
        self,
        task: int,
        rows: NDArray[np.uint64],
        leaves: int,
        sizes: Sequence[int],
        limit: int,
        thinning: Thinning,
    ) -> Pairs | None:
        check, found = FamilyCheck(self._backend, rows, leaves), []
        try:
            for number, (core, _) in enumerate(self._batches(task)):
                salt = ((thinning.salt * 1_000_003 + task) * 1_000_003 + number << 24) % (2**61 - 1)
                for size in sizes:
                    found.append(check.misses(core, size, limit, thinning._replace(salt=salt)))
                    limit -= found[-1].size
        except TooManyMisses:
            return None
        return Pairs.join(found, self._paths.f)


class Listing:
    """Lists pairs on the local backend, or on the workers of `client`."""

    def __init__(
        self, backend: Backend, paths: ReplacementPaths, room: int, progress: Progress, client: Any
    ) -> None:
        self.paths, self.progress = paths, progress
        self.processes = worker_count(client)
        self.tasks = len(paths.tasks())
        self._workers = Workers(client, backend, _Job, paths, room)

    def _pass(self, name: str, method: str, first: int, *shared: Any) -> Iterator[Any]:
        with stage(self.progress, name, self.tasks) as report:
            results = self._workers.map(method, range(first, self.tasks), *shared)
            for done, result in enumerate(results, first + 1):
                report(done)
                yield result

    def count(self) -> Survey:
        """Count the core pairs, and find the longest replacement path."""
        levels, elements, longest = np.zeros(self.paths.f + 1, np.int64), 0, 0
        for counts, used, hops in self._pass("replacement paths", "count", 0):
            levels, elements, longest = levels + counts, elements + used, max(longest, hops)
        length = elements / max(int(levels.sum()), 1)
        return Survey(tuple(levels.tolist()), length, longest, self.paths.faults.count)

    def misses(
        self,
        rows: NDArray[np.uint64],
        leaves: int,
        sizes: Sequence[int],
        limit: int,
        thinning: Thinning = EVERY_MISS,
        first_task: int = 0,
    ) -> Iterator[Pairs | None]:
        """Yield each task's pairs that a flat family misses, or None if they pass `limit`."""
        name = f"checking {leaves} subgraphs" if leaves else "listing pairs"
        return self._pass(name, "misses", first_task, rows, leaves, sizes, limit, thinning)
