"""Abilene's week under a watch, with an outage, a reboot, a removed sampler and a spike."""

import json

import pytest

from nornir_monplace import discover, gather, make_plan, read_plan, watch, write_document
from nornir_monplace.model.policy import Policy
from tests.support.fake_abilene import INTERVAL_S, ROUTER_KINDS, Abilene
from tests.support.fake_fleet import COLLECTOR

TARGET_RATE, GOAL = 8192, 0.75
# The round index of each event.
OUTAGE, REBOOT, REMOVAL, SPIKE = 3, 5, 7, (10, 11)


def remove_sampler(device, port):
    """Remove only the interface-level sampling lines of `port`, as a manual edit would."""
    if port.endswith(".0"):
        for family in ("inet", "inet6"):
            device.configure(f"delete interfaces {port[:-2]} unit 0 family {family} sampling")
    else:
        lines = device.running.tree[f"interface {port}"]
        for line in [line for line in lines if line.startswith("flow ")]:
            del lines[line]


@pytest.mark.parametrize("round_count", [21, pytest.param(168, marks=pytest.mark.exhaustive)])
def test_abilenes_week(fleet_of, watch_clock, monplace, data, round_count):
    fleet = fleet_of(*ROUTER_KINDS)
    abilene, plan_path = Abilene(fleet, data), fleet.directory / "plan.json"
    abilene.set_traffic(0)
    policy = Policy(
        collectors=[COLLECTOR],
        passive={"coverage": GOAL, "target_rate": TARGET_RATE, "minimize": "samples"},
        active=False,
        devices={name: {"profile": kind.profile} for name, kind in fleet.kinds.items()},
    )
    write_document(plan_path, make_plan(discover(gather(fleet.reset_nornir())), None, policy))
    original_state, arguments = (
        fleet.get_running_statements(),
        (plan_path, "-c", fleet.config, "--commit"),
    )
    assert monplace("push", *arguments).code == 0
    planned_rates, rebooting = abilene.get_rates(), []
    # Select the unsampled edge port with the most traffic, so that its spike needs another sampler.
    unsampled = [n for n in abilene.names if (n, abilene.get_port(n)) not in planned_rates]
    spike_source = max(unsampled, key=lambda name: fleet[name].bps[abilene.get_port(name)][0])

    def reboot_between_polls(message):
        if message.startswith("Waiting") and rebooting:
            device = rebooting.pop()
            device.bps = {port: (rx / 1e3, tx / 1e3) for port, (rx, tx) in device.bps.items()}

    rounds = watch(
        fleet.reset_nornir(),
        read_plan(plan_path),
        commit=True,
        journal=fleet.journal,
        state=fleet.directory / "plan.watch.json",
        every_s=0,
        max_unread=1,
        progress=reboot_between_polls,
    )
    stride, reports = len(abilene.week_bps) // round_count, []
    for index in range(round_count):
        abilene.set_traffic(index * stride, spike_source if index in SPIKE else None)
        watch_clock.sleep(stride * INTERVAL_S)
        fleet["r1"].reachable = index != OUTAGE
        if index == REBOOT:
            rebooting.append(fleet["r6"])
        if index == REMOVAL:
            removed_device, removed_port = max(planned_rates)
            remove_sampler(fleet[removed_device], removed_port)
        true_coverage, load_count = (
            abilene.compute_coverage(TARGET_RATE),
            fleet.count_config_loads(),
        )

        reports.append(report := next(rounds))

        if index in (OUTAGE, REBOOT):
            assert (report.status, report.coverage) == ("unknown", None)
        else:
            assert true_coverage - 0.15 <= report.guaranteed_coverage <= true_coverage + 1e-6
        if index in (OUTAGE, REBOOT, REMOVAL):
            assert fleet.count_config_loads() == load_count
        if index == REMOVAL:
            assert report.status == "drift" and removed_port in report.message
            assert monplace("push", *arguments).code == 0
        exported = json.loads(monplace("export", plan_path, "--format", "json").out)["monitors"]
        assert {(m["exporter"], m["interface"]): m["rate"] for m in exported} == abilene.get_rates()

    spike = reports[SPIKE[0]]
    assert spike.status == "add" and spike.proposal and not spike.push.dry_run
    assert any("restore the goal." in r.message for r in reports if r.status == "retuned")
    assert any("fewer samples" in report.message for report in reports[SPIKE[-1] :])
    assert "failed" not in {report.status for report in reports}
    assert (
        monplace("undo", *arguments).code == 0 and fleet.get_running_statements() == original_state
    )
    assert not (fleet.directory / "plan.rates.json").exists()
