"""The running configs of the example POP. Every secret in them holds SECRET.

Sampling in force: the transit ports of bb1 and bb3, and all of ar1 but its uplinks. Meant to be,
but not: ar2 never got `sflow run`, and ar6's flow monitor is attached nowhere. The exchange port of
bb2 and both data centres were never covered.
"""

from ipaddress import ip_interface

from tests.support.example_pop import (
    COLLECTOR,
    DOMAIN,
    PLATFORMS,
    REFERENCE_MBPS,
    get_example_pop,
    get_loopback_address,
    get_management_address,
    get_router_number,
)

SECRET = "MadeUpSecret"


def render_running_config(router):
    write = {
        "eos": _render_eos,
        "ios": _render_ios,
        "iosxr": _render_iosxr,
        "nxos": _render_nxos,
        "junos": _render_junos,
    }
    return (
        "\n".join(write[PLATFORMS[router]](router, get_example_pop().list_router_sides(router)))
        + "\n"
    )


def format_description(side):
    return (
        f"core: {side.peer_name} {side.remote_side.port}"
        if side.remote_side
        else f"edge: {side.peer_name}"
    )


def _render_section(header, *lines, indent=" ", end="!"):
    return [header, *(indent + line for line in lines if line), end]


def _format_with_netmask(address):
    return ip_interface(address).with_netmask.replace("/", " ")


def _get_lag_number(side):
    return side.port[-1]


def _is_transit(side):
    return side.peer_name.startswith("transit")


def _render_eos(router, sides):
    def render_section(header, *lines):
        return _render_section(header, *lines, indent="   ")

    yield f"! device: {router} (DCS-7280SR3-48YC8, EOS-4.31.2F)"
    yield from ("!", "no aaa root", "!")
    yield f"username noc privilege 15 role network-admin secret sha512 $6$salt${SECRET}"
    yield from ("!", "service routing protocols model multi-agent", "!", f"hostname {router}")
    yield from (f"dns domain {DOMAIN}", "!")
    if router in ("ar1", "ar2"):
        yield from ("sflow sample 16384", f"sflow destination {COLLECTOR}")
        yield "sflow source-interface Loopback0"
        yield from ("sflow run", "!") if router == "ar1" else ("!",)
    yield from (f"snmp-server community {SECRET}-ro ro", "!", "vrf instance MGMT", "!")
    yield from render_section("management api http-commands", "no shutdown")
    for side in sides:
        ospf = (
            "ip ospf network point-to-point",
            f"ip ospf message-digest-key 1 md5 7 {SECRET}==",
            "ip ospf area 0.0.0.0",
        )
        yield from render_section(
            f"interface {side.port}",
            f"description {format_description(side)}",
            "no switchport",
            f"ip address {side.address}",
            *(ospf if side.remote_side else ()),
            *(["no sflow enable"] if side.remote_side and router == "ar1" else ()),
        )
        for member in side.members:
            yield from render_section(
                f"interface {member}", f"channel-group {_get_lag_number(side)} mode active"
            )
    yield from render_section(f"interface {get_example_pop().unused_ports[router]}", "shutdown")
    address = f"ip address {get_loopback_address(router)}/32"
    yield from render_section("interface Loopback0", address, "ip ospf area 0.0.0.0")
    address = f"ip address {get_management_address(router)}/25"
    yield from render_section("interface Management1", "vrf MGMT", address)
    yield from ("ip routing", "!")
    yield from render_section(
        "router bgp 64500",
        f"neighbor {get_loopback_address('bb1')} remote-as 64500",
        f"neighbor {get_loopback_address('bb1')} password 7 {SECRET}==",
    )
    yield from render_section(
        "router ospf 1",
        f"router-id {get_loopback_address(router)}",
        f"auto-cost reference-bandwidth {REFERENCE_MBPS}",
        "max-lsa 12000",
    )
    yield "end"


