"""Fit conditions, and other inputs that have distributions, into the region of a search."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mfgp._base.arrays import column_names
from mfgp._base.errors import InputError
from mfgp._data.distributions import DistributionReader
from mfgp._data.region import Region
from mfgp.diagnostics._average import Conditions, named_conditions
from mfgp.search._spaces import input_names

_REACH = 3.0  # in normal scores: how far out a condition is run
_RANKS, _MOST_LISTED, _DIGITS = 4096, 128, 6


def bounds_for(name: Any, entry: Any, argument: str, reach: float = _REACH) -> Any:
    """Give the entry of `bounds` that holds a distribution: its categories, its few values, or its range."""
    labels = list(entry) if np.iterable(entry) and not isinstance(entry, str) else [entry]
    if any(isinstance(label, str) for label in labels):
        return pd.Categorical(list(dict.fromkeys(labels)))
    ranks = ndtr(np.linspace(-reach, reach, _RANKS))[:, None]
    distribution = DistributionReader(argument, [str(name)]).read({0: entry})
    values = np.unique(distribution.fill(np.zeros_like(ranks), ranks, jointly=False))
    if len(values) <= _MOST_LISTED:
        return set(values.tolist()) if len(values) > 1 else (values[0], values[0])
    # Rounded, so that a history still matches where a quantile differs in its last digits.
    return tuple(values[[0, -1]].round(_DIGITS - int(np.log10(np.ptp(values)))).tolist())


def with_conditions(bounds: Any, candidates: Any, given: Any) -> tuple[Any, Any]:
    """Add the conditions that `bounds` or `candidates` leave out."""
    named = {name: entry for name, entry in named_conditions(given).items() if isinstance(name, str)}
    if candidates is not None and named and (columns := column_names(candidates)):
        if not all(map(np.isscalar, named.values())):
            raise InputError("given can only hold inputs at values if there are candidates.", argument="given")
        return bounds, pd.DataFrame({name: candidates[name] for name in columns}).assign(**named)
    if isinstance(bounds, Mapping):
        bounds = {**bounds, **{key: bounds_for(key, one, "given") for key, one in named.items() if key not in bounds}}
    return bounds, candidates


def conditions_in(region: Region, given: Any) -> Conditions:
    reader = DistributionReader("given", input_names(region), region.categories)
    return Conditions.of(reader.read(named_conditions(given)), region.inputs)


def held(region: Region, conditions: Conditions, *, all_of_them: bool) -> Region:
    """Narrow a region to the typical value of each condition, or only of those that have no other value."""
    chosen = all_of_them | (np.ptp(conditions.nodes, axis=0) == 0)
    places, values = np.array(conditions.places, dtype=np.int64)[chosen], conditions.typical[chosen]
    if len(conditions.places) == region.inputs:
        raise InputError("given names every input, so there is nothing left to choose.", argument="given")
    low, high, integer, log = region.low.copy(), region.high.copy(), region.integer.copy(), region.log.copy()
    low[places] = high[places] = values
    integer[places] &= values % 1 == 0
    log[places] = False
    return replace(
        region,
        low=low,
        high=high,
        integer=integer,
        log=log,
        barred=tuple(pair for pair in region.barred if pair[0] not in places),
        listed={place: listed for place, listed in region.listed.items() if place not in places},
    )
