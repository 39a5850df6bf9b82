"""M/M/1 fits (29 sites, two levels) against BoTorch and SMT's MFK: one at a time, and many through `fit_many`.

"Named" is kernel="matern52", transform="none". A shortfall is the most by which a batched fit is below a single one.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean, median

import mfgp
from experiments.benchmarks import contest, harness
from experiments.benchmarks.contest import NAMED, Row, Task, Timing
from experiments.benchmarks.peers import PEERS, Data
from mfgp._estimators.base import view_of
from mfgp.queueing import _mm1

_QUICK_DESIGN = (_mm1.Level(7, 5, 1000), _mm1.Level(4, 3, 10_000))


def batched(data_sets: Sequence[Data], device: str) -> Row:
    model = mfgp.Kriging(device=device, **NAMED)
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        mfgp.fit_many(model, data_sets[:2])
        rounds = [harness.timed(lambda: mfgp.fit_many(model, data_sets), device) for _ in range(3)]
        seconds, together = median(seconds for seconds, _ in rounds), rounds[0][1]
        looping, alone = harness.timed(
            lambda: [mfgp.Kriging(device=device, **NAMED).fit(**data) for data in data_sets], device
        )
    pairs = []
    for one, other in zip(alone, together, strict=True):
        if isinstance(other, Exception):
            raise other
        pairs.append((view_of(one).best_joint, view_of(other).best_joint))
    return {
        "fit_many (s)": seconds,
        "mfgp loop (s)": looping,
        "shortfall in log evidence": max(one.log_evidence - other.log_evidence for one, other in pairs),
        "shortfall in log likelihood": max(one.log_likelihood - other.log_likelihood for one, other in pairs),
    }


def single_rows(task: Task, peers: dict[str, Timing], device: str) -> Iterator[Row]:
    seeds = len(task.data_sets)
    seconds = {name: median(timing.fit[:seeds]) for name, timing in peers.items()}
    for name, options in (("mfgp, named", NAMED), ("mfgp, defaults", {})):
        ours = contest.run_to_the_end(partial(contest.fit_mfgp, **options), task, device)
        ratios = {f"times faster than {peer}": theirs / median(ours.fit) for peer, theirs in seconds.items()}
        yield {f"median of {seeds} fits": name, "seconds": median(ours.fit), "RMSE": median(ours.rmse), **ratios}
    for name, timing in peers.items():
        yield {f"median of {seeds} fits": name, "seconds": seconds[name], "RMSE": median(timing.rmse[:seeds])}


def many_row(data_sets: Sequence[Data], loop: Timing | None, device: str) -> Row:
    count = len(data_sets)
    row: Row = {"fits": count, **harness.in_own_process(batched, data_sets, device)}
    if loop is None:
        return {**row, "BoTorch loop (s)": "not installed"}
    ours, theirs = row["fit_many (s)"], fmean(loop.fit) * count
    assert isinstance(ours, float)
    timed_on = "all" if len(loop.fit) == count else f"{len(loop.fit)}, scaled to {count}"
    return {**row, "BoTorch loop (s)": theirs, "BoTorch timed on": timed_on, "times faster": theirs / ours}


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=["single", "many"], default=["single", "many"])
    parser.add_argument("--loop", type=int, default=20, metavar="N", help="time BoTorch's loop on N fits, and scale")
    arguments = parser.parse_args(argv)
    seeds, count, design = (1, 3, _QUICK_DESIGN) if arguments.quick else (5, 200, _mm1.DESIGN)
    single, many = "single" in arguments.parts, "many" in arguments.parts
    data_sets = [_mm1.thesis_runs(seed, design) for seed in range(count if many else seeds)]
    task = Task(_mm1.thesis_runs(count, design), data_sets[:seeds], _mm1.grid()[:, None], _mm1.exact_wait(_mm1.grid()))
    peers = {}
    for name, peer, fits in (
        ("BoTorch", PEERS["botorch"], max(seeds, arguments.loop)),
        ("SMT", PEERS["smt"], seeds * single),
    ):
        if not peer.installed():
            print(f"{name} is not installed.\n")
        elif fits:
            peers[name] = contest.run_to_the_end(peer.fit, task._replace(data_sets=data_sets[:fits]), arguments.device)
    rows = contest.report(single_rows(task, peers, arguments.device)) if single else []
    if many:
        rows += contest.report([many_row(data_sets, peers.get("BoTorch"), arguments.device)])
    return rows


if __name__ == "__main__":
    main()
