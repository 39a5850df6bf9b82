"""The page in a real browser, against the library."""

import base64
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfgp
from mfgp._report import sections
from mfgp._report.stops import _even, stops_within
from mfgp.diagnostics._response import Response

HOSTILE = "</script><img src=x onerror=alert(1)>"
LABELS = ['"><b>', "fifo"]
QUIET = "--disable-background-networking --disable-component-update --disable-sync --no-first-run"
GOAL = {"objective": "cost", "subject_to": {"<!--wait": (None, 6)}}
END, LEFT, TAB, ENTER, SELECT_ALL = "\ue010", "\ue012", "\ue004", "\ue007", "\ue009a\ue000"
pytestmark = pytest.mark.filterwarnings("ignore::mfgp.FitWarning")


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("MFGP_REQUIRE_BROWSER") else pytest.skip
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not (program and (driver := shutil.which("chromedriver"))):
        give_up("Chromium and its driver are not installed")
    try:
        from selenium import webdriver
    except ImportError:
        give_up("Selenium is not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
    for flag in ["--headless", "--disable-dev-shm-usage", *QUIET.split(), *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


class Page:
    def __init__(self, browser, address):
        browser.get("about:blank")  # or the browser would keep the last test's state, as it does on a reload
        browser.get(address)
        self.browser = browser

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        return self.browser.find_element("css selector", selector)

    def type(self, selector, value):
        self.one(selector).send_keys(SELECT_ALL, str(value), TAB)

    def table(self, selector):
        script = "return [...document.querySelector(arguments[0]).rows].map(r => [...r.cells].map(c => c.textContent))"
        return {row[0]: row[1:] for row in self.browser.execute_script(script, selector)}

    def setting(self):
        return {
            name.text: box.find_element("css selector", ":checked").text
            if box.tag_name == "select"
            else float(box.get_property("value"))
            for name, box in zip(self.all(".control .name"), self.all(".control .value"), strict=True)
        }

    def assert_agrees(self, model, columns=slice(None)):
        x = pd.DataFrame([setting := self.setting()])
        average, run = model.posterior(x), model.posterior(x, include_noise=True)
        figures = (average.mean, *average.interval(), *run.interval())
        for part, expected in zip(("mean", "lower", "upper", "least", "most"), figures, strict=True):
            for index, result in enumerate(self.all(".result")):
                for shown in result.find_elements("css selector", f"output.{part}"):
                    assert_shows(shown.text, np.ravel(expected)[columns][index])
        return tuple(setting.values())


def assert_shows(text, value):
    """To one unit of the last digit shown. Zeros at the end of a whole number may be rounding."""
    unit = 10.0 ** (-len(text.partition(".")[2]) if "." in text else len(text) - len(text.rstrip("0")))
    assert float(text) == pytest.approx(value, abs=1.01 * unit)


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"staff": rng.integers(3, 11, 80), HOSTILE: rng.uniform(2, 8, 80), "rule": LABELS * 40})
    wait = np.exp(2 + 0.6 * X[HOSTILE] - 0.6 * X["staff"] + 0.25 * (X["rule"] == "fifo") + rng.normal(0, 0.1, 80))
    Y = pd.DataFrame({"<!--wait": wait, "cost": 20 * X["staff"] + 5 * (X["rule"] != "fifo") + rng.normal(0, 1, 80)})
    model = mfgp.Kriging(kernel="matern52", likelihood="gaussian", n_starts=1).fit(X, Y)
    path = tmp_path_factory.mktemp("report") / "report.html"
    return model, mfgp.report(model, path, **GOAL, given={HOSTILE: 5.03}, chance=0.9), path.as_uri()


def test_the_keyboard_and_typed_values_show_what_the_library_gives(browser, clinic):
    model, facts, address = clinic
    page = Page(browser, address)
    assert page.setting() == facts["best"]["x"]
    seen = {page.assert_agrees(model)}
    staff, arrivals = page.all("[type=range]")
    for control, key in ((staff, END), (staff, LEFT), (arrivals, LEFT * 7), (page.one("#input2"), END)):
        control.send_keys(key)
        seen.add(page.assert_agrees(model))
    page.type("#input1", 6.137)
    assert page.assert_agrees(model)[1] == 6.137
    page.type("#input0", 99)
    assert page.assert_agrees(model)[0] == 10
    assert "so staff is 10" in page.one("#notice").text
    assert len(seen) >= 4
    assert not page.all("b, img:not([src^='data:'])")
    assert browser.get_log("browser") == []


def test_every_control_has_a_name(browser, clinic):
    page = Page(browser, clinic[2])
    names = [one.accessible_name for one in page.all("input, select, button")]
    assert names[:5] == ["staff", "staff", HOSTILE, HOSTILE, "rule"]
    assert all(names)


def test_back_restores_the_controls_with_their_prediction(browser, clinic, tmp_path):
    page = Page(browser, clinic[2])
    page.one("[type=range]").send_keys(END)
    page.one("#pin").send_keys(ENTER)
    moved = page.assert_agrees(clinic[0])
    (tmp_path / "other.html").write_text("Another page")
    browser.get((tmp_path / "other.html").as_uri())
    for come_back in (browser.back, browser.refresh):
        come_back()
        assert page.assert_agrees(clinic[0]) == moved
        assert page.table("#pins")["staff"] == ["10"]


