import re

import numpy as np
import pytest

from nornir_monplace import Demands, Policy, html_report, make_plan
from nornir_monplace.report.heat_map import MAX_ROUTERS, SHADES, build_heat_map, format_compact_bps
from tests.support.networks import apply_demand_loads, build_test_network

POLICY = Policy(active=False, passive={"monitor": "tap"})


def render_matrix_section(net, demands=None):
    page = html_report(net, make_plan(net, demands, POLICY), demands)
    return "".join(re.findall(r'<section id="matrix">.*?</section>', page, re.DOTALL))


@pytest.mark.parametrize("given", [True, False])
def test_the_page_sums_ports_into_routers_and_names_stay_text(given):
    net = build_test_network([("a", "<b>")], ["a", "a", "<b>"])
    demands = Demands.of([("a:edge1", "<b>:edge1", 1e9), ("a:edge2", "<b>:edge1", 5e8)])
    section = (
        render_matrix_section(net, demands)
        if given
        else render_matrix_section(apply_demand_loads(net, demands))
    )
    assert re.findall("<title>(.*?)</title>", section) == ["a > &lt;b&gt;: 1.5 Gbit/s"]
    assert "<b>" not in section
    assert ("From the given demands" if given else "from the counters alone") in section


def test_the_heading_has_the_total_of_an_estimate():
    net = apply_demand_loads(
        build_test_network([("a", "b")], "ab"), Demands.of([("a:edge1", "b:edge1", 2e9)])
    )
    assert "2 edge ports, 2 Gbit/s." in html_report(net, make_plan(net, None, POLICY))


def test_assumed_traffic_is_not_drawn():
    assert not render_matrix_section(build_test_network([("a", "b")], "ab"))


@pytest.mark.parametrize("routers", [2, 12, MAX_ROUTERS, MAX_ROUTERS + 1, 150])
def test_all_traffic_is_shown_in_cells_that_can_be_read(routers):
    bps = np.random.default_rng(routers).lognormal(15, 2, (routers + 1, routers + 1))
    bps[-1] = bps[:, -1] = 0
    drawn = build_heat_map([f"r{i}" for i in range(routers + 1)], bps)
    assert len(drawn.names) == min(routers, MAX_ROUTERS) and drawn.size >= 15
    assert drawn.names[0] == f"r{np.argmax(bps.sum(0) + bps.sum(1))}"
    assert sum(cell.bps for cell in drawn.cells) == pytest.approx(bps.sum())
    limits = [0, *drawn.steps_bps, np.inf]
    assert len(limits) == SHADES + 1
    assert all(limits[cell.shade] <= cell.bps < limits[cell.shade + 1] for cell in drawn.cells)


def test_values_fit_a_cell():
    values = [format_compact_bps(bps) for bps in (0.2, 7, 999_999, 1.26e9, 345e9, 2e12)]
    assert values == ["<1", "7", "1M", "1.3G", "340G", "2T"]
