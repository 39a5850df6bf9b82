"""Draw a calibration's posterior as a pairs plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mfgp._base.errors import InputError
from mfgp.calibration import Calibration, Inference
from mfgp.diagnostics._response import place_of
from mfgp.plot._style import MAIN, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _MOST_POINTS = 30, 2000


def pairs(result: Inference | Calibration, parameters: Any = None, *, figure: Any = None) -> "Figure":
    """Draw a histogram of each parameter's posterior, and a scatter of each pair below those.

    Args:
        result: From `mfgp.calibration.infer` or `mfgp.calibrate`.
        parameters: The names or positions of those to draw. By default, all.
        figure: An empty Matplotlib figure to draw on. By default, a new one of pyplot.

    Returns:
        The figure.

    Raises:
        InputError: If an argument is not valid.
    """
    if not isinstance(result, Inference | Calibration):
        raise InputError("result must be from infer or calibrate.", argument="result")
    chosen = result.names if parameters is None else [parameters] if isinstance(parameters, str | int) else parameters
    if not (places := [place_of(one, result.names, "parameters") for one in chosen]):
        raise InputError("parameters must name at least one.", argument="parameters")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=pairs_size(len(places)), layout="constrained")
    samples, logged = result.samples, result._design.log
    grid = figure.subplots(len(places), len(places), sharex="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(grid):
        across, up = places[column], places[row]
        if column > row:
            ax.remove()
            continue
        ax.set_xscale("log" if logged[across] else "linear")
        if column == row:
            values = samples[:, across]
            edges = np.histogram_bin_edges(np.log(values) if logged[across] else values, _BINS)
            ax.hist(values, np.exp(edges) if logged[across] else edges, color=MAIN)
            ax.set_yticks([])
        else:
            ax.scatter(*samples[:_MOST_POINTS, [across, up]].T, s=3, color=MAIN, alpha=0.3, lw=0, rasterized=True)
            ax.set_yscale("log" if logged[up] else "linear")
            ax.set_ylabel(literal(result.names[up], 18))
        ax.set_xlabel(literal(result.names[across], 18))
        ax.tick_params(which="both", labelsize="x-small")
        ax.tick_params("x", which="both", labelrotation=45)
        ax.label_outer()
    return figure


def pairs_size(count: int) -> tuple[float, float]:
    return (2.5 + 1.2 * count,) * 2
