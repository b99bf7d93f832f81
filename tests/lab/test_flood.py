"""A flood at the rate of `detect` reaches the collector in time, at the stated confidence."""

import time
from collections import Counter

import pytest
from scipy.stats import binom

from tests.lab import wiring
from tests.lab.collectors import PMACCT_PORTS
from tests.lab.samples import get_planned_rates

pytestmark = pytest.mark.lab

DETECT = {"pps": 100, "max_time_s": 16, "samples": 10, "confidence": 0.9}
ROUND_COUNT = 3
# The test fails by chance at most this often.
SIGNIFICANCE = 1e-4


def run_floods(lab):
    """Return the samples by pair of hosts that pmacct has written within the time limit.

    Each pair's stream is one flood. Its source port tells it from that of the previous round.
    """
    start_s = time.monotonic()
    mark = lab.senders.advance_mark(dict.fromkeys(wiring.MATRIX, DETECT["pps"])).mark + 1
    time.sleep(start_s + DETECT["max_time_s"] - time.monotonic())
    samples = Counter()
    for record in lab.collectors.read_pmacct_records(mark):
        samples[record.pair] += record.packets
    return {pair: samples[pair] for pair in wiring.MATRIX}


def test_floods_are_detected_in_time(lab, figure):
    ports = [f"{wiring.get_attached_router(host)}:{wiring.EDGE_PORT}" for host in wiring.HOSTS]
    collector = {
        "address": wiring.STATION_ADDRESS,
        "port": PMACCT_PORTS["ipfix"],
        "protocol": "ipfix",
    }
    policy = {
        "active": False,
        "passive": {"coverage": 0, "require": [{"ports": ports, "detect": DETECT}]},
        "devices": {"*": {"profile": "ipfix", "collectors": [collector]}},
    }
    with lab.push_policy("flood", policy) as plan:
        try:
            counts = [count for _ in range(ROUND_COUNT) for count in run_floods(lab).values()]
        finally:
            lab.senders.advance_mark(wiring.MATRIX)

    assert {f"{router}:{interface}" for router, interface in get_planned_rates(plan)} == set(ports)
    detected = sum(count >= DETECT["samples"] for count in counts)
    figure(
        f"Floods: {detected} of {len(counts)} detected in time, with a mean of "
        f"{sum(counts) / len(counts):.1f} samples"
    )
    assert binom.cdf(detected, len(counts), DETECT["confidence"]) > SIGNIFICANCE
