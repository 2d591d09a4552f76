"""The steps of the check, with the most important first: bits, the core kernels, and the uses."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

from gpurpc.diagnostics import core_kernels, uses
from gpurpc.diagnostics.comparisons import WORKS, Round, comparison
from gpurpc.diagnostics.generated import backbone, town
from gpurpc.diagnostics.jobs import Job

Stage = Literal["machine", "probe", "bits", "bandwidth", "kernel", "use"]


class Step(NamedTuple):
    """One line of the check's output.

    Attributes:
        name: the same for all sizes of one piece of work.
        round: 0 for the smallest size. A round is tried only if the one before was quick.
        make: prepares its job, which may take a while. It can be pickled.
    """

    stage: Stage
    name: str
    round: int = 0
    make: Callable[[], Job] | None = None


def _in_town(use: Callable[..., Job], side: int, *sizes: int, **options: Any) -> Job:
    return use(town(side), *sizes, **options)


def _in_backbone(use: Callable[..., Job], n: int, *sizes: int) -> Job:
    return use(backbone(n, 2 * n), *sizes)


class Ladder(NamedTuple):
    """A job at growing sizes. `small` has as many rounds as `real`, and each takes a moment."""

    make: Callable[..., Job]
    real: list[tuple[Any, ...]]
    small: list[tuple[Any, ...]]


# The first round reaches every kernel in every type. The last gives each work of some size.
_REAL_ROUNDS = [Round(14, 24, 2, 64), Round(60, 110, 2, 50_000), Round(320, 900, 1, 400_000)]
_SMALL_ROUNDS = [Round(14, 24, 2, 64), Round(16, 28, 2, 200), Round(40, 110, 1, 300)]

_CORE_KERNELS = {
    "child sampling": Ladder(
        core_kernels.child_sampling, [(30_000,), (300_000,)], [(100,), (200,)]
    ),
    "subset tests in trees": Ladder(
        partial(core_kernels.subset_tests, "randomized"),
        [(30_000, 30_000), (100_000, 500_000)],
        [(100, 50), (200, 100)],
    ),
    "subset tests in a flat family": Ladder(
        partial(core_kernels.subset_tests, "flat"),
        [(30_000, 30_000), (100_000, 300_000)],
        [(100, 50), (200, 100)],
    ),
    "subset tests by hashing": Ladder(
        core_kernels.hashed_subset_tests,
        [(2, 256, 3000), (3, 128, 20_000)],
        [(2, 64, 10), (3, 128, 10)],
    ),
    "scoring": Ladder(core_kernels.scoring, [(1_000_000,), (8_000_000,)], [(500,), (1000,)]),
}

# The smallest size of each tells what it costs to start, and the largest the speed-up.
_USES = {
    "distances": Ladder(
        partial(_in_town, uses.failure_sets, engine="elimination"),
        [(10, 100), (100, 10_000), (180, 1_000_000)],
        [(4, 10), (5, 40), (6, 80)],
    ),
    "certifying": Ladder(
        partial(_in_town, uses.certifying), [(5,), (25,), (45,)], [(3,), (4,), (5,)]
    ),
    "certifying for two failures": Ladder(
        partial(_in_backbone, uses.certifying),
        [(10, 2), (60, 2), (140, 2)],
        [(4, 2), (6, 2), (8, 2)],
    ),
    "floods": Ladder(
        partial(_in_town, uses.floods, engine="elimination"),
        [(10, 10), (100, 500), (180, 5000)],
        [(4, 4), (5, 8), (6, 40)],
    ),
    "impact": Ladder(
        partial(_in_town, uses.single_failures), [(5,), (35,), (70,)], [(3,), (4,), (6,)]
    ),
    "worst cases": Ladder(
        partial(_in_backbone, uses.worst_cases), [(10,), (150,), (500,)], [(4,), (8,), (12,)]
    ),
    "ranking": Ladder(
        partial(_in_backbone, uses.ranking), [(20,), (80,), (180,)], [(4,), (8,), (12,)]
    ),
    "verifying": Ladder(
        partial(_in_backbone, uses.verifying), [(8,), (100,), (300,)], [(4,), (8,), (12,)]
    ),
    "routes": Ladder(
        partial(_in_town, uses.routes),
        [(10, 100), (50, 5000), (100, 20_000)],
        [(4, 10), (5, 40), (6, 80)],
    ),
}


def _round_by_round(stage: Stage, ladders: dict[str, Ladder], is_small: bool) -> list[Step]:
    """Take every job at one size before any at the next, so that all have a figure early."""
    steps = [
        Step(stage, name, number, partial(ladder.make, *size))
        for name, ladder in ladders.items()
        for number, size in enumerate(ladder.small if is_small else ladder.real)
    ]
    return sorted(steps, key=lambda step: step.round)


def all_steps(is_small: bool = False) -> Iterator[Step]:
    yield Step("machine", "the machine")
    yield Step("probe", "a struct passed by value")
    for number, size in enumerate(_SMALL_ROUNDS if is_small else _REAL_ROUNDS):
        for name in WORKS:
            yield Step("bits", name, number, partial(comparison, name, size))
    yield Step("bandwidth", "bandwidth")
    yield from _round_by_round("kernel", _CORE_KERNELS, is_small)
    yield from _round_by_round("use", _USES, is_small)
