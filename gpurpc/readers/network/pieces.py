"""Rows that have the same ends, and whose lines follow one another, are pieces of one link."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import has_role
from gpurpc.common.messages import note, warn
from gpurpc.errors import counted
from gpurpc.geometry.earth import distances_between, distinct
from gpurpc.geometry.lines import Lines
from gpurpc.graph.weights import without_noise
from gpurpc.readers.geo.shapes import chained
from gpurpc.readers.network.records import Records
from gpurpc.readers.tables.numbers import Column, signed_numbers
from gpurpc.readers.text import option


def links_of_rows(records: Records) -> NDArray[np.int64] | None:
    """Return for each row the first piece of its link, or None if no link is in pieces."""
    drawn, edges = records.drawn, records.edges.astype(np.int64)
    if drawn is None or records.is_unjoined:
        return None
    n = len(records.labels)
    _, groups, sizes = np.unique(edges @ [n, 1], return_inverse=True, return_counts=True)
    (rows,) = ((sizes[groups] > 1) & (edges[:, 0] != edges[:, 1]) & (drawn.sizes > 1)).nonzero()
    if not len(rows):
        return None
    from gpurpc.readers.geo.junctions import parts_of  # loads SciPy

    ends = drawn.ends()
    places = distinct(ends.reshape(-1, 2))[1].reshape(-1, 2)
    # Two pieces meet at a joint. Where another link of either node ends, it is that node instead.
    keys = (groups[rows, None] * places.size + places[rows]).ravel()
    _, codes, counts = np.unique(keys, return_inverse=True, return_counts=True)
    of_nodes = edges[:, :, None] * places.size + places[:, None, :]
    known, uses = np.unique(of_nodes, return_counts=True)
    alone = (uses[known.searchsorted(of_nodes[rows])] == 2).all(axis=1).ravel()
    (joints,) = ((counts[codes] == 2) & alone).nonzero()
    joints = joints[codes[joints].argsort(kind="stable")]
    _, chains = parts_of(len(edges), rows[joints // 2].reshape(-1, 2))
    (free,) = np.isin(np.arange(len(keys)), joints, invert=True).nonzero()
    free = free[chains[rows[free // 2]].argsort(kind="stable")].reshape(-1, 2)
    on_earth = records.on_earth(drawn.points)
    first, last = ends[rows].reshape(-1, 2)[free.T]
    spans = distances_between(first, last, on_earth)
    # Parallel links to a dead end meet there too, but they come back to where they began.
    lengths = np.bincount(chains, drawn.lengths(on_earth))
    own = chains[rows[free[:, 0] // 2]]
    is_link = np.isin(chains, own[spans > lengths[own] / 10])
    firsts = np.where(is_link, np.unique(chains, return_index=True)[1][chains], range(len(edges)))
    if (np.bincount(chains[~is_link], minlength=1) > 2).any():
        warn(
            "ring-of-pieces",
            records.text.name,
            "some rows with the same ends have lines that follow one another in a ring, and are "
            "read as parallel links",
            f"check the ends, or {option('columns')}",
        )
    return firsts if (firsts != np.arange(len(edges))).any() else None


def merge(records: Records, firsts: NDArray[np.int64], weight: str | None, decimal: Any) -> None:
    """Keep one row of each link, with the line, the lengths and the ids of all its pieces."""
    assert records.drawn is not None
    kept, links = np.unique(firsts, return_inverse=True)
    pieces = replace(records)
    records.keep(kept)
    records.pieces = pieces, links
    order = links.argsort(kind="stable")
    lines: Lines = pieces.drawn.take(order)  # type: ignore[union-attr]
    records.drawn = chained(lines, links[order], len(kept), records.on_earth(lines.points))
    members = np.split(order, np.flatnonzero(np.diff(links[order])) + 1)
    merged = {
        name: _listed(pieces.cells(name), members)
        for name in records.attributes
        if has_role(name, "link", "any name", "osm way")
    }
    for name in filter(None, (weight, weight and records.back_of(weight))):
        merged[name] = _summed(pieces, name, links, decimal)
    records.attributes |= {name: (lambda own=own: own) for name, own in merged.items()}  # type: ignore[misc]
    records.plain_numbers = lambda _: None
    count = np.count_nonzero(np.bincount(links) > 1)
    note(
        records.text.name,
        f"{len(links) - len(kept) + count:,} rows with the same ends follow one another, and are "
        f"the pieces of {counted(count, 'link')}",
    )


def _listed(cells: list[Any], members: list[NDArray[np.int64]]) -> Column:
    names = (list(dict.fromkeys(cells[row] for row in rows.tolist())) for rows in members)
    return Column.of([own[0] if len(own) == 1 else str(own) for own in names])


def _summed(pieces: Records, name: str, links: NDArray[np.int64], decimal: Any) -> Column:
    """Add up the pieces, unless unequal ones all have one value: a GIS copies it as it splits."""
    given = pieces.complain, decimal, pieces.semicolons
    values = signed_numbers(pieces.column(name), "weight", *given)
    assert pieces.drawn is not None
    lengths = pieces.drawn.lengths(pieces.on_earth(pieces.drawn.points))
    counts = np.bincount(links)
    sums = np.bincount(links, values)

    def varies(own: NDArray[np.float64], share: float) -> NDArray[np.bool_]:
        means = (np.bincount(links, own) / counts)[links]
        return np.bincount(links, np.abs(own - means) > share * np.abs(means)) > 0

    is_repeated = (counts > 1) & ~varies(values, 1e-9) & (sums > 0)
    is_total = is_repeated & varies(lengths, 0.05)
    if is_repeated.any():
        warn(
            "repeated-length",
            pieces.text.name,
            f"the pieces of {counted(is_repeated.sum(), 'link')} all have the same {name!r}, "
            "which is taken once if they differ in length, and otherwise added up",
            f"to measure along the lines, give geo to {option('weight')}",
        )
    sums = np.where(np.bincount(links, values < 0) > 0, -1, np.where(is_total, sums / counts, sums))
    return Column.of([None if np.isnan(one) else one for one in without_noise(sums).tolist()])
