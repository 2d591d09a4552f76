"""The values that kernels take whole. Each is the twin of the STRUCT of its name in kernels/."""

from typing import NamedTuple

from gpurpc.backends.base import Array

TERMINAL, DEAD_END = 1, 2  # the bits of `Csr.no_transit`
COUNT, INSERT, MARK = range(3)  # the phases of `mark_implied`
WAITING, GIVEN_UP = -1, -2  # in `Shards.takers`
OUT = -(2**30)  # the state of a pair that takes no part
CERTAIN = 2**62  # a chance of 1, in fixed point
NO_WITNESS = 2**63 - 1  # in `Extremes.ranks`
UNION_TABLES = 16  # that `find_misses` uses together on a CPU, in half of a first-level cache
# The planes of a tree, each of n int32. A node's position is its number in preorder.
POSITIONS = 0  # per node; -1 if it is not reached
NODES = 1  # per position
ENDS = 2  # per position: the first one after its subtree
PLANES = 3
LOW = 2**32 - 1  # the half of a label, or of a tie, that holds an edge
# The planes of `Traces`, each of n + 1 int32 by position.
PARENTS = 0
TARGETS_BEFORE = 1  # the targets at earlier positions
TIPS_BEFORE = 2  # the tips at earlier positions
TIPS = 3  # the position of each tip
ANCHORS = 4  # the deepest target above it that is within L edges, or -1
TRACE_PLANES = 5
# In which a subgraph's elements are judged, for one failure. For as many steps, more sweeps with
# fewer groups give smaller families, down to about so many groups.
GROUPS, SWEEPS = 7, 6
STEPS_PER_SUBGRAPH = 2 * GROUPS * SWEEPS + 2
# A walk's counters. The middle two each hold one count times 2^32 plus the other.
PORTIONS_TAKEN, PAIRS_AND_STEPS, BRANCHES_AND_GUARDS, UNFINISHED, COUNTERS = range(5)
# A walker's tally: the most edges on a path, the edges of all listed paths, and the pairs by level.
LONGEST, HOPS, BY_LEVEL = range(3)
PREPARING_STEPS = 3  # of `customize_lanes`, before one for each height of the tree
STARTS_AT_ONCE = 4  # that `sweep_lanes` takes together, to read each arc once for all
MATRIX_TILE = 32  # pairs that `write_matrix` turns at once
TREES_AT_ONCE = 1024  # that a CPU descends together by their coins
FRONTIER_NODES = 4 * TREES_AT_ONCE
FRAME = 8  # values that a walker keeps for each level; a cache line


class Csr(NamedTuple):
    """A graph's arcs in compressed rows. Self-loops have no arc.

    The arcs leaving v are `offsets[v]` up to `offsets[v + 1]`, and those entering it start at
    `offsets[back + v]`. `back` is 0 in an undirected graph, whose two lists are the same. Arc a
    leads to the node `arcs[2a]` along the edge `arcs[2a + 1]`.
    """

    n: int
    m: int
    back: int
    offsets: Array  # int32
    arcs: Array  # int32
    lengths: Array  # float64 per arc, in the graph's units
    ends: Array  # int32 (m, 2)
    no_transit: Array  # uint8 per node: why no path runs through it, or 0

    @property
    def search_cost(self) -> float:
        """Roughly the nanoseconds of one full search."""
        return 60.0 * self.n + 10.0 * self.m


class Trees(NamedTuple):
    """Shortest-path trees. A path is the least by length, and then by its label.

    A label is the path's number of edges times 2^32, plus the last of them, or LOW for none.
    """

    distances: Array  # float64 (trees, n)
    labels: Array  # int64 (trees, n)
    planes: Array  # int32 (trees, PLANES, n)


