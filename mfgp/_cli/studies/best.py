"""Find the best setting within limits from a fitted model, with no new runs."""

import argparse
from typing import TYPE_CHECKING, Any

from mfgp._cli.shared.arguments import add_dialect, add_shared
from mfgp._cli.shared.goal import add_goal, goal_of, print_choice
from mfgp._cli.shared.messages import warn
from mfgp._cli.shared.reading import open_model
from mfgp._cli.shared.region import add_choice_region, where_to_choose
from mfgp._cli.shared.uncertain import distributions_in
from mfgp._tables.destination import check_table_output, write_table
from mfgp._tables.header import match_name

if TYPE_CHECKING:
    from mfgp._data.schema import Schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL (--minimize A | --maximize A) [--subject-to LIMIT] [options]"
    parser.epilog = "The output has the inputs; each output's mean, with _lower and _upper; and each limit's _chance."
    add_shared(parser.add_argument, "model", "-o", "--interval", "--seed", "--device")
    add_goal(parser)
    meaning = "a row for each value of this condition: those that were run, or those listed"
    parser.add_argument("--each", action="append", metavar="NAME[=A,B]", help=meaning)
    add_choice_region(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, arguments.model, arguments.candidates)
    model = open_model(arguments)
    from mfgp._estimators.base import response_names, views_of
    from mfgp.search import best_table
    from mfgp.search._best import goal_for, quietly_best

    goal, view = goal_of(arguments, response_names(model)), views_of(model)[0]
    where = where_to_choose(arguments, view)
    if arguments.each:
        each = dict(_values(text, view.schema) for text in arguments.each)
        table = best_table(
            model, each=each, **goal, **where, probability=arguments.interval, random_state=arguments.seed
        )
        write_table(arguments.output, table, decimal=".")
        return
    found, doubt = quietly_best(model, goal_for(model, **goal), where, arguments.interval, arguments.seed)
    print_choice(found, arguments.output)
    if doubt:
        warn("Do not act on this setting without new runs there.")


def _values(text: str, schema: "Schema") -> tuple[str, Any]:
    """Read one --each, as the input's name and its values, or None for the default ones."""
    if "=" not in text:
        return match_name("--each", text, schema.input_labels), None
    name, _, values = text.rpartition("=")
    each = [distributions_in("--each", [f"{name}={value}"], schema) for value in values.split(",")]
    return next(iter(each[0])), [value for one in each for value in one.values()]
