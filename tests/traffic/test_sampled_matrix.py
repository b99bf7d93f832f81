"""The traffic matrix that counters and flow records give together, against known demands."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

from nornir_monplace import (
    Demands,
    InputError,
    Policy,
    estimate,
    evaluate_monitors,
    links_text,
    make_plan,
    read_demands,
    read_flows,
)
from nornir_monplace.model.config import DeviceConfig, Igp, InterfaceConfig, RoutingConfig
from nornir_monplace.model.monitoring import Monitoring, Sampler
from nornir_monplace.model.settings import DeviceSettings
from tests.support.flow_records import (
    assign_flow_identifiers,
    compute_router_matrix_error,
    draw_records,
    list_edge_ingress_arcs,
    write_records,
)
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)

# A star of four routers. The counters do not determine the traffic matrix.
STAR = assign_flow_identifiers(build_test_network([(name, "hub") for name in "abcd"], "abcd"))
MBPS = {"ab": 900, "ac": 50, "ad": 50, "ba": 60, "bc": 700, "bd": 40}
MBPS |= {"ca": 30, "cb": 30, "cd": 500, "da": 400, "db": 20, "dc": 80}
TRUTH = Demands.of((f"{s}:edge1", f"{t}:edge1", 1e6 * mbps) for (s, t), mbps in MBPS.items())
NET = apply_demand_loads(STAR, TRUTH)
EDGES = list_edge_ingress_arcs(NET)
INTO_HUB = [at.ingress_arc for at in NET.attachments["hub"]]
GRAVITY_ERROR = 0.5
NO_GOALS = Policy(active=False)


def generate_records(arcs=EDGES, net=NET, **options):
    return draw_records(net, TRUTH, arcs, np.random.default_rng(1), **{"rate": 100, **options})


def drop_fields(records, *fields):
    return [{key: value for key, value in r.items() if key not in fields} for r in records]


@pytest.fixture
def read(tmp_path):
    def read(records, seconds=300, **options):
        return read_flows(write_records(tmp_path / "flows", records), seconds=seconds, **options)

    return read


@pytest.fixture
def error(read):
    def compute_error(records, net=NET, truth=TRUTH, **options):
        return compute_router_matrix_error(
            net, estimate(net, flows=read(records, **options)), truth
        )

    return compute_error


def get_finding_messages(net, flows):
    return {f.id: f.message for f in make_plan(net, policy=NO_GOALS, flows=flows).findings}


def configure_interfaces(net, interfaces_of, samplers_of=lambda _: ()):
    def configure_router(router):
        routing = RoutingConfig(interfaces=interfaces_of(router.name))
        monitoring = Monitoring(samplers=samplers_of(router.name))
        return replace(router, config=DeviceConfig(routing=routing, monitoring=monitoring))

    return replace(net, routers=tuple(map(configure_router, net.routers)))


def get_egress_router_number(record):
    return int(record["bgp_next_hop"].rpartition(".")[2])


def assign_subnets(net, igps):
    """Router n has 198.51.n.1/24 on its edge port, and 192.0.2.n towards the hub."""

    def build_interfaces(name):
        n = net.index[name] + 1
        if name == "hub":
            return [
                InterfaceConfig(name=f"eth{i}", addresses=[f"192.0.2.{100 + i}/32"], igps=igps)
                for i in range(1, 5)
            ]
        return [
            InterfaceConfig(name="edge1", addresses=[f"198.51.{n}.1/24"]),
            InterfaceConfig(name="eth1", addresses=[f"192.0.2.{n}/32"], igps=igps),
        ]

    return configure_interfaces(net, build_interfaces)


def test_counter_only_estimate_has_a_large_error():
    assert compute_router_matrix_error(NET, estimate(NET), TRUTH) > GRAVITY_ERROR


@pytest.mark.parametrize(
    ("field", "address"),
    [
        ("bgp_next_hop", "10.255.0.{}"),
        ("bgp_next_hop", "::ffff:10.255.0.{}"),
        ("bgp_next_hop", "198.51.{}.2"),
        ("bgp_next_hop", "192.0.2.{}"),
        ("next_hop", "10.255.0.{}"),
        ("dst_addr", "198.51.{}.77"),
    ],
)
def test_each_address_field_identifies_the_egress(error, field, address):
    records = [
        r
        | {
            "bgp_next_hop": "0.0.0.0",
            "out_if": 0,
            field: address.format(get_egress_router_number(r)),
        }
        for r in generate_records()
    ]
    assert error(records, assign_subnets(NET, [Igp(protocol="ospf")])) < 0.03


def test_bgp_next_hop_may_be_a_configured_exporter_address(error):
    def move_loopback_to_settings(router):
        settings = router.settings.model_copy(update={"exporter_addresses": (router.loopback,)})
        return replace(router, loopback=None, settings=settings)

    assert (
        error(
            generate_records(),
            replace(NET, routers=tuple(map(move_loopback_to_settings, NET.routers))),
        )
        < 0.03
    )


def test_output_interface_or_next_hop_identifies_the_egress_at_the_hub(error, read):
    records = generate_records(INTO_HUB)
    by_interface = drop_fields(records, "bgp_next_hop")
    by_next_hop = [
        r | {"next_hop": f"192.0.2.{get_egress_router_number(r)}", "out_if": 0, "bgp_next_hop": ""}
        for r in records
    ]
    assert error(by_interface) < 0.03
    assert error(by_next_hop, assign_subnets(NET, [])) < 0.03
    assert "flows-unplaced" not in get_finding_messages(NET, read(by_interface))


@pytest.mark.parametrize("field", ["next_hop", "bgp_next_hop"])
def test_neighbour_is_not_mistaken_for_the_egress(error, field):
    """The hub has an edge port too. Without an IGP, BGP's next hop is only the next router."""
    star = assign_flow_identifiers(
        build_test_network([(name, "hub") for name in "abcd"], [*"abcd", "hub"])
    )
    rows = [(*map(str, TRUTH.get_endpoints(i)), bps) for i, bps in enumerate(TRUTH.bps)]
    truth = Demands.of([*rows, ("a:edge1", "hub:edge1", 2e8), ("b:edge1", "hub:edge1", 2e8)])
    net = assign_subnets(apply_demand_loads(star, truth), [])
    hub_side = {net.get_router(name).loopback: 101 + i for i, name in enumerate("abcd")}
    records = [
        r
        | {"bgp_next_hop": "", "dst_addr": f"198.51.{get_egress_router_number(r)}.9", "out_if": 0}
        | {field: f"192.0.2.{hub_side[r['sampler_address']]}"}
        for r in draw_records(
            net, truth, list_edge_ingress_arcs(net), np.random.default_rng(1), rate=100
        )
    ]
    assert error(records, net, truth) < 0.05


