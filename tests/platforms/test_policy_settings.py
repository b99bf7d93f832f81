"""The policy's `interfaces` and `collectors`, applied to a network that was gathered
without them.
"""

import pytest

from nornir_monplace import Demands, InputError, discover, make_plan, read_backups
from nornir_monplace.files.links import parse_links
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.snapshot import Snapshot
from nornir_monplace.platforms import resolve_platforms
from nornir_monplace.platforms.exporters import validate_plan_exports

LINKS = "a_device,a_interface,b_device,b_interface\na,Gi0/1,b,Gi0/1\na,Gi0/2,,\nb,Gi0/2,,\n"
DEMANDS = Demands.of([("r1", "r2", 1e9)])


def build_policy(device, interfaces):
    return Policy.model_validate({"active": False, "devices": {device: {"interfaces": interfaces}}})


def test_cost_metric_and_speed_apply_to_a_links_table():
    settings = {"GigabitEthernet0/1": {"metric": 7, "speed_mbps": 40}, "gi0/2": {"cost": 100}}
    links = resolve_platforms(parse_links(LINKS, "links"), build_policy("b", settings)).links
    assert (links[0].metric, links[0].reverse_metric, links[0].speed_mbps) == (1, 7, 40)
    assert [link.cost for link in links] == [1, 1, 100]


def test_misspelt_interface_is_reported():
    policy = build_policy("b", {"Gi0/22": {"cost": 2}})
    network = resolve_platforms(parse_links(LINKS, "links"), policy)
    assert [(f.device, f.interface) for f in network.findings if f.id == "setting-unmatched"] == [
        ("b", "Gi0/22")
    ]


def read_snapshot(directory, extra_route=""):
    for name in ("configs", "routes"):
        (directory / name).mkdir()
    for number in (1, 2):
        (directory / f"configs/r{number}.cfg").write_text(
            f"hostname r{number}\nno aaa root\n"
            f"interface Loopback0\n ip address 10.255.0.{number}/32\n"
            f"interface Ethernet1\n no switchport\n ip address 10.0.0.{number}/30\n"
            f"interface Ethernet2\n no switchport\n ip address 10.{number}.0.1/24\n"
        )
        (directory / f"routes/r{number}.txt").write_text(
            "VRF: default\n"
            "Codes: C - connected, S - static\n\nGateway of last resort is not set\n\n"
            " C        10.0.0.0/30 is directly connected, Ethernet1\n"
            f" C        10.{number}.0.0/24 is directly connected, Ethernet2\n"
            f" C        10.255.0.{number}/32 is directly connected, Loopback0\n"
            f" S        10.255.0.{3 - number}/32 [1/0] via 10.0.0.{3 - number}, Ethernet1\n"
            + (extra_route and f" S        {extra_route} [1/0] via 10.{number}.0.9, Ethernet2\n")
        )
    snapshot = read_backups(directory / "configs", routes=directory / "routes")
    return Snapshot.model_validate_json(snapshot.model_dump_json())


def test_role_is_applied_by_discovery_or_refused(tmp_path):
    snapshot, policy = read_snapshot(tmp_path), build_policy("r1", {"Et2": {"role": "ignore"}})
    network = resolve_platforms(discover(snapshot, policy), policy)
    assert [link.name for link in network.links if link.is_edge] == ["r2:Ethernet2"]
    with pytest.raises(InputError, match="r1:Et2: `role: ignore`"):
        resolve_platforms(discover(snapshot), policy)


@pytest.mark.parametrize(
    ("extra_route", "is_routed"),
    [("", False), ("192.168.0.0/24", False), ("192.0.2.0/28", True), ("0.0.0.0/0", True)],
)
def test_plan_refuses_a_collector_with_no_route(tmp_path, extra_route, is_routed):
    network = discover(read_snapshot(tmp_path, extra_route))
    policy = Policy.model_validate({"active": False, "collectors": [{"address": "192.0.2.10"}]})
    if is_routed:
        assert validate_plan_exports(make_plan(network, DEMANDS, policy)) == ()
    else:
        with pytest.raises(InputError, match="has no route in the global table"):
            make_plan(network, DEMANDS, policy)


def test_missing_collector_is_reported(tmp_path):
    plan = make_plan(discover(read_snapshot(tmp_path)), DEMANDS, Policy(active=False))
    assert [finding.id for finding in validate_plan_exports(plan)] == ["collector-unknown"]
