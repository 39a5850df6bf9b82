"""Parse the distributions that `--prior` and `--input` give."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import alternatives
from mfgp._tables.header import match_name

FAMILIES = {
    "uniform": ("LOW", "HIGH"),
    "normal": ("MEAN", "SD"),
    "lognormal": ("LOGMEAN", "LOGSD"),
    "gamma": ("SHAPE", "SCALE"),
    "beta": ("A", "B"),
}
FORMS = ", ".join(f"{family}:{','.join(names)}" for family, names in FAMILIES.items())
_LARGEST_LOG = 300


class PriorFlag(NamedTuple):
    """One --prior: the parameter's name, a family, and that family's two numbers."""

    name: str
    family: str
    first: float
    second: float


def prior_flag(text: str) -> PriorFlag:
    """Parse NAME=FAMILY:A,B, and check that the numbers suit the family."""
    name, _, form = text.rpartition("=")
    family, _, numbers = (part.strip() for part in form.lower().partition(":"))
    try:
        first, second = map(float, numbers.split(","))
    except ValueError:
        first = second = math.nan
    if not name.strip() or family not in FAMILIES or not math.isfinite(first + second):
        raise argparse.ArgumentTypeError(
            f"expected a form such as load=uniform:0.2,0.9, with {alternatives(list(FAMILIES))}, not {text!r}"
        )
    valid, rule = {
        "uniform": (first < second, "LOW below HIGH"),
        "normal": (second > 0, "SD above 0"),
        "lognormal": (second > 0 and abs(first) < _LARGEST_LOG, "the mean of the log, and LOGSD above 0"),
    }.get(family, (min(first, second) > 0, "both numbers above 0"))
    if not valid:
        raise argparse.ArgumentTypeError(f"expected {rule} in {text!r}")
    return PriorFlag(name, family, first, second)


def add_priors(add: Callable[..., object]) -> None:
    about = f"once for each parameter: {FORMS} (default: uniform over the design, in logs if it spans decades)"
    add("--prior", type=prior_flag, action="append", default=[], metavar="NAME=FORM", help=about)


def read_priors(flags: Sequence[PriorFlag], names: Sequence[str]) -> dict[str, Any]:
    """Match each --prior to one of the parameters' `names`, and build its distribution."""
    priors = {}
    for flag in flags:
        if (name := match_name("--prior", flag.name, names, "the parameters are")) in priors:
            raise InputError(f"--prior names {flag.name!r} twice. Give it one prior.")
        priors[name] = distribution_of(flag)
    return priors


def distribution_of(flag: PriorFlag) -> Any:
    from scipy import stats

    _, family, first, second = flag
    if family == "uniform":
        return first, second
    if family == "lognormal":
        return stats.lognorm(second, scale=math.exp(first))
    if family == "gamma":
        return stats.gamma(first, scale=second)
    return (stats.norm if family == "normal" else stats.beta)(first, second)
