"""Link counters without the bytes of tunnel headers, so that they agree with the edge ports'."""

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Floats
from nornir_monplace.model.network import Network
from nornir_monplace.routing.ends import get_arc_ends
from nornir_monplace.routing.tunnels import find_tunnel_arcs

# What each encapsulation adds to a packet over IPv4.
_HEADER_BYTES = {"vxlan": 50, "gre": 24}
# The upper limit on a fitted header, as a multiple of that size: IPv6 and a VLAN tag add 24 bytes.
_MAX_SCALE = 2.0
# Without packet counters: the assumed packet size, and the smallest that a fit may imply.
_ASSUMED_PACKET_BYTES = 850
_MIN_PACKET_BYTES = 114
# A fitted header size is used only if it leaves at most this fraction of the squared imbalance.
# A smaller improvement may be counter noise.
_MAX_RESIDUAL_FRACTION = 0.25


def subtract_header_bytes(network: Network, bps: Floats, pps: Floats | None = None) -> Floats:
    """`bps`, by arc or intervals by arcs, as the load of the inner packets. NaN stays unknown.

    Without `pps`, packets have the size that the network's own counters show.
    """
    tunnel_arcs = find_tunnel_arcs(network)
    for encapsulation, header_bytes in _HEADER_BYTES.items():
        if encapsulation not in tunnel_arcs:
            continue
        per_bit = np.array(
            [
                load.pps / load.bps if load and load.pps and load.bps else np.nan
                for load in network.iter_loads()
            ]
        )
        packets = bps * per_bit if pps is None else np.where(pps > 0, pps, bps * per_bit)
        is_assumed = np.isnan(packets) & (bps > 0) & tunnel_arcs[encapsulation]
        packets = np.where(is_assumed, bps / (8 * _ASSUMED_PACKET_BYTES), np.nan_to_num(packets))
        header_bps = 8 * header_bytes * packets * tunnel_arcs[encapsulation]
        max_scale = _ASSUMED_PACKET_BYTES / _MIN_PACKET_BYTES if is_assumed.any() else _MAX_SCALE
        # A fabric's links carry little but VXLAN. GRE may be any part of a link's load.
        scale = _fit_scale(network, bps, header_bps, float(encapsulation == "vxlan"), max_scale)
        fitted_header_bps = scale * header_bps
        max_header_bps = bps * header_bytes / (header_bytes + 28)
        bps = bps - np.minimum(fitted_header_bps, max_header_bps)
    return bps


def _fit_scale(
    network: Network, bps: Floats, header_bps: Floats, default: float, max_scale: float
) -> Floats:
    """By interval: the multiple of `header_bps` that best balances each router's in and out."""
    tail, head = get_arc_ends(network)
    arcs = np.tile(np.arange(network.arc_count), 2)
    routers, signs = np.concatenate([head, tail]), np.repeat([1.0, -1.0], network.arc_count)
    is_internal = routers >= 0
    shape = (network.arc_count, len(network.routers))
    incidence = csr_array((signs[is_internal], (arcs[is_internal], routers[is_internal])), shape)
    throughput = bps @ abs(incidence)
    # A router with an unknown counter has a throughput of NaN, and so no weight.
    weights = np.divide(1, throughput, out=np.zeros_like(throughput), where=throughput > 0)
    imbalance = (np.nan_to_num(bps) @ incidence) * weights
    slope = (header_bps @ incidence) * weights

    def sum_routers(values: Floats) -> Floats:
        return np.asarray(values.sum(axis=-1, keepdims=True))

    fitted = sum_routers(slope * imbalance) / np.maximum(sum_routers(slope**2), 1e-18)
    fitted = fitted.clip(0, max_scale)
    before, after = (sum_routers((imbalance - s * slope) ** 2) for s in (default, fitted))
    return np.where((after <= _MAX_RESIDUAL_FRACTION * before) & (before > 1e-12), fitted, default)
