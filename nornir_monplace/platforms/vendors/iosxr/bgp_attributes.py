"""`bgp attribute-download`, without which IOS-XR exports 0 for every AS number."""

from collections.abc import Iterable, Iterator, Sequence
from copy import replace

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import SettingKind, filter_by_kind
from nornir_monplace.platforms.core.streams import FAMILIES, Stream
from nornir_monplace.platforms.parsing.indented import Node

KIND = SettingKind("attribute_download", persistent=True)


def read_settings(tree: Node) -> Iterator[Setting]:
    """Yield a setting per VRF and unicast family of the default BGP instance: `attribute_download`
    if it has `bgp attribute-download`, otherwise `bgp_family`.
    """
    for process in (node for node in tree.find_all("router bgp") if len(node.args) == 1):
        vrfs = {node.args[0]: node for node in process.find_all("vrf") if node.args}
        for name, section in {**vrfs, "default": process}.items():
            for family in FAMILIES:
                if node := section.find(f"address-family {family} unicast"):
                    kind = KIND.name if node.get_flag("bgp attribute-download") else "bgp_family"
                    yield Setting(kind=kind, name=name, family=family, value=process.args[0])


def build_settings(request: Request) -> Iterator[Setting]:
    """If `request.fields` has `as`, yield `attribute_download` for each existing BGP family that
    lacks it in a sampled VRF. No BGP family is added.
    """
    vrfs = {_get_vrf(point.interface, request.ports) for point in request.points}
    for family in (
        filter_by_kind(request.current_settings, "bgp_family") if "as" in request.fields else ()
    ):
        if family.name in vrfs:
            yield family.model_copy(update={"kind": KIND.name})


def restrict_fields(
    items: Iterable[Stream | Finding], settings: Sequence[Setting], ports: Ports
) -> Iterator[Stream | Finding]:
    enabled = {(setting.name, setting.family) for setting in filter_by_kind(settings, KIND.name)}
    disabled = {(s.name, s.family) for s in filter_by_kind(settings, "bgp_family")} - enabled
    for item in items:
        if isinstance(item, Stream) and item.protocol == "sflow":
            item = replace(item, fields=None)
        elif isinstance(item, Stream) and item.fields:
            vrf = _get_vrf(item.interface, ports)
            # A family that BGP does not carry has no AS numbers to export.
            if (vrf, item.family) in disabled or all(name != vrf for name, _ in enabled):
                item = replace(item, fields=tuple(name for name in item.fields if name != "as"))
        yield item


def _get_vrf(interface: str, ports: Ports) -> str:
    config = ports.find(interface)
    return (config and config.vrf) or "default"
