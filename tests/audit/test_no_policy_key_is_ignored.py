"""For each key of the policy's schema, changing it changes some result or is refused.

A new key needs an entry in `CASES`.
"""

import json
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest

from nornir_monplace import (
    Demands,
    LoadHistory,
    Monitor,
    MonplaceError,
    Policy,
    audit_network,
    discover,
    evaluate_monitors,
    export_plan,
    make_plan,
    plan_sites,
    render,
    retune_plan,
)
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.settings import merge_nested
from nornir_monplace.model.watch import WatchState
from nornir_monplace.passive.watch_decision import decide_action
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.report.tiers import compute_tiers
from nornir_monplace.traffic.build import build_traffic
from tests.support.config_networks import ConfigNetwork, render_configs
from tests.support.networks import apply_demand_loads, build_random_network, draw_random_demands
from tests.support.vxlan_fabric import build_network, draw_flows

SITE = ConfigNetwork(render_configs(["ios", "ios", "junos"], [(0, 1), (1, 2), (2, 0)]))
SNAPSHOT = SITE.read_snapshot()
DEMANDS = draw_random_demands(random.Random(1), discover(SNAPSHOT))
BASE_POLICY = {
    "passive": {"coverage": 0.7, "target_rate": 4000},
    "active": False,
    "collectors": [{"address": "192.0.2.50"}],
}
NOW = datetime(2026, 1, 1, tzinfo=UTC)


def plan_demands(policy, snapshot=SNAPSHOT):
    return make_plan(discover(snapshot, policy), DEMANDS, policy)


def get_spine_coverage(policy):
    monitors = [Monitor(device="s1", interface="Ethernet1", rate=4000)]
    return evaluate_monitors(build_network(draw_flows(1)), monitors, policy=policy).coverage


def dump_plan(plan):
    """Leave out the timing, and the parts that only repeat the policy."""
    dump = plan.model_dump(include={"passive", "active", "findings"})
    for side in (dump["passive"], dump["active"]):
        for key in ("seconds", "method", "goal", "target_rate", "basis", "survive"):
            (side or {}).pop(key, None)
    return dump


def get_plan(policy):
    return dump_plan(plan_demands(policy))


def get_plan_on_counters(policy):
    return dump_plan(make_plan(apply_demand_loads(discover(SNAPSHOT), DEMANDS), policy=policy))


def get_plan_with_foreign_sampler(policy):
    lines = (
        "flow exporter E\n destination 192.0.2.50\n source Loopback0\n"
        "flow monitor M\n exporter E\n record netflow ipv4 original-input\n"
        "sampler S\n mode random 1 out-of 30000\n"
        "interface GigabitEthernet1\n ip flow monitor M sampler S input\nend\n"
    )
    configs = SITE.configs | {"r0": SITE.configs["r0"].replace("end\n", lines)}
    return dump_plan(plan_demands(policy, ConfigNetwork(configs).read_snapshot()))


def get_plan_of_larger_network(policy):
    rng = random.Random(0)
    network = build_random_network(rng, 20, 20)
    return dump_plan(make_plan(network, draw_random_demands(rng, network), policy))


def get_default_metrics(policy):
    configs = {name: text.replace(" ip ospf cost 10\n", "") for name, text in SITE.configs.items()}
    return [link.metric for link in discover(ConfigNetwork(configs).read_snapshot(), policy).links]


def get_nexus_limits(policy):
    config = (
        "!Command: show running-config\nversion 8.4(1)\nhostname r0\n"
        "vdc r0 id 1\n  limit-resource module-type f3\nfeature netflow\n"
        "interface Ethernet1/1\n  ip address 10.0.0.1/30\nline vty\n"
    )
    network = discover(ConfigNetwork({"r0": config}).read_snapshot())
    return resolve_platforms(network, policy).get_router("r0").limits


def get_rendered(policy):
    return {name: text for name, text in render(plan_demands(policy)).items() if "." in name}


def get_export(policy):
    return export_plan(plan_demands(policy))


@cache
def deploy_base_plan():
    plan = plan_demands(Policy.model_validate(BASE_POLICY))
    return plan, SITE.apply_plan(plan).read_snapshot()


def get_audit(policy):
    network = discover(deploy_base_plan()[1], policy)
    audit = audit_network(network, demands=DEMANDS, policy=policy)
    return (
        audit.status,
        audit.coverage,
        audit.links,
        [(f.id, bool(f.waived)) for f in audit.findings],
    )


