"""Calibration of a simulator's parameters: `infer` to measurements, and `calibrate` to a real time series."""

from mfgp.calibration._autoregression import ARCoefficients, yule_walker
from mfgp.calibration._checks import CalibrationWarning
from mfgp.calibration._forecast import Forecast
from mfgp.calibration._infer import Inference, infer
from mfgp.calibration._metamodel import ARMetamodel, Calibration, calibrate
from mfgp.calibration._real_system import RealPosterior

__all__ = [
    "ARCoefficients",
    "ARMetamodel",
    "Calibration",
    "CalibrationWarning",
    "Forecast",
    "Inference",
    "RealPosterior",
    "calibrate",
    "infer",
    "yule_walker",
]
