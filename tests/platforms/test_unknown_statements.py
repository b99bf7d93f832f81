"""An unrecognised statement makes only the checks that depend on it `unknown`."""

import random
import re
import string

import pytest

from nornir_monplace import read_backups
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.exporters import validate_plan_exports
from nornir_monplace.platforms.parsing.statements import compile_patterns
from tests.linux import test_linux as linux
from tests.platforms.test_changes import ChangeHarness
from tests.support.fake_configs import KINDS
from tests.support.router_pair import RouterPair, collect_finding_ids

SECRET = "hunter-two"
VARIANTS = {
    "eos": ("eos", "sflow", None),
    "ios": ("ios", "netflow", None),
    "iosxr": ("iosxr", "netflow", {"profile": "asr9k"}),
    "nxos-sflow": ("nxos", "sflow", {"limits": {"min_rate": 1000}}),
    "nxos-netflow": ("nxos", "netflow", {"profile": "netflow"}),
    "junos-sflow": ("junos", "sflow", None),
    "junos-ipfix": ("junos", "ipfix", None),
}
JUNOS_SAMPLING_BLOCK = re.compile(
    r"set (protocols sflow( (collector|interfaces) \S+)?"
    r"|services flow-monitoring( \S+ template \S+)?"
    r"|forwarding-options sampling( instance \S+( input| family \S+( output( inline-jflow"
    r"| flow-server \S+)?)?)?)?|interfaces .* sampling)"
)
JUNOS_OTHER_BLOCK = re.compile(r"set (system|protocols ospf|interfaces \S+( unit \d+)?|chassis)")


def generate_unknown_keyword(generator):
    return "x" + "".join(generator.choices(string.ascii_lowercase, k=8))


def build_working_pair(directory, variant):
    platform, protocol, device = VARIANTS[variant]
    pair = RouterPair(directory, platform, bps=1e8)
    pair.push(
        pair.create_pair_plan(
            protocol, device, fixed=[f"{name}:{pair.edge}" for name in pair.texts]
        )
    )
    return pair


def iter_indented_mutations(text, statement):
    """Yield (`text` with `statement` inserted, its line number, whether a sampler depends on its
    block).
    """
    lines = text.splitlines()
    for index, line in enumerate(lines[:-1]):
        following = lines[index + 1]
        indent = following[: len(following) - len(following.lstrip())]
        if len(indent) > len(line) - len(line.lstrip()):
            heading = next(other for other in lines[index::-1] if not other.startswith(" "))
            mutated = [*lines[: index + 1], indent + statement, *lines[index + 1 :], ""]
            yield "\n".join(mutated), index + 2, heading.startswith(("flow ", "sampler"))
    yield f"{text}{statement}\n", len(lines) + 1, False
    yield f"{text}{'sflow' if 'sflow' in text else 'flow'} {statement}\n", len(lines) + 1, True


def iter_junos_mutations(text, statement):
    lines = [line.split() for line in text.splitlines()]
    for block in dict.fromkeys(" ".join(w[:n]) for w in lines for n in range(2, len(w) + 1)):
        is_dependency = bool(JUNOS_SAMPLING_BLOCK.fullmatch(block))
        if is_dependency or JUNOS_OTHER_BLOCK.fullmatch(block):
            yield f"{text}{block} {statement}\n", len(lines) + 1, is_dependency


@pytest.mark.parametrize("variant", VARIANTS)
def test_made_up_statement_in_each_block(tmp_path, variant):
    pair = build_working_pair(tmp_path, variant)
    baseline, text = pair.audit(), pair.texts["r1"]
    assert baseline.status == "pass"
    keyword = generate_unknown_keyword(random.Random(variant))
    mutate = iter_junos_mutations if variant.startswith("junos") else iter_indented_mutations
    mutations = list(mutate(text, f"{keyword} {SECRET}"))
    assert {is_dependency for *_, is_dependency in mutations} == {True, False}
    for pair.texts["r1"], line_number, is_dependency in mutations:
        audit = pair.audit()
        assert SECRET not in read_backups(tmp_path).model_dump_json()
        if is_dependency:
            (finding,) = (f for f in audit.findings if f.id == "statement-unknown")
            assert (audit.status, finding.device) == ("unknown", "r1"), finding
            assert f"line {line_number}," in finding.message
            assert keyword in finding.message or "*" in finding.message
        else:
            assert (audit.status, audit.findings) == ("pass", baseline.findings), line_number


