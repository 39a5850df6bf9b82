"""The stylized models of the hospital, the dock and the assembly system. Each gives a named column for each model."""

from typing import Any

import numpy as np
import pandas as pd

from experiments.simulators import assembly, dock, hospital
from mfgp import queueing


def hospital_models(beds: Any) -> pd.DataFrame:
    """The mean stay in hours. Shen et al. print a blocking factor of 1, but made their figures with 8."""
    rates = hospital.ARRIVAL_RATES, hospital.SERVICE_RATES
    network = queueing.blocking_network(*rates, beds, hospital.ROUTING, blocking_factor=8)
    return pd.DataFrame({"decomposition": network.sojourn})


def dock_models(plans: Any) -> pd.DataFrame:
    """The mean wait in minutes."""
    arrivals, service = dock.ARRIVAL_RATES / 60, dock.SERVICE_RATES / 60
    steady = queueing.mms(arrivals.mean(axis=1), service, plans)
    day = queueing.fluid(arrivals, service, plans, duration=60, cycle=3, finished_only=True)
    return pd.DataFrame({"stationary": steady.wait @ dock.SHARES, "fluid": np.average(day.wait, 1, day.arrivals)})


def assembly_models(points: Any) -> pd.DataFrame:
    """The throughput with exponential processing times, and with constant ones."""
    rates = 1 / np.asarray(points)[:, assembly.MACHINE_TYPES]
    chain = queueing.closed_loop_ctmc(rates, assembly.BUFFER_SLOTS, assembly.PALLETS)
    bottleneck = queueing.closed_loop_bottleneck(rates, assembly.PALLETS)
    return pd.DataFrame({"CTMC": chain.throughput, "bottleneck": bottleneck.throughput})
