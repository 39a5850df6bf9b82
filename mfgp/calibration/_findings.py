"""What `infer` found."""

from typing import NamedTuple

from mfgp._base.arrays import Array
from mfgp.calibration._discrepancy import Conditioned


class Findings(NamedTuple):
    samples: Array
    values: int  # how many were measured
    p_value: float
    matches: bool
    converged: bool
    undetermined: tuple[str, ...]
    doubts: tuple[str, ...]
    conditioned: Conditioned
