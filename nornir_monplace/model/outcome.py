"""How a push or an undo ended, device by device, and how a round of a watch did."""

from collections import Counter
from typing import Literal, override

from pydantic import AwareDatetime

from nornir_monplace.errors import ExitCode
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.routes import RoutingOrigin

DeviceStatus = Literal[
    "unchanged",
    "would-change",
    "changed",
    "old-kept",
    "skipped",
    "stale",
    "refused",
    "failed",
    "needs-undo",
    "not-attempted",
    "missing",
]
_FAILURES = frozenset({"stale", "refused", "failed", "needs-undo", "not-attempted", "missing"})
# The message of a device that the host filter excludes.
FILTERED_OUT = "Filtered out."


class DeviceOutcome(Frozen):
    device: str
    status: DeviceStatus
    message: str = ""
    # The commands that were sent or would be, marked + and -.
    diff: str = ""
    # Whether this run left the device other than it found it, or may have.
    changed: bool = False
    findings: tuple[Finding, ...] = ()

    @property
    def failed(self) -> bool:
        return self.status in _FAILURES

    @override
    def __str__(self) -> str:
        return f"{self.status}: {self.message}" if self.message else self.status


class PushReport(Frozen):
    format: Literal[1] = 1
    action: Literal["push", "undo"]
    dry_run: bool
    # None when no journal was written or read.
    journal: str | None = None
    devices: tuple[DeviceOutcome, ...]

    @property
    def statuses(self) -> dict[str, DeviceStatus]:
        return {outcome.device: outcome.status for outcome in self.devices}

    @property
    def summary(self) -> str:
        """`3 changed, 1 failed`"""
        counts = Counter(self.statuses.values())
        return ", ".join(f"{count} {status}" for status, count in counts.items())

    @property
    def exit_code(self) -> ExitCode:
        if "stale" in self.statuses.values():
            return ExitCode.BAD_INPUT
        return ExitCode.DEVICE if any(o.failed for o in self.devices) else ExitCode.DONE


WatchStatus = Literal[
    "ok", "retuned", "would-retune", "hold", "add", "drift", "stale", "failed", "unknown"
]
_WATCH_EXIT_CODES = {
    "ok": ExitCode.DONE,
    "retuned": ExitCode.DONE,
    "stale": ExitCode.BAD_INPUT,
    "failed": ExitCode.DEVICE,
}


class WatchReport(Frozen):
    """One round of a watch."""

    format: Literal[1] = 1
    at: AwareDatetime
    status: WatchStatus
    # Of the rates that the round found in force. None when it could not tell.
    coverage: float | None = None
    threshold: float | None = None
    goal: float | None = None
    samples_per_s: float | None = None
    # How long a goal has now been missed without a break, and in all since the plan's first round.
    below_goal_s: float | None = None
    below_goal_total_s: float | None = None
    # The plan's monitors that the devices lack.
    missing_count: int | None = None
    # The devices whose missing data left coverage unknown.
    unmeasured: tuple[str, ...] = ()
    # The file with a proposed plan that meets the missed goals.
    proposal: str | None = None
    message: str
    # On counters, as in a plan.
    guaranteed_coverage: float | None = None
    any_routing_coverage: float | None = None
    routing: RoutingOrigin | None = None
    rests_on: str | None = None
    # What would restore the goal, when rates alone cannot.
    add: tuple[Monitor, ...] = ()
    findings: tuple[Finding, ...] = ()
    # The new rates, sent or shown.
    push: PushReport | None = None

    @property
    def exit_code(self) -> ExitCode:
        return _WATCH_EXIT_CODES.get(self.status, ExitCode.NOT_MET)

    @override
    def __str__(self) -> str:
        details = " ".join(filter(None, [self.message, self.rests_on]))
        return f"{self.at:%Y-%m-%dT%H:%M:%SZ} {self.status}: {details}"
