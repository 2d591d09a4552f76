"""Which arcs are the two directions of one street, in data from OpenStreetMap."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph.links import reverse_arcs


def osm_ways(ids: Iterable[Any]) -> NDArray[np.int64]:
    """Number the values of `osmid`. A merged street has a list of them, in either order."""
    numbers: dict[frozenset[str], int] = {}
    found = (frozenset(re.findall(r"\w+", str(value))) for value in ids)
    return np.array([numbers.setdefault(own, len(numbers)) for own in found], np.int64)


def listed_reverses(
    edges: NDArray[Any], groups: NDArray[np.int64], given: NDArray[Any] | None
) -> NDArray[np.int64]:
    """Return for each row the row of its group that is its other direction, or -1.

    Unless every link is listed twice, two rows must have one length to be one link.
    """
    lengths = np.zeros(len(edges)) if given is None else given.astype(np.float64)
    partners = reverse_arcs(edges, groups, lengths)
    if not ((partners < 0) & (groups >= 0) & (edges[:, 0] != edges[:, 1])).any():
        return partners
    keys = np.column_stack([groups, lengths.astype(np.float32)])
    same = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    partners = reverse_arcs(edges, np.where(groups >= 0, same, -1))
    # Summing a street's pieces from its other end can round another way.
    rest = reverse_arcs(edges, np.where(partners < 0, groups, -1), lengths)
    return np.where((rest >= 0) & np.isclose(lengths, lengths[rest], 1e-4, 0), rest, partners)


def osmnx_partners(
    edges: NDArray[Any], attributes: Sequence[Mapping[str, Any]]
) -> NDArray[np.int64] | None:
    """Pair the arcs of a directed networkx graph, if it has OSMnx's attributes."""
    if not any("osmid" in own or "oneway" in own for own in attributes):
        return None
    groups = osm_ways(own.get("osmid") for own in attributes)
    said = (str(own.get("oneway")).lower() for own in attributes)
    groups[[word in ("true", "yes", "1", "-1") for word in said]] = -1
    try:
        lengths = np.array([own["length"] for own in attributes], np.float64)
    except (KeyError, TypeError, ValueError):
        lengths = None  # they only tell parallel streets apart
    return listed_reverses(edges, groups, lengths)
