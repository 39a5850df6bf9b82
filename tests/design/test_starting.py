from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from mfgp import InputError
from mfgp._data import region
from mfgp.design import latin_hypercube, maximin, maximin_subset, nested

DOCKS = {"a": (5, 24), "b": (61, 80), "c": (5, 24), "d": (21, 40)}


def rows_of(table):
    return set(map(tuple, np.asarray(table).tolist()))


def test_a_latin_hypercube_has_one_site_in_each_slice():
    x = latin_hypercube(12, [(0, 12), (-24, 0), (1, 12)], integer=[2])
    for column in (x[:, 0], (x[:, 1] + 24) / 2, x[:, 2] - 1):
        assert sorted(np.floor(column)) == list(range(12))
    assert (x[:, 2] % 1 == 0).all()


@pytest.mark.parametrize("make", [latin_hypercube, maximin])
def test_the_seed_decides_the_design(make):
    one, again, other = (make(5, [(0, 1)] * 3, random_state=seed) for seed in (1, 1, 2))
    assert rows_of(one) == rows_of(again) != rows_of(other)


@pytest.mark.parametrize("make", [latin_hypercube, maximin])
def test_whole_inputs_under_a_constraint(make):
    x = make(40, DOCKS, integer=True, constraint=lambda X: X.a + X.b + X.c + X.d <= 111)
    assert list(x.columns) == list(DOCKS)
    assert len(rows_of(x)) == 40
    assert (x.sum(axis=1) <= 111).all()
    assert (x % 1 == 0).all(axis=None)
    assert (x.min() >= [5, 61, 5, 21]).all()
    assert pdist(x).min() > 2


@pytest.mark.parametrize("make", [latin_hypercube, maximin])
def test_a_design_can_take_every_feasible_point(make):
    x = make(6, [(0, 2), (0, 2)], integer=True, constraint=lambda X: X.sum(axis=1) <= 2)
    assert rows_of(x) == {(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0)}


@pytest.mark.parametrize(("n", "best"), [(4, 1), (5, 0.5**0.5), (9, 0.5)])
def test_maximin_nears_the_known_packings_of_a_square(n, best):
    assert pdist(maximin(n, [(0, 1), (100, 300)]) / [1, 200]).min() > 0.95 * best


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_a_subset_matches_enumeration(inputs):
    x = np.random.default_rng(inputs).random((13, inputs))
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    best = max(pdist(x[list(rows)]).min() for rows in combinations(range(13), 4))
    assert pdist(x[maximin_subset(4, x)]).min() == pytest.approx(best)


def test_the_nested_design_of_the_thesis_is_evenly_spaced():
    low, high = nested([25, 4], (1.1, 2))
    np.testing.assert_allclose(low[:, 0], np.linspace(1.1, 2, 25))
    np.testing.assert_array_equal(high, low[::8])


