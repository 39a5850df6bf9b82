"""One model, declared. "auto" is a list of these."""

from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfgp._data.boxcox import BoxCox
from mfgp._data.links import Link
from mfgp._data.sites import Sites
from mfgp._models.spec.cut import Cut
from mfgp._models.spec.kernel_form import KernelForm
from mfgp._models.spec.priors import Assumptions
from mfgp._models.spec.working import Family


class Relation(StrEnum):
    """How the top level depends on the one below.

    A JOINT model is of all the levels at once. Each of the others is of the top level only, and leaves the lower ones
    to a mixture of their own.
    """

    JOINT = "joint"  # rho times the level below, plus a discrepancy
    FUSED = "fused"  # a function of the inputs and of the prediction below
    ALONE = "alone"  # not at all
    INSIDE_CUT = "inside the cut"  # equal to it on one side of a cut, where its sites serve as top-level ones
    OUTSIDE_CUT = "outside the cut"  # not at all, on the other side of that cut
    INTEGRATED = "integrated"  # in any of many ways, which are averaged by their posterior


class Mean(NamedTuple):
    """A constant for each level, the user's trend columns, and what the level below adds."""

    relation: Relation = Relation.JOINT
    below_link: Link | None = None  # under FUSED, the scale on which the prediction below is a column
    cut: Cut | None = None
    parents: tuple[int, ...] = ()  # under INTEGRATED, the levels that it follows
    finer_than: float | None = None  # if set, the top level is only the runs below this coarseness

    def is_own(self, sites: Sites) -> NDArray[np.bool_]:
        """Mark the sites that a model of the top level only is about."""
        return sites.on_top if self.finer_than is None else np.less(np.asarray(sites.coarseness), self.finer_than)

    def own_sites(self, sites: Sites) -> Sites:
        """Take the sites that a model with this mean is about."""
        if self.relation is Relation.JOINT:
            return sites
        if self.cut and self.relation is Relation.INSIDE_CUT:
            return self.cut.pooled(sites)
        own = sites.take(np.flatnonzero(self.is_own(sites)))
        return replace(own, level=0 * own.level)


class ModelSpec(NamedTuple):
    kernel: KernelForm
    mean: Mean = Mean()
    link: Link = BoxCox()
    likelihood: Family = None
    prior: Assumptions = Assumptions()

    @property
    def relation(self) -> Relation:
        return self.mean.relation

    def describe(self) -> str:
        """Put all but the link and the likelihood in words."""
        words = [self.kernel.describe() + (" on the level below" if self.relation is Relation.FUSED else "")]
        if self.relation is Relation.INTEGRATED:
            words = ["integrated over kernels and relations", "of the finest runs" * bool(self.mean.finer_than)]
        words += [*self.prior.names, "log inputs" if self.kernel.log_axes else ""]
        words.append(f"order {self.prior.order:g}" if self.prior.order else "")
        words.append(_SCOPES.get(self.relation, ""))
        return ", ".join(filter(None, words))


_SCOPES = {
    Relation.ALONE: "of the top level alone",
    Relation.INSIDE_CUT: "where the levels agree",
    Relation.OUTSIDE_CUT: "of the top level alone",
}
