"""Each platform's listing, in the shapes that real devices print."""

import json

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.platforms import get_platform


def parse_table(platform, text):
    return get_platform(platform).tables.read(text)


def format_routes(table):
    """Each route as `vrf prefix source`, then each next hop's fields."""

    def format_next_hop(via):
        words = (via.gateway, via.interface, via.vrf and f"in:{via.vrf}", via.tunnel)
        return " ".join(map(str, filter(None, (*words, via.labelled and "labelled"))))

    return [
        " | ".join(
            [f"{route.vrf} {route.prefix} {route.source}", *map(format_next_hop, route.vias)]
        )
        for route in table.routes
    ]


IOS = """\
r1#show ip route vrf *
Codes: L - local, C - connected, S - static, R - RIP, M - mobile, B - BGP
       + - replicated route, % - next hop override

Gateway of last resort is 10.0.0.1 to network 0.0.0.0

O*E2  0.0.0.0/0 [110/1] via 10.0.0.1, 1d02h, GigabitEthernet0/1
      10.0.0.0/8 is variably subnetted, 2 subnets, 2 masks
C        10.0.0.0/31 is directly connected, GigabitEthernet0/1
i L2     10.255.0.2/32
           [115/20] via 10.0.0.1, 00:01:02, GigabitEthernet0/1
           [115/20] via 10.0.0.3, 00:01:02, Port-channel2.20
      172.16.0.0/24 is subnetted, 2 subnets
D EX     172.16.1.0 [170/2816] via 10.0.0.1, 2w0d, GigabitEthernet0/1
S   %    172.16.2.0 is directly connected, Null0
B     198.51.100.0 [200/0] via 10.255.0.2, 3d04h

Routing Table: red
Codes: L - local, C - connected
Gateway of last resort is not set

B   +  203.0.113.0/24 [20/0] via 192.0.2.9 (blue), 00:00:09
r1#show ipv6 route
IPv6 Routing Table - default - 4 entries
OE2 2001:DB8:1::/48 [110/20]
     via FE80::2, GigabitEthernet0/1
LC  2001:DB8::1/128 [0/0]
     via Loopback0, receive
B   2001:DB8:2::/48 [200/0]
     via 10.255.0.2%default, indirectly connected
L   FF00::/8 [0/0]
     via Null0, receive
"""
IOSXR = """\
Tue Mar  3 10:00:00.000 UTC
Codes: C - connected, S - static, R - RIP, B - BGP, (>) - Diversion path
       M - mobile route, r - RPL, t - Traffic Engineering, (!) - FRR Backup path

i L2 10.255.0.2/32 [115/30] via 10.0.0.3, 1d00h, Bundle-Ether2 (!)
                   [115/20] via 10.0.0.1, 1d00h, Bundle-Ether1
i L2 10.255.0.3/32 [115/20] via 10.255.0.3, 1d00h, tunnel-te3
C    2001:db8::/127 is directly connected,
      3d06h, TenGigE0/0/0/3.20

VRF: red

Codes: C - connected
B    2001:db8:2::/48
      [200/0] via ::ffff:10.255.0.2 (nexthop in vrf default), 2d03h
B    192.0.2.0/24 [200/0] via 0.0.0.0, 2d03h, Null0

VRF: empty

% No matching routes found
"""
EOS = """\
VRF: default
Source Codes:
       C - connected, S - static, K - kernel,
       B I - iBGP, B E - eBGP, R - RIP, I L1 - IS-IS level 1,

Gateway of last resort:
 B E      0.0.0.0/0 [200/0] via 10.0.0.1, Ethernet1
                            via 10.0.0.3, Ethernet49/1
 C        10.255.0.1/32
           directly connected, Loopback0
 A B      10.8.0.0/16 is directly connected, Null0

VRF: red
Source Codes:
 B I      192.0.2.0/24 [200/0]
           via VTEP 10.255.1.2 VNI 50 router-mac 00:00:5e:00:53:01 local-interface Vxlan1
 B I      198.51.100.0/24 [200/0]
           via 10.255.0.2/32, IS-IS SR tunnel index 7, label 100000
              via TI-LFA tunnel index 0, label imp-null(3)
                 via 10.0.0.1, Ethernet1, label 900002
                 backup via 10.0.0.3, Ethernet2, label 900002
           via 10.255.0.3/32, RSVP LER tunnel index 1, label 100001
              via 10.0.0.3, Ethernet2, label 100
"""
NXOS = """\
IP Route Table for VRF "default"
'*' denotes best ucast next-hop
'%<string>' in via output denotes VRF <string>

10.0.0.0/31, ubest/mbest: 1/0, attached
    *via 10.0.0.0, Eth1/1, [0/0], 5d18h, direct
10.255.0.2/32, ubest/mbest: 1/0
    *via 10.0.0.1, Eth1/1, [110/41], 0.000000, ospf-CORE, intra (mpls)
     via 10.0.0.3, [200/0], 5d18h, bgp-64500, internal, tag 64500
10.8.0.0/16, ubest/mbest: 1/0
    *via Null0, [220/0], 5d18h, bgp-64500, discard, tag 64500
IP Route Table for VRF "red"
192.0.2.0/24, ubest/mbest: 1/0
    *via 10.255.1.2%default, [200/0], 1w2d, bgp-64500, internal, tag 1, segid: 50 encap: VXLAN
IPv6 Routing Table for VRF "red"
2001:db8:2::/48, ubest/mbest: 1/0
    *via ::ffff:10.255.1.2%default:IPv4, [200/0], 1w2d, bgp-64500, internal, tag 64500
"""
JUNOS = """\
inet.0: 5 destinations, 6 routes (5 active, 0 holddown, 0 hidden)
+ = Active Route, - = Last Active, * = Both

10.0.0.0/32        *[Local/0] 5w5d 23:51:38
                       Local via ge-0/0/1.0
10.255.0.2/32      *[IS-IS/18] 1d 02:00:00, metric 20
                    >  to 10.0.0.1 via ge-0/0/1.0
                       to 10.0.0.3 via ae2.0
                    [BGP/170] 1d 02:00:00, localpref 100
                      AS path: 64501 I, validation-state: unverified
                    >  to 10.0.0.5 via ge-0/0/5.0
10.8.0.0/16        *[Aggregate/130] 1d 02:00:00
                       Reject
192.0.2.0/24       *[BGP/170] 00:08:46, localpref 100, from 10.255.0.2
                    >  to 10.0.0.1 via ge-0/0/1.0, label-switched-path to-r2
                       to 10.0.0.3 via ae2.0, label-switched-path Bypass->10.0.0.1
224.0.0.5/32       *[OSPF/10] 1d 02:00:00, metric 1
                       MultiRecv

inet.3: 1 destinations, 1 routes (1 active, 0 holddown, 0 hidden)
10.255.0.2/32      *[LDP/9] 1d 02:00:00, metric 1
                    >  to 10.0.0.1 via ge-0/0/1.0, Push 16

red.inet6.0: 2 destinations, 2 routes (2 active, 0 holddown, 0 hidden)
::/0               *[Static/5] 00:08:46
                       to table inet6.0
2001:db8:2:2:2:2::/96
                   *[BGP/170] 00:08:46, localpref 100, from 10.255.0.2
                    >  to 10.0.0.1 via ge-0/0/1.0, Push 17, Push 16(top)
"""
KERNEL = """\
default via 10.0.0.1 dev swp1
10.0.0.0/31 dev swp1 proto kernel scope link src 10.0.0.0
10.255.0.2 via 10.0.0.9 dev swp9 metric 50
10.255.0.2 nhid 3 proto ospf metric 20
\tnexthop via 10.0.0.1 dev swp1 weight 1
\tnexthop via 10.0.0.3 dev swp2 weight 1 dead linkdown
10.255.0.3 via inet6 fe80::2 dev swp3 proto bgp metric 20
blackhole 10.8.0.0/16
unreachable default table 1001 metric 4278198272
192.0.2.0/24 via 10.255.1.2 dev vlan4001 table 1001 proto bgp metric 20 onlink
broadcast 10.0.0.1 dev swp1 table local proto kernel scope link src 10.0.0.0
default via fe80::2 dev swp3 metric 1024 pref medium
"""
FRR = """\
Codes: K - kernel route, C - connected, S - static, R - RIP,
       > - selected route, * - FIB route, q - queued, r - rejected, b - backup

O   10.0.0.0/31 [110/10] is directly connected, swp1, weight 1, 00:10:00
C>* 10.0.0.0/31 is directly connected, swp1, 00:10:00
B>* 10.255.0.3/32 [20/0] via fe80::2, swp3, weight 1, 00:09:00
  *                      via fe80::3, swp4, weight 1, 00:09:00
B>  192.0.2.0/24 [200/0] via 10.255.0.2 (recursive), weight 1, 00:09:00
  *                        via 10.0.0.1, swp1 onlink, label 16, weight 1, 00:09:00
"""
EXPECTED = {
    ("ios", IOS): [
        "default 0.0.0.0/0 other | 10.0.0.1 GigabitEthernet0/1",
        "default 10.0.0.0/31 connected | GigabitEthernet0/1",
        "default 10.255.0.2/32 other | 10.0.0.1 GigabitEthernet0/1 | 10.0.0.3 Port-channel2.20",
        "default 172.16.1.0/24 other | 10.0.0.1 GigabitEthernet0/1",
        "default 172.16.2.0/24 other",
        "default 198.51.100.0/24 bgp | 10.255.0.2",
        "red 203.0.113.0/24 bgp | 192.0.2.9 in:blue",
        "default 2001:db8:1::/48 other | fe80::2 GigabitEthernet0/1",
        "default 2001:db8::1/128 connected | Loopback0",
        "default 2001:db8:2::/48 bgp | 10.255.0.2 in:default",
    ],
    ("iosxr", IOSXR): [
        "default 10.255.0.2/32 other | 10.0.0.1 Bundle-Ether1",
        "default 10.255.0.3/32 other | 10.255.0.3 tunnel-te3 engineered",
        "default 2001:db8::/127 connected | TenGigE0/0/0/3.20",
        "red 2001:db8:2::/48 bgp | 10.255.0.2 in:default",
        "red 192.0.2.0/24 bgp",
    ],
    ("eos", EOS): [
        "default 0.0.0.0/0 bgp | 10.0.0.1 Ethernet1 | 10.0.0.3 Ethernet49/1",
        "default 10.255.0.1/32 connected | Loopback0",
        "default 10.8.0.0/16 other",
        "red 192.0.2.0/24 bgp | 10.255.1.2 in:default overlay",
        "red 198.51.100.0/24 bgp | 10.255.0.2 in:default labelled | 10.255.0.3 engineered",
    ],
    ("nxos", NXOS): [
        "default 10.0.0.0/31 connected | 10.0.0.0 Eth1/1",
        "default 10.255.0.2/32 other | 10.0.0.1 Eth1/1 labelled",
        "default 10.8.0.0/16 bgp",
        "red 192.0.2.0/24 bgp | 10.255.1.2 in:default overlay",
        "red 2001:db8:2::/48 bgp | 10.255.1.2 in:default",
    ],
    ("junos", JUNOS): [
        "default 10.0.0.0/32 connected | ge-0/0/1.0",
        "default 10.255.0.2/32 other | 10.0.0.1 ge-0/0/1.0 | 10.0.0.3 ae2.0",
        "default 10.8.0.0/16 other",
        "default 192.0.2.0/24 bgp | 10.0.0.1 ge-0/0/1.0 engineered labelled",
        "red ::/0 other | in:default",
        "red 2001:db8:2:2:2:2::/96 bgp | 10.0.0.1 ge-0/0/1.0 labelled",
    ],
    ("linux", KERNEL): [
        "default 0.0.0.0/0 other | 10.0.0.1 swp1",
        "default 10.0.0.0/31 connected | swp1",
        "default 10.8.0.0/16 other",
        "default 10.255.0.2/32 other | 10.0.0.1 swp1",
        "default 10.255.0.3/32 bgp | fe80::2 swp3",
        "table 1001 192.0.2.0/24 bgp | 10.255.1.2 vlan4001",
        "default ::/0 other | fe80::2 swp3",
    ],
    ("linux", FRR): [
        "default 10.0.0.0/31 connected | swp1",
        "default 10.255.0.3/32 bgp | fe80::2 swp3 | fe80::3 swp4",
        "default 192.0.2.0/24 bgp | 10.0.0.1 swp1 labelled",
    ],
}


