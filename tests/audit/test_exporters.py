"""Audits and plans of networks whose samplers cannot send, or send more than a device can."""

from dataclasses import replace
from pathlib import Path

import pytest
import yaml

import nornir_monplace as monplace
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.export.configs import build_plan_changes
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.routes import CollectorRoute, DeviceRoutes
from nornir_monplace.planning import load_network
from nornir_monplace.platforms import get_platform
from nornir_monplace.tasks.deploy.push_device import check_pushable
from tests.support.audited import get_finding_ids
from tests.support.exporting import HEALTHY, INSTANCE, TEMPLATE, edit_healthy_config
from tests.support.recordings import PACKET_BYTES, RecordedNetwork

EXAMPLE = Path(__file__).parents[2] / "inventory_example"
COLLECTOR = "198.51.100.20"
UNSAMPLED = HEALTHY["eos sflow"].partition(" sflow enable")[0]
UNSAMPLED += "interface Ethernet8\n ip address 10.9.8.1/31\n"


def get_sampled_port(name):
    (sampler,) = get_platform(name.split()[0]).read(HEALTHY[name]).monitoring.samplers
    return sampler.interface + (".0" if name == "junos sflow" else "")


@pytest.fixture
def snapshot_of(tmp_path):
    def build(name, *edits, pps=100_000, peer=UNSAMPLED, loopback_up=True):
        """Traffic enters `a` at its sampled port, crosses one link, and leaves at `b`."""
        net, mbps = RecordedNetwork(tmp_path), pps * PACKET_BYTES * 8 / 1e6
        a = net.add("a", name.split()[0], edit_healthy_config(name, *edits))
        a.add_recorded_port(get_sampled_port(name), "10.9.1.1/30", rx=mbps, speed=400_000)
        a.add_recorded_port(
            "Ethernet8", "10.9.8.0/31", sees="b:Ethernet8", rx=0, tx=mbps, speed=400_000
        )
        a.add_recorded_port("Loopback0", up=loopback_up)
        b = net.add("b", "eos", peer.replace("10.9.1.", "10.9.2.").replace("10.9.0.1", "10.9.0.2"))
        b.add_recorded_port("Ethernet8", "10.9.8.1/31", sees="a:Ethernet8", rx=mbps, speed=400_000)
        b.add_recorded_port("Ethernet3", "10.9.2.1/30", rx=0, tx=mbps, speed=400_000)
        return net.gather_recorded_snapshot()

    return build


def build_policy(*collectors, **passive):
    passive = {"basis": "estimate", "target_rate": 5000, **passive}
    return Policy(passive=passive, active=False, collectors=collectors)


def audit_snapshot(snapshot, **passive):
    return monplace.audit_network(monplace.discover(snapshot), policy=build_policy(**passive))


def update_first_device(snapshot, **fields):
    first, *rest = snapshot.devices
    return snapshot.model_copy(update={"devices": (first.model_copy(update=fields), *rest)})


def build_collector_routes(routed, vrf=None):
    return DeviceRoutes(collectors=(CollectorRoute(address=COLLECTOR, vrf=vrf, routed=routed),))


@pytest.mark.parametrize("name", HEALTHY)
def test_a_sampler_counts_only_with_a_route_to_its_collector(snapshot_of, name):
    snapshot = snapshot_of(name)
    for table in (None, build_collector_routes(True), build_collector_routes(False, "OOB")):
        result = audit_snapshot(update_first_device(snapshot, routes=table))
        assert (result.coverage, result.get_check("sampling").status) == (pytest.approx(1), "pass")

    result = audit_snapshot(update_first_device(snapshot, routes=build_collector_routes(False)))

    assert (result.coverage, result.status) == (0, "fail")
    assert "collector-unrouted" in get_finding_ids(result, "error")


def test_a_collector_on_the_device_itself_needs_no_route(snapshot_of):
    snapshot = snapshot_of("eos sflow", (COLLECTOR, "127.0.0.1"))
    table = DeviceRoutes(collectors=(CollectorRoute(address="127.0.0.1", routed=False),))
    assert audit_snapshot(update_first_device(snapshot, routes=table)).coverage == pytest.approx(1)


