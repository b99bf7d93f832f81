"""The report, as a browser shows it."""

import random
from dataclasses import replace
from itertools import combinations

import pytest

import nornir_monplace as monplace
from nornir_monplace.model.network import End, Link, Network, Router
from tests.conftest import EXAMPLE
from tests.support.audited import add_samplers
from tests.support.networks import build_random_network, build_test_network, draw_random_demands

QUICK = {"time_limit_s": 2, "passive": {"method": "greedy"}, "active": {"method": "greedy"}}
DIAMOND = build_test_network(
    [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "e")], edges="ae"
)
DEMANDS = monplace.Demands.of([("a:edge1", "e:edge1", 3e9), ("e:edge1", "a:edge1", 1e9)])


@pytest.fixture(scope="module")
def example():
    snapshot = monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml"))
    policy = QUICK | {"time_limit_s": 60, "passive": {"method": "greedy", "basis": "estimate"}}
    return monplace.run(monplace.discover(snapshot), policy=monplace.Policy(**policy))


def render_report(net, demands, **policy):
    plan = monplace.make_plan(net, demands, monplace.Policy(**policy))
    return monplace.html_report(net, plan, demands)


def read_column(page, table, number):
    cells = page.locator(f"#{table} tbody tr:visible td:nth-child({number})")
    return cells.all_text_contents()


def get_bounding_boxes(page, selector):
    measure = "all => all.map(element => element.getBoundingClientRect().toJSON())"
    return page.locator(selector).evaluate_all(measure)


def has_overlap(one, other):
    across = min(one["right"], other["right"]) - max(one["left"], other["left"])
    down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
    return across > 0 and down > 0


def assert_readable(page, routers):
    frames, names = (
        get_bounding_boxes(page, ".router rect"),
        get_bounding_boxes(page, ".router text"),
    )
    assert len(frames) == routers
    assert not any(has_overlap(*pair) for pair in combinations(frames, 2))
    for frame, name in zip(frames, names, strict=True):
        assert frame["left"] <= name["left"] < name["right"] <= frame["right"]
        assert name["height"] >= 10
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


def test_the_verdict_comes_first_with_the_figures_of_the_traffic(show):
    net = add_samplers(DIAMOND, ("e:edge1", 16384))
    page = show(render_report(net, DEMANDS, passive={"coverage": 1}, time_limit_s=10))

    assert page.locator("h2").first.inner_text() == (
        "Coverage is 25.0% now. After the plan it is 100.0%."
    )
    assert "Samplers: 1 added, 1 kept." in page.inner_text("#verdict")
    assert get_bounding_boxes(page, "#verdict")[0]["bottom"] < 900


def test_the_verdict_counts_no_foreign_sampler_that_sees_nothing(show, example):
    assert any(finding.id == "sampler-off-network" for finding in example.audit.findings)
    foreign = sum(monitor.foreign for monitor in example.plan.passive.monitors)
    assert f" {foreign} set up by others" in show(example.report_html).inner_text("#verdict")


def test_the_example_shows_its_whole_plan_by_tier(show, example):
    page, plan = show(example.report_html), example.plan

    assert_readable(page, 15)
    names = page.locator(".router text").all_text_contents()
    rows = {
        name: box["top"]
        for name, box in zip(names, get_bounding_boxes(page, ".router rect"), strict=True)
    }
    backbone = {top for name, top in rows.items() if name.startswith("bb")}
    assert len(backbone) == 1 and max(backbone) < min(rows[n] for n in names if n[:2] != "bb")
    listed = set(
        zip(read_column(page, "monitors", 1), read_column(page, "monitors", 2), strict=True)
    )
    assert listed >= {(monitor.device, monitor.interface) for monitor in plan.passive.monitors}
    assert len(read_column(page, "probes", 1)) == len(plan.active.probes)
    assert page.locator("#drawing .beacon:visible").count() == len(plan.active.beacons)
    for device in example.changed_devices:
        displayed = page.locator(".change", has=page.locator("h3", has_text=device)).inner_text()
        assert all(
            line.strip() in displayed for line in example.configs[f"{device}.cfg"].splitlines()
        )


def test_the_map_of_today_has_more_blind_spots_and_no_beacons(show, example):
    page = show(example.report_html)
    dashed = "all => all.filter(link => getComputedStyle(link).strokeDasharray != 'none').length"
    after = page.locator("#drawing .link").evaluate_all(dashed)

    page.check("input[value=now]")

    assert page.locator("#drawing .link").evaluate_all(dashed) > after
    assert page.locator("#drawing .beacon:visible").count() == 0


