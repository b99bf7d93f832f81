"""Backups that are laid out unusually, or that lack a part."""

import pytest

from nornir_monplace.discovery.sources.backups import read_backups
from nornir_monplace.platforms import get_platform, guess_platform
from tests.support.router_configs import discover_from_configs

XR = """hostname x
flow exporter-map E
 version v9
  options sampler-table
 transport udp 2055
 source Loopback0
 destination 192.0.2.9
flow monitor-map M
 record ipv4
 exporter E
 cache timeout active 60
sampler-map S
 random 1 out-of 2048
interface Loopback0
 ipv4 address 10.255.0.1 255.255.255.255
interface TenGigE0/0/0/1
 bundle id 3 mode active
interface Bundle-Ether3
 description to interface 3 of area 51
 mtu 9014
 ipv4 address 10.0.0.0 255.255.255.254
 flow ipv4 monitor M sampler S ingress
interface Bundle-Ether3.7 l2transport
 encapsulation dot1q 7
interface TenGigE0/0/0/2
 vrf RED
 ipv4 address 10.0.1.0 255.255.255.254
router static
 vrf RED
  address-family ipv4 unicast
   0.0.0.0/0 10.0.1.1
router isis CORE
 is-type level-2-only
 address-family ipv4 unicast
  metric-style wide
 interface Bundle-Ether3
  address-family ipv4 unicast
   metric 700
router ospf 1
 area 0
  interface Bundle-Ether3
   cost 40
router bgp 65001
 neighbor-group G
  remote-as 65002
 neighbor 10.0.0.1
  use neighbor-group G
ipsla
 operation 5
  type icmp echo
   destination address 10.0.0.1
   frequency 10
 schedule operation 5
  start-time now
  life forever
"""


def iter_formal_lines(text):
    """Yield each line of `text` prefixed by its parents, as `show running-config
    formal` prints it.
    """
    path = []
    for line in text.splitlines():
        path[len(line) - len(line.lstrip()) :] = [line.strip()]
        yield " ".join(path)


def test_ios_xrs_formal_style_reads_as_the_indented_one():
    text = "\n".join(iter_formal_lines(XR))
    config = get_platform("iosxr").read(text)
    assert guess_platform(text) == "iosxr"
    assert config == get_platform("iosxr").read(XR)
    assert [(s.interface, s.rate) for s in config.monitoring.samplers] == [("Bundle-Ether3", 2048)]
    assert len(config.monitoring.probes) == 1


@pytest.mark.parametrize(
    "line", ["spanning-tree mode mstp", "management console", "switchport default mode routed"]
)
def test_eos_is_recognised_without_its_header(line):
    assert guess_platform(f"{line}\ninterface Ethernet3\n ip address 10.0.0.1 255.0.0.0\n") == "eos"


@pytest.mark.parametrize(
    ("file", "hostname", "name"),
    [
        ("core.log.cfg", "other", "core.log"),
        ("core.set.txt", "core", "core"),
        ("core.conf.cfg", "CORE.conf", "core.conf"),
        ("core.backup", "core.backup", "core.backup"),
        ("core.cfg.txt", "other", "core"),
        ("core.example.net.cfg", "core", "core.example.net"),
    ],
)
def test_device_name_keeps_a_suffix_that_is_not_a_file_extension(tmp_path, file, hostname, name):
    (tmp_path / file).write_text(
        f"hostname {hostname}\ninterface Ethernet1\n ip address 10.0.0.1/8"
    )
    assert [device.name for device in read_backups(tmp_path).devices] == [name]


@pytest.mark.parametrize(
    ("platform", "use", "definition"),
    [
        ("junos", "set interfaces xe-0/0/0 apply-groups LOST\n", "set groups LOST system\n"),
        ("iosxr", "router isis 1\n apply-group LOST\n", "group LOST\n cdp\nend-group\n"),
        ("nxos", "interface Ethernet1/1\n inherit port-profile LOST\n", "port-profile LOST\n"),
        ("ios", "interface Gi0/1\n source template LOST\n", "template LOST\n"),
        ("eos", "interface Ethernet1\n profile LOST\n", "interface profile LOST\n"),
    ],
)
def test_a_group_that_the_backup_lacks_is_named(platform, use, definition):
    assert "LOST" in discover_from_configs(a=(platform, use)).get_finding_text(
        "config-group-undefined"
    )
    assert not discover_from_configs(a=(platform, definition + use)).get_finding_locations(
        "config-group-undefined"
    )


@pytest.mark.parametrize(("group", "metric"), [("set apply-groups ISO\n", 77), ("", 1)])
def test_isis_metrics_hold_when_family_iso_may_be_in_a_missing_group(group, metric):
    def build_config(i):
        address = f"set interfaces xe-0/0/0 unit 0 family inet address 10.0.0.{i}/31\n"
        isis = ("level 2 wide-metrics-only", "interface xe-0/0/0.0 level 2 metric 77")
        return "junos", group + address + "".join(f"set protocols isis {x}\n" for x in isis)

    assert (
        discover_from_configs(a=build_config(0), b=build_config(1))
        .get_link_at_end("a:xe-0/0/0.0")
        .metric
        == metric
    )


def test_cumulus_interfaces_give_addresses_bonds_vlans_and_vrfs():
    text = (
        "auto uplink\niface uplink\n    bond-slaves glob swp1-2\n"
        "auto uplink.7\niface uplink.7 inet static\n    address 10.0.0.1\n"
        "    netmask 255.255.255.252\n    vrf RED  # a customer\n"
        "auto RED\niface RED\n    vrf-table auto\n"
    )
    assert guess_platform(f"iface lo inet loopback\n{text}") == "linux"
    discovery = discover_from_configs(a=("linux", text))
    (end,) = (link.a for link in discovery.network.links)
    assert (end.interface, end.members, end.address) == ("uplink.7", ("swp1", "swp2"), "10.0.0.1")
