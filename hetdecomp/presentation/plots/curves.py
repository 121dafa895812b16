"""Estimates against the horizon: each arm's adjusted curve, and one component of δ with its band."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hetdecomp.presentation.names import study_name
from hetdecomp.presentation.numbers import level_name
from hetdecomp.presentation.plots.canvas import (
    DARK,
    GREY,
    INK,
    LITERAL,
    Canvas,
    axes_on,
    legend_below,
    natural,
    ratio_ticks,
    wrapped,
)

# Okabe and Ito's colours. Each study has a marker too, for greyscale.
_COLOURS = (DARK, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK, GREY)
_MARKERS = "osD^vP<X>"
# With more studies than this, intervals would hide the curves.
_STUDIES_WITH_INTERVALS = 4
_LEGEND_ROWS = 20


def adjusted_curves(table: pd.DataFrame, time: str, label: str, treatment: str, level: float, canvas: Canvas) -> Axes:
    """From `ThetaFit.curves`. The lines start from 0 and only join the horizons: nothing is estimated between them."""
    ax, studies = axes_on(canvas, 4.5), table.groupby("study", sort=False)
    count, handles = studies.ngroups, []
    with_intervals = count <= _STUDIES_WITH_INTERVALS
    for s, (study, both) in enumerate(studies):
        colour = _COLOURS[s] if count <= len(_COLOURS) else colormaps["turbo"](s / (count - 1))
        marker = _MARKERS[s % len(_MARKERS)]
        handles.append(
            Line2D([], [], color=colour, marker=marker, linestyle="none", label=wrapped(study_name(study), 20))
        )
        for treated, rows in both.groupby("treated"):
            # Set a little apart, so that the intervals do not cover one another.
            place = (2 * s + bool(treated) - count + 0.5) * with_intervals
            x = rows["horizon"].to_numpy() + 0.005 * table["horizon"].max() * place
            ax.plot(
                np.append(0, x),
                np.append(0, rows["estimate"]),
                linestyle="-" if treated else "--",
                color=colour,
                marker=marker,
                markersize=4.5,
                markevery=slice(1, None),
                markerfacecolor=colour if treated else "white",
                linewidth=1.3,
                gid="estimates",
            )
            if with_intervals:
                ax.vlines(x, rows["conf_low"], rows["conf_high"], color=colour, lw=0.8, alpha=0.6, gid="intervals")
    for treated, arm in table.groupby("treated")["arm"].first().items():
        name = wrapped(f"{treatment} = {arm}", 20)
        handles.append(Line2D([], [], color=INK, linestyle="-" if treated else "--", linewidth=1.3, label=name))
    if with_intervals:
        handles.append(Line2D([], [], color=INK, marker="|", ms=11, linestyle="none", label=f"{level_name(level)} CI"))
    labels, columns = [str(handle.get_label()) for handle in handles], -(-len(handles) // _LEGEND_ROWS)
    legend = ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set(fontsize="small", **LITERAL)
    return _against_time(ax, time, label)


def band(rows: pd.DataFrame, time: str, label: str, title: str, level: float, canvas: Canvas) -> Axes:
    ax, ratio, x = axes_on(canvas, 4.2), "ratio" in rows, rows["horizon"].to_numpy()
    low, high = natural(rows[["simultaneous_low", "simultaneous_high"]], ratio).T
    name = level_name(level)
    ax.fill_between(x, low, high, color=DARK, alpha=0.18, linewidth=0, gid="band", label=f"{name} simultaneous band")
    estimate, low, high = natural(rows[["estimate", "conf_low", "conf_high"]], ratio).T
    ax.vlines(x, low, high, color=INK, linewidth=1.2, gid="intervals", label=f"{name} CI at one horizon")
    ax.plot(x, estimate, "s-", color=DARK, gid="estimates", label="Estimate")
    ax.axhline(1 if ratio else 0, color=GREY, linewidth=0.8, zorder=0)
    if ratio:
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis, *ax.get_ylim())
    ax.set_title(title, fontsize="medium", **LITERAL)
    legend_below(ax, 3)
    return _against_time(ax, time, label + (" (log scale)" if ratio else ""))


def _against_time(ax: Axes, time: str, label: str) -> Axes:
    ax.set_xlim(left=0)
    ax.set_xlabel(f"Horizon ({time})", **LITERAL)
    ax.set_ylabel(label, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
