"""`to_module` against `posterior` for every kind of model, and under torch's transforms."""

import copy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp
from tests.support.user_kernels import CauchyKernel

pytestmark = [pytest.mark.filterwarnings("ignore::mfgp.FitWarning"), pytest.mark.usefixtures("short_chains")]
RNG = np.random.default_rng(0)
X, POINTS = RNG.uniform(0.1, 1, (36, 2)), torch.tensor(RNG.uniform(0.1, 1, (6, 2)))
LEVEL, MEAN = np.arange(36) % 3 // 2, np.sin(4 * X[:, 0]) + X[:, 1]
Y = RNG.normal(MEAN + 0.3 * LEVEL, 0.05)
CURVES = np.exp(-(((np.linspace(0, 1, 25) - 0.2 - 0.6 * X[:, :1]) / 0.08) ** 2)) * (X[:, 1:] + 0.2 * LEVEL[:, None])


def kriging(y=Y, options=None, **data):
    return mfgp.Kriging(**{"kernel": "matern52", "n_starts": 1} | (options or {})).fit(X, y, **data)


MODELS = {
    "defaults": lambda: mfgp.Kriging(log_inputs=[1]).fit(X, np.exp(Y)),
    "few dear runs": lambda: mfgp.Kriging().fit(X, Y, level=np.arange(36) // 31),
    "nonlinear": lambda: kriging(options={"fusion": "nonlinear"}, level=LEVEL),
    "vecchia": lambda: kriging(options={"solver": "vecchia"}, level=LEVEL),
    "trend function": lambda: kriging(level=LEVEL, trend=lambda x: x[:, 0] ** 2),
    "counts": lambda: kriging(RNG.poisson(np.exp(1 + MEAN)), {"likelihood": "poisson", "kernel": "exponential"}),
    "own kernel": lambda: kriging(options={"kernel": CauchyKernel(), "transform": "none", "max_iter": 5}),
    "slopes": lambda: kriging(gradient=np.column_stack([4 * np.cos(4 * X[:, 0]), 1 + 0 * Y]), gradient_var=0.1),
    "coarseness": lambda: kriging(coarseness=1 / (1 + np.arange(36) % 3)),
    "two outputs": lambda: kriging(np.column_stack([Y, Y**2])),
    "field": lambda: mfgp.FieldKriging().fit(X, CURVES, level=LEVEL),
    "kernel regression": lambda: mfgp.ExtendedKernelRegression().fit(X, Y),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_the_posterior_and_works_under_torch_func(name):
    model = MODELS[name]()
    module, posterior = model.to_module(), model.posterior(POINTS.numpy())
    for found, expected in zip(module(POINTS.view(2, 3, 2)), (posterior.mean, posterior.variance), strict=True):
        assert_allclose(found.flatten(0, 1), expected, rtol=1e-8, atol=1e-8 * abs(expected).max())

    def total(point):
        return sum(part.sum() for part in module(point[None]))

    slopes, steps = torch.func.vmap(torch.func.jacrev(total)), 1e-5 * torch.eye(2, dtype=torch.float64)
    point = POINTS[0]
    ahead, behind = slopes(torch.cat([point + steps, point - steps])).chunk(2)
    assert_allclose((ahead + behind)[0] / 2, [(total(point + one) - total(point - one)) / 2e-5 for one in steps], 1e-3)
    hessian = torch.autograd.functional.hessian(total, point)
    assert_allclose(hessian, (ahead - behind) / 2e-5, atol=1e-3 * hessian.abs().max())


@pytest.fixture(scope="module")
def model():
    return kriging(options={"transform": "none"}, noise_var=0.01)


def test_the_hessian_at_a_site(model):
    def mean(point):
        return model.predict(point[None])[0]

    site, steps = torch.tensor(X[0]), 1e-4 * torch.eye(2, dtype=torch.float64)
    expected = [(mean(site + one) - 2 * mean(site) + mean(site - one)) / 1e-8 for one in steps]
    assert_allclose(torch.autograd.functional.hessian(mean, site).diagonal(), expected, rtol=1e-3, atol=1e-3)


def test_dtype_state_and_sizes(model):
    module = model.to_module()
    mean, single = module(POINTS)[0], copy.deepcopy(module).to(torch.float32)
    assert single(POINTS.float())[1].dtype == torch.float32
    assert_allclose(single(POINTS.float())[0], mean, rtol=1e-5)
    single.load_state_dict(module.state_dict())
    assert [module(POINTS[:count])[0].shape for count in (0, 1)] == [(0,), (1,)]
    assert_allclose(module(POINTS.repeat(4000, 1))[0][-6:], mean)
    with pytest.raises(mfgp.InputError, match="columns"):
        module(POINTS[:, :1])


def test_categories_levels_and_trend_values():
    frame = pd.DataFrame({"load": X[:, 0], "rule": np.where(X[:, 1] > 0.5, "spt", "fifo")})
    fitted = mfgp.Kriging(kernel="matern52", n_starts=1).fit(frame, Y, level=LEVEL, trend=X[:, 1])
    module = fitted.to_module(level=0)
    x = torch.tensor(np.column_stack([X[:, 0], frame["rule"].map(module.categories["rule"].index)]))
    assert_allclose(module(x, torch.tensor(X[:, 1:]))[0], fitted.predict(frame, level=0, trend=X[:, 1]), rtol=1e-8)


def test_it_compiles_and_its_export_runs_without_mfgp(model, tmp_path):
    module, expected = model.to_module(), model.predict(POINTS)
    assert_allclose(torch.compile(module, backend="aot_eager", fullgraph=True)(POINTS)[0], expected)
    program = torch.export.export(module, (POINTS[:4],), dynamic_shapes=({0: torch.export.Dim.DYNAMIC},))
    torch.export.save(program, tmp_path / "model.pt2")
    script = (
        "import sys, torch; sys.modules['mfgp'] = sys.modules['gpytorch'] = None;"
        f"print(*torch.export.load('model.pt2').module()(torch.tensor({POINTS.tolist()}, dtype=float))[0].tolist())"
    )
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert_allclose(np.array(printed.stdout.split(), dtype=float), expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::torch.jit.TracerWarning")
def test_predict_names_the_module_where_it_cannot_be_traced(model):
    def mean(x):
        return model.predict(x)

    for transformed in (lambda x: torch.jit.trace(mean, x), torch.func.jacrev(mean)):
        with pytest.raises(mfgp.InputError, match="to_module"):
            transformed(POINTS)
