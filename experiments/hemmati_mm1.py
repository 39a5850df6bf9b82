"""Hemmati (2017), Table 4.1: the mean wait in an M/M/1 queue."""

from functools import partial

import numpy as np
import pandas as pd

from experiments import hemmati, runner
from experiments.simulators import mms

# SCK-sH's fit is an estimator and a number of batches. The paper's values are those for batches of 10,000.
FITS = [("SK-1L", "paper"), ("SCK-mH", "paper"), *(("SCK-sH", f"{name}, 110") for name in ("NBM", "NA", "NCVM", "OBM"))]
TABLE = {"empty": (0.48, 0.39, 0.41, 0.41, 0.41, 0.40), "steady": (0.49, 0.38, 0.40, 0.41, 0.41, 0.40)}


def waits(service_rate: float, length: int, start: str, rng: np.random.Generator) -> np.ndarray:
    return mms.series(1, service_rate, seed=rng, customers=length, start=start)


def mean_wait(service_rate: np.ndarray) -> np.ndarray:
    return 1 / (service_rate * (service_rate - 1))


QUEUE = hemmati.Queue(
    waits, mean_wait, mms.MM1_SERVICE_RATE_BOUNDS, medium=22_600, long=1_100_000, long_runs=4, batches=(110, 50, 20)
)


@runner.study("hemmati_mm1", arguments=partial(hemmati.flags, macros=100, single=100))
def main(study: runner.Study) -> pd.DataFrame:
    paper = {(start, *fit): value for start, row in TABLE.items() for fit, value in zip(FITS, row, strict=True)}
    return hemmati.report(study, QUEUE, list(TABLE), paper)


if __name__ == "__main__":
    main()
