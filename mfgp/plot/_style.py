"""What the plots share: colours, labels that stay text, and new axes."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError
from mfgp.diagnostics._response import MOST_OFF_REGION, Response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From the top level down. They stay apart under colour blindness, and the markers do in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "o^sDvP"
MAIN, ALERT, GUIDE = _COLOURS[0], _COLOURS[1], "#777777"
MOST_POINTS, _MOST_VECTOR_POINTS = 500, 100


def colour(response: Response, level: int) -> str:
    return _COLOURS[(response.top - level) % len(_COLOURS)]


def marker(response: Response, level: int) -> str:
    return _MARKERS[(response.top - level) % len(_MARKERS)]


def literal(text: object, most: int = 36) -> str:
    """A user's name, short and on one line, and never read as a formula."""
    shown = "".join(sign if sign.isprintable() else " " for sign in str(text))
    if len(shown) > most:  # names often differ only at the end
        shown = f"{shown[: most // 2]}…{shown[-((most - 1) // 2) :]}"
    return shown.replace("$", r"\$")


def of_level(response: Response, what: str, level: int) -> str:
    """A legend's entry. It begins with our own word, because Matplotlib hides one that begins with `_`."""
    schema = response.schema
    if not response.top:
        return what
    return f"{what}, {literal(schema.column_names.get('level', 'level'), 16)} = {literal(schema.levels[level], 16)}"


def label_input(ax: "Axes", side: str, response: Response, place: int) -> None:
    axis, known = getattr(ax, f"{side}axis"), response.categories[place]
    axis.set_label_text(literal(response.schema.with_unit(response.schema.input_labels[place])))
    if response.is_logged(place):
        getattr(ax, f"set_{side}scale")("log")
    if known:
        step = math.ceil(len(known) / 17)
        labels = [literal(name, 14) for name in known[::step]]
        crowded = side == "x" and len(labels) * max(map(len, labels)) > 28
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(0, len(known), step), labels, **slant)


def note(ax: "Axes", interpolated: bool, off_region: float) -> None:
    """Say above a plot what it should not be trusted for."""
    doubtful = off_region > MOST_OFF_REGION
    if lines := [f"{off_region:.0%} outside the data's region"] * doubtful + ["trend interpolated"] * interpolated:
        ax.set_title("\n".join(lines), loc="right", fontsize="x-small", color=ALERT if doubtful else GUIDE, pad=3)


def some(rows: Indices) -> Indices:
    """As many as a plot can show."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:MOST_POINTS])


def crowd_style(count: int) -> dict[str, Any]:
    """Many points are drawn small, and as pixels, which keeps a vector file light."""
    many = count > _MOST_VECTOR_POINTS
    return {"s": 9 if many else 26, "rasterized": many, "linewidths": 0}


def panels(figure: "Figure", count: int, columns: int = 3) -> list["Axes"]:
    columns = min(count, columns, 2 if count == 4 else columns)
    return [figure.add_subplot(math.ceil(count / columns), columns, index + 1) for index in range(count)]


def axes_for(ax: Any, count: int) -> list["Axes"]:
    """The user's axes, or those of a new pyplot figure."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        size = None if count == 1 else (10, 3 * math.ceil(count / 3) + 0.5)
        return panels(pyplot.figure(figsize=size, layout="constrained"), count)
    given = list(np.ravel(np.array(ax, dtype=object)))
    if len(given) != count or not all(isinstance(one, Axes) for one in given):
        raise InputError(
            f"ax must be {count} Matplotlib axes, one for each plot. Give that many, or name fewer inputs."
            if count > 1
            else "ax must be one Matplotlib axes. Give one, or leave it out for a new figure.",
            argument="ax",
        )
    return given
