"""A plan as the devices have it now, which is what a watch evaluates and may retune."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from nornir_monplace.audit.monitor_matching import match_monitors
from nornir_monplace.common.formatting import format_list
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Network
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.plan import Plan


@dataclass(frozen=True)
class DeployedPlan:
    network: Network
    watched: Plan

    @cached_property
    def plan(self) -> Plan:
        """`watched` with the configured managed monitors and the effective foreign ones."""
        managed = [m for m in self.network.list_configured_monitors() if not m.foreign]
        foreign = [m for m in self.network.list_deployed_monitors() if m.foreign]
        return self._replace_monitors((*managed, *foreign))

    @cached_property
    def effective_plan(self) -> Plan:
        """`plan` without silent managed samplers, and with the routers' effective rates."""
        return self._replace_monitors(self.network.list_deployed_monitors())

    @cached_property
    def degraded(self) -> set[Monitor]:
        """The managed monitors that export counters show to be silent or slower than configured."""
        return set(_get_monitors(self.plan)) - set(_get_monitors(self.effective_plan))

    @cached_property
    def silent(self) -> list[Monitor]:
        return self._find_unmatched(self.degraded, _get_monitors(self.effective_plan))

    @property
    def has_drift(self) -> bool:
        return bool(self.missing or self.unplanned or self.degraded)

    def _replace_monitors(self, monitors: tuple[Monitor, ...]) -> Plan:
        assert self.watched.passive is not None
        passive = self.watched.passive.model_copy(update={"monitors": monitors})
        return self.watched.model_copy(update={"passive": passive})

    @cached_property
    def missing(self) -> list[Monitor]:
        return self._find_unmatched(_get_monitors(self.watched), _get_monitors(self.plan))

    @cached_property
    def unplanned(self) -> list[Monitor]:
        """The managed monitors that are not in `watched`. Their plan may have other goals."""
        managed = (monitor for monitor in _get_monitors(self.plan) if not monitor.foreign)
        return self._find_unmatched(managed, _get_monitors(self.watched))

    @cached_property
    def at_planned_rates(self) -> tuple[Monitor, ...]:
        """The monitors in force, at the rates that the watched plan gives their ports."""
        return self._copy_rates(_get_monitors(self.effective_plan), _get_monitors(self.watched))

    def find_additions(self, monitors: Sequence[Monitor]) -> list[Monitor]:
        return self._find_unmatched(monitors, _get_monitors(self.plan))

    def translate_retune(self, retuned: Plan) -> PassivePlan:
        """The result of a retune, with the watched plan's monitors on the devices that change."""
        assert retuned.passive is not None
        planned = [m for m in _get_monitors(self.watched) if m.device in retuned.devices]
        monitors = self._copy_rates(planned, retuned.passive.monitors)
        return retuned.passive.model_copy(update={"monitors": monitors})

    def _copy_rates(
        self, monitors: Sequence[Monitor], source: Sequence[Monitor]
    ) -> tuple[Monitor, ...]:
        return tuple(
            match.monitor.model_copy(update={"rate": max(match.rates)})
            if match.rates and not match.monitor.foreign
            else match.monitor
            for match in match_monitors(self.network, monitors, source)
        )

    @property
    def findings(self) -> Iterator[Finding]:
        for device in sorted({monitor.device for monitor in (*self.degraded, *self.missing)}):
            if device in self.network.index:
                yield from self.network.get_router(device).observations.findings
        if self.missing:
            yield Finding(
                id="plan-not-in-force",
                message=(
                    f"The plan's monitors on {_format_monitor_ports(self.missing)} "
                    "were not found on the devices, and do not count."
                ),
                remedy="Someone else's sampling is gone, so make a new plan."
                if all(monitor.foreign for monitor in self.missing)
                else "Push the plan to restore them: a watch only changes rates.",
            )
        if self.unplanned:
            yield Finding(
                id="other-plan-in-force",
                message=(
                    f"Our monitors on {_format_monitor_ports(self.unplanned)} are not in this plan."
                ),
                remedy="Watch the plan that was pushed last, or finish pushing this one.",
            )

    def _find_unmatched(
        self, monitors: Iterable[Monitor], reference: Sequence[Monitor]
    ) -> list[Monitor]:
        return [
            c.monitor
            for c in match_monitors(self.network, list(monitors), reference)
            if not c.rates
        ]


def extract_rate_changes(retuned: Plan, current: Plan) -> Plan | None:
    """The part of a retune to push: the devices whose rates change, with their own collectors."""
    old, new = _group_by_device(_get_monitors(current)), _group_by_device(_get_monitors(retuned))
    devices = {
        name: device.model_copy(
            update={"settings": device.settings.model_copy(update={"collectors": None})}
        )
        for name, device in retuned.devices.items()
        if old[name] != new[name]
    }
    policy = retuned.policy.model_copy(update={"collectors": ()})
    update = {"devices": devices, "policy": policy, "active": None}
    return retuned.model_copy(update=update) if devices else None


def _get_monitors(plan: Plan) -> tuple[Monitor, ...]:
    return plan.passive.monitors if plan.passive else ()


def _group_by_device(monitors: Iterable[Monitor]) -> dict[str, set[Monitor]]:
    monitors_by_device = defaultdict(set)
    for monitor in monitors:
        monitors_by_device[monitor.device].add(monitor)
    return monitors_by_device


def _format_monitor_ports(monitors: Iterable[Monitor]) -> str:
    return format_list(
        dict.fromkeys(f"{monitor.device}:{monitor.interface}" for monitor in monitors)
    )
