"""The search's shortcuts fit fewer candidates, and predict as a search of them all does."""

import numpy as np
import pytest

import mfgp
from experiments.benchmarks import cases
from mfgp._models.estimation.fit import Fit
from mfgp._models.selection import entries, search

RESPONSES = {
    "plain": lambda x: 3 + np.sin(5 * x[:, 0]) + x[:, 1] * x[:, 2],
    "square": lambda x: (1.2 + np.sin(4 * x[:, 0]) + x[:, 1]) ** 2,
    "exponential": lambda x: np.exp(2 * np.sin(3 * x[:, 0]) + x[:, 1]),
    "reciprocal": lambda x: 1 / (0.1 + x[:, 0] ** 2 + 0.5 * x[:, 1]),
}


def take_no_shortcuts(monkeypatch):
    monkeypatch.setattr(search, "fit_along_powers", entries.fit_entries)
    monkeypatch.setattr(search, "fit_promising", lambda some, _, data: entries.fit_entries(some, data))


@pytest.mark.parametrize("name", RESPONSES)
def test_they_save_fits_and_move_no_prediction_by_much_of_its_error_bar(name, monkeypatch):
    rng, estimated, fitted = np.random.default_rng(5), entries._estimated, []
    monkeypatch.setattr(entries, "_estimated", lambda fit, entry: fitted.append(fit) or estimated(fit, entry))
    X, points = rng.random((50, 3)), rng.random((200, 3))
    y = RESPONSES[name](X) + rng.normal(0, 0.02, 50)
    quick, count = mfgp.Kriging().fit(X, y).predict(points), len(fitted)
    take_no_shortcuts(monkeypatch)
    mean, std = mfgp.Kriging().fit(X, y).predict(points, return_std=True)
    assert count < len(fitted) - count
    assert np.sqrt(np.mean(((quick - mean) / std) ** 2)) < 0.2


def test_a_loose_tolerance_moves_no_prediction_by_much_of_its_error_bar(monkeypatch):
    rng = np.random.default_rng(6)
    X, points = rng.random((300, 3)), rng.random((200, 3))
    y = RESPONSES["exponential"](X) + rng.normal(0, 0.05, 300)
    quick = mfgp.Kriging().fit(X, y).predict(points)
    monkeypatch.setattr(Fit, "loose_tolerance", lambda *_: 1e-4)
    mean, std = mfgp.Kriging().fit(X, y).predict(points, return_std=True)
    assert np.sqrt(np.mean(((quick - mean) / std) ** 2)) < 0.2


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_a_family_of_noise_is_not_stopped_short(shared_data, monkeypatch):
    exact, _ = cases.table_tasks(shared_data / "functions" / "permdb.csv.gz", noisy_truth=False)
    quick = mfgp.Kriging().fit(**exact.data).posterior(exact.points).std
    monkeypatch.setattr(Fit, "loose_tolerance", lambda *_: 1e-3)
    assert quick.mean() == pytest.approx(mfgp.Kriging().fit(**exact.data).posterior(exact.points).std.mean(), rel=0.1)
