"""All distances under a failure set. The twin is kernels/oracle/impact.cu.

Only the subtrees below the failures are looked at. An item can take anything from nanoseconds to a
whole search, so these kernels stop early when they have done much, and return the next item.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, copy_values
from gpurpc.backends.cpu.twins.paths.repair import find_subtrees, mark, repair
from gpurpc.backends.cpu.twins.paths.trees import Tree, slacks_at, tree_at
from gpurpc.backends.structs import Csr, Matrix, Repairs, Sets, Slacks, Sums, TargetVolumes, Trees

_NODES_A_CALL = 1 << 20  # that are repaired; a few hundredths of a second
_ROUNDING = 1 + 2.0**-48  # more than the error of a stretch


@helper
def _sum_below(tree: Tree, roots: Pointer, subtrees: int, before: Pointer) -> tuple[int, float]:
    """Return the nodes of some subtrees, and the sum of what `before` accumulates over them."""
    nodes = 0
    total = 0.0
    for index in range(subtrees):
        root = roots[index]
        nodes += tree.ends[root] - root
        total += before[tree.ends[root]] - before[root]
    return nodes, total


@kernel
def scenario_matrix(
    begin: int,
    end: int,
    csr: Csr,
    trees: Trees,
    slacks: Slacks,
    sets: Sets,
    set_count: int,
    work: Repairs,
    out: Matrix,
) -> int:
    """Copy a tree's row of `unchanged` into the matrix of a set, and correct it.

    item = tree * set_count + set.
    """
    columns = out.columns
    repaired = 0
    for item in range(begin, end):
        if repaired > _NODES_A_CALL:
            return item
        slot = item // set_count
        scenario = item % set_count
        row = at(out.values, (scenario * out.rows + out.first_row + slot) * columns)
        copy_values(row, at(out.unchanged, slot * columns), columns)
        failed = at(sets.ids, scenario * sets.width)
        tree = tree_at(csr.n, trees, slot)
        subtrees = find_subtrees(csr, tree, failed, sets.width, work.roots)
        if not subtrees:
            continue
        mark(work.down, failed, sets.width, 1)
        runs = repair(csr, tree, slacks_at(csr.n, slacks, slot), work, failed, sets.width, subtrees)
        mark(work.down, failed, sets.width, 0)
        for run in range(runs):
            repaired += work.runs[3 * run + 1] - work.runs[3 * run]
            for position in range(work.runs[3 * run], work.runs[3 * run + 1]):
                node = tree.nodes[position]
                if out.column_of[node] >= 0:
                    row[out.column_of[node]] = (tree.distance[node] + work.shifts[run]) / out.scale
    return end


@kernel
def sum_volumes(
    begin: int, end: int, csr: Csr, trees: Trees, volumes: Pointer, out: TargetVolumes
) -> None:
    """Put each tree's row of `volumes`, which goes by node, in the order of its positions."""
    n = csr.n
    for item in range(begin, end):
        tree = tree_at(n, trees, item)
        before = at(out.before, item * (n + 1))
        before[0] = total = farthest = 0.0
        for position in range(tree.ends[0]):
            node = tree.nodes[position]
            volume = out.volumes[item * n + position] = volumes[item * n + node]
            total += volume if out.is_whole else np.float64(volume != 0)
            before[position + 1] = total
            farthest = max(farthest, tree.distance[node])
        out.farthest[item] = farthest


@helper
def _volume_moved(tree: Tree, counted: TargetVolumes, first: int, stop: int, shift: float) -> float:
    """Return the volume of the nodes of a run whose distance grows by more than the tolerance."""
    volume = counted.before[stop] - counted.before[first]
    if counted.is_whole and shift > counted.tolerance * counted.farthest[0]:
        return volume
    if volume == 0 or shift == 0:
        return 0.0
    volume = 0.0
    for position in range(first, stop):
        if shift > counted.tolerance * tree.distance[tree.nodes[position]]:
            volume += counted.volumes[position]
    return volume


