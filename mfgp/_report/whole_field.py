"""Report on a field: its check, a picture of it, and a few outputs that stand for the rest."""

from typing import Any

import numpy as np

from mfgp._base.markup import Html, tag
from mfgp._estimators.field import FieldKriging, field_of
from mfgp._report.figures import image
from mfgp.diagnostics._response import Response
from mfgp.plot import field

_SHOWN_OUTPUTS, _CURVES = 3, 4


def typical_outputs(model: FieldKriging) -> list[int]:
    """Choose the output that varies most in each third of the field."""
    spread = field_of(model).data[-1].y.std(axis=0)
    return [
        int(part[spread[part].argmax()]) for part in np.array_split(np.arange(len(spread)), _SHOWN_OUTPUTS) if len(part)
    ]


def section(response: Response) -> Html:
    """Make the page's section on the field that an output belongs to."""
    model, sites = response.model, response.sites.x[response.sites.on_top]
    dimensions = field_of(model).data[-1].grid.shape[1]
    parts = [tag("h2", "The whole field"), tag("p", model.check().text, class_="answer")]
    if dimensions <= 2:
        x = sites[np.linspace(0, len(sites) - 1, _CURVES if dimensions == 1 else 1).astype(np.int64)]

        def draw(axes: list[Any]) -> None:
            field(
                model,
                response.schema.as_given(x),
                trend=response.trend_argument(),
                ax=axes if dimensions > 1 else axes[0],
            )

        caption = "The prediction at settings that were run, with the 95% range of the average or its standard error."
        parts.append(tag("figure", tag("figcaption", caption), image(draw, dimensions, "The predicted field")))
    return tag("section", *parts, id="field")
