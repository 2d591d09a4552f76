"""Edge arrays from Python pairs, networkx graphs and SciPy matrices."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.headings import END_NAMES, end_choices, end_name, has_role
from gpurpc.common.messages import warn
from gpurpc.errors import InputError
from gpurpc.geometry.earth import are_degrees
from gpurpc.geometry.lines import Lines
from gpurpc.graph.labels import python_value

_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))


def is_record(value: Any) -> bool:
    """Tell a tuple, list or array of fields from a string or a single value."""
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim == 1)


def number_nodes(
    pairs: Any, nodes: Iterable[Hashable] | None
) -> tuple[list[Hashable], NDArray[np.int64]]:
    """Return the labels in id order, and `pairs` as node ids."""
    if not np.iterable(pairs) or not (nodes is None or np.iterable(nodes)):
        raise InputError("give the edges as a list of pairs and `nodes` as a list of labels")
    listed = [] if nodes is None else [python_value(label) for label in nodes]
    if hasattr(pairs, "columns") and len(pairs.columns) == 2:
        frame: Any = pairs
        headings = list(frame.columns)
        if end_choices([end_name(name) for name in headings], END_NAMES) == [(1, 0)]:
            pairs = frame[headings[::-1]]
    if hasattr(pairs, "__array__"):
        pairs = np.asarray(pairs)
        if pairs.dtype.kind == "i" and pairs.shape[1:] == (2,) and _all_integers(listed):
            everything = np.concatenate([pairs.ravel(), np.array(listed, dtype=np.int64)])
            unique, inverse = np.unique(everything, return_inverse=True)
            return unique.tolist(), inverse[: pairs.size].reshape(-1, 2)
        pairs = pairs.tolist()
    ids: dict[Hashable, int] = {}
    ends: list[int] = []
    try:
        for label in listed:
            ids.setdefault(label, len(ids))
        for pair in pairs:
            if not is_record(pair) or len(pair) != 2:
                raise InputError(
                    f"edge {len(ends) // 2} is {pair!r}, not a pair of nodes; "
                    "weights go in the argument `weights`"
                )
            ends.append(ids.setdefault(pair[0], len(ids)))
            ends.append(ids.setdefault(pair[1], len(ids)))
    except TypeError as error:
        raise InputError(f"node labels must be hashable: {error}") from None
    labels: list[Any] = [python_value(label) for label in ids]
    edges = np.array(ends, dtype=np.int64).reshape(-1, 2)
    for node, label in enumerate(labels):
        if is_missing(label):
            place = f"edge {ends.index(node) // 2} has the end" if node in ends else "`nodes` holds"
            raise InputError(f"{place} {label!r}, which is a missing value: drop it or fill it in")
    if labels and _all_integers(labels):
        order = sorted(range(len(labels)), key=labels.__getitem__)
        return [labels[node] for node in order], np.argsort(order)[edges]
    return labels, edges


def is_missing(value: Any) -> bool:
    """Tell NaN, and pandas' NA and NaT, none of which equals itself."""
    return type(value).__name__ == "NAType" or (value != value) is True


def values_of_pairs(pairs: Any) -> list[Any] | None:
    """Return the weights of `{pair: weight}`, or None if the pairs come without numbers."""
    values = list(pairs.values()) if isinstance(pairs, Mapping) else []
    if values and all(isinstance(value, Mapping) for value in values):  # as in networkx's G.edges
        _warn_of_lengths(values, "give it as `weights`, or use Graph.from_networkx")
        return None
    return values if any(value is not None for value in values) else None


def per_edge(
    what: str, given: Any, labels: Sequence[Hashable], edges: NDArray[Any], directed: bool
) -> Any:
    """Return values in the order of the edges, if they are a dict by position or by pair."""
    if isinstance(given, str | bytes | set | frozenset):
        raise InputError(f"{what} is a {type(given).__name__}: give a list with one for each edge")
    if not isinstance(given, Mapping):
        return given
    by_place = all(isinstance(key, numbers.Integral) for key in given)
    values = []
    unused = set(given)
    for edge, (u, v) in enumerate(edges.tolist()):
        pair = labels[u], labels[v]
        keys: list[Any] = [edge] if by_place else [pair] if directed else [pair, pair[::-1]]
        found = [given[key] for key in keys if key in given]
        if not found and what == "weights":
            raise InputError(f"the dict of weights has no {keys[0]!r}: give one for each edge")
        values.append(found[0] if found else None)
        unused.difference_update(keys)
    for key in unused:
        raise InputError(f"the dict of {what} has {key!r}, which is no edge or position of one")
    return values


def names(given: Any) -> list[Hashable] | None:
    """Return the names of edges, with None for a missing one."""
    if given is None:
        return None
    try:
        listed = [None if is_missing(python_value(name)) else python_value(name) for name in given]
        set(listed)
    except TypeError as error:
        raise InputError(f"give a list of hashable names, one for each edge: {error}") from None
    return listed


def _warn_of_lengths(attributes: Iterable[Mapping[Any, Any]], advice: str) -> None:
    present = {name for data in attributes for name in data}
    if found := sorted(repr(name) for name in present if has_role(name, "weight", "other length")):
        warn(
            "hops-counted",
            None,
            f"counting hops, though the edges have {' and '.join(found)}: {advice}",
        )


def _all_integers(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, int) for label in labels)


