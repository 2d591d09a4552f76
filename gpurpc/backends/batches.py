"""Checking a batch of failure sets and bringing it into the form that kernels read."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends import get_backend
from gpurpc.backends.base import Array, Backend, on_device, spans, to_caller, to_host, to_int
from gpurpc.backends.budget import Budget
from gpurpc.backends.cpu import CPU
from gpurpc.common.messages import warn
from gpurpc.errors import InputError, TooLargeError
from gpurpc.graph import Graph
from gpurpc.graph.failures import Faults, check_integers

# What `normalize_sets` says of a set, from best to worst.
WITHIN_LIMITS, TOO_MANY, WRONG_KIND, UNKNOWN_ID = range(4)

_LISTED_AT_ONCE = 1 << 16  # elements that are held as Python objects
_BYTES_PER_SET = 100  # for its size, and for the results that it will have
_FREE_PADDING = 1 << 20  # slots; with more, sets of very different sizes are taken apart
_INSERTED_QUICKLY = 32  # elements of a set; the kernel takes quadratic time to sort more
_BYTES_PER_SLOT = 48  # of a padded set, while it is gathered and normalized
_SAMPLED_SLOTS = 1 << 16
_BOOLEANS = bool, np.bool_

Places = slice | NDArray[np.int64]


class FailureSets:
    """A caller's batch: lists of ids, a padded integer array, or a dense or sparse mask.

    Attributes:
        failures: the mean size of a set.
        on_device: whether it came in a CuPy array.
        mask: the batch, if it came as a sparse mask of all elements that needs no tidying.
    """

    def __init__(self, graph: Graph, given: Any, budget: Budget | None = None) -> None:
        self._budget = budget or Budget()
        self._is_set: NDArray[Any] | None = None  # for each of `_flat`, if a mask stores zeros
        self.mask: Any = None
        self._array: Array = None  # ids or a mask; or else the next two hold the ids
        self._sizes = self._flat = np.zeros(0, np.int64)
        if hasattr(given, "tocsr"):
            self._take_sparse(graph, given)
        elif hasattr(given, "__array__") and not hasattr(given, "dtype"):
            self._take_array(graph, np.asarray(given))
        elif hasattr(given, "dtype") and given.dtype != object:
            self._take_array(graph, given if on_device(given) else np.asarray(given))
        else:
            self._take_lists(graph, given)
        self.on_device = on_device(self._array)
        if self._array is None:
            self._width = int(self._sizes.max(initial=0))
            self.failures = int(self._sizes.sum()) / max(len(self), 1)

    def __len__(self) -> int:
        return len(self._sizes if self._array is None else self._array)

    def _take_sparse(self, graph: Graph, given: Any) -> None:
        """Keep the index arrays of a mask with a row for each set. They are not copied."""
        _check_mask(graph, given.shape)
        rows = given.tocsr()
        rows = rows.get() if on_device(rows.data) else rows
        for part in spans(len(rows.data), _LISTED_AT_ONCE):
            values = rows.data[part]
            if not ((values == 0) | (values == 1)).all():
                raise InputError(
                    "a sparse batch of failure sets is a mask, so it holds only 0 and 1"
                )
        self._flat = rows.indices
        self._is_set = None if np.count_nonzero(rows.data) == len(rows.data) else rows.data
        self._sizes = np.diff(rows.indptr).astype(np.int64)
        is_whole = rows.shape[1] == graph.m + graph.n and rows.dtype == np.bool_
        if is_whole and self._is_set is None and rows.has_canonical_format:
            self.mask = rows

    def _take_array(self, graph: Graph, array: Array) -> None:
        """Keep a mask (sets, elements), or ids (sets, k) that are padded with -1."""
        if array.ndim == 1 and not array.size:
            array = array.reshape(0, 1)
        if array.ndim != 2:
            raise InputError(
                f"a batch of failure sets has the shape (sets, k), not {array.shape}: "
                "put a single set in a list of its own"
            )
        self._array = array
        if array.dtype == np.bool_:
            _check_mask(graph, array.shape)
            step = self._budget.share(1 / 4, 64 << 20) // (array.shape[1] + 8)
            sizes = [listed_marks(array[part], 0)[1] for part in spans(len(array), step)]
            self._width = max((to_int(part.max()) for part in sizes), default=0)
            self.failures = sum(to_int(part.sum()) for part in sizes) / max(len(array), 1)
            return
        check_integers("failures", array)
        self._width = array.shape[1]
        some = array[:: len(array) // 256 + 1]
        self.failures = to_int((some >= 0).sum()) / len(some) if some.size else 0.0
        _warn_if_mask(graph, array, self._width)

    def _take_lists(self, graph: Graph, given: Any) -> None:
        """Flatten sets of any sizes. An iterator is read once, in parts that keep to the budget."""
        if isinstance(given, list | tuple) and "cupy" in sys.modules:
            given = [to_host(failure_set) for failure_set in given]
        sizes: list[int] = []
        parts: list[NDArray[Any]] = []
        elements: list[Any] = []
        boolean_rows = 0
        try:
            for failure_set in given:
                before = len(elements)
                elements.extend(failure_set)
                sizes.append(len(elements) - before)
                boolean_rows += len(elements) > before and type(elements[before]) in _BOOLEANS
                if len(elements) >= _LISTED_AT_ONCE:
                    parts.append(np.array(elements))
                    elements = []
                    self._require(
                        16 * sum(map(len, parts)) + _BYTES_PER_SET * len(sizes), len(sizes)
                    )
            flat = np.concatenate([*parts, elements] if elements or not parts else parts)
        except TooLargeError:
            raise
        except (TypeError, ValueError):
            flat = None
        if flat is None or flat.ndim != 1:
            raise InputError(
                "a batch of failure sets is a list of lists of ids, such as [[0, 3], [2]]; "
                "Graph.failure_set turns labels into ids"
            )
        if flat.dtype == np.bool_ and len(set(sizes)) == 1:
            self._take_array(graph, flat.reshape(len(sizes), -1))
            return
        if boolean_rows:
            raise InputError(
                "this batch of failure sets has rows of True and False, but is no mask as a whole: "
                "give ids in every row, as from numpy.flatnonzero, or a mask with equal rows"
            )
        check_integers("failures", flat)
        if len(set(sizes)) == 1:
            _warn_if_mask(graph, flat, sizes[0])
        self._flat = flat.astype(np.int64, copy=False)
        self._sizes = np.array(sizes, np.int64)

    def _require(self, size: float, count: int) -> None:
        if size > 1 << 24:
            self._budget.require(
                f"{count:,} of these failure sets take", size, "give fewer at once"
            )

    def _rows(self, rows: Array) -> Array:
        is_mask = self._array.dtype == np.bool_
        return listed_marks(self._array[rows], self._width)[0] if is_mask else self._array[rows]

    def _gathered(self, rows: Places, starts: NDArray[np.int64]) -> NDArray[np.int64]:
        sizes = self._sizes[rows]
        slots = np.arange(sizes.max(initial=0))
        is_used = slots < sizes[:, None]
        sets = np.full(is_used.shape, -1, np.int64)
        places = (starts[rows, None] + slots)[is_used]
        ids = self._flat[places]
        sets[is_used] = ids if self._is_set is None else np.where(self._is_set[places], ids, -1)
        return sets

    def padded(self) -> Array:
        """Return all sets as one integer array, padded with -1."""
        if self._array is not None:
            return self._rows(slice(None))
        self._require(25 * len(self) * self._width, len(self))
        return self._gathered(slice(None), self._sizes.cumsum() - self._sizes)

    def sample(self) -> tuple[NDArray[np.int64], NDArray[Any]]:
        """Return the places of some evenly spread sets, and those sets, padded, on the host."""
        rows = spread_rows(len(self), _SAMPLED_SLOTS // max(self._width, 16))
        if self._array is None:
            return rows, self._gathered(rows, self._sizes.cumsum() - self._sizes)
        if self._array.dtype == np.bool_:
            rows = rows[:: len(rows) * self._array.shape[1] // (16 * _SAMPLED_SLOTS) + 1]
        return rows, to_host(self._rows(to_caller(rows, self.on_device)))

    def parts(self, room: int, per_set: int, most: int = 2**62) -> Iterator[tuple[Places, Array]]:
        """Yield rows with their sets, in about `room` bytes. No wide set pads the rest."""
        if self._array is not None:
            copied = self._array.shape[1] * (
                self._array.dtype == np.bool_
                and not self.on_device
                and not self._array.flags.carray
            )
            for part in spans(len(self), min(most, room // (per_set + 20 * self._width + copied))):
                yield part, self._rows(part)
            return
        starts = self._sizes.cumsum() - self._sizes
        classes = np.zeros(len(self), np.int64)
        if len(self) * self._width > 4 * len(self._flat) + _FREE_PADDING:
            classes = np.frexp(self._sizes)[1]
        for size_class in np.flatnonzero(np.bincount(classes)):
            rows = np.flatnonzero(classes == size_class)
            width = int(self._sizes[rows].max())
            for part in spans(len(rows), min(most, room // (per_set + _BYTES_PER_SLOT * width))):
                yield (
                    part if len(rows) == len(self) else rows[part],
                    self._gathered(rows[part], starts),
                )


def spread_rows(count: int, most: int) -> NDArray[np.int64]:
    """Return up to `most` of 0..count-1, in order, evenly but in step with no pattern."""
    if count <= most:
        return np.arange(count)
    return np.unique(
        (np.arange(1, max(most, 1) + 1) * (5**0.5 - 1) / 2 % 1 * count).astype(np.int64)
    )


def _warn_if_mask(graph: Graph, ids: Array, width: int) -> None:
    if width not in (graph.m, graph.m + graph.n) or not ids.size or width < 3:
        return
    if int(ids.min()) >= 0 and int(ids.max()) <= 1:
        warn(
            "ids-or-mask",
            None,
            "the failure sets are read as ids",
            "if they are a mask, make it boolean",
        )


def listed_marks(mask: Array, width: int) -> tuple[Array, Array]:
    """Return each row's marked columns, padded to `width`, and their number, where the mask is."""
    backend = get_backend("cuda") if on_device(mask) else CPU
    count, columns = mask.shape
    sets = backend.xp.empty((count, width), np.int32)
    sizes = backend.xp.empty(count, np.int64)
    marks = backend.put(mask).view(np.uint8)
    backend.run("list_marks", count, marks, columns, width, sets, sizes, cost=20 + columns / 8)
    return sets, sizes


