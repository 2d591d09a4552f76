"""Listing the misses of a growing family, here or on the workers of a cluster."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, placed
from gpurpc.backends.cluster import Workers, worker_count
from gpurpc.backends.structs import Thinning
from gpurpc.covering.checks.misses import Checked, CoreCheck, family_of
from gpurpc.covering.checks.single_check import SingleCheck, removals_of
from gpurpc.covering.forests.bits import pack, unpack, words_for
from gpurpc.paths.pair_lists import home_for
from gpurpc.paths.walk import Walk
from gpurpc.paths.wanted import Ids

_TASKS_PER_WORKER = 2


class MissRequest(NamedTuple):
    """Which misses to list. All are counted, but none is listed if there are more than `limit`."""

    limit: int
    thinning: Thinning
    is_sample: bool


class _CheckingJob:
    """One process's part."""

    def __init__(self, backend: Backend, walk: Walk, memory: int, is_remote: bool) -> None:
        self._check = (SingleCheck if walk.f == 1 else CoreCheck)(backend, walk, memory)
        self._home = backend.host if is_remote else backend

    def misses(self, sources: Ids, family: Any, request: MissRequest) -> Checked:
        limit, thinning, is_sample = request
        if isinstance(self._check, SingleCheck):
            found = self._check.misses(sources, family, limit, thinning)
        else:
            found = self._check.misses(sources, family, limit, thinning, is_sample)
        home = home_for(self._home, *found.lists)
        return found._replace(lists=[placed(home, part) for part in found.lists])


class MissFinder:
    """Checks the sources of a walk, in `memory` bytes for each process."""

    def __init__(self, backend: Backend, walk: Walk, memory: int, client: Any) -> None:
        self._walk = walk
        self._client = client
        self._workers = Workers(client, backend, _CheckingJob, walk, memory, client is not None)
        self._subgraphs = -1
        self._laid_out: Any = None

    def _layout_of(self, family: Sequence[NDArray[np.uint64]]) -> Any:
        """Return the family as the kernels read it. It only grows, so its size identifies it."""
        if self._subgraphs != len(family):
            elements = self._walk.faults.count
            by_subgraph = np.array(family, np.uint64).reshape(len(family), words_for(elements))
            by_element = pack(unpack(by_subgraph, elements).T)
            lay_out = removals_of if self._walk.f == 1 else family_of
            self._laid_out = lay_out(by_element, len(family))
            self._subgraphs = len(family)
        return self._laid_out

    def misses(
        self, family: Sequence[NDArray[np.uint64]], sources: Ids, request: MissRequest
    ) -> Checked:
        """Return what a family, with a packed row for each subgraph, misses from some sources."""
        count = 1 if self._client is None else _TASKS_PER_WORKER * worker_count(self._client)
        tasks = np.array_split(sources, min(count, len(sources)))
        results = list(self._workers.map("misses", tasks, self._layout_of(family), request))
        total = sum(result.count for result in results)
        lists = []
        if total <= request.limit:
            lists = [part for result in results for part in result.lists]
        return Checked(total, lists, max(result.longest for result in results))
