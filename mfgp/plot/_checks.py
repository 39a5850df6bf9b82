"""Plots of the diagnostics: held-out predictions, and Sobol indices."""

from typing import TYPE_CHECKING

import numpy as np

from mfgp._models.view import HeldOut
from mfgp.diagnostics._sobol import SobolIndices
from mfgp.plot import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25


def draw_held_out(ax: "Axes", held: HeldOut, name: str, show: str, probability: float = 0.95) -> None:
    rows, name = style.some(np.arange(len(held.y))), style.literal(name, 24)
    look = style.crowd_style(len(rows))
    across, up = (held.y, held.mean) if show == "predictions" else (held.mean, held.standardized)
    interval = held.interval() if show == "predictions" else None
    for inside, colour, marker in ((True, style.MAIN, "o"), (False, style.ALERT, "X")):
        part = rows[held.inside[rows] == inside]
        if not len(part):
            continue
        label = f"{'inside' if inside else 'outside'} its {100 * probability:g}% interval"
        ax.scatter(across[part], up[part], color=colour, marker=marker, label=label, zorder=3, **look)
        if interval:
            ends = (end[part] for end in interval)
            ax.vlines(across[part], *ends, color=colour, alpha=0.4, linewidth=1, rasterized=look["rasterized"])
    predicted = f"{name}, predicted"
    if show == "predictions":
        span = held.y.min(), held.y.max()
        ax.plot(span, span, color=style.GUIDE, linewidth=0.8)
        ax.set(xlabel=f"{name}, observed", ylabel=predicted)
    else:
        for height in (-2, 0, 2):
            ax.axhline(height, color=style.GUIDE, linewidth=0.8, linestyle="--" if height else "-")
        ax.set(xlabel=predicted, ylabel="error, in standard deviations")


def draw_sobol(ax: "Axes", indices: SobolIndices) -> None:
    order = np.argsort(-indices.total_order, kind="stable")[:_MOST_BARS]
    rows = np.arange(len(order))
    ax.barh(rows, indices.total_order[order], 0.65, color=style.MAIN, alpha=0.35, label="with interactions (total)")
    ax.barh(rows, indices.first_order[order], 0.65, color=style.MAIN, label="alone (first order)")
    ax.set_yticks(rows, [style.literal(indices.names[place]) for place in order])
    ax.set(xlim=(0, 1), ylim=(len(order) - 0.4, -0.6), xlabel="share of the prediction's variance")
    style.note(ax, indices.trend_interpolated, indices.outside)
