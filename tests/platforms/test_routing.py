import importlib
import random
import re

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.platforms import guess_platform
from nornir_monplace.platforms.parsing import indented
from nornir_monplace.platforms.vendors.junos.parsing import tree as junos_tree

PLATFORMS = ("eos", "ios", "iosxr", "nxos", "junos")

IOS = """
hostname r1
interface Loopback0
 ip address 10.255.0.1 255.255.255.255
interface Port-channel1
 bandwidth 2000000
 no ip address
interface Port-channel1.20
 encapsulation dot1Q 20
 ip address 10.0.9.1 255.255.255.0 secondary
 ip address 10.0.1.1 255.255.255.252
 ipv6 address FE80::1 link-local
 ipv6 address 2001:DB8::1/64
interface GigabitEthernet1
 channel-group 1 mode active
interface GigabitEthernet2
 ip address 10.0.2.1 255.255.255.252
 ip ospf cost 7
interface GigabitEthernet3
 ip unnumbered Loopback0
interface GigabitEthernet4
 vrf forwarding RED
 ip address 10.0.4.1 255.255.255.252
interface GigabitEthernet5
 ip address 192.0.2.1 255.255.255.0
 ip address 10.0.5.1 255.255.255.0 secondary
interface GigabitEthernet6
 switchport mode trunk
 shutdown
router ospf 1
 router-id 10.255.0.1
 auto-cost reference-bandwidth 100000
 max-metric router-lsa on-startup 300
 passive-interface default
 no passive-interface Po1.20
 no passive-interface GigabitEthernet2
 no passive-interface GigabitEthernet3
 network 10.0.0.0 0.255.255.255 area 0
ip route 0.0.0.0 0.0.0.0 192.0.2.9
ip route 10.9.0.0 255.255.0.0 Null0
ip route 10.8.0.0 255.255.0.0 10.0.2.2 250
"""

EOS = """
hostname r1
interface Ethernet1
   no switchport
   ip address 10.0.1.1/31
   ip ospf area 0.0.0.0
interface Ethernet2
   speed forced 40gfull
   no switchport
   ip address 10.0.2.1/31
   ip ospf cost 7
interface Ethernet3
   channel-group 5 mode active
interface Port-Channel5
interface Port-Channel5.9
   encapsulation dot1q vlan 9
   vrf RED
   ip address 10.0.3.1/31
interface Vlan7
   ip address virtual 10.0.7.1/24
router ospf 1
   network 10.0.0.0/16 area 0
   max-lsa 12000
"""

NXOS = """
feature ospf
hostname r1
interface Ethernet1/1
  no switchport
  ip address 10.0.1.1/31
  ip router ospf CORE area 0.0.0.0
  no ip ospf passive-interface
  no shutdown
interface Ethernet1/2
  no switchport
  ip address 10.0.2.1/31
  ip router ospf CORE area 0.0.0.0
  no shutdown
interface Ethernet1/3
  no switchport
  ip address 10.0.3.1/31
interface Ethernet1/4
  vrf member RED
  ip address 10.0.4.1/31
  ip router ospf CORE area 0.0.0.0
  no shutdown
router ospf CORE
  passive-interface default
  vrf RED
    auto-cost reference-bandwidth 400 Gbps
    max-metric router-lsa
"""

IOSXR = """
hostname r1
interface Bundle-Ether1
 ipv4 address 10.0.1.1 255.255.255.254
interface TenGigE0/0/0/0
 bundle id 1 mode active
interface TenGigE0/0/0/1
 ipv4 address 10.0.2.1/31
interface TenGigE0/0/0/2
 ipv4 address 10.0.3.1/31
interface TenGigE0/0/0/3
 ipv4 address 10.0.4.1/31
interface TenGigE0/0/0/4.5 l2transport
 encapsulation dot1q 5
router ospf 1
 auto-cost reference-bandwidth 400000
 passive enable
 area 0
  passive disable
  interface Bundle-Ether1
  !
  interface TenGigE0/0/0/1
   cost 7
 area 1
  cost 30
  interface TenGigE0/0/0/2
"""

