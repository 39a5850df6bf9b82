import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HOMES = {"mfgp": "mfgp", "kernels": "mfgp/kernels", "likelihoods": "mfgp/likelihoods"}


def installed_paths():
    """Where each source file belongs once installed."""
    return {
        Path(home, path.relative_to(ROOT / top)) for top, home in HOMES.items() for path in (ROOT / top).rglob("*.py")
    }


def test_every_package_is_listed_in_pyproject():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(path.parent.parts) for path in installed_paths()}


def check_out(tmp_path, links):
    for top in HOMES:
        shutil.copytree(ROOT / top, tmp_path / top, symlinks=True)
    for name in ("pyproject.toml", "MANIFEST.in", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    if not links:
        # Without link support, git writes each link as a text file.
        for name in ("kernels", "likelihoods"):
            (tmp_path / "mfgp" / name).unlink()
            (tmp_path / "mfgp" / name).write_text(f"../{name}")


def test_the_command_runs_in_a_checkout_without_links(tmp_path):
    check_out(tmp_path, links=False)
    (tmp_path / "runs.csv").write_text("x,y\n0,1\n1,3\n2,4\n3,4.5\n4,4\n")
    # Without `site`, an installed mfgp cannot lend its packages.
    command = [sys.executable, "-S", "-m", "mfgp", "fit", "runs.csv", "--y", "y", "-o", "m.mfgp"]
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    fit = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert "Kriging on 5 rows" in fit.stdout, fit.stderr


@pytest.mark.parametrize("links", [True, False], ids=["links", "no-links"])
def test_a_wheel_built_from_the_sdist_has_all_the_source(tmp_path, links):
    check_out(tmp_path, links)
    # Without a compiler, which must be no obstacle. `make installed` builds with one.
    command, environment = [sys.executable, "-m", "build", "-n"], os.environ | {"CC": "no-such-compiler"}
    build = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert build.returncode == 0, build.stdout + build.stderr
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        packed = {Path(name) for name in wheel.namelist() if ".dist-info" not in name}
    scripts = {path.relative_to(ROOT) for path in ROOT.glob("mfgp/_report/script/*.js")}
    assert packed == installed_paths() | scripts | {Path("mfgp/py.typed")}
