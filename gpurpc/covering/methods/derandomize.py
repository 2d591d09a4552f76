"""The paper's deterministic trees: Derandomize-Subtree, by conditional expectations."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.backends.base import Array, Backend, placed, to_host
from gpurpc.backends.cpu import CPU
from gpurpc.backends.structs import OUT, Pairs
from gpurpc.common.progress import stage
from gpurpc.covering.forests.base import pack, unpack, words_for
from gpurpc.covering.listing import Listing
from gpurpc.covering.methods.greedy import remove_one_set
from gpurpc.covering.methods.level import Level
from gpurpc.covering.methods.parameters import MAX_HEIGHT
from gpurpc.covering.methods.scores import TreeScores
from gpurpc.covering.methods.sizes import certified_size
from gpurpc.covering.validation import checked_pairs
from gpurpc.errors import TooLargeError, count_text, size_text
from gpurpc.paths import walk_costs
from gpurpc.paths.pairs import bytes_per_pair, essential, home_for, joined, subset
from gpurpc.paths.survey import DEFAULT_MAX_WORK, SAMPLE_INSTEAD, Survey
from gpurpc.storage.checkpoint import Checkpoint, Snapshot, tensors_of
from gpurpc.storage.checks import integer, require, tensor, within

_MOST_CHILDREN_AT_ONCE = 32
_MOST_SCORES_AT_ONCE = 1 << 22


class Node(NamedTuple):
    removed: NDArray[np.bool_]
    children: tuple[Node, ...] = ()


Levels = tuple[list[NDArray[np.bool_]], list[NDArray[np.int64]]]


def _decide_children(
    backend: Backend, level: Level, tree: TreeScores, depth: int
) -> tuple[NDArray[np.bool_], list[Array]]:
    """Return the sets of a level's children as [child, node, element], and the pairs they serve."""
    removed = []
    served = []
    done = 0
    waiting = -1
    at_once = min(_MOST_CHILDREN_AT_ONCE, 1 + _MOST_SCORES_AT_ONCE // tree.table_size)
    level.index(*tree.first_states())
    while done < tree.branching:
        if done >= 2 * _MOST_CHILDREN_AT_ONCE:
            before = waiting
            waiting = level.waiting()
            # Under `separation`, children that take nothing are followed by the same again.
            if not waiting or (waiting == before and tree.objective == "separation"):
                break
        children = range(done, done := min(done + at_once, tree.branching))
        gains, counts = level.decide(placed(backend, tree.scoring(depth, children)), children)
        removed.append(gains[:, 0] > 0)
        served.append(counts)
    return to_host(backend.xp.concatenate(removed)), served


def grow_tree(
    backend: Backend, pairs: Pairs, elements: int, tree: TreeScores
) -> tuple[Node, Pairs]:
    """Return one tree, less its subtrees that handle no pair, and the pairs that it leaves open."""
    xp = backend.xp
    everything = np.ones(elements, np.bool_)
    ids = xp.arange(pairs.size, dtype=np.int32)
    sizes = np.array([pairs.size])
    sets = everything[None]
    grown = []
    for depth in range(1, tree.height + 1):
        level = Level(backend, pairs, ids, sizes, sets, tree.on_path)
        removed, served = _decide_children(backend, level, tree, depth)
        counts, ids = level.descend(served)
        del level
        parents, children = counts.nonzero()
        sizes = counts[parents, children]
        sets = removed[children, parents]
        if not len(ids):  # the paper's bound does not rule this out
            only, pairs = remove_one_set(backend, pairs, elements)
            chain: tuple[Node, ...] = ()
            for _ in range(tree.height):
                chain = (Node(only, chain),)
            return Node(everything, chain), pairs
        grown.append((parents.tolist(), sets))
    broods: dict[int, list[Node]] = {leaf: [] for leaf in range(len(sets))}
    for parent_of, sets in reversed(grown):
        below = broods
        broods = {}
        for node, brood in below.items():
            broods.setdefault(parent_of[node], []).append(Node(sets[node], tuple(brood)))
    handled = xp.zeros(pairs.size, np.int32)
    handled[ids] = 1
    return Node(everything, tuple(broods[0])), subset(backend, pairs, handled, 0)


def levels_of(roots: tuple[Node, ...], height: int, elements: int) -> Levels:
    """Return each level's sets A, and the number of children of each node above it."""
    levels = []
    child_counts = []
    nodes = list(roots)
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
    tensors = tensors_of("pairs", map(to_host, pairs), Pairs._fields)
    for depth, level in enumerate(zip(*levels_of(roots, tree.height, elements), strict=True)):
        tensors |= {f"level.{depth}": pack(level[0]), f"children.{depth}": level[1]}
    return {"tree": vars(tree), "longest": longest}, tensors


def _restore(
    elements: int, f: int, snapshot: Snapshot
) -> tuple[tuple[Node, ...], Pairs, TreeScores, int]:
    numbers, tensors = snapshot
    shape = [
        integer(numbers["tree"], name, 1, most)
        for name, most in (
            ("on_path", 2 * elements + 3),
            ("height", MAX_HEIGHT),
            ("branching", math.inf),
        )
    ]
    tree = TreeScores.of(numbers["tree"]["objective"], f, *shape)
    require(vars(tree) == numbers["tree"], "the shape of the trees contradicts itself")
    broods: list[tuple[Node, ...]] = [()] * len(tensors[f"level.{tree.height - 1}"])
    for depth in reversed(range(tree.height)):
        packed = tensor(tensors, f"level.{depth}", np.uint64, len(broods), words_for(elements))
        nodes = map(Node, unpack(packed, elements), broods)
        require(
            within(tensors[f"children.{depth}"], 0, len(broods), "a number of children").sum()
            == len(broods),
            "nodes lack parents",
        )
        broods = [
            tuple(next(nodes) for _ in range(count)) for count in tensors[f"children.{depth}"]
        ]
    roots = tuple(Node(np.ones(elements, np.bool_), brood) for brood in broods)
    return (
        roots,
        checked_pairs(tensors, elements, f, tree.on_path),
        tree,
        integer(numbers, "longest", 0),
    )


def deterministic_size(survey: Survey) -> float:
    """Guess the size of a covering, as measured for the objective `separation`."""
    return certified_size(survey) * 2.5 * 2**survey.f


def listing_bytes(survey: Survey) -> float:
    return survey.all_pairs * bytes_per_pair(survey.f, survey.length)


def require_listable(survey: Survey, budget: int, slack: int) -> None:
    if listing_bytes(survey) <= slack * budget and survey.all_pairs < slack * 2**29:
        return
    certifiable = survey.checks <= DEFAULT_MAX_WORK
    advice = "use method='certified', which lists few of them" if certifiable else SAMPLE_INSTEAD
    raise TooLargeError(
        f"method='deterministic' lists about {count_text(survey.all_pairs)} pairs, in "
        f"{size_text(listing_bytes(survey))} of memory, but max_memory is {size_text(budget)} "
        f"and a list holds {count_text(2**29)} at most: lower f, or {advice}"
    )


def all_pairs(backend: Backend, listing: Listing, expected_bytes: float) -> Pairs:
    """List a pair for every query, less those that another pair implies."""
    walk = listing.walk
    no_subgraphs = np.zeros((walk.faults.count, 0), np.uint64)
    lists = listing.misses(no_subgraphs, 0, range(walk.f + 1), 2**31, expected_bytes)
    parts = [part for found in lists for part in found or ()]
    home = home_for(backend, *parts)
    pairs = joined(home, parts, walk.f)
    del parts
    return essential(home, pairs, walk.faults.per_hop)


def _unhandled(roots: tuple[Node, ...], pairs: Pairs) -> Pairs:
    """Return the pairs that none of some trees handles, on the host."""
    pairs = placed(CPU, pairs)
    is_open = np.ones(pairs.size, np.int32)

    def descend(node: Node, ids: NDArray[np.int64]) -> None:
        for child in node.children:
            enters = np.append(child.removed, True)[pairs.failed[ids]].all(axis=1)
            descend(child, ids[enters])
            ids = ids[~enters]
        if not node.children and len(ids):
            losses = np.append(0, node.removed[pairs.paths].cumsum())[pairs.starts]
            is_open[ids[np.diff(losses)[pairs.path_of[ids]] == 0]] = 0

    for root in roots:
        descend(root, np.flatnonzero(is_open))
    return subset(CPU, pairs, is_open)


def derandomize(
    backend: Backend,
    listing: Listing,
    guess: Survey,
    budget: int,
    checkpoint: Checkpoint,
    objective: str,
    height: int | None,
    branching: int | None,
) -> tuple[Levels, int, TreeScores]:
    """Grow trees until every pair is handled. Return them, the longest path, and their shape."""
    walk = listing.walk
    elements = listing.walk.faults.count
    if checkpoint.found:
        roots, pairs, tree, longest = checkpoint.restored(
            functools.partial(_restore, elements, walk.f)
        )
        if not checkpoint.is_marked and walk.f > 1:
            pairs = _unhandled(roots, all_pairs(backend, listing, listing_bytes(guess)))
    else:
        require_listable(guess, budget, slack=8)  # the count will be exact, and is quick
        listing.announce(
            "growing trees", *walk_costs.derandomizing_seconds(guess, deterministic_size(guess))
        )
        survey = listing.count()
        require_listable(survey, budget, slack=1)
        roots = ()
        longest = survey.longest
        on_path = walk.faults.on_path(max(1, min(longest, walk.rules.max_hops)))
        tree = TreeScores.of(objective, walk.f, on_path, height, branching)
        if 96 * tree.table_size > budget or (walk.f + 1) * tree.table_size > -OUT:
            raise TooLargeError(
                f"scoring paths of {on_path} elements under f={walk.f} takes a table of "
                f"{size_text(96 * tree.table_size)}: lower L or f, or use method='certified'"
            )
        pairs = all_pairs(backend, listing, listing_bytes(survey))
    total = pairs.size
    with stage(listing.progress, "growing trees", total) as report:
        while True:
            checkpoint.reached(functools.partial(_snapshot, roots, pairs, tree, longest, elements))
            if not pairs.size:
                return levels_of(roots, tree.height, elements), longest, tree
            home = home_for(backend, pairs)
            root, pairs = grow_tree(home, placed(home, pairs), elements, tree)
            roots = *roots, root
            report(total - pairs.size)
