"""Histories with known loads, written as pollers write them."""

from datetime import UTC, datetime

import numpy as np

from nornir_monplace import estimate
from nornir_monplace.model.network import get_forward_arc, get_reverse_arc
from nornir_monplace.routing.paths import route_demands

START_S = int(datetime(2025, 3, 3, tzinfo=UTC).timestamp())
STEP_S = 300
HEADER = "time,device,interface,in_bps,out_bps"


def compute_interval_loads(network, matrices, failed_link=None):
    """Intervals by arcs, for demands between the same pairs."""
    shares = route_demands(network, matrices[0], failed_link).compute_arc_shares()
    return np.array([demands.bps for demands in matrices]) @ shares


def iter_synthetic_loads(network, intervals, seed=0):
    """Loads around the network's own. Each edge port has its own busy hour, and its own bursts."""
    matrix, rng = estimate(network), np.random.default_rng(seed)
    ports = len(matrix.endpoints)
    shares = route_demands(network, matrix).compute_arc_shares().T.tocsr()
    phase, burst = rng.normal(0, 0.5, (2, ports)), rng.normal(0, 0.15, (2, ports))
    for interval in range(intervals):
        burst = 0.9 * burst + rng.normal(0, 0.065, (2, ports))
        sends, receives = (1 + 0.4 * np.sin(2 * np.pi * interval / 288 + phase)) ** 0.5 * np.exp(
            burst
        )
        yield shares @ (matrix.bps * sends[matrix.source] * receives[matrix.target])


def iter_polled_ends(network, both=False):
    """Each polled end, with the arcs that enter and leave there."""
    for number, link in enumerate(network.links):
        yield link.a, get_reverse_arc(number), get_forward_arc(number)
        if both and link.b:
            yield link.b, get_forward_arc(number), get_reverse_arc(number)


def iter_history_rows(network, bps, both=False, step_s=STEP_S):
    ends = list(iter_polled_ends(network, both))
    for interval, row in enumerate(bps):
        loads = row.round().astype(int).tolist()
        for end, enters, leaves in ends:
            time_s = START_S + interval * step_s
            yield [time_s, end.device, end.interface, loads[enters], loads[leaves]]


def write_rows(path, rows, header=HEADER, delimiter=",", encoding="utf-8"):
    with path.open("w", encoding=encoding) as file:
        file.write(header.replace(",", delimiter) + "\n")
        file.writelines(delimiter.join(map(str, row)) + "\n" for row in rows)
    return path


def iter_snmp_series(network, bps):
    """Octet counters as snmp_exporter labels them, from one step before the first interval."""
    octets = 10**12 + np.vstack([0 * bps[:1], bps.cumsum(axis=0) * STEP_S / 8]).round()
    for index, (end, enters, leaves) in enumerate(iter_polled_ends(network), 1):
        for name, arc in (("ifHCInOctets", enters), ("ifHCOutOctets", leaves)):
            labels = {"ifIndex": str(index), "ifName": end.interface, "job": "snmp"}
            yield {
                "metric": {"__name__": name, "instance": f"{end.device}.example.net", **labels},
                "values": [
                    [START_S + (at - 1) * STEP_S, f"{value:.0f}"]
                    for at, value in enumerate(octets[:, arc])
                ],
            }
