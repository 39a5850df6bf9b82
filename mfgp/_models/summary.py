"""What was fitted, as data and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfgp._data.limits import describe_limits
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._models.geometry_in_words import directions_of
from mfgp._models.mixture.candidate import information_criteria
from mfgp._models.mixture.description import Description
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.overview import NOISE_WORDS, cut_in_words
from mfgp._models.sources_in_words import contributions
from mfgp._models.spec.model_spec import Relation
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.view import Note


def order_of(mixture: Mixture) -> tuple[float, float, float]:
    """Give the order of convergence and the ends of its 95% interval, from the candidates' moments of its log."""
    every = mixture.candidates if mixture.joint_weight >= 0.5 else mixture.every_candidate
    refined = [one for one in every if one.architecture.refined]
    places, weights = (
        [(one, one.architecture.order.start) for one in refined],
        np.array([one.weight for one in refined]),
    )
    logs, weights = np.array([one.theta[place] for one, place in places]), weights + (not weights.any())
    # `spread` counts the covariance twice.
    variances = [0.0 if one.spread is None else one.spread[place] @ one.spread[place] / 2 for one, place in places]
    mean = np.average(logs, weights=weights)
    reach = 1.96 * np.sqrt(np.average(variances + (logs - mean) ** 2, weights=weights))
    order, low, high = np.exp(mean + reach * np.array([0, -1, 1])).tolist()
    return order, low, high


def _fusion_lines(mixture: Mixture, schema: Schema) -> list[str]:
    """Say where a level is not fitted jointly with the one below, from the top down."""
    if mixture.below is None or mixture.sites.levels == 1:
        return []
    lower, upper = schema.levels[mixture.sites.levels - 2 : mixture.sites.levels]
    lines = [
        f"Level {lower} agrees with level {upper} only where {cut_in_words(cut, schema)}. "
        f"Past {cut.next:.4g} it is not used."
        for cut in {one.spec.mean.cut for one in mixture.candidates if one.spec.mean.cut}
    ]
    if share := sum(one.weight for one in mixture.having(Relation.FUSED)):
        lines.append(f"Level {upper} is {share:.0%} a function of the prediction of level {lower}, fitted apart.")
    return lines + _fusion_lines(mixture.below, schema)


def facts(
    schema: Schema, observations: Observations, options: KrigingOptions, mixture: Mixture, description: Description
) -> dict[str, Any]:
    sites, described = mixture.sites, description.joint
    beta, levels = iter(described.coefficients), []
    for index, hyperparameters in enumerate(described.hyperparameters):
        here, sources = sites.level == index, sites.noise_sources(index)
        names = [name for block in schema.trends if block.level == index for name in block.names]
        noise = {
            "sources": sources,
            "smoothed": options.noise == "smooth" and "replications" in sources,
            "correlated": sites.noise_cov is not None and sites.noise_cov[here].any(),
        }
        levels.append(
            {
                "label": schema.levels[index],
                "rows": int(observations.runs[observations.level == index].sum()),
                "sites": here.sum(),
                "slopes": 0 if sites.gradient is None else (~np.isnan(sites.gradient[here])).sum(),
                "noise": noise,
                "hyperparameters": hyperparameters,
                "constant": next(beta),
                "trends": [{"name": name, "coefficient": next(beta)} for name in names],
            }
        )
    return {
        "rows": int(observations.runs.sum()),
        "sites": len(sites),
        "objective": options.objective,
        "estimation": options.estimation,
        "uncertainty": "plugin" if described.spread is None else "full",
        "solver": mixture.best_joint.solver.name,
        "likelihood": "gaussian" if described.family is None else described.family.name,
        "limits": described.limits,
        "transform": described.scaling.transform.describe(),
        "log_inputs": [schema.axis_labels[axis] for axis in np.flatnonzero(described.scaling.x_floor)],
        "candidates": [
            {"weight": one.weight, "transform": one.spec.link.describe(), "kernel": one.spec.describe()}
            for one in mixture.listed
        ],
        "described": [one is description.candidate for one in mixture.listed].index(True),
        "fusion": _fusion_lines(mixture, schema),
        "sources": [one._asdict() for one in contributions(mixture, schema)],
        "order": dict(zip(("estimate", "lower", "upper"), order_of(mixture), strict=True)) if schema.refined else None,
        "log_likelihood": described.log_likelihood,
        **dict(
            zip(
                ("aic", "bic"),
                information_criteria(described.log_likelihood, description.parameter_count, sites),
                strict=True,
            )
        ),
        "axes": schema.axis_labels,
        "directions": directions_of(described),
        "levels": levels,
    }