def test_unverified_source_in_a_snapshot_is_rechecked(snapshot_of):
    snapshot = snapshot_of(
        "eos sflow", ("interface Loopback0\nsflow", "interface Loopback5\nsflow")
    )
    config = snapshot.devices[0].config
    samplers = tuple(s.model_copy(update={"exporting": True}) for s in config.monitoring.samplers)
    unverified = config.monitoring.model_copy(update={"samplers": samplers, "findings": ()})

    result = audit_snapshot(
        update_first_device(snapshot, config=config.model_copy(update={"monitoring": unverified}))
    )

    assert result.coverage == 0
    assert "source-unusable" in get_finding_ids(result, "error")


def test_a_source_that_is_down_sends_nothing(snapshot_of):
    result = audit_snapshot(snapshot_of("eos sflow", loopback_up=False))
    assert result.coverage == 0
    assert "source-unusable" in get_finding_ids(result, "error")


@pytest.mark.parametrize("name", HEALTHY)
def test_two_routers_under_one_address_are_named(snapshot_of, name):
    peer = HEALTHY["eos sflow"].replace("interface Loopback0\nsflow", "interface Loopback4\nsflow")
    snapshot = snapshot_of(name, peer=peer + "interface Loopback4\n ip address 10.9.0.4/32\n")
    assert "exporter-address-shared" not in get_finding_ids(audit_snapshot(snapshot))

    peer += "interface Loopback4\n ip address 10.9.0.50/32\n"
    conflicting = audit_snapshot(snapshot_of(name, ("10.9.0.1", "10.9.0.50"), peer=peer))
    assert {f.device for f in conflicting.findings if f.id == "exporter-address-shared"} == {
        "a",
        "b",
    }

    elsewhere = peer.replace(COLLECTOR, "198.51.100.21")
    separate_collectors = audit_snapshot(
        snapshot_of(name, ("10.9.0.1", "10.9.0.50"), peer=elsewhere)
    )
    assert "exporter-address-shared" not in get_finding_ids(separate_collectors)


CAP = "set forwarding-options sampling input max-packets-per-second"
ON_ENGINE = "set forwarding-options sampling family inet output flow-server 198.51.100.20 version 5"


