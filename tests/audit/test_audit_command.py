"""`monplace audit`, from config backups and from the example's devices."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.backups import DEMANDS, R1, R2, write_backups

EXAMPLE = Path(__file__).parents[2] / "inventory_example"


@pytest.fixture
def offline(tmp_path, monplace, monkeypatch):
    """Gathers the backups, with some replaced, and gives a way to audit them."""
    monkeypatch.chdir(tmp_path)
    Path("demands.csv").write_text(DEMANDS)

    def run(*options, **replaced):
        monplace("gather", "--configs", write_backups(Path("b"), **replaced), "-o", "s.json")
        return monplace("audit", "s.json", "--target-rate", 1000, *options)

    return run


def parse_audit_output(command_result):
    """Return the JSON audit and the (id, device) of each finding above severity `info`."""
    result = json.loads(command_result.out)
    return result, {(f["id"], f["device"]) for f in result["findings"] if f["severity"] != "info"}


DEMAND_OPTIONS = ("--demands", "demands.csv", "--format", "json")


def test_backups_with_demands(offline):
    command_result = offline(*DEMAND_OPTIONS)
    result, finding_keys = parse_audit_output(command_result)

    assert (command_result.code, result["status"], result["traffic"]) == (1, "fail", "given")
    assert result["coverage"] == pytest.approx((640 + 256 / 4) / 1024)
    assert result["seen"] == pytest.approx((640 + 256) / 1024)
    assert result["samples_per_s"] == pytest.approx(100_000 / 1000 + 40_000 / 4000)
    assert [(d["source"], round(d["unseen_bps"])) for d in result["unseen_demands"]] == [
        ("r2:Ethernet3", 192e6),
        ("r3:xe-0/0/2.0", 128e6),
    ]
    assert finding_keys == {("coverage-below-goal", None), ("links-unwatched", None)}
    assert "Audit failed: coverage." in command_result.err


def test_a_goal_that_is_met_exits_0_unless_warnings_count(offline):
    assert offline(*DEMAND_OPTIONS, "--coverage", "68%").code == 0
    assert offline(*DEMAND_OPTIONS, "--coverage", "68%", "--strict").code == 1
    assert offline(*DEMAND_OPTIONS, "--coverage", "68%", "--strict", "--no-active").code == 0


def test_backups_without_demands_say_that_traffic_is_assumed(offline):
    command_result = offline("--format", "json", "--coverage", "0.4")
    result, finding_keys = parse_audit_output(command_result)

    assert (command_result.code, result["status"], result["traffic"]) == (1, "unknown", "uniform")
    assert result["coverage"] == pytest.approx((1 + 1 / 4 + 0) / 3)
    assert ("traffic-assumed-uniform", None) in finding_keys
    assert "assumed uniform" in offline().out


def test_config_only_audit_can_pass(offline):
    assert offline("--no-passive").code == 0
    assert offline("--no-passive", r1=R1.replace(" exporter E\n cache", " cache")).code == 1


@pytest.mark.parametrize(
    ("replaced", "expected_finding", "coverage_mbps"),
    [
        ({"r1": R1.replace(" destination 192.0.2.50\n", "")}, ("no-collector", "r1"), 64),
        (
            {"r1": R1.replace(" ip flow monitor M sampler S input\n", "")},
            ("not-attached", "r1"),
            64,
        ),
        ({"r1": R1.replace("sampler S\n", "sampler T\n")}, ("missing-instance", "r1"), 64),
        ({"r2": R2.replace("sflow run\n", "")}, ("not-running", "r2"), 640),
        (
            {"r1": R1.replace("end\n", "ip sla 7\n icmp-echo 10.255.0.2\n")},
            ("probe-not-scheduled", "r1"),
            704,
        ),
    ],
)
def test_ineffective_config_is_reported_and_adds_no_coverage(
    offline, replaced, expected_finding, coverage_mbps
):
    result, finding_keys = parse_audit_output(offline(*DEMAND_OPTIONS, **replaced))

    assert expected_finding in finding_keys
    assert result["coverage"] == pytest.approx(coverage_mbps / 1024)


def test_a_probe_watches_the_links_of_its_round_trip(offline):
    probe = "ip sla 7\n icmp-echo 10.255.0.3 source-ip 10.255.0.1\n"
    schedule = "ip sla schedule 7 life forever start-time now\n"
    result, _ = parse_audit_output(
        offline(*DEMAND_OPTIONS, r1=R1.replace("end\n", probe + schedule))
    )

    assert [sight["link"] for sight in result["links"] if sight["watched"] is False] == [
        "r1:GigabitEthernet2 -- r3:xe-0/0/1.0"
    ]


@pytest.mark.parametrize("text", ["", "/system identity set name=r4\n"])
def test_a_backup_that_cannot_be_read_is_no_pass(offline, text):
    command_result = offline(*DEMAND_OPTIONS, "--coverage", "0.5", r4=text)

    assert (command_result.code, parse_audit_output(command_result)[0]["status"]) == (3, "unknown")


def test_demands_at_an_unread_device_are_a_device_error(offline):
    command_result = offline(*DEMAND_OPTIONS, r2="")

    assert command_result.code == 3
    assert "could not read r2" in command_result.err


def test_the_file_is_written_though_the_audit_fails(offline):
    command_result = offline("--demands", "demands.csv", "-o", "audit.xml")

    assert (command_result.code, command_result.out) == (1, "")
    assert ElementTree.parse("audit.xml").getroot().get("failures") == "2"


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [
        (["-c", "config.yaml"], "either"),
        (["--host", "r1"], "only with -c"),
        (["--flows-seconds", "60"], "need --flows"),
        (["--flows", "none.csv"], "none.csv"),
        (["--plan", "s.json"], "not a plan"),
        (["--coverage", "95"], "95%"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(offline, options, expected_message):
    command_result = offline(*options, "-o", "audit.json")

    assert command_result.code == 2
    assert expected_message in command_result.err
    assert not Path("audit.json").exists()


def test_the_example_has_a_gap(tmp_path, monplace):
    config = shutil.copytree(EXAMPLE, tmp_path / "example") / "config.yaml"
    command_result = monplace("audit", "-c", config, "--format", "json")
    result, finding_keys = parse_audit_output(command_result)

    assert (command_result.code, result["traffic"]) == (1, "estimated")
    assert 0 < result["guaranteed_coverage"] <= result["coverage"] < result["goal"]
    assert ("coverage-below-goal", None) in finding_keys
