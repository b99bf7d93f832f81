"""`require`, `detect` and `fields` from a policy to configs, and back through the audit."""

from copy import replace
from datetime import UTC, datetime

import pytest
from scipy.stats import poisson

from nornir_monplace import (
    GoalError,
    InputError,
    Policy,
    audit_network,
    audit_text,
    discover,
    make_plan,
    retune_plan,
)
from nornir_monplace.export.configs import build_plan_changes
from nornir_monplace.files.policy import apply_policy_overrides
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.snapshot import Interface
from nornir_monplace.model.watch import WatchState
from nornir_monplace.planning import compute_watch_decision
from tests.support import small_isp
from tests.support.small_isp import CUSTOMER_PORTS, UPSTREAM_PORTS, build_small_isp

POLICY = Policy.model_validate(small_isp.POLICY)
DAY_1 = build_small_isp()


@pytest.fixture(scope="module")
def plan():
    return Plan.model_validate_json(make_plan(DAY_1.discover(), policy=POLICY).model_dump_json())


@pytest.fixture(scope="module")
def deployed(plan):
    return DAY_1.apply_plan(plan)


def build_policy(*require, **passive):
    return apply_policy_overrides(
        POLICY, {"passive": {"coverage": 0, "require": list(require), **passive}}
    )


def edit_config(site, host, old, new):
    assert old in site.configs[host]
    return replace(site, configs=site.configs | {host: site.configs[host].replace(old, new)})


def list_errors(site, policy=POLICY):
    audit = audit_network(site.discover(), policy=policy)
    return {(f.id, f.location) for f in audit.get_check_findings(audit.get_check("ports"))}


def test_the_first_audit_names_each_port_with_its_description():
    audit = audit_network(DAY_1.discover(), policy=POLICY)

    findings = [f for f in audit.findings if f.id == "required-port-unsampled"]
    assert sorted(f.location for f in findings) == sorted(UPSTREAM_PORTS + CUSTOMER_PORTS)
    assert {f.severity for f in findings} == {"error"} and audit.status == "fail"
    assert "Transit: standby" in audit_text(audit, "markdown")


def test_the_rendered_plan_passes_and_needs_no_further_change(plan, deployed):
    network = deployed.discover()

    audit = audit_network(network, policy=POLICY, plan=plan)

    assert audit.status == "pass", audit.findings
    assert not any(c.steps for c in build_plan_changes(make_plan(network, policy=POLICY)).values())
    timed = [port for port in audit.required_ports if port.detection_s]
    assert len(timed) == len(UPSTREAM_PORTS)
    for port in timed:
        mean = 20000 * (port.detection_s - port.timeout_s - 1) / port.rate
        assert port.detection_s <= 30 and poisson.sf(9, mean) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("host", "line"),
    [
        ("border1", "flow-active-timeout 10"),
        ("access1", "sflow extension bgp"),
        ("access2", "collect routing destination as 4-octet"),
        ("access2", "collect routing next-hop address ipv4 bgp"),
        ("access3", "sflow extended bgp"),
        ("core1", "bgp attribute-download"),
    ],
)
def test_each_rendered_line_is_audited(deployed, host, line):
    is_timeout = "timeout" in line
    site = edit_config(deployed, host, line, line.replace("10", "40") if is_timeout else "")

    finding_id = "detection-too-slow" if is_timeout else "required-fields-missing"
    ports = UPSTREAM_PORTS + CUSTOMER_PORTS
    assert list_errors(site) == {(finding_id, port) for port in ports if port.startswith(host)}


def test_the_new_peering_port_is_audited_and_watched_on_day_30(plan):
    site = build_small_isp(30).apply_plan(plan)

    assert list_errors(site) == {("required-port-unsampled", small_isp.NEW_PEERING_PORT)}
    decision = compute_watch_decision(site.discover(), plan, WatchState(), datetime.now(UTC))
    assert small_isp.NEW_PEERING_PORT in {finding.location for finding in decision.findings}


def test_an_edited_timeout_is_watched_and_repaired(plan, deployed):
    site = edit_config(deployed, "border1", "flow-active-timeout 10", "flow-active-timeout 60")

    decision = compute_watch_decision(site.discover(), plan, WatchState(), datetime.now(UTC))
    assert "detection-too-slow" in {finding.id for finding in decision.findings}
    drift = audit_network(site.discover(), plan=plan)
    assert any("active_s" in f.message for f in drift.get_check_findings(drift.get_check("plan")))
    steps = build_plan_changes(make_plan(site.discover(), policy=POLICY))["border1"].steps
    assert "flow-active-timeout 10" in "".join(steps)


def test_a_retune_for_fewer_samples_keeps_the_required_rates(plan, deployed):
    policy = apply_policy_overrides(POLICY, {"passive": {"minimize": "samples", "coverage": 0.1}})

    retuned = retune_plan(deployed.discover(), plan.model_copy(update={"policy": policy}))

    rates = {f"{m.device}:{m.interface}": m.rate for m in retuned.passive.monitors}
    assert max(rates[port] for port in CUSTOMER_PORTS) == 4096
    assert max(rates[port] for port in UPSTREAM_PORTS) == 16384


