"""Did the cheap level help?"""

import numpy as np
import pytest

import mfgp
from mfgp.diagnostics import level_benefit
from tests.support.checks import REFIT, assert_close
from tests.support.problems import draw, forrester, forrester_high, one_column, stack_levels

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


def fit(data, **options):
    return mfgp.Kriging(kernel="matern52", transform="none", **options).fit(**data)


def test_a_good_cheap_level_helps():
    result = level_benefit(fit(forrester(high=np.arange(0, 25, 3) / 24, n_low=25, noise_var=1e-4)))
    assert result.helped is True
    assert result.rmse < result.rmse_alone / 5
    assert str(result).startswith("Yes")
    assert "kept their cheap runs" in result.verdict


@pytest.mark.parametrize("fixed", [[None, {"rho": 0.0}], [None, {"rho": 3.0}]], ids=["ignored", "forced"])
def test_an_unrelated_cheap_level_does_not(fixed):
    low, high = np.linspace(0, 1, 40), np.linspace(0.01, 0.99, 16)
    data = stack_levels((low, np.sin(40 * low)), (high, forrester_high(high)), noise_var=1e-4)
    result = level_benefit(fit(data, fixed=fixed))
    assert result.helped is False
    assert ("worse" if fixed[1]["rho"] else "ignores") in result.verdict


def test_a_chance_gain_is_not_credited_to_an_unrelated_level():
    rng, level = np.random.default_rng(3), np.repeat([0, 1], [40, 8])
    X = rng.random((48, 2))
    a, b = X.T
    y = np.where(level, np.sin(6 * a) + np.cos(5 * b) * a + 0.3 * b, np.sin(9 * b + 4 * a + 3))
    model = mfgp.Kriging().fit(X, y + rng.normal(0, 0.03, 48), level=level, noise_var=9e-4)
    assert level_benefit(model).helped is not True


@pytest.mark.parametrize("high", [(0.4,), (0, 0.4, 0.6, 1)])
def test_few_sites_cannot_tell(high):
    result = level_benefit(fit(forrester(high=high, noise_var=1e-4)))
    assert (result.helped, result.sites) == (None, len(high))
    assert "too few" in str(result)


@pytest.mark.parametrize("noise", ["correlated", "top learned"])
def test_the_rival_has_the_top_rows_kernel_noise_and_all_trends(noise):
    problem = draw((24, 12), kernel=["gaussian", "matern32"], noise=noise, trend={0: one_column})
    model, top = problem.fit(), problem.rows(problem.level == 1)
    fixed = {"noise": 0.2} if noise == "top learned" else None
    alone = top.model(kernel="matern32", fixed=fixed).fit(**top.data | {"trend": one_column}).loo()
    result = level_benefit(model)
    assert (result.rmse, result.log_score) == (model.loo().rmse, model.loo().log_score)
    assert_close([result.rmse_alone, result.log_score_alone], [alone.rmse, alone.log_score], REFIT)
    assert_close(result.std_error, np.std(model.loo().log_density - alone.log_density, ddof=1) / np.sqrt(12), REFIT)


def test_one_level_is_an_error():
    with pytest.raises(mfgp.InputError, match="one level"):
        level_benefit(draw((8,)).fit())
