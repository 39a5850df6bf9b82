"""Evaluate one response of any fitted model at any points, for plots, Sobol indices and risk."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import torch

from mfgp._base.arrays import Array, group_rows
from mfgp._base.errors import InputError
from mfgp._base.words import number
from mfgp._data.levels import one_level
from mfgp._data.names import place_of, some_names
from mfgp._data.outside import Extent
from mfgp._data.schema import trends_by_level
from mfgp._estimators.base import response_names, view_of, views_of
from mfgp._estimators.field import FieldKriging
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._estimators.kriging import Kriging
from mfgp._models.queries import Query
from mfgp._models.view import FittedView
from mfgp.diagnostics._trend_stand_in import TrendStandIn

Model = Kriging | ExtendedKernelRegression | FieldKriging
MOST_OFF_REGION = 0.05  # the share of a sample or a plot that may lie off the data's region without a warning


class Band(NamedTuple):
    mean: Array
    std: Array
    lower: Array
    upper: Array


class Response:
    """One column of y of a fitted model. Its methods take categories as codes, and count levels from 0."""

    def __init__(self, model: Model, response: str | int | None = None, trend: Any = None) -> None:
        names = response_names(model)
        if response is None and len(names) > 1:
            raise InputError(f"This model has several columns of y. Give one of {some_names(names)} as response=.")
        column = 0 if response is None else place_of(response, names, "response")
        # The model may be of any kind. The view tells which questions it can answer.
        self.model: Any = model.estimators_[column] if len(names) > 1 and isinstance(model, Kriging) else model
        self.view: FittedView = views_of(model)[column]
        self.name, self.schema, self.sites = names[column], self.view.schema, self.view.sites
        self.label = self.schema.with_unit(self.name)
        self.top = len(self.schema.levels) - 1
        self.categories = self.schema.categories or ((),) * self.schema.inputs
        self.low, self.high = self.sites.x.min(axis=0), self.sites.x.max(axis=0)
        self.varying: list[int] = np.flatnonzero(self.high > self.low).tolist()
        self.noisy_levels: list[int] = np.unique(self.sites.level[self.sites.noisy]).tolist()
        self._functions = self._trend_functions(trend)
        self._unknown = [block.level for block in self.schema.trends if block.level not in self._functions]
        self.trend_interpolated = bool(self._unknown)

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

    @cached_property
    def centre(self) -> Array:
        """A central point of the design: each input's median or commonest category, which are values that were run."""
        x = self.sites.x[group_rows(self.sites.x)[1]]
        centre = np.quantile(x, 0.5, axis=0, method="lower")
        for place in (place for place, known in enumerate(self.categories) if known):
            centre[place] = np.bincount(x[:, place].astype(int)).argmax()
        return centre

    @cached_property
    def extent(self) -> Extent:
        return Extent.of(self.sites)

    def share_off_region(self, x: Array) -> float:
        """Compute the share of these points that break a relation among the inputs, such as that they sum to 1."""
        return float(self.extent.off_subspace(x).mean())

    def doubt(self, share: float, what: str, remedy: str) -> str:
        """Return a warning's message if too large a `share` of `what` lies outside the data's region, or else ""."""
        if share <= MOST_OFF_REGION:
            return ""
        return (
            f"The inputs {self.extent.relation(self.schema.input_labels)}, so {share:.0%} of {what} lies outside the "
            f"data's region, at points that may not be possible. {remedy}"
        )

    def amount(self, value: float, digits: int = 3) -> str:
        """Format a value of the response, with its unit."""
        return f"{number(value, digits)} {self.schema.units.get(self.name, '')}".rstrip()

    def level_of(self, label: Any) -> int:
        return one_level(label, self.schema.levels)

    def is_logged(self, place: int) -> bool:
        return self.schema.input_labels[place] in self.view.log_inputs

    def is_whole(self, place: int) -> bool:
        return not (self.sites.x[:, place] % 1).any()

    def value_of(self, place: int, value: float) -> float | str:
        """Convert one value of an input to what the user sees: a number, or a category's label."""
        return self.categories[place][int(value)] if self.categories[place] else float(value)

    @cached_property
    def _stand_ins(self) -> dict[int, TrendStandIn]:
        columns = self.schema.trend_levels
        return {level: TrendStandIn(self.sites, level, columns == level, self.view.device) for level in self._unknown}

    def trend_argument(self) -> dict[Any, Any] | None:
        """Build a `trend=` argument for the public functions, with a function for every level that needs one."""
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
        return Query.of(x, levels, np.hstack([x[:, :0], *blocks]))

    @torch.no_grad()
    def mean(self, x: Array, level: int) -> Array:
        return self.view.mean(self.query(x, level)).numpy()

    @torch.no_grad()
    def moments(self, x: Array, level: int) -> tuple[Array, Array]:
        """Predict the mean and the variance. The variance includes the error of any interpolated trend."""
        query = self.query(x, level)
        posterior = self.view.posterior(query)
        return posterior.mean, posterior.variance + self.interpolation_variance(query, posterior.mean, level)

    @torch.no_grad()
    def band(self, x: Array, level: int, probability: float = 0.95, *, discrepancy: bool = False) -> Band:
        """Predict the mean with its interval, which includes the error of any interpolated trend."""
        query = self.query(x, level)
        if discrepancy:
            query = replace(query, less_below=view_of(self.model).multiple_below(level))
        posterior = self.view.posterior(query)
        mean, (lower, upper) = posterior.mean, posterior.interval(probability)
        if not self._unknown:
            return Band(mean, posterior.std, lower, upper)
        extra = self.interpolation_variance(query, mean, level)
        reach = extra * NormalDist().inv_cdf((1 + probability) / 2) ** 2
        below, above = (np.sqrt((end - mean) ** 2 + reach) for end in (lower, upper))
        return Band(mean, np.sqrt(posterior.variance + extra), mean - below, mean + above)

    def interpolation_variance(self, query: Query, mean: Array, level: int) -> Array:
        """Compute the variance that interpolating the trend columns adds to a prediction.

        Each column is moved by its own standard deviation, and the columns' errors are taken as independent.
        """
        total = np.zeros(len(query))
        for entered in (one for one in self._unknown if one <= level):
            errors = self._stand_ins[entered].std(query.x.numpy())
            for column, error in zip(np.flatnonzero(self.schema.trend_levels == entered), errors.T, strict=True):
                trend = query.trend.clone()
                trend[:, column] += torch.from_numpy(error)
                total += (self.view.mean(replace(query, trend=trend)).numpy() - mean) ** 2
        return total

    def noise_std(self, x: Array, level: int) -> Array:
        """Predict the standard deviation of one run's noise at each point."""
        return np.sqrt(self.view.run_variance(self.query(x, level)))
