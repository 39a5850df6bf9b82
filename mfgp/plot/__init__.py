"""Draw the report's plots on Matplotlib axes.

A plot draws at most 500 sites of each level. Names are never read as formulas, and long ones are cut in the middle.
A script that DejaVu Sans lacks needs a font in Matplotlib's `font.family`.
"""

from mfgp.plot._field import field
from mfgp.plot._front import front
from mfgp.plot._functions import contour, discrepancy, leave_one_out, noise, slices, sobol
from mfgp.plot._pairs import pairs

__all__ = ["contour", "discrepancy", "field", "front", "leave_one_out", "noise", "pairs", "slices", "sobol"]
