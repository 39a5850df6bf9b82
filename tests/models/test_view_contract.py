"""What every fitted view must do: it gives what its estimator's public methods give."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import mfgp
from mfgp._estimators.base import view_of
from mfgp._interop.facts import json_safe
from mfgp._models.view import FittedView
from tests.support.checks import assert_close
from tests.support.problems import draw, one_column, points, replicate

RUNS, MEANS = replicate(draw((40,), trend={0: one_column}), [4] * 40)
ESTIMATORS = {
    "kriging": mfgp.Kriging(kernel="matern52", transform="none"),
    "vecchia": mfgp.Kriging(kernel="matern52", transform="none", solver="vecchia"),
    "kernel regression": mfgp.ExtendedKernelRegression(theta1=0.05),
}


@pytest.fixture(scope="module", params=ESTIMATORS)
def model(request):
    return ESTIMATORS[request.param].fit(RUNS.X, RUNS.y, trend=one_column)


def test_it_has_the_whole_interface_and_cannot_be_changed(model):
    view = view_of(model)
    assert [name for name in vars(FittedView) if name[0] != "_" and not hasattr(view, name)] == []
    with pytest.raises(dataclasses.FrozenInstanceError):
        view.notes = ()
    assert view.work > 0
    assert view.device.type in ("cpu", "cuda")


def test_its_sites_are_the_means_of_the_runs(model):
    sites, order = view_of(model).sites, np.lexsort(MEANS.X.T[::-1])
    assert_close(sites.x, MEANS.X[order])
    assert_close(sites.y, MEANS.y[order])
    assert_close(sites.measured_run_variance, 4 * MEANS.noise[order])
    assert (sites.noise_sources(0), list(sites.runs)) == (["replications"], [4] * 40)


def test_it_predicts_as_the_estimator_does_even_after_a_journey(model):
    view = pickle.loads(pickle.dumps(view_of(model)))
    query = view.query(points())
    assert_close(view.mean(query), model.predict(points()))
    bare, noisy = (view.posterior(query, flag) for flag in (False, True))
    assert_close(bare.interval(0.9), model.posterior(points()).interval(0.9))
    assert_close(view.run_variance(query), noisy.variance - bare.variance)
    assert ((view.run_variance(query) > 0.25) & (view.run_variance(query) < 2.25)).all()  # the range that was drawn
    with pytest.raises(mfgp.InputError, match="expecting 2 features"):
        view.query(np.ones((3, 4)))


def test_it_says_whether_it_is_joint(model):
    view = view_of(model)
    posterior = view.posterior(view.query(points()))
    if view.joint:
        assert_close(np.diag(posterior.covariance()), posterior.variance)
    else:
        with pytest.raises((mfgp.InputError, AttributeError), match="covariance"):
            posterior.covariance()


def test_held_out_sites_are_its_own_and_are_not_simply_recalled(model):
    view = view_of(model)
    held = view.held_out(0, 0.9)
    assert np.isin(held.y, view.sites.y).all()
    lower, upper = held.interval()
    assert ((lower < held.mean) & (held.mean < upper)).all()
    assert (held.inside == ((lower <= held.y) & (held.y <= upper))).all()
    assert_close(upper - lower, 2 * 1.6448536269514722 * held.std, 1e-6)
    rows = [np.flatnonzero(view.sites.y == y)[0] for y in held.y]
    assert held.rmse > np.sqrt(np.mean((model.predict(view.sites.x[rows]) - held.y) ** 2))


def test_its_facts_are_json_and_agree_with_its_summary(model):
    facts = json.loads(json.dumps(json_safe(view_of(model).facts()), allow_nan=False))
    assert (facts["rows"], facts["sites"]) == (160, 40)
    assert "160 rows at 40 sites" in model.summary()
