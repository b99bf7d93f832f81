"""The shipped Linux driver, against a loopback SSH server. The lab runs it on real routers.

The server runs a real shell, whose PATH starts with stand-ins for the router's programs.
"""

import json
import os
import subprocess
import threading

import paramiko
import pytest
from napalm import get_network_driver
from napalm.base.exceptions import CommitError

from nornir_monplace import gather, open_inventory
from nornir_monplace.tasks.drivers.linux import LinuxAdapter
from tests.support.fake_fleet import write_inventory
from tests.support.servers.ssh import PASSWORD, USERNAME, Device, SshServer, get_host_key

COUNTS = {"bytes": 8000, "packets": 10, "errors": 0, "dropped": 0}
LINK = {
    "ifname": "swp1",
    "ifindex": 2,
    "flags": ["UP", "LOWER_UP"],
    "mtu": 1500,
    "addr_info": [{"family": "inet", "local": "10.0.0.1", "prefixlen": 30}, {}],
    "stats64": {"rx": COUNTS, "tx": COUNTS},
}
# A neighbour that sends no name.
PEER = {"name": "swp1", "chassis": [{}], "port": [{"id": [{"value": "eth7"}]}]}
PROGRAMS = {
    "id": "echo 1000",
    "sudo": 'shift; AS=root exec "$@"',
    "ip": f"echo '{json.dumps([LINK])}'",
    "lldpcli": f"[ $AS = root ] && echo '{json.dumps({'lldp': [{'interface': [PEER]}]})}'",
    "vtysh": r"[ $AS = root ] && printf 'frr version 8.4\nhostname r1\ninterface swp1\n'",
    "nft": """echo '{"nftables": []}'""",
    "ping": 'echo "$@" >pinged; echo "3 packets transmitted, 1 received"; exit 1',
}


class Router(Device):
    platform = "linux"

    def __init__(self, directory):
        self.directory = directory
        # If set, a command's stdin is truncated to this many bytes.
        self.max_stdin_bytes = None
        for name, script in PROGRAMS.items():
            self.install(name, script)

    def install(self, name, script):
        (self.directory / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.directory / name).chmod(0o755)

    def execute(self, channel, command):
        process = subprocess.run(
            ["sh", "-c", command],
            input=channel.makefile("rb").read()[: self.max_stdin_bytes],
            capture_output=True,
            cwd=self.directory,
            env={"PATH": f"{self.directory}:{os.defpath}"},
        )
        channel.sendall(process.stdout)
        channel.sendall_stderr(process.stderr)
        channel.send_exit_status(process.returncode)


def format_known_hosts_entry(server, key=None, hashed=False):
    key, name = key or get_host_key(), f"[127.0.0.1]:{server.port}"
    name = paramiko.HostKeys.hash_host(name) if hashed else name
    return f"{name} {key.get_name()} {key.get_base64()}\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    for directory in (".ssh", "bin"):
        (tmp_path / directory).mkdir()
    with SshServer(Router(tmp_path / "bin"), paramiko.ECDSAKey.generate()) as served:
        (tmp_path / ".ssh/known_hosts").write_text(format_known_hosts_entry(served))
        yield served


@pytest.fixture
def driver(server):
    options = {"port": server.port}
    with get_network_driver("monplace_linux")(
        "127.0.0.1", USERNAME, PASSWORD, 5, options
    ) as opened:
        yield opened


def gather_device(directory, host):
    return gather(open_inventory(write_inventory(directory, {"r1": host})), 0).devices[0]


def test_a_router_is_read_through_sudo_with_nothing_installed_on_it(tmp_path, server):
    device = gather_device(tmp_path, server.build_host_entry())

    (port,) = device.interfaces
    assert (device.platform, device.config.routing.hostname) == ("linux", "r1")
    assert (port.addresses, port.neighbours[0].port) == (("10.0.0.1/30",), "eth7")
    assert (port.after.rx_octets, port.after.rx_packets) == (8000, 10)


