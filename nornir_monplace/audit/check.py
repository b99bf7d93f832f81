"""The definition of a check: its name, its required inputs, and the function that runs it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypedDict

from nornir_monplace.audit.context import AuditContext
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.audit import EvidenceSource, LinkFailure, RequiredPortStatus, SampleLoad
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import FlowComparison
from nornir_monplace.model.passive import HistoryCoverage


class CheckMetrics(TypedDict, total=False):
    """The fields of `Audit` that a check can supply."""

    sample_loads: tuple[SampleLoad, ...]
    required_ports: tuple[RequiredPortStatus, ...]
    worst_failure: LinkFailure
    history: HistoryCoverage
    flows: tuple[FlowComparison, ...]


@dataclass(frozen=True)
class Outcome:
    """The result of a check. The runner derives the status from it."""

    summary: str
    findings: Sequence[Finding] = ()
    # False if the result depends on something unknown: the check can fail, but cannot pass.
    is_conclusive: bool = True
    # False if there is no goal or limit to compare the result with: the check is skipped.
    has_criterion: bool = True
    metrics: CheckMetrics = field(default_factory=CheckMetrics)
    # The devices whose sampling was compared with a source other than their config.
    evidence: Mapping[EvidenceSource, frozenset[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class RequiredInput:
    is_available: Callable[[AuditContext], bool]
    # The check's status if it is not available. "omitted" leaves the check out of the audit.
    status: Literal["skipped", "unknown", "omitted"]
    reason: str


@dataclass(frozen=True)
class AuditCheck:
    name: str
    # Checks are listed in ascending order of this number.
    order: int
    run: Callable[[AuditContext, Deadline], Outcome]
    # Tested in order; the first that is unavailable decides the status.
    inputs: tuple[RequiredInput, ...] = ()
    # The fraction of the remaining time that `run` gets.
    time_share: float = 1.0
    # True if it can reject an input file, so that it runs before the slow checks.
    validates_input: bool = False


CONFIGS = RequiredInput(lambda context: context.has_configs, "unknown", "no config was read")
TRAFFIC = (
    RequiredInput(lambda context: context.needs_traffic, "skipped", "the policy sets no goal"),
    RequiredInput(lambda context: context.traffic is not None, "unknown", "no config was read"),
    RequiredInput(lambda context: context.has_traffic, "unknown", "there is no traffic to measure"),
)
