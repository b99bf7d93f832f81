"""From saved routing tables to next hops, routing uncertainties and findings."""

import csv
import io
import random
from collections import defaultdict
from ipaddress import ip_network

import networkx as nx
import numpy as np
import pytest

import nornir_monplace as monplace
from nornir_monplace.active.paths.round_trips import ProbeRoutes, build_link_set
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.discovery.routes.restrict import restrict_routes
from nornir_monplace.routing.evidence import RoutingEvidence, assess_routing_evidence
from nornir_monplace.routing.forwarding import compute_forwarding
from tests.routing.labs import Lab, get_next_devices

# r1 reaches r3 through r2; the path through r4 has a higher metric.
SQUARE = [(1, 2, 1), (2, 3, 1), (1, 4, 5), (4, 3, 1)]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, SQUARE).converge()


def format_uncertainties(network):
    return "; ".join(assess_routing_evidence(network).uncertainties)


def select_findings(network, finding_id):
    return [finding for finding in network.findings if finding.id == finding_id]


def build_forwarding_graph(network, target, **options):
    table = compute_forwarding(network, np.array([network.index[target]]), **options)
    tails = np.repeat(np.arange(len(network.routers)), np.diff(table.starts))
    graph = nx.DiGraph()
    for tail, head in zip(tails, table.next_state, strict=True):
        assert table.distance[0, tail] > table.distance[0, head]
        graph.add_edge(network.routers[tail].name, network.routers[head].name)
    routed = {
        r.name
        for r, distance in zip(network.routers, table.distance[0], strict=True)
        if distance < np.inf
    }
    assert routed == {target, *graph} and all(graph.out_degree(n) for n in routed - {target})
    return graph


def test_tables_that_agree_with_the_metrics_give_no_findings(lab):
    network = lab.discover_lab_network()
    assert assess_routing_evidence(network) == RoutingEvidence("table")
    assert not [finding for finding in network.findings if finding.id.startswith("routes-")]
    assert {row.origin for row in monplace.next_hops(network)} == {"table"}


def test_a_detour_of_a_customers_prefix_counts_and_the_prefix_is_not_kept(lab):
    lab.write_route_entry(3, "198.51.100.0/24", "[1/0] via 172.16.3.2")
    lab.add_route_via(4, "198.51.100.0/24", 3)
    lab.add_route_via(1, "198.51.100.0/24", 4)
    snapshot = lab.read_lab_snapshot()
    network = monplace.discover(snapshot)
    assert set(build_forwarding_graph(network, "r3")["r1"]) == {"r2", "r4"}
    assert set(build_forwarding_graph(network, "r3", to_loopbacks=True)["r1"]) == {"r2"}
    assert [(f.device, f.severity) for f in select_findings(network, "routes-differ")] == [
        ("r1", "info")
    ]
    assert (
        not format_uncertainties(network) and "r3" in assess_routing_evidence(network).after_failure
    )
    assert "198.51.100" not in snapshot.model_dump_json()
    assert "172.16.3.2" not in snapshot.model_dump_json()


def test_sampler_that_the_tables_bypass_covers_nothing(lab):
    for prefix in ("10.255.0.3/32", "172.16.3.0/24"):
        lab.add_route_via(1, prefix, 4)
    (lab.folder / "d.csv").write_text("source,target,bps\nr1,r3,1e9\n")
    for network, seen in (
        (lab.discover_lab_network(), 0),
        (monplace.discover(monplace.read_backups(lab.save()[0])), 1),
    ):
        demands = monplace.read_demands(lab.folder / "d.csv", network)
        monitor = monplace.Monitor(
            device="r2", interface="GigabitEthernet1", direction="ingress", rate=1
        )
        assert monplace.evaluate_monitors(network, [monitor], demands).coverage == seen


def test_links_warns_when_its_metrics_do_not_give_the_routes(lab, monplace):
    for warned in (False, True):
        configs, routes = lab.save()
        monplace("gather", "--configs", configs, "--routes", routes, "-o", lab.folder / "s.json")
        assert ("holds only metrics" in monplace("links", lab.folder / "s.json")[2]) == warned
        lab.add_route_via(1, "172.16.3.0/24", 4)


