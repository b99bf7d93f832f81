"""Each format, read back by a real reader of it."""

import json
import random
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from nornir_monplace.audit import audit_network
from nornir_monplace.audit.formats import audit_text
from nornir_monplace.errors import InputError
from nornir_monplace.model.audit import Audit
from nornir_monplace.model.demands import Demands, Endpoint
from nornir_monplace.model.policy import Policy
from tests.support.audited import add_samplers, build_passive_policy, replace_router_fields
from tests.support.networks import build_test_network

SPECIAL_CHARACTER_NAMES = [
    'a"b\\c',
    "<b>x</b> & [y](z) | *w* _v_ ~~u~~",
    "[bold red]x[/]",
    "`<i>x</i>` ![i](j)",
    "]]> &amp; {x}",
    "Zürich 東京",
    "two\nlines\x1b[2J\x00\u202e\ud800",
]
_PIECES = [*"\\`*_[]<>|&~$#@!\"'(){}=,\n\r\t\x07 a", "&lt;", "```", "<a>", "\ufffe"]
RANDOM_NAMES = ["x" + "".join(random.Random(seed).choices(_PIECES, k=9)) + "y" for seed in range(8)]


def build_failing_audit(name="b"):
    """Audit a triangle whose router `name` appears in findings, demands, loads and links."""
    name = name.encode("utf-8", "replace").decode()
    net = add_samplers(
        build_test_network([("a", name), (name, "c"), ("a", "c")]), (f"{name}:eth1", 4000)
    )
    demands = Demands.of([("a", Endpoint(name), 640e6), ("a", "c", 360e6)])
    return audit_network(net, demands=demands, policy=Policy(passive={"target_rate": 1000}))


def build_unreachable_host_audit():
    net = add_samplers(build_test_network([("a", "b"), ("b", "c")]), ("b:eth1", 1000))
    net = replace_router_fields(net, "c", config=None, reachable=False)
    return audit_network(net, demands=Demands.of([("a", "c", 1e6)]), policy=build_passive_policy())


def test_json_round_trips_the_audit():
    result = build_failing_audit()
    text = audit_text(result, "json")

    assert Audit.model_validate_json(text) == result
    assert (json.loads(text)["format"], json.loads(text)["coverage"]) == (1, pytest.approx(0.16))


def test_an_unknown_format_is_named():
    with pytest.raises(InputError, match="Did you mean 'junit'"):
        audit_text(build_failing_audit(), "juint")


def test_the_table_starts_with_the_verdict(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    lines = audit_text(build_failing_audit(), "table").splitlines()

    assert lines[0] == "Audit failed: coverage. Warnings: probes."
    assert max(map(len, lines)) <= 100
    assert ["a", "b", "640", "Mbit/s", "25.0%", "480", "Mbit/s"] in [x.split() for x in lines]


@pytest.mark.parametrize("name", SPECIAL_CHARACTER_NAMES + RANDOM_NAMES)
def test_names_stay_text_in_the_table(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    text = audit_text(build_failing_audit(name), "table")

    assert text.replace("\n", "").isprintable()
    assert name in text or not name.isprintable()


def parse_junit_cases(result):
    root = ElementTree.fromstring(audit_text(result, "junit").encode())
    for element in (root, *root):
        for count, tag in [("tests", "testcase"), ("failures", "failure"), ("errors", "error")]:
            assert int(element.get(count)) == len(list(element.iter(tag)))
    return {case.get("name"): case[0].tag for case in root.iter("testcase")}


def test_junit_fails_what_failed():
    cases = parse_junit_cases(build_failing_audit())

    assert {name for name, tag in cases.items() if tag == "failure"} == {
        "coverage",
        "coverage-below-goal at network",
    }
    assert (cases["probes"], cases["plan"]) == ("system-out", "skipped")


def test_junit_has_an_error_for_what_could_not_be_checked():
    cases = parse_junit_cases(build_unreachable_host_audit())

    assert cases["network"] == cases["config-unread at c"] == "error"
    assert "failure" not in cases.values()


@pytest.mark.parametrize("name", SPECIAL_CHARACTER_NAMES + RANDOM_NAMES)
def test_names_stay_text_in_junit(name):
    root = ElementTree.fromstring(audit_text(build_failing_audit(name), "junit").encode())

    assert parse_junit_cases(build_failing_audit(name)) == parse_junit_cases(build_failing_audit())
    assert name in "".join(root.itertext()) or not name.isprintable()


class Html(HTMLParser):
    def __init__(self, markdown):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown))

    def handle_starttag(self, tag, _):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", SPECIAL_CHARACTER_NAMES + RANDOM_NAMES)
def test_names_stay_text_in_markdown(name):
    baseline, special = (Html(audit_text(build_failing_audit(n), "markdown")) for n in ("b", name))

    assert "table" in baseline.tags
    assert special.tags == baseline.tags
    assert name in special.text or not name.isprintable()


def parse_prometheus_series(result):
    lines = audit_text(result, "prometheus").splitlines()
    return {k: float(v) for k, v in (x.rsplit(" ", 1) for x in lines if not x.startswith("#"))}


def test_prometheus_has_the_metrics():
    metrics = parse_prometheus_series(build_failing_audit())

    assert metrics["monplace_audit_passed"] == 0
    assert metrics['monplace_coverage_ratio{basis="given"}'] == pytest.approx(0.16)
    assert metrics['monplace_audit_check{check="coverage",status="fail"}'] == 1
    assert metrics['monplace_device_samples_per_second{device="b"}'] == 25
    assert metrics['monplace_link_unseen_bytes_per_second{link="a:eth1 -- b:eth1"}'] == 60e6


def test_prometheus_omits_unknown_values():
    metrics = parse_prometheus_series(audit_network(build_test_network([("a", "b")])))

    assert metrics["monplace_audit_passed"] == 0
    assert not [name for name in metrics if name.startswith("monplace_coverage_ratio")]


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool (Debian: prometheus)")
@pytest.mark.parametrize(
    "name", [SPECIAL_CHARACTER_NAMES[0], SPECIAL_CHARACTER_NAMES[-1], "".join(RANDOM_NAMES)]
)
def test_promtool_accepts_the_metrics(name):
    checked = subprocess.run(
        ["promtool", "check", "metrics"],
        input=audit_text(build_failing_audit(name), "prometheus").encode(),
        capture_output=True,
        timeout=60,
    )

    assert (checked.returncode, checked.stderr) == (0, b"")