def test_traffic_that_two_samplers_saw_counts_once(read):
    once, twice = generate_records(EDGES[:1]), generate_records([EDGES[0], INTO_HUB[0]])
    assert sum(r["bytes"] for r in twice) == pytest.approx(2e9 * 300 / 800, rel=0.01)
    one, two = (estimate(NET, flows=read(records)) for records in (once, twice))
    assert compute_router_matrix_error(NET, two, one) < 0.02
    assert two.bps.sum() == pytest.approx(TRUTH.bps.sum(), rel=0.01)


@pytest.mark.parametrize("has_direction", [True, False])
def test_egress_and_bidirectional_samples(error, has_direction):
    def build_samplers(name):
        ports = {"eth1": "ingress", "eth2": "both", "eth3": "both", "eth4": "egress"}
        return [
            Sampler(interface=port, direction=direction, rate=100, protocol="sflow")
            for port, direction in ports.items()
            if name == "hub"
        ]

    net = configure_interfaces(NET, lambda _: (), build_samplers)
    out_of_hub = [at.egress_arc for at in NET.attachments["hub"]]
    records = generate_records(INTO_HUB[:3]) + generate_records(out_of_hub[1:], egress=True)
    assert error(records if has_direction else drop_fields(records, "flow_direction"), net) < 0.03


