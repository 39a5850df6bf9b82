"""Embed Matplotlib figures in the page as SVG images."""

import base64
import io
import math
import threading
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

from mfgp._base.markup import Html, tag
from mfgp.plot._style import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH, _NARROW_WIDTH = 9.0, 3.8  # inches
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
# Matplotlib takes a style only through its global settings, which two reports at once would leave changed for good.
_STYLING = threading.Lock()
_FIRST_SYMBOL = 0x2600  # the font's glyphs from here on are about as wide as the scripts that it lacks


def image(draw: Callable[[list["Axes"]], None], count: int, description: str, height: float | None = None) -> Html:
    """Make a picture in which `draw` fills `count` axes, in one layout for wide screens and one for narrow."""
    rows = math.ceil(count / 3)
    wide = _svg(draw, count, 3, (_WIDTH, height or (3.6 if count <= 2 else 2.5 * rows + 0.5)))
    narrow = _svg(draw, count, 1, (_NARROW_WIDTH, (height or 3.4) if count == 1 else 2.4 * count + 0.6))
    source = tag("source", media="screen and (max-width: 36rem)", srcset=narrow)
    return tag("picture", source, tag("img", src=wide, alt=description))


def _svg(draw: Callable[[list["Axes"]], None], count: int, columns: int, size: tuple[float, float]) -> str:
    """Draw a figure, and return it as a data URL. The legend goes above the axes, where it hides nothing."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with _STYLING, style.context(["default", _STYLE]):
        figure = Figure(figsize=size, layout="constrained")
        axes = panels(figure, count, columns)
        draw(axes)
        for before, ax in pairwise(axes):
            if not ax.get_subplotspec().is_first_col() and ax.get_ylabel() == before.get_ylabel():  # type: ignore[union-attr]
                ax.yaxis.label.set_visible(False)
        if entries := {label: mark for ax in axes for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)}:
            across = min(len(entries), max(1, int(13 * size[0]) // (max(map(len, entries)) + 7)))
            figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=across, frameon=False)
        svg, originals = io.StringIO(), _stand_in_for_missing_glyphs(figure)
        figure.savefig(svg, format="svg", dpi=110, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue().translate(originals).encode()).decode()


def _stand_in_for_missing_glyphs(figure: "Figure") -> dict[int, int]:
    """Swap the characters that the font lacks for some that it has, and return the table that undoes the swap.

    Matplotlib only measures the text, but would warn of each, and a filter on warnings acts on every thread.
    """
    from matplotlib import font_manager
    from matplotlib.text import Text

    known = font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    axes = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    ticks = [[label.get_text() for label in axis.get_ticklabels()] for axis in axes]
    texts = figure.findobj(Text)
    used = {ord(sign) for text in texts for sign in text.get_text()} - {ord("\n")}
    spare = (code for code in sorted(known) if code >= _FIRST_SYMBOL and code not in used)
    swaps = dict(zip(sorted(used - known.keys()), spare, strict=False))
    for text in texts:
        text.set_text(text.get_text().translate(swaps))
    for axis, labels in zip(axes, ticks, strict=True):  # their text is set afresh at each drawing
        if (swapped := [label.translate(swaps) for label in labels]) != labels:
            axis.set_ticklabels(swapped)
    return {stand_in: original for original, stand_in in swaps.items()}
