"""Hemmati (2017), Table 4.2 and Figure 4.1: the mean time in an M/M/5 system."""

from functools import partial

import numpy as np
import pandas as pd

from experiments import hemmati, runner
from experiments.simulators import mms
from mfgp import queueing

# The first two are Figure 4.1's, from 100 macro-replications. SCK-sH's fit is an estimator and a number of batches.
PAPER = {
    ("empty", "SK-1L", "paper"): 0.0335,
    ("empty", "SCK-mH", "paper"): 0.0325,
    ("empty", "SCK-sH", "NBM, 20"): 0.0328,
    ("empty", "SCK-sH", "NA, 20"): 0.0330,
    ("empty", "SCK-sH", "NCVM, 20"): 0.0327,
    ("empty", "SCK-sH", "OBM, 20"): 0.0327,
}


def sojourns(arrival_rate: float, length: int, start: str, rng: np.random.Generator) -> np.ndarray:
    return mms.series(arrival_rate, 1, servers=5, seed=rng, time=length, start=start, measure="sojourn")


def mean_sojourn(arrival_rate: np.ndarray) -> np.ndarray:
    """Formula (4.2), which includes the service although the text speaks of the wait."""
    return np.asarray(queueing.mms(arrival_rate, 1, servers=5).wait + 1)


QUEUE = hemmati.Queue(
    sojourns, mean_sojourn, mms.MM5_ARRIVAL_RATE_BOUNDS, medium=20_000, long=937_500, long_runs=5, batches=(20, 50)
)


@runner.study("hemmati_mm5", arguments=partial(hemmati.flags, macros=100, single=30))
def main(study: runner.Study) -> pd.DataFrame:
    return hemmati.report(study, QUEUE, ["empty"], PAPER)


if __name__ == "__main__":
    main()