def test_made_up_statement_on_linux():
    platform, text = get_platform("linux"), linux.render_managed_output()
    keyword = generate_unknown_keyword(random.Random(1))
    mutated = text.replace("plugins:", f"{keyword}: {SECRET}\nplugins:")
    monitoring = platform.read(mutated).monitoring
    (finding,) = monitoring.findings
    line_number = mutated.splitlines().index(f"{keyword}: {SECRET}") + 1
    assert (finding.id, finding.severity) == ("statement-unknown", "unknown")
    assert f"line {line_number}," in finding.message
    assert [sampler.unverified for sampler in monitoring.samplers] == [True]
    elsewhere = text.replace("router ospf\n", f"router ospf\n {keyword}\n")
    assert platform.read(elsewhere) == platform.read(text)


def test_unused_object_gives_only_a_note(tmp_path):
    pair = build_working_pair(tmp_path, "ios")
    pair.texts["r1"] += "flow exporter SPARE\n destination 192.0.2.11\n frobnicate\n"
    audit = pair.audit()
    assert (audit.status, "statement-unknown" in collect_finding_ids(audit.findings, "info")) == (
        "pass",
        True,
    )


def test_plan_reports_a_statement_that_its_samplers_will_depend_on(tmp_path):
    plan = RouterPair(tmp_path, "eos", "sflow frobnicate").create_pair_plan("sflow")
    assert collect_finding_ids(validate_plan_exports(plan), "unknown") == {"statement-unknown"}


@pytest.mark.parametrize(
    ("platform", "text", "expected"),
    [
        (
            "junos",
            "/* a\n b */\nprotocols {\n sflow {\n  collector 192.0.2.1 {\n   frob 5;\n}\n}\n}\n",
            ("protocols sflow", 6, "collector * frob"),
        ),
        (
            "junos",
            "set groups G protocols sflow frob\nset apply-groups G\n",
            ("protocols sflow", 1, "frob"),
        ),
        (
            "iosxr",
            "hostname r\nflow exporter-map E version v9 frob 1\n",
            ("flow exporter-map E", 2, "frob"),
        ),
        (
            "ios",
            "banner motd ^C\nx\n^C\ninterface range Gi0/1-1\n no ip flow frob\n",
            ("interface Gi0/1", 5, "no ip flow frob"),
        ),
        (
            "ios",
            "flow exporter E\n transport udp word\n",
            ("flow exporter E", 2, "transport udp *"),
        ),
        (
            "ios",
            "flow exporter E\n destination collector frob\n",
            ("flow exporter E", 2, "destination * frob"),
        ),
    ],
)
def test_location_and_keywords(platform, text, expected):
    settings = get_platform(platform).read(text).monitoring.settings
    statements = [setting.statement for setting in settings if setting.statement]
    assert [(s.block, s.line_number, s.keywords) for s in statements] == [expected]


@pytest.mark.parametrize("name", KINDS)
def test_rendered_lines_are_known_and_probes_are_accounted_for(name):
    harness = ChangeHarness(name)
    harness.push(harness.build_monitor(), probes=[harness.build_probe()])
    assert not [
        setting for setting in harness.read_config().monitoring.settings if setting.statement
    ]
    probe_id = harness.platform.probe_limits.first_id
    harness.extra_config = {
        "eos": f"monitor connectivity\n host MONPLACE-{probe_id}\n  frob\n",
        "iosxr": f"ipsla\n operation {probe_id}\n  type icmp echo\n   frob\n",
        "junos": f"services {{ rpm {{ probe MONPLACE {{ test {probe_id} {{ frob; }} }} }} }}\n",
    }.get(harness.kind.platform, f"ip sla {probe_id}\n frob\n")
    assert collect_finding_ids(harness.read_config().monitoring.findings, "unknown") == {
        "probe-statement-unknown"
    }


def test_public_configs_have_no_unknown_statement(data):
    directories = [data / "configs", *(data / "networks").glob("*/configs")]
    devices = [device for path in directories for device in read_backups(path).devices]
    assert len(devices) > 50
    assert {device.status for device in devices} == {"ok"}
    assert not [s for device in devices for s in device.config.monitoring.settings if s.statement]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("Cache entries 5", None),
        ("cache", None),
        ("cache entries 5 6", "cache entries * *"),
        ("cache size 5", "cache size"),
        ("option b timeout 5", None),
        ("option c", "option c"),
        ("description any text", None),
        ("ip flow-anything", None),
    ],
)
def test_pattern_notation(words, expected):
    patterns = ["cache entries #", "option a|b [timeout #]", "description ...", "ip flow-*"]
    keywords = compile_patterns(patterns).find_unknown_keywords(tuple(words.split()))
    assert (keywords and " ".join(keywords)) == expected
