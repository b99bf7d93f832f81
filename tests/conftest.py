import os
import shutil
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from nornir_monplace.cli.main import main
from tests.support.fake_drivers import Clock
from tests.support.fake_fleet import Fleet

EXAMPLE = Path(__file__).parents[1] / "inventory_example"


class CommandResult(NamedTuple):
    code: int
    out: str
    err: str


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))


def _fail_skip_in_ci(report):
    """Mark a skipped `report` as failed if CI is set: skips mean missing data or tools."""
    in_ci = os.environ.get("CI", "").lower() in ("true", "1")
    if in_ci and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"With CI set: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def data():
    """The directory of public data (MONPLACE_DATA), which is not part of this project."""
    directory = os.environ.get("MONPLACE_DATA")
    if not directory:
        pytest.skip("set MONPLACE_DATA to the directory of public data")
    return Path(directory).resolve()


@pytest.fixture
def monplace(capsys):
    """Runs the command, and gives its exit code, stdout and stderr."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return CommandResult(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def beside_example(tmp_path, monkeypatch):
    """An empty working directory but for a copy of inventory_example/."""
    shutil.copytree(EXAMPLE, tmp_path / EXAMPLE.name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def clock(monkeypatch):
    """A simulated device clock that advances when a task sleeps."""
    clock = Clock()
    monkeypatch.setattr("nornir_monplace.tasks.deploy.session.sleep", clock.sleep)
    time = SimpleNamespace(monotonic=lambda: clock.now_s, sleep=clock.sleep)
    monkeypatch.setattr("nornir_monplace.tasks.gather.time", time)
    return clock


@pytest.fixture
def quick_netmiko(monkeypatch):
    from tests.support.servers.netmiko_delays import patch_netmiko_delays

    return patch_netmiko_delays(monkeypatch)


@pytest.fixture
def fleet_of(tmp_path_factory, clock):
    def build(*kinds, **options):
        return Fleet(tmp_path_factory.mktemp("fleet"), clock, kinds, **options)

    return build