JUNOS = """
set system host-name r1
set interfaces xe-0/0/0 gigether-options 802.3ad ae0
set interfaces ae0 unit 20 vlan-id 20
set interfaces ae0 unit 20 bandwidth 20g
set interfaces ae0 unit 20 family inet address 10.0.9.1/24
set interfaces ae0 unit 20 family inet address 10.0.1.1/31 primary
set interfaces ae0 unit 20 family iso
set interfaces xe-0/0/1 unit 0 family inet address 10.0.2.1/31
set interfaces xe-0/0/1 unit 0 family iso
set interfaces xe-0/0/2 disable
set interfaces xe-0/0/2 unit 0 family inet address 10.0.3.1/31
set interfaces xe-0/0/3 unit 0 family inet address 10.0.4.1/31
set interfaces xe-0/0/4 unit 0 family ethernet-switching
set interfaces fxp0 unit 0 family inet address 192.0.2.1/24
set routing-instances RED interface xe-0/0/3.0
set routing-options forwarding-table export LB
set policy-options policy-statement LB then load-balance per-packet
"""
JUNOS_OSPF = f"""{JUNOS}
set protocols ospf reference-bandwidth 100g
set protocols ospf overload timeout 60
set protocols ospf area 0 interface all
set protocols ospf area 0 interface fxp0.0 disable
set protocols ospf area 0 interface xe-0/0/1 metric 7
set routing-options static route 0.0.0.0/0 next-hop 192.0.2.9
"""
CONFIGS = {"eos": EOS, "ios": IOS, "iosxr": IOSXR, "nxos": NXOS, "junos": JUNOS_OSPF}


def import_routing_module(platform):
    return importlib.import_module(f"nornir_monplace.platforms.vendors.{platform}.routing")


def read_routing(platform, text):
    return import_routing_module(platform).read_routing(
        (junos_tree if platform == "junos" else indented).parse(text)
    )


def get_igp_costs(platform, text):
    """The preferred IGP's cost on each interface, at 10G unless the config says otherwise."""
    return {
        i.name: "passive"
        if i.igps[0].passive
        else i.igps[0].compute_metric(i.bandwidth_mbps or 10_000)
        for i in read_routing(platform, text).interfaces
        if i.igps
    }


@pytest.mark.parametrize(
    ("platform", "name", "expected"),
    [
        (
            "ios",
            "Port-channel1.20",
            {
                "parent": "Port-channel1",
                "addresses": ("10.0.1.1/30", "10.0.9.1/24", "2001:db8::1/64"),
                "vlan": 20,
                "bandwidth_mbps": 2000,
            },
        ),
        ("ios", "GigabitEthernet1", {"bundle": "Port-channel1"}),
        ("ios", "GigabitEthernet3", {"unnumbered": True}),
        ("ios", "GigabitEthernet4", {"vrf": "RED", "addresses": ("10.0.4.1/30",)}),
        ("ios", "GigabitEthernet6", {"switched": True, "enabled": False}),
        ("eos", "Ethernet2", {"addresses": ("10.0.2.1/31",), "bandwidth_mbps": 40_000}),
        ("eos", "Ethernet3", {"bundle": "Port-Channel5", "switched": True}),
        (
            "eos",
            "Port-Channel5.9",
            {"parent": "Port-Channel5", "vlan": 9, "vrf": "RED", "addresses": ("10.0.3.1/31",)},
        ),
        ("eos", "Vlan7", {"vlan": 7}),
        ("nxos", "Ethernet1/3", {"addresses": ("10.0.3.1/31",), "enabled": False}),
        ("nxos", "Ethernet1/4", {"addresses": ("10.0.4.1/31",), "vrf": "RED"}),
        ("iosxr", "TenGigE0/0/0/0", {"bundle": "Bundle-Ether1"}),
        ("iosxr", "Bundle-Ether1", {"addresses": ("10.0.1.1/31",)}),
        (
            "iosxr",
            "TenGigE0/0/0/4.5",
            {"parent": "TenGigE0/0/0/4", "vlan": 5, "switched": True, "circuit": True},
        ),
        ("junos", "xe-0/0/0", {"bundle": "ae0"}),
        (
            "junos",
            "ae0.20",
            {
                "parent": "ae0",
                "addresses": ("10.0.1.1/31", "10.0.9.1/24"),
                "vlan": 20,
                "bandwidth_mbps": 20_000,
            },
        ),
        (
            "junos",
            "xe-0/0/2.0",
            {"parent": "xe-0/0/2", "addresses": ("10.0.3.1/31",), "enabled": False},
        ),
        (
            "junos",
            "xe-0/0/3.0",
            {"parent": "xe-0/0/3", "addresses": ("10.0.4.1/31",), "vrf": "RED"},
        ),
        ("junos", "xe-0/0/4.0", {"parent": "xe-0/0/4", "switched": True}),
    ],
)
def test_interfaces(platform, name, expected):
    (interface,) = (
        i for i in read_routing(platform, CONFIGS[platform]).interfaces if i.name == name
    )
    tested_elsewhere = {"name", "igps", "ospf", "link_local_addresses"}
    assert interface.model_dump(exclude_defaults=True, exclude=tested_elsewhere) == expected


