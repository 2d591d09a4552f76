"""The sizes of a build from paths: its family, and the lists of pairs that it works on."""

import math

from gpurpc.backends import STEADY_MEMORY
from gpurpc.common.messages import warn
from gpurpc.covering.methods.certify import longest_list
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.paths.pair_lists import bytes_per_pair
from gpurpc.paths.survey import DEFAULT_MAX_WORK, SAMPLE_INSTEAD, Survey

WALK_SHARE = 0.25  # of the memory, for the walk or the trees
MOST_PAIRS = 2**29  # in a list, whose tables have two int32 slots for each
_LISTED_AT_ONCE = 3  # samples, as a rule


def _wanted_sample(survey: Survey) -> int:
    """Return how many pairs a stage should list: enough to outnumber a subgraph's bits by far."""
    if survey.f == 1:
        return min(max(50_000, 200 * survey.nodes, 80 * survey.elements), 4_000_000)
    return min(max(300_000, 450 * survey.elements), 4_000_000)


def certified_size(survey: Survey) -> float:
    """Guess the size of a certified covering. On topohub's networks it is right within 2x.

    Random subgraphs, each serving a pair of average length with the best odds, would take
    ln(pairs) / odds. Greedy takes about a quarter of that.
    """
    f = survey.f
    length = max(survey.length, 1)
    log_odds = f * math.log(f / (length + f)) + length * math.log(length / (length + f))
    return max(1.0, math.log(max(survey.pairs(f), 1)) / 4 * math.exp(min(-log_odds, 200)))


def certifying_bytes(survey: Survey) -> float:
    """Return the memory that the lists of a build want. It makes do with less."""
    listed = min(_LISTED_AT_ONCE * _wanted_sample(survey), survey.pairs(survey.f))
    return listed * bytes_per_pair(survey.f, survey.length)


def sample_size(survey: Survey, budget: int, is_default: bool = False) -> int:
    """Return how many pairs a stage lists, or raise if too few fit.

    A default budget follows the free memory, so it decides only where it falls short.
    """
    wanted = _wanted_sample(survey)
    least = min(10 * survey.elements, wanted, math.ceil(survey.pairs(survey.f) / _LISTED_AT_ONCE))
    held = longest_list(survey.f) + 1  # while two lists are joined
    per_sample = held * bytes_per_pair(survey.f, survey.length) / (1 - WALK_SHARE)
    if least * per_sample > budget:
        raise TooLargeError(
            f"method='certified' needs about {size_text(least * per_sample)} of memory for its "
            f"samples of pairs, but max_memory is {size_text(budget)}: raise it, lower f, or "
            f"{SAMPLE_INSTEAD}"
        )
    fitting = max(1, min(wanted, int(budget / per_sample)))
    if not is_default:
        return fitting
    steady = max(1, least, min(wanted, int(STEADY_MEMORY / per_sample)))
    if fitting < min(steady, survey.pairs(survey.f)):
        warn(
            "little-memory",
            None,
            f"only {size_text(budget)} of memory is free, so this seed may give another covering "
            "here than elsewhere",
            "give max_memory to get the same one everywhere",
        )
    return min(fitting, steady)


def deterministic_size(survey: Survey) -> float:
    """Guess the size of a covering, as measured for the objective `separation`."""
    return certified_size(survey) * 2.5 * 2**survey.f


def listing_bytes(survey: Survey) -> float:
    return survey.all_pairs * bytes_per_pair(survey.f, survey.length)


def require_listable(survey: Survey, budget: int, slack: int) -> None:
    """Raise if a list of all pairs would be more than `slack` times too large."""
    if listing_bytes(survey) <= slack * budget and survey.all_pairs < slack * MOST_PAIRS:
        return
    certifiable = survey.checks <= DEFAULT_MAX_WORK
    advice = "use method='certified', which lists few of them" if certifiable else SAMPLE_INSTEAD
    raise TooLargeError(
        f"method='deterministic' lists about {count_text(survey.all_pairs)} pairs, in "
        f"{size_text(listing_bytes(survey))} of memory, but max_memory is {size_text(budget)} "
        f"and a list holds {count_text(MOST_PAIRS)} at most: lower f, or {advice}"
    )
