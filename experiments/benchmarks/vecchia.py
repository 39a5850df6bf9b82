"""The Vecchia solver (6 inputs, Matérn 5/2) against the exact one, against sparse GPs, and at a million sites.

`exact` has two levels and known noise. `peers` and `million` have one level and a constant noise that every method
must learn, because SMT's SGP cannot be told it. Ratios are to a table's first row, of fit plus 2,000 predictions.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from experiments.benchmarks import contest, harness
from experiments.benchmarks.contest import Row, Task, Timing
from experiments.benchmarks.harness import Array
from experiments.benchmarks.peers import PEERS, Data

Predict = Callable[[Array], tuple[Array, Array]]
_VECCHIA = partial(contest.fit_mfgp, solver="vecchia", **contest.NAMED)
_EXACT = partial(contest.fit_mfgp, solver="exact", **contest.NAMED)
_PARTS = ["exact", "peers", "million"]
_BATCH = 1024


def fit_variational(data: Data, device: str, inducing: int, epochs: int, time_limit: float) -> Predict:
    """Mini-batch Adam, its rate annealed to zero at the last epoch or at the time limit, whichever comes first."""
    import torch
    from botorch.models import SingleTaskVariationalGP
    from gpytorch.kernels import RBFKernel, ScaleKernel
    from gpytorch.mlls import VariationalELBO

    start = time.perf_counter()
    torch.manual_seed(0)
    centre, scale = data["y"].mean(), data["y"].std()
    x, y = (torch.as_tensor(values, device=device) for values in (data["X"], (data["y"] - centre) / scale))
    # With an output scale, which BoTorch's default kernel lacks: that lowers its error here.
    kernel, count = ScaleKernel(RBFKernel(ard_num_dims=x.shape[1])), min(inducing, len(x) // 2)
    # The model needs only a subsample, from which it picks the inducing points.
    model = SingleTaskVariationalGP(x[: 10 * inducing], covar_module=kernel, inducing_points=count).to(x).train()
    objective = VariationalELBO(model.likelihood, model.model, num_data=len(x))
    optimiser = torch.optim.Adam(model.parameters())
    batches = [rows for _ in range(epochs) for rows in torch.randperm(len(x), device=device).split(_BATCH)]
    for step, rows in enumerate(batches):
        progress = max(step / len(batches), (time.perf_counter() - start) / time_limit)
        if progress >= 1:
            break
        optimiser.param_groups[0]["lr"] = 0.05 * (1 + math.cos(math.pi * progress)) / 2
        optimiser.zero_grad()
        (-objective(model.model(x[rows]), y[rows])).backward()
        optimiser.step()
        with torch.no_grad():  # BoTorch leaves these bounds to its L-BFGS-B
            for _, parameter, constraint in objective.named_parameters_and_constraints():
                if constraint is not None and not constraint.enforced:
                    parameter.clamp_(constraint.lower_bound, constraint.upper_bound)

    def predict(points: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            posterior = model.posterior(torch.as_tensor(points, device=device))
            mean, std = (part.cpu().numpy().ravel() for part in (posterior.mean, posterior.variance.sqrt()))
        return centre + scale * mean, scale * std

    return predict


def fit_sparse(data: Data, device: str, inducing: int) -> Predict:
    """SMT's FITC from one start, where its default of ten would take about ten times as long."""
    from smt.surrogate_models import SGP

    centre, scale = data["y"].mean(), data["y"].std()
    count = min(inducing, len(data["y"]) // 4)
    model: Any = SGP(n_inducing=count, inducing_method="random", n_start=1, seed=0, print_global=False)
    model.set_training_values(data["X"], (data["y"] - centre) / scale)
    model.train()

    def predict(points: Array) -> tuple[Array, Array]:
        variance = model.predict_variances(points).ravel().clip(0)
        return centre + scale * model.predict_values(points).ravel(), scale * np.sqrt(variance)

    return predict


def one_level_task(sites: int) -> Task:
    rng = np.random.default_rng(0)
    x = rng.random((sites, 6))
    y = rng.normal(harness.response(x), 0.1)
    return contest.synthetic_task({"X": x, "y": y}, {"X": x[:60], "y": y[:60]})


def _row(method: str, sites: int, timing: Timing, first: Timing) -> Row:
    return {
        "method": method,
        "sites": sites,
        "fit (s)": timing.fit[0],
        "predict (s)": timing.predict[0],
        "RMSE": timing.rmse[0],
        "time ratio": (timing.fit[0] + timing.predict[0]) / (first.fit[0] + first.predict[0]),
        "RMSE ratio": timing.rmse[0] / first.rmse[0],
        "peak (GB)": timing.peak_bytes / 1e9,
    }


def against_exact(sites: int, device: str) -> Iterator[Row]:
    task = contest.synthetic_task(harness.two_level_data(sites), harness.two_level_data(60, 0.3))
    timings = []
    for method, fit in (("exact", _EXACT), ("Vecchia", _VECCHIA)):
        timings.append(contest.run_to_the_end(fit, task, device))
        yield {**_row(method, sites, timings[-1], timings[0]), "95% coverage (%)": 100 * timings[-1].coverage[0]}


def against_peers(sites: int, ours: Timing, device: str, time_limit: float, quick: bool) -> Iterator[Row]:
    inducing, epochs, sparse_inducing = (20, 30, 10) if quick else (512, 5, 100)
    method = f"BoTorch variational, {inducing} inducing points, {epochs} epochs or {time_limit:g} s"
    if PEERS["botorch"].installed():
        fit = partial(fit_variational, inducing=inducing, epochs=epochs, time_limit=time_limit)
        yield _row(method, sites, contest.run_to_the_end(fit, one_level_task(sites), device), ours)
    else:
        yield {"method": method, "fit (s)": "not installed"}
    method = f"SMT SGP, {sparse_inducing} inducing points, one start"
    if not PEERS["smt"].installed():
        yield {"method": method, "fit (s)": "not installed"}
        return
    # A fit that is stopped has no error to report, so it is repeated on fewer sites.
    for size in (sites, max(60, sites // 20)):
        sparse = partial(fit_sparse, inducing=sparse_inducing)
        if theirs := contest.run(sparse, one_level_task(size), device, time_limit):
            yield _row(method, size, theirs, ours)
            return
        yield {"method": method, "sites": size, "fit (s)": f"over {time_limit:g}"}


def at_scale(sites: int, parts: Sequence[str], device: str, time_limit: float, quick: bool) -> Iterator[Row]:
    ours = contest.run_to_the_end(_VECCHIA, one_level_task(sites), device)
    yield _row("Vecchia", sites, ours, ours)
    if "million" in parts:
        yield _row("Vecchia", 10 * sites, contest.run_to_the_end(_VECCHIA, one_level_task(10 * sites), device), ours)
    if "peers" in parts:
        yield from against_peers(sites, ours, device, time_limit, quick)


def main(argv: Sequence[str] | None = None) -> list[Row]:
    parser = harness.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--time-limit", type=float, default=45, metavar="SECONDS", help="for each fit of a peer")
    arguments = parser.parse_args(argv)
    parts, device, quick = arguments.parts, arguments.device, arguments.quick
    rows = contest.report(against_exact(150 if quick else 4000, device)) if "exact" in parts else []
    if {"peers", "million"} & set(parts):
        rows += contest.report(at_scale(100 if quick else 100_000, parts, device, arguments.time_limit, quick))
    return rows


if __name__ == "__main__":
    main()
