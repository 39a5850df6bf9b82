"""A mixture of candidates as the content of an archive, and back."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mfgp._base.arrays import Indices
from mfgp._base.errors import ModelFileError
from mfgp._data.limits import NO_LIMITS, read_limits
from mfgp._data.observations import Observations
from mfgp._data.scaling import Scaling
from mfgp._data.sites import Sites
from mfgp._inference.devices import on_host
from mfgp._models.estimation.solving import SOLVERS
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.cut import Cut
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.level_kernels import named_kernel
from mfgp._models.spec.model_spec import Mean, ModelSpec, Relation
from mfgp._models.spec.options import FAMILIES, KrigingOptions
from mfgp._models.spec.priors import Assumptions
from mfgp._models.spec.scaled_data import scaled_data
from mfgp._models.spec.working import Working
from mfgp._persist.conform import conform, record, require
from mfgp._persist.integrals import integral_content, read_integral
from mfgp._persist.options import decode_column, decode_link, encode_column, encode_limits, encode_link
from mfgp._persist.schema import CANDIDATE, MIXTURE, SCALING, SOLVER_STATES

# Far beyond any fit, so that no saved model is refused, yet a small file cannot ask for endless memory or time.
LIMITS = {"inputs": 100_000, "levels": 1_000, "candidates": 1_000, "sites under the exact solver": 100_000}
_KERNEL_FLAGS = ("warped", "varying", "factor", "response")


def _candidate_content(one: Candidate) -> dict[str, Any]:
    spec, scaling = one.spec, one.scaling
    columns = {
        "trends": list(map(encode_column, scaling.trends)),
        "below": scaling.below and encode_column(scaling.below),
    }
    return record(
        one,
        CANDIDATE,
        kernels=[None if kernel.given else kernel.name for kernel in spec.kernel.levels],
        spans=[kernel.spans for kernel in spec.kernel.levels],
        **{name: getattr(spec.kernel, name) for name in _KERNEL_FLAGS},
        relation=spec.relation.value,
        cut=spec.mean.cut and spec.mean.cut._asdict(),
        parents=spec.mean.parents,
        finer_than=spec.mean.finer_than,
        integral=one.integral and integral_content(one.integral),
        assumes=spec.prior.names,
        order=spec.prior.order,
        learned_levels=one.architecture.noisy_levels,
        scaling=record(scaling, SCALING, transform=encode_link(scaling.transform), **columns),
        limits=encode_limits(one.limits),
        solver=one.solver.name,
    )


def mixture_content(mixture: Mixture) -> dict[str, Any]:
    below = mixture.below and mixture_content(mixture.below)
    return record(mixture, MIXTURE, candidates=list(map(_candidate_content, mixture.candidates)), below=below)


class Frame(NamedTuple):
    """What the rest of the file says of a mixture."""

    sizes: dict[str, int]
    categories: Sequence[int]
    trend_levels: Indices
    options: KrigingOptions

    def lowest(self, levels: int) -> "Frame":
        """Give the frame of a model of this many levels. The trend columns of the others are carried at the first."""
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
    sizes, device = frame.sizes, frame.options.device
    saved = conform(content, MIXTURE, dict(sizes))
    sites = Sites(**saved["sites"], categories=frame.categories)
    check_rows(sites, sites.gradient_noise, sizes["levels"])
    require((np.diff(sites.level) >= 0).all(), "the sites are not sorted by level")
    is_exact = any(
        SOLVERS[one["solver"]].pilot_size is None for one in saved["candidates"] if one["relation"] == "joint"
    )
    whole = len(sites) if is_exact else int(sites.on_top.sum()) * (saved["below"] is not None)
    for (what, most), count in zip(
        LIMITS.items(), (sizes["axes"], sites.levels, len(saved["candidates"]), whole), strict=True
    ):
        if count > most:
            raise ModelFileError(f"The model file has {count:,} {what}, and may have {most:,}. Fit the model again.")
    candidates = [_candidate(one, sites, frame) for one in saved["candidates"]]
    _check_together(candidates)
    below = _below(saved["below"], [one.spec.mean for one in candidates], sites, frame)
    require(0 <= saved["described"] < len(candidates), "the described candidate is unknown")
    mixture = Mixture(sites, candidates, device, below, saved["described"])
    for one in candidates:
        scaling = replace(one.scaling, below=None) if one.integral else one.scaling  # it has no column for that
        with np.errstate(all="ignore"):
            parts = (
                *scaled_data(mixture.sites_of(one), scaling, one.architecture, one.working),
                one.log_likelihood,
            )
        require(all(part is None or np.isfinite(part).all() for part in parts), "a number is not finite")
    return mixture


def _below(saved: dict[str, Any] | None, means: Sequence[Mean], sites: Sites, frame: Frame) -> Mixture | None:
    """Read the mixture of the sites that the models of the top level only are not about."""
    of_top = [one for one in means if one.parents or one.relation not in (Relation.JOINT, Relation.INTEGRATED)]
    require((saved is not None) == bool(of_top), "a candidate has no level below")
    if saved is None:
        return None
    below = read_mixture(saved, frame.lowest(sites.levels - (of_top[0].finer_than is None)))
    require(
        all(len(below.sites) + one.is_own(sites).sum() == len(sites) for one in of_top),
        "the lower levels' sites differ",
    )
    return below


def _check_together(candidates: Sequence[Candidate]) -> None:
    relations, weights = [one.spec.relation for one in candidates], np.array([one.weight for one in candidates])
    require(Relation.JOINT in relations, "no candidate is of all the levels")
    followed = {(one.spec.mean.parents, one.spec.mean.finer_than) for one in candidates if one.integral}
    require(len(followed) <= 1, "the integrated candidates follow different levels")
    require((Relation.INSIDE_CUT in relations) == (Relation.OUTSIDE_CUT in relations), "a cut has one side")
    may_be_0 = np.array([one is Relation.JOINT and relations.count(one) == 1 for one in relations])
    require((weights > 0)[~may_be_0].all(), "a weight is 0")
    require(weights.min() >= 0 and math.isclose(weights.sum(), 1), "the weights do not sum to 1")


@on_host()
def _family(saved: dict[str, Any], options: KrigingOptions) -> Any:
    return options.family or FAMILIES[saved["name"]](*[saved["shape"]] * (saved["shape"] is not None))


def _scaling(saved: dict[str, Any], trend_levels: Indices) -> Scaling:
    columns: dict[str, Any] = {
        "trends": tuple(map(decode_column, saved["trends"])),
        "below": saved["below"] and decode_column(saved["below"]),
        "transform": decode_link(saved["transform"]),
    }
    return Scaling(**saved | columns, trend_levels=trend_levels)


def _mean(saved: dict[str, Any], axes: int, sites: Sites) -> Mean:
    relation, cut = Relation(saved["relation"]), saved["cut"] and Cut(**conform(saved["cut"], CANDIDATE["cut"], {}))
    require((cut is not None) == (relation in (Relation.INSIDE_CUT, Relation.OUTSIDE_CUT)), "a cut is missing")
    require(not cut or (0 <= cut.axis <= axes and 0 < abs(cut.last - cut.next) < math.inf), "a cut is bad")
    parents, finer_than = tuple(saved["parents"]), saved["finer_than"]
    mean = Mean(relation, None, cut, parents, finer_than)
    if relation is not Relation.INTEGRATED:
        require(not parents and finer_than is None, "a candidate has parents that it cannot use")
        require(relation is Relation.JOINT or sites.levels > 1, "a candidate has no level below")
    elif finer_than is None:
        require(set(parents) <= set(range(sites.levels - 1)), "a parent is unknown")
        require(bool(parents) == (sites.levels > 1), "a candidate has no level below")
    else:
        require(sites.levels == 1 and sites.refined and parents == (0,), "the coarseness is bad")
        require(0 < mean.is_own(sites).sum() < len(sites), "the finest runs are unknown")
    return mean


def _candidate(content: dict[str, Any], all_sites: Sites, frame: Frame) -> Candidate:
    mean = _mean(content, frame.sizes["axes"], all_sites)
    joint, options = mean.relation is Relation.JOINT, frame.options
    sites, frame = mean.own_sites(all_sites), frame if joint else frame.lowest(1)
    saved = conform(content, CANDIDATE, frame.sizes | {"rows": len(sites)})
    scaling, names, family = _scaling(saved["scaling"], frame.trend_levels), saved["kernels"], saved["family"]
    is_given_below = mean.relation is Relation.FUSED or bool(mean.parents)
    require((scaling.below is not None) == is_given_below, "a candidate ignores the level below")
    require((saved["integral"] is not None) == (mean.relation is Relation.INTEGRATED), "a candidate's draws are lost")
    ranges = [span for spans in saved["spans"] for span in spans]
    require(len(ranges) <= len(saved["theta"]), "a candidate's sizes differ")
    require(all(0 <= first < stop <= frame.sizes["axes"] for first, stop in ranges), "a direction is bad")
    kernels: Any = tuple(
        named_kernel(name, spans) if name else options.kernel.by_level(len(names))[level]
        for level, (name, spans) in enumerate(zip(names, saved["spans"], strict=True))
    )
    kernel = KernelForm(kernels, tuple(np.flatnonzero(scaling.x_floor).tolist()), *map(saved.get, _KERNEL_FLAGS))
    require(
        len(kernels) == scaling.levels and len(scaling.trends) == len(frame.trend_levels), "a candidate's sizes differ"
    )
    require(scaling.below or not (kernel.factor or kernel.response), "a candidate has no level below")
    require(0 <= scaling.coarsest < math.inf and (sites.refined or not scaling.coarsest), "the coarseness is bad")
    form, state = kernel.architecture(scaling, saved["learned_levels"]), saved["solver_state"]
    require(
        (len(saved["theta"]), len(saved["beta"])) == (len(form.keys), len(form.columns)), "a candidate's sizes differ"
    )
    require(set(form.noisy_levels) <= set(range(form.levels)), "a noise's level is unknown")
    require(not sites.gradient_count or kernel.takes_gradients, "a kernel is rough")
    features = len(state.get("anchors", ())) + len(saved["beta"]) + 1
    conform(
        state, SOLVER_STATES[saved["solver"]], {"coordinates": form.inputs + form.refined + 1, "features": features}
    )
    require(not state or set(state["anchors"][:, -1]) <= set(range(form.levels)), "an anchor's level is unknown")
    require(not state or (joint and not kernel.varying), "the solver cannot take a candidate")
    require(not family or (saved["working"] and sites.dispersion is not None), "a family has no working data")
    spec = ModelSpec(
        kernel,
        mean._replace(below_link=scaling.below and scaling.below.link),
        scaling.transform,
        family and _family(family, options),
        Assumptions(saved["assumes"], saved["order"]),
    )
    as_saved = (
        "theta",
        "free",
        "spread",
        "widening",
        "beta",
        "log_likelihood",
        "log_evidence",
        "weight",
        "trend_doubt",
    )
    return Candidate(
        spec,
        scaling,
        form,
        **{name: saved[name] for name in as_saved},
        limits=read_limits(saved["limits"]) or NO_LIMITS,
        working=saved["working"] and Working(**saved["working"]),
        solver=SOLVERS[saved["solver"]],
        solver_state=state,
        integral=read_integral(saved["integral"], len(mean.parents), scaling)
        if mean.relation is Relation.INTEGRATED
        else None,
    )
