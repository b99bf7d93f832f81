"""Plan, enter the rendered lines on the example's configs, and audit what they then hold."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import nornir_monplace as monplace
from nornir_monplace.export.configs import build_plan_changes
from nornir_monplace.platforms import get_platform

EXAMPLE = Path(__file__).parents[2] / "inventory_example"


@pytest.fixture(scope="module")
def example():
    """The network, and each router's config as text."""
    nr = monplace.open_inventory(EXAMPLE / "config.yaml")
    network = monplace.discover(monplace.gather(nr))
    recordings = {name: EXAMPLE / "mock" / name / "get_config.1" for name in nr.inventory.hosts}
    return network, {name: json.loads(f.read_text())["running"] for name, f in recordings.items()}


def replace_configs(network, texts):
    return replace(
        network,
        routers=tuple(
            replace(router, config=get_platform(router.platform).read(texts[router.name]))
            for router in network.routers
        ),
    )


@pytest.mark.parametrize(
    "passive",
    [
        {},
        {"adopt": True},
        {"candidates": "edge", "coverage": 0.7},
        {"coverage": 0.8, "target_rate": 4096},
    ],
    ids=str,
)
def test_audit_reports_planned_metrics_and_no_drift(example, passive):
    network, texts = example
    fast_options = {"basis": "estimate", "method": "greedy"}
    policy = monplace.Policy(passive=fast_options | passive, active={"method": "greedy"})
    plan = monplace.make_plan(network, policy=policy)
    device_changes = build_plan_changes(plan)
    assert not [
        f for change in device_changes.values() for f in change.findings if f.severity == "error"
    ]
    pushed = texts | {
        name: "\n".join((texts[name], *c.steps)) for name, c in device_changes.items()
    }

    audit = monplace.audit_network(replace_configs(network, pushed), plan=plan)

    statuses = {check.name: check.status for check in audit.checks}
    assert [statuses[name] for name in ("coverage", "probes", "plan")] == ["pass"] * 3, (
        audit.findings
    )
    assert (audit.coverage, audit.seen_twice, audit.samples_per_s) == pytest.approx(
        (plan.passive.coverage, plan.passive.seen_twice, plan.passive.samples_per_s), rel=1e-3
    )
    for name, change in device_changes.items():
        read = get_platform(plan.devices[name].platform).read
        undone = read("\n".join((pushed[name], *change.inverse))).monitoring
        assert set(undone.samplers) == set(read(texts[name]).monitoring.samplers)


def test_a_plan_may_spell_an_interface_in_any_way(example):
    network, texts = example
    policy = monplace.Policy(passive={"basis": "estimate", "method": "greedy"}, active=False)
    plan = monplace.make_plan(network, policy=policy)
    pushed = texts | {
        name: "\n".join((texts[name], *c.steps)) for name, c in build_plan_changes(plan).items()
    }
    abbreviations = {
        "Ethernet": "Et",
        "HundredGigE": "Hu",
        "TenGigE": "te",
        "TenGigabitEthernet": "Te",
    }
    respelled = tuple(
        m.model_copy(update={"interface": abbreviations[kind] + m.interface.removeprefix(kind)})
        if (kind := m.interface.rstrip("0123456789/.")) in abbreviations
        else m
        for m in plan.passive.monitors
    )
    assert respelled != plan.passive.monitors
    passive = plan.passive.model_copy(update={"monitors": respelled})

    audit = monplace.audit_network(
        replace_configs(network, pushed), plan=plan.model_copy(update={"passive": passive})
    )

    assert not [finding for finding in audit.findings if finding.id.startswith("drift-")]
    metrics = monplace.evaluate_monitors(network, respelled, policy=policy)
    assert metrics.coverage == pytest.approx(plan.passive.coverage, rel=1e-3)
