"""What is particular to the kernels that read a level column."""

import math

import pytest
import torch
from gpytorch.kernels import MaternKernel, RBFKernel
from gpytorch.priors import NormalPrior

from mfgp.kernels import AutoregressiveKernel, DiscrepancyKernel

X = torch.tensor([[0.1, 0], [0.5, 1], [0.3, 2], [0.9, 1]], dtype=torch.float64)


def three_levels(**options):
    return AutoregressiveKernel([RBFKernel().double() for _ in range(3)], **options)


def test_rho_is_set_without_rounding(device):
    kernel = three_levels(rho=[0.1, -0.7]).to(device)
    assert kernel.rho.tolist() == [0.1, -0.7]
    kernel.rho = 1 / 3
    assert kernel.rho.tolist() == [1 / 3, 1 / 3]
    kernel.rho = three_levels().rho
    assert kernel.rho.tolist() == [1, 1]


def test_rho_takes_every_batch_dimension():
    kernel = three_levels(rho=torch.ones(3, 2), batch_shape=(4, 1))
    assert torch.equal(kernel.rho, torch.ones(4, 3, 2))
    assert kernel.batch_shape == (4, 3)


@pytest.mark.parametrize(("rho", "message"), [([1, 2, 3], r"needs \(2,\)"), (math.nan, "finite")])
def test_bad_rho_is_refused(rho, message):
    with pytest.raises(ValueError, match=message):
        three_levels(rho=rho)


def test_the_prior_reads_and_sets_rho():
    kernel = three_levels(rho=[0.5, 2], rho_prior=NormalPrior(7.0, 1e-6))
    ((_, module, _, read, _),) = kernel.named_priors()
    assert read(module).tolist() == [0.5, 2]
    kernel.sample_from_prior("rho_prior")
    assert kernel.rho.tolist() == pytest.approx([7, 7], abs=1e-3)


def test_discrepancies_add_up_to_unit_rho():
    parts = [RBFKernel().double(), MaternKernel(1.5).double(), MaternKernel(2.5).double()]
    total = DiscrepancyKernel(parts[0], 0) + DiscrepancyKernel(parts[1]) + DiscrepancyKernel(parts[2], 2)
    torch.testing.assert_close(total(X).to_dense(), AutoregressiveKernel(parts)(X).to_dense(), rtol=0, atol=1e-12)


def test_active_dims_can_move_the_level_column():
    assert torch.equal(three_levels(active_dims=[1, 0])(X.flip(-1)).to_dense(), three_levels()(X).to_dense())


@pytest.mark.parametrize("level", [-1, 0.5, math.nan, math.inf])
@pytest.mark.parametrize("kernel", [three_levels(), DiscrepancyKernel(RBFKernel())], ids=lambda k: type(k).__name__)
def test_a_bad_level_names_its_row(kernel, level):
    x = X.clone()
    x[3, -1] = level
    with pytest.raises(ValueError, match=r"must be the level.*row 3"):
        kernel(X, x).to_dense()


def test_a_level_without_a_kernel_is_refused():
    with pytest.raises(ValueError, match="from 0 to 1, but row 2 has 2"):
        AutoregressiveKernel([RBFKernel(), RBFKernel()])(X).to_dense()


def test_a_missing_level_column_is_refused():
    with pytest.raises(ValueError, match="level as its last column"):
        three_levels()(X[:, :1]).to_dense()


def test_bad_parts_are_refused():
    with pytest.raises(ValueError, match="empty"):
        AutoregressiveKernel([])
    with pytest.raises(TypeError, match="list of GPyTorch kernels"):
        AutoregressiveKernel(RBFKernel())
    with pytest.raises(TypeError, match="not str"):
        DiscrepancyKernel("gaussian")
    with pytest.raises(ValueError, match="from 0 up"):
        DiscrepancyKernel(RBFKernel(), level=-1)