@pytest.mark.parametrize(
    ("name", "edits", "rate", "cap"),
    [
        ("junos engine", [], 1000, 1000),
        ("junos engine", [f"{CAP} 200"], 1000, 200),
        ("nxos sflow", ["hardware rate-limiter sflow 100"], 5000, 100),
    ],
)
def test_samples_above_the_configured_cap_are_not_coverage(snapshot_of, name, edits, rate, cap):
    within = audit_snapshot(snapshot_of(name, *edits, pps=rate * cap // 2), target_rate=rate)
    assert (within.coverage, within.get_check("limits").status) == (pytest.approx(1), "pass")

    snapshot = snapshot_of(name, *edits, pps=rate * cap * 4)
    over = audit_snapshot(snapshot, target_rate=rate)

    assert over.coverage == pytest.approx(0.25, abs=0.005)
    assert [over.get_check(check).status for check in ("coverage", "limits")] == ["fail", "fail"]
    network = monplace.discover(snapshot)
    with pytest.raises(GoalError, match="What is dropped is not covered"):
        monplace.make_plan(network, policy=build_policy(target_rate=rate, forbidden=["b"]))
    plan = monplace.make_plan(network, policy=build_policy(target_rate=rate))
    assert [m.device for m in plan.passive.monitors if not m.foreign] == ["b"]
    assert "samples-over-limit" in get_finding_ids(plan)
    assert plan.passive.deployed.coverage == pytest.approx(over.coverage)


def test_routing_engine_cap_does_not_apply_to_inline_sampling(snapshot_of):
    marked = "set interfaces xe-2/0/0 unit 0 family inet sampling input"
    engine = f"set forwarding-options sampling input rate 1000\n{ON_ENGINE}\n{CAP} 10\n{marked}"
    assert "samples-over-limit" not in get_finding_ids(
        audit_snapshot(snapshot_of("junos inline", engine))
    )

    moved = ("chassis fpc 1", "chassis fpc 2")
    assert "samples-over-limit" in get_finding_ids(
        audit_snapshot(snapshot_of("junos inline", engine, moved))
    )


ACTIVE = " cache timeout active 60\n"
TABLE = "set chassis fpc 1 inline-services flow-table-size ipv4-flow-table-size 1"


@pytest.mark.parametrize(
    ("name", "edits", "flows_per_s"),
    [
        ("ios flexible", [(ACTIVE, f"{ACTIVE} cache entries 15000\n")], 1000),
        ("ios legacy", ["ip flow-cache entries 3000\nip flow-cache timeout inactive 10"], 300),
        ("iosxr netflow", [], 2000),
        ("iosxr netflow", [(ACTIVE, f"{ACTIVE} cache timeout rate-limit 9000\n")], 65535 / 15),
        ("junos inline", [TABLE, f"{TEMPLATE} flow-inactive-timeout 128"], 2048),
    ],
)
def test_cache_size_is_checked_against_the_sample_rate(snapshot_of, name, edits, flows_per_s):
    for load, expected in ((0.9, False), (1.1, True)):
        result = audit_snapshot(snapshot_of(name, *edits, pps=round(1000 * flows_per_s * load)))
        assert ("cache-too-small" in get_finding_ids(result, "warning")) == expected


def test_dense_sampling_skips_the_cache_size_check(snapshot_of):
    snapshot = snapshot_of(
        "junos inline", TABLE, (f"{INSTANCE} input rate 1000", f"{INSTANCE} input rate 1")
    )
    assert "cache-too-small" not in get_finding_ids(audit_snapshot(snapshot))


BROKEN = {
    "eos sflow": ("interface Loopback0\nsflow", "interface Loopback5\nsflow"),
    "ios flexible": (" collect counter bytes\n", ""),
    "iosxr netflow": ("source Loopback0", "source Loopback7"),
    "nxos sflow": ("vrf default", "vrf ABSENT"),
    "junos sflow": (COLLECTOR, f"{COLLECTOR} routing-instance ABSENT"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_plan_does_not_count_on_a_sampler_that_cannot_send(snapshot_of, name):
    network = monplace.discover(snapshot_of(name, BROKEN[name]))
    test_policy = build_policy(Collector(address=COLLECTOR), forbidden=["a:Ethernet8"])

    plan = monplace.make_plan(network, policy=test_policy)

    assert not any(monitor.foreign for monitor in plan.passive.monitors)
    assert [f.device for f in plan.findings if f.id == "sampling-not-counted"] == ["a"]
    texts = {"a": edit_healthy_config(name, BROKEN[name]), "b": UNSAMPLED}
    routers = []
    for router in network.routers:
        steps = (
            build_plan_changes(plan)[router.name].steps
            if router.name in build_plan_changes(plan)
            else ()
        )
        text = "\n".join((texts[router.name], *steps))
        routers.append(replace(router, config=get_platform(router.platform).read(text)))
    after = monplace.audit_network(replace(network, routers=tuple(routers)), policy=build_policy())
    assert after.coverage == pytest.approx(plan.passive.coverage)
    assert after.coverage >= 0.95


def test_error_names_the_cause_when_no_router_can_export(snapshot_of):
    network = monplace.discover(snapshot_of("eos sflow", BROKEN["eos sflow"]))
    with pytest.raises(GoalError, match="Loopback5, which is not defined"):
        monplace.make_plan(network, policy=build_policy(forbidden=["b"]))


def test_adopting_repairs_the_source_interface(snapshot_of):
    network = monplace.discover(snapshot_of("eos sflow", BROKEN["eos sflow"]))
    test_policy = build_policy(Collector(address=COLLECTOR), forbidden=["b"], adopt=True)

    (step,) = build_plan_changes(monplace.make_plan(network, policy=test_policy))["a"].steps

    assert "\nsflow source-interface Loopback0\n" in step


@pytest.mark.parametrize(
    ("collector", "expected_message"),
    [
        ({"vrf": "OBB"}, "Did you mean 'OOB'"),
        ({"vrf": "OOB", "source": "Loopback0"}, "such as Loopback7"),
        ({"source": "Loopback5"}, "no interface Loopback5"),
        ({"source": "10.9.0.9"}, "no address of this device"),
    ],
)
def test_a_plan_whose_samples_would_not_arrive_is_refused(snapshot_of, collector, expected_message):
    network = monplace.discover(snapshot_of("eos sflow", (HEALTHY["eos sflow"], UNSAMPLED)))
    with pytest.raises(InputError, match=expected_message):
        monplace.make_plan(network, policy=build_policy(Collector(address=COLLECTOR, **collector)))


def test_a_plan_toward_a_collector_without_a_route_is_refused(snapshot_of):
    snapshot = update_first_device(snapshot_of("eos sflow"), routes=build_collector_routes(False))
    test_policy = build_policy(Collector(address=COLLECTOR), forbidden=["b"])
    with pytest.raises(InputError, match="no route in the global table"):
        monplace.make_plan(monplace.discover(snapshot), policy=test_policy)


def test_plan_render_and_push_reject_a_shared_exporter_address(snapshot_of):
    in_oob = [("sflow destination", "sflow vrf OOB destination")]
    in_oob += [("sflow source-interface Loopback0", "sflow vrf OOB source-interface Loopback7")]
    network = monplace.discover(snapshot_of("eos sflow", *in_oob))
    fixed = {"fixed": ["b:Ethernet3"]}
    shared = build_policy(Collector(address=COLLECTOR, vrf="OOB"), **fixed)
    plan = monplace.make_plan(network, policy=build_policy(Collector(address=COLLECTOR), **fixed))
    edited_plan = plan.model_copy(update={"policy": shared})

    for refused in (
        lambda: monplace.make_plan(network, policy=shared),
        lambda: monplace.render(edited_plan),
        lambda: check_pushable(edited_plan, None),
    ):
        with pytest.raises(InputError, match=r"a, b would all export .* as 172.20.0.1"):
            refused()


def test_the_collector_that_the_examples_policy_suggests_works_on_every_router():
    suggested = (EXAMPLE / "policy.yaml").read_text().partition("# collectors:")[2]
    collectors = yaml.safe_load(suggested.replace("\n# ", "\n"))
    network = monplace.discover(monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml")))
    network = replace(
        network,
        routers=tuple(
            replace(r, settings=r.settings.model_copy(update={"collectors": None}))
            for r in network.routers
        ),
    )
    test_policy = build_policy(
        *collectors, target_rate=16384, method="greedy", candidates="edge", coverage=1
    )

    device_changes = build_plan_changes(monplace.make_plan(network, policy=test_policy))

    assert device_changes
    assert not [
        f for change in device_changes.values() for f in change.findings if f.severity == "error"
    ]


@pytest.mark.parametrize(
    ("route", "counts"),
    [
        ("", False),
        (" S        198.51.100.0/24 is directly connected, Null0\n", False),
        (" S        0.0.0.0/0 [1/0] via 10.9.1.2, Ethernet3\n", True),
    ],
    ids=["none", "discard", "default"],
)
def test_saved_routing_table_determines_collector_reachability(tmp_path, monplace, route, counts):
    connected = (
        " C        10.9.0.1/32 is directly connected, Loopback0\n"
        " C        10.9.1.0/30 is directly connected, Ethernet3\n"
    )
    texts = {"configs": HEALTHY["eos sflow"], "routes": f"VRF: default\n{route}{connected}"}
    for directory, text in texts.items():
        (tmp_path / directory).mkdir()
        (tmp_path / directory / "pe1.txt").write_text(text)
    directory_options = ("--configs", tmp_path / "configs", "--routes", tmp_path / "routes")

    ran = monplace("gather", *directory_options, "--platform", "eos", "-o", tmp_path / "s.json")

    assert ran.code == 0, ran.err
    assert bool(load_network(tmp_path / "s.json").list_deployed_monitors()) == counts
