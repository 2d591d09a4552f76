"""The worst of any number of failure sets, in bounded memory."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.oracle.impact import Impact

RANKED_BY = ("cut_off", "longer", "added", "worst_stretch", "loss")


class Ranking(NamedTuple):
    """The worst failure sets, the worst first.

    Attributes:
        sets: rows of elements or, where scenarios were combined, of the places of those.
        total: how many sets were ranked.
        sample: `cut_off` and `added` of evenly spread sets among them, of the shape (k, 2).
    """

    sets: NDArray[Any]
    impact: Impact
    total: int
    sample: NDArray[np.float64]


class Worst(NamedTuple):
    """Some sets by their place among all, and their impact."""

    numbers: NDArray[np.int64]
    impact: Impact


def sample_stride(total: int, most: int) -> int:
    """Return the least power of two that leaves a sample of at `most` so many sets, or 0."""
    return 1 << (max(total - 1, 0) // most).bit_length() if most else 0


def columns_by(by: str) -> list[str]:
    """Return the columns that rank sets, the first deciding first."""
    return list(dict.fromkeys([by, "cut_off", "added", "longer"]))


def loss_of(impact: Impact, cut_off_cost: float) -> NDArray[np.float64]:
    return impact.added + cut_off_cost * impact.cut_off


def rank(
    batches: Iterable[Impact],
    top: int | None,
    by: str = "cut_off",
    stride: int = 0,
    cut_off_cost: float = 0.0,
) -> tuple[Worst, NDArray[np.float64]]:
    """Keep the `top` worst, or all, of at least one batch. Sample each `stride`-th set."""
    kept: list[Worst] = []
    samples = [np.zeros((0, 2))]
    total = 0
    for impact in batches:
        count = len(impact.added)
        kept.append(Worst(np.arange(total, total + count), impact))
        kept = kept if top is None else [worst_of(kept, top, by, cut_off_cost)]
        if stride:
            sampled = slice(-total % stride, None, stride)
            samples.append(np.column_stack([impact.cut_off[sampled], impact.added[sampled]]))
        total += count
    return worst_of(kept, top, by, cut_off_cost), np.vstack(samples)


def worst_of(parts: list[Worst], top: int | None, by: str, cut_off_cost: float = 0.0) -> Worst:
    """Ties go by what is cut off, by added distance, by longer pairs, and by number."""
    rows = ([part.numbers, *part.impact.values()] for part in parts)
    numbers, *columns = map(np.concatenate, zip(*rows, strict=True))
    impact = Impact(*columns)
    keys = {**impact, "loss": loss_of(impact, cut_off_cost)}
    order = np.lexsort([numbers, *(-keys[name] for name in columns_by(by)[::-1])])[:top]
    return Worst(numbers[order], Impact(*(column[order] for column in columns)))
