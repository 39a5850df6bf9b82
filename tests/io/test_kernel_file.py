import copy

import pytest
import torch
from gpytorch import constraints, kernels

from mfgp._persist.modules import decode_module, encode_module

STOCK = {
    "rq": lambda: kernels.RQKernel(ard_num_dims=2),
    "bounded": lambda: kernels.MaternKernel(1.5, lengthscale_constraint=constraints.Interval(0.1, 3.0)),
    "scaled sum": lambda: kernels.ScaleKernel(kernels.RBFKernel(active_dims=[1]) + kernels.LinearKernel()),
    "product": lambda: kernels.PeriodicKernel() * kernels.PolynomialKernel(2),
}


@pytest.mark.parametrize("make", STOCK.values(), ids=STOCK)
def test_a_stock_kernel_is_rebuilt_without_being_passed_again(make):
    kernel, generator = copy.deepcopy(make()).double(), torch.Generator().manual_seed(0)
    for parameter in kernel.parameters():
        parameter.data.normal_(generator=generator)
    x = torch.rand(5, 2, dtype=torch.float64, generator=generator)
    assert torch.equal(decode_module(encode_module(kernel), None)(x).to_dense(), kernel(x).to_dense())
