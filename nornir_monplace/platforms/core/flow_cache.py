"""Flow caches and caps on samples: how much a device can export, and how late."""

from collections.abc import Iterator

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Capacity

# A longer active timeout, in seconds, is a finding: collectors aggregate over one to five minutes,
# and count a record's bytes in the interval in which it arrives.
MAX_ACTIVE_TIMEOUT_S = 300
# A cache with fewer entries is a finding. No platform's default is smaller.
_MIN_CACHE_ENTRIES = 1024


def check_active_timeout(
    subject: str, seconds: int, remedy: str, *, is_explicit: bool
) -> Iterator[Finding]:
    """Yield a finding if the active timeout, `seconds`, exceeds `MAX_ACTIVE_TIMEOUT_S`."""
    if seconds > MAX_ACTIVE_TIMEOUT_S:
        qualifier = (
            "an active timeout of" if is_explicit else "no active timeout, and the default is"
        )
        duration = f"{seconds:,} s" if seconds % 60 else f"{seconds // 60:,} minutes"
        yield Finding(
            id="active-timeout-long",
            message=(
                f"{subject} has {qualifier} {duration}. Long flows "
                "are reported that late, and as peaks."
            ),
            remedy=remedy,
        )


def check_cache_size(subject: str, entries: int | None, remedy: str) -> Iterator[Finding]:
    """Yield a finding if a cache of `entries` flows is too small for any load."""
    if entries is not None and entries < _MIN_CACHE_ENTRIES:
        yield Finding(
            id="cache-too-small",
            message=f"{subject} holds only {entries:,} flows.",
            remedy=remedy,
        )


def build_cache_capacity(
    subject: str, entries: int, idle_s: int, remedy: str, *, per_linecard: bool
) -> Capacity:
    """Return the flows/s that a cache of `entries` sustains, if each flow keeps its entry for
    `idle_s`.
    """
    return Capacity(
        kind="flows",
        limit=f"{subject} holds {entries:,} flows, each for at least {idle_s:,} s",
        per_s=entries / max(idle_s, 1),
        per_linecard=per_linecard,
        remedy=remedy,
    )


def build_sample_capacity(line: str, per_s: int) -> Capacity:
    """Return the capacity of `per_s` samples/s that the config statement `line` sets."""
    return Capacity(
        kind="samples",
        limit=f"`{line}` passes {per_s:,} samples/s",
        per_s=per_s,
        remedy=f"Sample more slowly or on fewer ports, or raise `{line}`.",
    )


def build_zero_cap_finding(line: str) -> Finding:
    return Finding(
        id="not-running",
        severity="error",
        message=f"`{line}` is 0, so nothing is sampled.",
        remedy="Raise it, or delete it.",
    )
