"""Push and undo with default options: adoption, make-before-break, and the network's journal."""

import random
import re
import shutil

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import read_plan, write_document
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.policy import Policy
from nornir_monplace.tasks.deploy.push import push
from nornir_monplace.tasks.deploy.session import Session
from nornir_monplace.tasks.drivers.adapter import ConcurrentCommitError
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import Fault
from tests.support.fake_fleet import COLLECTOR
from tests.support.fake_traffic import EDGES, TreeTraffic

N = 16384


@pytest.fixture
def run_command(monplace):
    def run(fleet, command, file_name, *options):
        return monplace(
            command, fleet.directory / file_name, "-c", fleet.config, "--commit", *options
        )

    return run


@pytest.fixture
def push_file(run_command):
    def push_rates(fleet, file_name, rates):
        write_document(fleet.directory / file_name, fleet.create_fleet_plan(rates))
        assert run_command(fleet, "push", file_name).code == 0

    return push_rates


def list_sampling_devices(fleet):
    return [name for name, device in fleet.devices.items() if device.running.get_sampled_ports()]


def write_adopting_plan(fleet):
    policy = Policy(collectors=[COLLECTOR], passive={"adopt": True})
    plan = fleet.create_fleet_plan({"r1": {1: N}, "r2": {1: N}}).model_copy(
        update={"policy": policy}
    )
    write_document(fleet.directory / "plan.json", plan)


@pytest.mark.parametrize("kind", ["eos", "ios", "junos-sflow"])
def test_adopt_in_the_plan_is_refused_without_the_flag(fleet_of, run_command, kind):
    fleet = fleet_of("eos", kind)
    fleet["r2"]._running = KINDS[kind].build_initial_config("r2", 2, foreign_sampling=True)
    original = fleet.get_running_statements()
    write_adopting_plan(fleet)

    code, out, _ = run_command(fleet, "push", "plan.json")

    assert (code, fleet.count_config_loads()) == (3, 0) and "--adopt" in out
    assert run_command(fleet, "push", "plan.json", "--adopt").code == 0
    assert fleet["r2"].running.get_sampled_ports() == fleet.map_rates_to_ports("r2", {1: N})
    assert (
        run_command(fleet, "undo", "plan.json").code == 0
        and fleet.get_running_statements() == original
    )


def test_adopt_in_the_plan_needs_no_flag_without_foreign_sampling(fleet_of, run_command):
    fleet = fleet_of("eos", "ios")
    write_adopting_plan(fleet)
    assert run_command(fleet, "push", "plan.json").code == 0


@pytest.mark.parametrize("fault", ["unreachable", "commit refused"])
def test_undo_keeps_the_new_sampler_until_the_old_one_is_back(
    fleet_of, run_command, push_file, fault
):
    fleet = fleet_of("eos", "ios")
    push_file(fleet, "a.json", {"r1": {1: N}})
    expected = fleet.get_running_statements()
    push_file(fleet, "b.json", {"r2": {1: N}})
    fleet["r1"].reachable = fault != "unreachable"
    fleet["r1"].fault = None if fault == "unreachable" else Fault("refusal", "commit_config")

    code, out, _ = run_command(fleet, "undo", "b.json")

    assert (code, list_sampling_devices(fleet)) == (3, ["r2"]) and "old-kept" in out
    fleet["r1"].reachable = True
    assert (
        run_command(fleet, "undo", "b.json").code == 0
        and fleet.get_running_statements() == expected
    )


@pytest.mark.parametrize("kind", KINDS)
def test_undo_restores_all_old_monitors_before_it_removes_any(fleet_of, kind):
    fleet, rate = fleet_of(kind, kind), KINDS[kind].rates[2]

    def list_monitors(*_):
        configs = {name: device.running for name, device in fleet.devices.items()}
        return {
            (n, it)
            for n, c in configs.items()
            for it in (*c.get_sampled_ports(), *c.get_probe_targets())
        }

    fleet.push(fleet.create_fleet_plan({"r1": {1: rate}, "r2": {1: rate}}, {"r1": [2]}))
    old, expected = list_monitors(), fleet.get_running_statements()
    fleet.push(fleet.create_fleet_plan({"r1": {2: rate}, "r2": {2: rate}}, {"r1": [3]}))
    new, states = list_monitors(), []
    for device in fleet.devices.values():
        device.on_commit = lambda _: states.append(list_monitors())

    assert fleet.undo().exit_code == 0

    assert all(old <= state or new <= state for state in states)
    assert fleet.get_running_statements() == expected