@pytest.mark.parametrize("case", ["no file", "another host", "changed", "revoked"])
def test_no_credential_goes_to_a_host_whose_key_is_not_known(tmp_path, server, case):
    text = {
        "another host": format_known_hosts_entry(server).replace("127.0.0.1", "192.0.2.1"),
        "changed": format_known_hosts_entry(server, paramiko.ECDSAKey.generate()),
        "revoked": f"{format_known_hosts_entry(server)}@revoked {format_known_hosts_entry(server)}",
    }.get(case)
    file = tmp_path / ".ssh/known_hosts"
    file.write_text(text) if text else file.unlink()

    device = gather_device(tmp_path, server.build_host_entry())

    assert (device.status, server.logins) == ("failed", 0)
    expected = {"changed": "has changed", "revoked": "is revoked"}.get(case, "is unknown")
    assert expected in str(device.findings[0])
    assert "known_hosts" in str(device.findings[0])


def test_openssh_config_files_are_used(tmp_path, server):
    others = f"# routers\n\nnonsense\n@cert-authority {format_known_hosts_entry(server)}"
    (tmp_path / "routers").write_text(others + format_known_hosts_entry(server, hashed=True))
    server.user_key.write_private_key_file(str(tmp_path / "key"))
    (tmp_path / "ssh_config").write_text(
        f"Host r1\n HostName 127.0.0.1\n Port {server.port}\n User {USERNAME}\n"
        " IdentityFile ~/key\n UserKnownHostsFile ~/routers\n"
    )
    (tmp_path / ".ssh/known_hosts").unlink()
    options = {"ssh_config_file": "~/ssh_config"}

    with get_network_driver("monplace_linux")("r1", None, None, 5, options) as driver:
        assert driver.get_interfaces()["swp1"]["is_up"]


def test_a_jump_host_is_reached_with_ssh(tmp_path, server, monkeypatch):
    """The stand-in for ssh notes its arguments, and relays to our server."""
    relay = f"exec 3<>/dev/tcp/127.0.0.1/{server.port}; cat <&3 & exec cat >&3"
    server.device.install("ssh", f"echo \"$@\" >{tmp_path}/asked; exec bash -c '{relay}'")
    (tmp_path / "relay").mkdir()
    (server.device.directory / "ssh").rename(tmp_path / "relay/ssh")
    monkeypatch.setenv("PATH", f"{tmp_path}/relay:{os.defpath}")
    (tmp_path / "ssh_config").write_text("Host *\n ProxyJump first,ops@second:2222\n")

    device = gather_device(tmp_path, server.build_host_entry(ssh_config_file="~/ssh_config"))

    assert device.config.routing.hostname == "r1"
    hops = f"-W [127.0.0.1]:{server.port} -J first -oBatchMode=yes ssh://ops@second:2222"
    assert hops in (tmp_path / "asked").read_text()


def test_missing_sudo_permission_is_reported(tmp_path, server):
    server.device.install("sudo", "exit 1")

    assert "may not use sudo" in str(gather_device(tmp_path, server.build_host_entry()).findings)


def test_a_script_runs_as_root_and_never_truncated(server, driver):
    mark = server.device.directory / "mark"
    script = "set -e\ncat >mark <<END\n$AS\nEND\n" + "true\n" * 20

    server.device.max_stdin_bytes = 60
    driver.load_merge_candidate(config=script)
    with pytest.raises(CommitError):
        driver.commit_config()
    assert not mark.exists()

    server.device.max_stdin_bytes = None
    driver.load_merge_candidate(config=script)
    driver.commit_config()
    assert mark.read_text() == "root\n"


def test_a_push_needs_the_script_on_the_router(server, driver):
    assert "monplace init --linux" in LinuxAdapter(driver).find_blocker("")
    server.device.install("monplace-host", 'echo "installed $1"')
    assert LinuxAdapter(driver).find_blocker("") is None
    assert driver.get_config()["running"] == "installed show\n"


def test_a_missing_exit_status_times_out(server, driver):
    released = threading.Event()

    def end_output(channel, command):
        channel.shutdown_write()
        released.wait(20)

    server.device.execute, driver.timeout = end_output, 0.5
    with pytest.raises(TimeoutError, match="exit status"):
        driver.get_facts()
    released.set()


def test_a_ping(server, driver):
    reply = driver.ping("10.0.0.2", source="10.0.0.1", count=3, vrf="a b")

    assert reply == {"success": {"probes_sent": 3, "packet_loss": 2}}
    assert (
        (server.device.directory / "pinged").read_text().endswith("-Ia b -I10.0.0.1 -- 10.0.0.2\n")
    )
    server.device.install("ping", "echo 'ping: connect: Network is unreachable' >&2; exit 2")
    assert "unreachable" in driver.ping("10.0.0.2")["error"]
