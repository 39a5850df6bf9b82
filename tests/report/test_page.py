import base64
import re
from datetime import date
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
import sklearn

import mfgp
from mfgp._report.what_if import SCRIPT

pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
NAMES = ["<script>", "$x$", "_待ち"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"

    @property
    def images(self):
        svgs = [one.partition(",")[2] for one in self.addresses if one.startswith("data:image/svg+xml")]
        return [ElementTree.fromstring(base64.b64decode(one)) for one in svgs]


@pytest.fixture(scope="module")
def model():
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.random((24, 2)), columns=NAMES[:2]).assign(**{NAMES[2]: ["<i>", "a\x01&b"] * 12})
    level = pd.Series(["low"] * 16 + ["high"] * 8, name='"><u>')
    y = (np.sin(4 * X["<script>"]) + X["$x$"] * (level == "high") + (X[NAMES[2]] == "<i>")).rename("</title><b>")
    trend = (X["$x$"] ** 2).rename("<em>")
    return mfgp.Kriging.classic(n_starts=1).fit(X, y, level, (0.02 + 0.05 * X["$x$"]) ** 2, trend)


def test_the_page_is_whole_and_offline_and_names_stay_text(model, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):  # a user's settings neither reach the page nor change
        found = mfgp.report(model, tmp_path / "report.html")
        assert matplotlib.rcParams["text.usetex"]
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert not page.tags & {"i", "u", "b", "em"}
    assert (tmp_path / "report.html").read_text("utf-8").count("<script") == 1
    assert all(address.startswith("data:") for address in page.addresses)
    assert "could not be drawn" not in page.text
    assert "(<em>) only at its sites" in page.text
    for name in ("accuracy", "intervals", "levels", "trends", "sensitivity", "next_runs"):
        assert found["responses"][0]["findings"][name]["text"] in page.text
    assert len(page.images) == 5
    assert {node.text for node in page.images[0].findall(".//{*}text")} >= {*NAMES, "</title><b>", "<i>", "a &b"}
    links = [value for image in page.images for node in image.iter() for key, value in node.items() if "href" in key]
    assert all(link.startswith(("#", "data:")) for link in links)


def test_a_model_with_nothing_to_draw_has_no_empty_sections(tmp_path):
    mfgp.report(mfgp.Kriging.classic().fit(np.ones(4), [1, 2, 3, 5]), tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert not Page(html).images
    assert re.findall("<h[2-4]>(.*?)</h", html) == ["Technical details", "The model"]


def test_the_verdict_comes_first_in_plain_words_with_units_and_the_file(tmp_path):
    rows = [f"{a},{b},{a * b * (-1) ** int(a) + 50}" for a in (1, 2, 3, 4) for b in (-2, -1, 0.5, 1, 2)]
    (tmp_path / "fins.csv").write_text("\n".join(["% COMSOL", "% h (mm),u (m/s),heat (W)", *rows]))
    runs = mfgp.read_table(tmp_path / "fins.csv")
    mfgp.Kriging(kernel="matern52", transform="none").fit(runs[["h", "u"]], runs["heat"]).save(tmp_path / "m")
    facts = mfgp.report(mfgp.load(tmp_path / "m"), tmp_path / "report.html", maximize=True)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    plain = page.text[page.text.index("This model") : page.text.index("\nTechnical details")].replace(SCRIPT, "")
    assert f"heat (W) from h (mm) and u (m/s). It was fitted to 20 runs, from fins.csv, on {date.today()}." in plain
    assert re.search(r"By about [\d.e-]+ W, judged", plain)
    assert "h = 4 mm and u = 2 m/s" in plain
    assert facts["best"]["x"] == {"h": 4, "u": 2}
    assert not re.search("kernel|matern|AIC|evidence|Sobol|RMSE|variance", plain, re.IGNORECASE)
    assert "likely range" not in plain.lower()
    assert "counts for both" in facts["responses"][0]["findings"]["sensitivity"]["text"]
    assert {"h (mm)", "heat (W)"} <= {node.text for node in page.images[0].findall(".//{*}text")}


def test_a_fitted_model_shows_its_facts_in_a_notebook(model):
    page = Page(model._repr_mimebundle_()["text/html"])
    assert model._repr_html_() == model._repr_mimebundle_()["text/html"]
    assert "Kriging on 24 rows at 24 sites, with 3 inputs and 2 levels." in page.text
    assert "<script>" in page.text
    assert not page.tags & {"script", "i", "u", "b", "em"}
    with sklearn.config_context(display="text"):
        assert model._repr_mimebundle_() == {"text/plain": repr(model)}


def test_kernel_regression_shows_its_options_and_then_its_facts():
    model, x = mfgp.ExtendedKernelRegression(theta1=0.1), np.linspace(0, 1, 8)
    assert "theta1=0.1" in model._repr_html_()
    assert "Kernel regression on 8 rows" in model.fit(x, x**2)._repr_html_()
