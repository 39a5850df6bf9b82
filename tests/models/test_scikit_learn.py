"""`Kriging` among scikit-learn's tools, and with either kind of frame."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import mfgp

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")

NAMED = {"kernel": "matern52", "transform": "none"}
DEPARTURES = {
    "check_fit1d": "a 1-D X is one input",
    "check_non_transformer_estimators_n_iter": "a fit is many optimisations, so it has no one n_iter_",
}
X = np.random.default_rng(0).random((30, 2))
Y = np.exp(np.sin(3 * X[:, 0]) + X[:, 1])


@parametrize_with_checks([mfgp.Kriging(**NAMED, n_starts=1)], expected_failed_checks=lambda _: DEPARTURES)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_pipeline_passes_frames_and_fit_arguments_through():
    frame = pd.DataFrame(X, columns=["a", "b"])
    pipeline = make_pipeline(StandardScaler(), mfgp.Kriging(**NAMED)).set_output(transform="pandas")
    pipeline.fit(frame, Y, kriging__noise_var=1e-4)
    alone = mfgp.Kriging(**NAMED).fit(frame, Y, noise_var=1e-4)
    assert_allclose(pipeline.predict(frame / 2, return_std=True), alone.predict(frame / 2, return_std=True), rtol=1e-5)
    assert not hasattr(pipeline, "transform")


def test_cross_validation_splits_the_fit_arguments_too():
    scores = cross_val_score(mfgp.Kriging(), X, Y, cv=3, params={"noise_var": np.full(30, 1e-6)})
    assert scores.min() > 0.99


def test_a_grid_search_sets_the_transform():
    search = GridSearchCV(mfgp.Kriging(kernel="matern52"), {"transform": [-3.0, "log"]}, cv=2).fit(X, Y)
    assert search.best_estimator_.get_params()["transform"] == "log"


def test_pandas_and_polars_give_the_same_model():
    columns = {"a": X[:, 0], "b": X[:, 1], "y": Y, "q": X.sum(1), "level": np.resize(["low", "low", "high"], 30)}
    results = [
        mfgp.Kriging(**NAMED)
        .fit(frame[["a", "b"]], frame["y"], frame["level"], trend=frame["q"])
        .predict(frame[["b", "a"]], trend=frame[["q"]])
        for frame in (pd.DataFrame(columns), pl.DataFrame(columns))
    ]
    assert_allclose(*results, rtol=1e-12)
