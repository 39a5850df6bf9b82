"""Which points lie outside a design."""

import numpy as np
import pytest

from mfgp._data.observations import first_observations
from mfgp._data.outside import Extent, outside, outside_message
from mfgp._data.sites import collapse


def extent_of(X, level=None):
    return Extent.of(collapse(first_observations(X, np.zeros(len(X)), level, None, None, text_inputs=True)[1])[0])


def flags(design, values):
    return outside(extent_of(design), np.array(values, dtype=float).reshape(len(values), -1)).tolist()


def test_the_margin_is_a_tenth_of_the_range_and_wider_for_few_sites():
    assert flags(np.linspace(0, 1, 500), [-0.11, -0.09, 0.5, 1.09, 1.11]) == [True, False, False, False, True]
    assert flags(np.linspace(0, 1, 10), [1.2, 1.5]) == [False, True]
    assert flags(np.repeat(np.linspace(0, 1, 10), 50), [1.2, 1.5]) == [False, True]


def test_an_input_designed_in_its_logs_is_judged_in_them():
    assert flags(np.logspace(-4, 2, 20), [-1, 0, 1e-6, 5e-5, 200, 1e4]) == [True, True, True, False, False, True]
    assert flags(np.linspace(1e-4, 100, 20), [0, 200]) == [False, True]


@pytest.mark.parametrize(("n", "d"), [(6, 1), (10, 2), (8, 6), (12, 10), (30, 3), (60, 30), (20, 50)])
def test_points_in_the_box_of_a_random_design_are_almost_never_flagged(n, d):
    rng = np.random.default_rng(0)
    assert np.mean([outside(extent_of(rng.random((n, d))), rng.random((200, d))) for _ in range(40)]) < 0.01


@pytest.mark.parametrize("scale", [1.0, np.array([1e-6, 100.0, 1e9])], ids=["shares", "other units"])
def test_points_off_a_simplex_are_flagged_but_rounded_shares_are_not(scale):
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 15)
    points = np.array([[0.33, 0.33, 0.33], [0.2, 0.5, 0.3], [0.4, 0.4, 0.4], [0.2, 0.2, 0.2]])
    assert flags(shares * scale, points * scale) == [False, False, True, True]


def test_no_site_is_outside_even_if_the_sample_missed_it():
    x = np.random.default_rng(0).dirichlet([1, 1, 1], 50_000)
    x[123] = 0.9
    assert not outside(extent_of(x), x).any()


def test_levels_count_together_and_categories_have_no_range():
    X = np.array([[value, "ab"[index % 2], 5.0] for index, value in enumerate(np.linspace(0, 2, 40))], dtype=object)
    extent = extent_of(X, [1] * 10 + [0] * 30)
    points = np.array([[2.0, 0, 5], [0.0, 1, 5], [3.0, 0, 5], [1.0, 0, 5.1]])
    assert outside(extent, points).tolist() == [False, False, True, True]
    assert "'c' reaches 5.1, but the sites all have 5." in outside_message(extent, points, "abc")


def test_the_message_counts_the_points_and_names_the_worst_input():
    rng = np.random.default_rng(0)
    extent = extent_of(np.c_[np.linspace(0, 100, 50), rng.permutation(np.linspace(1, 2, 50))])
    points, names = np.array([[50, 1.5], [150, 1.5], [50, -1]]), ["load", "rate"]
    message = outside_message(extent, points, names)
    assert message.startswith("2 of 3 points lie outside the design: 'rate' reaches -1, but the sites run from 1 to 2.")
    assert "likely too narrow" in message
    assert outside_message(extent, points[:1], names) is None
    assert outside_message(extent, points[:0], names) is None


def test_the_message_names_only_the_inputs_that_move_together():
    rng = np.random.default_rng(0)
    extent = extent_of(np.c_[rng.random(30), rng.dirichlet([1, 1], 30)])
    assert ": 'b' and 'c' do not vary independently" in outside_message(extent, np.full((1, 3), 0.8), "abc")