class Slacks(NamedTuple):
    """For each tree, the arcs that are not in it, by the positions of their ends.

    The slack of an arc from u to v is d(u) + length - d(v). Its tie is the like slack in edges
    times 2^32, plus its edge. A tree has `room` places for arcs. Place p < n holds one arc from the
    position p to its parent. Then come the other arcs by tail, from `starts[0, p]` on, and the arcs
    by head, from `starts[1, p]` on, less those that come from the head's own subtree.

    `by_node` makes the repair a plain search, whose sums are those along each path. The tree's
    arcs are then listed too, and nothing is subtracted: a slack is a length, or a distance.
    """

    room: int
    by_node: int
    starts: Array  # int32 (trees, 2, n + 1)
    ends: Array  # int32 (trees, room, 2): tail and head, or n for a tail without a position
    values: Array  # float64 (trees, room)
    ties: Array  # int64 (trees, room)


class Repairs(NamedTuple):
    """Scratch for a repair: its marks, the offers that wait, and the runs that it returns."""

    down: Array  # a byte per element, left zeroed
    marks: Array  # two rows of n + 1 bits, left zeroed
    roots: Array  # n int32
    places: Array  # n + 1 int32, left zeroed: where in the heap a position's offer is, plus 1
    offered: Array  # float64 for each arc or each node, whichever are more; so are the next two
    offered_ties: Array  # int64; on a CPU by position, and not by place
    offered_heads: Array  # int32
    runs: Array  # int32 (n, 3): first position, end, and the top of its fragment or -1
    shifts: Array  # float64 per run
    ties: Array  # int64 per run: of the offer that settled its fragment


class TargetVolumes(NamedTuple):
    """What the pairs of each tree's source count for, by the position of their target.

    `before` sums the volumes of all earlier positions if `is_whole`, which promises that such sums
    are exact. Otherwise it counts the volumes that are not 0.
    """

    is_whole: int
    tolerance: float  # a path is longer if it has grown by more than this share
    volumes: Array  # float64 (trees, n)
    before: Array  # float64 (trees, n + 1)
    farthest: Array  # float64 per tree: its greatest distance


class SearchScratch(NamedTuple):
    """Scratch for a search from one side or two. Kernels leave `down` and `places` zeroed."""

    down: Array  # m + n bytes
    places: Array  # n int32 a side
    reals: Array  # 2n float64 a side
    ints: Array  # 3n int32 a side


class Flooded(NamedTuple):
    """One scenario, as some roots see it. Each array of float64 has the shape (rows, n)."""

    rows: int
    cut_off_cost: float
    roots: Array  # int32
    down: Array  # a byte per element
    usual: Array  # the distances without failures
    distances: Array
    volumes: Array


class Sets(NamedTuple):
    """Failure sets as int32 rows, each sorted, without repeats, and padded with -1."""

    ids: Array
    width: int

    @classmethod
    def of(cls, ids: Array) -> "Sets":
        return cls(ids, ids.shape[1])


class Probe(NamedTuple):
    """A field of each kind that any struct has."""

    integer: int
    real: float
    nested: Sets
    scratch: Array  # two int64
    reals: Array


class Queries(NamedTuple):
    sources: Array
    targets: Array
    sets: Sets


class BitRows(NamedTuple):
    """A forest's bits, `stride` words for each of the elements first..stop-1.

    With `per_slot`, rows were made for one batch alone: slot j of set i has the row i * width + j.
    """

    words: Array
    stride: int
    first: int
    stop: int
    per_slot: int = 0


class Shape(NamedTuple):
    """A forest's nodes. `levels[2d]` is level d's first word in a row, `levels[2d + 1]` its size.

    With `branching` 0, `children` holds, level after level, where each node's children begin, and
    then their end.
    """

    trees: int
    height: int
    branching: int
    levels: Array
    children: Array


class Coin(NamedTuple):
    """A sampled child removes an element with probability `numerator / 2**digits`."""

    seed: int
    numerator: int  # odd
    digits: int


class Sampler(NamedTuple):
    """A sampled forest over the elements first..stop-1, from which any of its bits can be made."""

    first: int
    stop: int
    coin: Coin
    shape: Shape


