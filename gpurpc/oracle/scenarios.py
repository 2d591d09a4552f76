"""All distances under each failure set, by the engine that is chosen for a batch."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend, spans, to_host
from gpurpc.backends.structs import Sums
from gpurpc.costs import MatrixLoad
from gpurpc.oracle.engines import Engines, Estimate
from gpurpc.oracle.repairing import Repairing
from gpurpc.oracle.reported import ReportedPairs
from gpurpc.oracle.sweeping import Sweeping


class Scenarios:
    def __init__(self, engines: Engines, pairs: ReportedPairs) -> None:
        self._engines = engines
        self.pairs = pairs
        self._repairing = Repairing(engines.search, pairs)

    @classmethod
    def on_worker(
        cls, backend: Backend, pairs: ReportedPairs, engine: str, max_memory: float | None
    ) -> "Scenarios":
        return cls(Engines(pairs.graph, backend, engine, max_memory), pairs)

    @cached_property
    def _sweeping(self) -> Sweeping:
        return Sweeping(self._engines.elimination(), self.pairs)

    def choose(self, sets: float, failures: float, purpose: str) -> Estimate:
        ends = len(self.pairs.sources), len(self.pairs.targets)
        return self._engines.choose(MatrixLoad(sets, failures, *ends, purpose))

    def by(self, engine: str) -> Repairing | Sweeping:
        return self._sweeping if engine == "elimination" else self._repairing

    def impact_for_client(self, sets: NDArray[np.int32]) -> Sums:
        engine = self.by(self._engines.name)
        parts = spans(len(sets), self._engines.backend.batch_bytes() // (64 + sets[0].nbytes))
        sums = (engine.impact(sets[part], lambda _: None) for part in parts)
        results = [tuple(map(to_host, part[1:])) for part in sums]
        return Sums(len(sets), *map(np.concatenate, zip(*results, strict=True)))
