import csv
import json

import pytest

from nornir_monplace.cli.main import main
from nornir_monplace.errors import InputError
from nornir_monplace.export.collector import export_plan
from nornir_monplace.model.config import DeviceConfig, InterfaceConfig, RoutingConfig
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.plan import Plan, PlannedDevice
from nornir_monplace.model.policy import Policy

LINKS = """a_device,a_interface,b_device,b_interface
a,Ethernet1,b,Ethernet1
a,Ethernet2,,
b,Ethernet2,,
"""


def run_command(line):
    with pytest.raises(SystemExit) as exit_info:
        main(line.split())
    return exit_info.value.code


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "links.csv").write_text(LINKS)
    (tmp_path / "policy.yaml").write_text(
        "passive: {coverage: 0.6, running_cost: 0.00001}\nactive: false\n"
    )
    for name, forward_gbps, reverse_gbps in [("day", 9, 1), ("dusk", 7, 3), ("night", 1, 9)]:
        rows = (
            f"a:Ethernet2,b:Ethernet2,{forward_gbps}e9\nb:Ethernet2,a:Ethernet2,{reverse_gbps}e9\n"
        )
        (tmp_path / f"{name}.csv").write_text("source,target,bps\n" + rows)
    assert run_command("plan links.csv --demands day.csv --policy policy.yaml -o plan.json") == 0
    return tmp_path


def test_retune_writes_a_plan_that_export_reads(folder, capsys):
    assert run_command("retune links.csv --plan plan.json --demands dusk.csv -o new.json") == 0
    assert "1 in 24576 to 1 in 19114" in capsys.readouterr().err
    assert run_command("export new.json") == 0
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    assert (row["rate"], row["direction"], row["foreign"]) == ("19114", "ingress", "false")
    assert run_command("export new.json -o rates.json") == 0
    assert json.loads((folder / "rates.json").read_text())["monitors"][0]["rate"] == 19114


def test_flags_override_the_plans_policy(folder):
    assert (
        run_command("retune links.csv --plan plan.json --demands day.csv -k 45% -o new.json") == 0
    )
    new = json.loads((folder / "new.json").read_text())
    assert (new["policy"]["passive"]["coverage"], new["passive"]["monitors"][0]["rate"]) == (
        0.45,
        32768,
    )
    assert run_command("retune links.csv --plan plan.json --demands day.csv -k most") == 2


def test_infeasible_goal_exits_1_and_keeps_the_old_plan(folder, capsys):
    before = (folder / "plan.json").read_text()
    (folder / "new.json").write_text(before)
    assert run_command("retune links.csv --plan plan.json --demands night.csv -o new.json") == 1
    assert "Add a sampler on" in capsys.readouterr().err
    assert (folder / "new.json").read_text() == before


def test_a_platform_in_the_policy_brings_its_limits(folder):
    policy = "active: false\ndevices: {'*': {platform: ios, profile: catalyst}}\n"
    (folder / "policy.yaml").write_text(policy)
    assert run_command("plan links.csv --demands day.csv --policy policy.yaml -o plan.json") == 0
    monitors = json.loads((folder / "plan.json").read_text())["passive"]["monitors"]
    assert {monitor["rate"] for monitor in monitors} == {1024}


def build_plan(*monitors, **overrides):
    metrics = dict.fromkeys(
        ["cost", "lower_bound", "coverage", "seen", "seen_twice", "samples_per_s"], 0
    )
    return Plan(passive=PassivePlan(status="feasible", monitors=monitors, **metrics), **overrides)


def test_exports_name_what_the_collector_sees():
    interfaces = (
        InterfaceConfig(name="Loopback1", addresses=("192.0.2.9/32",)),
        InterfaceConfig(name="Port-Channel1", if_index=1000001),
        InterfaceConfig(name="Ethernet1", bundle="Port-Channel1"),
    )
    config = DeviceConfig(routing=RoutingConfig(interfaces=interfaces))
    plan = build_plan(
        Monitor(device="a", interface="Port-Channel1", rate=100),
        Monitor(device="b", interface="Ethernet2", direction="egress", scope="port", rate=200),
        devices={"a": PlannedDevice(loopback="192.0.2.1", config=config)},
        policy=Policy(collectors=[{"address": "198.51.100.1", "source": "Lo1"}]),
    )
    assert export_plan(plan).splitlines()[1:] == [
        "a,192.0.2.9,Port-Channel1,1000001,ingress,100,false",
        "b,,Ethernet2,,egress,200,false",
    ]
    assert export_plan(plan, "akvorado") == (
        '((ExporterAddress = 192.0.2.9 OR ExporterName = "a") AND '
        '(InIfName = "Port-Channel1" OR InIfName = "Ethernet1"))\n'
        'OR (ExporterName = "b" AND (OutIfName = "Ethernet2" OR OutIfName LIKE "Ethernet2.%"))\n'
    )


def test_names_stay_text():
    plan = build_plan(Monitor(device="=1+1", interface='x" OR "y', rate=1))
    assert export_plan(plan).splitlines()[1].startswith("'=1+1,")
    assert """InIfName = 'x" OR "y'""" in export_plan(plan, "akvorado")
    with pytest.raises(InputError, match="cannot be written"):
        export_plan(build_plan(Monitor(device="a", interface="'\"", rate=1)), "akvorado")
    with pytest.raises(InputError, match="no monitors"):
        export_plan(Plan())
