"""The demands of a graph, routed on a backend before and under failures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, Scratch, placed, scratch_bytes, spans, to_host
from gpurpc.backends.structs import Flows, ReroutingScratch, Sets, TrafficGraph
from gpurpc.graph import Graph
from gpurpc.graph.demands import Demands
from gpurpc.oracle.traffic.integers import FixedPoint, traffic_graph
from gpurpc.paths.node_lists import Ends

Ids = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Traffic:
    """A graph and its demands as integers. Without `demands`, each source sends 1 to each target.

    Attributes:
        demands: sorted by target.
    """

    graph: TrafficGraph
    sources: Ids
    targets: Ids
    demands: Demands | None
    scale: FixedPoint

    @classmethod
    def of(cls, graph: Graph, ends: Ends, demands: Demands | None) -> "Traffic":
        sources, targets = ends
        if demands is None:
            scale = FixedPoint.of(np.ones(1), len(sources) * len(targets))
        else:
            order = demands.targets.argsort(kind="stable")
            demands = Demands._make(column[order] for column in demands)
            sources, targets = np.unique(demands.sources), np.unique(demands.targets)
            scale = FixedPoint.of(demands.volumes, float(demands.volumes.sum()))
        return cls(traffic_graph(graph), np.array(sources), np.sort(targets), demands, scale)

    @property
    def width(self) -> int:
        """The entries of a row of loads: two for each edge, and the volume that is cut off."""
        return 2 * self.graph.m + 1

    @property
    def bytes_per_target(self) -> int:
        return 44 * self.graph.n + 4 * self.graph.m + 8  # its flows, and its demands on the host

    @property
    def rounding(self) -> int:
        """A bound on what rounding adds to a load: less than 1 for each arc and target."""
        return len(self.targets) * (self.graph.m + self.graph.n)

    def seconds_per_item(self, failures: float) -> float:
        """Guess a core's time for one target under one set. Some √n nodes move for a failure."""
        n, m = self.graph.n, self.graph.m
        return 5e-8 * min(max(failures, 0.1) * (n + m) ** 0.5, n + m)

    def demands_to(self, targets: Ids) -> NDArray[np.int64]:
        """Return what each node sends to each of a run of the targets."""
        volumes = np.zeros((len(targets), self.graph.n), np.int64)
        if self.demands is None:
            volumes[:, self.sources] = self.scale.integers(np.ones(1))
            volumes[np.arange(len(targets)), targets] = 0
            return volumes
        run = slice(*self.demands.targets.searchsorted([targets[0], targets[-1] + 1]))
        cells = targets.searchsorted(self.demands.targets[run]), self.demands.sources[run]
        np.add.at(volumes, cells, self.scale.integers(self.demands.volumes[run]))
        return volumes


class Router:
    """Routes traffic on one backend, in about `memory` bytes. A cluster has one on each worker.

    The flows of all targets are kept if they fit, and are otherwise made again for each batch.
    """

    def __init__(self, backend: Backend, traffic: Traffic, memory: int) -> None:
        self._backend = backend
        self._traffic = traffic
        self._graph = placed(backend, traffic.graph)
        n, m = traffic.graph.n, traffic.graph.m
        self._scratch = ReroutingScratch(
            down=Scratch(np.uint8, m + n, zeroed=True),
            arcs_left=Scratch(np.int32, n, zeroed=True),
            changes=Scratch(np.int64, n, zeroed=True),
            waiting=Scratch(np.uint64, n // 64 + 1, zeroed=True),
            heap_places=Scratch(np.int32, n, zeroed=True),
            lengths=Scratch(np.int64, 2 * n),
            nodes=Scratch(np.int32, 4 * n),
        )
        if backend.has_own_memory:
            memory = min(memory, backend.share_of_free(1 / 2))
        self._most_workers = max(1, memory // 4 // scratch_bytes(self._scratch))
        self._targets_at_once = max(1, memory // 2 // traffic.bytes_per_target)
        self._kept: tuple[Flows, Array] | None = None

    def _routed(self, targets: Ids) -> tuple[Flows, Array]:
        """Return the flows to some targets, and their row of loads."""
        backend = self._backend
        empty = backend.xp.empty
        rows, n, m = len(targets), self._graph.n, self._graph.m
        flows = Flows(
            rows=rows,
            targets=backend.put(targets.astype(np.int32)),
            distances=empty((rows, n), np.int64),
            volumes=backend.put(self._traffic.demands_to(targets)),
            shares=empty((rows, n), np.int64),
            order=empty((rows, n), np.int32),
            places=empty((rows, n), np.int32),
            tight_starts=empty((rows, n + 1), np.int32),
            tight=empty((rows, m), np.int32),
        )
        loads = backend.xp.zeros(self._traffic.width, np.int64)
        backend.run(
            "route_demands",
            rows,
            self._graph,
            flows,
            self._scratch,
            loads,
            cost=50 * (n + m),
            most_workers=self._most_workers,
        )
        return flows, loads

    def _blocks(self) -> Iterator[tuple[Flows, Array]]:
        targets = self._traffic.targets
        if self._kept:
            yield self._kept
            return
        for part in spans(len(targets), self._targets_at_once):
            block = self._routed(targets[part])
            if len(targets) <= self._targets_at_once:
                self._backend.finish()
                self._kept = block
            yield block
            del block

    def usual(self, _task: Any = None) -> NDArray[np.int64]:
        """Return the row of loads while nothing fails."""
        total = np.zeros(self._traffic.width, np.int64)
        for _, loads in self._blocks():
            total += to_host(loads)
        return total

    def _changes(self, sets: NDArray[np.int32]) -> Array:
        """Return for each set how it changes the load of each arc, in whole units of volume."""
        backend = self._backend
        changes = backend.xp.zeros((len(sets), self._traffic.width), np.int64)
        failures = np.count_nonzero(sets >= 0) / len(sets)
        uploaded = Sets.of(backend.put(sets))
        for flows, _ in self._blocks():
            backend.run(
                "reroute_demands",
                flows.rows * len(sets),
                self._graph,
                flows,
                uploaded,
                len(sets),
                self._scratch,
                changes,
                cost=1e9 * self._traffic.seconds_per_item(failures),
                most_workers=self._most_workers,
            )
        return changes

    def changes(self, sets: NDArray[np.int32]) -> NDArray[np.int64]:
        """Return for each of some normalized sets what it adds to the row of loads."""
        return to_host(self._changes(sets))

    def largest_changes(self, numbered: tuple[int, NDArray[np.int32]]) -> NDArray[np.int64]:
        """Take the number of a first set, and the sets. Return an array of the shape (3, width).

        Its rows have the most that a set adds to each load, which is 0 if none adds anything, the
        number of the first such set, and what that set adds to the volume that is cut off.
        """
        first_number, sets = numbered
        width = self._traffic.width
        largest = self._backend.xp.zeros((3, width), np.int64)
        self._backend.run(
            "keep_largest_changes",
            width,
            self._changes(sets),
            len(sets),
            width,
            first_number,
            largest,
            cost=len(sets),
        )
        return to_host(largest)
