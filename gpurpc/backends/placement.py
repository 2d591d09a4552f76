"""The one place that decides between the CPU and the GPU.

Work goes where it should end sooner, and data stays where it fits. Both backends give the same
bits, so neither choice changes a result. What a device costs is in device_costs.json, which
`python -m bench fit` computes from the log of `gpurpc backends --check`.
"""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from gpurpc.backends.base import Backend
from gpurpc.errors import log

COSTS_FILE = Path(__file__).with_name("device_costs.json")

# Shares of a device's free memory. The rest is left for the work on the data.
_ALWAYS_FITS = 1 / 8  # so little that it is not worth emptying CuPy's pool to make sure
_MOST_KEPT = 0.6

Kind = Literal["elimination", "repairs", "searches", "analyses", "building", "verifying"]


class Task(NamedTuple):
    """Work of one kind that takes a CPU core about `seconds`, in so many independent `items`."""

    kind: Kind
    seconds: float
    items: float

    def occupancy(self, workers: int) -> float:
        """Return the share of so many workers that the items keep busy."""
        return min(1.0, max(self.items, 1) / workers)


class DeviceCost(NamedTuple):
    """What one kind of work costs on a device.

    Attributes:
        start_seconds: for uploads, launches and reads, however small the work is.
        speedup: how many CPU cores' work the device does, if all its workers are busy.
        source: "guessed", or "measured on" and the name of a card.
    """

    start_seconds: float
    speedup: float
    source: str


@functools.cache
def device_costs() -> Mapping[str, DeviceCost]:
    rows = json.loads(COSTS_FILE.read_text(encoding="utf-8"))
    return {kind: DeviceCost(**row) for kind, row in rows.items()}


def host_seconds(task: Task, cores: int) -> float:
    return task.seconds / (cores * task.occupancy(cores))


def device_seconds(task: Task, workers: int) -> float:
    cost = device_costs()[task.kind]
    return cost.start_seconds + task.seconds / (cost.speedup * task.occupancy(workers))


def suits_a_device(task: Task, cores: int, workers: int) -> bool:
    """Tell whether a device of so many `workers` should beat a host of so many `cores`."""
    return device_seconds(task, workers) < host_seconds(task, cores)


def _quicker(backend: Backend, task: Task) -> Backend:
    if not backend.is_optional:
        return backend
    if suits_a_device(task, backend.host.workers(), backend.workers()):
        return backend
    return backend.host


def place(backend: Backend, task: Task) -> Backend:
    """Return where a task runs. Only a device that "auto" chose leaves work to the host."""
    chosen = _quicker(backend, task)
    log.debug("%s runs on %s", task, chosen.name, extra={"task": task})
    return chosen


def expected_seconds(backend: Backend, task: Task) -> float:
    """Return the time of a task where `place` would run it."""
    chosen = _quicker(backend, task)
    if chosen.has_own_memory:
        return device_seconds(task, chosen.workers())
    return host_seconds(task, chosen.workers())


def has_room(backend: Backend, nbytes: float) -> bool:
    """Tell whether data that the host could hold may stay on a backend, and leave room to work."""
    if not backend.has_own_memory or nbytes < backend.share_of_free(_ALWAYS_FITS):
        return True
    return nbytes < _MOST_KEPT * backend.free_memory()


def keeper(backend: Backend, nbytes: float) -> Backend:
    """Return where data stays: on the backend if it has room, and otherwise on the host."""
    return backend if has_room(backend, nbytes) else backend.host
