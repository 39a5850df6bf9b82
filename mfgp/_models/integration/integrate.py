"""Drawing an integrated model from its posterior by sequential Monte Carlo, under each link."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import log_softmax, logsumexp, softmax

from mfgp._data.links import Limited, Link
from mfgp._data.sites import Sites, subset_by_level
from mfgp._inference.proposal import PriorSteps
from mfgp._inference.sampler import Sampler
from mfgp._inference.solvers.threads import for_small_work
from mfgp._models.integration import scenarios
from mfgp._models.integration.prior import Particles, Prior
from mfgp._models.integration.scales import design_points, links_of, scales_of, sources_under
from mfgp._models.integration.share import Plan
from mfgp._models.integration.summary import findings_of, linear_part
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.draws import GROUP, Draws, Integral
from mfgp._models.mixture.integrated.conditioned import Conditioned
from mfgp._models.mixture.integrated.sources import Below, Parents, Sources
from mfgp._models.mixture.integrated.top_sites import TopSites
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.queries import Query
from mfgp._models.spec.model_spec import Mean, Relation
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.spec.working import Working

_PARTICLES = 640
_MOST_MEMBERS = 8  # each kind of model gets its share of so many, since each slows every prediction
_MOST_SAMPLED_SITES = 48  # any more, as beside unordered levels, only condition the draws
_MOST_ENTRIES = 2**24  # in all the draws' covariance matrices
_SMALLEST_LINK = 0.05


class _Posterior(NamedTuple):
    """The particles under one link."""

    sources: Sources
    sampled: TopSites
    prior: Prior
    particles: Particles
    log_evidence: float  # in the user's units
    log_likelihood: float  # of the best particle


def with_integrated(mixture: Mixture, plan: Plan, options: KrigingOptions) -> Mixture:
    """Give a share of a mixture to an integrated model. The others keep their proportions in the rest."""
    joint, total = mixture.best_joint, sum(one.weight for one in mixture.candidates)
    with torch.inference_mode(False), torch.no_grad(), for_small_work(0, options.device):
        integration = _Integration(mixture.sites, plan.mean, mixture.below, joint, options)
        share = plan.share_given(integration.log_evidence, integration.unrelated)
        candidates = integration.candidates(share) if share else []
    if share == 1:
        candidates.append(replace(joint, weight=0.0))
    else:
        others = mixture.thinned(math.ceil(_MOST_MEMBERS * (1 - share))).candidates
        candidates += [replace(one, weight=(1 - share) * one.weight / total) for one in others]
    below = mixture.below if any(one.spec.relation is not Relation.JOINT for one in candidates) else None
    return Mixture(mixture.sites, sorted(candidates, key=lambda one: -one.weight), mixture.device, below)


class _Integration:
    """The posterior of an integrated model of the top level of some sites. Making one does the sampling."""

    def __init__(
        self, sites: Sites, mean: Mean, below: Below | None, joint: Candidate, options: KrigingOptions
    ) -> None:
        """`joint` is a model of all the sites. It gives the inputs' scales, the limits, and any family of noise."""
        self._sites, self._own, self._joint, self._options = sites, mean.own_sites(sites), joint, options
        self._parents = Parents(below, mean, sites, joint.scaling)
        self._design: Query = design_points(self._parents, sites, options.seed).part(slice(None), options.device)
        self._working: Working | None = None
        if joint.family and joint.working:
            self._working = joint.working.take(np.flatnonzero(mean.is_own(sites)))
        links, odds = zip(
            *links_of(sites, joint, below.joint[0].candidate if below else joint, options.transform is None),
            strict=True,
        )
        self._posteriors = list(map(self._sampled, links))
        self._scores = log_softmax(odds) + [one.log_evidence for one in self._posteriors]

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self._scores))

    @property
    def unrelated(self) -> float:
        """The chance that the top level follows none of its sources."""
        chances = [1 - one.particles.lead.sum(1).mean().item() for one in self._posteriors]
        return float(softmax(self._scores) @ np.clip(chances, 0.0, 1.0))

    def candidates(self, share: float) -> list[Candidate]:
        """Give a candidate for each link that matters, with weights that sum to `share`."""
        weights = softmax(self._scores)
        weights = np.where(weights < _SMALLEST_LINK, 0.0, weights)
        pairs = zip(self._posteriors, (weights / weights.sum()).tolist(), strict=True)
        return [self._candidate(one, share * weight) for one, weight in pairs if weight]

    def _sampled(self, link: Link) -> _Posterior:
        sources, options = sources_under(link, self._parents, self._sites, self._joint), self._options
        rows = subset_by_level(self._own.level, _MOST_SAMPLED_SITES, options.seed)
        sites, working = self._own.take(rows), self._working and self._working.take(rows)
        top = TopSites(sources, sites, working, options.device)
        prior = Prior(
            _scenarios_of(sources), scales_of(sources, top, self._sites, sources.place(self._design).features)
        )
        sampler = Sampler(_PARTICLES, prior.dimensions, options.seed, options.device, PriorSteps)
        sampler.temper_to(lambda normal: top.log_likelihood(prior(normal).draws))
        particles = prior(sampler.particles())
        slopes = link.slope(sites.y if working is None else working.about) / sources.scaling.y_spread[0]
        constant = (
            float(np.log(slopes).sum() + (working.log_ratio.sum() if working else 0.0))
            - len(sites) * math.log(math.tau) / 2
        )
        best = top.log_likelihood(particles.draws).max().item()
        return _Posterior(sources, top, prior, particles, sampler.log_evidence + constant, best + constant)

    def _candidate(self, posterior: _Posterior, weight: float) -> Candidate:
        sources, sampled = posterior.sources, posterior.sampled
        draws, factorised = sampled.loaded(posterior.particles.draws)
        findings = findings_of(
            posterior.particles, posterior.prior.scenarios, *sampled.factor_posterior(draws, factorised)
        )
        groups = max(1, min(round(_MOST_MEMBERS * weight), _MOST_ENTRIES // (GROUP * len(self._own) ** 2)))
        kept = self._representatives(draws, posterior, GROUP * groups).each(lambda values: values.cpu().numpy())
        return replace(
            linear_part(sources, sampled, draws, findings, self._joint),
            integral=Integral(kept, sources.of_parents, findings),
            weight=weight,
            working=self._working,
            log_likelihood=posterior.log_likelihood,
            log_evidence=posterior.log_evidence,
        )

    def _representatives(self, draws: Draws, posterior: _Posterior, count: int) -> Draws:
        """Sort the draws into strata by their squared error about the average prediction, and take one from each.

        Each is chosen to keep the average of those so far near that of their whole strata, which is kernel herding.
        """
        link = Limited(posterior.sources.scaling.transform)
        at_design = Conditioned(draws, posterior.sources, posterior.sampled, link).at(self._design)
        gaps = (at_design.mean - at_design.mean.mean(0)).cpu().numpy()
        order = np.argsort((at_design.variance.cpu().numpy() + gaps**2).mean(1), kind="stable")
        chosen, lack = [], np.zeros(gaps.shape[1])
        for stratum in np.array_split(order, count)[::-1]:  # the wildest first, for the others to make up for
            lack += gaps[stratum].mean(0) * len(stratum) * count / len(order)
            chosen.append(int(stratum[np.square(gaps[stratum] - lack).sum(1).argmin()]))
            lack -= gaps[chosen[-1]]
        return draws.each(lambda values: values[chosen[::-1]])


def _scenarios_of(sources: Sources) -> tuple[scenarios.Scenario, ...]:
    if sources.parents.mean.finer_than is not None:
        return scenarios.REFINEMENT
    if sources.of_parents:
        return scenarios.WITH_PARENTS
    return scenarios.WITH_FORMULAS if sources.formulas else scenarios.WITHOUT_SOURCES
