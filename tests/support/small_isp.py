"""A made-up ISP on five platforms, as config backups with counters, on day 1 and on day 30.

Two Junos border routers and three access routers are each linked to two IOS-XR core routers. One
transit port is idle, and one customer's port is shut down. Day 30 adds `NEW_PEERING_PORT`.
"""

from itertools import permutations

from nornir_monplace import Demands
from tests.support.config_networks import ConfigNetwork

POLICY = {
    "collectors": [
        {"address": "192.0.2.100", "port": 6343, "protocol": "sflow"},
        {"address": "192.0.2.100", "port": 4739, "protocol": "ipfix"},
    ],
    "ports": {
        "upstream": {"description": r"^(transit|pni|ix)\b"},
        "customers": {"description": "^cust"},
    },
    "passive": {
        "coverage": "90%",
        "require": [
            {"ports": "upstream", "detect": {"pps": 20000, "max_time_s": 30}, "fields": ["as"]},
            {"ports": "customers", "direction": "both", "rate": 4096, "fields": ["as", "next_hop"]},
        ],
    },
    "active": False,
}
IDLE_PORT = "border2:xe-0/0/2.0"
NEW_PEERING_PORT = "border2:xe-0/0/3.0"
UPSTREAM_PORTS = ("border1:xe-0/0/1.0", "border1:xe-0/0/2.0", "border2:xe-0/0/1.0", IDLE_PORT)
CUSTOMER_PORTS = (
    *("access1:Ethernet1", "access1:Ethernet2", "access2:GigabitEthernet1"),
    *("access3:Ethernet1/1", "core1:TenGigE0/0/0/1"),
)
SERVER_PORTS = ("access1:Ethernet3", "access2:GigabitEthernet3")

# By router: its platform, and the descriptions of its edge ports from port 1.
_ROUTERS = {
    "core1": ("iosxr", ["Cust: Wholesale"]),
    "core2": ("iosxr", []),
    "border1": ("junos", ["Transit: Upstream One", "IX: Metro Exchange"]),
    "border2": ("junos", ["TRANSIT: Upstream Two", "Transit: standby"]),
    "access1": ("eos", ["Cust: School", "cust: Clinic", "Servers: DNS"]),
    "access2": ("ios", ["Cust: Library", "Cust: ceased", "Servers: mail"]),
    "access3": ("nxos", ["Cust: Harbour"]),
}
_FIRST_CORE_PORT = 11
_BGP = "router bgp 64496\n address-family ipv4 unicast\n"
_OSPF = "router ospf 1\n network 10.0.0.0 0.255.255.255 area 0\n"
_PORT = "interface {name}\n description {description}\n"
# By platform: the first lines, a port's name, a port's lines, the lines that put a port in the
# IGP, the loopback's name, and the last lines.
_TEMPLATES = {
    "junos": (
        "# Model: mx204\nset version 22.2R3\nset system host-name {host}\n",
        "xe-0/0/{}",
        'set interfaces {name} description "{description}"\n'
        "set interfaces {name} unit 0 family inet address {address}/{length}\n",
        "set protocols ospf area 0 interface {name}.0 metric 10\n",
        "lo0",
        "set routing-options autonomous-system 64496\n"
        "set protocols bgp group INTERNAL type internal\n"
        "set policy-options policy-statement ECMP then load-balance per-packet\n"
        "set routing-options forwarding-table export ECMP\n",
    ),
    "iosxr": (
        "! Chassis type: ASR-9901\n!! IOS XR Configuration 7.8.2\nhostname {host}\n",
        "TenGigE0/0/0/{}",
        _PORT + " ipv4 address {address} 255.255.255.{mask}\n",
        "router ospf 1\n area 0\n  interface {name}\n   cost 10\n",
        "Loopback0",
        _BGP + "end\n",
    ),
    "eos": (
        "! device: {host} (DCS-7280SR-48C6, EOS-4.30.1F)\nhostname {host}\n",
        "Ethernet{}",
        _PORT + " no switchport\n ip address {address}/{length}\n",
        " ip ospf cost 10\n",
        "Loopback0",
        _OSPF + "router bgp 64496\nend\n",
    ),
    "ios": (
        "!RANCID-CONTENT-TYPE: cisco\n! Chassis type: ASR1001-X\nversion 17.6\nhostname {host}\n",
        "GigabitEthernet{}",
        _PORT + " ip address {address} 255.255.255.{mask}\n",
        " ip ospf cost 10\n",
        "Loopback0",
        _OSPF + _BGP + "end\n",
    ),
    "nxos": (
        "!Command: show running-config\nversion 9.3(10)\nhostname {host}\n"
        "boot nxos bootflash:/nxos.9.3.10.bin\nfeature ospf\nfeature bgp\n",
        "Ethernet1/{}",
        _PORT + " no switchport\n no shutdown\n ip address {address}/{length}\n",
        " ip router ospf 1 area 0.0.0.0\n ip ospf cost 10\n",
        "loopback0",
        "router ospf 1\n" + _BGP,
    ),
}
_LINKS = [(core, name) for core in ("core1", "core2") for name in list(_ROUTERS)[2:]]


def _render_config(host, day):
    platform, descriptions = _ROUTERS[host]
    header, port_name, port_lines, igp_lines, loopback, footer = _TEMPLATES[platform]
    number = list(_ROUTERS).index(host) + 1
    if day >= 30 and host == "border2":
        descriptions = [*descriptions, "PNI: Video Network"]

    def render_port(name, description, address, length=30):
        mask = 256 - 2 ** (32 - length)
        values = {"description": description, "address": address, "length": length, "mask": mask}
        return port_lines.format(name=name, **values)

    text = header.format(host=host)
    text += render_port(loopback, "Loopback", f"10.255.0.{number}", 32)
    text = text.replace(" no switchport\n", "") + igp_lines.format(name=loopback)
    for index, description in enumerate(descriptions, start=1):
        text += render_port(port_name.format(index), description, f"100.64.{10 * number + index}.1")
        text += " shutdown\n" if "ceased" in description else ""
    links = [(index, link) for index, link in enumerate(_LINKS) if host in link]
    for port, (index, link) in enumerate(links, start=_FIRST_CORE_PORT):
        name, side = port_name.format(port), link.index(host)
        text += render_port(name, f"Core: {link[1 - side]}", f"10.0.{index}.{side + 1}")
        text += igp_lines.format(name=name)
    return text + footer


def build_demands(day=1):
    """Traffic between all ports in use, by the gravity model."""
    weights = dict.fromkeys(UPSTREAM_PORTS[:3], 8) | dict.fromkeys(CUSTOMER_PORTS, 2)
    weights |= dict.fromkeys(SERVER_PORTS, 3) | ({NEW_PEERING_PORT: 4} if day >= 30 else {})
    return Demands.of((a, b, 1e7 * weights[a] * weights[b]) for a, b in permutations(weights, 2))


def build_small_isp(day=1):
    """No router samples yet. Use `ConfigNetwork.apply_plan` to deploy a plan."""
    return ConfigNetwork({host: _render_config(host, day) for host in _ROUTERS}, build_demands(day))
