"""Save and restore kernels and likelihoods.

Known classes are rebuilt from the file; others are passed again on loading.
"""

import inspect
from functools import partial
from typing import Any

import gpytorch
import torch
from gpytorch import constraints, kernels

from mfgp import likelihoods
from mfgp._base.caller import worded
from mfgp._base.errors import ModelFileError
from mfgp.kernels import AdditiveKernel, AutoregressiveKernel, GatedKernel, ProjectionKernel
from mfgp.kernels._fitted import FittedKernel
from mfgp.kernels._registry import NAMED, maker_of
from mfgp.likelihoods._base import NoiseLikelihood
from mfgp.likelihoods._family import FamilyLikelihood

# Each class, with the attributes that its constructor needs.
_LEAVES: dict[type, tuple[str, ...]] = {
    kernels.RBFKernel: (),
    kernels.MaternKernel: ("nu",),
    kernels.RQKernel: (),
    kernels.PeriodicKernel: (),
    kernels.CosineKernel: (),
    kernels.LinearKernel: (),
    kernels.ConstantKernel: (),
    kernels.PolynomialKernel: ("power",),
    kernels.PiecewisePolynomialKernel: ("q",),
    kernels.SpectralMixtureKernel: ("num_mixtures",),
}
_BRANCHES = (kernels.ScaleKernel, kernels.AdditiveKernel, kernels.ProductKernel)
_OURS = {
    AdditiveKernel: ("nu",),
    AutoregressiveKernel: (),
    GatedKernel: (),
    ProjectionKernel: ("nu", "spans"),
    FittedKernel: ("inputs", "trend_levels", "varying", "warped", "assumes"),
}
_CLASSES: dict[str, Any] = {
    **{kind.__name__: kind for kind in (*_LEAVES, *_BRANCHES)},
    **{f"mfgp.{kind.__name__}": kind for kind in _OURS},
    **{f"mfgp.{name}": maker_of(name) for name in NAMED},
    **{f"mfgp.{name}": getattr(likelihoods, name) for name in likelihoods.__all__},
}
# The bounds themselves come with the state.
_CONSTRAINTS: dict[str, Any] = {
    "Positive": constraints.Positive,
    "GreaterThan": partial(constraints.GreaterThan, 0.0),
    "LessThan": partial(constraints.LessThan, 0.0),
    "Interval": partial(constraints.Interval, 0.0, 1.0),
    "Logarithmic": partial(constraints.Positive, transform=torch.exp, inv_transform=torch.log),
}


class _NotStockError(Exception):
    pass


def encode_module(module: gpytorch.Module) -> dict[str, Any]:
    """Convert a kernel or likelihood to data. Priors are left out, since they affect a fit and not a prediction."""
    try:
        recipe = _recipe(module)
    except _NotStockError:
        recipe = None
    state = {name: value.detach().cpu().numpy() for name, value in module.state_dict().items() if "_prior." not in name}
    frozen = [name for name, value in module.named_parameters() if not value.requires_grad]
    return {"name": type(module).__name__, "recipe": recipe, "state": list(state.items()), "frozen": frozen}


def _constraint_name(constraint: constraints.Interval) -> str:
    def form(one: Any) -> tuple[type, str]:
        # The default transform is a module, so a copied kernel has an equal one and not the same.
        transform = one._transform
        return type(one), repr(torch.nn.Softplus() if transform is torch.nn.functional.softplus else transform)

    for name, make in _CONSTRAINTS.items():
        if form(make()) == form(constraint):
            return name
    raise _NotStockError


def _recipe(module: gpytorch.Module) -> dict[str, Any]:
    kind = type(module)
    name = next((name for name, known in _CLASSES.items() if known is kind), None)
    if name is None:
        raise _NotStockError
    bounds = {raw.removesuffix("_constraint"): _constraint_name(one) for raw, one in module._constraints.items()}
    options = {name: getattr(module, name) for name in (_LEAVES | _OURS).get(kind, ())}
    if getattr(module, "ard_num_dims", None) is not None:
        options["num_dims" if kind is AdditiveKernel else "ard_num_dims"] = module.ard_num_dims
    if getattr(module, "active_dims", None) is not None:
        options["active_dims"] = module.active_dims.tolist()
    if isinstance(module, FamilyLikelihood) and module.shape is not None:
        options[next(iter(inspect.signature(kind).parameters))] = module.shape
    if hasattr(module, "level_noise"):
        options["num_levels"] = len(module.level_noise)
    parts = (
        [module.base_kernel]
        if kind is kernels.ScaleKernel
        else [*getattr(module, "kernels", ()), *getattr(module, "coefficients", ())]
    )
    return {"class": name, "options": options, "constraints": bounds, "parts": list(map(_recipe, parts))}


def _build(recipe: dict[str, Any]) -> gpytorch.Module:
    kind, parts = _CLASSES[recipe["class"]], list(map(_build, recipe["parts"]))
    if issubclass(kind, NoiseLikelihood):  # its rows come with the state
        parts = [
            [[0.0]] for one in inspect.signature(kind).parameters.values() if one.kind is one.POSITIONAL_OR_KEYWORD
        ]
    module = kind(*([parts] if issubclass(kind, AutoregressiveKernel) else parts), **recipe["options"])
    for name, constraint in recipe["constraints"].items():
        module.register_constraint(name, _CONSTRAINTS[constraint]())
    return module


def decode_module(saved: dict[str, Any], given: gpytorch.Module | None, argument: str = "kernel") -> gpytorch.Module:
    """Rebuild a saved kernel or likelihood. If the user has `given` one, the saved state is loaded into it in place."""
    if given is None and saved["recipe"] is None:
        raise ModelFileError(
            f"This model uses the {argument} {saved['name']}, whose code a file cannot hold. "
            f"{worded('Open it with', 'It can be used only from Python: open it with')} "
            f"mfgp.load(path, {argument}={saved['name']}(...)), built as it was for the fit.",
            argument=argument,
        )
    with torch.device("cpu"):
        module = (_build(saved["recipe"]) if given is None else given).double()
    expected = {name for name in module.state_dict() if "_prior." not in name}
    state = {name: torch.from_numpy(value) for name, value in saved["state"]}
    parameters = dict(module.named_parameters())
    if (
        type(module).__name__ != saved["name"]
        or expected != state.keys()
        or any(value.shape != state[name].shape for name, value in parameters.items())
    ):
        raise ModelFileError(f"{argument} is not built like the {saved['name']} that was saved.", argument=argument)
    for name, value in state.items():
        owner, _, leaf = name.rpartition(".")
        getattr(module.get_submodule(owner), leaf).data = value
    for name, parameter in parameters.items():
        parameter.requires_grad_(name not in saved["frozen"])
    return module
