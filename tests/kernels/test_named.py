"""What every kernel in the registry must do in a fit. A new line there is tested with no change here."""

import gpytorch
import numpy as np
import pytest
import torch

import mfgp
from mfgp._cli import main
from mfgp.kernels._registry import NAMED, maker_of
from tests.support.checks import assert_close
from tests.support.problems import draw, points

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.BoundWarning")
PROBLEM = draw((30, 12))


@pytest.mark.parametrize("name", NAMED)
def test_both_solvers_and_a_saved_file_agree_with_the_gpytorch_module(name, tmp_path):
    model = PROBLEM.estimate(kernel=name, objective="map", uncertainty="plugin")
    stock = model.to_gpytorch()
    with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
        assert_close(model.predict(points()), stock(torch.tensor(np.c_[points(), np.ones(7)])).mean)
    large = PROBLEM.fit(kernel=name, fixed=model.hyperparameters_, solver="vecchia")
    assert_close(large.predict(points()), model.predict(points()), 1e-4)
    for one in (model, large):
        one.save(tmp_path / "m.mfgp")
        np.testing.assert_array_equal(mfgp.load(tmp_path / "m.mfgp").predict(points()), one.predict(points()))


@pytest.mark.parametrize("name", NAMED)
def test_the_command_line_fits_it(name, tmp_path, capsys):
    x = np.linspace(0, 1, 15)
    np.savetxt(tmp_path / "runs.csv", np.c_[x, np.sin(5 * x)], delimiter=",", header="x,y", comments="")
    assert main(["fit", str(tmp_path / "runs.csv"), "--y", "y", "--kernel", name, "-o", str(tmp_path / "m.mfgp")]) == 0
    assert name in capsys.readouterr().out
    assert mfgp.load(tmp_path / "m.mfgp").predict([0.3]) == pytest.approx(np.sin(1.5), abs=0.05)


@pytest.mark.parametrize("kernel", [maker_of(name) for name in NAMED if isinstance(maker_of(name), type)])
def test_the_fast_form_has_the_derivatives_of_its_own_value(kernel):
    s = torch.logspace(-3, 2, 20, dtype=torch.float64).requires_grad_()
    logs = [torch.full_like(s, 0.3).requires_grad_() for _ in kernel.shape_parameters]
    shape = [one.exp() for one in logs]
    value, slope, *by_shape = kernel.profile(s, *shape)
    expected = torch.autograd.grad(value.sum(), [s, *logs], create_graph=True)
    torch.testing.assert_close([kernel.slope_factor * slope, *by_shape], list(expected))
    if kernel.curvature:
        torch.testing.assert_close(kernel.curvature(s, *shape), torch.autograd.grad(expected[0].sum(), s)[0])


def test_the_rational_quadratic_finds_the_optimum_of_gpytorchs_own():
    problem = draw((50,), kernel="matern32")
    ours, stock = (
        problem.estimate(kernel=one) for one in ("rational_quadratic", gpytorch.kernels.RQKernel(ard_num_dims=2))
    )
    assert ours.log_likelihood_ == pytest.approx(stock.log_likelihood_, abs=1e-3)
    alpha = stock.kernel_.kernels[0].base_kernel.alpha.item()
    assert ours.hyperparameters_[0]["alpha"] == pytest.approx(alpha, rel=0.02)


def test_a_shape_parameter_is_trained_by_the_vecchia_solver_and_takes_observed_slopes():
    exact, large = (
        draw((150,)).estimate(kernel="rational_quadratic", objective="map", solver=one) for one in ("exact", "vecchia")
    )
    assert large.log_likelihood_ > exact.log_likelihood_ - 1
    x = np.linspace(0, 1, 5)
    model = mfgp.Kriging(kernel="rational_quadratic", transform="none")
    model.fit(x, np.sin(6 * x), noise_var=0.0, gradient=6 * np.cos(6 * x), gradient_var=0.0)
    assert_close(model.gradient(x)[0][:, 0], 6 * np.cos(6 * x), 1e-4)


def test_an_unknown_name_is_refused():
    with pytest.raises(mfgp.InputError, match="'matern52'"):
        mfgp.kernels.named("matern", 2)
