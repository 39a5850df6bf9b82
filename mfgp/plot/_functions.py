"""The public functions: each checks its arguments, finds axes, and draws."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.checks import require_choice, require_probability
from mfgp._base.errors import FitWarning, InputError
from mfgp.diagnostics._response import Model, Response, place_of
from mfgp.diagnostics._sobol import SobolIndices, region_of, warned_indices
from mfgp.plot._checks import draw_held_out, draw_sobol
from mfgp.plot._contour import draw_contour, grid
from mfgp.plot._curves import draw_discrepancy, draw_noise, draw_slices, line_off_region
from mfgp.plot._style import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Name = str | int
Inputs = Name | Sequence[Name] | None
At = Mapping[Any, Any] | None


def slices(
    model: Model,
    inputs: Inputs = None,
    *,
    at: At = None,
    level: Any = None,
    probability: float = 0.95,
    trend: Any = None,
    response: Name | None = None,
    ax: Any = None,
) -> list["Axes"]:
    """Draw the prediction and its interval along each input, with the cheaper levels and the data.

    A site fades with its distance from the slice.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`.
        inputs: An input's name or position, or a list of them, with a plot for each. By default, all that vary.
        at: A dict of values at which to fix the other inputs. By default, each one's median or commonest category.
        level: A level's label. By default, the top one.
        probability: The coverage probability of the intervals.
        trend: A function of `X`, or a dict of them by level, if the model does not store one. Without it, the trend
            columns are interpolated from their values at the sites.
        response: The column of y, by name or position. A model with several needs it.
        ax: One Matplotlib axes for each plot. By default, those of a new pyplot figure.

    Returns:
        The axes, one for each input.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, or an input does not vary.

    Warns:
        FitWarning: If the inputs depend on each other at the sites, so that the plot leaves the data's region.

    Examples:
        >>> import mfgp
        >>> X = mfgp.design.latin_hypercube(16, {"load": (0, 1), "rate": (0, 1)})
        >>> model = mfgp.Kriging(kernel="matern52", transform="none").fit(X, 3 * X["load"] + X["rate"], noise_var=1e-4)
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> axes = mfgp.plot.slices(model, "load", at={"rate": 0.5}, ax=figure.add_subplot())
        >>> figure.savefig("slice.png")
    """
    chosen = Response(model, response, trend)
    places, point, index = _places(chosen, inputs), _point(chosen, at), chosen.level_of(level)
    return _along(draw_slices, ax, chosen, places, point, index, require_probability(probability))


def discrepancy(
    model: Model,
    inputs: Inputs = None,
    *,
    at: At = None,
    level: Any = None,
    probability: float = 0.95,
    trend: Any = None,
    response: Name | None = None,
    ax: Any = None,
) -> list["Axes"]:
    """Draw what a level adds to the one below, Y_l - rho_l Y_(l-1), with its interval along each input.

    Args:
        model: A `Kriging` fitted at two levels or more.
        inputs: An input's name or position, or a list of them, with a plot for each. By default, all that vary.
        at: A dict of values at which to fix the other inputs. By default, each one's median or commonest category.
        level: A level's label. By default, the top one.
        probability: The coverage probability of the intervals.
        trend: A function of `X`, or a dict of them by level, if the model does not store one. Without it, the trend
            columns are interpolated from their values at the sites.
        response: The column of y, by name or position. A model with several needs it.
        ax: One Matplotlib axes for each plot. By default, those of a new pyplot figure.

    Returns:
        The axes, one for each input.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, an input does not vary, or there is no level
            below.

    Warns:
        FitWarning: If the inputs depend on each other at the sites, so that the plot leaves the data's region.
    """
    chosen = Response(model, response, trend)
    places, point, index = _places(chosen, inputs), _point(chosen, at), chosen.level_of(level)
    if not index:
        raise InputError("There is no level below that one, so it has no discrepancy.", argument="level")
    return _along(draw_discrepancy, ax, chosen, places, point, index, require_probability(probability))


def noise(
    model: Model,
    inputs: Inputs = None,
    *,
    at: At = None,
    level: Any = None,
    trend: Any = None,
    response: Name | None = None,
    ax: Any = None,
) -> list["Axes"]:
    """Draw the standard deviation of one run along each input.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`.
        inputs: An input's name or position, or a list of them, with a plot for each. By default, all that vary.
        at: A dict of values at which to fix the other inputs. By default, each one's median or commonest category.
        level: A level's label. By default, every level that has noise.
        trend: A function of `X`, or a dict of them by level, if the model does not store one. Without it, the trend
            columns are interpolated from their values at the sites.
        response: The column of y, by name or position. A model with several needs it.
        ax: One Matplotlib axes for each plot. By default, those of a new pyplot figure.

    Returns:
        The axes, one for each input.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, an input does not vary, or there is no noise
            to draw.

    Warns:
        FitWarning: If the inputs depend on each other at the sites, so that the plot leaves the data's region.
    """
    chosen = Response(model, response, trend)
    places, point = _places(chosen, inputs), _point(chosen, at)
    wanted = range(chosen.top + 1) if level is None else [chosen.level_of(level)]
    if not (levels := [one for one in wanted if one in chosen.noisy_levels]):
        raise InputError("There is no noise to draw: those data are exact, or have no replications to measure it by.")
    return _along(draw_noise, ax, chosen, places, point, levels)


def contour(
    model: Model,
    inputs: Sequence[Name] | None = None,
    *,
    show: str = "mean",
    at: At = None,
    level: Any = None,
    trend: Any = None,
    response: Name | None = None,
    ax: Any = None,
) -> "Axes":
    """Draw a map of the prediction, its standard error or the noise over two inputs, with the sites.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`.
        inputs: The names or positions of two inputs. By default, the first two that vary.
        show: "mean", "std", or "noise" for the standard deviation of one run.
        at: A dict of values at which to fix the other inputs. By default, each one's median or commonest category.
        level: A level's label. By default, the top one.
        trend: A function of `X`, or a dict of them by level, if the model does not store one. Without it, the trend
            columns are interpolated from their values at the sites.
        response: The column of y, by name or position. A model with several needs it.
        ax: The Matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, or there are not two different inputs that
            vary.

    Warns:
        FitWarning: If the inputs depend on each other at the sites, so that the plot leaves the data's region.
    """
    require_choice("show", show, ("mean", "std", "noise"))
    chosen = Response(model, response, trend)
    places = chosen.varying[:2] if inputs is None else _places(chosen, inputs)
    if len(places) != 2 or places[0] == places[1]:
        raise InputError("A contour takes two different inputs that vary. For one, use slices.", argument="inputs")
    point, index = _point(chosen, at), chosen.level_of(level)
    _warn_off_region(chosen, chosen.share_off_region(grid(chosen, places, point)[2]), stacklevel=3)
    (axes,) = axes_for(ax, 1)
    draw_contour(axes, chosen, places, point, index, show)
    return axes


def leave_one_out(
    model: Model,
    *,
    show: str = "predictions",
    level: Any = None,
    probability: float = 0.95,
    response: Name | None = None,
    ax: Any = None,
) -> "Axes":
    """Draw each site's held-out prediction against its data, or the standardized errors.

    Under the Vecchia solver, it shows a random 1,000 of the level's sites.

    Args:
        model: A fitted `Kriging` or `ExtendedKernelRegression`.
        show: "predictions", with their intervals, or standardized "residuals".
        level: A level's label. By default, the top one.
        probability: The coverage probability of the intervals.
        response: The column of y, by name or position. A model with several needs it.
        ax: The Matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If the model is not fitted, an argument is not valid, or the sites are too few to hold any out.
    """
    require_choice("show", show, ("predictions", "residuals"))
    chosen = Response(model, response)
    held = chosen.view.held_out(chosen.level_of(level), require_probability(probability))
    (axes,) = axes_for(ax, 1)
    draw_held_out(axes, held, chosen.label, show, probability)
    return _with_legend(axes)


def sobol(indices: SobolIndices | Model, *, ax: Any = None) -> "Axes":
    """Draw bars for the first-order and total Sobol indices of the 25 most influential inputs.

    Args:
        indices: The result of `mfgp.diagnostics.sobol_indices`, or a fitted model to pass to it with the defaults.
        ax: The Matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If `ax` is not one axes, or the model is not fitted or has several columns of y.

    Warns:
        FitWarning: If a model's inputs depend on each other at the sites, so that the sample leaves the data's region.
    """
    if not isinstance(indices, SobolIndices):
        chosen = Response(indices)
        indices = warned_indices(chosen, chosen.top, region_of(chosen))
    (axes,) = axes_for(ax, 1)
    draw_sobol(axes, indices)
    return _with_legend(axes)


def _along(
    draw: Callable[..., None], ax: Any, response: Response, places: list[int], at: Array, *rest: Any
) -> list["Axes"]:
    """Draw a plot along each input, with the legend in the first."""
    _warn_off_region(response, max(line_off_region(response, place, at) for place in places), stacklevel=4)
    axes = axes_for(ax, len(places))
    draw(axes, response, places, at, *rest)
    _with_legend(axes[0])
    return axes


def _warn_off_region(response: Response, share: float, stacklevel: int) -> None:
    if doubt := response.doubt(share, "a plot", "Trust it only near the sites."):
        warnings.warn(doubt, FitWarning, stacklevel=stacklevel)


def _with_legend(ax: "Axes") -> "Axes":
    ax.legend(fontsize="small")
    return ax


def _places(response: Response, inputs: Inputs) -> list[int]:
    labels = response.schema.input_labels
    if inputs is None:
        places = response.varying
    else:
        listed = [inputs] if isinstance(inputs, str) or not np.iterable(inputs) else inputs
        places = [place_of(one, labels, "inputs") for one in listed]
    if not places:
        raise InputError("There is no input to draw along: none was named, or none varies.", argument="inputs")
    for place in set(places) - set(response.varying):
        raise InputError(f"The input {labels[place]!r} has one value at all sites. Name another.", argument="inputs")
    return places


def _point(response: Response, at: At) -> Array:
    if at is None:
        return response.centre
    if not isinstance(at, Mapping):
        raise InputError("at must be a dict from inputs to their values, such as {'load': 0.8}.", argument="at")
    row = response.schema.as_given(response.centre[None]).astype(object)
    for name, value in at.items():
        row[0, place_of(name, response.schema.input_labels, "at")] = value
    try:
        point: Array = response.schema.read_inputs(row)[0]
    except InputError as error:
        raise InputError(f"In at: {error}", argument="at") from error
    return point
