"""Cases in which a push or an undo could lose monitors or foreign config and still exit 0."""

import json
import os
import random

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.export.configs import render
from nornir_monplace.files.documents import read_plan, write_document
from nornir_monplace.files.links import links_text, parse_links
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.planning import retune_plan
from nornir_monplace.tasks.deploy import journal
from nornir_monplace.tasks.deploy.push_device import push_host
from nornir_monplace.tasks.gather import gather
from tests.support.fake_configs import FOREIGN_RATE, KINDS
from tests.support.fake_drivers import Fault, Killed
from tests.support.fake_fleet import write_inventory
from tests.support.fake_traffic import TreeTraffic

N = 16384
GREEDY_OPTIONS = {"method": "greedy", "basis": "estimate"}
_SECOND_PROFILES = ("catalyst", "ncs", "nxos-netflow", "junos-ipfix")
every_kind = pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=pytest.mark.exhaustive) if k in _SECOND_PROFILES else k for k in KINDS],
)


def get_test_rate(kind):
    return KINDS[kind].rates[2]


def get_device_outcome(report, device):
    return next(outcome for outcome in report.devices if outcome.device == device)


def replace_monitors(plan, monitors):
    return plan.model_copy(
        update={"passive": plan.passive.model_copy(update={"monitors": monitors})}
    )


# A router that the poll missed.


def build_sampled_fleet(fleet_of, kind):
    fleet = fleet_of("eos", kind, "ios")
    traffic = TreeTraffic(fleet, random.Random(1))
    rates = {name: dict.fromkeys((4, 5, 6), k.rates[2]) for name, k in fleet.kinds.items()}
    assert fleet.push(fleet.create_fleet_plan(rates, {"r2": [1]})).exit_code == 0
    return fleet, traffic


@every_kind
def test_a_router_that_the_gather_missed_keeps_its_samplers_and_probes(fleet_of, kind):
    fleet, traffic = build_sampled_fleet(fleet_of, kind)
    fleet["r2"].reachable = False
    plan = traffic.create_tree_plan(coverage=0.3, probes=True, **GREEDY_OPTIONS)
    fleet["r2"].reachable, fleet["r2"].calls, before = True, [], fleet.get_running_statements()

    report = fleet.push(plan)

    assert (report.exit_code, report.statuses["r2"]) == (0, "skipped")
    assert "could not be read" in get_device_outcome(report, "r2").message
    assert fleet.get_running_statements()["r2"] == before["r2"] and not fleet["r2"].calls
    assert fleet.get_running_statements() != before


@pytest.mark.parametrize("plan_source", ["links table", "first release", "retune", "push_host"])
def test_unread_router_is_unchanged_for_every_plan_source(fleet_of, plan_source):
    fleet, traffic = build_sampled_fleet(fleet_of, "eos")
    full_plan = traffic.create_tree_plan(coverage=0.3, forbidden=["r2"], **GREEDY_OPTIONS)
    fleet["r2"].reachable = False
    network = traffic.discover_tree_network()
    fleet["r2"].reachable, before = True, fleet.get_running_statements()["r2"]
    if plan_source == "links table":
        network = parse_links(links_text(network), "links.csv")
    plan = (
        retune_plan(network, full_plan)
        if plan_source == "retune"
        else traffic.create_tree_plan(network, coverage=0.3, **GREEDY_OPTIONS)
    )
    if plan_source == "first release":
        plan = Plan.model_validate(plan.model_dump(exclude={"devices": {"__all__": {"reachable"}}}))

    if plan_source == "push_host":
        fleet.reset_nornir().run(push_host, plan=plan, commit=True, journal=fleet.journal)
    else:
        assert fleet.push(plan).exit_code == 0

    assert fleet.get_running_statements()["r2"] == before


@pytest.mark.parametrize("getter", ["get_config", "get_interfaces", "get_interfaces_counters"])
def test_guaranteed_coverage_holds_with_a_partially_read_router(fleet_of, getter):
    fleet, traffic = build_sampled_fleet(fleet_of, "eos")
    fleet["r2"].fault = Fault("refusal", getter)
    plan = traffic.create_tree_plan(coverage=0.9)
    assert fleet["r2"].fault is None and fleet.push(plan).exit_code == 0
    assert traffic.compute_tree_coverage() >= plan.passive.guaranteed_coverage - 1e-3


