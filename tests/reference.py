"""The slow, set-based reference that both backends must match. It shares no code with them."""

import functools
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import numpy as np

WORD = 2**64 - 1
GOLDEN, DIGIT_STEP = 0x9E3779B97F4A7C15, 0xD1B54A32D192ED03


def elements(graph, faults):
    return range(graph.m * (faults == "nodes"), graph.m + graph.n * (faults != "edges"))


def failure_sets(graph, faults, f):
    listed = elements(graph, faults)
    return [list(some) for size in range(f + 1) for some in itertools.combinations(listed, size)]


def arcs(graph, gone=()):
    """Yield (tail, head, edge, exact length) for what is left without these elements."""
    for edge, ((u, v), weight) in enumerate(zip(graph.edges.tolist(), graph.weights, strict=True)):
        if not {edge, graph.m + u, graph.m + v} & set(gone):
            length = Fraction(str(float(weight)))
            yield u, v, edge, length
            if not graph.directed:
                yield v, u, edge, length


def distances(graph, gone=()):
    """Return all distances by networkx, summed exactly."""
    rest = nx.MultiDiGraph()
    rest.add_nodes_from(v for v in range(graph.n) if graph.m + v not in gone)
    rest.add_weighted_edges_from((u, v, length) for u, v, _, length in arcs(graph, gone))
    result = np.full((graph.n, graph.n), np.inf)
    for source in rest:
        closed = set(graph.terminals.tolist()) - {source}
        usable = nx.subgraph_view(rest, filter_edge=lambda u, *_, closed=closed: u not in closed)
        reached = nx.single_source_dijkstra_path_length(usable if closed else rest, source)
        result[source, list(reached)] = list(map(float, reached.values()))
    return result


def shortest(graph, gone):
    """Return {(s, t): (length, fewest edges at that length)} for the connected pairs s != t."""
    left, terminals = list(arcs(graph, gone)), graph.terminals.tolist()
    best = {(v, v): (0, 0) for v in range(graph.n)}
    for _ in range(graph.n - 1):
        for source, (u, v, _, length) in itertools.product(range(graph.n), left):
            if (source, u) in best and (u == source or u not in terminals):
                offer = best[source, u][0] + length, best[source, u][1] + 1
                best[source, v] = min(offer, best.get((source, v), offer))
    return {pair: value for pair, value in best.items() if pair[0] != pair[1]}


def longest_replacement_path(graph, faults, f):
    tables = (shortest(graph, failed) for failed in failure_sets(graph, faults, f))
    return max((hops for table in tables for _, hops in table.values()), default=0)