def _render_ios(router, sides):
    yield from ("version 17.9", "service timestamps log datetime msec", "!", f"hostname {router}")
    yield from ("!", "boot-start-marker", "boot-end-marker", "!")
    yield from _render_section(
        "vrf definition Mgmt-intf", "address-family ipv4", "exit-address-family"
    )
    yield from (f"enable secret 9 $9${SECRET}", f"ip domain name {DOMAIN}", "!")
    if router == "ar6":
        yield from _render_section(
            "flow exporter NOC",
            f"destination {COLLECTOR}",
            "source Loopback0",
            "transport udp 2055",
        )
        yield from _render_section(
            "flow monitor NOC", "exporter NOC", "record netflow ipv4 original-input"
        )
        yield from _render_section("sampler NOC", "mode random 1 out-of 4096")
    yield from _render_section("archive", "path bootflash:archive")
    yield from (f"username noc privilege 15 secret 9 $9${SECRET}", "!", "lldp run", "!")
    yield from _render_section(
        "interface Loopback0", f"ip address {get_loopback_address(router)} 255.255.255.255"
    )
    for trunk in sorted({side.port for side in sides if side.vlan}):
        yield from _render_section(f"interface {trunk}", "no ip address")
    for side in sides:
        yield from _render_section(
            f"interface {side.interface}",
            f"description {format_description(side)}",
            side.vlan and f"encapsulation dot1Q {side.vlan}",
            f"ip address {_format_with_netmask(side.address)}",
            side.remote_side and f"ip ospf message-digest-key 1 md5 7 {SECRET}",
            side.remote_side and "ip ospf network point-to-point",
            side.configured_cost and f"ip ospf cost {side.configured_cost}",
            *(("no lldp transmit", "no lldp receive") if side.is_lldp_disabled else ()),
        )
    yield from _render_section(
        f"interface {get_example_pop().unused_ports[router]}", "no ip address", "shutdown"
    )
    address = f"ip address {get_management_address(router)} 255.255.255.128"
    yield from _render_section("interface GigabitEthernet0", "vrf forwarding Mgmt-intf", address)
    yield from _render_section(
        "router ospf 1",
        f"router-id {get_loopback_address(router)}",
        f"auto-cost reference-bandwidth {REFERENCE_MBPS}",
        "passive-interface Loopback0",
        f"network {get_loopback_address(router)} 0.0.0.0 area 0",
        "network 198.51.100.0 0.0.0.255 area 0",
    )
    yield from ("ip scp server enable", f"snmp-server community {SECRET}-ro RO", "!")
    yield from ("banner login ^C", "Authorised use only.", "^C", "!")
    yield from _render_section("line vty 0 4", "transport input ssh")
    yield "end"


def _render_iosxr(router, sides):
    yield from ("!! IOS XR Configuration 7.9.2", f"hostname {router}", f"domain name {DOMAIN}")
    yield from _render_section("username noc", "group root-lr", f"secret 10 $6$salt${SECRET}")
    yield f"snmp-server community {SECRET}-ro RO"
    if router == "bb3":
        yield from _render_section(
            "flow exporter-map NOC",
            *("version v9", " options sampler-table timeout 60", "!"),
            *("transport udp 2055", "source Loopback0", f"destination {COLLECTOR}"),
        )
        timeout = "cache timeout active 60"
        yield from _render_section("flow monitor-map NOC", "record ipv4", "exporter NOC", timeout)
        yield from _render_section("sampler-map NOC", "random 1 out-of 16384")
    yield from _render_section(
        "interface Loopback0", f"ipv4 address {get_loopback_address(router)} 255.255.255.255"
    )
    address = f"ipv4 address {get_management_address(router)} 255.255.255.128"
    yield from _render_section("interface MgmtEth0/RSP0/CPU0/0", address)
    for side in sides:
        yield from _render_section(
            f"interface {side.port}",
            f"description {format_description(side)}",
            f"ipv4 address {_format_with_netmask(side.address)}",
            _is_transit(side) and "flow ipv4 monitor NOC sampler NOC ingress",
        )
        for member in side.members:
            yield from _render_section(
                f"interface {member}", f"bundle id {_get_lag_number(side)} mode active"
            )
    yield from _render_section(f"interface {get_example_pop().unused_ports[router]}", "shutdown")
    core = [
        line for side in sides if side.remote_side for line in (f" interface {side.port}", " !")
    ]
    yield from _render_section(
        "router ospf 1",
        f"router-id {get_loopback_address(router)}",
        f"message-digest-key 1 md5 encrypted {SECRET}",
        "network point-to-point",
        f"auto-cost reference-bandwidth {REFERENCE_MBPS}",
        *("area 0", " interface Loopback0", "  passive enable", " !", *core, "!"),
    )
    yield from ("lldp", "!", "xml agent tty", " iteration off", "!", "ssh server v2", "end")