def test_choosing_a_demand_or_a_probe_lights_up_its_path(show):
    plan = monplace.make_plan(DIAMOND, DEMANDS, monplace.Policy(time_limit_s=10))
    page = show(monplace.html_report(DIAMOND, plan, DEMANDS))

    def get_highlighted(kind):
        result = page.locator(f"#drawing {kind}").evaluate_all("all => all.map(link => link.id)")
        return {DIAMOND.links[int(name.removeprefix("link-"))].name for name in result}

    page.select_option("select[data-table=demands]", index=1)
    assert get_highlighted(".link.lit:not(.sometimes)") == {"d:eth3 -- e:eth1"}
    assert get_highlighted(".link.sometimes") == {link.name for link in DIAMOND.links[:4]}
    assert get_highlighted(".port.lit") == {"a:edge1", "e:edge1"}
    for number, probe in enumerate(plan.active.probes):
        page.locator("#probes tbody tr").nth(number).click()
        assert get_highlighted(".link.lit:not(.sometimes)") == set(probe.links)
    page.keyboard.press("Escape")
    assert not get_highlighted(".lit")


def test_tables_sort_by_value_and_filter(show, example):
    page = show(example.report_html)
    heading = page.locator("#monitors th", has_text="Samples/s")
    for falling in (False, True):
        heading.click()
        values = [float(text.replace(",", "")) for text in read_column(page, "monitors", 7)]
        assert values == sorted(values, reverse=falling) and len(set(values)) > 5

    page.fill("#monitors input", "AR1 port-ch")
    assert set(read_column(page, "monitors", 1)) == {"ar1"}
    assert {name[:12] for name in read_column(page, "monitors", 2)} == {"Port-Channel"}


def test_paper_gets_every_row_and_line_also_after_filtering(show, example):
    page = show(example.report_html)
    rows = len(read_column(page, "monitors", 1))
    page.fill("#monitors input", "ar1")

    assert page.pdf(format="A4").startswith(b"%PDF")
    page.emulate_media(media="print")

    assert len(read_column(page, "monitors", 1)) == rows
    clipped = "all => all.filter(box => box.scrollHeight > box.clientHeight + 1).length"
    assert page.locator(".scroll, pre, .canvas").evaluate_all(clipped) == 0


def test_the_page_is_complete_without_javascript(show, example):
    page = show(example.report_html, java_script_enabled=False)
    assert page.locator(".router:visible").count() == 15
    assert page.locator("#probes tbody tr:visible").count() == len(example.plan.active.probes)
    assert page.locator(".controls:visible").count() == 0


def test_315_routers_stay_readable(show):
    rng = random.Random(1)
    net = build_random_network(rng, 315, 650, metrics=range(1, 20))
    policy = QUICK | {"passive": {"method": "greedy", "monitor": "tap"}, "active": False}
    page = show(render_report(net, draw_random_demands(rng, net, 3000), **policy))

    assert_readable(page, 315)
    page.fill("#find", "r271")
    assert page.locator(".router.terminal").get_attribute("data-name") == "r271"


def test_names_stay_text(show):
    names = ["<script>alert(1)</script>", '"><img src=x onerror=alert(2)>', "</svg>&amp;{{7*7}}"]
    links = [
        Link(End(a, f"<b>{i}"), End(b, f"</td>{i}"))
        for i, (a, b) in enumerate(combinations(names, 2))
    ]
    net = Network(tuple(map(Router, names)), tuple(links))

    page = show(render_report(net, None, time_limit_s=10, passive={"coverage": 1}))

    assert page.locator(".router").evaluate_all("all => all.map(r => r.dataset.name)") == names
    assert set(read_column(page, "monitors", 1)) <= set(names)
    assert page.locator("script").count() == 1 and page.locator("img, td b").count() == 0


@pytest.mark.parametrize("side", ["passive", "active"])
def test_a_plan_with_one_side_has_a_page(show, side):
    page = show(render_report(DIAMOND, DEMANDS, time_limit_s=10, **{side: False}))
    assert bool(read_column(page, "monitors", 1)) == (side == "active")
    assert bool(read_column(page, "probes", 1)) == (side == "passive")


def test_a_plan_shown_on_other_traffic_is_measured_again():
    plan = monplace.make_plan(DIAMOND, DEMANDS, monplace.Policy(passive={"coverage": 0.75}))
    turned = replace(DEMANDS, bps=DEMANDS.bps[::-1])

    text = monplace.html_report(DIAMOND, plan, turned)

    assert "Coverage after the plan is 25.0%" in text and "misses the goal of 75.0%" in text


def test_a_plan_for_another_network_is_refused():
    plan = monplace.make_plan(DIAMOND, DEMANDS)
    with pytest.raises(monplace.InputError, match="another network"):
        monplace.html_report(build_test_network([("a", "b")]), plan)


def test_many_edge_ports_are_summed_up_in_a_bar(show):
    net = build_test_network([("a", "b")], "a" * 20 + "b")
    demands = monplace.Demands.of([("a:edge1", "b:edge1", 9e8), ("a:edge2", "b:edge1", 1e8)])
    passive = {"coverage": 0.8, "fixed": ["a:edge1"]}
    page = show(render_report(net, demands, passive=passive, active=False))
    assert "21 edge ports" in page.inner_text("header")
    assert page.locator("#drawing > .port").count() == 1
    assert page.text_content(".in-plan .bar text") == "1 of 20 ports"
    assert "1 Gbit/s enters by them, of which 90.0% is" in page.text_content(".in-plan .bar title")
    page.click("#demands tbody tr")
    assert page.locator(".link.lit").count() == 1
