"""Gathering each interface's ifIndex. The outputs are written here, in the vendors' layouts."""

import json
import re
import shutil

import pytest
import yaml

from nornir_monplace import Policy, discover, export_plan, gather, make_plan, open_inventory
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.if_indexes import collect_if_indexes
from nornir_monplace.platforms.registry import get_platform, load_platforms
from tests.support import eapi, ssh
from tests.support.example_data import EXAMPLE_DIRECTORY, build_recording
from tests.support.servers.ssh import SshServer

JUNOS_INTERFACES = """
Physical interface: xe-0/0/1, Enabled, Physical link is Up
  Interface index: 650, SNMP ifIndex: 517
  Description: Logical interface fake (Index 1) (SNMP ifIndex 2)

  Logical interface xe-0/0/1.100 (Index 554) (SNMP ifIndex 601)
    Flags: Up SNMP-Traps 0x4000 VLAN-Tag [ 0x8100.100 ]  Encapsulation: ENET2

Physical interface: ae0 (MC-AE-1, active), Administratively down, Physical link is Down
  Interface index: 128, SNMP ifIndex: 540

  Logical interface ae0.0 (Index 70) (SNMP ifIndex 0)
"""
OUTPUTS = [
    (
        "eos",
        "Ethernet1/1: Ifindex = 1001\nPort-Channel9: Ifindex = 1000009\n",
        {"Ethernet1/1": 1001, "Port-Channel9": 1000009},
    ),
    ("eos", "IF-MIB::ifName[3] = STRING: Ethernet3\n", {"Ethernet3": 3}),
    (
        "ios",
        "GigabitEthernet2.12: Ifindex = 7\r\nunrouted VLAN: Ifindex = 9\r\nNull0: Ifindex = 4\r\n",
        {"GigabitEthernet2.12": 7, "Null0": 4},
    ),
    (
        "iosxr",
        "Mon Mar  2 10:00:00.606 UTC\nifName : Bundle-Ether1.5       ifIndex : 41\n"
        "ifName : HundredGigE0/0/0/10  ifIndex: 12\n",
        {"Bundle-Ether1.5": 41, "HundredGigE0/0/0/10": 12},
    ),
    (
        "nxos",
        "-----\nPort             IFMIB Ifindex (hex)\n-----\n"
        "Eth1/2.10       436208138  (0x1a00020a)\nPo7             369098758  (0x16000006)\n",
        {"Eth1/2.10": 436208138, "Po7": 369098758},
    ),
    ("junos", "ifName.6      = lo0\nifName.509    = ge-0/0/0.0\n", {"lo0": 6, "ge-0/0/0.0": 509}),
    ("junos", JUNOS_INTERFACES, {"xe-0/0/1": 517, "xe-0/0/1.100": 601, "ae0": 540}),
]


@pytest.mark.parametrize(("platform", "output", "expected"), OUTPUTS)
def test_each_platforms_list(platform, output, expected):
    parsed = [
        command.parse(output) for command in get_platform(platform).get_show_commands("if_indexes")
    ]
    assert list(filter(None, parsed)) == [expected]


def test_each_platform_has_a_command_and_error_output_parses_as_empty():
    for name, platform in load_platforms().items():
        assert len(platform.get_show_commands("if_indexes")) in (
            (0,) if name == "linux" else (1, 2)
        )
        for command in platform.get_show_commands("if_indexes"):
            assert not command.parse("%SNMP agent not enabled\n% Invalid input: at '^' marker 1")


@pytest.mark.parametrize(
    ("name", "if_name"),
    [
        ("TenGigabitEthernet1/0/1.20", "Te1/0/1.20"),
        ("TwentyFiveGigE1/0/1", "Twe1/0/1"),
        ("TwoGigabitEthernet1/0/1", "Tw1/0/1"),
        ("Port-channel12", "Po12"),
        ("Vlan10", "Vl10"),
    ],
)
def test_the_ifname_of_ios(name, if_name):
    assert get_platform("ios").get_snmp_name(name) == if_name
    assert get_interface_key(if_name) == get_interface_key(name)


class EosWithoutTheFirstCommand(eapi.EosDevice):
    def run(self, command, encoding):
        if command == "show snmp mib walk ifName":
            return {"output": "IF-MIB::ifName[1] = STRING: Ethernet1\n"}
        return super().run(command, encoding)


def gather_device(directory, server):
    (directory / "hosts.yaml").write_text(yaml.safe_dump({"r": server.build_host_entry()}))
    (directory / "config.yaml").write_text("runner: {}")
    return gather(open_inventory(directory / "config.yaml"), interval_s=0).get_device("r")


def test_the_real_eos_driver_falls_back_to_the_second_command(tmp_path):
    with eapi.EapiServer(EosWithoutTheFirstCommand(build_recording("ar1"))) as server:
        device = gather_device(tmp_path, server)
    assert (device.if_indexes, device.findings) == ({"Ethernet1": 1}, ())
    assert sum("snmp" in command for command in server.device.commands) == 2


@pytest.mark.parametrize("drops", [False, True])
def test_the_real_ios_driver_and_a_failure_that_costs_only_the_ifindex(tmp_path, drops):
    with SshServer(ssh.IosDevice(build_recording("ar7"))) as server:
        server.device.drops_at = {"show snmp mib ifmib ifindex"} if drops else set()
        device = gather_device(tmp_path, server)
    names = [] if drops else build_recording("ar7")["get_interfaces.1"]
    assert device.if_indexes == {name: index for index, name in enumerate(names, 1)}
    assert [f.id for f in device.findings] == (["if-index-unread"] if drops else [])
    assert device.status == "ok"
    assert device.config and any(interface.after for interface in device.interfaces)


def test_gathered_ifindex_reaches_the_plan_and_the_policy_overrides_it(tmp_path):
    directory = shutil.copytree(EXAMPLE_DIRECTORY, tmp_path / "example")
    listed = "".join(f"Ethernet{i}: Ifindex = {100 + i}\n" for i in range(1, 60))
    for host in (directory / "mock").iterdir():
        (host / "cli.1.show_snmp_mib_ifmib_ifindex.0").write_text(listed)
    network = discover(gather(open_inventory(directory / "config.yaml")))
    assert "if-index-unread" not in {finding.id for finding in network.findings}
    policy = Policy(active=False, devices={"ar1": {"interfaces": {"Et1": {"if_index": 7}}}})
    plan = make_plan(network, policy=policy)

    assert collect_if_indexes(plan.devices["ar1"])["ethernet1"] == 7
    rows = json.loads(export_plan(plan, "json"))["monitors"]
    on_eos = [
        (row["if_index"], 100 + int(number[1]))
        for row in rows
        if plan.devices[row["exporter"]].platform == "eos" and row["exporter"] != "ar1"
        if (number := re.fullmatch(r"Ethernet(\d+)", row["interface"]))
    ]
    assert on_eos and all(exported == expected for exported, expected in on_eos)
