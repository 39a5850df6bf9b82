"""One structure and one transform with fitted hyperparameters. A fitted model is a weighted set of these."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mfgp._base.arrays import Array
from mfgp._data.scaling import Scaling
from mfgp._inference.architecture import Architecture
from mfgp._models.structures import Structure


@dataclass(frozen=True)
class Candidate:
    structure: Structure
    scaling: Scaling
    architecture: Architecture
    theta: Array
    free: NDArray[np.bool_]
    spread: Array | None  # a root of the covariance of `theta`; None for plug-in intervals
    widening: Array  # added to `theta` for prediction: from the mode of each variance towards its mean
    beta: Array
    log_likelihood: float  # in the user's units, as is the evidence
    log_evidence: float
    weight: float = 1.0
    condensed: tuple[Array, Array] | None = None  # the fields of `Condensed`, under the Vecchia solver

    @property
    def parameter_count(self) -> int:
        return len(self.beta) + int(self.free.sum())

    def describe_transform(self) -> str:
        power = self.scaling.transform.power
        if shift := self.scaling.transform.shift:
            return f"log(y + {shift:.3g})"
        return {1.0: "none", 0.0: "log"}.get(power, f"Box-Cox {power:g}")
