"""IS-IS on the platforms that set it up on the interface: IOS, EOS and NX-OS."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import Family
from nornir_monplace.model.config import InterfaceConfig
from nornir_monplace.platforms.igp import levels
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.levels import BOTH_LEVELS
from nornir_monplace.platforms.igp.parsed_routing import ISIS_DISTANCE, Membership, Process
from nornir_monplace.platforms.igp.sections import (
    PassiveList,
    find_first_number,
    format_process_name,
    is_permanent,
)
from nornir_monplace.platforms.igp.values import parse_reference_mbps
from nornir_monplace.platforms.parsing.indented import Node

_ENABLE_COMMANDS: dict[Family, str] = {"ipv4": "ip router isis", "ipv6": "ipv6 router isis"}
_SHUTDOWNS = ("shutdown", "protocol shutdown")


@dataclass
class _Instance:
    tag: str
    family: Family
    section: Node
    os_defaults: IgpDefaults

    @cached_property
    def family_section(self) -> Node:
        """The section for its address family."""
        return self.section.get_section(f"address-family {self.family}")

    @cached_property
    def scopes(self) -> list[Node]:
        return [self.family_section, self.section]

    @cached_property
    def passive(self) -> PassiveList:
        return PassiveList([self.section])

    @cached_property
    def process(self) -> Process:
        router_id = self.section.get_value("router-id ipv4") or self.section.get_value("router-id")
        return Process(
            name=format_process_name("IS-IS", self.tag),
            family=self.family,
            distance=find_first_number(self.scopes, "distance") or ISIS_DISTANCE,
            router_id=router_id,
            overloaded=is_permanent(self.section, "set-overload-bit")
            or self.section.has_line("isolate"),
            max_paths=find_first_number(self.scopes, "maximum-paths"),
        )

    @cached_property
    def is_shut(self) -> bool:
        return any(map(self.section.get_flag, _SHUTDOWNS))

    @cached_property
    def is_multi_topology(self) -> bool:
        return self.family == "ipv6" and self.family_section.has_line("multi-topology")

    @cached_property
    def defaults(self) -> levels.Circuit:
        """The process-level settings that apply unless an interface overrides them."""
        section, os_defaults = self.section, self.os_defaults
        reference = section.find("reference-bandwidth")
        return levels.Circuit(
            levels=levels.read_allowed_levels(section.find("is-type")),
            metrics=levels.read_level_metrics(
                self.family_section if self.is_multi_topology else section, "metric"
            ),
            wide_levels=levels.read_wide_levels(section)
            if os_defaults.narrow_by_default
            else BOTH_LEVELS,
            passive_levels=levels.collect_levels(section.find_all("passive-interface default")),
            reference_mbps=parse_reference_mbps(reference.args if reference else ())
            or os_defaults.isis_reference_mbps,
        )

    def includes_interface(self, interface: Node) -> bool:
        if any(
            line.args[:1] in ((), (self.tag,))
            for line in interface.find_all(_ENABLE_COMMANDS[self.family])
        ):
            return True
        # EOS: families are set per process
        if interface.get_value("isis enable") == self.tag:
            return bool(self.family_section.words) or (
                self.family == "ipv4" and not self.section.has_line("address-family")
            )
        # IOS advertises an interface that is only named as passive.
        return self.family == "ipv4" and self.passive.is_explicitly_passive(interface.args[0])


def read_isis_memberships(
    tree: Node,
    sections: Mapping[str, Node],
    interfaces: list[InterfaceConfig],
    os_defaults: IgpDefaults,
) -> Iterator[Membership]:
    for node in tree.find_all("router isis"):
        tag = node.args[0] if node.args else ""
        in_vrfs = {
            inner.get_word_after("vrf"): inner for inner in node.find_all("vrf") if inner.lines
        }
        for family in _ENABLE_COMMANDS:
            instances = {
                vrf: _Instance(tag, family, scope, os_defaults)
                for vrf, scope in {None: node, **in_vrfs}.items()
            }
            for interface in interfaces:
                instance = instances.get(interface.vrf, instances[None])
                section = sections[get_interface_key(interface.name)]
                if (
                    not interface.switched
                    and instance.includes_interface(section)
                    and _is_enabled(instance, section)
                ):
                    circuit = _read_circuit(section, instance)
                    yield levels.build_isis_membership(interface.name, instance.process, circuit)


def _is_enabled(instance: _Instance, interface: Node) -> bool:
    return not instance.is_shut and not any(interface.get_flag(f"isis {s}") for s in _SHUTDOWNS)


def _read_circuit(interface: Node, instance: _Instance) -> levels.Circuit:
    defaults = instance.defaults
    command = "isis ipv6 metric" if instance.is_multi_topology else "isis metric"
    return replace(
        defaults,
        levels=defaults.levels & levels.read_allowed_levels(interface.find("isis circuit-type")),
        metrics={
            **defaults.metrics,
            **_read_profile_metrics(interface, instance.section),
            **levels.read_level_metrics(interface, command),
        },
        passive_levels=_read_passive_levels(interface, instance),
    )


def _read_profile_metrics(interface: Node, process: Node) -> dict[int, int]:
    """EOS: the fixed metric of the interface's `metric profile`."""
    name = interface.get_value("isis metric profile")
    return (
        levels.read_level_metrics(process.get_section(f"metric profile {name}"), "metric")
        if name
        else {}
    )


def _read_passive_levels(interface: Node, instance: _Instance) -> frozenset[int]:
    if interface.get_flag("isis passive"):
        return BOTH_LEVELS
    # NX-OS configures `passive-interface` per level, on the interface.
    passive = levels.collect_levels(interface.find_all("isis passive-interface"))
    if interface.args[0] in instance.passive:
        passive |= instance.defaults.passive_levels or BOTH_LEVELS
    return passive - levels.collect_levels(interface.find_all("no isis passive-interface"))
