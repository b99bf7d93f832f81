"""The package works from a wheel and from a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ("pyproject.toml", "README.md", ".gitignore", "nornir_monplace", "templates")
SOURCES += ("napalm_monplace_linux", "inventory_example")
# Dependencies come from the tests' own environment, so that no index is contacted.
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation")


def run_command(*arguments, **options):
    process = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert process.returncode == 0, process.stderr
    return process.stdout


def build_wheel(source):
    run_command(*PIP, "wheel", *OFFLINE, "--wheel-dir", source.parent / "dist", source)
    return next(source.parent.glob("dist/*.whl"))


def create_git_url(source):
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.net")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Release"]):
        run_command(*git, *step)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packed", [build_wheel, create_git_url])
def test_the_example_runs_from(packed, tmp_path, monkeypatch):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    run_command(*PIP, "install", *OFFLINE, "--target", site, packed(source))
    shutil.rmtree(source)

    # -S leaves out the link to the checkout that an editable install makes.
    paths = os.pathsep.join(
        [str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    )
    installed = {"env": os.environ | {"PYTHONPATH": paths}}
    monplace = (sys.executable, "-S", site / "bin" / "monplace")
    monkeypatch.chdir(tmp_path)
    advised = run_command(*monplace, "init", "--example", "demo", **installed).split("monplace ")[
        -1
    ]
    run_command(*monplace, *advised.split(), **installed)
    program = "import napalm; print(napalm.get_network_driver('monplace_linux').platform)"
    assert run_command(sys.executable, "-S", "-c", program, **installed) == "linux\n"

    assert json.loads(Path("out/plan.json").read_text())["passive"]["coverage"] >= 0.95
    assert any("sflow" in path.read_text() for path in Path("out/configs").glob("*.cfg"))
    assert "<svg" in Path("out/report.html").read_text()
    assert all((site / "nornir_monplace" / name).is_file() for name in ("py.typed", "__init__.pyi"))
