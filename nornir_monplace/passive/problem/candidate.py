"""One candidate for a monitor, and the rates that it may take."""

from fnmatch import fnmatchcase
from itertools import pairwise
from typing import NamedTuple

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.limits import RateSteps, round_rate_down, round_rate_up
from nornir_monplace.model.passive import Monitor


class Candidate(NamedTuple):
    """A port that can hold a monitor. A tuple, since there is one per port and a dataclass is slow
    to copy.
    """

    # `monitor.rate` is the valid N nearest to `target_rate`, at or below it if possible.
    monitor: Monitor
    arcs: tuple[int, ...]
    pps: float
    # The smallest and largest N that the search considers.
    fastest: int
    slowest: int
    steps: RateSteps = "any"
    cost: float = 0.0
    # Its weight in `max_monitors`: a tapped LAG counts once per member.
    monitor_count: int = 1
    # The running cost is the minimum over these lines: (cost at 0 samples/s, cost per sample/s).
    lines: tuple[tuple[float, float], ...] = ()
    fixed: bool = False
    # Whether its rate is unmanaged. If so, its samples are already subtracted from the limits.
    given: bool = False
    deployed_rate: int | None = None
    # The device or line cards whose candidates must all use the same N.
    shared_rate_groups: tuple[str, ...] = ()
    # (sample limit's name, fraction of this candidate's samples that counts against it).
    loads: tuple[tuple[str, float], ...] = ()
    # Those of `arcs` on which it sees a tunnel's outer headers, and so covers nothing.
    encapsulated_arcs: tuple[int, ...] = ()
    # For an MLAG port: the candidates of its two legs, which are selected together at one rate.
    legs: tuple[Candidate, ...] = ()

    @property
    def covered_arcs(self) -> tuple[int, ...]:
        return tuple(arc for arc in self.arcs if arc not in self.encapsulated_arcs)

    @property
    def ports(self) -> tuple[Candidate, ...]:
        """A candidate for each port that it samples."""
        return self.legs or (self,)

    def build_monitor(self, rate: int) -> Monitor:
        same = rate == self.monitor.rate
        return self.monitor if same else self.monitor.model_copy(update={"rate": rate})

    def pin_rate(self, rate: int) -> Candidate:
        return self._replace(
            monitor=self.build_monitor(rate), fastest=rate, slowest=rate, steps="any"
        )

    def compute_running_cost(self, rate: float) -> float:
        return min((base + slope * self.pps / rate for base, slope in self.lines), default=0.0)

    def round_rate_down(self, rate: float) -> int:
        """The largest N in range that is at most `rate`, or else the fastest."""
        return min(max(round_rate_down(rate, self.steps), self.fastest), self.slowest)

    def round_rate_up(self, rate: float) -> int:
        """Return the smallest valid N that is at least `rate`, or else the slowest."""
        return min(max(round_rate_up(rate, self.steps), self.fastest), self.slowest)


def build_cost_lines(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    """Return the (intercept, slope) lines whose minimum is the concave curve from the origin
    through `points`.
    """
    lines = []
    for (samples, cost), (more_samples, more_cost) in pairwise(((0.0, 0.0), *points)):
        slope = (more_cost - cost) / (more_samples - samples)
        lines.append((cost - slope * samples, slope))
    return tuple(lines)


def is_selector_match(pattern: str, device: str, *interfaces: str | None) -> bool:
    """Return whether `pattern` (`device` or `device:interface`, with shell wildcards) matches
    `device` and one of `interfaces`.
    """
    if pattern == device:
        return True
    device_pattern, colon, interface_pattern = (part.strip() for part in pattern.partition(":"))
    if device != device_pattern and not fnmatchcase(device, device_pattern):
        return False
    return not colon or any(
        fnmatchcase(name.casefold(), interface_pattern.casefold())
        or get_interface_key(name) == get_interface_key(interface_pattern)
        for name in interfaces
        if name is not None
    )
