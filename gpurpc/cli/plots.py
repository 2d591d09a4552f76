"""The pictures of `impact` and `compare`. No name is ever read as markup."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc import Graph
from gpurpc.cli.drawing_layout import node_positions
from gpurpc.covering.comparison import Measurement
from gpurpc.errors import BackendError, InputError
from gpurpc.files import replacing
from gpurpc.oracle.ranking import Ranking
from gpurpc.readers.literal import visible

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_MARKS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
_GREY, _BLUE = "#B8B8B8", "#56779A"
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
}
_MOST_NAMES = 14


def _format_of(path: str) -> str:
    return PurePath(path).suffix.lower().removeprefix(".")


def require(path: str) -> None:
    """Raise before any work if the picture could not be drawn."""
    if _format_of(path) not in _FORMATS:
        raise InputError(f"cannot draw {path}: end its name in .png, .svg, .pdf or .jpg")
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise BackendError("--plot needs matplotlib: install gpurpc's extra `plot`") from error


@contextlib.contextmanager
def _figure(path: str, title: str, size: tuple[float, float]) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(_short(title, 110), x=0.01, ha="left", fontsize=12)
        yield figure
        with replacing(path) as draft:
            figure.savefig(draft, format=_format_of(path), dpi=130)


def _short(name: object, width: int) -> str:
    text = visible(name)
    return text if len(text) <= width else f"{text[: width - 1]}…"


def _plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis without the markup that matplotlib would use."""
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e7 else f"{value:g}")
    axis.set_minor_formatter(lambda value, _: "")


def draw_impact(
    path: str, name: str, graph: Graph, titles: list[str], ranking: Ranking, unit: str
) -> None:
    title = f"{PurePath(name).name}: the worst of {ranking.total:,} failure sets"
    with _figure(path, title, (11, 6.4)) as figure:
        panels = figure.subplot_mosaic([["map", "cut"], ["map", "added"]], width_ratios=[3, 2])
        _draw_network(panels["map"], graph, titles, ranking.sets[: len(_MARKS)])
        figure.legend(loc="outside lower left", frameon=False, ncols=2)
        worst = ranking.impact.cut_off, ranking.impact.added
        labels = f"{unit} cut off", f"distance added, summed over the other {unit}"
        for index, panel in enumerate((panels["cut"], panels["added"])):
            _draw_distribution(panel, ranking.sample[:, index], worst[index], ranking.total)
            panel.set_xlabel(labels[index])


def _draw_network(axes: Any, graph: Graph, titles: list[str], sets: NDArray[Any]) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    places, aspect = node_positions(graph)
    thin = min(1.0, max(0.15, 15 / np.sqrt(graph.m + 1)))
    axes.add_collection(LineCollection(places[graph.edges], colors=_GREY, linewidths=thin))
    axes.scatter(*places.T, s=10 * thin**2, color="#555555", linewidths=0, zorder=2)
    named: dict[int, None] = {}
    uses = np.zeros(graph.m + graph.n, np.int64)  # a later mark on the same link shows around it
    for index, (elements, colour) in enumerate(zip(sets, _MARKS, strict=False)):
        links, nodes = (
            elements[(elements >= 0) & (elements < graph.m)],
            elements[elements >= graph.m],
        )
        style = {"zorder": 9 - index, "color": colour}
        widths = 3 + 3 * uses[links]
        lines = places[graph.edges[links]]
        axes.add_collection(LineCollection(lines, linewidths=widths, capstyle="round", **style))
        axes.scatter(*lines.reshape(-1, 2).T, s=widths.repeat(2) ** 2 + 12, **style)
        axes.scatter(*places[nodes - graph.m].T, s=110 * (1 + uses[nodes]), marker="X", **style)
        axes.plot(
            [], [], linewidth=3, color=colour, label=f"{index + 1}. {_short(titles[index], 72)}"
        )
        uses[elements[elements >= 0]] += 1
        named |= dict.fromkeys([*(nodes - graph.m).tolist(), *graph.edges[links].ravel().tolist()])
    span = np.ptp(places, axis=0).max() * np.array([0.1, 0.025 / aspect])
    labelled: list[int] = []
    for node in named:
        clear = (np.abs(places[labelled] - places[node]) > span).any(axis=1).all()
        if clear and len(labelled) < _MOST_NAMES:
            labelled.append(node)
            halo = [withStroke(linewidth=2.5, foreground="white")]
            look = {"textcoords": "offset points", "zorder": 10, "path_effects": halo}
            axes.annotate(_short(graph.nodes[node], 24), places[node], (5, 4), **look)
    axes.set_aspect(aspect, adjustable="datalim")
    axes.set_axis_off()


def _draw_distribution(axes: Any, values: NDArray[Any], worst: NDArray[Any], total: int) -> None:
    top = max(float(values.max()), float(worst.max())) or 1.0
    whole = top <= 40 and (values == np.rint(values)).all()
    bins = np.arange(top + 2) - 0.5 if whole else np.linspace(0, top, 41)
    counts = np.histogram(values, bins)[0] * total / len(values)
    axes.bar(bins[:-1], counts, 0.9 * np.diff(bins), align="edge", color=_BLUE, log=True)
    for index, (value, colour) in enumerate(zip(worst, _MARKS, strict=False)):
        height = axes.get_xaxis_transform()
        axes.plot(value, 0.97 - 0.06 * index, "v", color=colour, transform=height, clip_on=False)
    axes.set_ylim(0.6, 4 * counts.max())
    axes.set_ylabel("failure sets")
    axes.locator_params(axis="x", nbins=5, integer=bool(whole))
    _plain_ticks(axes.yaxis)


def draw_comparison(path: str, title: str, rows: list[Measurement]) -> None:
    from matplotlib.patches import Patch

    columns = {
        "subgraphs": "subgraphs",
        "mean_hits": "mean subgraphs per failure set",
        "build_seconds": "seconds to build",
        "query_microseconds": "microseconds per query",
    }
    kinds = {"certain": _BLUE, "sampled": _MARKS[4], "not built": _GREY}
    colours = [
        kinds["not built" if row.build_seconds is None else "certain" if row.certain else "sampled"]
        for row in rows
    ]
    with _figure(path, title, (12, 1.6 + 0.32 * len(rows))) as figure:
        panels = figure.subplots(1, len(columns), sharey=True)
        for axes, (column, label) in zip(panels, columns.items(), strict=True):
            values = [float(getattr(row, column) or 0) for row in rows]
            shown = [value for value in values if value] or [1.0]
            axes.set(xscale="log", xlim=(min(shown) / 3, max(shown) * 30), title=label)
            axes.barh([row.method for row in rows], values, color=colours)
            for place in np.flatnonzero(values):
                value = values[place]
                text = f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
                axes.text(value, place, f" {text}", va="center")
            axes.locator_params(axis="x", numticks=4)
            _plain_ticks(axes.xaxis)
        panels[0].invert_yaxis()
        patches = [Patch(color=colour, label=kind) for kind, colour in kinds.items()]
        figure.legend(handles=patches, loc="outside lower left", ncols=3, frameon=False)
