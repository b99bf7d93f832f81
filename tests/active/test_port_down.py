"""A beacon cannot ping from a port that is down. With NAPALM's real ios and nxos_ssh drivers."""

import pytest

from nornir_monplace import diagnose_fleet, open_inventory
from tests.support.fake_fleet import write_inventory
from tests.support.networks import build_test_network
from tests.support.probing import assign_addresses, make_probe_plan
from tests.support.servers.ssh import Device, SshServer

REFUSALS = {
    "ios": "% Invalid source address- IP address not on any of our up interfaces\n",
    "nxos_ssh": "ping: can't bind to address {source}\n",
}
ANSWERS = {
    "ios": "Sending 3, 100-byte ICMP Echos\n!!!\n"
    "Success rate is 100 percent (3/3), round-trip min/avg/max = 1/1/1 ms\n",
    "nxos_ssh": "PING\n3 packets transmitted, 3 packets received, 0.00% packet loss\n",
}


class Beacon(Device):
    """It refuses to ping from `end`. The other probes find another way."""

    hostname = "a"

    def __init__(self, platform, end, state):
        self.platform, self.end, self.state = platform, end, state

    def run(self, command):
        source = self.end.address.partition("/")[0]
        if command.startswith("ping "):
            screens = REFUSALS if command.endswith(f" source {source}") else ANSWERS
            return screens[self.platform].format(source=source)
        if command.startswith("show interface") and self.state:
            line = f", line protocol is {self.state}" if self.platform == "ios" else ""
            return (
                f"{self.end.interface} is {self.state}{line}\nadmin state is up\n"
                "  Hardware: Ethernet, address: 0000.5e00.5301 (bia 0000.5e00.5301)\n"
                "  MTU 1500 bytes, BW 1000000 Kbit/sec, DLY 10 usec\n"
            )
        return ""


@pytest.mark.parametrize(
    ("platform", "state", "named"),
    [
        ("ios", "down", True),
        ("nxos_ssh", "down", True),
        ("ios", None, True),
        # The address has moved since the plan was made.
        ("ios", "up", False),
        ("nxos_ssh", "up", False),
    ],
)
def test_the_link_is_named_if_its_port_is_down(tmp_path, quick_netmiko, platform, state, named):
    net = assign_addresses(
        build_test_network([("a", "b"), ("b", "c"), ("c", "a")]), platform.removesuffix("_ssh")
    )
    plan, link = make_probe_plan(net, candidates=["a"]), net.links[0]

    with SshServer(Beacon(platform, link.a, state)) as server:
        found = diagnose_fleet(
            open_inventory(write_inventory(tmp_path, {"a": server.build_host_entry()})), plan
        )

    assert [entry.link for entry in found.certain] == [link.name] * named
    assert found.status == ("failed" if named else "incomplete")
