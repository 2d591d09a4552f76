"""One self-contained HTML page: the question, a map that follows the chosen row, and the table."""

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
from numpy.typing import NDArray

from gpurpc import Graph, __version__
from gpurpc.cli.pictures.maps import SIZE, Map
from gpurpc.readers.literal import visible
from gpurpc.storage.files import replacing

MOST_ROWS = 200
_LETTERS, _MARGIN = 15.0, 70.0


class Marks(NamedTuple):
    """What the map shows for one row: elements of three kinds, and the nodes at a pair's ends."""

    failed: Sequence[int] = ()
    cut: Sequence[int] = ()
    path: Sequence[int] = ()
    ends: Sequence[int] = ()


def _text(value: Any, digits: int = 12) -> str:
    if isinstance(value, float):
        return "∞" if value == np.inf else f"{value:,.{digits}g}"
    return "" if value is None else f"{value:,}" if type(value) is int else visible(value)


def write_report(
    path: str,
    title: str,
    asked: Mapping[str, Any],
    graph: Graph,
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    marks: Sequence[Marks],
    legend: Mapping[str, str],
) -> None:
    """`marks` is for the first `MOST_ROWS` rows, and `legend` explains the kinds that they use."""
    drawing = Map(graph)
    width, height = drawing.places.max(axis=0, initial=0)

    def point(place: NDArray[np.float64]) -> tuple[float, float]:
        return round(float(place[0]), 1), round(float(height - place[1]), 1)

    def outline(edges: Sequence[int] | NDArray[np.int64]) -> str:
        lines = drawing.lines(np.array([edge for edge in edges if 0 <= edge < graph.m], np.int64))
        return "".join(
            "M" + " ".join("{} {}".format(*point(place)) for place in line) for line in lines
        )

    def labels(first: Sequence[int], others: bool) -> list[tuple[float, float, str]]:
        found = drawing.labels(first, _LETTERS * (1 if others else 1.25), others)
        return [(*point(np.array([x, y + 0.2 * _LETTERS])), text) for _, x, y, text in found]

    layers = [
        {
            "lines": {kind: outline(getattr(row, kind)) for kind in ("path", "failed", "cut")},
            "nodes": [
                (kind, *point(drawing.places[node]))
                for kind, nodes in (
                    ("ends", row.ends),
                    *(
                        (kind, [one - graph.m for one in getattr(row, kind) if one >= graph.m])
                        for kind in ("failed", "cut")
                    ),
                )
                for node in nodes
            ],
            "labels": labels(
                [*row.ends, *drawing.nodes_of([*row.failed, *row.cut])][:40], others=False
            ),
        }
        for row in marks
    ]
    is_text = [column in ("source", "target", "worst_source", "worst_target") for column in columns]
    template = (
        resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    )
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            title=visible(title),
            asked={name: _text(value) for name, value in asked.items() if value is not None},
            box=(-_MARGIN, -_MARGIN / 2, max(width, SIZE / 3) + 2.5 * _MARGIN, height + _MARGIN),
            wide=width > 1.4 * height and graph.n > 100,
            thin=min(1.6, max(0.3, 25 / np.sqrt(graph.m + 1))),
            links=outline(drawing.links),
            nodes=[
                (*point(place), visible(label))
                for place, label in zip(drawing.places, graph.nodes, strict=True)
            ],
            labels=labels((), others=True),
            layers=layers,
            legend=legend,
            columns=[column.replace("_", " ") for column in columns],
            rows=[
                [
                    (visible("" if cell is None else cell), False)
                    if text
                    else (
                        _text(cell, 4 if "stretch" in column else 12),
                        isinstance(cell, int | float),
                    )
                    for cell, text, column in zip(row, is_text, columns, strict=True)
                ]
                for row in rows[:MOST_ROWS]
            ],
            total=len(rows),
            version=__version__,
        )
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
