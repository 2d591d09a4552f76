"""A covering's sets as arrays, by element or by subgraph."""

from typing import Any

import numpy as np

from gpurpc.backends import get_backend
from gpurpc.backends.base import Array, Backend, copy_out, on_device, spans, to_host, to_int
from gpurpc.covering.forests import Forest, SampledForest
from gpurpc.covering.forests.bits import pack, unpack, words_for
from gpurpc.errors import InputError, TooLargeError, count_text, size_text
from gpurpc.graph.failures import check_integers

_NEVER_REFUSED = 1 << 24  # bytes, for which it is not worth asking what is free
# Before 2.1, NumPy hands no read-only array to DLPack.
_EXPORTS_READ_ONLY = np.lib.NumpyVersion(np.__version__) >= "2.1.0"


def _require_room(backend: Backend, what: str, nbytes: int, advice: str) -> None:
    if nbytes > _NEVER_REFUSED and nbytes > backend.free_memory():
        raise TooLargeError(f"{what} take {size_text(nbytes)}, more than is free: {advice}")


def _shared_bits(forest: Forest) -> Array | None:
    """Return a view of a sampled forest's own rows, if they are laid out as `Covering.bits`."""
    if not isinstance(forest, SampledForest) or forest.rows is None or forest.faults.first:
        return None
    if on_device(forest.rows):
        return forest.leaf_rows()
    if not _EXPORTS_READ_ONLY:
        return None
    # Unlike a cleared flag, this cannot be made writeable again.
    return np.asarray(memoryview(forest.leaf_rows()).toreadonly())


def bits(forest: Forest) -> Array:
    shared = _shared_bits(forest)
    if shared is not None:
        return shared
    shape = forest.faults.stop, words_for(forest.leaves)
    what = f"the bits of {count_text(forest.leaves)} subgraphs"
    for backend in (forest.backend, forest.backend.host):
        _require_room(backend, what, 16 * shape[0] * shape[1], "take some with `removed`")
    result = forest.backend.xp.zeros(shape, np.uint64)
    result[forest.faults.first :] = forest.backend.put(forest.leaf_rows())
    return result


def _checked_ids(ids: Any, count: int, noun: str) -> Array:
    """Return ids below `count` as int64, on the device if they came from it."""
    if isinstance(ids, range) and len(ids):
        extremes = ids[0], ids[-1]
    else:
        if not on_device(ids):
            is_plain = np.iterable(ids) and not hasattr(ids, "ndim")
            ids = np.asarray(list(ids) if is_plain else ids)
        check_integers(f"{noun}s", ids)
        if ids.ndim != 1:
            raise InputError(f"give a flat list of {noun} ids, not the shape {ids.shape}")
        if not len(ids):
            return ids.astype(np.int64)
        extremes = to_int(ids.min()), to_int(ids.max())
    for extreme in extremes:
        if not 0 <= extreme < count:
            raise InputError(f"no {noun} {extreme}: there are {count}, numbered from 0")
    return ids if isinstance(ids, range) else ids.astype(np.int64, copy=False)


def _packed_sets(forest: Forest, depth: int, nodes: Array) -> Array:
    if isinstance(nodes, range):
        nodes = np.arange(nodes.start, nodes.stop, nodes.step)
    if depth:
        return forest.packed_sets(depth, nodes)
    failable = np.arange(forest.faults.stop) >= forest.faults.first  # which a root removes
    return pack(failable[None]).repeat(len(nodes), axis=0)


def removed(forest: Forest, ids: Any, packed: bool, depth: int) -> Array:
    """Return the sets of some nodes at one depth, or of all, as `Covering.removed` does."""
    noun = "subgraph" if depth == forest.height else "tree node"
    count = forest.nodes_at(depth)
    nodes = _checked_ids(range(count) if ids is None else ids, count, noun)
    home = get_backend("cuda") if on_device(nodes) else forest.backend.host
    elements = forest.faults.stop
    row_bytes = 8 * words_for(elements) if packed else elements
    advice = "give fewer `ids`" if packed else "give fewer `ids`, or packed=True"
    _require_room(
        home, f"the sets of {count_text(len(nodes))} {noun}s", len(nodes) * row_bytes, advice
    )
    if packed and home.name == forest.backend.name:
        return home.put(_packed_sets(forest, depth, nodes))
    if packed:
        result = home.xp.empty((len(nodes), words_for(elements)), np.uint64)
    else:
        result = home.xp.empty((len(nodes), elements), np.bool_)
    for part in spans(len(nodes), forest.backend.batch_bytes() // (row_bytes + 8)):
        words = _packed_sets(forest, depth, nodes[part])
        copy_out(words if packed else unpack(to_host(words), elements), result[part])
    return result
