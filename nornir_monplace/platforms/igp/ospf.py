"""OSPF on the platforms that set it up on the interface: IOS, EOS and NX-OS."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import Family
from nornir_monplace.model.config import Igp, InterfaceConfig, OspfLink
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.interfaces import get_unnumbered_source
from nornir_monplace.platforms.igp.parsed_routing import OSPF_DISTANCE, Membership, Process
from nornir_monplace.platforms.igp.sections import (
    PassiveList,
    find_first_number,
    format_process_name,
    get_heading_vrf,
    is_permanent,
)
from nornir_monplace.platforms.igp.values import (
    build_ospf_link,
    parse_interface_address,
    parse_ipv4_integer,
    parse_ospf_area,
    parse_reference_mbps,
)
from nornir_monplace.platforms.parsing.indented import Node, parse_unsigned_int

_ALL_BITS = 2**32 - 1


@dataclass(frozen=True)
class _Version:
    name: str
    headings: tuple[str, ...]
    # The prefixes of this version's interface-level commands.
    commands: tuple[str, ...]


_V2 = _Version("OSPF", ("router ospf",), ("ip ospf", "ip router ospf"))
_V3 = _Version(
    "OSPFv3",
    ("router ospfv3", "ipv6 router ospf"),
    ("ospfv3", "ipv6 ospf", "ipv6 router ospfv3"),
)


@dataclass
class _Instance:
    """A process in one VRF and family. Its settings are in `scopes`, the innermost first."""

    version: _Version
    tag: str
    family: Family
    vrf: str | None
    scopes: list[Node]

    @cached_property
    def process(self) -> Process:
        router_ids = (scope.get_value("router-id") for scope in self.scopes)
        distances = ("distance ospf intra-area", "distance intra-area", "distance")
        return Process(
            name=format_process_name(self.version.name, self.tag),
            family=self.family,
            distance=find_first_number(self.scopes, *distances) or OSPF_DISTANCE,
            router_id=next(filter(None, router_ids), None),
            overloaded=any(
                is_permanent(scope, "max-metric router-lsa") or scope.has_line("isolate")
                for scope in self.scopes
            ),
            max_paths=find_first_number(self.scopes, "maximum-paths"),
        )

    @cached_property
    def passive(self) -> PassiveList:
        return PassiveList(self.scopes)

    @cached_property
    def is_shut(self) -> bool:
        return any(scope.get_flag("shutdown") for scope in self.scopes)

    @cached_property
    def reference(self) -> float | None:
        lines = (scope.find("auto-cost reference-bandwidth") for scope in self.scopes)
        return next((parse_reference_mbps(line.args) for line in lines if line), None)

    @cached_property
    def networks(self) -> dict[int, dict[int, str | None]]:
        """The area of each `network` statement, by mask and address, the most specific first."""
        areas_by_mask: dict[int, dict[int, str | None]] = {}
        for line in self.scopes[0].find_all("network"):
            if "area" in line.args and (pattern := _parse_network_statement(line.args)):
                address, mask = pattern
                areas_by_mask.setdefault(mask, {})[address] = parse_ospf_area(
                    line.get_word_after("area")
                )
        return dict(sorted(areas_by_mask.items(), key=lambda item: -item[0].bit_count()))

    def find_area(self, address: int) -> str | None:
        areas = (by_address.get(address & mask) for mask, by_address in self.networks.items())
        return next(filter(None, areas), None)


def _parse_network_statement(words: tuple[str, ...]) -> tuple[int, int] | None:
    """Return (address, mask) for `10.0.0.0/8` or `10.0.0.0 0.255.255.255`, or None if invalid. The
    wildcard may be non-contiguous.
    """
    address, _, length = words[0].partition("/")
    number, bits = parse_ipv4_integer(address), parse_unsigned_int(length)
    wildcard = parse_ipv4_integer(words[1]) if len(words) > 1 else None
    if bits is not None and bits <= 32:
        wildcard = _ALL_BITS >> bits
    elif wildcard is not None and wildcard >> 31 and not wildcard & 1:
        wildcard ^= _ALL_BITS  # a netmask, which the device inverts
    if number is None or wildcard is None:
        return None
    return number & ~wildcard, _ALL_BITS ^ wildcard


def read_ospf_memberships(
    tree: Node,
    sections: Mapping[str, Node],
    interfaces: list[InterfaceConfig],
    defaults: IgpDefaults,
) -> Iterator[Membership]:
    for version in (_V2, _V3):
        instances = list(_iter_instances(tree, version))
        for interface in interfaces:
            if interface.switched:
                continue
            section = sections[get_interface_key(interface.name)]
            commands = [line.args for start in version.commands for line in section.find_all(start)]
            joined = list(_match_by_interface_command(commands, interface.vrf, instances, version))
            if not joined and version is _V2:
                address = _read_primary_address(
                    sections.get(get_interface_key(get_unnumbered_source(section) or ""), section)
                )
                joined = list(_match_by_network_statement(address, interface.vrf, instances))[:1]
            for instance, area in joined:
                if not instance.is_shut and not any("shutdown" in words for words in commands):
                    igp = _read_igp(section, instance, area, defaults)
                    link = _read_link(section, interface) if version is _V2 else None
                    yield Membership(interface.name, instance.process, igp, link=link)


def _read_link(section: Node, interface: InterfaceConfig) -> OspfLink:
    checks_mtu = not section.has_line("ip ospf mtu-ignore")
    network = section.get_value("ip ospf network")
    implied = network is None and (interface.unnumbered or section.has_line("medium p2p"))
    if implied or section.has_line("ip ospf dead-interval minimal"):
        return OspfLink(checks_mtu=checks_mtu)
    hello_s, dead_s = (section.get_int(f"ip ospf {timer}-interval") for timer in ("hello", "dead"))
    return build_ospf_link(interface.name, network, hello_s, dead_s, checks_mtu)


def _iter_instances(tree: Node, version: _Version) -> Iterator[_Instance]:
    for node in (node for heading in version.headings for node in tree.find_all(heading)):
        tag = node.args[0] if node.args and node.args[0] != "vrf" else ""
        # NX-OS keeps each VRF in a section of the process, and it inherits nothing.
        in_vrfs = [(get_heading_vrf(inner), inner) for inner in node.find_all("vrf")]
        for vrf, scope in [(get_heading_vrf(node), node), *in_vrfs]:
            if version is _V2:
                yield _Instance(version, tag, "ipv4", vrf, [scope])
                continue
            families: tuple[Family, ...] = ("ipv4", "ipv6")
            for family in families:
                for inner in scope.find_all(f"address-family {family}"):
                    yield _Instance(
                        version, tag, family, get_heading_vrf(inner) or vrf, [inner, scope]
                    )
                yield _Instance(version, tag, family, vrf, [scope])


def _match_by_interface_command(
    commands: list[tuple[str, ...]], vrf: str | None, instances: list[_Instance], version: _Version
) -> Iterator[tuple[_Instance, str | None]]:
    """Yield the instance and area that the last of `commands` selects for each family, such as `ip
    ospf [TAG] area A` or `ospfv3 [TAG] ipv4 area A`.
    """
    latest: dict[Family, tuple[str, str]] = {}
    for words in commands:
        if "area" in words[:-1]:
            before = words[: words.index("area")]
            tag = next((word for word in before if word not in ("ipv4", "ipv6")), "")
            family: Family = "ipv4" if version is _V2 or "ipv4" in before else "ipv6"
            latest[family] = tag, words[len(before) + 1]
    for family, (tag, area) in latest.items():
        matching = [i for i in instances if i.family == family and tag in ("", i.tag)]
        # A device creates the process when an interface refers to it, so the config may lack its
        # section; an empty instance is used then.
        matching = [i for i in matching if i.vrf == vrf]
        yield (
            (matching or [_Instance(version, tag, family, vrf, [Node()])])[0],
            parse_ospf_area(area),
        )


def _match_by_network_statement(
    address: int | None, vrf: str | None, instances: list[_Instance]
) -> Iterator[tuple[_Instance, str | None]]:
    for instance in instances:
        if address is not None and instance.vrf == vrf and (area := instance.find_area(address)):
            yield instance, area


def _read_primary_address(section: Node) -> int | None:
    lines = [line for line in section.find_all("ip address") if "secondary" not in line.args]
    address = next(filter(None, (parse_interface_address(line.args) for line in lines[::-1])), "")
    return parse_ipv4_integer(address.partition("/")[0])


def _read_igp(section: Node, instance: _Instance, area: str | None, defaults: IgpDefaults) -> Igp:
    tag, family, starts = instance.tag, instance.family, instance.version.commands[:2]
    qualifiers = (f"{tag} {family}", tag, family, "")
    cost = find_first_number([section], *(f"{s} {n} cost" for n in qualifiers for s in starts))
    reference = instance.reference or defaults.ospf_reference_mbps
    if cost is None and reference is None:
        cost = defaults.ospf_cost
    passive_flags = [
        section.get_flag(f"{s} {word}") for s in starts for word in ("passive-interface", "passive")
    ]
    return Igp(
        protocol="ospf",
        metric=cost,
        reference_mbps=reference if cost is None else None,
        area=area,
        passive=next(
            (f for f in passive_flags if f is not None), section.args[0] in instance.passive
        ),
    )
