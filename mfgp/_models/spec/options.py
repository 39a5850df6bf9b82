"""The estimator's options, checked and put in one form."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import torch

from mfgp import likelihoods
from mfgp._base.checks import count_of, require_choice, seed_of
from mfgp._base.errors import InputError
from mfgp._data.limits import NO_LIMITS, Limits, read_limits
from mfgp._data.links import Link
from mfgp._data.log_inputs import read_log_inputs
from mfgp._data.transform import Transform, curve_of
from mfgp._inference.devices import Portable, on_host, resolve_device
from mfgp._inference.optim.jobs import Method
from mfgp._models.spec.hyperparameters import Fixed, fixed_names, name_of
from mfgp._models.spec.kernel_option import KernelOption
from mfgp._models.spec.level_kernels import float64_copy
from mfgp._models.spec.settings import Setting
from mfgp._models.spec.working import Family
from mfgp.kernels._terms import Key
from mfgp.likelihoods._base import NoiseLikelihood
from mfgp.likelihoods._family import FamilyLikelihood
from mfgp.likelihoods._learned import LearnedNoiseLikelihood

CHOICES = {
    "objective": ("map", "reml", "ml"),
    "noise": ("smooth", "sample"),
    "coefficients": ("auto", "constant", "varying"),
    "fusion": ("auto", "linear", "nonlinear"),
    "solver": ("auto", "exact", "vecchia"),
    "optimizer": ("auto", "lbfgs", "adam"),
    "estimation": ("joint", "levelwise"),
    "uncertainty": ("auto", "plugin", "full"),
}
_COUNTS = ("n_starts", "max_iter")
NAMED_POWERS = {"auto": None, "none": 1.0, "log": 0.0}
_LARGEST_POWER = 5
_AUTOMATIC = KernelOption()
FAMILIES = {
    kind.name: kind
    for kind in (getattr(likelihoods, name) for name in likelihoods.__all__)
    if issubclass(kind, FamilyLikelihood)
}


@dataclass(frozen=True)
class KrigingOptions(Portable):
    device: torch.device
    seed: int
    kernel: KernelOption = _AUTOMATIC
    likelihood: NoiseLikelihood | None = None  # None: the default
    noise_settings: tuple[Setting, ...] = ()
    family: Family = None  # as the user named it
    likelihood_name: str | None = None  # as the user gave it, unless as an object
    automatic: bool = False  # whether the fit may choose a family
    screens: bool = False  # whether it may leave outliers out
    limits: Limits | None = NO_LIMITS  # None: chosen by the data
    log_inputs: tuple[str | int, ...] | None = ()  # None: chosen by the data
    transform: float | Link | None = None  # a power, an earlier fit's transform, or None for the data to choose
    objective: str = "map"
    noise: str = "smooth"
    coefficients: str = "auto"
    fusion: str = "auto"
    solver: str = "auto"
    optimizer: str = "auto"
    estimation: str = "joint"
    uncertainty: str = "auto"
    fixed: Fixed = None
    n_starts: int | None = None
    max_iter: int | None = None
    progress: bool = False
    ordered: bool = False  # whether the user listed the levels
    roams: bool = False  # device="auto": work goes to the card or the CPU, as its size suits

    @classmethod
    def check(cls, given: Mapping[str, Any]) -> "KrigingOptions":
        for name, choices in CHOICES.items():
            require_choice(name, given[name], choices)
        fixed_names(given["fixed"])
        chosen, log_inputs = _likelihood(given["likelihood"]), read_log_inputs(given["log_inputs"])
        family, likelihood = (chosen, None) if isinstance(chosen, FamilyLikelihood) else (None, chosen)
        named = given["likelihood"] if isinstance(given["likelihood"], str) else None
        automatic = named == "auto"
        counts: dict[str, Any] = {name: count_of(name, given[name]) for name in _COUNTS if given[name] is not None}
        return cls(
            device=resolve_device(given["device"]),
            roams=given["device"] == "auto",
            seed=seed_of(given["random_state"]),
            kernel=KernelOption.check(given["kernel"]),
            likelihood=likelihood,
            noise_settings=_noise_settings(likelihood),
            family=family,
            likelihood_name=named,
            automatic=automatic,
            screens=automatic or bool(family) or isinstance(likelihood, likelihoods.ReplicatedNoiseLikelihood),
            limits=None if isinstance(given["limits"], Mapping) else read_limits(given["limits"]),
            log_inputs=log_inputs,
            transform=read_transform(given["transform"]),
            fixed=given["fixed"],
            progress=bool(given.get("progress")),
            ordered=given.get("levels") is not None,
            **counts,
            **{name: given[name] for name in CHOICES},
        )

    @property
    def method(self) -> Method:
        optimizer = "lbfgs" if self.optimizer == "auto" else self.optimizer
        steps = self.max_iter or (2000 if optimizer == "adam" else 500)
        return Method(self.objective, optimizer, steps, self.device, self.roams)

    def plain(self, **changes: Any) -> "KrigingOptions":
        """Make default options on the same device, for a model that mfgp fits for its own use."""
        return KrigingOptions(self.device, self.seed, roams=self.roams, **changes)

    @property
    def integrates(self) -> bool:
        """Whether intervals carry the uncertainty of the hyperparameters."""
        return self.uncertainty == "full" or (self.uncertainty == "auto" and self.objective == "map")

    @property
    def varying(self) -> bool:
        """Whether the trend's coefficients must vary."""
        named = any(name.startswith("trend") for name in fixed_names(self.fixed))
        return named or self.coefficients == "varying" or bool(self.kernel.fitted and self.kernel.fitted.varying)

    @property
    def warped(self) -> bool:
        """Whether the inputs must be warped."""
        return "bend" in fixed_names(self.fixed) or bool(self.kernel.fitted and self.kernel.fitted.warped)

    @property
    def resumes(self) -> bool:
        """Whether the fit starts from an earlier fit's optimum, on the scale of that fit."""
        return bool(self.kernel.fitted) and self.transform is not None

    def settings(self, levels: int) -> list[Setting]:
        """What the kernel and the likelihood say of the hyperparameters, for data with this many levels."""
        return self.kernel.settings(levels) + list(self.noise_settings)

    def bound_names(self, levels: int) -> set[str]:
        """The hyperparameters that are fixed, bounded or given a prior, in the units of one particular model."""
        return (fixed_names(self.fixed) - {"order"}) | {
            name_of(one.keys[0]) for one in self.settings(levels) if one.binds
        }


