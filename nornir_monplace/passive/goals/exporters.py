"""`device_cost` and `minimize: devices`: the cost and the number of devices that export samples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import override

import numpy as np

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import InputError
from nornir_monplace.model.base import Bools, Ints
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.goals.goal import Goal, Relaxation, relax_routers
from nornir_monplace.passive.problem.candidates import Candidates
from nornir_monplace.passive.program import Program
from nornir_monplace.solver.builder import Sum
from nornir_monplace.traffic.routed_traffic import Traffic


class DeviceCostGoal(Goal):
    """A device that already exports foreign sampling costs nothing more."""

    order = 45

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return policy.monitor == "sampler"

    @override
    def needs_program(self, candidates: Candidates) -> bool:
        return bool(_get_device_costs(candidates.traffic.network, candidates.policy))

    @override
    def compute_cost(
        self, monitors: Sequence[Monitor], traffic: Traffic, policy: PassivePolicy
    ) -> float:
        costs = _get_device_costs(traffic.network, policy)
        return sum(costs.get(device, 0.0) for device in sorted({m.device for m in monitors}))

    @override
    def add_cost_columns(self, program: Program) -> Sum:
        candidates = program.candidates
        costs = _get_device_costs(candidates.traffic.network, candidates.policy)
        if not (devices := [device for device in candidates.indexes_by_device if device in costs]):
            return []
        return [([costs[device] for device in devices], _add_device_columns(program, devices))]

    @override
    def list_relaxations(self, traffic: Traffic, policy: PassivePolicy) -> Iterator[Relaxation]:
        if policy.budget is not None and (costs := _get_device_costs(traffic.network, policy)):
            yield relax_routers(
                f"the `device_cost` of {format_list(costs, 3)}", _remove_device_cost
            )


class DeviceCountGoal(Goal):
    """Enforces `Candidates.max_devices`, which `search.min_devices` sets."""

    order = 46

    @override
    def is_active(self, policy: PassivePolicy) -> bool:
        return policy.minimize == "devices"

    @override
    def validate(self, traffic: Traffic, policy: PassivePolicy) -> None:
        if policy.monitor == "tap":
            raise InputError(
                "`minimize: devices` counts the routers that export samples, and `monitor: tap` "
                "has none. Remove one of the two keys."
            )

    @override
    def needs_program(self, candidates: Candidates) -> bool:
        return candidates.max_devices is not None

    @override
    def add_rows(self, program: Program) -> None:
        candidates = program.candidates
        if candidates.max_devices is None or not program.options.placing:
            return
        foreign = {candidate.monitor.device for candidate in candidates.entries if candidate.given}
        columns = _add_device_columns(
            program, [d for d in candidates.indexes_by_device if d not in foreign]
        )
        program.lp.add_constraint([(1, columns)], high=candidates.max_devices - len(foreign))
        program.limit_checks.append(lambda selected: self.allows_rates(candidates, 1 * selected))

    @override
    def allows_rates(self, candidates: Candidates, rates: Ints) -> bool:
        limit = candidates.max_devices
        return limit is None or count_devices(candidates, rates > 0) <= limit


def count_devices(candidates: Candidates, selected: Bools) -> int:
    """The exporters of a plan, those with foreign sampling included."""
    return int(np.count_nonzero(candidates.device_incidence @ selected))


def _get_device_costs(network: Network, policy: PassivePolicy) -> dict[str, float]:
    costs = {r.name: r.settings.device_cost for r in network.routers if r.settings.device_cost}
    in_force = network.list_deployed_monitors() if costs and not policy.adopt else ()
    foreign = {monitor.device for monitor in in_force if monitor.foreign}
    return {device: cost for device, cost in costs.items() if device not in foreign}


def _remove_device_cost(router: Router) -> Router:
    return replace(router, settings=router.settings.model_copy(update={"device_cost": None}))


def _add_device_columns(program: Program, devices: Sequence[str]) -> Ints:
    """A column for each of `devices`, which is 1 if it has a monitor."""
    columns = program.lp.add_columns(len(devices), integer=program.options.integer)
    for device, column in zip(devices, columns, strict=True):
        placed = program.placed[program.candidates.indexes_by_device[device]]
        program.lp.add_constraints((1, placed), (-1, np.full(len(placed), column)), high=0)
    return columns
