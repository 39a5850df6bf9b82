"""Rounding decides neither whether a queue is stable nor whether its parameters are valid."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from mfgp import InputError, queueing


@pytest.mark.parametrize(
    "call",
    [
        lambda: queueing.mms(0.3, 0.1, 3),
        lambda: queueing.mms(np.float32(0.9), np.float32(0.3), 3),
        lambda: queueing.mms(torch.tensor([0.1, 0.7]), 0.1, 7),
        lambda: queueing.mg1(0.3, 0.1 + 0.2, 1),
        lambda: queueing.pointwise_stationary([0.1, 0.3], 0.1, 3),
        lambda: queueing.fluid([0.1, 0.5], 0.1, 3),
        lambda: queueing.jackson([0.3, 0], [1, 0.1], [1, 3], [[0, 1], [0, 0]]),
        lambda: queueing.jackson([1e-5], 1, 1, [[0.99999]]),
        lambda: queueing.jackson([1e-4], 1, 1, [[0.9999]]),
        lambda: queueing.jackson([0.1], 1, 1, np.float32([[0.9]])),
    ],
)
def test_a_load_of_one_is_unstable(call):
    with pytest.raises(queueing.UnstableQueueError):
        call()


@pytest.mark.parametrize("spare", [1e-6, 1e-9, 1e-12])
def test_a_load_just_below_one_is_stable(spare):
    load = 1 - spare
    assert queueing.mms(load, 1).wait == pytest.approx(load / (1 - load))


@pytest.mark.parametrize("network", [queueing.jackson, queueing.blocking_network])
@pytest.mark.parametrize("form", [np.float32, torch.tensor, lambda rows: np.float32(rows).tolist()])
def test_routing_in_single_precision(network, form):
    routing = [[1 / 3] * 3, [0, 0, 0.1], [0, 0, 0]]
    assert_allclose(network([1, 0, 0], 4, 2, form(routing)).sojourn, network([1, 0, 0], 4, 2, routing).sojourn, 1e-7)


def test_rounding_is_no_way_out_of_a_network():
    row = np.float32([0.7, 0.2, 0.1])
    assert row.sum(dtype=float) < 1 - 1e-9
    with pytest.raises(InputError, match="never lets"):
        queueing.jackson([1, 0, 0], 4, 2, [row] * 3)
    with pytest.raises(InputError, match=r"routing is 1\.000002 "):
        queueing.jackson([1, 0], 4, 2, [[0.5, 0.500002], [0, 0]])


def test_counts_may_be_off_by_rounding():
    three = (0.1 + 0.2) * 10
    assert queueing.mmsk(1, 1, three, 3).loss_probability == pytest.approx(1 / 16)  # Erlang's loss formula
    assert queueing.closed_loop_ctmc([1, 1], 2, three).throughput == pytest.approx(0.75)
