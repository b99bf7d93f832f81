"""Each target's next hops as a directed acyclic graph, for dynamic programming over all paths.

No path is ever listed, so the work grows with routers × links however many equal-cost paths there
are. A *state* is a packet at a router on its way to a target, numbered as in `Forwarding`.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.network import Network
from nornir_monplace.routing.forwarding import compute_forwarding
from nornir_monplace.routing.outage import Outage

# Maximum nonzeros in `compute_arc_shares` (router pairs times links crossed); more raises
# InputError.
MAX_SHARES = 120_000_000


class Layer(NamedTuple):
    """States whose longest path to the target has the same length, with their next hops."""

    states: Ints
    # Where each state's hops start in the arrays below.
    hop_offsets: Ints
    tail: Ints
    head: Ints
    arc: Ints
    split: Floats


class NextHopGraph:
    def __init__(self, network: Network, targets: Ints, outage: Outage | None = None) -> None:
        table = compute_forwarding(network, targets, outage)
        self.routers, self.arc_count = len(network.routers), network.arc_count
        self.targets, self.size = np.asarray(targets), table.distance.size
        self.has_route: Bools = np.isfinite(table.distance).ravel()
        self.starts, self.head = table.starts, table.next_state
        self.arc, self.split = table.arc, table.split
        self.tail = np.repeat(np.arange(self.size), np.diff(self.starts))
        self._row = np.full(self.routers, -1)
        self._row[self.targets] = np.arange(len(self.targets))

    def get_state(self, router: Ints, target: Ints) -> Ints:
        return self._row[target] * self.routers + router

    def replace_split(self, split: Floats) -> NextHopGraph:
        """Return a copy in which `split` is each hop's fraction of its state's traffic."""
        other = copy(self)
        other.split = split
        vars(other).pop("layers", None)
        return other

    def reshape_by_pair(self, by_state: np.ndarray) -> np.ndarray:
        """Reshape `by_state` to a matrix of targets by routers."""
        return by_state.reshape(len(self.targets), self.routers)

    @cached_property
    def height(self) -> Ints:
        """By state: the hops on its longest path."""
        height = np.zeros(self.size, np.int32)
        tail, head = self.tail, self.head
        for hop_count in range(1, self.routers + 1):
            # The hops that are left start a path of at least `hop_count` hops.
            height[tail] = hop_count
            longer = np.flatnonzero(height.take(head) == hop_count)
            if not len(longer):
                break
            tail, head = tail.take(longer), head.take(longer)
        return height

    @cached_property
    def layers(self) -> list[Layer]:
        """The layers by ascending height, so those nearest to the targets come first."""
        height = self.height[self.tail].astype(np.min_scalar_type(self.routers))
        order = np.argsort(height, kind="stable")
        layers = []
        for hops in np.split(order, np.flatnonzero(np.diff(height[order])) + 1):
            if len(hops):
                tail = self.tail[hops]
                hop_offsets = np.flatnonzero(np.diff(tail, prepend=-1))
                arrays = (self.head[hops], self.arc[hops], self.split[hops])
                layers.append(Layer(tail[hop_offsets], hop_offsets, tail, *arrays))
        return layers

    def compute_distances(self, weights: Floats) -> Floats:
        """Return, by state, the minimum sum of arc `weights` over its paths. Weights may be
        negative.
        """
        distance = np.where(self.has_route, 0.0, np.inf)
        for layer in self.layers:
            path_weight = weights[layer.arc] + distance[layer.head]
            distance[layer.states] = np.minimum.reduceat(path_weight, layer.hop_offsets)
        return distance

    def find_shortest_paths(
        self, states: Ints, weights: Floats, distance: Floats | None = None
    ) -> tuple[Ints, Ints]:
        """A shortest path from each state, as (position in `states`, arc) for each of its hops."""
        distance = self.compute_distances(weights) if distance is None else distance
        tight = np.flatnonzero(weights[self.arc] + distance[self.head] <= distance[self.tail])
        best = np.full(self.size, -1)
        best[self.tail[tight]] = tight
        path = np.arange(len(states))
        paths, arcs = [path[:0]], [path[:0]]
        while len(path):
            hop = best[states]
            path, hop = path[hop >= 0], hop[hop >= 0]
            paths.append(path)
            arcs.append(self.arc[hop])
            states = self.head[hop]
        return np.concatenate(paths), np.concatenate(arcs)

    def compute_loads(self, entering: Floats) -> Floats:
        """Return the load of each arc, given the traffic `entering` at each state."""
        state_load, loads = entering.astype(float), np.zeros(self.arc_count)
        for layer in reversed(self.layers):
            flow = state_load[layer.tail] * layer.split
            np.add.at(state_load, layer.head, flow)
            np.add.at(loads, layer.arc, flow)
        return loads

    def compute_mean_weights(self, weights: Floats) -> Floats:
        """By state: the sum of the arcs' weights along a path, as a mean over its split."""
        mean = np.zeros(self.size)
        for layer in self.layers:
            path_weight = layer.split * (weights[layer.arc] + mean[layer.head])
            mean[layer.states] = np.add.reduceat(path_weight, layer.hop_offsets)
        return mean

    def compute_arc_shares(self, states: Ints) -> csr_array:
        """States by arcs: the share of each state's traffic that crosses each arc."""
        transition = csr_array((self.split, self.head, self.starts), (self.size, self.size))
        state_to_arc = csr_array((self.split, self.arc, self.starts), (self.size, self.arc_count))
        shape = (len(states), self.size)
        reached = csr_array((np.ones(len(states)), states, np.arange(len(states) + 1)), shape)
        visits, count = [reached.tocoo()], 0
        while (reached := reached @ transition).nnz:
            visits.append(reached.tocoo())
            if (count := count + reached.nnz) > MAX_SHARES:
                raise InputError(
                    f"The routes between {len(self.targets):,} routers cross more than "
                    f"{MAX_SHARES:,} links in all. Plan each site on its own."
                )
        data, row, column = (
            np.concatenate([getattr(part, name) for part in visits])
            for name in ("data", "row", "col")
        )
        return csr_array(csr_array((data, (row, column)), shape) @ state_to_arc)

    def find_rerouted_states(self, other: NextHopGraph) -> Bools:
        """By state: whether its paths are any different in `other`, which has the same targets."""
        keys = np.random.default_rng(0).integers(1, 2**64, self.arc_count, dtype=np.uint64)
        sums = []
        for graph in (self, other):
            running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(keys[graph.arc])])
            sums.append(np.diff(running[graph.starts]))
        differs: Bools = sums[0] != sums[1]
        for layer in self.layers:
            differs[layer.states] |= np.logical_or.reduceat(differs[layer.head], layer.hop_offsets)
        return differs