def test_a_beacon_whose_config_was_missed_keeps_its_samplers(fleet_of):
    fleet = fleet_of("eos", "ios")
    fleet.push(fleet.create_fleet_plan({"r2": {1: N}}))
    plan = fleet.create_fleet_plan({"r1": {1: N}}, {"r2": [1]})
    plan.devices["r2"] = plan.devices["r2"].model_copy(update={"config": None})
    assert fleet.push(plan).exit_code == 0
    assert (
        fleet["r2"].running.get_sampled_ports()
        and "10.255.0.1" in fleet["r2"].running.get_probe_targets()
    )


# New monitors that are removed during the push.


def build_monitor_move(fleet_of, kind):
    """Return a fleet, a plan that moves r1's monitor to r2 and r3, and a callback that restores
    r2's old config.
    """
    fleet = fleet_of("eos", kind, "asr9k")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    backup = fleet["r2"].running.copy()

    def restore(*_):
        fleet["r2"]._running = backup.copy()

    return fleet, fleet.create_fleet_plan({"r2": {1: get_test_rate(kind)}, "r3": {1: N}}), restore


@every_kind
def test_old_monitors_stay_if_new_ones_are_gone_by_then(fleet_of, kind):
    fleet, plan, restore = build_monitor_move(fleet_of, kind)

    report = fleet.push(plan, progress=lambda line: line.startswith("Taking down") and restore())

    assert report.statuses == {"r1": "old-kept", "r2": "needs-undo", "r3": "changed"}
    assert report.exit_code == 3 and fleet["r1"].running.get_sampled_ports()
    assert fleet.push(plan).exit_code == 0
    assert [bool(d.running.get_sampled_ports()) for d in fleet.devices.values()] == [
        False,
        True,
        True,
    ]


def test_new_monitors_that_go_during_the_last_commit_are_noticed(fleet_of):
    fleet, plan, restore = build_monitor_move(fleet_of, "ios")
    fleet["r1"].on_commit = restore
    report = fleet.push(plan)
    assert (report.statuses["r2"], report.exit_code) == ("needs-undo", 3)


def test_old_monitors_stay_if_the_new_ones_cannot_be_read_again(fleet_of):
    fleet, plan, _ = build_monitor_move(fleet_of, "ios")

    def disconnect_before_removal(line):
        fleet["r2"].reachable &= not line.startswith("Taking down")

    report = fleet.push(plan, progress=disconnect_before_removal)
    assert (report.statuses["r1"], report.exit_code) == ("old-kept", 3)


def test_staged_push_verifies_other_hosts_instead_of_trusting_the_journal(fleet_of, monplace):
    fleet, plan, restore = build_monitor_move(fleet_of, "ios")
    write_document(path := fleet.directory / "plan.json", plan)

    def push_to_hosts(*hosts):
        host_options = (word for host in hosts for word in ("--host", host))
        return monplace("push", path, "-c", fleet.config, "--commit", *host_options)[0]

    assert push_to_hosts("r2", "r3") == 0
    restore()
    assert push_to_hosts("r1") == 3 and fleet["r1"].running.get_sampled_ports()
    assert (push_to_hosts("r2"), push_to_hosts("r1")) == (0, 0) and not fleet[
        "r1"
    ].running.get_sampled_ports()


@pytest.mark.parametrize("fault", ["unreachable", "no collector"])
def test_old_monitors_stay_without_a_foreign_sampler_that_the_plan_counts_on(fleet_of, fault):
    fleet = fleet_of("ios", "asr9k", foreign_sampling=True)
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    foreign = Monitor(device="r2", interface="Te0/0/0/6", rate=FOREIGN_RATE, foreign=True)
    plan = replace_monitors(fleet.create_fleet_plan({}), (foreign,))
    assert fleet.push(plan, commit=False).statuses == {"r1": "would-change", "r2": "unchanged"}
    if fault == "unreachable":
        fleet["r2"].reachable = False
    else:
        del fleet["r2"].running.tree["flow monitor-map NOC"]["exporter NOC"]

    assert fleet.push(plan).exit_code != 0
    assert "GigabitEthernet0/1" in fleet["r1"].running.get_sampled_ports()


# A plan that was edited by hand.


