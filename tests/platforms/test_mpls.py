"""Labelled traffic is sampled where the platform can, and otherwise not counted on."""

from functools import partial

import pytest

from nornir_monplace.errors import GoalError
from tests.platforms.test_changes import ChangeHarness
from tests.support.router_pair import RouterPair, collect_finding_ids

_FLEXIBLE = """
flow exporter E
 destination 192.0.2.10
 source Loopback0
flow monitor M
 record netflow ipv4 original-input
 exporter E
sampler S
 mode random 1 out-of 512
"""
_MX = "set forwarding-options sampling instance I"
# By platform: a foreign IP monitor's definition, and the line that attaches it to the core port.
FOREIGN_MONITORS = {
    "ios": (_FLEXIBLE, " ip flow monitor M sampler S input"),
    "nxos": (f"\nfeature netflow{_FLEXIBLE}", " ip flow monitor M input sampler S"),
    "iosxr": (
        """
flow exporter-map E
 source Loopback0
 transport udp 2055
 destination 192.0.2.10
flow monitor-map M
 record ipv4
 exporter E
flow monitor-map L
 record mpls ipv4-fields
 exporter E
sampler-map S
 random 1 out-of 512
sampler-map SLOW
 random 1 out-of 32768
""",
        " flow ipv4 monitor M sampler S ingress",
    ),
    "eos": (
        """
flow tracking sampled
 sample 512
 tracker T
  exporter E
   collector 192.0.2.10
   local interface Loopback0
 no shutdown
""",
        " flow tracker sampled T",
    ),
    "junos": (
        f"""
set services flow-monitoring version-ipfix template T ipv4-template
{_MX} input rate 512
{_MX} family inet output flow-server 192.0.2.10 version-ipfix template T
{_MX} family inet output inline-jflow source-address 10.255.0.@
set chassis fpc 0 sampling-instance I
""",
        "set interfaces xe-0/0/1 unit 0 family inet sampling input",
    ),
}
XR_LDP = "mpls ldp\n interface TenGigE0/0/0/1"
JUNOS_MPLS = "set interfaces xe-0/0/1 unit 0 family mpls"
# Lines after the IGP's, and lines on the core port.
ENABLED = [
    ("ios", "", " mpls ip"),
    ("ios", "", " mpls traffic-eng tunnels"),
    ("ios", " mpls ldp autoconfig area 0", ""),
    ("ios", " segment-routing mpls", ""),
    ("ios", "router bgp 1\n neighbor 10.0.12.9 send-label", ""),
    ("iosxr", XR_LDP, ""),
    ("iosxr", " mpls ldp auto-config", ""),
    ("iosxr", " segment-routing mpls", ""),
    ("iosxr", "mpls static\n interface TenGigE0/0/0/1", ""),
    (
        "iosxr",
        "router bgp 1\n neighbor-group G\n  address-family ipv4 labeled-unicast\n"
        " neighbor 10.0.12.9\n  use neighbor-group G",
        "",
    ),
    ("nxos", "", " mpls ip forwarding"),
    ("nxos", " segment-routing mpls", ""),
    ("eos", "mpls ip\nmpls ldp\n no shutdown", ""),
    ("eos", " segment-routing mpls\n  no shutdown", ""),
    ("junos", "", JUNOS_MPLS),
]


@pytest.fixture
def pair(tmp_path):
    return partial(RouterPair, tmp_path)


def build_pair_with_core_monitor(pair, platform, extra_config="", core=""):
    objects, attachment = FOREIGN_MONITORS[platform]
    return pair(platform, extra_config + objects, f"{attachment}\n{core}")


@pytest.mark.parametrize(("platform", "extra_config", "core"), ENABLED)
def test_an_ip_monitor_among_labels_is_named_and_not_counted(pair, platform, extra_config, core):
    routers = build_pair_with_core_monitor(pair, platform, extra_config, core)
    assert "mpls-not-sampled" in collect_finding_ids(routers.read_r1_monitoring().findings)
    assert routers.audit().coverage == 0
    monitors = routers.create_pair_plan(candidates="all").passive.monitors
    assert {monitor.interface for monitor in monitors} == {routers.edge}


