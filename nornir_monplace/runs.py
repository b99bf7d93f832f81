"""The whole offline job on one network: plan, render, audit and report."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from nornir_monplace.common.deadline import NO_DEADLINE, Deadline
from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import DeviceError, ExitCode
from nornir_monplace.export.configs import (
    list_incomplete_devices,
    render_plan_files,
    write_rendered,
)
from nornir_monplace.files.documents import write_document
from nornir_monplace.files.generated_directory import check_generated_directory
from nornir_monplace.files.outputs import OutputKind, check_output_file
from nornir_monplace.files.writing import check_output_directory, write_text
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.demands import Demands
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory
from nornir_monplace.model.network import Network
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.snapshot import Snapshot
from nornir_monplace.model.traffic_inputs import DEFAULT_FLOWS_TOLERANCE, TrafficInputs
from nornir_monplace.planning import build_plan
from nornir_monplace.report.page import render_page
from nornir_monplace.review.choices import Choices
from nornir_monplace.review.review import build_review

_OUTPUT_FILES: dict[str, OutputKind] = {
    "audit.json": "audit",
    "report.html": "report",
    "plan.json": "plan",
}


@dataclass(frozen=True, eq=False)
class Run:
    """The result of `run`.

    Attributes:
        plan: The plan.
        audit: The audit of the configuration deployed before the plan.
        configs: The rendered texts, by file name.
        report_html: The HTML report.
        changed_devices: The devices whose config the plan changes.
        choices: The alternatives that the report compares.
        incomplete_devices: The devices whose config is refused or marked INCOMPLETE.
    """

    plan: Plan
    audit: Audit
    configs: dict[str, str]
    report_html: str
    changed_devices: tuple[str, ...]
    choices: tuple[Choices, ...] = ()
    incomplete_devices: tuple[str, ...] = ()

    @property
    def unread_devices(self) -> tuple[str, ...]:
        """The devices that could not be read, or whose config could not."""
        return tuple(filter(self.plan.is_unread, self.plan.devices))

    @property
    def exit_code(self) -> ExitCode:
        """DEVICE with `unread_devices`, NOT_MET with `incomplete_devices`, else DONE.

        The status of `audit` is ignored.
        """
        if self.unread_devices:
            return ExitCode.DEVICE
        return ExitCode.NOT_MET if self.incomplete_devices else ExitCode.DONE

    def check_writable(self, directory: Path) -> None:
        """Raise InputError if `write` would replace a file that is not monplace output."""
        check_run_directory(directory)
        check_generated_directory(directory / "configs", self.configs)

    def write(self, folder: str | Path) -> list[Finding]:
        """Write `plan.json`, `audit.json`, `configs/` and `report.html`.

        Args:
            folder: The output directory.

        Returns:
            A finding for each manually edited config that was backed up.

        Raises:
            InputError: If a foreign file has one of these names. Nothing is written.
        """
        directory = Path(folder)
        self.check_writable(directory)
        backup_findings = write_rendered(directory / "configs", self.configs)
        write_document(directory / "audit.json", self.audit)
        write_text(directory / "report.html", self.report_html)
        # Write plan.json last, so that a pipeline never finds it without the other files.
        write_document(directory / "plan.json", self.plan)
        return backup_findings


def check_run_directory(directory: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise InputError if the fixed file names of a run would replace `inputs` or foreign files."""
    check_output_directory(directory)
    check_output_directory(directory / "configs")
    input_paths = list(inputs)
    for name, kind in _OUTPUT_FILES.items():
        check_output_file(directory / name, kind, input_paths)


def require_readable_device(snapshot: Snapshot) -> None:
    if not any(device.was_read for device in snapshot.devices):
        first_finding = f" {snapshot.findings[0]}" if snapshot.findings else ""
        raise DeviceError(
            f"No device could be read ({format_list(snapshot.failed)}).{first_finding}"
        )


def run(
    network: Network,
    demands: Demands | None = None,
    policy: Policy | None = None,
    *,
    templates: str | Path | None = None,
    deadline: Deadline = NO_DEADLINE,
    history: LoadHistory | None = None,
    flows: Flows | None = None,
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE,
) -> Run:
    """Plan, render, audit and report, without connecting to any device.

    Args:
        network: The network to monitor.
        demands: The traffic matrix, or None to estimate it from counters.
        policy: Goals and limits, or None for the defaults.
        templates: A directory whose files override the bundled templates.
        deadline: Ends the search early and receives progress messages.
        history: Load history from `read_history`.
        flows: Flow records from `read_flows`.
        flows_tolerance: The relative error allowed for `flows`.

    Returns:
        The results, which `Run.write` stores.

    Raises:
        GoalError: If no plan meets the policy.
        InputError: If an input is invalid.
    """
    inputs = TrafficInputs(demands, history, flows, flows_tolerance)
    return build_run(network, inputs, policy or Policy(), templates, deadline)


def build_run(
    network: Network,
    inputs: TrafficInputs,
    policy: Policy,
    templates: str | Path | None = None,
    deadline: Deadline = NO_DEADLINE,
) -> Run:
    directory = None if templates is None else Path(templates)
    plan, traffic = build_plan(network, inputs, policy, deadline)
    review = build_review(network, plan, inputs, directory, deadline, traffic=traffic)
    return Run(
        plan,
        review.audit,
        configs=render_plan_files(plan, review.changes, directory),
        report_html=render_page(review),
        changed_devices=tuple(name for name, change in review.changes.items() if change.steps),
        choices=tuple(review.choices),
        incomplete_devices=list_incomplete_devices(review.changes),
    )
