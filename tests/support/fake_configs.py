"""Starting configs for the fake devices, and sampling and probes that someone else set up.

Each has six routed ports, a bundle of two more, a loopback, another in the VRF MGMT, and a secret.
"""

from dataclasses import dataclass

from tests.support.fake_drivers import SECRET
from tests.support.fake_eos import EosConfig
from tests.support.fake_ios import CatalystConfig, IosConfig, Nexus5600Config, NxosConfig
from tests.support.fake_iosxr import Cisco8000Config, IosxrConfig, NcsConfig
from tests.support.fake_junos import JunosConfig

FOREIGN_RATE = 512
FOREIGN_TARGET = "198.51.100.7"


@dataclass(frozen=True)
class DeviceKind:
    platform: str
    profile: str | None
    driver: str
    config: type
    # Legal rates, and how many different ones a plan may use.
    rates: tuple[int, ...]
    max_distinct_rates: int
    # Whether foreign sampling on the last port can coexist with managed sampling.
    allows_foreign_sampling: bool = False
    archive: bool = False

    @property
    def ports(self):
        pattern, bundle = _NAMES[self.platform]
        names = [pattern.format(n=n, card=n // 4) for n in range(1, 7)]
        return [f"{name}.0" if self.platform == "junos" else name for name in (bundle, *names)]

    def build_initial_config(self, name, number, foreign_sampling=False, extra_lines=""):
        text = _BUILDERS[self.platform](self, name, number) + extra_lines
        if foreign_sampling:
            foreign = _FOREIGN_SAMPLING[self.platform, self.allows_foreign_sampling]
            text += (_MX_FOREIGN if self.profile == "ipfix" else foreign).format(
                port=self.ports[-1]
            )
        return self.config(text)


_NAMES = {
    "eos": ("Ethernet{n}", "Port-Channel1"),
    "ios": ("GigabitEthernet0/{n}", "Port-channel1"),
    "iosxr": ("TenGigE0/0/0/{n}", "Bundle-Ether1"),
    "nxos": ("Ethernet1/{n}", "port-channel1"),
    "junos": ("xe-{card}/0/{n}", "ae0"),
}


def _render_interfaces(kind, number, routed, member):
    text = ""
    for index, port in enumerate(kind.ports):
        text += f"interface {port}\n description sflow sampler uplink\n"
        text += routed.format(address=f"10.{number}.{index}.1", six=f"2001:db8:{number}:{index}::1")
    for n in (7, 8):
        text += f"interface {_NAMES[kind.platform][0].format(n=n)}\n {member}\n"
    return text


def _render_eos(kind, name, number):
    routed = " no switchport\n ip address {address}/30\n ipv6 address {six}/64\n"
    return f"""\
transceiver qsfp default-mode 4x10G
service routing protocols model multi-agent
hostname {name}
username admin secret sha512 {SECRET}
{_render_interfaces(kind, number, routed, "channel-group 1 mode active")}\
interface Loopback0
 ip address 10.255.0.{number}/32
interface Loopback9
 vrf MGMT
 ip address 172.16.0.{number}/32
ip routing
router ospf 1
 network 10.0.0.0/8 area 0.0.0.0
"""


def _render_ios(kind, name, number):
    routed = " ip address {address} 255.255.255.252\n ipv6 address {six}/64\n"
    archive = " path flash:archive\n" if kind.archive else ""
    return f"""\
hostname {name}
enable secret 9 {SECRET}
archive
 log config
  logging enable
{archive}\
{_render_interfaces(kind, number, routed, "channel-group 1 mode active")}\
interface Loopback0
 ip address 10.255.0.{number} 255.255.255.255
interface Loopback9
 vrf forwarding MGMT
 ip address 172.16.0.{number} 255.255.255.255
router ospf 1
 network 10.0.0.0 0.255.255.255 area 0
track 1 ip sla 7 reachability
ip sla 7
 icmp-echo {FOREIGN_TARGET}
ip sla schedule 7 life forever start-time now
"""


def _render_iosxr(kind, name, number):
    routed = " ipv4 address {address} 255.255.255.252\n ipv6 address {six}/64\n"
    return f"""\
hostname {name}
username admin
 secret 10 {SECRET}
{_render_interfaces(kind, number, routed, "bundle id 1 mode active")}\
interface Loopback0
 ipv4 address 10.255.0.{number} 255.255.255.255
interface Loopback9
 vrf MGMT
 ipv4 address 172.16.0.{number} 255.255.255.255
ipsla
 operation 7
  type icmp echo
   destination address {FOREIGN_TARGET}
 schedule operation 7
  start-time now
  life forever
"""


def _render_nxos(kind, name, number):
    routed = " no switchport\n ip address {address}/30\n ipv6 address {six}/64\n no shutdown\n"
    return f"""\
hostname {name}
feature lacp
feature sla sender
username admin password 5 {SECRET} role network-admin
{_render_interfaces(kind, number, routed, "channel-group 1 mode active")}\
interface loopback0
 ip address 10.255.0.{number}/32
interface loopback9
 vrf member MGMT
 ip address 172.16.0.{number}/32
ip sla 7
 icmp-echo {FOREIGN_TARGET}
ip sla schedule 7 life forever start-time now
"""


def _render_junos(kind, name, number):
    text = f"set system host-name {name}\n"
    text += f'set system root-authentication encrypted-password "{SECRET}"\n'
    for index, unit in enumerate(kind.ports):
        port = f"set interfaces {unit.removesuffix('.0')} unit 0"
        text += f"{port} family inet address 10.{number}.{index}.1/30\n"
        text += f"{port} family inet6 address 2001:db8:{number}:{index}::1/64\n"
    return f"""{text}\
set interfaces xe-0/0/7 gigether-options 802.3ad ae0
set interfaces xe-0/0/8 gigether-options 802.3ad ae0
set interfaces lo0 unit 0 family inet address 10.255.0.{number}/32
set interfaces lo0 unit 9 family inet address 172.16.0.{number}/32
set routing-instances MGMT interface lo0.9
set protocols ospf area 0.0.0.0 interface all
set services rpm probe noc test dns target address {FOREIGN_TARGET}
"""


_BUILDERS = {
    "eos": _render_eos,
    "ios": _render_ios,
    "iosxr": _render_iosxr,
    "nxos": _render_nxos,
    "junos": _render_junos,
}

_XR_FOREIGN = """\
flow exporter-map NOC
 version v9
 transport udp 2055
 source Loopback0
 destination 198.51.100.9
flow monitor-map NOC
 record ipv4
 exporter NOC
sampler-map NOC
 random 1 out-of 512
interface {port}
 flow ipv4 monitor NOC sampler NOC ingress
"""
_MX_OUTPUT = "set forwarding-options sampling instance NOC family inet output"
_MX_FOREIGN = f"""\
set services flow-monitoring version-ipfix template NOC ipv4-template
set forwarding-options sampling instance NOC input rate 512
{_MX_OUTPUT} flow-server 198.51.100.9 version-ipfix template NOC
{_MX_OUTPUT} inline-jflow source-address 10.255.0.1
set chassis fpc 1 sampling-instance NOC
set interfaces xe-1/0/6 unit 0 family inet sampling input
"""
_FOREIGN_SAMPLING = {
    ("eos", False): """\
sflow sample dangerous 512
sflow destination 198.51.100.9
sflow source-interface Loopback0
sflow interface disable default
sflow run
interface {port}
 sflow enable
""",
    ("ios", True): """\
flow record NOC
 match ipv4 source address
flow exporter NOC
 destination 198.51.100.9
flow monitor NOC
 exporter NOC
 record NOC
sampler NOC
 mode random 1 out-of 512
interface {port}
 ip flow monitor NOC sampler NOC input
""",
    ("iosxr", True): _XR_FOREIGN,
    ("iosxr", False): _XR_FOREIGN,
    ("nxos", False): """\
feature sflow
sflow sampling-rate 5000
sflow collector-ip 198.51.100.9 vrf default
sflow agent-ip 10.255.0.1
sflow data-source interface {port}
""",
    ("nxos", True): """\
feature netflow
flow record NOC
 match ipv4 source address
flow exporter NOC
 destination 198.51.100.9
 source loopback0
 version 9
flow monitor NOC
 record NOC
 exporter NOC
sampler NOC
 mode 1 out-of 512
interface {port}
 ip flow monitor NOC input sampler NOC
""",
    ("junos", False): """\
set protocols sflow collector 198.51.100.9
set protocols sflow interfaces {port} sample-rate ingress 512
""",
}

_LARGE, _SMALL = (4096, 8192, 16384, 32768), (64, 128, 256, 1024)
KINDS = {
    "eos": DeviceKind("eos", None, "eos", EosConfig, _LARGE, 1),
    "ios": DeviceKind("ios", None, "ios", IosConfig, _LARGE, 4, allows_foreign_sampling=True),
    "catalyst": DeviceKind("ios", "catalyst", "ios", CatalystConfig, _SMALL, 3, True, archive=True),
    "asr9k": DeviceKind(
        "iosxr", "asr9k", "iosxr", IosxrConfig, _LARGE, 3, allows_foreign_sampling=True
    ),
    "ncs": DeviceKind("iosxr", "ncs", "iosxr_netconf", NcsConfig, _LARGE, 1),
    "nxos-sflow": DeviceKind("nxos", "sflow", "nxos", NxosConfig, _LARGE, 1),
    "nxos-netflow": DeviceKind(
        "nxos", "netflow", "nxos_ssh", NxosConfig, _SMALL, 3, allows_foreign_sampling=True
    ),
    "junos-sflow": DeviceKind("junos", "sflow", "junos", JunosConfig, _LARGE, 4),
    "junos-ipfix": DeviceKind("junos", "ipfix", "junos", JunosConfig, _LARGE, 1),
}
# `KINDS`, plus the profiles that differ from one of them only in a limit or a config line.
ALL_KINDS = KINDS | {
    "cisco8000": DeviceKind(
        "iosxr", "cisco8000", "iosxr", Cisco8000Config, (*_LARGE[1:], 262144), 1
    ),
    "nexus5600": DeviceKind(
        "nxos", "nexus5600", "nxos", Nexus5600Config, _SMALL, 3, allows_foreign_sampling=True
    ),
    "nxos-unsampled": DeviceKind("nxos", "unsampled", "nxos", NxosConfig, (1, 1, 1, 1), 1),
    "mx80": DeviceKind("junos", "mx80", "junos", JunosConfig, _LARGE, 1),
    "mx104": DeviceKind("junos", "mx104", "junos", JunosConfig, _LARGE, 1),
}
