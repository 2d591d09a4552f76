"""The picture of a study of scenarios: one row on the map, beside a curve or all rows' totals."""

from typing import Any

import numpy as np

from gpurpc.common.aliases import PathLike
from gpurpc.common.spelling import visible
from gpurpc.planning.pictures import plots
from gpurpc.planning.pictures.load_plots import draw_loads
from gpurpc.planning.pictures.maps import SHALLOW_WATER, STATUS_MARKS, WATER, Map, shortened
from gpurpc.planning.results.origins import CUT_OFF, LONGER, SAME
from gpurpc.planning.results.view import Curve, Marks, View
from gpurpc.planning.study.volumes import in_figures

_MOST_BARS = 12


def draw(path: PathLike, view: View, drawing: Map) -> None:
    """Draw the plot that suits a view: of loads, of ranked failures, or else of a scenario."""
    if view.heat is not None:
        return draw_loads(path, view, drawing)
    if view.ranking is not None and not view.choices:
        return plots.draw_ranking(path, view, drawing)
    marks = view.marks[view.first_shown] if view.marks else Marks()
    with plots.saved_figure(path, view.title, (11, 6.4)) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        _draw_map(left, drawing, view, marks)
        figure.legend(loc="outside lower left", frameon=False, ncols=4)
        if view.marks:
            totals = [f"{in_figures(number)} {words}" for number, words in marks.totals]
            lines = [shortened(view.choices[view.first_shown], 70), *map(visible, totals)]
            left.set_title("\n".join(lines), fontsize=9)
        if view.curve:
            _draw_curve(right, view.curve)
        else:
            _draw_totals(right, view)


def _draw_map(axes: Any, drawing: Map, view: View, marks: Marks) -> None:
    """Draw the water and any protected links, and above them the origins by their status."""
    from matplotlib.collections import LineCollection

    m = drawing.graph.m
    thin = plots.draw_base(axes, drawing)
    failed = np.array([*view.background.failed, *marks.failed], np.int64)
    protected = np.array([*marks.earlier, *marks.chosen], np.int64)
    for edges, label, colour, width in (
        (
            np.array([*view.background.slowed, *marks.slowed], np.int64),
            "slowed",
            SHALLOW_WATER,
            0.6 + thin,
        ),
        (failed[failed < m], "closed", WATER, 0.8 + 1.5 * thin),
        (protected, "protected", plots.MARKS[0], 2 + 2 * thin),
    ):
        if len(edges):
            look = {"colors": colour, "linewidths": width, "capstyle": "round", "zorder": 4}
            axes.add_collection(LineCollection(drawing.lines(edges), label=label, **look))
    size = float(np.clip(6000 / (len(drawing.origins) + 1), 2, 30))
    dots = [(drawing.places[list(marks.lost)], STATUS_MARKS[CUT_OFF][1], "cut off", 30 * thin, "o")]
    for status, (_, colour, meaning) in enumerate(STATUS_MARKS if view.origins else ()):
        places = drawing.origins[marks.statuses == status]
        dots.append((places, colour, meaning, size / (2 if status == SAME else 1), "o"))
    dots.append((drawing.places[failed[failed >= m] - m], WATER, "closed nodes", 70, "X"))
    dots.append((drawing.places[drawing.targets], "black", "targets", 30, "s"))
    dots.append((drawing.places[list(marks.flooded)], WATER, "flooded targets", 60, "D"))
    for places, colour, label, area, marker in (kind for kind in dots if len(kind[0])):
        look = {"color": colour, "marker": marker, "linewidths": 0}
        axes.scatter(*places.T, s=area, zorder=5 if marker == "o" else 6, **look)
        axes.scatter([], [], s=30, label=label, **look)
    plots.draw_labels(axes, drawing, [])


def _draw_curve(axes: Any, curve: Curve) -> None:
    style = "steps-post" if curve.is_stepped else "default"
    axes.plot(curve.xs, curve.ys, color=WATER, drawstyle=style)
    step = "post" if curve.is_stepped else None
    axes.fill_between(curve.xs, curve.ys, color=WATER, alpha=0.13, step=step, linewidth=0)
    for x, y, name in zip(curve.xs, curve.ys, curve.names, strict=True):
        if name or curve.is_stepped:
            axes.plot(x, y, "o", color=WATER, markersize=3, clip_on=False)
            plots.label(axes, name, (x, y))
    axes.set(title=curve.title, xlabel=curve.x_label, ylabel=visible(curve.y_label))
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(lambda value, _: in_figures(value))


def _draw_totals(axes: Any, view: View) -> None:
    cut_off, longer = (np.asarray(view.rows[name]) for name in ("cut_off", "longer"))
    rows = np.lexsort([-longer, -cut_off])[:_MOST_BARS]
    places = -np.arange(len(rows))
    axes.barh(places, cut_off[rows], 0.6, color=STATUS_MARKS[CUT_OFF][1])
    axes.barh(places, longer[rows], 0.6, cut_off[rows], color=STATUS_MARKS[LONGER][1])
    axes.set_yticks(places, [shortened(view.choices[row], 28) for row in rows.tolist()])
    axes.set_ylim(-max(len(rows), 5), 1)
    axes.set_xlabel(f"{visible(view.unit)} cut off (red), and delayed (orange)")
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(lambda value, _: in_figures(value))
