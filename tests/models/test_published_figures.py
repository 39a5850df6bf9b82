"""`Kriging.classic()` reproduces the dock and hospital studies of Shen, Hong and Zhang 2018."""

import pandas as pd
import pytest

import mfgp
from tests.support.checks import rmse

# Plain maximum likelihood switches some of these inputs off, by a lengthscale at its bound.
pytestmark = pytest.mark.filterwarnings("ignore::mfgp.BoundWarning")


def fit_and_score(train, truth, inputs, trend, device):
    model = mfgp.Kriging.classic(device=device)
    model.fit(train[inputs], train["y"], noise_var=train["noise_var"], trend=train[trend] if trend else None)
    return model, rmse(model.predict(truth[inputs], trend=truth[trend] if trend else None), truth["truth"])


@pytest.mark.parametrize(
    ("trend", "aic", "error"),
    [
        ([], 305.3, 9.63),
        (["q_fluid"], 208.8, 2.34),
        (["q_stationary", "q_fluid"], 136.9, 1.01),
        (["q_stationary"], 251.5, 6.57),
    ],
    ids=["none", "fluid", "both", "stationary"],
)
def test_dock_design_18(trend, aic, error, shared_data, device):
    train, truth = (pd.read_csv(shared_data / "dock" / name) for name in ("train.csv", "truth.csv"))
    inputs = [f"docks{i}" for i in range(1, 5)]
    model, measured = fit_and_score(train[train["design"] == 18], truth, inputs, trend, device)
    assert model.aic_ <= aic + 0.5
    assert measured == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(("trend", "aic", "error"), [([], 49.8, 3.72), (["q"], 15.7, 1.37)], ids=["none", "stylized"])
def test_hospital(trend, aic, error, shared_data, device):
    train, truth = (pd.read_csv(shared_data / "hospital" / name) for name in ("train.csv", "truth.csv"))
    model, measured = fit_and_score(train, truth, [f"beds{i}" for i in range(1, 10)], trend, device)
    assert model.aic_ <= aic + 0.5
    assert measured == pytest.approx(error, rel=0.1)
