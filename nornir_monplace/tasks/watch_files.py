"""A watch's files. Once it runs, a file that cannot be written is a finding, never an error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from nornir_monplace.errors import InputError
from nornir_monplace.export.watch_metrics import format_watch_metrics
from nornir_monplace.files.documents import read_document, write_document
from nornir_monplace.files.outputs import check_output_file
from nornir_monplace.files.text import read_text
from nornir_monplace.files.writing import check_output_directory, write_text
from nornir_monplace.history.snapshots import append_poll
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.outcome import WatchReport
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.snapshot import Snapshot
from nornir_monplace.model.watch import WatchState


@dataclass(kw_only=True)
class WatchFiles:
    plan_path: Path | None
    state_path: Path | None
    metrics_path: Path | None
    history_directory: Path | None
    state: WatchState = field(default_factory=WatchState)
    # The failed writes of the current round.
    findings: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.history_directory is not None:
            check_output_directory(self.history_directory)
        if (path := self.metrics_path) is None:
            return
        if not path.exists():
            check_output_directory(path.parent)
        elif (text := read_text(path)) and not text.startswith("# HELP monplace_watch_"):
            raise InputError(f"{path}: holds no metrics of a watch. Give another --metrics path.")

    @property
    def proposal_path(self) -> Path | None:
        return self.plan_path and self.plan_path.with_name(f"{self.plan_path.stem}.proposed.json")

    def load_state(self, plan_sha256: str) -> None:
        """Load `state`. If it is for another `plan_sha256`, reset everything but `retuned_at`."""
        if self.state_path is not None and self.state_path.exists():
            self.state = read_document(self.state_path, WatchState)
        if self.state.plan_sha256 not in (None, plan_sha256):
            self.state = WatchState(retuned_at=self.state.retuned_at)
        self.state = self.state.model_copy(update={"plan_sha256": plan_sha256})

    def store_state(self, state: WatchState) -> bool:
        self.state = state
        return self.try_write(self.state_path, lambda path: write_document(path, state))

    def store_poll(self, snapshot: Snapshot) -> None:
        self.try_write(self.history_directory, lambda path: append_poll(path, snapshot))

    def store_metrics(self, report: WatchReport) -> None:
        name = str(self.plan_path.resolve()) if self.plan_path else "plan"
        text = format_watch_metrics(report, self.state, name)
        self.try_write(self.metrics_path, lambda path: write_text(path, text))

    def load_proposal(self) -> Plan | None:
        """The proposal that an earlier round wrote for this plan, if it is still there."""
        path = self.proposal_path
        if path is None or not self.state.has_proposal:
            return None
        try:
            return read_document(path, Plan)
        except InputError:
            return None

    def store_proposal(self, proposal: Plan) -> bool:
        def write_proposal(path: Path) -> None:
            check_output_file(path, "plan")
            write_document(path, proposal)

        return self.try_write(self.proposal_path, write_proposal)

    def try_write(self, path: Path | None, write: Callable[[Path], object]) -> bool:
        """Call `write(path)` unless `path` is None. On failure, add a finding and return False."""
        try:
            if path is not None:
                write(path)
        except InputError as error:
            self.findings.append(Finding(id="watch-file-unwritten", message=str(error)))
            return False
        return True
