from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from mfgp import InputError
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
        (lambda: maximin(1, candidates=[1, np.nan]), "NaN in column 0 at row 1"),
        (lambda: nested([3, 5], (0, 1)), "never growing"),
        (lambda: nested([2], candidates=[1, 2], method="latin_hypercube"), "Use maximin"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
