"""`monplace inspect` on public configs, whose answers are model-labelled."""

import json

import pytest

from tests.support.snippets import ARISTA, MX, ON_UNIT

# File: (monitors as interface, direction, N, exporting), collectors, ids that must be found.
PUBLIC = {
    "eos__avd-sflow": ([], 9, {"not-attached"}),
    "eos__avd-leaf1": (
        [(f"Ethernet{n}", "ingress", 1048576, True) for n in (1, 2, 10, 14)],
        3,
        set(),
    ),
    "eos__pyeapi-run-all": ([], 0, set()),
    "eos__netdevops-dmz-lf11": ([], 0, set()),
    "ios__batfish-flow": (
        [("GigabitEthernet0/1", "ingress", 512, False)],
        None,
        {"no-collector", "not-attached"},
    ),
    "ios__napalm-ipsla": ([], 0, {"probe-not-scheduled"}),
    "iosxr__netutils": ([], 1, {"not-attached"}),
    "junos__jvd-qfx5120-set": (
        [
            (f"{port}.0", "both", 1024, True)
            for port in ("xe-0/0/0", "xe-0/0/2", "et-0/0/48", "et-0/0/49")
        ],
        1,
        set(),
    ),
    "junos__as-stats-mx-ipfix": ([("ge-1/0/0.0", "both", 2048, True)], 1, set()),
    "junos__vflow-mx-set": ([], 1, {"missing-instance"}),
}


@pytest.fixture
def inspected(data, monplace):
    def run(name, *options):
        command_result = monplace(
            "inspect", data / "configs" / f"{name}.cfg", "--format", "json", *options
        )
        assert command_result.code == 0, command_result.err
        return json.loads(command_result.out)

    return run


def test_every_public_config_has_its_answer_here(data):
    assert {file.stem for file in (data / "configs").glob("*.cfg")} == set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_config(name, inspected):
    monitors, collectors, expected_ids = PUBLIC[name]
    inspection = inspected(name, "--platform", name.partition("__")[0])

    assert sorted(
        (m["interface"], m["direction"], m["rate"], m["exporting"]) for m in inspection["monitors"]
    ) == sorted(monitors)
    assert collectors in (None, len(inspection["collectors"]))
    assert expected_ids <= {finding["id"] for finding in inspection["findings"]}
    assert all(finding["remedy"] for finding in inspection["findings"])
    if monitors and not expected_ids:
        assert not [finding for finding in inspection["findings"] if finding["severity"] == "error"]
    assert inspected(name) == inspection


def test_collectors_keep_their_port_vrf_and_source(inspected):
    inspection = inspected("eos__avd-leaf1")["collectors"]

    assert [(c["address"], c["port"], c["vrf"], c["source"]) for c in inspection] == [
        ("10.10.10.10", 6343, "MGMT", "Management1"),
        ("10.10.10.11", 6343, "MGMT", "Management1"),
        ("10.10.10.12", 1234, "sflowvrf", "Loopback321"),
    ]


def test_probes_that_run_and_probes_that_never_will(inspected):
    hosts, operations = inspected("eos__netdevops-dmz-lf11"), inspected("ios__napalm-ipsla")

    assert [(probe["target"], probe["running"]) for probe in hosts["probes"]] == [
        ("52.216.227.10", True),
        ("54.231.176.183", True),
        ("54.231.176.183", True),
    ]
    assert [(probe["interval_s"], probe["running"]) for probe in operations["probes"]] == [
        (3, False),
        (3, False),
        (15, False),
    ]


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("! Zürich\n" + text).encode("cp1252"),
        lambda text: ("sw1#show running-config\n" + text + "sw1#").encode("utf-8-sig"),
    ],
)
def test_config_is_read_in_common_encodings(encode, tmp_path, monplace):
    file = tmp_path / "sw1.txt"
    file.write_bytes(encode(ARISTA + "interface Ethernet1\n"))
    command_result = monplace("inspect", file)

    assert command_result.code == 0
    assert ["Ethernet1", "ingress", "1", "in", "16384"] in [
        x.split()[:5] for x in command_result.out.split("\n")
    ]


@pytest.mark.parametrize(
    ("text", "options", "expected_message"),
    [
        ("", ["--platform", "eos"], "empty"),
        ("a,b\n1,2\n", [], "--platform"),
        ("a,b\n1,2\n", ["--platform", "ios"], "nothing in it"),
        (MX + ON_UNIT, ["--platform", "ios"], "looks like junos"),
        ("% Invalid input detected at '^' marker.\n", ["--platform", "ios"], "refused"),
        (ARISTA, ["--platform", "eoss"], "Did you mean 'eos'"),
    ],
)
def test_unreadable_config_is_an_input_error(text, options, expected_message, tmp_path, monplace):
    (tmp_path / "r1.cfg").write_text(text)
    command_result = monplace("inspect", tmp_path / "r1.cfg", *options)

    assert (command_result.code, command_result.out) == (2, "")
    assert expected_message in command_result.err
