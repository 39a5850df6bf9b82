"""The flags of `mfgp fit --model ekr`, and the estimator that they describe."""

import argparse
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import name_list, whole_number

if TYPE_CHECKING:
    from mfgp import ExtendedKernelRegression
    from mfgp._tables.header import Header

FLAGS = ("degree", "scaling", "theta1", "theta2", "tied", "fallback")
_SCALINGS = ("additive", "multiplicative")  # the estimator's own list cannot be imported without torch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("--model ekr").add_argument
    add("--degree", type=whole_number(0), metavar="N", help="of the local polynomial (default: 1)")
    add("--scaling", type=_scaling, metavar="NAME", help="additive (the default), multiplicative, or a list by trend")
    add("--theta1", type=_theta1, metavar="V", help="the kernel's variance, or a list by input (default: auto)")
    add("--theta2", type=_theta, metavar="V", help="how evenly the trend columns are blended (default: auto)")
    meaning = "inputs that share a theta1; repeat it for more groups, or give no names to tie all"
    add("--tied", type=name_list, action="append", nargs="?", const=[], metavar="A,B", help=meaning)
    add("--fallback", action="store_true", default=None, help="let plain kernel regression compete with the trends")


def tied_inputs(table: "Header", arguments: argparse.Namespace) -> bool | list[list[str]]:
    """Return the groups of `--tied`, as the table spells their names."""
    groups = arguments.tied or []
    if not all(groups):
        if any(groups):
            raise InputError("--tied without names ties all the inputs, so it cannot go with groups. Give one form.")
        return True
    return [[table.names[table.find(name, "--tied names")] for name in group] for group in groups] or False


def estimator(arguments: argparse.Namespace, tied: bool | list[list[str]]) -> "ExtendedKernelRegression":
    """Build the unfitted estimator that the flags describe."""
    from mfgp import ExtendedKernelRegression

    if not arguments.trend:
        for name in ("scaling", "theta2", "fallback"):
            if getattr(arguments, name) is not None:
                raise InputError(f"--{name} is about the low-fidelity models. Name their columns with --trend.")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in (*FLAGS, "device")} | {"tied": tied}
    return ExtendedKernelRegression(**{name: value for name, value in options.items() if value is not None})


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make the estimator's errors about an option name its flag. They begin with the option's name."""
    try:
        yield
    except InputError as error:
        if error.argument not in FLAGS:
            raise
        raise InputError(f"--{error}") from error


def _scaling(text: str) -> str | list[str]:
    names = name_list(text)
    if unknown := [name for name in names if name not in _SCALINGS]:
        raise argparse.ArgumentTypeError(f"expected additive or multiplicative, not {unknown[0]!r}")
    return names if len(names) > 1 else names[0]


def _theta(text: str) -> float | None:
    if text == "auto":
        return None
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a positive number or auto, not {text!r}")


def _theta1(text: str) -> list[float | None]:
    return [_theta(entry) for entry in name_list(text)]
