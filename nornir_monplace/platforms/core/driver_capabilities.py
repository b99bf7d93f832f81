"""What a NAPALM driver supports, such as commit confirmed. Drivers cannot be queried for it."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class DriverCapabilities:
    """The features of one NAPALM driver. The defaults, for an unknown driver, are merge and commit
    only.
    """

    # The name of the commit adapter in `tasks/drivers/`; None selects the generic adapter.
    adapter: str | None = None
    # True if the driver uses an HTTP API instead of SSH.
    over_http: bool = False
    # True if, over SSH, the driver ignores `timeout` and keeps Netmiko's 10 s limit per command.
    ignores_timeout: bool = False
    # commit_config takes revert_in, and has_pending_commit and confirm_commit work.
    has_timer: bool = False
    # A regex that the running config must match for the commit timer to work.
    timer_config_pattern: str | None = None
    # True if an expired commit timer restores the entire config, reverting other users' changes
    # too.
    timer_restores_all: bool = False
    # True if `commit_config` accepts `message`. It is never passed with a timer, since it would
    # hide the timer on Junos.
    takes_message: bool = False
    saves_to_startup: bool = False
    # True if the candidate config and its timer belong to a named session that outlives the
    # connection.
    has_sessions: bool = False
    # True if all users share one candidate config, so that a confirm also commits their edits.
    shares_candidate: bool = False
    # The text that `compare_config` returns in place of a diff if the file cannot be merged.
    error_in_diff: str | None = None

    def can_use_commit_timer(self, running_config: str) -> bool:
        pattern = self.timer_config_pattern
        return self.has_timer and (
            pattern is None or bool(re.search(pattern, running_config, re.M))
        )
