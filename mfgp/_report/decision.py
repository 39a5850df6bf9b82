"""Find and present the best setting within limits, and the trade-off between two objectives."""

from typing import Any

from mfgp._base.markup import Html, join, table, tag
from mfgp._base.words import listed, number
from mfgp._data.schema import Schema
from mfgp._report.figures import image
from mfgp.diagnostics._response import Model, Response
from mfgp.plot._front import draw_front
from mfgp.search import Best
from mfgp.search._best import quietly_best
from mfgp.search._goal import Goal

_MOST_ROWS = 9


class Decision:
    def __init__(self, model: Model, goal: Goal, response: Response) -> None:
        self._goal, self._schema = goal, response.schema
        given = None if response.trend_interpolated else response.trend_argument()
        self.best: Best = quietly_best(model, goal, {"trend": given})[0]

    def facts(self) -> dict[str, Any]:
        keys = ("text", "x", "estimates", "intervals", "chances", "feasible")
        front = self.best.front
        listing = {"columns": list(front.columns), "rows": front.astype(object).to_numpy()}
        return {key: getattr(self.best, key) for key in keys} | {"front": listing}

    def _aim(self) -> str:
        goal = self._goal
        signs = zip(goal.objectives, goal.signs, strict=True)
        aims = listed([f"{'low' if sign > 0 else 'high'} {name}" for name, sign in signs])
        limits = listed([goal.limit_in_words(name) for name in goal.limits])
        return f"The aim is {aims}, with {limits} on average." if limits else f"The aim is {aims}."

    def section(self, doubted: list[str]) -> Html:
        """Make the page's section. `doubted` lists the outputs whose models are unreliable or untested."""
        best, schema = self.best, self._schema
        parts = [tag("p", self._aim()), tag("p", best.text, class_="answer" if best.feasible else "warning")]
        if doubted := [name for name in doubted if name in self._goal.outputs]:
            caution = f"This rests on the model of {listed(doubted)}, which is not yet proven."
            parts.append(tag("p", caution, class_="warning"))
        if len(best.objectives) > 1 and len(best.front) > 1:
            names = list(best.objectives[:2])
            labels = [schema.with_unit(name) for name in names]
            description = f"The trade-off between {listed(names)}"
            picture = image(lambda axes: draw_front(axes[0], best, names, labels), 1, description)
            caption = "Along these settings, one output gets better only if another gets worse. Bars are likely ranges."
            parts += [tag("h3", "The trade-off"), tag("figure", tag("figcaption", caption), picture)]
        return tag("section", tag("h2", "The best setting"), join(parts), _table(best, schema, self._goal), id="best")


def _table(best: Best, schema: Schema, goal: Goal) -> Html:
    count = len(best.front)
    shown = sorted({round(step * (count - 1) / (_MOST_ROWS - 1)) for step in range(_MOST_ROWS)})
    places = [*range(schema.inputs), *range(schema.inputs, schema.inputs + 3 * len(goal.outputs), 3)]
    rows = [[number(value, 4) for value in row] for row in best.front.iloc[shown, places].astype(object).to_numpy()]
    return table([schema.with_unit(name) for name in (*schema.input_labels, *goal.outputs)], rows)
