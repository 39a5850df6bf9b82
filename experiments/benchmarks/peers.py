"""Other Gaussian process packages behind one interface, each used as its documentation recommends.

`fit(data, device)` takes the arguments of `Kriging.fit` and returns a predictor of the top level's mean and standard
deviation. Every peer gets inputs on the unit cube, with any trend columns as further inputs. Only BoTorch uses
`device`. Packages are imported on use, because they are optional and some change global settings.
"""

from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from experiments.benchmarks.harness import Array

Data = Mapping[str, Any]
_CHUNK = 1000  # points predicted at once: several peers build a points-by-points matrix


class Predictor(Protocol):
    def __call__(self, points: Array, trend: Array | None = None, include_noise: bool = False) -> tuple[Array, Array]:
        """The mean and standard deviation of the mean response or, with `include_noise`, of a new run."""


class Sites(NamedTuple):
    x: Array
    y: Array
    level: NDArray[np.intp]  # 0, 1, ...
    noise_var: Array | None  # of `y`; None where the peer must learn it
    run_var: float | None  # the typical variance of one top-level run; None likewise


def _inputs(x: Array, trend: Array | None) -> Array:
    return np.column_stack([x] if trend is None else [x, trend]).astype(float)


def _to_unit_cube(data: Data, x: Array, trend: Array | None) -> Array:
    train = _inputs(data["X"], data.get("trend"))
    span = np.ptp(train, axis=0)
    return (_inputs(x, trend) - train.min(axis=0)) / np.where(span > 0, span, 1)


def _levels(data: Data) -> NDArray[np.intp]:
    return np.unique(data.get("level", np.zeros(len(data["y"]))), return_inverse=True)[1]


def collapse(data: Data) -> Sites:
    """Replications become a mean and its variance. A site with a single run takes its level's pooled variance."""
    x, y, level = _to_unit_cube(data, data["X"], data.get("trend")), np.asarray(data["y"], float), _levels(data)
    if data.get("noise_var") is not None:
        known = np.broadcast_to(data["noise_var"], y.shape).astype(float)
        return Sites(x, y, level, known, float(known[level == level.max()].mean()))
    unique, site, runs = np.unique(np.column_stack([level, x]), axis=0, return_inverse=True, return_counts=True)
    site_level, mean = unique[:, 0].astype(np.intp), np.bincount(site, y) / runs
    freedom, squares = np.bincount(site_level, runs - 1), np.bincount(site, (y - mean[site]) ** 2)
    if not freedom.all():
        return Sites(x, y, level, None, None)
    pooled = np.bincount(site_level, squares) / freedom
    variance = np.where(runs > 1, squares / np.maximum(runs - 1, 1), pooled[site_level])
    return Sites(unique[:, 1:], mean, site_level, variance / runs, float(pooled[-1]))


def _predictor(
    data: Data, moments: Callable[[Array], tuple[Any, Any]], run_var: Callable[[Array], Any], chunk: int = _CHUNK
) -> Predictor:
    """From a peer's mean and variance, and its variance of one run, both as functions on the unit cube."""

    def predict(points: Array, trend: Array | None = None, include_noise: bool = False) -> tuple[Array, Array]:
        x = _to_unit_cube(data, points, trend)
        mean, variance = np.empty(len(x)), np.empty(len(x))
        for start in range(0, len(x), chunk):
            rows = slice(start, start + chunk)
            mean[rows], variance[rows] = map(np.ravel, moments(x[rows]))
            variance[rows] = variance[rows].clip(0) + (np.ravel(run_var(x[rows])) if include_noise else 0)
        return mean, np.sqrt(variance)

    return predict


