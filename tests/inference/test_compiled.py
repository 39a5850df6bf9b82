"""The compiled path against dense formulas, and against the same steps in torch."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfgp
from mfgp._base.columns import BELOW, Column
from mfgp._inference import compiled
from mfgp._inference.devices import CPU
from mfgp._inference.optim import batched, compiled_jobs
from mfgp._inference.optim.jobs import Job, Method
from mfgp._inference.optim.priors import default_prior, starting_points
from tests.support import dense
from tests.support.scaled import dense_noise, dense_prior, derivative, scaled_problem

needs_it = pytest.mark.skipif(compiled.native is None, reason="installed without a C compiler")
KERNELS = ["gaussian", "exponential", "matern32", "matern52", "additive", "mixed", "varying"]


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_it_is_built_where_there_is_a_compiler():
    assert compiled.native is not None, "run pip install -e . again"


def job_of(architecture, design, objective, starts=3):
    points = starting_points(architecture, starts, 0, len(design.y))
    method = Method(objective, "lbfgs", 12, CPU)
    return Job(architecture, design, default_prior(architecture), points, method, 1e-3)


@needs_it
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("sizes", "objective"), [((7,), "ml"), ((33, 9), "reml"), ((20, 9, 6), "map")])
def test_the_objective_and_its_gradient_match_the_dense_formula(sizes, kernel, objective, monkeypatch):
    architecture, design, theta = scaled_problem(sizes, kernel, warped=objective != "ml")
    shared = np.random.default_rng(0).normal(0, 0.03, (len(design.y), 2))
    cov = shared @ shared.T * (1 - np.eye(len(design.y)))
    job = job_of(architecture, design._replace(noise_cov=cov), objective)

    def expected(theta):
        (K, F), offset = dense_prior(architecture, theta, design), theta - job.prior.centre
        K = K + dense_noise(architecture, theta, design) + cov
        penalty = offset @ job.prior.precision @ offset / 2 * (objective == "map")
        return dense.negative_log_likelihood(K, F, design.y, objective != "ml") + penalty

    slopes = derivative(expected, theta)
    for engine in range(compiled.native.engines):
        monkeypatch.setattr(compiled, "fastest_engine", lambda engine=engine: engine)
        gradient = np.zeros(len(theta))
        value = compiled.native.evaluate(compiled_jobs._problem(job), theta, gradient, None, None, None, None)
        assert_allclose(value, expected(theta), rtol=1e-10)
        assert_allclose(gradient, slopes, rtol=1e-8, atol=1e-9)


@needs_it
@pytest.mark.parametrize("seed", range(12))
def test_it_takes_the_same_steps_as_torch(seed):
    rng = np.random.default_rng(seed)
    sizes, objective = rng.integers(5, 30, 1 + seed % 3), ("map", "map", "reml", "ml")[seed % 4]
    architecture, design, _ = scaled_problem(sizes, KERNELS[seed % 7], warped=seed % 2, inputs=1 + seed % 4, seed=seed)
    if seed % 5 == 0:  # a trend column as the level below and as one more input, as nonlinear fusion has it
        terms = tuple(one if one.additive else replace(one, over=BELOW) for one in architecture.terms)
        columns = tuple(Column(0, BELOW) if one.name == 0 else one for one in architecture.columns)
        architecture = replace(architecture, terms=terms, columns=columns)
    job = job_of(architecture, design._replace(y=np.sin(4 * design.x).sum(1) + 0.2 * design.y), objective)
    job = replace(job, prior=job.prior.pinned(np.where(np.arange(len(job.prior.centre)) == 1, -0.5, np.nan)))
    assert compiled_jobs.takes(job)
    for found, expected in zip(compiled_jobs.solve_one(job), batched.solve([job], lambda: None)[0], strict=True):
        assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@needs_it
def test_a_covariance_that_is_not_definite_is_left_to_torch():
    architecture, design, _ = scaled_problem((9,))
    assert (
        compiled_jobs.solve_one(job_of(architecture, design._replace(noise_cov=1e6 * (1 - np.eye(9))), "map")) is None
    )


@pytest.mark.parametrize("lengthscale", [1e-3, 0.3, 300])
def test_predictions_match_torch_near_and_far_on_any_number_of_threads(lengthscale, monkeypatch):
    x, points = np.split(np.random.default_rng(0).random((9000, 2)), [300])
    points[:3] *= [[-1e9], [40], [3]]
    model = mfgp.Kriging(kernel="additive", fixed={"lengthscale": lengthscale}).fit(
        x, np.sin(5 * x).sum(1), noise_var=0.01
    )
    alone, before = model.predict(points, return_std=True), torch.get_num_threads()
    monkeypatch.setattr(torch, "get_num_threads", lambda: before + 2)
    assert np.array_equal(model.predict(points, return_std=True), alone)
    monkeypatch.setattr(compiled, "native", None)
    assert_allclose(model.predict(points, return_std=True), alone, rtol=1e-7, atol=1e-9)
