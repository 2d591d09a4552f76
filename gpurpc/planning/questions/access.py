"""`access`: each source's nearest target, before and under each scenario."""

import itertools
import numbers
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.aliases import ArrowTable, Numbers, PathLike, Source, Where
from gpurpc.common.progress import Progress, stage
from gpurpc.errors import InputError, log
from gpurpc.graph.labels import as_ids
from gpurpc.planning.answering import ask, question
from gpurpc.planning.output.destination import WITH_SHAPES
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.origins import (
    BEYOND_LIMIT,
    CUT_OFF,
    LONGER,
    STATUSES,
    statuses_of,
)
from gpurpc.planning.results.tracing import GEOMETRY, PointShapes
from gpurpc.planning.results.view import MOST_ROWS, Answer, View
from gpurpc.planning.study.study import ROWS_AT_ONCE, Study
from gpurpc.planning.study.volumes import in_figures
from gpurpc.planning.study.wording import Wording

_COLUMNS = "scenario source volume target_before distance_before target distance status"
_FOUND_AT_ONCE = 1 << 23  # distances
_BYTES_PER_DISTANCE = 100
_BYTES_PER_ROW = 1000  # while it is spelled
_SHARES = [f"share_{status.replace(' ', '_')}" for status in STATUSES]
_MEANS = ["mean_before", "mean_distance", "mean_added"]


