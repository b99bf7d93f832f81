"""`active.detect_loss` and `active.servers`, from the plan to its audit."""

import random
from dataclasses import replace

import numpy as np
import pytest
import yaml

from nornir_monplace import audit_network, diagnose, discover, gather, make_plan, open_inventory
from nornir_monplace.active.localise.diagnosis import Diagnoser
from nornir_monplace.active.paths import round_trips
from nornir_monplace.active.paths.servers import attach_servers, build_routes
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.export.configs import render
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.monitoring import ConfiguredProbe, Monitoring
from nornir_monplace.model.network import get_forward_arc, get_reverse_arc
from nornir_monplace.model.policy import Policy
from nornir_monplace.sites.policies import build_site_policy
from tests.support.example_data import EXAMPLE_DIRECTORY
from tests.support.lossy_links import LossSimulator
from tests.support.networks import build_test_network
from tests.support.probing import PacketSimulator, assign_addresses, make_probe_plan

RING = assign_addresses(
    build_test_network([("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "a")]), "ios"
)
GOAL = {"loss": "1%", "max_time_s": 900}
SERVERS = {"probe1": {"router": "b", "address": "192.0.2.10/24"}}


def configure_probes(plan):
    """The ring with the plan's probes in its configs."""

    def build_config(router):
        probes = tuple(
            ConfiguredProbe(
                name=str(p.id),
                target=p.target_address,
                source=p.source_address,
                interval_s=p.interval_s,
            )
            for p in plan.active.probes
            if p.beacon == router.name
        )
        return DeviceConfig(monitoring=Monitoring(probes=probes))

    return replace(RING, routers=tuple(replace(r, config=build_config(r)) for r in RING.routers))


def get_statuses(audit):
    return {check.name: check.status for check in audit.checks}


@pytest.mark.parametrize(
    ("goal", "expected_s"),
    [(GOAL, 1), ({"loss": 0.05, "max_time_s": 900}, 5), ({"loss": "50%", "max_time_s": 3600}, 30)],
)
def test_the_goal_sets_the_interval(goal, expected_s):
    probes = make_probe_plan(RING, detect_loss=goal).active.probes

    assert {probe.interval_s for probe in probes} == {expected_s}


def test_a_link_at_the_goal_is_named_within_its_time():
    plan, rng = make_probe_plan(RING, detect_loss=GOAL), np.random.default_rng(0)
    simulator, diagnoser = LossSimulator(RING, plan.active.probes), Diagnoser(plan)

    runs = [diagnoser.diagnose(simulator.simulate({i % 5: 0.01}, rng, 900)) for i in range(40)]

    named = [[entry.link for entry in run.lossy_links] for run in runs]
    assert sum(links == [RING.links[i % 5].name] for i, links in enumerate(named)) >= 38


@pytest.mark.parametrize(
    ("net", "settings", "message"),
    [
        (RING, {"detect_loss": {"loss": "0.1%", "max_time_s": 900}}, "Raise max_time_s to 8406"),
        (assign_addresses(RING, "eos"), {"detect_loss": GOAL}, "reports no echo counts"),
        (
            RING,
            {"detect_loss": GOAL, "candidates": ["a"], "link_subnets_routed": False},
            "cannot be",
        ),
    ],
)
def test_a_goal_that_cannot_be_met_is_refused(net, settings, message):
    with pytest.raises(GoalError, match=message):
        make_probe_plan(net, **settings)


def test_the_audit_compares_the_running_probes_with_the_goal():
    policy = Policy(passive=False, active={"detect_loss": GOAL})
    fast, slow = (
        configure_probes(make_probe_plan(RING, **keys)) for keys in ({"detect_loss": GOAL}, {})
    )

    assert get_statuses(audit_network(fast, policy=policy))["probe_loss"] == "pass"
    assert get_statuses(audit_network(slow, policy=policy))["probe_loss"] == "fail"
    assert "probe_loss" not in get_statuses(audit_network(slow, policy=Policy(passive=False)))


def test_a_server_locates_each_cut_and_its_own_access_link():
    square = assign_addresses(
        build_test_network([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")]), "eos"
    )
    plan = make_probe_plan(square, servers=SERVERS, candidates=[], detect_loss=GOAL)
    net = attach_servers(square, plan.policy.active.servers)

    assert plan.active.beacons == ("probe1",) and "probe1" not in plan.devices
    assert not plan.active.blind_links
    ambiguous = {entry.link: set(entry.others) for entry in plan.active.ambiguous_links}
    for index, link in enumerate(net.links):
        results = PacketSimulator(net, {index: "silent"}).send_all_probes(
            plan.active.probes, random.Random(0)
        )
        diagnosis = diagnose(plan, results)
        named = {entry.link for entry in diagnosis.certain} | set(diagnosis.likely)
        assert named - ambiguous.get(link.name, set()) == {link.name}


def test_a_server_gets_a_scrape_job_and_passes_the_audit():
    plan = make_probe_plan(RING, servers=SERVERS, detect_loss=GOAL)
    files = render(plan)

    job = yaml.safe_load(files["prometheus/prometheus.yml"])["scrape_configs"][0]
    modules = yaml.safe_load(files["prometheus/blackbox/probe1.yml"])["modules"]
    assert {target["targets"][0] for target in job["static_configs"]} == {"probe1:9115"}
    assert {module["icmp"]["source_ip_address"] for module in modules.values()} == {"192.0.2.10"}
    statuses = get_statuses(audit_network(configure_probes(plan), plan=plan))
    assert (statuses["probes"], statuses["probe_loss"]) == ("pass", "pass")


def test_a_server_can_be_a_beacon_of_the_example():
    net = discover(gather(open_inventory(EXAMPLE_DIRECTORY / "config.yaml")))
    server = {"router": "ar1", "address": "203.0.113.250"}
    policy = Policy(passive=False, active={"servers": {"s": server}})

    plan = make_plan(net, policy=policy)

    assert "s" in {probe.beacon for probe in plan.active.probes} and not plan.active.blind_links


def test_a_server_follows_its_routers_detours(monkeypatch):
    # The routes from a to b and from b to a both take a detour over links 1 to 4.
    to_b = [get_reverse_arc(link) for link in (1, 2, 3, 4)]
    to_a = [get_forward_arc(link) for link in (1, 2, 3, 4)]
    monkeypatch.setattr(round_trips, "find_detours", lambda *_: {1: to_b, 0: to_a})
    extended = attach_servers(RING, Policy(active={"servers": SERVERS}).active.servers)

    trip = build_routes(RING, extended).build_path_trip(extended.index["probe1"], 0)

    assert list(round_trips.iter_set_bits(trip.on_any_path)) == [1, 2, 3, 4, 5]


def test_a_server_belongs_to_its_routers_site():
    policy = Policy(active={"servers": SERVERS, "exporters": {"probe1": "192.0.2.10:9116"}})

    here, elsewhere = (
        build_site_policy(policy, net).active for net in (RING, build_test_network([("x", "y")]))
    )

    assert (list(here.servers), list(here.exporters)) == (["probe1"], ["probe1"])
    assert (elsewhere.servers, elsewhere.exporters) == ({}, {})


@pytest.mark.parametrize(
    ("servers", "message"),
    [
        ({"a": SERVERS["probe1"]}, "is a device already"),
        ({"s": {"router": "bb", "address": "192.0.2.10"}}, "no device is named 'bb'"),
        ({"s": {"router": "b", "address": RING.routers[0].loopback}}, "belongs to a"),
    ],
)
def test_a_bad_server_is_refused(servers, message):
    with pytest.raises(InputError, match=message):
        make_probe_plan(RING, servers=servers)
