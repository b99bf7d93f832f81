"""Output that a new user reads first, and the recorded fabric of `monplace init`."""

from pathlib import Path

import pytest

from nornir_monplace import audit_network, audit_text, load_network, make_plan, write_document
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.policy import Policy
from nornir_monplace.passive.curve import PlacedPoint
from nornir_monplace.report.curve import format_curve
from tests.support.small_isp import IDLE_PORT, POLICY, build_small_isp


@pytest.fixture(autouse=True)
def change_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_required_port_finding_names_its_port_once():
    audit = audit_network(build_small_isp().discover(), policy=Policy(**POLICY))
    finding = next(f for f in audit.findings if f.location == IDLE_PORT)
    rows = [row for row in audit_text(audit, "markdown").splitlines() if finding.id in row]

    assert str(finding).startswith(f"{IDLE_PORT} (Transit: standby): This port is not sampled")
    # Refusals and reasons quote `message` without the location.
    assert finding.message.startswith(f"{IDLE_PORT} is not sampled")
    assert rows and all("This port is not sampled" in row for row in rows)


@pytest.mark.parametrize(
    ("interface", "message"), [("eth1", "r1:eth10 is its peer."), (None, "r1 is unreachable.")]
)
def test_a_message_that_does_not_start_with_the_port_is_unchanged(interface, message):
    finding = Finding(id="example", device="r1", interface=interface, message=message)

    assert finding.message_without_location == message


def test_the_first_gain_of_a_curve_equals_its_coverage():
    points = [
        PlacedPoint(monitors=count, coverage=share, gain=share, status="optimal", places=())
        for count, share in enumerate((0, 2 / 3))
    ]

    last_row = format_curve(points, "table", with_ports=False).splitlines()[-1]

    assert last_row.split() == ["1", "66.6%", "+66.6%", "optimal"]


def test_a_push_to_one_host_lists_no_filtered_device(monplace):
    monplace("init", "--example", "--for", "fabric")
    monplace("gather", "-c", "config.yaml", "-o", "snapshot.json")
    write_document(
        "plan.json", make_plan(load_network("snapshot.json"), policy=Policy(active=False))
    )

    code, out, err = monplace("push", "plan.json", "-c", "config.yaml", "--host", "leaf1")

    assert code == 0 and "Reading 1 device." in err
    assert "leaf2" not in out and "1 would-change, 5 skipped" in out


@pytest.mark.parametrize(
    "flags",
    [("--example", "--for", "isp"), ("--linux", "--example"), ("--linux", "--for", "fabric")],
)
def test_init_refuses_conflicting_flags(flags, monplace):
    assert (monplace("init", *flags).code, list(Path().iterdir())) == (2, [])
