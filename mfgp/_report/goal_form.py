"""Build the form in which a reader sets the goal, the limits and the conditions."""

import math
from collections.abc import Mapping, Sequence

from mfgp._base.markup import Html, tag
from mfgp._report.decision import Decision
from mfgp.diagnostics._response import Response

_USUAL_CHANCE = 0.9


def _select(label: str, name: str, options: Mapping[str, str], chosen: str) -> Html:
    listed = (
        tag("option", text, value=key, **({"selected": ""} if key == chosen else {})) for key, text in options.items()
    )
    return tag("label", tag("span", label), tag("select", *listed, name=name, disabled=""))


def _number(label: str, name: str, value: float, **more: str) -> Html:
    text = f"{value:.12g}" if math.isfinite(value) else ""
    return tag(
        "label", tag("span", label), tag("input", type="number", step="any", name=name, value=text, disabled="", **more)
    )


def _role(response: Response, place: int, decision: Decision | None) -> Html:
    held, averaged = ([], []) if decision is None else (decision.conditions.places, decision.conditions.averaged)
    over = "averaged over its distribution" if place in averaged else "averaged evenly over its range"
    options = {"free": "to be chosen", "held": "held at its value above", "averaged": over}
    chosen = "averaged" if place in averaged else "held" if place in held else "free"
    return _select(f"{response.schema.input_labels[place]} is", f"role{place}", options, chosen)


def goal_form(responses: Sequence[Response], places: Sequence[int], decision: Decision | None) -> Html:
    """Make the form for the inputs at `places`. It starts with the report's own goal, if there is one."""
    names, goal = [one.name for one in responses], decision and decision.goal
    aims = {
        f"{place} {sign}": f"{word} {name}"
        for place, name in enumerate(names)
        for word, sign in (("low", 1), ("high", -1))
    }
    aim = f"{names.index(goal.objectives[0])} {goal.signs[0]}" if goal and goal.objectives[0] in names else "0 1"
    limits = [
        _number(f"Average {name} at {word}", f"{side}{place}", end)
        for place, name in enumerate(names)
        for word, side, end in zip(
            ("least", "most"), ("low", "high"), (goal.limits if goal else {}).get(name, (math.inf,) * 2), strict=True
        )
    ]
    chance = 100 * ((goal and goal.chance) or _USUAL_CHANCE)
    form = tag(
        "form",
        tag(
            "fieldset",
            tag("legend", "Goal"),
            _select("Aim for", "objective", aims, aim),
            *(_role(responses[0], place, decision) for place in places),
        ),
        tag(
            "fieldset",
            tag("legend", "Limits"),
            *limits,
            _number("Least chance of keeping them (%)", "chance", chance, min="0", max="100"),
        ),
        id="goal",
        class_="panel",
        autocomplete="off",
    )
    return tag(
        "div",
        tag("h3", "Find the best setting"),
        tag(
            "p",
            "It is chosen among the steps of the controls above. mfgp best also looks between them.",
            class_="caption",
        ),
        form,
        tag("p", id="found", role="status", class_="answer"),
        tag("button", "Show it above", type="button", id="go", disabled=""),
        tag("div", tag("table", id="by-chance"), class_="scrolls"),
    )
