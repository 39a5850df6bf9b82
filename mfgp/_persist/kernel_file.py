"""GPyTorch kernels as data. Stock classes are rebuilt from the file; any other must be passed again on loading."""

from typing import Any

import gpytorch
import torch
from gpytorch import constraints, kernels

from mfgp._base.errors import ModelFileError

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
_CLASSES = {kind.__name__: kind for kind in (*_LEAVES, *_BRANCHES)}
_CONSTRAINTS = {
    kind.__name__: kind
    for kind in (constraints.Positive, constraints.GreaterThan, constraints.LessThan, constraints.Interval)
}


class _NotStockError(Exception):
    pass


def encode_kernel(kernel: gpytorch.kernels.Kernel) -> dict[str, Any]:
    """Priors are left out: they shape a fit, not a prediction."""
    try:
        recipe = _recipe(kernel)
    except _NotStockError:
        recipe = None
    state = {name: value.detach().cpu().numpy() for name, value in kernel.state_dict().items() if "_prior." not in name}
    frozen = [name for name, value in kernel.named_parameters() if not value.requires_grad]
    return {"name": type(kernel).__name__, "recipe": recipe, "state": list(state.items()), "frozen": frozen}


def _is_stock(constraint: constraints.Interval) -> bool:
    transform = constraint._transform
    if type(constraint) is constraints.Interval:
        return transform is torch.sigmoid
    # The default is a module, so a copied kernel has an equal one and not the same.
    softplus = transform is torch.nn.functional.softplus or repr(transform) == repr(torch.nn.Softplus())
    return type(constraint) in _CONSTRAINTS.values() and softplus


def _recipe(kernel: gpytorch.kernels.Kernel) -> dict[str, Any]:
    kind = type(kernel)
    if kind not in _CLASSES.values():
        raise _NotStockError
    bounds = {}
    for name, constraint in kernel._constraints.items():
        if not _is_stock(constraint):
            raise _NotStockError
        bounds[name.removesuffix("_constraint")] = type(constraint).__name__
    parts = [kernel.base_kernel] if kind is kernels.ScaleKernel else kernel.kernels if kind in _BRANCHES else []
    options = {name: getattr(kernel, name) for name in _LEAVES.get(kind, ())}
    if kernel.ard_num_dims is not None:
        options["ard_num_dims"] = kernel.ard_num_dims
    if kernel.active_dims is not None:
        options["active_dims"] = kernel.active_dims.tolist()
    return {"class": kind.__name__, "options": options, "constraints": bounds, "parts": list(map(_recipe, parts))}


def _build(recipe: dict[str, Any]) -> gpytorch.kernels.Kernel:
    kernel = _CLASSES[recipe["class"]](*map(_build, recipe["parts"]), **recipe["options"])
    for name, kind in recipe["constraints"].items():
        # The bounds themselves come with the state.
        placeholders = {"Positive": (), "GreaterThan": (0.0,), "LessThan": (0.0,), "Interval": (0.0, 1.0)}[kind]
        kernel.register_constraint(name, _CONSTRAINTS[kind](*placeholders))
    return kernel


def decode_kernel(saved: dict[str, Any], given: gpytorch.kernels.Kernel | None) -> gpytorch.kernels.Kernel:
    """`given` is changed in place."""
    if given is None and saved["recipe"] is None:
        raise ModelFileError(
            f"This model uses the kernel {saved['name']}, whose code a file cannot hold. "
            f"Open it with mfgp.load(path, kernel={saved['name']}(...)), built as it was for the fit.",
            argument="kernel",
        )
    with torch.device("cpu"):
        kernel = (_build(saved["recipe"]) if given is None else given).double()
    expected = {name for name in kernel.state_dict() if "_prior." not in name}
    state = {name: torch.from_numpy(value) for name, value in saved["state"]}
    parameters = dict(kernel.named_parameters())
    if (
        type(kernel).__name__ != saved["name"]
        or expected != state.keys()
        or any(value.shape != state[name].shape for name, value in parameters.items())
    ):
        raise ModelFileError(f"kernel is not built like the {saved['name']} that was saved.", argument="kernel")
    for name, value in state.items():
        owner, _, leaf = name.rpartition(".")
        getattr(kernel.get_submodule(owner), leaf).data = value
    for name, parameter in parameters.items():
        parameter.requires_grad_(name not in saved["frozen"])
    return kernel
