"""A weighted local search for a smaller flat family. It is sequential, so it has no CUDA twin."""

from typing import NamedTuple

import numpy as np

from gpurpc.backends.base import Array
from gpurpc.backends.cpu.compiler import helper, kernel
from gpurpc.backends.cpu.compiler.intrinsics import ONE, Pointer, at, copy_values
from gpurpc.backends.cpu.twins.coverings.coins import mix

# The slots of `Board.status`.
SUBGRAPHS, OPEN, STEP, BEST = range(4)
_BARRED_STEPS = 5
_MOST_FLIPS = 2  # unless no subgraph is that close to serving a pair


class Lists(NamedTuple):
    """List i is `values[starts[i]:starts[i + 1]]`."""

    starts: Array
    values: Array


class Board(NamedTuple):
    """The pairs, sorted by path, and a family. A subgraph keeps its row as others are dropped."""

    elements: int
    f: int
    path_count: int
    paths: Lists
    first_pairs: Array  # of each path
    pairs: Array  # rows (path, failures). An absent failure is an element that all remove.
    paths_with: Lists  # by element
    pairs_with: Lists  # by failure: a copy of each pair's row, with its number before it
    removed: Array  # (subgraphs, elements + 1)
    blocked: Array  # (subgraphs, paths): how many elements of the path are removed
    servers: Array  # per pair: how many subgraphs serve it, and the sum of their rows
    weights: Array
    losses: (
        Array  # (subgraphs, elements + 1): the weight that it alone serves, by element and in all
    )
    rows: Array  # of the subgraphs that are left
    best: Array  # the last family that served all
    changed_at: Array
    open_pairs: Array
    open_places: Array
    flips: Array
    status: Array


@helper
def _has_failures(removed: Pointer, pair: Pointer, f: int) -> bool:
    found = removed[pair[1]]
    for slot in range(2, f + 1):
        found &= removed[pair[slot]]
    return found != 0


@helper
def _add_loss(board: Board, pair: int, row: int, amount: int) -> None:
    losses = at(board.losses, row * (board.elements + 1))
    own = at(board.pairs, pair * (board.f + 1))
    losses[board.elements] += amount
    for index in range(board.paths.starts[own[0]], board.paths.starts[own[0] + 1]):
        losses[board.paths.values[index]] += amount
    for slot in range(1, board.f + 1):
        losses[own[slot]] += amount * (own[slot] < board.elements)


@helper
def _count(board: Board, pair: int, row: int, change: int) -> None:
    """Note that a subgraph has begun (+1) or ceased (-1) to serve a pair."""
    servers = at(board.servers, 2 * pair)
    others = servers[0] - (change < 0)
    if others <= 1:
        sole = servers[1] - row * (change < 0) if others else row
        _add_loss(board, pair, sole, board.weights[pair] * (-change if others else change))
    if not others and change > 0:
        board.status[OPEN] -= 1
        last = board.open_pairs[board.status[OPEN]]
        board.open_pairs[board.open_places[pair]] = last
        board.open_places[last] = board.open_places[pair]
    elif not others:
        board.open_pairs[board.status[OPEN]] = pair
        board.open_places[pair] = board.status[OPEN]
        board.status[OPEN] += 1
    servers[0] += change
    servers[1] += change * row


@helper
def _count_path(board: Board, path: int, row: int, change: int) -> None:
    removed = at(board.removed, row * (board.elements + 1))
    for pair in range(board.first_pairs[path], board.first_pairs[path + 1]):
        if _has_failures(removed, at(board.pairs, pair * (board.f + 1)), board.f):
            _count(board, pair, row, change)


@helper
def _flip(board: Board, row: int, element: int) -> None:
    """Remove an element from one subgraph, or put it back, and recount the pairs that it serves."""
    removed = at(board.removed, row * (board.elements + 1))
    blocked = at(board.blocked, row * board.path_count)
    change = 1 - 2 * np.int64(removed[element])
    f = board.f
    removed[element] = 1
    for index in range(board.pairs_with.starts[element], board.pairs_with.starts[element + 1]):
        own = at(board.pairs_with.values, index * (f + 2))
        if (blocked[own[1]] == 0) & _has_failures(removed, at(own, 1), f):
            _count(board, own[0], row, change)
    removed[element] = change > 0
    for index in range(board.paths_with.starts[element], board.paths_with.starts[element + 1]):
        path = board.paths_with.values[index]
        blocked[path] += change
        if blocked[path] == (change > 0):
            _count_path(board, path, row, -change)


