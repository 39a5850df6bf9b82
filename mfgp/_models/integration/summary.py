"""Summarising the particles of an integrated model, for `summary()`, `rho_`, `kernel_` and the like."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mfgp._base.columns import BELOW, CONSTANT
from mfgp._models.integration.prior import Particles
from mfgp._models.integration.scenarios import Scenario
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.draws import Draws, Findings
from mfgp._models.mixture.integrated.sources import Sources
from mfgp._models.mixture.integrated.top_sites import TopSites
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.level_kernels import named_kernel
from mfgp._models.spec.model_spec import ModelSpec
from mfgp.kernels._relation_terms import Pairs

_LEAST_VARIANCE = 1e-10


def findings_of(particles: Particles, scenarios: Sequence[Scenario], means: Tensor, variances: Tensor) -> Findings:
    """`means` and `variances` are each particle's, of the factors on the sources."""
    relations = np.array([one.relation for one in scenarios])[particles.scenario.cpu().numpy()]
    present = {name: (values > 0).any(1) for name, values in particles.draws.kernel.variances.items()}
    sds = (variances.mean(0) + (means - means.mean(0)).square().mean(0)).sqrt()
    return Findings(
        {one.relation: float(np.mean(relations == one.relation)) for one in scenarios},
        {name: one.double().mean().item() for name, one in present.items()},
        *(part.cpu().numpy() for part in (particles.lead.mean(0), means.mean(0), sds)),
    )


def linear_part(sources: Sources, sites: TopSites, draws: Draws, findings: Findings, joint: Candidate) -> Candidate:
    """Make the nearest plain model: the mean factor on each source, and one Matérn process for all the other terms."""
    scaling, features = sources.scaling, sites.placed.features
    form = KernelForm((named_kernel("matern52"),), joint.spec.kernel.log_axes)
    architecture = form.architecture(scaling, [0] * bool(sites.weight.any()))
    variances = {name: one * (name not in ("offset", "factor")) for name, one in draws.kernel.variances.items()}
    gap_variance = Pairs(features, features).covariance(draws.kernel._replace(variances=variances)).mean(1)
    columns = [gap_variance, draws.kernel.precision.rsqrt(), *[draws.learned_noise] * len(architecture.noisy_levels)]
    logs = torch.column_stack(columns).clamp_min(_LEAST_VARIANCE).log().cpu().numpy()
    parents, factors = len(sources.of_parents), findings.factors
    coefficients = dict(zip(sources.formulas, factors[parents:], strict=True)) | {BELOW: factors[:parents][-1:].sum()}
    coefficients[CONSTANT] = (sites.y - features.value @ sites.y.new_tensor(factors)).mean().item()
    mean = sources.parents.mean._replace(below_link=scaling.below and scaling.below.link)
    return Candidate(
        spec=ModelSpec(form, mean, scaling.transform, joint.family),
        scaling=scaling,
        architecture=architecture,
        theta=np.median(logs, axis=0),
        free=np.ones(logs.shape[1], dtype=bool),
        spread=np.diag(logs.std(axis=0)),
        widening=np.zeros(logs.shape[1]),
        beta=np.array([coefficients[name] for _, name in scaling.columns]),
        log_likelihood=np.nan,
        log_evidence=np.nan,
        limits=joint.limits,
    )
