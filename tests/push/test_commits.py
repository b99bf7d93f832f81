"""One device's commit: timers, locks, concurrent users, and bugs reported against similar tools."""

import pytest

from nornir_monplace.platforms.change.guard import find_forbidden_line
from nornir_monplace.resources import get_template_root
from nornir_monplace.tasks.deploy.push import push
from tests.support import fake_drivers
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import Fault, Killed, Timer

N = 16384


def build_one_monitor_plan(fleet):
    return fleet.create_fleet_plan({name: {1: kind.rates[2]} for name, kind in fleet.kinds.items()})


@pytest.mark.parametrize("kind", KINDS)
def test_a_timer_is_used_exactly_where_there_is_one(fleet_of, kind):
    fleet = fleet_of(kind)
    (outcome,) = fleet.push(build_one_monitor_plan(fleet)).devices
    calls, warnings = fleet["r1"].calls, {finding.id for finding in outcome.findings}

    timed = kind in ("eos", "catalyst", "junos-sflow", "junos-ipfix")
    assert outcome.status == "changed"
    assert ("confirm_commit" in calls, "no-commit-timer" not in warnings) == (timed, timed)
    assert ("commit-saves-startup" in warnings) == bool(fleet["r1"].saves)
    assert calls[calls.index("commit_config") + 1] == "get_config"
    session_end = calls.index("closing", calls.index("commit_config"))
    assert calls[session_end - 1] == "get_config"
    # Only the poll of the export counters follows, in a session of its own.
    assert calls[session_end + 1 :] in ([], ["open", "closing"])


def test_unknown_driver_receives_only_basic_merge_calls(fleet_of):
    fleet = fleet_of("eos", driver="plain")
    assert (
        fleet.push(build_one_monitor_plan(fleet)).statuses
        == fleet.undo().statuses
        == {"r1": "changed"}
    )
    merge_calls = {"open", "get_config", "load_merge_candidate", "commit_config", "closing"}
    assert set(fleet["r1"].calls) == merge_calls


@pytest.mark.parametrize("kind", ["eos", "catalyst", "junos-sflow"])
def test_expired_timed_commit_is_a_failure(fleet_of, clock, kind):
    fleet = fleet_of(kind)
    original = fleet.get_running_statements()
    fleet["r1"].fault = Fault("expired", "confirm_commit")
    assert fleet.push(build_one_monitor_plan(fleet)).statuses == {"r1": "failed"}
    assert fleet.get_running_statements() == original


@pytest.mark.parametrize("kind", ["eos", "catalyst", "junos-sflow"])
def test_timer_reverts_a_change_that_makes_the_device_unreachable(fleet_of, clock, kind):
    fleet = fleet_of(kind)
    original = fleet.get_running_statements()
    fleet["r1"].fault = Fault("gone", "commit_config")
    assert fleet.push(build_one_monitor_plan(fleet)).statuses == {"r1": "needs-undo"}
    clock.sleep(120)
    assert fleet.get_running_statements() == original


def test_a_killed_push_under_its_timer_is_not_mistaken_for_a_finished_one(fleet_of, clock):
    fleet = fleet_of("junos-sflow")
    plan = build_one_monitor_plan(fleet)
    fleet["r1"].fault = Fault("killed", "confirm_commit")
    with pytest.raises(Killed):
        fleet.push(plan)

    assert "interrupted" in fleet.push(plan, commit=False).devices[0].message
    assert fleet.push(plan).statuses == {"r1": "changed"}
    clock.sleep(3600)
    assert fleet["r1"].running.get_sampled_ports()


@pytest.mark.parametrize("kind", ["eos", "catalyst", "junos-sflow"])
def test_a_colleagues_timed_commit_is_neither_confirmed_nor_aborted(fleet_of, kind):
    fleet = fleet_of(kind)
    timer = fleet["r1"].timer = Timer(600, fleet["r1"].running.copy(), "colleague")
    assert "timed commit is pending" in fleet.push(build_one_monitor_plan(fleet)).devices[0].message
    assert fleet["r1"].timer is timer and not fleet.count_config_loads()


