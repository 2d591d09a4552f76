"""What `loads` and `bottlenecks` share: demands, capacities, and a row for each direction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import note
from gpurpc.errors import InputError, log
from gpurpc.graph import inside
from gpurpc.graph.demands import Demands
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.joins import Joins
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import Heat
from gpurpc.planning.study.chances import number_in
from gpurpc.planning.study.study import Study
from gpurpc.planning.study.volumes import in_figures, point_counts
from gpurpc.readers.inputs.demand_files import read_volumes
from gpurpc.readers.inputs.link_values import link_capacities

Ids = NDArray[np.int64]

NO_CONGESTION = (
    "Routes do not react to load: each node splits its traffic equally over its shortest paths. On "
    "roads, this shows where the traffic would go, and is no model of congestion."
)


def _demands(study: Study) -> Demands | None:
    """Return the demands in their own direction, or None for 1 from each source to each target."""
    if study.request.demands is not None:
        demands = read_volumes(study.request.demands, study.base, study.dialect)
        is_kept = study.leads_between_ends(demands.sources, demands.targets)
        return Demands._make(column[is_kept] for column in demands)
    counts = point_counts(study)
    if counts is None:
        return None
    sources, targets = np.meshgrid(
        counts.sources.nonzero(), counts.targets.nonzero(), indexing="ij"
    )
    sources, targets = sources[sources != targets], targets[sources != targets]
    return Demands(sources, targets, counts.pairs(sources, targets, directed=True))


def _capacities(study: Study) -> tuple[NDArray[np.float64], str] | None:
    """Return the capacities (m, 2) and where they are from, or None if there are none."""
    given = study.request.capacity
    number = None if given is None or "%" in str(given) else number_in(given)
    if number is not None:
        if not 0 < number < np.inf:
            raise InputError(
                f"--capacity {given} is not allowed: give a number above 0, or a column"
            )
        origin = f"{number:,.10g} for each link, in each direction"
        return np.full((study.base.m, 2), number), origin
    if given is None and study.source.network is None:
        return None
    found = link_capacities(study.source.table("--capacity"), given and str(given))
    if found is None:
        return None
    note(study.source.name, f"capacities from {found[1]}")
    return found[0], f"from {found[1]}"


class LinkRows:
    """A row for each direction in which a link can be used. Its *arc* is 2e, or 2e + 1 against e.

    Attributes:
        arcs: that of each row.
        capacities: of each row, NaN where unknown, or None if there are none.
        facts: for a report.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._joins: Joins | None = None
        graph = study.base
        is_usable = np.ones((graph.m, 2), np.bool_)
        is_usable[:, 1] = not graph.directed
        is_usable[graph.edges[:, 0] == graph.edges[:, 1], 1] = False
        self.arcs = np.flatnonzero(is_usable)
        self.demands = _demands(study)
        capacities, origin = _capacities(study) or (None, "none are given")
        self.capacities = None if capacities is None else capacities.ravel()[self.arcs]
        self.facts = {"demands": self._about_demands(), "capacities": origin}

    def _about_demands(self) -> str:
        if self.demands is None:
            return "1 from each source to each target"
        sources, targets, volumes = self.demands
        about = f"{len(volumes):,}, with a volume of {in_figures(volumes.sum())} in all"
        n = self._study.graph.n
        if len(volumes) and not np.isin(sources * n + targets, targets * n + sources).any():
            log.info("the demands run only one way: none has its reverse, and none is added")
            about += "; they run only one way"
        return about

    def of(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return for each row its entry in an array of the shape (m, 2, ...)."""
        return values.reshape(2 * len(values), *values.shape[2:])[self.arcs]

    def utilizations(self, loads: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the loads of all rows over their capacities, or NaN."""
        if self.capacities is None:
            return np.full(len(loads), np.nan)
        return loads / self.capacities

    def worst_first(self, loads: NDArray[np.float64]) -> Ids:
        """Order the rows by utilization, and then by load. Those without a capacity come last."""
        return np.lexsort([-loads, -np.nan_to_num(self.utilizations(loads), nan=-1)])

    def ends(self, rows: Ids) -> Block:
        """Return the columns `source`, `target` and `link`."""
        study, arcs = self._study, self.arcs[rows]
        nodes = study.base.edges.ravel()
        names = inside(study.base).links.names
        return {
            "source": Coded(nodes[arcs], study.base.nodes, study.has_numbered_nodes),
            "target": Coded(nodes[arcs ^ 1], study.base.nodes, study.has_numbered_nodes),
            "link": Coded(arcs // 2, names, True) if names else Coded(np.full(len(arcs), -1), []),
        }

    def completed(self, columns: list[str]) -> list[str]:
        """Add the columns that join a row to the user's table, and that of the shapes."""
        self._joins = self._study.joins(columns)
        if self._joins:
            columns = [*columns, *self._joins.names]
        return self._study.with_shapes(columns)

    def further_cells(self, rows: Ids) -> Block:
        """Return the cells of the columns that `completed` has added."""
        arcs = self.arcs[rows]
        block = self._joins.of(arcs // 2) if self._joins else {}
        if tracer := self._study.tracer:
            block[GEOMETRY] = [tracer.of_arc(arc // 2, arc % 2 == 1) for arc in arcs.tolist()]
        return block

    def heat(self, loads: NDArray[np.float64], adjective: str) -> Heat:
        """Return for each edge the larger utilization of its link, or else the larger load."""
        is_utilization = self.capacities is not None
        values = np.full(self._study.base.m, np.nan)
        np.fmax.at(values, self.arcs // 2, self.utilizations(loads) if is_utilization else loads)
        np.fmax.at(values, inside(self._study.base).links.first_arcs, values.copy())
        title = f"{adjective} {'utilization' if is_utilization else 'load'}".strip()
        return Heat(values, title, is_utilization)

    def overloads(self, loads: NDArray[np.float64]) -> int:
        """Count the links that are past their capacity in either direction."""
        edges = self.arcs[self.utilizations(loads) > 1] // 2
        return len(inside(self._study.base).links.of_edges(edges))
