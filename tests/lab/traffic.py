"""The hosts' traffic, and where the routers' own tables send it."""

import json
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from itertools import count, pairwise
from pathlib import Path

from tests.lab import wiring
from tests.lab.routers import HIGH_PRIORITY


@dataclass(frozen=True)
class SentTraffic:
    """The packets that carried one mark."""

    mark: int
    seconds: float
    # The packet count, by (source host, target host).
    packets: dict[tuple[str, str], int]


class Senders:
    """Continuous UDP streams whose source port, the mark, identifies a time interval."""

    def __init__(self, nodes, paths):
        self._paths = paths
        self._marks = count(wiring.FIRST_MARK)
        self._mark, self.matrix = 0, {}
        program = (*HIGH_PRIORITY, sys.executable, "-I", Path(__file__).with_name("sender.py"))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._senders = {
            host: nodes[host].spawn(
                *program, wiring.get_host_address(host), wiring.FRAME_BYTES[host], **pipes
            )
            for host in wiring.HOSTS
        }

    def advance_mark(self, matrix=None):
        """Switch to the next mark, and to `matrix` if set. Return the previous mark's traffic."""
        before, self._mark = self._mark, next(self._marks)
        self.matrix = self.matrix if matrix is None else matrix
        for host, sender in self._senders.items():
            streams = {
                wiring.get_host_address(b): (pps, list(self._paths[a, b]))
                for (a, b), pps in self.matrix.items()
                if a == host
            }
            print(
                json.dumps({"mark": self._mark, "streams": streams}), file=sender.stdin, flush=True
            )
        answers = {h: json.loads(sender.stdout.readline()) for h, sender in self._senders.items()}
        packets = {
            (source, target): answer["sent"][wiring.get_host_address(target)]
            for source, answer in answers.items()
            for target in wiring.HOSTS
            if wiring.get_host_address(target) in answer["sent"]
        }
        return SentTraffic(
            before, sum(a["seconds"] for a in answers.values()) / len(answers), packets
        )


def select_flow_paths(nodes):
    """Return `trace_paths` results for the UDP ports that the hosts will use."""
    all_paths = trace_paths(nodes, dict.fromkeys(wiring.MATRIX, wiring.FLOW_PORTS))
    return {pair: _select_skewed_ports(paths) for pair, paths in all_paths.items()}


def trace_paths(nodes, ports):
    """Return the ingress (router, port) hops by host pair and UDP port in `ports`.

    Queries each kernel, so that the result is independent of the product's routing model.
    """
    flows = [(pair, port) for pair in ports for port in ports[pair]]
    paths = {flow: [(wiring.get_attached_router(flow[0][0]), wiring.EDGE_PORT)] for flow in flows}
    for _ in wiring.ROUTERS:
        for router in wiring.ROUTERS:
            local_flows = [flow for flow in flows if paths[flow][-1][0] == router]
            local_flows = [
                flow for flow in local_flows if router != wiring.get_attached_router(flow[0][1])
            ]
            queries = "".join(
                f"route get {wiring.get_host_address(b)} from {wiring.get_host_address(a)} "
                f"iif {paths[(a, b), port][-1][1]} ipproto udp "
                f"sport {wiring.FIRST_MARK} dport {port}\n"
                for (a, b), port in local_flows
            )
            responses = (
                nodes[router].run_shell("ip -json -batch -", queries).splitlines()
                if local_flows
                else []
            )
            for flow, response in zip(local_flows, responses, strict=True):
                paths[flow].append(
                    (f"r{json.loads(response)[0]['dev'][-1]}", wiring.get_port_to(router))
                )
    return {pair: {port: tuple(paths[pair, port]) for port in ports[pair]} for pair in ports}


def _select_skewed_ports(paths):
    """Ports that hash unevenly over equal-cost paths, as a few large flows do."""
    first, *others = (
        [p for p in paths if paths[p] == path] for path in sorted(set(paths.values()))
    )
    turns = zip(*(first[i :: wiring.SKEW] for i in range(wiring.SKEW)), *others, strict=False)
    return {port: paths[port] for turn in turns for port in turn}


def count_packets_by_path(sent, paths):
    """Exact counts, by pair of hosts and path."""
    counts = Counter()
    for pair, packets in sent.packets.items():
        rounds, rest = divmod(packets, len(paths[pair]))
        for position, path in enumerate(paths[pair].values()):
            counts[pair, path] += rounds + (position < rest)
    return counts


def compute_loads_bps(sent, paths):
    """Return bit/s by (source, target) router of each link direction. A host is None."""
    loads = Counter()
    for (pair, path), packets in count_packets_by_path(sent, paths).items():
        for hop in pairwise((None, *(router for router, _ in path), None)):
            loads[hop] += 8 * packets * wiring.FRAME_BYTES[pair[0]] / sent.seconds
    return loads
