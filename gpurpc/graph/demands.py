"""Traffic demands, in the forms in which users hold them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import note
from gpurpc.errors import LARGEST_AMOUNT, InputError
from gpurpc.graph.conversions import is_record, matrix_edges
from gpurpc.graph.graph import Graph, inside


class Demands(NamedTuple):
    """Positive volumes between distinct node ids, sorted by source."""

    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    volumes: NDArray[np.float64]

    @classmethod
    def of(cls, graph: Graph, demands: Any) -> "Demands":
        """Read `{(s, t): volume}`, `{s: {t: volume}}`, rows `(s, t, volume)`, or a matrix."""
        if isinstance(demands, cls):
            return demands
        if hasattr(demands, "shape") and not hasattr(demands, "items"):
            if demands.shape != (graph.n, graph.n):
                raise InputError(
                    f"a demand matrix has the shape {(graph.n, graph.n)}, not {demands.shape}; "
                    "give other demands as {(source, target): volume}"
                )
            _, ends, volumes = matrix_edges(demands, directed=True)
            return cls.from_ids(graph, ends[:, 0], ends[:, 1], volumes)
        rows = _rows(demands)
        sources, targets = (graph.node_ids([row[end] for row in rows]) for end in (0, 1))
        return cls.from_ids(graph, sources, targets, [row[2] for row in rows])

    @classmethod
    def from_ids(
        cls, graph: Graph, sources: Any, targets: Any, volumes: Any, place: str = "demands"
    ) -> "Demands":
        """Sort by source. Volumes of 0 are left out, as are those from a node to itself."""

        def pair(row: int) -> str:
            return f"from {graph.nodes[sources[row]]!r} to {graph.nodes[targets[row]]!r}"

        volumes = checked_volumes(volumes, len(sources), pair)
        if inside_one := float(volumes[sources == targets].sum()):
            note(
                place,
                f"left out a volume of {inside_one:,.10g} from nodes to themselves, which is "
                f"{inside_one / volumes.sum():.1%} of all",
            )
        keep = np.flatnonzero((volumes > 0) & (sources != targets))
        keep = keep[np.argsort(sources[keep], kind="stable")]
        return cls(sources[keep], targets[keep], volumes[keep])


def checked_volumes(given: Any, count: int, name: Callable[[int], str]) -> NDArray[np.float64]:
    """Return `count` volumes, or raise with the `name` of a demand that has none."""
    try:
        volumes = np.array(given, np.float64).reshape(count)
    except (TypeError, ValueError) as error:
        raise InputError(f"demand volumes must be numbers: {error}") from None
    for bad in np.flatnonzero(~(np.isfinite(volumes) & (volumes >= 0)))[:1]:
        raise InputError(
            f"the demand {name(int(bad))} is {volumes[bad]}: volumes must be finite and "
            "zero or positive"
        )
    for bad in np.flatnonzero(volumes > LARGEST_AMOUNT)[:1]:
        raise InputError(
            f"the demand {name(int(bad))} is {volumes[bad]:g}, past the limit of "
            f"{LARGEST_AMOUNT:g}: if it stands for no data, leave it out"
        )
    return volumes


def source_volumes(graph: Graph, demands: Any) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Read `{source: volume}`, or any demands, of which only the sources then matter."""

    def is_pair(key: Any) -> bool:  # the label of a node may be a tuple too
        return is_record(key) and not inside(graph).labels.knows_text(str(key))

    rows = list(demands.items()) if hasattr(demands, "items") else []
    if not rows or any(isinstance(volume, Mapping) or is_pair(key) for key, volume in rows):
        return Demands.of(graph, demands)[::2]
    volumes = checked_volumes(
        [volume for _, volume in rows], len(rows), lambda at: f"from {rows[at][0]!r}"
    )
    return graph.node_ids(key for key, _ in rows), volumes


def listed_pairs(graph: Graph, given: Any) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the ids of pairs of labels, which may be the keys of any dict of demands."""
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        given = [(source, target) for source, row in given.items() for target in row]
    rows = list(given) if np.iterable(given) else [given]
    for row in (row for row in rows if not is_record(row) or len(row) != 2):
        raise InputError(f"{row!r} is not a pair of nodes: give a list such as [('a', 'b')]")
    return graph.node_ids(row[0] for row in rows), graph.node_ids(row[1] for row in rows)


def _rows(demands: Any) -> list[tuple[Any, ...]]:
    rows: list[Any] = []
    if hasattr(demands, "items"):
        for key, value in demands.items():
            if isinstance(value, Mapping):
                rows += [(key, target, volume) for target, volume in value.items()]
            else:
                rows.append((*key, value) if is_record(key) else (key, value))
    else:
        rows = list(demands) if np.iterable(demands) else [demands]
    for row in rows:
        if not is_record(row) or len(row) != 3:
            raise InputError(f"the demand {row!r} is not a source, a target and a volume")
    return rows
