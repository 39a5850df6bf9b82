"""Find the best setting within limits from a fitted model, with no new runs."""

import argparse

from mfgp._base.errors import InputError
from mfgp._cli.arguments import add_device, add_dialect, probability, whole_number
from mfgp._cli.design_region import add_model_region, region_within
from mfgp._cli.goal import add_goal, goal_of, print_choice
from mfgp._cli.messages import warn
from mfgp._cli.output import TABLE_HELP, check_table_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL (--minimize A | --maximize A) [--subject-to LIMIT] [options]"
    parser.epilog = "The output has the inputs; each output's mean, with _lower and _upper; and each limit's _chance."
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file from 'mfgp fit' or a model's save")
    add("-o", "--output", default="-", metavar="OUT", help=TABLE_HELP)
    add("--interval", type=probability, default=0.95, metavar="P", help="the intervals' probability (default: 0.95)")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="seeds the points that are tried (default: 0)")
    add_device(add)
    add_goal(parser)
    add_model_region(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, *filter(None, [arguments.model, arguments.candidates]))
    if arguments.model == "-":
        raise InputError("The model must be a file. It cannot come from standard input.")
    from mfgp._estimators.base import response_names, views_of
    from mfgp._estimators.loading import load_model
    from mfgp.search._best import goal_for, quietly_best

    model = load_model(arguments.model, arguments.device)
    goal = goal_for(model, **goal_of(arguments, response_names(model)))
    region = region_within(arguments, views_of(model)[0])
    found, doubt = quietly_best(model, goal, region, arguments.interval, arguments.seed)
    print_choice(found, arguments.output)
    if doubt:
        warn("Do not act on this setting without new runs there.")
