"""The terms that relate a level to its sources, against their formulas."""

import numpy as np
import pytest
import torch

from mfgp.kernels import RelationKernel
from mfgp.kernels._relation_terms import TERMS
from tests.support import dense

LENGTHSCALE = 0.7


def formula(term, one, other):
    """For rows of two inputs, a value, two slopes and two curvatures."""
    (x, z, g, c), (x2, z2, g2, c2) = (np.split(row, [2, 3, 5]) for row in (one, other))

    def matern(gap):
        return dense.profile("matern52", np.linalg.norm(gap) / LENGTHSCALE)

    return {
        "offset": 1.0,
        "linear": 12 * np.mean(x * x2),
        "quadratic": (12 * np.mean(x * x2)) ** 2,
        "smooth": matern(x - x2),
        "rough": matern(8 * (x - x2)),
        "factor": z @ z2,
        "varying_factor": z @ z2 * matern(x - x2),
        "curve": matern(z - z2),
        "shift": g @ g2,
        "stretch": (g * x) @ (g2 * x2),
        "blur": c @ c2,
        "warp": g @ g2 * matern(x - x2),
    }[term]


@pytest.mark.parametrize("term", TERMS)
def test_each_term_matches_its_formula(term, device):
    rows = np.random.default_rng(0).uniform(-0.5, 0.5, (6, 7))
    kernel, tensor = RelationKernel({term: 2.5}, 2, 1, LENGTHSCALE).to(device), torch.tensor(rows, device=device)
    expected = 2.5 * np.array([[formula(term, one, other) for other in rows] for one in rows])
    np.testing.assert_allclose(kernel(tensor).to_dense().cpu(), expected, atol=1e-6)
    np.testing.assert_allclose(kernel(tensor, diag=True).cpu(), expected.diagonal(), atol=1e-6)
    batch = kernel(tensor.view(2, 3, 7), tensor[:4]).to_dense().cpu()
    np.testing.assert_allclose(batch.view(6, 4), expected[:, :4], atol=1e-6)


def test_the_sum_of_all_terms_is_positive_semidefinite():
    rows = torch.tensor(np.random.default_rng(1).normal(size=(30, 3 + 2 + 12)))
    matrix = RelationKernel(dict.fromkeys(TERMS, 1.0), inputs=3, sources=2)(rows).to_dense()
    assert torch.linalg.eigvalsh(matrix).min() > -1e-9


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="named among"):
        RelationKernel({"cubic": 1.0}, 1)
    with pytest.raises(ValueError, match="must have 2 columns, or 4"):
        RelationKernel({"offset": 1.0}, 1)(torch.zeros(2, 3)).to_dense()
