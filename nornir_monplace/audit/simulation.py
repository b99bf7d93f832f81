"""The links that a simulated failure of routers or interfaces takes down."""

from collections.abc import Sequence

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.errors import InputError
from nornir_monplace.model.network import Network, get_arc_link
from nornir_monplace.routing.outage import get_failed_links
from nornir_monplace.traffic.failures import FailureScenario, build_drain


def build_scenario(network: Network, selectors: Sequence[str]) -> FailureScenario:
    """Return the scenario for `DEVICE` or `DEVICE:INTERFACE` selectors. Raises InputError.

    As under `survive: device`, a router's LAG traffic moves to its MLAG peer, if that is intact.
    """
    links = {selector: set(_resolve_selector(network, selector)) for selector in selectors}
    failed_links: set[int] = set()
    moved_arcs: dict[int, int | None] = {}
    for selector, selected in links.items():
        if selector in network.index:
            drain = build_drain(network, network.get_router(selector))
            retained = selected - get_failed_links(drain.outage)
            other_links = set().union(*(links[other] for other in links if other != selector))
            if retained.isdisjoint(other_links):
                moved_arcs |= drain.moved_arcs
                failed_links |= selected - retained
                continue
        failed_links |= selected
    # A LAG is down once both its legs are.
    failed_links |= {
        get_arc_link(arc)
        for arc, source in moved_arcs.items()
        if source is not None and get_arc_link(source) in failed_links
    }
    return FailureScenario(format_list(selectors), frozenset(failed_links), moved_arcs)


def _resolve_selector(network: Network, selector: str) -> list[int]:
    prefix = f"Cannot simulate the failure of {selector!r}:"
    if selector in network.index:
        return [attachment.link for attachment in network.attachments[selector]]
    # Both a device name and an interface name can contain a colon.
    devices = (name for name in network.index if selector.startswith(f"{name}:"))
    device = max(devices, key=len, default=None)
    if device is None:
        name = selector.partition(":")[0]
        raise InputError(
            f"{prefix} there is no such device.{format_suggestion(name, network.index)}"
        )
    interface = selector.removeprefix(f"{device}:")
    attachments = network.attachments_by_name.get((device, get_traffic_key(interface)), [])
    if not attachments:
        names = [attachment.end.interface for attachment in network.attachments[device]]
        raise InputError(
            f"{prefix} it is no link or edge port.{format_suggestion(interface, names)}"
        )
    for end in (attachment.end for attachment in attachments):
        if len(end.members) > 1 and get_traffic_key(interface) in map(get_traffic_key, end.members):
            raise InputError(
                f"{prefix} it is one member of {end.port}, which stays up without it. "
                f"Name {device}:{end.port} to take the whole LAG down."
            )
    return [attachment.link for attachment in attachments]
