"""The worst of any number of failure sets, in bounded memory."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.oracle.impact import Impact

_MOST_SAMPLED = 4_000_000


class Ranking(NamedTuple):
    """The worst sets first. Ties go by what is cut off, by added distance, and by longer pairs."""

    numbers: NDArray[np.int64]  # each set's place in the input
    sets: NDArray[Any]
    impact: Impact
    total: int
    sample: NDArray[np.float64]  # (cut off, added) of all sets, or of every k-th if they are many


def rank(
    batches: Iterable[tuple[NDArray[Any], Impact]], top: int | None, by: str = "cut_off"
) -> Ranking:
    """Keep the `top` worst, or all. There is at least one batch, and all have the same width."""
    kept: list[list[NDArray[Any]]] = []
    sample, total, stride = np.zeros((0, 2)), 0, 1
    for sets, impact in batches:
        kept.append([np.arange(total, total + len(sets)), sets, *impact.values()])
        kept = kept if top is None else [_worst(kept, top, by)]
        outcome = np.column_stack([impact.cut_off, impact.added])
        sample = np.vstack([sample, outcome[-total % stride :: stride]])
        total += len(sets)
        while len(sample) > _MOST_SAMPLED:
            sample, stride = sample[::2], 2 * stride
    numbers, sets, *columns = _worst(kept, top, by)
    return Ranking(numbers, sets, Impact(*columns), total, sample)


def _worst(parts: list[list[NDArray[Any]]], top: int | None, by: str) -> list[NDArray[Any]]:
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    impact = Impact(*columns[2:])
    order = np.lexsort((-impact.longer, -impact.added, -impact.cut_off, -impact[by]))[:top]
    return [column[order] for column in columns]
