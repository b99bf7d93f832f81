"""Applies `interfaces` under the policy's `devices` to a network that is already built."""

from collections.abc import Iterator, Mapping
from copy import replace

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.errors import InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import End, Link, Network, Router
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.settings import InterfaceSettings

# These add or remove links, so only discovery can apply them.
_TOPOLOGY_KEYS = ("role", "peer", "bundle")
_NO_SETTINGS = InterfaceSettings()

# Interface settings by (device name, `get_traffic_key` of the interface).
_SettingsIndex = Mapping[tuple[str, str], InterfaceSettings]


def apply_interface_settings(network: Network, policy: Policy) -> Network:
    """`network` with the policy's `cost`, `metric` and `speed_mbps` on its links.

    Raises InputError for a `role`, `peer` or `bundle` that discovery has not applied.
    """
    if not any(settings.interfaces for settings in policy.devices.values()):
        return network
    index: dict[tuple[str, str], InterfaceSettings] = {}
    findings: list[Finding] = []
    for router in (router for router in network.routers if not router.is_segment):
        for name, settings in policy.resolve_device_settings(
            router.name, router.settings
        ).interfaces.items():
            index[router.name, get_traffic_key(name)] = settings
            findings += _check_entry(network, router, name, settings)
    links = tuple(_apply_to_link(link, index) for link in network.links)
    return replace(
        network, links=links, findings=tuple(dict.fromkeys((*network.findings, *findings)))
    )


def _check_entry(
    network: Network, router: Router, name: str, settings: InterfaceSettings
) -> Iterator[Finding]:
    applied = router.settings.interfaces.get(name, _NO_SETTINGS)
    if settings == applied:
        return
    attachments = network.attachments_by_name.get((router.name, get_traffic_key(name)), [])
    configured = router.config.routing.interfaces if router.config else ()
    names = [*(interface.name for interface in configured), *router.if_indexes]
    names += [attachment.end.interface for attachment in network.attachments[router.name]]
    if not attachments and get_traffic_key(name) not in map(get_traffic_key, names):
        yield Finding(
            id="setting-unmatched",
            device=router.name,
            interface=name,
            message="The policy names this interface, but the device has none like it.",
            remedy="Correct the name." + format_suggestion(name, names),
        )
        return
    is_edge = bool(attachments) and all(network.links[at.link].is_edge for at in attachments)
    for key in _TOPOLOGY_KEYS:
        value = getattr(settings, key)
        if value != getattr(applied, key) and not (key == "role" and value == "edge" and is_edge):
            raise InputError(
                f"{router.name}:{name}: `{key}: {value}` in the policy changes the topology, and "
                "this network was built without it. For a links table, edit the table's rows. "
                "For a snapshot, call `discover(snapshot, policy)`."
            )


def _apply_to_link(link: Link, index: _SettingsIndex) -> Link:
    local, remote = (_get_end_settings(end, index) for end in (link.a, link.b))
    costs = [end.cost for end in (local, remote) if end.cost is not None]
    speeds = [end.speed_mbps for end in (local, remote) if end.speed_mbps]
    return replace(
        link,
        cost=max(costs, default=link.cost),
        speed_mbps=min(speeds, default=link.speed_mbps),
        metric=link.metric if link.is_edge else local.metric or link.metric,
        reverse_metric=remote.metric or link.reverse_metric,
    )


def _get_end_settings(end: End | None, index: _SettingsIndex) -> InterfaceSettings:
    """A subinterface inherits the settings of its port."""
    if end is None:
        return _NO_SETTINGS
    port, interface = (
        index.get((end.device, get_traffic_key(name)), _NO_SETTINGS)
        for name in (end.port, end.interface)
    )
    return port.model_copy(update=interface.model_dump(exclude_none=True))
