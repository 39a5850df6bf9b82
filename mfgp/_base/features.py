"""The features of a fit that do not all go together. Each value is how an error names it."""

from enum import StrEnum

from mfgp._base.caller import option, worded


class Feature(StrEnum):
    GRADIENTS = "gradient observations"
    COARSENESS = "coarseness"
    CORRELATED_NOISE = "correlated noise (noise_cov or replicate)"
    NOISE_ACROSS_LEVELS = "noise that is correlated between the top level and another"
    SAMPLE_NOISE = "noise='sample'"
    FEW_TOP_SITES = "so few sites at the top level"
    MANY_TOP_SITES = "so many sites at the top level"
    NO_TREND = "a model that has no trend columns"
    HELD = "hyperparameters that are fixed, bounded or given a prior"
    CUSTOM_KERNEL = "a GPyTorch kernel"
    ROUGH_KERNEL = "a kernel that offers no derivative"
    NONLINEAR = "fusion='nonlinear'"
    ALONE = "a model of the top level alone"
    INTEGRATION = "integrating over the hyperparameters"
    UNORDERED = "levels with no order among them"
    CUT = "a level that is right only in part of the space"
    VARYING = "coefficients='varying'"
    FAMILY = "a likelihood other than 'gaussian'"
    LEVELWISE = "estimation='levelwise'"
    LBFGS = "optimizer='lbfgs'"
    FULL_UNCERTAINTY = "uncertainty='full'"

    def __format__(self, _: str) -> str:
        """Name the feature in the terms of the caller's options."""
        name, is_option, value = self.value.partition("=")
        if is_option:
            return option(name, value.strip("'"))
        return worded(self.value, "correlated noise (--replicate)") if self is Feature.CORRELATED_NOISE else self.value
