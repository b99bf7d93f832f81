"""The capacity that one router's limits leave for a plan, after foreign sampling."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.model.limits import (
    SamplingLimits,
    compute_linecard_shares,
    round_rate_down,
    round_rate_up,
)
from nornir_monplace.model.monitoring import Sampler
from nornir_monplace.model.network import Network, Router
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import PassivePolicy
from nornir_monplace.passive.problem.candidate import Candidate


@dataclass(frozen=True)
class DeviceBudget:
    network: Network
    router: Router
    policy: PassivePolicy
    # The monitors whose rate is unmanaged, each with its samples/s.
    given: Sequence[tuple[Monitor, float]] = ()

    @property
    def limits(self) -> SamplingLimits:
        return self.router.limits

    def constrain_candidate(self, candidate: Candidate, peak: float = 1.0) -> Candidate | None:
        """Return `candidate` restricted to this device's limits, or None if they leave no valid
        rate.

        Its samples are multiplied by `peak` when counted against the limits.
        """
        limits, interface = self.limits, candidate.monitor.interface
        steps = limits.rate_steps
        min_rate, max_rate = self._legal_rates
        loads = tuple((name, part * peak) for name, part in self.list_limit_shares(interface))
        for name, part in loads:
            if (headroom := self.get_sample_headroom(name)) <= 0:
                return None
            min_rate = max(min_rate, round_rate_up(candidate.pps * part / headroom, steps))
        forced = self._find_forced_rates(candidate.monitor)
        if min_rate > max_rate or len(forced) > 1 or self.ports_left == 0:
            return None
        groups = self.list_shared_rate_groups(interface)
        if forced:
            candidate = candidate._replace(shared_rate_groups=groups, loads=loads)
            (rate,) = forced
            return (
                candidate.pin_rate(rate) if rate >= min_rate and limits.allows_rate(rate) else None
            )
        fastest = min(max(round_rate_down(candidate.fastest, steps), min_rate), max_rate)
        slowest = min(max(round_rate_down(candidate.slowest, steps), fastest), max_rate)
        full = min(max(round_rate_down(self.policy.target_rate, steps), fastest), slowest)
        return candidate._replace(
            monitor=candidate.build_monitor(full),
            shared_rate_groups=groups,
            loads=loads,
            fastest=fastest,
            slowest=slowest,
            steps=steps,
        )

    def list_shared_rate_groups(self, interface: str) -> tuple[str, ...]:
        if self.policy.one_rate_per_router or self.rates_left == 1:
            return (self.router.name,)
        return self._list_hardware_rate_groups(interface)

    def list_limit_shares(self, interface: str) -> tuple[tuple[str, float], ...]:
        if self.limits.max_samples_per_s is None:
            return ()
        if self.limits.samples_per == "device":
            return ((self.router.name, 1.0),)
        return tuple(self._compute_linecard_shares(interface).items())

    def get_sample_headroom(self, name: str) -> float:
        """The samples per second that are left on the device or on one of its line cards."""
        return (self.limits.max_samples_per_s or math.inf) - self.used_samples_per_s.get(name, 0.0)

    def apply_drops(self, monitor: Monitor) -> Monitor:
        """Return `monitor`, one of `given`, at its effective N after samples over the limit are
        dropped.
        """
        limit = self.limits.max_samples_per_s or math.inf
        used = max(
            (
                self.used_samples_per_s[name]
                for name, _ in self.list_limit_shares(monitor.interface)
            ),
            default=0.0,
        )
        if used <= limit * (1 + 1e-9):
            return monitor
        return monitor.model_copy(update={"rate": math.ceil(monitor.rate * used / limit - 1e-6)})

    @cached_property
    def _legal_rates(self) -> tuple[int, int]:
        limits, steps = self.limits, self.limits.rate_steps
        return round_rate_up(limits.min_rate, steps), round_rate_down(limits.max_rate, steps)

    @cached_property
    def ports_left(self) -> int | None:
        if self.limits.max_interfaces is None:
            return None
        used = {get_interface_key(monitor.interface) for monitor, _ in self.given}
        used |= {get_interface_key(sampler.interface) for sampler in self._foreign_samplers}
        return max(0, self.limits.max_interfaces - len(used))

    @cached_property
    def rates_left(self) -> int | None:
        if self.limits.max_samplers is None:
            return None
        return max(
            0, self.limits.max_samplers - len({sampler.rate for sampler in self._foreign_samplers})
        )

    @cached_property
    def used_samples_per_s(self) -> dict[str, float]:
        """The samples per second of `given`, by the limit that they count against."""
        used: dict[str, float] = {}
        for monitor, samples_per_s in self.given:
            for name, part in self.list_limit_shares(monitor.interface):
                used[name] = used.get(name, 0.0) + part * samples_per_s
        return used

    @cached_property
    def _members(self) -> dict[str, tuple[str, ...]]:
        """The physical ports of each bundle, by interface key."""
        members: dict[str, tuple[str, ...]] = {}
        for interface in self.router.config.routing.interfaces if self.router.config else ():
            if interface.bundle and not interface.parent:
                key = get_interface_key(interface.bundle)
                members[key] = (*members.get(key, ()), interface.name)
        ends = (attached.end for attached in self.network.attachments[self.router.name])
        return members | {get_interface_key(end.port): end.members for end in ends if end.members}

    @cached_property
    def _foreign_samplers(self) -> list[Sampler]:
        """The foreign samplers that use the device's protocol, exporting or not. Empty with
        `adopt`.
        """
        config, protocol = self.router.config, self.limits.protocol
        if config is None or self.policy.adopt:
            return []
        return [
            sampler
            for sampler in config.monitoring.samplers
            if not sampler.owned
            and (protocol is None or (sampler.protocol == "sflow") == (protocol == "sflow"))
        ]

    def _find_forced_rates(self, monitor: Monitor) -> set[int]:
        """Return the N that foreign sampling imposes on `monitor`. With several values, or 0, it
        cannot be added.
        """
        if not self._foreign_samplers and not self.given:
            return set()
        sharing = set(self._list_hardware_rate_groups(monitor.interface))
        forced = {
            s.rate
            for s in self._foreign_samplers
            if sharing.intersection(self._list_hardware_rate_groups(s.interface))
        }
        for sampler in self._foreign_samplers:
            is_same_direction = sampler.direction == monitor.direction or "both" in (
                sampler.direction,
                monitor.direction,
            )
            if is_same_direction and get_interface_key(sampler.interface) == get_interface_key(
                monitor.interface
            ):
                # `sampler` has no collector. One can be added to sFlow; a foreign flow monitor
                # blocks the interface (N = 0).
                forced |= {sampler.rate} if sampler.protocol == "sflow" else {0}
        if self.policy.one_rate_per_router:
            forced |= {unmanaged.rate for unmanaged, _ in self.given}
        if self.rates_left == 0 and not forced:
            rates = {sampler.rate for sampler in self._foreign_samplers}
            fast_enough = [rate for rate in rates if rate <= self.policy.target_rate]
            return {max(fast_enough, default=min(rates))}
        return forced

    def _list_hardware_rate_groups(self, interface: str) -> tuple[str, ...]:
        if self.limits.rate_per == "linecard":
            return tuple(self._compute_linecard_shares(interface))
        return (self.router.name,) if self.limits.rate_per == "device" else ()

    def _compute_linecard_shares(self, interface: str) -> dict[str, float]:
        """The part of an interface's traffic on each line card.

        Ports that name no card count as one more card, as on a fixed chassis.
        """
        port = get_parent_name(interface) or interface
        ports = self._members.get(get_interface_key(port)) or (port,)
        shares = compute_linecard_shares(ports, self.limits.linecard_pattern)
        name = self.router.name
        return {f"{name} line card {card}" if card else name: part for card, part in shares.items()}


def build_device_budgets(
    network: Network, policy: PassivePolicy, given: Iterable[tuple[Monitor, float]]
) -> dict[str, DeviceBudget]:
    """By router. `given` has monitors with their samples per second."""
    on_device = defaultdict(list)
    for monitor, samples_per_s in given:
        on_device[monitor.device].append((monitor, samples_per_s))
    return {r.name: DeviceBudget(network, r, policy, on_device[r.name]) for r in network.routers}