def _check_mask(graph: Graph, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] not in (graph.m, graph.m + graph.n):
        raise InputError(
            f"a mask of failures has the shape {shape}: give a row for each set, with {graph.m} "
            f"columns for the edges, or {graph.m + graph.n} for the edges and then the nodes"
        )


def normalize(
    backend: Backend,
    graph: Graph,
    sets: Array,
    faults: Faults,
    f: int,
    *,
    strict: bool,
    places: Places = slice(0, None),
) -> tuple[Array, Array]:
    """Return the sets as int32 rows, sorted, without repeats, -1 last, and a status on each.

    An unknown id raises; with `strict`, so does a set beyond `faults` or `f`. Messages number
    the sets by their `places` in the batch.
    """
    count, width = sets.shape
    given = backend.put(sets.astype(np.int64, copy=False))
    if width > _INSERTED_QUICKLY:
        given = backend.xp.sort(given, axis=1)
    result = backend.xp.empty((count, max(width, 1)), np.int32)
    statuses = backend.xp.empty(count, np.uint8)
    backend.run(
        "normalize_sets",
        count,
        given,
        width,
        graph.m + graph.n,
        faults.first,
        faults.stop,
        min(f, 2**31),
        result,
        statuses,
        cost=8 * width,
    )
    worst = to_int(statuses.max()) if count else WITHIN_LIMITS
    if worst == UNKNOWN_ID or (strict and worst != WITHIN_LIMITS):
        row = int(statuses.argmax())
        number = places.start + row if isinstance(places, slice) else places[row]
        raise InputError(
            f"failure set {number} {_complaint(graph, to_host(given[row]), faults, f)}"
        )
    return result, statuses


