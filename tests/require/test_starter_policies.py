"""The policies of `monplace init --for`."""

import pytest

from nornir_monplace import audit_network, make_plan, read_policy
from tests.support.small_isp import POLICY, build_small_isp


@pytest.mark.parametrize("network", ["isp", "fabric", "backbone"])
def test_a_starter_policy_gives_a_plan_that_passes_its_audit(network, tmp_path, monplace):
    assert monplace("init", "--for", network, tmp_path).code == 0
    overrides = {"collectors": POLICY["collectors"], "active": False}
    policy, site = read_policy(tmp_path / "policy.yaml", overrides), build_small_isp()

    deployed = site.apply_plan(make_plan(site.discover(), policy=policy))

    assert policy.passive.require or policy.passive.survive != "none"
    assert audit_network(deployed.discover(), policy=policy).status == "pass"
