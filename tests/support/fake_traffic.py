"""Fake devices cabled as a tree, with traffic whose true coverage is counted from their configs.

A tree has one path for each demand, so the count needs nothing of the package's routing or readers.
"""

import itertools
import math
from functools import reduce

from nornir_monplace.discovery import discover
from nornir_monplace.model.policy import Policy
from nornir_monplace.planning import make_plan
from nornir_monplace.tasks.gather import gather
from tests.support.fake_fleet import COLLECTOR

TARGET_RATE = 16384
UPLINK, DOWNLINKS, EDGES = 1, (2, 3), (4, 5, 6)


def replace_addresses(tree, addresses):
    """A config tree with each key of `addresses` replaced by its value."""
    return {
        reduce(lambda text, old: text.replace(old, addresses[old]), addresses, line): (
            replace_addresses(children, addresses)
        )
        for line, children in tree.items()
    }


class TreeTraffic:
    def __init__(self, fleet, rng):
        self.fleet = fleet
        names = list(fleet.devices)
        # By device: its parent, and the parent's port.
        self.parents, free = {}, [(names[0], port) for port in DOWNLINKS]
        for name in names[1:]:
            parent, port = self.parents[name] = free.pop(rng.randrange(len(free)))
            free += [(name, down) for down in DOWNLINKS]
            fleet[name].cables[self._get_port_name(name, UPLINK)] = (
                parent,
                self._get_port_name(parent, port),
            )
            fleet[parent].cables[self._get_port_name(parent, port)] = (
                name,
                self._get_port_name(name, UPLINK),
            )
            self._join_subnet(name, names.index(name) + 1, names.index(parent) + 1, port)
        weights = {end: rng.lognormvariate(0, 1) for end in itertools.product(names, EDGES)}
        self.demands = {
            (source, target): 2e7 * weights[source] * weights[target] * rng.uniform(0.2, 1)
            for source, target in itertools.permutations(weights, 2)
        }
        for (source, target), bps in self.demands.items():
            for device, port, direction in self._iter_demand_hops(source, target):
                counted = fleet[device].bps.setdefault(self._get_port_name(device, port), [0, 0])
                counted[direction == "out"] += bps

    def _join_subnet(self, name, number, parent_number, parent_port):
        """Readdress the uplink: a link's two ends share a subnet."""
        addresses = {
            f"10.{number}.{UPLINK}.1": f"10.{parent_number}.{parent_port}.2",
            f"db8:{number}:{UPLINK}::1": f"db8:{parent_number}:{parent_port}::2",
        }
        running = self.fleet[name].running
        running.tree = replace_addresses(running.tree, addresses)

    def _get_port_name(self, device, index):
        return self.fleet.kinds[device].ports[index]

    def _get_path_to_root(self, device):
        return (
            [device, *self._get_path_to_root(self.parents[device][0])]
            if device in self.parents
            else [device]
        )

    def _iter_demand_hops(self, source, target):
        """Each (device, port, "in" or "out") that a demand passes."""
        up, down = self._get_path_to_root(source[0]), self._get_path_to_root(target[0])
        yield (*source, "in")
        for device in (device for device in up if device not in down):
            yield from ((device, UPLINK, "out"), (*self.parents[device], "in"))
        for device in (device for device in down if device not in up):
            yield from ((*self.parents[device], "out"), (device, UPLINK, "in"))
        yield (*target, "out")

    def compute_tree_coverage(self, unread=(), overrides=None):
        """Return the true coverage, excluding traffic that stays within `unread` devices.

        `overrides` is {device: {port: N}}, and replaces those devices' configured rates.
        """
        sampled = {
            name: device.running.get_sampled_ports() for name, device in self.fleet.devices.items()
        }
        sampled |= overrides or {}
        seen = total = 0
        for (source, target), bps in self.demands.items():
            hops = list(self._iter_demand_hops(source, target))
            if all(device in unread for device, _, _ in hops):
                continue
            missed = math.prod(
                1 - 1 / sampled[device].get(self._get_port_name(device, port), math.inf)
                for device, port, direction in hops
                if direction == "in" or self._is_bidirectional(device)
            )
            seen += bps * min(1, (1 - missed) * TARGET_RATE)
            total += bps
        return seen / total

    def _is_bidirectional(self, device):
        kind = self.fleet.kinds[device]
        return (kind.platform, kind.profile) == ("nxos", "sflow")

    def discover_tree_network(self):
        return discover(gather(self.fleet.reset_nornir()))

    def create_tree_plan(self, network=None, *, probes=False, **passive):
        kinds = self.fleet.kinds
        devices = {
            name: {"platform": k.platform, "profile": k.profile} for name, k in kinds.items()
        }
        policy = Policy(
            collectors=[COLLECTOR],
            passive={"target_rate": TARGET_RATE, **passive},
            active={"link_probes": False, "method": "greedy"} if probes else False,
            devices=devices,
        )
        return make_plan(network or self.discover_tree_network(), None, policy)