def test_pinned_settings_are_compared_as_the_library_does(browser, clinic):
    page, settings = Page(browser, clinic[2]), []
    for box, value in (("#input0", 7), ("#input0", 8), ("#input1", 5.9)):
        page.type(box, value)
        page.one("#pin").click()
        settings.append(page.setting())
    rows = browser.execute_script("return [...pins.rows].map(r => [...r.cells].map(c => c.textContent))")[5:8]
    for column, setting in enumerate(settings[1:], 2):
        gap, (difference, ends, chance) = (
            mfgp.diagnostics.compare(clinic[0], setting, settings[0], response=0),
            (row[column] for row in rows),
        )
        for text, value in zip([difference, *ends.split(" to ")], [gap.mean, *gap.interval()], strict=True):
            assert_shows(text, value)
        assert int(re.search(r"\d+", chance)[0]) == pytest.approx(100 * gap.probability(below=0), abs=6)
    page.one("#pins button").click()
    assert page.table("#pins")["Setting"] == ["A", "B"]


def test_the_goal_is_set_on_the_page(browser, clinic):
    page = Page(browser, clinic[2])

    def assert_finds(**options):
        best = mfgp.search.best(clinic[0], **GOAL | options)
        text = page.one("#found").text
        assert f"staff = {best.x['staff']}, rule = {best.x['rule']}." in text
        assert int(re.search(r"(\d+)%", text)[1]) == pytest.approx(100 * best.chance, abs=2)

    assert_finds(given={HOSTILE: 5.03}, chance=0.9)
    page.type("[name=high0]", 3)
    page.type("[name=chance]", 60)
    page.type("#input1", 4)
    assert_finds(given={HOSTILE: 4}, chance=0.6, subject_to={"<!--wait": (None, 3)})
    page.one("[name=role1] [value=averaged]").click()
    assert_finds(given={HOSTILE: stats.uniform(2, 6)}, chance=0.6, subject_to={"<!--wait": (None, 3)})
    page.one("[name=role1] [value=free]").click()
    page.one("[name=objective] [value='0 1']").click()
    assert "edge of the range of staff" in page.one("#found").text
    page.one("#go").click()
    assert page.setting()["staff"] == float(page.table("#by-chance")["60%"][0])


def test_one_plan_that_run_takes_and_one_set_of_importance_figures(browser, clinic, tmp_path):
    page = Page(browser, clinic[2])
    (link,) = page.all("a[download]")
    (tmp_path / "plan.csv").write_bytes(base64.b64decode(link.get_attribute("href").partition(",")[2]))
    runs = mfgp.run(lambda x: {"<!--wait": 1.0, "cost": 20.0 * x["staff"]}, tmp_path / "plan.csv")
    assert len(runs) == 20
    assert (runs["cost"] == 20 * runs["staff"]).all()
    share, change = page.table("#response-0 table")["rule"]
    assert share in ("under 1%", "1%", "2%")
    assert 15 < int(re.search(r"(\d+)%", change)[1]) < 30
    assert "Inputs that matter" not in browser.page_source


@pytest.mark.parametrize("media", ["screen", "print"])
def test_it_reads_without_scripts_and_nothing_is_cut_off(browser, clinic, media):
    size = {"width": 360 if media == "screen" else 680, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        page = Page(browser, clinic[2])
        assert not page.one("input").is_enabled()
        page.assert_agrees(clinic[0])
        for one in page.all("html, .scrolls, pre"):
            assert one.get_property("scrollWidth") <= one.get_property("clientWidth")
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize("kind", ["few dear runs", "kernel regression", "field"])
def test_other_kinds_of_model(browser, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "image", lambda *_: "")  # drawing takes most of the time
    x, rng = pd.DataFrame({"rate": np.geomspace(0.1, 10, 24)}), np.random.default_rng(1)
    y, columns = np.log(x["rate"]) + rng.normal(0, 0.05, 24), slice(None)
    if kind == "field":
        model = mfgp.FieldKriging().fit(x, np.exp(-np.outer(x, np.linspace(0.1, 1, 9))))
    else:
        model = (
            mfgp.Kriging().fit(x, y, np.arange(24) % 6 // 5)
            if kind == "few dear runs"
            else mfgp.ExtendedKernelRegression().fit(x, y)
        )
    facts = mfgp.report(model, tmp_path / "report.html")
    if kind == "field":
        columns = [int(re.search(r"\d+", one["name"])[0]) for one in facts["responses"][1:]]
    page = Page(browser, (tmp_path / "report.html").as_uri())
    assert "could not be drawn" not in browser.page_source
    page.type("#input0", 1.234)
    page.assert_agrees(model, columns)
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("whole", [False, True])
def test_stops_are_even_and_span_most_of_the_range(whole):
    rng = np.random.default_rng(1)
    for _ in range(300):
        low, high = np.sort(rng.normal(size=2) * 10 ** rng.uniform(-8 * (not whole), 8))
        low, high = (np.floor(low), np.ceil(high)) if whole else (low, high)
        stops = _even(low, high, count := rng.choice([2, 3, 7, 15, 101]), whole)
        assert 2 <= len(stops) <= count
        assert low - 1e-9 * (high - low) <= stops[0] < stops[-1] <= high + 1e-9 * (high - low)
        assert np.ptp(stops) >= 0.5 * (high - low)
        np.testing.assert_allclose(np.diff(stops), stops[1] - stops[0], rtol=1e-6)
        assert not whole or not (stops % 1).any()


def test_many_inputs_share_the_stops_in_order_of_influence():
    x = np.random.default_rng(2).random((30, 12))
    response = Response(mfgp.Kriging.classic(n_starts=1).fit(x, x.sum(1), noise_var=0.1))
    assert [len(one) for one in stops_within(response, range(12), 10_000)] == [3, 3] + [2] * 10
    assert [len(one) for one in stops_within(response, range(12), 600)] == [2] * 9 + [1] * 3
