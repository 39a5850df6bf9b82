from dataclasses import asdict
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import torch

import mfgp
from mfgp.queueing import UnstableQueueError, mg1, mms, mmsk


def birth_death(arrivals, rate, servers, capacity):
    """In exact arithmetic."""
    load, weights = Fraction(arrivals) / Fraction(rate), [Fraction(1)]
    for n in range(1, capacity + 1):
        weights.append(weights[-1] * load / min(n, servers))
    total, admitted = sum(weights), sum(weights[:-1])
    in_system = sum(n * weight for n, weight in enumerate(weights)) / total
    queue = sum(n * weight for n, weight in enumerate(weights[servers:])) / total
    throughput = Fraction(arrivals) * admitted / total
    return {
        "wait": queue / throughput,
        "sojourn": in_system / throughput,
        "queue_length": queue,
        "in_system": in_system,
        "utilization": (in_system - queue) / servers,
        "throughput": throughput,
        "wait_probability": sum(weights[servers:-1]) / admitted,
        "loss_probability": weights[-1] / total,
    }


@pytest.mark.parametrize("load", [2**-30, 0.5, 1 - 2**-8, 1 - 2**-30, 1, 1 + 2**-12, 1.5, 8, 2**40])
@pytest.mark.parametrize(("servers", "capacity"), [(1, 1), (1, 6), (4, 5), (7, 40)])
def test_mmsk_is_exact_at_any_load(load, servers, capacity):
    expected = birth_death(2 * load * servers, 2, servers, capacity)
    for name, value in asdict(mmsk(2 * load * servers, 2, servers, capacity)).items():
        assert value == pytest.approx(float(expected[name]), rel=1e-10, abs=0), name


@pytest.mark.parametrize("arrivals", [400, 600, 1200, 60_000])
def test_mmsk_with_hundreds_of_servers(arrivals):
    expected = birth_death(arrivals, 1, 600, 700)
    for name, value in asdict(mmsk(arrivals, 1, 600, 700)).items():
        assert value == pytest.approx(float(expected[name]), rel=1e-10, abs=0), name


def test_mms_is_the_limit_of_mmsk():
    servers = np.array([1, 2.5, 40, 800, 100_000])
    arrivals = np.array([0, 0.3, 0.99])[:, None] * servers
    for name, value in asdict(mms(arrivals, 1, servers)).items():
        np.testing.assert_allclose(value, getattr(mmsk(arrivals, 1, servers, 1e7), name), rtol=1e-9, atol=1e-200)


def test_published_times_in_an_mm5():
    np.testing.assert_allclose(mms([2.5, 4.5], 1, 5).sojourn, [1.0521, 2.5250], atol=1e-4)


def test_the_wait_falls_smoothly_with_real_servers():
    waits = mms(2.5, 1, np.linspace(2.6, 9, 200)).wait
    assert (np.diff(waits) < 0).all()
    assert (np.diff(waits, 2) > 0).all()


def test_mg1():
    assert asdict(mg1(1.5, 2, 1)) == pytest.approx(asdict(mms(1.5, 2)))
    # Service uniform on (0, 1): the wait is arrivals E[S^2] / (2 (1 - load)).
    assert mg1(1.2, 2, 1 / 3).wait == pytest.approx(1.2 / 3 / (2 * 0.4))
    assert isinstance(mg1(0, 2, 0).throughput, float)


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
@pytest.mark.parametrize("container", [np.array, torch.tensor, lambda x: pd.DataFrame({"load": x})])
def test_a_formula_is_a_trend(container):
    x = np.linspace(0.2, 0.8, 7)
    model = mfgp.Kriging(kernel="gaussian", transform="none", n_starts=1)
    model.fit(container(x), mg1(x, 1, 0.4).wait, noise_var=1e-8, trend=lambda X: mms(X, 1).wait)
    assert float(model.predict(container(np.array([0.95])))[0]) == pytest.approx(0.7 * 19, rel=1e-3)


def test_an_unstable_queue_is_named():
    with pytest.raises(UnstableQueueError, match=r"unstable at row 1: .* rate 6, .* rate 6") as caught:
        mms([5, 6, 7], 2, 3)
    assert caught.value.rows == (1,)
    with pytest.raises(UnstableQueueError, match="unstable: "):
        mg1(3, 2, 1)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (mms, ([1, -1], 2), "arrival_rate is -1 at row 1"),
        (mms, (1, [[2, 2], [2, np.nan]]), "service_rate is nan at row 1, column 1"),
        (mms, (1, 2, 0), "servers is 0"),
        (mms, ([1, 1], [2, 2, 2]), r"arrival_rate \(2,\), service_rate \(3,\)"),
        (mms, ("fast", 2), "holds 'fast'"),
        (mmsk, (1, 2, 3, [3, 2]), "capacity is 2 at row 1"),
        (mg1, (1, 2, -1), "scv is -1"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(mfgp.InputError, match=message):
        function(*arguments)