@on_host()
def _likelihood(likelihood: Any) -> NoiseLikelihood | Family:
    if isinstance(likelihood, str) and likelihood in ("auto", "gaussian", *FAMILIES):
        return FAMILIES[likelihood]() if likelihood in FAMILIES else None
    if not isinstance(likelihood, NoiseLikelihood | FamilyLikelihood):
        shown = (
            repr(likelihood)
            if isinstance(likelihood, str)
            else getattr(likelihood, "__name__", type(likelihood).__name__)
        )
        raise InputError(
            f"likelihood={shown} is not known. Use 'auto', 'gaussian', {', '.join(map(repr, FAMILIES))}, "
            "or an instance of a class in mfgp.likelihoods.",
            argument="likelihood",
        )
    if any(value.ndim > 1 + name.endswith("cov") for name, value in likelihood.state_dict().items() if "." not in name):
        raise InputError("likelihood has a batch shape. Pass a likelihood without one.", argument="likelihood")
    own: NoiseLikelihood | FamilyLikelihood = float64_copy(likelihood)
    return own


def _noise_settings(likelihood: NoiseLikelihood | None) -> tuple[Setting, ...]:
    if not isinstance(likelihood, LearnedNoiseLikelihood):
        return ()
    keys = [Key("noise", level) for level in range(len(likelihood.level_noise))]
    return (Setting.of(likelihood, "level_noise", keys),)


def read_transform(transform: Any) -> float | Link | None:
    if isinstance(transform, Transform):
        return curve_of(transform)
    if isinstance(transform, str) and transform in NAMED_POWERS:
        return NAMED_POWERS[transform]
    if isinstance(transform, Real) and not isinstance(transform, bool) and abs(float(transform)) <= _LARGEST_POWER:
        return float(transform)
    raise InputError(
        f"transform={transform!r} is not known. Use 'auto', 'none', 'log', "
        f"a Box-Cox power from -{_LARGEST_POWER} to {_LARGEST_POWER}, or a model's transform_.",
        argument="transform",
    )
