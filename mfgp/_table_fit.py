"""Fit a model to a table whose columns are given roles by name."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mfgp._base.caller import flag_of, flags_as_arguments, located, option, speaking_python
from mfgp._base.checks import require_choice
from mfgp._base.errors import FitWarning, InputError
from mfgp._estimators.field import FieldKriging
from mfgp._estimators.kernel_regression import ExtendedKernelRegression
from mfgp._estimators.kriging import Kriging
from mfgp._roles.named import ColumnRoles
from mfgp._roles.training import read_training
from mfgp._tables.dialect import Dialect, dialect_from
from mfgp._tables.header import Header
from mfgp._tables.in_memory import as_frame, is_file, rows_of
from mfgp._tables.rows import Rows
from mfgp._tables.rule import filter_of
from mfgp._tables.table import open_table

_ESTIMATORS: dict[str, Any] = {"kriging": Kriging, "field": FieldKriging, "ekr": ExtendedKernelRegression}
_OPTION_OF_FLAG = {"starts": "n_starts", "seed": "random_state"}
_LACKING = {  # the roles that a model cannot use
    "kriging": (),
    "field": ("replicate", "shared_streams", "coarseness"),
    "ekr": ("level", "levels", "noise_var", "categorical", "outputs", "replicate", "shared_streams", "coarseness"),
}


class TableFit:
    """Tables that have been read for a fit. Its `notes` and `doubts` can be shown before the slow part, `fit`."""

    def __init__(
        self, sources: Sequence[Any], roles: ColumnRoles, options: Mapping[str, Any], dialect: Dialect, where: Any
    ) -> None:
        """`options` are the estimator's, and may have the names of the flags."""
        options = {_OPTION_OF_FLAG.get(name, name): value for name, value in options.items()}
        _check(sources, roles, options)
        parts = [_read(source, dialect, where) for source in sources]
        self._training, self._unit = read_training(parts, roles), parts[-1].table.unit
        self._model = _estimator(roles.model, options, self._training.table, self._training.levels)
        self.notes, self.doubts = self._training.notes, self._training.doubts

    def fit(self) -> Any:
        training = self._training
        with located(training.table.name, training.lines, training.columns, self._unit):
            return self._model.fit(**training.data)


