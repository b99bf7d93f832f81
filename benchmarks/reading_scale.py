"""CPU time of `gather` and `discover` as one dimension of a recorded network grows tenfold.

The routers have no routing tables in the row for routers: with a route to every other router in
each table, the input itself grows a hundredfold.

    python -m benchmarks.reading_scale [CASE ...]
"""

import argparse
import gc
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from ipaddress import IPv4Address, ip_interface
from pathlib import Path
from typing import NamedTuple

from benchmarks.reporting import print_table, report_missed_targets, run_in_subprocess
from nornir_monplace import discover, gather
from nornir_monplace.model.network import Network
from tests.support import printed_tables
from tests.support.printed_tables import RouteTableEntry
from tests.support.recordings import INTERVAL_S, RecordedDevice, RecordedNetwork

FACTOR = 10
# Maximum run time ratio. It exceeds `FACTOR` to allow for sorting, CPU caches and timing noise.
MAX_TIME_RATIO = 13
REPEAT_COUNT = 3


class ScalingCase(NamedTuple):
    base_size: int
    build: Callable[[RecordedNetwork, int], None]
    # How many of the items discovery found, which must be the size. None for routes, which a
    # network does not keep: each table must be complete.
    count_items: Callable[[Network], int] | None


def format_address(base: str, offset: int) -> str:
    return str(IPv4Address(base) + offset)


def add_router(net: RecordedNetwork, index: int) -> RecordedDevice:
    router = net.add(f"r{index}", "ios", f"version 17.3\nhostname r{index}\nrouter ospf 1\n!\n")
    add_interface(router, "Loopback0", f"{format_address('10.255.0.1', index)}/32", load_mbps=None)
    return router


def add_config(router: RecordedDevice, *lines: str) -> None:
    router.files["get_config.1"]["running"] += "\n".join([*lines, "!", ""])


def add_interface(
    router: RecordedDevice,
    name: str,
    address: str,
    *lines: str,
    load_mbps: float | None = 2,
    sees: str = "",
) -> None:
    interface = ip_interface(address)
    add_config(
        router, f"interface {name}", *lines, f" ip address {interface.ip} {interface.netmask}"
    )
    router.add_recorded_port(name, address, sees=sees, rx=load_mbps, tx=load_mbps)


def add_ring(net: RecordedNetwork, router_count: int) -> list[RecordedDevice]:
    """Each router's first port leads to the next router's second."""
    routers = [add_router(net, index) for index in range(router_count)]
    for index, router in enumerate(routers):
        successor = routers[(index + 1) % router_count]
        for side, (local, remote) in enumerate(((router, successor), (successor, router))):
            add_interface(
                local,
                f"GigabitEthernet0/{1 + side}",
                f"{format_address('10.0.0.0', 2 * index + side)}/31",
                " ip ospf 1 area 0",
                sees=f"{remote.name}:GigabitEthernet0/{2 - side}",
            )
    return routers


def build_subinterfaces(net: RecordedNetwork, count: int, *, is_linked: bool = False) -> None:
    """On one edge port; or with `is_linked`, on both ends of one cable."""
    port = "GigabitEthernet1/0"
    for side, router in enumerate(add_ring(net, 3)[: 1 + is_linked]):
        add_config(router, f"interface {port}", " no ip address")
        router.add_recorded_port(
            port, sees=f"r{1 - side}:{port}" * is_linked, rx=2 * count, tx=2 * count
        )
        for index in range(count):
            address = f"{format_address('100.64.0.0', 2 * index + side)}/31"
            add_interface(
                router, f"{port}.{index + 1}", address, f" encapsulation dot1Q {index + 1}"
            )


def build_ports(net: RecordedNetwork, count: int) -> None:
    router = add_ring(net, 3)[0]
    for index in range(count):
        address = f"{format_address('100.64.0.0', 2 * index)}/31"
        add_interface(router, f"GigabitEthernet1/{index}", address)


def build_routers(net: RecordedNetwork, count: int) -> None:
    for index, router in enumerate(add_ring(net, count)):
        add_interface(router, "GigabitEthernet1/0", f"{format_address('100.64.0.0', 2 * index)}/31")


def add_table(router: RecordedDevice, learned: Iterable[RouteTableEntry]) -> None:
    connected = [
        RouteTableEntry(
            str(ip_interface((ip, mask["prefix_length"])).network), "connected", ((None, name),)
        )
        for name, families in router.files["get_interfaces_ip.1"].items()
        for ip, mask in families["ipv4"].items()
    ]
    for command, reply in printed_tables.render_route_replies(
        "ios", [*connected, *learned]
    ).items():
        router.files[f"cli.1.{command.replace(' ', '_')}.0"] = reply


def build_routes(net: RecordedNetwork, count: int) -> None:
    """Each of three routers has `count` prefixes, which all leave the network at r0."""
    build_routers(net, 3)
    exits = [
        ("100.64.0.1", "GigabitEthernet1/0"),
        ("10.0.0.0", "GigabitEthernet0/2"),
        ("10.0.0.5", "GigabitEthernet0/1"),
    ]
    prefixes = [f"{format_address('198.18.0.0', 4 * index)}/30" for index in range(count)]
    for router, hop in zip(net.recorded_devices.values(), exits, strict=True):
        add_table(router, (RouteTableEntry(prefix, "ospf", (hop,)) for prefix in prefixes))


