"""The devices' limits on ports, rates and samples, and what foreign sampling leaves of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, override

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.base import Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.network import Router
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goal_checks import list_sample_loads
from nornir_monplace.passive.goals.goal import (
    EvaluatedPlan,
    Goal,
    PlacementLimit,
    Relaxation,
    Violation,
    relax_key,
    relax_routers,
)
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.problem.device_limits import DeviceBudget
from nornir_monplace.passive.program import RateProgram
from nornir_monplace.traffic.routed_traffic import Traffic

# In the order in which a conflict names them.
_LIMIT_KEYS = (
    "max_samples_per_s",
    "min_rate",
    "max_interfaces",
    "unsupported_interfaces",
    "scope",
    "directions",
    "max_rate",
    "rate_steps",
    "rate_per",
    "max_samplers",
)


class DeviceLimitsGoal(Goal):
    order = 90
    fits_set_cover = True

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return policy.monitor == "sampler"

    @override
    def find_violations(self, plan: EvaluatedPlan) -> Iterator[Violation]:
        network, policy = plan.traffic.network, plan.policy
        foreign = [
            (monitor, samples_per_s)
            for monitor, samples_per_s in zip(
                plan.monitors, plan.metrics.monitor_samples_per_s.tolist(), strict=True
            )
            if monitor.foreign
        ]
        for load in list_sample_loads(network, plan.monitors, plan.metrics, policy):
            if load.exceeded and load.device is not None:
                on_device = [pair for pair in foreign if pair[0].device == load.device]
                budget = DeviceBudget(network, network.get_router(load.device), policy, on_device)
                finding = Finding(
                    id="samples-over-limit",
                    severity="error",
                    device=load.device,
                    message=f"The sampling on {load.name} takes {load.samples_per_s:,.0f} "
                    f"samples/s, and the limit is {load.limit_per_s:,.0f}. What is dropped is not "
                    "covered.",
                    remedy="Run `monplace retune`. If someone else set it up, plan with `adopt`.",
                )
                is_foreign = budget.get_sample_headroom(load.name) <= 0
                yield Violation("max_samples_per_s", finding, "foreign" if is_foreign else "rates")

    @override
    def list_relaxations(self, traffic: Traffic, policy: PassivePolicy) -> Iterator[Relaxation]:
        network = traffic.network
        foreign = [] if policy.adopt else [m for m in network.list_deployed_monitors() if m.foreign]
        if foreign:
            devices = format_list(dict.fromkeys(monitor.device for monitor in foreign), 3)
            yield relax_key("adopt", True, f"`adopt: false` (others sample on {devices})")
        if unread := [r.name for r in network.routers if not r.reachable and not r.is_segment]:
            description = f"having no sampler on {format_list(unread, 3)}, which could not be read,"
            yield relax_routers(description, lambda router: replace(router, reachable=True))
        for key in _LIMIT_KEYS:
            default = SamplingLimits.model_fields[key].default
            if limited := [r.name for r in network.routers if getattr(r.limits, key) != default]:
                description = f"the limit `{key}` of {format_list(limited, 3)}"
                yield relax_routers(description, partial(_set_limit, key, default))

    @override
    def list_placement_limits(self, candidates: Candidates) -> Iterator[PlacementLimit]:
        for device, members in candidates.indexes_by_device.items():
            if len(members) > candidates.ports_left.get(device, math.inf):
                weights = np.bincount(members, minlength=len(candidates)).astype(float)
                yield PlacementLimit(weights, candidates.ports_left[device])

    @override
    def add_rate_rows(self, program: RateProgram) -> None:
        candidates, lp = program.candidates, program.lp
        groups = defaultdict(list)
        for index, candidate in enumerate(candidates.entries):
            for name in candidate.shared_rate_groups:
                groups[name].append(index)
        for members in groups.values():
            if len(members) > 1:
                _add_equal_rate_rows(program, members, program.placed[members])
        for device, members in candidates.indexes_by_device.items():
            rate_count = candidates.rates_left.get(device, len(members))
            if program.options.integer and 1 < rate_count < len(members):
                uses = [lp.add_columns(len(members), integer=True) for _ in range(rate_count)]
                lp.add_constraints(
                    *((1, use) for use in uses), (-1, program.placed[members]), low=0, high=0
                )
                for use in uses:
                    _add_equal_rate_rows(program, members, use)

    @override
    def allows_rates(self, candidates: Candidates, rates: Ints) -> bool:
        group_rates: dict[str, int] = {}
        for index in np.flatnonzero(rates).tolist():
            for name in candidates.entries[index].shared_rate_groups:
                if group_rates.setdefault(name, rates[index]) != rates[index]:
                    return False
        return all(
            len(set(rates[candidates.indexes_by_device.get(device, [])].tolist()) - {0})
            <= rate_count
            for device, rate_count in candidates.rates_left.items()
        )


def _set_limit(key: str, value: Any, router: Router) -> Router:
    return replace(router, limits=router.limits.model_copy(update={key: value}))


def _add_equal_rate_rows(program: RateProgram, members: list[int], indicators: Ints) -> None:
    """The `members` whose column in `indicators` is 1 have one rate."""
    limit, probability = program.max_probability[members].max(), program.probability[members]
    shared = np.repeat(program.lp.add_columns(1, 0, limit), len(members))
    program.lp.add_constraints((1, probability), (-1, shared), (limit, indicators), high=limit)
    program.lp.add_constraints((1, probability), (-1, shared), (-limit, indicators), low=-limit)