def networkx_edges(
    G: Any, weight: str | None
) -> tuple[list[tuple[Any, Any]], list[Any] | None, list[Hashable] | None]:
    """Return the pairs, the weights if there are any, and the keys of a multigraph."""
    if not hasattr(G, "is_multigraph"):
        raise InputError(f"expected a networkx graph, not {type(G).__name__}")
    records = list(G.edges(data=True))
    keys = [python_value(key) for _, _, key in G.edges(keys=True)] if G.is_multigraph() else None
    pairs = [(u, v) for u, v, _ in records]
    missing = [(u, v) for u, v, data in records if weight not in data]
    if weight is None or (weight == "weight" and len(missing) == len(records)):
        if weight is not None:
            advice = "name it with weight=, or give weight=None to count hops"
            _warn_of_lengths((data for _, _, data in records), advice)
        return pairs, None, keys
    if missing and len(missing) == len(records):
        present = sorted({repr(name) for _, _, data in records for name in data})
        raise InputError(
            f"no edge has the attribute {weight!r}; there are: {', '.join(present) or 'none'}"
        )
    if missing:
        raise InputError(f"the edge {missing[0]!r} has no {weight!r}, though other edges do")
    return pairs, [data[weight] for _, _, data in records], keys


def positions(attributes: Sequence[Mapping[Any, Any]]) -> NDArray[np.float64] | None:
    """Return the coordinates found in the nodes' attributes, or None if no node has any."""
    result = np.full((len(attributes), 2), np.nan)
    for node, given in enumerate(attributes):
        data = {str(name).lower(): value for name, value in given.items()}
        choices: list[Any] = [(data.get(x), data.get(y)) for x, y in _COORDINATES]
        for choice in [data.get("pos"), *choices]:
            if choice is not None and is_record(choice) and len(choice) >= 2:
                try:
                    result[node] = float(choice[0]), float(choice[1])
                except (TypeError, ValueError, OverflowError):
                    continue
                break
    return result if np.isfinite(result).any() else None


def drawn_lines(
    attributes: Sequence[Mapping[Any, Any]], places: NDArray[np.float64] | None, edges: NDArray[Any]
) -> Lines | None:
    """Return each edge's `geometry` from its first node to its second, or else a straight line."""
    drawn = [
        np.array(getattr(of_edge.get("geometry"), "coords", np.zeros((0, 2))))[:, :2]
        for of_edge in attributes
    ]
    if places is None or not any(map(len, drawn)):
        return None
    lines = Lines(np.vstack(drawn), np.cumsum([0, *map(len, drawn)]))
    is_turned = lines.run_backwards(places[edges], are_degrees(places))
    return lines.take(np.arange(len(edges)), is_turned).filled(Lines.straight(places[edges]))


def matrix_edges(A: Any, directed: bool) -> tuple[int, NDArray[np.int64], NDArray[Any]]:
    """Return n, the edges and the weights of an adjacency matrix."""
    import scipy.sparse

    try:
        entries = A.tocoo() if scipy.sparse.issparse(A) else scipy.sparse.coo_array(np.asarray(A))
    except (TypeError, ValueError) as error:
        raise InputError(f"expected a square matrix of numbers: {error}") from None
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or entries.dtype.kind == "c":
        raise InputError(f"expected a square real matrix, not {entries.dtype} {entries.shape}")
    edges = np.column_stack([entries.row, entries.col]).astype(np.int64)
    keep = slice(None) if directed else ~mirror_images(edges, entries.data, range(entries.shape[0]))
    return entries.shape[0], edges[keep], entries.data[keep]


def mirror_images(
    edges: NDArray[Any], weights: NDArray[Any], labels: Sequence[Hashable]
) -> NDArray[np.bool_]:
    """Mark the arcs (v, u), v > u, that repeat arcs (u, v), so that each link is left once."""
    n = len(labels)
    tails, heads = edges.astype(np.int64).T
    codes = np.minimum(tails, heads) * n + np.maximum(tails, heads)
    forward = (tails < heads) & np.isin(codes, codes[tails > heads])
    backward = (tails > heads) & np.isin(codes, codes[tails < heads])
    there, back = (
        np.flatnonzero(side)[np.lexsort((weights[side], codes[side]))]
        for side in (forward, backward)
    )
    common = min(len(there), len(back))
    a, b = there[:common], back[:common]
    differ = np.flatnonzero((codes[a] != codes[b]) | (weights[a] != weights[b]))
    if differ.size or len(there) != len(back):
        at = differ[0] if differ.size else common
        u, v = divmod(int(min(codes[side[at]] for side in (there, back) if at < len(side))), n)
        raise InputError(
            f"the arcs from {labels[u]!r} to {labels[v]!r} and back differ in weight or number, "
            "so they are not one undirected link: read the graph as directed"
        )
    return backward


def matrix_of(n: int, edges: NDArray[Any], weights: NDArray[Any], directed: bool) -> Any:
    """Return a CSR array with the least weight between each two nodes. Zeros stay stored."""
    from scipy import sparse

    if not directed:
        edges = np.vstack([edges, edges[:, ::-1]])
        weights = np.tile(weights, 2)
    cells = edges[:, 0] * n + edges[:, 1]
    order = np.lexsort((weights, cells))
    least = order[np.diff(cells[order], prepend=-1) > 0]
    tails, heads = edges[least].T
    starts = tails.searchsorted(np.arange(n + 1))
    # csgraph takes only 32-bit indices.
    return sparse.csr_array(
        (weights[least], heads.astype(np.int32), starts.astype(np.int32)), (n, n)
    )