@pytest.mark.parametrize(("platform", "text"), EXPECTED, ids=[key[0] for key in EXPECTED])
def test_text(platform, text):
    table = parse_table(platform, text)
    assert (format_routes(table), table.is_complete) == (EXPECTED[platform, text], True)
    assert parse_table(platform, text.replace("\n", " \r\n")) == table


def test_eos_json_with_tunnels_between_prompts():
    def build_route(*vias):
        return {"routeType": "iBGP", "routeAction": "forward", "vias": vias}

    def build_tunnel(kind):
        return {"tunnelDescriptor": {"tunnelType": kind, "tunnelEndPoint": "10.255.0.2/32"}}

    routes = {
        "192.0.2.0/24": build_route(build_tunnel("LDP"), build_tunnel("RSVP LER")),
        "2001:db8::/32": build_route({"vtepAddr": "10.255.1.2", "nexthopAddr": ""}),
        "10.8.0.0/16": {"routeType": "static", "routeAction": "drop", "vias": []},
    }
    text = json.dumps({"vrfs": {"red": {"routes": routes}}}, indent=4)
    assert format_routes(parse_table("eos", f"sw#show ip route vrf all | json\n{text}\nsw#")) == [
        "red 192.0.2.0/24 bgp | 10.255.0.2 in:default labelled | 10.255.0.2 engineered",
        "red 2001:db8::/32 bgp | 10.255.1.2 in:default overlay",
        "red 10.8.0.0/16 other",
    ]


