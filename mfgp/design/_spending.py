"""Spend a budget on whole runs to minimise the IMSE, by greedy steps, a continuous relaxation and exchanges."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from mfgp.design._imse import Imse

MOST_RUNS = 10**10
ROUNDING = 1 + 1e-12  # so that a budget of 0.3 buys three runs at 0.1
_STEPS = 256  # the budget is spent in about this many greedy steps
_SHARES = (1.0, 0.3, 0.05, 0.0)  # the shares of a site's runs that an exchange may move; 0 stands for one run
_MOST_ROUNDS = 200
_WORK = 3e9  # the multiplications allowed for the relaxation, and again for the exchanges
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Spending:
    """Allocates runs among M possible sites. Each site gets no runs, or from `least` to `most`.

    An allocation is an (M,) float tensor of run counts.
    """

    imse: Imse
    budget: float
    cost: Tensor
    least: Tensor
    most: Tensor

    def best(self, starts: Iterable[Tensor]) -> Tensor:
        """Improve on the allocations `starts`. The result is never worse than any of them."""
        plans = [plan for start in starts for plan in (start, self._relax(start))]
        return self.fill(self._exchange(min(plans, key=self.imse.left)))

    def _slack(self, runs: Tensor) -> float:
        """Compute the budget that an allocation leaves unspent."""
        return self.budget * ROUNDING - float(runs @ self.cost)

    def _needed(self, runs: Tensor) -> Tensor:
        return torch.where(runs > 0, 1.0, self.least)

    def fill(self, runs: Tensor, among: Tensor | None = None) -> Tensor:
        """Add the runs that reduce the IMSE most per unit cost, until none is affordable.

        Each step is a rank-one update.
        """
        imse, runs, step = self.imse, runs.clone(), self._slack(runs) / _STEPS
        most = self.most if among is None else torch.where(among, self.most, runs)
        root, cross, variance = imse.choices_given(imse.given(runs))
        while True:
            needed = self._needed(runs)
            room = (self._slack(runs) / self.cost).floor().minimum(most - runs)
            if not (room >= needed).any():
                return runs
            more = (step / self.cost).floor().maximum(needed).minimum(room)
            gain = imse.gain(torch.linalg.vector_norm(cross, dim=2).square(), variance, more)
            best = int(torch.where(room >= needed, gain / (more * self.cost), -1.0).argmax())
            runs[best] += more[best]
            total = variance[:, best] + imse.noise[:, best] / more[best]
            scale = torch.where(total > 1e-9 * imse.covariance[:, best, best], total, torch.inf).rsqrt()[:, None, None]
            row = (imse.covariance[:, best, None] - root[..., best, None].mT @ root) * scale
            cross.baddbmm_(row.mT, cross[:, best, None] * scale, alpha=-1)
            root, variance = torch.cat([root, row], 1), variance - row[:, 0].square()

    def _relax(self, start: Tensor) -> Tensor:
        """Reallocate the noisy sites' runs as real numbers, by iterating the optimality condition, and then round.

        The condition is that n_i is proportional to sd_i |weights_i(n)| / sqrt(cost_i). No round raises the IMSE.
        """
        free = (start > 0) & self.most.isinf()
        if free.sum() < 2:
            return start
        runs, size, before = start.clone(), int(start.count_nonzero()), 2.0
        available = self._slack(start * ~free)
        for _ in range(self._rounds(size**2 * (size / 3 + 2 * self.imse.cross.shape[2]))):
            state, worth = self.imse.given(runs), torch.zeros_like(runs)
            worth[state.support] = (state.weights().square().sum(2) * self.imse.noise[:, state.support]).sum(0)
            share, left = (worth / self.cost).sqrt()[free], 1 - float(state.reduction.mean())
            if not share.any() or before - left <= left * _TOLERANCE / 100:
                break
            share = share.clamp_min(1e-30 * float(share.max()))
            runs[free], before = share * available / (share @ self.cost[free]), left
        return self.fill(torch.where(runs >= self.least, runs.floor(), 0.0))

    def _rounds(self, work: float) -> int:
        return int(min(max(_WORK / (len(self.imse.now) * work), 3), _MOST_ROUNDS))

    def _exchange(self, runs: Tensor) -> Tensor:
        left, size = self.imse.left(runs), int(runs.count_nonzero())
        for _ in range(self._rounds(size * len(runs) * (2 * size + 2 * self.imse.cross.shape[2] + 1000))):
            moved = self._best_move(runs)
            after = self.imse.left(moved)
            if after >= left * (1 - _TOLERANCE):
                return moved if after < left else runs
            runs, left = moved, after
        return runs

    def _best_move(self, runs: Tensor) -> Tensor:
        """Find the best transfer of budget from one site to another. All (s, M) pairs are scored at once."""
        imse, state = self.imse, self.imse.given(runs)
        support, weights = state.support, state.weights()
        root, cross, variance = imse.choices_given(state)
        kriging_weights = torch.linalg.solve_triangular(state.factor.mT, root, upper=True)
        precision = torch.cholesky_inverse(state.factor).diagonal(dim1=1, dim2=2)
        own, mixed, squares = weights.square().sum(2, keepdim=True), weights @ cross.mT, cross.square().sum(2)[:, None]
        held, best, moved = runs[support], 0.0, runs
        for share in _SHARES:
            kept = held - (share * held).ceil().clamp_min(1.0)
            kept = torch.where(kept >= self.least[support], kept, 0.0)
            # Fewer runs add to one diagonal entry of the covariance, which is a rank-one change of its inverse.
            added = torch.where(kept > 0, imse.noise[:, support] * (1 / kept - 1 / held), torch.inf)
            downdate = (1 / (1 / added + precision))[..., None]
            shift = downdate * kriging_weights
            available = (held - kept) * self.cost[support] + self._slack(runs)
            more = (available[:, None] / self.cost).floor().minimum(self.most - runs)
            gain = imse.gain(
                squares + shift * (2 * mixed + shift * own), variance[:, None] + shift * kriging_weights, more
            )
            net = torch.where(more >= self._needed(runs), gain - (downdate * own).mean(0), 0.0)
            net = net.scatter(1, support[:, None], 0.0).nan_to_num()
            source, target = divmod(int(net.argmax()), len(runs))
            if net[source, target] > best:
                best, moved = float(net[source, target]), runs.clone()
                moved[support[source]] = kept[source]
                moved[target] += more[source, target]
        return moved