@pytest.mark.parametrize("max_time_s", [14, 300])
def test_detection_on_every_platform_passes_its_audit(max_time_s):
    detect = {"pps": 30000, "max_time_s": max_time_s}
    policy = build_policy({"ports": "edge", "detect": detect}, target_rate=10**6)

    site = DAY_1.apply_plan(make_plan(DAY_1.discover(), policy=policy))

    audit = audit_network(site.discover(), policy=policy)
    assert audit.get_check("ports").status == "pass"
    # The planned N is the largest whose `detection_s` is within `max_time_s`.
    assert max(port.detection_s for port in audit.required_ports) == pytest.approx(max_time_s, 1e-3)


def test_a_time_below_the_shortest_timeout_is_refused():
    policy = build_policy({"ports": "upstream", "detect": {"pps": 20000, "max_time_s": 8}})
    policy = apply_policy_overrides(policy, {"devices": {"border*": {"profile": "ipfix"}}})

    with pytest.raises(GoalError, match=r"shortest cache timeout .* is 10 s.*`profile: sflow`"):
        make_plan(DAY_1.discover(), policy=policy)


def test_profile_with_the_fields_is_selected():
    policy = build_policy({"ports": "upstream", "fields": "AS"})

    plan = make_plan(DAY_1.discover(), policy=policy)

    assert {f.device for f in plan.findings if f.id == "profile-chosen"} == {"border1", "border2"}
    assert list_errors(DAY_1.apply_plan(plan), policy) == set()


def test_profile_without_the_sample_cap_is_selected():
    plan = make_plan(DAY_1.discover(), policy=build_policy({"ports": "upstream", "rate": 256}))

    assert plan.devices["border1"].settings.profile == "ipfix"


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [("ASR1001-X", "C9300-48P", "profile `catalyst`"), ("router bgp", "router rip", "without BGP")],
)
def test_fields_that_a_device_cannot_export_are_refused(old, new, reason):
    site = edit_config(DAY_1, "access2", old, new)

    with pytest.raises(GoalError, match=f"access2:GigabitEthernet1 .*{reason}"):
        make_plan(site.discover(), policy=build_policy({"ports": "customers", "fields": ["as"]}))


def test_a_foreign_sampler_that_is_too_slow_is_refused_until_adopted():
    lines = (
        "flow exporter E\n destination 192.0.2.100\n source Loopback0\n"
        "flow monitor M\n exporter E\n record netflow ipv4 original-input\n"
        "sampler S\n mode random 1 out-of 1000\n"
        "interface GigabitEthernet1\n ip flow monitor M sampler S input\nend\n"
    )
    network = edit_config(DAY_1, "access2", "end\n", lines).discover()
    entry = {"ports": ["access2:Gi1"], "direction": "both", "fields": ["as"]}

    monitors = make_plan(network, policy=build_policy(entry)).passive.monitors
    assert {(m.direction, m.foreign) for m in monitors} == {("ingress", True), ("egress", False)}
    entry["detect"] = {"pps": 20000, "max_time_s": 30}
    with pytest.raises(GoalError, match=r"timeout of 1800 s.*adopt"):
        make_plan(network, policy=build_policy(entry))
    change = build_plan_changes(make_plan(network, policy=build_policy(entry, adopt=True)))[
        "access2"
    ]
    assert " cache timeout active 10\n cache timeout inactive 10\n" in "".join(change.steps)


def test_a_port_whose_line_is_down_is_still_required():
    snapshot = DAY_1.read_snapshot()
    names = [
        interface.name for interface in snapshot.get_device("access1").config.routing.interfaces
    ]
    interfaces = tuple(Interface(name=name, up=name != "Ethernet2") for name in names)
    devices = [
        device.model_copy(update={"interfaces": interfaces}) if device.name == "access1" else device
        for device in snapshot.devices
    ]
    network = discover(snapshot.model_copy(update={"devices": tuple(devices)}))
    assert "access1:Ethernet2" not in {link.name for link in network.links}

    plan = make_plan(network, policy=POLICY)

    assert list_errors(DAY_1.apply_plan(plan)) == set()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"ports": {"peers": {"description": "^peer"}}}, r"`ports.peers` matches no.*'Transit:'"),
        ({"ports": {"upstream": {"description": "("}}}, "not a regular expression"),
        ({"ports": {"upstream": {"description": "^ix\b"}}}, "single quotes"),
        ({"ports": {"edge": {"device": "*"}}}, "built in"),
        ({"passive": {"require": [{"ports": "upstraem"}]}}, "Did you mean 'upstream'"),
        ({"passive": {"require": [{"ports": ["core1:Te9"]}]}}, "matches no port"),
        ({"passive": {"require": [{"ports": ["upstream"]}]}}, "without brackets"),
    ],
)
def test_a_class_that_cannot_match_is_an_error(overrides, message):
    with pytest.raises(InputError, match=message):
        audit_network(DAY_1.discover(), policy=apply_policy_overrides(POLICY, overrides))
