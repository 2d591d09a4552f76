"""All distances under each failure set, by sweeps through an elimination."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpurpc.backends.base import Array, copy_out, placed, spans
from gpurpc.backends.structs import MATRIX_TILE, Counted, Sums, Sweep
from gpurpc.graph import inside
from gpurpc.oracle.impact import add_shares, no_impact, room_for_shares
from gpurpc.oracle.reported import Ids, ReportedPairs
from gpurpc.paths import costs
from gpurpc.paths.elimination.metrics import Elimination


class _SourceBlock(NamedTuple):
    """Some sources, with what it takes to sum their impact."""

    sweep: Sweep
    pairs: int
    counted: Counted


class Sweeping:
    def __init__(self, elimination: Elimination, pairs: ReportedPairs) -> None:
        self._elimination = elimination
        self._pairs = pairs
        self.backend = elimination.backend
        self._is_turned = costs.sweeps_backwards(len(pairs.sources), len(pairs.targets))
        self._kept: list[_SourceBlock] = []

    def _source_blocks(self) -> Iterator[slice]:
        sources, targets = len(self._pairs.sources), len(self._pairs.targets)
        return spans(sources if targets else 0, self._elimination.sources_at_once(targets))

    def matrix(self, sets: Array, out: Array) -> None:
        """Fill `out[set, source, target]`, which is on the backend or on the host."""
        backend = self.backend
        targets = self._pairs.targets
        in_place = isinstance(out, backend.xp.ndarray)
        scale = inside(self._pairs.graph).units.scale
        for part in self._source_blocks():
            sources = self._pairs.sources[part]
            sweep = self._elimination.sweep(sources, targets, self._is_turned)
            pairs = len(sources) * len(targets)
            for some, found in self._elimination.distances(backend.put(sets), sweep, pairs):
                shape = found.sets, len(sources), len(targets)
                matrix = out[some] if in_place else backend.xp.empty(shape, np.float64)
                first = part.start * len(targets) if in_place else 0
                items = -(-pairs // MATRIX_TILE) * (found.stride // backend.lanes)
                backend.run(
                    "write_matrix",
                    items,
                    found,
                    scale,
                    first,
                    matrix.shape[1] * len(targets),
                    matrix,
                    cost=4 * MATRIX_TILE * backend.lanes,
                )
                if not in_place:
                    copy_out(matrix, out[some, part])

    def _block(self, sources: Ids) -> _SourceBlock | None:
        """Prepare the sweep from some sources, or return None if none of their pairs counts."""
        places, targets, volumes = self._pairs.counted(sources)
        if not len(places):
            return None
        ends, columns = np.unique(targets, return_inverse=True)
        sweep = self._elimination.sweep(sources, ends, self._is_turned)
        pairs = len(sources) * len(ends)
        rows = places * len(ends) + columns
        base = self._elimination.base_distances(sweep, pairs)[rows]
        kept = np.isfinite(base)
        counted = Counted(
            sources.astype(np.int32),
            places[kept].searchsorted(np.arange(len(sources) + 1)),
            rows[kept].astype(np.int32),
            targets[kept].astype(np.int32),
            volumes[kept],
            base[kept],
        )
        return _SourceBlock(sweep, pairs, placed(self.backend, counted))

    def _blocks(self) -> Iterator[_SourceBlock]:
        if self._kept:
            yield from self._kept
            return
        parts = list(self._source_blocks())
        for block in filter(None, (self._block(self._pairs.sources[part]) for part in parts)):
            if len(parts) == 1:
                self.backend.finish()
                self._kept = [block]
            yield block

    def impact(self, sets: Array, report: Callable[[float], None]) -> Sums:
        """Return what `Repairing.impact` does."""
        backend = self.backend
        sums = no_impact(backend, len(sets))
        tolerance = inside(self._pairs.graph).units.tolerance
        done = 0
        for sweep, pairs, counted in self._blocks():
            sources = len(counted.sources)
            cost = 100 + 30 * len(counted.rows) / sources
            for some, found in self._elimination.distances(backend.put(sets), sweep, pairs):
                shares = room_for_shares(backend, found.sets, sources)
                items = sources * (found.stride // backend.lanes)
                backend.run("lane_impact", items, found, counted, tolerance, shares, cost=cost)
                add_shares(backend, shares, sources, sums, some)
                report((done + sources * some.stop / len(sets)) / len(self._pairs.sources))
            done += sources
        return sums
