"""Traffic demands, in the forms in which users hold them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpurpc.errors import InputError, log
from gpurpc.graph.conversions import is_missing, is_record, matrix_edges
from gpurpc.graph.graph import Graph, inside
from gpurpc.graph.headings import (
    DOUBTFUL_END_NAMES,
    END_NAMES,
    end_choices,
    end_name,
    first_with_role,
    volume_columns,
)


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
        if hasattr(demands, "itertuples"):
            demands = frame_rows(graph, demands)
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
        def pair(row: int) -> str:
            return f"from {graph.nodes[sources[row]]!r} to {graph.nodes[targets[row]]!r}"

        volumes = checked_volumes(volumes, len(sources), pair)
        if inside_one := float(volumes[sources == targets].sum()):
            log.info(
                f"{place}: left out a volume of {inside_one:,.10g} from nodes to themselves, "
                f"which is {inside_one / volumes.sum():.1%} of all"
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
    return volumes


def frame_rows(graph: Graph, frame: Any, with_volumes: bool = True) -> list[tuple[Any, ...]]:
    """Read a DataFrame as a file would be read: by its column names, or as a labelled matrix."""
    header = list(frame.columns)
    knows = inside(graph).labels.knows_text
    if (
        any(frame.index.names)
        and end_choices([end_name(name) for name in [*frame.index.names, *header]], END_NAMES)
        and frame.columns.name is None
    ):
        frame = frame.reset_index()
        header = list(frame.columns)
    choices = end_choices(
        [end_name(name) for name in header], END_NAMES + DOUBTFUL_END_NAMES[2:] * (len(header) < 4)
    )
    labelled = all(knows(str(name)) for name in [*header, *frame.index])
    # The default labels 0, 1, 2 of three columns are no names of nodes.
    unlabelled = (
        header == [0, 1, 2]
        and type(frame.columns).__name__ == "RangeIndex"
        and not (graph.n == len(frame) == 3 and labelled and not np.diag(frame).any())
    )
    if (
        labelled
        and not unlabelled
        and len(frame)
        and (not choices or set(header) == set(frame.index))
    ):
        cells = frame.to_dict("index").items()
        return [
            (u, v, volume)
            for u, row in cells
            for v, volume in row.items()
            if not is_missing(volume)
        ]
    if len(choices) > 1 or (not choices and len(header) not in (3, 2 + with_volumes)):
        raise InputError(
            f"cannot tell the source and the target among the columns {header}: "
            "call them so, or label a matrix's rows and columns with nodes"
        )
    volume = first_with_role(header, "volume", skip=choices[0] if choices else ())
    ends = choices[0] if choices else [index for index in range(len(header)) if index != volume][:2]
    if not with_volumes:
        return list(frame.iloc[:, list(ends)].itertuples(index=False))
    others = [index for index in range(len(header)) if index not in ends]
    found = volume_columns(
        header, others, lambda at: len(others) == 1 or frame.dtypes.iloc[at].kind in "iuf"
    )
    if len(others) > 1 and len(found) != 1:
        raise InputError(
            f"cannot tell the volume among the columns {header}: call one of them volume"
        )
    used = [*ends, *found]
    if ignored := [name for index, name in enumerate(header) if index not in used]:
        log.warning(f"demands: ignored the columns {ignored}")
    if len(used) == 2:
        log.warning("demands: there is no column of volumes, so each demand counts 1")
    return [(*row, 1)[:3] for row in frame.iloc[:, used].itertuples(index=False)]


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
