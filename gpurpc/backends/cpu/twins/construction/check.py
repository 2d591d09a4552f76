"""The bit-parallel check of core pairs against a flat family.

The twin is kernels/construction/check.cu.

Every query is a core pair (P, F') with further failures outside P. Of the subgraphs that keep P
and remove F', one must remove those too. The further failures are fixed in ascending order. The
last is settled for 512 elements at once, by an OR over the subgraphs that are left. Where the one
before it has many choices, those ORs come from tables of all unions of four subgraphs. And two
elements that are each removed by most of the subgraphs left are both removed by one, so only the
other elements, the scarce ones, need such an OR.

The state is a `Case`: one core pair, the failures chosen so far, and for each of those a row of
bits with the subgraphs that keep the path and remove all failures up to that one.
"""

from typing import Any, NamedTuple

import numpy as np

from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import (
    ALL,
    ONE,
    ZERO,
    Index,
    Pointer,
    Word,
    as_bytes,
    at,
    atomic_add,
    bit_at,
    count_bits,
    load_alone,
    low_bits,
    lowest_bit,
    next_line,
)
from gpurpc.backends.cpu.compiler.simd import (
    BLOCK,
    empty_block,
    is_full,
    load_block,
    store_block,
    store_places,
)
from gpurpc.backends.cpu.twins.coverings.coins import mix
from gpurpc.backends.structs import UNION_TABLES, Core, Family, Misses, Rules, Thinning

_WORTH_TABLES = 24  # choices for the last failure but one
_BYTES = np.uint64(0x0101010101010101)
_MOST_VOTES = 254  # a byte counts an element's subgraphs


class Case(NamedTuple):
    """One core pair, and a worker's scratch for it."""

    f: int
    key: Word
    length: int
    path: Pointer
    chosen: Pointer  # the failures so far, and then the number of the path once it is written
    taken: Pointer  # marks the elements that cannot be chosen
    thinning: Thinning
    every: Word  # one bit in `sparsity`
    out: Misses


@helper
def _phase(key: Word, element: int) -> Index:
    return np.int64(mix(key + np.uint64(element + 2)) >> ONE)


@helper
def _reserve(case: Case, count: int) -> Index:
    """Return the place for some misses, or -1. The first also write their path."""
    out = case.out
    length = case.length
    if case.chosen[case.f] < 0:
        taken = atomic_add(at(out.counts, 1), (1 << 36) + length)
        number = taken >> 36
        start = taken & ((1 << 36) - 1)
        case.chosen[case.f] = number
        if number < out.most_pairs and start + length <= out.most_elements:
            out.pairs.starts[number + 1] = start + length
            for index in range(length):
                out.pairs.paths[start + index] = load_alone(case.path, index)
    slot = atomic_add(out.counts, count)
    return slot if slot + count <= out.most_pairs else -1


@helper
def _record(case: Case, slot: int, size: int) -> None:
    chosen = case.chosen
    row = at(case.out.pairs.failed, slot * case.f)
    case.out.pairs.path_of[slot] = chosen[case.f]
    for index in range(case.f):
        place = index
        element = chosen[index] if index < size else -1
        while index < size and place and row[place - 1] > element:
            row[place] = row[place - 1]
            place -= 1
        row[place] = element


@helper
def _report(case: Case, depth: int, start: int, base: int, settled: Pointer) -> None:
    """List as the last failure each element from `start` on that a block leaves unsettled."""
    sparsity = case.thinning.sparsity
    count = 0
    # The sampled elements are at the same bits of every word, or at one bit of every few words.
    first = max(start, 64 * base)
    first += (_phase(case.key, start) - first) & (sparsity - 1)
    sampled = case.every << np.uint64(first & (sparsity - 1) & 63)
    skip = max(1, sparsity >> 6)
    words = range(max((first >> 6) - base, 0), BLOCK, skip)
    for word in words:
        settled[word] = sampled & ~(settled[word] | low_bits(max(start - 64 * (base + word), 0)))
        count += count_bits(settled[word])
    slot = _reserve(case, count) if count else -1
    if slot >= 0:
        for word in words:
            bits = settled[word]
            while bits:
                case.chosen[depth] = 64 * (base + word) + lowest_bit(bits)
                _record(case, slot, depth + 1)
                slot += 1
                bits &= bits - ONE


