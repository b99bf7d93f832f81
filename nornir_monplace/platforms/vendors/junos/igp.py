"""OSPF and IS-IS in a Junos config."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase

from nornir_monplace.common.interface_names import get_parent_name
from nornir_monplace.model.base import Family
from nornir_monplace.model.config import Igp, OspfLink
from nornir_monplace.platforms.igp.levels import BOTH_LEVELS, Circuit, build_isis_membership
from nornir_monplace.platforms.igp.parsed_routing import Membership, Process
from nornir_monplace.platforms.igp.values import build_ospf_link, parse_ospf_area, parse_speed_mbps
from nornir_monplace.platforms.vendors.junos.parsing.tree import Node

_OSPF_REFERENCE_MBPS = 100
_OSPF_PREFERENCE = 10
_ISIS_PREFERENCES = {1: 15, 2: 18}
_UNIT_FAMILIES: dict[Family, str] = {"ipv4": "inet", "ipv6": "inet6"}


def normalise_unit_name(name: str) -> str:
    """Under `protocols` and `routing-instances`, a port's name means its unit 0."""
    return name if get_parent_name(name) else f"{name}.0"


def read_igp_memberships(
    tree: Node, units: Mapping[str, Node], vrfs: Mapping[str, str]
) -> Iterator[Membership]:
    by_vrf: dict[str | None, dict[str, Node]] = {}
    for name, unit in units.items():
        by_vrf.setdefault(vrfs.get(name), {})[name] = unit
    for vrf, vrf_units in by_vrf.items():
        instance = tree if vrf is None else tree.get_section("routing-instances", vrf)
        protocols = instance.get_section("protocols")
        ospf3 = protocols.get_section("ospf3")
        yield from _read_ospf(protocols.get_section("ospf"), "OSPF", "ipv4", vrf_units)
        yield from _read_ospf(
            ospf3.get_section("realm", "ipv4-unicast"), "OSPFv3", "ipv4", vrf_units
        )
        yield from _read_ospf(ospf3, "OSPFv3", "ipv6", vrf_units)
        for isis in (
            protocols.get_section("isis"),
            *protocols.get_section("isis-instance").children,
        ):
            for family in _UNIT_FAMILIES:
                yield from _read_isis(isis, family, vrf_units, bool(tree.undefined))


def _map_entries_to_units(
    interface_entries: list[Node], units: Mapping[str, Node]
) -> dict[str, Node]:
    """Return the `interface` entry that applies to each of `units`, omitting disabled ones. An
    entry that names a unit replaces `all` and wildcard entries, without merging.
    """
    by_address = {
        address.partition("/")[0]: name
        for name, unit in units.items()
        for address in unit.get_values("family", "inet", "address")
    }
    general: dict[str, Node] = {}
    named: dict[str, Node] = {}
    for entry in interface_entries:
        if entry.name == "all":
            general = dict.fromkeys(units, entry) | general
        elif "*" in entry.name:
            general |= {name: entry for name in units if fnmatchcase(name, entry.name)}
        elif not entry.has_path("secondary") or normalise_unit_name(entry.name) not in named:
            named[by_address.get(entry.name, normalise_unit_name(entry.name))] = entry
    entries = (general | named).items()
    return {
        name: entry for name, entry in entries if name in units and not entry.has_path("disable")
    }


def _is_overloaded(protocol: Node) -> bool:
    """Whether overload is permanent. With `timeout`, it applies only after a restart."""
    return protocol.has_path("overload") and not protocol.has_path("overload", "timeout")


def _read_reference_mbps(protocol: Node) -> float | None:
    return parse_speed_mbps(protocol.get_value("reference-bandwidth"), default_unit_mbps=1e-6)


def _read_ospf(
    ospf: Node, name: str, family: Family, units: Mapping[str, Node]
) -> Iterator[Membership]:
    areas = {
        entry: area.name
        for area in ospf.get_section("area").children
        for entry in area.get_section("interface").children
    }
    if not areas or ospf.has_path("disable"):
        return
    preference = ospf.get_int("preference") or _OSPF_PREFERENCE
    process = Process(name, family, preference, overloaded=_is_overloaded(ospf))
    reference = _read_reference_mbps(ospf) or _OSPF_REFERENCE_MBPS
    for unit, entry in _map_entries_to_units(list(areas), units).items():
        if units[unit].has_path("family", _UNIT_FAMILIES[family]):
            metric = entry.get_int("metric")
            igp = Igp(
                protocol="ospf",
                metric=metric,
                reference_mbps=reference if metric is None else None,
                area=parse_ospf_area(areas[entry]),
                passive=entry.has_path("passive"),
            )
            link = _read_ospf_link(unit, entry, units[unit]) if name == "OSPF" else None
            yield Membership(unit, process, igp, link=link)


def _read_ospf_link(name: str, entry: Node, unit: Node) -> OspfLink:
    implied = unit.has_path("family", "inet", "unnumbered-address") or unit.has_path(
        "point-to-point"
    )
    kind = entry.get_value("interface-type") or ("p2p" if implied else None)
    network = "point-to-point" if kind == "p2p" else kind
    return build_ospf_link(
        name, network, entry.get_int("hello-interval"), entry.get_int("dead-interval")
    )


def _read_isis(
    isis: Node, family: Family, units: Mapping[str, Node], groups_missing: bool
) -> Iterator[Membership]:
    """Yield the IS-IS memberships of `units` in `family`. A unit without `family iso` is passive,
    unless `groups_missing` is set, since an undefined group may supply it.
    """
    if (
        not isis.has_path("interface")
        or isis.has_path("disable")
        or isis.has_path(f"no-{family}-routing")
    ):
        return
    running = BOTH_LEVELS - _find_levels_with(isis, "disable")
    level = max(running, default=2)
    preference = isis.get_int("level", str(level), "preference") or _ISIS_PREFERENCES[level]
    process = Process("IS-IS", family, preference, overloaded=_is_overloaded(isis))
    has_separate_topology = family == "ipv6" and isis.has_path("topologies", "ipv6-unicast")
    keyword = "ipv6-unicast-metric" if has_separate_topology else "metric"
    for unit, entry in _map_entries_to_units(isis.get_section("interface").children, units).items():
        levels = running - _find_levels_with(entry, "disable")
        if not levels or not units[unit].has_path("family", _UNIT_FAMILIES[family]):
            continue
        metrics = {level: entry.get_int("level", str(level), keyword) for level in levels}
        # Without `family iso` no adjacency forms.
        is_passive = entry.has_path("passive") or not (
            groups_missing or units[unit].has_path("family", "iso")
        )
        circuit = Circuit(
            levels=levels,
            metrics={level: metric for level, metric in metrics.items() if metric is not None},
            wide_levels=_find_levels_with(isis, "wide-metrics-only"),
            passive_levels=BOTH_LEVELS if is_passive else _find_levels_with(entry, "passive"),
            reference_mbps=_read_reference_mbps(isis),
        )
        yield build_isis_membership(unit, process, circuit)


def _find_levels_with(node: Node, keyword: str) -> frozenset[int]:
    return frozenset(level for level in BOTH_LEVELS if node.has_path("level", str(level), keyword))
