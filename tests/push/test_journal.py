"""The journal is written before each change, is locked, and retains what an undo needs."""

import json
from pathlib import Path

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.tasks.deploy import journal
from nornir_monplace.tasks.deploy.locks import open_journal
from nornir_monplace.tasks.deploy.undo import undo
from tests.support.fake_drivers import Fault

N = 16384


def test_journal_entry_is_written_before_the_change_is_loaded(fleet_of, monkeypatch):
    fleet, loads_at_write = fleet_of("ios"), []
    write = journal.write_text
    monkeypatch.setattr(
        journal,
        "write_text",
        lambda *args: (write(*args), loads_at_write.append(fleet.count_config_loads())),
    )
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    stored = json.loads(fleet.journal.read_text())
    assert loads_at_write[0] == 0
    assert (stored["format"], stored["pushes"][0]["devices"]["r1"]["state"]) == (1, "applied")


def test_nothing_is_sent_when_the_journal_cannot_be_written(fleet_of, monkeypatch):
    def raise_disk_full(path, text):
        raise InputError(f"{path}: cannot be written (No space left on device).")

    fleet = fleet_of("ios")
    monkeypatch.setattr(journal, "write_text", raise_disk_full)
    assert fleet.push(fleet.create_fleet_plan({"r1": {1: N}})).exit_code == 3
    assert not fleet.count_config_loads()


def test_two_runs_cannot_share_a_journal(fleet_of):
    fleet = fleet_of("eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    fleet.push(plan)
    with open_journal(fleet.journal, commit=True):
        for run in (lambda: fleet.push(plan), fleet.undo):
            with pytest.raises(InputError, match="in use by another"):
                run()
        assert fleet.push(plan, commit=False).exit_code == 0
    assert fleet.undo().exit_code == 0


@pytest.mark.parametrize("text", ["", "notes", '{"format": 1}', '{"format": 2, "pushes": []}'])
def test_a_file_that_is_no_journal_is_never_overwritten(fleet_of, text):
    fleet = fleet_of("eos")
    fleet.journal.write_text(text)
    with pytest.raises(InputError, match=r"hosts\.journal\.json"):
        fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    assert (fleet.journal.read_text(), fleet.count_config_loads()) == (text, 0)


def push_two_plans(fleet):
    """Push two plans in turn. Return the fleet's state before each, and the plans."""
    states, plans = [], []
    for rates in ({"r1": {1: N}}, {"r1": {2: 2 * N}, "r2": {1: N}}):
        states.append(fleet.get_running_statements())
        plans.append(fleet.create_fleet_plan(rates))
        assert fleet.push(plans[-1]).exit_code == 0
    return states, plans


def test_undo_reverts_only_the_last_push_and_is_idempotent(fleet_of):
    fleet = fleet_of("eos", "ios")
    states, _ = push_two_plans(fleet)
    assert set(fleet.undo().statuses.values()) == {"changed"}
    assert set(fleet.undo().statuses.values()) == {"unchanged"}
    assert fleet.get_running_statements() == states[1]


def test_undoing_an_earlier_plan_reverts_later_pushes_and_matches_its_dry_run(fleet_of):
    fleet = fleet_of("eos", "ios")
    states, plans = push_two_plans(fleet)
    preview, report = (fleet.undo(commit, since=plans[0]) for commit in (False, True))
    assert fleet.get_running_statements() == states[0]
    assert [o.diff for o in preview.devices] == [o.diff for o in report.devices]


def test_undo_reports_a_missing_journal_or_push(fleet_of):
    fleet = fleet_of("eos", "ios")
    with pytest.raises(InputError, match="no such journal"):
        fleet.undo()
    push_two_plans(fleet)
    with pytest.raises(InputError, match="no push 3"):
        fleet.undo(since=3)
    with pytest.raises(InputError, match="no push of this plan"):
        fleet.undo(since=fleet.create_fleet_plan({}))


def test_a_plan_can_be_pushed_again_after_its_undo_and_undone_again(fleet_of):
    fleet = fleet_of("junos-ipfix")
    original, plan = fleet.get_running_statements(), fleet.create_fleet_plan({"r1": {1: N}})
    for _ in range(2):
        assert fleet.push(plan).statuses == fleet.undo().statuses == {"r1": "changed"}
        assert fleet.get_running_statements() == original


def test_a_push_that_failed_cleanly_does_not_hide_the_one_before(fleet_of):
    fleet = fleet_of("eos")
    original, first = fleet.get_running_statements(), fleet.create_fleet_plan({"r1": {1: N}})
    fleet.push(first)
    fleet["r1"].fault = Fault("refusal", "commit_config")
    fleet.push(fleet.create_fleet_plan({"r1": {2: N}}))
    assert fleet.undo().statuses == {"r1": "unchanged"}
    fleet.undo(since=first)
    assert fleet.get_running_statements() == original


def test_undo_is_stale_after_a_push_with_another_journal(fleet_of, tmp_path):
    fleet = fleet_of("ios")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    first, fleet.journal = fleet.journal, tmp_path / "other.json"
    fleet.push(fleet.create_fleet_plan({"r1": {1: 2 * N}}))
    fleet.journal, state = first, fleet.get_running_statements()

    assert fleet.undo().statuses == {"r1": "stale"}
    assert fleet.get_running_statements() == state
    assert fleet.undo(force=True).statuses == {"r1": "changed"}
    assert not fleet["r1"].running.get_sampled_ports()


def test_a_filtered_undo_keeps_the_rest_for_later(fleet_of):
    fleet = fleet_of("eos", "ios")
    original = fleet.get_running_statements()
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}, "r2": {1: N}}))
    only_r1 = fleet.reset_nornir().filter(name="r1")
    assert undo(only_r1, fleet.journal, commit=True).report.statuses["r2"] == "missing"
    assert fleet.undo().statuses == {"r1": "unchanged", "r2": "changed"}
    assert fleet.get_running_statements() == original


def test_stored_format_1_journal_can_be_undone(fleet_of):
    """Never regenerate the two JSON files: an operator may undo long after an upgrade."""
    fleet, test_directory = fleet_of("eos", "ios", "junos-ipfix"), Path(__file__).parent
    original = fleet.get_running_statements()
    for name, lines in json.loads(
        (test_directory / "journal_format_1_sent.json").read_text()
    ).items():
        fleet[name].configure("\n".join(lines))
    fleet.journal.write_text((test_directory / "journal_format_1.json").read_text())

    assert fleet.undo().statuses == dict.fromkeys(original, "changed")
    assert fleet.get_running_statements() == original


def test_undo_keeps_and_reports_a_setting_that_foreign_config_references(fleet_of):
    fleet = fleet_of("ios")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}, {"r1": [2]}))
    fleet["r1"].running.tree["track 2 ip sla 900002 reachability"] = {}

    (outcome,) = fleet.undo().devices

    assert "setting-in-use" in {finding.id for finding in outcome.findings}
    assert (
        "10.255.0.2" in fleet["r1"].running.get_probe_targets()
        and not fleet["r1"].running.get_sampled_ports()
    )