OSPF_COSTS = {
    "ios": {
        "Loopback0": "passive",
        "Port-channel1.20": 50,
        "GigabitEthernet2": 7,
        "GigabitEthernet3": 10,
    },
    "eos": {"Ethernet1": 10, "Ethernet2": 7},
    "nxos": {"Ethernet1/1": 4, "Ethernet1/2": "passive", "Ethernet1/4": 40},
    "iosxr": {"Bundle-Ether1": 40, "TenGigE0/0/0/1": 7, "TenGigE0/0/0/2": "passive"},
    "junos": {"ae0.20": 5, "xe-0/0/1.0": 7, "xe-0/0/2.0": 10},
}


@pytest.mark.parametrize("platform", PLATFORMS)
def test_an_ordinary_ospf_router_has_its_costs_and_no_caveats(platform):
    routing = read_routing(platform, CONFIGS[platform])
    assert get_igp_costs(platform, CONFIGS[platform]) == OSPF_COSTS[platform]
    assert (routing.hostname, routing.overloaded, routing.caveats) == ("r1", False, ())


def build_ios_config(port, process=""):
    return f"interface Te1\n ip address 10.1.2.3 255.255.255.0\n {port}\n{process}\n"


def build_cidr_config(port, process=""):
    """Return an EOS or NX-OS config with the lines `port` under Ethernet1, followed by
    `process`.
    """
    return f"interface Ethernet1\n ip address 10.1.2.3/24\n {port}\n{process}\n"


def build_xr_config(process):
    return f"interface Te0/0/0/1\n ipv4 address 10.1.2.3/24\n{process}\n"


def build_xr_isis_config(process_lines, interface_lines, port=""):
    family = "address-family ipv4 unicast"
    return build_xr_config(
        f"router isis 1\n {family}\n  {process_lines}\n interface TenGigE0/0/0/1\n  {port}\n"
        f"  {family}\n   {interface_lines}"
    )


def build_junos_config(*lines):
    unit = "set interfaces xe-0/0/1 unit 0 family"
    return f"{unit} inet\n{unit} iso\n" + "\n".join(f"set protocols {line}" for line in lines)


