"""A routing table and its summary as each platform prints them, by command."""

import json
from collections import Counter
from ipaddress import ip_network
from typing import NamedTuple


class RouteTableEntry(NamedTuple):
    prefix: str
    # connected, local, static, ospf or bgp
    protocol: str
    # (gateway, interface) pairs. Either may be None.
    hops: tuple


_DISTANCES = {"connected": 0, "local": 0, "static": 1, "ospf": 110, "bgp": 200}


def render_route_replies(platform, entries, bgp_count=None):
    """With `bgp_count`, the summary states that many BGP routes, and there is no whole listing."""
    counts = Counter(entry.protocol for entry in entries)
    counts["bgp"] = bgp_count or counts["bgp"]
    summary, listing, by_protocol, summarise, show = _PLATFORMS[platform]
    outputs = {summary: summarise(counts)}
    if bgp_count is None:
        return outputs | {listing: show(entries)}
    for protocol in counts.keys() - {"bgp"}:
        word = _WORDS.get(platform, {}).get(protocol, protocol)
        # IOS lists a local route with its connected one.
        listed_protocols = (
            {protocol, "local"} if (platform, protocol) == ("ios", "connected") else {protocol}
        )
        outputs[by_protocol.format(word)] = show(
            [e for e in entries if e.protocol in listed_protocols]
        )
    return outputs


def _render_cisco_table(entries, is_xr):
    lines = ["Codes: C - connected, L - local, S - static, O - OSPF, B - BGP", ""]
    for prefix, protocol, hops in entries:
        start = f"{protocol[0].upper():<5}{prefix} "
        for gateway, interface in hops:
            if gateway is None:
                lines.append(f"{start}is directly connected, {'5w2d, ' * is_xr}{interface}")
            else:
                words = filter(None, (f"via {gateway}", "5w2d", interface))
                lines.append(f"{start}[{_DISTANCES[protocol]}/0] {', '.join(words)}")
            start = " " * len(start)
    return "\n".join(lines) + "\n"


def _render_source_counts(counts, header, row):
    named = {"ospf": "ospf 1", "bgp": "bgp 64500"}
    rows = [*((named.get(p, p), n) for p, n in counts.items()), ("Total", counts.total())]
    return "\n".join([header, *(row.format(*pair) for pair in rows)]) + "\n"


def _render_ios_summary(counts):
    counts = counts + Counter(connected=counts["local"])
    del counts["local"]
    header = "Route Source    Networks    Subnets     Replicates  Overhead    Memory (bytes)"
    return _render_source_counts(
        counts, header, "{:<16}0           {:<12}0           0           0"
    )


def _render_xr_summary(counts):
    header = "Route Source                     Routes     Backup     Deleted     Memory(bytes)"
    return _render_source_counts(counts, header, "{:<33}{:<11}0          0           0")


def _join_json_rows(rows):
    return ",\n".join(f" {row}" for row in rows)


def _render_eos_table(entries):
    def render_route(protocol, hops):
        vias = [{"nexthopAddr": g, "interface": i} if g else {"interface": i} for g, i in hops]
        kind = {"bgp": "iBGP", "ospf": "OSPF"}.get(protocol, protocol)
        return json.dumps({"routeType": kind, "routeAction": "forward", "vias": vias})

    rows = (f'"{prefix}": {render_route(p, hops)}' for prefix, p, hops in entries if p != "local")
    return f'{{"vrfs": {{"default": {{"routes": {{\n{_join_json_rows(rows)}\n}}}}}}}}\n'


def _render_eos_summary(counts):
    summary = {"totalRoutes": counts.total(), "bgpCounts": {"bgpTotal": counts["bgp"]}}
    return json.dumps({"vrfs": {"default": summary}}) + "\n"


def _render_nxos_table(entries):
    def render_row(prefix, protocol, hops):
        client = {"connected": "direct", "ospf": "ospf-1", "bgp": "bgp-64500"}.get(
            protocol, protocol
        )
        paths = [
            {k: v for k, v in {"ipnexthop": g, "ifname": i}.items() if v}
            | {"clientname": client, "ubest": "true"}
            for g, i in hops
        ]
        return json.dumps({"ipprefix": prefix, "TABLE_path": {"ROW_path": paths}})

    return (
        '{"TABLE_vrf": {"ROW_vrf": {"vrf-name-out": "default", "TABLE_addrf": {"ROW_addrf": '
        '{"addrf": "ipv4", "TABLE_prefix": {"ROW_prefix": [\n'
        f"{_join_json_rows(render_row(*entry) for entry in entries)}\n]}}}}}}}}}}}}\n"
    )


