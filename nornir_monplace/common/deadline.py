"""The time limit, stop event and progress callback of a search."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Event


@dataclass(frozen=True)
class Deadline:
    """A search's time limit, stop event and progress callback. The default never expires.

    Args:
        ends_at: The expiry time, on the `time.monotonic` clock.
        stop: Setting this event, as Ctrl-C does, expires the deadline immediately.
        progress: Called with each progress message.
    """

    ends_at: float = math.inf
    stop: Event = field(default_factory=Event)
    progress: Callable[[str], None] | None = None

    def limit_to(self, seconds: float) -> Deadline:
        """Return a copy that expires no later than `seconds` from now."""
        return replace(self, ends_at=min(self.ends_at, time.monotonic() + seconds))

    def allocate_share(self, share: float) -> Deadline:
        """Return a deadline for one stage, with the fraction `share` of the remaining time."""
        return self.limit_to(self.remaining_s * share)

    @property
    def remaining_s(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.ends_at - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining_s <= 0

    def report_progress(self, message: str) -> None:
        if self.progress is not None:
            self.progress(message)


NO_DEADLINE = Deadline()
# Restricts a computation to the results that are already available.
EXPIRED_DEADLINE = Deadline(ends_at=0.0)
