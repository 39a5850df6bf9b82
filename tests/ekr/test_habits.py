"""Calling habits: scikit-learn, frames, tensors, devices and bad input."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import mfgp
from mfgp import ExtendedKernelRegression
from tests.ekr.naive import problem
from tests.support.checks import assert_close

X, y, models = problem(15)
Q, POINTS = models(X), np.random.default_rng(9).random((4, 2))
HELD = {"theta1": 0.1, "theta2": 2.0}
DEPARTURES = {
    "check_fit1d": "a 1-D X is one input",
}


@parametrize_with_checks([ExtendedKernelRegression(theta1=1.0)], expected_failed_checks=lambda _: DEPARTURES)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_frames_are_matched_by_name():
    frame = pd.DataFrame(np.hstack([X, Q]), columns=["a", "b", "q", "constant"])
    model = ExtendedKernelRegression(tied=[["b", "a"]], fallback=True)
    model.fit(frame[["a", "b"]], y, trend=frame[["q", "constant"]])
    expected = ExtendedKernelRegression(tied=True, fallback=True).fit(X, y, trend=Q).predict(X, trend=Q)
    assert_close(model.predict(frame.iloc[:, ::-1], trend=frame.iloc[:, ::-1]), expected)
    assert model.score(frame, y, trend=frame) == pytest.approx(r2_score(y, expected))
    assert model.model_names_ == ["q", "constant", "constant_"]
    assert list(model.feature_names_in_) == ["a", "b"]
    assert f"theta1 of a, b  {model.theta1_[0]:.4g}" in model.summary()


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_tensors_give_tensors_with_the_right_slopes(degree, device):
    model = ExtendedKernelRegression(degree=degree, scaling=["additive", "multiplicative"], device=device, **HELD)
    model.fit(X, y, trend=models)
    points = torch.tensor(np.vstack([POINTS, X[3]]), requires_grad=True, device=device)
    assert model.weights(points).device == points.device
    assert torch.autograd.gradcheck(lambda x: model.predict(x, return_std=True), points, fast_mode=True)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_it_fits_in_any_of_torchs_modes(mode):
    with mode():
        model = ExtendedKernelRegression().fit(torch.tensor(X), torch.tensor(y), trend=torch.tensor(Q))
    assert model.loo_score_ == ExtendedKernelRegression().fit(X, y, trend=Q).loo_score_


def test_nothing_lands_on_torchs_default_device(tmp_path):
    def whole_job():
        model = ExtendedKernelRegression(degree=2, scaling=["additive", "multiplicative"], fallback=True, device="cpu")
        model.fit(np.vstack([X, X]), np.r_[y, 1.01 * y], trend=models).save(tmp_path / "m.mfgp")
        loaded = mfgp.load(tmp_path / "m.mfgp", device="cpu", trend=models)
        points = torch.tensor(POINTS, requires_grad=True, device="cpu")
        loaded.predict(points).sum().backward()
        plain = ExtendedKernelRegression(degree=0, device="cpu").fit(X, y).predict(POINTS)
        return [*loaded.posterior(POINTS, include_noise=True).interval(), model.weights(POINTS), points.grad, plain]

    # A tensor made without a device has no data under "meta", so it fails on the CPU as it would beside CUDA.
    with torch.device("meta"):
        actual = whole_job()
    for got, wanted in zip(actual, whole_job(), strict=True):
        assert_close(got, wanted)


def with_cell(values, row, value):
    values = values.copy()
    values[row] = value
    return values


@pytest.mark.parametrize(
    ("options", "data", "argument", "message"),
    [
        ({"degree": -1}, {}, "degree", "whole number"),
        ({"degree": 10**9}, {}, "X", "15 distinct site.* lower the degree"),
        ({"scaling": "ratio"}, {}, "scaling", "'additive', 'multiplicative'"),
        ({"scaling": ["additive"]}, {}, "scaling", "2 trend column"),
        ({"theta1": 0}, {}, "theta1", "positive"),
        ({"theta1": [1, 2, 3]}, {}, "theta1", "2 input"),
        ({"theta1": [1, 2], "tied": True}, {}, "theta1", "differs among the tied"),
        ({"theta2": np.inf}, {}, "theta2", "positive"),
        ({"tied": [0, 1]}, {}, "tied", "lists of inputs"),
        ({"tied": [[0, "z"]]}, {}, "tied", "'z', which is not an input"),
        ({"tied": [[0, 1], [1]]}, {}, "tied", "'x1' twice"),
        ({"fallback": "no"}, {}, "fallback", "True or False"),
        ({"device": "cuda:99"}, {}, "device", "not available"),
        ({"scaling": "multiplicative"}, {"trend": with_cell(Q, 4, 0)}, "trend", r"0 in column 'trend\[0\]' at row 4"),
        ({}, {"trend": with_cell(Q, 2, np.nan)}, "trend", "row 2"),
        ({}, {"trend": {"q": Q}}, "trend", "no levels"),
        ({}, {"y": with_cell(y, 3, np.nan)}, "y", "row 3"),
        ({}, {"y": Q}, "y", "one value for each row"),
        ({}, {"X": 0 * X}, "X", "1 distinct site"),
    ],
)
def test_bad_input_is_named_and_leaves_the_model_as_it_was(options, data, argument, message):
    model = ExtendedKernelRegression(**HELD).fit(X, y, trend=models)
    before = model.predict(POINTS)
    with pytest.raises(mfgp.InputError, match=message) as caught:
        model.set_params(**options).fit(**{"X": X, "y": y, "trend": Q, **data})
    assert caught.value.argument == argument
    np.testing.assert_array_equal(model.predict(POINTS), before)


def test_bad_predictions():
    with pytest.raises(NotFittedError):
        ExtendedKernelRegression().summary()
    model, plain = (ExtendedKernelRegression(**HELD).fit(X, y, trend=trend) for trend in (Q, None))
    for call, message in [
        (lambda: model.predict(X), "trend is missing.*their values"),
        (lambda: model.predict(X, trend=Q[:, 0]), "expects 2"),
        (lambda: plain.predict(X, trend=Q), "fitted without one"),
        (lambda: plain.posterior(X).interval(95), "between 0 and 1"),
    ]:
        with pytest.raises(mfgp.InputError, match=message):
            call()
    assert plain.posterior(X[:0]).weights.shape == (0, 1)


@pytest.mark.parametrize(("trend", "message"), [(Q - 2.5, "changes sign"), (Q[:, [0, 0]], "counts twice")])
def test_doubtful_models_are_warned_of(trend, message):
    with pytest.warns(mfgp.FitWarning, match=message):
        model = ExtendedKernelRegression(scaling="multiplicative", **HELD).fit(X, y, trend=trend)
    assert message in model.summary()
