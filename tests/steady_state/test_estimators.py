import numpy as np
import pytest

from experiments.benchmarks import batch_size
from experiments.benchmarks.batch_size import METHODS, autoregression
from mfgp.steady_state import ShortRunWarning, _estimators, variance_of_mean

any_length = pytest.mark.filterwarnings("ignore::mfgp.steady_state.ShortRunWarning")
every_method = pytest.mark.parametrize("method", METHODS)


def naive(series, method, m):
    n, t = len(series), np.arange(1, m + 1) / m
    batches = [series[i : i + m] for i in range(0, n - m + 1, m if method[0] == "n" else 1)]
    means = np.array([batch.mean() for batch in batches])
    if method == "nbm":
        return m * means.var(ddof=1) / n
    if method == "obm":
        return m * ((means - series.mean()) ** 2).sum() / (n - m + 1) / (n - m)
    total = 0
    for batch in batches:
        T = (t * batch.sum() - batch.cumsum()) / np.sqrt(m)
        if method.endswith("a"):
            total += np.mean(np.sqrt(840) * (3 * t**2 - 3 * t + 0.5) * T) ** 2
        else:
            total += np.mean((-24 + 150 * t - 150 * t**2) * T**2)
    return total / len(batches) / n


@any_length
@every_method
@pytest.mark.parametrize(("n", "m"), [(600, 50), (599, 50), (617, 31), (100, 2), (100, 3), (400, 200)])
def test_matches_a_naive_loop(method, n, m, monkeypatch):
    monkeypatch.setattr(_estimators, "_CHUNK", 256)
    series = autoregression(np.random.default_rng(n + m), (n,))
    assert variance_of_mean(series, method=method, batch_size=m) == pytest.approx(naive(series, method, m), rel=1e-10)


@any_length
@every_method
def test_a_large_mean_costs_no_precision(method):
    series = 1e9 + autoregression(np.random.default_rng(0), (1000,))
    expected = naive(series - 1e9, method, 70)  # that subtraction is exact
    assert variance_of_mean(series, method=method, batch_size=70) == pytest.approx(expected, rel=1e-10)


@any_length
@pytest.mark.parametrize("method", ["oa", "ocvm"])
def test_a_long_drifting_run_costs_no_precision(method):
    series = np.random.default_rng(0).normal(size=300_000).cumsum()
    t = np.arange(1, 5) / 4
    sums = np.lib.stride_tricks.sliding_window_view(series, 4).cumsum(1)
    T = (t * sums[:, -1:] - sums) / 2
    each = (T @ (3 * t**2 - 3 * t + 0.5) / 4) ** 2 * 840 if method == "oa" else T**2 @ (150 * t * (1 - t) - 24) / 4
    assert variance_of_mean(series, method=method, batch_size=4) * len(series) == pytest.approx(each.mean(), rel=1e-10)


@pytest.fixture(scope="module")
def long_run():
    return autoregression(np.random.default_rng(1), (1_000_000,))


@every_method
@pytest.mark.parametrize("size", [500, None])
def test_recovers_the_variance_of_an_autoregression(long_run, method, size):
    # The noisiest has a standard deviation of 4.5%.
    assert variance_of_mean(long_run, method=method, batch_size=size) * 1e6 == pytest.approx(19, rel=0.1)


@every_method
def test_scaling_batch_counts_and_warm_ups(method):
    series = np.random.default_rng(2).normal(size=1003)
    base = variance_of_mean(series, method=method, batch_size=50)
    assert variance_of_mean(series, method=method, n_batches=20) == base
    assert variance_of_mean(np.r_[9, 9, series], method=method, batch_size=50, warmup=2) == base
    for factor in (1e-140, -3, 1e154):
        assert variance_of_mean(factor * series, method=method, batch_size=50) / factor**2 == pytest.approx(base)
    assert variance_of_mean(np.full(99, 0.1), method=method) == 0


def test_batches_of_one_give_the_classical_variance():
    series = np.random.default_rng(3).normal(size=50)
    for method in ("nbm", "obm"):
        assert variance_of_mean(series, method=method, batch_size=1) == pytest.approx(series.var(ddof=1) / 50)


def test_a_negative_estimate_is_replaced_and_reported():
    series = np.tile(np.r_[5, -5, np.zeros(18)], 2)
    assert naive(series, "ncvm", 20) < 0
    with pytest.warns(ShortRunWarning, match="negative, so obm"):
        assert variance_of_mean(series, method="ncvm", batch_size=20) == pytest.approx(naive(series, "obm", 20))


def test_the_benchmark_reports_each_method():
    rows = batch_size.main(["--quick"])
    assert [row["method"] for row in rows[:6]] == list(METHODS)
    assert all(row["ratio"] == row["200 (s)"] / row["100 (s)"] for row in rows[:6])
    assert all(0.5 < row["estimate / truth"] < 1.5 for row in rows[6:])