def build_customers(net: RecordedNetwork, count: int, *, is_linked: bool = False) -> None:
    """Each subinterface has a BGP session, and a prefix in the routing table."""
    build_subinterfaces(net, count, is_linked=is_linked)
    router = net.recorded_devices["r0"]
    peers = [format_address("100.64.0.1", 2 * index) for index in range(count)]
    add_config(router, "router bgp 64500", *(f" neighbor {p} remote-as 64501" for p in peers))
    prefixes = (f"{format_address('198.18.0.0', 4 * index)}/30" for index in range(count))
    add_table(
        router,
        (
            RouteTableEntry(p, "bgp", ((peer, None),))
            for p, peer in zip(prefixes, peers, strict=True)
        ),
    )
    for name in ("r1", "r2"):
        add_table(net.recorded_devices[name], ())


def build_switched_ports(net: RecordedNetwork, count: int) -> None:
    """Each is in a VLAN of its own, which has an SVI."""
    router = add_ring(net, 3)[0]
    for index in range(count):
        name, vlan = f"GigabitEthernet1/{index}", index + 2
        add_config(router, f"interface {name}", " switchport", f" switchport access vlan {vlan}")
        router.add_recorded_port(name, rx=2, tx=2)
        address = f"{format_address('100.64.0.1', 8 * index)}/29"
        add_interface(router, f"Vlan{vlan}", address, load_mbps=None)


def build_junos_units(net: RecordedNetwork, count: int) -> None:
    """They have no counters of their own, so that their port is the one edge port."""
    add_ring(net, 3)
    router = net.add(
        "mx", "junos", "set system host-name mx\nset interfaces xe-0/0/1 vlan-tagging\n"
    )
    router.add_recorded_port("xe-0/0/1", rx=2, tx=2)
    for unit in range(1, count + 1):
        address = f"{format_address('100.64.0.0', 2 * unit)}/31"
        statement = f"set interfaces xe-0/0/1 unit {unit}"
        router.files["get_config.1"]["running"] += (
            f"{statement} vlan-id {unit}\n{statement} family inet address {address}\n"
            f"set protocols ospf area 0.0.0.0 interface xe-0/0/1.{unit} passive\n"
        )
        router.add_recorded_port(f"xe-0/0/1.{unit}", address)


def build_probes(net: RecordedNetwork, count: int) -> None:
    router = add_ring(net, 3)[0]
    for number in range(1, count + 1):
        target = format_address("198.18.0.0", number)
        add_config(
            router,
            f"ip sla {number}",
            f" icmp-echo {target} source-ip 10.255.0.1",
            " frequency 10",
            f"ip sla schedule {number} life forever start-time now",
        )


def count_edge_ports(network: Network) -> int:
    return sum(link.is_edge for link in network.links)


def count_added_links(network: Network) -> int:
    """Beyond the three of the ring."""
    return len(network.links) - 3


def count_probes(network: Network) -> int:
    return sum(len(r.config.monitoring.probes) for r in network.routers if r.config)


CASES = {
    "subinterfaces": ScalingCase(300, build_subinterfaces, count_edge_ports),
    "linked-subinterfaces": ScalingCase(
        200, partial(build_subinterfaces, is_linked=True), count_added_links
    ),
    "bgp-subinterfaces": ScalingCase(200, build_customers, count_edge_ports),
    "linked-bgp-subinterfaces": ScalingCase(
        100, partial(build_customers, is_linked=True), count_added_links
    ),
    "junos-units": ScalingCase(300, build_junos_units, lambda n: len(n.get_router("mx").addresses)),
    "ports": ScalingCase(300, build_ports, count_edge_ports),
    "switched-ports": ScalingCase(200, build_switched_ports, count_edge_ports),
    "routers": ScalingCase(100, build_routers, lambda network: len(network.routers)),
    "routes": ScalingCase(1500, build_routes, None),
    "probes": ScalingCase(400, build_probes, count_probes),
}


def measure_reading(name: str, size: int) -> tuple[float, bool]:
    """The CPU seconds, and whether the network that was discovered has `size` items."""
    case = CASES[name]
    with tempfile.TemporaryDirectory() as directory:
        net = RecordedNetwork(Path(directory))
        case.build(net, size)
        for router in net.recorded_devices.values():
            if router.platform == "ios":
                add_config(router, "end")
        nornir = net.build_recorded_nornir()
        for router in net.recorded_devices.values():
            # Show output is recorded as text, and getter results as JSON.
            for file_name in (key for key in router.files if key.startswith("cli.")):
                Path(directory, router.name, file_name).write_text(router.files[file_name])
        gc.collect()
        started_s = time.process_time()
        network = discover(gather(nornir, INTERVAL_S))
        cpu_s = time.process_time() - started_s
    if case.count_items is None:
        return cpu_s, all(router.routes and router.routes.whole for router in network.routers)
    return cpu_s, case.count_items(network) == size


def measure_warm(name: str, size: int) -> tuple[float, bool]:
    """After a small run, which loads the drivers. They would hide the growth of a short time."""
    measure_reading(name, 3)
    return measure_reading(name, size)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=CASES, metavar="CASE")
    parser.add_argument("--repeats", type=int, default=REPEAT_COUNT)
    arguments = parser.parse_args()
    rows, targets = [], {}
    for name in arguments.cases or CASES:
        sizes = (CASES[name].base_size, FACTOR * CASES[name].base_size)
        (small_s, is_small_read), (large_s, is_large_read) = (
            min(run_in_subprocess(measure_warm, name, size) for _ in range(arguments.repeats))
            for size in sizes
        )
        ratio = large_s / small_s
        rows.append((name, f"{sizes[0]:,}", f"{small_s:.2f}", f"{large_s:.2f}", f"{ratio:.1f}"))
        targets[f"all {name} are discovered"] = is_small_read and is_large_read
        targets[f"{name} take at most {MAX_TIME_RATIO} times the time"] = ratio <= MAX_TIME_RATIO
    print_table(("Dimension", "Size", "CPU seconds", f"At {FACTOR} times the size", "Ratio"), rows)
    return report_missed_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
