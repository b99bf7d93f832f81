"""The report for a reviewer: reasons, findings, a phone, paper, the keyboard and a dark screen."""

import random
import re

import pytest

import nornir_monplace as monplace
from nornir_monplace.report.config_lines import annotate_lines
from tests.support.networks import build_random_network, build_test_network, draw_random_demands

CONFIG = """hostname {name}
ip routing
sflow sample 16384
sflow destination 192.0.2.9
sflow source-interface Loopback0
sflow run
sflow interface disable default
interface Loopback0
   ip address 10.255.0.{number}/32
interface Ethernet1
   no switchport
   ip address 10.0.0.{side}/31
interface Ethernet2
   description {description}
   no switchport
   ip address 10.1.{number}.1/24
{sampling}router ospf 1
   network 10.0.0.0/8 area 0
end
"""
WEST, EAST = "west-border-1.example.net", "east-border-1.example.net"
DEMANDS = monplace.Demands.of(
    [
        (f"{WEST}:Ethernet2", f"{EAST}:Ethernet2", 1e8),
        (f"{EAST}:Ethernet2", f"{WEST}:Ethernet2", 9e8),
    ]
)
MIN_TEXT_HEIGHT = """all => Math.min(...all.filter(text => text.checkVisibility()).map(text =>
    parseFloat(getComputedStyle(text).fontSize) * Math.hypot(text.getCTM().a, text.getCTM().b)))"""


@pytest.fixture(scope="module")
def replanned(tmp_path_factory):
    """The page of a plan that moves a sampler from WEST to EAST."""
    directory = tmp_path_factory.mktemp("configs")
    for side, (name, description) in enumerate(((WEST, "Transit <b>A</b>"), (EAST, "Customers"))):
        sampling = "   sflow enable\n" * (name == WEST)
        (directory / f"{name}.cfg").write_text(
            "! device: x (DCS-7280SR, EOS-4.30.1F)\n"
            + CONFIG.format(
                name=name, number=side + 1, side=side, description=description, sampling=sampling
            )
        )
    policy = monplace.Policy(
        passive={"coverage": 0.8, "adopt": True, "candidates": "edge"},
        collectors=[{"address": "192.0.2.9", "protocol": "sflow"}],
        devices={"*": {"platform": "eos"}},
    )
    net = monplace.discover(monplace.read_backups(directory), policy)
    return monplace.run(net, DEMANDS, policy).report_html


@pytest.fixture(scope="module")
def large():
    rng = random.Random(1)
    net = build_random_network(rng, 150, 220, metrics=range(1, 20))
    demands = draw_random_demands(rng, net, 450)
    passive = {"method": "greedy", "coverage": 1}
    plan = monplace.make_plan(net, demands, monplace.Policy(passive=passive, active=False))
    plan = plan.model_copy(update={"policy": plan.policy.model_copy(update={"time_limit_s": 0.3})})
    return monplace.html_report(net, plan, demands)


def get_focused(page, expression):
    return page.evaluate(f"document.activeElement.{expression}")


def test_a_removed_sampler_has_its_description_reason_loss_and_config_line(show, replanned):
    page = show(replanned)
    removed, added = page.locator("#reasons tbody tr").all_inner_texts()
    assert all(text in removed for text in ("Transit <b>A</b>", "met without it", "10.0% of the"))
    assert all(text in added for text in ("Customers", "Needed for coverage", "90.0% of the"))
    row = page.locator("#monitors tbody tr", has_text="remove")
    assert row.locator("td").nth(6).inner_text() == "–"
    assert page.locator("del[data-removes=Ethernet2]").inner_text().endswith(" sflow enable")


@pytest.mark.parametrize(
    ("config", "interface", "expected"),
    [
        (
            "interface Gi0/1\n no ip flow x\ninterface Gi0/10\n no ip flow x\nno flow y",
            "Gi0/1",
            [1],
        ),
        (
            "delete interfaces xe-0/0/1 unit 5 family inet sampling input\n"
            "delete interfaces xe-0/0/1 unit 6 family inet sampling input",
            "xe-0/0/1.5",
            [0],
        ),
        ("no sflow data-source interface Ethernet1/1", "Ethernet1/1", [0]),
    ],
)
def test_only_the_lines_of_the_removed_port_are_marked(config, interface, expected):
    lines = annotate_lines(config, [interface])
    assert [index for index, line in enumerate(lines) if line.removed_interface] == expected


def test_the_top_agrees_with_the_choices_and_the_curve(show, replanned):
    page = show(replanned)
    assert "with 1 sampler. It is proven to have the lowest cost" in page.inner_text("#verdict")
    assert "The config changes on 2 devices." in page.inner_text("#verdict")
    assert page.locator(".choice.after .number").all_inner_texts()[:3] == ["1", "1", "2"]
    assert page.locator("#curve .after td").all_inner_texts() == ["1", "90.0%", "this plan"]


