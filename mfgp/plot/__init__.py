"""The report's plots, on Matplotlib axes. Each function takes a fitted model, and gives the axes that it drew on.

Args that they share:
    inputs: Names or positions, with a plot for each. By default, all that vary.
    at: A dict of values for the inputs that are held. By default, each one's median or commonest category.
    level: The top one by default.
    probability: That of the intervals.
    trend: Its function, if the model does not hold that. Without one, the trend columns are interpolated.
    response: The column of y, by name or position, if there are several.
    ax: The axes, one for each plot. By default, those of a new pyplot figure.
"""

from mfgp.plot._functions import contour, discrepancy, leave_one_out, noise, slices, sobol

__all__ = ["contour", "discrepancy", "leave_one_out", "noise", "slices", "sobol"]
