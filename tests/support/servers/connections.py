"""Loopback routers for each real SSH driver, and access to the driver outside `Nornir.run`."""

import json
import time
from types import SimpleNamespace

from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import FakeDevice
from tests.support.servers.cisco import Ios, Iosxr, Nxos
from tests.support.servers.junos import Junos
from tests.support.servers.ssh import Device, SshServer

_SERVERS = {
    "ios": (Ios, "ios"),
    "nxos_ssh": (Nxos, "nxos-netflow"),
    "iosxr": (Iosxr, "asr9k"),
    "junos": (Junos, "junos-ipfix"),
    # The next two entries support only the login.
    "iosxr_netconf": (Junos, "junos-ipfix"),
    "linux": (Ios, "ios"),
}


class EosShell(Device):
    """EOS over SSH. `cli vrf` changes the prompt and the VRF of later pings."""

    platform, hostname = "eos", "r1"

    def __init__(self):
        self.vrf, self.ping_vrfs = "default", []

    def get_cli_prompt(self):
        return "r1#" if self.vrf == "default" else f"r1(vrf:{self.vrf})#"

    def run(self, command):
        if command.startswith("cli vrf "):
            self.vrf = command.split()[-1]
        if command.startswith("ping "):
            self.ping_vrfs.append(self.vrf)
            return "PING\n3 packets transmitted, 3 received, 0% packet loss\n"
        return {
            "terminal width 511": "Width set to 511 columns.\n",
            "terminal length 0": "Pagination disabled.\n",
            "show version | json": json.dumps({"version": "4.31.2F"}) + "\n",
        }.get(command, "")


def start_router(driver, clock):
    if driver == "eos":
        return SshServer(EosShell())
    server_class, kind = _SERVERS[driver]
    device = server_class(
        FakeDevice("r1", KINDS[kind].driver, KINDS[kind].build_initial_config("r1", 1), clock)
    )
    device.platform = driver
    return SshServer(device)


def create_task(nr):
    return SimpleNamespace(host=nr.inventory.hosts["r1"], nornir=nr)


def wait_until_closed(server, timeout_s=10):
    deadline_s = time.monotonic() + timeout_s
    while any(session.is_active() for session in server.sessions):
        assert time.monotonic() < deadline_s, "an SSH session is still open"
        time.sleep(0.01)
