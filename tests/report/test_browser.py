"""The what-if panel in a real browser, against `predict`."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._report.stops import _even, stops_within
from mfgp.diagnostics._response import Response

HOSTILE = "</script><img src=x onerror=alert(1)>"
LABELS = ['"><b>', "fifo"]
QUIET = "--disable-background-networking --disable-component-update --disable-sync --no-first-run"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not (program and (driver := shutil.which("chromedriver"))):
        pytest.skip("Chromium and its driver are not installed")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
    for flag in ["--headless", "--disable-dev-shm-usage", *QUIET.split(), *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({HOSTILE: rng.uniform(0.13, 0.92, 40), "rate": 10 ** rng.uniform(-4, 0, 40), "rule": LABELS * 20})
    wait = np.exp(3 * X[HOSTILE] + (X["rule"] == "fifo") + rng.normal(0, 0.1, 40))
    Y = pd.DataFrame({"<!--wait": wait, "cost": 1e6 + np.log(X["rate"]) + rng.normal(0, 0.1, 40)})
    model = mfgp.Kriging(kernel="matern52", log_inputs=["rate"], likelihood="gaussian").fit(X, Y)
    path = tmp_path_factory.mktemp("report") / "report.html"
    mfgp.report(model, path, objective=list(Y))
    return model, path.as_uri(), Y.std().to_numpy()


def assert_agrees(browser, model, spread):
    settings = [float(one.text) for one in browser.find_elements("css selector", "label output")]
    rule = browser.find_element("css selector", "option:checked").text
    posterior = model.posterior(pd.DataFrame([[*settings, rule]], columns=model.feature_names_in_))
    for part, expected in zip(("mean", "lower", "upper"), (posterior.mean, *posterior.interval()), strict=True):
        shown = [float(one.text) for one in browser.find_elements("css selector", f"output.{part}")]
        np.testing.assert_array_less(abs(shown - expected[0]), 0.01 * spread)
    return (*settings, rule)


def test_moving_a_control_shows_what_predict_gives(browser, report):
    model, address, spread = report
    browser.get(address)
    keys = pytest.importorskip("selenium.webdriver").Keys
    load, rate = browser.find_elements("css selector", "input")
    seen = {assert_agrees(browser, model, spread)}
    for control, key in ((load, keys.END), (load, keys.LEFT), (rate, keys.HOME), (rate, keys.RIGHT * 7)):
        control.send_keys(key)
        seen.add(shown := assert_agrees(browser, model, spread))
    assert float(load.get_property("value")) == shown[0]
    browser.find_element("css selector", "option:not(:checked)").click()
    assert len(seen | {assert_agrees(browser, model, spread)}) >= 5
    assert browser.find_element("css selector", "label span").text == HOSTILE
    assert [one.text for one in browser.find_elements("tag name", "option")] == LABELS
    assert not browser.find_elements("css selector", "b, img:not([src^='data:'])")
    assert browser.get_log("browser") == []


def test_it_reads_without_scripts_and_fits_a_phone(browser, report):
    model, address, spread = report
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(address)
        assert not browser.find_element("css selector", "input").is_enabled()
        assert_agrees(browser, model, spread)
        assert int(browser.find_element("tag name", "html").get_property("scrollWidth")) <= 360
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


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
