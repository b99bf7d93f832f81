"""A complete config per sampling method, exporting to 198.51.100.20. Model-labelled."""

import json
from textwrap import dedent


def _render_cisco_base(loopback, port, address, vrf):
    return f"""\
hostname pe1
interface {loopback}0
 {address.format("10.9.0.1", 32, "255.255.255.255")}
interface {loopback}7
 {vrf} OOB
 {address.format("172.20.0.1", 32, "255.255.255.255")}
interface {port}
 {address.format("10.9.1.1", 30, "255.255.255.252")}
"""


_EOS = "vrf instance OOB\n" + _render_cisco_base("Loopback", "Ethernet3", "ip address {}/{}", "vrf")
_IOS = _render_cisco_base("Loopback", "GigabitEthernet3", "ip address {0} {2}", "vrf forwarding")
_XR = _render_cisco_base("Loopback", "TenGigE0/1/0/3", "ipv4 address {0} {2}", "vrf")
_NXOS = _render_cisco_base("loopback", "Ethernet1/3", "ip address {}/{}", "vrf member")
_JUNOS = """\
set system host-name pe1
set interfaces lo0 unit 0 family inet address 10.9.0.1/32
set interfaces lo0 unit 7 family inet address 172.20.0.1/32
set interfaces xe-1/0/3 unit 0 family inet address 10.9.1.1/30
set routing-instances OOB instance-type vrf
set routing-instances OOB interface lo0.7
"""
_MARKED = "set interfaces xe-1/0/3 unit 0 family inet sampling input\n"
INSTANCE = "set forwarding-options sampling instance EDGE"
SERVER = f"{INSTANCE} family inet output flow-server 198.51.100.20"
TEMPLATE = "set services flow-monitoring version-ipfix template V4"


def _render_linux_output():
    def build_link(name, index, local, length):
        address = {"local": local, "prefixlen": length}
        return {"ifname": name, "ifindex": index, "flags": ["UP"], "addr_info": [address]}

    links = [build_link("dummy0", 1, "10.9.0.1", 32), build_link("eth3", 2, "10.9.1.1", 30)]
    parts = {
        "interfaces": json.dumps(links),
        "speeds": "",
        "nftables": '{"nftables": []}',
        "listeners": "",
        "daemons": "pmacctd",
        "pmacct /etc/pmacct/pmacctd.conf": dedent("""\
            pcap_interface: eth3
            pcap_direction: in
            sampling_rate: 1000
            plugins: nfprobe
            nfprobe_receiver: 198.51.100.20:4739
            nfprobe_source_ip: 10.9.0.1
            nfprobe_timeouts: general=15:maxlife=60"""),
        "end": "",
    }
    output = "".join(f"\n### monplace-host {name}\n{body}\n" for name, body in parts.items())
    return f"frr version 9.1\nhostname pe1\n{output}"


# Keyed by case name. The first word of each name is the platform.
HEALTHY = {
    "eos sflow": f"""{_EOS} sflow enable
sflow sample dangerous 1000
sflow destination 198.51.100.20
sflow source-interface Loopback0
sflow interface disable default
sflow run
""",
    "eos tracking": f"""{_EOS} flow tracker sampled EDGE
flow tracking sampled
 sample 1000
 tracker EDGE
  record export on interval 60000
  exporter OUT
   collector 198.51.100.20
   local interface Loopback0
 no shutdown
""",
    "ios flexible": f"""{_IOS} ip flow monitor EDGE sampler THIN input
flow record FIELDS
 match ipv4 source address
 match ipv4 destination address
 match interface input
 collect counter packets
 collect counter bytes
flow exporter OUT
 destination 198.51.100.20
 source Loopback0
 option sampler-table
flow monitor EDGE
 exporter OUT
 cache timeout active 60
 record FIELDS
sampler THIN
 mode random 1 out-of 1000
""",
    "ios legacy": f"""{_IOS} flow-sampler THIN
flow-sampler-map THIN
 mode random one-out-of 1000
ip flow-cache timeout active 1
ip flow-export source Loopback0
ip flow-export destination 198.51.100.20 2055
""",
    "iosxr netflow": f"""{_XR} flow ipv4 monitor EDGE sampler THIN ingress
flow exporter-map OUT
 version v9
  options sampler-table timeout 60
 transport udp 2055
 source Loopback0
 destination 198.51.100.20
flow monitor-map EDGE
 record ipv4
 exporter OUT
 cache timeout active 60
sampler-map THIN
 random 1 out-of 1000
""",
    "nxos netflow": f"""feature netflow
{_NXOS} ip flow monitor EDGE input sampler THIN
flow timeout active 60
flow record FIELDS
 match ipv4 source address
 collect counter packets
 collect counter bytes
flow exporter OUT
 destination 198.51.100.20
 source loopback0
 version 9
  option sampler-table timeout 60
flow monitor EDGE
 record FIELDS
 exporter OUT
sampler THIN
 mode 1 out-of 1000
""",
    "nxos sflow": f"""feature sflow
{_NXOS}sflow sampling-rate 5000
sflow collector-ip 198.51.100.20 vrf default source 10.9.0.1
sflow agent-ip 10.9.0.1
sflow data-source interface Ethernet1/3
""",
    "junos sflow": f"""{_JUNOS}set protocols sflow collector 198.51.100.20
set protocols sflow source-ip 10.9.0.1
set protocols sflow interfaces xe-1/0/3 sample-rate ingress 1000
""",
    "junos inline": f"""{_JUNOS}{_MARKED}{TEMPLATE} ipv4-template
set chassis fpc 1 sampling-instance EDGE
{INSTANCE} input rate 1000
{SERVER} port 4739
{SERVER} version-ipfix template V4
{INSTANCE} family inet output inline-jflow source-address 10.9.0.1
""",
    "junos engine": f"""{_JUNOS}{_MARKED}set forwarding-options sampling input rate 1000
set forwarding-options sampling family inet output flow-server 198.51.100.20 port 2055
set forwarding-options sampling family inet output flow-server 198.51.100.20 source-address 10.9.0.1
set forwarding-options sampling family inet output flow-server 198.51.100.20 version 5
""",
    "linux pmacct": _render_linux_output(),
}


def edit_healthy_config(name, *edits):
    """Return HEALTHY[name] with `edits`: a pair is a replacement, and a string is appended."""
    text = HEALTHY[name]
    for edit in edits:
        if isinstance(edit, str):
            text += f"{edit}\n"
        else:
            assert edit[0] in text, edit
            text = text.replace(*edit)
    return text
