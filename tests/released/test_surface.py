"""A program written against a release's public functions, classes, arguments or flags works in every later one."""

import argparse
from dataclasses import make_dataclass

import pytest

from tests.released.readings import RELEASES, recorded
from tests.released.surface import breaks, describe, describe_commands, describe_object


@pytest.fixture(scope="module")
def today():
    return describe(inherited=True)


@pytest.mark.parametrize("release", RELEASES)
def test_the_surface_of_a_release_is_still_there(release, today):
    assert breaks(recorded(release, "surface"), today) == []


@pytest.mark.parametrize(
    "name",
    [
        "mfgp.load",
        "mfgp.design.suggest",
        "mfgp.Kriging.score",
        "mfgp.Kriging.rho_",
        "mfgp.InputError.rows",
        "mfgp.search.Run.level",
        "mfgp.calibration.ARCoefficients.alpha",
        "<kernel regression's posterior>.weights",
        "mfgp fit --replicate",
        "mfgp predict (positional 1)",
    ],
)
def test_a_removed_name_is_caught(name, today):
    without = {key: entry for key, entry in today.items() if key != name}
    assert breaks(recorded("f514b06", "surface"), without) == [f"{name}: is gone"]


def changes(old, new):
    found = breaks(describe_object("f", old, {}), describe_object("f", new, {}))
    return [line.removeprefix("f: ") for line in found]


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda x, z=1, *, k=2: 0, ["lost the parameter y"]),
        (lambda x, k=2, y=1: 0, ["y has moved"]),
        (lambda x, z=0, y=1, *, k=2: 0, ["y has moved"]),
        (lambda x, y=3, *, k=2: 0, ["y no longer defaults to 1"]),
        (lambda x, y=1, *, k: 0, ["k no longer defaults to 2"]),
        (lambda x, *, y=1, k=2: 0, ["y can now be given only by keyword"]),
        (lambda x, /, y=1, *, k=2: 0, ["x can now be given only by position"]),
        (lambda x, y=1, *, k=2, z: 0, ["the new parameter z has no default"]),
        (lambda x=0, y=1, k=2, z=3, **more: 0, []),
    ],
)
def test_a_changed_signature_is_caught_unless_every_call_still_works(new, expected):
    assert changes(lambda x, y=1, *, k=2: 0, new) == expected


def test_reordered_fields_and_a_lost_base_are_caught():
    assert changes(make_dataclass("A", ["x", "y"]), make_dataclass("A", ["y", "x"])) == ["x has moved", "y has moved"]
    assert changes(type("A", (ValueError,), {}), type("A", (Exception,), {})) == ["is no longer a ValueError"]


def command(flags):
    parser = argparse.ArgumentParser()
    fit = parser.add_subparsers().add_parser("fit")
    for flag, settings in flags.items():
        fit.add_argument(flag, **settings)
    return describe_commands(parser)


KIND = {"choices": ["a", "b"], "default": "a"}


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ({}, ["--kind: is gone"]),
        ({"--kind": KIND | {"choices": ["a"]}}, ["--kind: lost the choice b"]),
        ({"--kind": KIND | {"default": "b"}}, ["--kind: default was 'a', and is now 'b'"]),
        ({"--kind": KIND | {"nargs": 2}}, ["--kind: nargs was None, and is now 2"]),
        ({"--kind": KIND | {"required": True}}, ["--kind: is now required"]),
        ({"--kind": KIND, "table": {}}, ["(positional 1): is new and required"]),
        ({"--kind": KIND | {"choices": ["a", "b", "c"]}, "--more": {}}, []),
    ],
)
def test_a_changed_flag_is_caught_unless_every_command_line_still_works(new, expected):
    assert breaks(command({"--kind": KIND}), command(new)) == [f"mfgp fit {line}" for line in expected]
