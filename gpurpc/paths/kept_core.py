"""The core pairs of groups of sources that are asked for again and again."""

import threading
from collections.abc import Iterator

from gpurpc.backends.base import Backend
from gpurpc.backends.placement import has_room
from gpurpc.paths.walk import Batch, Walk
from gpurpc.paths.wanted import Ids


class KeptCore:
    """Of `memory`, a quarter is for walking. The rest keeps core pairs."""

    def __init__(self, backend: Backend, walk: Walk, memory: int) -> None:
        self._backend = backend
        self._walk = walk
        self._memory = memory // 4
        self._room = 3 * memory // 4
        self._kept: dict[bytes, list[Batch]] = {}
        self._lock = threading.Lock()

    def batches(self, sources: Ids) -> Iterator[Batch]:
        """Yield the core pairs of some sources. Those that were not kept are walked again."""
        key = sources.tobytes()
        if key in self._kept:
            yield from self._kept[key]
            return
        wanted = self._walk.pairs.of(sources)
        kept = []
        size = wanted.keys.nbytes
        for batch in self._walk.batches(self._backend, wanted, self._memory):
            size += batch.nbytes
            # On a device, they must leave most of the room to the pairs that are scored.
            if size <= self._room and has_room(self._backend, 8 * size):
                kept.append(batch.copy())
            else:
                kept = []
                self._room = 0
            yield batch
        self._backend.finish()
        with self._lock:
            if size <= self._room:
                self._room -= size
                self._kept[key] = kept