WIDE = "router isis\n metric-style wide\n"
JUNOS_100 = "isis interface xe-0/0/1.0 level 2 metric 100"
METRICS = [
    ("ios", build_ios_config("ip ospf 1 area 0"), 1),
    ("ios", build_ios_config("ip ospf 1 area 0\n bandwidth 1544"), 64),
    ("ios", build_ios_config("ip ospf 1 area 0\n bandwidth 1"), 65535),
    ("ios", build_ios_config("ip ospf 1 area 0\n ip ospf shutdown"), None),
    ("ios", build_ios_config("", "router ospf 1\n network 10.0.2.0 0.255.0.255 area 0"), 1),
    ("ios", build_ios_config("", "router ospf 1\n network 10.0.3.0 0.255.0.255 area 0"), None),
    ("ios", build_ios_config("", "router ospf 1\n network 0.0.0.0 255.255.255.255 area 0"), 1),
    ("ios", build_ios_config("", "router ospf 1\n network 10.1.2.0 255.255.255.0 area 0"), 1),
    (
        "ios",
        build_ios_config("", "router ospf 1 vrf RED\n network 10.0.0.0 0.255.255.255 area 0"),
        None,
    ),
    ("ios", build_ios_config("ipv6 ospf 1 area 0\n ipv6 ospf cost 9"), 9),
    (
        "ios",
        build_ios_config("ipv6 ospf 1 area 0", "ipv6 router ospf 1\n passive-interface Te1"),
        "passive",
    ),
    ("ios", build_ios_config("ospfv3 1 ipv4 area 0\n ospfv3 1 ipv4 cost 8\n ospfv3 cost 9"), 8),
    (
        "ios",
        build_ios_config(
            "ospfv3 1 ipv6 area 0",
            "router ospfv3 1\n address-family ipv6 unicast\n  auto-cost reference-bandwidth 50000",
        ),
        5,
    ),
    ("ios", build_ios_config("ip router isis", WIDE), 10),
    ("ios", build_ios_config("ip router isis", WIDE + " metric 500"), 500),
    ("ios", build_ios_config("ip router isis\n isis metric 70", WIDE + " metric 500 level-2"), 70),
    ("ios", build_ios_config("ip router isis\n isis metric 70", "router isis"), 63),
    (
        "ios",
        build_ios_config("ip router isis\n isis metric 70 level-1", WIDE + " is-type level-2-only"),
        10,
    ),
    (
        "ios",
        build_ios_config("ip router isis\n isis metric 7 level-1\n isis metric 8 level-2", WIDE),
        8,
    ),
    (
        "ios",
        build_ios_config(
            "ip router isis\n isis circuit-type level-1\n isis metric 8 level-2", WIDE
        ),
        10,
    ),
    ("ios", build_ios_config("ip router isis\n isis metric maximum", WIDE), "passive"),
    ("ios", build_ios_config("", WIDE + " passive-interface Te1"), "passive"),
    ("ios", build_ios_config("ip router isis OTHER", "router isis CORE"), None),
    ("ios", build_ios_config("ip router isis\n ip ospf 1 area 0", WIDE), 1),
    ("ios", build_ios_config("ip router isis\n ip ospf 1 area 0", WIDE + " distance 90 ip"), 10),
    (
        "ios",
        build_ios_config(
            "ipv6 router isis\n isis metric 5\n isis ipv6 metric 6",
            WIDE + " address-family ipv6\n  multi-topology",
        ),
        6,
    ),
    (
        "eos",
        build_cidr_config("ip ospf area 0", "router ospf 1\n auto-cost reference-bandwidth 50000"),
        5,
    ),
    (
        "eos",
        build_cidr_config("ip ospf area 0", "router ospf 1\n passive-interface Et1-4"),
        "passive",
    ),
    ("eos", build_cidr_config("ospfv3 ipv6 area 0\n ospfv3 cost 3", "router ospfv3"), 3),
    ("eos", build_cidr_config("isis enable A", "router isis A\n address-family ipv4 unicast"), 10),
    ("eos", build_cidr_config("isis enable A\n isis metric 700", "router isis A"), 700),
    ("eos", build_cidr_config("isis enable A\n isis passive", "router isis A"), "passive"),
    ("eos", build_cidr_config("isis enable A", "router isis A\n shutdown"), None),
    ("nxos", build_cidr_config("ip router isis A", "router isis A"), 4),
    (
        "nxos",
        build_cidr_config("ip router isis A", "router isis A\n reference-bandwidth 100 Gbps"),
        10,
    ),
    ("nxos", build_cidr_config("ip router isis A\n isis metric 700 level-2", "router isis A"), 700),
    (
        "nxos",
        build_cidr_config("ip router isis A\n isis passive-interface level-1-2", "router isis A"),
        "passive",
    ),
    (
        "nxos",
        build_cidr_config(
            "ip router isis A\n no isis passive-interface level-2",
            "router isis A\n passive-interface default level-1-2",
        ),
        4,
    ),
    ("nxos", build_cidr_config("ipv6 router ospfv3 1 area 0", "router ospfv3 1"), 4),
    ("iosxr", build_xr_config("router ospf 1\n cost 9\n area 0\n  interface Te0/0/0/1"), 9),
    (
        "iosxr",
        build_xr_config("router ospf 1\n cost 9\n area 0\n  cost 8\n  interface Te0/0/0/1"),
        8,
    ),
    (
        "iosxr",
        build_xr_config("router ospfv3 1\n area 0\n  interface Te0/0/0/1\n   passive"),
        "passive",
    ),
    ("iosxr", build_xr_isis_config("metric-style wide", ""), 10),
    ("iosxr", build_xr_isis_config("metric-style wide\n  metric 500", ""), 500),
    (
        "iosxr",
        build_xr_isis_config("metric-style wide\n  metric 500", "metric 70 level 2\n   metric 9"),
        70,
    ),
    ("iosxr", build_xr_isis_config("", "metric 70"), 63),
    ("iosxr", build_xr_isis_config("", "metric 5 level 1\n   metric 9", "circuit-type level-1"), 5),
    ("iosxr", build_xr_isis_config("", "", "passive"), "passive"),
    ("iosxr", build_xr_isis_config("", "", "shutdown"), None),
    (
        "iosxr",
        "group G\n router isis '.*'\n  interface 'Ten.*'\n   address-family ipv4 unicast\n"
        "    metric 33\nend-group\n"
        + build_xr_config("router isis 1\n apply-group G\n interface TenGigE0/0/0/1"),
        33,
    ),
    ("junos", build_junos_config("ospf area 0 interface xe-0/0/1.0"), 1),
    ("junos", build_junos_config("ospf area 0 interface xe-0/0/1.0 passive"), "passive"),
    ("junos", build_junos_config("ospf area 0 interface all", "ospf disable"), None),
    (
        "junos",
        build_junos_config("ospf area 0 interface all", "ospf reference-bandwidth 400000000000"),
        40,
    ),
    (
        "junos",
        build_junos_config("ospf area 0 interface all metric 9", "ospf area 0 interface xe-0/0/1"),
        1,
    ),
    ("junos", build_junos_config("ospf3 realm ipv4-unicast area 0 interface all metric 9"), 9),
    ("junos", build_junos_config("isis interface all"), 10),
    ("junos", build_junos_config(JUNOS_100), 63),
    ("junos", build_junos_config(JUNOS_100, "isis level 2 wide-metrics-only"), 100),
    ("junos", build_junos_config(JUNOS_100, "isis level 2 disable"), 10),
    ("junos", build_junos_config("isis interface all", "isis reference-bandwidth 1000g"), 63),
    ("junos", build_junos_config("isis interface all", "isis reference-bandwidth 100g"), 10),
    (
        "junos",
        build_junos_config("isis interface all level 2 passive", "isis level 1 disable"),
        "passive",
    ),
    ("junos", build_junos_config("isis interface all", "ospf area 0 interface all"), 1),
    (
        "junos",
        build_junos_config("isis interface all", "ospf area 0 interface all", "ospf preference 99"),
        10,
    ),
    (
        "junos",
        build_junos_config("isis interface xe-0/0/1.0", "isis apply-groups G")
        + "\nset groups G protocols isis interface <xe-*> level 2 metric 33",
        33,
    ),
]