def _render_nxos_summary(counts):
    named = {"connected": "direct", "ospf": "ospf-1", "bgp": "bgp-64500"}
    rows = "".join(f"  {named.get(p, p):<15}: {n}\n" for p, n in counts.items())
    return (
        f'IP Route Table for VRF "default"\nTotal number of routes: {counts.total()}\n\n'
        f"Best paths per protocol:      Backup paths per protocol:\n{rows}"
    )


_JUNOS_NAMES = {"connected": "Direct", "local": "Local", "static": "Static"}


def _render_junos_heading(count):
    return f"inet.0: {count} destinations, {count} routes ({count} active, 0 holddown, 0 hidden)\n"


def _render_junos_table(entries):
    lines = ["+ = Active Route, - = Last Active, * = Both", ""]
    for prefix, protocol, hops in entries:
        name = _JUNOS_NAMES.get(protocol, protocol.upper())
        lines.append(f"{prefix:<19}*[{name}/{_DISTANCES[protocol]}] 5w2d 03:10:55")
        for i, (gateway, interface) in enumerate(hops):
            to = f"to {gateway} " if gateway else ""
            lines.append(f"{'' if i else '>':>21}  {to}via {interface}")
    return _render_junos_heading(len(entries)) + "\n".join(lines) + "\n"


def _render_junos_summary(counts):
    return _render_junos_heading(counts.total()) + "".join(
        f"{_JUNOS_NAMES.get(p, p.upper()):>20}: {n:>6} routes, {n:>6} active\n"
        for p, n in counts.items()
    )


def _render_linux_table(entries):
    def render_row(prefix, protocol, hops):
        vias = [{"gateway": g, "dev": i} if g else {"dev": i} for g, i in hops]
        route = {"dst": prefix if ip_network(prefix).prefixlen else "default"}
        route["protocol"] = "kernel" if protocol == "connected" else protocol
        return json.dumps(route | (vias[0] if len(vias) == 1 else {"nexthops": vias}))

    rows = _join_json_rows(render_row(*entry) for entry in entries if entry.protocol != "local")
    return f"[\n{rows}\n]\n"


def _render_linux_summary(counts):
    rows = [
        *(({"bgp": "ibgp"}.get(p, p), n) for p, n in counts.items()),
        ("Totals", counts.total()),
    ]
    header = "Route Source         Routes               FIB  (vrf default)\n"
    return header + "".join(f"{name:<21}{n:<21}{n}\n" for name, n in rows)


_WORDS = {
    "nxos": {"connected": "direct"},
    "junos": {"connected": "direct"},
    "linux": {"connected": "2", "ospf": "188", "static": "196"},
}
# The commands for the summary, the whole table and one protocol's routes; then their replies.
_PLATFORMS = {
    "eos": (
        *("show ip route vrf all summary", "show ip route vrf all", "show ip route vrf all {}"),
        *(_render_eos_summary, _render_eos_table),
    ),
    "ios": (
        *("show ip route summary", "show ip route", "show ip route {}"),
        *(_render_ios_summary, lambda entries: _render_cisco_table(entries, False)),
    ),
    "iosxr": (
        *("show route ipv4 summary", "show route ipv4", "show route ipv4 {}"),
        *(_render_xr_summary, lambda entries: _render_cisco_table(entries, True)),
    ),
    "nxos": (
        *("show ip route summary vrf all", "show ip route vrf all | json"),
        *("show ip route {} vrf all | json", _render_nxos_summary, _render_nxos_table),
    ),
    "junos": (
        "show route summary",
        "show route",
        "show route protocol {}",
        _render_junos_summary,
        _render_junos_table,
    ),
    "linux": (
        *("vtysh -c 'show ip route vrf all summary'", "ip -json -4 route show table all"),
        *("ip -json -4 route show table all proto {}", _render_linux_summary, _render_linux_table),
    ),
}