@pytest.mark.parametrize(("kind", "name"), [("junos-sflow", "shared"), ("eos", "alices-session")])
def test_a_colleagues_candidate_survives_our_lock_error(fleet_of, kind, name):
    fleet = fleet_of(kind)
    device = fleet["r1"]
    foreign_candidate = device.candidates[name] = device.running.copy()

    (outcome,) = fleet.push(build_one_monitor_plan(fleet)).devices

    assert outcome.status == "failed" and "locked" in outcome.message
    assert device.candidates == {name: foreign_candidate}
    assert kind == "eos" or "discard_config" not in device.calls


def test_a_junos_confirm_never_commits_edits_that_a_colleague_began_meanwhile(fleet_of):
    fleet = fleet_of("junos-sflow")
    device, original = fleet["r1"], fleet.get_running_statements()

    def begin_editing(_):
        device.candidates["shared"] = device.running.copy()
        device.candidates["shared"].enter("delete protocols ospf")

    device.on_commit = begin_editing

    assert fleet.push(build_one_monitor_plan(fleet)).statuses == {"r1": "failed"}
    assert fleet.get_running_statements() == original and "shared" in device.candidates


def test_junos_without_its_lock_is_refused(fleet_of):
    fleet = fleet_of("junos-sflow")
    options = fleet.reset_nornir().inventory.hosts["r1"].connection_options["napalm"]
    options.extras = {"optional_args": {"lock_disable": True}}
    assert fleet.push(build_one_monitor_plan(fleet)).statuses == {"r1": "refused"}


@pytest.mark.parametrize("kind", ["junos-sflow", "asr9k"])
def test_a_failed_commit_on_one_of_three_leaves_no_lock(fleet_of, kind):
    fleet = fleet_of(kind, kind, kind)
    fleet["r2"].fault = Fault("refusal", "commit_config")

    report = fleet.push(build_one_monitor_plan(fleet), max_failures=2)

    assert report.statuses == {"r1": "changed", "r2": "failed", "r3": "changed"}
    assert "discard_config" in fleet["r2"].calls
    assert all(device.is_clean for device in fleet.devices.values())
    assert not any(host.connections for host in fleet._nr.inventory.hosts.values())


@pytest.mark.parametrize("kind", KINDS)
def test_removing_from_a_clean_device_or_twice_sends_nothing(fleet_of, kind):
    fleet = fleet_of(kind)
    assert fleet.push(fleet.create_fleet_plan({})).statuses == {"r1": "unchanged"}
    assert not fleet.count_config_loads()
    fleet.push(build_one_monitor_plan(fleet))
    removal = fleet.create_fleet_plan({})
    assert fleet.push(removal).statuses == {"r1": "changed"}
    loads = fleet.count_config_loads()
    assert fleet.push(removal).statuses == {"r1": "unchanged"}
    assert fleet.count_config_loads() == loads


def test_what_is_sent_starts_and_ends_as_the_drivers_need(fleet_of):
    fleet = fleet_of("junos-sflow", "junos-ipfix", "ios")
    fleet.push(build_one_monitor_plan(fleet))
    fleet.undo()
    junos = fleet["r1"].loaded + fleet["r2"].loaded
    assert {text.split()[0] for text in junos} == {"set", "delete"}
    assert {text.split()[-1] for text in fleet["r3"].loaded} == {"end"}


def test_the_error_5_sentence_is_a_failure_and_not_a_diff(fleet_of, monkeypatch):
    monkeypatch.setattr(fake_drivers.Ios, "compare", lambda _: fake_drivers.ERROR_5)
    fleet = fleet_of("ios")
    (outcome,) = fleet.push(build_one_monitor_plan(fleet)).devices
    assert outcome.status == "failed" and "error 5" in outcome.message
    assert "commit_config" not in fleet["r1"].calls


def test_undo_leaves_unsaved_and_later_changes_of_others(fleet_of):
    fleet = fleet_of("eos")
    fleet["r1"].running.tree["ntp server 198.51.100.1"] = {}
    expected = fleet.get_running_statements()["r1"] | {("ntp server 198.51.100.2",)}
    fleet.push(build_one_monitor_plan(fleet))
    fleet["r1"].running.tree["ntp server 198.51.100.2"] = {}
    fleet.undo()
    assert fleet.get_running_statements()["r1"] == expected