class Frontier(NamedTuple):
    """Scratch for a CPU's way through some trees. A warp needs none."""

    nodes: Array  # FRONTIER_NODES int64
    words: Array  # TREES_AT_ONCE uint64


class Tiles(NamedTuple):
    """Item i is the tile `i % per_set` of set `i // per_set`, and a tile has so many `trees`.

    Its number of subgraphs goes to `counts[i]`. They are listed from `leaves[starts[i]]` on, and
    the list is whole only if there are at most `room`. All three arrays are int64.
    """

    per_set: int
    trees: int  # a multiple of FRONTIER_NODES in a flat family, and else of TREES_AT_ONCE
    room: int
    starts: Array
    counts: Array
    leaves: Array


class Reduction(NamedTuple):
    """Set i combines `width` values of each of its subgraphs, from the column `columns[i]` on."""

    values: Array  # (subgraphs, stride)
    stride: int
    width: int
    is_max: int
    columns: Array  # int64
    out: Array  # (sets, width), which starts as the operation's identity


class PackedSets(NamedTuple):
    """Bit e of row i of `out` says that the tree node `nodes[i]` removes the element e.

    Item j fills the word `j % words` of `run` rows, from the row `j // words * run` on.
    """

    nodes: Array  # int64
    count: int  # type: ignore[assignment]
    run: int
    words: int
    out: Array  # uint64 (count, words)


class Field(NamedTuple):
    """The algebraic family: `trees` points of GF(prime), and leaves for up to f values.

    `binomials[i, v]` is C(v, i + 1), and the sets of s values start at leaf `size_starts[s]`. The
    elements first..stop-1 can fail.
    """

    first: int
    stop: int
    prime: int
    trees: int
    f: int
    binomials: Array
    size_starts: Array


class HitLists(NamedTuple):
    """The subgraphs G_F of set i are `indices[indptr[i]:indptr[i + 1]]`."""

    indptr: Array
    indices: Array


class DistanceTable(NamedTuple):
    """Distances, with a row per pair and an entry per subgraph.

    Pairs run by source and then over `columns` targets, or with `triangle` only up to the
    diagonal. `infinity` is at most half the largest value of an integer type, so that adding a
    length to it cannot overflow.
    """

    values: Array
    leaves: int
    columns: int
    triangle: int
    infinity: float


class Matrix(NamedTuple):
    """`values[set, first_row + tree, column_of[target]]`, in lengths divided by `scale`."""

    values: Array
    rows: int
    first_row: int
    columns: int
    column_of: Array  # -1 for a node that is no target
    unchanged: Array  # (trees, columns): the values without failures
    scale: float


class Sums(NamedTuple):
    """Entries of impact, `sets` to a row."""

    sets: int
    totals: Array  # four float64 an entry: cut off, longer, added, and the worst stretch
    worst_source: Array  # int32
    worst_target: Array


class RouteLists(NamedTuple):
    """Room for `room` edges. The route of query i is `sizes[i]` of them, from `starts[i]` on."""

    room: int  # 0 if no routes are wanted
    used: Array  # int64: the edges that were asked room for
    starts: Array  # int64
    sizes: Array  # int64
    edges: Array  # int32


class Hierarchy(NamedTuple):
    """The schedule of an elimination. Nodes go by rank, so a subtree is an interval up to its root.

    An arc joins a node to a higher one. It has a slot for its length upwards, and `back` slots
    later one for its length downwards; `back` is 0 where the two are the same. The triangles of a
    node are the pairs of its arcs, in order, and each has two summaries likewise.
    """

    n: int
    height: int  # the greatest depth, plus 1
    back: int
    back_summaries: int
    infinity: float  # at most half of what an integer `Length` holds, so no sum of two wraps
    parents: Array  # int32 per node, or -1
    depths: Array
    lowest: Array  # the first node of its subtree
    first_arcs: Array  # int32 (n + 1)
    tails: Array  # int32 per arc
    heads: Array
    head_depths: Array
    first_triangles: Array  # int64 per arc: of those with the later arcs of its tail
    triangles: Array  # int32: the arc that each one closes
    by_height: Array  # int32: the arcs, by the height of their tail above the leaves
    height_starts: Array  # int32 (height + 1)
    own: Array  # Length per slot: of its shortest edge
    base: Array  # Length per slot: after elimination without failures
    summaries: Array  # Length: the least sum that a node's subtree offers a triangle's arc
    first_slots: Array  # int32 (elements + 1)
    slots: Array  # int32: those whose own length an element's failure changes
    spares: Array  # int32 per element: the next longer parallel edge, or -1
    spare_lengths: Array  # Length per element: of that edge