@pytest.mark.parametrize(("platform", "text", "cost"), METRICS, ids=range(len(METRICS)))
def test_metrics(platform, text, cost):
    assert list(get_igp_costs(platform, text).values()) == ([] if cost is None else [cost])


def test_the_most_specific_network_statement_gives_the_area():
    process = (
        "router ospf 1\n network 10.0.0.0 0.255.255.255 area 0\n network 10.1.2.3 0.0.0.0 area 5"
    )
    assert (
        read_routing("ios", build_ios_config("", process)).interfaces[0].igps[0].area == "0.0.0.5"
    )


@pytest.mark.parametrize(
    ("platform", "text", "overloaded"),
    [
        (
            "ios",
            build_ios_config("ip ospf 1 area 0", "router ospf 1\n max-metric router-lsa"),
            True,
        ),
        ("ios", build_ios_config("ip router isis", WIDE + " set-overload-bit"), True),
        (
            "ios",
            build_ios_config("ip router isis", WIDE + " set-overload-bit on-startup wait-for-bgp"),
            False,
        ),
        (
            "nxos",
            build_cidr_config("ip router isis A", "router isis A\n set-overload-bit always"),
            True,
        ),
        ("iosxr", IOSXR + "router ospf 1\n max-metric router-lsa include-stub", True),
        ("iosxr", IOSXR + "router ospf 1\n max-metric router-lsa on-switchover 60", False),
        ("junos", build_junos_config("isis interface all", "isis overload"), True),
        (
            "junos",
            build_junos_config("isis interface all", "isis overload")
            + "\ndeactivate protocols isis overload",
            False,
        ),
    ],
    ids=range(8),
)
def test_overload(platform, text, overloaded):
    assert read_routing(platform, text).overloaded is overloaded


