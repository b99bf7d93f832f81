"""A pass rests only on routing table lines that were understood, and on routes that are certain."""

import random
from pathlib import Path

import pytest

import nornir_monplace as monplace
from nornir_monplace.model.route_table import Via
from nornir_monplace.platforms import get_platform
from nornir_monplace.routing.evidence import assess_routing_evidence
from tests.routing.labs import Lab, get_next_devices
from tests.routing.test_readers import EXPECTED, IOS, JUNOS, NXOS, format_routes, parse_table

WORDS = ("frobnicate", "quux", "zorp", "wibble", "7", "0x1f", "203.0.113.77", "via", "to", "[9/9]")
SAMPLER = """\
flow record R
 match ipv4 source address
 match ipv4 destination address
 match ipv4 protocol
 match transport source-port
 match transport destination-port
 match interface input
 collect counter bytes
 collect counter packets
flow exporter E
 destination 172.16.3.9
 source Loopback0
 transport udp 2055
 option sampler-table
flow monitor M
 exporter E
 record R
 cache timeout active 60
sampler S
 mode random 1 out-of 1000"""


def generate_unknown_line(generator):
    words = [generator.choice(WORDS[:4]), *generator.choices(WORDS, k=generator.randrange(4))]
    return " " * generator.choice((0, 1, 4, 20)) + " ".join(words)


def insert_line(text, index, line):
    rows = text.splitlines()
    return "\n".join([*rows[:index], line, *rows[index:], ""])


@pytest.mark.parametrize(("platform", "text"), EXPECTED, ids=[key[0] for key in EXPECTED])
def test_an_invented_line_is_unknown_at_every_position(platform, text):
    generator, rows = random.Random(22), text.splitlines()
    # No IP packet is looked up in Junos's inet.3.
    ignored = range(0)
    if text is JUNOS:
        start = next(i for i, row in enumerate(rows) if row.startswith("inet.3"))
        ignored = range(start + 1, start + 5)
    for index in set(range(1, len(rows) + 1)).difference(ignored):
        for _ in range(5):
            line = generate_unknown_line(generator)
            table = parse_table(platform, insert_line(text, index, line))
            assert {index + 1, index + 2} & set(table.unknown_lines), (index, line)


@pytest.mark.parametrize("platform", ["eos", "ios", "iosxr", "nxos", "junos", "linux"])
def test_the_rest_of_a_terminal_session_is_no_part_of_a_table(platform):
    text = next(text for name, text in EXPECTED if name == platform)
    command = "ops@r1:~$ ip route" if platform == "linux" else "r1#show ip route"
    session = (
        f"Authorised use only\nr1#terminal length 0\nr1#show version\nSoftware 1.2\n{command}\n"
        f"{text}\n*Mar  1 00:01:02.003: %SYS-5-CONFIG_I: Configured from console\n"
        "r1#show ip route summary\nRoute Source    Networks\nr1#\nr1#exit\n"
    )
    assert parse_table(platform, session) == parse_table(platform, text)


@pytest.mark.parametrize(
    ("platform", "text"),
    [
        ("ios", IOS.replace("1d02h, GigabitEthernet0/1", "1d02h, GigabitEthernet0/1, odd tunnel")),
        ("ios", IOS.replace("vrf *", "vrf * | exclude B")),
        ("ios", IOS.replace("      172.16.0.0/24 is subnetted, 2 subnets\n", "")),
        ("ios", IOS[: IOS.index("     via FE80::2")]),
        ("nxos", NXOS.replace("1/0\n    *via 10.0.0.1", "2/0\n    *via 10.0.0.1")),
        ("junos", JUNOS.replace("Reject", "Indirect")),
        ("junos", JUNOS.replace("via ae2.0\n", "via ae2.0, Wrap 7\n")),
        ("linux", "10.0.0.0/8 from 192.0.2.0/24 via 10.0.0.1 dev swp1\n"),
        ("eos", '{"vrfs": {"default": {"routes": {"10.0.0.0/8": {"vias": []}}}}}'),
        ("eos", '{"vrfs": {"default": {"routes": {}}}}\nzorp 7\n'),
    ],
    ids=lambda value: value if len(value) < 6 else "",
)
def test_a_route_that_is_understood_only_in_part_is_reported(platform, text):
    assert not parse_table(platform, text).is_complete


