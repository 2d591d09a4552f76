"""The pictures of `compare`: bars for one problem, and growth with L for several."""

from typing import Any

import numpy as np

from gpurpc.covering.comparison import CONTESTANTS, LOWER_BOUND, Measurement
from gpurpc.planning.pictures.plots import BLUE, GREY, MARKS, plain_ticks, saved_figure

_GROWING = {
    "subgraphs": "covering value (subgraphs)",
    "mean_hits": "mean |G_F|",
    "query_microseconds": "microseconds per query",
}
_COLOURS = dict(
    zip(
        CONTESTANTS,
        ("#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555", "#0072B2", "#8C510A"),
        strict=True,
    )
)


def draw_comparison(path: str, name: str, rows: list[Measurement]) -> None:
    if len({(row.f, row.L) for row in rows}) == 1:
        _draw_bars(path, f"{name}, f={rows[0].f}, L={rows[0].L}", rows)
    else:
        _draw_growth(path, name, rows)


def _draw_growth(path: str, name: str, rows: list[Measurement]) -> None:
    """Draw each measure against L on logarithmic axes, with a row of panels for each f."""
    from matplotlib.lines import Line2D

    failures = sorted({row.f for row in rows})
    with saved_figure(path, f"{name}: growth with L", (11, 1.1 + 2.6 * len(failures))) as figure:
        grid = figure.subplots(len(failures), len(_GROWING), squeeze=False, sharex=True)
        for f, panels in zip(failures, grid, strict=True):
            with_f = sorted((row for row in rows if row.f == f), key=lambda row: row.L)
            for axes, (column, label) in zip(panels, _GROWING.items(), strict=True):
                axes.set(xscale="log", yscale="log", title=f"f = {f}: {label}")
                _draw_curves(axes, with_f, column)
                plain_ticks(axes.xaxis)
                plain_ticks(axes.yaxis)
                axes.set_xticks(sorted({row.L for row in rows}))
                axes.set_xticks([], minor=True)
        for axes in grid[-1]:
            axes.set_xlabel("L")
        drawn = [method for method in _COLOURS if any(row.method == method for row in rows)]
        keys = [
            Line2D([], [], color=_COLOURS[method], marker="o", label=method) for method in drawn
        ]
        keys.append(
            Line2D([], [], color="black", linestyle="--", label=f"{LOWER_BOUND} (worst graph)")
        )
        if any(row.method in drawn and not row.built and row.subgraphs for row in rows):
            keys.append(
                Line2D(
                    [], [], color=GREY, marker="o", mfc="white", ls=":", label="planned, not built"
                )
            )
        if (seeds := max(row.seeds or 1 for row in rows)) > 1:
            label = f"range over {seeds} seeds"
            keys.append(Line2D([], [], color="black", linewidth=0, marker="|", label=label))
        figure.legend(
            handles=keys, loc="outside lower left", ncols=min(len(keys), 6), frameon=False
        )


def _draw_curves(axes: Any, rows: list[Measurement], column: str) -> None:
    """Draw one measure for each method. What is only planned is dotted, with hollow marks."""

    def points(method: str, built_only: bool = False) -> Any:
        pairs = [
            (row.L, float(row[column]))
            for row in rows
            if row.method == method and row[column] and row.built >= built_only
        ]
        return np.reshape(pairs, (-1, 2)).T

    for method, colour in _COLOURS.items():
        axes.plot(*points(method), ":o", color=colour, mfc="white", markersize=4)
        axes.plot(*points(method, built_only=True), "-o", color=colour, markersize=4)
    for row in rows:
        if (row.seeds or 1) > 1 and row.get(f"{column}_low") != row.get(f"{column}_high"):
            ends = row[f"{column}_low"], row[f"{column}_high"]
            axes.plot([row.L] * 2, ends, color="black", marker="_", markersize=6, linewidth=0.6)
    axes.plot(*points(LOWER_BOUND), "--", color="black", linewidth=1)
    if not any(len(line.get_xdata()) for line in axes.lines):
        axes.set_ylim(1, 10)


def _draw_bars(path: str, title: str, rows: list[Measurement]) -> None:
    """Draw a panel for each measure, with a bar for each method, for a single f and L."""
    from matplotlib.patches import Patch

    columns = {
        "subgraphs": "subgraphs",
        "mean_hits": "mean subgraphs per failure set",
        "build_seconds": "seconds to build",
        "query_microseconds": "microseconds per query",
    }
    kinds = {"certain": BLUE, "sampled": MARKS[4], "not built": GREY}
    colours = [
        kinds["not built" if row.build_seconds is None else "certain" if row.certain else "sampled"]
        for row in rows
    ]
    with saved_figure(path, title, (12, 1.6 + 0.32 * len(rows))) as figure:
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
            plain_ticks(axes.xaxis)
        panels[0].invert_yaxis()
        patches = [Patch(color=colour, label=kind) for kind, colour in kinds.items()]
        figure.legend(handles=patches, loc="outside lower left", ncols=3, frameon=False)