def _render_nxos(router, sides):
    def render_section(header, *lines):
        return _render_section(header, *lines, indent="  ", end="")

    yield from ("!Command: show running-config", "", "version 10.3(5) Bios:version 05.47")
    yield from (f"hostname {router}", "", "feature ospf", "feature lldp", "")
    yield f"username noc password 5 $5$salt${SECRET} role network-admin"
    yield from (f"ip domain-name {DOMAIN}", f"snmp-server community {SECRET}-ro", "")
    yield from render_section("vrf context management")
    for side in sides:
        yield from render_section(
            f"interface {side.port}",
            f"description {format_description(side)}",
            f"ip address {side.address}",
            side.remote_side and f"ip ospf message-digest-key 1 md5 3 {SECRET}",
            side.remote_side and "ip ospf network point-to-point",
            side.remote_side and "ip router ospf 1 area 0.0.0.0",
            "no shutdown",
        )
    yield from render_section(f"interface {get_example_pop().unused_ports[router]}", "shutdown")
    address = f"ip address {get_management_address(router)}/25"
    yield from render_section("interface mgmt0", "vrf member management", address)
    address = f"ip address {get_loopback_address(router)}/32"
    yield from render_section("interface loopback0", address, "ip router ospf 1 area 0.0.0.0")
    yield from render_section(
        "router ospf 1",
        f"router-id {get_loopback_address(router)}",
        f"auto-cost reference-bandwidth {REFERENCE_MBPS // 1000} Gbps",
    )


def _render_junos(router, sides):
    def build_unit(address, **more):
        return {"unit 0": {"family inet": {**more, f"address {address}": None}}}

    interfaces = {}
    for side in sides:
        sampled = {"sampling": {"input": None}} if _is_transit(side) else {}
        for member in side.members:
            interfaces[member] = {"gigether-options": {f"802.3ad {side.port}": None}}
        lacp = {"aggregated-ether-options": {"lacp": {"active": None}}} if side.members else {}
        named = {f'description "{format_description(side)}"': None}
        interfaces[side.port] = named | lacp | build_unit(side.address, **sampled)
    interfaces[get_example_pop().unused_ports[router]] = {"disable": None}
    interfaces["fxp0"] = build_unit(f"{get_management_address(router)}/25")
    interfaces["lo0"] = build_unit(f"{get_loopback_address(router)}/32")
    adjacency = {"interface-type p2p": None, "authentication": {f'md5 1 key "$9${SECRET}"': None}}
    area = {f"interface {side.interface}": adjacency for side in sides if side.remote_side}
    config = {
        "version 22.4R3.25": None,
        "system": {
            f"host-name {router}": None,
            "root-authentication": {f'encrypted-password "$6$salt${SECRET}"': None},
            f"domain-name {DOMAIN}": None,
            "services": {"netconf": {"ssh": None}},
        },
        "chassis": {"aggregated-devices": {"ethernet": {"device-count 8": None}}},
        "interfaces": interfaces,
        "snmp": {f"community {SECRET}-ro": {"authorization read-only": None}},
        "policy-options": {"policy-statement ECMP": {"then": {"load-balance per-packet": None}}},
        "routing-options": {
            f"router-id {get_loopback_address(router)}": None,
            "autonomous-system 64500": None,
            "forwarding-table": {"export ECMP": None},
        },
        "protocols": {
            "ospf": {
                "area 0.0.0.0": area | {"interface lo0.0": {"passive": None}},
                f"reference-bandwidth {REFERENCE_MBPS // 1000}g": None,
            },
            "lldp": {"interface all": None},
        },
    }
    if router == "bb1":
        config["chassis"]["fpc 0"] = {"sampling-instance NOC": None}
        config |= _build_inline_ipfix(router)
    yield f"## Last commit: 2026-03-{get_router_number(router):02} 09:30:00 UTC by noc"
    yield from _render_braces(config)


def _build_inline_ipfix(router):
    template = {"flow-active-timeout 60": None, "ipv4-template": None}
    output = {
        f"flow-server {COLLECTOR}": {
            "port 4739": None,
            "version-ipfix": {"template": {"NOC-V4": None}},
        },
        "inline-jflow": {f"source-address {get_loopback_address(router)}": None},
    }
    instance = {"input": {"rate 16384": None}, "family inet": {"output": output}}
    return {
        "services": {"flow-monitoring": {"version-ipfix": {"template NOC-V4": template}}},
        "forwarding-options": {"sampling": {"instance": {"NOC": instance}}},
    }


def _render_braces(tree, depth=0):
    pad = "    " * depth
    for statement, children in tree.items():
        if children is None:
            yield f"{pad}{statement};" + (" ## SECRET-DATA" if '"$' in statement else "")
        else:
            yield f"{pad}{statement} {{"
            yield from _render_braces(children, depth + 1)
            yield f"{pad}}}"
