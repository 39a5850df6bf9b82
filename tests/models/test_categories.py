"""Text inputs."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mfgp

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")

SHIFT = {"fifo": 0.0, "lifo": 2.0, "random": 0.5}
NAMED = {"kernel": "matern52", "transform": "none"}


def table(size, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"load": rng.random(size), "rule": np.resize(list(SHIFT), size)})
    return X, np.sin(6 * X["load"]) + X["rule"].map(SHIFT)


X, Y = table(18, 0)
NEW, TRUTH = table(30, 1)


@pytest.fixture(scope="module")
def model():
    return mfgp.Kriging(**NAMED).fit(X, Y, noise_var=1e-4)


def test_it_is_the_model_of_an_indicator_for_each_category(model):
    by_hand = mfgp.Kriging(**NAMED).fit(pd.get_dummies(X, dtype=float), Y, noise_var=1e-4)
    expected = by_hand.predict(pd.get_dummies(NEW, dtype=float), return_std=True)
    assert_allclose(model.predict(NEW, return_std=True), expected, rtol=1e-6)
    assert model.n_features_in_ == 2
    assert "rule=lifo" in model.summary(details=True)


def test_categories_share_what_they_have_in_common():
    together = mfgp.Kriging().fit(X, Y, noise_var=1e-4).predict(NEW)
    own, wanted = X["rule"] == "fifo", NEW["rule"] == "fifo"
    apart = mfgp.Kriging().fit(X["load"][own], Y[own], noise_var=1e-4).predict(NEW["load"][wanted])
    assert np.abs(together - TRUTH)[wanted].max() < np.abs(apart - TRUTH[wanted]).max() / 2


def test_the_labels_have_no_order(model):
    renamed = {"rule": {"fifo": "z", "lifo": "a", "random": "m"}}
    other = mfgp.Kriging(**NAMED).fit(X.replace(renamed), Y, noise_var=1e-4)
    assert_allclose(other.predict(NEW.replace(renamed)), model.predict(NEW), atol=1e-3)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.to_numpy(),
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: frame.astype({"rule": "category"}),
        lambda frame: frame.replace({"rule": {"fifo": 1, "lifo": 2, "random": 3}}).astype({"rule": "category"}),
        lambda frame: pl.DataFrame(frame.to_dict("list")),
        lambda frame: pl.DataFrame(frame.to_dict("list")).cast({"rule": pl.Categorical}),
    ],
)
def test_every_container_gives_the_same_model(model, convert):
    other = mfgp.Kriging(**NAMED).fit(convert(X), Y, noise_var=1e-4)
    assert_allclose(other.predict(convert(NEW)), model.predict(NEW), rtol=1e-9)


def test_saving_updating_and_leaving_out_keep_the_labels(model, tmp_path):
    model.save(tmp_path / "m.mfgp")
    loaded = mfgp.load(tmp_path / "m.mfgp")
    assert_array_equal(loaded.predict(NEW[["rule", "load"]]), model.predict(NEW))
    assert_allclose(loaded.update(NEW[:1], [7.0], noise_var=0.0).predict(NEW[:1]), 7.0, rtol=1e-5)
    assert set(model.loo().x[:, 1]) == set(SHIFT)


def test_replications_trend_functions_and_slopes_work():
    runs = X.loc[X.index.repeat(4)]
    y = Y.loc[runs.index] + np.random.default_rng(0).normal(0, 0.05, len(runs))
    model = mfgp.Kriging(**NAMED).fit(runs, y, trend=lambda frame: frame["rule"].map(SHIFT) + frame["load"])
    step = NEW.assign(load=NEW["load"] + 1e-6)
    slopes = model.gradient(NEW)[0]
    assert model.n_sites_ == 18
    assert_allclose(slopes[:, 0], (model.predict(step) - model.predict(NEW)) / 1e-6, atol=1e-3)
    assert not slopes[:, 1].any()
    assert (model.posterior(NEW, include_noise=True).std > model.posterior(NEW).std).all()


@pytest.mark.parametrize(
    ("label", "message"),
    [("LIFO", "unseen category 'LIFO' in column 'rule' at row 2.*Did you mean 'lifo'"), (None, "is missing.*row 2")],
)
def test_an_unseen_category_is_an_error(model, label, message):
    with pytest.raises(mfgp.InputError, match=message):
        model.predict(NEW.assign(rule=NEW["rule"].mask(NEW.index == 2, label)))


def test_codes_are_not_taken_for_categories(model):
    with pytest.raises(mfgp.InputError, match="unseen category '1'"):
        model.predict(np.array([[0.5, 1.0]]))


def test_a_word_among_numbers_and_a_column_of_run_names_are_errors():
    with pytest.raises(mfgp.InputError, match=r"holds 'n/a'.*row 3"):
        mfgp.Kriging().fit(X.assign(load=X["load"].astype(object).mask(X.index == 3, "n/a")), Y)
    with pytest.raises(mfgp.InputError, match="60 different labels in column 'run'"):
        mfgp.Kriging().fit(pd.DataFrame({"run": [f"r{i}" for i in range(60)]}), np.arange(60.0))


def test_the_diagnostics_are_those_of_the_indicators():
    frame, y = table(45, 2)
    level, q = np.arange(45) >= 30, frame["load"] ** 2
    y = y + level * q
    models = [mfgp.Kriging(**NAMED).fit(x, y, level * 1, 1e-3, q) for x in (frame, pd.get_dummies(frame, dtype=float))]
    benefits = [mfgp.diagnostics.level_benefit(one) for one in models]
    assert_allclose(*[(one.rmse, one.rmse_alone, one.std_error) for one in benefits], rtol=1e-4)
    assert_allclose(*[mfgp.diagnostics.trend_significance(one).wald_p for one in models], rtol=1e-4)
