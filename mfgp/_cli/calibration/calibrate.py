"""Calibrate a simulator's parameters to a real time series, and forecast that series."""

import argparse

from mfgp._base.errors import InputError
from mfgp._cli.calibration.results import add_result_files, check_result_files, described, write_results
from mfgp._cli.shared.arguments import NAMES, add_dialect, add_shared, whole_number
from mfgp._cli.shared.messages import say, tell
from mfgp._cli.shared.priors import add_priors, read_priors
from mfgp._cli.shared.reading import opened
from mfgp._tables.destination import RESULTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PATHS REAL --theta A,B (--y COL | --wide) [options]"
    parser.epilog = "The output has a row for each parameter: its name, then mean, std, lower and upper."
    add = parser.add_argument
    add("paths", metavar="PATHS", help="a table of simulated outputs, or - for standard input")
    add("real", metavar="REAL", help="a table with a row for each real output, or -")
    add_shared(add, "-o")

    columns = parser.add_argument_group("columns")
    add, layout = columns.add_argument, columns.add_mutually_exclusive_group(required=True).add_argument
    add("--theta", **NAMES, required=True, help="the parameters")
    layout("--y", metavar="COL", help="the output, where PATHS has a row for each value")
    layout("--wide", action="store_true", help="PATHS has a row for each path, and its other columns are the values")
    about = "labels the paths that share their parameters, and the paths of REAL if that has the column"
    add("--path", metavar="COL", help=about)
    add("--time", metavar="COL", help="numbers that order a path, also in REAL if it is there (default: row order)")
    add("--real-y", metavar="COL", help="the output in REAL (default: as --y, or else its only column)")

    add = parser.add_argument_group("the calibration").add_argument
    add("--order", type=whole_number(1), default=1, metavar="Q", help="lags of the autoregression (default: 1)")
    add("--method", choices=("synthetic", "paper"), default="synthetic", help="the likelihood (default: synthetic)")
    add_priors(add)
    add("--discrepancy-order", type=whole_number(0), metavar="Q", help="with --method paper (default: by BIC)")
    add("--samples", type=whole_number(2), metavar="N", help="posterior samples (default: 4000; for paper, 1000)")
    add_shared(add, "--seed", "--device")

    add = parser.add_argument_group("further results").add_argument
    add("--forecast", type=whole_number(1), metavar="STEPS", help="forecast this many outputs of the last real path")
    add("--forecast-output", metavar="FILE", help="where the forecast goes: step, mean, std, lower and upper")
    add_result_files(add)
    add_dialect(parser, where="PATHS")


def run(arguments: argparse.Namespace) -> None:
    _check_flags(arguments)
    from mfgp._cli.calibration.calibrate_tables import read_real, read_simulated

    with opened(arguments.paths, arguments, where=True) as simulated:
        theta, paths = read_simulated(simulated, arguments)
    with opened(arguments.real, arguments) as observed:
        real = read_real(observed, arguments)
    tell(simulated.notes + observed.notes)

    from mfgp.calibration import calibrate

    options = {name: getattr(arguments, name) for name in ("order", "method", "discrepancy_order", "device")}
    prior = read_priors(arguments.prior, list(theta.columns))
    result = calibrate(
        theta, paths, real, prior=prior, n_samples=arguments.samples, random_state=arguments.seed, **options
    )

    tables = []
    if arguments.forecast:
        columns = [range(1, arguments.forecast + 1), *described(result.forecast(arguments.forecast), arguments)]
        tables.append((arguments.forecast_output, ["step", *RESULTS], columns))
    fit = "" if result.p_value is None else f" Fit to the real data: p = {result.p_value:.2g}."
    tell(result._scale_notes())
    say(f"Effective sample size: {result.effective_sample_size:,.0f}.{fit}")
    write_results(result, arguments, tables)


def _check_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that conflict, and outputs that cannot be written or that coincide."""
    if arguments.paths == arguments.real == "-":
        raise InputError("Only one of PATHS and REAL can come from standard input.")
    if (arguments.forecast is None) != (arguments.forecast_output is None):
        raise InputError("--forecast STEPS and --forecast-output FILE go together. Give both.")
    if arguments.discrepancy_order is not None and arguments.method != "paper":
        raise InputError("--discrepancy-order needs --method paper.")
    check_result_files(arguments, {"--forecast-output": arguments.forecast_output}, arguments.paths, arguments.real)
