"""What the monitoring in force sees, and whether that is enough. None always means "not known"."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from nornir_monplace.errors import ExitCode
from nornir_monplace.model.base import Direction, Frozen, RecordField
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import FlowComparison
from nornir_monplace.model.monitoring import Collector, ConfiguredProbe, Sampler
from nornir_monplace.model.passive import HistoryCoverage, Monitor
from nornir_monplace.model.routes import RoutingOrigin
from nornir_monplace.model.traffic import TrafficOrigin

# "unknown" is "could not check": never a pass.
AuditStatus = Literal["pass", "fail", "unknown"]
# "warning" does not fail an audit. "skipped": there was nothing to hold it to, such as no plan.
CheckStatus = Literal["pass", "warning", "fail", "unknown", "skipped"]
EvidenceSource = Literal["router_counters", "flow_records"]


class Check(Frozen):
    name: str
    status: CheckStatus
    # What was found, in one line.
    summary: str
    # Positions in the audit's `findings`.
    findings: tuple[int, ...] = ()


class MonitorInForce(Monitor):
    samples_per_s: float | None = None


class RequiredPortStatus(Frozen):
    """One direction of a port that an entry of `require` matches."""

    device: str
    interface: str
    description: str | None = None
    # The entry's class or selectors.
    ports: str
    direction: Direction
    # False if the interface has a finding under `require`, in either direction.
    met: bool
    # None if it is not sampled.
    rate: int | None = None
    # The cache timeout and the optional fields, on a device with `detect` or `fields`.
    timeout_s: int | None = None
    fields: tuple[RecordField, ...] | None = None
    # The time by which the entry's flood has given its samples, at the entry's confidence.
    detection_s: float | None = None


class UnseenDemand(Frozen):
    source: str
    target: str
    bps: float
    coverage: float
    unseen_bps: float


class LinkCoverage(Frozen):
    """A link or edge port. `unseen` is traffic on it that is not covered anywhere on its path."""

    link: str
    a_to_b_bps: float | None = None
    b_to_a_bps: float | None = None
    a_to_b_unseen_bps: float | None = None
    b_to_a_unseen_bps: float | None = None
    # Whether a running probe covers it. None if unknown, and for an edge port.
    watched: bool | None = None


class SampleLoad(Frozen):
    """Samples per second on a device, on one of its line cards, or (no device) at the collector."""

    device: str | None = None
    linecard: str | None = None
    samples_per_s: float
    max_samples_per_s: float | None = None


class LinkFailure(Frozen):
    """The figures once a link has failed and the IGP has rerouted."""

    link: str
    coverage: float
    guaranteed_coverage: float | None = None
    any_routing_coverage: float | None = None
    # Traffic that is left without a path. It does not count in the coverage.
    cut_off_bps: float = 0
    # False when time ran out before every other link was shown to be no worse.
    proven_worst: bool = True


class BaselineComparison(Frozen):
    """How an audit differs from an earlier one. Each fault has its own state in `baseline`."""

    # The checks with a new or worse fault, and those that no longer reach a conclusion.
    worse_checks: tuple[str, ...] = ()
    # The baseline's faults that are gone.
    resolved: tuple[Finding, ...] = ()


class Audit(Frozen):
    """The result of `audit_network`: what the deployed monitoring covers, and whether it meets the
    policy.

    `status` is pass, fail or unknown. `checks` has one verdict per check, and refers to `findings`
    by index. A metric that is None is unknown.
    """

    format: Literal[1] = 1
    # Independent of `baseline`.
    status: AuditStatus
    # One sentence: whether the verdict rests on configs, routers' counters or flow records.
    evidence: str | None = None
    baseline: BaselineComparison | None = None
    measured_at: AwareDatetime | None = None
    traffic: TrafficOrigin | None = None
    # The routers and interfaces that were taken out of service, and the traffic that this leaves
    # without a path. That traffic does not count in the coverage.
    simulated_failures: tuple[str, ...] = ()
    cut_off_bps: float | None = None

    # What the policy asks, and the figures in force, which are named as in a plan.
    goal: float | None = None
    target_rate: int | None = None
    coverage: float | None = None
    guaranteed_coverage: float | None = None
    any_routing_coverage: float | None = None
    routing: RoutingOrigin | None = None
    rests_on: str | None = None
    seen: float | None = None
    seen_twice: float | None = None
    samples_per_s: float | None = None

    checks: tuple[Check, ...]
    # The most severe first.
    findings: tuple[Finding, ...] = ()
    # Devices from which nothing could be read.
    unread: tuple[str, ...] = ()
    monitors: tuple[MonitorInForce, ...] = ()
    # Of the links' ends and the edge ports, by `device:interface`.
    descriptions: dict[str, str] = Field(default_factory=dict)
    required_ports: tuple[RequiredPortStatus, ...] = ()
    # The largest first.
    unseen_demands: tuple[UnseenDemand, ...] = ()
    # One for each of the network's links, in the same order.
    links: tuple[LinkCoverage, ...] = ()
    sample_loads: tuple[SampleLoad, ...] = ()
    worst_failure: LinkFailure | None = None
    history: HistoryCoverage | None = None
    flows: tuple[FlowComparison, ...] = ()

    @model_validator(mode="after")
    def _validate_finding_indexes(self) -> Self:
        if any(not 0 <= i < len(self.findings) for check in self.checks for i in check.findings):
            raise ValueError("`checks` refers to an entry that `findings` does not have")
        return self

    @property
    def passed(self) -> bool:
        return self.status == "pass"

    @property
    def exit_code(self) -> ExitCode:
        if self.passed or (self.baseline and not self.baseline.worse_checks):
            return ExitCode.DONE
        regressed = {f.device for f in self.findings if f.baseline in ("new", "worse")}
        unread = regressed.intersection(self.unread) if self.baseline else self.unread
        return ExitCode.DEVICE if unread else ExitCode.NOT_MET

    @property
    def unwatched_links(self) -> tuple[str, ...]:
        return tuple(
            link_coverage.link for link_coverage in self.links if link_coverage.watched is False
        )

    def get_check(self, name: str) -> Check:
        return next(check for check in self.checks if check.name == name)

    def get_check_findings(self, check: Check) -> tuple[Finding, ...]:
        return tuple(self.findings[position] for position in check.findings)


def derive_status(findings: Iterable[Finding]) -> CheckStatus:
    """A fault that is certain outranks one that could not be checked. Waived ones are ignored."""
    severities = {finding.severity for finding in findings if not finding.waived}
    if "error" in severities:
        return "fail"
    if "unknown" in severities:
        return "unknown"
    return "warning" if "warning" in severities else "pass"


class Inspection(Frozen):
    """What one config samples and probes."""

    format: Literal[1] = 1
    platform: str
    hostname: str | None = None
    # Those whose samples reach no collector too, with `exporting` false.
    monitors: tuple[Sampler, ...] = ()
    collectors: tuple[Collector, ...] = ()
    probes: tuple[ConfiguredProbe, ...] = ()
    findings: tuple[Finding, ...] = ()
