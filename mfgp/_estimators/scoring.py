"""Scoring, and the arguments that scikit-learn's tools are to pass on with each row."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from sklearn.metrics import r2_score

from mfgp._base.arrays import as_floats, is_tensor
from mfgp._base.errors import FitWarning

Requests = dict[str, bool | str]


class ScoringMixin:
    """Scores each row at its own level, and asks metadata routing for the arguments that belong to a row."""

    __metadata_request__fit: ClassVar[Requests] = {"level": True, "trend": True, "noise_var": True, "coarseness": True}
    __metadata_request__predict: ClassVar[Requests] = {"level": True, "trend": True, "coarseness": True}
    __metadata_request__score: ClassVar[Requests] = {"level": True, "trend": True, "coarseness": True}

    predict: Callable[..., Any]

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, level: Any = None, trend: Any = None, coarseness: Any = None
    ) -> float:
        """Score the predictions against known responses, each row at its own level.

        Args:
            X: The m points, in the form that `fit` took.
            y: Their responses.
            sample_weight: A weight for each point. They are equal by default. Text or a single label cannot be
                weights, and is taken as `level`.
            level: One level, or one for each point; the top one by default.
            trend: The trend columns at X, unless the model holds the function.
            coarseness: That of the runs in `y`, for a model fitted with it. By default 0.

        Returns:
            R² over all the rows, which is 1 for perfect predictions and 0 for ones as good as the mean of `y`. Several
            columns of `y` give their average.

        Raises:
            InputError: If the model is not fitted, or an argument is not valid.

        Warns:
            FitWarning: If the model has several levels, and `level` is not given.
        """
        levels = getattr(self, "levels_", [])
        if level is None and _names_levels(sample_weight, levels):
            level, sample_weight = sample_weight, None
        given = {
            name: value
            for name, value in {"level": level, "trend": trend, "coarseness": coarseness}.items()
            if value is not None
        }
        predicted = self.predict(X, **given)
        if level is None and len(levels) > 1:
            warnings.warn(
                f"score was given no level, so every row was scored as the top level, {levels[-1]!r}. Pass level= by "
                f"name{'' if sample_weight is None else ', since the third argument is sample_weight'}. "
                "cross_val_score and GridSearchCV pass it to score only after "
                "sklearn.set_config(enable_metadata_routing=True).",
                FitWarning,
                stacklevel=2,
            )
        return float(r2_score(as_floats(y, "y"), as_floats(predicted, "X"), sample_weight=sample_weight))


def _names_levels(third: Any, levels: list[Any]) -> bool:
    """`fit` takes levels where scikit-learn's `score` takes weights. Numbers may be either, so they weigh."""
    if third is None or is_tensor(third) or not levels:
        return False
    cells = np.asarray(third, dtype=object)
    return not cells.ndim or any(isinstance(cell, str) for cell in cells.flat)
