import numpy as np
import pandas as pd
import pytest

import mfgp
from experiments import hemmati, hemmati_budgets, hemmati_mm1, hemmati_mm5
from experiments.quiet_fits import fit_all


@pytest.mark.parametrize(("study", "budget"), [(hemmati_mm1, 5_650_000), (hemmati_mm5, 5_000_000)])
def test_every_design_spends_the_papers_budget(study, budget):
    queue, runs = study.QUEUE, hemmati.SITES * hemmati.RUNS
    assert runs * queue.medium == runs * hemmati.SHORT + 4 * queue.long == budget


def test_the_mm5_truth_is_the_time_in_the_system():
    np.testing.assert_allclose(hemmati_mm5.mean_sojourn(np.array([2.5, 4.5])), [1.0521, 2.5250], atol=5e-5)


@pytest.mark.parametrize("study", [hemmati_mm1, hemmati_mm5])
def test_every_fit_beats_a_constant_and_the_estimators_agree(study, tmp_path):
    errors = study.main(["--quick", "--out", tmp_path]).loc["empty", "ours"]
    assert (
        errors.drop(hemmati.RUN_VARIANCE, level="fit").max()
        < study.QUEUE.truth(np.linspace(*study.QUEUE.bounds, 193)).std() / 2
    )
    by_estimator = errors["SCK-sH"].drop(["default", hemmati.RUN_VARIANCE])
    assert len(by_estimator) == 6
    assert by_estimator.max() < 1.5 * by_estimator.min()
    assert len(pd.read_csv(tmp_path / "raw.csv")) == 14
    assert (tmp_path / "figure.png").is_file()


def test_the_variant_takes_a_runs_variance_and_keeps_a_lone_runs_own():
    data = hemmati.with_run_variances(hemmati.two_levels([1, 1, 1, 2, 2], [3, 4, 8, 1, 2], [1], [9], [0.25]))
    assert {name: list(values) for name, values in data.items()} == {
        "X": [1, 2, 1],
        "y": [5, 1.5, 9],
        "level": [0, 0, 1],
        "noise_var": [7, 0.5, 0.25],
    }


def test_long_runs_mend_the_bias_of_a_small_budgets_short_ones(tmp_path):
    errors = hemmati_budgets.main(["--quick", "--out", tmp_path])["ours"]["default"].droplevel("budget")
    assert errors.filter(like="two levels").median() < errors[hemmati_budgets.MANY]


def test_a_failed_fit_is_not_left_out():
    with pytest.raises(mfgp.InputError):
        fit_all(mfgp.Kriging.classic(), [{"X": [0, 1, 2], "y": [0, 1]}])
