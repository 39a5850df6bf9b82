"""A fitted model as a BoTorch model. Only `Kriging.to_botorch` imports this, since BoTorch is optional."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from mfgp._base.errors import InputError
from mfgp._base.extras import require
from mfgp._models.fitted import FittedKriging

if TYPE_CHECKING:
    from botorch.models.model import Model
else:
    Model = require("botorch.models.model", "botorch").Model

# Batches are predicted together up to this many points, and the covariance between batches is thrown away.
_POINTS_AT_ONCE = 256
# A covariance with repeated or exactly known points is singular, and BoTorch's own jitter is in absolute units.
_RELATIVE_JITTER, _JITTER_OF_SPREAD = 1e-8, 1e-12


class KrigingModel(Model):
    """A BoTorch model of the top level's posterior in the user's units, approximated by a Gaussian."""

    def __init__(self, outputs: Sequence[FittedKriging]) -> None:
        super().__init__()
        if any(block.level not in outputs[0].schema.functions for block in outputs[0].schema.trends):
            raise InputError(
                "BoTorch asks about new points, so the model needs its trend as a function, and it has only values. "
                "Pass trend=function to fit, or to mfgp.load.",
                argument="trend",
            )
        self._outputs = list(outputs)

    @property
    def num_outputs(self) -> int:
        return len(self._outputs)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def fantasize(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This model has no fantasy models, which BoTorch's knowledge gradient and integrated variance need. "
            "mfgp.minimize and mfgp.design.suggest do those jobs."
        )

    def subset_output(self, idcs: list[int]) -> "KrigingModel":
        return KrigingModel([self._outputs[index] for index in idcs])

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> Any:
        """Compute the joint posterior of the q points in each batch of a (..., q, d) tensor."""
        from botorch.posteriors import GPyTorchPosterior

        inputs = self._outputs[0].schema.inputs
        if X.ndim < 2 or X.shape[-1] != inputs or not X.numel():
            raise InputError(
                f"X must have shape (..., q, {inputs}) and hold a point, but has shape {tuple(X.shape)}.", argument="X"
            )
        outputs = self._outputs if output_indices is None else [self._outputs[index] for index in output_indices]
        given, dtype = isinstance(observation_noise, Tensor), X.dtype if X.is_floating_point() else torch.float64
        normals = []
        for place, output in enumerate(outputs):
            mean, covariance = _moments(output, X, not given and bool(observation_noise))
            if isinstance(observation_noise, Tensor):
                noise = observation_noise.expand(*X.shape[:-1], len(outputs))[..., place]
                covariance = covariance + torch.diag_embed(noise)
            # As an operator, it is factorised only if samples are wanted.
            normals.append(MultivariateNormal(mean.to(dtype), DenseLinearOperator(covariance.to(dtype))))
        joint = MultitaskMultivariateNormal.from_independent_mvns(normals) if len(normals) > 1 else normals[0]
        posterior = GPyTorchPosterior(joint)
        return posterior if posterior_transform is None else posterior_transform(posterior=posterior, X=X)


def _moments(fitted: FittedKriging, X: Tensor, include_noise: bool) -> tuple[Tensor, Tensor]:
    """Compute the (..., q) posterior means and (..., q, q) covariances."""
    size, inputs = X.shape[-2:]
    points = X.reshape(-1, inputs)
    query = fitted.query(points)
    if size == 1:
        whole = fitted.posterior(query, include_noise, X.device)
        mean, covariance = whole.mean, whole.variance[:, None, None]
    else:
        step, means, blocks = size * max(1, _POINTS_AT_ONCE // size), [], []
        for first in range(0, len(points), step):
            part = fitted.posterior(query.part(slice(first, first + step), X.device), include_noise, X.device)
            means.append(part.mean)
            blocks.append(part.covariance().reshape(-1, size, len(means[-1]) // size, size).diagonal(0, 0, 2))
        mean, covariance = torch.cat(means), torch.cat(blocks, -1).permute(2, 0, 1)
    sites = fitted.sites
    spread = float(sites.y[sites.level == sites.level[-1]].var())
    jitter = _RELATIVE_JITTER * covariance.diagonal(0, 1, 2) + _JITTER_OF_SPREAD * spread
    return mean.reshape(X.shape[:-1]), (covariance + torch.diag_embed(jitter)).reshape(*X.shape[:-1], size)
