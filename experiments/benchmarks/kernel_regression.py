"""Extended kernel regression and kriging on the test function of Lin et al.: error and coverage over random designs."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

import mfgp
from experiments import lin_function as lin
from experiments.benchmarks import harness

VARIANTS: dict[str, tuple[Any, dict[str, Any]]] = {
    "both": (lin.low_models, {}),
    "both, degree 0": (lin.low_models, {"degree": 0}),
    "both, degree 2": (lin.low_models, {"degree": 2}),
    "both, multiplicative": (lin.low_models, {"scaling": "multiplicative"}),
    "left only": (lin.low_left, {}),
    "none": (None, {}),
    "wrong": (lin.low_wrong, {}),
    "wrong, with fallback": (lin.low_wrong, {"fallback": True}),
    "both, by Kriging()": (lin.low_models, {"coefficients": "auto"}),
    "both, by Kriging, varying coefficients": (lin.low_models, {"coefficients": "varying"}),
    "both, by Kriging, constant coefficients": (lin.low_models, {"coefficients": "constant"}),
}


def fits(designs: Sequence[Any], trend: Any, options: dict[str, Any]) -> list[Any]:
    if "coefficients" not in options:
        return [mfgp.ExtendedKernelRegression(**options).fit(x, lin.high(x), trend=trend) for x in designs]
    data_sets = [{"X": x, "y": lin.high(x), "noise_var": 0.0, "trend": trend} for x in designs]
    with warnings.catch_warnings(action="ignore", category=mfgp.FitWarning):
        return mfgp.fit_many(mfgp.Kriging(**options), data_sets)


def main(argv: Sequence[str] | None = None) -> list[dict[str, Any]]:
    arguments = harness.parser(__doc__).parse_args(argv)
    points = np.linspace(0, 1, 1000)
    truth, rows = lin.high(points), []
    for name, (trend, options) in VARIANTS.items():
        row: dict[str, Any] = {"models": name}
        for sites in (20,) if arguments.quick else (10, 20):
            errors, coverages = [], []
            designs = [lin.design(sites, seed) for seed in range(1 if arguments.quick else 50)]
            for model in fits(designs, trend, {"device": arguments.device, **options}):
                posterior = model.posterior(points)
                lower, upper = posterior.interval(0.95)
                errors.append(harness.rmse(posterior.mean, truth))
                coverages.append(np.mean((lower <= truth) & (truth <= upper)))
            row[f"RMSE, {sites} sites"] = float(np.mean(errors))
            row[f"coverage (%), {sites} sites"] = 100 * float(np.mean(coverages))
        rows.append(row)
    harness.print_table(rows)
    return rows


if __name__ == "__main__":
    main()
