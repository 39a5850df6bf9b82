"""Data of a shape that no fit could finish are refused before any optimisation."""

import numpy as np
import pytest

import mfgp
from mfgp._inference.optim import batched, compiled_jobs


@pytest.fixture(autouse=True)
def no_optimiser(monkeypatch):
    monkeypatch.delattr(batched, "race")
    monkeypatch.delattr(compiled_jobs, "solve_one")


@pytest.mark.parametrize(
    "level",
    [np.repeat(np.arange(300), 3), np.linspace(0, 1, 900), [f"run {row // 6}" for row in range(900)]],
    ids=["whole", "continuous", "text"],
)
def test_a_column_that_cannot_be_levels_is_refused(level):
    x = np.linspace(0, 1, 900)
    with pytest.raises(mfgp.InputError, match=r"level has \d+ different values in 900 rows.* 100 levels") as caught:
        mfgp.Kriging().fit(x, x, level)
    assert caught.value.argument == "level"


@pytest.mark.parametrize(
    ("kernel", "inputs", "levels", "limit"),
    [
        ("auto", 1001, 1, "at most 1,000"),
        ("additive", 2000, 1, "at most 1,000"),
        ("auto", 6000, 1, "may have 5,000"),
        ("matern52", 2000, 3, "may have 5,000"),
    ],
)
def test_too_many_inputs_are_refused_at_a_stated_limit(kernel, inputs, levels, limit):
    X = np.random.default_rng(0).random((50, inputs))
    with pytest.raises(mfgp.InputError, match=f"X has {inputs:,} inputs.*{limit}"):
        mfgp.Kriging(kernel=kernel).fit(X, X[:, 0] - 0.5, np.arange(50) % levels)
