"""Find the best setting within limits from a fitted model, with no new runs."""

import argparse

from mfgp._cli.shared.arguments import add_dialect, add_shared
from mfgp._cli.shared.goal import add_goal, goal_of, print_choice
from mfgp._cli.shared.messages import warn
from mfgp._cli.shared.reading import open_model
from mfgp._cli.shared.region import add_model_region, region_within
from mfgp._tables.destination import check_table_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL (--minimize A | --maximize A) [--subject-to LIMIT] [options]"
    parser.epilog = "The output has the inputs; each output's mean, with _lower and _upper; and each limit's _chance."
    add_shared(parser.add_argument, "model", "-o", "--interval", "--seed", "--device")
    add_goal(parser)
    add_model_region(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, arguments.model, arguments.candidates)
    model = open_model(arguments)
    from mfgp._estimators.base import response_names, views_of
    from mfgp.search._best import goal_for, quietly_best

    goal = goal_for(model, **goal_of(arguments, response_names(model)))
    region = region_within(arguments, views_of(model)[0])
    found, doubt = quietly_best(model, goal, region, arguments.interval, arguments.seed)
    print_choice(found, arguments.output)
    if doubt:
        warn("Do not act on this setting without new runs there.")
