"""The paper's deterministic trees: Derandomize-Subtree, by conditional expectations."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Backend
from gpurpc.covering.checkpoint import Checkpoint, Snapshot, pair_tensors, pairs_from
from gpurpc.covering.forests.base import pack, unpack
from gpurpc.covering.greedy import remove_one_set
from gpurpc.covering.listing import Listing
from gpurpc.covering.pair_index import PairIndex
from gpurpc.covering.pairs import Pairs, bytes_per_pair
from gpurpc.covering.scores import OUT, TreeScores
from gpurpc.covering.survey import MAX_CHECKS, SAMPLE_INSTEAD, Survey, estimate
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.progress import stage

_REINDEX_AT = 0.5  # share of a node's indexed pairs that is still passive


class Node(NamedTuple):
    removed: NDArray[np.bool_]
    children: tuple[Node, ...] = ()


Levels = tuple[list[NDArray[np.bool_]], list[NDArray[np.int64]]]


def grow_tree(
    backend: Backend, pairs: Pairs, elements: int, tree: TreeScores
) -> tuple[Node, NDArray[np.bool_]]:
    """Return one tree, less its subtrees that handle no pair, and which pairs it handles."""
    handled = np.zeros(pairs.size, np.bool_)

    def children_of(
        ids: NDArray[np.int32], above: NDArray[np.bool_], depth: int
    ) -> tuple[Node, ...]:
        children, index, passive = [], None, np.ones(len(ids), np.bool_)
        for child in range(1, tree.branching + 1):
            waiting = np.count_nonzero(passive)
            if not waiting:
                break
            if index is None or (len(ids) > 2000 and waiting < _REINDEX_AT * len(ids)):
                ids, passive = ids.compress(passive), np.ones(waiting, np.bool_)
                index = PairIndex(backend, pairs, ids, above)
                states = tree.states(index.failures, index.crossings)
            removed, final = index.decide(tree.scoring(depth, child), states.reshape(-1))
            active = np.flatnonzero(final > 0)
            if not active.size and tree.objective == "separation":
                break  # every later child would be decided in the same way
            passive[active] = False
            for row in states:
                row[active] = OUT
            served = ids.take(active.compress(tree.is_served(final.take(active), depth)))
            if depth == tree.height:
                handled[served] = True
                children += [Node(removed)] * bool(served.size)
            elif below := children_of(served, removed, depth + 1):
                children.append(Node(removed, below))
        return tuple(children)

    everything = np.ones(elements, np.bool_)
    children = children_of(np.arange(pairs.size, dtype=np.int32), everything, 1)
    if not children:  # the paper's bound does not rule this out
        removed, handled = remove_one_set(pairs.failed, elements)
        for _ in range(tree.height):
            children = (Node(removed, children),)
    return Node(everything, children), handled


def levels_of(roots: tuple[Node, ...], height: int, elements: int) -> Levels:
    """Return each level's sets A, and the number of children of each node above it."""
    levels, child_counts, nodes = [], [], list(roots)
    for _ in range(height):
        child_counts.append(np.array([len(node.children) for node in nodes], np.int64))
        nodes = [child for node in nodes for child in node.children]
        levels.append(
            np.array([node.removed for node in nodes], np.bool_).reshape(len(nodes), elements)
        )
    return levels, child_counts


def _snapshot(
    roots: tuple[Node, ...], pairs: Pairs, tree: TreeScores, longest: int, elements: int
) -> Snapshot:
    tensors = pair_tensors(pairs)
    for depth, level in enumerate(zip(*levels_of(roots, tree.height, elements), strict=True)):
        tensors |= {f"level.{depth}": pack(level[0]), f"children.{depth}": level[1]}
    return {"tree": vars(tree), "longest": longest}, tensors


def _restore(snapshot: Snapshot, elements: int) -> tuple[tuple[Node, ...], Pairs, TreeScores, int]:
    numbers, tensors = snapshot
    tree = TreeScores(**numbers["tree"])
    broods: list[tuple[Node, ...]] = [()] * len(tensors[f"level.{tree.height - 1}"])
    for depth in reversed(range(tree.height)):
        nodes = map(Node, unpack(tensors[f"level.{depth}"], elements), broods)
        broods = [
            tuple(next(nodes) for _ in range(count)) for count in tensors[f"children.{depth}"]
        ]
    roots = tuple(Node(np.ones(elements, np.bool_), brood) for brood in broods)
    return roots, pairs_from(tensors), tree, numbers["longest"]


def listing_bytes(survey: Survey) -> float:
    return survey.core_bytes + survey.all_pairs * bytes_per_pair(survey.f, survey.length)


def require_listable(survey: Survey, budget: int, slack: int) -> None:
    if listing_bytes(survey) <= slack * budget and survey.all_pairs < slack * 2**29:
        return
    certifiable = survey.core_bytes < budget / 2 and survey.checks <= MAX_CHECKS
    advice = "use method='certified', which lists few of them" if certifiable else SAMPLE_INSTEAD
    raise TooLargeError(
        f"method='deterministic' lists about {count_text(survey.all_pairs)} pairs, in "
        f"{size_text(listing_bytes(survey))} of memory, but max_memory is {size_text(budget)} "
        f"and a list holds {count_text(2**29)} at most: lower f, or {advice}"
    )


def all_pairs(listing: Listing) -> Pairs:
    """List a pair for every query, less those that another pair implies."""
    paths = listing.paths
    no_subgraphs = np.zeros((paths.faults.count, 0), np.uint64)
    lists = listing.misses(no_subgraphs, 0, range(paths.f + 1), 2**31)
    return Pairs.join([part for part in lists if part], paths.f).essential(paths.faults.per_hop)


def derandomize(
    backend: Backend,
    listing: Listing,
    budget: int,
    checkpoint: Checkpoint,
    objective: str,
    height: int | None,
    branching: int | None,
) -> tuple[Levels, int]:
    """Grow trees until every pair is handled. Return them and the longest replacement path."""
    paths, elements = listing.paths, listing.paths.faults.count
    if checkpoint.found:
        roots, pairs, tree, longest = _restore(checkpoint.found, elements)
    else:
        require_listable(estimate(paths), budget, slack=8)  # the count will be exact, and is quick
        survey = listing.count()
        require_listable(survey, budget, slack=1)
        roots, longest = (), survey.longest
        on_path = paths.faults.on_path(max(1, min(longest, paths.max_hops)))
        tree = TreeScores.of(objective, paths.f, on_path, height, branching)
        if 32 * tree.table_size > budget or (paths.f + 1) * tree.table_size > -OUT:
            raise TooLargeError(
                f"scoring paths of {on_path} elements under f={paths.f} takes a table of "
                f"{size_text(32 * tree.table_size)}: lower L or f, or use method='certified'"
            )
        pairs = all_pairs(listing)
    total = pairs.size
    with stage(listing.progress, "growing trees", total) as report:
        while True:
            checkpoint.reached(functools.partial(_snapshot, roots, pairs, tree, longest, elements))
            if not pairs.size:
                return levels_of(roots, tree.height, elements), longest
            root, handled = grow_tree(backend, pairs, elements, tree)
            roots, pairs = (*roots, root), pairs.subset(np.flatnonzero(~handled))
            report(total - pairs.size)
