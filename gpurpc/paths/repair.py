"""What a repair needs besides its tree: the slacks of the other arcs, and scratch."""

from typing import Any

import numpy as np

from gpurpc.backends.base import Array, Backend, Scratch
from gpurpc.backends.structs import Csr, Repairs, Slacks, Trees


def _arcs(csr: Csr) -> int:
    """Return a bound on the arcs. It does not read `csr`, which may be on a device."""
    return csr.m if csr.back else 2 * csr.m


def _room(csr: Csr) -> int:
    return csr.n + 2 * _arcs(csr)


def slack_bytes(csr: Csr) -> int:
    """Return the memory of one tree's slacks. On a CPU, most of it is never touched."""
    return 8 * (csr.n + 1) + 24 * _room(csr)


def room_for_slacks(xp: Any, csr: Csr, trees: int, by_node: bool = False) -> Slacks:
    room = _room(csr)
    return Slacks(
        room,
        int(by_node),
        xp.empty((trees, 2, csr.n + 1), np.int32),
        xp.empty((trees, room, 2), np.int32),
        xp.empty((trees, room), np.float64),
        xp.empty((trees, room), np.int64),
    )


def list_slacks(backend: Backend, csr: Csr, trees: Trees, may_fail: Array, out: Slacks) -> Slacks:
    """Fill `out` for repairs under any of the elements that the uint8 `may_fail` marks."""
    down = Scratch(np.uint8, 0, zeroed=True, more_on_cpu=csr.m)
    backend.run(
        "list_slacks", len(trees.planes), csr, trees, may_fail, down, out, cost=csr.search_cost / 3
    )
    return out


def repair_scratch(csr: Csr) -> Repairs:
    offers = max(_arcs(csr), csr.n)
    return Repairs(
        Scratch(np.uint8, csr.m + csr.n, zeroed=True),
        Scratch(np.uint64, 2 * (csr.n // 64 + 1), zeroed=True),
        Scratch(np.int32, csr.n),
        Scratch(np.int32, 0, zeroed=True, more_on_cpu=csr.n + 1),
        Scratch(np.float64, offers),
        Scratch(np.int64, offers),
        Scratch(np.int32, offers),
        Scratch(np.int32, 3 * csr.n + 2),
        Scratch(np.float64, csr.n),
        Scratch(np.int64, csr.n),
    )
