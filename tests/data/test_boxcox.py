"""The Box-Cox transform against SciPy's, and its straight ends."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special

from mfgp._data.boxcox import BoxCox

VALUES = np.array([0.4, 1.3, 2.0, 7.5, 31.0])


@pytest.fixture(params=[(-2.0, 0.0), (-1.0, 0.0), (-0.5, 0.0), (0.0, 0.0), (0.0, 3.0), (0.5, 0.0), (2.0, 0.0)], ids=str)
def transform(request):
    power, shift = request.param
    return BoxCox.around(VALUES - shift, power, room_below=100.0, shift=shift)


def knees(transform):
    return np.array([transform.low, transform.high]) * transform.unit - transform.shift


def whole_line():
    return np.sinh(np.linspace(-16, 16, 641))


def test_it_is_scipys_between_the_knees(transform):
    shifted = np.geomspace(*(knees(transform) + transform.shift), 50)
    assert shifted[0] < VALUES.min() < VALUES.max() < shifted[-1]
    offset, factor = transform.to_plain()
    plain = offset + factor * transform.forward(shifted - transform.shift)
    assert_allclose(plain, special.boxcox(shifted, transform.power), rtol=1e-10, atol=1e-12)


def test_it_is_the_tangent_beyond_the_knees(transform):
    offset, factor = transform.to_plain()
    for knee, step in zip(knees(transform), (-50.0, 50.0), strict=True):
        at = knee + transform.shift
        tangent = special.boxcox(at, transform.power) + step * at ** (transform.power - 1)
        assert_allclose(offset + factor * transform.forward(np.array([knee + step])), tangent, rtol=1e-10)


def test_it_is_one_to_one_on_the_whole_line(transform):
    line = whole_line()
    for there, back in ((transform.forward, transform.inverse), (transform.inverse, transform.forward)):
        assert (np.diff(there(line)) > 0).all()
        assert_allclose(back(there(line)), line, rtol=1e-9, atol=1e-9)


def test_the_slope_is_the_derivative(transform):
    y = torch.tensor(whole_line(), requires_grad=True)
    (derivative,) = torch.autograd.grad(transform.forward(y).sum(), y)
    assert_allclose(transform.slope(whole_line()), derivative, rtol=1e-9)


def test_tensors_and_arrays_agree(transform):
    line = whole_line()
    for function in (transform.forward, transform.inverse, transform.slope):
        assert_allclose(function(torch.tensor(line)), function(line), rtol=1e-11, atol=1e-13)


def test_a_power_of_one_changes_nothing():
    line = whole_line()
    transform = BoxCox.around(line, 1.0)
    assert (transform.forward(line) == line).all()
    assert (transform.inverse(line) == line).all()
    assert (transform.slope(line) == 1).all()
