"""What all plots share, and the picture of a ranking of links and nodes."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.aliases import PathLike
from gpurpc.common.packages import require_package
from gpurpc.errors import InputError
from gpurpc.planning.pictures.maps import INVENTED, SIZE, Map, round_below, shortened
from gpurpc.planning.results.cells import values_of
from gpurpc.planning.results.view import Marks, View
from gpurpc.storage.files import replacing

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
MARKS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
GREY = "#B8B8B8"
BLUE = "#56779A"
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
}
_MOVABLE = "label"
_OFFSETS = (4, 4), (4, -11), (-4, 4), (-4, -11), (4, 16), (4, -23)  # in points, from a named place
_LETTERS = 19.0  # their height on a map


def _format_of(path: PathLike) -> str:
    return PurePath(path).suffix.lower().removeprefix(".")


def require(path: PathLike) -> None:
    """Raise before any work if the picture could not be drawn."""
    if _format_of(path) not in _FORMATS:
        raise InputError(f"cannot draw {path}: end its name in .png, .svg, .pdf or .jpg")
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    require_package("matplotlib", "--plot")


def label(axes: Any, text: str, point: tuple[float, float], **style: Any) -> None:
    """Name a point. The name moves aside if it would cover an earlier one, or else is left out."""
    axes.annotate(text, point, _OFFSETS[0], textcoords="offset points", gid=_MOVABLE, **style)


def _untangle_labels(figure: Any) -> None:
    """Move each label to the first free place around its point, and hide it if there is none."""
    labels = [text for axes in figure.axes for text in axes.texts if text.get_gid() == _MOVABLE]
    if not labels:
        return
    for text in labels:
        text.set_in_layout(False)
    figure.draw_without_rendering()
    shown = (axes for axes in figure.axes if axes.axison)
    taken = [tick.get_window_extent() for axes in shown for tick in axes.get_yticklabels()]
    for text in labels:
        text.set_gid(None)
        for right, up in _OFFSETS:
            text.set(position=(right, up), ha="left" if right > 0 else "right")
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and box.x0 >= 0 and box.x1 <= figure.bbox.x1:
                taken.append(box.padded(1))
                break
        else:
            text.set_visible(False)


@contextlib.contextmanager
def saved_figure(path: PathLike, title: str, size: tuple[float, float]) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(shortened(title, 110), x=0.01, ha="left", fontsize=12)
        yield figure
        _untangle_labels(figure)
        with replacing(path) as draft:
            figure.savefig(draft, format=_format_of(path), dpi=130)


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis without the markup that matplotlib would use."""

    def major_label(value: float, _: Any) -> str:
        return f"{value:,.0f}" if 1 <= value < 1e9 else f"{value:g}"

    def minor_label(value: float, _: Any) -> str:
        low, high = sorted(axis.get_view_interval())
        return f"{value:,g}" if high < 5 * low else ""

    axis.set_major_formatter(major_label)
    axis.set_minor_formatter(minor_label)


def draw_ranking(path: PathLike, view: View, drawing: Map) -> None:
    """Draw the first rows of `impact` on the map, and their place among all failure sets."""
    ranking, rows, marks, unit = view.ranking, view.rows, view.marks, view.unit
    assert ranking is not None
    names = values_of(rows.get("links", [""] * len(marks)))
    titles = []
    for title, name, shown in zip(values_of(rows["scenario"]), names, marks, strict=True):
        if name not in ("", title):
            title = f"{title} ({name})"
        titles.append(f"{title}, and others in series" if shown.series else title)
    worst = np.array([rows["cut_off"], rows["added"]])
    with saved_figure(path, view.title, (11, 6.4)) as figure:
        panels = figure.subplot_mosaic([["map", "cut"], ["map", "added"]], width_ratios=[3, 2])
        _draw_network(panels["map"], drawing, titles, marks[: len(MARKS)])
        figure.legend(loc="outside lower left", frameon=False, ncols=2)
        labels = f"{unit} cut off", f"distance added, summed over the other {unit}"
        for index, panel in enumerate((panels["cut"], panels["added"])):
            _draw_distribution(panel, ranking.sample[:, index], worst[index], ranking.total)
            panel.set_xlabel(labels[index])


