"""One self-contained HTML page: the question, a map that follows the chosen row, and the table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import PathLike
from gpurpc.common.release import VERSION
from gpurpc.common.spelling import visible
from gpurpc.planning.output.cell_text import for_the_eye
from gpurpc.planning.pictures.heat import BY_CUTS, BY_DETOURS, Shade, by_quantiles, shades_of
from gpurpc.planning.pictures.maps import (
    INVENTED,
    SHALLOW_WATER,
    SIZE,
    SMALL,
    STATUS_MARKS,
    WATER,
    Map,
    round_below,
)
from gpurpc.planning.results.cells import Block, Coded, values_of
from gpurpc.planning.results.origins import LONGER, NO_ACCESS, SAME
from gpurpc.planning.results.view import Curve, Marks, Provenance, View
from gpurpc.planning.study.volumes import in_figures
from gpurpc.storage.files import replacing

_GRID = 30  # whole steps to a unit of the map, which is a metre or so in a city
_MOST_LABELLED = 40  # nodes of one row
_MOST_DOTS = 300_000  # for the nodes and homes that suffer, in all rows together
_CHART = 520, 200  # the area within a chart's axes
_LINE, _LETTER = 14, 7  # the height and the width of a chart's text
_MOST_PARTS = 100  # names in a cell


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
        edges = np.array(
            [element for element in elements if 0 <= element < self._graph.m], np.int64
        )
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
        places = {STATUS_MARKS[status][0]: self.map.origins[statuses == status] for status in shown}
        return {
            kind: self._dots_at(of_kind[:: len(of_kind) // most + 1])
            for kind, of_kind in places.items()
        }

    def labels(self, nodes: Iterable[int]) -> list[tuple[Any, ...]]:
        names = {node: name for node in nodes if (name := self.map.name_of(node)) is not None}
        return list(zip(self.points(self.map.places[list(names)]), names.values(), strict=True))

    def network(self) -> dict[str, Any]:
        """Return the network as the template draws it. A large one gets no dots or labels."""
        graph = self._graph
        drawing = self.map
        ends = np.column_stack([np.sort(graph.edges, axis=1), drawing.bends])[drawing.links]
        distinct = drawing.links[np.unique(ends, return_index=True, axis=0)[1]]
        distinct = drawing.links if drawing.is_drawn else distinct
        degrees = np.bincount(graph.edges.ravel(), minlength=graph.n)
        busiest = np.argsort(-degrees, kind="stable")[: SMALL if graph.n <= 10 * SMALL else 0]
        corner = drawing.corner
        is_street_map = drawing.is_drawn or graph.directed
        shows_nodes = graph.n <= (SMALL if is_street_map else 10 * SMALL)
        margin = np.array([SIZE / 12, SIZE / 25])
        return {
            "box": self.box(np.array([-margin, corner + margin])),
            "is_wide": corner[0] > 1.4 * corner[1] and 100 < graph.n <= 10 * SMALL,
            "thin": round(min(1.2, max(0.6, 25 / math.sqrt(graph.m + 1))), 2),
            "links": self.lines(distinct.tolist()),
            "nodes": self.dots(range(graph.n)) if shows_nodes else "",
            "metres": drawing.metres and drawing.metres / _GRID,
            "notice": INVENTED if drawing.is_invented else "",
            "targets": self.dots(drawing.targets),
            "labels": self.labels(
                [*drawing.targets[:SMALL], *filter(drawing.is_landmark, busiest.tolist())]
            ),
        }

    def scale(self, title: str, shades: list[Shade]) -> dict[str, Any]:
        m = self._graph.m
        classes = [
            {
                "least": _text("", least),
                "colour": colour,
                "width": 2 * width if self._graph.n <= SMALL else width,
                "lines": self.lines(elements.tolist()),
                "dots": self.dots(elements[elements >= m] - m),
            }
            for least, colour, width, elements in shades
        ]
        return {"title": title, "classes": classes}

    def layer(self, marks: Marks, most_dots: int) -> dict[str, Any]:
        """Return what is shown while one row is chosen, by the CSS class of each kind of mark."""
        m = self._graph.m
        lines = {
            "usual": self.lines(dict.fromkeys(edge for route in marks.usual for edge in route)),
            "detour": self.lines(dict.fromkeys(edge for route in marks.detours for edge in route)),
            **{
                kind: self.lines(getattr(marks, kind))
                for kind in ("slowed", "series", "failed", "cut", "earlier", "chosen")
            },
        }
        dots = {
            "lost": self.dots(marks.lost[:: len(marks.lost) // most_dots + 1]),
            **self.origins(marks.statuses, range(SAME + 1, NO_ACCESS), most_dots),
            "ends": self.dots(marks.ends),
            "flooded": self.dots(marks.flooded),
            **{
                kind: self.dots(element - m for element in getattr(marks, kind) if element >= m)
                for kind in ("series", "failed", "cut")
            },
        }
        named = []
        if not marks.totals:
            elements = [*marks.chosen, *marks.failed, *marks.cut][:8]
            named = [*marks.ends, *self.map.nodes_of(elements), *marks.lost[:8]]
        window = self.map.window(marks)
        return {
            "totals": [(in_figures(number), visible(words)) for number, words in marks.totals],
            "lines": lines,
            "dots": dots,
            "labels": self.labels(named[:_MOST_LABELLED]),
            "box": "" if window is None else self.box(window),
        }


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
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, float) and (column.endswith("utilization") or column.startswith("share_")):
        return f"{value:,.1%}"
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
        if len(parts) > _MOST_PARTS:
            shown.append(f"{len(parts) - _MOST_PARTS:,} more")
        cells.append({"parts": shown, "count": len(parts), "is_number": is_number})
    return cells


def _ticks(values: Sequence[float], size: int) -> tuple[float, list[tuple[float, str]]]:
    """Return the pixels for a unit of an axis from 0, and its ticks."""
    step = round_below((max(values) or 1) / 3)
    count = math.ceil((max(values) or 1) / step)
    return size / count / step, [
        (size * at / count, in_figures(at * step)) for at in range(count + 1)
    ]


def _spread_names(points: list[tuple[float, float, str, str]]) -> list[tuple[float, float, str]]:
    """Return where the names of some points go: beside each, or below the names in its way."""
    placed: list[tuple[float, float, str]] = []
    for x, y, name, _ in (point for point in points if point[2]):
        left, base = x + 6, y - 4
        while any(
            abs(base - other_base) < _LINE and left < other_left + _LETTER * len(other_name)
            for other_left, other_base, other_name in placed
        ):
            base += 1 if y < _CHART[1] / 2 else -1
        placed.append((left, base, name))
    return placed


def _chart(curve: Curve) -> dict[str, Any]:
    width, height = _CHART
    (across, xs), (up, ys) = _ticks(curve.xs, width), _ticks(curve.ys, height)
    points = [
        (round(x * across, 1), round(height - y * up, 1), name, f"{in_figures(x)}: {in_figures(y)}")
        for x, y, name in zip(curve.xs, curve.ys, curve.names, strict=True)
    ]
    step = "H{}V{}" if curve.is_stepped else "L{} {}"
    line = "M{} {}".format(*points[0]) + "".join(step.format(*point) for point in points[1:])
    drawn = {"xs": xs, "ys": ys, "points": points, "line": line, "names": _spread_names(points)}
    return {**curve._asdict(), "size": _CHART, **drawn}


def _table(rows: Block) -> dict[str, Any]:
    """Return the headings and the rows of cells. Links without any names get no column."""
    rows = {
        name: column for name, column in rows.items() if name != "link" or any(values_of(column))
    }
    columns = [_cells(name, column) for name, column in rows.items()]
    headings = [visible(name).replace("_", " ") for name in rows]
    return {"headings": headings, "rows": list(zip(*columns, strict=True))}


def _base(drawing: _Drawing, view: View) -> dict[str, str]:
    """Return what shows under every row. Origins are drawn there as if nothing had failed."""
    base = {
        "slowed": drawing.lines(view.background.slowed),
        "closed": drawing.lines(view.background.failed),
    }
    statuses = view.marks[0].statuses if view.marks else None
    if statuses is not None:
        unharmed = np.where(statuses == NO_ACCESS, NO_ACCESS, SAME)
        base |= drawing.origins(unharmed, (SAME, NO_ACCESS), _MOST_DOTS)
    return base


def _scales(drawing: _Drawing, view: View) -> list[dict[str, Any]]:
    shades = {}
    if (harm := view.harm) is not None:
        shades[harm.cut_off_title] = by_quantiles(harm.elements, harm.cut_off, BY_CUTS)
        shades[harm.detours_title] = by_quantiles(harm.elements, harm.detours, BY_DETOURS)
    if view.heat is not None:
        shades[view.heat.title] = shades_of(view.heat, drawing.map.links)
    return [drawing.scale(title, classes) for title, classes in shades.items() if classes]


def _legend(view: View, outlines: Iterable[dict[str, str]]) -> dict[str, str]:
    """Explain the kinds of marks that are drawn at all."""
    legend = dict(view.legend)
    if view.origins:
        legend |= {kind: meaning for kind, _, meaning in STATUS_MARKS}
    if "beyond_limit" in view.rows:
        legend[STATUS_MARKS[LONGER][0]] += ", within the limit"
    used = {kind for drawn in outlines for kind, outline in drawn.items() if outline}
    return {kind: meaning for kind, meaning in legend.items() if kind in used}


def _spelled(facts: Mapping[str, Any]) -> dict[str, str]:
    return {name: _text(name, value) for name, value in facts.items() if value is not None}


def write_report(path: PathLike, view: View, network: Map, provenance: Provenance) -> None:
    """Every text is escaped by the template, so the user's names can hold anything."""
    drawing = _Drawing(network)
    layers = [drawing.layer(marks, _MOST_DOTS // len(view.marks)) for marks in view.marks]
    base = _base(drawing, view)
    outlines = [base, *(layer[part] for layer in layers for part in ("lines", "dots"))]
    colours = {kind: colour for kind, colour, _ in STATUS_MARKS}
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(source).render(
        title=visible(view.title),
        assumptions=_spelled({**view.facts, **provenance.assumptions}),
        files=_spelled(provenance.files),
        warnings=list(map(visible, provenance.warnings)),
        command=visible(provenance.command),
        network=drawing.network(),
        layers=layers,
        base=base,
        origins=len(network.origins),
        colours=colours | {"closed": WATER, "flooded": WATER, "slowed": SHALLOW_WATER},
        summary=list(map(visible, view.summary)),
        notes=list(map(visible, view.notes)),
        choices=list(map(visible, view.choices)),
        first=view.first_shown,
        chart=view.curve and _chart(view.curve),
        scales=_scales(drawing, view),
        has_heat=view.heat is not None,
        legend=_legend(view, outlines),
        table=_table(view.rows),
        details=[_table({name: block[name] for name in list(block)[1:]}) for block in view.details],
        total=view.total,
        version=VERSION,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