def test_ipv6_routes_with_link_local_next_hops_add_to_ipv4(lab):
    lab.configs[3].append("interface GigabitEthernet50\n ipv6 address 2001:db8:3::1/64")
    assert "r3 lacks IPv6" in format_uncertainties(lab.discover_lab_network())
    lab.write_route_entry(
        3, "2001:db8:3::/64", "[0/0]\n     via GigabitEthernet50, directly connected", "C"
    )
    for n, next_router in ((1, 4), (4, 3)):
        lab.write_route_entry(
            n, "2001:db8:3::/64", f"[110/2]\n     via FE80::1, GigabitEthernet{next_router}", "O"
        )
    network = lab.discover_lab_network()
    assert get_next_devices(network, "r1", "r3") == {"r2", "r4"} and not format_uncertainties(
        network
    )


def test_traffic_follows_a_default_route_to_where_it_leaves(lab):
    lab.write_route_entry(3, "0.0.0.0/0", "[1/0] via 172.16.3.2")
    lab.add_route_via(4, "0.0.0.0/0", 3)
    lab.add_route_via(1, "0.0.0.0/0", 4)
    assert get_next_devices(lab.discover_lab_network(), "r1", "r3") == {"r2", "r4"}


def test_loopback_via_an_external_neighbour_is_listed_without_a_path(lab):
    lab.write_route_entry(1, "10.255.0.3/32", "[1/0] via 172.16.1.2")
    network = lab.discover_lab_network()
    assert get_next_devices(network, "r1", "r3") == {"r2", None}
    assert "r1" not in build_forwarding_graph(network, "r3", to_loopbacks=True)


def test_a_link_that_no_route_uses_is_named_as_a_dead_adjacency(lab):
    lab.graph.remove_edge(1, 2)
    network = lab.converge(subnets=False).discover_lab_network()
    warned = {
        f.location for f in select_findings(network, "routes-differ") if f.severity == "warning"
    }
    assert warned == {"r1:GigabitEthernet2", "r2:GigabitEthernet1"}


def test_vpn_route_resolves_its_next_hop_and_continues_in_the_remote_vrf(tmp_path):
    lab = Lab(tmp_path, SQUARE).converge()
    lab.add_lab_interface(1, "GigabitEthernet50", "192.168.1.1/24", vrf="red")
    lab.add_lab_interface(3, "GigabitEthernet50", "192.168.3.1/24", vrf="crimson")
    # The VPN's next hop is a second loopback, which is routed through r4.
    lab.add_lab_interface(3, "Loopback1", "10.255.1.3/32")
    lab.add_route_via(1, "10.255.1.3/32", 4)
    lab.add_route_via(4, "10.255.1.3/32", 3)
    lab.write_route_entry(1, "192.168.3.0/24", "[200/0] via 10.255.1.3, 1d02h", "B", "red")
    network = lab.discover_lab_network()
    assert {h.next_device for h in network.get_router("r1").routes.next_hops if h.labelled} == {
        "r4"
    }
    assert not format_uncertainties(network) and select_findings(network, "routes-encapsulated")


def test_bgp_crosses_a_core_that_lacks_its_routes_to_a_router_behind_the_next_hop(tmp_path):
    lab = Lab(tmp_path, [(1, 2, 1), (2, 3, 1), (3, 4, 1)]).converge(subnets=False)
    for n in (1, 2):
        del lab.tables[n][None]["10.255.0.4/32"], lab.tables[n][None]["172.16.4.0/24"]
    lab.write_route_entry(1, "172.16.4.0/24", "[200/0] via 10.255.0.3, 1d02h", "B")
    network = lab.discover_lab_network()
    assert list(nx.all_simple_paths(build_forwarding_graph(network, "r4"), "r1", "r4")) == [
        ["r1", "r2", "r3", "r4"]
    ]
    assert "r1" not in build_forwarding_graph(network, "r4", to_loopbacks=True)


def test_gre_follows_the_underlay_when_its_end_is_known(lab):
    lab.add_lab_interface(1, "Tunnel1", "10.99.0.1/30", " tunnel destination 10.255.0.3")
    lab.add_lab_interface(3, "Tunnel1", "10.99.0.2/30", " tunnel destination 10.255.0.1")
    lab.write_route_entry(1, "172.16.3.0/24", "[1/0] via 10.99.0.2, Tunnel1")
    network = lab.discover_lab_network()
    assert get_next_devices(network, "r1", "r3") == {"r2"} and not format_uncertainties(network)
    lab.configs[1].remove(" tunnel destination 10.255.0.3")
    assert "r1 sends traffic into a tunnel" in format_uncertainties(lab.discover_lab_network())