def fit_smt(data: Data, device: str = "cpu") -> Predictor:
    """KRG for one level and MFK for several."""
    from smt.applications.mfk import MFK
    from smt.surrogate_models import KRG

    sites = collapse(data)
    groups = [sites.level == level for level in range(sites.level.max() + 1)]
    options: dict[str, Any] = {"eval_noise": True}
    if sites.noise_var is not None:
        # MFK takes the noise in the units of y, but KRG in those of the standardised y.
        noise = [sites.noise_var[rows] for rows in groups]
        options = {"use_het_noise": True, "noise0": noise if len(groups) > 1 else noise[0] / sites.y.var(ddof=1)}
    model: Any = (MFK if len(groups) > 1 else KRG)(print_global=False, hyper_opt="Cobyla", seed=0, **options)
    for level, rows in enumerate(groups[:-1]):
        model.set_training_values(sites.x[rows], sites.y[rows], name=level)
    model.set_training_values(sites.x[groups[-1]], sites.y[groups[-1]])
    model.train()

    def run_var(_: Array) -> Any:
        if sites.run_var is not None:
            return sites.run_var
        if len(groups) > 1:
            return model.optimal_noise_all[-1] * model.optimal_par[-1]["sigma2"]
        return model.optimal_noise * model.optimal_par["sigma2"]

    return _predictor(data, lambda x: (model.predict_values(x), model.predict_variances(x)), run_var)


def fit_botorch(data: Data, device: str = "cpu", multitask: bool = False) -> Predictor:
    """SingleTaskGP for one level; for several, SingleTaskMultiFidelityGP or, with `multitask`, MultiTaskGP."""
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MultiTaskGP, SingleTaskGP, SingleTaskMultiFidelityGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def tensor(*columns: Any) -> torch.Tensor:
        return torch.tensor(np.column_stack(columns), dtype=torch.float64, device=device)

    torch.manual_seed(0)
    sites = collapse(data)
    top, inputs, y = int(sites.level.max()), sites.x.shape[1], tensor(sites.y)
    noise = None if sites.noise_var is None else tensor(sites.noise_var)
    model: Any
    if not top:
        model = SingleTaskGP(tensor(sites.x), y, noise)
    elif multitask:
        model = MultiTaskGP(tensor(sites.x, sites.level), y, inputs, noise, output_tasks=[top])
    else:
        model = SingleTaskMultiFidelityGP(tensor(sites.x, sites.level / top), y, noise, data_fidelities=[inputs])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def moments(x: Array, observation_noise: bool = False) -> tuple[Array, Array]:
        query = tensor(x, np.ones(len(x))) if top and not multitask else tensor(x)
        with torch.no_grad():
            posterior = model.posterior(query, observation_noise=observation_noise)
            return posterior.mean.cpu().numpy(), posterior.variance.cpu().numpy()

    def run_var(x: Array) -> Any:
        return moments(x[:1], True)[1] - moments(x[:1])[1] if sites.run_var is None else sites.run_var

    return _predictor(data, moments, run_var)


def fit_botorch_multitask(data: Data, device: str = "cpu") -> Predictor:
    return fit_botorch(data, device, multitask=True)


def fit_emukit(data: Data, device: str = "cpu") -> Predictor:
    """The linear multi-fidelity model. It has one noise variance a level, fixed at the average where that is known."""
    import GPy
    from emukit.model_wrappers.gpy_model_wrappers import GPyMultiOutputWrapper
    from emukit.multi_fidelity.kernels import LinearMultiFidelityKernel
    from emukit.multi_fidelity.models import GPyLinearMultiFidelityModel

    np.random.seed(0)  # noqa: NPY002 (GPy draws its restarts from the global generator)
    sites = collapse(data)
    top, centre, scale = int(sites.level.max()), sites.y.mean(), sites.y.std()
    kernel = LinearMultiFidelityKernel([GPy.kern.RBF(sites.x.shape[1], ARD=True) for _ in range(top + 1)])
    y = (sites.y[:, None] - centre) / scale
    model = GPyLinearMultiFidelityModel(np.column_stack([sites.x, sites.level]), y, kernel, n_fidelities=top + 1)
    noises = model.likelihood.likelihoods_list
    if sites.noise_var is not None:
        for level, noise in enumerate(noises):
            noise.variance.fix(sites.noise_var[sites.level == level].mean() / scale**2)
    GPyMultiOutputWrapper(model, top + 1, n_optimization_restarts=5, verbose_optimization=False).optimize()
    run_var = float(noises[top].variance[0]) * scale**2 if sites.run_var is None else sites.run_var

    def moments(x: Array) -> tuple[Array, Array]:
        mean, variance = model.predict_noiseless(np.column_stack([x, np.full(len(x), top)]))
        return centre + scale * mean, scale**2 * variance

    return _predictor(data, moments, lambda _: run_var)


