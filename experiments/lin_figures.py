"""The figures of Lin, Matta and Shanthikumar (2019), each under its number there."""

from typing import Any

import numpy as np
import pandas as pd

import mfgp
from experiments import lin_function as lin
from experiments import runner, scoring

CHECKS = np.linspace(0, 1, 1000)
SHOWN = slice(None, None, 10)  # the check points at which a row keeps its curves
LEVELS = (0.6, 0.7, 0.8, 0.9, 0.95)
_WORKED = np.array(lin.WORKED_DESIGN)


def coverages(posterior: Any, truth: Any) -> list[float]:
    return [scoring.coverage(posterior, truth, level) for level in LEVELS]


def _fit(study: runner.Study, x: Any, models: str = "both", degree: int = 1) -> mfgp.ExtendedKernelRegression:
    model = mfgp.ExtendedKernelRegression(degree=degree, device=study.device)
    return model.fit(x, lin.high(x), trend=lin.TRENDS.get(models))


def local_fits(study: runner.Study) -> None:
    """Figure 2: at two points, each model's corrected data and the line that is fitted to them."""
    theta1 = _fit(study, _WORKED).theta1_[0]
    with study.figure("figure2", columns=2, figsize=(8, 3)) as panels:
        for axes, point in zip(panels, (0.25, 0.75), strict=True):
            roots = np.exp(-(((_WORKED - point) / np.ptp(_WORKED)) ** 2) / (4 * theta1))
            near = point + np.array([-0.15, 0.15])
            for colour, name in enumerate(("left", "right")):
                corrected = lin.high(_WORKED) - lin.TRENDS[name](_WORKED) + lin.TRENDS[name](point)
                axes.plot(_WORKED, corrected, "s", color=f"C{colour}", label=name)
                axes.plot(near, np.polyval(np.polyfit(_WORKED, corrected, 1, w=roots), near), "--", color=f"C{colour}")
            axes.plot(point, lin.high(point), "ro", label="truth")
            axes.set(title=f"Corrected to x = {point} (Figure 2)", xlabel="x")
        panels[0].legend()


def predictors(study: runner.Study) -> None:
    """Figure 3: the worked example's predictions, by model and by degree."""
    cases = [("none", 1), ("left", 1), ("right", 1), ("both", 0), ("both", 1), ("both", 2)]
    with study.figure("figure3", 2, 3, figsize=(10, 5.6), sharex=True, sharey=True) as panels:
        for axes, (models, degree) in zip(panels.flat, cases, strict=True):
            axes.plot(CHECKS, lin.high(CHECKS), "k--", _WORKED, lin.high(_WORKED), "ko")
            axes.plot(CHECKS, _fit(study, _WORKED, models, degree).predict(CHECKS))
            axes.set(title=f"Models: {models}; degree {degree} (Figure 3)", ylim=(2, 9))


def main_effects(study: runner.Study, effects: pd.DataFrame) -> None:
    with study.figure("figure4") as axes:
        for factor, part in effects.reset_index().groupby("factor", sort=False):
            axes.errorbar(part["level"].str[:5], part["ours"], part["se"], marker="o", label=factor)
        axes.set(title="Main effects (Figure 4)", ylabel="mean RMSE")
        axes.legend()


def error_quartiles(study: runner.Study, rows: pd.DataFrame) -> None:
    """Figure 5, from the fits of degree 1 to 20 sites."""
    with study.figure("figure5", 2, 2, sharex=True, sharey=True) as panels:
        for axes, models in zip(panels.flat, ("none", "left", "right", "both"), strict=True):
            errors = np.array(list(rows.loc[rows["models"] == models, "errors"]))
            lower, median, upper = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
            scoring.draw_curves(axes, CHECKS[SHOWN], None, {models: (median, lower, upper)})
            axes.set(title=f"Quartiles of the absolute error; models: {models} (Figure 5)")
            axes.title.set_size(10)


