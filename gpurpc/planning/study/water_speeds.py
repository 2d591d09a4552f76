"""How fast a car can drive through water of some depth."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError

PREGNOLATO_CLOSES = 0.3  # metres
_NUMBER = r"\s*([+-]?\d*\.?\d+)\s*"


class WaterSpeeds(NamedTuple):
    """Limits in km/h above some depths, in ascending order. Without any, Pregnolato's curve."""

    steps: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, rule: object) -> "WaterSpeeds":
        if str(rule).strip().lower() == "pregnolato":
            return cls()
        steps = [re.fullmatch(f"{_NUMBER}={_NUMBER}", step) for step in re.split("[,;]", str(rule))]
        pairs = sorted((float(step[1]), float(step[2])) for step in steps if step)
        if len(pairs) < len(steps) or min(speed for _, speed in pairs) < 0:
            raise InputError(
                f"--speed-in-water {rule}: give pregnolato, or depths with the most km/h above "
                "each, as in 0.1=20,0.2=5"
            )
        return cls(tuple(pairs))

    def limits(self, depths: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the most km/h at each depth: infinite if it is dry, and 0 if it is impassable."""
        limits = np.full(len(depths), np.inf)
        for depth, speed in self.steps:
            limits[depths > depth] = np.minimum(limits[depths > depth], speed)
        if not self.steps:
            # Pregnolato, Ford, Wilkinson and Dawson (2017), doi:10.1016/j.trd.2017.06.020
            is_wet = (depths > 0) & (depths <= PREGNOLATO_CLOSES)
            millimetres = 1000 * depths[is_wet]
            limits[is_wet] = 0.0009 * millimetres**2 - 0.5529 * millimetres + 86.9448
            limits[depths > PREGNOLATO_CLOSES] = 0
        return limits

    def __str__(self) -> str:
        if not self.steps:
            return "by the curve of Pregnolato and others (2017), which closes a road above 0.3 m"
        return ", ".join(f"at most {speed:g} km/h above {depth:g}" for depth, speed in self.steps)