@helper
def _flips_for(board: Board, pair: int, row: int) -> int:
    """List what a subgraph would have to flip to serve a pair."""
    removed = at(board.removed, row * (board.elements + 1))
    own = at(board.pairs, pair * (board.f + 1))
    count = 0
    for slot in range(1, board.f + 1):
        board.flips[count] = own[slot]
        count += removed[own[slot]] == 0
    for index in range(board.paths.starts[own[0]], board.paths.starts[own[0] + 1]):
        board.flips[count] = board.paths.values[index]
        count += removed[board.paths.values[index]] != 0
    return count


@helper
def _gain(board: Board, row: int, flips: int) -> int:
    """Return the open weight that the listed flips would serve, less what they would lose."""
    removed = at(board.removed, row * (board.elements + 1))
    blocked = at(board.blocked, row * board.path_count)
    gain = 0
    for index in range(flips):
        gain -= board.losses[row * (board.elements + 1) + board.flips[index]]
        removed[board.flips[index]] ^= 1
    for place in range(board.status[OPEN]):
        pair = board.open_pairs[place]
        own = at(board.pairs, pair * (board.f + 1))
        if blocked[own[0]] <= flips and _has_failures(removed, own, board.f):
            kept = 1
            for index in range(board.paths.starts[own[0]], board.paths.starts[own[0] + 1]):
                kept &= removed[board.paths.values[index]] ^ 1
            gain += board.weights[pair] * np.int64(kept)
    for index in range(flips):
        removed[board.flips[index]] ^= 1
    return gain


@helper
def _drop_one(board: Board) -> None:
    """Remember the family, which serves all, and drop the subgraph whose loss is least."""
    width = board.elements + 1
    count = board.status[SUBGRAPHS]
    least = 0
    for place in range(count):
        copy_values(
            at(board.best, place * width), at(board.removed, board.rows[place] * width), width
        )
        if (
            board.losses[(board.rows[place] + 1) * width - 1]
            < board.losses[(board.rows[least] + 1) * width - 1]
        ):
            least = place
    row, board.rows[least] = board.rows[least], board.rows[count - 1]
    board.status[BEST] = count
    board.status[SUBGRAPHS] = count - 1
    for path in range(board.path_count):
        if not board.blocked[row * board.path_count + path]:
            _count_path(board, path, row, -1)


@kernel
def enter_subgraphs(begin: int, end: int, board: Board) -> None:
    for row in range(begin, end):
        removed = at(board.removed, row * (board.elements + 1))
        for path in range(board.path_count):
            count = 0
            for index in range(board.paths.starts[path], board.paths.starts[path + 1]):
                count += removed[board.paths.values[index]]
            board.blocked[row * board.path_count + path] = count
            if not count:
                _count_path(board, path, row, 1)


@kernel
def search_on(steps: int, board: Board, goal: int, seed: int) -> None:
    """Take steps, until `goal` subgraphs have served all pairs.

    A step takes an open pair, and makes the subgraph with the best weighted gain serve it. That
    subgraph is then barred for a few steps, and if nothing was gained, the pair weighs more.
    """
    status = board.status
    for step in range(status[STEP], status[STEP] + steps):
        if not status[OPEN]:
            _drop_one(board)
        if status[BEST] <= goal or not status[SUBGRAPHS]:
            return
        status[STEP] += 1
        if not status[OPEN]:
            continue
        drawn = np.int64(mix(mix(np.uint64(seed)) + np.uint64(step)) >> ONE)
        pair = board.open_pairs[drawn % status[OPEN]]
        chosen = -1
        best = 0
        path = board.pairs[pair * (board.f + 1)]
        most = _MOST_FLIPS
        while chosen < 0:
            for place in range(status[SUBGRAPHS]):
                row = board.rows[place]
                barred = step - board.changed_at[row] <= min(_BARRED_STEPS, status[SUBGRAPHS] - 1)
                if barred or board.blocked[row * board.path_count + path] > most:
                    continue
                flips = _flips_for(board, pair, row)
                if flips <= most:
                    gain = _gain(board, row, flips)
                    if (
                        chosen < 0
                        or gain > best
                        or (gain == best and board.changed_at[row] < board.changed_at[chosen])
                    ):
                        chosen = np.int64(row)  # type: ignore[assignment]
                        best = gain
            most += 1
        board.weights[pair] += best <= 0
        board.changed_at[chosen] = step
        for index in range(_flips_for(board, pair, chosen)):
            _flip(board, chosen, board.flips[index])
