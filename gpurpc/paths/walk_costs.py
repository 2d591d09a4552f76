"""What the walk costs, and the work that is built on it. The units are those of costs.py."""

import math

from gpurpc.paths.survey import Survey

# Certifying under single failures lists and repairs misses as it checks, in several stages. Fitted
# to as20graph, an ISP, a backbone and a town.
_CHECKS_OF_CERTIFYING = 5


def _repairing(survey: Survey) -> float:
    """The larger a subtree, the more of it moves in whole branches."""
    return survey.repairs**0.8 * (1 + survey.degree / 5) * 8e-8


def walk_seconds(survey: Survey) -> float:
    return survey.core_pairs * _repairing(survey)


def analysis_seconds(survey: Survey) -> float:
    return 2 * walk_seconds(survey)


def check_seconds(survey: Survey, subgraphs: float) -> float:
    """Return the time to check a flat family."""
    return survey.checks * (1 + survey.elements / 700) * (1 + subgraphs / 500) * 1e-8


def definition_seconds(arcs: float) -> float:
    """Return the time to verify by searching every failure set, which scans so many arcs."""
    return arcs * 2e-8


def single_check_seconds(survey: Survey) -> float:
    """Return the time to check all sources under single failures."""
    return survey.core_pairs * survey.repairs * (1 + survey.degree / 5) * 2e-8


def certifying_seconds(survey: Survey, subgraphs: float, sample: int) -> float:
    """Return the time of the pass, of the stages before it, and of greedy."""
    listed = min(survey.pairs(survey.f), sample)
    if survey.f == 1:
        checking = _CHECKS_OF_CERTIFYING * single_check_seconds(survey)
        return checking + subgraphs * listed * 5e-8
    passes = 2 * walk_seconds(survey) + 1.5 * check_seconds(survey, subgraphs)
    return passes + greedy_seconds(survey, subgraphs, listed)


def greedy_seconds(survey: Survey, subgraphs: float, pairs: float) -> float:
    return subgraphs * pairs * (survey.length + survey.f) * 1e-9


def listing_seconds(survey: Survey) -> float:
    """Return the time to list a pair for every query."""
    return walk_seconds(survey) + 1e-7 * survey.all_pairs


def derandomizing_seconds(survey: Survey, subgraphs: float) -> tuple[float, float]:
    """Return the time to list all pairs, and to score them."""
    scoring = survey.all_pairs * (survey.length + survey.f) * math.sqrt(subgraphs) * 8e-10
    return listing_seconds(survey), scoring


def shortlisting_seconds(units: int, f: int) -> float:
    """Return the time to sum the terms of each set, whose first f - 1 have 2^(f-1) subsets."""
    subsets = math.comb(units - 1, f - 1) * 2.0 ** min(f - 1, 200)
    return math.comb(units, f) * 6e-9 + subsets * 1e-7


def spreading_seconds(survey: Survey) -> float:
    """Return the time to make the terms: one for each branch and each few of its guards."""
    terms = 0.0
    for level, pairs in enumerate(survey.levels[1:], 1):
        guards = min(round(level * survey.length / 2), survey.elements)
        choices = sum(math.comb(guards, more) for more in range(min(survey.f - level, guards) + 1))
        terms += pairs / survey.pairs_per_branch * min(choices, 1e100)
    return terms * 2e-7
