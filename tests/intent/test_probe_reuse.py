"""A new plan reuses the probes that run, though other beacons and targets would do as well."""

from copy import replace

import pytest

from nornir_monplace import Policy, make_plan
from nornir_monplace.export.configs import build_plan_changes
from tests.support.config_networks import ConfigNetwork, render_configs

LINKS = [(index, (index + 1) % 7) for index in range(7)] + [(0, 3), (2, 5)]


def list_probes(plan):
    return {(probe.beacon, probe.target_address) for probe in plan.active.probes}


@pytest.mark.parametrize("is_foreign", [False, True])
@pytest.mark.parametrize("link_probes", [False, True])
def test_replanning_reuses_running_probes(is_foreign, link_probes):
    def plan_probes(network, **active):
        policy = Policy(passive=False, active={"link_probes": link_probes, **active})
        return make_plan(network.discover(), policy=policy)

    network = ConfigNetwork(render_configs(["ios"] * 7, LINKS))
    default_plan = plan_probes(network)
    earlier_plan = plan_probes(
        network, beacon_costs=dict.fromkeys(default_plan.active.beacons, 1.01)
    )
    assert len(earlier_plan.active.beacons) == len(default_plan.active.beacons)
    assert earlier_plan.active.beacons != default_plan.active.beacons
    network = network.apply_plan(earlier_plan)
    if is_foreign:
        configs = {name: text.replace("MONPLACE", "NOC") for name, text in network.configs.items()}
        network = replace(network, configs=configs)
    plan = plan_probes(network)
    assert list_probes(plan) == list_probes(earlier_plan)
    assert not any(change.steps for change in build_plan_changes(plan).values())
