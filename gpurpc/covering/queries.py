"""A caller's batch of failure sets for a covering, and combining values over each G_F."""

import math
from typing import Any

import numpy as np

from gpurpc.backends.base import Array, on_device, to_caller, to_int
from gpurpc.backends.batches import FailureSets, normalize
from gpurpc.backends.structs import Reduction
from gpurpc.covering.forests import Forest
from gpurpc.errors import InputError, one_of
from gpurpc.graph import Graph
from gpurpc.graph.failures import check_integers

OPERATIONS = ("min", "max", "any", "all")
# The kernels take these. Other values are converted to the first that holds them exactly.
_KERNEL_TYPES = {"u": ("u1", "i4", "i8"), "i": ("i4", "i8"), "f": ("f4", "f8")}
_TOP_BIT = np.uint64(2**63)


class CheckedSets:
    """Failure sets that are checked against a covering's f and faults, a chunk at a time."""

    def __init__(self, graph: Graph, forest: Forest, f: int, failures: Any) -> None:
        self._graph = graph
        self._forest = forest
        self._f = f
        self._sets = FailureSets(graph, failures).padded()
        self.count = len(self._sets)
        self.width = min(max(self._sets.shape[1], 1), f)
        self.on_device = on_device(self._sets)

    def chunk(self, part: slice) -> Array:
        """Return some of the sets, normalized, on the forest's backend."""
        backend, faults = self._forest.backend, self._forest.faults
        normal, _ = normalize(
            backend, self._graph, self._sets[part], faults, self._f, strict=True, places=part
        )
        return backend.put(normal[:, : self._f])


def _checked_values(values: Any, subgraphs: int) -> Array:
    try:
        values = values if on_device(values) else np.asarray(values)
    except ValueError:
        raise InputError("the rows of `values` differ in length") from None
    if values.dtype.kind not in "biuf" or values.dtype.itemsize > 8:
        raise InputError(
            f"`values` must be booleans or numbers of up to 64 bits, not {values.dtype}"
        )
    if values.shape[:1] != (subgraphs,):
        raise InputError(
            f"`values` has the shape {values.shape}, but needs a row for each of the "
            f"{subgraphs:,} subgraphs"
        )
    return values


def _checked_columns(columns: Any, values: Array, count: int) -> Array:
    """Return one column of `values` for each of `count` sets, as int64."""
    if values.ndim != 2:
        raise InputError(f"with `columns`, `values` must be a matrix, not of shape {values.shape}")
    columns = columns if on_device(columns) else np.asarray(columns)
    check_integers("columns", columns)
    if columns.shape not in ((), (count,)):
        raise InputError(f"`columns` has the shape {columns.shape}, but there are {count} sets")
    for extreme in (to_int(columns.min()), to_int(columns.max())) if columns.size else ():
        if not 0 <= extreme < values.shape[1]:
            raise InputError(
                f"no column {extreme}: `values` has {values.shape[1]}, numbered from 0"
            )
    if columns.ndim == 0:
        return np.full(count, to_int(columns), np.int64)
    return columns.astype(np.int64, copy=False)


def _identity(dtype: np.dtype[Any], is_max: bool) -> Any:
    if dtype.kind == "b":
        return not is_max
    if dtype.kind == "f":
        return -np.inf if is_max else np.inf
    return np.iinfo(dtype).min if is_max else np.iinfo(dtype).max


def _for_kernel(values: Array) -> Array:
    """Return values in a type that the kernels take, and in the same order."""
    if values.dtype == np.bool_:
        return values.view(np.uint8)
    if values.dtype == np.uint64:
        return (values ^ _TOP_BIT).view(np.int64)
    fitting = (name for name in _KERNEL_TYPES[values.dtype.kind] if np.can_cast(values.dtype, name))
    return values.astype(next(fitting), copy=False)


def _from_kernel(results: Array, dtype: np.dtype[Any]) -> Array:
    """Undo `_for_kernel`."""
    if dtype == np.uint64:
        return results.view(np.uint64) ^ _TOP_BIT
    return results.astype(dtype, copy=False)


def reduce(forest: Forest, batch: CheckedSets, values: Any, op: str, columns: Any) -> Array:
    """Do `Covering.reduce`. "any" is the maximum of booleans, and "all" their minimum."""
    backend = forest.backend
    is_max = one_of("op", op, OPERATIONS) in ("max", "any")
    to_device = batch.on_device or on_device(values) or on_device(columns)
    values = _checked_values(values, forest.leaves)
    if op in ("any", "all"):
        values = values.astype(np.bool_, copy=False)
    dtype = values.dtype.newbyteorder("=")
    stride = math.prod(values.shape[1:])
    if columns is None:
        width, shape = stride, (batch.count, *values.shape[1:])
        columns = np.zeros(batch.count, np.int64)
    else:
        width, shape = 1, (batch.count,)
        columns = _checked_columns(columns, values, batch.count)
    table = backend.put(_for_kernel(values.astype(dtype, copy=False)))
    identity = _for_kernel(np.full(1, _identity(dtype, is_max), dtype))[0]
    out = backend.xp.full((batch.count, width), identity, table.dtype)
    bytes_each = forest.reduction_bytes(batch.width) + 2 * width * table.dtype.itemsize
    for part in forest.chunks(batch.count, batch.width, bytes_each):
        starts = backend.put(columns[part])
        forest.reduce(
            batch.chunk(part), Reduction(table, stride, width, int(is_max), starts, out[part])
        )
        if dtype.kind == "f":  # which zero or NaN won depends on the backend's order
            out[part] = backend.xp.where(backend.xp.isnan(out[part]), np.nan, out[part] + 0.0)
    return to_caller(_from_kernel(out, dtype).reshape(shape), to_device)
