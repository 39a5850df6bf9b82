"""What every kernel must do. To add a kernel, write a function like those below and list it in CASES."""

import math
import pickle
from functools import partial

import gpytorch
import pytest
import torch
from gpytorch.kernels import RBFKernel, ScaleKernel

from mfgp import kernels
from mfgp.kernels._registry import NAMED, maker_of
from tests.support import dense

assert_close = partial(torch.testing.assert_close, rtol=1e-10, atol=1e-10)


def gaussian(batch, columns):
    base = RBFKernel(ard_num_dims=len(columns), active_dims=columns, batch_shape=batch)
    kernel = ScaleKernel(base, batch_shape=batch)

    def formula(x1, x2):
        gaps = (x1[..., :, None, columns] - x2[..., None, :, columns]) / base.lengthscale.unsqueeze(-2)
        return kernel.outputscale[..., None, None] * torch.exp(-gaps.square().sum(-1) / 2)

    return kernel, formula


# A case takes a batch shape and returns the kernel, its dense formula in terms of the kernel's own parameters, and
# the number of levels. Inputs have three columns, then the level unless the number of levels is None.


def autoregressive(batch, levels):
    # The second kernel has fewer batch dimensions than the others, so it has to broadcast.
    parts = [gaussian(batch, [0, 1, 2]), gaussian(batch[1:], [2, 0]), gaussian(batch, [1]), gaussian(batch, [0])]
    kernel = kernels.AutoregressiveKernel([part for part, _ in parts[:levels]])

    def formula(x1, x2):
        def between(i, j):
            """Cov(Y_i, Y_j), straight from Y_l = rho_l Y_(l-1) + M_l."""
            if i == j == 0:
                return parts[0][1](x1, x2)
            rho = kernel.rho[..., max(i, j) - 1, None, None]
            if i == j:
                return rho**2 * between(i - 1, j - 1) + parts[i][1](x1, x2)
            return rho * between(max(i, j) - 1, min(i, j))

        level1, level2 = x1[..., :, None, -1], x2[..., None, :, -1]
        return sum(((level1 == i) & (level2 == j)) * between(i, j) for i in range(levels) for j in range(levels))

    return kernel, formula, levels


def discrepancy(batch, level):
    base, base_formula = gaussian(batch, [2, 0])

    def formula(x1, x2):
        lower = torch.minimum(x1[..., :, None, -1], x2[..., None, :, -1])
        return torch.where(lower >= level, base_formula(x1, x2), 0)

    return kernels.DiscrepancyKernel(base, level), formula, 3


def additive(batch, nu):
    kernel = kernels.AdditiveKernel(3, nu, batch_shape=batch)

    def formula(x1, x2):
        r = (x1[..., :, None, :] - x2[..., None, :, :]).abs() / kernel.lengthscale.unsqueeze(-2)
        s = math.sqrt(5) * r
        correlation = (1 + s + s**2 / 3) * torch.exp(-s) if nu == 2.5 else torch.exp(-(r**2) / 2)
        return (kernel.variance[..., None, None, :] * correlation).sum(-1)

    return kernel, formula, None


def nonlinear(batch):
    (own, of_own), (factor, of_factor), (response, of_response) = (
        gaussian(batch, one) for one in ([0, 1], [1], [0, 2])
    )

    def formula(x1, x2):
        return of_own(x1, x2) + x1[..., :, None, 2] * x2[..., None, :, 2] * of_factor(x1, x2) + of_response(x1, x2)

    return kernels.NonlinearKernel(own, factor, response), formula, None


def coarseness(batch):
    (leading, of_leading), (remainder, of_remainder) = gaussian(batch, [0, 1]), gaussian(batch, [1, 2])
    kernel = kernels.CoarsenessKernel(leading, remainder)

    def formula(x1, x2):
        both = x1[..., :, None, 2] * x2[..., None, :, 2]
        return both ** kernel.order[..., None] * (of_leading(x1, x2) + both * of_remainder(x1, x2))

    return kernel, formula, None