def get_history_status(policy):
    network = apply_demand_loads(discover(deploy_base_plan()[1]), DEMANDS)
    unseen = audit_network(network, demands=DEMANDS, policy=policy).unseen_demands[0]
    other = apply_demand_loads(network, Demands.of([(unseen.source, unseen.target, 1e9)]))
    bps = np.array([[load.bps for load in n.iter_loads()] for n in (network, network, other)])
    history = LoadHistory(300.0 * np.arange(3), bps, np.zeros((3, len(network.links)), bool))
    return audit_network(network, policy=policy, history=history).get_check("history").status


def get_watch_action(policy):
    """The monitors run at half their planned rate, and were retuned just now."""
    plan, snapshot = deploy_base_plan()
    monitors = tuple(m.model_copy(update={"rate": 2 * m.rate}) for m in plan.passive.monitors)
    passive = plan.passive.model_copy(update={"monitors": monitors})
    traffic = build_traffic(resolve_platforms(discover(snapshot), policy), DEMANDS)
    watched = plan.model_copy(update={"passive": passive, "policy": policy})
    return decide_action(traffic, watched, WatchState(retuned_at=NOW), NOW).action


def get_retuned_monitors(policy):
    plan, snapshot = deploy_base_plan()
    plan = plan.model_copy(update={"policy": policy})
    return retune_plan(discover(snapshot), plan, DEMANDS).passive.monitors


def get_map_rows(policy):
    return repr(compute_tiers(resolve_platforms(discover(SNAPSHOT), policy)))


def get_site_names(policy):
    return [result.site for result in plan_sites(SNAPSHOT, policy)]


@dataclass(frozen=True)
class PolicyKeyCase:
    value: object
    get_result: Callable = get_plan
    # Values, by key path, that are set in both policies so that the tested key has an effect.
    context: dict = field(default_factory=dict)


DEVICE, PORT = "devices.*", "devices.r0.interfaces.GigabitEthernet1"
CORE_PORT = "devices.r0.interfaces.GigabitEthernet3"
PROBES = {"active": {}, "passive": False}
LOSS_GOAL = PROBES | {"active.detect_loss": {"loss": "5%", "max_time_s": 900}}
SERVER = PROBES | {"active.servers.probe1": {"router": "r0", "address": "203.0.113.9"}}
ACCURACY = {"passive.accuracy": {"error": 0.05}}
DEMAND_GOAL = {"passive.coverage": 0, "passive.demand_goals.0": {"share": 0.5}}
WAIVER = {"passive.coverage": 1, "waivers.0": {"id": "coverage-below-goal", "reason": "Accepted."}}
EVERY_PORT = {"passive.coverage": 1, "passive.candidates": "edge"}
MIXED_RATES = {
    "passive.minimize": "samples",
    "passive.per_demand": 0.1,
    "passive.candidates": "edge",
}
MIXED_RATES |= {"passive.demand_goals.0": {"source": "r0:GigabitEthernet1", "share": 1}}
SAMPLE_CAP = {f"{DEVICE}.limits.max_samples_per_s": 1}

REQUIRE = "passive.require.0"
REQUIRED = {f"{REQUIRE}.ports": ["r0:GigabitEthernet1"], "passive.coverage": 0}
DETECTED = REQUIRED | {f"{REQUIRE}.detect": {"pps": 1000, "max_time_s": 30}}
CLASSED = REQUIRED | {"ports.outside.interface": "*1", f"{REQUIRE}.ports": "outside"}