class Groups(NamedTuple):
    """The rows `members` of `sets`, of which each run of `lanes` is a group."""

    sets: Sets
    members: Array  # int64
    size: int
    lanes: int  # those of the backend


class Metrics(NamedTuple):
    """The lengths of the arcs of each group's dirty nodes, as [group, row, lane].

    A dirty node's arc a has its length upwards in the row `shifts[node, 0] + a`, and the one
    downwards in the row `shifts[node, 1] + a`.
    """

    rows: int  # for each group
    lengths: Array  # with a row to spare, for alignment
    dirty: Array  # uint64: a bit per node, in whole words for each group
    shifts: Array  # int32 (groups, n, 2)


class Sweep(NamedTuple):
    """The way from some starts to some ends: out along `outward` lengths, in along `inward`.

    The distances of a start and an end are the row `start * start_stride + end * end_stride`.
    """

    size: int
    starts: Array  # int32 ranks
    elements: Array  # int32 per start: its node, as an element
    own_ends: Array  # int32 per start: the end that is the same node, or -1
    outward: int  # 0 for the lengths upwards, 1 for those downwards
    inward: int
    pieces: int  # into which the ends are cut
    visit_starts: Array  # int32 (pieces + 1)
    visits: Array  # int32: each piece's ends and their ancestors, from the highest rank down
    visit_ends: Array  # int32: the end of the piece that each is, or -1
    start_stride: int
    end_stride: int


class Found(NamedTuple):
    """Distances as [pair, set], for `sets` sets in rows of `stride` lanes."""

    values: Array
    pairs: int
    sets: int
    stride: int
    infinity: float


class Counted(NamedTuple):
    """The pairs that count for each source, `starts[i]` up to `starts[i + 1]`, in order."""

    sources: Array  # int32
    starts: Array  # int64
    rows: Array  # int32 per pair: in `Found`
    targets: Array  # int32
    volumes: Array  # float64
    base: Array  # float64: the distance without failures, which is finite


class Wanted(NamedTuple):
    """Pairs of nodes, called entries. Those of source i are `starts[i]` up to `starts[i + 1]`."""

    sources: Array  # int32
    starts: Array  # int64
    targets: Array  # int32 per entry
    keys: Array  # int64 per entry: source * n + target


class Rules(NamedTuple):
    """What a walk may fail, and what it lists."""

    f: int
    max_hops: int  # longer paths are followed, but not listed
    edges_fail: int
    nodes_fail: int
    ends_fail: int = 0  # whether the ends of a path are among its elements to fail
    skip_contained: int = 0  # leave out what a longer path from the same source implies
    with_paths: int = 0
    with_distances: int = 0  # and with the pairs that are cut off
    with_guards: int = 0


class Walks(NamedTuple):
    """The state of each walker, so that it can stop and go on. paths/walk.py sizes it.

    Unless it says otherwise, a walker has a value per node in each array.
    """

    frames: Array  # a FRAME for itself, and one for each of the f + 1 levels
    down: Array  # per element
    distance: Array
    label: Array  # as in `Trees`
    target_depth: Array  # the deepest level at which it is still a target, or -1
    entry: Array
    step: Array  # in the current batch, or -1
    guarded: Array  # the level from which it and the edge into it are guards, or 0
    places: Array  # zeroed between uses
    listed: Array
    spare: Array
    keys: Array
    guards: Array  # a stack of up to 2n elements
    # These are for each level.
    changed: Array  # the nodes that its failure changed; the next three have what they had before
    old_distance: Array
    old_label: Array
    old_step: Array
    targets: Array
    forks: Array  # up to 2n: the elements that the next level will fail
    planes: Array  # of the subtrees below the forks, as in `Trees`; the last level has none


