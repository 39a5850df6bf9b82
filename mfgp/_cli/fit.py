"""Fit a model to a table of runs, and save it."""

import argparse
from typing import TYPE_CHECKING, Any

from mfgp._cli import fit_ekr
from mfgp._cli.arguments import add_device, add_dialect, alternatives, dialect_of, name_list, whole_number
from mfgp._cli.messages import located, reworded, say, shows_progress, warn
from mfgp._cli.output import check_output
from mfgp._errors import InputError

if TYPE_CHECKING:
    from mfgp import Kriging

# Listed here because the estimator's own lists cannot be imported without torch.
KERNELS = ("auto", "gaussian", "matern52", "matern32", "exponential", "additive")
CHOICES = {
    "objective": (("map", "reml", "ml"), "what is maximised; map is REML with weak priors"),
    "noise": (("smooth", "sample"), "variances from replications are modelled over the inputs, or taken as they are"),
    "estimation": (("joint", "levelwise"), "all levels at once, or one after another"),
    "solver": (("auto", "exact", "vecchia"), "vecchia approximates, for large designs; auto chooses by size"),
    "optimizer": (("auto", "lbfgs", "adam"), "how the objective is maximised"),
}
_KRIGING_COLUMNS = ("level", "levels", "noise_var", "replicate")
_OWN_FLAGS = {
    "kriging": (*_KRIGING_COLUMNS, "kernel", "transform", *CHOICES, "starts", "seed", "classic"),
    "ekr": fit_ekr.FLAGS,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUNS --y COL -o MODEL [options]"
    parser.add_argument("runs", metavar="RUNS", help="a CSV or other delimited file, or - for standard input")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    meaning = "kriging (the default), or ekr: extended kernel regression, with --trend as its low-fidelity models"
    parser.add_argument("--model", choices=tuple(_OWN_FLAGS), default="kriging", help=meaning)
    add_device(parser.add_argument)

    add = parser.add_argument_group("columns").add_argument
    several: dict[str, Any] = {"type": name_list, "action": "extend", "metavar": "A,B"}
    add("--y", required=True, metavar="COL", help="the response; rows where it is empty are dropped")
    add("--x", **several, help="the inputs (default: the numeric columns that no other option names)")
    add("--level", metavar="COL", help="each row's fidelity level; a larger number is more trusted")
    add("--levels", **several, help="the labels in that column, cheapest first")
    add("--noise-var", metavar="COL", help="the variance of each y: 0 is exact, and an empty cell is unknown")
    add("--replicate", metavar="COL", help="each run's random-number stream, where runs share random numbers")
    add("--trend", **several, help="approximations of y, or other regressors; predict needs them too")

    add = parser.add_argument_group("--model kriging").add_argument
    add("--kernel", type=_kernel, metavar="NAME", help=f"{alternatives(KERNELS)}, or a list by level (default: auto)")
    add("--transform", type=_transform, metavar="T", help="auto, none, log or a Box-Cox power (default: auto)")
    for name, (choices, meaning) in CHOICES.items():
        add(f"--{name}", choices=choices, help=f"{meaning} (default: {choices[0]})")
    add("--starts", type=whole_number(1), metavar="N", help="starting points for the optimiser (default: by size)")
    add("--seed", type=whole_number(0), metavar="N", help="seeds the starting points (default: 0)")
    add(
        "--classic",
        action="store_true",
        default=None,
        help="default to the papers' settings: gaussian, none, ml, sample",
    )
    fit_ekr.add_arguments(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    from mfgp._cli.training import read_training
    from mfgp._io.table import open_table

    _refuse_other_models_flags(arguments)
    if arguments.levels and arguments.level is None:
        raise InputError("--levels orders the labels in a column. Name that column with --level.")
    if arguments.output == "-":
        raise InputError("A model cannot go to standard output, where the summary goes. Give -o a file name.")
    check_output(arguments.output, arguments.runs)
    with open_table(arguments.runs, dialect_of(arguments)) as table:
        training = read_training(table, arguments)
        tied = fit_ekr.tied_inputs(table, arguments)
    for note in table.notes:
        say(note)
    for doubt in training.doubts:
        warn(doubt)

    model = fit_ekr.estimator(arguments, tied) if arguments.model == "ekr" else _kriging(arguments)
    with located(table.name, training.lines, training.columns), fit_ekr.naming_flags():
        model.fit(**training.data)
    model.save(arguments.output)
    print(reworded(model.summary()))


def _refuse_other_models_flags(arguments: argparse.Namespace) -> None:
    for model, names in _OWN_FLAGS.items():
        given = [f"--{name.replace('_', '-')}" for name in names if getattr(arguments, name) is not None]
        if given and model != arguments.model:
            raise InputError(
                f"{', '.join(given)} cannot be used with --model {arguments.model}. "
                f"Leave {'them' if len(given) > 1 else 'it'} out, or use --model {model}."
            )


def _kriging(arguments: argparse.Namespace) -> "Kriging":
    from mfgp import Kriging

    options = {name: getattr(arguments, name) for name in ("kernel", "transform", "device", *CHOICES)}
    options |= {"n_starts": arguments.starts, "random_state": arguments.seed, "progress": shows_progress()}
    given = {name: value for name, value in options.items() if value is not None}
    return Kriging.classic(**given) if arguments.classic else Kriging(**given)


def _kernel(text: str) -> str | list[str]:
    names = name_list(text)
    for name in names:
        if name not in KERNELS:
            raise argparse.ArgumentTypeError(f"expected {alternatives(KERNELS)}, not {name!r}")
    return names if len(names) > 1 else names[0]


def _transform(text: str) -> str | float:
    try:
        return text if text in ("auto", "none", "log") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected auto, none, log or a Box-Cox power, not {text!r}") from None
