"""The geometry of coverage over time, in SVG units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.model.passive import HistoryCoverage
from nornir_monplace.review.views import View

_LABELS = {"now": "Now", "plan": "After the plan"}
_HOUR_S, _DAY_S = 3600, 86_400
_TICK_STEPS_S = (60, 300, 900, _HOUR_S, 3 * _HOUR_S, 6 * _HOUR_S, _DAY_S, 2 * _DAY_S, 7 * _DAY_S)
_MAX_TICKS = 10
_TEXT_HEIGHT = 14


@dataclass(frozen=True)
class Line:
    name: str
    label: str
    path: str
    label_y: float
    summary: HistoryCoverage


@dataclass(frozen=True)
class Timeline:
    first_s: float
    last_s: float
    # The coverage at the bottom of the y axis.
    min_axis_share: float
    lines: tuple[Line, ...] = ()
    width: int = 1100
    height: int = 250
    left: int = 48
    right: int = 990
    top: int = 14
    bottom: int = 224

    def x(self, time_s: float) -> int:
        fraction = (time_s - self.first_s) / (self.last_s - self.first_s or 1)
        return round(self.left + (self.right - self.left) * fraction)

    def y(self, share: float) -> float:
        return round(
            self.top + (self.bottom - self.top) * (1 - share) / (1 - self.min_axis_share), 1
        )

    @property
    def shares(self) -> list[float]:
        step = 0.02 if self.min_axis_share > 0.85 else 0.1 if self.min_axis_share > 0.45 else 0.2
        return [1 - step * n for n in range(1 + int((1 - self.min_axis_share) / step + 1e-9))]

    @property
    def ticks(self) -> list[tuple[int, str]]:
        min_step_s = (self.last_s - self.first_s) / _MAX_TICKS
        step_s = next(
            (s for s in _TICK_STEPS_S if s >= min_step_s), math.ceil(min_step_s / _DAY_S) * _DAY_S
        )
        time_format = "%d %b" if step_s >= _DAY_S else "%d %b %H:%M"
        times = range(math.ceil(self.first_s / step_s) * step_s, int(self.last_s) + 1, step_s)
        return [
            (self.x(time), datetime.fromtimestamp(time, UTC).strftime(time_format))
            for time in times
        ]

    def format_svg_path(self, times: Floats, shares: Floats) -> str:
        """The worst share at each x, with a break wherever the history has a gap."""
        xs, first_indexes = np.unique([self.x(time) for time in times], return_index=True)
        steps = np.diff(times, prepend=-np.inf)
        after_gap = (steps > 3 * np.median(steps))[first_indexes] | (first_indexes == 0)
        return "".join(
            f"M{x} {self.y(share)}h0" if starts else f"L{x} {self.y(share)}"
            for x, share, starts in zip(
                xs, np.minimum.reduceat(shares, first_indexes), after_gap, strict=True
            )
        )


def build_timeline(times: Floats, views: Sequence[View], goal: float) -> Timeline | None:
    displayed = [(view.name, view.over_time) for view in views if view.over_time is not None]
    if not displayed:
        return None
    lowest = min(goal, *(over_time.summary.worst_coverage for _, over_time in displayed))
    axes = Timeline(float(times[0]), float(times[-1]), max(0, math.floor(10 * lowest - 0.1) / 10))
    lines: list[Line] = []
    for name, over_time in displayed:
        label_y = axes.y(over_time.lower_bounds[-1]) + 4
        if lines and abs(label_y - lines[0].label_y) < _TEXT_HEIGHT:
            label_y = lines[0].label_y + _TEXT_HEIGHT
        path = axes.format_svg_path(times, over_time.lower_bounds)
        lines.append(Line(name, _LABELS[name], path, label_y, over_time.summary))
    return replace(axes, lines=tuple(lines))
