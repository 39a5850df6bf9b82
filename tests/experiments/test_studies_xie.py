import numpy as np
import pytest
from scipy.integrate import quad

from experiments import xie_calibration


def test_the_conditional_mean_leaves_no_error_to_predict():
    (path,) = xie_calibration.sojourns(0.5, 1, 100_000, "steady", np.random.default_rng(0))
    errors = path[1:] - xie_calibration.conditional_mean(path[:-1], 0.5)
    assert errors.mean() == pytest.approx(0, abs=0.01)
    assert np.corrcoef(errors, path[:-1])[0, 1] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(("last", "load"), [(0.1, 0.3), (2.0, 0.5), (9.0, 0.9)])
def test_the_transition_is_a_density_with_the_conditional_mean(last, load):
    def moment(power):
        return quad(lambda y: y**power * np.exp(xie_calibration.log_transition(last, y, load)), 0, 60, points=[last])[0]

    assert [moment(0), moment(1)] == pytest.approx([1, float(xie_calibration.conditional_mean(last, load))])


def test_the_metamodel_forecasts_nearly_as_well_as_the_best_predictor(tmp_path):
    imse, rmae, posterior, forecast = xie_calibration.main(["--quick", "--out", tmp_path])
    assert imse.loc[("100, 15", "default", "alpha"), "ours"] < imse.loc[("100, 15", "paper", "alpha"), "ours"]
    errors = rmae["ours"].groupby(["design", "method"]).mean()
    for method in ("paper", "default"):
        assert errors["100, 15", method] == pytest.approx(errors["conditional", "paper"], rel=0.15)
        assert errors["100, 15", method] < errors["naive", "paper"]
    assert posterior.loc[("100, 15", "default", 0.5, 100, "mean"), "ours"] == pytest.approx(0.5, abs=0.2)
    assert posterior.loc[("100, 15", "paper", 0.5, 100, "mean"), "paper"] == 0.517
    assert forecast.loc[("conditional", "paper", 0.833, 50, "next_width"), "paper"] == 3.639
    assert {"raw.csv", "figure.png", "table1.md", "table4.md"} <= {path.name for path in tmp_path.iterdir()}