def test_findings_have_no_backticks_and_do_not_ask_for_the_plan_that_is_shown(show, replanned):
    page = show(replanned)
    assert "`" not in page.inner_text("main")
    row = page.locator("#findings tr", has_text="coverage-below-goal")
    assert "This plan mends it" in row.inner_text()


def test_a_warning_on_many_devices_is_one_row(show):
    net = build_test_network([("a", "b"), ("b", "c")], "abc")
    demands = monplace.Demands.of([("a:edge1", "c:edge1", 1e8), ("c:edge1", "a:edge1", 1e8)])
    policy = monplace.Policy(passive={"coverage": 1, "candidates": "edge"}, active=False)
    page = show(monplace.run(net, demands, policy).report_html)
    assert "a, c: It has no platform" in page.inner_text(
        "#findings tr:has-text('platform-unknown')"
    )


def test_a_phone_needs_no_sideways_scrolling_and_can_read_the_charts(show, replanned, large):
    for text in (replanned, large):
        page = show(text, width=390)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator("#chart text, #heat text").evaluate_all(MIN_TEXT_HEIGHT) >= 10
    page = show(replanned, width=390)
    line_count = """all => Math.max(...all.map(cell => {
        const range = new Range(); range.selectNodeContents(cell);
        return range.getClientRects().length; }))"""
    assert page.locator("#monitors td:first-child, #reasons .word").evaluate_all(line_count) == 1


@pytest.mark.parametrize("has_script", [True, False])
def test_paper_has_the_undo_lines_and_the_table_of_the_curve(show, replanned, has_script):
    page = show(replanned, java_script_enabled=has_script)
    undo_blocks = page.locator(".change details pre")
    assert undo_blocks.count() >= 2 and not undo_blocks.first.is_visible()
    if has_script:
        page.pdf()
    page.emulate_media(media="print")
    heights = [block.locator("..").bounding_box()["height"] for block in undo_blocks.all()]
    assert min(heights) > 2 * page.locator(".change details summary").first.bounding_box()["height"]
    assert page.locator("#curve table").is_visible()


def test_the_dark_preference_is_followed_on_screen_only(show, replanned):
    page = show(replanned, color_scheme="dark")

    def read_brightness(selector, name):
        colour = page.eval_on_selector(selector, f"element => getComputedStyle(element).{name}")
        return sum(map(int, re.findall(r"\d+", colour))) / 3

    assert read_brightness("body", "backgroundColor") < 40 < 200 < read_brightness("body", "color")
    assert read_brightness(".router rect", "fill") < 40 < read_brightness(".router text", "fill")
    page.emulate_media(media="print")
    assert read_brightness("body", "backgroundColor") == 255


def test_finding_a_router_scrolls_to_it_and_a_filter_prefers_whole_names(show, large):
    page = show(large, width=390)
    is_on_top = """router => { const box = router.getBoundingClientRect();
        return router.contains(document.elementFromPoint(box.x + box.width / 2, box.y + 3)); }"""
    for name in ("r16", "r149", "r77"):
        page.fill("#find", name)
        assert page.locator(f".router[data-name={name}]").evaluate(is_on_top)
    rows = page.locator("#demands tbody tr:visible")
    page.fill("#demands input", "r1")
    assert rows.count() and all(re.search(r"\br1\b", text) for text in rows.all_inner_texts())
    page.fill("#demands input", "r")
    assert rows.count() == 400


def test_the_keyboard_reaches_the_map_the_matrix_and_the_demands_in_one_stop_each(show, large):
    page = show(large)
    stops = []
    for _ in range(70):
        page.keyboard.press("Tab")
        stops.append(
            get_focused(page, "closest('#drawing, #heat, #demands tbody, #changes')?.tagName")
        )
        if stops[-1] == "SECTION":
            break
    assert [stop for stop in stops if stop] == ["svg", "svg", "TBODY", "SECTION"]

    page.focus(".router[tabindex='0']")
    first = get_focused(page, "dataset.name")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    assert (
        page.get_attribute(".terminal", "data-name") == get_focused(page, "dataset.name") != first
    )

    page.focus("#heat rect[tabindex='0']")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#cell") == get_focused(page, "textContent")

    page.fill("#demands input", "r1")
    page.focus("#demands tr[tabindex='0']")
    page.keyboard.press("End")
    page.keyboard.press("Enter")
    assert re.search(r"\br1\b", page.inner_text("#chosen"))