@pytest.mark.parametrize(
    ("platform", "text", "expected"),
    [
        ("iosxr", "L    127.0.0.0/8 [0/0] via 0.0.0.0, 4d01h", []),
        ("iosxr", "L    ::ffff:127.0.0.0/104\n      [0/0] via ::, 4d01h", []),
        (
            "iosxr",
            "s    2001:db8:1::/48, SRv6 Endpoint uN (shift)\n      [0/0] via ::, 4d01h",
            ["default 2001:db8:1::/48 connected"],
        ),
        (
            "ios",
            "S   2001:DB8::/32 [1/0], tag 7\n     via FE80::1, Vlan7",
            ["default 2001:db8::/32 other | fe80::1 Vlan7"],
        ),
        (
            "eos",
            "Displaying 1 of 4 IPv6 routing table entries\n S  2001:db8::/32 [1/0]\n"
            "     via fe80::1, Ethernet1, label imp-null(3)",
            ["default 2001:db8::/32 other | fe80::1 Ethernet1 labelled"],
        ),
        (
            "linux",
            "S>* 10.8.0.0/16 [1/0] unreachable (blackhole), weight 1, 01w2d03h",
            ["default 10.8.0.0/16 other"],
        ),
        (
            "linux",
            "ops@r1:~$ ip route show vrf red\n10.8.0.0/16 via 10.0.0.1 dev swp1 mtu lock 1400",
            ["table red 10.8.0.0/16 other | 10.0.0.1 swp1"],
        ),
    ],
)
def test_ordinary_routes_leave_a_table_complete(platform, text, expected):
    table = parse_table(platform, text)
    assert (format_routes(table), table.is_complete) == (expected, True)


def test_the_multicast_route_of_each_vrf_counts_as_listed():
    routes = (
        "C   2001:DB8::/64 [0/0]\n     via Vlan7, directly connected\n"
        "L   2001:DB8::1/128 [0/0]\n     via Vlan7, receive\n"
        "L   FF00::/8 [0/0]\n     via Null0, receive\n"
    )
    summary = (
        "Route Source    Networks    Overhead\nconnected       3    0\nlocal           6    0\n"
    )
    replies = {
        "show ipv6 route vrf * summary": f"{summary}Total           9    0\n",
        "show ipv6 route vrf *": "".join(
            f"IPv6 Routing Table - {vrf} - 3 entries\n{routes}" for vrf in ("default", "a", "b")
        ),
    }
    replies["show ipv6 route summary"] = "Route Source\nTotal           0    0\n"
    table = get_platform("ios").tables.fetch(lambda c: replies.get(c, ""), {6}, has_vrfs=True)
    assert (len(table.routes), table.is_complete) == (6, True)


def test_an_eos_route_over_a_gre_interface_keeps_its_next_hop():
    text = (
        " S  192.0.2.0/24 [1/0] via 10.9.0.1, Tunnel4, Static Interface GRE tunnel index 4, "
        "dst 10.255.0.3, src 10.255.0.1, key 9"
    )
    (via,) = parse_table("eos", text).routes[0].vias
    assert via._replace(gateway=str(via.gateway)) == Via("10.9.0.1", "Tunnel4")


@pytest.mark.parametrize("text", [IOS, NXOS, JUNOS], ids=["ios", "nxos", "junos"])
def test_a_table_without_its_indentation_is_read_the_same(text):
    platform = next(name for name, sample in EXPECTED if sample is text)
    assert parse_table(platform, "\n".join(map(str.strip, text.splitlines()))) == parse_table(
        platform, text
    )


def test_no_recorded_table_has_an_unknown_line(data):
    table_count = 0
    for directory in sorted(Path(data, "networks").glob("*/routes")):
        for device in monplace.read_backups(directory.with_name("configs")).devices:
            for file in directory.glob(f"{device.name}.*"):
                assert parse_table(device.platform, file.read_text()).is_complete, file
                table_count += 1
    assert table_count > 50


