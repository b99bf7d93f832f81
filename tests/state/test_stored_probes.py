"""Stored probe results count only while their operation is active and recent."""

import pytest

from nornir_monplace import discover, read_backups
from nornir_monplace.active.configured import find_monitored_links
from nornir_monplace.model.active import Probe
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.monitoring import ConfiguredProbe, Monitoring
from nornir_monplace.platforms import get_platform
from nornir_monplace.tasks.probe_replies import select_fresh_results
from tests.support.exporting import edit_healthy_config

CLOCK = "*10:00:00.120 CET Mon Mar 1 2027\n"


def format_ios(started="09:59:55", code="OK", life="Forever"):
    return f"""\
IPSLA operation id: 7
        Latest RTT: 1 milliseconds
Latest operation start time: {started} CET Mon Mar 1 2027
Latest operation return code: {code}
Operation time to live: {life}
"""


def format_iosxr(state="Active", code="OK"):
    return f"""\
Entry number: 7
    Start time       : 01:00:00.000 CET Mon Mar 01 2027
    Operational state of entry    : {state}
    Latest operation start time   : 09:59:55.120 CET Mon Mar 01 2027
    Latest operation return code  : {code}
"""


def format_junos(age_s=5, responses=1):
    return f"""<probe-results><probe-test-results>
<owner>MONPLACE</owner><test-name>7</test-name>
<probe-single-results><probe-time junos:seconds="{1_800_000_000 - age_s}">day</probe-time>
</probe-single-results><probe-test-current-results><probes-sent>0</probes-sent>
</probe-test-current-results><probe-last-test-results><probes-sent>1</probes-sent>
<probe-responses>{responses}</probe-responses></probe-last-test-results></probe-test-results>
</probe-results><current-time>
<date-time junos:seconds="1800000000">day</date-time></current-time>"""


def parse_probes(platform, text):
    return list(get_platform(platform).state_reader.parse_probes(text))


def select_outcome(platform, text, target="192.0.2.1", owned=True):
    name = "MONPLACE/7" if platform == "junos" else "7"
    operation = ConfiguredProbe(name=name, target=target, interval_s=10, owned=owned)
    probe = Probe(kind="path", beacon="a", target="b", id=7, target_address="192.0.2.1")
    config = DeviceConfig(monitoring=Monitoring(probes=(operation,)))
    result = select_fresh_results(parse_probes(platform, text), config, [probe]).get(7)
    return result and result.ok


@pytest.mark.parametrize(
    ("platform", "text", "expected"),
    [
        ("ios", format_ios() + CLOCK, True),
        ("nxos", format_ios(code="Timeout") + CLOCK, False),
        ("ios", format_ios(code="Busy") + CLOCK, None),
        ("ios", format_ios(started="09:50:00") + CLOCK, None),
        ("ios", format_ios(life="0") + CLOCK, None),
        ("ios", format_ios(), None),
        ("iosxr", format_iosxr() + CLOCK, True),
        ("iosxr", format_iosxr(code="TimeOut") + CLOCK, False),
        ("iosxr", format_iosxr(state="Inactive") + CLOCK, None),
        ("junos", format_junos(), True),
        ("junos", format_junos(responses=0), False),
        ("junos", format_junos(age_s=600), None),
    ],
)
def test_which_results_count(platform, text, expected):
    assert select_outcome(platform, text) is expected


def test_another_operation_with_the_same_id_does_not_count():
    assert select_outcome("ios", format_ios() + CLOCK, target="192.0.2.2") is None
    assert select_outcome("ios", format_ios() + CLOCK, target="192.0.2.2", owned=False) is None


def test_an_equivalent_operation_of_the_operator_counts():
    assert select_outcome("ios", format_ios() + CLOCK, owned=False) is True


def test_eos_hosts_by_vrf():
    row = "Host: far\nIP Address  Local Interface Latency Jitter Packet Loss\n192.0.2.1 Lo0 n/a n/a"
    results = parse_probes("eos", f"VRF: default\n{row} 20% n/a\nVRF: red\n{row} 100% n/a\n")

    assert [(result.vrf, result.ok) for result in results] == [(None, True), ("red", False)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (format_ios(), []),
        (format_ios(code="Timeout"), ["probe-failing"]),
        (format_ios(life="0"), ["probe-inactive"]),
        (format_ios(started="08:00:00"), ["probe-inactive"]),
    ],
)
def test_a_probe_that_has_ended_watches_no_link(tmp_path, text, expected):
    probe = "ip sla 7\n icmp-echo 10.9.1.2 source-ip 10.9.1.1\n  frequency 10\n"
    probe += "ip sla schedule 7 life forever start-time now"
    files = {
        "configs/pe1": edit_healthy_config("ios flexible", probe),
        "configs/pe2": "hostname pe2\ninterface Gi1\n ip address 10.9.1.2 255.255.255.252\n",
        "state/pe1.txt": f"pe1#show ip sla statistics\n{text}pe1#show clock\n{CLOCK}",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)

    network = discover(read_backups(tmp_path / "configs", "ios", state=tmp_path / "state"))

    assert [finding.id for finding in network.get_router("pe1").observations.findings] == expected
    assert bool(find_monitored_links(network)) == ("probe-inactive" not in expected)


def test_real_ios_xe_output(data):
    def parse_file(name):
        results = parse_probes("ios", (data / f"state/ShowIpSla{name}.txt").read_text())
        return [(result.name, result.is_active, result.ok, result.age_s) for result in results]

    assert parse_file("Statistics__golden_output_1") == [("1", True, False, None)]
    assert parse_file("Summary__golden_output_1")[:2] == [
        ("1", True, True, 21),
        ("2", True, False, 7),
    ]
    assert [row[2] for row in parse_file("Summary__golden_output_2")] == [
        True,
        True,
        False,
        True,
        True,
    ]
