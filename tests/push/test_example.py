"""The commands on inventory_example/, whose devices NAPALM's mock driver plays back."""

import json
from pathlib import Path

import pytest

from nornir_monplace.discovery import discover
from nornir_monplace.files.documents import write_document
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import make_plan
from nornir_monplace.tasks.gather import gather
from nornir_monplace.tasks.inventory.open import open_inventory

CONFIG = Path(__file__).parents[2] / "inventory_example" / "config.yaml"


@pytest.fixture(scope="module")
def plan():
    policy = Policy(passive={"basis": "estimate", "method": "greedy"}, active={"method": "greedy"})
    return make_plan(discover(gather(open_inventory(CONFIG))), policy=policy)


@pytest.fixture
def run(plan, tmp_path, monplace):
    write_document(tmp_path / "plan.json", plan)

    def run(command, *options):
        path = tmp_path / "plan.json"
        code, out, _ = monplace(command, path, "-c", CONFIG, "--format", "json", *options)
        assert not list(tmp_path.rglob("*.journal.json"))
        return code, json.loads(out)

    return run


def test_dry_run_has_a_diff_for_each_device_with_monitors_or_probes(plan, run):
    code, report = run("push")
    expected = {m.device for m in plan.passive.monitors if not m.foreign} | set(plan.active.beacons)
    changing = {row["device"] for row in report["devices"] if row["diff"]}
    assert (code, changing) == (0, expected)
    assert {row["device"] for row in report["devices"]} == set(plan.devices)


def test_a_commit_on_recordings_is_refused_rather_than_pretended(run):
    code, report = run("push", "--commit")
    refused = [row for row in report["devices"] if row["status"] == "refused"]
    assert code == 3 and refused and all("mock" in row["message"] for row in refused)
    assert not any(row["changed"] for row in report["devices"])


def test_a_watch_does_not_count_monitors_that_were_never_pushed(plan, run):
    code, report = run("watch", "--once")
    assert (code, report["status"], report["push"]) == (1, "drift", None)
    assert report["coverage"] < report["threshold"] < plan.passive.coverage
    assert "plan-not-in-force" in {finding["id"] for finding in report["findings"]}


def test_watch_prints_a_drift_finding_once(plan, tmp_path, monplace):
    write_document(tmp_path / "plan.json", plan)
    result = monplace("watch", tmp_path / "plan.json", "-c", CONFIG, "--once")
    assert " ".join((result.out + result.err).split()).count("were not found on the devices") == 1
