"""Draw the response, the discrepancy or the noise along one input, with the others fixed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mfgp._base.arrays import Array, Indices
from mfgp.diagnostics._response import Response
from mfgp.plot import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 121
_LEAST_SHARE = 0.2  # a lower level is hidden if it would leave the plotted level less of the axis than this
_LOG_RATIO = 30


def steps(response: Response, place: int, count: int) -> Array:
    """Return the values at which to plot an input: every category, or `count` values across its range."""
    if known := response.categories[place]:
        return np.arange(len(known), dtype=np.float64)
    return (np.geomspace if response.is_logged(place) else np.linspace)(
        response.low[place], response.high[place], count
    )


def _line(response: Response, place: int, at: Array) -> Array:
    values = steps(response, place, _POINTS)
    return np.where(np.arange(len(at)) == place, values[:, None], at)


def line_off_region(response: Response, place: int, at: Array) -> float:
    return response.share_off_region(_line(response, place, at))


def _curve(ax: "Axes", response: Response, place: int, x: Array, y: Array, level: int, **look: Any) -> None:
    if response.categories[place]:
        look |= {"linestyle": "none", "marker": "_", "markersize": min(18, 150 / len(x)), "markeredgewidth": 2}
    ax.plot(x[:, place], y, color=style.colour(response, level), **look)


def _estimate(ax: "Axes", response: Response, place: int, x: Array, level: int, probability: float, what: str) -> None:
    """Draw the "prediction" or the "discrepancy", with its interval."""
    band = response.band(x, level, probability, discrepancy=what == "discrepancy")
    _curve(ax, response, place, x, band.mean, level, label=style.of_level(response, what, level))
    look: dict[str, Any] = {"color": style.colour(response, level), "alpha": 0.22, "linewidth": 0}
    look["label"] = f"{100 * probability:g}% interval"
    if response.categories[place]:
        bars = ax.bar(x[:, place], band.upper - band.lower, 0.5, band.lower, **look)
        for bar in bars:
            bar.sticky_edges.y.clear()
    else:
        ax.fill_between(x[:, place], band.lower, band.upper, **look)


def _data(ax: "Axes", response: Response, place: int, at: Array, rows: Indices, y: Array, level: int) -> None:
    """Draw the observed sites. A site fades with its distance from the slice."""
    from matplotlib.colors import to_rgba_array

    if not len(rows):
        return
    rows, others = style.some(rows), [one for one in response.varying if one != place]
    x, opacity = response.sites.x[rows], np.full(len(rows), 0.9)
    if others:
        gaps = np.abs(x - at)[:, others] / (response.high - response.low)[others]
        gaps = np.where([bool(response.categories[one]) for one in others], gaps > 0, gaps)
        opacity = 0.2 + 0.7 * np.exp(-np.mean(gaps**2, axis=1) / (2 * 0.18**2))
    order = np.argsort(-opacity, kind="stable")  # the legend shows the first
    colours = to_rgba_array(style.colour(response, level), opacity[order])
    look = style.crowd_style(len(rows))
    look.update(marker=style.marker(response, level), label=style.of_level(response, "data", level))
    ax.scatter(x[order, place], y[rows[order]], c=colours, zorder=3 + level / (response.top + 1), **look)


def _finish(
    axes: Sequence["Axes"], response: Response, places: Sequence[int], at: Array, label: str, with_trend: bool
) -> None:
    """Label the plots, and give them one vertical scale so that the inputs' effects can be compared."""
    ends = np.array([ax.get_ylim() for ax in axes])
    for ax, place in zip(axes, places, strict=True):
        if len(axes) > 1:
            ax.set_ylim(ends[:, 0].min(), ends[:, 1].max())
        if known := response.categories[place]:
            ax.set_xlim(-0.6, len(known) - 0.4)
        style.label_input(ax, "x", response, place)
        ax.set_ylabel(label)
        style.note(ax, with_trend and response.trend_interpolated, line_off_region(response, place, at))


def draw_slices(
    axes: Sequence["Axes"], response: Response, places: Sequence[int], at: Array, level: int, probability: float = 0.95
) -> None:
    sites = response.sites
    shown = _comparable_levels(response, level)
    for ax, place in zip(axes, places, strict=True):
        x = _line(response, place, at)
        _estimate(ax, response, place, x, level, probability, "prediction")
        for other in range(level, -1, -1):
            if other not in shown:
                ax.plot([], [], " ", label=f"{style.of_level(response, 'data', other)}: off this scale")
                continue
            if other != level:
                mean, label = response.mean(x, other), style.of_level(response, "prediction", other)
                _curve(ax, response, place, x, mean, other, label=label, linestyle="--", linewidth=1, zorder=1.5)
            _data(ax, response, place, at, np.flatnonzero(sites.level == other), sites.y, other)
    _finish(axes, response, places, at, style.literal(response.label), True)


def _comparable_levels(response: Response, level: int) -> list[int]:
    """List the levels, up to `level`, whose data fit on the same vertical scale as its own."""
    sites = response.sites
    own = np.r_[sites.y[sites.level == level], response.mean(sites.x[style.some(np.arange(len(sites)))], level)]
    spans = [np.ptp(np.r_[own, sites.y[sites.level == other]]) for other in range(level + 1)]
    return [other for other, span in enumerate(spans) if not 0 < np.ptp(own) < _LEAST_SHARE * span]


def draw_discrepancy(
    axes: Sequence["Axes"], response: Response, places: Sequence[int], at: Array, level: int, probability: float = 0.95
) -> None:
    for ax, place in zip(axes, places, strict=True):
        _estimate(ax, response, place, _line(response, place, at), level, probability, "discrepancy")
        ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    _finish(axes, response, places, at, f"discrepancy in {style.literal(response.label, 24)}", True)


def draw_noise(
    axes: Sequence["Axes"], response: Response, places: Sequence[int], at: Array, levels: Sequence[int]
) -> None:
    from matplotlib.ticker import FormatStrFormatter, NullFormatter

    sites, drawn = response.sites, []
    measured = sites.measured_run_variance**0.5
    for ax, place in zip(axes, places, strict=True):
        x = _line(response, place, at)
        for level in sorted(levels, reverse=True):
            std, rows = response.noise_std(x, level), np.flatnonzero((sites.level == level) & (measured > 0))
            _curve(ax, response, place, x, std, level, label=style.of_level(response, "noise", level))
            _data(ax, response, place, at, rows, measured, level)
            drawn += [std, measured[rows]]
    values = np.concatenate(drawn)
    for ax in axes:
        if 0 < _LOG_RATIO * values.min() < values.max():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
            ax.yaxis.set_minor_formatter(NullFormatter())
        else:
            ax.set_ylim(0, 1.08 * values.max() or 1)
    unit = response.label.removeprefix(response.name)
    _finish(axes, response, places, at, f"std. dev. of one run{style.literal(unit)}", False)
