from pathlib import Path

import numpy as np
import pytest

import mfgp

FIT = "fit runs.csv --model ekr --y y --x a,b -o m.mfgp"
RESULTS = ["mean", "std", "lower", "upper"]


@pytest.fixture(autouse=True)
def table(cli, runs):
    table = runs.assign(r=2 + runs["b"] ** 2, zero=np.arange(24) - 3.0)
    table.to_csv("runs.csv", index=False)
    return table


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--degree 0 --tied --theta2 3 --fallback", {"degree": 0, "tied": True, "theta2": 3, "fallback": True}),
        ("--tied B,a --theta1 auto,0.1", {"theta1": 0.1}),
        ("--scaling additive,multiplicative --theta1 0.1", {"scaling": ["additive", "multiplicative"], "theta1": 0.1}),
    ],
)
def test_it_gives_the_librarys_numbers(cli, table, flags, options):
    model = mfgp.ExtendedKernelRegression(**options).fit(table[["a", "b"]], table["y"], trend=table[["q", "r"]])
    fitted = cli(f"{FIT} --trend q,r {flags}")
    assert (fitted.status, fitted.err) == (0, "")
    assert "Extended kernel regression on 24 rows" in fitted.out
    written, posterior = (
        cli("predict m.mfgp runs.csv --weights --interval 0.8").table(),
        model.posterior(table, trend=table),
    )
    assert list(written) == ["a", "b", *RESULTS, *(f"weight_{name}" for name in model.model_names_)]
    expected = [posterior.mean, posterior.std, *posterior.interval(0.8), *posterior.weights.T]
    np.testing.assert_allclose(written.iloc[:, 2:].T, expected, rtol=1e-6, atol=1e-9)


def test_a_model_from_arrays_with_replications(cli, table):
    X, y = np.tile(table["a"], 2), np.r_[table["y"], table["y"] + 1]
    model = mfgp.ExtendedKernelRegression(theta1=0.1).fit(X, y)
    model.save("m.mfgp")
    written = cli("predict m.mfgp - --include-noise", "t\n0.5\n").table()
    assert list(written) == ["t", *RESULTS]
    np.testing.assert_allclose(written["std"], model.posterior([0.5], include_noise=True).std)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--level kind --noise-var v", "--level, --noise-var cannot be used with --model ekr"),
        ("--seed 0", "--seed cannot be used with --model ekr"),
        ("--classic", "--classic cannot"),
        (
            "--model kriging --degree 0",
            "--degree cannot be used with --model kriging. Leave it out, or use --model ekr",
        ),
        ("--fallback", "Name their columns with --trend"),
        ("--scaling ratio", "expected additive or multiplicative"),
        ("--trend q --scaling additive,additive", "--scaling has 2 entries"),
        ("--theta1 1,2,3", "--theta1 has 3 value"),
        ("--theta1 nan", "expected a positive number"),
        ("--tied a,q", "--tied names 'q', which is not an input"),
        ("--tied a,b --tied", "Give one form"),
        ("--degree 30", "lower the degree"),
        ("--trend zero --scaling multiplicative", "runs.csv: trend is 0 in column 'zero' at line 5"),
    ],
)
def test_fit_refuses(cli, flags, message):
    assert message in cli(f"{FIT} {flags}").refusal()
    assert not Path("m.mfgp").exists()


def test_predict_refuses(cli):
    cli(f"{FIT} --trend q --theta1 0.1")
    assert "--level does not apply" in cli("predict m.mfgp runs.csv --level 0").refusal()
    assert "the model needs as a trend" in cli("predict m.mfgp -", "a,b\n1,2\n").refusal()
    kriging = Path(__file__).parents[1] / "io" / "fixtures" / "format-1-vecchia.mfgp"
    assert "--weights is for a model of --model ekr" in cli(f"predict '{kriging}' runs.csv --weights").refusal()
