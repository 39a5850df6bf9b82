"""The current format of a model file, in the language of `conform`. docs/method.md defines the terms.

A change here is a new format: raise `VERSION`, add a step to `migrations`, and keep a fixture of the old one.
"""

from numbers import Real
from typing import Any

from mfgp._models.field.shapes import KERNELS as FIELD_KERNELS
from mfgp._models.spec.model_spec import Relation
from mfgp._models.spec.priors import ASSUMPTIONS
from mfgp._models.view import CATEGORIES
from mfgp._persist.conform import Maybe
from mfgp.kernels._relation_terms import TERMS

VERSION = 8

SHAPE = {
    "inputs": int,
    "input_names": Maybe([str]),
    "categories": [[str]],
    "levels": [int | float | str],
    "trends": [{"level": int, "names": [str], "named": bool, "computed": bool}],
    "container": {"array", "pandas", "polars", "tensor"},
    "column_names": dict,
    "refined": bool,  # each row has a coarseness
    "ranks": [int],  # of the levels, if some have no order among them
    "units": dict,  # by the name of an input or a response
    "failed": [[Real]],  # the inputs of rows with no response
    "origin": Maybe({"files": [str], "fitted": str}),
}
NOTES = [{"category": set(CATEGORIES), "message": str}]
LINKS = {
    "box-cox": dict.fromkeys(("power", "unit", "low", "high", "shift"), Real),  # a negative unit mirrors it
    "logit": dict.fromkeys(("low", "high", "edge"), Real),
}
_ROWS = {
    "x": "finite: rows inputs",  # in the user's units; a category is its place in the schema's list
    "y": "finite: rows",
    "level": "integer: rows",
    "trend": "finite: rows trends",
    "coarseness": Maybe("size: rows"),
    "noise_cov": Maybe("finite: rows rows"),
    "gradient": Maybe("real: rows inputs"),
    "trend_slope": Maybe("finite: rows inputs trends"),
}
OBSERVATIONS = _ROWS | {
    "noise_var": "variance: rows",
    "weight": Maybe("size: rows"),
    "stream": Maybe("integer: rows"),
    "count": Maybe("positive: rows"),
    "run_variance": Maybe("variance: rows"),
    "gradient_var": Maybe("variance: rows inputs"),
}
SITES = _ROWS | {  # the rows with their replications collapsed
    "noise": "size: rows",
    "weight": "size: rows",
    "runs": "count: rows",
    "run_variance": "variance: rows",
    "row": "integer: rows",
    "dispersion": Maybe("variance: rows"),
    "gradient_noise": Maybe("variance: rows inputs"),
}
_COLUMN = {"link": dict, "centre": Real, "spread": Real}
SCALING = {
    "x_centre": "finite: axes",
    "x_span": "positive: axes",
    "x_floor": "size: axes",  # above 0 for an input on a log scale, which goes on straight below it
    "transform": dict,  # one of LINKS, with its "link"
    "y_centre": "finite: levels",
    "y_spread": "positive: levels",
    "trends": [_COLUMN],
    "below": Maybe(_COLUMN),  # of the prediction of the level below, for a candidate that is given it
    "trend_kept": "flag: trends",
    "coarsest": Real,
}
HYPERPARAMETERS = {  # of the terms in kernels/_relation_terms.py
    "variances": {name: f"size: draws {'sources' if term.of_a_source else 'one'}" for name, term in TERMS.items()},
    "precision": "positive: draws axes",
    "curve_precision": "size: draws sources_and_axes",
    "gaussian": "flag: draws",
    "order": "positive: draws one",
    "roughness": "size: draws one",
}
INTEGRAL = {  # as in _models/mixture/draws.py
    "draws": {
        "kernel": HYPERPARAMETERS,
        "constant": "finite: draws",
        "factors": "finite: draws sources",
        "loadings": "finite: draws parents",
        "learned_noise": "size: draws",
        "noise_factor": "positive: draws",
    },
    "parents": [_COLUMN],
    "findings": {
        "relations": dict,
        "terms": dict.fromkeys(TERMS, Real),
        "leads": "size: sources",
        "factors": "finite: sources",
        "factor_sds": "size: sources",
    },
}
CANDIDATE: dict[str, Any] = {
    "weight": Real,  # its share of the mixture
    "log_likelihood": Real,  # in the user's units
    "log_evidence": Real,
    "kernels": [Maybe(str)],  # by level; null is the module in the options
    "spans": [[[int]]],  # by level, the (first, stop) range of the axes that each learned direction combines
    "warped": bool,
    "varying": bool,
    "factor": bool,
    "response": bool,
    "relation": {one.value for one in Relation},  # unless it is "joint", the candidate has one level, the top one
    "cut": Maybe({"axis": int, "last": Real, "next": Real}),
    "parents": [int],  # the levels that an integrated candidate follows
    "finer_than": Maybe(Real),  # if it is a model of the finest runs only, the least coarseness of the others
    "integral": Maybe(dict),  # its INTEGRAL. The estimates below then only describe it.
    "assumes": [set(ASSUMPTIONS)],
    "order": Maybe(Real),  # of convergence, if it was assumed
    "learned_levels": [int],
    "scaling": SCALING,
    # In the solvers' units: each term's log variances, lengthscales, shape parameters and geometry, by level and with
    # varying coefficients last; then the bends, any log order, rho and the log learned noise variances.
    "theta": "finite: theta",
    "free": "flag: theta",  # which were estimated
    "widening": "finite: theta",  # their shift for prediction
    "spread": Maybe("finite: theta directions"),  # a root of their covariance; null for plug-in intervals
    "beta": "finite: beta",  # the trend's coefficients
    "family": Maybe({"name": str, "shape": Maybe(Real)}),  # null is Gaussian
    "limits": [Maybe(Real)],  # null is an open side
    "working": Maybe(  # the working data by site; null where they are the data
        dict.fromkeys(("about", "y", "log_ratio"), "finite: rows") | dict.fromkeys(("noise", "weight"), "size: rows")
    ),
    "trend_doubt": Real,  # the relative sd of a coefficient beyond its column's range
    "solver": str,
    "solver_state": dict,  # one of SOLVER_STATES
}
SOLVER_STATES = {
    "exact": {},
    "vecchia": {"anchors": "finite: anchors coordinates", "gram": "finite: features features"},
}
MIXTURE = {
    "sites": SITES,
    "candidates": [dict],  # each a CANDIDATE, the heaviest first
    "below": Maybe(dict),  # the MIXTURE of the lower levels, if any candidate is of the top level only
    "described": int,  # the place of the candidate that the model's attributes describe
}
KRIGING = {
    # Those of the fit, less the device. NaN in `fixed` is null. A module is its class name, recipe (null if it is the
    # user's), state and frozen parameters.
    "options": dict,
    "schema": SHAPE,
    "observations": dict,  # OBSERVATIONS
    "outliers": "integer: outliers",  # the rows that were left out
    "mixture": dict,  # MIXTURE
    # Each is a mixture that models the log variance.
    "noise_surfaces": dict.fromkeys(("given", "replicated"), Maybe({"levels": [int], "mixture": dict})),
    "notes": NOTES,
}
SITE_MEANS = {
    "x": "finite: rows inputs",
    "y": "finite: rows",
    "trend": "finite: rows trends",
    "runs": "count: rows",
    "squares": "size: rows",
    "terms": "integer: terms pair",  # the input and power of each term of the polynomial
}
REGRESSION = {
    "options": dict,  # a theta that was selected is null here
    "schema": SHAPE,
    "design": SITE_MEANS,
    "theta1": "positive: inputs",
    "theta2": Real,
    "loo_score": Real,
    "notes": NOTES,
}
FIELD_DATA = {  # of one level
    "x": "finite: sites inputs",
    "trend": "finite: sites trends",
    "y": "finite: sites outputs",
    "grid": "finite: outputs dimensions",
    "runs": "count: sites",
    "row": "integer: sites",
    "pattern": "positive: sites",
    "noise": Maybe("size: outputs"),
    "squares": "size: outputs",
}
CODINGS: dict[str, dict[str, Any]] = {  # as in _models/field/codings.py
    "pointwise": {"link": dict},
    "components": {"centre": "finite: outputs", "basis": "finite: components outputs", "rest": "size: outputs"},
    "aligned": {"follows_peak": bool, "stretches": bool, "reach": "finite: two", "points": int},
}
FIELD_MEMBER = {
    "weight": Real,
    "widening": Real,
    "coding": dict,  # one of CODINGS, with its "name"
    "levels": [
        {
            "shapes": [{"kernel": set(FIELD_KERNELS), "theta": "finite: theta"}],
            "table": "size: shapes four columns",  # each coded column's weight and estimates under each shape
            "by_state": bool,
        }
    ],
}
FIELD = {
    "schema": SHAPE,
    "scaling": {name: SCALING[name] for name in ("x_centre", "x_span", "x_floor")},
    "names": Maybe([str]),
    "names_levels": bool,
    "options": dict,  # transform, limits and random_state, as those of a kriging model
    "data": [FIELD_DATA],
    "members": [FIELD_MEMBER],  # the first is pointwise
    "limits": [Maybe(Real)],
    "notes": NOTES,
}
_MODELS = [{"kind": {"kriging", "kriging-columns", "field"}, "content": dict}]
INFERENCE: dict[str, Any] = {
    "models": _MODELS,
    "known": [int],  # the places of the known inputs
    "level": int,
    "findings": {
        "samples": "finite: samples parameters",
        "values": int,
        "p_value": Real,
        "matches": bool,
        "converged": bool,
        "undetermined": [str],
        "doubts": [str],
        "conditioned": {  # see calibration/_discrepancy.py
            "theta": "finite: draws parameters",
            "patterns": "size: patterns outputs",
            "amplitudes": "size: draws patterns",
            "lengthscale": "positive: draws",
            "places": "finite: values coordinates",
            "output": "integer: values",
            "projection": "finite: summaries values",
            "whitening": "finite: draws summaries summaries",
            "scores": "finite: draws summaries",
        },
    },
}
CALIBRATION: dict[str, Any] = {
    "models": _MODELS,
    "method": {"synthetic", "paper"},
    "seed": int,
    "simulated": {
        "sites": "finite: sites parameters",
        "columns": Maybe([str]),
        "site": "integer: paths",
        "paths": {"values": "finite: values", "lengths": "count: paths"},
        "order": int,
    },
    "coefficients": {
        "scale": Maybe(dict.fromkeys(("least_variance", "power", "least_mean", "typical_mean"), Real)),
        "residuals": Maybe("finite: residuals"),
    },
    "request": {
        "real": {"values": "finite: real_values", "lengths": "count: real_paths"},
        "first_length": int,
        "prior": {  # SciPy's distributions by name, or draws; neither if it was code
            "marginals": Maybe([{"name": str, "arguments": [Real], "keywords": dict}]),
            "draws": Maybe("finite: draws parameters"),
        },
        "n_samples": int,
        "discrepancy_order": Maybe(int),
    },
    "outcome": {
        "samples": "finite: samples parameters",
        "effective_size": Real,
        "doubts": [str],
        "p_value": Maybe(Real),
        "discrepancy": Maybe({"phi": "finite: lags", "variance": Real}),
    },
}
