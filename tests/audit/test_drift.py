"""Drift names each setting, and the operator's own samplers and probes can satisfy a plan."""

import re
from dataclasses import replace

import pytest

from nornir_monplace import Demands, Policy, audit_network, make_plan
from nornir_monplace.export.configs import build_plan_changes
from tests.support.config_networks import PLATFORMS, ConfigNetwork, render_configs

POLICY = Policy(
    passive={"coverage": 1, "candidates": "edge", "target_rate": 16384},
    collectors=[{"address": "192.0.2.50", "port": 9995}],
)


def deploy_pair(platform):
    site = ConfigNetwork(render_configs([platform] * 2, [(0, 1)], edge_port_count=1))
    ports = [str(link.a) for link in site.discover().links if link.is_edge]
    site = replace(site, counted_demands=Demands.of([(*ports, 1e9), (*reversed(ports), 1e9)]))
    plan = make_plan(site.discover(), policy=POLICY)
    return site.apply_plan(plan), plan


def edit_configs(site, pattern, replacement):
    configs = {name: re.sub(pattern, replacement, text) for name, text in site.configs.items()}
    assert configs != site.configs
    return replace(site, configs=configs)


def convert_to_foreign_configs(site):
    """Return the same configuration as an operator would write it: other names, and no ledger."""
    ledger = r"(?m)^(ip access-list .*MONPLACE\n( .*\n)*|set apply-macro MONPLACE.*\n)"
    configs = {name: re.sub(ledger, "", text) for name, text in site.configs.items()}
    site = edit_configs(replace(site, configs=configs), "MONPLACE", "NOC")
    monitoring = [router.config.monitoring for router in site.discover().routers]
    assert not any(item.owned for m in monitoring for item in (*m.samplers, *m.probes))
    return site


def list_drift(site, plan):
    audit = audit_network(site.discover(), plan=plan)
    return [finding.message for finding in audit.get_check_findings(audit.get_check("plan"))]


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_operators_equivalent_configuration_is_no_drift_and_is_reused(platform):
    site, plan = deploy_pair(platform)
    site = convert_to_foreign_configs(site)

    assert plan.active.probes
    assert list_drift(site, plan) == []
    replanned = make_plan(site.discover(), policy=POLICY)
    assert [change.steps for change in build_plan_changes(replanned).values() if change.steps] == []


@pytest.mark.parametrize("is_managed", [True, False])
@pytest.mark.parametrize(
    ("platform", "pattern", "replacement", "expected"),
    [
        ("ios", "9995", "9996", "expected port 9995, found 9996"),
        ("eos", "9995", "9996", "9995"),
        ("junos", "9995", "9996", "expected port 9995, found 9996"),
        ("ios", "frequency 30", "frequency 300", "expected interval_s 30, found 300"),
        ("junos", "test-interval 30", "test-interval 300", "expected interval_s 30, found 300"),
        ("ios", "192.0.2.50", "192.0.2.51", "192.0.2.50"),
        ("eos", "192.0.2.50", "192.0.2.51", "192.0.2.50"),
    ],
)
def test_drift_names_the_setting_and_its_values(
    platform, pattern, replacement, expected, is_managed
):
    site, plan = deploy_pair(platform)
    site = edit_configs(
        site if is_managed else convert_to_foreign_configs(site), pattern, replacement
    )

    assert expected in " ".join(list_drift(site, plan))
