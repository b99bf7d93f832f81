"""CDP, on the ports where LLDP is silent."""

import pytest

from tests.support.router_configs import get_port_name

ENTRIES = {
    "ios": "-------------------------\nDevice ID: {name}.example.net\nEntry address(es): \n"
    "  IP address: 10.0.0.2\nPlatform: cisco ISR4451,  Capabilities: Router Switch IGMP \n"
    "Interface: {near},  Port ID (outgoing port): {far}\nHoldtime : 150 sec\n\n"
    "Version :\nCisco IOS Software\n\nadvertisement version: 2\n\n",
    "nxos": "----------------------------------------\nDevice ID:{name}(FDO1234ABCD)\n"
    "System Name: {name}\n\nPlatform: N9K-C93180YC-EX, Capabilities: Router Switch\n"
    "Interface: {near}, Port ID (outgoing port): {far}\nHoldtime: 150 sec\n\n"
    "Version:\nCisco Nexus Operating System (NX-OS) Software\n\nAdvertisement Version: 2\n\n",
    "iosxr": "-------------------------\nDevice ID: {name}\nSysName : {name}\n"
    "Entry address(es): \n  IPv4 address: 10.0.0.2\nPlatform: cisco ASR9K,  Capabilities: Router \n"
    "Interface: {near}\nPort ID (outgoing port): {far}\nHoldtime : 150 sec\n\n"
    "Version :\nCisco IOS XR Software\n\nadvertisement version: 2\nDuplex: full\n\n",
}


def add_cdp_output(net, device, text):
    """Make the mock driver return `text` for `show cdp neighbors detail` on `device`."""
    nornir = net.build_recorded_nornir

    def create_nornir(*arguments):
        nr = nornir(*arguments)
        for call in range(1, 20):
            (net.directory / device.name / f"cli.{call}.show_cdp_neighbors_detail.0").write_text(
                text
            )
        return nr

    net.build_recorded_nornir = create_nornir


@pytest.mark.parametrize("platform", ENTRIES)
def test_cdp_gives_the_links_that_lldp_does_not(net, platform):
    one, two = (get_port_name(platform, number) for number in (1, 2))
    a = net.add("a", platform).add_recorded_port(one).add_recorded_port(two, sees="c:Ethernet1")
    net.add("b").add_recorded_port("Ethernet5").add_recorded_port("Ethernet6")
    net.add("c").add_recorded_port("Ethernet1")
    # `c` does not run CDP, and forwards its frames.
    seen = ((one, "Ethernet5"), (two, "Ethernet6"))
    add_cdp_output(
        net, a, "".join(ENTRIES[platform].format(name="b", near=n, far=f) for n, f in seen)
    )
    assert net.discover().links == [f"a:{one} -- b:Ethernet5", f"a:{two} -- c:Ethernet1"]


@pytest.mark.parametrize("text", ["% CDP is not enabled", "Device ID: \x00\nInterface:", ""])
def test_a_device_without_cdp_is_read_as_before(net, text):
    add_cdp_output(net, net.add("a", "ios", "hostname a\n").add_recorded_port("Gi0/1", rx=1), text)
    assert net.gather_recorded_snapshot().get_device("a").status == "ok"