def by_degree(study: runner.Study, rows: pd.DataFrame) -> None:
    """Figures 6 and 7, from the fits with both models."""
    groups = {f"n {sites}, p {degree:g}": part for (degree, sites), part in rows.groupby(["degree", "sites"])}
    with study.figure("figure6", figsize=(7, 3.4)) as axes:
        axes.boxplot([part["RMSE"] for part in groups.values()], tick_labels=list(groups))
        axes.set(title="RMSE by size and degree (Figure 6)")
    with study.figure("figure7", columns=2) as (weights, thetas):
        for name, part in groups.items():
            weights.plot(CHECKS[SHOWN], np.mean(list(part["weight"]), axis=0), label=name)
            thetas.loglog(part["theta1"], part["theta2"], ".")
        weights.set(title="Mean weight of the left model (Figure 7)", xlabel="x")
        thetas.set(title="Selected thetas (Figure 7)", xlabel="theta1", ylabel="theta2")
        weights.legend(fontsize=7)


def one_interval(study: runner.Study) -> None:
    """Figure 8, on the first design of 20 sites."""
    x = lin.design(20, study.seed)
    posterior, truth = _fit(study, x).posterior(CHECKS), lin.high(CHECKS)
    with study.figure("figure8") as axes:
        scoring.draw_curves(axes, CHECKS, truth, {"EKR": scoring.curve(posterior)})
        axes.plot(x, lin.high(x), "ko")
        axes.set(title=f"The 95% interval covers {scoring.coverage(posterior, truth):.1f}% (Figure 8)", xlabel="x")


def coverage(study: runner.Study, rows: pd.DataFrame, number: int) -> None:
    """Figures 9 and 16, from one method's rows."""
    groups = dict(list(rows.groupby("sites")))
    with study.figure(f"figure{number}", columns=2) as (boxes, curves):
        boxes.boxplot([part["coverage"] for part in groups.values()], tick_labels=list(groups))
        boxes.axhline(95, color="gray", linestyle=":")
        boxes.set(title=f"Coverage of the 95% interval (Figure {number})", xlabel="sites", ylabel="%")
        nominal = 100 * np.array(LEVELS)
        for sites, part in groups.items():
            curves.plot(nominal, np.mean(list(part["coverages"]), axis=0), "o-", label=f"{sites} sites")
        curves.plot(nominal, nominal, ":", color="gray")
        curves.set(title="Mean coverage", xlabel="nominal, %")
        curves.legend()


def errors_by_size(study: runner.Study, rows: pd.DataFrame, by: list[str], name: str, title: str) -> None:
    """Figures 11, 14 and 15."""
    with study.figure(name) as axes:
        for key, part in rows.groupby(by, sort=False):
            values = part.groupby("sites")["RMSE"]
            axes.errorbar(values.mean().index, values.mean(), values.sem(), marker="o", label=": ".join(map(str, key)))
        axes.set(title=title, xlabel="sites", ylabel="mean RMSE", yscale="log")
        axes.legend(fontsize=7)


def weight_maps(study: runner.Study, rows: pd.DataFrame, variabilities: Any, slots: int) -> None:
    """Figure 13: the CTMC's mean weight in each cell of the two machines' variabilities."""
    first, second = variabilities.T
    counts, *edges = np.histogram2d(first, second, slots)
    groups = rows.groupby("sites")
    with study.figure("figure13", columns=groups.ngroups, figsize=(11, 2.9), sharey=True, squeeze=False) as panels:
        for axes, (sites, part) in zip(panels.flat, groups, strict=True):
            sums = np.histogram2d(first, second, edges, weights=np.mean(list(part["weights"]), axis=0))[0]
            image = axes.pcolormesh(*edges, (sums / np.where(counts, counts, np.nan)).T, vmin=0.4, vmax=0.8)
            axes.set(title=f"{sites} sites (Figure 13)", xlabel="scv1")
        panels[0, 0].set_ylabel("scv2")
        axes.figure.colorbar(image, ax=panels, label="weight of the CTMC")