def test_a_router_that_samples_only_edge_ports_needs_no_ifindex(error):
    sampler = Sampler(interface="edge1", direction="ingress", rate=100, protocol="sflow")
    net = configure_interfaces(NET, lambda _: (), lambda name: [sampler] if name != "hub" else [])
    net = replace(net, routers=tuple(replace(r, settings=DeviceSettings()) for r in net.routers))
    assert error(generate_records(), net) < 0.03
    assert error(drop_fields(generate_records(), "in_if", "out_if"), net) < 0.03


def test_proportions_are_enough_where_there_are_counters(error):
    assert error(generate_records(), seconds=None) < 0.03
    assert error([r | {"sampling_rate": 0} for r in generate_records()]) < 0.03
    assert error([r | {"bytes": 0} for r in generate_records()]) < 0.03


def test_records_weigh_by_the_number_of_samples(error):
    gravity = compute_router_matrix_error(NET, estimate(NET), TRUTH)
    errors = [error(generate_records(rate=rate)) for rate in (10**8, 10**6, 10**4)]
    assert gravity * 1.05 > errors[0] > errors[1] > errors[2]
    assert errors[0] > gravity / 2


def test_records_below_their_counter_are_not_extrapolated(read):
    """The sampler misses all that `a` sends to `b`, as it would if that were IPv6."""
    flows = read(
        [
            r
            for r in generate_records(EDGES[:1])
            if get_egress_router_number(r) != NET.index["b"] + 1
        ]
    )
    gravity = compute_router_matrix_error(NET, estimate(NET), TRUTH)
    assert compute_router_matrix_error(NET, estimate(NET, flows=flows), TRUTH) < 1.15 * gravity
    assert (
        compute_router_matrix_error(NET, estimate(NET, flows=flows, flows_tolerance=0.95), TRUTH)
        > 1.3 * gravity
    )


def test_unrecognised_egress_keeps_its_traffic(error):
    records = [
        r | {"bgp_next_hop": "203.0.113.1"} if get_egress_router_number(r) == 3 else r
        for r in generate_records()
    ]
    assert error(records) < 0.15


def test_unattributed_records_are_counted(read):
    good = generate_records(EDGES[:1])
    bad = [
        *[good[0] | {"sampler_address": "203.0.113.5"}] * 2,
        *[good[0] | {"in_if": 77}] * 3,
        *[good[0] | {"bgp_next_hop": "203.0.113.6", "packets": 1, "bytes": 99}] * 4,
        good[0] | {"out_if": good[0]["in_if"], "packets": 1, "bytes": 99},
    ]
    messages = get_finding_messages(NET, read(good + bad))
    assert messages["flows-placed"].startswith("The estimate uses 3 flow records.")
    for part in ("10 of 13 flow", "2 from an address", "3 from an int", "4 with no", "1 on a way"):
        assert part in messages["flows-unplaced"]
    assert "flows-empty" in get_finding_messages(NET, read([]))
    assert np.array_equal(estimate(NET, flows=read(bad[:5])).bps, estimate(NET).bps)


