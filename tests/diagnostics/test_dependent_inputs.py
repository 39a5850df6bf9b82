"""Sobol indices, plots and the report say when they use points that the data's inputs never reach."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import mfgp

RNG = np.random.default_rng(0)
U = RNG.random(30)
SHARES = RNG.dirichlet([1, 1, 1], 30)
DESIGNS = {
    "shares": SHARES,
    "rounded percentages": (100 * SHARES).round(),
    "all shares but one": RNG.dirichlet([1] * 4, 100)[:, :3],
    "correlated": RNG.multivariate_normal([0, 0], [[1, -0.95], [-0.95, 1]], 30),
    "one is a power of another": np.c_[U, RNG.random(30), U**2],
}


def fitted(X):
    model = mfgp.Kriging.classic(fixed={"lengthscale": np.ptp(X, axis=0), "variance": 1.0})
    return model.fit(X, X[:, 0] + X[:, 1] ** 2, noise_var=0.01)


@pytest.mark.parametrize("name", DESIGNS)
def test_sobol_indices_warn(name):
    with pytest.warns(mfgp.FitWarning, match="do not vary independently") as caught:
        indices = mfgp.diagnostics.sobol_indices(fitted(DESIGNS[name]), n=256)
    assert caught[0].filename == __file__
    assert "Do not trust" in str(indices)


def test_independent_inputs_and_bounds_inside_the_region_draw_no_warning():
    assert mfgp.diagnostics.sobol_indices(fitted(np.c_[U, SHARES[:, 0]]), n=256).outside == 0
    assert mfgp.diagnostics.sobol_indices(fitted(DESIGNS["correlated"]), bounds=[(-0.2, 0.2)] * 2, n=256).outside == 0


@pytest.mark.parametrize(("name", "arguments"), [("slices", [0]), ("noise", [1]), ("contour", []), ("sobol", [])])
def test_a_plot_warns_and_bears_a_note(name, arguments):
    ax = Figure().add_subplot()
    with pytest.warns(mfgp.FitWarning, match="outside the data's region") as caught:
        getattr(mfgp.plot, name)(fitted(SHARES), *arguments, ax=ax)
    assert caught[0].filename == __file__
    assert "outside the data's region" in ax.get_title("right")


def test_the_report_warns_and_says_so_in_its_text(tmp_path):
    with pytest.warns(mfgp.FitWarning, match="'x0', 'x1' and 'x2' do not vary independently") as caught:
        findings = mfgp.report(fitted(SHARES), tmp_path / "report.html")["responses"][0]["findings"]
    assert len(caught) == 1
    assert findings["sensitivity"]["outside"] > 0.5
    assert "Do not trust the indices" in findings["sensitivity"]["text"]
    assert "that relation fails at" in findings["next_runs"]["text"]
    assert "so do not trust them" in (tmp_path / "report.html").read_text("utf-8")
