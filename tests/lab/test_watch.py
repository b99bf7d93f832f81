"""Traffic shifts, and one round of `watch` restores the goal."""

import time

import pytest

from tests.lab import wiring
from tests.lab.samples import SIGMAS, get_planned_rates

pytestmark = pytest.mark.lab

GOAL, TARGET_RATE = 0.6, 10
POLICY = {
    "active": False,
    "passive": {
        "target_rate": TARGET_RATE,
        "candidates": "edge",
        "coverage": GOAL,
        "minimize": "samples",
    },
}
# The plan samples h1 in full and h2 at about half of that. These factors swap their traffic shares.
FACTORS = {"h1": 0.4, "h2": 2}
SHIFTED = {pair: pps * FACTORS.get(pair[0], 1) for pair, pps in wiring.MATRIX.items()}
WATCH = "watch watched.json -c config.yaml --once --commit --interval 10"


def test_new_rates_restore_the_goal(lab, figure):
    with lab.push_policy("watched", POLICY) as plan:
        planned = get_planned_rates(plan)
        try:
            lab.senders.advance_mark(SHIFTED)
            before = lab.capture_window(planned, lambda: time.sleep(3))

            report = lab.run_json_report(WATCH)

            rounds = []
            after = lab.capture_window(planned, lambda: rounds.append(lab.run_json_report(WATCH)))
        finally:
            lab.senders.advance_mark(wiring.MATRIX)

    fallen, restored = (
        before.compute_observed_coverage(TARGET_RATE),
        after.compute_observed_coverage(TARGET_RATE),
    )
    figure(f"Watch: fell to {fallen:.1%}, read {report['coverage']:.1%}, restored {restored:.1%}")
    assert (report["status"], rounds[0]["status"]) == ("retuned", "ok")
    assert report["coverage"] == pytest.approx(fallen, abs=0.03)
    assert fallen < report["threshold"] < GOAL <= restored
    assert after.rates.keys() == planned.keys()
    assert all(
        abs(after.compute_z_score(observation_point, rate)) < SIGMAS
        for observation_point, rate in after.rates.items()
    )