@pytest.mark.parametrize("seed", range(6))
def test_on_random_networks_samples_help_and_the_counters_still_hold(read, seed):
    rng = random.Random(seed)
    net = assign_flow_identifiers(
        build_random_network(rng, routers=8, extra_links=5, edge_ports=16)
    )
    truth = draw_random_demands(rng, net, 80)
    net = apply_demand_loads(net, truth)
    arcs = rng.sample(range(net.arc_count), net.arc_count // 2)
    arcs = [arc for arc in arcs if arc % 2 or not net.links[arc // 2].is_edge]
    flows = read(draw_records(net, truth, arcs, np.random.default_rng(seed), rate=1000, mixed=True))
    estimated = estimate(net, flows=flows)
    assert compute_router_matrix_error(net, estimated, truth) < 0.9 * compute_router_matrix_error(
        net, estimate(net), truth
    )
    for fitted, counted in zip(
        apply_demand_loads(net, estimated).iter_loads(), net.iter_loads(), strict=True
    ):
        assert fitted.bps == pytest.approx(counted.bps, rel=0.011, abs=1)


def test_uneven_hashing_does_not_throw_the_estimate_off(error):
    """Between x and y, four fifths take one of two equal links."""
    links = [("a", "x"), ("b", "x"), ("x", "y"), ("x", "y"), ("y", "c"), ("y", "d")]
    net = apply_demand_loads(assign_flow_identifiers(build_test_network(links, "abcd")), TRUTH)

    def scale_loads(link, factor):
        loads = (replace(load, bps=factor * load.bps) for load in (link.a_to_b, link.b_to_a))
        return replace(link, **dict(zip(("a_to_b", "b_to_a"), loads, strict=True)))

    uneven = (
        *net.links[:2],
        scale_loads(net.links[2], 1.6),
        scale_loads(net.links[3], 0.4),
        *net.links[4:],
    )
    uneven_net = replace(net, links=uneven)
    assert compute_router_matrix_error(net, estimate(uneven_net), estimate(net)) < 0.02
    assert error(generate_records([*list_edge_ingress_arcs(net), 4], net), uneven_net) < 0.03


def test_guarantees_depend_only_on_the_counters(read):
    """Records that contradict most of the traffic do not raise the guarantees."""
    policy = Policy(active=False, passive={"coverage": 0.6})
    false = [
        r | {"bgp_next_hop": NET.get_router("d").loopback} for r in generate_records(EDGES[:2])
    ]
    for records in (generate_records(), false):
        plan = make_plan(NET, policy=policy, flows=read(records)).passive
        counters_only = evaluate_monitors(NET, plan.monitors, policy=policy)
        assert plan.guaranteed_coverage == pytest.approx(
            counters_only.guaranteed_coverage, abs=1e-4
        )
        assert plan.any_routing_coverage == pytest.approx(
            counters_only.any_routing_coverage, abs=1e-4
        )
        assert plan.cost == make_plan(NET, policy=policy).passive.cost


def test_flows_with_explicit_demands_are_refused(read):
    with pytest.raises(InputError, match="--demands"):
        make_plan(NET, TRUTH, flows=read(generate_records()))


def test_the_commands_take_addresses_and_ifindexes_from_the_policy(monplace, tmp_path):
    links, policy, matrix = (tmp_path / name for name in ("links.csv", "policy.yaml", "m.csv"))
    links.write_text(links_text(NET))
    devices = {
        r.name: {"loopback": r.loopback, **r.settings.model_dump(exclude_defaults=True)}
        for r in NET.routers
    }
    policy.write_text(json.dumps({"devices": devices}))
    flows = (
        "--flows",
        write_records(tmp_path / "flows", generate_records()),
        "--flows-seconds",
        300,
    )

    assert monplace("estimate", links, "--policy", policy, *flows, "-o", matrix).code == 0
    assert compute_router_matrix_error(NET, read_demands(matrix, NET), TRUTH) < 0.03
    assert "12 of 12 flow records could not be placed" in monplace("estimate", links, *flows).err
    planned = monplace("plan", links, "--policy", policy, "--no-active", *flows)
    assert "flows-placed" in {finding["id"] for finding in json.loads(planned.out)["findings"]}
    (tmp_path / "plan.json").write_text(planned.out)
    page = monplace("report", links, "--plan", tmp_path / "plan.json", *flows).out
    assert "from the counters and the flow records" in page
    assert monplace("estimate", links, "--flows-seconds", 300).code == 2
    assert monplace("estimate", links, *flows, "--flows-tolerance", 5).code == 2