def draw_base(axes: Any, drawing: Map) -> float:
    """Draw the network, with its scale bar or a notice. Return the width of its lines."""
    from matplotlib.collections import LineCollection

    thin = min(1.0, max(0.15, 15 / np.sqrt(drawing.graph.m + 1)))
    lines = drawing.lines(drawing.links)
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=thin, zorder=1))
    axes.scatter(*drawing.places.T, s=10 * thin**2, color="#555555", linewidths=0, zorder=2)
    if drawing.metres:
        metres = round_below(drawing.metres * SIZE / 5)
        length, below = metres / drawing.metres, -SIZE / 25
        axes.plot([0, length], [below] * 2, color="black", linewidth=2, solid_capstyle="butt")
        text = f"{metres:g} m" if metres < 1000 else f"{metres / 1000:,g} km"
        axes.text(length + SIZE / 100, below, text, va="center")
    elif drawing.is_invented:
        axes.text(0, 0, INVENTED, transform=axes.transAxes, va="top", fontsize=8, color="#555555")
    axes.margins(0.08, 0.03)
    axes.set_aspect(1, adjustable="datalim")
    axes.set_axis_off()
    return thin


def draw_labels(axes: Any, drawing: Map, marked: list[int]) -> None:
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2.5, foreground="white")]
    for node, _, _, text in drawing.labels(marked, _LETTERS):
        is_marked = node in marked or node in drawing.targets
        font: dict[str, Any] = (
            {"fontsize": 8, "zorder": 10} if is_marked else {"fontsize": 7, "color": "#777777"}
        )
        label(axes, text, tuple(drawing.places[node]), path_effects=halo, **font)


def _draw_network(axes: Any, drawing: Map, titles: list[str], marks: list[Marks]) -> None:
    """Mark the first rows of a ranking, each in a colour, with the detour that it forces."""
    from matplotlib.collections import LineCollection

    graph = drawing.graph
    places = drawing.places
    draw_base(axes, drawing)
    axes.scatter(*places[drawing.targets].T, s=30, marker="s", color="black", zorder=4)
    uses = np.zeros(graph.m + graph.n, np.int64)  # a later mark on the same link shows around it
    for index, (row, colour) in enumerate(zip(marks, MARKS, strict=False)):
        elements = np.array(row.series or row.failed, np.int64)
        for routes, dashes in ((row.usual, ":"), (row.detours, "--")):
            lines = drawing.lines(np.asarray(routes[0] if routes else [], np.int64))
            look = {"colors": colour, "linestyles": dashes, "linewidths": 1.8, "zorder": 3}
            axes.add_collection(LineCollection(lines, **look))
        links = elements[(elements >= 0) & (elements < graph.m)]
        nodes = elements[elements >= graph.m]
        style = {"zorder": 9 - index, "color": colour}
        widths = 3 + 3 * uses[links]
        axes.add_collection(
            LineCollection(drawing.lines(links), linewidths=widths, capstyle="round", **style)
        )
        axes.scatter(*places[graph.edges[links].ravel()].T, s=widths.repeat(2) ** 2 + 12, **style)
        axes.scatter(*places[nodes - graph.m].T, s=110 * (1 + uses[nodes]), marker="X", **style)
        axes.plot(
            [], [], linewidth=3, color=colour, label=f"{index + 1}. {shortened(titles[index], 72)}"
        )
        uses[elements[elements >= 0]] += 1
    if any(row.detours for row in marks):
        axes.plot([], [], ":", color="#555555", label="the usual route of the pair stretched most")
        axes.plot([], [], "--", color="#555555", label="its detour")
    marked = [node for row in marks for node in (*drawing.nodes_of(row.failed), *row.ends[:2])][:40]
    draw_labels(axes, drawing, marked)


def _draw_distribution(axes: Any, values: NDArray[Any], worst: NDArray[Any], total: int) -> None:
    top = max(float(values.max()), float(worst.max())) or 1.0
    whole = top <= 40 and (values == np.rint(values)).all()
    bins = np.arange(top + 2) - 0.5 if whole else np.linspace(0, top, 41)
    counts = np.histogram(values, bins)[0] * total / len(values)
    axes.bar(bins[:-1], counts, 0.9 * np.diff(bins), align="edge", color=BLUE, log=True)
    for index, (value, colour) in enumerate(zip(worst, MARKS, strict=False)):
        height = axes.get_xaxis_transform()
        axes.plot(value, 0.97 - 0.06 * index, "v", color=colour, transform=height, clip_on=False)
    axes.set_ylim(0.6, 4 * counts.max())
    axes.set_ylabel("failure sets")
    axes.locator_params(axis="x", nbins=5, integer=bool(whole))
    plain_ticks(axes.yaxis)