TE, PBR = "routing-traffic-engineering", "routing-by-policy"
CAVEATS = [
    ("ios", "mpls traffic-eng tunnels", None),
    ("ios", "interface Tunnel1\n tunnel mode mpls traffic-eng", TE),
    ("ios", "interface Tunnel1\n tunnel mode mpls traffic-eng\n shutdown", None),
    ("ios", "segment-routing traffic-eng\n policy P", TE),
    ("ios", "interface Gi2\n ip policy route-map M", PBR),
    ("ios", "interface Gi2\n ip ospf 1 area 3", "routing-several-areas"),
    ("ios", "router ospf 1\n maximum-paths 1", "routing-no-ecmp"),
    ("ios", "router bgp 1\n maximum-paths 1", None),
    ("ios", "router eigrp 1\n network 10.0.0.0", "routing-other-igp"),
    ("ios", "router eigrp 1\n address-family ipv4 vrf RED\n  network 10.0.0.0", None),
    ("ios", "ip route 10.7.0.0 255.255.0.0 10.0.2.2 tag 500", "routing-static"),
    ("ios", "ip route vrf RED 10.7.0.0 255.255.0.0 10.0.2.2", None),
    ("ios", "interface Gi2\n ipv6 ospf 1 area 0", "routing-ipv6-differs"),
    ("eos", "router traffic-engineering\n segment-routing\n  policy endpoint 1.1.1.1 color 1", TE),
    ("eos", "interface Ethernet1\n service-policy type pbr input P", PBR),
    ("eos", "ip route 10.7.0.0/16 Ethernet1", "routing-static"),
    ("iosxr", "interface tunnel-te1\n destination 10.9.9.9", TE),
    ("iosxr", "segment-routing\n traffic-eng\n  policy P", TE),
    ("iosxr", "router ospf 1\n maximum paths 1", "routing-no-ecmp"),
    (
        "iosxr",
        "router static\n address-family ipv4 unicast\n  10.7.0.0/16 10.0.2.0",
        "routing-static",
    ),
    (
        "iosxr",
        "ipv4 access-list A\n 10 permit ipv4 any any nexthop1 ipv4 10.0.2.0\n"
        "interface BE1\n ipv4 access-group A ingress",
        PBR,
    ),
    ("junos", "set protocols rsvp interface all", None),
    ("junos", "set protocols mpls label-switched-path L to 10.9.9.9", TE),
    ("junos", "delete routing-options forwarding-table", "routing-no-ecmp"),
    ("junos", "set routing-options static route 10.7/16 next-hop 10.0.2.0", "routing-static"),
    (
        "junos",
        "set firewall family inet filter F term 1 then routing-instance RED\n"
        "set interfaces xe-0/0/1 unit 0 family inet filter input F",
        PBR,
    ),
    (
        "junos",
        "delete protocols ospf\nset protocols isis level 1 disable\n"
        "set protocols isis interface all level 2 metric 100",
        "routing-metric-capped",
    ),
    (
        "junos",
        "delete protocols ospf\nset protocols isis interface all level 2 metric 20",
        "routing-several-areas",
    ),
]


