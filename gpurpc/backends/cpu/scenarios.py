"""All distances under a failure set. The twin is kernels/scenarios.cu.

Only the pairs whose tree path meets a failure are looked at. Their new distances come from the
table if `leaves` is not 0 and the set's verdict is 0, and otherwise from repairing the tree.
The trees are those of the sources from position `first_source` on.
"""

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.jit import at, kernel
from gpurpc.backends.cpu.repair import (
    PLANES,
    SETTLED,
    find_affected,
    mark,
    open_net,
    open_work,
    repair,
)
from gpurpc.backends.cpu.tables import least_of_hits, table_row

_TILE = 256  # failure sets that use one tree while it is in the cache


@kernel
def scenario_matrix(
    begin: int,
    end: int,
    n: int,
    m: int,
    back: int,
    offsets: Array,
    arcs: Array,
    lengths: Array,
    ends: Array,
    distances: Array,
    trees: Array,
    tree_count: int,
    first_source: int,
    column_of: Array,
    columns: int,
    sets: Array,
    width: int,
    verdicts: Array,
    indptr: Array,
    indices: Array,
    table: Array,
    leaves: int,
    triangle: int,
    infinity: float,
    down: Array,
    reals: Array,
    ints: Array,
    scale: float,
    unchanged: Array,
    out_rows: int,
    out_first: int,
    out: Array,
) -> None:
    """Copy a tree's row of `unchanged` to `out[set, out_first + tree]`, and correct it.

    item = set * tree_count + tree.
    """
    net = open_net(n, m, back, offsets, arcs, lengths, ends)
    work = open_work(n, down, reals, ints)
    for item in range(begin, end):
        scenario, slot = item // tree_count, item % tree_count
        row = at(out, (scenario * out_rows + out_first + slot) * columns)
        before = at(unchanged, slot * columns)
        for column in range(columns):
            row[column] = before[column]
        failed = at(sets, scenario * width)
        mark(work.down, failed, width, 1)
        count = find_affected(net, work, at(trees, slot * PLANES * n), failed, width)
        searched = not leaves or verdicts[scenario] != 0
        if searched:
            repair(net, work, at(distances, slot * n), count)
        for index in range(count):
            node = work.affected[index]
            column = column_of[node]
            if column < 0:
                continue
            length = work.fresh[node]
            if not searched:
                entries = at(
                    table, table_row(first_source + slot, column, columns, triangle) * leaves
                )
                hits = indptr[scenario + 1] - indptr[scenario]
                length = least_of_hits(entries, at(indices, indptr[scenario]), hits, infinity)
            row[column] = length / scale
        mark(work.down, failed, width, 0)


@kernel
def scenario_impact(
    begin: int,
    end: int,
    n: int,
    m: int,
    back: int,
    offsets: Array,
    arcs: Array,
    lengths: Array,
    ends: Array,
    distances: Array,
    trees: Array,
    tree_count: int,
    first_source: int,
    column_of: Array,
    columns: int,
    sets: Array,
    width: int,
    verdicts: Array,
    indptr: Array,
    indices: Array,
    table: Array,
    leaves: int,
    triangle: int,
    infinity: float,
    down: Array,
    reals: Array,
    ints: Array,
    volumes: Array,
    tolerance: float,
    totals: Array,
    worst_pairs: Array,
) -> None:
    """Add these trees' share to `totals[set]`: cut off, longer, added, and the worst stretch.

    `volumes[tree, target]` weighs each pair. The order of the additions is fixed by the trees,
    so the sums do not depend on the backend or on how the sources are split up.
    """
    net = open_net(n, m, back, offsets, arcs, lengths, ends)
    work = open_work(n, down, reals, ints)
    for tile in range(begin, end, _TILE):
        for slot in range(tree_count):
            tree, base = at(trees, slot * PLANES * n), at(distances, slot * n)
            volume = at(volumes, slot * n)
            for item in range(tile, min(tile + _TILE, end)):
                failed, total = at(sets, item * width), at(totals, 4 * item)
                searched, repaired = not leaves or verdicts[item] != 0, False
                mark(work.down, failed, width, 1)
                count = find_affected(net, work, tree, failed, width)
                for index in range(count):
                    node = work.affected[index]
                    if volume[node] == 0:
                        continue
                    if searched and not repaired:
                        repair(net, work, base, count)
                        repaired = True
                    length = work.fresh[node]
                    if not searched:
                        row = table_row(first_source + slot, column_of[node], columns, triangle)
                        hits, hit_count = at(indices, indptr[item]), indptr[item + 1] - indptr[item]
                        length = least_of_hits(at(table, row * leaves), hits, hit_count, infinity)
                    if length == np.inf:
                        total[0] += volume[node]
                    elif length > base[node] * (1 + tolerance):
                        total[1] += volume[node]
                        total[2] += volume[node] * (length - base[node])
                        if length / base[node] > total[3]:
                            total[3] = length / base[node]
                            worst_pairs[2 * item] = tree[SETTLED * n]
                            worst_pairs[2 * item + 1] = node
                mark(work.down, failed, width, 0)
