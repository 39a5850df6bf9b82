"""Draw a contour map over two inputs, with the others fixed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp.diagnostics._response import Response
from mfgp.plot import _style as style
from mfgp.plot._curves import steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 41


def grid(response: Response, places: Sequence[int], at: Array) -> tuple[Array, Array, Array]:
    """Return the map's two coordinate arrays, and its points as rows."""
    across, up = np.meshgrid(*(steps(response, place, _POINTS) for place in places))
    x = np.tile(at, (across.size, 1))
    x[:, places[0]], x[:, places[1]] = across.ravel(), up.ravel()
    return across, up, x


def draw_contour(ax: "Axes", response: Response, places: Sequence[int], at: Array, level: int, show: str) -> None:
    across, up, x = grid(response, places, at)
    name = style.literal(response.label, 26)
    if show == "mean":
        values, label, colours = response.mean(x, level), f"predicted {name}", "viridis"
    elif show == "std":
        values, label, colours = response.band(x, level).std, f"standard error of {name}", "magma_r"
    else:
        values, label, colours = response.noise_std(x, level), "std. dev. of one run", "magma_r"
    values = values.reshape(across.shape)
    flat = np.ptp(values) <= 1e-9 * np.abs(values).max()
    if flat:  # contours of it would show rounding
        values = np.full_like(values, values.mean())
    if flat or any(response.categories[place] for place in places):
        image: Any = ax.pcolormesh(across, up, values, cmap=colours, shading="nearest", rasterized=True)
    else:
        image = ax.contourf(across, up, values, levels=12, cmap=colours)
    ax.figure.colorbar(image, ax=ax, label=label)
    for other in range(level + 1):
        rows = style.some(np.flatnonzero(response.sites.level == other))
        look, sites = style.crowd_style(len(rows)), response.sites.x[rows]
        look.update(marker=style.marker(response, other), color="white", edgecolors="black", linewidths=0.6)
        look.update(alpha=1 if other == level else 0.5, clip_on=False)
        ax.scatter(sites[:, places[0]], sites[:, places[1]], label=style.of_level(response, "sites", other), **look)
    for side, place in zip("xy", places, strict=True):
        style.label_input(ax, side, response, place)
    style.note(ax, response.trend_interpolated and show != "noise", response.share_off_region(x))
