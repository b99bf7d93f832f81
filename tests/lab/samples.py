"""What the collector's records prove, worked out without the product."""

import math
from dataclasses import dataclass

from tests.lab import wiring
from tests.lab.collectors import Record
from tests.lab.traffic import SentTraffic, count_packets_by_path

# Maximum z-score of a sample count. Chance exceeds it about once in two million tests.
SIGMAS = 5


def get_planned_rates(plan):
    return {(m["device"], m["interface"]): m["rate"] for m in plan["passive"]["monitors"]}


def get_coverage_guarantees(report):
    return report["guaranteed_coverage"], report["any_routing_coverage"]


@dataclass(frozen=True)
class CaptureWindow:
    """The traffic of one time interval, and pmacct's records of it."""

    sent: SentTraffic
    paths: dict
    records: list[Record]

    @property
    def rates(self):
        """The sampling rate N by observation point, on which its records must agree."""
        reported = {(record.observation_point, record.rate) for record in self.records}
        assert len(dict(reported)) == len(reported), reported
        return dict(reported)

    def count_received_samples(self, observation_point):
        return sum(
            record.packets
            for record in self.records
            if record.observation_point == observation_point
        )

    def count_crossing_packets(self, *observation_points):
        """Count the packets that entered at any of `observation_points`, each once."""
        counts = count_packets_by_path(self.sent, self.paths)
        return sum(
            packets for (_, path), packets in counts.items() if set(path) & set(observation_points)
        )

    def compute_z_score(self, observation_point, rate):
        """Return the z-score of the sample count against 1 in `rate` of the crossing packets."""
        expected = self.count_crossing_packets(observation_point) / rate
        return (self.count_received_samples(observation_point) - expected) / math.sqrt(
            expected * (1 - 1 / rate)
        )

    def compute_observed_coverage(self, target_rate):
        """Return the share of bytes covered at `target_rate`.

        A sampler counts for a path only if it delivered samples of that path.
        """
        rates, samplers_by_flow = self.rates, {}
        for record in self.records:
            path = self.paths[record.pair][record.port]
            assert record.observation_point in path, record
            samplers_by_flow.setdefault((record.pair, path), set()).add(record.observation_point)
        total = covered = 0
        for flow, packets in count_packets_by_path(self.sent, self.paths).items():
            octets = packets * wiring.FRAME_BYTES[flow[0][0]]
            missed = math.prod(
                1 - 1 / rates[observation_point]
                for observation_point in samplers_by_flow.get(flow, ())
            )
            total += octets
            covered += octets * min(1, (1 - missed) * target_rate)
        return covered / total
