"""Running methods/derandomize.py: listing its pairs, with its limits, progress and checkpoint."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from gpurpc.backends.base import Backend, to_host
from gpurpc.backends.placement import Task, place
from gpurpc.backends.structs import OUT, Pairs
from gpurpc.common.progress import stage
from gpurpc.covering.builders.context import BuildContext, Built, TreeOptions
from gpurpc.covering.builders.given_pairs import GivenPairs
from gpurpc.covering.builders.sizes import deterministic_size, listing_bytes, require_listable
from gpurpc.covering.checks.listing import Listing
from gpurpc.covering.forests.bits import pack, unpack, words_for
from gpurpc.covering.methods.derandomize import derandomize
from gpurpc.covering.methods.linked_trees import Levels, Node, unhandled
from gpurpc.covering.methods.parameters import MAX_HEIGHT
from gpurpc.covering.methods.scores import TreeScores
from gpurpc.covering.validation import checked_pairs
from gpurpc.errors import TooLargeError, size_text
from gpurpc.paths import walk_costs
from gpurpc.paths.pair_lists import essential, home_for, joined
from gpurpc.paths.survey import estimate
from gpurpc.paths.walk import Walk
from gpurpc.storage.checkpoint import Snapshot, tensors_of
from gpurpc.storage.checks import integer, require, tensor, within

_BYTES_PER_SCORE = 96  # while a table of scores is made


@dataclass(frozen=True)
class _Growth:
    """The trees so far, and the pairs that they leave open."""

    tree: TreeScores
    pairs: Pairs
    longest: int
    roots: tuple[Node, ...] = ()


def _snapshot(state: _Growth, elements: int) -> Snapshot:
    tensors = tensors_of("pairs", map(to_host, state.pairs), Pairs._fields)
    levels = Levels.of(state.roots, state.tree.height, elements)
    for depth in range(state.tree.height):
        tensors[f"level.{depth}"] = pack(levels.sets[depth])
        tensors[f"children.{depth}"] = levels.child_counts[depth]
    return {"tree": vars(state.tree), "longest": state.longest}, tensors


def _restored(elements: int, f: int, snapshot: Snapshot) -> _Growth:
    """Return the state in a checkpoint. The file is not trusted, so each number is checked."""
    numbers, tensors = snapshot
    shape = numbers["tree"]
    on_path = integer(shape, "on_path", 1, 2 * elements + 3)
    height = integer(shape, "height", 1, MAX_HEIGHT)
    branching = integer(shape, "branching", 1, math.inf)
    tree = TreeScores.of(shape["objective"], f, on_path, height, branching)
    require(vars(tree) == shape, "the shape of the trees contradicts itself")
    levels = Levels([], [])
    for depth in range(height):
        packed = tensor(tensors, f"level.{depth}", np.uint64, None, words_for(elements))
        parents = len(levels.sets[-1]) if depth else None
        counts = tensor(tensors, f"children.{depth}", np.int64, parents)
        within(counts, 0, len(packed), "a number of children")
        require(counts.sum() == len(packed), "nodes lack parents")
        levels.sets.append(unpack(packed, elements))
        levels.child_counts.append(counts)
    pairs = checked_pairs(tensors, elements, f, on_path)
    return _Growth(tree, pairs, integer(numbers, "longest", 0), levels.roots())


def _tree_scores(options: TreeOptions, f: int, on_path: int, memory: int) -> TreeScores:
    tree = TreeScores.of(options.objective, f, on_path, options.height, options.branching)
    needed = _BYTES_PER_SCORE * tree.table_size
    if needed > memory or (f + 1) * tree.table_size > -OUT:
        raise TooLargeError(
            f"scoring paths of {on_path} elements under f={f} takes a table of "
            f"{size_text(needed)}: lower L or f, or use method='certified'"
        )
    return tree


def all_pairs(backend: Backend, listing: Listing, expected_bytes: float) -> Pairs:
    """List a pair for every query, less those that another pair implies."""
    parts = listing.every_pair(expected_bytes)
    home = home_for(backend, *parts)
    pairs = joined(home, parts, listing.walk.f)
    del parts
    return essential(home, pairs, listing.walk.faults.per_hop)


def _grow(context: BuildContext, backend: Backend, state: _Growth, elements: int) -> Built:
    total = state.pairs.size
    with stage(context.progress, "growing trees", total) as report:
        context.checkpoint.reached(functools.partial(_snapshot, state, elements))
        for root, pairs in derandomize(backend, state.pairs, elements, state.tree):
            state = replace(state, roots=(*state.roots, root), pairs=pairs)
            context.checkpoint.reached(functools.partial(_snapshot, state, elements))
            report(total - pairs.size)
    return Built(Levels.of(state.roots, state.tree.height, elements), state.longest, state.tree)


def for_paths(context: BuildContext, walk: Walk, options: TreeOptions) -> Built:
    """List the pairs that the shortest paths need, and grow trees until none is left."""
    guess = estimate(walk)
    guess.require_walkable("method='deterministic'", context.max_work)
    listing_seconds, scoring_seconds = walk_costs.derandomizing_seconds(
        guess, deterministic_size(guess)
    )
    task = Task("building", listing_seconds + scoring_seconds, guess.core_pairs)
    backend = place(context.backend, task)
    listing = Listing(backend, walk, context.walk_memory, context.progress, context.client)

    def new_state() -> _Growth:
        require_listable(guess, context.memory, slack=8)  # the count will be exact, and is quick
        listing.announce("growing trees", listing_seconds, scoring_seconds)
        counted = listing.count()
        require_listable(counted, context.memory, slack=1)
        on_path = walk.faults.on_path(max(1, min(counted.longest, walk.rules.max_hops)))
        tree = _tree_scores(options, walk.f, on_path, context.memory)
        return _Growth(tree, all_pairs(backend, listing, listing_bytes(counted)), counted.longest)

    def resumed_state() -> _Growth:
        state = context.checkpoint.restored(functools.partial(_restored, walk.faults.count, walk.f))
        if context.checkpoint.is_marked or walk.f == 1:
            return state
        pairs = all_pairs(backend, listing, listing_bytes(guess))
        return replace(state, pairs=unhandled(state.roots, pairs))

    # No name here holds the first list of pairs, so that it is freed after the first tree.
    first_state = resumed_state if context.checkpoint.found else new_state
    return _grow(context, backend, first_state(), walk.faults.count)


def for_pairs(context: BuildContext, given: GivenPairs, options: TreeOptions) -> Built:
    elements = given.faults.count
    f = given.survey.f
    if context.checkpoint.found:
        state = context.checkpoint.restored(functools.partial(_restored, elements, f))
    else:
        tree = _tree_scores(options, f, max(given.longest, 1), context.memory)
        state = _Growth(tree, given.pairs, given.longest)
    return _grow(context, given.backend_in(context), state, elements)
