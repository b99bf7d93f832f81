"""`monplace push` and `monplace undo`."""

import json

import pytest

from nornir_monplace.files.documents import write_document
from tests.support.fake_drivers import SECRET, Fault


@pytest.fixture
def fleet(fleet_of):
    fleet = fleet_of("eos", "junos-sflow")
    write_document(
        fleet.directory / "plan.json", fleet.create_fleet_plan({"r1": {1: 16384}, "r2": {0: 4096}})
    )
    return fleet


@pytest.fixture
def run(fleet, monplace):
    def run(command, file, *options):
        return monplace(command, fleet.directory / file, "-c", fleet.config, *options)

    return run


def test_a_dry_run_prints_the_diff_and_writes_no_file(fleet, run):
    files = set(fleet.directory.iterdir())
    code, out, err = run("push", "plan.json")
    assert code == 0
    assert "=== r1\n" in out and "+ sflow sample 16384\n" in out and "2 would-change" in out
    assert "--commit" in err and "startup" in err
    assert set(fleet.directory.iterdir()) == files and not fleet.count_config_loads()


@pytest.mark.parametrize("file", ["plan.json", "hosts.journal.json"])
def test_push_and_undo_by_plan_or_by_journal(fleet, run, file):
    original = fleet.get_running_statements()
    assert run("push", "plan.json", "--commit")[0] == 0
    assert "- no sflow run" in run("undo", file)[1]
    assert fleet["r1"].running.get_sampled_ports()
    assert run("undo", file, "--commit")[0] == 0
    assert fleet.get_running_statements() == original


def test_stdout_contains_only_json_and_a_failure_exits_3(fleet, run):
    fleet["r2"].fault = Fault("refusal", "commit_config")
    code, out, err = run("push", "plan.json", "--commit", "--canary", "r1", "--format", "json")
    statuses = {row["device"]: row["status"] for row in json.loads(out)["devices"]}
    assert (code, statuses) == (3, {"r1": "changed", "r2": "failed"})
    assert SECRET not in out + err


def test_a_filter_skips_the_other_hosts(fleet, run):
    code, out, _ = run("push", "plan.json", "--commit", "--host", "r2")
    assert (code, out.splitlines()[-1]) == (0, "1 skipped, 1 changed")
    assert not fleet["r1"].calls


@pytest.mark.parametrize(
    "arguments",
    [
        ("push", "hosts.yaml"),
        ("push", "none.json"),
        ("push", "plan.json", "--host", "r9"),
        ("undo", "plan.json"),
        ("undo", "hosts.yaml"),
    ],
)
def test_bad_input_exits_2(run, arguments):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "") and err.startswith("error: ")
