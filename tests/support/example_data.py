"""Writes the hosts and mock data of inventory_example/: `python -m tests.support.example_data`.

Each getter's result has the quirks of that platform's NAPALM driver.
"""

import json
import re
import zlib
from dataclasses import dataclass
from ipaddress import ip_interface
from pathlib import Path

from tests.support import example_routes, printed_tables
from tests.support.example_configs import format_description, render_running_config
from tests.support.example_pop import (
    DOMAIN,
    INTERVAL_S,
    PLATFORMS,
    get_example_pop,
    get_loopback_address,
    get_management_address,
    get_router_number,
)

EXAMPLE_DIRECTORY = Path(__file__).resolve().parents[2] / "inventory_example"


@dataclass(frozen=True)
class Model:
    vendor: str
    model: str
    os_version: str
    management: str
    loopback: str


MODELS = {
    "eos": Model("Arista", "DCS-7280SR3-48YC8", "4.31.2F", "Management1", "Loopback0"),
    "ios": Model("Cisco", "ASR1001-HX", "IOS-XE Version 17.9.4a", "GigabitEthernet0", "Loopback0"),
    "iosxr": Model("Cisco", "ASR-9904", "7.9.2", "MgmtEth0/RSP0/CPU0/0", "Loopback0"),
    "junos": Model("Juniper", "MX480", "22.4R3.25", "fxp0.0", "lo0.0"),
    "nxos": Model("Cisco", "Nexus9000 C93180YC-FX", "10.3(5)", "Management0", "Loopback0"),
}
# A LAG's hash never splits evenly.
_MEMBER_SHARES = {1: (1.0,), 2: (0.54, 0.46)}


def build_recording(router):
    """The router's getter results, under the mock driver's file names."""
    return {
        "get_facts.1": _build_facts(router),
        "get_interfaces.1": _build_interfaces(router),
        "get_interfaces_ip.1": _build_addresses(router),
        "get_lldp_neighbors_detail.1": _build_lldp_table(router),
        "get_interfaces_counters.1": _build_counters(router, 0),
        "get_interfaces_counters.2": _build_counters(router, INTERVAL_S),
        "get_config.1": {"running": render_running_config(router), "startup": "", "candidate": ""},
    }


def render_example_files():
    """The text of each generated file, by its path in the example."""
    texts = {"inventory/hosts.yaml": _render_hosts_file()}
    for router in PLATFORMS:
        for name, result in build_recording(router).items():
            rows = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in result.items())
            texts[f"mock/{router}/{name}"] = "{\n" + ",\n".join(rows) + "\n}\n"
        entries = example_routes.build_route_entries(router, MODELS[PLATFORMS[router]].loopback)
        replies = printed_tables.render_route_replies(PLATFORMS[router], entries)
        for call, (command, text) in enumerate(replies.items(), start=1):
            texts[f"mock/{router}/cli.{call}.{re.sub('[^a-zA-Z0-9]+', '_', command)}.0"] = text
    return texts


def _render_hosts_file():
    roles = {"bb": "backbone", "ar": "access", "dc": "datacentre"}
    lines = ["# `path` and `interval_s` only tell the mock driver about its recordings."]
    for router, platform in PLATFORMS.items():
        arguments = f"{{path: mock/{router}, interval_s: {INTERVAL_S}}}"
        lines += [
            f"{router}:",
            f"  hostname: {get_management_address(router)}",
            f"  platform: {'nxos_ssh' if platform == 'nxos' else platform}",
            f"  groups: [{roles[router[:2]]}]",
            "  connection_options:",
            f"    napalm: {{extras: {{optional_args: {arguments}}}}}",
        ]
    return "\n".join(lines) + "\n"


def _get_chassis_id(router):
    return f"00:00:5E:00:53:{get_router_number(router):02X}"


def _build_facts(router):
    platform = PLATFORMS[router]
    model = MODELS[platform]
    return {
        "hostname": router,
        "fqdn": router if platform == "iosxr" else f"{router}.{DOMAIN}",
        "vendor": model.vendor,
        "model": model.model,
        "os_version": model.os_version,
        "serial_number": f"EXAMPLE{get_router_number(router):04}",
        "uptime": 86400.0 * (40 + 7 * get_router_number(router)),
        "interface_list": [name for name in _build_interfaces(router) if "." not in name],
    }


def _build_interfaces(router):
    platform = PLATFORMS[router]
    model = MODELS[platform]

    def build_state(speed_mbps, text="", up=True):
        return {
            "is_up": up,
            "is_enabled": up,
            "description": text,
            "last_flapped": -1.0,
            "speed": float(speed_mbps),
            "mtu": 1514 if platform in ("junos", "iosxr") else 1500,
            "mac_address": _get_chassis_id(router),
        }

    interfaces = {}
    for side in get_example_pop().list_router_sides(router):
        interfaces |= {name: build_state(1000 * side.gbps) for name in side.cables}
        interfaces[side.port] = build_state(side.speed_mbps)
        interfaces[side.interface] = build_state(side.speed_mbps, format_description(side))
    interfaces[get_example_pop().unused_ports[router]] = build_state(10_000, up=False)
    interfaces[model.management] = build_state(1000)
    interfaces[model.loopback] = build_state(
        {"junos": -1, "ios": 8000, "nxos": 8000}.get(platform, 0)
    )
    if platform == "junos":
        interfaces |= {
            name: build_state(-1) for name in ("fxp0", "lo0", "lo0.16384", "jsrv", "pfh-0/0/0")
        }
    return interfaces