def _add_opposing_routes(lab):
    lab.write_route_entry(3, "198.51.100.0/24", "[1/0] via 172.16.3.2")
    lab.add_route_via(2, "198.51.100.0/24", 1)
    lab.add_route_via(1, "198.51.100.0/24", 4)
    lab.add_route_via(4, "198.51.100.0/24", 3)


def _add_forwarding_loop(lab):
    lab.add_route_via(2, "172.16.3.0/24", 1)


def _shut_down_interface(lab):
    lab.configs[1].insert(lab.configs[1].index("interface GigabitEthernet2") + 1, " shutdown")


def _add_unread_vrf(lab):
    lab.add_lab_interface(1, "GigabitEthernet50", "192.168.1.1/24", vrf="red")
    del lab.tables[1]["red"]


@pytest.mark.parametrize(
    ("break_routing", "expected_message"),
    [
        (_add_opposing_routes, "from r2 to r3 close a loop"),
        (_add_forwarding_loop, "r1, r2 is part of a forwarding loop"),
        (_shut_down_interface, "r1 is stale: it uses GigabitEthernet2"),
        (_add_unread_vrf, "r1 lacks VRF red"),
        (lambda lab: lab.tables[2][None].pop("10.255.0.2/32"), "r2 is stale or cut short"),
        (lambda lab: lab.tables[2][None].pop("10.255.0.3/32"), "r2 lacks the route to r3"),
        (lambda lab: lab.write_route_entry(1, "8.0.0.0/8", "[1/0] via 9.9.9.9"), "no route to"),
        (lambda lab: lab.write_route_entry(1, "8.0.0.0/8", "[1/0] somehow"), "that we cannot read"),
        (
            lambda lab: lab.write_route_entry(1, "8.0.0.0/8", "[1/0] via 10.255.0.3, tunnel-te3"),
            "tunnel",
        ),
        (
            lambda lab: lab.add_lab_interface(
                1, "Gi50", "192.168.1.1/24", " ip policy route-map X"
            ),
            "r1 has policy routing",
        ),
    ],
)
def test_inconclusive_table_makes_routing_uncertain(lab, break_routing, expected_message):
    break_routing(lab)
    network = lab.discover_lab_network()
    assert expected_message in format_uncertainties(network)
    for router in network.routers:
        build_forwarding_graph(network, router.name)


@pytest.mark.parametrize("text", [None, "", "% Invalid input detected", "another's"])
def test_a_device_without_a_table_goes_by_its_metrics_and_is_named(lab, text):
    configs, routes = lab.save()
    (routes / "r2.txt").unlink()
    if text is not None:
        (routes / "r2.txt").write_text(
            (routes / "r4.txt").read_text() if text == "another's" else text
        )
    network = monplace.discover(monplace.read_backups(configs, routes=routes))
    assert [finding.device for finding in select_findings(network, "routes-unread")] == ["r2"]
    assert {r.device for r in monplace.next_hops(network) if r.origin == "igp"} == {"r2"}
    assert get_next_devices(network, "r1", "r3") == {"r2"} and get_next_devices(
        network, "r2", "r4"
    ) == {"r3"}
    assert assess_routing_evidence(network) == RoutingEvidence("igp")


@pytest.mark.parametrize(
    ("lines", "expected_message"),
    [
        ("", ""),
        ("router bgp 1\n neighbor 172.16.1.2 remote-as 2", ""),
        ("router bgp 1\n neighbor 10.255.0.3 remote-as 1", ""),
        ("router bgp 1\n neighbor 10.1.2.1 remote-as 1", "r1 has BGP with our other routers"),
        ("ip route 8.0.0.0 255.0.0.0 10.1.4.1", "r1 has static routes between routers"),
    ],
)
def test_without_tables_only_igp_routing_is_certain(lab, lines, expected_message):
    lab.configs[1].append(lines)
    assert (
        format_uncertainties(monplace.discover(monplace.read_backups(lab.save()[0])))
        == expected_message
    )


