"""Fit a model to a table of runs, and save it."""

import argparse
import json
import math
import textwrap
from contextlib import suppress
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.models import fit_ekr
from mfgp._cli.shared.arguments import (
    NAMES,
    add_dialect,
    add_shared,
    alternatives,
    dialect_of,
    name_list,
    number_between,
    one_or_more_of,
    whole_number,
)
from mfgp._cli.shared.messages import show, shows_progress, tell
from mfgp._tables.destination import check_output
from mfgp.kernels._registry import NAMED

if TYPE_CHECKING:
    from mfgp import Check
    from mfgp._table_fit import TableFit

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
_OPTIONS = (
    "kernel",
    "transform",
    "likelihood",
    "limits",
    *CHOICES,
    "log_inputs",
    "starts",
    "seed",
    "classic",
    "device",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUNS [RUNS ...] (--y COL | --outputs A,B) -o MODEL [options]"
    meaning = "a text, Excel or Parquet table, or - for standard input; or one for each level, cheapest first"
    parser.add_argument("runs", nargs="+", metavar="RUNS", help=meaning)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    meaning = "kriging (the default); field, for --outputs that are one curve; or ekr, with --trend as its cheap models"
    parser.add_argument("--model", choices=("kriging", "ekr", "field"), default="kriging", help=meaning)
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
    meaning = "bounds on the mean, such as 0:100, 0: or none; or by output, as in late=0:1,cost=0: (default: auto)"
    add("--limits", type=_limits_by_output, metavar="LOW:HIGH", help=meaning)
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
    from mfgp._roles.named import ColumnRoles
    from mfgp._table_fit import TableFit

    if arguments.target_error is not None and arguments.model != "kriging":
        raise InputError(f"--target-error cannot be used with --model {arguments.model}. Leave it out.")
    if arguments.target_error is not None and arguments.outputs is not None:
        raise InputError("--target-error is in the units of one response. Name that with --y, in place of --outputs.")
    if arguments.output == "-":
        raise InputError("A model cannot go to standard output, where the summary goes. Give -o a file name.")
    check_output(arguments.output, *arguments.runs)
    roles = ColumnRoles(**{field.name: getattr(arguments, field.name) for field in fields(ColumnRoles)})
    reading = TableFit(arguments.runs, roles, _options(arguments), dialect_of(arguments), arguments.where)
    tell(reading.notes, reading.doubts)
    model = reading.fit()
    model.save(arguments.output)
    check = None if arguments.target_error is None else model.check(arguments.target_error)
    if arguments.json:
        print(_as_json(model, reading, check))
    else:
        show(model.summary(arguments.details))
        if check:
            show("", textwrap.fill(check.forecast, 100))


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Gather the flags that were given for the estimator."""
    options = {name: value for name in (*_OPTIONS, *fit_ekr.FLAGS) if (value := getattr(arguments, name)) is not None}
    if arguments.tied is not None:
        options["tied"] = fit_ekr.tied_inputs(arguments.tied)
    if arguments.log_inputs in (["auto"], ["none"]):
        options["log_inputs"] = "auto" if arguments.log_inputs == ["auto"] else None
    return options | ({"progress": shows_progress()} if arguments.model == "kriging" else {})


def _as_json(model: Any, reading: "TableFit", check: "Check | None") -> str:
    from mfgp._estimators.base import state_of
    from mfgp._interop.facts import model_facts

    facts = {**model_facts(*state_of(model)), "reading": {"notes": reading.notes, "warnings": reading.doubts}}
    if check:
        facts["forecast"] = {"text": check.forecast, "more_sites": check.more_sites, "where": check.where.tolist()}
    return json.dumps(facts, indent=2, allow_nan=False)


def _limits_by_output(text: str) -> Any:
    if "=" not in text:
        return _limits(text)
    return {name.strip(): _limits(ends) for name, _, ends in (part.rpartition("=") for part in name_list(text))}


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