@helper
def _most_stretched(
    tree: Tree,
    counted: TargetVolumes,
    first: int,
    stop: int,
    shift: float,
    worst: float,
    target: int,
) -> tuple[float, int]:
    """Improve the worst stretch and its lowest target by a run. Stretch falls down a subtree."""
    position = first
    while position < stop:
        node = tree.nodes[position]
        distance = tree.distance[node]
        end = tree.ends[position]
        is_empty = counted.before[end] == counted.before[position]
        if is_empty or (distance + shift) * _ROUNDING < worst * distance:
            position = end
            continue
        if counted.volumes[position] != 0 and shift > counted.tolerance * distance:
            stretch = (distance + shift) / distance
            if stretch > worst or (stretch == worst and node < target):
                worst = stretch
                target = node
        position += 1
    return worst, target


@helper
def _write_share(
    tree: Tree, counted: TargetVolumes, work: Repairs, subtrees: int, runs: int, share: Pointer
) -> int:
    """Sum the runs of a repair in their order, and return the most stretched target."""
    cut_off = longer = added = 0.0
    for run in range(runs):
        shift = work.shifts[run]
        volume = _volume_moved(tree, counted, work.runs[3 * run], work.runs[3 * run + 1], shift)
        if shift == np.inf:
            cut_off += volume
        else:
            longer += volume
            added += volume * shift
    nearest = np.inf
    for index in range(subtrees):
        nearest = min(nearest, tree.distance[tree.nodes[work.roots[index]]])
    worst = 1.0
    target = -1
    for run in range(runs - 1 if longer else -1, -1, -1):  # from the greatest shift down
        shift = work.shifts[run]
        if shift == 0 or (nearest + shift) * _ROUNDING < worst * nearest:
            break
        if shift < np.inf:
            first, stop = work.runs[3 * run], work.runs[3 * run + 1]
            worst, target = _most_stretched(tree, counted, first, stop, shift, worst, target)
    share[0] = cut_off
    share[1] = longer
    share[2] = added
    share[3] = worst
    return target


@kernel
def scenario_impact(
    begin: int,
    end: int,
    csr: Csr,
    trees: Trees,
    slacks: Slacks,
    sets: Sets,
    counted: TargetVolumes,
    work: Repairs,
    shares: Sums,
) -> int:
    """Write what one set does to the pairs of one source: item = tree * shares.sets + set.

    A share that is nothing gets only its `worst_source`, which is -1.
    """
    n = csr.n
    repaired = 0
    for slot in range(begin // shares.sets, (end - 1) // shares.sets + 1):
        tree = tree_at(n, trees, slot)
        own_slacks = slacks_at(n, slacks, slot)
        own = TargetVolumes(
            counted.is_whole,
            counted.tolerance,
            at(counted.volumes, slot * n),
            at(counted.before, slot * (n + 1)),
            at(counted.farthest, slot),
        )
        first = slot * shares.sets
        for item in range(max(begin, first), min(end, first + shares.sets)):
            if repaired > _NODES_A_CALL:
                return item
            failed = at(sets.ids, (item - first) * sets.width)
            subtrees = find_subtrees(csr, tree, failed, sets.width, work.roots)
            nodes, volume = _sum_below(tree, work.roots, subtrees, own.before)
            shares.worst_source[item] = tree.nodes[0] if volume else -1
            if not volume:
                continue
            mark(work.down, failed, sets.width, 1)
            runs = repair(csr, tree, own_slacks, work, failed, sets.width, subtrees)
            mark(work.down, failed, sets.width, 0)
            shares.worst_target[item] = _write_share(
                tree, own, work, subtrees, runs, at(shares.totals, 4 * item)
            )
            repaired += nodes
    return end


@kernel
def add_shares(begin: int, end: int, shares: Sums, tree_count: int, sums: Sums) -> None:
    """Add each set's shares to its sums, source by source, so the blocks do not show in them."""
    for slot in range(tree_count):
        for item in range(begin, end):
            place = slot * shares.sets + item
            if shares.worst_source[place] < 0:
                continue
            share = at(shares.totals, 4 * place)
            total = at(sums.totals, 4 * item)
            for column in range(3):
                total[column] += share[column]
            if share[3] > total[3]:
                total[3] = share[3]
                sums.worst_source[item] = shares.worst_source[place]
                sums.worst_target[item] = shares.worst_target[place]
