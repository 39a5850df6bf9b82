import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfgp
from mfgp._estimators.base import state_of
from mfgp._interop.facts import json_safe, model_facts

FIXTURES = Path(__file__).resolve().parents[1] / "io" / "fixtures"


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.mfgp")), ids=lambda path: path.stem)
def test_every_kind_of_saved_model_is_strict_json_with_the_figures_of_its_summary(path):
    model = mfgp.load(path)
    facts = model_facts(*state_of(model))
    assert json.loads(json.dumps(facts, allow_nan=False)) == facts
    for response in facts["responses"]:
        assert f"{response['rows']:,} rows at {response['sites']:,} sites" in model.summary()
        figure = f"AIC {response['aic']:.2f}" if facts["kind"] == "kriging" else f"error {response['loo_mse']:.4g}"
        assert figure in model.summary(details=True)


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
def test_levels_trends_and_categories_are_named():
    runs = pd.DataFrame({"a": np.linspace(1, 2, 12), "rule": ["p", "q"] * 6, "kind": ["low"] * 8 + ["high"] * 4})
    y, trend = np.sin(5 * runs["a"]).rename("wait"), (runs[["a"]] ** 2).rename(columns={"a": "square"})
    model = mfgp.Kriging.classic(n_starts=1).fit(runs[["a", "rule"]], y, runs["kind"], 0.01, trend)
    facts = model_facts(*state_of(model))
    assert facts["inputs"] == [
        {"name": "a", "range": [1, 2], "categories": None, "unit": None},
        {"name": "rule", "range": None, "categories": ["p", "q"], "unit": None},
    ]
    (response,) = facts["responses"]
    low, high = response["levels"]
    assert (response["name"], facts["level_name"], response["axes"]) == ("wait", "kind", ["a", "rule=p", "rule=q"])
    assert [low["constant"], low["trends"][0]["coefficient"], high["constant"]] == model.beta_.tolist()
    assert (high["label"], high["sites"], high["hyperparameters"]["rho"]) == ("high", 4, model.rho_[0])
    assert high["noise"] == {"sources": ["given"], "smoothed": False, "correlated": False}


def test_numbers_that_json_lacks_become_null():
    assert json_safe({"a": np.array([1, np.nan]), "b": (np.float64("inf"), np.True_)}) == {
        "a": [1, None],
        "b": [None, True],
    }
