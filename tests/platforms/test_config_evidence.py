"""Configs that must not pass though they look sampled, and working ones that must not fail."""

import pytest

from nornir_monplace import InputError, audit_network, discover, read_backups, read_history
from nornir_monplace.model.routes import CollectorRoute
from nornir_monplace.model.snapshot import Counters, Device, Interface, Snapshot
from nornir_monplace.platforms import (
    find_other_vendor,
    get_platform,
    guess_platform,
    resolve_platforms,
)
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.exporters import validate_plan_exports
from tests.support.router_pair import RouterPair, collect_finding_ids

OTHER_VENDORS = {
    "Nokia SR OS": 'configure {\n router "Base" {\n }\n}\n',
    "Nokia SR Linux": "interface ethernet-1/1 {\n subinterface 0 {\n }\n}\n",
    "H3C Comware": "#\n version 7.1.070, Release 6126\n#\n sysname a\n#\nreturn\n",
    "Huawei VRP": "#\nsysname a\n#\ninterface Gi0/0/1\n ip address 10.0.0.1 255.0.0.0\n",
    "MikroTik RouterOS": "/ip address\nadd address=10.0.0.1/24 interface=ether1\n",
    "VyOS or EdgeOS": "set interfaces ethernet eth0 address dhcp\nset system host-name a\n",
    "SONiC": '{\n "DEVICE_METADATA": {}\n}\n',
    "Aruba CX": "hostname a\ninterface 1/1/7\n ip address 10.0.0.1/31\n",
    "Dell OS10": "! Version 10.5.4.2\ninterface ethernet1/1/1\n ip address 10.0.0.1/31\n",
    "Extreme EXOS": 'configure snmp sysName "a"\n',
    "Fortinet FortiOS": "config system global\n set hostname a\nend\n",
    "Cisco ASA": "interface GigabitEthernet0/0\n nameif outside\n ip address 10.0.0.1 255.0.0.0\n",
}
IOS = "hostname a\ninterface Gi0/1\n ip address 10.0.0.1 255.255.255.0\n"


@pytest.mark.parametrize("vendor", OTHER_VENDORS)
def test_other_vendor_is_named_and_not_parsed(tmp_path, vendor):
    assert guess_platform(OTHER_VENDORS[vendor]) is None
    (tmp_path / "a.cfg").write_text(OTHER_VENDORS[vendor])
    (device,) = read_backups(tmp_path).devices
    assert (device.status, device.config) == ("failed", None)
    assert vendor in device.findings[0].message


def test_signature_in_a_banner_is_ignored():
    assert find_other_vendor(f"banner motd ^C\nundo nothing\nsysname x\n^C\n{IOS}") is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{IOS} --More-- ", "partial"),
        (f"{IOS}\x1b[7m--More--\x1b[m\r\na#\n", "partial"),
        (f"{IOS} --More-- \x08\x08\x08   \x08\x08\x08line con 0\nend\n", "ok"),
        (f"Current configuration : 900 bytes\n{IOS}!\n", "partial"),
        (f"Current configuration : 90 bytes\n{IOS}end\r\n\r\na#exit\n", "ok"),
        (
            "! Command: show running-config\nno aaa root\nhostname a\ninterface Ethernet1\n",
            "partial",
        ),
    ],
)
def test_truncated_config_is_partial(tmp_path, text, expected):
    (tmp_path / "a.cfg").write_text(text)
    (device,) = read_backups(tmp_path).devices
    assert device.status == expected
    is_reported = "config-truncated" in collect_finding_ids(
        device.config.monitoring.findings, "unknown"
    )
    assert is_reported == (expected == "partial")