CASES = {
    "ports.outside.description": PolicyKeyCase("^transit", context=CLASSED),
    "ports.outside.device": PolicyKeyCase("r1", context=CLASSED),
    "ports.outside.interface": PolicyKeyCase("*2", context=CLASSED),
    f"{REQUIRE}.ports": PolicyKeyCase("edge", context=REQUIRED),
    f"{REQUIRE}.direction": PolicyKeyCase("both", context=REQUIRED),
    f"{REQUIRE}.rate": PolicyKeyCase(100, context=REQUIRED),
    f"{REQUIRE}.fields": PolicyKeyCase(["as"], context=REQUIRED),
    f"{REQUIRE}.detect.pps": PolicyKeyCase(2000, context=DETECTED),
    f"{REQUIRE}.detect.max_time_s": PolicyKeyCase(20, context=DETECTED),
    f"{REQUIRE}.detect.samples": PolicyKeyCase(20, context=DETECTED),
    f"{REQUIRE}.detect.confidence": PolicyKeyCase(0.9, context=DETECTED),
    "time_limit_s": PolicyKeyCase(1e-9, get_plan_on_counters),
    "passive.monitor": PolicyKeyCase("tap"),
    "passive.bidirectional": PolicyKeyCase(True),
    "passive.candidates": PolicyKeyCase("core", context={"passive.candidates": "edge"}),
    "passive.coverage": PolicyKeyCase(0.95),
    "passive.per_demand": PolicyKeyCase(0.5),
    "passive.target_rate": PolicyKeyCase(1000),
    "passive.combine": PolicyKeyCase(
        "additive",
        context={
            "passive.fixed": ["*"],
            "passive.target_rate": 2,
            f"{DEVICE}.limits.min_rate": 8,
            "passive.coverage": 0.1,
        },
    ),
    "passive.basis": PolicyKeyCase("estimate", get_plan_on_counters),
    "passive.counter_tolerance": PolicyKeyCase(0.2, get_plan_on_counters),
    "passive.history_share": PolicyKeyCase(0.5, get_history_status, {"passive.coverage": 0.7}),
    "passive.max_monitors": PolicyKeyCase(1),
    "passive.budget": PolicyKeyCase(1),
    "passive.minimize": PolicyKeyCase("samples"),
    "passive.accuracy.error": PolicyKeyCase(0.02, context=ACCURACY),
    "passive.accuracy.window_s": PolicyKeyCase(30, context=ACCURACY),
    "passive.accuracy.min_bps": PolicyKeyCase("1T", context=ACCURACY),
    "passive.packet_bytes": PolicyKeyCase(100),
    "passive.count_once": PolicyKeyCase(True, context={"passive.fixed": ["r0:*", "r1:*"]}),
    "passive.survive": PolicyKeyCase(
        "link", context={"passive.candidates": "core", "passive.coverage": 0.4}
    ),
    "passive.method": PolicyKeyCase("by_load"),
    "passive.seed": PolicyKeyCase(
        3, get_plan_of_larger_network, {"passive.method": "rounding", "passive.coverage": 0.9}
    ),
    "passive.fixed": PolicyKeyCase(["r0:*"]),
    "passive.forbidden": PolicyKeyCase(["r0", "r1"]),
    "passive.keep_deployed": PolicyKeyCase(
        True, get_plan_with_foreign_sampler, {"passive.adopt": True, "passive.coverage": 0}
    ),
    f"{DEVICE}.device_cost": PolicyKeyCase(5),
    "passive.adopt": PolicyKeyCase(True, get_plan_with_foreign_sampler),
    "passive.demand_goals.0.source": PolicyKeyCase("r0", context=DEMAND_GOAL),
    "passive.demand_goals.0.target": PolicyKeyCase("r0", context=DEMAND_GOAL),
    "passive.demand_goals.0.share": PolicyKeyCase(0, context=DEMAND_GOAL),
    "passive.running_cost": PolicyKeyCase(1),
    "passive.running_cost_at": PolicyKeyCase({"*": 1}),
    "passive.collector_samples_per_s": PolicyKeyCase(1),
    "passive.one_rate_per_router": PolicyKeyCase(True, context=MIXED_RATES),
    "passive.retune_slack": PolicyKeyCase(
        1, get_retuned_monitors, {"passive.coverage": 0.6, "passive.minimize": "samples"}
    ),
    "passive.threshold": PolicyKeyCase(0.1, get_watch_action),
    "passive.hold_down_s": PolicyKeyCase(0, get_watch_action),
    "active.goal": PolicyKeyCase("multiple", context=PROBES | {"active.candidates": ["r0"]}),
    "active.candidates": PolicyKeyCase(["r2"], context=PROBES),
    "active.link_probes": PolicyKeyCase(False, context=PROBES),
    "active.link_subnets_routed": PolicyKeyCase(
        False, context=PROBES | {"active.candidates": ["r0"]}
    ),
    "active.method": PolicyKeyCase("arbitrary", context=PROBES),
    "active.interval_s": PolicyKeyCase(10, context=PROBES),
    "active.beacon_costs": PolicyKeyCase({"r0": 5, "r1": 5}, context=PROBES),
    "active.installed": PolicyKeyCase(["r0", "r1", "r2"], context=PROBES),
    "active.max_probes_per_beacon": PolicyKeyCase(1, context=PROBES),
    "active.survive": PolicyKeyCase("beacon", context=PROBES),
    "active.detect_loss.loss": PolicyKeyCase("1%", context=LOSS_GOAL),
    "active.detect_loss.max_time_s": PolicyKeyCase(400, context=LOSS_GOAL),
    "active.servers.probe1.router": PolicyKeyCase("r1", context=SERVER),
    "active.servers.probe1.address": PolicyKeyCase("203.0.113.10", context=SERVER),
    "active.exporters": PolicyKeyCase(
        {"r0": "r0.example.org:9116"},
        get_rendered,
        PROBES | {"active.installed": ["r0"], "devices.r0.platform": "linux"},
    ),
    "waivers.0.id": PolicyKeyCase("counted-twice", get_audit, WAIVER),
    "waivers.0.device": PolicyKeyCase("r0", get_audit, WAIVER),
    "waivers.0.interface": PolicyKeyCase("Gi1", get_audit, WAIVER),
    "waivers.0.expires": PolicyKeyCase("2020-01-01", get_audit, WAIVER),
    "waivers.0.reason": PolicyKeyCase(
        "Planned.", lambda policy: audit_network(discover(SNAPSHOT), policy=policy), WAIVER
    ),
    f"{DEVICE}.platform": PolicyKeyCase("eos", get_rendered),
    "devices.r2.profile": PolicyKeyCase("sflow", get_rendered, EVERY_PORT),
    "devices.r2.model": PolicyKeyCase("QFX5100-48S", get_rendered, EVERY_PORT),
    "devices.r0.release": PolicyKeyCase("6.2(2)", get_nexus_limits),
    "devices.r0.loopback": PolicyKeyCase("10.255.9.9", get_export, EVERY_PORT),
    "devices.r0.site": PolicyKeyCase("north", get_site_names),
    "devices.r0.tier": PolicyKeyCase(3, get_map_rows),
    "devices.r0.exporter_addresses": PolicyKeyCase(["203.0.113.1"], get_export, EVERY_PORT),
    f"{DEVICE}.limits.protocol": PolicyKeyCase("ipfix", get_rendered, EVERY_PORT),
    f"{DEVICE}.limits.min_rate": PolicyKeyCase(5000),
    f"{DEVICE}.limits.max_rate": PolicyKeyCase(100),
    f"{DEVICE}.limits.rate_steps": PolicyKeyCase("power_of_two"),
    f"{DEVICE}.limits.rate_per": PolicyKeyCase("device", context=MIXED_RATES),
    f"{DEVICE}.limits.max_samplers": PolicyKeyCase(1, context=MIXED_RATES),
    f"{DEVICE}.limits.max_interfaces": PolicyKeyCase(1, context=EVERY_PORT),
    f"{DEVICE}.limits.directions": PolicyKeyCase(["egress"]),
    f"{DEVICE}.limits.scope": PolicyKeyCase("port", get_rendered, EVERY_PORT),
    f"{DEVICE}.limits.unsupported_interfaces": PolicyKeyCase(["^Gig"]),
    f"{DEVICE}.limits.max_samples_per_s": PolicyKeyCase(1),
    f"{DEVICE}.limits.samples_per": PolicyKeyCase(
        "linecard", get_audit, SAMPLE_CAP | {f"{DEVICE}.limits.linecard_pattern": r"(\d+)(?:\.0)?$"}
    ),
    f"{DEVICE}.limits.linecard_pattern": PolicyKeyCase(
        r"(\d+)(?:\.0)?$", get_audit, SAMPLE_CAP | {f"{DEVICE}.limits.samples_per": "linecard"}
    ),
    "devices.r0.probe_limits.can_probe": PolicyKeyCase(
        False, context=PROBES | {"active.installed": ["r0"]}
    ),
    f"{DEVICE}.probe_limits.max_probes": PolicyKeyCase(1, context=PROBES),
    f"{DEVICE}.probe_limits.min_interval_s": PolicyKeyCase(60, context=PROBES),
    f"{DEVICE}.probe_limits.max_interval_s": PolicyKeyCase(20, context=PROBES),
    f"{DEVICE}.probe_limits.first_id": PolicyKeyCase(999_500, context=PROBES),
    f"{DEVICE}.probe_limits.last_id": PolicyKeyCase(
        20, context=PROBES | {f"{DEVICE}.probe_limits.first_id": 10}
    ),
    f"{CORE_PORT}.role": PolicyKeyCase("ignore", get_audit),
    f"{CORE_PORT}.peer": PolicyKeyCase("r2:xe-0/0/3.0", get_audit),
    f"{CORE_PORT}.metric": PolicyKeyCase(1000, get_audit),
    f"{CORE_PORT}.bundle": PolicyKeyCase("Port-channel1", get_audit),
    f"{CORE_PORT}.speed_mbps": PolicyKeyCase(10, get_default_metrics),
    f"{PORT}.cost": PolicyKeyCase(100, context=EVERY_PORT),
    f"{PORT}.if_index": PolicyKeyCase(77, get_export, EVERY_PORT),
}
for prefix in ("collectors.0", "devices.r0.collectors.0"):
    context = {prefix: {"address": "192.0.2.50"}, **EVERY_PORT}
    values = {"address": "192.0.2.51", "port": 9995, "protocol": "sflow", "vrf": "MGMT"}
    for key, value in (values | {"source": "GigabitEthernet3"}).items():
        CASES[f"{prefix}.{key}"] = PolicyKeyCase(value, get_rendered, context)
