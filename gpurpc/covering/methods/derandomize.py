"""The deterministic trees of Theorem 2: the paper's Algorithm 2, with Derandomize-Subtree.

A child's set is fixed one element at a time, by conditional expectations. scores.py has those,
and Lemma 11 and Lemma 12 say how many pairs the children then take.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed, to_host
from gpurpc.backends.structs import Pairs
from gpurpc.covering.methods.greedy import remove_one_set
from gpurpc.covering.methods.level import Level
from gpurpc.covering.methods.linked_trees import Levels, Node
from gpurpc.covering.methods.scores import TreeScores
from gpurpc.paths.pair_lists import home_for, subset

_MOST_CHILDREN_AT_ONCE = 32
_MOST_SCORES_AT_ONCE = 1 << 22


def derandomize(
    backend: Backend, pairs: Pairs, elements: int, tree: TreeScores
) -> Iterator[tuple[Node, Pairs]]:
    """Algorithm 2: grow trees until all pairs are handled. Yield each, and the pairs still open."""
    while pairs.size:
        home = home_for(backend, pairs)
        root, pairs = grow_tree(home, placed(home, pairs), elements, tree)
        yield root, pairs


def grow_tree(
    backend: Backend, pairs: Pairs, elements: int, tree: TreeScores
) -> tuple[Node, Pairs]:
    """Derandomize-Subtree from a root. Return the tree, and the pairs that it does not handle.

    The nodes x of one depth have disjoint sets D_x, so they take their steps side by side. A child
    whose D_y is empty is left out, as no handled pair enters it.
    """
    ids = backend.xp.arange(pairs.size, dtype=np.int32)  # the sets D_x, end to end
    sizes = np.array([pairs.size])  # |D_x|
    sets = np.ones((1, elements), np.bool_)  # A_x
    levels = Levels([], [])
    for depth in range(1, tree.height + 1):
        level = Level(backend, pairs, ids, sizes, sets, tree.on_path)
        child_sets, taken = _decide_children(backend, level, tree, depth)
        counts, ids = level.descend(taken)
        del level
        if not len(ids):
            return _tree_of_one_leaf(backend, pairs, elements, tree.height)
        parents, children = counts.nonzero()
        sizes = counts[parents, children]
        sets = child_sets[children, parents]
        levels.sets.append(sets)
        levels.child_counts.append(np.count_nonzero(counts, axis=1))
    is_handled = backend.xp.zeros(pairs.size, np.int32)
    is_handled[ids] = 1
    return levels.roots()[0], subset(backend, pairs, is_handled, 0)


def _decide_children(
    backend: Backend, level: Level, tree: TreeScores, depth: int
) -> tuple[NDArray[np.bool_], list[Array]]:
    """Decide the children y_1, y_2, ... in turn, each for the pairs that no earlier one took.

    Return their sets as [child, node, element], and how many pairs they take, as `Level.decide`.
    """
    sets = []
    taken = []
    waiting = -1
    at_once = min(_MOST_CHILDREN_AT_ONCE, 1 + _MOST_SCORES_AT_ONCE // tree.table_size)
    level.index(*tree.first_states())
    for first in range(0, tree.branching, at_once):
        if first >= 2 * _MOST_CHILDREN_AT_ONCE:
            waiting_before = waiting
            waiting = level.waiting()
            # Under `separation`, children that take nothing are followed by the same again.
            if not waiting or (waiting == waiting_before and tree.objective == "separation"):
                break
        children = range(first, min(first + at_once, tree.branching))
        gains, counts = level.decide(placed(backend, tree.scoring(depth, children)), children)
        sets.append(gains[:, 0] > 0)
        taken.append(counts)
    return to_host(backend.xp.concatenate(sets)), taken


def _tree_of_one_leaf(
    backend: Backend, pairs: Pairs, elements: int, height: int
) -> tuple[Node, Pairs]:
    """Stand in for a tree that handles no pair, which the paper's bound does not rule out."""
    removed, rest = remove_one_set(backend, pairs, elements)
    chain = Levels([removed[None]] * height, [np.ones(1, np.int64)] * height)
    return chain.roots()[0], rest
