"""Declare the flags of `mfgp fit --model ekr`."""

import argparse
import math

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import name_list, number_between, one_or_more_of, whole_number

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


def tied_inputs(groups: list[list[str]]) -> bool | list[list[str]]:
    """Turn the uses of --tied into the estimator's option."""
    if any(groups) and not all(groups):
        raise InputError("--tied without names ties all the inputs, so it cannot go with groups. Give one form.")
    return groups if all(groups) else True


def _theta(text: str) -> float | None:
    return None if text == "auto" else number_between(0, math.inf, "a positive number or auto")(text)


def _theta1(text: str) -> list[float | None]:
    return [_theta(entry) for entry in name_list(text)]
