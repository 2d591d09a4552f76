"""One self-contained HTML page: the question, a map that follows the chosen row, and the table."""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR, Context
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from gpurpc import __version__
from gpurpc.common.spelling import visible
from gpurpc.planning.output.cell_text import for_the_eye
from gpurpc.planning.pictures.maps import (
    INVENTED,
    SIZE,
    SMALL,
    STATUS_MARKS,
    WATER,
    Map,
    round_below,
)
from gpurpc.planning.results.cells import Coded, values_of
from gpurpc.planning.results.origins import NO_ACCESS, SAME
from gpurpc.planning.results.view import Curve, Marks, View
from gpurpc.planning.study.volumes import in_figures
from gpurpc.storage.files import replacing

_GRID = 30  # whole steps to a unit of the map, which is a metre or so in a city
_MOST_LABELLED = 40  # nodes of one row
_MOST_DOTS = 300_000  # for the nodes and homes that suffer, in all rows together
_CHART = 520, 200  # the area within a chart's axes
_MOST_PARTS = 100  # names in a cell
# The classes of harm: the share of the harmful links below each, its colour, and its width. A few
# links do most of the harm, so the upper classes are small.
_DETOUR_CLASSES = (
    (0.0, "#f6dc8c", 1.0),
    (0.6, "#f8b04c", 1.5),
    (0.85, "#f07828", 2.3),
    (0.95, "#d7261e", 3.2),
    (0.99, "#7f0019", 4.6),
)
_CUT_CLASSES = (0.0, "#c5c3e3", 1.0), (0.9, "#8a80c4", 2.0), (0.99, "#46208c", 3.6)