@pytest.mark.parametrize("key", ["device", "beacon"])
def test_a_plan_that_names_an_unknown_device_is_bad_input(fleet_of, monplace, key):
    fleet = fleet_of("eos")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}, {"r1": [2]}))
    path, before = fleet.directory / "edited.json", fleet.get_running_statements()
    text = fleet.create_fleet_plan({"r1": {1: N}}, {"r1": [2]}).model_dump_json()
    path.write_text(text.replace(f'"{key}":"r1"', f'"{key}":"R1"'))

    for command in (("push", "--commit"), ("watch", "--once", "--commit")):
        code, _, err = monplace(command[0], path, "-c", fleet.config, *command[1:])
        assert code == 2 and "'R1'" in err and "r1" in err
    with pytest.raises(InputError, match="'R1'"):
        render(read_plan(path))
    results = fleet.reset_nornir().run(
        push_host, plan=read_plan(path), commit=True, journal=fleet.journal
    )
    assert results.failed and fleet.get_running_statements() == before


@every_kind
@pytest.mark.parametrize("edit", [{"interface": "Ethernet99/9"}, {"foreign": True}])
def test_invalid_planned_monitor_removes_nothing(fleet_of, kind, edit):
    fleet = fleet_of(kind)
    fleet.push(fleet.create_fleet_plan({"r1": {1: get_test_rate(kind)}}))
    plan, before = (
        fleet.create_fleet_plan({"r1": {1: get_test_rate(kind)}}),
        fleet.get_running_statements(),
    )
    edited = replace_monitors(plan, (plan.passive.monitors[0].model_copy(update=edit),))
    assert fleet.push(edited).exit_code != 0
    assert fleet.get_running_statements() == before


# Two plans, each with its own journal.


@every_kind
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"r1": [1], "r2": [1]}, {"r1": [1], "r2": [2]}),
        ({"r1": [1], "r2": [1]}, {"r2": [2]}),
        ({"r1": [1, 2]}, {"r1": [1]}),
        ({"r1": [1]}, {"r2": [1]}),
    ],
)
def test_undoing_two_plans_in_the_wrong_order_leaves_nothing(fleet_of, kind, first, second):
    fleet = fleet_of(kind, kind)
    original = fleet.get_running_statements()

    def select_journal(name):
        fleet.journal = fleet.directory / f"{name}.journal.json"
        return fleet

    for name, ports in (("a", first), ("b", second)):
        rates = {device: dict.fromkeys(ports[device], get_test_rate(kind)) for device in ports}
        assert select_journal(name).push(fleet.create_fleet_plan(rates)).exit_code == 0
    pushed = fleet.get_running_statements()

    assert select_journal("a").undo().exit_code == 2
    assert fleet.get_running_statements() == pushed
    assert [select_journal(name).undo().exit_code for name in "ba"] == [0, 0]
    assert fleet.get_running_statements() == original


@pytest.mark.parametrize("kind", ["eos", "nxos-sflow", "junos-sflow", "junos-ipfix"])
@pytest.mark.parametrize("managed_line_state", ["never arrived", "was removed"])
def test_undo_keeps_a_foreign_line_identical_to_a_managed_line(fleet_of, kind, managed_line_state):
    fleet = fleet_of(kind)
    if managed_line_state == "never arrived":
        fleet["r1"].fault = Fault("gone", "load_merge_candidate")
    fleet.push(fleet.create_fleet_plan({"r1": {6: N}}))
    fleet["r1"].reachable, fleet["r1"].candidates = True, {}
    fleet["r1"]._running = KINDS[kind].build_initial_config("r1", 1, foreign_sampling=True)
    foreign = fleet.get_running_statements()["r1"]

    fleet.undo()

    assert (
        foreign <= fleet.get_running_statements()["r1"] and fleet["r1"].running.get_sampled_ports()
    )


@pytest.mark.parametrize("force", [False, True])
def test_undo_of_a_killed_push_keeps_sflow_that_has_become_foreign(fleet_of, force):
    fleet = fleet_of("nxos-sflow")
    fleet.push(fleet.create_fleet_plan({"r1": {6: N}}))
    fleet["r1"].fault = Fault("killed", "commit_config")
    with pytest.raises(Killed):
        fleet.push(fleet.create_fleet_plan({}))
    tree = fleet["r1"].running.tree
    marks = tree["ip access-list MONPLACE"]
    del marks[next(line for line in marks if "port:" in line)]
    for line in [line for line in tree if line.startswith("sflow collector-ip")]:
        del tree[line]
    fleet["r1"].configure("sflow sampling-rate 5000\nsflow collector-ip 198.51.100.9 vrf default")

    assert fleet.undo(force=force).exit_code != 0 or force

    assert fleet["r1"].running.get_sampled_ports() == {"Ethernet1/6": 5000}
    assert "sflow collector-ip 198.51.100.9 vrf default" in fleet["r1"].running.tree


