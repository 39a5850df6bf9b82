import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mfgp
from mfgp import plot
from mfgp._estimators.base import view_of
from mfgp.diagnostics import sobol_indices

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
NAMES = ["$x$", "_a", "правило"]


@pytest.fixture(scope="module")
def model():
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((30, 2)), columns=NAMES[:2]).assign(правило=["$p$", "_q"] * 15)
    level = pd.Series(["_cheap"] * 20 + ["$dear$"] * 10, name="_kind")
    y = (np.sin(4 * X["$x$"]) + X["_a"] * (level == "$dear$") + (X["правило"] == "_q")).rename(r"$\bad{$")
    estimator = mfgp.Kriging.classic(n_starts=1, levels=["_cheap", "$dear$"])
    return estimator.fit(X, y, level, (0.02 + 0.05 * X["_a"]) ** 2)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def along(ax):
    x, y = ax.lines[0].get_data()
    return pd.DataFrame({"$x$": 0.3, "_a": x, "правило": "_q"}), y


AT = {"$x$": 0.3, "правило": "_q"}


def test_a_slice_is_the_posterior_and_shows_each_level_s_data(model, ax):
    assert plot.slices(model, "_a", at=AT, probability=0.8, ax=ax) == [ax]
    X, mean = along(ax)
    posterior = model.posterior(X)
    np.testing.assert_allclose(mean, posterior.mean)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), model.predict(X, level="_cheap"))
    band, top, cheap = ax.collections
    outline = band.get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(outline[:, 1]), np.unique(posterior.interval(0.8)))
    np.testing.assert_allclose(np.sort(top.get_offsets()[:, 1]), np.sort(model.loo().y))
    assert len(cheap.get_offsets()) == 20


def test_the_discrepancy_and_the_noise_are_the_model_s(model, ax):
    X, drawn = along(plot.discrepancy(model, 1, at=AT, ax=ax)[0])
    np.testing.assert_allclose(drawn, model.discrepancy(X).mean)
    X, drawn = along(plot.noise(model, "_a", at=AT, ax=Figure().add_subplot())[0])
    np.testing.assert_allclose(drawn**2, model.posterior(X, include_noise=True).variance - model.posterior(X).variance)


def test_a_map_over_a_category_holds_the_predictions(model, ax):
    plot.contour(model, ["_a", "правило"], at={"$x$": 0.3}, ax=ax)
    row = ax.collections[0].get_array()[1]
    X = pd.DataFrame({"$x$": 0.3, "_a": np.linspace(*np.sort(view_of(model).sites.x[:, 1])[[0, -1]], len(row))})
    np.testing.assert_allclose(row, model.predict(X.assign(правило="_q")))


def test_the_held_out_plot_is_leave_one_out(model, ax):
    loo = model.loo()
    points = np.vstack([one.get_offsets() for one in plot.leave_one_out(model, show="residuals", ax=ax).collections])
    np.testing.assert_allclose(points[points[:, 0].argsort()], np.c_[loo.mean, loo.standardized][loo.mean.argsort()])


def test_names_stay_text(model):
    figure = Figure()
    axes = figure.subplots(2, 2).ravel()
    plot.slices(model, ax=axes[:3])
    plot.sobol(sobol_indices(model, n=64), ax=axes[3])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.BytesIO(), format="svg")
    texts = {node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")}
    assert texts >= {*NAMES, "$p$", "_q", r"$\bad{$", "data, _kind = _cheap", "prediction, _kind = $dear$"}


def test_without_axes_a_pyplot_figure_is_made(model):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    axes = plot.slices(model)
    assert axes == pyplot.gcf().axes
    assert len({one.get_ylim() for one in axes}) == 1
    pyplot.close()


def test_an_interpolated_trend_widens_the_band_to_hold_the_true_prediction(ax):
    def trend(x):
        return np.sin(9 * x)

    x = np.linspace(0, 1, 8)
    model = mfgp.Kriging.classic(n_starts=1).fit(x, 3 * trend(x) + x**2, noise_var=1e-6, trend=trend(x))
    plot.slices(model, ax=ax)
    grid = ax.lines[0].get_xdata()[1:-1]
    true = model.predict(grid, trend=trend(grid))
    assert np.abs(true - ax.lines[0].get_ydata()[1:-1]).max() > 10 * model.posterior(grid, trend=trend(grid)).std.max()
    assert ax.collections[0].get_paths()[0].contains_points(np.c_[grid, true]).all()
    assert ax.get_title("right") == "trend interpolated"
    (exact,) = plot.slices(model, trend=trend, ax=Figure().add_subplot())
    np.testing.assert_allclose(exact.lines[0].get_ydata()[1:-1], true)
    assert not exact.get_title("right")


def test_a_level_in_other_units_does_not_flatten_the_plot(ax):
    x, level = np.r_[np.linspace(0, 1, 9), 0.1, 0.5, 0.9], np.repeat([0, 1], [9, 3])
    model = mfgp.Kriging.classic(n_starts=1).fit(x, np.sin(5 * x) * np.where(level, 1, 1000), level, 0.0)
    plot.slices(model, ax=ax)
    assert np.ptp(ax.get_ylim()) < 5
    assert "data, level = 0: off this scale" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (plot.slices, {"inputs": "_aa"}, "Did you mean '_a'"),
        (plot.slices, {}, "ax must be 3"),
        (plot.slices, {"at": {"правило": "r"}}, "unseen category"),
        (plot.slices, {"at": [1, 2]}, "at must be a dict"),
        (plot.slices, {"probability": 95}, "between 0 and 1"),
        (plot.discrepancy, {"level": "_cheap"}, "no discrepancy"),
        (plot.contour, {"inputs": [0, 0]}, "two different inputs"),
        (plot.contour, {"show": "variance"}, "not known"),
    ],
)
def test_bad_arguments_are_named(model, ax, draw, options, message):
    with pytest.raises(mfgp.InputError, match=message):
        draw(model, ax=ax, **options)