def unserved(cover):
    """Yield each (s, t, F) for which the definition of a covering fails."""
    graph, sets = cover.graph, failure_sets(cover.graph, cover.faults, cover.f)

    @functools.cache
    def without(gone):
        return shortest(graph, gone)

    for failed, hits in zip(sets, cover.query(sets), strict=True):
        wanted = {p: v[0] for p, v in without(frozenset(failed)).items() if v[1] <= cover.L}
        wanted = {
            p: v for p, v in wanted.items() if p[0] in cover.sources and p[1] in cover.targets
        }
        for part in np.array_split(hits, 1 + len(hits) // 50):
            for row in cover.removed(part) if wanted else ():
                gone = frozenset(np.flatnonzero(row).tolist())
                assert gone >= set(failed), "a subgraph of G_F holds a failed element"
                for pair, (length, hops) in without(gone).items() if wanted else ():
                    if wanted.get(pair) == length and hops <= cover.L:
                        del wanted[pair]
        yield from ((*pair, failed) for pair in wanted)


def impact(graph, failed, volumes=None):
    """Return cut off, longer, added and the worst stretch."""
    before, after = distances(graph), distances(graph, failed)
    if volumes is None:
        pairs = itertools.permutations if graph.directed else itertools.combinations
        volumes = dict.fromkeys(pairs(range(graph.n), 2), 1)
    cut_off, longer, added, worst = 0, 0, 0, 1
    for pair, volume in volumes.items():
        if pair[0] == pair[1] or not volume or after[pair] == before[pair]:
            continue
        if after[pair] == math.inf:
            cut_off += volume
        else:
            longer, added = longer + volume, added + volume * (after[pair] - before[pair])
            worst = max(worst, after[pair] / before[pair] if before[pair] else math.inf)
    return cut_off, longer, added, worst


def loss(graph, failed, volumes, cut_off_cost, targets=None):
    """Volumes are by pair or, if each goes to the nearest of some `targets`, by source."""
    before, after = distances(graph), distances(graph, failed)
    if targets is not None:
        before, after = (table[:, targets].min(axis=1) for table in (before, after))
    harmed = (trip for trip in volumes if after[trip] > before[trip])
    return sum(
        volumes[trip] * (cut_off_cost if after[trip] == math.inf else after[trip] - before[trip])
        for trip in harmed
    )


class Node(NamedTuple):
    removed: frozenset
    children: list
    leaf: int = -1


def descend(roots, failed):
    """The paper's query: in each tree, go to the first child that removes all of F."""
    reached = []
    for node in roots:
        while node is not None and node.leaf < 0:
            node = next((child for child in node.children if child.removed >= set(failed)), None)
        reached += [] if node is None else [node.leaf]
    return reached


def leaves(nodes):
    return [
        x for node in nodes for x in ([node.removed] if node.leaf >= 0 else leaves(node.children))
    ]


def forest(cover):
    """Return the roots of a covering's trees, from the numbers that determine it."""
    numbers, arrays = cover._forest.state()
    make = {"sampled": _sampled, "algebraic": _algebraic, "stored": _stored}[cover._forest.kind]
    levels, counts = make(elements(cover.graph, cover.faults), **numbers, **arrays)
    nodes = [Node(removed, [], leaf) for leaf, removed in enumerate(levels[-1])]
    for sets, sizes in zip([*levels[-2::-1], itertools.repeat(None)], counts[::-1], strict=True):
        below = iter(nodes)
        nodes = [
            Node(own, [*itertools.islice(below, k)]) for own, k in zip(sets, sizes, strict=False)
        ]
    return nodes


def _mix(x):
    x = ((x & WORD) ^ (x & WORD) >> 30) * 0xBF58476D1CE4E5B9 & WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB & WORD
    return x ^ x >> 31


@functools.lru_cache(maxsize=1 << 16)
def _coins(seed, numerator, digits, element, word):
    counter = (word * GOLDEN & WORD) ^ _mix(_mix(seed + GOLDEN) + element * GOLDEN)
    bits = 0
    for digit in range(digits):
        fresh = _mix(counter + digit * DIGIT_STEP)
        bits = bits | fresh if numerator >> digit & 1 else bits & fresh
    return bits


def _comes_up(cover, element, depth, node):
    """Tell whether a node of a sampled forest removes an element, if its parent does."""
    numbers = cover._forest.state()[0]
    start = sum(-(-cover.trees * cover.branching**above // 64) for above in range(1, depth))
    coin = numbers["seed"], numbers["numerator"], numbers["digits"]
    return _coins(*coin, element, start + node // 64) >> node % 64 & 1


def sampled_query(cover, failed):
    """The paper's query in a sampled forest that is too large to be made."""
    nodes = range(cover.trees)
    for depth in range(1, cover.height + 1):
        families = (range(x * cover.branching, (x + 1) * cover.branching) for x in nodes)
        firsts = [
            next((y for y in family if all(_comes_up(cover, e, depth, y) for e in failed)), None)
            for family in families
        ]
        nodes = [child for child in firsts if child is not None]
    return nodes


def sampled_leaf(cover, leaf):
    depths = range(1, cover.height + 1)
    ancestors = {depth: leaf // cover.branching ** (cover.height - depth) for depth in depths}
    listed = elements(cover.graph, cover.faults)
    return {e for e in listed if all(_comes_up(cover, e, *node) for node in ancestors.items())}


def _sampled(listed, seed, numerator, digits, trees, height, branching):
    draws = functools.partial(_coins, seed, numerator, digits)
    levels, counts, start = [[listed] * trees], [], 0
    for _ in range(height):
        counts.append([branching] * len(levels[-1]))
        parents = enumerate(parent for parent in levels[-1] for _ in range(branching))
        levels.append(
            [
                frozenset(e for e in parent if draws(e, start + node // 64) >> node % 64 & 1)
                for node, parent in parents
            ]
        )
        start += -(-len(levels[-1]) // 64)
    return levels[1:], counts


def _algebraic(listed, prime, trees, f):
    def value(index, point):
        return sum(index // prime**i % prime * point**i for i in range(index.bit_length())) % prime

    subsets = [some for size in range(f + 1) for some in itertools.combinations(range(prime), size)]
    subsets.sort(key=lambda some: (len(some), some[::-1]))
    family = []
    for point in range(trees):
        values = {element: value(index, point) for index, element in enumerate(listed)}
        family += [frozenset(e for e in listed if values[e] in some) for some in subsets]
    return [family], [[len(subsets)] * trees]


def _stored(listed, trees, level_sizes, rows, children):
    numbers = [int.from_bytes(row.tobytes(), "little") for row in rows]
    levels, counts, start, bounds = [], [], 0, children.tolist()
    for parents, size in zip([trees, *level_sizes], level_sizes, strict=False):
        pairs = list(zip(listed, numbers, strict=True))
        levels.append([frozenset(e for e, x in pairs if x >> start + i & 1) for i in range(size)])
        counts.append(np.diff(bounds[: parents + 1]).tolist() if children.size else [1] * trees)
        start, bounds = start + -(-size // 64) * 64, bounds[parents + 1 :]
    return levels, counts


def misses(pairs, family, count, size):
    """Return the extensions of pairs (P, F) to `size` failures that no set of `family` serves."""
    found = []
    for path, failed in pairs:
        free = sorted(set(range(count)) - set(path) - set(failed))
        more = min(size, count - len(path)) - len(failed)
        for extra in itertools.combinations(free, more) if more >= 0 else ():
            whole = {*failed, *extra}
            if not any(whole <= removed and not removed & set(path) for removed in family):
                found.append((tuple(path), tuple(sorted(whole))))
    return sorted(found)


def decide(pairs, order, score):
    """Decide each element by conditional expectations. A pair scores `score(P, F, in, open)`."""
    removed, undecided = set(), set(order)
    for element in order:
        undecided.remove(element)
        keep, remove = (
            sum(score(*pair, trial, undecided) for pair in pairs if element in pair[0] + pair[1])
            for trial in (removed, removed | {element})
        )
        removed |= {element} if remove > keep else set()
    return removed


def decide_in_groups(pairs, states, groups, scoring):
    """Decide each group of elements at once, from tables of gains and steps. Return the removed."""
    states, choices = list(states), {}
    for group in groups:
        moves = []
        for element in group.tolist():
            before = choices.get(element, 0)
            holders = [(i, int(element in p)) for i, (p, F) in enumerate(pairs) if element in p + F]
            gain = sum(
                scoring.gains[before, on, max(states[i] - scoring.least, 0)] for i, on in holders
            )
            choices[element] = 2 if gain > 0 else 1 if gain < 0 else before or 1
            moves += [(i, scoring.steps[before, on, choices[element] - 1]) for i, on in holders]
        for pair, step in moves:
            states[pair] += step
    return {element for element, choice in choices.items() if choice == 2}


def least_tree(graph, source):
    """Return {node: (length, hops, edge, parent)} for the paths that are least in that order."""
    left, best = list(arcs(graph)), {source: (0, 0, -1, None)}
    for _ in range(graph.n * graph.n):
        offers = [
            (v, (best[u][0] + length, best[u][1] + 1, edge, u))
            for u, v, edge, length in left
            if u in best and v != source and (u == source or u not in graph.terminals)
        ]
        best, before = {source: best[source]} | dict(sorted(offers, reverse=True)), best
        if best == before:
            break
    return best


def path_in(graph, tree, node):
    """Return the elements from the source to a node."""
    _, _, edge, parent = tree[node]
    return (*(() if parent is None else (*path_in(graph, tree, parent), edge)), graph.m + node)


def repaired(graph, tree, gone):
    """Return a tree after some failures. The branch that moves least is hung up again first."""
    new = {v: own for v, own in tree.items() if not set(path_in(graph, tree, v)) & set(gone)}
    left = list(arcs(graph, gone))
    while offers := [
        (new[u][0] + length - tree[v][0], new[u][1] + 1 - tree[v][1], edge, u, v)
        for u, v, edge, length in left
        if u in new and v not in new and (new[u][3] is None or u not in graph.terminals)
    ]:
        shift, more_hops, edge, parent, top = min(offers)
        for v in tree.keys() - new.keys():
            path = path_in(graph, tree, v)
            if graph.m + top in path and not set(path[path.index(graph.m + top) :]) & set(gone):
                link = (edge, parent) if v == top else tree[v][2:]
                new[v] = tree[v][0] + shift, tree[v][1] + more_hops, *link
    return new


def core_pairs(graph, faults, f, source, target, ends_fail):
    """Yield (F', guards, distance, path) for one pair, by branching on the path's elements."""
    failable = set(elements(graph, faults)) - (
        set() if ends_fail else {graph.m + source, graph.m + target}
    )

    def branch(tree, failed, guards):
        path = [x for x in path_in(graph, tree, target) if x in failable] if target in tree else []
        yield failed, guards, float(tree[target][0]) if target in tree else math.inf, tuple(path)
        for place, element in enumerate(path if len(failed) < f else ()):
            if element not in guards:
                gone = (*failed, element)
                yield from branch(repaired(graph, tree, gone), gone, guards | set(path[:place]))

    return branch(least_tree(graph, source), (), frozenset())


def single_misses(graph, faults, family, pairs, L):
    """Return each (sorted path, failure or -1) that a family misses, and the most hops."""
    failable = elements(graph, faults)
    removed = [{failable.start + x for x in np.flatnonzero(row).tolist()} for row in family]
    tree_of = functools.cache(lambda source: least_tree(graph, source))
    after = functools.cache(lambda source, gone: repaired(graph, tree_of(source), gone))
    found, longest = set(), 0
    for (source, target), failed in itertools.product(pairs, [-1, *failable]):
        tree = after(source, (failed,))
        if target not in tree:
            continue
        path, hops = {x for x in path_in(graph, tree, target) if x in failable}, tree[target][1]
        longest = max(longest, hops)
        is_asked = hops <= (L or graph.n) and (failed >= 0 or len(path) == len(failable))
        if is_asked and not any(
            (failed < 0 or failed in own) and not own & path for own in removed
        ):
            found.add((tuple(sorted(path)), failed))
    return found, longest


def single_subgraph(pairs, count, salt, mean_length):
    """Choose the elements to remove for some pairs (P, e), in six sweeps of seven groups."""
    removed, rows = set(), -(-count // 7)

    def served(gone, among):
        whole = (path for path, e in among if e in gone and not gone & set(path))
        return sum(4 + len(path) ** 2 // mean_length for path in whole)

    for turn in range(42):
        group = {7 * row + (turn + (_mix(salt * rows + row) >> 32)) % 7 for row in range(rows)}
        flips = set()
        for element in group & set(range(count)):
            holding = [pair for pair in pairs if element in pair[0] or element == pair[1]]
            worth = served(removed | {element}, holding) - served(removed - {element}, holding)
            crossing = sum(element in path for path, _ in holding)
            margin = 4 * max(34 - turn, 0) ** 2 * crossing // 34**2
            if worth < margin if element in removed else worth > margin:
                flips.add(element)
        removed ^= flips
    return removed
