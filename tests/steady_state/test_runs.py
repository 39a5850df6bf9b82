import numpy as np
import pandas as pd
import pytest
import torch

import mfgp
from experiments.benchmarks.batch_size import autoregression, queue_waits
from mfgp.steady_state import ShortRunWarning, summarize_runs, variance_of_mean, warmup_length
from mfgp.steady_state._correlation import correlation_reach

NOISE = np.random.default_rng(0).normal(size=400)


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("height", [0, 5, 1e12])
def test_mser_matches_a_naive_search(size, height):
    series = 1e6 + NOISE[:398] + height * np.exp(-np.arange(398) / 4)
    means = series[: 398 // size * size].reshape(-1, size).mean(1)
    scores = [means[start:].var() / len(means[start:]) for start in range(len(means) // 2 + 1)]
    assert warmup_length(series, batch_size=size) == size * np.argmin(scores)


@pytest.mark.parametrize("length", [16_000, 400_000])
def test_the_reach_of_an_autoregression(length):
    reaches = [correlation_reach(run) for run in autoregression(np.random.default_rng(0), (8, length))]
    assert np.median(reaches) == pytest.approx(2 * 0.9 / (1 - 0.9**2), rel=0.3)


def test_the_automatic_size_follows_the_correlation():
    rng = np.random.default_rng(1)
    summary = summarize_runs([rng.normal(size=90_000), *queue_waits(rng, (15, 90_000))], warmup=0)
    assert summary.batch_size[0] == 300
    # This queue's reach is about 55, and one run's estimate of it is rough.
    assert np.median(summary.batch_size[1:]) == pytest.approx(20 * 55, rel=0.35)


def test_short_runs_and_short_batches_warn():
    series = autoregression(np.random.default_rng(2), (20_000,))
    with pytest.warns(ShortRunWarning, match="too short for its own correlation") as caught:
        variance_of_mean(series[:300])
    assert caught[0].filename == __file__
    with pytest.warns(ShortRunWarning, match="beyond its batches of 10"):
        variance_of_mean(series, batch_size=10)
    with pytest.warns(ShortRunWarning, match="not settled"):
        assert warmup_length(np.arange(100)) == 50
    with pytest.warns(ShortRunWarning, match=r"runs\[1\] has not settled.*2 of 3"):
        summary = summarize_runs([series, np.arange(100), NOISE.cumsum()])
    assert summary.too_short.tolist() == [False, True, True]


@pytest.mark.filterwarnings("ignore::mfgp.steady_state.ShortRunWarning")
@pytest.mark.parametrize("length", [30, 200, 2000])
def test_independent_observations_seldom_warn(length):
    assert summarize_runs(np.random.default_rng(3).normal(size=(200, length)), warmup=0).too_short.mean() <= 0.02


def test_a_summary_is_of_what_follows_the_warm_up():
    runs = [np.r_[np.full(20, 50), NOISE], 3 + 2 * NOISE[:300]]
    summary = summarize_runs(iter(runs), method="oa")
    assert summary.warmup[0] >= 20
    for row, run in enumerate(runs):
        kept = run[warmup_length(run) :]
        assert summary.n_observations[row] == len(kept) == len(run) - summary.warmup[row]
        assert summary.y[row] == pytest.approx(kept.mean())
        assert summary.noise_var[row] == variance_of_mean(kept, method="oa")


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_a_summary_feeds_kriging():
    x = np.linspace(0, 1, 9)
    summary = summarize_runs(np.sin(3 * x)[:, None] + autoregression(np.random.default_rng(4), (9, 20_000)))
    model = mfgp.Kriging(kernel="gaussian", transform="none").fit(x, summary.y, noise_var=summary.noise_var)
    np.testing.assert_allclose(model.predict([0.3, 0.8]), np.sin([0.9, 2.4]), atol=0.06)


@pytest.mark.parametrize("container", [list, pd.Series, pd.DataFrame, torch.tensor, np.copy])
def test_containers(container):
    given = container(NOISE)
    assert variance_of_mean(given) == variance_of_mean(NOISE)
    np.testing.assert_array_equal(np.ravel(np.asarray(given)), NOISE)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([1, 2, np.nan], {}, "series is NaN at row 2"),
        ([1, "a"], {}, "holds 'a' at row 1"),
        ([], {}, "has 0 observations"),
        ([], {"warmup": "mser"}, "needs 20"),
        (np.ones((3, 30)), {}, "use summarize_runs"),
        (NOISE * 1e200, {}, "overflows"),
        (NOISE, {"method": "bm"}, "method must be one of"),
        (NOISE, {"batch_size": 201}, "needs 402"),
        (NOISE, {"batch_size": 2.5}, "whole number"),
        (NOISE, {"batch_size": 1, "method": "oa"}, "from 2"),
        (NOISE, {"n_batches": 1}, "from 2"),
        (NOISE, {"n_batches": 401}, "fewer batches"),
        (NOISE, {"n_batches": 4, "batch_size": 100}, "not both"),
        (NOISE, {"warmup": True}, "'mser' or a whole number"),
        (NOISE, {"warmup": 500}, "after a warm-up of 500"),
    ],
)
def test_bad_series_and_options(series, options, message):
    with pytest.raises(mfgp.InputError, match=message):
        variance_of_mean(series, **options)


@pytest.mark.parametrize(
    ("runs", "message", "rows"),
    [
        ([NOISE, [1, np.inf]], r"runs\[1\] is infinite at row 1", (1,)),
        (NOISE, r"pass \[series\]", (0,)),
        (pd.DataFrame({"a": NOISE}), "a row for each run", ()),
        ([], "empty", ()),
    ],
)
def test_bad_runs(runs, message, rows):
    with pytest.raises(mfgp.InputError, match=message) as caught:
        summarize_runs(runs)
    assert (caught.value.argument, caught.value.rows) == ("runs", rows)
