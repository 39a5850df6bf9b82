"""One column of y of a model of either kind, which can be evaluated anywhere: what plots and Sobol indices need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from numbers import Integral
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import torch

from mfgp._base.arrays import Array, Indices, group_rows
from mfgp._base.errors import InputError
from mfgp._data.levels import match_levels
from mfgp._data.schema import trends_by_level
from mfgp._data.sites import Sites
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._estimators.kriging import Kriging
from mfgp._models.mixture import Query
from mfgp._models.noise_surface import run_variance
from mfgp._models.posterior import Posterior
from mfgp._models.regression.prediction import KernelPosterior, evaluate
from mfgp.diagnostics._trend_stand_in import TrendStandIn

Model = Kriging | ExtendedKernelRegression


class Band(NamedTuple):
    mean: Array
    std: Array
    lower: Array
    upper: Array


def response_names(model: Model) -> list[str]:
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a fitted Kriging or ExtendedKernelRegression, not {type(model).__name__}. "
            "Open a file with mfgp.load first.",
            argument="model",
        )
    if isinstance(model, Kriging) and model._columns.size > 1:
        return list(model._columns.names or (f"y{index}" for index in range(model._columns.size)))
    return [model._schema.column_names.get("y", "y")]


def place_of(wanted: Any, names: Sequence[str], argument: str) -> int:
    """From a name or a position."""
    if isinstance(wanted, str) and wanted in names:
        return names.index(wanted)
    if isinstance(wanted, Integral) and not isinstance(wanted, bool) and 0 <= int(wanted) < len(names):
        return int(wanted)
    near = get_close_matches(str(wanted), names, 1)
    hint = f"Did you mean {near[0]!r}?" if near else "Use one of those."
    raise InputError(f"{argument} names {wanted!r}, but the model has {list(names)}. {hint}", argument=argument)


def host_query(x: Array, level: Indices, trend: Array) -> Query:
    return Query(torch.tensor(x, device="cpu"), torch.tensor(level, device="cpu"), torch.tensor(trend, device="cpu"))


class Response:
    """Points have categories as codes, and levels are counted from 0."""

    def __init__(self, model: Model, response: str | int | None = None, trend: Any = None) -> None:
        names = response_names(model)
        if response is None and len(names) > 1:
            raise InputError(f"This model has several columns of y. Give one of {names} as response=.")
        column = 0 if response is None else place_of(response, names, "response")
        self.model = model.estimators_[column] if isinstance(model, Kriging) and len(names) > 1 else model
        self.name, self.schema = names[column], model._schema
        self.top = len(self.schema.levels) - 1
        self.categories = self.schema.categories or ((),) * self.schema.inputs
        self.sites = self.model._fitted.sites if isinstance(self.model, Kriging) else _sites_of(self.model)
        self.low, self.high = self.sites.x.min(axis=0), self.sites.x.max(axis=0)
        self.varying: list[int] = np.flatnonzero(self.high > self.low).tolist()
        self._functions = self._trend_functions(trend)
        self._unknown = [block.level for block in self.schema.trends if block.level not in self._functions]

    def _trend_functions(self, trend: Any) -> Mapping[int, Any]:
        entered = [block.level for block in self.schema.trends]
        given = trends_by_level(trend, self.schema.levels, min(entered, default=0))
        if given.keys() - entered:
            raise InputError("trend was given where the model was fitted without one. Leave it out.", argument="trend")
        if not all(map(callable, given.values())):
            raise InputError(
                "trend must be a function of X here, since the points are chosen for you. Leave it out to have the "
                "trend columns interpolated.",
                argument="trend",
            )
        return {**self.schema.functions, **given}

    @property
    def trend_interpolated(self) -> bool:
        return bool(self._unknown)

    @cached_property
    def centre(self) -> Array:
        """Each input's median or commonest category. Both are values that were run."""
        x = self.sites.x[group_rows(self.sites.x)[1]]
        return np.array(
            [
                np.bincount(column.astype(int)).argmax() if known else np.quantile(column, 0.5, method="lower")
                for column, known in zip(x.T, self.categories, strict=True)
            ],
            dtype=np.float64,
        )

    def level_of(self, label: Any) -> int:
        if np.ndim(label):
            raise InputError(f"level must be one label among {list(self.schema.levels)}.", argument="level")
        return int(match_levels(label, 1, self.schema.levels)[0])

    def value_of(self, place: int, value: float) -> float | str:
        """As the user knows it."""
        return self.categories[place][int(value)] if self.categories[place] else float(value)

    @cached_property
    def _stand_ins(self) -> dict[int, TrendStandIn]:
        device = self.model._fitted.mixture.device if isinstance(self.model, Kriging) else self.model._fitted.device
        columns = self.schema.trend_levels
        return {level: TrendStandIn(self.sites, level, columns == level, device) for level in self._unknown}

    def trend_argument(self) -> dict[Any, Any] | None:
        """A `trend=` for the public functions, which has a function for every level that needs one."""
        schema, functions = self.schema, dict(self._functions)
        for level, stand_in in self._stand_ins.items():
            functions[level] = lambda X, stand_in=stand_in: stand_in.mean(schema.read_inputs(X))
        return {schema.levels[level]: function for level, function in functions.items()} or None

    def query(self, x: Array, level: int) -> Query:
        levels, blocks = np.full(len(x), level), [x[:, :0]]
        for block in self.schema.trends:
            source = None
            if block.level <= level:
                unknown = block.level in self._unknown
                source = self._stand_ins[block.level].mean(x) if unknown else self._functions[block.level]
            blocks.append(self.schema.read_block(block, source, x, levels))
        return host_query(x, levels, np.hstack(blocks))

    @torch.no_grad()
    def mean(self, query: Query) -> Array:
        if isinstance(self.model, Kriging):
            mixture = self.model._fitted.mixture
            if query.less_below is None:
                return mixture.mean(query).numpy()
            below = mixture.mean(replace(query, level=query.level - 1))
            return (mixture.mean(query) - query.less_below * below).numpy()
        return evaluate(self.model._fitted, query, ("mean",))[0].numpy()

    @torch.no_grad()
    def posterior(self, query: Query) -> Posterior | KernelPosterior:
        if isinstance(self.model, Kriging):
            return Posterior(self.model._fitted.mixture, query, [], None, False)
        return KernelPosterior(self.model._fitted, query, None)

    def band(self, x: Array, level: int, probability: float = 0.95, *, discrepancy: bool = False) -> Band:
        """Where a trend column is interpolated, the band also carries the error of that."""
        query = self.query(x, level)
        if discrepancy and isinstance(self.model, Kriging):
            query = replace(query, less_below=float(self.model.rho_[level - 1]))
        posterior = self.posterior(query)
        mean, (lower, upper) = posterior.mean, posterior.interval(probability)
        if not self._unknown:
            return Band(mean, posterior.std, lower, upper)
        extra = self._interpolation_variance(query, mean, level)
        reach = extra * NormalDist().inv_cdf((1 + probability) / 2) ** 2
        below, above = (np.sqrt((end - mean) ** 2 + reach) for end in (lower, upper))
        return Band(mean, np.sqrt(posterior.variance + extra), mean - below, mean + above)

    def _interpolation_variance(self, query: Query, mean: Array, level: int) -> Array:
        """From moving each column by its own standard deviation. The columns' errors are taken as independent."""
        total = np.zeros(len(query))
        for entered in (one for one in self._unknown if one <= level):
            errors = self._stand_ins[entered].std(query.x.numpy())
            for column, error in zip(np.flatnonzero(self.schema.trend_levels == entered), errors.T, strict=True):
                trend = query.trend.clone()
                trend[:, column] += torch.from_numpy(error)
                total += (self.mean(replace(query, trend=trend)) - mean) ** 2
        return total

    def has_noise(self, level: int) -> bool:
        return bool((self.sites.learned | (self.sites.noise > 0))[self.sites.level == level].any())

    @torch.no_grad()
    def noise_std(self, x: Array, level: int) -> Array:
        """Of one run."""
        query = self.query(x, level)
        noisy = replace(query, include_noise=True)
        if not isinstance(self.model, Kriging):
            added = self.posterior(noisy).variance - self.posterior(query).variance
            return np.asarray(np.sqrt(added.clip(min=0)))
        fitted = self.model._fitted
        noisy = noisy.part(slice(None), fitted.mixture.device)
        total = run_variance(fitted.noise_surfaces(), noisy)
        for weight, part in zip(fitted.mixture.weights, fitted.mixture.components, strict=True):
            total = total + weight * part.learned_noise(noisy) / part.transform.slope(part.mean(noisy)).square()
        return total.sqrt().cpu().numpy()


def _sites_of(model: ExtendedKernelRegression) -> Sites:
    design = model._fitted.design
    count, repeated = len(design), design.runs > 1
    variance = design.squares / (design.runs - 1).clip(min=1)
    level, learned = np.zeros(count, np.int64), np.zeros(count, bool)
    noise, measured = variance / design.runs, np.where(repeated, variance, np.nan)
    return Sites(design.x, design.y, level, design.trend, noise, learned, design.runs, measured, np.arange(count))