@helper
def _list_alive(family: Family, alive: Pointer, members: Pointer) -> int:
    """List where the alive subgraphs' columns start, then the empty one. Count them."""
    count = 0
    for word in range((family.leaves + 63) >> 6):
        bits = alive[word]
        while bits:
            members[count] = (64 * word + lowest_bit(bits)) * family.column_words
            count += 1
            bits &= bits - ONE
    for index in range(15):
        members[count + index] = family.leaves * family.column_words
    return count


@helper
def _last_failure(
    case: Case,
    family: Family,
    depth: int,
    start: int,
    members: Pointer,
    fours: int,
    settled: Pointer,
) -> None:
    """Join the members' columns a block at a time, and report the blocks that do not fill up."""
    for base in range((start >> 9) * BLOCK, family.column_words, BLOCK):
        union = load_block(at(case.taken, base))
        columns = at(family.columns, base)
        for four in range(fours):
            for index in range(4):
                union = union | load_block(at(columns, members[4 * four + index]))
            if is_full(union):
                break
        if not is_full(union):
            store_block(settled, union)
            _report(case, depth, start, base, settled)


@helper
def _mark_scarce(family: Family, members: Pointer, count: int, scarce: Pointer) -> int:
    """Mark the elements that no more than half of some subgraphs remove, and count them."""
    votes = min(count, _MOST_VOTES)
    found = family.elements - 64 * family.column_words
    for base in range(0, family.column_words, BLOCK):
        columns = at(family.columns, base)
        common = empty_block()
        for bit in range(8):
            tally = empty_block() + _BYTES * np.uint64(127 - (votes >> 1))
            for member in range(votes):
                tally = tally + (
                    load_block(at(columns, members[member])) >> np.uint64(bit) & _BYTES
                )
            common = common | (tally >> np.uint64(7 - bit) & _BYTES << np.uint64(bit))
        store_block(at(scarce, base), common ^ ALL)
    for word in range(family.column_words):
        found += count_bits(scarce[word])
    return found


@helper
def _fill_tables(columns: Pointer, members: Pointer, count: int, tables: Pointer) -> None:
    """Make each table's entry x the union of those of its four subgraphs that x marks."""
    for table in range(count):
        entries = at(tables, 16 * BLOCK * table)
        store_block(entries, empty_block())
        for bit in range(4):
            column = load_block(at(columns, members[4 * table + bit]))
            for lower in range(1 << bit):
                union = column | load_block(at(entries, BLOCK * lower))
                store_block(at(entries, BLOCK * (lower + (1 << bit))), union)


@helper
def _entry(tables: Pointer, places: Pointer, table: int) -> Any:
    return load_block(at(tables, 16 * BLOCK * table + np.int64(places[64 * table])))


class Unions(NamedTuple):
    """A worker's room for ORs over many choices of the last failure but one, the *firsts*."""

    fours: int  # of the alive subgraphs; each four has a table
    members: Pointer
    tables: Pointer  # those in use, for one block of elements: entry x is the union of the four's x
    places: Pointer  # for each element and table, the entry of the subgraphs that remove it
    firsts: Pointer
    waiting: Pointer  # the firsts whose union is not yet full
    unions: Pointer  # a block for each of those


@helper
def _find_places(family: Family, room: Unions) -> None:
    for word in range((family.elements + 63) >> 6):
        for four in range(room.fours):
            own = at(room.members, 4 * four)
            bits = at(family.columns, word)
            target = at(room.places, 64 * (word * room.fours + four))
            store_places(target, bits[own[0]], bits[own[1]], bits[own[2]], bits[own[3]])


