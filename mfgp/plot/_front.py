"""Draw the Pareto front of two objectives."""

from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp.diagnostics._response import place_of
from mfgp.plot._style import ALERT, MAIN, axes_for, literal
from mfgp.search import Best

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def front(result: Best, objectives: Any = None, *, ax: Any = None) -> "Axes":
    """Draw the Pareto front over two objectives, with the intervals of each setting's means.

    Args:
        result: From `mfgp.minimize` or `mfgp.search.best`, with two or more objectives.
        objectives: The names or positions of the two to draw. By default, the first two.
        ax: The Matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If the result has one objective, or an argument is not valid.
    """
    if not isinstance(result, Best) or len(result.objectives) < 2:
        raise InputError("result must be from a search, or from best, with two or more objectives.", argument="result")
    chosen = [0, 1] if objectives is None else [objectives] if isinstance(objectives, str | int) else objectives
    names = [result.objectives[place_of(one, result.objectives, "objectives")] for one in chosen]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError("objectives must name two different ones.", argument="objectives")
    (axes,) = axes_for(ax, 1)
    draw_front(axes, result, names, names)
    axes.legend(fontsize="small")
    return axes


def draw_front(ax: "Axes", result: Best, names: list[str], labels: list[str]) -> None:
    (x, *x_ends), (y, *y_ends) = (
        [result.front[[name + end]].iloc[:, -1] for end in ("", "_lower", "_upper")] for name in names
    )
    ax.hlines(y, *x_ends, color=MAIN, alpha=0.25)
    ax.vlines(x, *y_ends, color=MAIN, alpha=0.25)
    ax.scatter(x, y, s=18, color=MAIN, label="a setting that no other beats")
    ax.scatter(
        result.estimates[names[0]], result.estimates[names[1]], s=120, marker="*", color=ALERT, label="the balanced one"
    )
    ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
