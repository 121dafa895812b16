"""τ² and its parts, with how much of each is noise."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hetdecomp.presentation.names import COMPONENT_NAMES, DEPTH
from hetdecomp.presentation.numbers import level_name
from hetdecomp.presentation.plots.canvas import DARK, GREY, INK, LITERAL, Canvas, legend_below, row_axes, side_column
from hetdecomp.presentation.tables import variance_multiplier


def tau_bars(tidy: pd.DataFrame, scale_name: str, level: float, canvas: Canvas) -> Axes:
    """Each bar is the paper's estimate, split into what remains after the correction and the noise."""
    multiplier = variance_multiplier(tidy)
    estimate, corrected, low, high = multiplier * tidy[["estimate", "corrected", "conf_low", "conf_high"]].to_numpy().T
    signal, rows = np.maximum(corrected, 0), np.arange(len(tidy))
    ax = row_axes(canvas, (COMPONENT_NAMES[name] for name in tidy["component"]), 0.42, 1.5)
    for label, name in zip(ax.get_yticklabels(), tidy["component"], strict=True):
        label.set(fontweight="normal" if DEPTH[name] else "bold", fontstyle="italic" if DEPTH[name] > 1 else "normal")

    ax.barh(rows, signal, 0.5, color=DARK, edgecolor=INK, lw=0.6, label="Beyond noise")
    ax.barh(rows, estimate - signal, 0.5, signal, color="white", edgecolor=GREY, lw=0.6, hatch="////", label="Noise")
    ax.hlines(rows + 0.38, low, high, color=INK, linewidth=1.2, gid="intervals")
    whisker = f"Corrected estimate, {level_name(level)} CI"
    ax.plot(corrected, rows + 0.38, "o", color=INK, markersize=3, gid="estimates", label=whisker)
    shares = [f"{1 - kept / whole:.0%}" if whole > 0 else "" for kept, whole in zip(signal, estimate, strict=True)]
    side_column(ax, "Noise share", shares)
    ax.use_sticky_edges = False
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    unit = f" × {multiplier:,.0f}" if multiplier > 1 else ""
    ax.set_xlabel(f"τ²{unit} (variance of the {scale_name})", **LITERAL)
    legend_below(ax, 3)
    return ax
