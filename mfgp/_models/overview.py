"""The opening of `summary()`: what a user asks first of a fitted model."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mfgp._base.arrays import Array
from mfgp._base.words import listed
from mfgp._data.levels import parents_of
from mfgp._data.schema import Schema
from mfgp._models.importance import total_effects
from mfgp._models.integration.scenarios import RELATIONS
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.sources_in_words import contributions, level_of
from mfgp._models.spec.cut import Cut
from mfgp._models.spec.model_spec import Relation

NOISE_WORDS = {"exact": "none (exact)", "given": "given", "replications": "from replications", "learned": "learned"}
_LEAST_EFFECT, _MOST_NAMED = 0.01, 8
_LEAST_SHARE = 0.005


def relation_lines(mixture: Mixture, schema: Schema) -> Iterator[str]:
    """Say how each level depends on those below, and with what weight, from the top down."""
    for level in range(mixture.sites.levels - 1, 0, -1):
        if not (parents := parents_of(level, schema.ranks)):
            continue
        shares: dict[str, float] = defaultdict(float)
        for one, weight in _models_of(mixture, level):
            for words, chance in _relations(one, level, schema).items():
                shares[words] += weight * chance
        ranked = sorted(shares.items(), key=lambda pair: -pair[1])
        parts = (f"{share:.0%} {words}" for words, share in ranked if share >= _LEAST_SHARE)
        below = f"level{'s' * (len(parents) > 1)} {listed([str(schema.levels[one]) for one in parents])}"
        yield f"Level {schema.levels[level]} from {below}: {'; '.join(parts)}."
    yield from _contribution_lines(mixture, schema)
    if share := sum(one.weight for one in mixture.candidates if one.spec.mean.finer_than):
        yield f"The finest runs: {1 - share:.0%} that they keep to a power law, and {share:.0%} that they wander."


def _contribution_lines(mixture: Mixture, schema: Schema) -> Iterator[str]:
    """Say what each source gives, to each level that has several."""
    if len(sources := contributions(mixture, schema)) > 1:
        parts = (
            f"{one.name}, a factor of {one.factor_in_words}, and {one.lead:.0%} likely the main one" for one in sources
        )
        yield f"What each contributes to {level_of(schema, mixture.sites.levels - 1)}: {'; '.join(parts)}."
    if mixture.below:
        yield from _contribution_lines(mixture.below, schema)


def _models_of(mixture: Mixture, level: int) -> list[tuple[Candidate, float]]:
    """List the candidates that say how this level depends on the one below, with their whole weights."""
    own = [
        one for one in mixture.candidates if level == mixture.sites.levels - 1 or one.spec.relation is Relation.JOINT
    ]
    found, rest = [(one, one.weight) for one in own if one.weight], 1 - sum(one.weight for one in own)
    if mixture.below and len(own) < len(mixture.candidates):
        found += [(one, rest * weight) for one, weight in _models_of(mixture.below, level)]
    return found


def _relations(candidate: Candidate, level: int, schema: Schema) -> dict[str, float]:
    """Put in words each relation that a candidate allows, with its chance."""
    if candidate.integral:
        return {RELATIONS[name]: chance for name, chance in candidate.integral.findings.relations.items()}
    return {_relation(candidate, level, schema): 1.0}


def _relation(candidate: Candidate, level: int, schema: Schema) -> str:
    spec = candidate.spec
    if spec.mean.cut:
        return f"the same where {cut_in_words(spec.mean.cut, schema)}, and unrelated past {spec.mean.cut.next:.4g}"
    if spec.relation is Relation.ALONE or (spec.relation is Relation.JOINT and candidate.rho[level - 1] == 0):
        return "unrelated"
    if spec.kernel.response or (spec.mean.below_link and spec.mean.below_link.describe() != spec.link.describe()):
        return "a nonlinear function of it"
    if spec.kernel.factor:
        return "a multiple that varies over the inputs, plus a discrepancy"
    return "a multiple of it, plus a discrepancy" + " (both transformed)" * (spec.link.power != 1)


def cut_in_words(cut: Cut, schema: Schema) -> str:
    name = (*schema.axis_labels, "its own value")[cut.axis]
    return f"{name} is {'at most' if cut.last < cut.next else 'at least'} {cut.last:.4g}"


def importance_line(mixture: Mixture, schema: Schema) -> str:
    shares = total_effects(mixture)
    names = [*schema.input_labels, *schema.trend_names]
    order = [int(place) for place in np.argsort(-shares, kind="stable") if shares[place] >= _LEAST_EFFECT]
    if not order:
        return "Inputs that matter: none. The prediction is constant."
    named = ", ".join(f"{names[place]} {shares[place]:.0%}" for place in order[:_MOST_NAMED])
    named += f", and {len(order) - _MOST_NAMED} more" * (len(order) > _MOST_NAMED)
    idle = [name for place, name in enumerate(names) if place not in order]
    rest = f" Under 1%: {listed(idle) if len(idle) <= _MOST_NAMED else f'{len(idle)} others'}." if idle else ""
    if schema.trends:
        rest = " What an input does through a trend column is counted for that column."
    return f"Inputs that matter, by their share of the variance over the design: {named}.{rest}"


def noise_line(mixture: Mixture, schema: Schema, run_sd: Array) -> str:
    """`run_sd` is the typical standard deviation of one run, by level."""
    parts = []
    for level, label in enumerate(schema.levels):
        sources = " and ".join(NOISE_WORDS[source] for source in mixture.sites.noise_sources(level))
        size = f", about {run_sd[level]:.2g} a run" * bool(run_sd[level])
        parts.append(sources + size + f" at level {label}" * (len(schema.levels) > 1))
    family = mixture.best_joint.family
    return f"Noise{f' ({family.name})' if family else ''}: {'; '.join(parts)}."