@pytest.mark.parametrize("kind", KINDS)
def test_undoing_several_pushes_skips_the_configs_between_them(fleet_of, kind):
    fleet, rates = fleet_of(kind), KINDS[kind].rates
    original = fleet.get_running_statements()
    fleet.push(fleet.create_fleet_plan({"r1": {1: rates[1]}}, {"r1": [2]}))
    expected, sampled = fleet.get_running_statements(), []
    fleet.push(
        fleet.create_fleet_plan({"r1": {2: rates[2]}}, collectors=[Collector(address="192.0.2.99")])
    )
    fleet.push(fleet.create_fleet_plan({"r1": {1: rates[1], 3: rates[1]}}, {"r1": [3]}))
    fleet["r1"].on_commit = lambda device: sampled.append(device.running.get_sampled_ports())

    assert fleet.undo(since=2).exit_code == 0

    ports = fleet.kinds["r1"].ports
    assert all(ports[1] in state and ports[2] not in state for state in sampled)
    assert fleet["r1"].running.get_sampled_ports() == fleet.map_rates_to_ports("r1", {1: rates[1]})
    # A mark that stays on the device keeps the number that it has now.
    differences = fleet.get_running_statements()["r1"] ^ expected["r1"]
    assert all(" remark " in path[-1] for path in differences)
    assert fleet.undo(since=1).exit_code == 0 and fleet.get_running_statements() == original


def test_a_swap_waits_for_the_other_devices(fleet_of):
    fleet = fleet_of("ios", "eos")
    fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    plan = fleet.create_fleet_plan({"r1": {2: N}, "r2": {1: N}})
    settings = plan.devices["r1"].settings.model_copy(update={"limits": {"max_interfaces": 1}})
    plan.devices["r1"] = plan.devices["r1"].model_copy(update={"settings": settings})
    fleet["r2"].reachable = False

    for commit in (False, True):
        assert fleet.push(plan, commit).statuses == {"r1": "old-kept", "r2": "failed"}

    assert fleet["r1"].running.get_sampled_ports() == fleet.map_rates_to_ports("r1", {1: N})


def test_undoing_the_earlier_plan_reverts_both_pushes(fleet_of, run_command, push_file):
    fleet = fleet_of("eos", "ios")
    original = fleet.get_running_statements()
    push_file(fleet, "a.json", {"r1": {1: N}})
    push_file(fleet, "elsewhere/b.json", {"r2": {1: N}})
    for file_name in ("a.json", "elsewhere/b.json"):
        assert run_command(fleet, "undo", file_name).code == 0
        assert fleet.get_running_statements() == original


def test_a_second_push_is_refused_while_the_first_runs(fleet_of, run_command, push_file):
    fleet, results = fleet_of("eos", "ios"), []
    shutil.copy(fleet.config, other_config := fleet.directory / "other.yaml")
    write_document(fleet.directory / "b.json", fleet.create_fleet_plan({"r2": {1: N}}))
    fleet["r1"].on_commit = lambda _: results.append(
        run_command(fleet, "push", "b.json", "-c", other_config)
    )

    push_file(fleet, "a.json", {"r1": {1: N}})

    assert results[0].code == 2 and "in use by another push" in results[0].err
    assert list_sampling_devices(fleet) == ["r1"]


def test_a_partial_undo_is_refused_with_the_coverage(fleet_of, run_command, push_file):
    fleet = fleet_of("eos", "eos")
    traffic, edges = TreeTraffic(fleet, random.Random(3)), dict.fromkeys(EDGES, N)
    push_file(fleet, "a.json", {"r1": edges})
    push_file(fleet, "b.json", {"r2": edges})
    state, coverage = fleet.get_running_statements(), traffic.compute_tree_coverage()

    code, out, _ = run_command(fleet, "undo", "b.json", "--host", "r2", "--format", "json")

    assert code == 3 and fleet.get_running_statements() == state and "--force" in out
    remaining_percent, current_percent = map(
        float, re.search(r"would be ([\d.]+)%, against ([\d.]+)%", out).groups()
    )
    assert remaining_percent == 0 and coverage - 0.03 <= current_percent / 100 <= coverage
    assert run_command(fleet, "undo", "b.json", "--host", "r2", "--force").code == 0
    assert list_sampling_devices(fleet) == []


