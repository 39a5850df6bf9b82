"""The errors and named warnings that mfgp raises."""


class InputError(ValueError):
    """Reports bad input, as a `ValueError` whose message names the argument, the row and the remedy.

    The attributes `argument` and `rows` hold the same facts for programs, such as one that maps rows to a file's lines.

    Args:
        message: What is wrong, and what to do about it.
        argument: The name of the argument at fault, if there is one.
        rows: The rows at fault, counted from 0.

    Examples:
        >>> import mfgp
        >>> try:
        ...     mfgp.Kriging().fit([0, 1, 2], [1.0, float("inf"), 3.0])
        ... except mfgp.InputError as error:
        ...     print(error.argument, error.rows)
        y (1,)
    """

    def __init__(self, message: str, *, argument: str | None = None, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.argument = argument
        self.rows = rows


class ModelFileError(InputError):
    """Reports a model file that is missing, damaged, foreign, or newer than this release. It is an `InputError`."""


class RunError(RuntimeError):
    """Reports a run of a simulator that failed. `mfgp.run` and `mfgp.minimize` record it, and go on.

    A `Program` raises it, and your own simulator may do so too, to say why a run failed.

    Args:
        message: Why the run failed.
        folder: The run's own folder, if it has one. It is kept.

    Examples:
        >>> import mfgp
        >>> def simulate(x):
        ...     raise mfgp.RunError("the mesh is broken")
        >>> mfgp.run(simulate, {"size": [16]})["error"].tolist()
        ['It failed: the mesh is broken']
    """

    def __init__(self, message: str, *, folder: str | None = None) -> None:
        super().__init__(message)
        self.folder = folder


class FitWarning(UserWarning):
    """Warns about a fit. It is the base of every such warning, and each also appears in `summary()`."""


class JitterWarning(FitWarning):
    """Warns that a small variance was added to keep the covariance matrix positive definite.

    Exact sites are too close for the kernel to tell apart. Accept the stated precision, or use a rougher kernel.
    """


class BoundWarning(FitWarning):
    """Warns that a hyperparameter's optimum lies on the edge of its allowed range.

    Often no action is needed: the data show no effect there.
    """


class IdentifiabilityWarning(FitWarning):
    """Warns that the data cannot determine `rho` or a trend coefficient, or that a trend column is redundant.

    Add sites, fix `rho`, or drop the column.
    """


class ConvergenceWarning(FitWarning):
    """Warns that the optimiser used all its iterations before it converged. Raise `max_iter`."""


class ApproximationWarning(FitWarning):
    """Warns that the design was too large for the exact solver, so `solver="auto"` took Vecchia's approximation.

    Name the solver to choose it yourself.
    """


class TrustWarning(FitWarning):
    """Warns that the model failed its cross-validation check. `check()` gives the evidence."""


class WildRunWarning(FitWarning):
    """Warns that a few runs were outliers, and were left out of the fit. `rows` lists them, counted from 0."""

    rows: tuple[int, ...] = ()


class ExtrapolationWarning(FitWarning):
    """Warns that points lie outside the design, where intervals are likely to be too narrow."""
