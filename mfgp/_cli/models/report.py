"""Check a model, and write one HTML page about it that works offline."""

import argparse
import json
import sys
import textwrap

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import add_dialect, add_shared
from mfgp._cli.shared.goal import add_goal, goal_of, has_goal
from mfgp._cli.shared.messages import say, show
from mfgp._cli.shared.reading import open_model
from mfgp._cli.shared.region import add_choice_region, where_to_choose
from mfgp._tables.destination import check_output, whole_output

_DEFAULT_PAGE = "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [-o PAGE] [options]"
    add = parser.add_argument
    add_shared(add, "model", "--device")
    add("-o", "--output", metavar="PAGE", help=f"the page to write (default: {_DEFAULT_PAGE}, or none with --json)")
    add("--json", action="store_true", help="print the model's facts and the findings as JSON")
    add("--y", metavar="COL", help="the one response to report on, if the model has several (default: the first six)")
    add_shared(add, "--seed", "--interval")
    add_goal(parser)
    add_choice_region(parser)
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    output = _DEFAULT_PAGE if arguments.output is None and not arguments.json else arguments.output
    if output == "-" and arguments.json:
        raise InputError("--json and -o - would both write to standard output. Give -o a file name.")
    if output is not None:
        check_output(output, arguments.model, arguments.candidates)
    model = open_model(arguments)
    from mfgp._estimators.base import response_names, views_of
    from mfgp._report.build import examine
    from mfgp._report.page import page
    from mfgp._report.verdict import questions
    from mfgp.diagnostics._response import place_of

    column = None if arguments.y is None else place_of(arguments.y, response_names(model), "--y")
    wanted = goal_of(arguments, response_names(model)) if has_goal(arguments) or arguments.given else {}
    where = where_to_choose(arguments, views_of(model)[0]) if wanted else {}
    found = examine(
        model, column, None, wanted, where | {"probability": arguments.interval, "random_state": arguments.seed}
    )
    facts, examinations, decision, _ = found
    if output is not None:
        with whole_output(output) as stream:
            stream.write(page(*found))
    if arguments.json:
        print(json.dumps(facts, indent=2, allow_nan=False))
    elif output != "-":
        show(textwrap.fill(facts["subject"], 100))
        for index, examination in examinations.items():
            if len(facts["responses"]) > 1:
                show(f"== {examination.response.name} ==")
            for question, answer in questions(facts["responses"][index]["findings"]["verdict"]) + examination.answers():
                show(question, textwrap.fill(answer, 100, initial_indent="  ", subsequent_indent="  "))
        if decision is not None:
            show(textwrap.fill(decision.best.text, 100))
    if output not in (None, "-"):
        if sys.stdout:
            sys.stdout.flush()
        say(f"Wrote {output}. Open it in a browser.")
