"""Declare the flags of `mfgp fit --model ekr`, and build the kernel regression that they describe."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.arguments import name_list, number_between, one_or_more_of, whole_number
from mfgp._tables.header import Header

if TYPE_CHECKING:
    from mfgp import ExtendedKernelRegression

FLAGS = ("degree", "scaling", "theta1", "theta2", "tied", "fallback")
_SCALINGS = ("additive", "multiplicative")  # the estimator's own list cannot be imported without torch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("--model ekr").add_argument
    add("--degree", type=whole_number(0), metavar="N", help="the degree of the local polynomial (default: 1)")
    meaning = "additive (the default), multiplicative, or a list by trend"
    add("--scaling", type=one_or_more_of(_SCALINGS), metavar="NAME", help=meaning)
    add("--theta1", type=_theta1, metavar="V", help="the kernel's variance, or a list by input (default: auto)")
    add("--theta2", type=_theta, metavar="V", help="how evenly the trend columns are blended (default: auto)")
    meaning = "inputs that share a theta1; repeat it for more groups, or give no names to tie all"
    add("--tied", type=name_list, action="append", nargs="?", const=[], metavar="A,B", help=meaning)
    add("--fallback", action="store_true", default=None, help="let plain kernel regression compete with the trends")


def tied_inputs(table: Header, arguments: argparse.Namespace) -> bool | list[list[str]]:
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


def _theta(text: str) -> float | None:
    return None if text == "auto" else number_between(0, math.inf, "a positive number or auto")(text)


def _theta1(text: str) -> list[float | None]:
    return [_theta(entry) for entry in name_list(text)]
