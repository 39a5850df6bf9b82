"""Build a search method from its name, and check its options."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mfgp._base.checks import require_choice
from mfgp._base.errors import InputError
from mfgp.search._gps import GpsMethod, GpsOptions
from mfgp.search._kriging import KnowledgeGradientOptions, KrigingMethod
from mfgp.search._problem import Problem


def method_of(name: str, problem: Problem, options: Mapping[str, Any] | None) -> KrigingMethod | GpsMethod:
    require_choice("method", name, ("kriging", "gps", "segps"))
    known = [field.name for field in fields(KnowledgeGradientOptions if name == "kriging" else GpsOptions)]
    options = {} if options is None else options
    if not isinstance(options, Mapping) or not options.keys() <= set(known):
        raise InputError(
            f"options of method={name!r} must be a dict with keys among {known}, not {options!r}.", argument="options"
        )
    if name == "kriging":
        return KrigingMethod(problem, KnowledgeGradientOptions(**options))
    if not problem.goal.is_plain or problem.conditions.vary or problem.region.categories or problem.region.log.any():
        fault = "takes no limits, distributions, categories, log or second objective. Use method='kriging'."
        raise InputError(f"method={name!r} {fault}", argument="method")
    if problem.has_levels:
        raise InputError(f"method={name!r} has one level, so it takes no cost. Use method='kriging'.", argument="cost")
    if name == "gps" and problem.trend.columns:
        raise InputError("method='gps' takes no trend. Leave it out, or use method='segps'.", argument="trend")
    if name == "segps" and not problem.trend.columns:
        raise InputError("method='segps' needs a trend. Give one, or use method='gps'.", argument="trend")
    return GpsMethod(problem, GpsOptions(**options))
