"""What a repair needs besides its tree: the slacks of the other arcs, and scratch."""

from typing import Any

import numpy as np

from gpurpc.backends.base import Array, Backend, Scratch
from gpurpc.backends.structs import Net, Repairs, Slacks, Trees


def _arcs(net: Net) -> int:
    """Return a bound on the arcs. It does not read the net, which may be on a device."""
    return net.m if net.back else 2 * net.m


def _room(net: Net) -> int:
    return net.n + 2 * _arcs(net)


def slack_bytes(net: Net) -> int:
    """Return the memory of one tree's slacks. On a CPU, most of it is never touched."""
    return 8 * (net.n + 1) + 24 * _room(net)


def room_for_slacks(xp: Any, net: Net, trees: int, by_node: bool = False) -> Slacks:
    room = _room(net)
    return Slacks(
        room,
        int(by_node),
        xp.empty((trees, 2, net.n + 1), np.int32),
        xp.empty((trees, room, 2), np.int32),
        xp.empty((trees, room), np.float64),
        xp.empty((trees, room), np.int64),
    )


def list_slacks(backend: Backend, net: Net, trees: Trees, may_fail: Array, out: Slacks) -> Slacks:
    """Fill `out` for repairs under any of the elements that the uint8 `may_fail` marks."""
    down = Scratch(np.uint8, 0, zeroed=True, more_on_cpu=net.m)
    backend.run(
        "list_slacks", len(trees.planes), net, trees, may_fail, down, out, cost=net.search_cost / 3
    )
    return out


def repair_scratch(net: Net) -> Repairs:
    offers = max(_arcs(net), net.n)
    return Repairs(
        Scratch(np.uint8, net.m + net.n, zeroed=True),
        Scratch(np.uint64, 2 * (net.n // 64 + 1), zeroed=True),
        Scratch(np.int32, net.n),
        Scratch(np.int32, 0, zeroed=True, more_on_cpu=net.n + 1),
        Scratch(np.float64, offers),
        Scratch(np.int64, offers),
        Scratch(np.int32, offers),
        Scratch(np.int32, 3 * net.n + 2),
        Scratch(np.float64, net.n),
        Scratch(np.int64, net.n),
    )
