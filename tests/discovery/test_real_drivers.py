"""NAPALM's real eos and ios drivers, against loopback servers that play the example's routers."""

import socket

import pytest
import yaml

from nornir_monplace import discover, gather, open_inventory
from tests.support import eapi, ssh
from tests.support.example_configs import SECRET
from tests.support.example_data import EXAMPLE_DIRECTORY, build_recording
from tests.support.servers.ssh import SshServer

pytestmark = pytest.mark.usefixtures("quick_netmiko")


def write_inventory_files(directory, hosts, **sections):
    (directory / "hosts.yaml").write_text(yaml.safe_dump(hosts))
    (directory / "config.yaml").write_text(yaml.safe_dump({"runner": {}, **sections}))
    return directory / "config.yaml"


def list_interfaces_without_macs(device):
    """Return the interfaces of `device` without MAC addresses, which the mock servers do not
    report.
    """
    return [interface.model_copy(update={"mac": None}) for interface in device.interfaces]


@pytest.fixture
def eos():
    with eapi.EapiServer(eapi.EosDevice(build_recording("ar1"))) as server:
        yield server


@pytest.fixture
def ios():
    with SshServer(ssh.IosDevice(build_recording("ar7"))) as server:
        yield server


def test_real_drivers_match_the_recordings(tmp_path, eos, ios):
    hosts = {
        "ar1": eos.build_host_entry(),
        "ar7": ios.build_host_entry() | {"platform": "cisco_xe"},
    }
    snapshot = gather(open_inventory(write_inventory_files(tmp_path, hosts)), interval_s=0.2)
    recorded = gather(open_inventory(EXAMPLE_DIRECTORY / "config.yaml", hosts=list(hosts)))
    for live, replayed in zip(snapshot.devices, recorded.devices, strict=True):
        assert (live.status, live.platform) == ("ok", replayed.platform)
        assert list_interfaces_without_macs(live) == list_interfaces_without_macs(replayed)
        assert live.config == replayed.config
        assert 0.1 < live.elapsed_s < 50
    assert snapshot.taken_at is not None
    assert "interval-short" in {finding.id for finding in discover(snapshot).findings}
    command_keywords = {
        command.partition(" ")[0] for command in eos.device.commands + ios.device.commands
    }
    assert command_keywords <= {"enable", "show", "terminal", ""}
    assert len(ios.sessions) == 1


def test_a_session_that_times_out_during_the_wait_is_opened_again(tmp_path, ios):
    nr = open_inventory(write_inventory_files(tmp_path, {"ar7": ios.build_host_entry()}))
    snapshot = gather(nr, 1, progress=lambda text: "Waiting" in text and ios.close_sessions())
    assert (snapshot.get_device("ar7").status, len(ios.sessions)) == ("ok", 2)


def test_a_dropped_session_and_a_refused_command_cost_one_getter_each(tmp_path, ios):
    ios.device.drops_at, ios.device.refused = {"show ip interface"}, {"show running-config"}
    (device,) = gather(
        open_inventory(write_inventory_files(tmp_path, {"ar7": ios.build_host_entry()})), 0
    ).devices
    lost, refused = device.findings
    assert lost.message.startswith("get_interfaces_ip gave nothing")
    assert (refused.id, device.config, device.status) == ("config-unread", None, "partial")
    assert any(interface.neighbours and interface.after for interface in device.interfaces)


def test_each_dead_host_is_named_and_no_secret_is_shown(tmp_path, monplace, eos, ios):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))  # reserve a port that refuses connections
        hosts = {
            "good": eos.build_host_entry(),
            "closed": eos.build_host_entry() | {"port": bound.getsockname()[1]},
            "eos-login": eos.build_host_entry() | {"password": "wrong-secret"},
            "ios-login": ios.build_host_entry() | {"password": "wrong-secret"},
            "no-driver": eos.build_host_entry() | {"platform": "eoss"},
            "no-platform": eos.build_host_entry() | {"platform": None},
        }
        code, out, err = monplace(
            "gather", "-c", write_inventory_files(tmp_path, hosts), "--interval", 0
        )
    assert code == 3
    assert "Devices: 5 failed, 1 ok." in err
    devices = {device["name"]: str(device["findings"]) for device in yaml.safe_load(out)["devices"]}
    assert "connection was refused" in devices["closed"]
    assert "login was refused" in devices["eos-login"]
    assert "login was refused" in devices["ios-login"]
    assert "Did you mean 'eos'?" in devices["no-driver"]
    assert "Set `platform`" in devices["no-platform"]
    for secret in (SECRET, eapi.PASSWORD, "wrong-secret", "Traceback"):
        assert secret not in out + err


def test_hosts_that_share_a_groups_options_keep_their_own_ports(tmp_path, eos):
    with eapi.EapiServer(eapi.EosDevice(build_recording("ar2"))) as other:
        shared = eos.build_host_entry()
        del shared["port"]
        (tmp_path / "groups.yaml").write_text(yaml.safe_dump({"eos": shared}))
        hosts = {n: {"groups": ["eos"], "port": s.port} for n, s in (("x", eos), ("y", other))}
        snapshot = gather(open_inventory(write_inventory_files(tmp_path, hosts)), 0)
    assert [device.config.routing.hostname for device in snapshot.devices] == ["ar1", "ar2"]


def test_the_example_reads_a_real_device_after_the_change_that_it_describes(beside_example, eos):
    directory = beside_example / "inventory_example" / "inventory"
    lines = (directory / "defaults.yaml").read_text().splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("connection_options:"))
    assert "For real devices" in "".join(lines[:first])
    lines[first : first + 3] = [f"username: {eapi.USERNAME}", f"password: {eapi.PASSWORD}"]
    (directory / "defaults.yaml").write_text("\n".join(lines))
    host = {
        key: value
        for key, value in eos.build_host_entry().items()
        if key not in ("username", "password")
    }
    (directory / "hosts.yaml").write_text(yaml.safe_dump({"ar1": host | {"groups": ["access"]}}))
    (device,) = gather(open_inventory("inventory_example/config.yaml"), 0).devices
    assert (device.status, device.settings.site) == ("ok", "pop1")
    assert "show running-config" in eos.device.commands