class _Access:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._scenarios = study.scenarios
        self._chances = self._scenarios.probabilities
        self._origins = origins = study.origins(by_row=study.request.group_by is not None)
        nodes, self._node_of_origin = np.unique(origins.nodes, return_inverse=True)
        self._oracle = study.oracle(sources=as_ids(nodes))
        distances, targets = self._oracle.nearest_targets([[]])
        self._before = distances[0, self._node_of_origin]
        self._targets_before = targets[0, self._node_of_origin]
        self._apart = float(origins.volumes[np.isinf(self._before)].sum())
        self._memory = (study.request.max_memory or 2**62) // 4  # for distances, and again for rows
        if self._apart:
            unit = Wording(study).unit
            log.info(f"{in_figures(self._apart)} {unit} have no access before anything fails")

    def _found(self) -> Iterator[tuple[slice, NDArray[Any], NDArray[Any]]]:
        """Yield some scenarios, with the distances and the targets of the origins' nodes."""
        mask = self._scenarios.routed.mask
        room = min(_FOUND_AT_ONCE, self._memory // _BYTES_PER_DISTANCE)
        with stage(self._study.progress, "scenarios", mask.shape[0]) as report:
            for part in spans(mask.shape[0], room // max(len(self._oracle.sources), 1)):
                yield part, *self._oracle.nearest_targets(mask[part])
                report(part.stop)

    def _distances(self) -> Iterator[NDArray[np.float64]]:
        """Yield for each scenario the distance of each origin."""
        for _, distances, _ in self._found():
            yield from (row[self._node_of_origin] for row in distances)

    def _statuses(self, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.int8]:
        return statuses_of(self._oracle.graph, before, after, self._study.request.limit)

    def _named(self, targets: NDArray[Any]) -> Coded:
        points = self._study.points.get("target")
        return points.first_at(targets) if points else self._study.named("target", targets)

    def _block(self, scenarios: NDArray[Any], some: slice, distances: Any, targets: Any) -> Block:
        """Return the rows of some origins under some scenarios, given what their nodes have."""
        origins = self._origins
        rows = np.tile(np.arange(some.start, some.stop), len(scenarios))
        scenario_of_row = scenarios.repeat(some.stop - some.start)
        after = distances.take(self._node_of_origin[some], axis=1)
        block: Block = {
            "scenario": Coded(scenario_of_row, self._scenarios.names),
            "source": origins.names._replace(codes=origins.names.codes[rows]),
            "volume": origins.volumes[rows],
            "target_before": self._named(self._targets_before[rows]),
            "distance_before": self._before[rows],
            "target": self._named(targets.take(self._node_of_origin[some], axis=1).ravel()),
            "distance": after.ravel(),
            "status": Coded(self._statuses(self._before[some], after).ravel(), STATUSES),
            "row": origins.rows[rows],
        }
        if self._chances is not None:
            block["probability"] = self._chances[scenario_of_row]
        if self._shapes is not None:
            block[GEOMETRY] = Coded(rows, self._shapes)
        return block

    @cached_property
    def _shapes(self) -> PointShapes | None:
        tracer = self._study.tracer
        return tracer.of_points(np.asarray(self._origins.points)) if tracer else None

    def _blocks(self) -> Iterator[Block]:
        room = max(1, min(ROWS_AT_ONCE, self._memory // _BYTES_PER_ROW))
        count = len(self._origins.nodes)
        for part, distances, targets in self._found():
            for rows in spans(len(distances), room // max(count, 1)):
                scenarios = part.start + np.arange(rows.start, rows.stop)
                for origins in spans(count, room):
                    yield self._block(scenarios, origins, distances[rows], targets[rows])

    def by_source(self) -> Answer:
        columns = _COLUMNS.split()
        if self._chances is not None:
            columns.append("probability")
        columns.append("row")
        if self._study.tracer:
            columns.append(GEOMETRY)
        return Answer(columns, self._blocks(), self.view)

    def _group_totals(self, number: int, after: NDArray[np.float64]) -> Block:
        """Return a row for each group under one scenario. Means are weighted by the volumes."""
        groups, volumes = self._origins.groups, self._origins.volumes
        assert groups is not None
        present, codes = np.unique(groups.codes, return_inverse=True)

        def mean(values: NDArray[Any], among: NDArray[np.bool_]) -> NDArray[np.float64]:
            sums = np.bincount(codes[among], (volumes[among] * values[among]), len(present))
            with np.errstate(invalid="ignore"):
                return sums / np.bincount(codes[among], volumes[among], len(present))

        everyone, has_way = np.ones(len(codes), np.bool_), np.isfinite(after)
        statuses = self._statuses(self._before, after)
        scenario = np.full(len(present), number)
        block: Block = {
            "scenario": Coded(scenario, self._scenarios.names),
            self._group_heading: groups._replace(codes=present),
            "volume": np.bincount(codes, volumes, len(present)).astype(np.float64),
            **{name: mean(statuses == status, everyone) for status, name in enumerate(_SHARES)},
            "mean_before": mean(self._before, np.isfinite(self._before)),
            "mean_distance": mean(after, has_way),
            "mean_added": mean(after - np.where(has_way, self._before, 0), has_way),
        }
        if self._chances is not None:
            block["probability"] = self._chances[scenario]
        return block

    @property
    def _group_heading(self) -> str:
        heading = str(self._study.request.group_by)
        is_taken = heading in ("scenario", "volume", "probability", GEOMETRY, *_SHARES, *_MEANS)
        return "group" if is_taken else heading

    def _group_blocks(self) -> Iterator[Block]:
        return itertools.starmap(self._group_totals, enumerate(self._distances()))

    def by_group(self) -> Answer:
        if self._study.shapes in WITH_SHAPES:
            raise InputError("the totals of --group-by have no shapes: write CSV or Parquet")
        columns = ["scenario", self._group_heading, "volume", *_SHARES, *_MEANS]
        if self._chances is not None:
            columns.append("probability")
        return Answer(columns, self._group_blocks(), self.view)

    def _harm(self, after: NDArray[np.float64], statuses: NDArray[np.int8]) -> dict[str, float]:
        """Return one scenario's row of `impact`, and what is within and beyond any limit."""
        volumes = self._origins.volumes
        by_status = np.bincount(statuses, volumes, len(STATUSES))
        is_longer = statuses_of(self._oracle.graph, self._before, after) == LONGER
        harm = {
            "cut_off": by_status[CUT_OFF],
            "longer": volumes[is_longer].sum(),
            "added": volumes[is_longer] @ (after[is_longer] - self._before[is_longer]),
        }
        if self._study.request.limit is not None:
            harm["beyond_limit"] = by_status[BEYOND_LIMIT]
            harm["within_limit"] = volumes[statuses == LONGER].sum()
        return harm

    def view(self) -> View:
        """Show a row of totals for each scenario, and open with the one that does most harm."""
        study, request = self._study, self._study.request
        wording = Wording(study)
        harms, marks, by_group = [], [], []
        for number, after in enumerate(self._distances()):
            statuses = self._statuses(self._before, after)
            harms.append(self._harm(after, statuses))
            if number < MOST_ROWS:
                shown = study.marks_of([number])._replace(statuses=statuses)
                marks.append(shown._replace(totals=wording.totals(harms[-1], shown, self._apart)))
                if request.group_by is not None:
                    by_group.append(self._group_totals(number, after))
        names = ["cut_off", "longer", "added"]
        if request.limit is not None:
            names.append("beyond_limit")
        columns = {name: np.array([harm[name] for harm in harms]) for name in names}
        if request.cut_off_cost is not None:
            columns["loss"] = columns["added"] + request.cut_off_cost * columns["cut_off"]
        if self._chances is not None:
            columns["probability"] = self._chances
        choices = self._scenarios.names[:MOST_ROWS]
        rows: Block = {
            "scenario": choices,
            "links closed": np.array([wording.links_in(shown.failed) for shown in marks]),
            **{name: column[:MOST_ROWS] for name, column in columns.items()},
        }
        by_harm = np.lexsort([columns["added"][:MOST_ROWS], columns["cut_off"][:MOST_ROWS]])
        return View(
            title="access to the nearest target",
            facts={"counting": wording.unit},
            rows=rows,
            total=len(self._scenarios),
            marks=marks,
            legend={"failed": "closed", "slowed": "slowed", "flooded": "flooded targets"},
            unit=wording.unit,
            summary=wording.summary(columns),
            choices=choices,
            first_shown=int(by_harm[-1]) if choices else 0,
            origins=self._origins,
            curve=wording.risk_curve(columns, list(range(len(self._scenarios)))),
            notes=wording.column_notes(columns),
            details=by_group,
        )


def answer(study: Study) -> Answer:
    limit = study.request.limit
    if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) >= 0):
        raise InputError(f"limit={limit!r} is not allowed: give a length of 0 or more")
    found = _Access(study)
    return found.by_source() if study.request.group_by is None else found.by_group()


@question
def access(
    network: Source,
    *,
    scenarios: Source = (),
    scenarios_where: Where | None = (),
    hazard: Source = (),
    above: float | None = None,
    nodata: float | None = None,
    spare: Where | None = (),
    speed_in_water: str | None = None,
    targets_above: float | None = None,
    return_periods: str | Numbers | None = None,
    scenario_probability: str | float | None = None,
    cut_off_cost: float | None = None,
    demands: Source = None,
    volume: str | None = None,
    limit: float | None = None,
    group_by: str | None = None,
    engine: str = "auto",
    sources: Source = None,
    targets: Source = None,
    snap: str | None = None,
    both_ways: bool = False,
    backend: str = "auto",
    max_memory: str | float | None = None,
    max_work: float | None = None,
    report: PathLike | None = None,
    plot: PathLike | None = None,
    title: str | None = None,
    weight: str | int | bool | None = None,
    unweighted: bool = False,
    speed: str | float | None = None,
    length_unit: str | None = None,
    directed: bool | None = None,
    format: str | None = None,
    where: Where | None = (),
    names: str | None = None,
    oneway: str | None = None,
    direction: str | None = None,
    reverse_weight: str | None = None,
    impassable: float | None = None,
    follow: str | None = None,
    join: float = 0,
    join_at: str = "junctions",
    crs: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    header: bool | None = None,
    terminals: Source = None,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    geometry: bool = True,
    progress: Progress = None,
) -> ArrowTable:
    """A row for each `scenario` and `source`, with its `target` and `distance`, before and after.

    The `status` is same, longer, beyond limit, cut off, or no access if there was none before.
    `row` is the source's place in its table. With `group_by`, a row has the totals of one group.

    >>> import pyarrow
    >>> roads = pyarrow.table({"from": ["home"] * 2, "to": ["east", "west"], "length": [1, 4]})
    >>> flood = pyarrow.table({"scenario": ["flood"], "from": ["home"], "to": ["east"]})
    >>> rows = access(roads, sources="home", targets="east,west", scenarios=flood)
    >>> rows.select(["target_before", "target", "distance", "status"]).to_pylist()
    [{'target_before': 'east', 'target': 'west', 'distance': 4.0, 'status': 'longer'}]
    """
    return ask("access", answer, locals())
