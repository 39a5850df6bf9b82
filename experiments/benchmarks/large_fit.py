"""A whole fit (2,000 sites, two levels, 6 inputs, Matérn 5/2) against BoTorch's multi-fidelity model."""

from collections.abc import Iterator, Sequence
from functools import partial

from experiments.benchmarks import contest, harness
from experiments.benchmarks.contest import Row
from experiments.benchmarks.peers import PEERS


def measure(sites: int, device: str, time_limit: float) -> Iterator[Row]:
    task = contest.synthetic_task(harness.two_level_data(sites), harness.two_level_data(30, 0.3))
    ours = contest.run_to_the_end(partial(contest.fit_mfgp, **contest.NAMED), task, device)
    yield {"method": "mfgp", "sites": sites, "fit (s)": ours.fit[0], "test RMSE": ours.rmse[0]}
    row: Row = {"method": "BoTorch", "sites": sites}
    if not PEERS["botorch"].installed():
        yield {**row, "fit (s)": "not installed"}
    elif theirs := contest.run(PEERS["botorch"].fit, task, device, time_limit):
        ratios = {"times mfgp's time": theirs.fit[0] / ours.fit[0], "times mfgp's RMSE": theirs.rmse[0] / ours.rmse[0]}
        yield {**row, "fit (s)": theirs.fit[0], "test RMSE": theirs.rmse[0], **ratios}
    else:
        yield {**row, "fit (s)": f"over {time_limit:g}", "times mfgp's time": f"over {time_limit / ours.fit[0]:.3g}"}


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=300, metavar="SECONDS", help="for BoTorch's fit")
    arguments = parser.parse_args(argv)
    return contest.report(measure(100 if arguments.quick else 2000, arguments.device, arguments.time_limit))


if __name__ == "__main__":
    main()
