"""Rows that have the same ends, and whose lines follow one another, are pieces of one link."""

from dataclasses import replace
from typing import Any, NamedTuple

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
from gpurpc.readers.tables.numbers import Column
from gpurpc.readers.text import option

_LEAST_SPAN = 0.1  # of a chain's length, between its two ends


class _Candidates(NamedTuple):
    """The rows that have a line, and the same two ends as another row.

    The two *tips* of candidate i, where its line starts and stops, are numbered 2i and 2i + 1.

    Attributes:
        rows: (k,) among all rows.
        groups: (k,) a number for each pair of ends.
        places: (all rows, 2) a number for each distinct point at which a line starts or stops.
    """

    rows: NDArray[np.int64]
    groups: NDArray[np.int64]
    places: NDArray[np.int64]


def _find_candidates(edges: NDArray[np.int64], n: int, lines: Lines) -> _Candidates | None:
    pairs = edges[:, 0] * n + edges[:, 1]
    _, groups, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
    (rows,) = ((sizes[groups] > 1) & (edges[:, 0] != edges[:, 1]) & (lines.sizes > 1)).nonzero()
    if not len(rows):
        return None
    places = distinct(lines.ends().reshape(-1, 2))[1].reshape(-1, 2)
    return _Candidates(rows, groups[rows], places)


def _find_joints(edges: NDArray[np.int64], candidates: _Candidates) -> NDArray[np.int64]:
    """Return the pairs of tips (joints, 2) at which two pieces of one link meet.

    Just two tips of one group must lie there. Where any other link of either node ends too, the
    place is that node, and no joint.
    """
    rows, groups, places = candidates
    spots = (groups[:, None] * places.size + places[rows]).ravel()
    _, spot_of_tip, tips_at_spot = np.unique(spots, return_inverse=True, return_counts=True)
    nodes_at_places = edges[:, :, None] * places.size + places[:, None, :]  # (rows, node, tip)
    known, uses = np.unique(nodes_at_places, return_counts=True)
    has_no_other_link = (uses[known.searchsorted(nodes_at_places[rows])] == 2).all(axis=1).ravel()
    (tips,) = ((tips_at_spot[spot_of_tip] == 2) & has_no_other_link).nonzero()
    return tips[spot_of_tip[tips].argsort(kind="stable")].reshape(-1, 2)


def _chain_pieces(count: int, rows: NDArray[np.int64], joints: NDArray[Any]) -> NDArray[np.int32]:
    """Return the chain of each of all `count` rows. A row without a joint is a chain of its own."""
    from gpurpc.readers.geo.junctions import parts_of  # loads SciPy

    return parts_of(count, rows[joints // 2])[1]


def _leads_somewhere(
    lines: Lines, on_earth: bool, rows: NDArray[np.int64], joints: NDArray[Any], chains: Any
) -> NDArray[np.bool_]:
    """Mark each of all rows whose chain of pieces is no round trip.

    Parallel links to a dead end meet there too, but they come back to where they began.
    """
    (tips,) = np.isin(np.arange(2 * len(rows)), joints, invert=True).nonzero()
    free_tips = tips[chains[rows[tips // 2]].argsort(kind="stable")].reshape(-1, 2)  # of each chain
    first, last = lines.ends()[rows].reshape(-1, 2)[free_tips.T]
    open_chains = chains[rows[free_tips[:, 0] // 2]]
    lengths = np.bincount(chains, lines.lengths(on_earth))[open_chains]
    is_far = distances_between(first, last, on_earth) > lengths * _LEAST_SPAN
    return np.isin(chains, open_chains[is_far])


def links_of_rows(records: Records) -> NDArray[np.int64] | None:
    """Return for each row the first piece of its link, or None if no link is in pieces."""
    lines, edges = records.drawn, records.edges.astype(np.int64)
    if lines is None or records.is_unjoined:
        return None
    candidates = _find_candidates(edges, len(records.labels), lines)
    if candidates is None:
        return None
    joints = _find_joints(edges, candidates)
    chains = _chain_pieces(len(edges), candidates.rows, joints)
    on_earth = records.on_earth(lines.points)
    is_link = _leads_somewhere(lines, on_earth, candidates.rows, joints, chains)
    is_in_ring = ~is_link & (np.bincount(chains)[chains] > 2)
    if is_in_ring.any():
        warn(
            "ring-of-pieces",
            records.text.name,
            "some rows with the same ends have lines that follow one another in a ring, and are "
            "read as parallel links",
            f"check the ends, or {option('columns')}",
            rows=records.rows[is_in_ring],
        )
    every_row = np.arange(len(edges))
    first_of_chain = np.unique(chains, return_index=True)[1]
    firsts = np.where(is_link, first_of_chain[chains], every_row)
    return firsts if (firsts != every_row).any() else None


def merge(records: Records, firsts: NDArray[np.int64], weight: str | None, decimal: Any) -> None:
    """Keep one row of each link, with the line, the lengths and the ids of all its pieces."""
    pieces = replace(records)
    assert pieces.drawn is not None
    kept, links = np.unique(firsts, return_inverse=True)
    records.keep(kept)
    records.pieces = pieces, links
    order = links.argsort(kind="stable")
    lines = pieces.drawn.take(order)
    records.drawn = chained(lines, links[order], len(kept), records.on_earth(lines.points))
    members = np.split(order, np.flatnonzero(np.diff(links[order])) + 1)
    for name in pieces.attributes:
        if has_role(name, "link", "any name", "osm way"):
            records.set_column(name, _listed(pieces.cells(name), members))
    for name in filter(None, (weight, weight and records.back_of(weight))):
        records.set_column(name, _summed(pieces, name, links, decimal))
    records.plain_numbers = lambda _: None
    count = np.count_nonzero(np.bincount(links) > 1)
    note(
        records.text.name,
        f"{len(links) - len(kept) + count:,} rows with the same ends follow one another, and are "
        f"the pieces of {counted(count, 'link')}",
    )


def _listed(cells: list[Any], members: list[NDArray[np.int64]]) -> Column:
    names = (list(dict.fromkeys(cells[row] for row in rows.tolist())) for rows in members)
    return Column.of(
        [
            distinct_cells[0] if len(distinct_cells) == 1 else str(distinct_cells)
            for distinct_cells in names
        ]
    )


def _summed(pieces: Records, name: str, links: NDArray[np.int64], decimal: Any) -> Column:
    """Add up the pieces, unless unequal ones all have one value: a GIS copies it as it splits."""
    values = pieces.signed_numbers(name, decimal, "weight")
    assert pieces.drawn is not None
    lengths = pieces.drawn.lengths(pieces.on_earth(pieces.drawn.points))
    counts = np.bincount(links)
    sums = np.bincount(links, values)

    def varies(of_pieces: NDArray[np.float64], share: float) -> NDArray[np.bool_]:
        means = (np.bincount(links, of_pieces) / counts)[links]
        return np.bincount(links, np.abs(of_pieces - means) > share * np.abs(means)) > 0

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
    sums = np.where(is_total, sums / counts, sums)
    sums = np.where(np.bincount(links, values < 0) > 0, -1, sums)  # one closed piece closes all
    return Column.of([None if np.isnan(total) else total for total in without_noise(sums).tolist()])
