"""The colours, labels and axes that the plots share."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import InputError
from mfgp.diagnostics._response import MOST_OFF_REGION, Response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Listed from the top level down. The colours suit colour-blind readers, and the markers suit monochrome print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "o^sDvP"
MAIN, ALERT, GUIDE = _COLOURS[0], _COLOURS[1], "#777777"
MOST_POINTS, _MOST_VECTOR_POINTS = 500, 100


def colour(response: Response, level: int) -> str:
    return _COLOURS[(response.top - level) % len(_COLOURS)]


def marker(response: Response, level: int) -> str:
    return _MARKERS[(response.top - level) % len(_MARKERS)]


def literal(text: object, most: int = 36) -> str:
    """Shorten a user's name to one line, and escape it so that Matplotlib does not read it as a formula."""
    shown = "".join(sign if sign.isprintable() else " " for sign in str(text))
    if len(shown) > most:  # names often differ only at the end
        shown = f"{shown[: most // 2]}…{shown[-((most - 1) // 2) :]}"
    return shown.replace("$", r"\$")


def of_level(response: Response, what: str, level: int) -> str:
    """Make a level's legend entry. It begins with `what`, because Matplotlib hides an entry that begins with `_`."""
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
    """Write a caution above a plot that leaves the data's region or uses an interpolated trend."""
    doubtful = off_region > MOST_OFF_REGION
    lines = [f"{off_region:.0%} outside the data's region"] if doubtful else []
    if interpolated:
        lines.append("trend interpolated")
    if lines:
        ax.set_title("\n".join(lines), loc="right", fontsize="x-small", color=ALERT if doubtful else GUIDE, pad=3)


def some(rows: Indices) -> Indices:
    """Take a fixed random sample of the rows, of at most `MOST_POINTS`."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:MOST_POINTS])


def crowd_style(count: int) -> dict[str, Any]:
    """Choose the style of a scatter. Many points are drawn small and rasterized, which keeps a vector file small."""
    many = count > _MOST_VECTOR_POINTS
    return {"s": 9 if many else 26, "rasterized": many, "linewidths": 0}


def panels(figure: "Figure", count: int, columns: int = 3) -> list["Axes"]:
    columns = min(count, columns, 2 if count == 4 else columns)
    return [figure.add_subplot(math.ceil(count / columns), columns, index + 1) for index in range(count)]


def axes_for(ax: Any, count: int) -> list["Axes"]:
    """Check and return the user's axes, or create them in a new pyplot figure."""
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