def test_undo_of_a_killed_push_does_not_bring_back_what_was_undone_since(fleet_of):
    fleet = fleet_of("eos")
    original, first, second = (
        fleet.get_running_statements(),
        fleet.journal,
        fleet.directory / "b.journal.json",
    )
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    fleet.journal, fleet["r1"].fault = second, Fault("killed", "load_merge_candidate")
    with pytest.raises(Killed):
        fleet.push(fleet.create_fleet_plan({"r1": {1: N, 2: N}}))
    fleet.journal = first
    fleet.undo()
    fleet.journal = second
    assert (fleet.undo().statuses, fleet.get_running_statements()) == ({"r1": "stale"}, original)


@pytest.mark.parametrize("kind", ["eos", "nxos-sflow", "junos-sflow"])
def test_line_is_reverted_if_the_device_drops_its_mark(fleet_of, kind):
    fleet = fleet_of(kind)
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    plan, before = fleet.create_fleet_plan({"r1": {1: N, 2: N}}), fleet.get_running_statements()
    lines = fleet.push(plan, commit=False).devices[0].diff.splitlines()
    mark = next(number for number, line in enumerate(lines) if " port:" in line)
    fleet["r1"].fault = Fault("silent", "commit_config", mark)
    assert (fleet.push(plan).statuses, fleet.get_running_statements()) == ({"r1": "failed"}, before)


# A foreign access list named MONPLACE.

ACL = {"eos": "ip access-list standard MONPLACE", "nxos-sflow": "ip access-list MONPLACE"}
FOREIGN_ACL_CONFIGS = [
    {"ACL": {"10 permit 192.0.2.0/24": {}}},
    {"ACL": {"10 remark reserved": {}}},
    {"ACL": {"1 remark for the NOC": {}}},
    {"ACL": {}, "snmp-server community public use-acl MONPLACE": {}},
    {"snmp-server community public ro MONPLACE": {}},
    {"line vty": {"access-class MONPLACE in": {}}},
    {"management ssh": {"ip access-group MONPLACE in": {}}},
]


def add_config_lines(fleet, kind, lines):
    for line, children in lines.items():
        fleet["r1"].running.tree.setdefault(line.replace("ACL", ACL[kind]), {}).update(children)


@pytest.mark.parametrize("kind", ACL)
@pytest.mark.parametrize("lines", FOREIGN_ACL_CONFIGS)
def test_foreign_access_list_is_not_used_for_marks(fleet_of, kind, lines):
    fleet = fleet_of(kind)
    add_config_lines(fleet, kind, lines)
    before = fleet.get_running_statements()

    (outcome,) = fleet.push(fleet.create_fleet_plan({"r1": {1: N}})).devices

    assert outcome.status == "refused" and "MONPLACE" in outcome.message
    assert fleet.push(fleet.create_fleet_plan({})).statuses == {"r1": "unchanged"}
    assert fleet.get_running_statements() == before


@pytest.mark.parametrize("kind", ACL)
@pytest.mark.parametrize("removal_method", ["undo", "empty plan"])
def test_foreign_entries_in_the_managed_access_list_survive_removal(fleet_of, kind, removal_method):
    foreign = {"ACL": {"5 permit 192.0.2.0/24": {}}, "snmp-server community x ro MONPLACE": {}}
    add_config_lines(never_pushed := fleet_of(kind), kind, foreign)
    fleet = fleet_of(kind)
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    add_config_lines(fleet, kind, foreign)

    report = fleet.undo() if removal_method == "undo" else fleet.push(fleet.create_fleet_plan({}))

    assert report.statuses == {"r1": "changed"}
    assert (
        fleet.get_running_statements()["r1"] - {("feature sflow",)}
        == never_pushed.get_running_statements()["r1"]
    )


def test_monplace_name_on_other_object_types_does_not_block_push(fleet_of):
    fleet = fleet_of("eos")
    lines = (
        "snmp-server community MONPLACE ro",
        "ip prefix-list MONPLACE",
        "vrf instance MONPLACE",
    )
    add_config_lines(fleet, "eos", {line: {} for line in lines})
    add_config_lines(fleet, "eos", {"interface Ethernet3": {"description access for MONPLACE": {}}})
    assert fleet.push(fleet.create_fleet_plan({"r1": {1: N}})).statuses == {"r1": "changed"}


