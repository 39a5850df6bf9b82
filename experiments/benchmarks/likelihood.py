"""One likelihood and gradient (two levels, 6 inputs, Matérn 5/2) against stock GPyTorch and against the floor.

The floor is a Cholesky factorisation and an inverse alone, by the faster of torch and SciPy.
"""

from collections.abc import Callable, Sequence
from functools import partial
from unittest.mock import patch

import gpytorch
import numpy as np
import torch
from scipy.linalg import lapack

from experiments.benchmarks import harness, stock
from mfgp._base.columns import Column
from mfgp._inference.architecture import Architecture, Term
from mfgp._inference.covariance import pairwise
from mfgp._inference.data import DataBatch, ScaledData, stack, to_device
from mfgp._inference.optim.priors import default_prior
from mfgp._inference.solvers.likelihood import negative_log_likelihood
from mfgp.kernels._matern52 import Matern52Kernel


def _problem(sites: int, device: str) -> tuple[Architecture, torch.Tensor, DataBatch]:
    data, place = harness.two_level_data(sites), torch.device(device)
    architecture = Architecture(6, 2, (Term(0, Matern52Kernel), Term(1, Matern52Kernel)), (Column(0), Column(1)))
    design = ScaledData(
        data["X"], data["level"], np.ones((sites, 2)), data["y"], data["noise_var"], np.ones((sites, 0))
    )
    problem, theta = stack([design], 2, place), to_device(default_prior(architecture).centre[None], place)
    return architecture, theta, problem


def small_design(sites: int, device: str, calls: int) -> dict[str, object]:
    """What the one-array form of the covariance gains over the strips, which is its only reason to exist."""
    arguments = _problem(sites, device)

    def repeat(most_in_member: int) -> None:
        with patch.object(pairwise, "_MOST_IN_MEMBER", most_in_member), torch.inference_mode():
            for _ in range(calls):
                negative_log_likelihood(*arguments, restricted=True)

    times = harness.side_by_side(
        {"array": partial(repeat, 2**15), "strips": partial(repeat, 0)}, 1 + calls // 20, device
    )
    return {
        "sites": sites,
        "one array (s)": times["array"] / calls,
        "times faster than strips": times["strips"] / times["array"],
    }


def measure(sites: int, device: str, rounds: int) -> dict[str, object]:
    data, place = harness.two_level_data(sites), torch.device(device)
    architecture, theta, problem = _problem(sites, device)
    model = stock.stock_model(data, device)
    objective = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)

    def gpytorch_step() -> None:
        with stock.exact():
            objective(model(*model.train_inputs), model.train_targets).backward()

    matrix = model.covar_module(*model.train_inputs).to_dense().detach() + torch.diag(problem.noise[0])
    floors: dict[str, Callable[[], object]] = {"torch": lambda: torch.cholesky_inverse(torch.linalg.cholesky(matrix))}
    if place.type == "cpu":
        copies = [matrix.numpy().copy().T for _ in range(rounds)]
        floors["SciPy"] = lambda: lapack.dpotri(lapack.dpotrf(copies.pop(), 1, 0, 1)[0], lower=1, overwrite_c=1)
    ours = {"mfgp": lambda: negative_log_likelihood(architecture, theta, problem, restricted=True)}
    times = harness.side_by_side({**ours, **floors, "GPyTorch": gpytorch_step}, rounds, device)
    return {
        "sites": sites,
        "mfgp (s)": times["mfgp"],
        "GPyTorch (s)": times["GPyTorch"],
        **{f"{name} floor (s)": times[name] for name in floors},
        "times faster than GPyTorch": times["GPyTorch"] / times["mfgp"],
        "times the floor": times["mfgp"] / min(times[name] for name in floors),
    }


def main(argv: Sequence[str] | None = None) -> list[dict[str, object]]:
    arguments = harness.parser(__doc__).parse_args(argv)
    plan = [(60, 1)] if arguments.quick else [(500, 7), (2000, 5), (4000, 3)]
    rows = [measure(sites, arguments.device, rounds) for sites, rounds in plan]
    harness.print_table(rows)
    harness.print_table([small_design(30, arguments.device, 1 if arguments.quick else 100)])
    return rows


if __name__ == "__main__":
    main()
