"""Flow records that samplers would export of known demands, drawn at random."""

import json
from dataclasses import replace

import numpy as np

from nornir_monplace.model.network import Network
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.routing.paths import route_demands

# Distributions as (packet sizes, shares). Most Internet packets are very small or MTU-sized.
ONE_SIZE = (800,), (1.0,)
MIXED_SIZES = (64, 576, 1500), (0.45, 0.1, 0.45)


def assign_flow_identifiers(net):
    """The network, with a loopback for each router and an ifIndex for each interface."""
    routers = []
    for i, router in enumerate(net.routers):
        ends = net.attachments[router.name]
        interfaces = {at.end.interface: {"if_index": 500 + n} for n, at in enumerate(ends)}
        loopback = f"10.255.{i // 250}.{i % 250 + 1}"
        settings = DeviceSettings(interfaces=interfaces)
        routers.append(replace(router, loopback=loopback, settings=settings))
    return replace(net, routers=tuple(routers))


def list_edge_ingress_arcs(net):
    """Return the ingress arcs of `net`'s edge ports, by descending load."""
    arcs = [at.ingress_arc for ends in net.attachments.values() for at in ends]
    loads = list(net.iter_loads())
    return sorted((a for a in arcs if net.links[a // 2].is_edge), key=lambda a: -loads[a].bps)


def draw_records(
    net: Network, demands, arcs, rng, *, rate=16_384, seconds=300, egress=False, mixed=False
):
    """Return goflow2 records from samplers on `arcs`, one per flow key.

    `net` must come from `assign_flow_identifiers`.
    """
    ingress_ports, egress_ports = {}, {}
    for name, ends in net.attachments.items():
        for n, at in enumerate(ends):
            ingress_ports[at.ingress_arc], egress_ports[at.egress_arc] = (
                (name, 500 + n),
                (name, 500 + n),
            )
    paths, sampled_arcs, bps_by_flow_key = route_demands(net, demands), set(arcs), {}
    for path, demand in enumerate(paths.demand):
        used = paths.arcs.indices[paths.arcs.indptr[path] : paths.arcs.indptr[path + 1]].tolist()
        for arc in sampled_arcs.intersection(used):
            name = (egress_ports if egress else ingress_ports)[arc][0]
            sides = [
                next(s[a][1] for a in used if a in s and s[a][0] == name)
                for s in (ingress_ports, egress_ports)
            ]
            flow_key = (name, *sides, demands.get_endpoints(demand)[1].device)
            bps_by_flow_key[flow_key] = (
                bps_by_flow_key.get(flow_key, 0) + demands.bps[demand] * paths.share[path]
            )
    sizes, shares = map(np.array, MIXED_SIZES if mixed else ONE_SIZE)
    records = []
    for (name, in_if, out_if, exit_router), bps in sorted(bps_by_flow_key.items()):
        samples = rng.poisson(shares * bps * seconds / (8 * sizes @ shares) / rate)
        if samples.any():
            records.append(
                {
                    "sampler_address": net.get_router(name).loopback,
                    "sampling_rate": rate,
                    "flow_direction": int(egress),
                    "in_if": in_if,
                    "out_if": out_if,
                    "bgp_next_hop": net.get_router(exit_router).loopback,
                    "packets": int(samples.sum()),
                    "bytes": int(samples @ sizes),
                }
            )
    return records


def write_records(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def compute_router_matrix_error(net, demands, truth):
    """Σ abs(error) / Σ truth, over the pairs of routers."""
    matrices = np.zeros((2, len(net.routers), len(net.routers)))
    for matrix, input_demands in zip(matrices, (demands, truth), strict=True):
        routers = np.array([net.index[endpoint.device] for endpoint in input_demands.endpoints])
        np.add.at(
            matrix,
            (routers[input_demands.source], routers[input_demands.target]),
            input_demands.bps,
        )
    return float(np.abs(matrices[0] - matrices[1]).sum() / matrices[1].sum())
