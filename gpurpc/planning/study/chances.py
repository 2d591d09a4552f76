"""How likely scenarios are: by their own probabilities, or by their return periods."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import warn
from gpurpc.errors import InputError
from gpurpc.graph.weights import without_noise
from gpurpc.planning.request import Request

_SHORTEST_PERIOD = 1e-6  # years


def number_in(given: Any) -> float | None:
    """Read 0.001, 0,001 or 0.1%. Anything else may be the name of a column."""
    text = str(given)
    bare = text.strip().removesuffix("%")
    is_percent = bare != text.strip()
    try:
        number = float(bare.replace(",", ".") if is_percent or bare.startswith("0,") else bare)
    except ValueError:
        return None
    return number / 100 if is_percent else number


def _chance(given: Any, whose: str) -> float:
    number = number_in(given)
    if number is None or not 0 <= number <= 1:
        raise InputError(
            f"{whose} is {given}, but a probability lies between 0 and 1, as 0.01 or 1% does"
        )
    return number


def return_periods(given: Any, count: int) -> NDArray[np.float64]:
    listed = re.split(r"[,;\s]+", given.strip()) if isinstance(given, str) else np.ravel(given)
    periods = np.array([number_in(period) for period in listed], np.float64)
    if not ((periods >= _SHORTEST_PERIOD) & np.isfinite(periods)).all():
        raise InputError(f"--return-periods {given}: give numbers of years, each above 0")
    if len(periods) != count:
        raise InputError(
            f"there are {len(periods)} return periods, but {count} scenarios: give one for each, "
            "in order"
        )
    if len(np.unique(periods)) < count:
        raise InputError(f"--return-periods {given}: two scenarios cannot have the same period")
    return periods


def warn_of_order(given: Any, names: Sequence[str], sizes: NDArray[Any]) -> None:
    """Hold the periods against the scenarios. A rarer flood is expected to close more."""
    periods = return_periods(given, len(names))
    if len(periods) and periods.max() < 1:
        warn(
            "short-periods",
            None,
            "every return period is below a year",
            "if those are yearly chances, give the years instead, as 100 for 0.01",
        )
    order = periods.argsort()
    for frequent, rare in itertools.pairwise(order.tolist()):
        if sizes[rare] < sizes[frequent]:
            warn(
                "period-order",
                None,
                f"{names[rare]!r} is taken to be rarer than {names[frequent]!r}, but closes less",
                f"--return-periods go in the order of the scenarios: {', '.join(names)}",
            )


def trapezoid_weights(periods: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return what each loss counts for in the area under the curve of loss against yearly chance.

    Strictly, 1 / period is how often a flood comes in a year, so it may be above 1.
    More frequent floods than the first do no harm, and rarer ones than the last do the same as it.
    """
    order = periods.argsort()
    chances = 1 / periods[order]
    halves = -np.diff(chances) / 2
    weights = np.empty(len(periods))
    weights[order] = np.append(halves, chances[-1]) + np.append(0, halves)
    return without_noise(weights)


def probabilities_of(
    request: Request, names: Sequence[str], stated: Sequence[str | None]
) -> NDArray[np.float64] | None:
    """Return the probability of each scenario, if any is given. `stated` are those in the files."""
    usual = request.scenario_probability
    if request.return_periods is not None:
        if usual is not None:
            raise InputError("give --return-periods or --scenario-probability, not both")
        return trapezoid_weights(return_periods(request.return_periods, len(names)))
    if usual is None and not any(stated):
        return None
    usual = None if usual is None else _chance(usual, "--scenario-probability")
    for name in (
        name for name, chance in zip(names, stated, strict=True) if not chance and usual is None
    ):
        raise InputError(
            f"the scenario {name!r} has no probability, though others have: fill it in, or give "
            "--scenario-probability"
        )
    return np.array(
        [
            _chance(chance, f"the probability of {name!r}") if chance else usual
            for name, chance in zip(names, stated, strict=True)
        ]
    )