def radial(batch, name):
    kernel = maker_of(name)(ard_num_dims=3, batch_shape=batch)

    def formula(x1, x2):
        r = ((x1[..., :, None, :] - x2[..., None, :, :]) / kernel.lengthscale.unsqueeze(-2)).norm(dim=-1)
        return dense.profile(name, r, *(getattr(kernel, one)[..., None] for one in kernel.shape_parameters), xp=torch)

    return kernel, formula, None


def projection(batch):
    kernel = kernels.ProjectionKernel(3, spans=[(0, 3), (1, 3)], batch_shape=batch)

    def formula(x1, x2):
        gaps, w = x1[..., :, None, :] - x2[..., None, :, :], kernel.direction[..., None, None, :]
        along = (gaps * w[..., :3]).sum(-1, keepdim=True), (gaps[..., 1:] * w[..., 3:]).sum(-1, keepdim=True)
        r = torch.cat([gaps / kernel.lengthscale.unsqueeze(-2), *along], -1).norm(dim=-1)
        return dense.profile("matern52", r, xp=torch)

    return kernel, formula, None


def gated(batch):
    kernel = kernels.GatedKernel(3, batch_shape=batch)

    def gate(x):
        u, w = x - 0.5, kernel.boundary[..., None, :]
        return torch.sigmoid(kernel.steepness * (w[..., 0] + (w[..., 1:4] * u + w[..., 4:] * (u**2 - 1 / 12)).sum(-1)))

    def formula(x1, x2):
        r = ((x1[..., :, None, :] - x2[..., None, :, :]) / kernel.lengthscale.unsqueeze(-2)).norm(dim=-1)
        return gate(x1)[..., :, None] * gate(x2)[..., None, :] * dense.profile("matern52", r, xp=torch)

    return kernel, formula, None


RADIAL = [name for name in NAMED if isinstance(maker_of(name), type)]
CASES = {
    **{name: partial(radial, name=name) for name in RADIAL},
    **{f"additive-{nu}": partial(additive, nu=nu) for nu in (2.5, math.inf)},
    **{f"autoregressive-{levels}": partial(autoregressive, levels=levels) for levels in (1, 2, 3, 4)},
    **{f"discrepancy-{level}": partial(discrepancy, level=level) for level in (1, 2)},
    "projection": projection,
    "gated": gated,
    "nonlinear": nonlinear,
    "coarseness": coarseness,
}


class Case:
    def __init__(self, make, device, batch=()):
        self.device = device
        self.generator = torch.Generator().manual_seed(0)
        self.kernel, self.formula, self.levels = make(torch.Size(batch))
        self.kernel.to(device, torch.float64)
        for parameter in self.kernel.parameters():
            parameter.data = 2 * self.uniform(*parameter.shape) - 1

    def uniform(self, *shape):
        return torch.rand(shape, dtype=torch.float64, generator=self.generator).to(self.device)

    def inputs(self, *shape):
        x = self.uniform(*shape, 3)
        if self.levels is None:
            return x
        return torch.cat([x, self.uniform(*shape).argsort()[..., None] % self.levels], dim=-1)


class Model(gpytorch.models.ExactGP):
    def __init__(self, x, y, kernel):
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.kernel = kernel

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(x.shape[:-1]), self.kernel(x))


@pytest.fixture(params=CASES)
def build(request, device):
    return partial(Case, CASES[request.param], device)


def test_every_public_kernel_has_a_case():
    covered = {kind.__name__ for make in CASES.values() for kind in type(make(torch.Size())[0]).__mro__}
    assert set(kernels.__all__) - covered == {"named", "RelationKernel"}  # it has no parameters; see test_relation.py


