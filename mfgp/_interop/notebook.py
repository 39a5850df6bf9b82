"""A model's facts as HTML tables: the notebook display, and the report's last section."""

from typing import Any

from mfgp._base.markup import Html, join, table, tag
from mfgp._base.words import counted, number
from mfgp._models.summary import NOISE_WORDS

_MOST_RESPONSES = 5
_KINDS = {"kriging": "Kriging", "kernel_regression": "Kernel regression", "field": "Kriging of a field"}


def notebook_html(facts: dict[str, Any]) -> str:
    responses, parts = facts["responses"], []
    for response in responses[:_MOST_RESPONSES]:
        parts += [tag("p", tag("strong", response["name"]), ": ", headline(facts, response))]
        parts += [warnings_of(response), tables_of(facts, response)]
    if len(responses) > _MOST_RESPONSES:
        parts.append(tag("p", f"And {counted(len(responses) - _MOST_RESPONSES, 'more column')} of y."))
    hint = tag("p", tag("code", 'mfgp.report(model, "report.html")'), " checks the model and draws it.")
    return str(tag("div", *parts, hint))


def headline(facts: dict[str, Any], response: dict[str, Any]) -> str:
    kind, levels = _KINDS[facts["kind"]], len(response.get("levels", ()))
    sizes = f"{counted(response['rows'], 'row')} at {counted(response['sites'], 'site')}"
    return f"{kind} on {sizes}, with {counted(len(facts['inputs']), 'input')}{f' and {levels} levels' * (levels > 1)}."


def warnings_of(response: dict[str, Any]) -> Html:
    return join(tag("p", tag("strong", "Warning: "), one["message"], class_="warning") for one in response["warnings"])


def tables_of(facts: dict[str, Any], response: dict[str, Any]) -> Html:
    def values(one: dict[str, Any]) -> str:
        return ", ".join(one["categories"] or ()) or " to ".join(dict.fromkeys(number(end, 5) for end in one["range"]))

    inputs = table(["Input", "Values in the data"], [(one["name"], values(one)) for one in facts["inputs"]])
    if facts["kind"] == "field":
        return inputs
    return join([inputs, *(_kriging(facts, response) if facts["kind"] == "kriging" else _regression(response))])


def _kriging(facts: dict[str, Any], response: dict[str, Any]) -> list[Html]:
    levels = [
        (
            level["label"],
            f"{level['rows']:,}",
            f"{level['sites']:,}",
            " and ".join(NOISE_WORDS[source] for source in level["noise"]["sources"]),
            number(level["hyperparameters"].get("rho")),
            ", ".join(f"{one['name']} ({number(one['coefficient'])})" for one in level["trends"]) or "-",
        )
        for level in response["levels"]
    ]
    candidates = [(one["kernel"], one["transform"], f"{one['weight']:.1%}") for one in response["candidates"]]
    return [
        table([facts["level_name"] or "Level", "Rows", "Sites", "Noise", "rho", "Trends (coefficient)"], levels),
        table(["Kernel", "Transform", "Weight"], candidates),
    ]


def _regression(response: dict[str, Any]) -> list[Html]:
    models = [(one["name"], one["scaling"] or "plain kernel regression") for one in response["models"]]
    error = None if response["loo_mse"] is None else response["loo_mse"] ** 0.5
    return [
        table(["Model", "Correction"], models),
        table(["Degree", "Leave-one-out RMSE"], [(response["degree"], number(error))]),
    ]
