"""What each method would build, and at what cost, without building it."""

from collections.abc import Callable
from typing import NamedTuple

from gpurpc.backends.cpu import CPU
from gpurpc.covering.build import longest_replacement_path
from gpurpc.covering.methods import parameters
from gpurpc.covering.methods.certify import certified_size, certifying_bytes, sample_size
from gpurpc.covering.methods.derandomize import listing_bytes, require_listable
from gpurpc.errors import TooLargeError, whole_number
from gpurpc.failures import Faults
from gpurpc.graph import Graph
from gpurpc.paths.survey import estimate
from gpurpc.paths.walk import Walk

_QUICKLY_WALKED = 2e7  # core pairs


class Plan(NamedTuple):
    method: str
    L: int
    subgraphs: float
    estimated: bool
    covering_bytes: float
    build_bytes: float
    certain: bool
    fits: bool
    note: str


def plans(graph: Graph, faults: Faults, f: int, L: int | None, budget: int) -> list[Plan]:
    f = whole_number("f", f)
    survey, guessed = estimate(Walk.for_covering(graph, faults, f, L)), False
    if L is None:
        guessed = survey.core_pairs > _QUICKLY_WALKED
        L = max(1, survey.longest if guessed else longest_replacement_path(graph, faults, f, CPU))
    hops = whole_number("L", L)

    def plan(
        method: str, size: float, kept: float, needed: float, note: str, check: Callable[[], object]
    ) -> Plan:
        fits, listed = True, method in ("deterministic", "certified")
        try:
            check()
        except TooLargeError as error:
            fits, note = False, str(error)
        if guessed and fits:
            note = "; ".join(filter(None, ["L is the longest of sampled paths", note]))
        certain = method not in parameters.SAMPLED_METHODS
        return Plan(method, hops, size, listed or guessed, kept, needed, certain, fits, note)

    def sampled(method: str) -> Plan:
        shape = parameters.sampled_shape(method, graph.n, faults, f, hops)
        kept, working = shape.row_bytes * faults.count, shape.working_bytes(f)
        lazy = kept + 8 * shape.trees > budget
        note = "past max_memory, so rows are made as queries name them" * lazy
        sizes = shape.subgraphs, kept, working if lazy else max(kept, working)
        return plan(method, *sizes, note, lambda: parameters.require_fit(method, shape, f, budget))

    def certifiable() -> None:
        survey.require_checkable("method='certified'", None)
        sample_size(survey, budget)

    field = parameters.algebraic_shape(faults, f, hops)
    small = certified_size(survey)
    large = small * 2.5 * 2**survey.f  # as measured for the objective `separation`
    return [
        *map(sampled, parameters.SAMPLED_METHODS),
        plan(
            "algebraic",
            field.subgraphs,
            8 * field.prime * field.f,
            field.working_bytes(f),
            "",
            lambda: parameters.require_fit("algebraic", field, f, budget),
        ),
        plan(
            "deterministic",
            large,
            2 * large * faults.count / 8,
            listing_bytes(survey),
            "",
            lambda: require_listable(survey, budget, slack=1),
        ),
        plan(
            "certified", small, small * faults.count / 8, certifying_bytes(survey), "", certifiable
        ),
    ]
