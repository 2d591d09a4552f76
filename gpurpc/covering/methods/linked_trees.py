"""Derandomized trees on the host, as linked nodes or as levels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import placed
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import Pairs
from gpurpc.paths.pair_lists import subset


class Node(NamedTuple):
    removed: NDArray[np.bool_]  # the set A_x, with a mark for each failable element
    children: tuple[Node, ...] = ()


class Levels(NamedTuple):
    """A forest by depth, from 1. A flat family has one level, and no `child_counts`.

    Attributes:
        sets: the sets A_x of each depth, as (nodes, elements).
        child_counts: the number of children of each node one level higher.
    """

    sets: list[NDArray[np.bool_]]
    child_counts: list[NDArray[np.int64]]

    @classmethod
    def of(cls, roots: tuple[Node, ...], height: int, elements: int) -> Levels:
        levels = cls([], [])
        nodes = list(roots)
        for _ in range(height):
            levels.child_counts.append(np.array([len(node.children) for node in nodes], np.int64))
            nodes = [child for node in nodes for child in node.children]
            sets = np.array([node.removed for node in nodes], np.bool_)
            levels.sets.append(sets.reshape(len(nodes), elements))
        return levels

    def roots(self) -> tuple[Node, ...]:
        children_of: list[tuple[Node, ...]] = [()] * len(self.sets[-1])
        for sets, counts in zip(self.sets[::-1], self.child_counts[::-1], strict=True):
            nodes = map(Node, sets, children_of)
            children_of = [tuple(next(nodes) for _ in range(count)) for count in counts]
        everything = np.ones(self.sets[0].shape[1], np.bool_)
        return tuple(Node(everything, children) for children in children_of)


def unhandled(roots: tuple[Node, ...], pairs: Pairs) -> Pairs:
    """Return the pairs that none of some trees handles, on the host."""
    pairs = placed(CPU, pairs)
    is_open = np.ones(pairs.size, np.int32)

    def descend(node: Node, ids: NDArray[np.int64]) -> None:
        for child in node.children:
            enters = np.append(child.removed, True)[pairs.failed[ids]].all(axis=1)
            descend(child, ids[enters])
            ids = ids[~enters]
        if not node.children and len(ids):
            lost_before = np.append(0, node.removed[pairs.paths].cumsum())[pairs.starts]
            is_kept = np.diff(lost_before) == 0
            is_open[ids[is_kept[pairs.path_of[ids]]]] = 0

    for root in roots:
        descend(root, np.flatnonzero(is_open))
    return subset(CPU, pairs, is_open)
