"""Each row is scored at its own level, by `score` and by scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mfgp

X = np.random.default_rng(0).random((40, 1))
LEVEL = np.resize([0, 0, 1], 40)
Q = np.cos(9 * X[:, 0])
Y = np.sin(5 * X[:, 0]) + Q + LEVEL * (3 + X[:, 0])
FOLDS = KFold(2, shuffle=True, random_state=0)
MODEL = mfgp.Kriging.classic(fixed={"lengthscale": 0.3, "variance": 1.0, "rho": 1.0})


def formula(X):
    return np.cos(9 * X[:, 0])


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def test_each_row_is_scored_at_its_level_and_the_third_argument_still_weighs():
    model, weights = clone(MODEL).fit(X, Y, LEVEL, 0.01, Q), 1 + X[:, 0]
    expected = r2_score(Y, model.predict(X, LEVEL, Q), sample_weight=weights)
    assert model.score(X, Y, weights, level=LEVEL, trend=Q) == expected > 0.99
    with pytest.warns(mfgp.FitWarning, match="third argument is sample_weight"):
        assert model.score(X, Y, LEVEL, trend=Q) == r2_score(Y, model.predict(X, trend=Q), sample_weight=LEVEL)


def test_a_third_argument_that_cannot_be_weights_is_the_level():
    words = pd.Series(np.array(["low", "high"])[LEVEL])
    model = clone(MODEL).fit(X, Y, words, 0.01, formula)
    assert model.score(X, Y, words) == model.score(X, Y, level=words)
    assert model.score(X, Y, "low") == model.score(X, Y, level="low")


@pytest.mark.parametrize(
    "trend", [Q, pd.DataFrame({"q": Q}), formula, {0: formula}], ids=lambda one: type(one).__name__
)
def test_cross_validation_routes_level_trend_and_noise_unasked(trend, routing):
    noise = 0.01 * (1 + X[:, 0])
    expected = [
        r2_score(Y[b], clone(MODEL).fit(X[a], Y[a], LEVEL[a], noise[a], Q[a]).predict(X[b], LEVEL[b], Q[b]))
        for a, b in FOLDS.split(X)
    ]
    params = {"level": LEVEL, "trend": trend, "noise_var": noise}
    assert_allclose(cross_val_score(MODEL, X, Y, cv=FOLDS, params=params), expected)


def test_a_grid_search_over_a_pipeline_routes_them_too(routing):
    search = GridSearchCV(make_pipeline(StandardScaler(), MODEL), {"kriging__kernel": ["matern52"]}, cv=FOLDS)
    search.fit(X, Y, level=LEVEL, trend=Q, noise_var=0.01)
    assert search.best_score_ > 0.9
    assert search.score(X, Y, level=LEVEL, trend=Q) > 0.99
    assert_allclose(search.best_estimator_.predict(X, level=LEVEL, trend=Q), Y, atol=0.1)


def test_without_routing_the_missing_level_is_warned_of():
    with pytest.warns(mfgp.FitWarning, match="enable_metadata_routing"):
        cross_val_score(MODEL, X, Y, cv=FOLDS, params={"level": LEVEL, "noise_var": 0.01})


def test_kernel_regression_is_sent_its_trend_and_no_level(routing):
    model = mfgp.ExtendedKernelRegression(theta1=0.1)
    assert cross_val_score(model, X, Q + X[:, 0], cv=FOLDS, params={"trend": Q}).min() > 0.999
    with pytest.raises(TypeError, match="not routed"):
        cross_val_score(model, X, Y, params={"level": LEVEL})
