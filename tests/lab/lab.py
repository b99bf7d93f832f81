"""The whole lab, and the product's command line on its management station."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import networkx as nx
import yaml

from tests.lab import routers, wiring
from tests.lab.collectors import NFDUMP_PORTS, PMACCT_PORTS, Collectors
from tests.lab.nodes import Node, wait_until
from tests.lab.samples import CaptureWindow
from tests.lab.traffic import Senders, select_flow_paths, trace_paths

_HERE = Path(__file__).parent
_STATE = """
vtysh -c 'show running-config'
nft list ruleset
find /etc/monplace -type f | sort | xargs tail -n +1
awk '{print $1}' /proc/net/netfilter/nfnetlink_log | sort
"""
_ROUTING_PACKETS = """
ether type arp accept; ip protocol 89 accept; tcp sport 179 accept; tcp dport 179 accept
"""


@contextmanager
def create_lab(directory):
    """Yield a converged lab that carries traffic, and remove its nodes on any exit."""
    with ExitStack() as stack:
        nodes = {}
        for name in (wiring.STATION, *wiring.ROUTERS, *wiring.HOSTS):
            nodes[name] = Node(name)
            stack.callback(nodes[name].remove)
        yield Lab(nodes, directory)


class Lab:
    def __init__(self, nodes, directory):
        self.nodes, self.directory = nodes, directory
        routers.wire_nodes(nodes)
        (host_key, host_public), (_, user_public) = (
            self._generate_key_pair("host"),
            self._generate_key_pair("user"),
        )
        self.map_routers(lambda node: routers.start_router(node, host_key, user_public))
        self._write_inventory(host_public)
        self.collectors = Collectors(nodes, directory)
        wait_until(self._has_bgp_converged, "BGP", timeout_s=90, interval_s=0.25)
        self.await_routes()
        wait_until(self._has_neighbours, "LLDP")
        self.paths = select_flow_paths(nodes)
        self.senders = Senders(nodes, self.paths)
        self.senders.advance_mark(wiring.MATRIX)

    def map_routers(self, action):
        with ThreadPoolExecutor(len(wiring.ROUTERS)) as pool:
            results = pool.map(action, (self.nodes[name] for name in wiring.ROUTERS))
            return dict(zip(wiring.ROUTERS, results, strict=True))

    def run_monplace(self, command_line, exit_code=0):
        """Run `command_line` in the station's network, assert `exit_code`, and return stdout."""
        station = ["nsenter", "--target", str(self.nodes[wiring.STATION].pid), "--net"]
        root = str(_HERE.parents[1])
        started = time.monotonic()
        process = subprocess.run(
            [
                *station,
                *routers.HIGH_PRIORITY,
                sys.executable,
                "-m",
                "nornir_monplace",
                *command_line.split(),
            ],
            cwd=self.directory,
            env=os.environ | {"PYTHONPATH": root, "OPENBLAS_NUM_THREADS": "1", "COLUMNS": "200"},
            capture_output=True,
            text=True,
            timeout=300,
        )
        transcript = (
            f"$ monplace {command_line}  # {time.monotonic() - started:.1f} "
            f"s\n{process.stdout}{process.stderr}"
        )
        with (self.directory / "commands.log").open("a") as log:
            log.write(transcript)
        assert process.returncode == exit_code, transcript
        return process.stdout

    def run_json_report(self, command_line, exit_code=0):
        return json.loads(self.run_monplace(f"{command_line} --format json", exit_code))

    def read_router_states(self):
        """Return each router's modifiable state, read independently of the product."""
        return self.map_routers(lambda node: node.run_shell(_STATE))

    def list_exporter_pids(self):
        """The process ids of each router's uacctd daemons and their plugins."""
        return self.map_routers(lambda node: node.run_shell("pgrep -x uacctd || true").split())

    @contextmanager
    def push_policy(self, name, policy):
        """Plan `policy` from the first snapshot, push it and yield the plan. Undo it on exit."""
        (self.directory / f"{name}.yaml").write_text(yaml.safe_dump(policy))
        self.run_monplace(f"plan snapshot.json --policy {name}.yaml -o {name}.json")
        before = self.read_router_states()
        try:
            self.run_monplace(f"push {name}.json -c config.yaml --commit")
            yield json.loads((self.directory / f"{name}.json").read_text())
        finally:
            if self.read_router_states() != before:
                self.run_monplace(f"undo {name}.json -c config.yaml --commit --force")
        assert self.read_router_states() == before

    def capture_window(self, observation_points, action):
        """Return the traffic sent during `action()` and all of pmacct's records of it.

        Exporters send oldest first, so the records are complete once each of `observation_points`
        has reported a mark that began more than one idle-flow sweep later.
        """
        self.senders.advance_mark()
        action()
        sent = self.senders.advance_mark()
        time.sleep(2)
        later_mark = self.senders.advance_mark().mark + 1
        wait_until(
            lambda: (
                set(observation_points)
                <= {
                    record.observation_point
                    for record in self.collectors.read_pmacct_records(later_mark)
                }
            ),
            f"samples from {sorted(observation_points)}",
        )
        return CaptureWindow(sent, self.paths, self.collectors.read_pmacct_records(sent.mark))

    def cut_cable(self, cable, *, keep_routing=False, loss_percent=100):
        """Drop what arrives at either end. The ports stay up, and LLDP's table stays as it is."""
        accept_rule = f"numgen random mod 100 >= {loss_percent} accept"
        for name, port in cable.ends:
            self.nodes[name].run_shell(
                "nft -f -",
                f"""
                table netdev cut
                delete table netdev cut
                table netdev cut {{
                    chain arriving {{
                        type filter hook ingress device {port} priority 0; policy drop;
                        {_ROUTING_PACKETS if keep_routing else ""}
                        {accept_rule if loss_percent < 100 else ""}
                    }}
                }}
                """,
            )

    def restore_cable(self, cable):
        for name, _ in cable.ends:
            self.nodes[name].run_shell("nft 'table netdev cut; delete table netdev cut'")

    def await_routes(self, failed_cable=None):
        """Wait until every kernel has just the shortest paths over the cables that work."""
        graph = wiring.build_ospf_graph(failed_cable)
        targets = {wiring.get_loopback_address(name): name for name in wiring.ROUTERS}
        targets |= {
            wiring.get_host_subnet(host): wiring.get_attached_router(host) for host in wiring.HOSTS
        }
        # OSPF reaches the prefixes of the BGP-only routers through r5.
        targets = {prefix: name if name in graph else "r5" for prefix, name in targets.items()}
        static = wiring.STATIC_ROUTE[0], wiring.get_host_subnet(wiring.STATIC_ROUTE[1])

        def has_converged(node):
            state = node.run_json_command("vtysh -c 'show ip ospf neighbor json'").get(
                "neighbors", {}
            )
            full = {targets[n] for n, (one, *_) in state.items() if "Full" in one["nbrState"]}
            ports_by_prefix = {
                route["dst"]: {hop["dev"] for hop in route.get("nexthops", [route])}
                for route in node.run_json_command("ip -json route show proto ospf")
            }
            return full == set(graph[node.name]) and all(
                ports_by_prefix.get(prefix) == _find_first_hop_ports(graph, node.name, router)
                for prefix, router in targets.items()
                if router != node.name and (node.name, prefix) != static
            )

        nodes = [self.nodes[name] for name in wiring.OSPF_ROUTERS]
        wait_until(lambda: all(map(has_converged, nodes)), "OSPF", timeout_s=90, interval_s=0.25)

    def get_egress_ports(self, router, address):
        """Return the ports of the longest prefix match for `address` in `router`'s kernel."""
        routes = self.nodes[router].run_json_command(
            f"ip -json route get fibmatch {address} || echo []"
        )
        return {hop["dev"] for route in routes for hop in route.get("nexthops", [route])}

    @contextmanager
    def add_detour(self, router, host, next_hop):
        """Add a static route on `router` to `host`'s subnet via `next_hop`, until exit."""
        route, address = (
            f"ip route {wiring.get_host_subnet(host)} {next_hop}",
            wiring.get_host_address(host),
        )
        before, paths = self.get_egress_ports(router, address), self.paths
        self.nodes[router].run_shell(f"vtysh -c configure -c '{route}'")
        try:
            wait_until(lambda: self.get_egress_ports(router, address) != before, "the detour")
            self.paths = trace_paths(self.nodes, paths)
            yield
        finally:
            self.paths = paths
            self.nodes[router].run_shell(f"vtysh -c configure -c 'no {route}'")
            wait_until(
                lambda: self.get_egress_ports(router, address) == before, "the detour to end"
            )

    def _has_bgp_converged(self):
        return all(
            self.get_egress_ports(router, wiring.get_loopback_address(target)) == {port}
            for (router, target), port in wiring.BGP_ROUTES.items()
        )

    def _has_neighbours(self):
        command = "lldpcli -f keyvalue show neighbors"
        lists = "".join(self.nodes[name].run_shell(command) for name in wiring.OSPF_ROUTERS)
        return lists.count(".port.ifname=") == 2 * len(wiring.OSPF_CABLES)

    def _generate_key_pair(self, name):
        path = self.directory / f"{name}_key"
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
        return path.read_text(), path.with_suffix(".pub").read_text()

    def _write_inventory(self, host_public):
        known_hosts, key = self.directory / "known_hosts", self.directory / "user_key"
        addresses = {name: wiring.get_management_address(name) for name in wiring.ROUTERS}
        known_hosts.write_text(f"{','.join(addresses.values())} {host_public}")
        arguments = {"known_hosts": str(known_hosts), "key_file": str(key)}
        files = {
            "config": {
                "inventory": {"plugin": "SimpleInventory"},
                "logging": {"enabled": False},
            },
            "defaults": {
                "platform": "linux",
                "username": routers.USER,
                "connection_options": {"napalm": {"extras": {"optional_args": arguments}}},
            },
            "hosts": {
                name: {"hostname": address, "data": {"monplace": _build_host_settings(name)}}
                for name, address in addresses.items()
            },
        }
        for name, content in files.items():
            (self.directory / f"{name}.yaml").write_text(yaml.safe_dump(content))


def _build_host_settings(router):
    protocol = "ipfix" if router in wiring.IPFIX_ROUTERS else "sflow"
    collectors = [
        {"address": wiring.STATION_ADDRESS, "port": ports[protocol], "protocol": protocol}
        for ports in (PMACCT_PORTS, NFDUMP_PORTS)
    ]
    return {"collectors": collectors}


def _find_first_hop_ports(graph, source, target):
    paths = nx.all_shortest_paths(graph, source, target, weight="weight")
    return {wiring.get_port_to(path[1]) for path in paths}
