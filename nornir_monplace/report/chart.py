"""The coverage curve's geometry, in SVG units."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from nornir_monplace.model.passive import CurvePoint

_MAX_TICKS = 8


@dataclass(frozen=True)
class Chart:
    points: Sequence[CurvePoint]
    max_monitor_count: int
    plan: CurvePoint
    width: int = 720
    height: int = 290
    left: int = 48
    right: int = 704
    top: int = 14
    bottom: int = 246

    def x(self, monitors: float) -> float:
        return round(self.left + (self.right - self.left) * monitors / self.max_monitor_count, 1)

    def y(self, share: float) -> float:
        return round(self.bottom - (self.bottom - self.top) * share, 1)

    def line(self, metric: str) -> str:
        """The SVG points of `coverage` or `guaranteed_coverage`; empty when there are none."""
        values = ((point.monitors, getattr(point, metric)) for point in self.points)
        return " ".join(f"{self.x(n)},{self.y(share)}" for n, share in values if share is not None)

    @property
    def rows(self) -> list[CurvePoint]:
        """`plan` and `points`, by monitor count. A point with the plan's count must cover more."""
        others = (
            point
            for point in self.points
            if point.monitors != self.plan.monitors
            or _get_ranking_coverage(point) > _get_ranking_coverage(self.plan)
        )
        return sorted([self.plan, *others], key=lambda point: point.monitors)

    @property
    def ticks(self) -> range:
        steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
        step = next(step for step in steps if step * _MAX_TICKS >= self.max_monitor_count)
        return range(0, self.max_monitor_count + 1, step)


def build_chart(points: Sequence[CurvePoint], plan: CurvePoint) -> Chart:
    """Chart `points` and `plan`, without the false plateaus and dips of a timed-out search."""
    displayed: list[CurvePoint] = []
    ranked = sorted(
        [*points, plan], key=lambda point: (point.monitors, -_get_ranking_coverage(point))
    )
    for point in ranked:
        if not displayed or (
            point.monitors > displayed[-1].monitors
            and (
                point.status == "optimal"
                or _get_ranking_coverage(point) > _get_ranking_coverage(displayed[-1])
            )
        ):
            displayed.append(point)
    # Drop a last point beyond twice the other monitor counts, since it would compress the x axis.
    if len(displayed) > 2 and displayed[-1].monitors > 2 * max(
        displayed[-2].monitors, plan.monitors
    ):
        displayed.pop()
    return Chart(displayed, max(1, plan.monitors, displayed[-1].monitors), plan)


def _get_ranking_coverage(point: CurvePoint) -> float:
    guaranteed = point.guaranteed_coverage
    return round(point.coverage if guaranteed is None else guaranteed, 6)
