"""Run the `mfgp` command. Each subcommand imports NumPy, pandas and torch only when it runs, to keep help quick."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mfgp._base.caller import on_command_line
from mfgp._base.errors import FitWarning, InputError
from mfgp._base.version import __version__
from mfgp._cli.calibration import calibrate, infer, propagate
from mfgp._cli.models import fit, inspect, predict, report
from mfgp._cli.shared.arguments import Parser
from mfgp._cli.shared.messages import in_flags, say, show_warning
from mfgp._cli.studies import best, compare, design, reliability, run, search, suggest
from mfgp._cli.tools import bench, demo, variance

# A command has its module's name, and that module's docstring as its help. Each module has `add_arguments` and `run`.
_MODEL_COMMANDS = (inspect, fit, predict, report, best, compare)
_PLANNING_COMMANDS = (design, run, suggest, search, reliability)
_OTHER_COMMANDS = (variance, infer, propagate, calibrate, demo, bench)
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141  # the last two are a shell's codes for those signals


def build_parser() -> Parser:
    """Build the parser of all the commands."""
    parser = Parser(
        prog="mfgp",
        description="Stochastic and multi-fidelity kriging: fit a table of runs, and predict with error bars.",
        epilog="'mfgp COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"mfgp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (*_MODEL_COMMANDS, *_PLANNING_COMMANDS, *_OTHER_COMMANDS):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name may be outside the terminal's alphabet
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        if sys.stdout:
            sys.stdout.flush()
    except InputError as error:
        say(f"mfgp: error: {in_flags(error)}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except MemoryError:
        say("mfgp: error: Out of memory. Use fewer rows, or a larger machine.")
        return _BAD_INPUT
    except OSError as error:
        _discard_output()
        say(f"mfgp: error: {error.filename or 'Cannot write the results'}: {error.strerror or error}.")
        return _BAD_INPUT
    return status


def _run(argv: Sequence[str]) -> int:
    try:
        arguments = build_parser().parse_args(argv or ["--help"])
    except SystemExit:  # after --help or --version; the parser's errors are InputErrors
        return 0
    with warnings.catch_warnings(), on_command_line():
        warnings.simplefilter("always", FitWarning)
        warnings.filterwarnings("always", category=UserWarning, module=r"mfgp\.")
        warnings.showwarning = show_warning
        return arguments.run(arguments) or 0


def _discard_output() -> None:
    """Flush standard output or drop what it holds, or Python would try again at exit and complain."""
    with suppress(OSError, AttributeError), Path(os.devnull).open("wb") as nowhere:
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
