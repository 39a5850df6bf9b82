"""Find and present the best setting within limits, and the trade-off between two objectives."""

from collections.abc import Mapping, Sequence
from typing import Any

from mfgp._base.markup import Html, table, tag
from mfgp._base.words import listed, number
from mfgp._data.names import coded
from mfgp._report.figures import image
from mfgp.diagnostics._average import read_conditions
from mfgp.diagnostics._response import Model, Response
from mfgp.plot._front import draw_front
from mfgp.search import Best
from mfgp.search._best import quietly_best
from mfgp.search._goal import Goal

_MOST_ROWS, _DIGITS = 9, 9


class Decision:
    def __init__(self, model: Model, goal: Goal, response: Response, where: Mapping[str, Any]) -> None:
        """`where` has the arguments of `best` other than those of the goal."""
        self.goal, self._schema = goal, response.schema
        trend = None if response.trend_interpolated else response.trend_argument()
        options = {key: where[key] for key in ("probability", "random_state") if key in where}
        self.best: Best = quietly_best(model, goal, {**where, "trend": where.get("trend") or trend}, **options)[0]
        self.conditions = read_conditions(response, where.get("given"))
        self.point = self.conditions.pinned(response.centre[None])[0]
        for name, value in self.best.x.items():
            place = self._schema.input_labels.index(name)
            self.point[place] = float(f"{coded(value, name, response.categories[place], 'x')[0]:.{_DIGITS}g}")

    def facts(self) -> dict[str, Any]:
        keys = ("text", "x", "estimates", "intervals", "chances", "chance", "feasible", "on_edge")
        front = self.best.front
        listing = {"columns": list(front.columns), "rows": front.astype(object).to_numpy()}
        return {key: getattr(self.best, key) for key in keys} | {"front": listing}

    def _aim(self) -> str:
        goal = self.goal
        signs = zip(goal.objectives, goal.signs, strict=True)
        aims = listed([f"{'low' if sign > 0 else 'high'} {name}" for name, sign in signs])
        limits = listed([goal.limit_in_words(name) for name in goal.limits])
        return f"The aim is {aims}, with {limits} on average." if limits else f"The aim is {aims}."

    def section(self, doubted: list[str]) -> Html:
        """Make the page's section. `doubted` lists the outputs whose models are unreliable or untested."""
        best, schema = self.best, self._schema
        parts = [tag("p", self._aim()), tag("p", best.text, class_="answer" if best.feasible else "warning")]
        if doubted := [name for name in doubted if name in self.goal.outputs]:
            caution = f"This rests on the model of {listed(doubted)}, which is not yet proven."
            parts.append(tag("p", caution, class_="warning"))
        if len(best.objectives) > 1 and len(best.front) > 1:
            names = list(best.objectives[:2])
            labels = [schema.with_unit(name) for name in names]
            description = f"The trade-off between {listed(names)}"
            picture = image(lambda axes: draw_front(axes[0], best, names, labels), 1, description)
            caption = "Along these settings, one output gets better only if another gets worse. "
            caption += "Each bar is the 95% range of an average."
            parts += [tag("h3", "The trade-off"), tag("figure", tag("figcaption", caption), picture)]
        tables = [self._table(best.front)]
        if best.by_chance is not None:
            tables = [tag("p", "The best setting for each least chance of keeping the limits:", class_="caption")]
            tables.append(self._table(best.by_chance, [f"{chance:.0%}" for chance in best.by_chance.index]))
        return tag("section", tag("h2", "The best setting"), *parts, *tables, id="best")

    def _table(self, settings: Any, chances: Sequence[str] = ()) -> Html:
        count, names = len(settings), [*self.best.x, *self.goal.outputs]
        shown = sorted({round(step * (count - 1) / (_MOST_ROWS - 1)) for step in range(_MOST_ROWS)})
        places = [*range(len(self.best.x)), *range(len(self.best.x), len(self.best.x) + 3 * len(self.goal.outputs), 3)]
        cells = settings.iloc[shown, places].astype(object).to_numpy()
        rows = [
            [*chances[row : row + 1], *(number(value, 4) for value in own)]
            for row, own in zip(shown, cells, strict=True)
        ]
        return table(["Least chance"] * bool(chances) + list(map(self._schema.with_unit, names)), rows)