def _build_addresses(router):
    model = MODELS[PLATFORMS[router]]
    assigned_addresses = {
        side.interface: side.address for side in get_example_pop().list_router_sides(router)
    }
    assigned_addresses[model.management] = f"{get_management_address(router)}/25"
    assigned_addresses[model.loopback] = f"{get_loopback_address(router)}/32"
    if PLATFORMS[router] == "junos":
        assigned_addresses |= {"lo0.16384": "127.0.0.1/32", "jsrv.1": "128.0.0.127/2"}
    parsed = {name: ip_interface(address) for name, address in assigned_addresses.items()}
    return {
        name: {"ipv4": {str(address.ip): {"prefix_length": address.network.prefixlen}}}
        for name, address in parsed.items()
    }


def _get_lldp_identity(router, port):
    """The system name, port id and port description that a router sends."""
    platform = PLATFORMS[router]
    if platform == "junos":
        return router, str(500 + zlib.crc32(port.encode()) % 400), port
    abbreviation = {"ios": ("TenGigabitEthernet", "Te"), "nxos": ("Ethernet", "Eth")}.get(platform)
    return f"{router}.{DOMAIN}", port.replace(*abbreviation) if abbreviation else port, port


def _build_lldp_table(router):
    platform = PLATFORMS[router]

    def build_entry(port, bundle, chassis, system, port_id, port_description):
        parents = {"eos": port, "junos": bundle or "-", "iosxr": bundle or ""}
        return {
            "parent_interface": parents.get(platform, ""),
            "remote_system_name": system,
            "remote_chassis_id": chassis,
            "remote_port": port_id,
            "remote_port_description": port_description,
            "remote_system_description": "",
            "remote_system_capab": ["router"],
            "remote_system_enable_capab": ["router"],
        }

    port = MODELS[platform].management.removesuffix(".0")
    oob = (f"oob1.{DOMAIN}", f"Gi1/0/{get_router_number(router)}", "")
    neighbours = {port: [build_entry(port, None, "00:00:5E:00:53:F0", *oob)]}
    for side in get_example_pop().list_router_sides(router):
        for i, port in enumerate(side.cables):
            bundle = side.port if side.members else None
            if side.remote_side and not side.is_lldp_disabled:
                identity = _get_lldp_identity(side.peer_name, side.remote_side.cables[i])
                neighbours[port] = [
                    build_entry(port, bundle, _get_chassis_id(side.peer_name), *identity)
                ]
            elif side.peer_name.endswith("cache"):  # servers send a MAC address as their port id
                identity = (f"{side.peer_name}.example.com", "0000.5e00.53e0", "eth0")
                neighbours[port] = [build_entry(port, bundle, "00:00:5E:00:53:E0", *identity)]
    return neighbours


def _build_counters(router, after_s):
    platform = PLATFORMS[router]
    parts = {}
    for side in get_example_pop().list_router_sides(router):
        shares = dict(zip(side.cables, _MEMBER_SHARES[len(side.cables)], strict=True))
        shares |= {side.port: 1.0, side.interface: 1.0}
        if platform == "junos" and side.members:
            del shares[side.port], shares[side.interface]  # the driver lists no `ae`
        for name, share in shares.items():
            parts.setdefault(name, []).append((side, share))
    counters = {}
    for name, carried in parts.items():
        running_s = 86_400 * (10 + get_router_number(router))
        counters[name] = {}
        for direction in ("rx", "tx"):
            bps, pps = (
                sum(getattr(s, direction)[i] * share for s, share in carried) for i in (0, 1)
            )
            # The second reading is the first plus a rounded step, so the difference is exact.
            octets, packets = (
                round(rate) * running_s + round(rate * after_s) for rate in (bps / 8, pps)
            )
            counters[name] |= _build_counter_fields(platform, name, direction, octets, packets)
    return counters


def _build_counter_fields(platform, name, direction, octets, packets):
    multicast = 90_210
    casts = (packets - multicast, multicast, 0) if packets else (0, 0, 0)
    if platform in ("ios", "iosxr"):
        casts = (
            (packets, -1, -1) if (platform, direction) == ("ios", "tx") else (packets, *casts[1:])
        )
    if platform == "junos" and "." in name:
        casts = (-1, -1, -1)
    kinds = ("unicast_packets", "multicast_packets", "broadcast_packets")
    counts = {"octets": octets, **dict(zip(kinds, casts, strict=True)), "errors": 0, "discards": 0}
    return {f"{direction}_{kind}": count for kind, count in counts.items()}


def main():
    for name, text in render_example_files().items():
        (EXAMPLE_DIRECTORY / name).parent.mkdir(parents=True, exist_ok=True)
        (EXAMPLE_DIRECTORY / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
