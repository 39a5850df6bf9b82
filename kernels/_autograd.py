"""Evaluate a GPyTorch kernel that offers no fast form, as a pure function of a parameter vector."""

import copy
import math
import threading

import gpytorch
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_SWAPPING = threading.RLock()  # a call swaps the parameters of a module that threads may share
_TYPICAL = math.log(2)  # GPyTorch's own start for a positive parameter, which suits the unit cube and a scaled y


class _Evaluation(torch.nn.Module):
    """A wrapper that evaluates a kernel eagerly.

    A lazy result would read the parameters after they are swapped back.
    """

    def __init__(self, kernel: gpytorch.kernels.Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, x1: Tensor | None, x2: Tensor | None) -> Tensor:
        if x1 is None:
            densities = [prior.log_prob(read(owner)).sum() for _, owner, prior, read, _ in self.kernel.named_priors()]
            return torch.stack(densities).sum()
        diagonal: Tensor = self.kernel(x1, diag=True) if x2 is None else self.kernel(x1, x2).to_dense()
        return diagonal


@torch.no_grad()
def _starts(kernel: gpytorch.kernels.Kernel, name: str) -> NDArray[np.float64]:
    """Return a (3, entries) table of a parameter's raw values, typical raw values, and the distances between them.

    A distance is that of the raw values or that of the logs, whichever is larger.
    """
    path, _, own = name.rpartition(".")
    constraint = getattr(kernel.get_submodule(path), f"{own}_constraint", None)
    raw = kernel.get_parameter(name).detach()
    typical = ratio = torch.zeros_like(raw)
    if constraint is not None:
        lower, upper = constraint.lower_bound, constraint.upper_bound
        step = ((upper - lower) / 2).clamp_max(_TYPICAL)  # the typical value if it is allowed, or else one near it
        value = torch.where(lower >= _TYPICAL, lower + step, torch.where(upper <= _TYPICAL, upper - step, _TYPICAL))
        typical = constraint.inverse_transform(value + torch.zeros_like(raw))
        ratio = (constraint.transform(raw) / value).log().nan_to_num(0.0)
    distance_from_typical = torch.maximum((raw - typical).abs(), ratio.abs()).nan_to_num(math.inf)
    return torch.stack([raw, typical, distance_from_typical]).reshape(3, -1).numpy()


class AutogradKernel:
    """A float64 copy of a kernel, whose trainable raw parameters come from `theta` on each call."""

    def __init__(self, kernel: gpytorch.kernels.Kernel) -> None:
        self.kernel = copy.deepcopy(kernel).to(device="cpu", dtype=torch.float64)
        trainable = {name: value for name, value in self.kernel.named_parameters() if value.requires_grad}
        self._shapes = {name: tuple(value.shape) for name, value in trainable.items()}
        starts = np.hstack([np.zeros((3, 0)), *(_starts(self.kernel, name) for name in trainable)])
        self.initial: NDArray[np.float64] = starts[0]
        self.typical: NDArray[np.float64] = starts[1]
        self.distance_from_typical: NDArray[np.float64] = starts[2]
        self.size = len(self.initial)
        self.has_priors = any(True for _ in self.kernel.named_priors())
        self._by_device: dict[torch.device, _Evaluation] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_by_device": {}}

    def _named(self, raw: Tensor) -> dict[str, Tensor]:
        pieces = raw.split([math.prod(shape) for shape in self._shapes.values()]) if self.size else ()
        return {name: piece.view(shape) for (name, shape), piece in zip(self._shapes.items(), pieces, strict=True)}

    def _call(self, raw: Tensor, x1: Tensor | None, x2: Tensor | None) -> Tensor:
        if raw.device not in self._by_device:
            self._by_device[raw.device] = _Evaluation(copy.deepcopy(self.kernel).to(raw.device)).requires_grad_(False)
        parameters = {f"kernel.{name}": value for name, value in self._named(raw).items()}
        with _SWAPPING, torch.device(raw.device):
            result: Tensor = torch.func.functional_call(self._by_device[raw.device], parameters, (x1, x2))
        return result

    def matrix(self, raw: Tensor, x1: Tensor, x2: Tensor) -> Tensor:
        """Compute the (B, n1, n2) kernel matrix. `raw` is (B, size), or (1, size) to serve the whole batch."""
        if len(raw) == 1:
            return self._call(raw[0], x1, x2)
        return torch.stack([self._call(*member) for member in zip(raw, x1, x2, strict=True)])

    def diagonal(self, raw: Tensor, x: Tensor) -> Tensor:
        if len(raw) == 1:
            return self._call(raw[0], x, None)
        return torch.stack([self._call(one, points, None) for one, points in zip(raw, x, strict=True)])

    def log_prior(self, raw: Tensor) -> Tensor:
        return torch.stack([self._call(one, None, None) for one in raw])

    def assign(self, target: gpytorch.kernels.Kernel, raw: Tensor) -> None:
        """Write these raw parameters into `target`, which is a copy of the kernel."""
        for name, value in self._named(raw).items():
            target.get_parameter(name).data.copy_(value)
