"""Lists of pairs (P, F) on a backend: joining them, and dropping those that others imply."""

from collections.abc import Sequence

import numpy as np

from gpurpc.backends.base import Array, Backend, flatnonzero, placed, to_int
from gpurpc.backends.placement import keeper
from gpurpc.backends.structs import COUNT, INSERT, MARK, Pairs, Selection

_SCORE_BYTES = 1 << 18  # for the tables of scores


def bytes_per_pair(f: int, length: float) -> float:
    """Return the peak memory of derandomization per listed pair, for paths of this mean length."""
    return 64 + 16 * f + 8 * length


def home_for(backend: Backend, *parts: Pairs) -> Backend:
    """Return where to work on some lists: on the backend if it has room, and otherwise the host.

    A decision reads a small share of all pairs, so the host is done sooner than it could send them.
    """
    sizes = (
        bytes_per_pair(part.failed.shape[1], 0) * part.size + 8 * len(part.paths) for part in parts
    )
    return keeper(backend, _SCORE_BYTES + sum(sizes))


def joined(backend: Backend, parts: Sequence[Pairs], f: int) -> Pairs:
    """Return several lists of pairs as one. Paths that two of them share are kept twice."""
    xp = backend.xp
    parts = [placed(backend, part) for part in parts if part.size]
    if len(parts) == 1:
        return parts[0]
    starts = [xp.zeros(1, np.int64)]
    path_of = [xp.zeros(0, np.int32)]
    elements = paths = 0
    for part in parts:
        starts.append(part.starts[1:] + elements)
        path_of.append(part.path_of + paths)
        elements += len(part.paths)
        paths += len(part.starts) - 1
    return Pairs(
        xp.concatenate(starts),
        xp.concatenate([xp.zeros(0, np.int32), *(part.paths for part in parts)]),
        xp.concatenate(path_of),
        xp.concatenate([xp.zeros((0, f), np.int32), *(part.failed for part in parts)]),
    )


def subset(backend: Backend, pairs: Pairs, marks: Array, wanted: int = 1) -> Pairs:
    """Return the pairs whose int32 mark is `wanted`, in order, with all the paths."""
    xp = backend.xp
    f = pairs.failed.shape[1]
    selection = Selection(marks, wanted, pairs.size)
    tiles = -(-pairs.size // selection.tile)
    places = xp.zeros(tiles + 1, np.int64)
    backend.run("select_pairs", tiles, pairs, f, selection, places, 0, pairs, cost=selection.tile)
    places = xp.cumsum(places)
    size = to_int(places[-1])
    out = pairs._replace(path_of=xp.empty(size, np.int32), failed=xp.empty((size, f), np.int32))
    backend.run("select_pairs", tiles, pairs, f, selection, places, 1, out, cost=3 * selection.tile)
    return out


def path_uses(backend: Backend, pairs: Pairs) -> Array:
    """Return the number of pairs of each path."""
    uses = backend.xp.zeros(len(pairs.starts) - 1, np.int32)
    backend.run("count_uses", pairs.size, pairs.path_of, uses, cost=3)
    return uses


def compacted(backend: Backend, pairs: Pairs) -> Pairs:
    """Return the same pairs, with no other paths than theirs."""
    xp = backend.xp
    is_used = path_uses(backend, pairs) > 0
    chosen = flatnonzero(is_used)
    starts = xp.zeros(len(chosen) + 1, np.int64)
    starts[1:] = xp.cumsum(pairs.starts.take(chosen + 1) - pairs.starts.take(chosen))
    path_of = (xp.cumsum(is_used) - 1).astype(np.int32).take(pairs.path_of)
    out = Pairs(starts, xp.empty(to_int(starts[-1]), np.int32), path_of, pairs.failed)
    backend.run("copy_paths", len(chosen), pairs, chosen, out, cost=30)
    return out


def essential(backend: Backend, pairs: Pairs, per_hop: int) -> Pairs:
    """Drop repeats, and pairs whose path is another's less a hop, under the same F.

    What is left does not depend on the order of the list.
    """
    xp = backend.xp
    paths = len(pairs.starts) - 1
    f = pairs.failed.shape[1]
    links = xp.empty((paths, 3), np.int32)
    table = xp.full(2 * paths + 1, -1, np.int32)
    for step in (0, per_hop):
        backend.run("link_paths", paths, pairs, step, table, len(table), links, cost=100)
    regions = xp.zeros(paths + 1, np.int64)
    table = xp.empty(2 * pairs.size, np.int32)
    needed = xp.empty(pairs.size, np.int32)
    for phase in (COUNT, INSERT, MARK):
        backend.run(
            "mark_implied", pairs.size, pairs, f, links, phase, regions, table, needed, cost=30
        )
        regions = xp.cumsum(regions) if phase == COUNT else regions
    del table
    return subset(backend, pairs, needed)
