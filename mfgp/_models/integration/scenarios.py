"""The prior beliefs about how the top level relates to a source. They were chosen on drawn problems.

A size is the standard deviation of a term over the design, as a share of the scenario's unit. It is log-normal.
"""

from collections.abc import Mapping
from typing import NamedTuple

SAME, RELATED, UNRELATED = "same", "related", "unrelated"
RELATIONS = {SAME: "the same quantity but for a gap", RELATED: "related, in other units", UNRELATED: "unrelated"}


class Size(NamedTuple):
    chance: float  # that the term is present
    median: float
    follows: float = 1.0  # how far it moves with the shift that the scenario's terms share
    sd: float = 1.0  # of its log, beside that shift


class Scenario(NamedTuple):
    """Its terms are those of `TERMS`. One named "large" and such a name adds a second size to that term."""

    chance: float
    relation: str  # under SAME, the prior mean is the source itself
    terms: Mapping[str, Size]
    shift: tuple[float, float] = (0.0, 0.0)  # the sd of the shared shift of the log sizes, downwards and upwards
    own_unit: bool = False  # whether the unit is the top level's spread, and not the source's
    unit_sd: float = 0.0  # of the log of the unit


_GAPS = {
    "offset": Size(1.0, 0.5),
    "linear": Size(0.5, 0.35),
    "quadratic": Size(0.3, 0.3),
    "smooth": Size(0.75, 0.3),
    "rough": Size(0.3, 0.1),
    "factor": Size(0.55, 0.4),
    "varying_factor": Size(0.3, 0.25),
    "curve": Size(0.25, 0.5),
    "shift": Size(0.3, 0.3),
    "stretch": Size(0.3, 0.3),
    "blur": Size(0.2, 0.2),
    "warp": Size(0.15, 0.2),
}
# A source can have nearly the right shape and yet a wrong size or datum, so these do not shrink with the other terms.
_WRONG_SIZE = {"large offset": Size(0.5, 1.0, 0.0, 0.0), "large factor": Size(0.2, 0.7, 0.0, 0.5)}
_POLYNOMIAL_GAP = {
    **{name: _GAPS[name] for name in ("offset", "quadratic")},
    "large offset": _WRONG_SIZE["large offset"],
    "factor": Size(0.85, 0.8, 0.0, 0.6),
    "linear": Size(0.6, 0.7, 0.0, 0.7),
}
_RIGHT_IN_PART = {
    "offset": Size(1.0, 0.3),
    "factor": Size(0.5, 0.5, sd=0.3),
    "varying_factor": Size(1.0, 0.7, sd=0.4),
    "smooth": Size(1.0, 0.7, sd=0.5),
}
_OTHER_UNITS = {"large offset": Size(1.0, 5.0, 0.0, 0.0), "large factor": Size(1.0, 1.0, 0.0, 0.0)}
_ALONE = {
    "large offset": Size(1.0, 3.0, sd=0.0),
    "linear": Size(0.7, 0.7, sd=0.7),
    "quadratic": Size(0.5, 0.5, sd=0.7),
    "smooth": Size(0.95, 0.8, sd=0.7),
    "rough": Size(0.2, 0.15),
}
_MOSTLY_SMALL = (2.0, 0.8)

WITH_PARENTS = (
    Scenario(0.42, SAME, _GAPS | _WRONG_SIZE, _MOSTLY_SMALL),
    Scenario(0.3, SAME, _POLYNOMIAL_GAP, _MOSTLY_SMALL),
    Scenario(0.08, SAME, _RIGHT_IN_PART),
    Scenario(0.05, RELATED, _GAPS | _OTHER_UNITS, _MOSTLY_SMALL, own_unit=True, unit_sd=3.0),
    Scenario(0.02, UNRELATED, _ALONE, own_unit=True, unit_sd=3.0),
    Scenario(0.13, UNRELATED, _ALONE | {"large offset": Size(1.0, 1.0, sd=0.0)}, unit_sd=0.7),
)
# A formula is given for its shape, so it is more often right up to a factor and an offset.
WITH_FORMULAS = (
    Scenario(0.35, SAME, {"factor": Size(1.0, 0.7, sd=0.5), "offset": Size(0.5, 0.3)}),
    Scenario(0.3, SAME, _GAPS | _WRONG_SIZE, _MOSTLY_SMALL),
    Scenario(0.3, RELATED, _GAPS | _OTHER_UNITS, _MOSTLY_SMALL, own_unit=True, unit_sd=0.5),
    Scenario(0.05, UNRELATED, _ALONE, own_unit=True, unit_sd=1.5),
)
WITHOUT_SOURCES = (Scenario(1.0, UNRELATED, _ALONE, own_unit=True, unit_sd=1.5),)
# Finer runs of one simulator. The unit is how far they lie from what the coarser runs foretell.
REFINEMENT = (Scenario(1.0, SAME, _GAPS | {"smooth": Size(0.9, 0.5)}, own_unit=True, unit_sd=1.0),)
OTHER_SOURCE = Size(0.3, 0.4)  # the factor on each source but the one that the top level follows