def as_mask(graph: Graph, sets: FailureSets, budget: Budget) -> Any:
    """Return a batch as a sparse mask, in which no wide set pads the others."""
    from scipy import sparse

    if sets.mask is not None:
        return sparse.csr_array(sets.mask)
    every = Faults.of(graph, "both")
    size = 24 * int(sets.failures * len(sets))
    if size > 1 << 24:
        budget.require("these failure sets take", size, "give fewer at once")
    rows = [np.zeros(0, np.int32)]
    elements = [np.zeros(0, np.int32)]
    for places, padded in sets.parts(budget.share(1 / 4, CPU.batch_bytes()), 32):
        ids, _ = normalize(
            CPU, graph, to_host(padded), every, every.count, strict=False, places=places
        )
        numbers = np.arange(places.start, places.stop) if isinstance(places, slice) else places
        rows.append(numbers.astype(np.int32).repeat((ids >= 0).sum(axis=1)))
        elements.append(ids[ids >= 0])
    cells = np.concatenate(rows), np.concatenate(elements)
    return sparse.csr_array((np.ones(len(cells[0]), np.bool_), cells), (len(sets), every.count))


def _complaint(graph: Graph, row: Any, faults: Faults, f: int) -> str:
    """Say why a covering for f failures cannot take this set, as the end of a sentence."""
    elements = sorted(set(row.tolist()) - {-1})
    for element in elements:
        if not 0 <= element < graph.m + graph.n:
            return (
                f"holds the unknown id {element}: the graph has {graph.m} edges, numbered from 0, "
                f"and {graph.n} nodes, numbered from {graph.m}"
            )
    for element in elements:
        if not faults.first <= element < faults.stop:
            kind = "an edge" if element < graph.m else "a node"
            return (
                f"holds the id {element}, {kind}, but the covering was built with "
                f"faults={faults.kind!r}: build it with faults='both'"
            )
    return f"has {len(elements)} distinct failures, but the covering was built for f={f}"
