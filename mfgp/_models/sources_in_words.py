"""What an integrated model found of the levels and formulas that the top level may follow."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mfgp._base.words import number
from mfgp._data.schema import Schema
from mfgp._models.mixture.candidate import Candidate
from mfgp._models.mixture.mixture import Mixture
from mfgp._models.spec.model_spec import Relation


class Contribution(NamedTuple):
    """What one source gives to the top level."""

    name: str
    lead: float  # the chance that it is the main one
    factor: float  # on the scale of the link
    sd: float
    link: str

    @property
    def factor_in_words(self) -> str:
        scale = f" on the {self.link} scale" * (self.link != "none")
        sd = f" (sd {number(self.sd, 2)})" * (self.sd > 0)  # it is 0 where no draw has a factor of its own
        return f"{number(self.factor)}{sd}{scale}"


def level_of(schema: Schema, level: int) -> str:
    return f"level {schema.levels[level]}" if len(schema.levels) > 1 else "the response"


def chances_in(candidates: Sequence[Candidate]) -> tuple[Mapping[str, float], Mapping[str, float]]:
    """Average the chances of each relation, and of each term, over integrated candidates."""
    total, relations, terms = sum(one.weight for one in candidates), Counter[str](), Counter[str]()
    for one in candidates:
        assert one.integral is not None
        for sums, chances in zip((relations, terms), one.integral.findings[:2], strict=True):
            sums.update({name: one.weight / total * chance for name, chance in chances.items()})
    return relations, terms


def contributions(mixture: Mixture, schema: Schema) -> list[Contribution]:
    """List the sources of the top level, as the heaviest integrated candidate has them."""
    best = next((one for one in mixture.having(Relation.INTEGRATED) if one.spec.mean.finer_than is None), None)
    if best is None or best.integral is None:
        return []
    scaling, findings, formulas = best.scaling, best.integral.findings, np.flatnonzero(best.scaling.trend_kept)
    names = [f"level {schema.levels[level]}" for level in best.spec.mean.parents]
    names += [schema.trend_names[column] for column in formulas]
    scales = [*best.integral.parents, *(scaling.trends[column] for column in formulas)]
    spread = scaling.y_spread[0] * scaling.transform.to_plain()[1]
    units = spread / np.array([one.spread * one.link.to_plain()[1] for one in scales])
    figures = np.column_stack([findings.leads, units * findings.factors, units * findings.factor_sds]).tolist()
    link = best.spec.link.describe()
    return [Contribution(name, lead, factor, sd, link) for name, (lead, factor, sd) in zip(names, figures, strict=True)]
