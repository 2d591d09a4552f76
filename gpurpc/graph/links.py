"""Finding edges by their ends, keys and names, and which two arcs are one link."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.spelling import with_members
from gpurpc.errors import InputError
from gpurpc.graph.labels import nearest_text, python_value


class Links:
    """The edges of a graph, as users name them.

    Attributes:
        keys: what tells parallel edges apart, if the graph came with keys.
        names: each edge's name or None, if any has one.
        partners: for each arc the other arc of its two-way link or -1, if there is such a link.
        owners: if points sit on links, the edge that each connector runs along; others own
            themselves.
        first_point: the first of the nodes that were added for such points.
    """

    def __init__(
        self,
        nodes: Sequence[Hashable],
        edges: NDArray[np.int64],
        directed: bool,
        keys: Sequence[Hashable] | None = None,
        names: Sequence[Hashable] | None = None,
        partners: NDArray[np.int64] | None = None,
    ) -> None:
        self._nodes = nodes
        self._edges = edges
        self._directed = directed
        self.keys = keys
        self.owners: NDArray[np.int64] | None = None
        self.first_point = len(nodes)
        self.names = names if names is not None and any(x is not None for x in names) else None
        if partners is None and directed and self.names:
            partners = reverse_arcs(edges, _twice_named(self.names))
        self.partners = partners if partners is not None and (partners >= 0).any() else None

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        ends = self._edges if self._directed else np.sort(self._edges, axis=1)
        codes = ends[:, 0] * len(self._nodes) + ends[:, 1]
        order = np.argsort(codes, kind="stable")
        return codes[order], order

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for edge, name in enumerate(self.names or ()):
            if name is not None:
                for spelling in with_members(str(name).strip()):
                    found.setdefault(spelling, []).append(edge)
        return found

    @cached_property
    def first_arcs(self) -> NDArray[np.int64]:
        """For each edge, the first edge of its link."""
        edges = np.arange(len(self._edges))
        if self.partners is None:
            return edges
        return np.where(self.partners < 0, edges, np.minimum(edges, self.partners))

    @property
    def has_parallel(self) -> bool:
        return bool((np.diff(self._sorted[0]) == 0).any())

    def tells_apart(self, keys: Sequence[Hashable]) -> bool:
        """Tell whether these keys give each of any parallel edges one of its own."""
        codes, order = self._sorted
        named = {(code, keys[edge]) for code, edge in zip(codes.tolist(), order, strict=True)}
        return None not in keys and len(named) == len(keys)

    def parallel(self, u: int, v: int) -> list[int]:
        codes, order = self._sorted
        low, high = (u, v) if self._directed else sorted((u, v))
        code = low * len(self._nodes) + high
        return order[codes.searchsorted(code) : codes.searchsorted(code, "right")].tolist()

    def keys_of(self, parallel: list[int]) -> list[Hashable]:
        if self.keys is None:
            return list(range(len(parallel)))
        return [self.keys[edge] for edge in parallel]

    def name_of(self, edge: int) -> Hashable:
        return None if self.names is None else self.names[edge]

    def _called(self, name: Hashable, parallel: list[int]) -> list[int]:
        named = (edge for edge in parallel if self.name_of(edge) is not None)
        return [
            edge for edge in named if str(name) in with_members(str(self.name_of(edge)).strip())
        ]

    def between(self, u: int, v: int, *key: Hashable) -> list[int]:
        """Return all edges from u to v, or the one with a key, failing that a name, or a place."""
        found = self.parallel(u, v)
        link = f"from {self._nodes[u]!r} to {self._nodes[v]!r}"
        if not found:
            if self.parallel(v, u):
                link += "; the graph is directed, and has one the other way"
            raise InputError(f"there is no edge {link}")
        if not key:
            return found
        keys = self.keys_of(found)
        called = self._called(key[0], found)
        if key[0] in keys and (self.keys is not None or len(called) != 1):
            return [found[keys.index(key[0])]]
        if called:
            return called
        known = f"the keys are {keys}"
        if self.names:
            known += f", and the names {[self.name_of(edge) for edge in found]}"
        raise InputError(f"no edge {link} has the key {python_value(key[0])!r}; {known}")

    def knows_name(self, name: Hashable) -> bool:
        return str(name).strip() in self._by_name

    def named(self, name: Hashable) -> list[int]:
        """Return the edges that have a name."""
        if self.knows_name(name):
            return self._by_name[str(name).strip()]
        if not self.names:
            raise InputError(f"unknown link {name!r}: the links of this graph have no names")
        nearest = nearest_text(str(name), self._by_name)
        if nearest:
            raise InputError(f"unknown link {name!r}; the nearest is {nearest!r}")
        raise InputError(f"unknown link {name!r}")

    def whole(self, edges: list[int]) -> list[int]:
        """Add to some edges the other arcs of their links."""
        if self.partners is None:
            return edges
        return edges + [other for other in self.partners[edges].tolist() if other >= 0]

    def of_edges(self, edges: NDArray[Any]) -> NDArray[np.int64]:
        """Return the first arc of each link that has one of some edges, given by ids or marks."""
        return np.unique(self.first_arcs[edges])

    def marked_whole(self, marks: NDArray[np.bool_]) -> NDArray[np.int32]:
        """Return the edges of the links that have a marked one."""
        if self.partners is not None:
            marks = marks | (marks[self.partners] & (self.partners >= 0))
        return np.flatnonzero(marks).astype(np.int32)

    def largest_of_each(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Give each edge the larger of its own value and that of its link's other arc."""
        if self.partners is None:
            return values
        return np.where(self.partners < 0, values, np.maximum(values, values[self.partners]))

    def key_of(self, edge: int) -> Hashable:
        parallel = self.parallel(*self._edges[edge].tolist())
        return self.keys_of(parallel)[parallel.index(edge)]

    def label(self, edge: int) -> tuple[Hashable, ...]:
        """Return the shortest form by which `Graph.failure_set` names just this edge."""
        u, v = self._edges[edge].tolist()
        ends = self._nodes[u], self._nodes[v]
        if len(self.parallel(u, v)) == 1:
            return ends
        key = self.key_of(edge)  # a place can be hidden by another edge's name
        return *ends, key if self.between(u, v, key) == [edge] else self.name_of(edge)


