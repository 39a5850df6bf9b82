"""Measuring the data for an integrated model: its links, its standardised units, and the scales of its prior."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mfgp._base.arrays import Array
from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link, Logit, is_positive
from mfgp._data.scaling import Standardiser, spread_of
from mfgp._data.sites import Sites, subset_by_level
from mfgp._models.integration.prior import Scales
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.integrated.sources import Parents, Sources
from mfgp._models.mixture.integrated.top_sites import TopSites
from mfgp._models.mixture.moments import learned_variance
from mfgp._models.queries import Query
from mfgp.kernels._relation_terms import TERMS, Features, Pairs

_CURVED_LINK_ODDS = -1.5  # in nats
_ROOM_BELOW, _ROOM_ABOVE = 3.0, 1.5  # a link goes on straight beyond these multiples of the data's range
_MATERIAL_NOISE = 0.12  # as a share of the mean. Below it, a log of y moves the mean by under 1%.
_DESIGN_POINTS = 128
_LEAST_RELEVANCE = 0.1  # an input that the parents ignore may be just what they lack
_ROUNDING = 1e-3  # a slope or a curvature below this, in standardised units, is none


def links_of(sites: Sites, joint: Candidate, guide: Candidate, is_open: bool) -> list[tuple[Link, float]]:
    """List the links to try, with their log prior odds. Unless the link `is_open`, it is the joint model's.

    Few sites leave wide intervals, which an exponential stretches by orders of magnitude. So the curved link is a
    square root, unless the `guide`, a model of the levels with more sites, needs a log or more.
    """
    own, y = joint.spec.link, sites.y
    if not is_open or joint.family:
        return [(own, 0.0)]
    if isinstance(own, Logit):
        return [(BoxCox(), 0.0), (own, 0.0)]
    if not is_positive(y) or np.sqrt(np.median((sites.noise / y**2)[sites.on_top])) > _MATERIAL_NOISE:
        return [(BoxCox(), 0.0)]
    if joint.scaling.trend_kept.any():  # a formula says how the response goes on beyond the data
        return [(BoxCox(), 0.0), (BoxCox.around(y, 0.0).reaching(), _CURVED_LINK_ODDS)]
    link = BoxCox.around(y, 0.0 if guide.spec.link.power <= 0 else 0.5, _ROOM_BELOW)
    return [(BoxCox(), 0.0), (link._replace(high=_ROOM_ABOVE * float(y.max()) / link.unit), _CURVED_LINK_ODDS)]


def sources_under(link: Link, parents: Parents, sites: Sites, joint: Candidate) -> Sources:
    """Standardise the top level and its sources. The inputs keep the joint model's scale, which spans all the sites."""
    mean, whole = parents.mean, joint.scaling
    is_own, y = mean.is_own(sites), sites.y if joint.working is None or not joint.family else joint.working.about

    def standardiser(values: Array, least_spread: float) -> Standardiser:
        own_link = link if link.suits(values) else BoxCox()
        transformed = own_link.forward(values)
        return Standardiser(own_link, float(transformed.mean()), spread_of(transformed) or least_spread)

    z, noise = link.forward(y[is_own]), sites.noise[is_own] * link.slope(y[is_own]) ** 2
    spread = math.hypot(spread_of(z) * math.sqrt(len(z) / max(len(z) - 1, 1)), math.sqrt(noise.mean()))
    spread = spread or spread_of(link.forward(y)) or abs(float(z[0])) or 1.0
    of_parents = tuple(standardiser(y[(sites.level == level) & ~is_own], spread) for level in mean.parents)
    # Those of lower levels are a part of the parents' predictions.
    formulas = whole.trend_kept & (whole.trend_levels == parents.top) & (mean.finer_than is None)
    scaling = replace(
        whole,
        transform=link,
        y_centre=np.array([z.mean()]),
        y_spread=np.array([spread]),
        trends=tuple(standardiser(column[is_own], spread) for column in sites.trend.T),
        trend_levels=0 * whole.trend_levels,
        trend_kept=formulas,
        coarsest=0.0,
        below=of_parents[-1] if of_parents else None,
    )
    return Sources(parents, scaling, of_parents)


