"""Junos flow sampling, read from a config: templates, instances, bindings and sampled units."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Network, ip_address

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Capacity, Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, flow_cache
from nornir_monplace.platforms.core.labels import build_labelled_setting
from nornir_monplace.platforms.core.settings import (
    ADDRESS_FIELD,
    drop_none,
    has_prefix,
    normalise_address,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.core.streams import DIRECTIONS, compute_sampling_rate
from nornir_monplace.platforms.vendors.junos.parsing.node import Node
from nornir_monplace.platforms.vendors.junos.sampling import jflow, virtual_chassis

_FAMILIES = {"inet": "ipv4", "inet6": "ipv6", "mpls": "mpls"}
_WORDS = dict(zip(DIRECTIONS, ("input", "output"), strict=True))
_TIMEOUT_REMEDY = "Set `flow-active-timeout 60`."
_DEFAULT_ACTIVE_S = _DEFAULT_IDLE_S = 60
_DEFAULT_CAP = 1000
_FLOW_TABLE_UNIT = 256 * 1024
_MANAGEMENT_PORTS = ("fxp0", "em0", "me0", "vme", "re0:mgmt", "re1:mgmt")
_DROPS = ("discard", "reject")


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    for version in jflow.VERSIONS.values():
        for node in tree.get_section("services", "flow-monitoring", version, "template").children:
            options = ExportOptions(
                active_s=node.get_int("flow-active-timeout") or _DEFAULT_ACTIVE_S,
                inactive_s=node.get_int("flow-inactive-timeout") or _DEFAULT_IDLE_S,
            )
            template = jflow.build_template_setting(node.name, version, options)
            # An MPLS template has the IP header's fields only with `tunnel-observation`.
            is_addressless = node.has_path("peer-as-billing-template") or (
                node.has_path("mpls-template") and not node.has_path("tunnel-observation")
            )
            yield _mark_addressless(template) if is_addressless else template
    sampling = tree.get_section("forwarding-options", "sampling")
    for node in sampling.get_section("instance").children:
        yield from _read_instance(node.name, node, sampling)
    if sampling.has_path("family") or sampling.has_path("output"):
        yield from _read_instance(jflow.GLOBAL, sampling, sampling)
    templates = _list_used_templates(tree, sampling)
    for node in templates:
        if seconds := node.get_int("flow-active-timeout"):
            subject = f"Template {node.name}"
            yield from flow_cache.check_active_timeout(
                subject, seconds, _TIMEOUT_REMEDY, is_explicit=True
            )
    idle_s = (node.get_int("flow-inactive-timeout") or _DEFAULT_IDLE_S for node in templates)
    yield from _read_bindings(tree.get_section("chassis"), max(idle_s, default=_DEFAULT_IDLE_S))
    yield from _bind_srx_cards(tree, sampling)
    yield from _find_management_routes(tree, sampling)
    for port in tree.get_section("interfaces").children:
        for unit in port.get_section("unit").children:
            yield from _read_unit(f"{port.name}.{unit.name}", unit, tree)
            yield from _check_non_ip_sampling(f"{port.name}.{unit.name}", unit, tree)
    yield from _read_instance_types(tree)
    if tree.has_path("services", "inline-monitoring", "instance"):
        yield findings.build_unread_finding("Inline monitoring")
    for word in _FAMILIES:
        names = tree.get_values("forwarding-options", "family", word, "filter", "input")
        if _classify_filter_coverage(names, word, tree):
            yield findings.build_unread_finding("Sampling by a forwarding-table filter")


def _bind_srx_cards(tree: Node, sampling: Node) -> Iterator[Setting]:
    """Yield a fixed binding per slot if `tree` is an SRX with exactly one sampling instance and no
    binding. An SRX applies that instance to every port implicitly.
    """
    is_srx = tree.has_path("security", "zones") or tree.has_path("security", "forwarding-options")
    is_bound = any(
        card.has_path("sampling-instance") for card in tree.get_section("chassis", "fpc").children
    )
    instances = sampling.get_values("instance")
    if is_srx and not is_bound and len(instances) == 1:
        slots = (re.match(r"[a-z]+-(\d+)/", name) for name in tree.get_values("interfaces"))
        for slot in dict.fromkeys(("0", *(match[1] for match in slots if match))):
            yield jflow.build_binding_setting(f"fpc {slot}", instances[0]).model_copy(
                update={"fixed": True}
            )


def _find_management_routes(tree: Node, sampling: Node) -> Iterator[Setting]:
    """The flow servers that a static route reaches through the management port."""
    paths = (path for path in sampling.iter_paths() if "flow-server" in path[:-1])
    servers = dict.fromkeys(drop_none(parse_address(p[p.index("flow-server") + 1]) for p in paths))
    if not servers:
        return
    subnets = [
        (network, port.name.startswith(_MANAGEMENT_PORTS))
        for port in tree.get_section("interfaces").children
        for unit in port.get_section("unit").children
        for network in drop_none(map(_parse_network, unit.get_values("family", "inet", "address")))
    ]
    routes = list(subnets)
    for route in tree.get_section("routing-options", "static", "route").children:
        hops = [
            ip_address(hop) for hop in drop_none(map(parse_address, route.get_values("next-hop")))
        ]
        if network := _parse_network(route.name):
            exits = [
                any(hop in net for net, is_management in subnets if is_management) for hop in hops
            ]
            routes.append((network, bool(exits) and all(exits)))
    is_dynamic = any(tree.has_path("protocols", name) for name in ("ospf", "isis", "bgp", "rip"))
    for server in servers:
        matches = (route for route in routes if ip_address(server) in route[0])
        best = max(matches, key=lambda route: route[0].prefixlen, default=None)
        # A routing protocol may have a longer match than a short static route.
        if best and best[1] and best not in subnets and (best[0].prefixlen >= 24 or not is_dynamic):
            yield Setting(kind="management_route", name=server)


def _parse_network(text: str) -> IPv4Network | None:
    try:
        return IPv4Network(text, strict=False)
    except ValueError:
        return None


def _read_instance_types(tree: Node) -> Iterator[Setting]:
    """Yield the types of the routing instances that a line card cannot export through."""
    for instance in tree.get_section("routing-instances").children:
        if (kind := instance.get_value("instance-type")) not in (None, "vrf"):
            yield Setting(kind="instance_type", name=instance.name, value=kind)


def _list_used_templates(tree: Node, sampling: Node) -> list[Node]:
    used = {path[-3:] for path in sampling.iter_paths()}
    return [
        node
        for version in jflow.VERSIONS.values()
        for node in tree.get_section("services", "flow-monitoring", version, "template").children
        if (version, "template", node.name) in used
    ]


def _read_packet_cap(*levels: Node) -> int:
    """Return the cap on packets per second to the Routing Engine, from the first of
    `levels` set.
    """
    inputs = (node.find("input", "family", "inet") or node.get_section("input") for node in levels)
    return next(drop_none(input_node.get_int(jflow.CAP) for input_node in inputs), _DEFAULT_CAP)


def _read_rate(node: Node, *, is_inline: bool) -> int | None:
    # The oldest form has `input family inet rate`.
    input_node = node.find("input", "family", "inet") or node.get_section("input")
    # Inline flow monitoring accepts `run-length` and ignores it.
    run_length = 0 if is_inline else input_node.get_int("run-length") or 0
    rate = compute_sampling_rate(run_length + 1, input_node.get_int("rate"))
    return rate and max(rate, 1)


def _read_instance(name: str, node: Node, sampling: Node) -> Iterator[Setting | Finding]:
    disabled = node.has_path("disable") or sampling.has_path("disable")
    is_inline = any(
        f.has_path("output", "inline-jflow") for f in node.get_section("family").children
    )
    yield Setting(
        kind="instance",
        name=name,
        rate=_read_rate(node, is_inline=is_inline) or _read_rate(sampling, is_inline=is_inline),
        value="off" if disabled else None,
        owned=has_prefix(name),
    )
    families = {family: node.find("family", word) for word, family in _FAMILIES.items()}
    if node.has_path("output"):
        families["ipv4"] = families["ipv4"] or Node(words={"output": node.get_section("output")})
    for family, section in families.items():
        if section is None or section.has_path("disable"):
            continue
        if rate := _read_rate(section, is_inline=is_inline):
            yield Setting(kind="family_rate", name=name, family=family, rate=rate)
        output = section.get_section("output")
        # Flows are exported by the line card (`inline-jflow`), by a services card (`interface`), or
        # else by the Routing Engine.
        servers = (
            *output.get_section("flow-server").children,
            *output.get_section("cflowd").children,
        )
        cards = (
            *drop_none([output.find("inline-jflow")]),
            *output.get_section("interface").children,
        )
        sources = (parse_address(sender.get_value("source-address")) for sender in cards or servers)
        if source := next(drop_none(sources), None):
            inline = output.find("inline-jflow")
            limits = (
                (jflow.build_export_capacity(inline.get_int("flow-export-rate")),) if inline else ()
            )
            yield jflow.build_sender_setting(name, family, source).model_copy(
                update={"capacities": limits}
            )
        if not cards and not has_prefix(name):
            cap = flow_cache.build_sample_capacity(
                jflow.CAP, _read_packet_cap(section, node, sampling)
            )
            yield Setting(kind="cap", name=name, family=family, capacities=(cap,))
        if seconds := output.get_int("flow-active-timeout"):
            subject = f"Sampling instance {name}" if name else "Sampling"
            yield from flow_cache.check_active_timeout(
                subject, seconds, _TIMEOUT_REMEDY, is_explicit=True
            )
        for server in servers:
            yield _read_server(name, family, server)


def _read_server(instance: str, family: str, server: Node) -> Setting:
    ipfix = server.get_value(jflow.VERSIONS["ipfix"], "template")
    collector = Collector(
        address=normalise_address(server.name),
        port=server.get_int("port"),
        protocol="ipfix" if ipfix else "netflow",
        vrf=normalise_vrf(server.get_value("routing-instance")),
    )
    template = ipfix or server.get_value(jflow.VERSIONS["netflow"], "template")
    setting = jflow.build_server_setting(
        instance, family, collector, template, has_as_type=server.has_path("autonomous-system-type")
    )
    # Version 8 exports only these aggregates.
    schemes = [node.name for node in server.get_section("aggregation").children]
    is_addressless = bool(schemes) and not any("prefix" in scheme for scheme in schemes)
    return _mark_addressless(setting) if is_addressless else setting


def _mark_addressless(setting: Setting) -> Setting:
    return setting.model_copy(update={"lacks": (ADDRESS_FIELD,)})


def _read_bindings(chassis: Node, idle_s: int) -> Iterator[Setting]:
    cards = {f"fpc {node.name}": node for node in chassis.get_section("fpc").children}
    cards |= virtual_chassis.read_member_cards(chassis)
    cards |= {board: chassis.get_section(*board.split()) for board in jflow.BOARDS.values()}
    for card, node in cards.items():
        if instance := node.get_value("sampling-instance"):
            fixed = node.get_section("sampling-instance", instance).inherited or " " in instance
            yield jflow.build_binding_setting(card, instance).model_copy(update={"fixed": fixed})
        if {"flow-table-size", "flex-flow-sizing"} & set(node.get_values("inline-services")):
            yield Setting(
                kind="flow_table",
                name=card,
                capacities=_read_flow_table_capacity(card, node, idle_s),
            )


def _read_flow_table_capacity(card: str, node: Node, idle_s: int) -> tuple[Capacity, ...]:
    units = node.get_int("inline-services", "flow-table-size", "ipv4-flow-table-size")
    if units is None or node.has_path("inline-services", "flex-flow-sizing"):
        return ()
    subject, entries = f"the flow table of {card}", units * _FLOW_TABLE_UNIT or 1024
    remedy = "Raise `ipv4-flow-table-size` in a maintenance window: it can restart the card."
    return (flow_cache.build_cache_capacity(subject, entries, idle_s, remedy, per_linecard=False),)


def _read_unit(name: str, unit: Node, tree: Node) -> Iterator[Setting | Finding]:
    for word, family in _FAMILIES.items():
        section = unit.find("family", word)
        if section is None:
            continue
        if family == "mpls":
            yield build_labelled_setting(name)
        elif not section.has_path("address"):
            yield Setting(kind="unaddressed", interface=name, family=family)
        for direction, side in _WORDS.items():
            attachment = Setting(
                kind="attachment", interface=name, direction=direction, family=family
            )
            coverage = _classify_filter_coverage(_list_filters(section, side), word, tree)
            if configured := section.find("sampling", side):
                yield attachment.model_copy(update={"fixed": configured.inherited})
            elif coverage == "some":
                yield findings.build_partial_finding("A filter's `then sample`", name)
            if coverage == "all":
                names = " ".join(_list_filters(section, side))
                yield attachment.model_copy(
                    update={"kind": "filter", "value": names, "fixed": True}
                )


def _check_non_ip_sampling(name: str, unit: Node, tree: Node) -> Iterator[Finding]:
    """Yield a finding for each family of `unit` outside `_FAMILIES` that is sampled, such as
    `bridge`. A `family any` filter is configured directly on the unit.
    """
    families = {"any": unit, **unit.get_section("family").words}
    for word, section in families.items():
        filters = [
            filter_name for side in _WORDS.values() for filter_name in _list_filters(section, side)
        ]
        if word not in _FAMILIES and (
            section.has_path("sampling") or _classify_filter_coverage(filters, word, tree)
        ):
            yield findings.build_unread_finding(f"Sampling of family {word}", name)


def _list_filters(section: Node, side: str) -> list[str]:
    forms = (side, f"{side}-list", f"{side}-chain")
    return [name for form in forms for name in section.get_values("filter", form)]


def _iter_terms(
    filters: list[str], family: str, firewall: Node, nested: bool = False
) -> Iterator[Node]:
    """Yield the terms of `filters` in order, expanding references to filters one level deep."""
    for name in filters:
        filter_node = firewall.find("family", family, "filter", name) or firewall.get_section(
            "filter", name
        )
        for term in filter_node.get_section("term").children:
            if term.has_path("filter") and not nested:
                yield from _iter_terms(term.get_values("filter"), family, firewall, nested=True)
            else:
                yield term


def _classify_filter_coverage(filters: list[str], family: str, tree: Node) -> str | None:
    """Whether filters sample "all" of the traffic that they let through, "some", or none."""
    sampled = has_unsampled_accept = False
    for term in _iter_terms(filters, family, tree.get_section("firewall")):
        then, matches_all = term.get_section("then"), not term.has_path("from")
        is_nonterminating = then.has_path("next") and not then.has_path("accept")
        if then.has_path("sample"):
            if matches_all and not has_unsampled_accept:
                return "all"
            sampled = True
        elif not is_nonterminating and not any(then.has_path(action) for action in _DROPS):
            has_unsampled_accept = True
        if matches_all and not is_nonterminating:
            break
    return "some" if sampled else None
