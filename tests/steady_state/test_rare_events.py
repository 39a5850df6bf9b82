"""The warm-up rule drops transients, and keeps the events that make up a mean."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mfgp.steady_state import ShortRunWarning, summarize_runs, variance_of_mean, warmup_length

lenient = pytest.mark.filterwarnings("ignore::mfgp.steady_state.ShortRunWarning")


def events(places, length=2000):
    return np.isin(np.arange(length), places).astype(float)


@pytest.mark.parametrize("places", [[100, 400, 700], [0, 400, 700], [0], [3], [100, 1500]])
@pytest.mark.parametrize(("usual", "step"), [(0, 1), (1, -1), (7.3, 1e6)])
def test_a_few_events_are_kept(places, usual, step):
    summary, share = summarize_runs([usual + step * events(places)]), len(places) / 2000
    assert summary.warmup[0] == 0
    assert summary.y[0] == pytest.approx(usual + step * share)
    if len(places) == 1 or places[0]:  # overlapping batches weigh the ends less
        assert summary.noise_var[0] == pytest.approx(step**2 * share * (1 - share) / 2000, rel=0.05)


@lenient
@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda rng, shape: rng.random(shape) < 0.0005, 0.0005),
        (lambda rng, shape: rng.random(shape) < 0.005, 0.005),
        (lambda rng, shape: rng.normal(size=shape) - 1000 * (rng.random(shape) < 0.0005), -0.5),
        (lambda rng, shape: rng.lognormal(0, 2, shape), np.exp(2)),
        (lambda rng, shape: lfilter(np.ones(20), 1, rng.random(shape) < 0.0005), 0.01),
    ],
    ids=["rare", "less rare", "losses in noise", "heavy tail", "bursts"],
)
def test_the_mean_of_skewed_output_is_unbiased(draw, truth):
    y = summarize_runs(draw(np.random.default_rng(0), (300, 4000))).y
    assert abs(y.mean() - truth) < 2.5 * y.std() / np.sqrt(300)


def test_a_transient_goes_and_the_events_after_it_stay():
    summary = summarize_runs([events([*range(50), 150, 450, 750], 2050)])
    assert (summary.warmup[0], summary.y[0]) == (50, pytest.approx(0.0015))
    assert warmup_length(np.r_[np.full(20, 9.0), np.ones(180)]) == 20


@lenient
@pytest.mark.parametrize("rush", [False, True])
def test_a_queue_loses_its_opening_backlog(rush):
    rng = np.random.default_rng(0)
    steps = rng.exponential(1, (40, 10_000)) - rng.exponential(2, (40, 10_000))
    steps[:, : 100 if rush else 1] += 3 if rush else 200
    walk = steps.cumsum(1)
    waits = walk - np.minimum.accumulate(walk, axis=1).clip(max=0)
    assert waits.mean() > 2.5
    assert summarize_runs(waits).y.mean() == pytest.approx(1, abs=0.04)  # M/M/1 at load 0.5


@pytest.mark.parametrize("method", ["nbm", "obm", "na", "oa"])
def test_an_event_after_the_last_batch_has_a_variance(method):
    assert variance_of_mean(events([1999]), method=method) == pytest.approx(1 / 2000**2, rel=0.01)


def test_a_run_without_events_is_doubted_among_runs_with_them():
    with pytest.warns(ShortRunWarning, match=r"runs\[1\] has a variance of 0"):
        assert summarize_runs([events([900, 1500]), events([])]).too_short.tolist() == [False, True]
    assert not summarize_runs(np.ones((2, 100))).noise_var.any()
