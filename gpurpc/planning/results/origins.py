"""The sources of a question on access, each with its own row, and what becomes of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import Graph, inside
from gpurpc.planning.results.cells import Coded

STATUSES = "same", "longer", "beyond limit", "cut off", "no access"
SAME, LONGER, BEYOND_LIMIT, CUT_OFF, NO_ACCESS = range(len(STATUSES))


class Origins(NamedTuple):
    """Those who go to their nearest target, such as homes."""

    nodes: NDArray[np.int64]
    names: Coded
    volumes: NDArray[np.float64]
    points: NDArray[np.float64] | None  # their own, or their nodes'
    rows: NDArray[np.int64]  # in the user's list
    groups: Coded | None


def statuses_of(
    graph: Graph, before: NDArray[Any], after: NDArray[Any], limit: float | None = None
) -> NDArray[np.int8]:
    """Return the place in `STATUSES` of each distance in `after`."""
    slack = 1 + inside(graph).units.tolerance
    found = (after > before * slack).astype(np.int8)
    if limit is not None:
        found[after > limit * slack] = BEYOND_LIMIT
    found[np.isinf(after)] = CUT_OFF
    found[..., np.isinf(before)] = NO_ACCESS
    return found
