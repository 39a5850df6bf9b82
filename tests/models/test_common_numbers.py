"""The noise covariance that is estimated from random-number streams."""

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._cli import main
from mfgp._estimators.base import view_of

FIXED = [{"lengthscale": 0.3, "variance": 1.0}, {"lengthscale": 0.5, "variance": 0.1, "rho": 1.0}]
PLAIN = {"kernel": "gaussian", "transform": "none", "noise": "sample", "uncertainty": "plugin"}
NEW = np.linspace(0, 1, 21)


def runs(streams, correlation, sites=(12, 6), seed=0):
    rng = np.random.default_rng(seed)
    x = np.repeat(np.concatenate([np.linspace(0, 1, count) for count in sites]), streams)
    level, stream = np.repeat(np.arange(len(sites)), np.multiply(sites, streams)), np.arange(len(x)) % streams
    noise = correlation**0.5 * rng.normal(size=streams)[stream] + (1 - correlation) ** 0.5 * rng.normal(size=len(x))
    return {"X": x, "y": np.sin(5 * x) + 0.3 * level * x + 0.5 * noise, "level": level, "replicate": stream}


def rows(data, index):
    return {name: column[index] for name, column in data.items()}


def covariance(model):
    sites = view_of(model).sites
    return sites.noise_cov + np.diag(sites.noise)


def correlation(data):
    cov = covariance(mfgp.Kriging(**PLAIN, fixed=FIXED).fit(**data))
    return cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))


@pytest.mark.parametrize("fixed", [FIXED, None])
def test_predictions_match_dense(fixed):
    data = runs(6, 0.7)
    model = mfgp.Kriging(**PLAIN, fixed=fixed).fit(**data)
    x, level = np.r_[data["X"][::6], NEW], np.r_[data["level"][::6], np.ones(21)]
    F = np.column_stack([np.where(level, model.rho_[0], 1.0), level])
    K = sum(
        np.outer(load, load) * one["variance"] * np.exp(-(((x[:, None] - x) / one["lengthscale"]) ** 2) / 2)
        for load, one in zip(F.T, model.hyperparameters_, strict=True)
    )
    system = np.block([[K[:18, :18] + covariance(model), F[:18]], [F[:18].T, np.zeros((2, 2))]])
    right = np.vstack([K[:18, 18:], F[18:].T])
    weights, posterior = np.linalg.solve(system, right), model.posterior(NEW)
    np.testing.assert_allclose(posterior.mean, data["y"].reshape(18, 6).mean(1) @ weights[:18], atol=1e-8)
    np.testing.assert_allclose(posterior.variance, np.diag(K)[18:] - (right * weights).sum(0), atol=1e-8)


def test_many_runs_give_the_covariance_times_the_share_of_streams():
    data = runs(2000, 0.8, sites=(3, 2))
    found = correlation(rows(data, (data["level"] == 0) | (data["replicate"] < 500)))
    level = np.array([0, 0, 0, 1, 1])
    expected = np.where(level[:, None] == level, 0.8, 0.8 * 500 / np.sqrt(2000 * 500)) + 0.2 * np.eye(5)
    np.testing.assert_allclose(found, expected, atol=0.04)


@pytest.mark.parametrize("streams", [2, 3, 8])
@pytest.mark.parametrize("shared", [0.0, 0.9, 1.0])
def test_few_and_ragged_runs_stay_positive_definite(streams, shared):
    data = runs(streams, shared, sites=(30, 10))
    found = correlation(rows(data, np.random.default_rng(0).random(40 * streams) < 0.9))
    assert np.linalg.eigvalsh(found)[0] > 1e-4
    if not shared:
        assert np.abs(found - np.eye(len(found))).mean() < 0.05


def test_streams_make_the_intervals_honest():
    """Noise that all sites share does not average out, which a model of independent noise cannot know."""
    scores = np.zeros(2)
    for seed in range(12):
        data = runs(8, 0.8, sites=(25,), seed=seed)
        for place, replicate in enumerate((data["replicate"], None)):
            model = mfgp.Kriging(**PLAIN | {"noise": "smooth"}, fixed=FIXED[0]).fit(**data | {"replicate": replicate})
            mean, std = model.predict(NEW, return_std=True)
            scores[place] += np.mean(np.abs(mean - np.sin(5 * NEW)) < 1.96 * std) / 12
    assert scores[0] > max(0.85, scores[1] + 0.1)


def test_later_rows_join_the_streams_of_a_saved_model(tmp_path):
    data = runs(6, 0.7)
    data["replicate"] = np.array(["a", "b", "c", "d", "e", None])[data["replicate"]]
    early = np.arange(108) % 6 < 3
    mfgp.Kriging(**PLAIN, fixed=FIXED).fit(**rows(data, early)).save(tmp_path / "m.mfgp")
    updated = mfgp.load(tmp_path / "m.mfgp").update(**rows(data, ~early))
    whole = mfgp.Kriging(**PLAIN, fixed=FIXED).fit(**data)
    np.testing.assert_allclose(updated.predict(NEW, return_std=True), whole.predict(NEW, return_std=True), atol=1e-8)


def test_the_default_model_from_the_command_line(tmp_path):
    pd.DataFrame(runs(6, 0.8, sites=(12,))).drop(columns="level").to_csv(tmp_path / "runs.csv", index=False)
    main(["fit", str(tmp_path / "runs.csv"), "--y", "y", "--replicate", "replicate", "-o", str(tmp_path / "m.mfgp")])
    model = mfgp.load(tmp_path / "m.mfgp")
    assert "correlated" in model.summary()
    assert np.std(model.predict(NEW) - np.sin(5 * NEW)) < 0.15


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"replicate": np.zeros(36)}, "same at rows 0 and 1"),
        ({"noise_var": 0.1}, "known noise"),
        ({"noise_cov": np.eye(36)}, "known noise"),
        ({"X": np.arange(36)}, "needs replications"),
        ({"replicate": [1, 2]}, "2 rows"),
        ({"replicate": 1}, "one label for each row"),
    ],
)
def test_bad_streams_are_refused(change, match):
    with pytest.raises(mfgp.InputError, match=match):
        mfgp.Kriging(**PLAIN).fit(**runs(2, 0.5) | change)
