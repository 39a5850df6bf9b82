"""The reference is generated from the docstrings, so they must be complete and their examples must run."""

import dataclasses
import doctest
import importlib
import inspect
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import pytest

import mfgp
from mfgp._models.columns import ColumnsPosterior
from mfgp._models.regression.prediction import KernelPosterior
from mfgp.likelihoods._base import RunNoise
from tests.released.surface import exports

ROOT = Path(__file__).resolve().parents[1]
RETURNED = (ColumnsPosterior, KernelPosterior, RunNoise)  # handed to programs, but not exported
PUBLIC = dict(exports(mfgp)) | {f"{cls.__module__}.{cls.__name__}": cls for cls in RETURNED}
FRAMEWORKS = {"gpytorch", "sklearn", "torch"}


def package_of(value):
    return value.__module__.partition(".")[0]


def section(docstring, title):
    found = re.search(rf"^{title}:\n((?: .*\n|\n)*)", docstring + "\n", flags=re.MULTILINE)
    return found[1].strip("\n") if found else ""


def entries(docstring, title):
    return re.findall(r"^ {4}\*{0,2}(\w+): +\S", section(docstring, title), flags=re.MULTILINE)


def argument_faults(docstring, function):
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    listed = entries(docstring, "Args")
    yield from (f"Args lacks {name}" for name in names if name not in listed and not name.startswith("_"))
    yield from (f"Args has {name}, which is no argument" for name in listed if name not in names)


def function_faults(docstring, function):
    yield from argument_faults(docstring, function)
    returns = inspect.signature(function).return_annotation not in (None, "None", NoReturn)
    if returns and not section(docstring, "Returns"):
        yield "no Returns"


def class_faults(docstring, cls):
    if dataclasses.is_dataclass(cls) or hasattr(cls, "_fields"):
        fields = getattr(cls, "_fields", None) or [field.name for field in dataclasses.fields(cls)]
        texts = [docstring, *(inspect.getdoc(base) for base in cls.__bases__ if base in PUBLIC.values())]
        listed = [name for text in texts for name in entries(text, "Attributes")]
        yield from (f"Attributes lacks {name}" for name in fields if name not in listed and not name.startswith("_"))
    elif inspect.isfunction(cls.__init__) and package_of(cls.__init__) == "mfgp":
        if issubclass(cls, Exception) and "__init__" not in vars(cls):
            return  # users catch it, and its base explains what it holds
        yield from argument_faults(docstring, cls.__init__)


def members(cls):
    """Yield each public method and property that mfgp defines, with its own docstring or that of mfgp's base."""
    ours = [base for base in cls.__mro__ if package_of(base) == "mfgp"]
    theirs = {name for base in cls.__mro__ if package_of(base) in FRAMEWORKS for name in vars(base)}
    for name in sorted({name for base in ours for name in vars(base) if not name.startswith("_")}):
        versions = [getattr(base, name, None) for base in ours if name in vars(base)]
        if not inspect.isroutine(versions[0]) and not isinstance(versions[0], property | cached_property):
            continue
        if callable(versions[0]) and package_of(versions[0]) != "mfgp":
            continue  # scikit-learn plants its set_*_request methods in each subclass
        docstring = next((one.__doc__ for one in versions if one.__doc__), None)
        # An override of a framework's method is exempt, unless it sets out to explain its arguments.
        if name not in theirs or section(inspect.cleandoc(docstring or ""), "Args"):
            yield name, versions[0], docstring


def faults(value, docstring):
    # A dataclass or named tuple without a docstring is given its signature for one.
    if not docstring or (inspect.isclass(value) and docstring.startswith(f"{value.__name__}(")):
        yield "no docstring"
    elif inspect.isclass(value):
        yield from class_faults(inspect.cleandoc(docstring), value)
    elif callable(value):
        yield from function_faults(inspect.cleandoc(docstring), value)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_explains_every_argument_and_result(name):
    value = PUBLIC[name]
    found = list(faults(value, value.__doc__))
    if inspect.isclass(value):
        found += [f"{key}: {fault}" for key, member, text in members(value) for fault in faults(member, text)]
    assert not found, "; ".join(found)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", folder], cwd=ROOT, check=True)
    return "".join(page.read_text(encoding="utf-8") for page in folder.rglob("*.html"))


def test_the_reference_has_every_public_name_and_no_foreign_member(site):
    anchors = set(re.findall(r'<h\d id="([\w.]+)"', site))
    wanted = {name for name, value in PUBLIC.items() if not inspect.ismodule(value)}
    for name, value in PUBLIC.items():
        if inspect.isclass(value) and value is not ColumnsPosterior:  # whose members are those of Posterior
            wanted |= {f"{name}.{key}" for key, _, docstring in members(value) if docstring}
    assert wanted - anchors == set()
    assert [name for name in anchors if name.endswith((".set_params", ".state_dict"))] == []


def test_the_site_loads_nothing_from_the_network(site):
    assert re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//[^>]*', site) == []


def examples():
    """Yield the examples of every docstring. Each starts with no names, as it would for a reader who pastes it."""
    for top in ("mfgp", "kernels", "likelihoods"):
        for path in sorted((ROOT / top).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
                module = importlib.import_module(name if top == "mfgp" else f"mfgp.{name}")
                yield from (test for test in doctest.DocTestFinder().find(module, globs={}) if test.examples)


@pytest.mark.filterwarnings("ignore::mfgp.FitWarning")
@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_an_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
