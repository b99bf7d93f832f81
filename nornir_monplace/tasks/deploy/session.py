"""One device's connection, and commits that leave no candidate, lock or timer behind."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import sleep
from typing import Self

from napalm.base import NetworkDriver
from napalm.base.exceptions import CommitConfirmException
from nornir.core.task import Task

from nornir_monplace.common.formatting import format_list
from nornir_monplace.errors import DeviceError, InputError, MonplaceError
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.journal import Attempt
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.platform import Platform
from nornir_monplace.tasks.drivers.adapter import Adapter
from nornir_monplace.tasks.drivers.registry import create_adapter, get_driver_capabilities
from nornir_monplace.tasks.inventory.connection import (
    CONNECTION,
    close_driver,
    describe_driver_error,
    get_driver,
    get_optional_args,
    is_recorded,
)

_COMMIT_MESSAGE = "monplace"
_POLL_INTERVAL_S = 5
# Seconds to wait beyond `confirm_s`, since timers have minute resolution and a rollback takes time.
# A commit still pending after that is a DeviceError.
_TIMER_GRACE_S = 90


class Session:
    """A config session. Each failure is a DeviceError that names the step and omits
    device output.
    """

    def __init__(self, task: Task, platform: Platform) -> None:
        self.task = task
        self.platform = platform
        self._is_shared_connection = CONNECTION in task.host.connections
        self._supports_timer = False
        # The last config read. It contains secrets, so pass it only to the adapter.
        self._running_config = ""
        self._initial_config = ""
        self._is_timer_hidden = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_shared_connection:
            self.disconnect()

    @property
    def driver(self) -> NetworkDriver:
        return get_driver(self.task)

    @property
    def capabilities(self) -> DriverCapabilities:
        return get_driver_capabilities(type(self.driver))

    def disconnect(self) -> None:
        """Release this session's lock and candidate only. The next call reconnects."""
        self._is_shared_connection = False
        close_driver(self.task.host)

    def read_running_config(self, sent: str = "") -> DeviceConfig:
        """Return the running config. Raises DeviceError unless it has the lines in `sent`."""
        try:
            with _wrap_driver_errors("reading its config"):
                text = self.driver.get_config(retrieve="running")["running"]
        except DeviceError:
            if not self._is_shared_connection:
                raise
            self.disconnect()  # Nornir also caches dead connections
            return self.read_running_config(sent)
        self._running_config = text or ""
        self._supports_timer = self.capabilities.can_use_commit_timer(self._running_config)
        try:
            config = self.platform.read(text or "")
        except InputError:
            config = DeviceConfig()
        if not config.routing.interfaces:
            # An account without read permission gets an error message instead of the config.
            raise DeviceError(
                f"What it returned is not a whole {self.platform.name} config. "
                "Check its platform and the account's rights."
            )
        if sent and (
            missing_lines := [f"`{line}`" for line in self.platform.find_lost_lines(sent, text)]
        ):
            raise DeviceError(
                f"Read back, its config does not show {format_list(missing_lines, 3)}."
            )
        return config

    def has_pending_commit(self) -> bool:
        """Whether any user's confirm timer is running, which may revert the config."""
        if not self._supports_timer:
            return False
        with _wrap_driver_errors("asking for pending commits"):
            try:
                return create_adapter(self.driver).has_pending_commit()
            except CommitConfirmException:  # Junos before 14.1
                self._supports_timer = False
                return False

    def find_commit_blocker(self) -> str | None:
        """Return why this connection must not commit, or None if it may."""
        if is_recorded(self.task.host):
            return "It is played back from files by NAPALM's mock driver, and cannot be changed."
        options = get_optional_args(self.task.host)
        unlocked = options.get("lock_disable") and not options.get("config_private")
        if unlocked and self.capabilities.shares_candidate:
            return (
                "With `lock_disable`, a commit would take other people's edits along. "
                "Remove it from `optional_args`."
            )
        if not self._running_config:
            self.read_running_config()
        with _wrap_driver_errors("checking that it can be changed"):
            return create_adapter(self.driver).find_blocker(self._running_config)

    def iter_commit_side_effects(self, confirm_s: int) -> Iterator[Finding]:
        device = self.task.host.name
        if not is_recorded(self.task.host) and (blocker := self.find_commit_blocker()):
            yield Finding(
                id="commit-blocked",
                device=device,
                message="A commit will be refused.",
                remedy=blocker,
            )
        for finding in create_adapter(self.driver).iter_driver_side_effects(self._running_config):
            yield finding.model_copy(update={"device": device})
        if confirm_s and self._supports_timer and self.capabilities.timer_restores_all:
            yield Finding(
                id="timer-restores-config",
                severity="info",
                device=device,
                message="A commit that is not confirmed is taken back by restoring the whole "
                "config, which also discards what others change while its timer runs.",
                remedy="Push while nobody else is changing it.",
            )
        if self.capabilities.saves_to_startup:
            yield Finding(
                id="commit-saves-startup",
                device=device,
                message="A commit also saves the running config to startup, "
                "with anyone's unsaved changes.",
                remedy="Compare the two first if that matters.",
            )
        if confirm_s and not self._supports_timer:
            yield Finding(
                id="no-commit-timer",
                severity="info",
                device=device,
                message="No confirm timer here: a change that cuts the device off stays in force.",
                remedy="Configure `archive` with a `path`."
                if self.capabilities.timer_config_pattern
                else "",
            )

    def create_attempt(self, confirm_s: int) -> Attempt:
        return Attempt(
            session=f"monplace_{secrets.token_hex(4)}" if self.capabilities.has_sessions else None,
            confirm_s=confirm_s if confirm_s and self._supports_timer else None,
        )

    def commit(
        self, step: str, attempt: Attempt, check: Callable[[DeviceConfig], None]
    ) -> DeviceConfig:
        """Merge one step and read it back. It is confirmed only if `check` does not raise."""
        if attempt.session:
            self.driver.config_session = attempt.session
        self._initial_config = self._initial_config or self._running_config
        adapter = create_adapter(self.driver)
        with adapter.guard_commit(self._running_config):
            config = self._merge_step(adapter, step, attempt, check)
            if attempt.confirm_s:
                confirmed = self._confirm_commit()
                config = (
                    self.read_running_config()
                )  # the timer may have run out just before the confirm
                check(config)
                if not confirmed:
                    self._is_timer_hidden = True
                    raise DeviceError(
                        "It does not show the timer of our commit, which cannot be confirmed. "
                        "Push again; if that fails too, use `--confirm-timer 0`."
                    )
        return config

    def _merge_step(
        self, adapter: Adapter, step: str, attempt: Attempt, check: Callable[[DeviceConfig], None]
    ) -> DeviceConfig:
        before, committed = self._running_config, False
        # Do not discard if the load fails: the lock and the edits may be another user's.
        with _wrap_driver_errors("loading the change", step):
            self.driver.load_merge_candidate(config=step)
        try:
            self._commit_loaded(step, attempt)
            committed = True
            config = self.read_running_config(step)
            check(config)
        except DeviceError:
            # Before a commit or a failed merge, a running timer may be another user's.
            if attempt.confirm_s and (committed or adapter.merge_failed):
                # on failure, `clean_up_attempt` waits for the timer
                with suppress(Exception):
                    adapter.end_timer(before, step)
            if not committed:
                with suppress(Exception):
                    self.driver.discard_config()
            raise
        return config

    def _commit_loaded(self, step: str, attempt: Attempt) -> None:
        if error_text := self.capabilities.error_in_diff:
            with _wrap_driver_errors("comparing the change"):
                if error_text in self.driver.compare_config():
                    raise DeviceError("It cannot merge the file (error 5).")
        with _wrap_driver_errors("committing", step):
            if attempt.confirm_s:
                self.driver.commit_config(revert_in=attempt.confirm_s)
            elif self.capabilities.takes_message:
                self.driver.commit_config(message=_COMMIT_MESSAGE)
            else:
                self.driver.commit_config()

    def _confirm_commit(self) -> bool:
        """Confirm the timed commit, and return True; return False if no commit is pending."""
        if not self.has_pending_commit():
            return False  # timer expired, ended by another commit, or hidden
        with _wrap_driver_errors("confirming"):
            if self.capabilities.shares_candidate and self.driver.compare_config():
                raise DeviceError("Someone began to edit it; a confirm would commit their edits.")
            self.driver.confirm_commit()
        return True

    def clean_up_attempt(self, attempt: Attempt, progress: Callable[[str], None]) -> None:
        """Discard the config session of the failed `attempt`, and wait for its timer."""
        self.disconnect()
        self.read_running_config()
        if attempt.session:
            self.driver.config_session = attempt.session
            with suppress(Exception):  # the session may be committed, or never opened
                self.driver.discard_config()
            self.driver.config_session = None
        self._wait_for_timer(attempt, progress)
        if self._initial_config:
            create_adapter(self.driver).clean_up(self._initial_config, self._running_config)

    def _wait_for_timer(self, attempt: Attempt, progress: Callable[[str], None]) -> None:
        is_hidden, self._is_timer_hidden = self._is_timer_hidden and not attempt.session, False
        if not attempt.confirm_s or not (is_hidden or self.has_pending_commit()):
            return
        # The timer's owner is unknown, so never confirm it from a new connection.
        progress(f"{self.task.host.name}: waiting up to {attempt.confirm_s} s for its timer.")
        if is_hidden:
            sleep(attempt.confirm_s + _TIMER_GRACE_S)
        for _ in range(0, attempt.confirm_s + _TIMER_GRACE_S, _POLL_INTERVAL_S):
            sleep(_POLL_INTERVAL_S)
            if not self.has_pending_commit():
                # the timer clears when the rollback starts, not ends
                sleep(_POLL_INTERVAL_S)
                return
        raise DeviceError("A timed commit is still pending on it.")


@contextmanager
def _wrap_driver_errors(action: str, sent: str = "") -> Iterator[None]:
    """Convert a driver exception to a DeviceError that names `action` and the line of `sent`."""
    try:
        yield
    except MonplaceError:
        raise
    except Exception as error:
        line = _find_quoted_line(str(error), sent)
        location = f" at `{line}`" if line else ""
        raise DeviceError(
            f"Failed in {action}{location}: {describe_driver_error(error)}."
        ) from None


def _find_quoted_line(error_text: str, sent: str) -> str | None:
    """Return the one line of `sent` that `error_text` quotes. The rest may contain secrets."""
    lines = {line.strip() for line in sent.splitlines() if len(line.split()) > 1}
    quoted = [line for line in lines if line in error_text]
    longest = max(quoted, key=len, default=None)
    return longest if longest and all(line in longest for line in quoted) else None