def _values(value: Any, names: tuple[str, ...]) -> str:
    if np.ndim(value) == 0 or len(value) != len(names):
        return ", ".join(f"{entry:.4g}" for entry in np.ravel(value))
    return ", ".join(f"{name} {entry:.4g}" for name, entry in zip(names, value, strict=True))


def _level_heading(level: dict[str, Any]) -> str:
    words = NOISE_WORDS | ({"replications": "from replications, smoothed"} if level["noise"]["smoothed"] else {})
    noise = " and ".join(words[source] for source in level["noise"]["sources"])
    noise += ", correlated" * bool(level["noise"]["correlated"]) + f"; {level['slopes']:,} observed slopes" * bool(
        level["slopes"]
    )
    return f"Level {level['label']}: {level['sites']:,} sites; noise {noise}"


def _level_lines(level: dict[str, Any], axes: tuple[str, ...]) -> list[str]:
    rows = [(name.replace("_", " "), _values(value, axes)) for name, value in level["hyperparameters"].items()]
    rows += [("constant", f"{level['constant']:.4g}")]
    rows += [(f"trend {one['name']}", f"{one['coefficient']:.4g}") for one in level["trends"]]
    width = max(len(name) for name, _ in rows)
    return ["", _level_heading(level), *(f"  {name:<{width}}  {text}" for name, text in rows)]


def _order_line(order: dict[str, float]) -> str:
    interval = f" (95%: {order['lower']:.2g} to {order['upper']:.2g})" * (order["lower"] < order["upper"])
    return f"Order of convergence: {order['estimate']:.3g}{interval}. Predictions are at coarseness 0 by default."


def in_words(facts: dict[str, Any], schema: Schema, solver: str, notes: Sequence[Note], details: bool) -> str:
    candidates, full = facts["candidates"], facts["uncertainty"] == "full"
    lines = [
        f"Kriging on {facts['rows']:,} rows at {facts['sites']:,} sites",
        f"Inputs: {', '.join(schema.input_labels)}",
        f"Estimation: {facts['objective'].upper()}, {facts['estimation']}; intervals "
        + ("carry the hyperparameters' uncertainty" if full else "take the hyperparameters as known"),
        f"Solver: {solver}",
        f"Likelihood: {facts['likelihood']}; limits: {describe_limits(facts['limits'])}",
        *map(_order_line, filter(None, [facts["order"]])),
        *facts["fusion"] * details,
        *[f"On a log scale: {', '.join(facts['log_inputs'])}"] * bool(facts["log_inputs"]),
        "",
        "  weight  transform     kernel",
        *(f"  {one['weight']:6.3f}  {one['transform']:<12}  {one['kernel']}" for one in candidates),
        *(_estimate_lines(facts, schema) if details else ["", *map(_level_heading, facts["levels"])]),
    ]
    return "\n".join(lines + [""] * bool(notes) + [f"{note.category}: {note.message}" for note in notes])


def _estimate_lines(facts: dict[str, Any], schema: Schema) -> list[str]:
    one = facts["candidates"][facts["described"]]
    which = f"The figures below are those of candidate {facts['described'] + 1}, of weight {one['weight']:.3f}."
    return [
        "",
        *[which] * (len(facts["candidates"]) > 1),
        *["Variances, rho and coefficients are on the transformed scale."] * (facts["transform"] != "none"),
        f"Log likelihood {facts['log_likelihood']:.2f}, AIC {facts['aic']:.2f}, BIC {facts['bic']:.2f}",
        *(line for level in facts["levels"] for line in _level_lines(level, schema.axis_labels)),
    ]
