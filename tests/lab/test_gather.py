"""`gather` finds what is wired, the kernels' next hops, and the loads that were sent."""

import csv

import pytest

from tests.lab import wiring
from tests.lab.traffic import compute_loads_bps

pytestmark = pytest.mark.lab

# Upper bound on the load of an idle link, from routing protocols and LLDP.
IDLE_BPS = 10_000


@pytest.fixture(scope="module")
def rows(lab):
    return list(csv.DictReader(lab.run_monplace("links snapshot.json").splitlines()))


def get_link_end(row, side):
    return row[f"{side}_device"], row[f"{side}_interface"]


def test_it_finds_exactly_the_cables_with_their_metrics(rows):
    discovered = {
        (get_link_end(row, "a"), get_link_end(row, "b")): (
            float(row["metric"]),
            float(row["reverse_metric"]),
        )
        for row in rows
        if row["b_device"]
    }
    assert sorted(discovered) == sorted(cable.ends for cable in wiring.CABLES)
    assert all(discovered[cable.ends] == cable.costs for cable in wiring.OSPF_CABLES)


def test_it_finds_exactly_the_edge_ports(rows):
    discovered = [get_link_end(row, "a") for row in rows if not row["b_device"]]
    assert sorted(discovered) == [
        (wiring.get_attached_router(host), wiring.EDGE_PORT) for host in wiring.HOSTS
    ]


def test_loads_are_within_5_percent_of_what_was_sent(lab, gathered, rows, figure):
    sent, discovered = compute_loads_bps(gathered, lab.paths), {}
    for row in rows:
        a, b = row["a_device"], row["b_device"] or None
        discovered[a, b], discovered[b, a] = float(row["a_to_b_bps"]), float(row["b_to_a_bps"])

    worst = max(abs(discovered[hop] / bps - 1) for hop, bps in sent.items())

    figure(f"Loads: the worst of {len(sent)} directions is {worst:.1%} off")
    assert worst <= 0.05
    idle = discovered.keys() - sent.keys()
    assert idle == {("r1", "r6"), ("r6", "r5"), ("r5", "r8"), ("r8", "r5")}
    assert all(discovered[hop] < IDLE_BPS for hop in idle)


def test_the_next_hops_are_those_of_the_kernels(lab, figure):
    lab.run_monplace("routes snapshot.json -o routes.csv")
    rows = list(csv.DictReader((lab.directory / "routes.csv").read_text().splitlines()))
    addresses = [(router, wiring.get_loopback_address(router)) for router in wiring.ROUTERS]
    addresses += [
        (wiring.get_attached_router(host), wiring.get_host_address(host)) for host in wiring.HOSTS
    ]

    kernels = {
        (router, target, port, f"r{port[-1]}")
        for router in wiring.ROUTERS
        for target, address in addresses
        if target != router
        for port in lab.get_egress_ports(router, address)
    }

    figure(f"Next hops: {len(rows)} read, {len(kernels)} in the kernels")
    assert {(r["device"], r["target"], r["interface"], r["next_device"]) for r in rows} == kernels
    assert {row["origin"] for row in rows} == {"table"}
    # Expect the static route, and the path that BGP policy prefers to the direct link.
    assert {("r6", "r1", "eth1", "r1"), ("r5", "r8", "eth7", "r7")} <= kernels


def test_equal_cost_paths_carry_uneven_loads(rows):
    sent = {row["b_device"]: float(row["a_to_b_bps"]) for row in rows if row["a_device"] == "r1"}
    assert sent["r2"] > 4 * sent["r3"] > 4 * IDLE_BPS
