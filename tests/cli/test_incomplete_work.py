"""Incomplete work never exits 0, and a poll that read nothing keeps the last snapshot."""

import shutil
import socket
from pathlib import Path

import pytest

import nornir_monplace
from nornir_monplace.files.documents import read_audit
from tests.support.backups import DEMANDS, write_backups

RUN = ("run", "--configs", "backups", "--policy", "policy.yaml")
CONFIG = ("-c", "inventory_example/config.yaml", "--host", "ar1,bb1")
QUICK = ("--no-active", "--basis", "estimate", "--method", "greedy", "-k", "50%")


def write_demands():
    Path("demands.csv").write_text(DEMANDS)
    return "demands.csv"


def disconnect_devices(*names):
    for name in names:
        shutil.rmtree(f"inventory_example/mock/{name}")


def test_run_from_backups_opens_no_connection(workspace, monplace, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("connected"))
    Path("routes").mkdir()
    Path("routes/r1").write_text(
        "Codes: L - local, C - connected, S - static, O - OSPF\n\n"
        "Gateway of last resort is not set\n\n"
        "C        10.0.12.0/31 is directly connected, GigabitEthernet1\n"
        "L        10.0.12.0/32 is directly connected, GigabitEthernet1\n"
        "C        10.255.0.1/32 is directly connected, Loopback0\n"
        "O        10.255.0.2/32 [110/11] via 10.0.12.1, 00:10:00, GigabitEthernet1\n"
        "O        10.255.0.3/32 [110/21] via 10.0.12.1, 00:10:00, GigabitEthernet1\n"
    )

    code, out, _ = monplace(*RUN, "--routes", "routes", "--demands", write_demands())

    snapshot = nornir_monplace.read_snapshot("out/snapshot.json")
    assert code == 0 and "3 routers" in out
    assert snapshot == nornir_monplace.read_backups("backups", routes="routes")
    assert snapshot.get_device("r1").routes is not None
    assert nornir_monplace.read_plan("out/plan.json").traffic == "given"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (("run",), "Give either -c"),
        ((*RUN, "-c", "config.yaml"), "Give either -c"),
        ((*RUN, "--interval", "5"), "--interval does not apply with --configs"),
        ((*RUN, "--flows", "missing.csv"), "missing.csv"),
        (("run", "-c", "config.yaml", "--routes", "routes"), "--routes does not apply with -c"),
        (("sites", "snapshot.json", "--demands", "demands.csv"), "--demands does not apply"),
        (("report", "snapshot.json"), "--plan"),
    ],
)
def test_bad_usage_writes_nothing(workspace, monplace, arguments, expected):
    code, _, err = monplace(*arguments)
    assert code == 2 and expected in err
    assert not Path("out").exists()


@pytest.mark.parametrize("url", ["htp://me:hunter2@127.0.0.1:9", "me:hunter2@127.0.0.1:9"])
def test_run_does_not_print_the_password_of_a_mistyped_url(workspace, monplace, url):
    code, _, err = monplace(*RUN, "--history", url)
    assert code == 2 and "http" in err and "hunter2" not in err


@pytest.mark.parametrize("command", ["plan", "curve", "retune", "audit", "report", "run", "sites"])
def test_commands_share_the_traffic_flags(monplace, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    help_words = monplace(command, "--help").out.split()
    assert {"--demands", "--history", "--flows", "--flows-seconds"} <= set(help_words)


@pytest.mark.parametrize(("command", "plan"), [("run", "plan.json"), ("sites", "pop1/plan.json")])
def test_an_unread_router_exits_3_with_a_plan(beside_example, monplace, command, plan):
    disconnect_devices("ar2")
    code, _, err = monplace(command, *CONFIG, "--host", "ar2", *QUICK)
    assert code == 3 and "could not read ar2" in err
    assert nornir_monplace.read_plan(Path("out", plan)).passive.monitors


def test_an_empty_backup_exits_3(workspace, monplace):
    write_backups(Path("backups"), r4="")
    code, _, err = monplace(*RUN)
    assert code == 3 and "could not read r4" in err


def test_configs_without_a_collector_exit_1(workspace, monplace):
    Path("policy.yaml").write_text("passive: {coverage: 100%, basis: estimate, fixed: [r3]}")
    code, _, err = monplace(*RUN)
    assert code == 1 and "cannot be carried out on r3" in err
    for output in ((), ("-o", "rendered")):
        code, _, err = monplace("render", "out/plan.json", *output)
        assert code == 1 and "cannot be carried out on r3" in err
    assert "INCOMPLETE" in next(Path("rendered").glob("r3.*")).read_text()


@pytest.mark.parametrize(
    ("arguments", "snapshots"),
    [
        (("gather", *CONFIG, "-o", "out/snapshot.json"), ["out/snapshot.json"]),
        (("run", *CONFIG), ["out/snapshot.json"]),
        (("sites", *CONFIG), ["out/snapshot.json", "out/pop1/snapshot.json"]),
    ],
)
def test_a_poll_that_read_nothing_keeps_the_snapshot(
    beside_example, monplace, arguments, snapshots
):
    for path in snapshots:
        assert monplace("gather", *CONFIG, "-o", path).code == 0
    expected = [Path(path).read_text() for path in snapshots]
    disconnect_devices("ar1", "bb1")
    assert monplace(*arguments).code == 3
    assert [Path(path).read_text() for path in snapshots] == expected


def test_run_marks_a_waived_finding_and_states_the_evidence(workspace, monplace):
    monplace(*RUN, "--demands", write_demands(), "-k", "99%")
    audit = read_audit("out/audit.json")
    error = next(finding for finding in audit.findings if finding.severity == "error")
    with Path("policy.yaml").open("a") as policy:
        policy.write(f"waivers: [{{id: {error.id}, reason: Planned for June.}}]\n")

    out = monplace(*RUN, "--demands", write_demands(), "-k", "99%").out

    assert "1 waived" in out and error.message not in out and audit.evidence in out
    assert "[waived: Planned for June.]" in Path("out/report.html").read_text()


def test_every_command_applies_the_interface_settings_of_the_policy(workspace, monplace):
    with Path("policy.yaml").open("a") as policy:
        policy.write("devices: {r2: {interfaces: {Ethernet3: {role: ignore}}}}\n")
    code, out, _ = monplace(*RUN)
    assert code == 0 and "2 edge ports" in out
    for command in ("plan", "curve"):
        assert monplace(command, "out/snapshot.json", "--policy", "policy.yaml").code == 0
    page = monplace("report", "out/snapshot.json", "--plan", "out/plan.json").out
    assert "2 edge ports" in page
