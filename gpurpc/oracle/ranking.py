"""The worst of any number of failure sets, in bounded memory."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.oracle.impact import Impact

RANKED_BY = ("cut_off", "longer", "added", "worst_stretch")
_MOST_SAMPLED = 4_000_000


class Ranking(NamedTuple):
    """The worst sets first. Ties go by what is cut off, by added distance, and by longer pairs."""

    numbers: NDArray[np.int64]  # each set's place in the input
    sets: NDArray[Any]
    impact: Impact
    total: int = 0
    sample: NDArray[np.float64] = np.zeros((0, 2))  # (cut off, added) of every so many sets


def sample_stride(total: int) -> int:
    """Return the least power of two that leaves a small enough sample of so many sets."""
    return 1 << (max(total - 1, 0) // _MOST_SAMPLED).bit_length()


def columns_by(by: str) -> list[str]:
    """Return the columns that rank sets, the first deciding first."""
    return list(dict.fromkeys([by, "cut_off", "added", "longer"]))


def rank(
    batches: Iterable[tuple[NDArray[Any], Impact]],
    top: int | None,
    by: str = "cut_off",
    stride: int = 0,
) -> Ranking:
    """Keep the `top` worst, or all. There is at least one batch, and all have the same width.

    With a `stride`, sample every so many sets.
    """
    kept: list[Ranking] = []
    samples, total = [np.zeros((0, 2))], 0
    for sets, impact in batches:
        kept.append(Ranking(np.arange(total, total + len(sets)), sets, impact))
        kept = kept if top is None else [worst_of(kept, top, by)]
        if stride:
            samples.append(
                np.column_stack([impact.cut_off, impact.added])[-total % stride :: stride].copy()
            )
        total += len(sets)
    return worst_of(kept, top, by)._replace(total=total, sample=np.vstack(samples))


def worst_of(parts: list[Ranking], top: int | None, by: str) -> Ranking:
    rows = ([part.numbers, part.sets, *part.impact.values()] for part in parts)
    numbers, sets, *columns = map(np.concatenate, zip(*rows, strict=True))
    impact = Impact(*columns)
    order = np.lexsort([numbers, *(-impact[name] for name in columns_by(by)[::-1])])[:top]
    return Ranking(numbers[order], sets[order], Impact(*(column[order] for column in columns)))
