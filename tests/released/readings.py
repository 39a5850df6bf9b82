"""What is read from a model or a search, in the same way when a release is recorded and when it is tested."""

import json
import warnings
from pathlib import Path

import gpytorch
import numpy as np
import pandas as pd
import torch

import mfgp
from mfgp._estimators.base import schema_of
from tests.support.user_kernels import CauchyKernel

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/surface.json"))
ATTRIBUTES = (
    *("levels_", "n_features_in_", "feature_names_in_", "trend_names_", "n_sites_"),
    *("hyperparameters_", "rho_", "beta_", "log_likelihood_", "aic_", "bic_"),
    *("limits_", "log_inputs_", "order_", "grid_"),
    *("theta1_", "theta2_", "loo_score_", "model_names_"),
)
# What a file cannot hold. Recorded releases refer to these by name, so add to them and never change one.
PASSED_AGAIN = {
    None: dict,
    "cauchy": lambda: {"kernel": gpytorch.kernels.ScaleKernel(CauchyKernel()).double()},
    "additive": lambda: {"kernel": mfgp.kernels.AdditiveKernel(2).double()},
    "wave": lambda: {"trend": lambda X: np.sin(5 * np.asarray(X)[:, 0])},
}


def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def history_version(release, name):
    return json.loads((HERE / release / f"{name}.jsonl").read_text().splitlines()[0])["version"]


def files(suffix):
    """The (release, name) of every recorded file of one kind."""
    return [(release, path.stem) for release in RELEASES for path in sorted((HERE / release).glob(f"*{suffix}"))]


def plain(value):
    """As JSON data. A frame becomes a dict of columns, and a kernel its name and its values at a few points."""
    if isinstance(value, gpytorch.kernels.Kernel):
        points = torch.tensor([[0.1, 0.9], [0.4, 0.2], [0.8, 0.5]], dtype=torch.float64)
        return {"class": type(value).__name__, "values": value(points).to_dense().tolist()}
    if isinstance(value, dict | pd.DataFrame):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return [plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def arguments(data):
    """The keyword arguments that `plain` was given."""
    kinds = {dict: pd.DataFrame, list: np.array}
    return {key: kinds[type(value)](value) if type(value) in kinds else value for key, value in data.items()}


def facts(model):
    found = {name: getattr(model, name) for name in ATTRIBUTES if hasattr(model, name)}
    found["get_params"] = {name: value for name, value in model.get_params().items() if name != "device"}
    if hasattr(model, "estimators_"):
        found["estimators_"] = [facts(one) for one in model.estimators_]
    return plain(found)


def predictions(model, query):
    found = {}
    for level in getattr(model, "levels_", [None]):
        given = arguments(query) | ({} if level is None else {"level": level})
        for noise in (False, True):
            posterior = model.posterior(**given, include_noise=noise)
            found[f"level={level}, include_noise={noise}"] = {
                "mean": posterior.mean,
                "std": posterior.std,
                "interval": posterior.interval(0.9),
            }
    return plain(found)


def updated(model, rows, refit=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mfgp.FitWarning)
        return model.update(**arguments(rows), refit=refit)


def runs(search):
    fields = ("id", "x", "level", "y", "spent", "best_mean", "best_x", "input_names")
    history = search.history
    pending = [{"id": run.id, "x": run.x, "level": run.level} for run in search.pending]
    return plain({"history": {name: getattr(history, name) for name in fields}, "pending": pending})


def source(model):
    schema = schema_of(model)
    return plain({"units": dict(schema.units), "origin": schema.origin})


def answers(result):
    """Of a calibration of either kind."""
    ahead = result.forecast(2) if hasattr(result, "forecast") else result.posterior([0.3, 0.9])
    found = {name: getattr(result, name) for name in ("names", "mean", "std", "p_value")}
    return plain(found | {"ahead": [ahead.mean, ahead.std, *ahead.interval()]})
