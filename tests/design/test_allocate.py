from itertools import product

import numpy as np
import pytest

from mfgp import InputError, Kriging
from mfgp._estimators.base import view_of
from mfgp.design import allocate, two_stage

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
GRID = np.linspace(0, 1, 21)


class Case:
    """Replicated simulation runs at a few sites, and three real measurements."""

    def __init__(self, dense, seed, sites=4, **options):
        rng = np.random.default_rng(seed)
        self.dense, self.x = dense, np.r_[(np.arange(sites) + rng.random(sites)) / sites, 0.1, 0.5, 0.8]
        self.level, self.made = np.repeat([0, 1], [sites, 3]), rng.integers(2, 6, sites)
        runs = [rng.normal(0, sd, n) for sd, n in zip(np.exp(rng.normal(-0.5, 1, sites)), self.made, strict=True)]
        self.variance, counts = np.array([one.var(ddof=1) for one in runs]), np.r_[self.made, 1, 1, 1]
        level = np.repeat(self.level, counts)
        y = np.concatenate([*runs, rng.normal(size=3)])
        self.model = dense.model(**options).fit(np.repeat(self.x, counts), y, level, np.where(level, 0.2, np.nan))

    def imse(self, totals):
        return self.dense.imse(self.x, self.level, np.r_[self.variance / totals, [0.2] * 3], GRID)


@pytest.mark.parametrize("seed", range(6))
def test_the_allocation_is_within_a_hundredth_of_the_best(dense, device, seed):
    case, more = Case(dense, seed, device=device), (1, 3, 6, 9, 12, 14)[seed]
    plan = allocate(case.model, case.made.sum() + more, candidates=GRID)
    splits = [[*split, more - sum(split)] for split in product(range(more + 1), repeat=3) if sum(split) <= more]
    assert case.imse(plan.total) <= 1.01 * min(case.imse(case.made + split) for split in splits)
    np.testing.assert_array_equal(plan.made, case.made)
    assert plan.runs.sum() == more
    assert (plan.imse_before, plan.imse_after) == pytest.approx((case.imse(case.made), case.imse(plan.total)), rel=1e-6)


@pytest.mark.parametrize(("seed", "each"), [(0, 6), (1, 20), (2, 1000), (3, 10**8)])
def test_it_is_never_worse_than_equal_or_the_formula(dense, seed, each):
    case = Case(dense, seed, sites=7)
    best, equal, formula = (
        allocate(case.model, 7 * each, method=method, candidates=GRID) for method in ("optimal", "equal", "formula")
    )
    assert (equal.total == each).all()
    for plan in (best, formula):
        assert plan.total.sum() == 7 * each
        assert plan.runs.min() >= 0
    assert case.imse(best.total) <= min(case.imse(equal.total), case.imse(formula.total))


def test_the_formula_is_that_of_the_paper(dense):
    case = Case(dense, 0)
    inverse = np.linalg.inv(dense.prior(case.x, case.level, case.x, case.level) + np.diag(0.2 * case.level))
    cross = dense.prior(case.x, case.level, GRID, np.ones(len(GRID)))
    share = np.sqrt(case.variance * (inverse @ cross @ cross.T @ inverse).diagonal()[:4])
    plan = allocate(case.model, 10_000, method="formula", candidates=GRID)
    np.testing.assert_allclose(plan.total, 10_000 * share / share.sum(), atol=1)


def test_a_spent_budget_adds_nothing_and_a_smaller_one_is_refused(dense):
    case = Case(dense, 0)
    plan = allocate(case.model, case.made.sum())
    assert not plan.runs.any()
    assert plan.imse_after == plan.imse_before
    with pytest.raises(InputError, match=f"counts the {case.made.sum()} runs already made"):
        allocate(case.model, case.made.sum() - 1)
    assert allocate(case.model, 9, level=1).total.sum() == 9


def test_exact_sites_get_no_runs(dense):
    x, level = np.array([0, 0.3, 0.6, 1, 0.2, 0.9]), [0, 0, 0, 0, 1, 1]
    model = dense.model().fit(x, np.sin(x), level, [0.1, 0, 0.1, 0.1, 0, 0])
    for method in ("optimal", "formula", "equal"):
        plan = allocate(model, 40, method=method)
        assert (plan.total.sum(), plan.runs[1]) == (40, 0)
    with pytest.raises(InputError, match="Level 1 has no noise"):
        allocate(model, 40, level=1)


def test_two_stages_spend_the_budget_where_the_noise_is():
    rng, calls = np.random.default_rng(0), []

    def simulate(x):
        calls.append(np.sin(6 * x[0]) + rng.normal(0, 1 if x[0] > 0.5 else 0.05))
        return calls[-1]

    real = np.array([0.1, 0.4, 0.7, 0.9])
    result = two_stage(simulate, np.linspace(0, 1, 6), 150, real=(real, np.sin(6 * real)), model=Kriging.classic())
    np.testing.assert_array_equal(result.y, calls)
    np.testing.assert_array_equal(np.unique(result.X, return_counts=True)[1], result.plan.total)
    assert len(calls) == 150
    assert result.plan.runs[3:].sum() > 70
    assert result.model.levels_ == ["sim", "real"]
    assert view_of(result.model).sites.runs.sum() == 154


def test_a_failure_keeps_the_finished_runs():
    values = iter([1.0, 2.0, 3.0, np.nan])
    with pytest.raises(InputError, match="one finite number") as caught:
        two_stage(lambda x: next(values), [0, 1], 10, pilot=2)
    x, y = caught.value.runs
    assert (x.tolist(), y.tolist()) == ([[0], [0], [1]], [1, 2, 3])


def test_a_budget_below_the_pilot_is_refused_before_any_run():
    with pytest.raises(InputError, match="10 pilot runs at each of 2 sites take 20"):
        two_stage(pytest.fail, [0, 1], 19)
