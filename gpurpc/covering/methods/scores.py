"""The score tables of the derandomized constructions; docs/constructions.md derives them.

`separation` is the conditional expectation of X - Y/2 in Derandomize-Subtree, for the
well-separated pairs of Definition 7. Lemma 11 bounds the probabilities in it.

Scores are fixed-point integers, so their sums do not depend on the order of addition. The tables
use only IEEE arithmetic on rounded parameters, so they do not depend on the platform either.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.structs import Scoring
from gpurpc.covering.methods.parameters import binary_fraction, branching_for, rounded_height

OBJECTIVES = ("separation", "coverage")


def _scoring(scores: NDArray[np.int64], steps: NDArray[np.int32], most_served: int) -> Scoring:
    """Tabulate the gains of `scores[state]`, where states up to 0 score nothing."""
    least = -int(steps.max())
    states = np.arange(least, len(scores))
    if_kept = scores.take(states + steps[..., 0, None], mode="clip")
    if_removed = scores.take(states + steps[..., 1, None], mode="clip")
    return Scoring(if_removed - if_kept, steps, least, len(states), 0, most_served)


def _powers(base: float, count: int) -> NDArray[np.float64]:
    return np.concatenate([[1.0], np.full(count - 1, base).cumprod()])


def _power(base: float, exponent: int) -> float:
    result = 1.0
    for digit in f"{exponent:b}":
        result *= result * base if digit == "1" else result
    return result


@dataclass(frozen=True)
class TreeScores:
    """The shape of a derandomized tree, and the scores at each of its nodes.

    A live state is 1 plus the flat index of [u_F, a, |F|, u_P]: the undecided elements of F, the
    elements of P already removed, and the undecided ones of P. For `coverage`, a shadow state at
    [u_F, side, |F|, |P ∩ A_x|] scores what later siblings would give the pair.
    """

    objective: str
    f: int
    on_path: int
    height: int
    branching: int
    p: float

    @classmethod
    def of(
        cls,
        objective: str,
        f: int,
        on_path: int,
        height: int | None = None,
        branching: int | None = None,
    ) -> "TreeScores":
        """Choose the shape of the trees, for paths of up to `on_path` elements that can fail."""
        if objective == "separation":
            at_leaf = 1 / (2 * on_path)
            square = f * math.log2(on_path)
        else:
            at_leaf = f / (on_path + f)
            square = f * math.log(on_path / f)
        height = height or rounded_height(square)
        numerator, digits = binary_fraction(at_leaf ** (1 / height), significant=20)
        p = numerator / 2**digits
        return cls(objective, f, on_path, height, branching or branching_for(p, f), p)

    @property
    def side(self) -> int:
        return self.on_path + 1

    @property
    def line(self) -> int:
        return (self.f + 1) * self.side

    @property
    def plane(self) -> int:
        return (self.side + 1) * self.line

    @property
    def table_size(self) -> int:
        return 1 + (self.f + 1) * self.plane

    def first_states(self) -> tuple[NDArray[np.int64], int, int]:
        """Return the states before any decision, as `Level.index` takes them."""
        shadow_step = self.side * self.line if self.objective == "coverage" else 0
        return 1 + np.arange(self.side), self.plane + self.side, shadow_step

    def most_removed(self, depth: int) -> int:
        """Return how many elements of P a node may remove before the tree gives the pair up."""
        if self.objective == "separation":
            return math.floor(_power(self.p, depth) * self.on_path)
        return self.on_path if depth < self.height else 0

    def scoring(self, depth: int, children: range) -> Scoring:
        """Return the tables for some children, numbered from 0, of a node at `depth - 1`."""
        make = _tree_scoring if self.table_size <= 1 << 16 else _tree_scoring.__wrapped__
        if self.objective == "separation":
            return make(self, depth, 0)
        each = [make(self, depth, self.branching - 1 - child) for child in children]
        return each[0]._replace(
            gains=np.array([scoring.gains for scoring in each]), per_child=each[0].gains.size
        )


@functools.lru_cache(maxsize=128)
def _tree_scoring(tree: TreeScores, depth: int, later_siblings: int) -> Scoring:
    """Tabulate the score of each state of a pair at one depth, in whole units of 2^-31."""
    f = tree.f
    p = tree.p
    side = tree.side
    p_to = _powers(p, max(f, tree.height) + 1)
    values = np.zeros((side + 1, f + 1, side))
    if tree.objective == "separation":
        # within[t, u] = P[Bin(u, p) <= t - 1]
        allowed = tree.most_removed(depth)
        within = np.zeros((allowed + 2, side))
        within[1:, 0] = 1
        for trials in range(1, side):
            within[1:, trials] = p * within[:-1, trials - 1] + (1 - p) * within[1:, trials - 1]
        values[:side] = 1.5 * within[np.maximum(allowed + 1 - np.arange(side), 0), None] - 0.5
    else:
        z = 1 - p_to[tree.height - depth]
        survives = _powers(1 - p + p * z, side)
        for failures in range(f + 1):
            passive = 1 - p_to[failures]
            below = _power(1 - _power(passive, tree.branching), tree.height - depth) * survives
            values[:side, failures] = np.outer(_powers(z, side), below)
            values[side, failures] = -(1 - _power(passive, later_siblings)) * below
    scores = np.rint(np.multiply.outer(p_to[: f + 1], values).ravel() * 2.0**31)
    steps = np.array([[-tree.table_size, -tree.plane], [-1, tree.line - 1]], np.int32)
    most_served = (tree.most_removed(depth) + 1) * tree.line
    return _scoring(np.concatenate([[0], scores]).astype(np.int64), steps, most_served)


# Flat greedy keeps a pair's score as a logarithm, in this many steps per doubling.
_PER_OCTAVE = 64
_UNIT = 24 * _PER_OCTAVE  # the state of a served pair of weight 1
_VIOLATED = 32 * _PER_OCTAVE  # subtracted for each element that is on the wrong side
_LENGTH_BIAS = 1.3  # a path of k elements weighs (1 - p)^(-1.3 k)
_SLIGHT = _PER_OCTAVE // 4  # for 1 / (1 - p); that is paths of about ten elements at f = 2


@functools.cache
def _exponentials() -> NDArray[np.int64]:
    root = 2.0
    for _ in range(_PER_OCTAVE.bit_length() - 1):
        root = math.sqrt(root)
    scores = np.rint(_powers(root, _VIOLATED)).astype(np.int64)
    scores[0] = 0
    return scores


def flat_scoring(counts: NDArray[np.int64]) -> tuple[Scoring, NDArray[np.int64], int]:
    """Return the table and first states for one subgraph that serves as much weight as it can.

    `counts` is what `Level.lengths` gives, and the states are as `Level.index` takes them.
    A pair scores weight * p^u_F * (1 - p)^u_P. Long paths weigh more, since short ones tend to be
    served by chance later. p is the weighted share of failures among the pairs' elements.

    Where paths are long, 1 - p is near 1. It then counts for the element being judged, but is
    forgotten afterwards. So keeping an element, the usual choice, moves no state of a path.
    """
    exponentials = _exponentials()
    lengths = np.arange(np.flatnonzero(counts[:, 0])[-1] + 1)
    pairs, failing = counts[: len(lengths)].T.astype(object)
    weights = np.full(len(lengths), _UNIT)
    for _ in range(3):
        mass = exponentials[weights].astype(object)
        share = (mass @ failing + 1) / (mass @ (failing + pairs * lengths) + 2)
        p = min(max(share, 2.0**-20), 0.9)
        gains = exponentials[_UNIT] / np.array([p, 1 - p])
        # Rounded up, so that one of the two decisions never lowers the total.
        remove, keep = (_log_steps(gain) for gain in gains)
        shortfall = np.rint(_LENGTH_BIAS * keep * (lengths[-1] - lengths)).astype(np.int64)
        weights = _VIOLATED - 1 - np.minimum(shortfall, _VIOLATED - 1 - _UNIT + 4 * _PER_OCTAVE)
    forgotten = keep * (keep < _SLIGHT)
    first_states = weights - (keep - forgotten) * lengths
    return _flat_scoring(remove, keep, forgotten), first_states, -remove


@functools.lru_cache(maxsize=16)
def _flat_scoring(remove: int, keep: int, forgotten: int) -> Scoring:
    undecided = [[remove - _VIOLATED, remove], [keep, keep - _VIOLATED]]
    kept = [[0, _VIOLATED], [0, -_VIOLATED]]
    removed = [[-_VIOLATED, 0], [_VIOLATED, 0]]
    scoring = _scoring(_exponentials(), np.array([undecided, kept, removed], np.int32), _VIOLATED)
    scoring.steps[0, 1] -= forgotten
    return scoring


def _log_steps(score: float) -> int:
    """Return by how many steps `score` lies above the unit, rounded up."""
    mantissa, octaves = math.frexp(score)
    within = int(_exponentials()[_UNIT:].searchsorted(mantissa * 2.0**25))
    return max(1, (octaves - 25) * _PER_OCTAVE + within)
