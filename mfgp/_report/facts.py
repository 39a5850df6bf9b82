"""What `summary()` says, as JSON data. The keys are a public format: add to them, but never change one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfgp._base.arrays import Array
from mfgp._data.schema import Schema
from mfgp._estimators.kriging import Kriging
from mfgp._models.fitted import FittedKriging
from mfgp._models.hyperparameters import by_level
from mfgp._models.regression.fitted import FittedRegression
from mfgp._models.summary import information_criteria, user_beta
from mfgp.diagnostics._response import Model, response_names

FORMAT = 1


def model_facts(model: Model) -> dict[str, Any]:
    """It predicts nothing and refits nothing. `responses` has an entry for each column of y."""
    names, schema = response_names(model), model._schema
    if isinstance(model, Kriging):
        kind, x = "kriging", model._states[0].sites.x
        parts = [_kriging(state) for state in model._states]
    else:
        kind, x = "kernel_regression", model._fitted.design.x
        parts = [_regression(model._fitted)]
    facts: dict[str, Any] = json_safe(
        {
            "format": FORMAT,
            "kind": kind,
            "inputs": _inputs(schema, x),
            "level_name": schema.column_names.get("level"),
            "responses": [{"name": name, **part} for name, part in zip(names, parts, strict=True)],
        }
    )
    return facts


def json_safe(value: Any) -> Any:
    """Plain Python values, with None for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: json_safe(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inputs(schema: Schema, x: Array) -> list[dict[str, Any]]:
    columns = zip(schema.input_labels, schema.categories or [()] * schema.inputs, x.T, strict=True)
    return [
        {"name": name, "range": None if known else [column.min(), column.max()], "categories": known or None}
        for name, known, column in columns
    ]


def _warnings(fitted: FittedKriging | FittedRegression) -> list[dict[str, str]]:
    return [{"category": note.category, "message": note.message} for note in fitted.notes]


def _kriging(fitted: FittedKriging) -> dict[str, Any]:
    leader = fitted.leader
    aic, bic = information_criteria(fitted)
    candidates = [
        {"weight": one.weight, "transform": one.describe_transform(), "kernel": one.structure.describe()}
        for one in fitted.mixture.candidates
    ]
    return {
        "rows": len(fitted.observations.y),
        "sites": len(fitted.sites),
        "objective": fitted.options.objective,
        "estimation": fitted.options.estimation,
        "uncertainty": "plugin" if leader.spread is None else "full",
        "solver": "exact" if leader.condensed is None else "vecchia",
        "candidates": candidates,
        "log_likelihood": leader.log_likelihood,
        "aic": aic,
        "bic": bic,
        "axes": fitted.schema.axis_labels,
        "levels": _levels(fitted),
        "warnings": _warnings(fitted),
    }


def _levels(fitted: FittedKriging) -> list[dict[str, Any]]:
    schema, sites, leader = fitted.schema, fitted.sites, fitted.leader
    given = ~sites.learned & ~sites.replicated
    sources = {
        "exact": given & (sites.noise == 0),
        "given": given & (sites.noise > 0),
        "replications": sites.replicated,
        "learned": sites.learned,
    }
    beta, levels = iter(user_beta(fitted)), []
    for index, hyperparameters in enumerate(by_level(leader.architecture, leader.scaling, leader.theta)):
        here = sites.level == index
        names = [name for block in schema.trends if block.level == index for name in block.names]
        noise = {
            "sources": [name for name, where in sources.items() if where[here].any()],
            "smoothed": fitted.options.noise == "smooth" and sites.replicated[here].any(),
            "correlated": sites.noise_cov is not None and sites.noise_cov[here].any(),
        }
        levels.append(
            {
                "label": schema.levels[index],
                "rows": (fitted.observations.level == index).sum(),
                "sites": here.sum(),
                "slopes": 0 if sites.gradient is None else (~np.isnan(sites.gradient[here])).sum(),
                "noise": noise,
                "hyperparameters": hyperparameters,
                "constant": next(beta),
                "trends": [{"name": name, "coefficient": next(beta)} for name in names],
            }
        )
    return levels


def _regression(fitted: FittedRegression) -> dict[str, Any]:
    design, options = fitted.design, fitted.options
    scalings = [*options.scalings, None]
    return {
        "rows": design.runs.sum(),
        "sites": len(design),
        "degree": options.degree,
        "terms_left_out": options.degree * fitted.schema.inputs - len(design.terms),
        "models": [{"name": name, "scaling": how} for name, how in zip(fitted.model_names, scalings, strict=False)],
        "theta1": fitted.theta1,
        "theta2": fitted.theta2 if len(fitted.model_names) > 1 else None,
        "loo_mse": fitted.loo_score,
        "warnings": _warnings(fitted),
    }
