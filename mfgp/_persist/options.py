"""Convert the options of a `Kriging` to and from JSON data."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import gpytorch

from mfgp._base.errors import InputError
from mfgp._data.boxcox import BoxCox
from mfgp._data.limits import NO_LIMITS, Limits
from mfgp._data.links import Link, Logit
from mfgp._data.scaling import Standardiser
from mfgp._data.transform import Transform
from mfgp._models.spec.options import CHOICES, NAMED_POWERS, KrigingOptions
from mfgp._persist.conform import conform, record, require
from mfgp._persist.modules import decode_module, encode_module
from mfgp._persist.schema import LINKS


def _plain(value: Any) -> Any:
    """Convert an option's value to JSON data, with null for NaN."""
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and math.isnan(value):
        return None
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple | range) else value


def _restored(fixed: Any, inside: bool = False) -> Any:
    """Put the NaNs back into the `fixed` option. Outside a dict, null is a level with nothing fixed."""
    if isinstance(fixed, dict):
        return {name: _restored(entry, True) for name, entry in fixed.items()}
    if isinstance(fixed, list):
        return [_restored(entry, inside) for entry in fixed]
    return math.nan if fixed is None and inside else fixed


def encode_link(link: Link) -> dict[str, Any]:
    name = "logit" if isinstance(link, Logit) else "box-cox"
    return {"link": name, **record(link, LINKS[name])}


def decode_link(saved: dict[str, Any]) -> Link:
    fields = conform({key: value for key, value in saved.items() if key != "link"}, LINKS[saved["link"]], {})
    return Logit(**fields) if saved["link"] == "logit" else BoxCox(**fields)


def encode_limits(limits: Limits) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in limits]


def encode_options(options: KrigingOptions) -> dict[str, Any]:
    def encoded(one: Any) -> Any:
        return list(map(encoded, one)) if isinstance(one, list) else one if isinstance(one, str) else encode_module(one)

    return {
        **{name: _plain(getattr(options, name)) for name in (*CHOICES, "fixed", "n_starts", "max_iter")},
        "kernel": encoded(options.kernel.given),
        "likelihood": encoded(options.likelihood_name or options.likelihood or options.family or "gaussian"),
        "log_inputs": "auto" if options.log_inputs is None else options.log_inputs or None,
        **encode_shared(options.transform, options.limits, options.seed),
    }


def encode_shared(transform: float | Link | None, limits: Limits | None, seed: int) -> dict[str, Any]:
    """Convert the options that a field has too."""
    names = {power: name for name, power in NAMED_POWERS.items()}
    return {
        "transform": encode_link(transform)
        if isinstance(transform, BoxCox | Logit)
        else names.get(transform, transform),
        "limits": "auto" if limits is None else None if limits == NO_LIMITS else encode_limits(limits),
        "random_state": seed,
    }


def decode_transform(saved: Any) -> Any:
    return Transform(decode_link(saved)) if isinstance(saved, dict) else saved


def decode_options(saved: dict[str, Any], kernel: Any, likelihood: Any) -> dict[str, Any]:
    """Return the estimator's arguments. `kernel` and `likelihood` are what the user has passed again, if anything."""
    return saved | {
        "kernel": _decoded(saved["kernel"], kernel, "kernel", gpytorch.kernels.Kernel),
        "likelihood": _decoded(saved["likelihood"], likelihood, "likelihood", gpytorch.likelihoods.Likelihood),
        "transform": decode_transform(saved["transform"]),
        "fixed": _restored(saved["fixed"]),
    }


def _decoded(saved: Any, given: Any, argument: str, kind: type) -> Any:
    listed = saved if isinstance(saved, list) else [saved]
    count = sum(not isinstance(one, str) for one in listed)
    supplied = [
        one for one in (given if isinstance(given, list | tuple) else [given] * count) if not isinstance(one, str)
    ]
    if len(supplied) != count or not all(one is None or isinstance(one, kind) for one in supplied):
        raise InputError(
            f"{argument} must be as it was for the fit, with {count} GPyTorch {argument}(s).", argument=argument
        )
    modules = [
        one if isinstance(one, str) else decode_module(one, copy.deepcopy(supplied.pop(0)), argument) for one in listed
    ]
    return modules if isinstance(saved, list) else modules[0]


def encode_column(column: Standardiser) -> dict[str, Any]:
    return column._asdict() | {"link": encode_link(column.link)}


def decode_column(saved: dict[str, Any]) -> Standardiser:
    require(math.isfinite(saved["centre"]) and 0 < saved["spread"] < math.inf, "a column's scale is bad")
    return Standardiser(decode_link(saved["link"]), saved["centre"], saved["spread"])
