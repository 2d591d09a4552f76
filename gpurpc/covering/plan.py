"""What each method would build, and at what cost, without building it."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends import get_backend, memory_budget
from gpurpc.common.record import Record
from gpurpc.covering.build import READ_PATHS, longest_replacement_path
from gpurpc.covering.builders.sizes import (
    certified_size,
    certifying_bytes,
    deterministic_size,
    listing_bytes,
    require_listable,
    sample_size,
)
from gpurpc.covering.forests.forest import MAX_STORED_SUBGRAPHS
from gpurpc.covering.methods import parameters
from gpurpc.covering.methods.scores import TreeScores
from gpurpc.errors import InputError, TooLargeError, explains_errors, whole_number
from gpurpc.graph import Graph, require_graph
from gpurpc.graph.failures import Faults
from gpurpc.paths.node_lists import limited_ends
from gpurpc.paths.survey import Survey, estimate, work_limit
from gpurpc.paths.walk import Walk

_QUICKLY_WALKED = 2e7  # core pairs


@dataclass(frozen=True, eq=False)
class Plan(Record):
    """One row of `gpurpc plan`. `estimated` marks the sizes that are known only after building."""

    method: str
    L: int
    subgraphs: int
    estimated: bool
    covering_bytes: int
    build_bytes: int
    certain: bool
    fits: bool
    note: str
    f: int
    trees: int | None
    height: int
    branching: int
    p: float | None


def problems(f: Any, L: Any) -> list[tuple[int, int | None]]:
    """Return every (f, L), of which each may be given as a list."""
    fs, Ls = (
        list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        for given in (f, L)
    )
    if not fs or not Ls:
        raise InputError(f"{'L' if fs else 'f'} is an empty list: give at least one value")
    return [
        (whole_number("f", f), None if L is None else whole_number("L", L)) for f in fs for L in Ls
    ]


@explains_errors
def plan(
    graph: Graph,
    f: int | Iterable[int] = 2,
    L: int | Iterable[int] | None = None,
    faults: str = "edges",
    *,
    backend: str = "auto",
    max_memory: float | None = None,
    max_work: float | None = None,
    sources: Iterable[Hashable] | None = None,
    targets: Iterable[Hashable] | None = None,
) -> list[Plan]:
    """Return each method's size, shape and memory, without building.

    Args:
        f, L: one value each, or lists, of which every combination is planned.
        graph, faults, backend, max_memory, max_work, sources, targets: as for `build`.

    Returns:
        A row for each method and problem. Rows are dicts with attributes, for `pandas.DataFrame`.

    >>> from gpurpc import read_graph
    >>> [row.height for row in plan(read_graph("topohub:sndlib/geant"), 2, 32)][:3]
    [1, 3, 2]
    """
    require_graph(graph)
    work_limit(max_work)
    failable = Faults.of(graph, faults)
    ends = limited_ends(graph, sources, targets)
    chosen = get_backend(backend)
    rows: list[Plan] = []
    for size, hops in problems(f, L):
        survey = estimate(Walk.for_covering(graph, failable, size, hops, ends))
        guessed = hops is None and survey.core_pairs * survey.repairs > _QUICKLY_WALKED
        if hops is None:
            hops = (
                survey.longest
                if guessed
                else longest_replacement_path(graph, failable, size, chosen, ends=ends)
            )
        rows += _Estimator(
            graph,
            failable,
            size,
            max(hops, 1),
            survey,
            guessed,
            bool(ends),
            memory_budget(chosen, max_memory),
            max_work,
        ).rows()
    return rows


class _Sizes(NamedTuple):
    subgraphs: float
    covering_bytes: float
    build_bytes: float


class _ForestShape(NamedTuple):
    trees: int | None
    height: int
    branching: int
    p: float | None = None


@dataclass(frozen=True)
class _Estimator:
    graph: Graph
    faults: Faults
    f: int
    L: int
    survey: Survey
    guessed: bool  # whether L is
    limited: bool
    budget: int
    max_work: float | None

    def rows(self) -> Iterator[Plan]:
        yield from map(self._sampled, parameters.SAMPLED_METHODS)
        yield self._algebraic()
        yield self._deterministic()
        yield self._certified()

    def _algebraic(self) -> Plan:
        field = parameters.algebraic_shape(self.faults, self.f, self.L)
        return self._row(
            "algebraic",
            _Sizes(field.subgraphs, 8 * field.prime * field.f, field.working_bytes(self.f)),
            _ForestShape(field.trees, 1, field.subgraphs // field.trees),
            lambda: parameters.require_fit("algebraic", field, self.f, self.budget),
        )

    def _deterministic(self) -> Plan:
        survey = self.survey
        hops = min(self.L, max(survey.longest, 1)) if 2 * survey.longest < self.L else self.L
        tree = TreeScores.of("separation", survey.f, self.faults.on_path(hops))
        subgraphs = deterministic_size(survey)
        return self._row(
            "deterministic",
            _Sizes(subgraphs, subgraphs * self.faults.count / 4, listing_bytes(survey)),
            _ForestShape(None, tree.height, tree.branching, tree.p),
            lambda: require_listable(survey, self.budget, slack=1),
        )

    def _certified(self) -> Plan:
        subgraphs = certified_size(self.survey)
        return self._row(
            "certified",
            _Sizes(subgraphs, subgraphs * self.faults.count / 8, certifying_bytes(self.survey)),
            _ForestShape(round(subgraphs), 1, 1),
            self._require_certifiable,
        )

    def _require_certifiable(self) -> None:
        self.survey.require_checkable("method='certified'", self.max_work)
        sample_size(self.survey, self.budget)

    def _sampled(self, method: str) -> Plan:
        f = self.f
        budget = self.budget
        sampled = parameters.sampled_shape(method, self.graph.n, self.faults, f, self.L)
        kept = sampled.row_bytes * self.faults.count
        working = sampled.working_bytes(f)
        lazy = kept + 8 * sampled.trees > budget or sampled.subgraphs > MAX_STORED_SUBGRAPHS
        sizes = _Sizes(sampled.subgraphs, kept, working if lazy else max(kept, working))
        shape = _ForestShape(
            sampled.trees, sampled.height, sampled.branching, sampled.numerator / 2**sampled.digits
        )
        note = parameters.NO_ROWS if lazy else ""
        return self._row(
            method, sizes, shape, lambda: parameters.require_fit(method, sampled, f, budget), note
        )

    def _row(
        self,
        method: str,
        sizes: _Sizes,
        shape: _ForestShape,
        check: Callable[[], object],
        note: str = "",
    ) -> Plan:
        """`check` raises if the method does not fit, and its reason then becomes the note."""
        notes = [note]
        if self.guessed:
            notes.insert(0, "L is the longest of sampled paths")
        if self.limited and method not in READ_PATHS:
            notes.append("for all pairs, as it reads no paths")
        try:
            check()
            fits = True
            note = "; ".join(filter(None, notes))
        except TooLargeError as error:
            fits = False
            note = str(error)
        size, kept, needed = map(round, sizes)
        estimated = method in READ_PATHS or self.guessed
        certain = method not in parameters.SAMPLED_METHODS
        return Plan(
            method, self.L, size, estimated, kept, needed, certain, fits, note, self.f, *shape
        )
