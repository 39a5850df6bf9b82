"""Print notes, warnings and errors, rewording the library's messages in terms of lines, columns and flags."""

import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from mfgp._base.errors import InputError
from mfgp._cli import fit_ekr

# Arguments of the library whose errors begin with their name, and that have a flag of that name.
_FLAGGED = ("device", "kernel", "likelihood", "transform", "limits", "log_inputs", "fusion")  # of Kriging
_FLAGGED_OTHERS = ("theta", "prior", "discrepancy_order", "budget")  # of calibration and design
# Remedies that only a Python caller can follow, and what to say in their place.
_REMEDIES = {
    "in levels=[...]": "with --levels A,B",
    "device='cpu' or 'auto'": "--device cpu",
    "likelihood='gaussian'": "--likelihood gaussian",
    "transform='none'": "--transform none",
    "NaN for an unknown one": "an empty cell for an unknown one",
    "a noise_var above 0": "a --noise-var above 0",
    "Check the kernel, noise_cov and any fixed hyperparameters.": "Try another --kernel.",
    "solver='exact'": "--solver exact",
    "solver='vecchia'": "--solver vecchia",
    "estimation='levelwise'": "--estimation levelwise",
    "optimizer='lbfgs'": "--optimizer lbfgs",
    "coefficients='varying'": "--coefficients varying",
    "coefficients='constant'": "--coefficients constant",
    "fusion='nonlinear'": "--fusion nonlinear",
    "fusion='auto'": "--fusion auto",
    ", or give it, as in fixed={'order': 2}": "",
    "support replicate": "support --replicate",
    "(noise_cov or replicate)": "(--replicate)",
    ", or fix rho.": ".",
    "Search.add can carry its runs over.": "If only the spelling of --command changed, give the old one as --name.",
    "Give it in X.": "Give it a column in MEASURED.",
    "or allow a discrepancy": "or allow a discrepancy (leave out --no-discrepancy)",
    "Leave level out.": "Leave --level out.",
    "Raise max_iter.": "Try another --optimizer or --kernel.",
    "Open it with mfgp.load": "It can be used only from Python: open it with mfgp.load",
}


def say(message: str) -> None:
    """Print one line on standard error."""
    if sys.stderr:
        print(" ".join(message.splitlines()), file=sys.stderr, flush=True)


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
    warn(reworded(str(message)))


def shows_progress() -> bool:
    """Tell whether standard error is a terminal, where progress bars are shown."""
    return bool(sys.stderr and sys.stderr.isatty())


def reworded(text: str) -> str:
    """Replace remedies for a Python caller with those for the command line."""
    for python, shell in _REMEDIES.items():
        text = text.replace(python, shell)
    text = re.sub(r"pass log=\[(.*?)\]", lambda names: "give --log " + names[1].replace("', '", ","), text)
    return re.sub(r"\blevels=\[([-+.e\d,\s]+)\]", lambda order: "--levels " + "".join(order[1].split()), text)


def outliers_by_line(text: str, lines: Sequence[object], unit: str) -> str:
    """In each sentence about outliers that were left out, replace row numbers with lines of the file."""

    def in_lines(passage: re.Match[str]) -> str:
        return re.sub(r"\brow(\s+)(\d+)", lambda row: f"{unit}{row[1]}{lines[int(row[2])]}", passage[0])

    return re.sub(r"\b(outliers?|(left|leaves)\s+out)\b.*?(\.\s|\.$)", in_lines, text, flags=re.DOTALL)


def flag_of(argument: str) -> str:
    """Spell a Python argument as a flag: --noise-var for noise_var."""
    return "--" + argument.replace("_", "-")


def in_flags(error: InputError) -> str:
    """Word an error for the command line, naming the flag in place of the argument."""
    message = reworded(str(error))
    if error.argument in (*_FLAGGED, *fit_ekr.FLAGS, *_FLAGGED_OTHERS):
        message = re.sub(rf"^{error.argument}[= ]", f"{flag_of(error.argument)} ", message)
    return message


@contextmanager
def located(file: str, lines: Sequence[object], columns: Mapping[str, str], unit: str = "line") -> Iterator[None]:
    """Make the library's errors and warnings name the file's lines and columns, not rows and arguments.

    `lines` has the line of each row, and `columns` has the column behind each argument.
    """
    show = warnings.showwarning

    def show_located(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        show(outliers_by_line(str(message), lines, unit), category, *more, **named)

    warnings.showwarning = show_located
    try:
        yield
    except InputError as error:
        if not error.rows:
            raise
        where = f"{unit}s " if len(error.rows) > 1 else f"{unit} "
        where += " and ".join(str(lines[row]) for row in error.rows)
        message = re.sub(r"\bat rows? \d+( and \d+)?", lambda _: f"at {where}", str(error), count=1)
        if error.argument and error.argument in columns:
            message = f"column {columns[error.argument]!r}" + message.removeprefix(error.argument)
        raise InputError(f"{file}: {message}") from error
    finally:
        warnings.showwarning = show
