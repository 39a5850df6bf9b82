"""Every form of a prior, against the mean that it should have."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

from mfgp import InputError
from mfgp.calibration._parameters import ParameterDesign
from mfgp.calibration._priors import read_prior

DESIGN = ParameterDesign(np.array([[0.0, 0.0], [2.0, 4.0]]), ("a", "b"))
TABLE = np.column_stack([np.linspace(4, 2, 100), np.linspace(0, 1, 100)])


def mean_of(prior, design=DESIGN):
    return read_prior(prior, design).draw(20_000, np.random.default_rng(0))[0].mean(axis=0)


@pytest.mark.parametrize(
    "prior",
    [
        [(2, 4), (0, 1)],
        np.array([[2, 4], [0, 1]]),
        torch.tensor([[2, 4], [0, 1]]),
        {"b": np.array([0, 1]), "a": stats.norm(3, 0.1)},
        {"a": (2, 4), "b": (0, 1)}.values(),
        {0: {2: 1, 4: 1}, 1: SimpleNamespace(icdf=lambda p: p)},
        TABLE,
        TABLE.tolist(),
        torch.tensor(TABLE, requires_grad=True),
        {"b": TABLE[:, 1], "a": TABLE[:, 0]},
        pd.DataFrame({"b": TABLE[:, 1], "note": "text", "a": TABLE[:, 0]}),
        stats.multivariate_normal([3, 0.5], 0.01),
        SimpleNamespace(rvs=lambda size, random_state: random_state.normal([3, 0.5], 0.1, (size, 2))),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_each_form_gives_the_same_mean(prior):
    assert_allclose(mean_of(prior), [3, 0.5], atol=0.02)


@pytest.mark.parametrize("prior", [[None, (0, 1)], {"b": (0, 1)}, {"a": None, "b": [0, 1]}])
def test_a_parameter_that_is_left_out_is_uniform_over_the_design(prior):
    assert_allclose(mean_of(prior), [1, 0.5], atol=0.02)


@pytest.mark.parametrize("prior", [(2, 4), np.array([2, 4]), [(2, 4)], TABLE[:, 0], pd.Series(TABLE[:, 0], name="x")])
def test_one_parameter_needs_no_list(prior):
    assert_allclose(mean_of(prior, ParameterDesign(DESIGN.sites[:, :1], None)), [3], atol=0.02)


def test_the_rows_of_a_table_stay_whole():
    theta, _ = read_prior(TABLE, DESIGN).draw(500, np.random.default_rng(0))
    assert_allclose(theta[theta[:, 1].argsort()], TABLE)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ((0.2, 0.8), "'a' has 1 value"),
        ([(1, 1), (0, 1)], "'a' has 1 value"),
        ([(0, np.inf), (0, 1)], "infinite"),
        (TABLE[:50], "100 or more draws"),
        ({"a": TABLE[:, 0]}, "draws of only some"),
        (stats.norm(), "an entry for each"),
        ([stats.norm(0, -1), None], "no quantiles"),
    ],
)
def test_bad_priors(prior, words):
    with pytest.raises(InputError, match=words):
        read_prior(prior, DESIGN)