def test_a_partial_undo_may_restore_first_and_remove_later(fleet_of, run_command, push_file):
    fleet = fleet_of("eos", "eos")
    push_file(fleet, "a.json", {"r1": {1: N}})
    push_file(fleet, "b.json", {"r2": {1: N}})
    for host, expected in (("r1", ["r1", "r2"]), ("r2", ["r1"])):
        assert run_command(fleet, "undo", "b.json", "--host", host).code == 0
        assert list_sampling_devices(fleet) == expected


def test_a_plan_that_run_has_replaced_can_be_undone(fleet_of, monplace, run_command):
    fleet = fleet_of("eos", "eos")
    TreeTraffic(fleet, random.Random(3))
    original, plan_path = fleet.get_running_statements(), fleet.directory / "out/plan.json"
    (policy := fleet.directory / "policy.yaml").write_text(
        "collectors: [{address: 192.0.2.10}]\nactive: false\npassive: {method: greedy}\n"
    )
    arguments = ("run", "-c", fleet.config, "--policy", policy, "-o", plan_path.parent)
    assert monplace(*arguments).code == 0
    pushed = read_plan(plan_path)
    assert run_command(fleet, "push", "out/plan.json").code == 0
    assert monplace(*arguments).code == 0 and read_plan(plan_path) != pushed

    code, _, err = run_command(fleet, "undo", "out/plan.json")

    assert (code, fleet.get_running_statements()) == (0, original)
    assert read_plan(re.search(r"kept in (\S+)\.\n", err)[1]) == pushed


@pytest.mark.parametrize("is_replaced", [False, True])
def test_undo_uses_a_legacy_journal_in_the_plans_directory(
    fleet_of, run_command, push_file, is_replaced
):
    fleet = fleet_of("eos")
    original, plan = fleet.get_running_statements(), fleet.create_fleet_plan({"r1": {1: N}})
    push(fleet.reset_nornir(), plan, commit=True, journal=fleet.directory / "old.journal.json")
    write_document(
        fleet.directory / "old.json", fleet.create_fleet_plan({}) if is_replaced else plan
    )
    push_file(fleet, "new.json", {"r1": {2: N}})

    codes = [run_command(fleet, "undo", f"{name}.json").code for name in ("old", "new", "old")]

    assert (codes, fleet.get_running_statements()) == ([2, 0, 0], original)


def test_a_plan_that_was_never_pushed_undoes_nothing(fleet_of, run_command, push_file):
    fleet = fleet_of("eos")
    push_file(fleet, "a.json", {"r1": {1: N}})
    write_document(fleet.directory / "b.json", fleet.create_fleet_plan({}))
    code, _, err = run_command(fleet, "undo", "b.json")
    assert code == 2 and "no push of this plan" in err and fleet["r1"].running.get_sampled_ports()


@pytest.mark.parametrize("action", ["push", "undo"])
def test_a_commit_that_another_preempts_is_retried_once(fleet_of, monkeypatch, action):
    fleet, commit, errors = fleet_of("asr9k"), Session.commit, []

    def commit_unless_preempted(*arguments):
        if errors:
            raise errors.pop()
        return commit(*arguments)

    monkeypatch.setattr(Session, "commit", commit_unless_preempted)
    plan = fleet.create_fleet_plan({"r1": {1: N}})
    if action == "undo":
        fleet.push(plan)
    errors.append(ConcurrentCommitError("Someone else has committed."))
    report = fleet.push(plan) if action == "push" else fleet.undo()
    assert (report.statuses, errors) == ({"r1": "changed"}, [])


def test_push_reports_export_status_of_each_changed_device(fleet_of):
    fleet = fleet_of("eos", "eos")
    report = fleet.push(fleet.create_fleet_plan({"r1": {1: N}}))
    ids = [{finding.id for finding in outcome.findings} for outcome in report.devices]
    assert ["export-unverified" in device_ids for device_ids in ids] == [True, False]


def test_inventory_must_be_a_nornir_object(fleet_of):
    fleet = fleet_of("eos")
    with pytest.raises(InputError, match="unfiltered Nornir object; got list"):
        fleet.push(fleet.create_fleet_plan({"r1": {1: N}}), inventory=["r1"])
