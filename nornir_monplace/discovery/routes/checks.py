"""Check that a routing table is complete and current, and find its routes to the collectors."""

from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network, ip_address

from nornir_monplace.common.formatting import format_count, format_list
from nornir_monplace.discovery.routes.lookup import AddressOwners, DeviceTable, Key
from nornir_monplace.model.route_table import GLOBAL_VRF, Address
from nornir_monplace.model.routes import CollectorRoute, RoutedBlocks

_BLOCK_LENGTHS = {4: 16, 6: 32}
# Limits the size of a snapshot. A table with more blocks is assumed to reach any new collector.
_MAX_BLOCKS = 64


def belongs_to_other_device(table: DeviceTable) -> bool:
    """Whether `table` has none of the device's addresses, as when files were swapped."""
    connected_flags = [
        _is_connected(table, interface, address.ip)
        for interface, address in table.addresses
        if (table.get_vrf(interface), address.version) in table.read
        and table.get_kind(interface) != "management"
    ]
    return len(connected_flags) > 1 and not any(connected_flags)


def _is_connected(table: DeviceTable, interface: str, address: Address) -> bool:
    route = table.find_longest_match(table.get_vrf(interface), address)
    return route is not None and route.source == "connected"


def iter_table_gaps(table: DeviceTable, owners: AddressOwners, linked: set[str]) -> Iterator[str]:
    """Yield a clause for each part missing from `table`. `linked` are the interfaces that traffic
    may enter.
    """
    if table.table.missing:
        yield (
            f"is cut short, or has {format_count(table.table.missing, 'route')} that we cannot read"
        )
    if lines := table.table.unknown_lines:
        yield (
            f"has {format_count(len(lines), 'line')} that we "
            f"cannot read, starting at line {lines[0]}"
        )
    unread: dict[str, None] = {}
    absent: list[str] = []
    for interface, address in table.addresses:
        vrf, kind = table.get_vrf(interface), table.get_kind(interface)
        if (vrf, address.version) not in table.read:
            if interface in linked and not address.is_link_local:
                unread[f"IPv{address.version}" if vrf == GLOBAL_VRF else f"VRF {vrf}"] = None
        elif not _is_connected(table, interface, address.ip):
            # Linux stores its addresses in the `local` table, which saved output often omits.
            is_host = address.network.prefixlen == address.max_prefixlen
            if kind == "loopback":
                absent += [interface] * (table.device.platform != "linux")
            elif table.is_up(interface) and interface in linked and not is_host:
                absent.append(interface)
    if unread:
        yield f"lacks {format_list(unread)}"
    if absent:
        yield f"is stale or cut short: it lacks the address of {format_list(dict.fromkeys(absent))}"
    if table.table.without_bgp and _has_link_bgp_peers(table, owners):
        yield "is too large to read its BGP routes, which may lead straight to a neighbour of ours"


def _has_link_bgp_peers(table: DeviceTable, owners: AddressOwners) -> bool:
    """Whether the device may have a BGP session that is not between loopbacks, whose next hops the
    IGP may not resolve.
    """
    if table.device.config is None:
        return True
    for peer in table.device.config.routing.peers:
        if peer.protocol == "bgp":
            address = ip_address(peer.address) if peer.address else None
            if not address or (
                owners.find_devices(address) and not owners.find_loopback_devices(address)
            ):
                return True
    return False


def iter_collector_routes(table: DeviceTable) -> Iterator[CollectorRoute]:
    device = table.device
    collectors = [*(device.config.monitoring.collectors if device.config else ())]
    collectors += device.settings.collectors or ()
    for text, name in dict.fromkeys((c.address, c.vrf) for c in collectors):
        try:
            address = ip_address(text)
        except ValueError:
            continue  # a host name
        vrf = table.resolve_vrf_name(name)
        route = table.find_longest_match(vrf, address)
        is_complete = table.table.is_complete and address.version not in table.table.without_bgp
        routed = route is not None and bool(route.vias)
        if routed or (is_complete and (vrf, address.version) in table.read):
            exits = [via.interface for via in route.vias] if route else []
            management_only = routed and all(
                interface and table.get_kind(interface) == "management" for interface in exits
            )
            yield CollectorRoute(
                address=text, vrf=name, routed=routed, management_only=management_only
            )


def find_routed_blocks(table: DeviceTable, owners: AddressOwners) -> Iterator[RoutedBlocks]:
    """One entry for each VRF and IP version that was read completely and has few blocks.

    A route to a subnet that the snapshot already holds keeps its length, if `_MAX_BLOCKS` allows.
    """
    for vrf, version in sorted(table.read) if table.table.is_complete else ():
        if version in table.table.without_bgp:
            continue
        routes = table.routes.get(vrf, {})
        keys = {key for key, route in routes.items() if key[0] == version and route.vias}
        exact = keys & owners.subnet_keys
        blocks = exact | set(map(_truncate_to_block, keys - exact))
        if len(blocks) > _MAX_BLOCKS:
            blocks = set(map(_truncate_to_block, blocks))
        if len(blocks) <= _MAX_BLOCKS and (version, 0, 0) not in blocks:
            network, width = (IPv4Network, 32) if version == 4 else (IPv6Network, 128)
            yield RoutedBlocks(
                vrf=None if vrf == GLOBAL_VRF else vrf,
                version=4 if version == 4 else 6,
                blocks=tuple(network((bits << (width - n), n)) for _, n, bits in sorted(blocks)),
            )


def _truncate_to_block(key: Key) -> Key:
    version, length, bits = key
    block_length = min(length, _BLOCK_LENGTHS[version])
    return version, block_length, bits >> (length - block_length)
