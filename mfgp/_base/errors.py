"""The errors and named warnings that mfgp raises."""


class InputError(ValueError):
    """Bad input. The message names the argument, the row (counted from 0) and the remedy.

    `argument` and `rows` hold the same facts for programs, such as one that maps rows to a file's lines.
    """

    def __init__(self, message: str, *, argument: str | None = None, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.argument = argument
        self.rows = rows


class ModelFileError(InputError):
    """A model file is missing, damaged, foreign, or newer than this release."""


class FitWarning(UserWarning):
    """Base of every warning about a fit. Each also appears in `summary()`."""


class JitterWarning(FitWarning):
    """A small variance was added to keep the covariance matrix positive definite."""


class BoundWarning(FitWarning):
    """A hyperparameter's optimum lies on the edge of its allowed range."""


class IdentifiabilityWarning(FitWarning):
    """The data cannot determine `rho` or a trend coefficient."""


class ConvergenceWarning(FitWarning):
    """The optimiser used all its iterations before it converged."""


class ApproximationWarning(FitWarning):
    """The design was too large for the exact solver, so `solver="auto"` took Vecchia's approximation."""
