"""Queueing formulas and approximations that broadcast over design points, for use as a `trend`."""

from mfgp.queueing._blocking import blocking_network
from mfgp.queueing._checks import UnstableQueueError
from mfgp.queueing._closed_loop import LoopMeasures, closed_loop_bottleneck, closed_loop_ctmc
from mfgp.queueing._jackson import NetworkMeasures, jackson
from mfgp.queueing._single import QueueMeasures, mg1, mms, mmsk
from mfgp.queueing._time_varying import CycleMeasures, fluid, pointwise_stationary

__all__ = [
    "CycleMeasures",
    "LoopMeasures",
    "NetworkMeasures",
    "QueueMeasures",
    "UnstableQueueError",
    "blocking_network",
    "closed_loop_bottleneck",
    "closed_loop_ctmc",
    "fluid",
    "jackson",
    "mg1",
    "mms",
    "mmsk",
    "pointwise_stationary",
]