@pytest.mark.parametrize(
    ("platform", "extra_config", "core"),
    [
        *((platform, "", "") for platform in FOREIGN_MONITORS),
        ("ios", " mpls ldp autoconfig", " no mpls ldp igp autoconfig"),
        ("ios", "router bgp 1\n neighbor 10.255.0.9 send-label", ""),
        ("iosxr", XR_LDP, " flow mpls monitor L sampler S ingress"),
        ("eos", " segment-routing mpls\nflow tracking sampled\n encapsulation ipv4 ipv6 mpls", ""),
        (
            "eos",
            " segment-routing mpls\nsflow run\nsflow sample 512\nsflow destination 192.0.2.9",
            "",
        ),
    ],
)
def test_ip_monitor_counts_without_mpls_or_with_an_mpls_monitor(pair, platform, extra_config, core):
    audit = build_pair_with_core_monitor(pair, platform, extra_config, core).audit()
    assert audit.coverage == pytest.approx(1)
    assert "mpls-not-sampled" not in collect_finding_ids(audit.findings)


def test_slower_monitor_sets_the_rate_and_an_mpls_only_monitor_covers_nothing(pair):
    mpls_attachment = " flow mpls monitor L sampler SLOW ingress"
    (sampler,) = (
        build_pair_with_core_monitor(pair, "iosxr", XR_LDP, mpls_attachment)
        .read_r1_monitoring()
        .samplers
    )
    assert sampler.rate == 32768
    assert (
        pair("iosxr", XR_LDP + FOREIGN_MONITORS["iosxr"][0], mpls_attachment).audit().coverage == 0
    )


@pytest.mark.parametrize(
    ("platform", "protocol", "extra_config", "lines"),
    [
        (
            "iosxr",
            "netflow",
            " segment-routing mpls",
            [
                "record mpls ipv4-ipv6-fields",
                "flow mpls monitor MONPLACE-MPLS sampler MONPLACE-512",
            ],
        ),
        ("junos", "ipfix", JUNOS_MPLS, ["mpls-template", "unit 0 family mpls sampling input"]),
        ("junos", "sflow", JUNOS_MPLS, ["sflow interfaces xe-0/0/1"]),
        ("eos", "sflow", " segment-routing mpls", ["sflow enable"]),
    ],
)
def test_a_plan_samples_labels_where_the_platform_can(
    pair, platform, protocol, extra_config, lines
):
    routers = pair(platform, extra_config, bps=1e8)
    plan = routers.create_pair_plan(protocol, candidates="core")
    sent = "\n".join(routers.push(plan))
    assert [line for line in lines if line not in sent] == []
    audit = routers.audit(plan)
    assert audit.coverage == pytest.approx(1)
    assert not [
        name for name in collect_finding_ids(audit.findings) if name.startswith(("drift", "mpls"))
    ]


@pytest.mark.parametrize(
    ("platform", "extra_config", "core"),
    [
        ("ios", "", " mpls ip"),
        ("nxos", "", " mpls ip"),
        ("junos", "set version 17.3R3", JUNOS_MPLS),
    ],
)
def test_mpls_port_is_refused_on_platforms_that_cannot_sample_labels(
    pair, platform, extra_config, core
):
    before_mpls = pair(platform, extra_config).create_pair_plan(candidates="core")
    routers = pair(platform, extra_config, core)
    with pytest.raises(GoalError, match="MPLS runs there"):
        routers.create_pair_plan(candidates="core", adopt=True)
    assert collect_finding_ids(routers.build_pair_change(before_mpls).findings, "error") == {
        "interface-unsupported"
    }


def test_a_lan_in_the_igp_with_no_router_on_it_carries_no_labels(pair):
    routers = pair("ios", " segment-routing mpls")
    plan = routers.create_pair_plan()
    routers.push(plan)
    audit = routers.audit(plan)
    assert audit.coverage == pytest.approx(1)
    assert "mpls-not-sampled" not in collect_finding_ids(audit.findings)

    # A point-to-point subnet implies a neighbouring router, even one outside the inventory.
    routers = pair("ios", " segment-routing mpls")
    routers.texts["r1"] = routers.texts["r1"].replace("0.1 255.255.255.0", "0.1 255.255.255.252")
    with pytest.raises(GoalError, match="MPLS runs there"):
        routers.create_pair_plan()


@pytest.mark.parametrize(
    ("kind", "extra_config"), [("ncs", XR_LDP), ("asr9k", XR_LDP), ("junos-ipfix", JUNOS_MPLS)]
)
def test_mpls_monitor_is_retuned_and_removed_on_a_fake_device(kind, extra_config):
    harness = ChangeHarness(kind)
    harness.device = harness.kind.build_initial_config("r1", 1, extra_lines=extra_config + "\n")
    start = harness.device.get_statement_paths()
    for rate in harness.kind.rates[:2]:
        harness.push(harness.build_monitor(1, rate))
        assert any(s.family == "mpls" for s in harness.read_config().monitoring.settings if s.owned)
        (sampler,) = harness.read_config().monitoring.samplers
        assert (sampler.rate, sampler.partial) == (rate, False)
    harness.push()
    assert harness.device.get_statement_paths() == start