class _Drawing:
    """A map in whole numbers, with y downwards. Outlines are relative, which keeps them short."""

    def __init__(self, drawing: Map) -> None:
        self._graph = drawing.graph
        self.map = drawing
        self._top = drawing.corner[1]

    def points(self, places: NDArray[np.float64]) -> list[list[int]]:
        return np.rint((places * (1, -1) + (0, self._top)) * _GRID).astype(np.int64).tolist()

    def box(self, corners: NDArray[np.float64]) -> str:
        (left, bottom), (right, top) = self.points(corners)
        return f"{left} {top} {right - left} {bottom - top}"

    def lines(self, elements: Iterable[int]) -> str:
        edges = np.array([one for one in elements if 0 <= one < self._graph.m], np.int64)
        lines = self.map.lines(edges)
        points = iter(self.points(np.vstack([np.zeros((0, 2)), *lines])))
        return _outline([next(points) for _ in line] for line in lines)

    def dots(self, nodes: Iterable[int]) -> str:
        return self._dots_at(self.map.places[list(nodes)])

    def _dots_at(self, places: NDArray[np.float64]) -> str:
        return _outline([point, point] for point in sorted(self.points(places)))

    def origins(self, statuses: Any, shown: Iterable[int], most: int) -> dict[str, str]:
        """Return the dots of the homes with some statuses, by their class."""
        if statuses is None:
            return {}
        places = {STATUS_MARKS[one][0]: self.map.origins[statuses == one] for one in shown}
        return {kind: self._dots_at(own[:: len(own) // most + 1]) for kind, own in places.items()}

    def labels(self, nodes: Iterable[int]) -> list[tuple[Any, ...]]:
        names = {node: name for node in nodes if (name := self.map.name_of(node)) is not None}
        return list(zip(self.points(self.map.places[list(names)]), names.values(), strict=True))

    def network(self) -> dict[str, Any]:
        graph = self._graph
        drawing = self.map
        ends = np.column_stack([np.sort(graph.edges, axis=1), drawing.bends])[drawing.links]
        distinct = drawing.links[np.unique(ends, return_index=True, axis=0)[1]]
        distinct = drawing.links if drawing.is_drawn else distinct
        degrees = np.bincount(graph.edges.ravel(), minlength=graph.n)
        busiest = np.argsort(-degrees, kind="stable")[: SMALL * (graph.n <= 10 * SMALL)]
        corner = drawing.corner
        is_street_map = drawing.is_drawn or graph.directed
        margin = np.array([SIZE / 12, SIZE / 25])
        return {
            "box": self.box(np.array([-margin, corner + margin])),
            "is_wide": corner[0] > 1.4 * corner[1] and 100 < graph.n <= 10 * SMALL,
            "thin": round(min(1.2, max(0.6, 25 / math.sqrt(graph.m + 1))), 2),
            "links": self.lines(distinct.tolist()),
            "nodes": self.dots(
                range(graph.n * (graph.n <= (SMALL if is_street_map else 10 * SMALL)))
            ),
            "metres": drawing.metres and drawing.metres / _GRID,
            "notice": INVENTED * drawing.is_invented,
            "targets": self.dots(drawing.targets),
            "labels": self.labels(
                [*drawing.targets[:SMALL], *filter(drawing.is_landmark, busiest.tolist())]
            ),
        }

    def scale(
        self, title: str, elements: NDArray[Any], values: NDArray[Any], classes: Sequence[Any]
    ) -> dict[str, Any]:
        """Divide the elements with a positive value into classes with round bounds."""
        m = self._graph.m
        elements, values = elements[values > 0], values[values > 0]
        bounds = [
            _round_down(np.quantile(values, share, method="higher"))
            for share, *_ in classes[: len(values) and None]
        ]
        ranks = np.searchsorted(bounds, values, "right") - 1
        shown = []
        for rank in np.unique(ranks).tolist():
            own = elements[ranks == rank]
            _, colour, width = classes[rank]
            shown.append(
                {
                    "least": _text("", bounds[rank]),
                    "colour": colour,
                    "width": width * (2 if self._graph.n <= SMALL else 1),
                    "lines": self.lines(np.sort(own).tolist()),
                    "dots": self.dots(own[own >= m] - m),
                }
            )
        return {"title": title, "classes": shown}

    def layer(self, marks: Marks, most_dots: int) -> dict[str, Any]:
        m = self._graph.m
        lines = {
            "usual": self.lines(dict.fromkeys(edge for route in marks.usual for edge in route)),
            "detour": self.lines(dict.fromkeys(edge for route in marks.detours for edge in route)),
            **{
                kind: self.lines(getattr(marks, kind))
                for kind in ("series", "failed", "cut", "earlier", "chosen")
            },
        }
        dots = {
            "lost": self.dots(marks.lost[:: len(marks.lost) // most_dots + 1]),
            **self.origins(marks.statuses, range(SAME + 1, NO_ACCESS), most_dots),
            "ends": self.dots(marks.ends),
            **{
                kind: self.dots(one - m for one in getattr(marks, kind) if one >= m)
                for kind in ("series", "failed", "cut")
            },
        }
        named = [*marks.ends, *self.map.nodes_of([*marks.failed, *marks.cut][:8]), *marks.lost[:8]]
        named = named[: 0 if marks.totals else None]
        window = self.map.window(marks)
        return {
            "totals": [(in_figures(number), visible(words)) for number, words in marks.totals],
            "lines": lines,
            "dots": dots,
            "labels": self.labels(named[:_MOST_LABELLED]),
            "box": "" if window is None else self.box(window),
        }


def _round_down(value: float) -> float:
    """Keep two digits of a positive number."""
    return float(Context(2, ROUND_FLOOR).create_decimal(repr(float(value))))


def _outline(lines: Iterable[list[list[int]]]) -> str:
    """Return the data of an SVG path. A line that starts or ends where the last ended goes on."""
    parts = ["M0 0"]
    pen = [0, 0]
    for line in lines:
        points = line[::-1] if line[-1] == pen else line
        for index, point in enumerate(points):
            if index or point != pen:
                parts.append(f"{'l' if index else 'm'}{point[0] - pen[0]} {point[1] - pen[1]}")
            pen = point
    return "".join(parts) if parts[1:] else ""


def _text(column: str, value: Any) -> str:
    if isinstance(value, float):
        return "∞" if value == np.inf else f"{for_the_eye(column, value):,.15g}"
    return "" if value is None else f"{value:,}" if type(value) is int else visible(value)


def _cells(name: str, column: Any) -> list[dict[str, Any]]:
    """Return each cell as the parts that a line may not break."""
    is_number = isinstance(column, np.ndarray)
    cells = []
    for value in values_of(column):
        is_label = isinstance(column, Coded) and value is not None
        parts = getattr(value, "parts", [str(value) if is_label else value])
        shown = [_text(name, part) for part in parts[:_MOST_PARTS]]
        shown += [f"{len(parts) - _MOST_PARTS:,} more"] * (len(parts) > _MOST_PARTS)
        cells.append({"parts": shown, "count": len(parts), "is_number": is_number})
    return cells


def _ticks(values: Sequence[float], size: int) -> tuple[float, list[tuple[float, str]]]:
    """Return the pixels for a unit of an axis from 0, and its ticks."""
    step = round_below((max(values) or 1) / 3)
    count = math.ceil((max(values) or 1) / step)
    return size / count / step, [
        (size * at / count, in_figures(at * step)) for at in range(count + 1)
    ]


def _chart(curve: Curve) -> dict[str, Any]:
    width, height = _CHART
    (across, xs), (up, ys) = _ticks(curve.xs, width), _ticks(curve.ys, height)
    points = [
        (round(x * across, 1), round(height - y * up, 1), name, f"{in_figures(x)}: {in_figures(y)}")
        for x, y, name in zip(curve.xs, curve.ys, curve.names, strict=True)
    ]
    step = "H{}V{}" if curve.is_stepped else "L{} {}"
    line = "M{} {}".format(*points[0]) + "".join(step.format(*point) for point in points[1:])
    return {**curve._asdict(), "size": _CHART, "xs": xs, "ys": ys, "points": points, "line": line}


def write_report(path: str, view: View, network: Map) -> None:
    title, facts, rows, total, marks, legend, harm, *_ = view
    drawing = _Drawing(network)
    layers = [drawing.layer(row, _MOST_DOTS // len(marks)) for row in marks]
    used = {
        kind
        for layer in layers
        for part in ("lines", "dots")
        for kind, drawn in layer[part].items()
        if drawn
    }
    statuses = marks[0].statuses if marks else None
    base = {
        "closed": drawing.lines(view.closed),
        **drawing.origins(
            None if statuses is None else statuses * (statuses == NO_ACCESS),
            (SAME, NO_ACCESS),
            _MOST_DOTS,
        ),
    }
    used |= {kind for kind, drawn in base.items() if drawn}
    if view.origins:
        legend = {**legend, **{kind: meaning for kind, _, meaning in STATUS_MARKS}}
    scales = []
    if harm is not None:
        scales = [
            drawing.scale(harm.cut_off_title, harm.elements, harm.cut_off, _CUT_CLASSES),
            drawing.scale(harm.detours_title, harm.elements, harm.detours, _DETOUR_CLASSES),
        ]
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(source).render(
        title=visible(title),
        facts={name: _text(name, value) for name, value in facts.items() if value is not None},
        network=drawing.network(),
        layers=layers,
        base=base,
        origins=len(network.origins),
        colours={kind: colour for kind, colour, _ in STATUS_MARKS} | {"closed": WATER},
        summary=list(map(visible, view.summary)),
        choices=list(map(visible, view.choices)),
        first=view.first_shown,
        chart=view.curve and _chart(view.curve),
        scales=[scale for scale in scales if scale["classes"]],
        legend={kind: meaning for kind, meaning in legend.items() if kind in used},
        columns=[name.replace("_", " ") for name in rows],
        rows=list(zip(*(_cells(name, column) for name, column in rows.items()), strict=True)),
        total=total,
        version=__version__,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
