"""A good formula, beyond the design."""

import numpy as np
import pytest

import mfgp
from experiments import shen_mg1
from experiments.quiet_fits import fit_all
from experiments.simulators import mg1

BEYOND = shen_mg1.CHECKS[shen_mg1.BEYOND]


def mean_error(model, datasets, truth):
    return np.mean([np.sqrt(np.mean((fit.predict(BEYOND) - truth) ** 2)) for fit in fit_all(model, datasets)])


@pytest.mark.parametrize("formula", ["q1", "q2"])
def test_the_default_extrapolates_a_queue_about_as_well_as_classic_kriging(formula):
    runs = (mg1.simulate(mg1.DESIGN, 20, seed=seed).ravel() for seed in range(16))
    datasets = [{"X": mg1.DESIGN.repeat(20), "y": y, "trend": shen_mg1.TRENDS[formula]} for y in runs]
    default, classic = (
        mean_error(one, datasets, mg1.truth(BEYOND)) for one in (mfgp.Kriging(), mfgp.Kriging.classic())
    )
    assert default < 1.5 * classic


def test_a_power_of_the_formula_still_gets_its_link():
    formula, x = shen_mg1.TRENDS["q1"], np.linspace(0.2, 0.8, 7).repeat(5)
    y = formula(x) ** 1.5 * np.random.default_rng(0).normal(1, 0.03, len(x))
    truth = formula(BEYOND) ** 1.5
    assert mean_error(mfgp.Kriging(), [{"X": x, "y": y, "trend": formula}], truth) < 0.1 * truth.mean()
