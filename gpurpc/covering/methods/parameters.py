"""The size and shape of the constructions that follow from n, m, f and L alone.

`tree_success` is the paper's Lemma 13, and `risk_of` the union bound of Lemma 14. With them,
`sampled_shape` gives the forest of Theorem 5. `paper_bound` is the size in Theorem 2.
"""

import math
from dataclasses import dataclass

from gpurpc.covering.forests.forest import MAX_SUBGRAPHS
from gpurpc.covering.forests.packed import row_words
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.graph.failures import Faults

SAMPLED_METHODS = ("flat", "trees", "randomized")
DEFAULT_FAILURE_PROBABILITY = 1e-6
MAX_HEIGHT = 30
NO_ROWS = "it keeps no rows, and queries hash what they visit"
SIGNIFICANT_BITS = 7  # of a sampled p; 64 children cost a random word for each binary digit
_HUGE = 1e300


def rounded_height(square: float) -> int:
    return min(MAX_HEIGHT, max(1, round(math.sqrt(max(square, 0)))))


def binary_fraction(p: float, significant: int = SIGNIFICANT_BITS) -> tuple[int, int]:
    """Round p up to `numerator / 2**digits` with an odd numerator, below 1.

    Rounding up never makes the branching larger than the published one.
    """
    digits = significant - math.frexp(p)[1]
    numerator = min(math.ceil(p * 2**digits - 1e-9), 2**digits - 1)
    zeros = (numerator & -numerator).bit_length() - 1
    return numerator >> zeros, digits - zeros


def branching_for(p: float, f: int) -> int:
    return math.ceil(p**-f - 1e-9) if -f * math.log(p) < math.log(_HUGE) else int(_HUGE)


def tree_success(p: float, height: int, branching: int, f: int, on_path: int) -> float:
    """Return a lower bound on the probability that one sampled tree serves one query."""
    descends = -math.expm1(branching * math.log1p(-(p**f)))
    return descends**height * math.exp(on_path * math.log1p(-(p**height)))


def risk_of(trees: int, success: float, queries: float) -> float:
    """Bound the chance that so many trees leave one of e^`queries` queries unserved."""
    exponent = queries + trees * math.log1p(-success)
    return math.exp(min(0.0, max(exponent, -700.0)))  # never a false 0.0


def log_queries(n: int, faults: Faults, f: int) -> float:
    """Return the logarithm of the number of queries (s, t, F)."""
    return 2 * math.log(max(n, 1)) + math.log(faults.sets(f))


@dataclass(frozen=True)
class SampledShape:
    numerator: int
    digits: int
    trees: int
    height: int
    branching: int
    failure_probability: float

    @property
    def subgraphs(self) -> int:
        return self.trees * self.branching**self.height

    @property
    def row_bytes(self) -> int:
        depths = range(1, self.height + 1)
        return 8 * row_words([self.trees * self.branching**depth for depth in depths])

    def working_bytes(self, f: int) -> int:
        """Return the least memory in which one set of f failures can be answered, with no rows."""
        if self.height == self.branching == 1:
            return 8 * math.ceil(self.trees * (self.numerator / 2**self.digits) ** f)
        return 8 * self.trees


def tuned_p(faults: Faults, f: int, L: int) -> float:
    """Return the p that gives a subgraph the best odds of lacking F and keeping a path."""
    return f / (faults.on_path(L) + f)


def sampled_shape(
    method: str,
    n: int,
    faults: Faults,
    f: int,
    L: int,
    *,
    height: int | None = None,
    branching: int | None = None,
    trees: int | None = None,
    failure_probability: float | None = None,
    p: float | None = None,
) -> SampledShape:
    """Return the fewest trees that reach `failure_probability`, or what `trees` of them reach."""
    on_path = faults.on_path(L)
    queries = log_queries(n, faults, f)
    target = DEFAULT_FAILURE_PROBABILITY if failure_probability is None else failure_probability

    def shape(at_leaf: float) -> SampledShape:
        levels = 1 if method == "flat" else height or rounded_height(-f * math.log(at_leaf))
        numerator, digits = binary_fraction(at_leaf ** (1 / levels))
        rounded = numerator / 2**digits
        children = 1 if method == "flat" else branching or branching_for(rounded, f)
        success = tree_success(rounded, levels, children, f, on_path)
        rate = -math.log1p(-success)
        needed = (queries - math.log(target)) / max(rate, 1 / _HUGE)
        count = trees or max(1, math.ceil(min(needed, _HUGE)))
        return SampledShape(
            numerator, digits, count, levels, children, risk_of(count, success, queries)
        )

    if p is not None:
        return shape(p)
    fallback = shape(tuned_p(faults, f, L))
    published = (f if method == "randomized" else 1) / L
    if published >= 1:
        return fallback
    result = shape(published)
    # With L barely above f, a leaf keeps almost no path, least of all one whose nodes can fail.
    hopeless = method == "randomized" and result.subgraphs > 32 * fallback.subgraphs
    return fallback if hopeless and trees is None else result


@dataclass(frozen=True)
class AlgebraicShape:
    prime: int
    trees: int
    f: int

    @property
    def subgraphs(self) -> int:
        return self.trees * sum(math.comb(self.prime, size) for size in range(self.f + 1))

    def working_bytes(self, f: int) -> int:
        return 8 * self.prime * self.f + 8 * self.trees


def algebraic_shape(faults: Faults, f: int, L: int) -> AlgebraicShape:
    """Choose the number of digits k, and with it the field, that gives the fewest subgraphs."""
    count = max(faults.count, 1)
    f = min(f, count)
    on_path = min(faults.on_path(L), count)
    shapes = []
    for digits in range(1, count.bit_length() + 1):
        points = on_path * f * (digits - 1) + 1
        prime = max(2, points, int(count ** (1 / digits)))
        while prime**digits < count or not _is_prime(prime):
            prime += 1
        shapes.append(AlgebraicShape(prime, points, f))
        if points >= count:
            break
    return min(shapes, key=lambda shape: shape.subgraphs)


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


def require_fit(method: str, shape: SampledShape | AlgebraicShape, f: int, budget: int) -> None:
    """Raise unless the covering can answer a query within `budget` bytes, keeping no rows."""
    needed = shape.working_bytes(f)
    if needed <= budget and shape.subgraphs <= MAX_SUBGRAPHS:
        return
    advice = "lower f or L"
    if method != "randomized":
        advice += ", or use method='randomized', which is smaller"
    size = f"method={method!r} needs {count_text(shape.subgraphs)} subgraphs"
    if shape.subgraphs > MAX_SUBGRAPHS:
        raise TooLargeError(f"{size}, but a covering holds at most 2^62: {advice}")
    raise TooLargeError(
        f"{size} and {size_text(needed)} of memory for a single query, but "
        f"max_memory is {size_text(budget)}: raise it, {advice}"
    )


def paper_bound(n: int, faults: Faults, f: int, L: int) -> float:
    """Return the paper's size for its deterministic covering: 2 (11/2)^h ln|C| (2L)^f.

    |C| is taken as the number of queries, and L as the number of failable elements on a path.
    """
    on_path = faults.on_path(L)
    trees = 2 * 5.5 ** rounded_height(f * math.log2(on_path)) * log_queries(n, faults, f)
    return math.ceil(trees) * math.exp(min(f * math.log(2 * on_path), math.log(_HUGE) - 100))
