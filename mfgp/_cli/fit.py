"""Fit a model to a table of runs, and save it."""

import argparse
import json
import math
import os
import textwrap
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from mfgp._base.errors import InputError
from mfgp._cli import fit_ekr
from mfgp._cli.arguments import (
    NAMES,
    add_dialect,
    add_shared,
    alternatives,
    name_list,
    number_between,
    one_or_more_of,
    whole_number,
)
from mfgp._cli.messages import flag_of, located, outliers_by_line, reworded, shows_progress, tell
from mfgp._cli.output import check_output
from mfgp._cli.reading import opened
from mfgp.kernels._registry import NAMED

if TYPE_CHECKING:
    from mfgp import Check, ExtendedKernelRegression, FieldKriging, Kriging
    from mfgp._cli.training import Training

KERNELS = ("auto", *NAMED)
# Listed here because the estimator's own lists cannot be imported without torch.
LIKELIHOODS = ("auto", "gaussian", "gamma", "poisson", "bernoulli", "student")
CHOICES = {
    "objective": (("map", "reml", "ml"), "what is maximised; map is REML with weak priors"),
    "noise": (("smooth", "sample"), "variances from replications are modelled over the inputs, or taken as they are"),
    "coefficients": (("auto", "constant", "varying"), "whether the trends' coefficients vary over the inputs"),
    "fusion": (("auto", "linear", "nonlinear"), "how a level depends on the one below"),
    "estimation": (("joint", "levelwise"), "all levels at once, or one after another"),
    "solver": (("auto", "exact", "vecchia"), "vecchia approximates, for large designs; auto chooses by size"),
    "optimizer": (("auto", "lbfgs", "adam"), "how the objective is maximised"),
}
# The flags that only some models take.
_FIELD_FLAGS = ("level", "levels", "noise_var", "categorical", "outputs", "seed")
_KRIGING_COLUMNS = ("replicate", "shared_streams", "coarseness")
_KRIGING_OPTIONS = ("kernel", "transform", "likelihood", "limits", *CHOICES)  # Kriging has these under the same names
_OWN_FLAGS = {
    "kriging": (*_FIELD_FLAGS, *_KRIGING_COLUMNS, *_KRIGING_OPTIONS, "log_inputs", "starts", "classic", "target_error"),
    "ekr": fit_ekr.FLAGS,
    "field": _FIELD_FLAGS,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUNS [RUNS ...] (--y COL | --outputs A,B) -o MODEL [options]"
    meaning = "a text, Excel or Parquet table, or - for standard input; or one for each level, cheapest first"
    parser.add_argument("runs", nargs="+", metavar="RUNS", help=meaning)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    meaning = "kriging (the default); field, for --outputs that are one curve; or ekr, with --trend as its cheap models"
    parser.add_argument("--model", choices=tuple(_OWN_FLAGS), default="kriging", help=meaning)
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--details", action="store_true", help="add the hyperparameters to the summary")
    add_shared(parser.add_argument, "--device")

    group = parser.add_argument_group("columns")
    add = group.add_argument
    response = group.add_mutually_exclusive_group(required=True).add_argument
    response("--y", metavar="COL", help="the response, or its replications' columns: rep1,rep2 or 'rep*'")
    response("--outputs", metavar="A,B", help="several different responses, as a list or a pattern such as 't*'")
    add("--x", **NAMES, help="the inputs (default: the numbers and factors that no other option names)")
    add("--categorical", **NAMES, help="inputs whose cells are categories, even if they are numbers")
    add("--level", metavar="COL", help="each row's fidelity level; a larger number is more trusted")
    add("--levels", **NAMES, help="the labels in that column, or of the files, cheapest first; a+b have no order")
    add("--coarseness", metavar="COL", help="each row's mesh size, time step or 1 / run length; 0 is exact")
    spread = group.add_mutually_exclusive_group().add_argument
    spread("--noise-var", metavar="COL", help="the variance of each y: 0 is exact, and an empty cell is unknown")
    spread("--noise-sd", metavar="COL", help="the standard deviation of the runs that y is the mean of; needs --count")
    spread("--noise-se", metavar="COL", help="the standard error of each y")
    add("--count", metavar="COL", help="the number of runs that y is the mean of")
    add("--replicate", metavar="COL", help="each run's random-number stream, where runs share random numbers")
    add("--shared-streams", action="store_true", default=None, help="each column of --y is one random-number stream")
    add("--trend", **NAMES, help="approximations of y, or other regressors; predict needs them too")

    add = parser.add_argument_group("--model kriging").add_argument
    meaning = f"{alternatives(KERNELS)}, or a list by level (default: auto)"
    add("--kernel", type=one_or_more_of(KERNELS), metavar="NAME", help=meaning)
    add("--transform", type=_transform, metavar="T", help="auto, none, log or a Box-Cox power (default: auto)")
    add("--likelihood", choices=LIKELIHOODS, help="the noise distribution; gaussian keeps outliers (default: auto)")
    meaning = "bounds on the mean response, such as 0:100 or 0: for one side; or none (default: auto)"
    add("--limits", type=_limits, metavar="LOW:HIGH", help=meaning)
    add("--log-inputs", type=name_list, metavar="A,B", help="inputs to model on a log scale, or none (default: auto)")
    for name, (choices, meaning) in CHOICES.items():
        add(f"--{name}", choices=choices, help=f"{meaning} (default: {choices[0]})")
    add("--starts", type=whole_number(1), metavar="N", help="starting points for the optimiser (default: by size)")
    add("--seed", type=whole_number(0), metavar="N", help="seeds the starting points (default: 0)")
    add("--classic", action="store_true", default=None, help="use the papers' defaults: gaussian, none, ml, sample")
    meaning = "say how many more top-level sites, and where, would bring the typical error down to this"
    add("--target-error", type=number_between(0, math.inf, "a number above 0"), metavar="E", help=meaning)
    fit_ekr.add_arguments(parser)
    add_dialect(parser, where="RUNS")


def run(arguments: argparse.Namespace) -> None:
    from mfgp._cli.training import read_training

    _refuse_other_models_flags(arguments)
    _check_columns_and_files(arguments)
    check_output(arguments.output, *arguments.runs)
    parts = []
    for path in arguments.runs:
        with opened(path, arguments, where=True) as table:
            parts.append(table.read())
    training = read_training(parts, arguments)
    tied = fit_ekr.tied_inputs(training.table, arguments)
    del parts  # the cells as text take far more memory than the numbers
    tell(training.notes, training.doubts)

    model = fit_ekr.estimator(arguments, tied) if arguments.model == "ekr" else _kriging(arguments, training.levels)
    with located(training.table.name, training.lines, training.columns, table.unit):
        model.fit(**training.data)
    model.save(arguments.output)
    check = None if arguments.target_error is None else cast("Kriging", model).check(arguments.target_error)
    if arguments.json:
        print(_as_json(model, training, check))
    else:
        print(outliers_by_line(reworded(model.summary(arguments.details)), training.lines, table.unit))
        if check:
            print("", textwrap.fill(check.forecast, 100), sep="\n")


def _check_columns_and_files(arguments: argparse.Namespace) -> None:
    files = [os.path.realpath(path) for path in arguments.runs]
    if len(set(files)) < len(files):
        raise InputError("A table of runs is given twice. Give each once.")
    if arguments.model == "ekr" and len(files) > 1:
        raise InputError("--model ekr has no levels. Give one table, with the cheap models as --trend columns.")
    if arguments.levels and arguments.level is None and len(files) == 1:
        raise InputError("--levels orders the labels in a column. Name that column with --level.")
    if arguments.noise_sd is not None and arguments.count is None:
        raise InputError(
            "--noise-sd is the spread of single runs, so it needs their number. Name that column with --count; "
            "or, if this is the uncertainty of y itself, use --noise-se."
        )
    spreads = (arguments.noise_var, arguments.noise_sd, arguments.noise_se)
    if arguments.count is not None and spreads == (None, None, None):
        raise InputError("--count needs the runs' spread. Name its column with --noise-sd or --noise-se.")
    if arguments.model == "ekr" and arguments.noise_se is not None and arguments.count is None:
        raise InputError("--model ekr takes no known noise. Give --count with --noise-se, or use --model kriging.")
    if arguments.outputs is not None and (arguments.noise_sd or arguments.count or arguments.shared_streams):
        raise InputError(
            "--outputs takes a row for each run, so it cannot go with --noise-sd, --count or --shared-streams."
        )
    if arguments.model == "field" and (arguments.outputs is None or arguments.trend):
        raise InputError("--model field needs --outputs, the columns of its curve, and takes no --trend.")
    if arguments.count is not None and arguments.replicate is not None:
        raise InputError("--replicate needs a row for each run, so it cannot go with --count. Leave one out.")
    if arguments.target_error is not None and arguments.outputs is not None:
        raise InputError("--target-error is in the units of one response. Name that with --y, in place of --outputs.")
    if arguments.output == "-":
        raise InputError("A model cannot go to standard output, where the summary goes. Give -o a file name.")


def _as_json(
    model: "Kriging | FieldKriging | ExtendedKernelRegression", training: "Training", check: "Check | None"
) -> str:
    from mfgp._estimators.base import state_of
    from mfgp._interop.facts import model_facts

    reading = {"notes": training.notes, "warnings": training.doubts}
    facts = {**model_facts(*state_of(model)), "reading": reading}
    if check:
        facts["forecast"] = {"text": check.forecast, "more_sites": check.more_sites, "where": check.where.tolist()}
    return json.dumps(facts, indent=2, allow_nan=False)


def _refuse_other_models_flags(arguments: argparse.Namespace) -> None:
    own = _OWN_FLAGS[arguments.model]
    for model, names in _OWN_FLAGS.items():
        if given := [flag_of(name) for name in names if name not in own and getattr(arguments, name) is not None]:
            raise InputError(
                f"{', '.join(given)} cannot be used with --model {arguments.model}. "
                f"Leave {'them' if len(given) > 1 else 'it'} out, or use --model {model}."
            )


def _kriging(arguments: argparse.Namespace, levels: Any) -> "Kriging | FieldKriging":
    from mfgp import FieldKriging, Kriging

    if arguments.model == "field":
        return FieldKriging(levels=levels, device=arguments.device, random_state=arguments.seed or 0)
    options = {name: getattr(arguments, name) for name in (*_KRIGING_OPTIONS, "device")}
    options |= {"n_starts": arguments.starts, "random_state": arguments.seed, "progress": shows_progress()}
    given = {name: value for name, value in options.items() if value is not None}
    if (logged := arguments.log_inputs) is not None:
        given["log_inputs"] = "auto" if logged == ["auto"] else None if logged == ["none"] else logged
    return Kriging.classic(**given) if arguments.classic else Kriging(**given)


def _limits(text: str) -> str | tuple[float | None, ...]:
    if text == "auto":
        return text
    ends = ["", ""] if text == "none" else text.split(":" if ":" in text else ",")
    with suppress(ValueError):
        low, high = (None if end.strip().lower() in ("", "none") else float(end) for end in ends)
        return low, high
    raise argparse.ArgumentTypeError(f"expected LOW:HIGH, such as 0:100 or 0:, or auto or none, not {text!r}")


def _transform(text: str) -> str | float:
    try:
        return text if text in ("auto", "none", "log") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected auto, none, log or a Box-Cox power, not {text!r}") from None
