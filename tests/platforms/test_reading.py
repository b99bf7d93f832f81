"""What is sampled, in the forms that devices print and operators type. Model-labelled."""

import random
from textwrap import dedent

import pytest

from nornir_monplace.audit import inspect_config
from nornir_monplace.errors import InputError
from nornir_monplace.platforms import get_platform
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import SECRET
from tests.support.snippets import ARISTA, FLEXIBLE, JUNIPER, MX, NEXUS, ON_UNIT, XR_MAPS

ON_PORT = "interface Gi1\n ip flow monitor M sampler S input\n"

# Name: platform, config, what reaches a collector as "interface direction N".
FORMS = {
    "netflow v5 by route-cache": (
        "ios",
        "ip flow-export destination 192.0.2.50 2055\ninterface Fa0/0\n ip route-cache flow\n",
        ["Fa0/0 ingress 1"],
    ),
    "an export line without the word destination": (
        "ios",
        "ip flow-export 192.0.2.50 9995\ninterface Fa0/0\n ip flow ingress\n ip flow egress\n",
        ["Fa0/0 both 1"],
    ),
    "a monitor without a sampler": (
        "ios",
        FLEXIBLE + "interface Gi1\n ip flow monitor M input\n",
        ["Gi1 ingress 1"],
    ),
    "a monitor of unicast only": (
        "ios",
        FLEXIBLE + "interface Gi1\n ip flow monitor M sampler S unicast input\n",
        ["Gi1 ingress 1000"],
    ),
    "a monitor of multicast only": (
        "ios",
        FLEXIBLE + "interface Gi1\n ip flow monitor M sampler S multicast input\n",
        [],
    ),
    "a sampler that is not defined": (
        "ios",
        FLEXIBLE + "interface Gi1\n ip flow monitor M sampler s2 input\n",
        [],
    ),
    "sampling in a banner": (
        "ios",
        FLEXIBLE + "banner motd ^C\ninterface Gi1\n ip flow monitor M sampler S input\n^C\n",
        [],
    ),
    "a 7600": (
        "ios",
        "mls netflow interface\nmls nde sender\nmls sampling packet-based 1024 8000\n"
        "ip flow-export destination 192.0.2.50 2055\n"
        "interface Te1/1\n ip flow ingress\n mls netflow sampling\n",
        ["Te1/1 ingress 1024"],
    ),
    "a bundle's subinterface": (
        "iosxr",
        XR_MAPS + "interface Bundle-Ether1.20\n flow ipv4 monitor M sampler S ingress\n!\n",
        ["Bundle-Ether1.20 ingress 4000"],
    ),
    "a preconfigured port": (
        "iosxr",
        XR_MAPS + "interface preconfigure TenGigE0/1/0/0\n flow ipv4 monitor M sampler S ingress\n",
        [],
    ),
    "a port typed with a space, and a range": (
        "nxos",
        f"feature sflow\n{NEXUS}interface Ethernet1/1\ninterface Ethernet1/2\n"
        "interface Ethernet1/3\n"
        "sflow data-source interface ethernet 1/1\nsflow data-source interface Ethernet1/2-3\n",
        [f"Ethernet1/{n} both 4096" for n in (1, 2, 3)],
    ),
    "two packets in 1000": (
        "nxos",
        "feature netflow\nflow exporter E\n  destination 192.0.2.50 use-vrf management\n"
        "  source mgmt0\n  version 9\nsampler S\n  mode 2 out-of 1000\n"
        "flow monitor M\n  record netflow-original\n  exporter E\n"
        "interface Ethernet1/1\n  ip flow monitor M input sampler S\n",
        ["Ethernet1/1 ingress 500"],
    ),
    "sFlow on by default, but not on management or loopback": (
        "eos",
        ARISTA + "interface Ethernet1\ninterface Loopback0\ninterface Management1\n",
        ["Ethernet1 ingress 16384"],
    ),
    "sampled flow tracking": (
        "eos",
        """
        flow tracking sampled
           sample 4096
           tracker T
              exporter E
                 collector 192.0.2.50 port 4739
                 local interface Loopback0
           no shutdown
        interface Ethernet1
           flow tracker sampled T
        """,
        ["Ethernet1 ingress 4096"],
    ),
    "a run length, which inline monitoring ignores": (
        "junos",
        MX + ON_UNIT + "set forwarding-options sampling instance I input run-length 3\n",
        ["xe-0/0/0.0 ingress 1000"],
    ),
    "a card that is bound to nothing": ("junos", MX + ON_UNIT.replace("xe-0", "xe-1"), []),
    "a deactivated instance": (
        "junos",
        MX + ON_UNIT + "deactivate forwarding-options sampling\n",
        [],
    ),
    "sampling from a group": (
        "junos",
        MX + "set groups G interfaces <*> unit <*> family inet sampling input\n"
        "set interfaces xe-0/0/0 apply-groups G\n"
        "set interfaces xe-0/0/0 unit 0 family inet address 192.0.2.1/31\n"
        "set interfaces xe-0/0/1 unit 0 family inet address 192.0.2.3/31\n",
        ["xe-0/0/0.0 ingress 1000"],
    ),
    "a filter that samples everything": (
        "junos",
        MX + "set firewall family inet filter F term all then sample\n"
        "set firewall family inet filter F term all then accept\n"
        "set interfaces xe-0/0/0 unit 0 family inet filter input F\n",
        ["xe-0/0/0.0 ingress 1000"],
    ),
    "a filter that samples one port number": (
        "junos",
        MX + "set firewall family inet filter F term dns from port 53\n"
        "set firewall family inet filter F term dns then sample\n"
        "set interfaces xe-0/0/0 unit 0 family inet filter input F\n",
        [],
    ),
    "sampling without an instance": (
        "junos",
        ON_UNIT + "set forwarding-options sampling input rate 4096\n"
        "set forwarding-options sampling family inet output flow-server 192.0.2.50 port 2055\n"
        "set forwarding-options sampling family inet output flow-server 192.0.2.50 version 5\n",
        ["xe-0/0/0.0 ingress 4096"],
    ),
    "sFlow with a rate of its own on one port": (
        "junos",
        "set protocols sflow collector 192.0.2.50\nset protocols sflow sample-rate ingress 4096\n"
        "set protocols sflow interfaces ge-0/0/0.0\n"
        "set protocols sflow interfaces ge-0/0/1.0 sample-rate ingress 512\n",
        ["ge-0/0/0.0 ingress 4096", "ge-0/0/1.0 ingress 512"],
    ),
    "abbreviations": (
        "ios",
        FLEXIBLE + "int gi0/1\n ip flow mon M samp S in\n",
        ["gi0/1 ingress 1000"],
    ),
    "capitals": (
        "ios",
        FLEXIBLE + "interface Gi1\n IP FLOW MONITOR M SAMPLER S INPUT\n",
        ["Gi1 ingress 1000"],
    ),
    "names with spaces": (
        "ios",
        FLEXIBLE.replace("sampler S", 'sampler "S 1"') + 'sampler "S 2"\n mode random 1 out-of 2\n'
        'interface Gi1\n ip flow monitor M sampler "S 1" input\n',
        ["Gi1 ingress 1000"],
    ),
    "an attachment that is taken back": (
        "ios",
        FLEXIBLE + ON_PORT + " no ip flow monitor M sampler S input\n",
        [],
    ),
    "a sampler that is taken back": ("ios", FLEXIBLE + ON_PORT + "no sampler S\n", []),
    "a sampler that is made again": (
        "ios",
        FLEXIBLE + ON_PORT + "no sampler S\nsampler S\n mode deterministic 1 out-of 50\n",
        ["Gi1 ingress 50"],
    ),
    "an export to the device itself": (
        "ios",
        FLEXIBLE.replace("192.0.2.50", "local wlc") + ON_PORT,
        [],
    ),
    "a port set back to its defaults": (
        "eos",
        ARISTA + "interface Ethernet1\n no sflow enable\ndefault interface Ethernet1\n",
        ["Ethernet1 ingress 16384"],
    ),
    "a sample's size is not its rate": (
        "eos",
        ARISTA + "sflow sample truncate size 256\ninterface Ethernet1\n",
        ["Ethernet1 ingress 16384"],
    ),
    "a card without acceleration": (
        "eos",
        ARISTA + "sflow hardware acceleration\nsflow hardware acceleration sample 1024\n"
        "no sflow hardware acceleration module Linecard3\n"
        "interface Ethernet3/1\ninterface Ethernet4/1\n",
        ["Ethernet3/1 ingress 16384", "Ethernet4/1 ingress 1024"],
    ),
    "a bundle that only its members name": (
        "eos",
        ARISTA + "interface Ethernet1\n channel-group 1 mode active\n",
        ["Port-Channel1 ingress 16384"],
    ),
    "a port taken out of a range": (
        "nxos",
        f"feature sflow\n{NEXUS}sflow  data-source interface Ethernet1/1-2\n"
        "no sflow data-source interface Ethernet1/2\n",
        ["Ethernet1/1 both 4096"],
    ),
    "a collector of 0.0.0.0": (
        "nxos",
        "feature sflow\nsflow data-source interface Ethernet1/1\n"
        + NEXUS.replace("192.0.2.50", "0.0.0.0"),
        [],
    ),
    "abbreviated set commands": (
        "junos",
        JUNIPER + "set prot sflow int ge-0/0/0\n",
        ["ge-0/0/0 ingress 4096"],
    ),
    "several statements on a line": (
        "junos",
        JUNIPER + "set protocols sflow interfaces ge-0/0/0 polling-interval 20 "
        "sample-rate ingress 10 egress 10\n",
        ["ge-0/0/0 both 10"],
    ),
    "a listed port that is disabled": (
        "junos",
        JUNIPER + "set protocols sflow interfaces ge-0/0/0.0 disable\n",
        [],
    ),
    "braces on one line": (
        "junos",
        "protocols { sflow { sample-rate 2000; collector 192.0.2.50; interfaces ge-0/0/0.0; "
        "inactive: interfaces ge-0/0/1.0; } }",
        ["ge-0/0/0.0 both 2000"],
    ),
    "a filter within a filter": (
        "junos",
        MX + "set firewall filter G term a then sample\nset firewall filter F term a filter G\n"
        "set interfaces xe-0/0/0 unit 0 family inet filter input F\n",
        ["xe-0/0/0.0 ingress 1000"],
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_form(name):
    platform, text, expected = FORMS[name]
    inspection = inspect_config(dedent(text), platform)

    assert [
        f"{m.interface} {m.direction} {m.rate}" for m in inspection.monitors if m.exporting
    ] == expected


@pytest.mark.parametrize(
    ("platform", "text"),
    [
        ("ios", "interface Gi1\n performance monitor context C\n"),
        ("ios", FLEXIBLE + "interface Gi1\n datalink flow monitor M sampler S input\n"),
        ("eos", ARISTA + "sflow interface disable default\ninterface Ethernet1.5\n sflow enable\n"),
        (
            "eos",
            ARISTA + "sflow interface disable default\n"
            "interface Ethernet1\n channel-group 1 mode on\n sflow enable\n",
        ),
        ("nxos", f"feature sflow\n{NEXUS}sflow data-source interface Vlan5\n"),
        ("junos", MX + ON_UNIT.replace("inet", "bridge")),
        ("junos", JUNIPER + "set protocols sflow interfaces UNDEFINED-RANGE\n"),
        ("junos", "set services inline-monitoring instance I collector C sampling-rate 100\n"),
        (
            "junos",
            MX + "set firewall family any filter F term a then sample\n"
            "set interfaces xe-0/0/0 unit 0 filter input F\n",
        ),
    ],
    ids=range(9),
)
def test_sampling_of_unknown_scope_is_reported_and_not_counted(platform, text):
    inspection = inspect_config(text, platform)

    assert not inspection.monitors
    assert ("sampling-unread", "unknown") in {(f.id, f.severity) for f in inspection.findings}


@pytest.mark.parametrize(
    ("address", "counts"),
    [("ip address 10.0.0.1 255.0.0.0", False), ("ipv6 address 2001:db8::1/64", True)],
)
def test_ipv6_only_monitor_counts_only_on_a_port_without_ipv4(address, counts):
    text = f"{FLEXIBLE}interface Gi1\n {address}\n ipv6 flow monitor M sampler S input\n"
    config = get_platform("ios").read(text)

    assert [config.provides_coverage(sampler) for sampler in config.monitoring.samplers] == [counts]


def add_terminal_noise(text, platform, rng):
    """Return `text` with a prompt, a banner, comments, pager output and random line
    endings added.
    """
    decoy = "sflow run\nno sampler NOC\ninterface Ethernet1\n sflow enable\nno feature sflow"
    comment, banner = "!", f"banner motd ^\n{decoy}\n^"
    if platform == "junos":
        comment, banner = "#", f'system {{ login {{ message "{decoy} }} {{ ;"; }} }}'
    elif platform == "eos":
        banner = f"banner login\n{decoy}\nEOF"
    lines = ["admin@r1> show configuration" if platform == "junos" else "r1#show run", banner]
    for line in text.splitlines():
        if rng.random() < 0.1:
            lines.append(rng.choice(("", f"{comment} no sflow run", f"  {comment} sflow sample 1")))
        pager = " --More-- " + "\b" * 9 + " " * 9 + "\b" * 9 if rng.random() < 0.05 else ""
        lines.append(pager + line + " " * rng.randrange(3))
    return "\n".join(lines).replace("\n", rng.choice(("\n", "\r\n", "\r\r\n")))


@pytest.mark.parametrize("name", KINDS)
def test_samplers_are_read_despite_terminal_noise(name):
    kind, rng = KINDS[name], random.Random(name)
    device = kind.build_initial_config("r1", 1, foreign_sampling=True)
    assert device.get_sampled_ports()
    for _ in range(8):
        inspection = inspect_config(
            add_terminal_noise(device.render_config_text(), kind.platform, rng)
        )
        assert inspection.platform == kind.platform
        assert {m.interface: m.rate for m in inspection.monitors} == device.get_sampled_ports()


@pytest.mark.parametrize("platform", sorted({form[0] for form in FORMS.values()}))
def test_a_mangled_config_is_read_or_refused_and_keeps_no_secret(platform):
    texts = [dedent(text) for form_platform, text, _ in FORMS.values() if form_platform == platform]
    kind = next(kind for kind in KINDS.values() if kind.platform == platform)
    texts.append(kind.build_initial_config("r1", 1, foreign_sampling=True).render_config_text())
    rng, parsed_count = random.Random(platform), 0
    for _ in range(120):
        lines = [line.split(" ") for line in rng.choice(texts).splitlines()]
        for words in rng.choices(lines, k=3):
            index = rng.randrange(len(words) + 1)
            malformed_token = rng.choice(
                ("0", "-1", "9" * 30, "²", "no", '"', "::", "sampler", "input")
            )
            words[index : rng.choice((index, index + 1, len(words)))] = [malformed_token][
                : rng.randrange(2)
            ]
        try:
            config = get_platform(platform).read("\n".join(map(" ".join, lines)))
        except InputError:
            continue
        parsed_count += 1
        assert all(sampler.rate >= 1 for sampler in config.monitoring.samplers)
        assert SECRET not in config.model_dump_json()
    assert parsed_count > 60