@pytest.mark.parametrize(("platform", "extra_config", "caveat"), CAVEATS, ids=range(len(CAVEATS)))
def test_caveats(platform, extra_config, caveat):
    caveats = read_routing(platform, f"{CONFIGS[platform]}{extra_config}\n").caveats
    assert [finding.id for finding in caveats] == ([caveat] if caveat else [])


def list_matching_platforms(text):
    return [platform for platform in PLATFORMS if guess_platform(text) == platform]


@pytest.mark.parametrize("platform", PLATFORMS)
def test_config_matches_exactly_one_platform(platform):
    assert list_matching_platforms(CONFIGS[platform]) == [platform]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "hostname r1\n",
        "a_device,a_interface\nr1,Ethernet1\n",
        "frr version 8.4\ninterface eth1\n ip address 10.0.0.1/31\n",
    ],
)
def test_other_text_matches_no_platform(text):
    assert list_matching_platforms(text) == []


def test_public_configs_are_recognised_and_read(data):
    for path in sorted((data / "configs").glob("*.cfg")):
        platform, text = path.name.partition("__")[0], path.read_text()
        assert list_matching_platforms(text) == [platform]
        if platform != "junos":
            interface_names = re.findall(
                r"^interface (?!preconfigure|defaults)(\S+)", text, re.MULTILINE
            )
            assert [
                interface.name for interface in read_routing(platform, text).interfaces
            ] == interface_names


@pytest.mark.parametrize("platform", PLATFORMS)
def test_a_damaged_config_is_read_or_refused_and_its_text_is_not_kept(platform):
    rng = random.Random(5)
    valid_configs = [CONFIGS[platform], *(t for p, t, _ in METRICS + CAVEATS if p == platform)]
    secret = "set system secret hunter2" if platform == "junos" else "enable secret hunter2"
    malformed_tokens = [
        "",
        "0",
        "-1",
        "9" * 5000,
        "²",
        "/",
        "no",
        "area",
        "vrf",
        "'",
        "{",
        "[",
        "1.2.3.4/99",
    ]
    for _ in range(150):
        lines = [line.split(" ") for line in "\n".join(rng.sample(valid_configs, 4)).splitlines()]
        for words in rng.sample(lines, len(lines) // 3):
            index = rng.randrange(len(words))
            words[index : rng.choice([index + 1, None])] = [rng.choice(malformed_tokens)]
        try:
            routing = read_routing(platform, "\n".join([secret, *map(" ".join, lines)]))
        except InputError:
            continue
        assert "hunter2" not in routing.model_dump_json()
        assert all(
            (igp.compute_metric(1000) or 0) >= 0 for i in routing.interfaces for igp in i.igps
        )
