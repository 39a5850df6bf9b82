"""Print results, notes, warnings and errors."""

import sys
from collections.abc import Sequence

from mfgp._base.caller import flag_of
from mfgp._base.errors import InputError
from mfgp._base.words import escaped

# The library's errors about these arguments begin with their name, and each has a flag of that name.
_FLAGGED = (
    *("device", "kernel", "likelihood", "transform", "limits", "log_inputs", "fusion"),
    *("degree", "scaling", "theta1", "theta2", "tied", "fallback"),
    *("theta", "prior", "discrepancy_order", "budget", "cost", "coarseness", "bounds", "integer"),
)


def show(*lines: str) -> None:
    """Print results on standard output."""
    print(escaped("\n".join(lines)))


def say(message: str) -> None:
    """Print one line on standard error."""
    if sys.stderr:
        print(escaped(" ".join(message.splitlines())), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"mfgp: warning: {message}")


def tell(notes: Sequence[str], doubts: Sequence[str] = ()) -> None:
    """Print the notes on how a table was read, and then each of the `doubts` as a warning."""
    for note in notes:
        say(note)
    for doubt in doubts:
        warn(doubt)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a Python warning as the command's own, in place of `warnings.showwarning`."""
    warn(str(message))


def shows_progress() -> bool:
    """Tell whether standard error is a terminal, where progress bars are shown."""
    return bool(sys.stderr and sys.stderr.isatty())


def in_flags(error: InputError) -> str:
    """Word an error for the command line, naming the flag in place of the argument at fault."""
    message, argument = str(error), error.argument
    if argument in _FLAGGED and message.startswith((f"{argument} ", f"{argument}=")):
        return f"{flag_of(argument)} {message[len(argument) + 1 :]}"
    return message