class Quota(NamedTuple):
    """What the walkers share in one launch, and when they stop.

    Portion j is the part `j % parts` of the first failures of the source `j // parts`.
    A walker stops after about so many `nodes`, or once the batch is filled past `room`. Beyond
    that, the batch has space for n more pairs and steps, and 2n guards, for each walker.
    """

    portions: int
    parts: int
    nodes: int
    room: int
    counters: Array
    tallies: Array  # a row of `tally_width` for each walker
    tally_width: int


class Core(NamedTuple):
    """A batch of core pairs (P, F'). Arrays that the `Rules` do not ask for are empty.

    Paths share their beginnings. A step is a row (the step before, the edge, the node reached),
    and a path is its last step. A branch is a run of pairs with the same failures and guards: a
    row (its first pair, its pairs, its first guard, its guards). Failures and guards are indices
    among the failable elements.
    """

    entries: Array  # int32 per pair
    failed: Array  # int32 (pairs, f), padded with -1
    tips: Array  # int32 per pair: its last step
    steps: Array  # int32 (steps, 3)
    distances: Array  # float64 (pairs, 3): now, before the last failure, and without failures
    open_hops: Array  # int32 per pair: the edges at the end of its path that are no guards
    branches: Array  # int32 (branches, 4)
    guards: Array  # int32


class Pairs(NamedTuple):
    """Pair i has the failures `failed[i]`, sorted and padded with -1, and the path `path_of[i]`.

    Path j is `paths[starts[j]:starts[j + 1]]`, in order from one end to the other. Both hold
    indices among the failable elements.
    """

    starts: Array  # int64
    paths: Array  # int32
    path_of: Array  # int32
    failed: Array  # int32 (pairs, f)

    @property
    def size(self) -> int:
        return len(self.path_of)


class Selection(NamedTuple):
    """Those of `size` pairs whose int32 mark is `wanted`. One worker selects from a `tile`."""

    marks: Array
    wanted: int
    size: int
    tile: int = 512


class Family(NamedTuple):
    """Which subgraphs of a flat family remove which elements, in three layouts padded with 0."""

    elements: int
    leaves: int
    rows: Array  # (elements, row_words)
    row_words: int  # a multiple of 8
    planes: Array  # (words, elements): the rows, transposed word by word
    columns: Array  # (leaves + 1, column_words); the last removes nothing
    column_words: int  # a multiple of 8


class Definition(NamedTuple):
    """Which paths a covering must keep, and the scratch for finding them."""

    max_hops: int
    tolerance: float
    distances: Array  # 2n float64
    queues: Array  # zeroed: 4n int32
    words: Array  # zeroed: 3n, and m + n for each 63 subgraphs


class Thinning(NamedTuple):
    """Asks for one miss in `stride * sparsity`, where `sparsity` is a power of two."""

    salt: int = 0
    stride: int = 1
    sparsity: int = 1

    @property
    def factor(self) -> int:
        return self.stride * self.sparsity


class Misses(NamedTuple):
    """Room for pairs. `counts` has all that were found, whether they fitted or not."""

    pairs: Pairs
    most_pairs: int  # and most paths
    most_elements: int
    counts: Array  # int64: the pairs, and the paths times 2^36 plus their elements


class Removals(NamedTuple):
    """Which of some `subgraphs` remove each element, in rows of whole cache lines."""

    elements: int
    subgraphs: int
    words: int  # in a row; a multiple of 8
    rows: Array  # (elements, words)


