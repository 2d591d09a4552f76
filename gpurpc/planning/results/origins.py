"""The sources of a question on access, each with its own row, and what becomes of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import Graph, inside
from gpurpc.planning.results.cells import Coded
from gpurpc.planning.study.study import Study
from gpurpc.readers.inputs.sites import Sites

STATUSES = "same", "longer", "beyond limit", "cut off", "no access"
SAME, LONGER, BEYOND_LIMIT, CUT_OFF, NO_ACCESS = range(len(STATUSES))


class Origins(NamedTuple):
    nodes: NDArray[np.int64]
    names: Coded
    volumes: NDArray[np.float64]
    points: NDArray[np.float64] | None  # their own, or their nodes'

    @classmethod
    def of(cls, study: Study) -> "Origins":
        listed = study.volumes or study.sites.get("source") or Sites(np.arange(study.base.n))
        rows = np.arange(len(listed.nodes))
        if study.sources is not None:
            rows = rows[np.isin(listed.nodes, study.sources)]
        volumes = np.ones(len(rows)) if listed.volumes is None else listed.volumes[rows]
        nodes = listed.nodes[rows]
        if listed.names:
            points = np.asarray(listed.points)[rows]
            return cls(nodes, Coded(rows, listed.names, listed.may_be_numbers), volumes, points)
        sums = np.bincount(nodes, volumes).astype(np.float64)
        nodes = np.asarray(Sites(nodes).distinct())
        places = study.graph.positions
        volumes = sums[nodes] if study.volumes else np.ones(len(nodes))
        names = Coded(nodes, study.graph.nodes, study.has_numbered_nodes)
        return cls(nodes, names, volumes, None if places is None else places[nodes])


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
