"""Declare and read the flags of an optimisation's objectives and limits, and print its answer."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import NAMES, probability
from mfgp._cli.shared.messages import say
from mfgp._cli.shared.uncertain import INPUT, INPUT_FORMS
from mfgp._tables.cells import to_number
from mfgp._tables.destination import write_table
from mfgp._tables.header import Header

if TYPE_CHECKING:
    from mfgp.search import Best

_SIGN = re.compile(r"(<=?|>=?|≤|≥)")


def add_goal(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the goal", "Two or more objectives give a front of trade-offs.").add_argument
    add("--minimize", **NAMES, help="the outputs whose means should be low")
    add("--maximize", **NAMES, help="the outputs whose means should be high")
    meaning = "a limit on an output's mean, such as 'wait <= 5' or '2 <= wait <= 5'; may be repeated"
    add("--subject-to", type=_limit, action="append", metavar="LIMIT", help=meaning)
    meaning = "the least chance with which the limits must all hold (default: from 0.8 up, weighed against the gain)"
    add("--chance", type=probability, metavar="P", help=meaning)
    add("--given", **INPUT, help=f"an input that you cannot set, held or averaged over: {INPUT_FORMS}")


def _limit(text: str) -> tuple[str, float | None, float | None]:
    """Parse a limit such as `2 <= wait <= 5` into the output's name, its lower end and its upper end."""
    parts = [part.strip() for part in _SIGN.split(text)]
    sides, rising = parts[::2], {sign[0] in "<≤" for sign in parts[1::2]}
    sides = sides if True in rising else sides[::-1]
    values = [to_number(side, ".") for side in sides]
    if len(rising) == 1 and values.count(None) == 1 and sides[place := values.index(None)]:
        low, high = values[:place] or [None], values[place + 1 :] or [None]
        if len(low) == len(high) == 1:
            return sides[place], low[0], high[0]
    raise argparse.ArgumentTypeError(f"expected one output and a number, such as 'wait <= 5', not {text!r}")


def has_goal(arguments: argparse.Namespace) -> bool:
    return bool(arguments.minimize or arguments.maximize or arguments.subject_to or arguments.chance)


def goal_of(arguments: argparse.Namespace, outputs: Sequence[str] | None = None) -> dict[str, Any]:
    """Turn the goal's flags into the arguments of `minimize`. Names are matched to any `outputs` given."""
    known = Header("The model", list(outputs or ()))

    def spelt(name: str, flag: str) -> str:
        return name if outputs is None else outputs[known.find(name, f"{flag} names")]

    lowered, raised = (
        [spelt(name, f"--{key}") for name in getattr(arguments, key) or ()] for key in ("minimize", "maximize")
    )
    if len({*lowered, *raised}) < len(lowered + raised):
        raise InputError("--minimize and --maximize name an output twice. Name each once.")
    limits: dict[str, tuple[float | None, float | None]] = {}
    for name, *ends in arguments.subject_to or ():
        sides = zip(limits.get(name := spelt(name, "--subject-to"), (None, None)), ends, strict=True)
        lows, highs = ([float(end) for end in side if end is not None] for side in sides)
        limits[name] = max(lows, default=None), min(highs, default=None)
        if lows and highs and max(lows) >= min(highs):
            raise InputError(f"--subject-to leaves no room for {name!r}: from {max(lows):g} up to {min(highs):g}.")
    if not lowered + raised and (limits or outputs is None or len(outputs) > 1):
        raise InputError("Say what is wanted, with --minimize NAME or --maximize NAME.")
    return {
        "objective": lowered + raised or None,
        "maximize": raised or None,
        "subject_to": limits or None,
        "chance": arguments.chance,
    }


def print_choice(found: "Best", path: str) -> None:
    """Write the best settings as a table, and describe the answer on standard error."""
    write_table(path, found.front, decimal=".")
    say(found.text)