def test_frr_json_with_one_object_for_each_vrf():
    def format_vrf_json(number, prefix):
        hops = [{"ip": "10.0.0.1", "interfaceName": "swp1", "active": True}, {"ip": "10.0.0.9"}]
        route = {"protocol": "bgp", "vrfId": number, "nexthops": hops}
        return json.dumps({prefix: [route | {"selected": True}, route]})

    assert format_routes(
        parse_table(
            "linux", format_vrf_json(0, "192.0.2.0/24") + format_vrf_json(7, "198.51.100.0/24")
        )
    ) == [
        "default 192.0.2.0/24 bgp | 10.0.0.1 swp1",
        "table 7 198.51.100.0/24 bgp | 10.0.0.1 swp1",
    ]


@pytest.mark.parametrize(
    ("platform", "text"),
    [
        ("ios", IOS[: IOS.index("S   %")]),
        ("ios", IOS.replace("via 10.255.0.2, 3d04h", "by way of nowhere")),
        ("nxos", NXOS[: NXOS.index("    *via Null0")]),
        ("junos", JUNOS[: JUNOS.index("10.8.0.0/16")]),
        ("eos", '{"vrfs": {"default": {}}}\n{"errors": ["Invalid input"]}'),
    ],
    ids=["ios-cut", "ios-unknown", "nxos-cut", "junos-cut", "eos-refused"],
)
def test_truncated_or_unparsed_table_is_incomplete(platform, text):
    assert not parse_table(platform, text).is_complete


@pytest.mark.parametrize("platform", ["eos", "nxos", "junos", "linux"])
@pytest.mark.parametrize("text", ['{"vrfs": {"default": {"rou', '{"version": "4.31"}', "[{}]"])
def test_json_that_is_damaged_or_something_else_is_refused(platform, text):
    with pytest.raises(InputError, match="JSON"):
        parse_table(platform, text)