@pytest.fixture
def lab(tmp_path):
    """A triangle, in which r1 reaches r3 directly."""
    return Lab(tmp_path, [(1, 2, 10), (2, 3, 10), (1, 3, 10)]).converge()


def add_sampler(lab, router, interface):
    config = lab.configs[router]
    config.insert(1, SAMPLER)
    index = config.index(f"interface {interface}")
    config.insert(index + 1, " ip flow monitor M sampler S input")


def run_audit(lab, network, coverage=0.95, path="", **passive):
    """The status of the coverage check for one demand from r1's edge port to r3's."""
    file = lab.folder / "demands.csv"
    file.write_text(
        f"source,target,bps,path\nr1:GigabitEthernet100,r3:GigabitEthernet100,1G,{path}"
    )
    policy = monplace.Policy.model_validate({"passive": {"coverage": coverage, **passive}})
    audit = monplace.audit_network(
        network, policy=policy, demands=monplace.read_demands(file, network)
    )
    return next(check.status for check in audit.checks if check.name == "coverage")


def test_an_invented_line_stops_a_pass_on_given_demands(lab):
    add_sampler(lab, 3, "GigabitEthernet1")
    assert run_audit(lab, lab.discover_lab_network()) == "pass"
    generator = random.Random(3)
    for router in (1, 2, 3):
        configs, routes = lab.save()
        file = routes / f"r{router}.txt"
        index = generator.randrange(1, 9)
        file.write_text(insert_line(file.read_text(), index, generate_unknown_line(generator)))
        network = monplace.discover(monplace.read_backups(configs, "ios", routes))
        assert run_audit(lab, network) == "unknown"
        (uncertainty,) = assess_routing_evidence(network).uncertainties
        assert uncertainty.endswith(
            f"r{router} has 1 line that we cannot read, starting at line {index + 1}"
        )


@pytest.mark.parametrize(
    ("sampler", "options", "expected"),
    [
        ((3, "GigabitEthernet1"), {}, "unknown"),
        ((3, "GigabitEthernet1"), {"coverage": 0, "per_demand": 0.5}, "unknown"),
        ((3, "GigabitEthernet1"), {"path": "r1>r3"}, "pass"),
        ((1, "GigabitEthernet100"), {}, "pass"),
    ],
)
def test_uncertain_routing_prevents_a_pass_unless_the_demand_needs_no_routes(
    lab, sampler, options, expected
):
    add_sampler(lab, *sampler)
    lab.configs[1].append("ip route 172.16.3.0 255.255.255.0 10.1.2.1")
    network = monplace.discover(monplace.read_backups(lab.save()[0], "ios"))
    assert run_audit(lab, network, **options) == expected


@pytest.mark.parametrize(
    ("to_loopback", "to_subnet", "expected"),
    [((3,), (2,), "unknown"), ((2, 3), (2,), "unknown"), ((2, 3), (2, 3), "pass")],
)
def test_next_hops_that_differ_by_prefix_are_no_even_split(lab, to_loopback, to_subnet, expected):
    add_sampler(lab, 3, "GigabitEthernet1")
    lab.add_route_via(1, "10.255.0.3/32", *to_loopback)
    lab.add_route_via(1, "172.16.3.0/24", *to_subnet)
    network = lab.discover_lab_network()
    assert get_next_devices(network, "r1", "r3") == {"r2", "r3"}
    assert run_audit(lab, network, coverage=0.45) == expected


def test_next_hops_that_differ_by_prefix_pass_if_each_is_sampled(lab):
    add_sampler(lab, 3, "GigabitEthernet1")
    add_sampler(lab, 2, "GigabitEthernet1")
    lab.add_route_via(1, "172.16.3.0/24", 2)
    assert run_audit(lab, lab.discover_lab_network()) == "pass"


def test_ibgp_between_loopbacks_leaves_a_pass(lab):
    add_sampler(lab, 3, "GigabitEthernet1")
    for router, peer in ((1, 3), (3, 1)):
        lab.configs[router].append(
            f"router bgp 1\n neighbor {lab.get_loopback_address(peer)} remote-as 1"
        )
    network = monplace.discover(monplace.read_backups(lab.save()[0], "ios"))
    assert run_audit(lab, network) == "pass"
