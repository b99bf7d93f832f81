"""A pushed plan samples what it said it would, and `undo` ends that."""

import math
import time

import pytest

from tests.lab.samples import SIGMAS, get_coverage_guarantees, get_planned_rates

pytestmark = pytest.mark.lab

TARGET_RATE = 10
WINDOW_S = 10
GOALS = {
    # With core ports only, samplers overlap and the guarantee depends on the routing model.
    "core": {"candidates": "core", "coverage": 0.8},
    "once": {"count_once": True, "coverage": 0.85},
}


@pytest.fixture(scope="class")
def plan(lab, request):
    passive = {"target_rate": TARGET_RATE, **GOALS[request.cls.name]}
    with lab.push_policy(request.cls.name, {"active": False, "passive": passive}) as plan:
        yield plan


@pytest.fixture(scope="class")
def window(lab, plan):
    return lab.capture_window(get_planned_rates(plan), lambda: time.sleep(WINDOW_S))


class SamplingPlanTests:
    def test_samples_come_from_the_planned_ports_at_the_planned_rates(self, plan, window, figure):
        planned = get_planned_rates(plan)
        assert window.rates == planned
        worst = max(
            abs(window.compute_z_score(observation_point, rate))
            for observation_point, rate in planned.items()
        )
        samples = sum(map(window.count_received_samples, planned))
        figure(f"Samples ({self.name}): {samples} of {len(planned)} ports, worst {worst:.1f} sigma")
        assert worst < SIGMAS

    def test_the_collector_saw_no_less_than_either_guarantee(self, plan, window, figure):
        seen = window.compute_observed_coverage(TARGET_RATE)
        routed, any_routing = get_coverage_guarantees(plan["passive"])
        figure(f"Coverage ({self.name}): {seen:.2%} seen, {routed:.2%} and {any_routing:.2%} sure")
        assert seen >= routed >= GOALS[self.name]["coverage"]
        assert seen >= any_routing > 0


class TestOnCorePorts(SamplingPlanTests):
    name = "core"

    def test_a_second_push_changes_nothing(self, lab, plan):
        before = lab.read_router_states(), lab.list_exporter_pids()

        report = lab.run_json_report("push core.json -c config.yaml --commit")

        assert {device["status"] for device in report["devices"]} <= {"unchanged", "skipped"}
        assert (lab.read_router_states(), lab.list_exporter_pids()) == before

    def test_undo_stops_the_samples(self, lab, window):
        assert window.records

        lab.run_monplace("undo core.json -c config.yaml --commit")

        lab.senders.advance_mark()
        time.sleep(1)
        sent = lab.senders.advance_mark()
        # Wait longer than the exporter and the collector buffer a record.
        time.sleep(8)
        assert sum(sent.packets.values()) > 100 * TARGET_RATE
        assert lab.collectors.read_pmacct_records(sent.mark) == []
        assert not any(lab.list_exporter_pids().values())


class TestCountingOnce(SamplingPlanTests):
    name = "once"

    def test_the_scaled_total_is_what_crossed_the_samplers(self, plan, window, figure):
        planned = get_planned_rates(plan)
        crossed = window.count_crossing_packets(*planned)
        sigma = math.sqrt(
            sum(window.count_crossing_packets(at) * (rate - 1) for at, rate in planned.items())
        )

        total = sum(record.packets * record.rate for record in window.records)

        figure(f"Counted once: {total} packets scaled, {crossed} crossed, sigma {sigma:.0f}")
        assert crossed == sum(map(window.count_crossing_packets, planned))
        assert abs(total - crossed) < SIGMAS * sigma
