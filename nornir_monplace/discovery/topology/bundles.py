"""Infers LAG membership where no config gives it, from the remote end's LAG and from subnets."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from nornir_monplace.discovery.interfaces.ports import (
    DeviceView,
    Port,
    PortRef,
    build_placeholder_port,
    get_port_sort_key,
)
from nornir_monplace.discovery.topology.cables import Cabling


def infer_bundles(cabling: Cabling) -> Cabling:
    """Return `cabling` with each unaddressed port that is cabled to a remote bundle assigned to a
    local bundle, where one can be inferred.
    """
    cables_by_device_pair: dict[tuple[str, str], set[tuple[PortRef, PortRef]]] = defaultdict(set)
    for local, remote in cabling.cables:
        cables_by_device_pair[local.device, remote.device].add((local, remote))
        cables_by_device_pair[remote.device, local.device].add((remote, local))
    changes: dict[str, list[Port]] = defaultdict(list)
    for (device, peer), cables in cables_by_device_pair.items():
        view = cabling.views[device]
        for bundle, members in _iter_inferred_bundles(view, cabling.views[peer], cables):
            changes[device] += [bundle, *(replace(m, bundle=bundle.ref.key) for m in members)]
    changed = {name: cabling.views[name].replace_ports(ports) for name, ports in changes.items()}
    return replace(cabling, views={**cabling.views, **changed})


def list_memberless_bundles(view: DeviceView) -> list[Port]:
    bundles = (p for p in view.ports.values() if p.kind == "bundle" and p.live and not p.parent)
    return sorted(
        (bundle for bundle in bundles if not view.get_members(bundle)), key=get_port_sort_key
    )


def _iter_inferred_bundles(
    view: DeviceView, peer: DeviceView, cables: set[tuple[PortRef, PortRef]]
) -> Iterator[tuple[Port, list[Port]]]:
    # The unbundled ports, by the key of the remote bundle that they face; None if that is unknown.
    unbundled: dict[str | None, set[Port]] = defaultdict(set)
    for local, remote in cables:
        port, remote_port = view.ports[local.key], peer.get_logical_port(peer.ports[remote.key])
        if may_be_lag_member(view, port) and (
            remote_port.kind == "bundle" or may_be_lag_member(peer, remote_port)
        ):
            unbundled[remote_port.ref.key if remote_port.kind == "bundle" else None].add(port)
    for remote_key in sorted(unbundled, key=str):
        members = sorted(unbundled[remote_key], key=get_port_sort_key)
        remote_bundles = [peer.ports[remote_key]] if remote_key else list_memberless_bundles(peer)
        remote_subnets = {
            subnet for bundle in remote_bundles for subnet in peer.get_subnets(bundle)
        }
        matches = [
            bundle
            for bundle in list_memberless_bundles(view)
            if view.get_subnets(bundle) & remote_subnets
        ]
        if len(matches) == 1:
            yield matches[0], members
        elif remote_key and len(members) > 1 and not view.has_config:
            name = "+".join(member.name for member in members)
            yield replace(build_placeholder_port(view.name, name), kind="bundle"), members


def may_be_lag_member(view: DeviceView, port: Port) -> bool:
    """Return whether `port` is a physical port that is not a subinterface, bundled, switched or
    routed.
    """
    in_use = port.parent or port.bundle or port.switched or view.list_routed_interfaces(port)
    return port.kind == "port" and not in_use
