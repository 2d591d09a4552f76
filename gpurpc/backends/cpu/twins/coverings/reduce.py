"""Combining the values of the subgraphs G_F while they are found.

The twin is kernels/coverings/reduce.cu.

Each kernel lowers or raises row i of `reduction.out` by the rows of set i's subgraphs. It finds
those of a few trees at a time, so its list stays in the first-level cache.
"""

from gpurpc.backends.cpu.compiler import helper, kernel, lanes
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, load_alone
from gpurpc.backends.cpu.twins.coverings.descent import (
    append_bits,
    avoiding,
    descend_by_coins,
    descend_by_rows,
    intersect_by_coins,
    rank_leaves,
    set_size,
)
from gpurpc.backends.structs import (
    FRONTIER_NODES,
    TREES_AT_ONCE,
    BitRows,
    Field,
    Frontier,
    Reduction,
    Sampler,
    Sets,
    Shape,
)


@helper
def _better(old: float, value: float, is_max: int) -> float:
    """NaN wins, as in NumPy."""
    is_better = (value > old) if is_max else (value < old)
    return value if is_better | (value != value) else old


@helper
def _fold(reduction: Reduction, item: int, leaves: Pointer, count: int) -> None:
    """Take the values of `count` leaves into an item's row of minima or maxima."""
    values = at(reduction.values, reduction.columns[item])
    out = at(reduction.out, item * reduction.width)
    if reduction.width == 1:
        best = out[0]
        for index in range(count):
            value = load_alone(values, leaves[index] * reduction.stride)
            best = _better(best, value, reduction.is_max)
        out[0] = best
        return
    vectors = reduction.width // lanes.LANES
    for index in range(count):
        row = at(values, leaves[index] * reduction.stride)
        for vector in range(vectors):
            old = lanes.load(out, vector)
            lanes.store(out, vector, lanes.better(old, lanes.load(row, vector), reduction.is_max))
        for column in range(vectors * lanes.LANES, reduction.width):
            out[column] = _better(out[column], row[column], reduction.is_max)


@kernel
def reduce_stored(
    begin: int,
    end: int,
    sets: Sets,
    rows: BitRows,
    shape: Shape,
    frontier: Frontier,
    reduction: Reduction,
) -> None:
    """Item i is a failure set. Its subgraphs are folded as they are found, and never listed."""
    is_flat = shape.height == 1 and shape.branching == 1
    nodes = frontier.nodes
    for item in range(begin, end):
        base = item * sets.width
        failed = at(sets.ids, base)
        size = set_size(failed, sets.width, rows.first, rows.stop)
        for first in range(0, shape.trees if size >= 0 else 0, FRONTIER_NODES):
            stop = min(first + FRONTIER_NODES, shape.trees)
            count = 0
            if is_flat:
                for word in range(first >> 6, (stop + 63) >> 6):
                    bits = avoiding(rows, failed, size, base, word, shape.trees)
                    count = append_bits(nodes, count, word, bits)
            else:
                count = descend_by_rows(failed, size, base, rows, shape, first, stop, nodes)
            _fold(reduction, item, nodes, count)


@kernel
def reduce_sampled(
    begin: int, end: int, sets: Sets, sampler: Sampler, frontier: Frontier, reduction: Reduction
) -> None:
    is_flat = sampler.shape.height == 1 and sampler.shape.branching == 1
    step = FRONTIER_NODES if is_flat else TREES_AT_ONCE
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        size = set_size(failed, sets.width, sampler.first, sampler.stop)
        for first in range(0, sampler.shape.trees if size >= 0 else 0, step):
            if is_flat:
                count = intersect_by_coins(failed, size, sampler, first, frontier)
            else:
                count = descend_by_coins(failed, size, sampler, first, frontier)
            _fold(reduction, item, frontier.nodes, count)


@kernel
def reduce_algebraic(
    begin: int, end: int, sets: Sets, field: Field, frontier: Frontier, reduction: Reduction
) -> None:
    for item in range(begin, end):
        failed = at(sets.ids, item * sets.width)
        size = set_size(failed, sets.width, field.first, field.stop)
        for first in range(0, field.trees if size >= 0 else 0, FRONTIER_NODES):
            stop = min(first + FRONTIER_NODES, field.trees)
            count = rank_leaves(failed, size, field, first, stop, frontier.nodes)
            _fold(reduction, item, frontier.nodes, count)
