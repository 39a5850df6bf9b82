"""A verdict where the top level has too few sites to hold out, and the words for a forecast of more runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mfgp._base.words import counted, listed, number
from mfgp._data.schema import Schema
from mfgp._models.check import OPENINGS, ROUGH, Check
from mfgp._models.integration.scenarios import UNRELATED
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.outlook import MOST_MORE_SITES, Forecast, Outlook
from mfgp._models.sources_in_words import chances_in, contributions, level_of
from mfgp._models.spec.model_spec import Relation
from mfgp.kernels._relation_terms import TERMS

_USELESS = 0.75  # the typical error over the spread
_ESTABLISHED = 0.95
_KNOWN_FACTOR = 0.25  # its sd, over its size


def few_runs_check(held_out: Check, outlook: Outlook, mixture: Mixture, schema: Schema) -> Check:
    """Judge an integrated model by the error that it expects. `held_out` has what leaving sites out showed."""
    verdict = "good" if outlook.high_error <= ROUGH * outlook.spread else "rough"
    verdict = "unreliable" if outlook.error > _USELESS * outlook.spread else verdict
    sites = counted(int(mixture.sites.on_top.sum()), "top-level site" if len(schema.levels) > 1 else "site")
    established, assumed = _grounds(mixture, schema)
    sentences = [
        OPENINGS[verdict],
        f"From {sites}, it expects a typical error of about {number(outlook.error, 2)}, and perhaps "
        f"{number(outlook.high_error, 2)}, where the response has a spread of {number(outlook.spread)}.",
        f"The runs establish {listed(established)}."
        if established
        else "The runs establish only the values near them.",
        f"It rests on the prior for {listed(assumed)}.",
        "Held-out sites are too few to test this.",
    ]
    return replace(held_out, verdict=verdict, text=" ".join(sentences), expected_error=outlook.error)


def _grounds(mixture: Mixture, schema: Schema) -> tuple[list[str], list[str]]:
    """List what the runs establish, and what rests on the prior."""
    relations, terms = chances_in(mixture.having(Relation.INTEGRATED))
    established, assumed = [], []
    if sources := contributions(mixture, schema):
        follows, top = 1 - relations.get(UNRELATED, 0.0), level_of(schema, mixture.sites.levels - 1)
        likely = [one for one in sources if one.lead > 1 - _ESTABLISHED] or sources
        relation = f"{top} follows {' or '.join(one.name for one in likely)}"
        if follows >= _ESTABLISHED:
            established.append(f"that {relation}")
        elif follows <= 1 - _ESTABLISHED:
            established.append(f"that {relation.replace(' follows ', ' does not follow ', 1)}")
        else:
            assumed.append(f"whether {relation} ({follows:.0%} likely)")
    for one in sources:
        if one.sd < _KNOWN_FACTOR * abs(one.factor):
            established.append(f"that the factor on {one.name} is {one.factor_in_words}")
        elif one.lead >= 0.5:
            assumed.append(f"the factor on {one.name}")
    shown = [name for name, chance in terms.items() if chance >= _ESTABLISHED and name not in ("offset", "factor")]
    established += [f"that there is {TERMS[name].words}" for name in shown if sources]
    return established, [*assumed, f"how smooth the {'gap' if sources else 'response'} is between the runs"]


def with_forecast(check: Check, error: float, forecast: Forecast, runs: int, schema: Schema) -> Check:
    """Add what it would take to reach a typical error, with so many `runs` at each new site."""
    (low, middle, high), goal = forecast.counts, f"a typical error of {number(error)}"
    each = f", with {runs} runs at each" * (runs > 1)
    if middle is None:
        text = f"Reaching {goal} would take over {MOST_MORE_SITES} more top-level sites{each}."
    elif middle == 0:
        text = f"It has probably reached {goal}." if high != 0 else f"It has reached {goal}."
    else:
        most = f"over {MOST_MORE_SITES}" if high is None else high
        span = f" ({low} to {most})" * (low != high)
        text = f"Reaching {goal} would take about {counted(middle, 'more top-level site')}{span}{each}."
        points = [_point(row, schema) for row in schema.as_given(forecast.x[:3])]
        text += f" Start at {'; then '.join(points)}."
    where = schema.as_given(forecast.x)
    return replace(check, text=f"{check.text} {text}", forecast=text, more_sites=middle, where=where)


def _point(row: Sequence[Any], schema: Schema) -> str:
    values = (number(value, 4) if isinstance(value, float) else value for value in row)
    return ", ".join(f"{name} = {value}" for name, value in zip(schema.input_labels, values, strict=True))
