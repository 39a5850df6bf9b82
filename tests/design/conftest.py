import numpy as np
import pytest

from mfgp import Kriging


class Dense:
    """Two-level co-kriging with Gaussian kernels and fixed hyperparameters, straight from the formulas."""

    rho, variances, lengths = 0.9, (1.0, 0.1), (0.25, 0.6)

    def model(self, **options):
        fixed = [{"variance": v, "lengthscale": s} for v, s in zip(self.variances, self.lengths, strict=True)]
        fixed[1]["rho"] = self.rho
        return Kriging.classic(fixed=fixed, **options)

    def loadings(self, level):
        return np.column_stack([np.where(level, self.rho, 1.0), level])

    def prior(self, x, level, other, other_level):
        left, right, gaps = self.loadings(level), self.loadings(other_level), (x[:, None] - other) ** 2
        terms = enumerate(zip(self.variances, self.lengths, strict=True))
        return sum(np.outer(left[:, k], right[:, k]) * v * np.exp(-gaps / (2 * s**2)) for k, (v, s) in terms)

    def imse(self, x, level, noise, grid):
        top, trend = np.ones(len(grid)), self.loadings(level)
        system = np.block([[self.prior(x, level, x, level) + np.diag(noise), trend], [trend.T, np.zeros((2, 2))]])
        right = np.vstack([self.prior(x, level, grid, top), self.loadings(top).T])
        return np.mean(self.prior(grid, top, grid, top).diagonal() - (right * np.linalg.solve(system, right)).sum(0))


@pytest.fixture(scope="session")
def dense():
    return Dense()