def test_foreign_junos_macro_is_neither_used_nor_deleted(fleet_of):
    fleet, foreign = fleet_of("junos-sflow"), "set forwarding-options apply-macro MONPLACE ticket"
    original = fleet.get_running_statements()["r1"]
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    fleet["r1"].configure(foreign)

    assert fleet.undo().statuses == {"r1": "changed"}
    assert {path[-1] for path in fleet.get_running_statements()["r1"] - original} == {
        *("forwarding-options", "apply-macro MONPLACE", "ticket")
    }
    assert fleet.push(fleet.create_fleet_plan({"r1": {1: N}})).statuses == {"r1": "refused"}


# A router that left the inventory.


@pytest.mark.parametrize("in_inventory", [False, True])
def test_router_outside_the_plan_with_managed_samplers_is_reported(
    fleet_of, monplace, in_inventory
):
    fleet = fleet_of("eos", "ios", "ios")
    fleet.push(fleet.create_fleet_plan({"r2": {1: N}, "r3": {1: N}}))
    fleet.push(fleet.create_fleet_plan({"r2": {1: N}}))
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    del plan.devices["r2"], plan.devices["r3"]
    write_document(path := fleet.directory / "plan.json", plan)
    if not in_inventory:
        write_inventory(fleet.directory, {"r1": fleet.hosts["r1"]})

    code, out, err = monplace("push", path, "-c", fleet.config, "--commit", "--format", "json")

    finding_ids = {
        o["device"]: [f["id"] for f in o["findings"]] for o in json.loads(out)["devices"]
    }
    assert (code, finding_ids["r2"], finding_ids.get("r3", [])) == (0, ["monitors-left-behind"], [])
    assert "r2: An earlier push" in err


# Damaged files.


@pytest.mark.parametrize("rate", [0, -1])
@pytest.mark.parametrize("command", ["plan", "audit"])
def test_a_snapshot_with_an_impossible_rate_is_bad_input(fleet_of, monplace, command, rate):
    fleet, _ = build_sampled_fleet(fleet_of, "eos")
    stored = gather(fleet.reset_nornir()).model_dump(mode="json")
    stored["devices"][0]["config"]["monitoring"]["samplers"][0]["rate"] = rate
    (path := fleet.directory / "snapshot.json").write_text(json.dumps(stored))
    code, _, err = monplace(command, path)
    assert code == 2 and "snapshot.json" in err and "rate" in err


@pytest.mark.parametrize(("action", "writes"), [("undo", 0), ("push", 0), ("push", 1)])
def test_a_journal_that_cannot_be_written_never_asks_for_an_undo(
    fleet_of, monkeypatch, action, writes
):
    fleet = fleet_of("eos")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    loads, write, allowed = fleet.count_config_loads(), journal.write_text, [True] * writes

    def raise_disk_full(path, text):
        if not allowed:
            raise InputError(f"{path}: cannot be written (No space left on device).")
        write(path, text)
        allowed.pop()

    monkeypatch.setattr(journal, "write_text", raise_disk_full)
    report = (
        fleet.undo() if action == "undo" else fleet.push(fleet.create_fleet_plan({"r1": {2: N}}))
    )

    (outcome,) = report.devices
    assert (outcome.status, outcome.changed, fleet.count_config_loads()) == (
        "refused",
        False,
        loads,
    )
    assert "cannot be written" in outcome.message


@pytest.mark.parametrize("length", [0, 9, 300])
@pytest.mark.parametrize("run", ["push plan.json", "undo plan.json", "undo hosts.journal.json"])
def test_a_truncated_journal_is_to_be_moved_aside(fleet_of, monplace, run, length):
    fleet = fleet_of("eos")
    write_document(fleet.directory / "plan.json", plan := fleet.create_fleet_plan({"r1": {1: N}}))
    fleet.push(plan)
    fleet.journal.write_text(fleet.journal.read_text()[:length])
    command, file = run.split()

    code, _, err = monplace(command, fleet.directory / file, "-c", fleet.config, "--commit")

    assert code == 2 and "hosts.journal.json" in err and "move it aside" in err


def test_undo_reads_its_plan_once_so_that_it_may_come_through_a_pipe(fleet_of, monplace):
    fleet = fleet_of("eos")
    fleet.push(plan := fleet.create_fleet_plan({"r1": {1: N}}))
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as pipe:
        pipe.write(plan.model_dump_json())
    with os.fdopen(reading):
        options = ("-c", fleet.config, "--journal", fleet.journal, "--commit")
        assert monplace("undo", f"/dev/fd/{reading}", *options)[0] == 0
    assert not fleet["r1"].running.get_sampled_ports()