@helper
def _unite(case: Case, family: Family, room: Unions, base: int, count: int) -> int:
    """For `count` firsts, unite a block of the subgraphs that remove each, some tables at a time.

    A full union settles its first. Return how many are left `waiting`, with their `unions`.
    """
    fours, members, tables, places, firsts, waiting, unions = room
    for done in range(0, max(fours, 1), UNION_TABLES):
        used = min(UNION_TABLES, fours - done)
        kept = 0
        _fill_tables(at(family.columns, base), at(members, 4 * done), used if count else 0, tables)
        listed, known, stride = (
            (waiting, unions, BLOCK) if done else (firsts, at(case.taken, base), 0)
        )
        for index in range(count):
            element = listed[index]
            union = load_block(at(known, stride * index))
            own = at(places, (element & -64) * fours + 64 * done + (element & 63))
            table = tables
            for _ in range(used >> 2):
                union = union | _entry(table, own, 0) | _entry(table, own, 1)
                union = union | _entry(table, own, 2) | _entry(table, own, 3)
                own = at(own, 4 * 64)
                table = at(table, 4 * 16 * BLOCK)
            if not is_full(union):
                waiting[kept] = element
                store_block(at(unions, BLOCK * kept), union)
                kept += 1
        count = kept
    return count


@helper
def _last_two(
    case: Case,
    family: Family,
    depth: int,
    start: int,
    step: int,
    firsts: Pointer,
    members: Pointer,
    alive: int,
    scarce: Pointer,
) -> None:
    """Settle the last two failures, of which the first is one of `start`, `start + step`, ...

    Each first is tried with all higher elements. But if few are scarce, only those are firsts, and
    each is tried with the lower elements that are not scarce too.
    """
    tables = at(scarce, family.column_words)
    unions = at(tables, 16 * BLOCK * UNION_TABLES)
    places = as_bytes(at(unions, BLOCK * family.elements))
    waiting = at(firsts, family.elements)
    room = Unions((alive + 15) >> 4 << 2, members, tables, places, firsts, waiting, unions)
    few = case.thinning.stride * case.thinning.sparsity == 1
    few = few and 5 * _mark_scarce(family, members, alive, scarce) < 3 * family.elements
    count = 0
    for element in range(start, family.elements, step):
        firsts[count] = element
        count += (bit_at(case.taken, element) == ZERO) & (not few or bit_at(scarce, element) == ONE)
    _find_places(family, room)
    tried = count if few else 0  # the firsts that may have a partner in the block
    for base in range((start >> 9) * BLOCK, family.column_words, BLOCK):
        while tried < count and firsts[tried] < 64 * (base + BLOCK):
            tried += 1
        for index in range(_unite(case, family, room, base, tried)):
            first = waiting[index]
            settled = at(unions, BLOCK * index)
            for word in range(BLOCK if few else 0):  # a lower scarce one has had its own turn
                up_to_first = low_bits(max(first + 1 - 64 * (base + word), 0))
                settled[word] |= scarce[base + word] & up_to_first
            case.chosen[depth] = first
            _report(case, depth + 1, start if few else first + 1, base, settled)


@helper
def _extend(
    case: Case,
    family: Family,
    core: int,
    total: int,
    stack: Pointer,
    ints: Pointer,
    members: Pointer,
) -> None:
    """Try all further failures. `stack` has the alive subgraphs at each depth, and then room."""
    elements = family.elements
    words = family.row_words
    chosen = case.chosen
    room = at(stack, (case.f + 1) * words)
    depth = core
    start = 0  # the failure number `depth` is to be `start` or later
    while depth >= core:
        alive = at(stack, depth * words)
        step = case.thinning.stride if depth == core else 1
        if depth < total - 1 and step > 1:
            start += (_phase(case.key, -1) - start) % step
        many = depth == total - 2 and elements - start >= _WORTH_TABLES * step
        if many or depth == total - 1:
            count = _list_alive(family, alive, members)
            if many:
                _last_two(case, family, depth, start, step, ints, members, count, room)
            else:
                _last_failure(case, family, depth, start, members, (count + 3) >> 2, room)
        else:
            while start < elements and bit_at(case.taken, start):
                start += step
            if start < elements:
                for word in range(0, words, BLOCK):
                    row = load_block(at(family.rows, start * words + word))
                    store_block(at(alive, words + word), load_block(at(alive, word)) & row)
                chosen[depth] = start
                depth += 1
                start += 1
                continue
        depth -= 1
        start = chosen[max(depth, 0)] + 1


