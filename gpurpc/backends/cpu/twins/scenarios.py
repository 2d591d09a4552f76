"""All distances under a failure set. The twin is kernels/scenarios.cu.

Only the pairs whose tree path meets a failure are looked at, by repairing the tree below it.
"""

import numpy as np

from gpurpc.backends.cpu.compiler import kernel
from gpurpc.backends.cpu.compiler.intrinsics import Pointer, at, copy_values
from gpurpc.backends.cpu.twins.repair import find_affected, mark, open_work, repair
from gpurpc.backends.structs import PLANES, SETTLED, Matrix, Net, Sets, Sums, Trees, Work


@kernel
def scenario_matrix(
    begin: int,
    end: int,
    net: Net,
    trees: Trees,
    tree_count: int,
    sets: Sets,
    work: Work,
    out: Matrix,
) -> None:
    """Copy a tree's row of `unchanged` into the matrix of a set, and correct it.

    item = set * tree_count + tree.
    """
    n = net.n
    own = open_work(net.n, work)
    columns = out.columns
    for item in range(begin, end):
        scenario = item // tree_count
        slot = item % tree_count
        row = at(out.values, (scenario * out.rows + out.first_row + slot) * columns)
        copy_values(row, at(out.unchanged, slot * columns), columns)
        failed = at(sets.ids, scenario * sets.width)
        tree = at(trees.planes, slot * PLANES * n)
        mark(own.down, failed, sets.width, 1)
        count = find_affected(net, own, tree, failed, sets.width)
        repair(net, own, tree[SETTLED * n], at(trees.distances, slot * n), count)
        for index in range(count):
            node = own.affected[index]
            if out.column_of[node] >= 0:
                row[out.column_of[node]] = own.fresh[node] / out.scale
        mark(own.down, failed, sets.width, 0)


@kernel
def scenario_impact(
    begin: int,
    end: int,
    net: Net,
    trees: Trees,
    sets: Sets,
    volumes: Pointer,
    tolerance: float,
    work: Work,
    shares: Sums,
) -> None:
    """Write what one set does to the pairs of one source: item = tree * shares.sets + set.

    `volumes[tree, target]` weighs each pair. Targets are added in preorder on either backend.
    A share that is nothing gets only its `worst_source`, which is -1.
    """
    n = net.n
    own = open_work(net.n, work)
    slot = begin // shares.sets
    scenario = begin % shares.sets
    for item in range(begin, end):
        tree = at(trees.planes, slot * PLANES * n)
        base = at(trees.distances, slot * n)
        failed = at(sets.ids, scenario * sets.width)
        volume = at(volumes, slot * n)
        mark(own.down, failed, sets.width, 1)
        count = find_affected(net, own, tree, failed, sets.width)
        first = 0
        while first < count and volume[own.affected[first]] == 0:
            first += 1
        shares.worst_source[item] = tree[SETTLED * n] if first < count else -1
        if first < count:
            repair(net, own, tree[SETTLED * n], base, count)
            cut_off = 0.0
            longer = 0.0
            added = 0.0
            worst = 1.0
            target = -1
            for index in range(first, count):
                node = own.affected[index]
                length = own.fresh[node]
                if length == np.inf:
                    cut_off += volume[node]
                elif volume[node] != 0 and length > base[node] * (1 + tolerance):
                    longer += volume[node]
                    added += volume[node] * (length - base[node])
                    if length / base[node] > worst:
                        worst = length / base[node]
                        target = node
            share = at(shares.totals, 4 * item)
            share[0] = cut_off
            share[1] = longer
            share[2] = added
            share[3] = worst
            shares.worst_target[item] = target
        mark(own.down, failed, sets.width, 0)
        scenario += 1
        if scenario == shares.sets:
            slot += 1
            scenario = 0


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
