"""The same model in stock GPyTorch, set to exact inference."""

from collections.abc import Iterator
from contextlib import contextmanager

import gpytorch
import torch
from gpytorch.kernels import MaternKernel, ScaleKernel
from torch import Tensor

from mfgp.kernels import AutoregressiveKernel


@contextmanager
def exact() -> Iterator[None]:
    with gpytorch.settings.fast_computations(False, False, False), gpytorch.settings.max_cholesky_size(10**9):
        yield


class StockModel(gpytorch.models.ExactGP):
    """Matérn 5/2 at each level. The level is the last column of x."""

    def __init__(self, x: Tensor, y: Tensor, noise_var: Tensor, levels: int) -> None:
        super().__init__(x, y, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise_var))
        inputs = x.shape[1] - 1
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = AutoregressiveKernel(
            [ScaleKernel(MaternKernel(ard_num_dims=inputs)) for _ in range(levels)]
        )
        self.to(x)

    def forward(self, x: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


def stock_model(data: dict[str, object], device: str) -> StockModel:
    x, y, level, noise_var = (torch.as_tensor(data[name], device=device) for name in ("X", "y", "level", "noise_var"))
    return StockModel(torch.column_stack([x, level]), y, noise_var, int(level.max()) + 1)
