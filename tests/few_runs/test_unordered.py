"""Several cheap models with no order among them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mfgp
from experiments.benchmarks.harness import rmse

GRID, ORDER = np.linspace(0, 1, 50), [{"panel", "euler"}, "rans"]


def table(rans, euler=lambda x: np.cos(13 * x)):
    models = {"panel": (25, lambda x: np.sin(9 * x)), "euler": (22, euler), "rans": (6, rans)}
    places = {name: np.linspace(0, 1, count) for name, (count, _) in models.items()}
    parts = (pd.DataFrame({"x": x, "y": models[name][1](x), "code": name}) for name, x in places.items())
    return pd.concat(parts, ignore_index=True)


def fit(runs, levels=ORDER, **options):
    return mfgp.Kriging(levels=levels, **options).fit(runs[["x"]], runs["y"], runs["code"], 1e-6)


def blend(x):
    return np.sin(9 * x) + 0.4 * np.cos(13 * x)


@pytest.fixture(scope="module")
def model(device):
    return fit(table(blend), device=device)


def test_each_gives_its_part_and_is_predicted_as_if_alone(model):
    assert rmse(model.predict(GRID), blend(GRID)) < 0.02
    assert rmse(model.predict(GRID, level="euler"), np.cos(13 * GRID)) < 0.01
    summary = " ".join(model.summary().split())
    assert "Level rans from levels panel and euler" in summary
    assert "level panel, a factor of 1 " in summary or "level panel, a factor of 0.99" in summary
    assert "level euler, a factor of 0.4" in summary or "level euler, a factor of 0.39" in summary


def test_a_useless_one_costs_little():
    def rans(x):
        return 1.2 * np.sin(9 * x) + 0.3 * x**2

    runs = table(rans)
    both, one = fit(runs), fit(runs[runs["code"] != "euler"])
    assert rmse(both.predict(GRID), rans(GRID)) < 1.5 * rmse(one.predict(GRID), rans(GRID)) + 0.003


def test_the_order_survives_saving_and_updating(model, tmp_path, device):
    model.save(tmp_path / "model")
    loaded = mfgp.load(tmp_path / "model", device=device)
    assert_array_equal(loaded.predict(GRID), model.predict(GRID))
    assert [list(loaded.levels[0]), loaded.levels[1]] == [["panel", "euler"], "rans"]
    for refit in (False, True):
        loaded.update([0.3 + 0.2 * refit], blend(np.array([0.3 + 0.2 * refit])), noise_var=1e-6, refit=refit)
        assert "from levels panel and euler" in loaded.summary()


def test_unordered_levels_may_follow_a_cheaper_one():
    runs, x = table(blend), np.linspace(0, 1, 30)
    runs = pd.concat([runs, pd.DataFrame({"x": x, "y": 0.9 * np.sin(9 * x), "code": "strip"})])
    model = fit(runs, ["strip", *ORDER])
    assert "Level euler from level strip" in model.summary()
    assert rmse(model.predict(GRID), blend(GRID)) < 0.03


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"levels": ["panel", {"euler", "rans"}]}, "most trusted"),
        ({"levels": [{"panel", "euler"}, "euler", "rans"]}, "each label once"),
        ({"kernel": "matern52"}, "the kernel is named"),
        ({"objective": "ml"}, "needs the defaults"),
        ({"fixed": {"lengthscale": 0.2}}, "fixed"),
    ],
)
def test_what_cannot_be_had_is_refused(options, words):
    with pytest.raises(mfgp.InputError, match=words) as caught:
        fit(table(blend), **options)
    assert caught.value.argument == "levels"


def test_a_discrepancy_and_a_field_are_refused(model):
    with pytest.raises(mfgp.InputError, match="no one level below"):
        model.discrepancy(GRID)
    runs = table(blend)
    with pytest.raises(mfgp.InputError, match="must have an order"):
        mfgp.FieldKriging(levels=ORDER).fit(runs[["x"]], np.outer(runs["y"], [1, 2, 3]), runs["code"])