for prefix in ("collectors.0", "devices.s1.collectors.0"):
    context = {prefix: {"address": "192.0.2.50"}}
    CASES[f"{prefix}.decodes"] = PolicyKeyCase(["vxlan"], get_spine_coverage, context)


def list_schema_keys(schema, definitions, path=()):
    """Yield each leaf's path. List indexes and the keys of mappings are left out."""
    if path[-1:] in (("limits",), ("probe_limits",)):
        model = SamplingLimits if path[-1] == "limits" else ProbeLimits
        yield from (".".join((*path, key)) for key in model.model_fields)
        return
    references = [part.split('"')[0] for part in json.dumps(schema).split("#/$defs/")[1:]]
    properties = schema.get("properties") or {
        key: value
        for name in references
        for key, value in definitions[name].get("properties", {}).items()
    }
    if not properties:
        yield ".".join(path)
    for key, value in properties.items():
        yield from list_schema_keys(value, definitions, (*path, key))


def get_schema_key(path):
    parts = path.split(".")
    previous = [None, *parts]
    return ".".join(
        part
        for part, parent in zip(parts, previous, strict=False)
        if part != "0"
        and parent not in ("devices", "interfaces", "servers")
        and (part, parent) != ("outside", "ports")
    )


def build_policy(settings):
    def convert_lists(node):
        if not isinstance(node, dict):
            return node
        if "0" in node:
            return [convert_lists(node["0"])]
        return {key: convert_lists(value) for key, value in node.items()}

    document = BASE_POLICY
    for path, value in settings.items():
        for key in reversed(path.split(".")):
            value = {key: value}
        document = merge_nested(document, value)
    return Policy.model_validate(convert_lists(document))


@cache
def get_cached_result(get_result, policy_json):
    return get_result(Policy.model_validate_json(policy_json))


def test_every_key_of_the_schema_has_a_case():
    schema = Policy.model_json_schema()

    assert set(list_schema_keys(schema, schema["$defs"])) == set(map(get_schema_key, CASES))


@pytest.mark.parametrize("path", CASES)
def test_a_changed_key_changes_a_result_or_is_refused(path):
    case = CASES[path]
    policies = [build_policy(case.context), build_policy(case.context | {path: case.value})]
    before_json, after_json = (policy.model_dump_json(exclude_unset=True) for policy in policies)
    before = get_cached_result(case.get_result, before_json)

    try:
        after = get_cached_result(case.get_result, after_json)
    except MonplaceError as refusal:
        after = refusal

    assert after != before


@pytest.mark.parametrize("get_result", dict.fromkeys(case.get_result for case in CASES.values()))
def test_results_are_repeatable(get_result):
    """Otherwise any key would appear to change them."""
    policy = build_policy({"passive.method": "rounding"})
    assert get_result(policy) == get_result(policy)