def _twice_named(names: Sequence[Hashable]) -> NDArray[np.int64]:
    """Number the names that just two edges have. Other edges get -1."""
    numbers: dict[Hashable, int] = {None: 0}
    groups = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
    return np.where((np.bincount(groups)[groups] == 2) & (groups > 0), groups, -1)


def within_courses(groups: NDArray[np.int64], courses: NDArray[np.int64]) -> NDArray[np.int64]:
    """Divide groups of arcs, so that those in one also have one course. -1 stays -1."""
    return np.where(groups < 0, -1, groups * len(courses) + courses)


def reverse_arcs(
    edges: NDArray[Any], groups: NDArray[np.int64], weights: NDArray[Any] | None = None
) -> NDArray[np.int64]:
    """Give each arc a reverse arc of its own group, or -1. The group -1 takes no part.

    Parallel arcs are matched in order of weight, and then of position.
    """
    ids = np.flatnonzero((groups >= 0) & (edges[:, 0] != edges[:, 1]))
    tails, heads = edges[ids].T
    columns = np.array(
        [tails > heads, np.maximum(tails, heads), np.minimum(tails, heads), groups[ids]]
    )
    order = np.lexsort([*([] if weights is None else [weights[ids]]), *columns])
    ids = ids[order]
    columns = columns[:, order]
    link = np.cumsum(np.diff(columns[1:], prepend=-1).any(axis=0)) - 1
    ahead = np.bincount(link, 1 - columns[0]).astype(np.int64)  # the forward arcs come first
    behind = np.flatnonzero(columns[0])
    there = behind - ahead[link[behind]]
    matched = (there >= 0) & (there < behind) & (link[there] == link[behind])
    matched &= columns[0, there] == 0
    partners = np.full(len(edges), -1, np.int64)
    partners[ids[behind[matched]]] = ids[there[matched]]
    partners[ids[there[matched]]] = ids[behind[matched]]
    return partners