class Traces(NamedTuple):
    """What a flat family does to some trees. A row has a bit for each subgraph, as in `Removals`.

    A *tip* is a target within L edges that has no such target below it. A subgraph that keeps its
    path keeps the paths to all targets above it.
    """

    planes: Array  # int32 (trees, TRACE_PLANES, n + 1)
    steps: Array  # (trees, n, words): those that keep a position's node, and the edge into it
    paths: Array  # (trees, n, words): those that keep its whole path
    tip_words: int
    lost: Array  # (trees, subgraphs, tip_words): the tips whose path a subgraph does not keep


class SingleMisses(NamedTuple):
    """What a check of single failures finds. Both of its rows of marks start as they say."""

    misses: Misses  # a pair's `path_of` is -1 - i for the path `numbers[i]`
    numbers: Array  # int32 (trees, n), from -1: of the tree's own path to a position, once written
    is_suspect: Array  # int32, from 0: for each element that fails in a miss, and then for none
    longest: Array  # one int64: the most edges on a path to a target


class PathIndex(NamedTuple):
    """Open pairs with at most one failure, by their failure, and their paths by element.

    The paths are cut into equal `shards`. On a CPU, only one thread writes to those of a shard.
    """

    elements: int
    paths: int
    shards: int
    keys: Array  # int64 per pair: its failure times 2^32 plus its path, in order; -1 once served
    key_starts: Array  # int64 per element
    key_counts: Array  # int64 per element: its pairs that are open, which come first
    offsets: Array  # int64 (shards * elements + 1): where the paths through an element start
    entries: Array  # int32
    crossing: Array  # int64 (shards, elements): the open pairs whose path has the element


class Choosing(NamedTuple):
    """The state of the subgraph that is being chosen, and those that have been."""

    salt: int
    mean_length: int  # of the paths, rounded down, plus 1
    states: Array  # int64 per path: see twins/construction/single_greedy.py
    spread: Array  # int32 per path, for a CPU: its served pairs, as far as `losses` knows
    queue: Array  # int32 per path, for a CPU
    losses: Array  # int64 (shards, elements), zeroed between subgraphs
    changes: Array  # int32 per element: 1 to remove it, -1 to put it back, or 0
    removed: Array  # uint8 (subgraphs, elements), from 0
    served: Array  # int64 per subgraph, from 0


class Shards(NamedTuple):
    """Some of a list of pairs, in runs that one worker scores. Each run belongs to one tree node.

    Position i stands for the pair `ids[i]`. The positions in shard s, counted from its start,
    that have element e in F are the list `3 * (s * elements + e)`, and those with e in P the next.
    The third list is unused room, which grows as the first two lose the pairs that were taken.
    """

    count: int  # type: ignore[assignment]
    elements: int
    starts: Array  # int32 (count + 1)
    nodes: Array  # int32 per shard
    ids: Array
    takers: Array  # int32 per position: the child that took it, or WAITING, or GIVEN_UP
    offsets: Array  # int64: where each list starts in `entries`
    entries: Array  # uint16


class States(NamedTuple):
    """Each position's index into a table of scores, before any decision and now.

    A pair with k elements of P and j of F to decide starts at `by_length[k] + j * per_failure`.
    With a `shadow`, it has a second state so many positions later, which starts `shadow_step`
    higher and is moved only by F.
    """

    first: Array
    now: Array
    by_length: Array
    per_failure: int
    shadow: int
    shadow_step: int


class Agenda(NamedTuple):
    """Node x decides the elements `order[x, bounds[g]:bounds[g + 1]]` together, as group g.

    If each node has a single shard, no worker waits for another. An item is then a whole shard, and
    takes `steps_at_once` steps: those of all children. Otherwise that is 1.
    """

    nodes: int
    order: Array  # int32 (nodes, elements)
    groups: int
    bounds: Array  # int32
    sweeps: int
    steps_at_once: int


class Scoring(NamedTuple):
    """What a decision gains, and what it adds to a state: `steps[choice so far, in P, removed]`.

    `gains[child, choice so far, in P, state - least]` is the score of a pair if an element is
    removed, less its score if it is kept. Lower states gain as `least` does: nothing.
    """

    gains: Array  # int64
    steps: Array  # int32
    least: int
    states: int  # in a row of `gains`
    per_child: int  # values, or 0 if all children have the same gains
    most_served: int  # a pair whose final state is higher is given up


