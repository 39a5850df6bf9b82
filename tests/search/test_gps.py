import math

import numpy as np
import pytest
from scipy import stats

import mfgp
from mfgp.search import Search
from mfgp.search._gps import GpsOptions, Samples, Surface

GRID = np.argwhere(np.ones((3, 3))).astype(float)
SITES, MEANS = GRID[[0, 4, 5]], np.array([9.0, 4.0, 6.0])
RUNS = MEANS[:, None] + np.array([[3], [0.1], [2]]) * np.array([-1, -0.5, 0, 0.5, 1])


def trend(X):
    return 3 * np.abs(X[:, 0] - 1.5)


def naive_moments(x, slope):
    def g(a, b):
        return math.exp(-math.sqrt(math.dist(a, b)))

    w = np.array([max(math.dist(x, site), 1e-30) ** -4 for site in SITES])
    w /= w.sum()
    near = sum(w[i] * g(x, SITES[i]) for i in range(3))
    between = sum(w[i] * w[j] * g(SITES[i], SITES[j]) for i in range(3) for j in range(3))
    noise = sum(w[i] ** 2 * max(np.var(RUNS[i], ddof=1), 0.5) / 5 for i in range(3))
    mean = slope * trend(x[None])[0] + w @ (MEANS - slope * trend(SITES))
    return mean, 15**2 * (1 - 2 * near + between) + noise


def surface_on(candidates, slope, **options):
    search = Search(candidates=candidates, budget=99, method="segps", trend=trend, options=options)
    search.add(SITES.repeat(5, axis=0), RUNS.ravel())
    return search, Surface(Samples(search._progress().finished), search._problem, np.array([slope]), GpsOptions())


@pytest.mark.parametrize("slope", [0, 1.3])
def test_the_surface_follows_the_published_formulas(slope):
    surface = surface_on(GRID, slope)[1]
    np.testing.assert_allclose([surface.moments(x) for x in GRID], [naive_moments(x, slope) for x in GRID])


@pytest.mark.parametrize("points", [GRID, np.vstack([SITES, [[1.7, 0.4], [0.2, 1.5]]])], ids=["lattice", "scattered"])
def test_points_are_drawn_in_proportion_to_their_chance(points):
    (search, surface), rng = surface_on(points, 1, steps=6), np.random.default_rng(0)
    mean, variance = np.transpose([naive_moments(x, 1) for x in points])
    chance, x, counts = stats.norm.cdf(4, mean, np.sqrt(variance)), SITES[1], np.zeros(len(points))
    for _ in range(600):
        x = search._method.draw(surface, x, 4, points[:0], rng)
        counts += (points == x).all(1)
    np.testing.assert_allclose(counts / 600, chance / chance.sum(), atol=0.05)


@pytest.fixture(scope="module")
def finished():
    rng = np.random.default_rng(3)
    search = Search(bounds=[(0, 9)] * 2, integer=True, budget=90, method="segps", trend=trend)
    return search, search.run(lambda x: rng.normal(2 * trend(x[None])[0] + x[1]))


def test_the_result_is_the_best_sample_mean_after_any_number_of_runs(finished):
    search, result = finished
    history = result.history
    assert (history.x.reshape(18, 5, 2) == history.x[::5, None]).all()
    assert np.isnan(history.best_mean[:4]).all()
    for runs in range(5, 91, 5):
        means = history.to_frame().head(runs).groupby(["x0", "x1"])["y"].mean()
        assert history.best_mean[runs - 1] == pytest.approx(means.min())
        assert tuple(history.best_x[runs - 1]) == tuple(search.result(after=runs).x) == means.idxmin()
    there = history.y[(history.x == result.x).all(1)]
    assert result.interval == pytest.approx(stats.t.interval(0.95, len(there) - 1, there.mean(), stats.sem(there)))


def test_the_coefficient_is_one_until_fifteen_points_are_regressed(finished):
    search, result = finished
    runs, means = search._progress().finished, result.history.to_frame().head(75).groupby(["x0", "x1"])["y"].mean()
    assert search._method.coefficients(runs.part(slice(60))) == [1]
    slope = np.polyfit(trend(np.array(means.index.tolist())), means, 1)[0]
    assert search._method.coefficients(runs) == pytest.approx([slope])


def test_an_iteration_waits_for_the_one_before():
    search = Search(bounds=[(0, 1)], budget=22, method="gps")
    first = search.ask(99)
    assert (len(first), search.ask()) == (15, [])
    for run in first:
        search.tell(run, run.x[0])
    assert len(search.ask(99)) == 7


def test_on_a_box_it_closes_in_and_keeps_to_the_constraint():
    result = mfgp.minimize(
        lambda x: 100 * ((x - 1) ** 2).sum(),
        bounds=[(0, 1)] * 2,
        constraint=lambda X: X.sum(1) <= 1,
        budget=120,
        method="gps",
        options={"replications": 2, "steps": 20},
    )
    assert result.history.x.sum(1).max() <= 1
    assert 50 <= result.estimate < 60