def fit_hetgpy(data: Data, device: str = "cpu") -> Predictor:
    """The heteroskedastic model with a Matérn 5/2 kernel, on the runs themselves."""
    from hetgpy import hetGP

    y = np.asarray(data["y"], float)
    centre, scale = y.mean(), y.std()
    model = hetGP()
    model.mle(_to_unit_cube(data, data["X"], data.get("trend")), (y - centre) / scale, covtype="Matern5_2")

    def moments(x: Array) -> tuple[Array, Array]:
        prediction = model.predict(x)
        return centre + scale * prediction["mean"], scale**2 * prediction["sd2"]

    return _predictor(data, moments, lambda x: scale**2 * model.predict(x)["nugs"])


def fit_libkriging(data: Data, device: str = "cpu") -> Predictor:
    """Matérn 5/2 with a constant, on the sites' means. A learned nugget mostly beats the known noise."""
    import pylibkriging

    sites = collapse(data)
    model = pylibkriging.Kriging(sites.y, np.asfortranarray(sites.x), "matern5_2", noise="nugget", normalize=True)
    nugget = model.nugget() * model.scaleY() ** 2

    def moments(points: Array) -> tuple[Array, Array]:
        mean, std = model.predict(np.asfortranarray(points), True, False, False)[:2]
        return mean, std**2 - nugget

    return _predictor(data, moments, lambda _: nugget if sites.run_var is None else sites.run_var)


def fit_gpboost(data: Data, device: str = "cpu", **options: Any) -> Predictor:
    """Matérn 5/2 with a lengthscale for each input, a constant and one learned noise variance, on the sites' means."""
    import gpboost

    sites = collapse(data)
    centre, scale = sites.y.mean(), sites.y.std()
    model = gpboost.GPModel(gp_coords=sites.x, cov_function="matern_ard", cov_fct_shape=2.5, **options)
    model.fit(y=(sites.y - centre) / scale, X=np.ones(len(sites.y)))
    run_var = scale**2 * np.ravel(model.get_cov_pars())[0] if sites.run_var is None else sites.run_var

    def moments(x: Array) -> tuple[Array, Array]:
        found = model.predict(gp_coords_pred=x, X_pred=np.ones(len(x)), predict_var=True, predict_response=False)
        return centre + scale * found["mu"], scale**2 * found["var"]

    # Under an approximation it makes no such matrix, and each call searches for neighbours afresh.
    return _predictor(data, moments, lambda _: run_var, 10**6 if options else _CHUNK)


def _has_levels(data: Data) -> bool:
    return bool(_levels(data).any())


def _is_one_replicated_level(data: Data) -> bool:
    return not _has_levels(data) and len(np.unique(data["X"], axis=0)) < len(data["X"])


class Peer(NamedTuple):
    packages: tuple[str, ...]
    fit: Callable[[Data, str], Predictor]
    applies: Callable[[Data], bool] = lambda _: True

    def installed(self) -> bool:
        return all(find_spec(name) for name in self.packages)


PEERS = {
    "smt": Peer(("smt",), fit_smt),
    "botorch": Peer(("botorch",), fit_botorch),
    "botorch-multitask": Peer(("botorch",), fit_botorch_multitask, _has_levels),
    "emukit": Peer(("emukit", "GPy"), fit_emukit, _has_levels),
    "hetgpy": Peer(("hetgpy",), fit_hetgpy, _is_one_replicated_level),
    "libkriging": Peer(("pylibkriging",), fit_libkriging, lambda data: not _has_levels(data)),
    "gpboost": Peer(("gpboost",), fit_gpboost, lambda data: not _has_levels(data)),
}
