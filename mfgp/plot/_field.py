"""Draw the curves and fields that a `FieldKriging` predicts."""

from typing import TYPE_CHECKING, Any

from mfgp._base.checks import require_probability
from mfgp._base.errors import InputError
from mfgp._base.words import number
from mfgp._estimators.field import FieldKriging, field_of
from mfgp.plot._style import axes_for, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _MOST_IN_LEGEND = 50, 6


def field(
    model: FieldKriging, X: Any, *, level: Any = None, trend: Any = None, probability: float = 0.95, ax: Any = None
) -> list["Axes"]:
    """Draw the predicted curve at each point with its interval; or, on a grid of two dimensions, one point's field.

    Args:
        model: A fitted `FieldKriging`.
        X: Up to 50 points for curves, or one for a field.
        level: A level's label. By default, the top one.
        trend: The trend columns at X, unless the model holds the function.
        probability: The coverage probability of the intervals.
        ax: One Matplotlib axes for curves; two for a field, whose second shows the standard deviation. By default,
            those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If the model is not a fitted `FieldKriging`, its grid has over two dimensions, or an argument is
            not valid.

    Examples:
        >>> import numpy as np
        >>> import mfgp
        >>> from matplotlib.figure import Figure
        >>> rate, time = np.linspace(1, 3, 10), np.linspace(0, 1, 50)
        >>> model = mfgp.FieldKriging().fit(rate, np.exp(-np.outer(rate, time)), grid=time)
        >>> axes = mfgp.plot.field(model, [1.5, 2.5], ax=Figure().add_subplot())
    """
    if not isinstance(model, FieldKriging):
        raise InputError(f"model must be a FieldKriging, not {type(model).__name__}. Use slices.", argument="model")
    schema = field_of(model).schema
    points = schema.as_given(schema.read_inputs(X, "FieldKriging"))
    posterior, probability = model.posterior(points, level, trend=trend), require_probability(probability)
    grid = posterior.grid
    if grid.ndim > 1 and grid.shape[1] > 2:
        raise InputError(f"The grid has {grid.shape[1]} dimensions, and a plot can show two.", argument="model")
    if not 1 <= len(points) <= (most := _MOST_CURVES if grid.ndim == 1 else 1):
        raise InputError(f"X has {len(points)} points, and this plot can show {most}.", argument="X")
    names = [
        literal(", ".join(f"{name} {number(value)}" for name, value in zip(schema.input_labels, point, strict=True)))
        for point in points
    ]
    if grid.ndim == 2:
        return _maps(axes_for(ax, 2), grid, {names[0]: posterior.mean[0], "standard deviation": posterior.std[0]})
    (axes,), order = axes_for(ax, 1), grid.argsort()
    for name, mean, lower, upper in zip(names, posterior.mean, *posterior.interval(probability), strict=True):
        (line,) = axes.plot(grid[order], mean[order], label=name)
        axes.fill_between(grid[order], lower[order], upper[order], color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set(xlabel="grid", ylabel=f"prediction, with its {probability:.0%} interval")
    if len(names) <= _MOST_IN_LEGEND:
        axes.legend(axes.get_lines()[-len(names) :], names)
    return [axes]


def _maps(panels: list["Axes"], grid: Any, values: dict[str, Any]) -> list["Axes"]:
    """Draw each field as coloured dots, since a triangulation would fill a mesh's holes."""
    size = min(4e4 / len(grid) + 1, 200)
    for axes, (title, colours) in zip(panels, values.items(), strict=True):
        dots = axes.scatter(grid[:, 0], grid[:, 1], c=colours, s=size, marker="s", linewidths=0, rasterized=True)
        axes.figure.colorbar(dots, ax=axes)
        axes.set_title(title)
    return panels