def test_a_candidate_left_in_the_connection_by_another_task_is_not_committed(fleet_of):
    fleet = fleet_of("nxos-sflow")
    nr = fleet.reset_nornir()
    driver = nr.inventory.hosts["r1"].get_connection("napalm", nr.config)
    driver.load_merge_candidate(config="no ip sla 7")
    push(nr, build_one_monitor_plan(fleet), commit=True, journal=fleet.journal)
    assert fleet["r1"].running.get_sampled_ports() and fleet["r1"].running.get_probe_targets()


def test_a_dead_connection_from_an_earlier_task_is_replaced(fleet_of):
    fleet = fleet_of("eos")
    nr = fleet.reset_nornir()
    nr.inventory.hosts["r1"].get_connection("napalm", nr.config).drop_connection()
    assert push(nr, build_one_monitor_plan(fleet)).report.statuses == {"r1": "would-change"}


def test_error_message_instead_of_a_config_is_a_failure(fleet_of, monkeypatch):
    fleet = fleet_of("ios")
    plan = build_one_monitor_plan(fleet)
    fleet.push(plan)
    monkeypatch.setattr(
        type(fleet["r1"].running), "render_config_text", lambda _: "% Authorization failed"
    )
    assert fleet.undo().statuses == fleet.push(plan).statuses == {"r1": "failed"}


def test_a_change_with_an_error_is_not_pushed(fleet_of):
    fleet = fleet_of("eos")
    (outcome,) = fleet.push(fleet.create_fleet_plan({"r1": {1: N}}, collectors=())).devices
    assert outcome.status == "refused" and "collector" in outcome.message
    assert not fleet.count_config_loads()


def test_storm_control_is_warned_of_on_nxos(fleet_of):
    fleet = fleet_of("nxos-sflow")
    fleet["r1"].running.tree["interface Ethernet1/1"]["storm-control broadcast level 1.00"] = {}
    (outcome,) = fleet.push(build_one_monitor_plan(fleet), commit=False).devices
    assert any("storm control" in finding.message.lower() for finding in outcome.findings)


@pytest.mark.parametrize("line", ["hw-module profile netflow sflow-enable", "do relo in 5"])
def test_a_users_template_cannot_reload_hardware(fleet_of, tmp_path, line):
    (tmp_path / "iosxr").mkdir()
    shipped = (get_template_root() / "iosxr" / "sampler.j2").read_text()
    (tmp_path / "iosxr" / "sampler.j2").write_text(f"{shipped}\n{line}\n")
    fleet = fleet_of("ncs")
    (outcome,) = fleet.push(build_one_monitor_plan(fleet), templates=tmp_path).devices
    assert outcome.status == "refused" and "reload" in outcome.message
    assert not fleet.count_config_loads()


@pytest.mark.parametrize(
    "line",
    [
        "reload",
        "  RELO in 5",
        "do reload",
        "hw-mod profile netflow sflow-enable",
        "no hw-module profile netflow ipfix315-enable",
        "hardware access-list tcam region sflow 256",
        "sdm prefer custom",
        "feature sflow ; reload",
        "description x ; reload",
        "set chassis fpc 0 inline-services flow-table-size ipv4-flow-table-size 5",
        "set chassis fpc 0 inline-services flex-flow-sizing",
        "set chas fpc 0 inline-s flow-t ipv4 5",
        "set groups g chassis network-services enhanced-ip",
        "delete chassis fpc 0",
        "run request system reboot",
    ],
)
def test_guard_rejects_lines_that_may_reload(line):
    assert find_forbidden_line(["sflow run", line]).startswith("line 2")


@pytest.mark.parametrize(
    "line",
    [
        "description reload after flow-table-size",
        "! reload",
        "record ipv4",
        "sflow run",
        "schedule operation 5",
        "set chassis fpc 0 sampling-instance MONPLACE",
        "delete chassis tfeb slot 0 sampling-instance",
        'set services rpm probe p test t description "a; reload"',
    ],
)
def test_guard_accepts_sampling_lines(line):
    assert find_forbidden_line([line]) is None