def _check(sources: Sequence[Any], roles: ColumnRoles, options: Mapping[str, Any]) -> None:
    require_choice("model", roles.model, tuple(_ESTIMATORS))
    known = {model: {*kind().get_params()} - {"levels"} for model, kind in _ESTIMATORS.items()}
    known["kriging"].add("classic")
    for name in (name for name in options if not any(name in names for names in known.values())):
        raise InputError(f"{name} is neither an argument of fit_table nor an option of its models.", argument=name)
    refused = [name for name in _LACKING[roles.model] if getattr(roles, name)]
    if refused := refused + [name for name in options if name not in known[roles.model]]:
        flag = {name: flag for flag, name in _OPTION_OF_FLAG.items()}
        other = next((model for model, names in known.items() if refused[0] in names), "kriging")
        raise InputError(
            f"{', '.join(flag_of(flag.get(name, name)) for name in refused)} cannot be used with "
            f"{option('model', roles.model)}. Leave {'them' if len(refused) > 1 else 'it'} out, or use "
            f"{option('model', other)}."
        )
    for name in ("scaling", "theta2", "fallback"):
        if name in options and not roles.trend:
            raise InputError(f"--{name} is about the low-fidelity models. Name their columns with --trend.")
    paths = [os.path.realpath(source) for source in sources if isinstance(source, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise InputError("A table of runs is given twice. Give each once.")
    roles.check(len(sources))


def _read(source: Any, dialect: Dialect, where: Sequence[str] | None) -> Rows:
    if is_file(source):
        with open_table(source, dialect) as table:
            table.filter = filter_of(where, table)
            return table.read()
    rows = rows_of(as_frame(source, "runs"))
    kept = rows.where(rule[1](rows)) if (rule := filter_of(where, rows.table)) else rows
    if not len(kept):
        raise InputError(f"--where keeps none of the {len(rows):,} rows of {rows.table.name}.")
    return kept


def _estimator(model: str, options: dict[str, Any], table: Header, levels: Any) -> Any:
    if model == "field":
        return FieldKriging(levels=levels, **options)
    if isinstance(groups := options.get("tied"), list):
        options["tied"] = [[table.names[table.find(name, "--tied names")] for name in group] for group in groups]
    return (Kriging.classic if options.pop("classic", False) else _ESTIMATORS[model])(**options)


def _names(given: Any) -> list[str] | None:
    """Read one name or several. A set of levels, which have no order, is spelt as on the command line."""
    if given is None or isinstance(given, str):
        return None if given is None else [given]
    return ["+".join(sorted(map(str, one))) if isinstance(one, set | frozenset) else str(one) for one in given]


def _with_typed_categories(roles: ColumnRoles, sources: Sequence[Any]) -> ColumnRoles:
    """Declare the inputs that a frame holds as categories, since their labels may be numbers."""
    frames = [source for source in sources if isinstance(source, pd.DataFrame)]
    typed = [str(name) for frame in frames for name in frame.select_dtypes("category")]
    inputs = [name for name in typed if name not in (roles.level, roles.replicate) and name in (roles.x or typed)]
    return replace(roles, categorical=list(dict.fromkeys([*(roles.categorical or ()), *inputs])) or None)


def fit_table(
    runs: Any,
    y: str | Sequence[str] | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    x: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    level: str | None = None,
    levels: Sequence[Any] | None = None,
    coarseness: str | None = None,
    noise_var: str | None = None,
    noise_sd: str | None = None,
    noise_se: str | None = None,
    count: str | None = None,
    replicate: str | None = None,
    shared_streams: bool = False,
    trend: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    model: str = "kriging",
    output: str | os.PathLike[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    **options: Any,
) -> Any:
    """Fit a model to a table of runs, as `mfgp fit` does. Rows with no response, such as failed runs, are left out.

    Args:
        runs: A frame, a dict of columns, or any file that `read_table` reads. Or a list with a table for each level,
            cheapest first.
        y: The response's column. Several, as a list or a pattern such as `"rep*"`, are its replications.
        outputs: In place of `y`, several different responses, as a list or a pattern.
        x: The inputs. By default, the columns that have no other role and do not merely number or describe the runs.
            In a frame from `mfgp.run`, they are the plan's.
        categorical: Inputs whose cells are categories, even if they are numbers.
        level: The column of fidelity levels.
        levels: Their labels, cheapest first. A set holds labels with no order among them.
        coarseness: The column of mesh sizes or time steps.
        noise_var: The column with the variance of each y.
        noise_sd: The column with the standard deviation of the runs that y is the mean of. It needs `count`.
        noise_se: The column with the standard error of each y.
        count: The column with the number of runs that y is the mean of.
        replicate: The column of random-number streams, where runs share random numbers.
        shared_streams: Whether each column of `y` is one random-number stream.
        trend: Columns that approximate y, or other regressors.
        where: One or more rules, such as `"Step == 100 and rule != 'fifo'"`. Only rows that pass them are used.
        model: "kriging"; "field", for `outputs` that are one curve; or "ekr", with `trend` as its cheap models.
        output: A file to save the model in.
        sheet: As for `read_table`.
        encoding: As for `read_table`.
        delimiter: As for `read_table`.
        decimal: As for `read_table`.
        header_line: As for `read_table`.
        **options: The model's options, such as `kernel`. `classic=True` starts from the papers' settings, and `starts`
            and `seed` stand for `n_starts` and `random_state`.

    Returns:
        The fitted model. Its `reading_` lists what was assumed about the table, such as which columns are inputs. That
        list is not saved.

    Raises:
        InputError: If a table cannot be read, a column is missing or has a bad cell, or the arguments do not go
            together. The message names the file's line and column.

    Warns:
        FitWarning: If the role of a column is a guess that may be wrong, or the fit warns.

    Examples:
        >>> import mfgp
        >>> runs = {"run": [1, 2, 3, 4, 5], "load": [0.1, 0.3, 0.5, 0.7, 0.9], "wait": [0.1, 0.4, 1.0, None, 9.0]}
        >>> mfgp.fit_table(runs, y="wait", kernel="matern52").reading_[-1]
        "Took as inputs: 'load'."
    """
    several = isinstance(runs, list | tuple) and all(is_file(one) or hasattr(one, "columns") for one in runs)
    sources = list(runs) if several and len(runs) else [runs]
    lists = {"x": x, "categorical": categorical, "trend": trend, "levels": levels}
    columns = {"level": level, "coarseness": coarseness, "count": count, "replicate": replicate}
    columns |= {"noise_var": noise_var, "noise_sd": noise_sd, "noise_se": noise_se}
    named: dict[str, Any] = {name: _names(given) for name, given in lists.items()} | columns
    roles = ColumnRoles(model, y, outputs, shared_streams=shared_streams, **named)
    roles = _with_typed_categories(roles, sources)
    with speaking_python():
        reading = TableFit(
            sources, roles, options, dialect_from(encoding, delimiter, decimal, header_line, sheet), _names(where)
        )
        for doubt in reading.doubts:
            warnings.warn(flags_as_arguments(doubt), FitWarning, stacklevel=2)
        fitted = reading.fit()
    fitted.reading_ = list(map(flags_as_arguments, reading.notes))
    if output is not None:
        fitted.save(output)
    return fitted
