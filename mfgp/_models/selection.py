"""Which structures and transforms to fit, and how much each counts."""

from mfgp._data.arrays import Indices, row_error
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.jobs import Fitting
from mfgp._models.estimation import Trial
from mfgp._models.levelwise import estimate_levelwise
from mfgp._models.options import Options
from mfgp._models.structures import Structure


def require_positive(sites: Sites) -> None:
    if (sites.y <= 0).any():
        site = int((sites.y <= 0).argmax())
        fault = f"is {sites.y[site]:g}" if sites.runs[site] == 1 else f"has a mean of {sites.y[site]:g} at the site"
        raise row_error("y", sites.row[site], fault, "A log or Box-Cox transform needs y > 0. Use transform='none'.")


def select(sites: Sites, trend_levels: Indices, options: Options) -> Fitting[list[tuple[Trial, float]]]:
    """Estimated candidates with their weights, heaviest first."""
    power = 1.0 if options.power is None else options.power
    if power != 1:
        require_positive(sites)
    scaling = Scaling.of(sites, trend_levels, power)
    kernels = tuple("matern52" if kernel == "auto" else kernel for kernel in options.kernels(scaling.levels))
    trial = Trial.of(Structure(kernels), scaling, sites, options)
    levelwise = options.estimation == "levelwise" and scaling.levels > 1
    trial = yield from (estimate_levelwise(trial) if levelwise else trial.climb())
    return [(trial, 1.0)]