def test_levels_nest_among_feasible_candidates():
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 9, (200, 2)), columns=["a", "b"])
    low, middle, top = nested([12, 5, 1], {"a": (2, 8)}, candidates=table, constraint=lambda X: X.a != X.b)
    assert [len(rows_of(x)) for x in (low, middle, top)] == [12, 5, 1]
    assert rows_of(top) < rows_of(middle) < rows_of(low) < rows_of(table[(table.a >= 2) & (table.a != table.b)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: maximin(3, (0, 5), integer=True, constraint=lambda X: X[:, 0] > 9), "feasible set is empty"),
        (lambda: latin_hypercube(3, (0, 1), constraint=lambda X: X[:, 0] > 9), "feasible set is empty"),
        (lambda: maximin(1, (5, 6), candidates=[1, 2]), "feasible set is empty"),
        (lambda: maximin(1, candidates=[]), "feasible set is empty"),
        (lambda: maximin(1, (0.2, 0.8), integer=True), "no whole number"),
        (lambda: latin_hypercube(4, (0, 2), integer=True), "only 3 distinct"),
        (lambda: maximin_subset(3, [1, 1, 2]), "only 2 distinct"),
        (lambda: maximin(0, (0, 1)), "n must be"),
        (lambda: maximin(3), "bounds must hold"),
        (lambda: maximin(3, {"a": (1, 0)}), "bounds of 'a'"),
        (lambda: maximin(3, (0, np.inf)), "finite"),
        (lambda: maximin(3, {"a": (0, 9)}, integer=["b"]), "integer names 'b'"),
        (lambda: maximin(3, (0, 1), constraint=lambda X: X[:, 0] - 1), "True or False for each row"),
        (lambda: maximin(3, {"a": (1, 9)}, log=["b"]), "log names 'b'"),
        (lambda: maximin(3, (0, 9), log=True), "log needs positive inputs"),
        (lambda: maximin(1, candidates=[1, np.nan]), "NaN in column 0 at row 1"),
        (lambda: nested([3, 5], (0, 1)), "never growing"),
        (lambda: nested([2], candidates=[1, 2], method="latin_hypercube"), "Use maximin"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(("n", "high"), [(10, 15), (10, 10), (10, 11), (7, 40), (10, 3)])
def test_whole_inputs_repeat_values_no_more_than_they_must(n, high):
    x = latin_hypercube(n, [(1, high)] * 2 + [(0, 1)], integer=[0, 1])
    for column in x[:, :2].astype(int).T:
        assert np.ptp(np.bincount(column, minlength=high + 1)[1:]) <= 1


def test_a_design_in_a_thin_set():
    x = latin_hypercube(20, [(0, 1)] * 10, constraint=lambda X: X.sum(1) <= 1)
    assert x.shape == (20, 10)
    assert (x.sum(1) <= 1).all()
    assert pdist(x).min() > 0.3


@pytest.fixture
def few_random_tries(monkeypatch):
    monkeypatch.setattr(region, "_MOST_TRIED", 2**10)


@pytest.mark.usefixtures("few_random_tries")
@pytest.mark.parametrize("make", [latin_hypercube, maximin])
def test_shares_that_sum_to_one(make):
    bounds = {"a": (0.1, 0.8), "b": (0.1, 0.8), "c": (0.1, 0.8), "heat": (300, 400)}
    x = make(12, bounds, constraint=lambda X: X.a + X.b + X.c == 1)
    assert (x.a + x.b + x.c == 1).all()
    assert (x.max() > [0.6, 0.6, 0.6, 380]).all()
    assert pdist(x / [0.7, 0.7, 0.7, 100]).min() > 0.3


@pytest.mark.usefixtures("few_random_tries")
@pytest.mark.parametrize(
    ("bounds", "integer", "constraint", "first"),
    [
        ([(0, 1)] * 5, False, lambda X: np.abs(X.sum(1) - 1) < 1e-9, stats.beta(1, 4)),
        ([(0, 1)] * 7, False, lambda X: X.sum(1) >= 6, stats.beta(7, 1)),
        ([(0, 1)] * 7, False, lambda X: (np.diff(X) > 0).all(1), stats.beta(1, 7)),
        ([(0, 1000)] * 4, True, lambda X: X.sum(1) == 1000, stats.beta(1, 3, scale=1000)),
    ],
)
def test_a_thin_set_is_sampled_uniformly(bounds, integer, constraint, first):
    x = region.Region.of(bounds, integer, constraint).sample(500, np.random.default_rng(0))
    assert constraint(x).sum() == 500
    assert stats.kstest(x[:, 0], first.cdf).pvalue > 0.001


@pytest.mark.parametrize("log", ["rate", ["rate"], [0], [True, False]])
def test_a_latin_hypercube_slices_the_logs(log):
    x = latin_hypercube(6, {"rate": (1e-4, 100), "b": (0, 6)}, log=log)
    assert sorted(np.floor(np.log10(x.rate))) == list(range(-4, 2))
    assert sorted(np.floor(x.b)) == list(range(6))


def test_whole_inputs_on_a_log_scale():
    x = latin_hypercube(20, [(1, 9999), (1, 20)], integer=True, log=True)
    assert len(set(x[:, 0])) == len(set(x[:, 1])) == 20
    assert np.histogram(x[:, 0], [1, 10, 100, 1000, 10_000])[0].tolist() == [5] * 4
    assert maximin(4, (1, 1000), integer=True, log=True).ravel().tolist() == [1, 10, 100, 1000]


def test_maximin_and_nested_designs_on_a_log_scale():
    low, high = nested([7, 3], (1e-4, 100), log=True)
    np.testing.assert_allclose(np.log10(np.r_[low, high]).ravel(), [*range(-4, 3), -4, -1, 2], atol=1e-12)
    assert pdist(np.log10(maximin(5, [(1e-4, 1), (1, 1e4)], log=True)) / 4).min() > 0.95 * 0.5**0.5
    table = pd.DataFrame({"size": np.arange(1, 101), "rule": "fifo"})
    assert maximin(3, candidates=table, log=True)["size"].tolist() == [1, 10, 100]


def test_large_designs_keep_their_rules_and_their_spread():
    def inside(x):
        return x[:, 0] + x[:, 1] < 1

    for sites in (
        maximin(800, [(0, 1)] * 2, constraint=inside),
        latin_hypercube(3000, [(0, 1)] * 2, constraint=inside),
    ):
        assert inside(sites).all()
        assert len(np.unique(sites, axis=0)) == len(sites) in (800, 3000)
    assert KDTree(sites).query(np.random.default_rng(0).random((5000, 2)) / 2)[0].max() < 0.02
    hexagonal = (2 / 3**0.5 / 800) ** 0.5  # the spacing of the best packing, but for the edges
    spread = maximin(800, [(0, 1)] * 2)
    assert KDTree(spread).query(spread, 2)[0][:, 1].min() > 0.85 * hexagonal
    assert len(np.unique(maximin(600, [(1, 60)] * 2, integer=True), axis=0)) == 600
