"""A plan is refused once the network is no longer what it was made for."""

import pytest

from tests.support.fake_cli import parse_config_tree

N = 16384


def add_foreign_config(device, text):
    """Merge `text` into the running config of `device`, without the fake's command validation."""
    for line, inner in parse_config_tree(text).items():
        device.running.tree.setdefault(line, {}).update(inner)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("interface Ethernet3\n shutdown", "Ethernet3 has changed"),
        ("interface Ethernet3\n ip ospf cost 500", "Ethernet3 has changed"),
        ("interface Ethernet9\n no switchport\n ip address 10.9.9.1/30", "Ethernet9 is new"),
        ("sflow destination 198.51.100.9\nsflow run", "someone else now samples"),
    ],
)
def test_one_stale_device_stops_the_whole_push(fleet_of, text, named):
    fleet = fleet_of("ios", "eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}, "r2": {1: N}})
    add_foreign_config(fleet["r2"], text)

    report = fleet.push(plan)

    assert report.statuses == {"r1": "not-attempted", "r2": "stale"}
    assert named in report.devices[1].message
    assert (report.exit_code, fleet.count_config_loads(), fleet.journal.exists()) == (2, 0, False)


@pytest.mark.parametrize(
    "text", ["sflow sample 50000", "interface Ethernet1\ndefault sflow enable"]
)
def test_our_sampling_changed_by_hand_is_stale(fleet_of, text):
    fleet = fleet_of("eos")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    plan = fleet.create_fleet_plan({"r1": {1: N, 2: N}})
    fleet["r1"].configure(text)
    assert fleet.push(plan).statuses == {"r1": "stale"}


def test_a_plan_is_stale_once_another_was_pushed(fleet_of):
    fleet = fleet_of("ios")
    first, second = fleet.create_fleet_plan({"r1": {1: N}}), fleet.create_fleet_plan({"r1": {2: N}})
    fleet.push(second)
    assert fleet.push(first).statuses == {"r1": "stale"}


def test_unrelated_changes_do_not_make_a_plan_stale(fleet_of):
    fleet = fleet_of("eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    add_foreign_config(fleet["r1"], "ntp server 198.51.100.1\ninterface Ethernet1\n mtu 9000")
    assert fleet.push(plan).statuses == {"r1": "changed"}


def test_partly_or_fully_pushed_plan_is_not_stale_without_its_journal(fleet_of):
    fleet = fleet_of("eos", "ios")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    plan = fleet.create_fleet_plan({"r1": {2: 2 * N}, "r2": {2: N}})
    fleet["r2"].reachable = False
    assert fleet.push(plan).statuses["r1"] == "old-kept"
    fleet["r2"].reachable = True

    for status in ("changed", "unchanged"):
        fleet.journal.unlink()
        assert fleet.push(plan).statuses == {"r1": status, "r2": status}


def test_a_change_in_the_middle_of_a_push_is_seen(fleet_of):
    fleet = fleet_of("eos", "eos", "eos")
    plan = fleet.create_fleet_plan({name: {1: N} for name in fleet.devices})
    fleet["r1"].on_commit = lambda _: add_foreign_config(
        fleet["r2"], "interface Ethernet1\n shutdown"
    )
    report = fleet.push(plan, max_failures=3)
    assert report.statuses == {"r1": "changed", "r2": "stale", "r3": "not-attempted"}


def test_an_inventory_that_points_at_another_device_is_caught(fleet_of):
    fleet = fleet_of("eos", "eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    fleet.reset_nornir().inventory.hosts["r1"].hostname = fleet.hosts["r2"]["hostname"]
    assert "now called r2" in fleet.push(plan).devices[0].message
    assert not fleet.count_config_loads()


def test_a_plan_made_without_configs_is_checked_by_name_and_warned_of(fleet_of):
    fleet = fleet_of("eos")
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    plan.devices["r1"] = plan.devices["r1"].model_copy(update={"config": None})

    (outcome,) = fleet.push(plan, commit=False).devices
    assert outcome.status == "would-change"
    assert "staleness-unknown" in {finding.id for finding in outcome.findings}

    del fleet["r1"].running.tree["interface Ethernet1"]
    assert fleet.push(plan).statuses == {"r1": "stale"}
