"""Which points of the coverage curve the report draws."""

from nornir_monplace.model.passive import CurvePoint
from nornir_monplace.report.chart import build_chart


def build_point(monitors, coverage, status="feasible"):
    return CurvePoint(monitors=monitors, coverage=coverage, gain=0, status=status)


def test_no_point_is_drawn_that_fewer_monitors_or_the_plan_beat():
    result = [
        build_point(0, 0),
        build_point(5, 0.5),
        build_point(9, 0.5),
        build_point(30, 0.7),
        build_point(40, 0.97),
    ]
    drawn = build_chart([*result, build_point(900, 1, "optimal")], build_point(20, 0.95))
    assert [one.monitors for one in drawn.points] == [0, 5, 20, 40]
    assert drawn.max_monitor_count == 40


def test_a_proven_point_is_not_replaced_by_a_plan_that_equals_it():
    result = [
        build_point(0, 0, "optimal"),
        build_point(1, 0.6, "optimal"),
        build_point(2, 1, "optimal"),
    ]
    assert build_chart(result, build_point(1, 0.6)).points == result
