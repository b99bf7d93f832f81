"""Echo counts over lossy links, from the hop-by-hop routes of `PacketSimulator`."""

from collections import defaultdict
from functools import cache

from nornir_monplace.model.diagnosis import ProbeResult
from tests.support.probing import PacketSimulator


class LossSimulator:
    """A link drops each packet, in either direction, with the probability given as its loss."""

    def __init__(self, network, probes):
        packets = PacketSimulator(network)
        self.network, self.probes = network, probes
        self.legs = [
            [
                (start, end, cache(next_hops))
                for start, end, next_hops in packets.build_probe_legs(probe)
            ]
            for probe in probes
        ]

    def draw_route(self, index, rng):
        """The links of one round trip, as a flow hash would pick them among equal-cost routes."""
        links = []
        for router, end, next_hops in self.legs[index]:
            while router != end:
                options = next_hops(router)
                link, router = options[rng.integers(len(options))]
                links.append(link)
        return links

    def simulate(self, losses, rng, echoes=500, background=0.0, policers=None):
        """`losses` is by link index, `policers` by router name. Other links lose `background`."""
        losses = defaultdict(lambda: background, losses)
        results = []
        for index, probe in enumerate(self.probes):
            success = 1 - (policers or {}).get(probe.target, 0)
            for link in self.draw_route(index, rng):
                success *= 1 - losses[link]
            received = int(rng.binomial(echoes, success))
            results.append(
                ProbeResult(beacon=probe.beacon, id=probe.id, sent=echoes, received=received)
            )
        return results
