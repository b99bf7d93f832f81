"""Traffic that a monitor of IP packets does not see: MPLS labels and layer-2 circuits."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.settings import filter_by_kind
from nornir_monplace.platforms.core.streams import Stream

# Value of a `labelled` setting if only the IGP enables MPLS, by LDP autoconfig or segment routing.
_BY_IGP = "igp"
# As `_BY_IGP`, on a LAN with no other managed router, so that no neighbour sends labelled packets.
_NO_NEIGHBOUR = "no-neighbour"
_MAX_LAN_PREFIX_LENGTH = 28


def build_labelled_setting(interface: str, *, by_igp: bool = False) -> Setting:
    return Setting(kind="labelled", interface=interface, value=_BY_IGP if by_igp else None)


def find_mpls_interface_keys(settings: Iterable[Setting]) -> set[str]:
    """The keys of the interfaces that could get labelled packets."""
    return {
        get_interface_key(setting.interface or "")
        for setting in filter_by_kind(settings, "labelled")
    }


def find_labelled_interfaces(settings: Iterable[Setting]) -> dict[str, str]:
    """Return the MPLS interfaces' names by key, except those known to have no neighbour."""
    names = (
        s.interface or "" for s in filter_by_kind(settings, "labelled") if s.value != _NO_NEIGHBOUR
    )
    return {get_interface_key(name): name for name in names}


def find_igp_labelled_lans(settings: Iterable[Setting], ports: Ports) -> set[str]:
    """Return the keys of the LAN interfaces on which only the IGP enables MPLS. They carry labels
    only if another router is attached.
    """
    return {
        get_interface_key(name)
        for setting in filter_by_kind(settings, "labelled")
        if setting.value == _BY_IGP and _is_lan(name := setting.interface or "", ports)
    }


def _is_lan(name: str, ports: Ports) -> bool:
    interface = ports.find(name)
    lengths = (
        text.partition("/")[2] for text in (interface.addresses if interface else ()) if "." in text
    )
    return any(length.isdecimal() and int(length) <= _MAX_LAN_PREFIX_LENGTH for length in lengths)


def mark_edge_ports_unlabelled(
    settings: Collection[Setting], ports: Ports, edge_ports: Iterable[str]
) -> list[Setting]:
    """Return `settings` with the LANs among `edge_ports`, if only the IGP enables MPLS on them,
    marked as having no neighbour.
    """
    unlabelled_keys = find_igp_labelled_lans(settings, ports).intersection(
        map(get_interface_key, edge_ports)
    )
    return [
        setting.model_copy(update={"value": _NO_NEIGHBOUR})
        if setting.kind == "labelled"
        and get_interface_key(setting.interface or "") in unlabelled_keys
        else setting
        for setting in settings
    ]


def mark_labelled_streams(
    streams: Iterable[Stream], settings: Iterable[Setting], ports: Ports
) -> Iterator[Stream]:
    """Yield `streams`, with `on_mpls_interface` set on those of an interface that
    carries labels.
    """
    names = find_labelled_interfaces(settings)
    port_keys = {get_interface_key(ports.get_parent_port(name)) for name in names.values()}
    for stream in streams:
        is_labelled = stream.sampling_point[0] in (port_keys if stream.scope == "port" else names)
        yield replace(stream, on_mpls_interface=True) if is_labelled else stream


def drop_circuit_streams(streams: Iterable[Stream], ports: Ports) -> Iterator[Stream | Finding]:
    """`streams`, with a finding in place of each IP monitor on a layer-2 circuit."""
    for stream in streams:
        interface = ports.find(stream.interface)
        if interface and interface.circuit and (stream.family or stream.ip_only):
            yield findings.build_partial_finding(
                "An IP monitor on a layer-2 circuit", stream.interface
            )
        else:
            yield stream
