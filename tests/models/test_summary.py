"""What `summary()` opens with, and which candidate the attributes describe."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfgp

X, LEVEL = np.r_[np.linspace(0, 1, 30), np.linspace(0.02, 0.98, 14)], np.repeat([0, 1], [30, 14])
LOW = np.sin(11 * X)
TOPS = {"a multiple of it": 2 * LOW + X, "a nonlinear function": LOW**2, "unrelated": np.cos(3 * X)}


@pytest.fixture(scope="module", params=TOPS)
def case(request):
    noise = np.random.default_rng(0).normal(0, 0.003, 44)
    return request.param, mfgp.Kriging().fit(X, np.where(LEVEL, TOPS[request.param], LOW) + noise, LEVEL, 1e-5)


def test_it_opens_with_the_relation_the_inputs_the_noise_and_the_verdict(case):
    relation, model = case
    opening = " ".join(model.summary().partition("\n\n")[0].split())
    assert re.match(
        rf"Level 1 from level 0: \d+% {relation}.* Inputs that matter.* Noise: given, about 0.0032", opening
    )
    assert opening.endswith(model.check().text)


def test_hyperparameters_come_on_request(case):
    _, model = case
    assert "lengthscale" not in model.summary()
    assert f"x0 {model.hyperparameters_[1]['lengthscale'][0]:.4g}" in model.summary(details=True)


def test_the_attributes_describe_the_heaviest_candidate(case):
    relation, model = case
    described, weights = model.candidate_, [one.weight for one in model.candidates_]
    assert described.weight == max(weights)
    assert min(weights) > 0
    assert f"those of candidate 1, of weight {described.weight:.3f}" in model.summary(details=True) or len(weights) == 1
    assert str(model.transform_) == str(described.transform)
    for name in ("variance", "lengthscale"):
        assert_allclose(model.hyperparameters_[-1][name], described.hyperparameters[-1][name])
    assert_allclose(model.kernel_.rho.detach(), model.rho_)
    assert (model.rho_[0] == 0) == (relation == "unrelated")


def test_a_model_of_the_top_level_alone_is_described_as_each_level_fitted_apart():
    y, trend = np.where(LEVEL, np.cos(3 * X) + 4 * X**5, LOW), {1: X**5}
    model = mfgp.Kriging(transform="none").fit(X, y, LEVEL, 1e-5, trend)
    lower = mfgp.Kriging(transform="none").fit(X[:30], y[:30], noise_var=1e-5)
    top = mfgp.Kriging(transform="none").fit(X[30:], y[30:], noise_var=1e-5, trend=X[30:] ** 5)
    assert_allclose(model.beta_, np.r_[lower.beta_, top.beta_], rtol=1e-6, atol=1e-9)
    assert model.aic_ == pytest.approx(lower.aic_ + top.aic_)


def test_the_shares_of_the_inputs_are_those_of_an_additive_truth():
    frame = pd.DataFrame(np.random.default_rng(0).random((120, 3)), columns=["a", "b", "idle"])
    text = " ".join(mfgp.Kriging().fit(frame, 2 * frame["a"] + frame["b"], noise_var=1e-4).summary().split())
    shares = re.search(r"a (\d+)%, b (\d+)%\. Under 1%: idle\.", text).groups()
    assert_allclose([int(one) for one in shares], [80, 20], atol=10)
