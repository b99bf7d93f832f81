"""The inputs that the checks share: the network, the policy, and the measured coverage."""

from dataclasses import dataclass, replace
from functools import cached_property

from nornir_monplace.active.configured import find_monitored_links
from nornir_monplace.audit.simulation import build_scenario
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.passive.goals.catalog import list_goal_demands, list_goals, validate_goals
from nornir_monplace.passive.goals.goal import EvaluatedPlan, Violation
from nornir_monplace.passive.overload import evaluate_with_drops
from nornir_monplace.passive.problem.demand_targets import is_guaranteed
from nornir_monplace.traffic.build import apply_outage, build_traffic
from nornir_monplace.traffic.coverage import ROUNDING_TOLERANCE, Coverage
from nornir_monplace.traffic.failures import FailureScenario
from nornir_monplace.traffic.routed_traffic import Traffic

# Fractions of the time that remains when each stage starts.
_TRAFFIC_TIME_SHARE = 0.3
_GUARANTEE_TIME_SHARE = 0.5


@dataclass(frozen=True)
class Measurement:
    """The coverage that `monitors` achieve on `traffic`."""

    traffic: Traffic
    monitors: tuple[Monitor, ...]
    policy: PassivePolicy
    coverage: Coverage
    # False under `passive: false`: coverage is then measured, and compared with no goal.
    has_goals: bool
    # The measurement without the failure. Set if a simulation moves traffic to an MLAG peer;
    # `monitors` are then substitutes that are valid only for coverage.
    intact: Measurement | None = None

    @cached_property
    def violations(self) -> list[Violation]:
        """The violations of every goal and limit, also under a simulated failure."""
        violations: list[Violation] = []
        for goal in list_goals(self.policy):
            source = self if goal.holds_after_failure else self.intact or self
            plan = EvaluatedPlan(source.traffic, source.policy, source.monitors, source.coverage)
            violations += goal.find_violations(plan)
        return violations

    @property
    def is_uniform(self) -> bool:
        """Whether traffic is assumed uniform, so that shares count pairs and rates are
        undefined.
        """
        return self.traffic.origin == "uniform"

    @property
    def uses_guarantee(self) -> bool:
        """Whether it is the guaranteed coverage that must reach the goal."""
        return is_guaranteed(self.traffic, self.policy)

    @property
    def guarantee_assumptions(self) -> str | None:
        counters = self.traffic.counters
        if counters is None:
            return None
        return counters.describe_assumptions(any_routing=self.policy.basis == "any_routing")


@dataclass(frozen=True)
class AuditContext:
    """The checks' shared inputs. Expensive properties are computed lazily, within `deadline`."""

    # The network, with each router's platform and limits resolved.
    network: Network
    # False for a links CSV, which holds no configs.
    from_devices: bool
    policy: Policy
    plan: Plan | None
    inputs: TrafficInputs
    deadline: Deadline
    # Traffic that the caller has already built from `inputs`.
    routed_traffic: Traffic | None = None
    # The routers and interfaces that are taken out of service, as `DEVICE[:INTERFACE]`.
    simulated_failures: tuple[str, ...] = ()

    @cached_property
    def routers(self) -> tuple[Router, ...]:
        return tuple(router for router in self.network.routers if not router.is_segment)

    @cached_property
    def routers_without_config(self) -> tuple[str, ...]:
        """The routers whose monitoring is not known."""
        return tuple(router.name for router in self.routers if router.config is None)

    @property
    def has_configs(self) -> bool:
        return len(self.routers_without_config) < len(self.routers)

    @property
    def assumes_plan(self) -> bool:
        """Whether the plan's monitors count unverified: taps, or samplers on a links CSV."""
        has_monitors = self.plan is not None and self.plan.passive is not None
        return has_monitors and (self.policy.measuring.monitor == "tap" or not self.from_devices)

    @cached_property
    def monitors(self) -> tuple[Monitor, ...]:
        planned = self.plan.passive.monitors if self.plan and self.plan.passive else ()
        assumed = (m for m in planned if m.device in self.network.index and not m.foreign)
        return (*self.network.list_deployed_monitors(), *(assumed if self.assumes_plan else ()))

    @cached_property
    def link_probe_states(self) -> tuple[bool | None, ...]:
        """By link, whether a running probe covers it. None for an edge port, or if unknown."""
        links = self.network.links
        if self.policy.active is False or not self.has_configs:
            return (None,) * len(links)
        covered = find_monitored_links(self.network, self.policy.active.link_subnets_routed)
        return tuple(None if link.is_edge else i in covered for i, link in enumerate(links))

    @property
    def needs_traffic(self) -> bool:
        """False if the policy sets no goal and no input describes the traffic."""
        supplied = (self.routed_traffic, self.inputs.demands, self.inputs.history)
        return (
            self.policy.passive is not False
            or any(value is not None for value in supplied)
            or any(self.network.iter_loads())
        )

    @cached_property
    def traffic(self) -> Traffic | Finding | None:
        """The routed traffic; a finding if estimation fails; None if there is nothing
        to measure.
        """
        if not self.needs_traffic or not (self.has_configs or self.assumes_plan):
            return None
        self.deadline.report_progress("Routing the traffic")
        try:
            traffic = self.routed_traffic or build_traffic(
                self.network,
                self.inputs.demands,
                self.policy.measuring,
                self.deadline.allocate_share(_TRAFFIC_TIME_SHARE),
                assume_uniform=True,
                history=self.inputs.history,
            )
        except InputError as error:
            # The links of an unread router are missing, so a supplied file can still be valid.
            is_supplied = self.inputs.demands is not None or self.inputs.history is not None
            if is_supplied and all(router.reachable for router in self.routers):
                raise
            return Finding(
                id="traffic-unknown",
                severity="unknown",
                message=str(error),
                remedy="Until then, coverage cannot be worked out.",
            )
        traffic = list_goal_demands(traffic, self.policy.measuring)
        if not self.routers_without_config:
            validate_goals(traffic, self.policy.measuring)
        return traffic

    @cached_property
    def scenario(self) -> FailureScenario:
        return build_scenario(self.network, self.simulated_failures)

    @property
    def has_traffic(self) -> bool:
        return isinstance(self.traffic, Traffic)

    @cached_property
    def measurement(self) -> Measurement:
        """The coverage of the monitors. Valid only in a check that requires the
        `TRAFFIC` inputs.
        """
        assert isinstance(self.traffic, Traffic)
        traffic, passive = self.traffic, self.policy.measuring
        monitors = self.scenario.map_monitors(self.network, self.monitors)
        if self.simulated_failures:
            traffic = apply_outage(traffic, self.scenario.outage)
            if not traffic.total_bps > ROUNDING_TOLERANCE * self.traffic.total_bps:
                raise GoalError(
                    f"With {format_list(self.simulated_failures)} out of service, no traffic has a "
                    "path, so there is no coverage to measure."
                )
        self.deadline.report_progress("Working out the coverage")
        deadline = self.deadline.allocate_share(_GUARANTEE_TIME_SHARE)
        coverage = evaluate_with_drops(traffic, monitors, passive, deadline)
        has_goals = self.policy.passive is not False
        intact = (
            replace(self, simulated_failures=(), routed_traffic=self.traffic).measurement
            if self.scenario.moved_arcs
            else None
        )
        return Measurement(traffic, monitors, passive, coverage, has_goals, intact)

    @property
    def is_measurement_conclusive(self) -> bool:
        """False if the traffic or a monitor is assumed, or a config was not read."""
        return not (self.measurement.is_uniform or self.assumes_plan or self.routers_without_config)
