"""Matplotlib figures as images inside the page."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

from mfgp._base.markup import Html, tag
from mfgp.plot._style import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH = 9.0  # inches
_STYLE = {
    "svg.fonttype": "none",  # the browser sets the text, in any script that it has a font for
    "svg.hashsalt": "mfgp",  # the same model gives the same page
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}


def image(draw: Callable[[list["Axes"]], None], count: int, description: str, height: float | None = None) -> Html:
    """`draw` fills `count` axes. Their legend goes above them, where it hides nothing."""
    from matplotlib import style
    from matplotlib.figure import Figure

    rows = math.ceil(count / 3)
    height = height or (3.6 if count <= 2 else 2.5 * rows + 0.5)
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        axes = panels(figure, count)
        draw(axes)
        for before, ax in pairwise(axes):
            if not ax.get_subplotspec().is_first_col() and ax.get_ylabel() == before.get_ylabel():  # type: ignore[union-attr]
                ax.yaxis.label.set_visible(False)
        entries = {label: mark for ax in axes for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        columns = min(len(entries), max(1, 115 // (max(map(len, entries)) + 7)))
        figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns, frameon=False)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=110, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return tag("img", src=f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}", alt=description)
