"""The method of conditional expectations, element by element. The twin is kernels/scoring.cu.

A pair's state is an index into a table of fixed-point scores, and deciding an element adds a
constant to the state of each pair that holds it. States below 0 score like state 0: nothing. The
tables and constants, which covering/scores.py makes, are all that tells the objectives apart.
"""

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.jit import Pointer, at, helper, kernel, load_alone, prefetch

_AHEAD = 48
KEPT, REMOVED = 1, 2  # an element's choice; 0 while it is undecided


@helper
def _gain(
    entries: Pointer, count: int, states: Pointer, scores: Pointer, kept: int, removed: int
) -> int:
    total = 0
    for index in range(count):
        prefetch(at(states, entries[min(index + _AHEAD, count - 1)]))
        state = load_alone(states, entries[index])
        total += scores[max(state + removed, 0)] - scores[max(state + kept, 0)]
    return total


@helper
def _move(entries: Pointer, count: int, states: Pointer, step: int) -> None:
    for index in range(count):
        states[entries[index]] += step


@kernel
def decide_elements(
    begin: int,
    end: int,
    starts: Array,
    entries: Array,
    states: Array,
    shadow: int,
    scores: Array,
    steps: Array,
    choices: Array,
) -> None:
    """Decide, in order, whether each element is kept or removed, by the larger total score.

    Element i is in F for the pairs `entries[starts[2i]:starts[2i + 1]]` and in P for those up to
    `starts[2i + 2]`. `steps[choice so far, in P, removed]` is what a decision adds to a state. A
    tie changes no choice, and keeps an undecided element. If `shadow` is not 0, pair j has a
    second state at j + shadow, which only the elements of F move.
    """
    own, shadows, table = at(states, 0), at(states, shadow), at(scores, 0)
    for item in range(begin, end):
        failing, on_path = at(entries, starts[2 * item]), at(entries, starts[2 * item + 1])
        failures = starts[2 * item + 1] - starts[2 * item]
        paths = starts[2 * item + 2] - starts[2 * item + 1]
        before = choices[item]
        step = at(steps, 4 * before)
        gain = _gain(failing, failures, own, table, step[0], step[1])
        gain += _gain(failing, failures if shadow else 0, shadows, table, step[0], step[1])
        gain += _gain(on_path, paths, own, table, step[2], step[3])
        remove = 1 if gain > 0 or (gain == 0 and before == REMOVED) else 0
        if KEPT + remove != before:
            choices[item] = KEPT + remove
            _move(failing, failures, own, step[remove])
            _move(failing, failures if shadow else 0, shadows, step[remove])
            _move(on_path, paths, own, step[2 + remove])
