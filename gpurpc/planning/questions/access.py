"""`access`: each source's nearest target, before and under each scenario."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import spans
from gpurpc.common.progress import stage
from gpurpc.errors import InputError, log
from gpurpc.graph.labels import as_ids
from gpurpc.planning.answering import question
from gpurpc.planning.results.cells import Block, Coded
from gpurpc.planning.results.origins import (
    BEYOND_LIMIT,
    CUT_OFF,
    LONGER,
    STATUSES,
    Origins,
    statuses_of,
)
from gpurpc.planning.results.tracing import GEOMETRY
from gpurpc.planning.results.view import MOST_ROWS, Marks, View
from gpurpc.planning.study.scenario_batch import read_all
from gpurpc.planning.study.study import ROWS_AT_ONCE, Answer, Study
from gpurpc.planning.study.volumes import in_figures
from gpurpc.planning.study.wording import Wording

_COLUMNS = "scenario source volume target_before distance_before target distance status"
_FOUND_AT_ONCE = 1 << 23  # distances
_BYTES_PER_DISTANCE = 100
_BYTES_PER_ROW = 1000  # while it is spelled


class _Access:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._scenarios = read_all(study)
        self.chances = self._scenarios.probabilities(study)
        self._origins = origins = Origins.of(study)
        nodes, self._columns = np.unique(origins.nodes, return_inverse=True)
        self._oracle = study.oracle(sources=as_ids(nodes))
        before = self._oracle.nearest_targets([[]])
        self._before, self._targets_before = (own[0, self._columns] for own in before)
        self._apart = float(origins.volumes[np.isinf(self._before)].sum())
        self._memory = (study.request.max_memory or 2**62) // 4  # for distances, and again for rows

    def _found(self) -> Iterator[tuple[slice, NDArray[Any], NDArray[Any]]]:
        """Yield some scenarios, with the distances and the targets of the homes' nodes."""
        mask = self._scenarios.mask
        room = min(_FOUND_AT_ONCE, self._memory // _BYTES_PER_DISTANCE)
        with stage(self._study.progress, "scenarios", mask.shape[0]) as report:
            for part in spans(mask.shape[0], room // max(len(self._oracle.sources), 1)):
                yield part, *self._oracle.nearest_targets(mask[part])
                report(part.stop)

    def _statuses(self, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.int8]:
        return statuses_of(self._study.graph, before, after, self._study.request.limit)

    def _named(self, targets: NDArray[Any]) -> Coded:
        points = self._study.points.get("target")
        return points.first_at(targets) if points else self._study.named("target", targets)

    def blocks(self) -> Iterator[Block]:
        origins, tracer = self._origins, self._study.tracer
        room = max(1, min(ROWS_AT_ONCE, self._memory // _BYTES_PER_ROW))
        shapes = tracer.of_points(np.asarray(origins.points)) if tracer else None
        count = len(origins.nodes)
        for part, distances, targets in self._found():
            for some in spans(len(distances), room // max(count, 1)):
                scenarios = part.start + np.arange(some.start, some.stop)
                for own in spans(count, room):
                    rows = np.tile(np.arange(own.start, own.stop), len(scenarios))
                    after = distances[some].take(self._columns[own], axis=1)
                    which = scenarios.repeat(own.stop - own.start)
                    block: Block = {
                        "scenario": Coded(which, self._scenarios.names),
                        "source": origins.names._replace(codes=origins.names.codes[rows]),
                        "volume": origins.volumes[rows],
                        "target_before": self._named(self._targets_before[rows]),
                        "distance_before": self._before[rows],
                        "target": self._named(targets[some].take(self._columns[own], 1).ravel()),
                        "distance": after.ravel(),
                        "status": Coded(self._statuses(self._before[own], after).ravel(), STATUSES),
                    }
                    if self.chances is not None:
                        block["probability"] = self.chances[which]
                    yield block | {GEOMETRY: Coded(rows, shapes)} if shapes is not None else block

    def note(self) -> None:
        if self._apart:
            unit = Wording(self._study).unit
            log.info(f"{in_figures(self._apart)} {unit} have no access before anything fails")

    def _totals(self) -> tuple[dict[str, NDArray[Any]], list[NDArray[np.int8]]]:
        """Return the columns of `impact`, and the statuses under the first scenarios."""
        request, volumes = self._study.request, self._origins.volumes
        sums = []
        shown: list[NDArray[np.int8]] = []
        for after in (row[self._columns] for _, found, _ in self._found() for row in found):
            statuses = self._statuses(self._before, after)
            shown += [statuses] * (len(shown) < MOST_ROWS)
            by_status = np.bincount(statuses, volumes, len(STATUSES))
            is_longer = statuses_of(self._study.graph, self._before, after) == LONGER
            added = volumes[is_longer] @ (after[is_longer] - self._before[is_longer])
            sums.append(
                [by_status[CUT_OFF], volumes[is_longer].sum(), added, by_status[BEYOND_LIMIT]]
            )
        names = ["cut_off", "longer", "added", *["beyond_limit"] * (request.limit is not None)]
        columns = dict(zip(names, np.reshape(sums, (-1, 4)).T, strict=False))
        if request.cut_off_cost is not None:
            columns["loss"] = columns["added"] + request.cut_off_cost * columns["cut_off"]
        return columns | ({} if self.chances is None else {"probability": self.chances}), shown

    def view(self) -> View:
        wording, scenarios = Wording(self._study), self._scenarios
        columns, statuses = self._totals()
        marks = []
        for row, (failed, own) in enumerate(zip(scenarios.sets, statuses, strict=False)):
            harm = {name: column[row] for name, column in columns.items()}
            totals = wording.totals(harm, failed, self._apart)
            marks.append(Marks(failed.tolist(), statuses=own, totals=totals))
        names = scenarios.names[:MOST_ROWS]
        harms = columns["added"][:MOST_ROWS], columns["cut_off"][:MOST_ROWS]
        rows: Block = {
            "scenario": names,
            "links closed": np.array([wording.links_in(own.failed) for own in marks]),
            **{name: column[:MOST_ROWS] for name, column in columns.items()},
        }
        return View(
            "access to the nearest target",
            {"scenarios": scenarios.origin or None, "counting": wording.unit},
            *(rows, len(scenarios.names), marks, {"failed": "closed"}),
            unit=wording.unit,
            summary=wording.summary(columns),
            choices=names,
            first_shown=int(np.lexsort(harms)[-1]) if names else 0,
            origins=self._origins,
            curve=wording.risk_curve(columns, list(range(len(scenarios.names)))),
        )


@question
def access(study: Study) -> Answer:
    """A row for each `scenario` and `source`, with its `target` and `distance`, before and after.

    The `status` is same, longer, beyond limit, cut off, or no access if there was none before.

    >>> import pyarrow
    >>> roads = pyarrow.table({"from": ["home"] * 2, "to": ["east", "west"], "length": [1, 4]})
    >>> flood = pyarrow.table({"scenario": ["flood"], "from": ["home"], "to": ["east"]})
    >>> rows = access(roads, sources="home", targets="east,west", scenarios=flood)
    >>> rows.select(["target_before", "target", "distance", "status"]).to_pylist()
    [{'target_before': 'east', 'target': 'west', 'distance': 4.0, 'status': 'longer'}]
    """
    limit = study.request.limit
    if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) >= 0):
        raise InputError(f"limit={limit!r} is not allowed: give a length of 0 or more")
    found = _Access(study)
    found.note()
    columns = [*_COLUMNS.split(), *["probability"] * (found.chances is not None)]
    return Answer(columns + [GEOMETRY] * bool(study.tracer), found.blocks(), found.view)
