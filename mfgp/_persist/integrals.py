"""The draws of an integrated candidate as the content of an archive, and back."""

from typing import Any

from mfgp._data.scaling import Scaling
from mfgp._models.integration.scenarios import RELATIONS
from mfgp._models.mixture.draws import GROUP, Draws, Findings, Integral
from mfgp._persist.conform import conform, record, require
from mfgp._persist.options import decode_column, encode_column
from mfgp._persist.schema import HYPERPARAMETERS, INTEGRAL
from mfgp.kernels._relation_terms import Hyperparameters

_MOST_DRAWS = 1_000  # far beyond any fit


def integral_content(integral: Integral) -> dict[str, Any]:
    draws, findings = integral.draws, integral.findings
    kernel = record(draws.kernel, HYPERPARAMETERS, variances=dict(draws.kernel.variances))
    parents = list(map(encode_column, integral.parents))
    return {"draws": draws._asdict() | {"kernel": kernel}, "parents": parents, "findings": findings._asdict()}


def read_integral(content: dict[str, Any], parents: int, scaling: Scaling) -> Integral:
    sources, axes = parents + int(scaling.trend_kept.sum()), len(scaling.x_span)
    sizes = {"one": 1, "parents": parents, "sources": sources, "axes": axes, "sources_and_axes": sources + axes}
    saved = conform(content, INTEGRAL, sizes)
    require(sizes["draws"] in range(GROUP, _MOST_DRAWS, GROUP), "the number of draws is bad")
    require(len(saved["parents"]) == parents, "a parent has no scale")
    chances = saved["findings"]["relations"]
    require(all(name in RELATIONS and 0 <= chance <= 1 for name, chance in chances.items()), "a relation is unknown")
    draws = Draws(**saved["draws"] | {"kernel": Hyperparameters(**saved["draws"]["kernel"])})
    return Integral(draws, tuple(map(decode_column, saved["parents"])), Findings(**saved["findings"]))
