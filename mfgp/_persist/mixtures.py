"""A mixture of candidates as the content of an archive, and back."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import ModelFileError
from mfgp._data.limits import read_limits
from mfgp._data.observations import Observations
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.devices import on_host
from mfgp._models.candidate import Candidate
from mfgp._models.fusion.agreement import Agreement
from mfgp._models.fusion.base import Base
from mfgp._models.fusion.model import NonlinearFusion, PartialFusion, fusion_of
from mfgp._models.level_kernels import named_kernel
from mfgp._models.mixture import Mixture
from mfgp._models.options import FAMILIES, KrigingOptions
from mfgp._models.scaled_data import scaled_data
from mfgp._models.solving import SOLVERS
from mfgp._models.structures import Structure
from mfgp._models.working import Working
from mfgp._persist.conform import conform, record, require
from mfgp._persist.options import decode_link, encode_limits, encode_link
from mfgp._persist.schema import CANDIDATE, FUSIONS, MIXTURE, SCALING, SOLVER_STATES

# Far beyond any fit, so that no saved model is refused, yet a small file cannot ask for endless memory or time.
LIMITS = {"inputs": 100_000, "levels": 1_000, "candidates": 1_000, "sites under the exact solver": 100_000}


def _candidate_content(one: Candidate) -> dict[str, Any]:
    named = [None if kernel.parts else kernel.name for kernel in one.structure.kernels]
    form = one.structure._asdict() | {"kernels": named, "learned_levels": one.architecture.noisy_levels}
    links = {
        "transform": encode_link(one.scaling.transform),
        "trend_transforms": list(map(encode_link, one.scaling.trend_transforms)),
    }
    scaling = record(one.scaling, SCALING, **links)
    return record(one, CANDIDATE, solver=one.solver.name, scaling=scaling, limits=encode_limits(one.limits), **form)


def mixture_content(mixture: Mixture) -> dict[str, Any]:
    fusion = fusion_of(mixture)
    parts: dict[str, Any] | None = None
    if isinstance(fusion, PartialFusion):
        mixtures = {name: mixture_content(getattr(fusion, name)) for name in ("below", "inside", "outside")}
        parts = {"kind": "partial", "agreement": fusion.agreement._asdict(), **mixtures}
    elif fusion:
        tops = list(map(_candidate_content, fusion.tops))
        parts = {"kind": "nonlinear", "below": mixture_content(fusion.below), "tops": tops}
    return record(mixture, MIXTURE, candidates=list(map(_candidate_content, mixture.candidates)), fusion=parts)


class Frame(NamedTuple):
    """What the rest of the file says of a mixture."""

    sizes: dict[str, int]
    categories: Sequence[int]
    trend_levels: Indices
    options: KrigingOptions

    def lowest(self, levels: int) -> "Frame":
        """For a model of this many levels. The trend columns of the others are carried at the first."""
        return self._replace(
            sizes=self.sizes | {"levels": levels}, trend_levels=self.trend_levels * (self.trend_levels < levels)
        )


def check_rows(rows: Observations | Sites, gradient_variance: Any, levels: int) -> None:
    require(np.array_equal(np.unique(rows.level), range(levels)), "the numbers of levels differ")
    require(
        len({part is None for part in (rows.gradient, gradient_variance, rows.trend_slope)}) == 1, "slopes are lost"
    )
    for column, count in zip(rows.x.T, rows.categories, strict=False):
        require(not count or np.isin(column, range(count)).all(), "a category is unknown")


def read_mixture(content: dict[str, Any], frame: Frame) -> Mixture:
    sizes, categories, trend_levels, options = frame
    saved = conform(content, MIXTURE, dict(sizes))
    sites = Sites(**saved["sites"], categories=categories, refined=sizes["columns"] > sizes["trends"])
    whole = len(sites) * any(SOLVERS[one["solver"]].pilot_size is None for one in saved["candidates"])
    counts = sizes["axes"], sizes["levels"], len(saved["candidates"]), whole
    for (what, most), count in zip(LIMITS.items(), counts, strict=True):
        if count > most:
            raise ModelFileError(f"The model file has {count:,} {what}, and may have {most:,}. Fit the model again.")
    check_rows(sites, sites.gradient_noise, sizes["levels"])
    require((np.diff(sites.level) >= 0).all(), "the sites are not sorted by level")
    candidates = [_candidate(one, sites, trend_levels, options) for one in saved["candidates"]]
    require(not any(one.structure.fused for one in candidates), "a candidate has no level below")
    mixture = Mixture(sites, candidates, options.device, saved["fusion"] and _fusion(saved["fusion"], sites, frame))
    require(all(one.weight for one in candidates) or (mixture.fusion and len(candidates) == 1), "a weight is 0")
    require(min(mixture.weights) > 0 and math.isclose(sum(mixture.weights), 1), "the weights do not sum to 1")
    return mixture


def _fusion(content: dict[str, Any], sites: Sites, frame: Frame) -> NonlinearFusion | PartialFusion:
    saved = conform({key: value for key, value in content.items() if key != "kind"}, FUSIONS[content["kind"]], {})
    sizes, on_top = frame.sizes, int((sites.level == sites.level[-1]).sum())
    require(sizes["levels"] > 1 and not sites.refined, "a fusion has no level below")
    below = read_mixture(saved["below"], frame.lowest(sizes["levels"] - 1))
    require(len(below.sites) + on_top == len(sites), "the lower levels' sites differ")
    if content["kind"] == "partial":
        agreement = Agreement(**saved["agreement"])
        require(
            0 <= agreement.axis <= sizes["axes"] and 0 < abs(agreement.last - agreement.next) < math.inf, "a cut is bad"
        )
        inside, outside = (read_mixture(saved[name], frame.lowest(1)) for name in ("inside", "outside"))
        require(len(inside.sites) >= len(outside.sites) == on_top, "the top level's sites differ")
        return PartialFusion(below, agreement, inside, outside)
    require(0 < len(saved["tops"]) <= LIMITS["candidates"], "the number of candidates is bad")
    own, entered = Base(below, sites).sites(0.0), np.zeros(sizes["trends"] + 1, dtype=np.int64)
    shape = sizes | {"levels": 1, "trends": len(entered), "rows": on_top}
    tops = [_candidate(conform(one, CANDIDATE, dict(shape)), own, entered, frame.options) for one in saved["tops"]]
    require(
        all(one.structure.fused and one.solver.name == "exact" for one in tops), "a candidate ignores the level below"
    )
    return NonlinearFusion(below, tuple(tops))


@on_host()
def _family(saved: dict[str, Any], options: KrigingOptions) -> Any:
    return options.family or FAMILIES[saved["name"]](*[saved["shape"]] * (saved["shape"] is not None))


def _candidate(saved: dict[str, Any], sites: Sites, trend_levels: Indices, options: KrigingOptions) -> Candidate:
    scales = saved.pop("scaling")
    scales["trend_transforms"] = tuple(decode_link(one) for one in scales["trend_transforms"])
    scaling = Scaling(**scales | {"transform": decode_link(scales["transform"])}, trend_levels=trend_levels)
    names = saved.pop("kernels")
    kernels: Any = [
        named_kernel(name) if name else options.kernel.by_level(len(names))[level] for level, name in enumerate(names)
    ]
    structure = Structure(tuple(kernels), *(saved.pop(name) for name in Structure._fields[1:]))
    form, state = structure.architecture(scaling, saved.pop("learned_levels")), saved["solver_state"]
    found = (len(kernels), len(saved["theta"]), len(saved["beta"]), len(scaling.trend_transforms))
    require(
        found == (form.levels, len(form.keys), len(form.column_levels), len(trend_levels)), "a candidate's sizes differ"
    )
    require(0 <= scaling.coarsest < math.inf and (sites.refined or not scaling.coarsest), "the coarseness is bad")
    require(set(form.noisy_levels) <= set(range(form.levels)), "a noise's level is unknown")
    require(not sites.gradient_count or structure.takes_gradients, "a kernel is rough")
    features = len(state.get("anchors", ())) + len(saved["beta"]) + 1
    conform(state, SOLVER_STATES[saved["solver"]], {"axes+1": form.inputs + 1, "features": features})
    require(not state or set(state["anchors"][:, -1]) <= set(range(form.levels)), "an anchor's level is unknown")
    require(not state or not structure.varying, "a coefficient varies")
    saved["working"], saved["limits"] = saved["working"] and Working(**saved["working"]), read_limits(saved["limits"])
    if family := saved["family"]:
        require(saved["working"] and sites.dispersion is not None, "a family has no working data")
        saved["family"] = _family(family, options)
    with np.errstate(all="ignore"):
        parts = (*scaled_data(sites, scaling, form, saved["working"]), saved["log_likelihood"])
    require(all(part is None or np.isfinite(part).all() for part in parts), "a number is not finite")
    return Candidate(structure, scaling, form, solver=SOLVERS[saved.pop("solver")], **saved)