def test_a_links_table_is_a_plain_igp_only_with_metrics(tmp_path):
    for metric, origin in (("5", "igp"), ("", "hops")):
        (tmp_path / "l.csv").write_text(
            f"a_device,a_interface,b_device,b_interface,metric\na,1,b,1,{metric}\n"
        )
        evidence = assess_routing_evidence(monplace.read_links(tmp_path / "l.csv"))
        assert (evidence.origin, bool(evidence.uncertainties)) == (origin, not metric)


def test_a_route_to_a_collector_is_known_to_exist_or_not(lab):
    lab.configs[1].append("flow exporter E\n destination 172.16.3.9")
    lab.configs[1].append("flow exporter F\n destination 198.51.100.9")
    routes = lab.discover_lab_network().get_router("r1").routes
    assert {c.address: c.routed for c in routes.collectors} == {
        "172.16.3.9": True,
        "198.51.100.9": False,
    }


def test_routes_that_leave_a_site_lead_to_its_egress_router(lab):
    lab.add_route_via(1, "172.16.3.0/24", 4)
    lab.add_route_via(2, "172.16.3.0/24", 1)
    snapshot = lab.read_lab_snapshot()
    site = restrict_routes([snapshot.get_device(name) for name in ("r1", "r2", "r4")])
    network = monplace.discover(snapshot.model_copy(update={"devices": site}))
    assert set(build_forwarding_graph(network, "r4").edges) == {("r2", "r1"), ("r1", "r4")}
    assert "no link was found" not in format_uncertainties(network)


def _build_random_lab(directory, seed):
    """Return a network in which some prefixes use separate metrics, as with static routes or BGP
    policy, and the forwarding graphs by (target, prefix length).
    """
    rng = random.Random(seed)
    shape = nx.connected_watts_strogatz_graph(6, 4, 0.5, seed=seed)
    links = [(a + 1, b + 1, rng.randint(1, 3)) for a, b in shape.edges]
    lab, forwarding_graphs = Lab(directory, links).converge(), {}
    for t in lab.graph:
        for prefix in (f"10.255.0.{t}/32", f"172.16.{t}.0/24", f"172.16.{t}.128/25"):
            graph = lab.graph.copy()
            if rng.random() < 0.4:
                nx.set_edge_attributes(graph, {e: rng.randint(1, 3) for e in graph.edges}, "weight")
            before = nx.dijkstra_predecessor_and_distance(graph, t)[0]
            for n in graph.nodes - {t}:
                lab.add_route_via(n, prefix, *before[n])
            forwarding_graphs[t, ip_network(prefix).prefixlen] = nx.DiGraph(
                (f"r{n}", f"r{m}") for n in before for m in before[n]
            )
    return lab.discover_lab_network(), forwarding_graphs


@pytest.mark.parametrize("seed", range(12))
def test_random_tables_against_following_each_prefix(tmp_path, seed):
    network, forwarding_graphs = _build_random_lab(tmp_path, seed)
    looping = False
    for t in range(1, 7):
        real = nx.compose_all(
            graph for (target, _), graph in forwarding_graphs.items() if target == t
        )
        rows = {
            (r.device, r.next_device) for r in monplace.next_hops(network) if r.target == f"r{t}"
        }
        assert rows == set(real.edges)
        used = set(build_forwarding_graph(network, f"r{t}").edges)
        assert set(forwarding_graphs[t, 32].edges) <= used <= rows
        assert (used == rows) == nx.is_directed_acyclic_graph(real)
        looping |= used != rows
        for i, link in enumerate(network.links):
            if link.b is not None:
                after = build_forwarding_graph(network, f"r{t}", outage=i)
                assert len(after) == 6
                assert not after.to_undirected().has_edge(link.a.device, link.b.device)
    assert bool(format_uncertainties(network)) == looping


