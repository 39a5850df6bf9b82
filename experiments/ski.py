"""The SK-i paper's model with known parameters and means of 0, and the design of its section 6.2."""

from dataclasses import dataclass

import numpy as np
import torch
from gpytorch.kernels import RBFKernel, ScaleKernel

from mfgp.kernels import AutoregressiveKernel

GRID, RUNS = np.linspace(0, 1, 101), 10
# A point is its inputs and then its level. These index the simulation's surface and then the real system's.
POINTS = np.column_stack([np.tile(GRID, 2), np.repeat([0, 1], len(GRID))])
SIM, REAL, CHECKS = np.arange(0, 101, 10), np.arange(101, 202, 20), np.arange(102, 202)
SITES = np.r_[SIM, REAL]


@dataclass(frozen=True)
class Fields:
    """Z = rho M + W, for independent fields whose correlation is exp(-theta |h|^2)."""

    theta: float
    rho: float = 1
    variances: tuple[float, float] = (1, 1)

    def covariance(self, points: np.ndarray = POINTS) -> np.ndarray:
        parts = [ScaleKernel(RBFKernel()).double() for _ in self.variances]
        for part, variance in zip(parts, self.variances, strict=True):
            part.outputscale = torch.tensor(variance, dtype=torch.float64)
            part.base_kernel.lengthscale = torch.tensor((2 * self.theta) ** -0.5, dtype=torch.float64)
        kernel = AutoregressiveKernel(parts, rho=torch.tensor([self.rho], dtype=torch.float64))
        with torch.no_grad():
            return np.asarray(kernel(torch.tensor(points, dtype=torch.float64)).to_dense().numpy())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A row for each pair of surfaces, at `POINTS`."""
        return rng.multivariate_normal(np.zeros(len(POINTS)), self.covariance(), count, method="eigh")


def noise(sim: float, real: float, omega: float = 0, counts: tuple[int, int] = (len(SIM), len(REAL))) -> np.ndarray:
    """The errors' covariance, where the simulation's means have the correlation omega."""
    matrix = np.diag(np.repeat([sim * (1 - omega), real], counts).astype(float))
    matrix[: counts[0], : counts[0]] += sim * omega
    return matrix


def weights(covariance: np.ndarray, errors: np.ndarray, sites: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """V^-1 C of Theorem 1, with a column for each target."""
    return np.linalg.solve(covariance[np.ix_(sites, sites)] + errors, covariance[np.ix_(sites, targets)])


def mse(covariance: np.ndarray, errors: np.ndarray, sites: np.ndarray, targets: np.ndarray, w: np.ndarray) -> float:
    """The exact mean squared error, over the targets, of any weights."""
    spread = (covariance[np.ix_(sites, sites)] + errors) @ w - 2 * covariance[np.ix_(sites, targets)]
    return float(np.mean(covariance[targets, targets] + (w * spread).sum(axis=0)))


def observe(surfaces: np.ndarray, sim: float, real: float, omega: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Runs of shape (n, 11, 10) and real values of (n, 6). A seed gives the same normal draws at every omega."""
    rng, n = np.random.default_rng(seed), len(surfaces)
    own, common = rng.normal(size=(n, len(SIM), RUNS)), rng.normal(size=(n, 1, RUNS))
    runs = surfaces[:, SIM, None] + np.sqrt(sim * (1 - omega)) * own + np.sqrt(sim * omega) * common
    return runs, surfaces[:, REAL] + rng.normal(0, np.sqrt(real), (n, len(REAL)))


def by_method(x: np.ndarray, y: np.ndarray, real_x: np.ndarray, z: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """The arguments of `fit`: GPR sees the real values, SK the simulation's runs, and SK-i both."""
    both = {"X": np.r_[x, real_x], "y": np.r_[y, z], "level": np.repeat([0, 1], [len(y), len(z)])}
    return {"GPR": {"X": real_x, "y": z}, "SK": {"X": x, "y": y}, "SK-i": both}


def datasets(runs: np.ndarray, z: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """`by_method` for one row of `observe`."""
    return by_method(POINTS[SIM, 0].repeat(RUNS), runs.ravel(), POINTS[REAL, 0], z)
