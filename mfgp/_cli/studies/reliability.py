"""Estimate a chance of failure, however small, by calling your own program."""

import argparse
import warnings

from mfgp._base.errors import FitWarning
from mfgp._cli.shared.arguments import add_shared, finite_number
from mfgp._cli.shared.messages import say, shows_progress
from mfgp._cli.shared.simulator import add_study, check_outputs, history_path, program_of, workers_for, write_runs
from mfgp._cli.shared.uncertain import INPUT, INPUT_FORMS, add_event, distributions_in, event_of
from mfgp._tables.destination import write_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --command TEXT --input NAME=FORM ... (--above Y | --below Y) --budget B [options]"
    add = parser.add_argument
    add("--input", **INPUT, required=True, help=f"once for each input: {INPUT_FORMS}")
    meaning = "stop once the chance is known to about this share of itself (default: 0.03)"
    add("--tolerance", type=finite_number, default=0.03, metavar="SHARE", help=meaning)
    add_shared(add, "--include-noise", "--interval")
    add_study(parser)
    add_event(parser)


def run(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    distributions, event = distributions_in("--input", arguments.input), event_of(arguments)
    import pandas as pd

    from mfgp import Kriging, reliability
    from mfgp._runner.program import names_used

    program = program_of(arguments)
    names_used(program, [*distributions, *["level"] * bool(arguments.cost), "seed"])  # before a history is made
    outputs = [name for name, _ in arguments.above + arguments.below]
    identity = [getattr(arguments, key) for key in ("command", "name", "input", "cost", "seed")]
    history = history_path(arguments, "reliability", [*identity, list(dict.fromkeys(outputs))])
    say(f"Keeping the runs in {history}.")
    # The result's text repeats its warning.
    with workers_for(arguments) as (executor, workers), warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            result = reliability(
                program,
                distributions,
                **event,
                **{key: getattr(arguments, key) for key in ("budget", "cost", "tolerance", "include_noise")},
                model=Kriging(device=arguments.device),
                history=history,
                name=arguments.name or arguments.command,
                random_state=arguments.seed,
                executor=executor,
                workers=workers,
                progress=shows_progress(),
            )
        except BaseException as error:
            write_runs(arguments, getattr(error, "finished_runs", None))
            raise
    write_runs(arguments, result.history)
    row = (float(result.probability), *result.interval(arguments.interval), len(result.history), result.converged)
    write_table(arguments.output, pd.DataFrame([row], columns=["chance", "lower", "upper", "runs", "converged"]))
    say(result.text)