@helper
def _read_path(rules: Rules, m: int, steps: Pointer, step: int, path: Pointer) -> int:
    length = 0
    while step >= 0:
        if rules.nodes_fail:
            path[length] = steps[3 * step + 2] + m * rules.edges_fail
            length += 1
        path[length] = steps[3 * step + 1]
        step = steps[3 * step]
        length += rules.edges_fail * (step >= 0)
    return length


@helper
def _find_alive(case: Case, family: Family, core: int, one_will_do: bool, alive: Pointer) -> bool:
    """Mark the subgraphs that keep the path and remove F'. Tell whether there is one."""
    rows = family.rows
    words = family.row_words
    found = False
    for word in range(0, words, BLOCK):
        lost = empty_block()
        for slot in range(core):
            lost = lost | (load_block(at(rows, case.chosen[slot] * words + word)) ^ ALL)
        for slot in range(case.length):
            lost = lost | load_block(at(rows, case.path[slot] * words + word))
        store_block(at(alive, word), lost ^ ALL)
        for index in range(word, word if core else word + BLOCK):
            alive[index] &= low_bits(max(family.leaves - 64 * index, 0))
        found |= not is_full(load_block(at(alive, word)) ^ ALL)
        if found and one_will_do:
            break
    return found


@kernel
def find_misses(
    begin: int,
    end: int,
    pairs: Core,
    keys: Pointer,
    rules: Rules,
    m: int,
    size: int,
    family: Family,
    thinning: Thinning,
    words: Pointer,
    ints: Pointer,
    members: Pointer,
    out: Misses,
) -> None:
    """List, in any order, each way to extend a pair to `size` failures that no subgraph serves.

    A pair with too few elements outside its path takes them all.

    To list an even sample of one miss in `stride * sparsity`, the first further failure runs over
    one residue class modulo `stride`, and the last over one modulo `sparsity`. Pairs that have no
    such failures to choose are skipped at the same rates. All this goes by a hash of the pair's
    ends and failures, so the sample does not depend on batches or their order.
    """
    f = rules.f
    elements = family.elements
    taken = next_line(words)
    stack = at(taken, family.column_words)
    chosen = ints
    path = at(ints, f + 1)
    salt = mix(np.uint64(thinning.salt))
    every = ALL // low_bits(thinning.sparsity)
    for pair in range(begin, end):
        key = mix(salt + np.uint64(keys[pairs.entries[pair]]))
        core = 0
        while core < f and pairs.failed[pair * f + core] >= 0:
            chosen[core] = pairs.failed[pair * f + core]
            key = mix(key + np.uint64(chosen[core]))
            core += 1
        rate = thinning.stride * (thinning.sparsity if core == size else 1)
        if core > size or (size - core < 2 and rate > 1 and _phase(key, -1) % rate):
            continue
        length = _read_path(rules, m, pairs.steps, pairs.tips[pair], path)
        case = Case(f, key, length, path, chosen, taken, thinning, every, out)
        total = min(size, elements - length)
        chosen[f] = -1
        served = _find_alive(case, family, core, core == total, at(stack, core * family.row_words))
        if core < total:
            for word in range(family.column_words):
                taken[word] = ~low_bits(max(elements - 64 * word, 0))
            for slot in range(length + core):
                element = path[slot] if slot < length else chosen[slot - length]
                taken[element >> 6] |= ONE << np.uint64(element & 63)
            _extend(case, family, core, total, stack, at(path, elements + 1), members)
        elif not served:
            slot = _reserve(case, 1)
            if slot >= 0:
                _record(case, slot, total)
