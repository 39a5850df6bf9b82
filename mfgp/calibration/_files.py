"""Convert calibration results to and from the content of an archive."""

import os
from typing import Any

import numpy as np
import scipy.stats

from mfgp._base.arrays import Array, Indices
from mfgp._base.errors import InputError
from mfgp._estimators.base import schema_of, views_of
from mfgp._estimators.loading import model_from
from mfgp._persist.archive import write_archive
from mfgp._persist.conform import conform, record, require
from mfgp._persist.schema import CALIBRATION, INFERENCE
from mfgp.calibration._coefficients import KrigedCoefficients
from mfgp.calibration._discrepancy import Conditioned
from mfgp.calibration._emulator import Emulator
from mfgp.calibration._findings import Findings
from mfgp.calibration._paper import Discrepancy
from mfgp.calibration._priors import Prior, read_prior
from mfgp.calibration._procedures import PROCEDURES, Outcome, Procedure, Request
from mfgp.calibration._simulated import SimulatedPaths
from mfgp.calibration._summaries import NormalScale

Path = str | os.PathLike[str]


def _nested(models: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(("kind", "content"), model._content(), strict=True)) for model in models]


def write_inference(path: Path, emulator: Emulator, findings: Findings) -> None:
    content = {"models": _nested([emulator.model]), "known": emulator.known, "level": emulator.level}
    write_archive(path, "inference", content | {"findings": record(findings, INFERENCE["findings"])})


def read_inference(content: dict[str, Any], **given: Any) -> tuple[Emulator, Findings]:
    """Rebuild the emulator and the findings of a saved `Inference`. `given` holds the arguments of `mfgp.load`."""
    sizes: dict[str, int] = {}
    saved = conform(content, INFERENCE, sizes)
    (model,) = (model_from(**one, **given) for one in saved["models"])
    emulator = Emulator(model, saved["known"], schema_of(model).levels[saved["level"]])
    state = Conditioned(**saved["findings"]["conditioned"])
    places = emulator.places(views_of(model)[0].sites.x[:1, emulator.known], np.arange(1))
    expected = len(emulator.design.names), len(emulator.outputs), places.shape[1]
    require((sizes["parameters"], sizes["outputs"], sizes["coordinates"]) == expected, "it does not fit its model")
    require(np.isin(state.output, range(sizes["outputs"])).all() and sizes["draws"], "its draws are bad")
    return emulator, Findings(**saved["findings"] | {"conditioned": state})


def write_calibration(path: Path, procedure: Procedure, request: Request, outcome: Outcome, seed: int) -> None:
    simulated, coefficients = procedure.simulated, procedure.coefficients
    content = {
        "models": _nested(coefficients.surfaces),
        "method": procedure.method,
        "seed": seed,
        "simulated": record(simulated, CALIBRATION["simulated"], paths=_joined(simulated.paths)),
        "coefficients": record(coefficients, CALIBRATION["coefficients"]),
        "request": record(request, CALIBRATION["request"], real=_joined(request.real), prior=_of_prior(request.prior)),
        "outcome": record(outcome, CALIBRATION["outcome"]),
    }
    write_archive(path, "calibration", content)


def read_calibration(content: dict[str, Any], device: Any) -> tuple[Procedure, Request, Outcome, int]:
    saved = conform(content, CALIBRATION, {})
    simulated = SimulatedPaths(**saved["simulated"] | {"paths": _parted(**saved["simulated"]["paths"])})
    surfaces: list[Any] = [model_from(**one, device=device) for one in saved["models"]]
    require(len(surfaces) == simulated.order + 2 and len(simulated.site) == len(simulated.paths), "its parts differ")
    require(np.array_equal(np.unique(simulated.site), range(len(simulated.sites))), "a path's site is unknown")
    require({schema_of(one).inputs for one in surfaces} == {len(simulated.names)}, "its parameters differ")
    scale, residuals = saved["coefficients"].values()
    fitted = KrigedCoefficients(surfaces, simulated.scaled, scale and NormalScale(**scale), residuals)
    procedure = PROCEDURES[saved["method"]](simulated, fitted, device=device, random_state=saved["seed"])
    request, outcome = saved["request"], saved["outcome"]
    request |= {"real": _parted(**request["real"]), "prior": _prior(request["prior"], simulated)}
    outcome |= {
        "doubts": list(outcome["doubts"]),
        "discrepancy": (gap := outcome["discrepancy"]) and Discrepancy(**gap),
    }
    return procedure, Request(**request), Outcome(**outcome), saved["seed"]


def _joined(paths: list[Array]) -> dict[str, Any]:
    return {"values": np.concatenate(paths), "lengths": np.array([len(path) for path in paths])}


def _parted(values: Array, lengths: Indices) -> list[Array]:
    require(lengths.sum() == len(values), "its paths' lengths are wrong")
    return np.split(values, np.cumsum(lengths)[:-1])


def _of_prior(prior: Prior) -> dict[str, Any]:
    """Convert a prior to data. A prior that is code is saved with neither marginals nor draws."""
    given, places = prior.distributions, range(prior.size)
    if given.draws:
        return {"marginals": None, "draws": np.column_stack([given.draws[place] for place in places])}
    marginals = [_of_marginal(given.marginals[place]) for place in places]
    return {"marginals": marginals if all(marginals) and prior.density is None else None, "draws": None}


def _of_marginal(frozen: Any) -> dict[str, Any] | None:
    family: Any = getattr(frozen, "dist", None)
    name = getattr(family, "name", "")
    if not hasattr(scipy.stats, name) or type(family) is not type(getattr(scipy.stats, name)):
        return None
    if any(np.ndim(one) for one in (*frozen.args, *frozen.kwds.values())):
        return None
    keywords = {key: float(value) for key, value in frozen.kwds.items()}
    return {"name": name, "arguments": list(map(float, frozen.args)), "keywords": keywords}


def _unsaved_density(_: Array) -> None:
    """Stand in for a prior that was code, and refuse to be used."""
    raise InputError(
        "The prior of this calibration was code, which its file does not hold. Give it again, with all the real "
        "data, to result.metamodel.calibrate.",
        argument="prior",
    )


def _prior(saved: dict[str, Any], simulated: SimulatedPaths) -> Prior:
    """Rebuild a prior from its record."""
    if saved["marginals"] is None and saved["draws"] is None:
        return read_prior(_unsaved_density, simulated)
    if saved["marginals"] is None:
        require(len(saved["draws"]), "its prior has no draws")
        return Prior.of_draws(saved["draws"], simulated.log)
    marginals = []
    for one in saved["marginals"]:
        family = getattr(scipy.stats, one["name"])
        require(isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete), "a prior is unknown")
        marginals.append(family(*one["arguments"], **one["keywords"]))
    require(len(marginals) == len(simulated.names), "its priors differ from its parameters")
    return Prior.of_marginals(marginals, simulated.log)
