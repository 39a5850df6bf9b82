import numpy as np
import pandas as pd
import pytest
import torch

from experiments import ski, ski_figures, ski_line, ski_theorems
from experiments.simulators import line


def test_the_covariance_is_that_of_proposition_1():
    points = np.array([[0.1, 0], [0.4, 0], [0.4, 1], [0.9, 1]])
    correlation = np.exp(-3 * np.subtract.outer(points[:, 0], points[:, 0]) ** 2)
    loading, real = np.array([1, 1, 0.7, 0.7]), points[:, 1]
    expected = (2 * np.outer(loading, loading) + 0.5 * np.outer(real, real)) * correlation
    np.testing.assert_allclose(ski.Fields(3, 0.7, (2, 0.5)).covariance(points), expected, rtol=1e-10)


def test_observations_have_the_stated_noise():
    runs, z = ski.observe(np.zeros((20_000, len(ski.POINTS))), 10, 0.5, 0.6, seed=0)
    np.testing.assert_allclose(np.cov(np.c_[runs.mean(axis=2), z].T), ski.noise(1, 0.5, 0.6), atol=0.04)


def test_theorems_2_and_4_hold(tmp_path):
    second, fourth = ski_theorems.main(["--quick", "--out", tmp_path])
    exact = second.loc[("far", "known"), "paper"]
    assert exact["SK-i"] < exact["GPR"] < exact["SK"]
    assert second.loc[("far", "default", "SK-i"), "ours"] < second.loc[("far", "default", "SK"), "ours"]
    assert fourth["ours"].to_dict() == dict.fromkeys(ski_theorems.REGIMES, 1)


def test_the_simulated_error_agrees_with_the_formula(tmp_path):
    table = ski_figures.main(["--quick", "--out", tmp_path])
    assert table.loc[(10, 0.01, "known"), "paper"] < 1  # common numbers help where the real data are precise
    raw = pd.read_csv(tmp_path / "raw.csv").query("fit == 'known' and omega in (0, 1)")
    groups = raw.groupby(["real", "omega"])["emse"]
    assert len(groups) == 6
    for (real, omega), errors in groups:
        assert errors.mean() == pytest.approx(ski_figures.formula(20, 10, real, omega), abs=4 * errors.sem())


def test_one_theta_is_isotropic_in_the_inputs_own_units():
    bounds = np.array(line.BOUNDS["X1"])
    steps = torch.diag(torch.tensor(0.04 / np.ptp(bounds, axis=0)))
    correlations = ski_line.OneTheta(bounds).double()(0 * steps[:1], steps).to_dense().detach()
    assert correlations.max() < 1
    np.testing.assert_allclose(correlations, correlations[0, 0].item())


def test_real_data_mend_the_inadequate_line(tmp_path):
    errors = ski_line.main(["--quick", "--out", tmp_path])["ours"].droplevel(["space", "budget"])
    for fit in ("paper", "default"):
        assert errors["SK-i", fit] < errors["SK", fit] / 5
        assert errors["SK-i", fit] < errors["constant", "mean of z"] / 5
