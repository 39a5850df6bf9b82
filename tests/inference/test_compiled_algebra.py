import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

from mfgp._inference.solvers.linalg import try_cholesky
from mfgp._inference.solvers.whitener import Whitener


def factor_of(size, rng):
    root = rng.normal(size=(size, size + 5))
    return np.linalg.cholesky(root @ root.T)


@pytest.mark.parametrize(("size", "count"), [(1, 1), (7, 3), (8, 48), (61, 49), (130, 1100)])
def test_it_solves_as_lapack_does_and_reads_only_the_lower_triangle(size, count, engine):
    rng = np.random.default_rng(size)
    factor, rows = factor_of(size, rng), rng.normal(size=(count, size))
    littered = factor + np.triu(np.full((size, size), np.nan), 1)
    found = Whitener(torch.tensor(littered[None]))(torch.tensor(rows[None]))
    assert_allclose(found[0], solve_triangular(factor, rows.T, lower=True).T, rtol=1e-9, atol=1e-12)


def test_leading_zeros_change_nothing_and_a_nan_stays_in_its_row(engine):
    factor, rows = factor_of(150, np.random.default_rng(0)), np.eye(150)
    rows[100, 3] = np.nan
    found, expected = Whitener(torch.tensor(factor[None]))(torch.tensor(rows[None]))[0], np.linalg.inv(factor).T
    expected[100, 3:] = np.nan
    assert_allclose(found[:, 8:], expected[:, 8:], atol=1e-12)


@pytest.mark.parametrize("size", [8, 13, 64, 101])
@pytest.mark.parametrize("by_columns", [False, True])
def test_a_batch_is_factorised_from_its_lower_triangles_and_failures_are_marked(size, by_columns, engine):
    rng = np.random.default_rng(size)
    factors = np.array([factor_of(size, rng) for _ in range(24)])
    matrices = np.tril(factors @ factors.swapaxes(1, 2)) + np.triu(np.full((size, size), np.nan), 1)
    matrices[3, -1, -1], matrices[20, -1, 0] = -1.0, np.nan
    given = torch.tensor(matrices).view(4, 6, size, size)
    given = given.mT.contiguous().mT if by_columns else given
    found, failed = (one.flatten(0, 1).numpy() for one in try_cholesky(given))
    assert np.flatnonzero(failed).tolist() == [3, 20]
    assert_allclose(found[~failed], factors[~failed], atol=1e-11)
    assert_allclose(given.flatten(0, 1), matrices, rtol=0)
