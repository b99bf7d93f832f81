"""A static route that is added after the push takes traffic past the samplers."""

import pytest

from tests.lab.samples import get_coverage_guarantees, get_planned_rates

pytestmark = pytest.mark.lab

GOAL, TARGET_RATE = 0.55, 10
# The ports at which the two equal-cost paths from r1 end.
OBSERVATION_POINTS = {("r4", "eth2"), ("r4", "eth3")}
PASSIVE = {"target_rate": TARGET_RATE, "coverage": GOAL, "fixed": ["r4:eth2", "r4:eth3"]}
# Audit with a lower `--coverage`: the plan has almost no slack, and loads vary between polls.
AUDIT = "--plan detour.json --coverage 0.45"


def gather_and_audit(lab, name, exit_code):
    """The share that the collector saw while `gather` ran, and the audit of that snapshot."""
    gather = f"gather -c config.yaml --interval 10 -o {name}.json"
    window = lab.capture_window(OBSERVATION_POINTS, lambda: lab.run_monplace(gather))
    return window.compute_observed_coverage(TARGET_RATE), lab.run_json_report(
        f"audit {name}.json {AUDIT}", exit_code
    )


def test_a_detour_added_after_the_push_fails_the_next_audit(lab, figure):
    with lab.push_policy("detour", {"active": False, "passive": PASSIVE}) as plan:
        assert get_planned_rates(plan).keys() == OBSERVATION_POINTS
        before = gather_and_audit(lab, "straight", exit_code=0)
        with lab.add_detour("r1", "h5", "10.0.16.2"):
            after = gather_and_audit(lab, "detoured", exit_code=1)

    for name, (seen, audit) in {"before": before, "after": after}.items():
        routed, any_routing = get_coverage_guarantees(audit)
        figure(f"Detour ({name}): {seen:.2%} seen, {routed:.2%} and {any_routing:.2%} sure")
        assert seen >= max(routed, any_routing)
    assert after[0] < 0.45 < GOAL <= before[0]
    assert "coverage" in {
        check["name"] for check in after[1]["checks"] if check["status"] == "fail"
    }