@pytest.mark.parametrize("seed", range(6))
def test_probes_cover_only_links_on_all_real_routes_and_diagnose_by_them(tmp_path, seed):
    network, forwarding_graphs = _build_random_lab(tmp_path, seed)
    routes = ProbeRoutes(network)
    number = {frozenset((k.a.device, k.b.device)): i for i, k in enumerate(network.links) if k.b}

    def list_real_routes(source, target):
        paths = nx.all_simple_edge_paths(forwarding_graphs[int(target[1:]), 32], source, target)
        return [{number[frozenset(edge)] for edge in path} for path in paths]

    for s, source in enumerate(network.index):
        for t, target in enumerate(network.index):
            real = list_real_routes(source, target) if s != t else [set()]
            for tree, at in (
                (routes.get_path_tree(s, True), t),
                (routes.get_path_tree(t, False), s),
            ):
                assert tree.on_all_paths[at] == build_link_set(set.intersection(*real))
                assert tree.on_any_path[at] == build_link_set(set.union(*real))

    policy = monplace.Policy.model_validate({"passive": None, "active": {"link_probes": False}})
    monplace.write_document(tmp_path / "p.json", monplace.make_plan(network, None, policy))
    plan = monplace.read_plan(tmp_path / "p.json")
    unmonitored = {blind_link.link for blind_link in plan.active.blind_links}
    for failed in number.values():
        results = [
            monplace.ProbeResult(
                beacon=probe.beacon,
                id=probe.id,
                ok=all(
                    any(failed not in route for route in list_real_routes(*ends))
                    for ends in ((probe.beacon, probe.target), (probe.target, probe.beacon))
                ),
            )
            for probe in plan.active.probes
        ]
        name, diagnosis = network.links[failed].name, monplace.diagnose(plan, results)
        assert name not in diagnosis.cleared
        assert name in unmonitored or name in {
            v.link for v in (*diagnosis.certain, *diagnosis.possible)
        }


def test_no_probe_goes_to_a_links_subnet_that_is_not_advertised(tmp_path):
    policy = monplace.Policy.model_validate({"passive": None})
    for subnets in (True, False):
        network = (
            Lab(tmp_path, [(n, n + 1, 1) for n in range(1, 5)])
            .converge(subnets)
            .discover_lab_network()
        )
        probes = monplace.make_plan(network, None, policy).active.probes
        assert any(p.kind == "link" and not p.source_interface for p in probes) == subnets


def test_route_files_are_matched_by_name_or_directory_and_merged(lab, monplace):
    configs, routes = lab.save()
    first, *rest = (routes / "r1.txt").read_text().strip().splitlines()
    (routes / "r1.txt").write_text(first)
    (routes / "R1.more.log").write_text("\n".join(rest), "utf-16")
    (routes / "r2").mkdir()
    (routes / "r2.txt").rename(routes / "r2/show_ip_route.txt")
    stored = lab.folder / "s.json"
    code, _, err = monplace("gather", "--configs", configs, "--routes", routes, "-o", stored)
    assert code == 0 and "Routing tables: 4." in " ".join(err.split())
    code, out, _ = monplace("routes", stored)
    assert out.splitlines()[:3] == [
        "device,target,interface,next_device,origin",
        "r1,r2,GigabitEthernet2,r2,table",
        "r1,r3,GigabitEthernet2,r2,table",
    ]
    (lab.folder / "none").mkdir()
    for wrong in ("none", "missing"):
        code, _, err = monplace("gather", "--configs", configs, "--routes", lab.folder / wrong)
        assert code == 2 and wrong in err


@pytest.mark.parametrize(
    "name",
    [
        *("ios_example_network", "ospf_lab_validation", "cisco_xr_ios_vpnv4", "suzieq_nxos"),
        *("nxos_redistribution", "eos_evpn_l3_design_guide", "junos_evpn_type5"),
    ],
)
def test_real_tables_give_every_real_next_hop_and_few_others(data, name):
    directory = data / "networks" / name
    network = monplace.discover(
        monplace.read_backups(directory / "configs", routes=directory / "routes")
    )
    listed, real = defaultdict(set), defaultdict(set)
    for row in csv.DictReader(io.StringIO(monplace.routes_text(network))):
        listed[row["device"], row["target"]].add(get_interface_key(row["interface"]))
    for row in csv.DictReader(io.StringIO((directory / "next_hops.csv").read_text())):
        real[row["device"], row["target"]].update(map(get_interface_key, row["interfaces"].split()))
    assert all(real[pair] <= listed[pair] for pair in real)
    assert sum(real[pair] == listed[pair] for pair in real) >= 0.9 * len(real)
    # The `cisco_xr_ios_vpnv4` recording has only the global tables, so its routing is uncertain.
    assert bool(format_uncertainties(network)) == (name == "cisco_xr_ios_vpnv4")
