"""A fitted model in words."""

from typing import Any

import numpy as np

from mfgp._models.fitted import FittedKriging
from mfgp._models.hyperparameters import beta_map, by_level


def information_criteria(fitted: FittedKriging) -> tuple[float, float]:
    """AIC and BIC of the leading candidate."""
    leader = fitted.leader
    deviance, count = -2 * leader.log_likelihood, leader.parameter_count
    return deviance + 2 * count, deviance + count * float(np.log(len(fitted.sites) + fitted.sites.gradient_count))


def user_beta(fitted: FittedKriging) -> Any:
    leader = fitted.leader
    matrix, shift = beta_map(leader.architecture, leader.scaling, leader.theta)
    return matrix @ leader.beta + shift


def _noise_source(fitted: FittedKriging, level: int) -> str:
    sites = fitted.sites
    here = sites.level == level
    given = here & ~sites.learned & ~sites.replicated
    kinds = {
        "none (exact)": given & (sites.noise == 0),
        "given": given & (sites.noise > 0),
        "from replications" + (", smoothed" if fitted.options.noise == "smooth" else ""): here & sites.replicated,
        "learned": here & sites.learned,
    }
    correlated = sites.noise_cov is not None and sites.noise_cov[here].any()
    text = " and ".join(name for name, where in kinds.items() if where.any()) + (", correlated" if correlated else "")
    slopes = 0 if sites.gradient is None else int((~np.isnan(sites.gradient[here])).sum())
    return text + (f"; {slopes:,} observed slopes" if slopes else "")


def _values(value: Any, names: tuple[str, ...]) -> str:
    if np.ndim(value) == 0:
        return f"{value:.4g}"
    if len(value) != len(names):
        return ", ".join(f"{entry:.4g}" for entry in value)
    return ", ".join(f"{name} {entry:.4g}" for name, entry in zip(names, value, strict=True))


def summarise(fitted: FittedKriging) -> str:
    schema, sites, leader = fitted.schema, fitted.sites, fitted.leader
    aic, bic = information_criteria(fitted)
    lines = [
        f"Kriging on {len(fitted.observations.y):,} rows at {len(sites):,} sites",
        f"Inputs: {', '.join(schema.input_labels)}",
        f"Estimation: {fitted.options.objective.upper()}, {fitted.options.estimation}; intervals "
        + ("take the hyperparameters as known" if leader.spread is None else "carry the hyperparameters' uncertainty"),
        f"Solver: {'exact' if leader.condensed is None else 'Vecchia'}",
        "",
        "  weight  transform     kernel",
        *(
            f"  {one.weight:6.3f}  {one.describe_transform():<12}  {one.structure.describe()}"
            for one in fitted.mixture.candidates
        ),
        "",
    ]
    if len(fitted.mixture.candidates) > 1:
        lines.append("The figures below are those of the first candidate.")
    if leader.scaling.transform.power != 1:
        lines.append("Variances, rho and coefficients are on the transformed scale.")
    lines.append(f"Log likelihood {leader.log_likelihood:.2f}, AIC {aic:.2f}, BIC {bic:.2f}")
    beta = iter(user_beta(fitted))
    for level, values in enumerate(by_level(leader.architecture, leader.scaling, leader.theta)):
        count = int((sites.level == level).sum())
        lines += ["", f"Level {schema.levels[level]}: {count:,} sites; noise {_noise_source(fitted, level)}"]
        rows = [(name.replace("_", " "), _values(value, schema.axis_labels)) for name, value in values.items()]
        names = [f"trend {name}" for block in schema.trends if block.level == level for name in block.names]
        rows += [(name, f"{next(beta):.4g}") for name in ("constant", *names)]
        width = max(len(name) for name, _ in rows)
        lines += [f"  {name:<{width}}  {text}" for name, text in rows]
    if fitted.notes:
        lines += ["", *(f"{note.category}: {note.message}" for note in fitted.notes)]
    return "\n".join(lines)