@pytest.mark.parametrize(("batch", "x_batch"), [((), ()), ((2,), ()), ((), (2,)), ((2, 3), (3,)), ((3,), (2, 1))])
def test_matrix_and_diagonal_match_the_formula(build, batch, x_batch):
    case = build(batch)
    x1, x2 = case.inputs(*x_batch, 7), case.inputs(7)
    for other in (x1, x2):
        expected = case.formula(x1, other)
        assert_close(case.kernel(x1, other).to_dense(), expected)
        assert_close(case.kernel(x1, other, diag=True), expected.diagonal(dim1=-2, dim2=-1))
        assert_close(case.kernel(x1, other).diagonal(), expected.diagonal(dim1=-2, dim2=-1))
    with gpytorch.settings.lazily_evaluate_kernels(False):
        assert_close(case.kernel(x1, x2[:4]).to_dense(), case.formula(x1, x2[:4]))


def test_diagonal_when_the_batch_is_as_long_as_the_data(build):
    case = build((4,))
    x = case.inputs(4)
    assert_close(case.kernel(x).diagonal(), case.formula(x, x).diagonal(dim1=-2, dim2=-1))


@pytest.mark.parametrize(("batch", "x_batch"), [((), (2, 3)), ((2, 3), ()), ((2, 3), (2, 3)), ((3,), (2, 3))])
def test_lazy_slices_match_dense_slices(build, batch, x_batch):
    case = build(batch)
    x = case.inputs(*x_batch, 7)
    expected = case.formula(x, x)
    assert_close(case.kernel(x)[..., 2:, :3].to_dense(), expected[..., 2:, :3])
    assert_close(case.kernel(x)[1].to_dense(), expected[1])
    assert_close(case.kernel(x)[1, 2, 1:4].to_dense(), expected[1, 2, 1:4])
    assert_close(case.kernel(x)[:, 1:].to_dense(), expected[:, 1:])
    assert_close(case.kernel(x).to_dense(), expected)


def test_gradients_match_the_formula(build):
    case = build((2,))
    x1, x2, weights = case.inputs(7).requires_grad_(), case.inputs(5), case.uniform(2, 7, 5)
    gradient = partial(torch.autograd.grad, inputs=[x1, *case.kernel.parameters()], materialize_grads=True)
    assert_close(
        gradient((weights * case.kernel(x1, x2).to_dense()).sum()), gradient((weights * case.formula(x1, x2)).sum())
    )


def test_is_positive_semidefinite(build):
    case = build()
    assert torch.linalg.eigvalsh(case.kernel(case.inputs(30)).to_dense()).min() > -1e-10


def test_survives_pickling(build):
    case = build((2,))
    x = case.inputs(5)
    assert_close(pickle.loads(pickle.dumps(case.kernel))(x).to_dense(), case.formula(x, x))


def test_makes_no_tensor_on_the_default_device(build):
    case = build((2,))
    x = case.inputs(5)
    with torch.device("meta"):
        matrix = case.kernel(x).to_dense()
    assert_close(matrix, case.formula(x, x))


@pytest.mark.parametrize("batch", [(), (2,)])
def test_works_in_a_stock_exact_gp(build, device, batch):
    case = build(batch)
    x, y, new = case.inputs(*batch, 9), case.uniform(*batch, 9), case.inputs(4)
    model = Model(x, y, case.kernel).to(device, torch.float64)
    K = case.formula(x, x) + model.likelihood.noise * torch.eye(9, device=device)
    alpha = torch.linalg.solve(K, y[..., None])
    log_likelihood = -((y * alpha[..., 0]).sum(-1) + K.logdet() + 9 * math.log(2 * math.pi)) / 2
    assert_close(9 * gpytorch.ExactMarginalLogLikelihood(model.likelihood, model)(model(x), y), log_likelihood)

    posterior, cross = model.eval()(new), case.formula(new, x)
    assert_close(posterior.mean, (cross @ alpha)[..., 0])
    assert_close(posterior.covariance_matrix, case.formula(new, new) - cross @ torch.linalg.solve(K, cross.mT))
