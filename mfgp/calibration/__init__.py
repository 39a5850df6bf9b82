"""Calibration of a simulator's parameters to a real time series, and forecasts from the calibrated simulator."""

from mfgp.calibration._autoregression import ARCoefficients, yule_walker
from mfgp.calibration._checks import CalibrationWarning
from mfgp.calibration._forecast import Forecast
from mfgp.calibration._metamodel import ARMetamodel, Calibration, calibrate

__all__ = [
    "ARCoefficients",
    "ARMetamodel",
    "Calibration",
    "CalibrationWarning",
    "Forecast",
    "calibrate",
    "yule_walker",
]
