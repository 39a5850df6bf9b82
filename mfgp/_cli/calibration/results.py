"""Declare, check and write the result files of `calibrate` and `infer`."""

import argparse
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import add_shared
from mfgp._tables.destination import RESULTS, check_output, check_table_output, table_output, whole_output

_PICTURES = (".png", ".svg", ".pdf")


def add_result_files(add: Callable[..., object]) -> None:
    add_shared(add, "--interval")
    add("--samples-output", metavar="FILE", help="where the posterior samples go")
    add("--plot", metavar="FILE", help="where the pair plot goes: .png, .svg or .pdf")
    add("--save", metavar="FILE", help="where the whole result goes, for mfgp.load")


def check_result_files(arguments: argparse.Namespace, more: Mapping[str, str | None], *inputs: str | None) -> None:
    """Refuse outputs that cannot be written or that coincide."""
    if arguments.plot is not None and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {arguments.plot} must end in .png, .svg or .pdf.")
    if arguments.save == "-":
        raise InputError("--save needs a file name.")
    tables, seen = {"-o": arguments.output, **more, "--samples-output": arguments.samples_output}, dict[str, str]()
    for flag, path in (tables | {"--plot": arguments.plot, "--save": arguments.save}).items():
        if path is None:
            continue
        (check_table_output if flag in tables else check_output)(path, *inputs, flag=flag)
        if (other := seen.setdefault(path if path == "-" else os.path.realpath(path), flag)) != flag:
            place = "standard output" if path == "-" else path
            raise InputError(f"{other} and {flag} would both write to {place}. Give each its own file.")


def described(draws: Any, arguments: argparse.Namespace) -> list[Any]:
    """Return the columns that `RESULTS` names: the mean, the standard deviation and the interval's ends."""
    return [draws.mean, draws.std, *draws.interval(arguments.interval)]


def write_results(result: Any, arguments: argparse.Namespace, more: Sequence[tuple[str, Any, Any]]) -> None:
    """Write all the result files. Each entry of `more` is a further table's path, header and columns."""
    tables = [(arguments.output, ["parameter", *RESULTS], [result.names, *described(result, arguments)]), *more]
    if arguments.samples_output:
        tables.append((arguments.samples_output, result.names, result.samples.T))
    with ExitStack() as outputs:
        for path, header, columns in tables:
            write = outputs.enter_context(table_output(path, header))
            write(columns)
        if arguments.plot:
            from matplotlib.figure import Figure

            from mfgp.plot._pairs import pairs, pairs_size

            figure = pairs(result, figure=Figure(pairs_size(len(result.names)), layout="constrained"))
            stream = outputs.enter_context(whole_output(arguments.plot))
            figure.savefig(stream, format=Path(arguments.plot).suffix[1:].lower())
        if arguments.save:
            result.save(arguments.save)
