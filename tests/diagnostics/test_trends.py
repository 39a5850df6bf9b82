"""Tests of a trend, and the ranking of several."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm

import mfgp
from mfgp.diagnostics import rank_trends, trend_significance
from tests.support.checks import assert_close
from tests.support.dense import DenseKriging
from tests.support.problems import SIZES, draw, one_column, two_columns

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.BoundWarning")


def test_statistics_match_the_dense_formulas(device):
    problem = draw(SIZES[2], noise="correlated", trend={0: two_columns, 1: one_column})
    result, dense, columns = trend_significance(problem.fit(device=device)), DenseKriging(problem), [1, 2, 4]
    beta = dense.beta[columns]
    covariance = np.linalg.inv(dense.F.T @ np.linalg.solve(dense.K, dense.F))[np.ix_(columns, columns)]
    z, wald = beta / np.sqrt(np.diag(covariance)), beta @ np.linalg.solve(covariance, beta)
    assert result.levels == (0, 0, 1)
    assert_close(result.coefficient, beta)
    assert_close(result.z, z)
    assert_close(result.p, 2 * norm.sf(np.abs(z)))
    assert_close(result.sum_z, beta.sum() / np.sqrt(covariance.sum()))
    assert_close(result.wald, wald)
    assert_close(result.wald_p, chi2.sf(wald, 3))
    without = DenseKriging(replace(problem, trend={})).log_likelihood
    assert_close(result.aic_without, -2 * without + 2 * 2)
    assert_close(result.bic_without, -2 * without + 2 * np.log(36))


@pytest.mark.parametrize(("level", "estimation"), [(0, "joint"), (1, "levelwise")])
def test_k_squared_compares_the_variances_of_the_level_with_the_trend(level, estimation):
    problem = draw(SIZES[2], nested=True, trend={level: two_columns})
    options = {"objective": "map", "estimation": estimation, "transform": "log"}
    options["fixed"] = [{"lengthscale": [2.0, 0.2]}, {"lengthscale": [3.0, 0.15], "rho": 1.0}]
    model, plain = problem.fit(**options), replace(problem, trend={}).fit(**options)
    ratio = model.hyperparameters_[level]["variance"] / plain.hyperparameters_[level]["variance"]
    assert trend_significance(model).k_squared == pytest.approx(1 - ratio, abs=1e-4)


@pytest.mark.filterwarnings("ignore::mfgp.IdentifiabilityWarning")
def test_a_redundant_column_joins_no_test():
    problem = draw((12,))
    q = one_column(problem.X)[:, 0]
    single, double, constant = (
        trend_significance(problem.model().fit(**problem.data, trend=trend))
        for trend in (q, pd.DataFrame({"q": q, "twice": 2 * q}), np.ones(12))
    )
    assert (double.names, double.wald_df) == (("q", "twice"), 1)
    assert np.isnan([double.z[1], constant.wald_p]).all()
    assert_close([double.wald, double.sum_z], [single.wald, single.z[0]])
    assert "nan" not in f"{double}{constant}"


def test_dock_design_18(shared_data):
    """Shen, Hong and Zhang 2018, recomputed from their archive."""
    train = pd.read_csv(shared_data / "dock" / "train.csv").query("design == 18")
    columns = {"stationary": ["q_stationary"], "fluid": ["q_fluid"], "both": ["q_stationary", "q_fluid"]}
    model, X = mfgp.Kriging.classic(), train[[f"docks{i}" for i in range(1, 5)]]
    trends = {name: train[names] for name, names in columns.items()}
    ranking = rank_trends(model, X, train["y"], trends, noise_var=train["noise_var"])
    assert [one.name for one in ranking] == ["both", "fluid", "stationary", "none"]
    assert [one.aic for one in ranking] == pytest.approx([136.9, 208.8, 251.5, 305.3], abs=0.1)
    assert [one.k_squared for one in ranking][:3] == pytest.approx([0.99, 0.86, -0.68], abs=0.01)
    assert trend_significance(ranking["fluid"].model).k_squared == pytest.approx(ranking["fluid"].k_squared)
    assert not hasattr(model, "aic_")


def test_a_trend_too_wide_for_leave_one_out_ranks_last():
    problem = draw((3,))
    trends = {"wide": two_columns, "narrow": one_column}
    ranking = rank_trends(problem.model(), **problem.data, trends=trends, by="loo_rmse")
    assert ranking.entries[-1].name == "wide"
    assert ranking.best.loo_rmse == min(ranking[name].model.loo().rmse for name in ("none", "narrow"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trends": [one_column]}, "must be a dict"),
        ({"trends": {"none": one_column}}, "Choose another"),
        ({"trends": {"short": [1.0, 2.0]}}, r"trends\['short'\]"),
        ({"by": "k2"}, "'aic'"),
        ({"trend": one_column}, "List every candidate"),
        ({"model": mfgp.Kriging}, "instance of mfgp.Kriging"),
    ],
)
def test_bad_arguments(arguments, message):
    problem = draw((8,))
    with pytest.raises(mfgp.InputError, match=message):
        rank_trends(**{"model": problem.model(), "trends": {"q": one_column}} | problem.data | arguments)


def test_there_must_be_a_fitted_trend():
    with pytest.raises(mfgp.InputError, match="no trend columns"):
        trend_significance(draw((8,)).fit())
    with pytest.raises(mfgp.InputError, match="not fitted"):
        trend_significance(mfgp.Kriging())
