"""The picture of loads: the map by utilization, beside the fullest links before and at worst."""

from typing import Any

import numpy as np

from gpurpc.common.aliases import PathLike
from gpurpc.common.spelling import visible
from gpurpc.planning.pictures import plots
from gpurpc.planning.pictures.heat import shades_of
from gpurpc.planning.pictures.maps import Map
from gpurpc.planning.results.cells import values_of
from gpurpc.planning.results.view import Heat, Marks, View
from gpurpc.planning.study.volumes import in_figures

_MOST_BARS = 15


def draw_loads(path: PathLike, view: View, drawing: Map) -> None:
    assert view.heat is not None
    with plots.saved_figure(path, view.title, (11, 6.4)) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        _draw_map(left, drawing, view.heat, view.marks[0] if view.marks else Marks())
        figure.legend(loc="outside lower left", frameon=False, ncols=4, title=view.heat.title)
        _draw_bars(right, view, view.heat)


def _draw_map(axes: Any, drawing: Map, heat: Heat, marks: Marks) -> None:
    """Colour the links by their heat, and mark the fullest with the failures that load it."""
    from matplotlib.collections import LineCollection

    m = drawing.graph.m
    plots.draw_base(axes, drawing)
    for order, (least, colour, width, links) in enumerate(shades_of(heat, drawing.links)):
        name = f"from {in_figures(least)}" if isinstance(least, float) else least
        look = {"colors": colour, "linewidths": width, "zorder": 2 + order / 10}
        axes.add_collection(LineCollection(drawing.lines(links), label=name, **look))
    failed = np.array(marks.failed, np.int64)
    for edges, name, look in (
        (np.array(marks.chosen, np.int64), "the fullest", {"colors": "#7b2d8e", "linewidths": 5}),
        (
            failed[failed < m],
            "what fails for it",
            {"colors": "black", "linestyles": ":", "linewidths": 3},
        ),
    ):
        if len(edges):
            axes.add_collection(LineCollection(drawing.lines(edges), label=name, zorder=4, **look))
    axes.scatter(*drawing.places[failed[failed >= m] - m].T, s=90, marker="X", c="black", zorder=5)
    plots.draw_labels(axes, drawing, drawing.nodes_of([*marks.chosen, *marks.failed[:4]]))


def _by_its_ends(name: object) -> str:
    """Shorten a name in its middle, as the routers of one site differ at its end."""
    text = visible(name)
    return text if len(text) <= 16 else f"{text[:10]}…{text[-5:]}"


def _draw_bars(axes: Any, view: View, heat: Heat) -> None:
    """Draw the fullest links, each with its usual load in front of its worst."""
    rows = view.rows
    names = ("load", "worst_load") if "worst_load" in rows else ("load_before", "load")
    usual, worst = (np.asarray(rows[name])[:_MOST_BARS] for name in names)
    if heat.is_utilization:
        capacities = np.asarray(rows["capacity"])[:_MOST_BARS]
        usual, worst = 100 * usual / capacities, 100 * worst / capacities
        axes.axvline(100, color="black", linewidth=0.8)
    places = -np.arange(len(worst))
    axes.barh(places, worst, 0.7, color=plots.MARKS[0])
    axes.barh(places, usual, 0.3, color="#333333")
    ends = zip(values_of(rows["source"]), values_of(rows["target"]), strict=True)
    labels = [
        f"{_by_its_ends(source)} \N{RIGHTWARDS ARROW} {_by_its_ends(target)}"
        for source, target in ends
    ]
    axes.set_yticks(places, labels[:_MOST_BARS], fontsize=8)
    axes.set_ylim(-max(len(worst), 5), 1)
    measure = "% of capacity" if heat.is_utilization else "load"
    axes.set_xlabel(f"{measure}: before (dark), and under failures")
    axes.locator_params(axis="x", nbins=4)
