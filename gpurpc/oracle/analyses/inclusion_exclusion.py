"""The impact of every failure set, as a sum of sparse terms over its subsets.

A branch of the walk changes the impact of the sets that hold its failures and none of its guards.
Inclusion and exclusion over the guards turns that into terms for sets of at most f elements.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, flatnonzero, placed, spans, to_int
from gpurpc.backends.structs import Terms, Volumes
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.graph.weights import EXACT_LIMIT, Units
from gpurpc.oracle.analyses.setting import Setting, WalkedPairs
from gpurpc.paths.survey import Survey
from gpurpc.paths.walk import Walk

_TERM_BYTES = 128  # while terms are sorted and added up


class Scales(NamedTuple):
    """The powers of two that make integers of volumes and of added lengths, and if exactly so."""

    volume: float
    added: float
    count_is_exact: bool
    added_is_exact: bool

    @classmethod
    def of(cls, volumes: NDArray[np.float64], total: float, units: Units) -> "Scales":
        """`volumes` has each distinct volume, and `total` is the sum over all pairs."""
        most_added = total * units.longest_path
        fitting = (2.0**bits for bits in range(53) if total * 2.0**bits < EXACT_LIMIT)
        exact = next((scale for scale in fitting if not (volumes * scale % 1).any()), None)
        added_is_exact = bool(exact and units.exact and most_added * exact < EXACT_LIMIT)
        count, added = (2.0 ** min(60 - math.frexp(most)[1], 900) for most in (total, most_added))
        return cls(
            exact or count,
            exact if exact and added_is_exact else added,
            bool(exact),
            added_is_exact,
        )


class Weighing(NamedTuple):
    """The volume of each of some sorted pair keys. Without keys, each pair counts 1."""

    keys: NDArray[np.int64] | None
    volumes: NDArray[np.float64]
    scales: Scales
    tolerance: float

    def of(self, keys: NDArray[np.int64]) -> Volumes:
        values = (
            np.ones(len(keys)) if self.keys is None else self.volumes[self.keys.searchsorted(keys)]
        )
        return Volumes(values, self.scales.volume, self.scales.added, self.tolerance)


def key_bits(units: int) -> int:
    """Return the width of a key's field, which has room for one more than any rank plus 1."""
    return (units + 1).bit_length()


def _added_up(backend: Backend, parts: Sequence[Terms]) -> Terms:
    """Return the terms in order, each set's once, without those that cancel out."""
    xp = backend.xp
    bits = parts[0].bits
    keys, values = (xp.concatenate([part[index] for part in parts]) for index in (2, 3))
    if not len(keys):
        return Terms(0, bits, keys, values)
    order = xp.argsort(keys)
    keys = keys.take(order)
    through = xp.cumsum(values.take(order, axis=0), axis=0)
    lasts = flatnonzero(xp.concatenate([keys[1:] != keys[:-1], xp.full(1, True, np.bool_)]))
    through = xp.concatenate([xp.zeros((1, 3), np.int64), through.take(lasts, axis=0)])
    values = through[1:] - through[:-1]
    kept = flatnonzero((values != 0).any(axis=1))
    return Terms(len(kept), bits, keys.take(lasts.take(kept)), values.take(kept, axis=0))


class _Sum:
    """Collects terms on the host, and adds them up whenever they have doubled."""

    def __init__(self, backend: Backend, bits: int, memory: int) -> None:
        self._host = backend.host
        self._most = memory // _TERM_BYTES
        self._parts = [Terms(0, bits, np.zeros(0, np.int64), np.zeros((0, 3), np.int64))]

    def add(self, terms: Terms) -> None:
        self._parts.append(placed(self._host, terms))
        count = sum(part.count for part in self._parts)
        if count > min(max(3 * self._parts[0].count, 1 << 18), self._most):
            self.total()

    def total(self) -> Terms:
        self._parts = [total := _added_up(self._host, self._parts)]
        if 2 * total.count > self._most:
            raise TooLargeError(
                f"ranking all failure sets at once takes more than {count_text(total.count)} "
                f"terms, in {size_text(2 * total.count * _TERM_BYTES)}: "
                "raise max_memory, or lower f"
            )
        return total


def _terms_of(
    task: WalkedPairs, weighing: Weighing, ranks: NDArray[np.int32], bits: int, memory: int
) -> Terms:
    """Return the terms of one task's pairs. Those of equal sets are added up as they come."""
    backend = task.backend
    xp = task.backend.xp
    f = task.walk.f
    volumes = placed(backend, weighing.of(task.wanted.keys))
    rank_of = backend.put(ranks)
    found = _Sum(backend, bits, memory)
    room = min(memory // 4, 4 * backend.batch_bytes()) // _TERM_BYTES

    def spread(branches: Array, changes: Array, counts: Array) -> None:
        ends = xp.cumsum(counts)
        total = to_int(ends[-1])
        if total > room and len(counts) > 1:
            for part in spans(len(counts), -(-len(counts) // (2 * (total // (room + 1) + 1)))):
                spread(branches[part], changes[part], counts[part])
            return
        out = Terms(total, bits, xp.empty(total, np.int64), xp.empty((total, 3), np.int64))
        backend.run(
            "spread_changes",
            len(counts),
            core._replace(branches=branches),
            f,
            rank_of,
            changes,
            ends,
            out,
            cost=30 + 40 * total / len(counts),
        )
        found.add(_added_up(backend, [out]))

    for core, *_ in task.batches:
        if count := len(core.branches):
            changes = xp.empty((count, 3), np.int64)
            counts = xp.empty(count, np.int64)
            cost = 20 + 8 * len(core.entries) / count
            backend.run("sum_changes", count, core, f, volumes, changes, counts, cost=cost)
            spread(core.branches, changes, counts)
    return found.total()


def all_terms(
    setting: Setting, walk: Walk, survey: Survey, weighing: Weighing, ranks: NDArray[np.int32]
) -> Terms:
    """Add up the terms of all tasks. Each set's key is made of the `ranks` of its members."""
    bits = key_bits(int(ranks.max()) + 1)
    memory = setting.memory
    found = _Sum(setting.backend, bits, memory // 2)
    for terms in setting.run(
        "ranking all failure sets",
        walk,
        survey,
        _terms_of,
        weighing,
        ranks,
        bits,
        memory // 4,
    ):
        found.add(terms)
    return found.total()