class Extremes(NamedTuple):
    """The worst that each entry meets. `ranks` and `sets` have its longest distance and its cut."""

    distances: Array  # without failures
    longest: Array  # the bits of a float64, as int64
    ranks: Array  # (entries, 2)
    sets: Array  # (entries, 2, f)


class Limits(NamedTuple):
    """The limits of each entry, `starts[i]` up to `starts[i + 1]`, in units divided by `scale`.

    With a `denominator`, a path is also too long past `numerator / denominator` of its base.
    """

    starts: Array  # int64
    lengths: Array
    scale: float
    numerator: float
    denominator: float


class Volumes(NamedTuple):
    """What each entry counts for, and the powers of two that make sums of impact integers."""

    values: Array
    count_scale: float
    added_scale: float
    tolerance: float


class Terms(NamedTuple):
    """Small sets T with their (cut off, longer, added). A set's impact sums its subsets' terms.

    A key has a field of `bits` for each rank in T, plus 1, with the highest rank in the lowest.
    """

    count: int  # type: ignore[assignment]
    bits: int
    keys: Array  # int64
    values: Array  # int64 (count, 3)


class Shortlist(NamedTuple):
    """Collects the sets that may be worse than `bar`, by their `columns` in that order.

    Sums over `scales` are impacts, and times `margins` upper bounds. A row of `found` has the sums
    and the set's number. With a `stride`, a power of two, every so many sets also go to `sample`.
    """

    columns: Array
    scales: Array
    margins: Array
    bar: Array
    count: Array  # type: ignore[assignment]
    found: Array
    stride: int
    first_sample: int
    sample: Array  # (cut off, added)


class TrafficGraph(NamedTuple):
    """A graph for routing traffic. Arc 2e runs along edge e as it is listed, and 2e + 1 against it.

    So arc a leads from `ends[a]` to `ends[a ^ 1]`. Self-loops, and the odd arcs of a directed
    graph, are in neither list.
    """

    n: int
    m: int
    directions: int  # the arcs of an edge: 1 or 2
    ends: Array  # int32 (m, 2)
    lengths: Array  # int64 per edge, each at least 1
    is_terminal: Array  # uint8 per node
    leaving_starts: Array  # int32 (n + 1)
    leaving: Array  # int32 arcs, by their tails
    entering_starts: Array  # int32 (n + 1)
    entering: Array  # int32 arcs, by their heads


class Flows(NamedTuple):
    """How traffic runs to each of some targets while nothing fails. Each has a row in every array.

    Volumes are fixed-point integers. An arc is *tight* if it lies on a shortest path to the target.
    """

    rows: int
    targets: Array  # int32
    distances: Array  # int64 (rows, n); NO_PATH where there is none
    volumes: Array  # int64 (rows, n): a node's own demand, and all that it is sent
    shares: Array  # int64 (rows, n): what it sends down each of its tight arcs
    order: Array  # int32 (rows, n): the nodes that have a path, the nearest last
    places: Array  # int32 (rows, n): where each of those stands in that order
    tight_starts: Array  # int32 (rows, n + 1)
    tight: Array  # int32 (rows, m): the tight arcs, by their tails


class ReroutingScratch(NamedTuple):
    """Scratch for routing the traffic to one target. Kernels leave the zeroed parts zeroed."""

    down: Array  # uint8 (m + n), zeroed
    arcs_left: Array  # int32 (n), zeroed: 1 more than the tight arcs left to a node that lost one
    changes: Array  # int64 (n), zeroed: of each node's volume
    waiting: Array  # uint64 (n / 64 + 1), zeroed: a bit for each place whose node must pass them on
    heap_places: Array  # int32 (n), zeroed
    lengths: Array  # int64 (2n): new distances, and the heap's keys
    nodes: Array  # int32 (4n): three lists, and the heap's nodes


NO_PATH = 1 << 62
