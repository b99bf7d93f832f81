"""A small router's config in each platform's syntax, and discovery on such configs."""

from dataclasses import dataclass, field
from ipaddress import ip_interface

from nornir_monplace.discovery import discover
from nornir_monplace.model.routes import DeviceRoutes, Gateway
from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.platforms import get_platform
from tests.support.recordings import DiscoveredNetwork

PLATFORMS = ("eos", "ios", "iosxr", "nxos", "junos", "linux")
_NAMES = {
    "eos": "Ethernet{}",
    "ios": "GigabitEthernet0/{}",
    "iosxr": "GigabitEthernet0/0/0/{}",
    "nxos": "Ethernet1/{}",
    "junos": "ge-0/0/{}.0",
    "linux": "swp{}",
}
_VRF = {"eos": "vrf", "ios": "vrf forwarding", "iosxr": "vrf", "nxos": "vrf member"}


def get_port_name(platform, number):
    return _NAMES[platform].format(number)


@dataclass
class Port:
    address: str
    vrf: str | None = None
    # A BGP neighbour's address and AS, and a static route's next hop.
    bgp: tuple[str, int] | None = None
    static: str | None = None
    # OSPF runs where this is not None. Keys: area, mtu, hello, p2p, ignore_mtu.
    ospf: dict | None = None
    description: str | None = None
    name: str = field(init=False, default="")


def render_router_config(platform, *ports, asn=None):
    """The platform and the config of a router whose ports are numbered from 1."""
    for number, port in enumerate(ports, start=1):
        port.name = get_port_name(platform, number)
    writer = {"junos": _render_junos, "linux": _render_linux}.get(platform, _render_indented_config)
    return platform, "\n".join(filter(None, writer(platform, ports, asn))) + "\n"


def _render_ospf_lines(ospf, prefix):
    yield ospf.get("p2p") and f"{prefix}network point-to-point"
    yield ospf.get("hello") and f"{prefix}hello-interval {ospf['hello']}"
    yield ospf.get("ignore_mtu") and f"{prefix}mtu-ignore"


def _render_indented_config(platform, ports, asn):
    for port in ports:
        address, ospf = ip_interface(port.address), port.ospf or {}
        masked = f"{address.ip} {address.netmask}"
        yield f"interface {port.name}"
        yield port.description and f" description {port.description}"
        yield port.vrf and f" {_VRF[platform]} {port.vrf}"
        yield {"ios": f" ip address {masked}", "iosxr": f" ipv4 address {masked}"}.get(
            platform, f" ip address {address}"
        )
        yield ospf.get("mtu") and f" mtu {ospf['mtu'] + 14 * (platform == 'iosxr')}"
        if port.ospf is not None and platform == "iosxr":
            yield f"router ospf 1\n area {ospf.get('area', 0)}\n  interface {port.name}"
            yield from _render_ospf_lines(ospf, "   ")
        elif port.ospf is not None:
            join = {"eos": "ip ospf", "ios": "ip ospf 1", "nxos": "ip router ospf 1"}[platform]
            yield f" {join} area {ospf.get('area', 0)}"
            yield from _render_ospf_lines(ospf, " ip ospf ")
        yield port.static and _render_static_route(platform, port)
        yield port.bgp and f"router bgp {asn}\n{_render_bgp_session(platform, port)}"


def _render_static_route(platform, port):
    route, vrf = f"198.51.100.0/24 {port.static}", f"vrf {port.vrf} " if port.vrf else ""
    if platform == "iosxr":
        return f"router static\n{vrf and f' {vrf}'}\n  address-family ipv4 unicast\n   {route}"
    if platform == "nxos" and vrf:
        return f"vrf context {port.vrf}\n ip route {route}"
    return f"ip route {vrf}{route.replace('/24', ' 255.255.255.0') if platform == 'ios' else route}"


def _render_bgp_session(platform, port):
    """The AS number comes by way of a peer group or template."""
    address, remote = port.bgp
    group = f"G{remote}"
    template, use = {
        "eos": (f"neighbor {group} remote-as {remote}", f" peer group {group}"),
        "ios": (
            f"template peer-session {group}\n  remote-as {remote}",
            f" inherit peer-session {group}",
        ),
        "iosxr": (
            f"neighbor-group {group}\n  remote-as {remote}",
            f"\n   use neighbor-group {group}",
        ),
        "nxos": (f"template peer {group}\n  remote-as {remote}", f"\n   inherit peer {group}"),
    }[platform]
    scope = "address-family ipv4 vrf" if platform == "ios" else "vrf"
    inside = f" {scope} {port.vrf}\n " if port.vrf else ""
    return f" {template}\n{inside} neighbor {address}{use}"


def _render_junos(_, ports, asn):
    yield asn and f"set routing-options autonomous-system {asn}"
    for port in ports:
        base, ospf = port.name.removesuffix(".0"), port.ospf or {}
        scope = f"set routing-instances {port.vrf}" if port.vrf else "set"
        yield f"set interfaces {base} unit 0 family inet address {port.address}"
        yield port.description and f'set interfaces {base} description "{port.description}"'
        yield ospf.get("mtu") and f"set interfaces {base} mtu {ospf['mtu'] + 14}"
        yield port.vrf and f"{scope} interface {port.name}"
        yield (
            port.static and f"{scope} routing-options static route 0.0.0.0/0 next-hop {port.static}"
        )
        yield (
            port.bgp
            and f"{scope} protocols bgp group G neighbor {port.bgp[0]} peer-as {port.bgp[1]}"
        )
        if port.ospf is not None:
            entry = f"{scope} protocols ospf area {ospf.get('area', 0)} interface {port.name}"
            yield entry
            yield ospf.get("p2p") and f"{entry} interface-type p2p"
            yield ospf.get("hello") and f"{entry} hello-interval {ospf['hello']}"


def _render_linux(_, ports, asn):
    for port in ports:
        yield f"auto {port.name}\niface {port.name}\n    address {port.address}"
        yield f"    mtu {(port.ospf or {}).get('mtu', 1500)}"
        yield port.vrf and f"    vrf {port.vrf}"
    yield "frr version 8.4"
    for port in ports:
        vrf = f" vrf {port.vrf}" if port.vrf else ""
        yield f"interface {port.name}"
        yield port.description and f" description {port.description}"
        if port.ospf is not None:
            yield f" ip ospf area {port.ospf.get('area', 0)}"
            yield from _render_ospf_lines(port.ospf, " ip ospf ")
        yield port.static and f"ip route 198.51.100.0/24 {port.static}{vrf}"
        yield port.bgp and f"router bgp {asn}{vrf}\n neighbor {port.bgp[0]} remote-as {port.bgp[1]}"


def discover_from_configs(gateways=None, **routers):
    """`gateways` gives a router's table as (interface, next hop, the routers reached) rows."""
    devices = []
    for name, (platform, text) in routers.items():
        rows = (gateways or {}).get(name)
        hops = tuple(Gateway(interface=i, address=a, targets=tuple(t)) for i, a, t in rows or ())
        routes = None if rows is None else DeviceRoutes(gateways=hops)
        config = get_platform(platform).read(text)
        devices.append(Device(name=name, platform=platform, config=config, routes=routes))
    return DiscoveredNetwork(discover(Snapshot(source="backups", devices=tuple(devices))))


def list_device_pairs(discovered):
    """The two devices of each link."""
    return sorted((link.a.device, link.b.device) for link in discovered.network.links if link.b)
