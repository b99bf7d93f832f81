"""Files that the first release wrote, for two plans pushed in turn to every platform.

An operator may undo long after an upgrade. If a test fails, mend the code and never the files.
"""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from nornir_monplace.files.documents import read_document, read_plan, write_document
from nornir_monplace.model.journal import Journal
from nornir_monplace.model.plan_digest import compute_plan_sha256
from nornir_monplace.model.watch import WatchState
from tests.files.test_stored_plan import is_superset

STORED = Path(__file__).with_name("first_release")
DEVICES = json.loads((STORED / "devices.json").read_text())
JOURNAL = STORED / "second.journal.json"


@pytest.fixture
def fleet(fleet_of):
    fleet = fleet_of(*(device["kind"] for device in DEVICES.values()))
    for name, device in DEVICES.items():
        fleet[name]._running = fleet.kinds[name].config(device["start"])
    return fleet


def replay_push(fleet, push):
    """Apply the lines that the release sent in `push` ("first" or "second"). Return the previous
    state.
    """
    before = fleet.get_running_statements()
    for name, device in DEVICES.items():
        for step in device[push]:
            fleet[name].configure(step)
    return before


def test_journal_loads_without_data_loss():
    stored = json.loads(JOURNAL.read_text())
    opened = read_document(JOURNAL, Journal)
    assert is_superset(opened.model_dump(mode="json"), stored)


def test_plan_hash_matches_the_journal_after_saving_again(tmp_path):
    plan = read_plan(STORED / "second.json")
    write_document(tmp_path / "again.json", plan)
    expected_sha256 = json.loads(JOURNAL.read_text())["pushes"][1]["plan_sha256"]
    assert (
        compute_plan_sha256(plan)
        == compute_plan_sha256(read_plan(tmp_path / "again.json"))
        == expected_sha256
    )


def test_both_pushes_are_reverted_exactly(fleet):
    original, after_first = replay_push(fleet, "first"), replay_push(fleet, "second")
    fleet.journal.write_text(JOURNAL.read_text())

    report = fleet.undo(since=read_plan(STORED / "second.json"))

    assert report.statuses == dict.fromkeys(DEVICES, "changed"), report.devices
    assert fleet.get_running_statements() == after_first
    assert fleet.undo(since=1).exit_code == 0
    assert fleet.get_running_statements() == original


def test_the_plan_is_not_stale_on_devices_that_have_not_changed(fleet):
    replay_push(fleet, "first")

    report = fleet.push(read_plan(STORED / "second.json"))

    assert report.statuses == dict.fromkeys(DEVICES, "changed"), report.devices
    for name, kind in fleet.kinds.items():
        rate = kind.rates[2]
        assert fleet[name].running.get_sampled_ports() == fleet.map_rates_to_ports(
            name, {0: rate, 2: rate}
        )


def test_watch_state_loads_without_data_loss():
    state = read_document(STORED / "second.watch.json", WatchState)
    assert state.below_since == datetime(2026, 12, 1, 8, 0, tzinfo=UTC)
    assert state.retuned_at == datetime(2026, 12, 1, 8, 5, tzinfo=UTC)
