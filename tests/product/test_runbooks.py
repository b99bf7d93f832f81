"""The runbooks of inventory_example/, on its recordings and on devices that can be changed."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from nornir_monplace.cli.main import app
from tests.conftest import EXAMPLE

QUICK = "passive: {basis: estimate, method: greedy}\nactive: {method: greedy}"


@pytest.fixture
def runbook(beside_example, monkeypatch, capsys):
    monkeypatch.setattr("nornir_monplace.review.review._CURVE_S", 0.1)

    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        code = 0
        try:
            runpy.run_path(str(Path(EXAMPLE.name, name).resolve()), run_name="__main__")
        except SystemExit as stop:
            code = stop.code
        return code, capsys.readouterr().out

    return run


def test_on_the_example(runbook):
    Path("quick.yaml").write_text(QUICK)
    assert runbook("plan_and_push.py", "--policy", "quick.yaml")[0] == 0
    changing = len(list(Path("out/configs").glob("*.cfg")))

    code, out = runbook("plan_and_push.py", "push")
    assert code == 0 and f"{changing} would-change" in out

    code, out = runbook("nightly_audit.py")
    failures = [
        failure.get("message") for failure in ElementTree.parse("audit.xml").iter("failure")
    ]
    assert code == 1 and any("not running" in message for message in failures)

    code, out = runbook("watch_and_retune.py")
    assert code == 1 and " drift: " in out


def test_on_devices_from_a_failing_audit_to_a_passing_one_and_a_retune(runbook, fleet_of):
    fleet = fleet_of("eos", "ios")
    ports = {name: kind.ports for name, kind in fleet.kinds.items()}
    for local, remote in (("r1", "r2"), ("r2", "r1")):
        fleet[local].cables = {ports[local][1]: (remote, ports[remote][1])}

    def set_loads(east_bps, west_bps):
        for name, out, back in (("r1", east_bps, west_bps), ("r2", west_bps, east_bps)):
            fleet[name].bps = {ports[name][1]: (back, out), ports[name][2]: (out, back)}

    Path("policy.yaml").write_text(
        "{active: false, collectors: [address: 192.0.2.10],\n"
        "passive: {candidates: edge, coverage: 0, accuracy: {error: 5%, min_bps: 1M}}}"
    )
    devices = ("--config", fleet.config)
    audit = ("nightly_audit.py", *devices, "--policy", "policy.yaml")
    original = fleet.get_running_statements()
    set_loads(east_bps=9e8, west_bps=1e8)
    assert runbook(*audit)[0] == 1

    assert runbook("plan_and_push.py", *devices, "--policy", "policy.yaml")[0] == 0
    assert runbook("plan_and_push.py", "push", *devices)[0] == 0
    assert fleet.get_running_statements() == original
    assert runbook("plan_and_push.py", "push", "--commit", *devices)[0] == 0
    assert runbook(*audit, "--plan", "out/plan.json")[0] == 0

    set_loads(east_bps=1e8, west_bps=9e8)
    assert runbook(*audit)[0] == 1
    code, out = runbook("watch_and_retune.py", "--commit", *devices)
    assert code == 0 and "retuned" in out
    assert runbook(*audit)[0] == 0

    undo = ["undo", "out/plan.json", "--commit", "--config", str(fleet.config)]
    assert not list(Path("out").glob("*.journal.json"))
    assert CliRunner().invoke(app, undo).exit_code == 0
    assert fleet.get_running_statements() == original