FLEXIBLE = """\
hostname a
flow exporter E
 destination 192.0.2.9
 source Loopback0
 option sampler-table
flow monitor M
 exporter E
 cache timeout active 60
 record netflow-original
sampler S
 mode random 1 out-of 500
interface Loopback0
 ip address 10.255.0.1 255.255.255.255
interface Gi1/1
 ip address 10.0.0.1 255.255.255.0
 ip flow monitor M sampler S input
"""
LEGACY = f"{IOS} ip flow ingress\nip flow-cache timeout active 1\n"
MLS = f"{LEGACY}ip flow-export destination 192.0.2.9 2055\nmls aging long 64\n"
OUTPUT = "set forwarding-options sampling instance I family inet output"
INLINE = f"""\
set system host-name a
set interfaces xe-0/0/0 unit 0 family inet address 10.0.0.1/30
set interfaces xe-0/0/0 unit 0 family inet sampling input
set interfaces fxp0 unit 0 family inet address 172.16.0.5/24
set services flow-monitoring version9 template T ipv4-template
set forwarding-options sampling instance I input rate 500
{OUTPUT} flow-server 192.0.2.9 version9 template T
{OUTPUT} inline-jflow source-address 10.0.0.1
"""
MX = f"{INLINE}set chassis fpc 0 sampling-instance I\n"
SFLOW = """\
set system host-name a
set interfaces xe-0/0/0 unit 0 family inet address 10.0.0.1/30
set protocols sflow collector 192.0.2.9
set protocols sflow interfaces xe-0/0/0
"""
EOS = """\
hostname a
sflow sample 20000
sflow vrf M destination 127.0.0.1
sflow vrf M source-interface Management1
sflow interface disable default
sflow run
interface Ethernet1
 sflow enable
interface Management1
 vrf M
 ip address 172.16.0.5/24
"""
DAEMON = "daemon TerminAttr\n exec /usr/bin/TerminAttr -taillogs {}\n {}\n"
XR = """\
hostname a
flow exporter-map E
 version v9
  options sampler-table
 source MgmtEth0/RP0/CPU0/0
 destination 192.0.2.9
flow monitor-map M
 record ipv4
 exporter E
 cache timeout active 60
sampler-map S
 random 1 out-of 500
interface MgmtEth0/RP0/CPU0/0
 ipv4 address 172.16.0.5 255.255.255.0
interface TenGigE0/0/0/0
 flow ipv4 monitor M sampler S ingress
"""
# name: (platform, config, the N of each sampler that counts, findings as id:severity)
CASES = {
    "dual stack with an IPv4 monitor": (
        "ios", f"{FLEXIBLE} ipv6 address 2001:db8::1/64\n", [500], "family-not-sampled:unknown"),
    "dual stack with a slower IPv6 monitor": (
        "ios",
        f"{FLEXIBLE} ipv6 address 2001:db8::1/64\n ipv6 flow monitor M sampler T input\n"
        "sampler T\n mode random 1 out-of 9000\n",
        [9000], "family-rates-differ:warning"),
    "record keyed on one application": (
        "ios",
        f"{FLEXIBLE}flow record R\n match application dns qtype\nflow monitor M\n record R\n",
        [], "sampling-partial:warning"),
    "IP monitor on a pseudowire": (
        "ios", f"{FLEXIBLE} no ip address\n xconnect 10.255.0.2 7 encapsulation mpls\n",
        [], "sampling-partial:warning"),
    "local-only monitor beside an export": (
        "ios",
        f"{FLEXIBLE} ip flow monitor L input\n"
        "flow monitor L\n record netflow-original\n cache timeout active 60\n",
        [500], "no-collector:warning"),
    "spare exporter": (
        "ios", f"{FLEXIBLE}flow exporter X\n option sampler-table\nflow monitor M\n exporter X\n",
        [500], "no-collector:warning"),
    "source from a named prefix": (
        "ios",
        f"{FLEXIBLE}interface Loopback6\n ipv6 address P ::1/128\n"
        "flow exporter E\n destination 2001:db8::9\n source Loopback6\n",
        [500], ""),
    "IOS-XE management VRF": (
        "ios",
        f"{FLEXIBLE}interface Gi0/0\n vrf forwarding Mgmt-vrf\n ip address 172.16.0.5 255.255.0.0\n"
        "flow exporter E\n destination 192.0.2.9 vrf Mgmt-vrf\n source Gi0/0\n",
        [], "export-out-of-band:error"),
    "IOS-XR management port": ("iosxr", XR, [500], "export-out-of-band:unknown"),
    "6500 that exports": ("ios", f"{MLS}mls nde sender\n", [1], ""),
    "6500 without a sender": ("ios", MLS, [], "not-running:error"),
    "6500 with a null mask": (
        "ios", f"{MLS}mls nde sender\nno mls flow ip\n", [], "not-running:error"),
    "6500 with default aging": (
        "ios", f"{MLS}mls nde sender\nno mls aging long\n", [1], "active-timeout-long:warning"),
    "6500 with an export filter": (
        "ios", f"{MLS}mls nde sender\nmls nde flow include dest-port 53\n",
        [], "sampling-partial:warning"),
    "aggregation cache": (
        "ios",
        f"{LEGACY}ip flow-aggregation cache prefix\n export destination 192.0.2.9 2055\n enabled\n",
        [1], "record-lacks-fields:warning"),
    "aggregation cache that is not enabled": (
        "ios", f"{LEGACY}ip flow-aggregation cache as\n export destination 192.0.2.9 2055\n",
        [], "no-collector:error"),
    "SRX": ("junos", f"{INLINE}set security zones security-zone z\n", [500], ""),
    "MX without a binding": ("junos", INLINE, [], "not-running:error sampling-incomplete:error"),
    "spare instance": (
        "junos", f"{MX}set forwarding-options sampling instance J input rate 5\n",
        [500], "not-running:warning"),
    "collector on the subnet of fxp0": (
        "junos", MX.replace("192.0.2.9", "172.16.0.9"), [], "export-out-of-band:error"),
    "static route through fxp0": (
        "junos", f"{MX}set routing-options static route 192.0.2.0/24 next-hop 172.16.0.1\n",
        [], "export-out-of-band:error"),
    "static route in band": (
        "junos",
        f"{MX}set routing-options static route 0.0.0.0/0 next-hop 172.16.0.1\n"
        "set routing-options static route 192.0.2.9/32 next-hop 10.0.0.2\n",
        [500], ""),
    "Routing Engine export through fxp0": (
        "junos",
        MX.replace("192.0.2.9 version9 template T", "172.16.0.9 port 2055").replace(
            "inline-jflow source-address 10.0.0.1", "flow-active-timeout 60"),
        [500], ""),
    "QFX at its default rate": ("junos", f"# Model: qfx5120-48y\n{SFLOW}", [2000], ""),
    "EX without a rate": ("junos", f"# Model: ex4300\n{SFLOW}", [], "sampling-incomplete:error"),
    "no TerminAttr": ("eos", EOS, [20000], "local-agent-absent:unknown"),
    "TerminAttr in another VRF": (
        "eos", EOS + DAEMON.format("", "no shutdown"), [20000], "local-agent-absent:unknown"),
    "TerminAttr shut down": (
        "eos", EOS + DAEMON.format("-sflowaddr=M/127.0.0.1:6343", "shutdown"),
        [20000], "local-agent-absent:unknown"),
    "TerminAttr listening": (
        "eos", EOS + DAEMON.format("-sflowaddr=M/127.0.0.1:6343", "no shutdown"), [20000], ""),
    "sFlow through the management port": (
        "eos", EOS.replace("127.0.0.1", "172.16.0.9"), [20000], ""),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_config(name):
    platform, text, expected_rates, expected_findings = CASES[name]
    config = get_platform(platform).read(text)
    assert [
        s.rate for s in config.monitoring.samplers if config.provides_coverage(s)
    ] == expected_rates
    findings = {f"{finding.id}:{finding.severity}" for finding in config.monitoring.findings}
    assert findings == set(expected_findings.split())


def test_table_route_through_the_management_port_stops_inline_export():
    platform = get_platform("junos")
    config = platform.read(MX)
    route = CollectorRoute(address="192.0.2.9", routed=True, management_only=True)
    finding, stream = platform.derive_checked_streams(
        config.monitoring.settings, Ports(config.routing), [route]
    )
    assert (stream.served, finding.id) == ((), "export-out-of-band")


def test_each_sflow_collector_gets_the_source_of_its_family():
    text = (
        f"{SFLOW}set protocols sflow collector 2001:db8::9\n"
        "set protocols sflow source-ip 10.0.0.1\nset protocols sflow source-ip inet6 2001:db8::1\n"
    )
    collectors = get_platform("junos").read(text).monitoring.collectors
    assert [collector.source for collector in collectors] == ["10.0.0.1", "2001:db8::1"]


def test_plan_refuses_the_management_vrf_of_a_catalyst(tmp_path):
    more = "interface Gi0/0\n vrf forwarding Mgmt-vrf\n ip address 172.16.@.5 255.255.255.0"
    with pytest.raises(InputError, match="leaves by the management port"):
        RouterPair(tmp_path, "ios", more).create_pair_plan(vrf="Mgmt-vrf")


def test_plan_reports_the_management_port_of_iosxr(tmp_path):
    more = "interface MgmtEth0/RSP0/CPU0/0\n vrf M\n ipv4 address 172.16.@.5 255.255.255.0"
    plan = RouterPair(tmp_path, "iosxr", more).create_pair_plan(vrf="M")
    assert collect_finding_ids(validate_plan_exports(plan), "unknown") == {"export-out-of-band"}


@pytest.mark.parametrize(
    ("platform", "protocol", "endings"),
    [
        (
            "junos",
            "ipfix",
            ["flow-key flow-direction", "nexthop-learning enable", "export-rate 100"],
        ),
        ("ios", "netflow", ["match flow direction", "collect routing next-hop address ipv4"]),
        ("nxos", "netflow", ["collect routing next-hop address ipv4"]),
    ],
)
def test_rendered_records_have_direction_and_next_hop(tmp_path, platform, protocol, endings):
    pair = RouterPair(tmp_path, platform)
    lines = pair.push(pair.create_pair_plan(protocol))
    assert [end for end in endings if any(line.endswith(end) for line in lines)] == endings


def test_default_export_rate_limits_a_line_card():
    platform = get_platform("junos")
    for line, expected in (("", 10_000), ("flow-export-rate 7", 70_000)):
        config = platform.read(f"{MX}{OUTPUT} inline-jflow {line}\n")
        (stream,) = platform.derive_checked_streams(
            config.monitoring.settings, Ports(config.routing)
        )
        assert [capacity.per_s for capacity in stream.capacities] == [expected]


def test_circuit_is_an_edge_port_that_no_ip_monitor_covers(tmp_path):
    (tmp_path / "configs").mkdir()
    pair = RouterPair(tmp_path / "configs", "iosxr")
    pair.push(pair.create_pair_plan(device={"profile": "asr9k"}))
    circuit, rows = f"{pair.edge}.30", ["time,device,interface,in_bps,out_bps"]
    for name in pair.texts:
        pair.texts[name] += f"interface {circuit} l2transport\n encapsulation dot1q 30\n"
        loads = {pair.core: "4G", pair.edge: "4G", circuit: "3G"}
        rows += [f"2026-01-05 10:00,{name},{port},{bps},{bps}" for port, bps in loads.items()]
    (tmp_path / "history.csv").write_text("\n".join(rows))
    network = pair.discover_pair_network()
    audit = audit_network(
        network, history=read_history(tmp_path / "history.csv", network), policy=pair.policy
    )
    assert audit.coverage == pytest.approx(0.25, abs=0.01)
    assert (
        not resolve_platforms(network, pair.policy)
        .get_router("r1")
        .limits.allows_interface(circuit)
    )


@pytest.mark.parametrize(("circuit_octets", "expected_bps"), [(300, [800, 2400]), (None, [3200])])
def test_circuit_load_is_taken_out_of_its_port(circuit_octets, expected_bps):
    def build_interface(name, octets):
        before, after = Counters(rx_octets=10, tx_octets=10), None
        if octets:
            after = Counters(rx_octets=10 + octets, tx_octets=10 + octets)
        return Interface(name=name, up=True, before=after and before, after=after)

    text = (
        "hostname a\ninterface TenGigE0/0/0/1\n ipv4 address 10.0.0.1 255.255.255.0\n"
        "interface TenGigE0/0/0/1.30 l2transport\n"
    )
    interfaces = (
        build_interface("TenGigE0/0/0/1", 400),
        build_interface("TenGigE0/0/0/1.30", circuit_octets),
    )
    config = get_platform("iosxr").read(text)
    device = Device(name="a", platform="iosxr", config=config, interfaces=interfaces, elapsed_s=1)
    network = discover(Snapshot(source="backups", devices=(device,)))
    assert [link.b_to_a.bps for link in network.links] == expected_bps
    assert ("circuit-share-unknown" in collect_finding_ids(network.findings, "unknown")) == (
        not circuit_octets
    )


def test_two_monitors_on_one_port_are_counted_twice(tmp_path):
    pair = RouterPair(tmp_path, "ios")
    pair.push(pair.create_pair_plan())
    single = pair.audit()
    for name in pair.texts:
        pair.texts[name] += (
            "flow monitor SECOND\n exporter MONPLACE-1\n record MONPLACE-IPV4\n"
            f"interface {pair.edge}\n ip flow monitor SECOND sampler MONPLACE-1000 input\n"
        )
    double = pair.audit()
    assert double.samples_per_s == pytest.approx(2 * single.samples_per_s)
    assert "counted-twice" in collect_finding_ids(double.findings) - collect_finding_ids(
        single.findings
    )


def test_sflow_on_a_port_duplicates_inline_sampling_of_its_unit():
    text = f"{MX}{SFLOW}set protocols sflow sample-rate ingress 900\n"
    samplers = get_platform("junos").read(text).monitoring.samplers
    assert {s.rate: s.duplicate_rates for s in samplers} == {500: (900,), 900: (500,)}