def design_points(parents: Parents, sites: Sites, seed: int) -> Query:
    """Spread top-level points over the design: at sites of the parents, or else between the top level's own."""
    rng, top = np.random.default_rng(seed), sites.take(np.flatnonzero(sites.on_top))
    first, second = rng.integers(len(top), size=(2, _DESIGN_POINTS, sites.x.shape[1]))
    if parents.mean.parents:
        known = sites.take(np.flatnonzero(sites.level >= max(parents.mean.parents)))
        known = known.take(subset_by_level(0 * known.level, _DESIGN_POINTS, seed))
        # A lower level's rows lack the top level's formulas, which then take any of their values.
        x, trend = (
            known.x,
            np.where(parents.trend_levels == parents.top, top.trend[first[: len(known), 0]], known.trend),
        )
    else:
        start, end = np.take_along_axis(top.x, first, 0), np.take_along_axis(top.x, second, 0)
        numeric = np.equal(sites.categories or 0, 0)
        x, trend = start + numeric * rng.random(start.shape) * (end - start), top.trend[first[:, 0]]
    return Query.of(x, np.full(len(x), parents.top), trend)


def scales_of(sources: Sources, top: TopSites, sites: Sites, design: Features) -> Scales:
    """Measure what the prior needs. `design` has the features of the `design_points`."""
    scaling, parents, listed = sources.scaling, sources.parents, sources.standardisers
    centre, unit, own = float(scaling.y_centre[0]), float(scaling.y_spread[0]), parents.mean.own_sites(sites)
    constant = top.y.new_tensor([(one.centre - centre) / unit for one in listed] or [0.0])
    spread = top.y.new_tensor([one.spread / unit for one in listed] or [1.0])
    gaps = top.y[:, None] - constant - spread * (top.placed.features.value if listed else 0.0)
    return Scales(
        constant=constant,
        spread=spread,
        offset=gaps.mean(0) / spread,
        own_unit=1.0 if parents.mean.finer_than is None else max(gaps.square().mean().sqrt().item(), 1e-12),
        term_sizes=_term_sizes(design) if listed else {name: 0 * spread for name in TERMS if TERMS[name].of_a_source},
        relevance=_relevance(design, len(sources.of_parents)),
        noise_below=_noise_below(sources, sites),
        learns_noise=bool(own.learned.any()),
        noise_freedom=int(((own.runs - 1) * own.replicated).sum()),
        sources=len(listed),
        parents=len(sources.of_parents),
    )


def _term_sizes(design: Features) -> dict[str, Tensor]:
    products = Pairs(design, design).products
    sizes = {name: products[term.product].mean(0).sqrt() for name, term in TERMS.items() if term.of_a_source}
    return {
        name: torch.ones_like(size) if TERMS[name].product == "value" else size * (size > _ROUNDING)
        for name, size in sizes.items()
    }


def _relevance(design: Features, parents: int) -> Tensor:
    """Rank the inputs by the parents' slopes. One whose slope is not known, such as a category, is typical."""
    squares = design.slope[:, :parents].square().sum((0, 1))
    if not squares.any():
        return torch.ones_like(design.x[0])
    relevance = (torch.where(squares > 0, squares / squares[squares > 0].mean(), 1.0) + _LEAST_RELEVANCE).sqrt()
    return relevance / relevance.mean()


def _noise_below(sources: Sources, sites: Sites) -> float:
    """Measure the noise of the last parent's sites, as a share of their spread."""
    below, mean = sources.parents.below, sources.parents.mean
    if below is None:
        return 0.0
    scale = sources.of_parents[-1]
    lower = sites.take(np.flatnonzero((sites.level == mean.parents[-1]) & ~mean.is_own(sites)))
    level, y = (torch.tensor(part, device=below.device) for part in (lower.level, lower.y))
    variance = lower.noise + lower.weight * learned_variance(below, level, y).cpu().numpy()
    return float(np.median(np.sqrt(variance) * scale.link.slope(lower.y))) / scale.spread
