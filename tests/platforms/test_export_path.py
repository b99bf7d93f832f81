"""Each sampler followed to its collector, on every platform. Model-labelled."""

import pytest

from nornir_monplace.audit import inspect_config
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change, build_rollback
from tests.support.exporting import HEALTHY, INSTANCE, SERVER, TEMPLATE, edit_healthy_config
from tests.support.fake_configs import KINDS

# By platform: the syntax of the source interface, and of the collector's VRF.
BY_INTERFACE = {
    "eos sflow": ("interface Loopback0\nsflow", ("sflow destination", "sflow vrf {} destination")),
    "eos tracking": ("local interface Loopback0", None),
    "ios flexible": ("source Loopback0", ("198.51.100.20", "198.51.100.20 vrf {}")),
    "ios legacy": ("source Loopback0", ("20 2055", "20 2055 vrf {}")),
    "iosxr netflow": ("source Loopback0", ("198.51.100.20", "198.51.100.20 vrf {}")),
    "nxos netflow": ("source loopback0", ("198.51.100.20", "198.51.100.20 use-vrf {}")),
}


def build_source_edit(name, interface):
    old = BY_INTERFACE[name][0]
    return old, old.replace("Loopback0", interface).replace("loopback0", interface)


def build_vrf_edits(name, vrf):
    old, new = BY_INTERFACE[name][1]
    more = [("sflow source-", f"sflow vrf {vrf} source-")] if name == "eos sflow" else []
    return [(old, new.format(vrf)), *more]


def inspect_edited_config(name, *edits):
    """Return whether any monitor exports after `edits`, and the non-info findings as
    "severity id".
    """
    inspection = inspect_config(edit_healthy_config(name, *edits), name.split()[0])
    finding_labels = {f"{f.severity} {f.id}" for f in inspection.findings if f.severity != "info"}
    assert all(finding.remedy for finding in inspection.findings)
    return any(monitor.exporting for monitor in inspection.monitors), finding_labels


VALID = True, set()
NO_SOURCE = False, {"error source-unusable"}
NO_VRF = False, {"error vrf-unusable"}
UNVERIFIED_SOURCE = True, {"unknown source-doubtful"}
QUESTIONABLE_SOURCE = True, {"warning source-doubtful"}
LONG_TIMEOUT = True, {"warning active-timeout-long"}
MISSING_FIELDS = True, {"warning record-lacks-fields"}
NO_COUNTERS = False, {"error record-lacks-counters"}
SMALL_CACHE = True, {"warning cache-too-small"}
STOPPED = False, {"error not-running"}


@pytest.mark.parametrize("name", HEALTHY)
def test_valid_config_has_no_warning_or_error(name):
    assert inspect_edited_config(name) == VALID


@pytest.mark.parametrize("name", BY_INTERFACE)
@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", NO_SOURCE),
        ("interface Loopback5", NO_SOURCE),
        ("interface Loopback5\n {ip} address 10.9.0.5/32\n shutdown", NO_SOURCE),
        ("interface Loopback5\n ipv6 address 2001:db8::5/128", NO_SOURCE),
        ("interface Loopback5\n {ip} address 10.9.0.5/32\n no shutdown", VALID),
        ("interface Loopback5\n {ip} address dhcp", VALID),
        ("interface Loopback5\n {ip} unnumbered Loopback0", VALID),
    ],
    ids=["undefined", "bare", "shut", "other version", "up", "dhcp", "unnumbered"],
)
def test_the_source_interface(name, lines, expected):
    lines = lines.format(ip="ipv4" if name.startswith("iosxr") else "ip")
    assert inspect_edited_config(name, build_source_edit(name, "Loopback5"), lines) == expected


@pytest.mark.parametrize("name", BY_INTERFACE)
@pytest.mark.parametrize("spelling", ["Lo0", "loopback 0"])
def test_a_source_may_be_spelled_in_any_way(name, spelling):
    assert inspect_edited_config(name, build_source_edit(name, spelling)) == VALID


@pytest.mark.parametrize("name", [name for name, (_, vrf) in BY_INTERFACE.items() if vrf])
@pytest.mark.parametrize(
    ("interface", "vrf", "expected"),
    [
        ("Loopback7", "OOB", VALID),
        ("Loopback0", "default", VALID),
        ("Loopback0", "OOB", NO_SOURCE),
        ("Loopback7", None, NO_SOURCE),
        ("Loopback7", "oob", NO_VRF),
        ("Loopback0", "ABSENT", NO_VRF),
    ],
)
def test_the_source_and_the_collector_share_a_vrf(name, interface, vrf, expected):
    assert (
        inspect_edited_config(
            name, build_source_edit(name, interface), *(build_vrf_edits(name, vrf) if vrf else ())
        )
        == expected
    )


BY_ADDRESS = ("sflow source-interface Loopback0", "sflow source 10.9.0.1")
ACTIVE = " cache timeout active 60\n"
ENGINE = "set forwarding-options sampling"
FXP = "set interfaces fxp0 unit 0 family inet address 192.168.5.2/24"
CASES = {
    "eos sflow": {
        "its own address": (VALID, BY_ADDRESS),
        "another's address": (NO_SOURCE, (BY_ADDRESS[0], "sflow source 10.9.0.2")),
        "an address in another VRF": (NO_SOURCE, (BY_ADDRESS[0], "sflow source 172.20.0.1")),
        "a secondary address": (
            VALID,
            (BY_ADDRESS[0], "sflow source 10.9.0.2"),
            "interface Loopback0\n ip address 10.9.0.2/32 secondary",
        ),
        "a subinterface of a shut port": (
            NO_SOURCE,
            build_source_edit("eos sflow", "Ethernet4.9"),
            "interface Ethernet4\n shutdown\ninterface Ethernet4.9\n ip address 10.9.4.1/30",
        ),
        "a second collector is lost": (
            (True, {"warning vrf-unusable"}),
            "sflow vrf GONE destination 198.51.100.21",
        ),
        "an IPv6 collector": (
            (True, {"warning source-lacks-ipv6"}),
            ("198.51.100.20", "2001:db8::20"),
        ),
        "a collector by name": (VALID, ("198.51.100.20", "flows.example.net")),
    },
    "eos tracking": {
        "the source gives the VRF": (VALID, build_source_edit("eos tracking", "Loopback7")),
        "hourly": (LONG_TIMEOUT, ("interval 60000", "interval 3600000")),
    },
    "ios flexible": {
        "an IPv6 collector": (NO_SOURCE, ("198.51.100.20", "2001:db8::20")),
        "no source": (VALID, (" source Loopback0\n", "")),
        "an exporter that nothing uses": (
            VALID,
            "flow exporter OLD\n destination 198.51.100.9\n source Loopback99",
        ),
        "no bytes": (NO_COUNTERS, (" collect counter bytes\n", "")),
        "no packets": (MISSING_FIELDS, (" collect counter packets\n", "")),
        "layer 2 bytes": (VALID, ("counter bytes", "counter bytes layer2 long")),
        "counters in a description": (NO_COUNTERS, ("collect counter b", "description counter b")),
        "no interface": (MISSING_FIELDS, (" match interface input\n", "")),
        "the far interface only": (MISSING_FIELDS, ("interface input", "interface output")),
        "a collected interface": (VALID, ("match interface", "collect interface")),
        "egress": (VALID, ("interface input", "interface output"), ("THIN input", "THIN output")),
        "no addresses": (
            (False, {"error record-lacks-addresses"}),
            ("ipv4 source address", "ipv4 tos"),
            ("ipv4 destination address", "transport source-port"),
        ),
        "two rates and no sampler field": (
            (True, {"warning record-lacks-fields", "warning mixed-rates"}),
            "sampler THICK\n mode random 1 out-of 10",
            "interface GigabitEthernet4\n ip flow monitor EDGE sampler THICK input",
        ),
        "a built-in record": (VALID, (" record FIELDS\ns", " record netflow-original\ns")),
        "no timeout": (LONG_TIMEOUT, (ACTIVE, "")),
        "only an inactive timeout": (LONG_TIMEOUT, ("timeout active", "timeout inactive")),
        "an hour": (LONG_TIMEOUT, ("active 60", "active 3600")),
        "five minutes": (VALID, ("active 60", "active 300")),
        "no cache": (VALID, (ACTIVE, " cache type immediate\n")),
        "a permanent cache": (LONG_TIMEOUT, (ACTIVE, f"{ACTIVE} cache type permanent\n")),
        "a tiny cache": (SMALL_CACHE, (ACTIVE, f"{ACTIVE} cache entries 16\n")),
    },
    "ios legacy": {
        "no timeout": (LONG_TIMEOUT, ("ip flow-cache timeout active 1\n", "")),
        "the timeout is in minutes": (LONG_TIMEOUT, ("active 1", "active 60")),
    },
    "iosxr netflow": {
        "no timeout": (LONG_TIMEOUT, (ACTIVE, "")),
        "sFlow has no cache": (VALID, (ACTIVE, ""), ("record ipv4", "record sflow")),
        "any address": (UNVERIFIED_SOURCE, ("source Loopback0", "source-address 10.9.0.2")),
        "the address wins": (VALID, ("source Loopback0", "source Lo9\n source-address 10.9.0.1")),
    },
    "nxos netflow": {
        "no bytes": (NO_COUNTERS, (" collect counter bytes\n", "")),
        "half an hour": (LONG_TIMEOUT, ("active 60", "active 1800")),
        "a plain timeout": (VALID, ("timeout active 60", "timeout 30")),
        "the management port": (
            VALID,
            build_source_edit("nxos netflow", "mgmt0"),
            *build_vrf_edits("nxos netflow", "management"),
            "interface mgmt0\n ip address 192.168.5.2/24",
        ),
        "a loopback toward management": (NO_SOURCE, *build_vrf_edits("nxos netflow", "management")),
    },
    "nxos sflow": {
        "another's address": (NO_SOURCE, ("source 10.9.0.1", "source 10.9.0.2")),
        "another VRF": (NO_SOURCE, ("vrf default", "vrf OOB")),
        "no such VRF": (NO_VRF, ("vrf default", "vrf ABSENT")),
        "an agent outside the VRF": (VALID, ("default source 10.9.0.1", "OOB")),
        "an agent that is another's": (
            QUESTIONABLE_SOURCE,
            ("agent-ip 10.9.0.1", "agent-ip 10.9.0.2"),
        ),
        "a limiter of 0": (STOPPED, "hardware rate-limiter sflow 0"),
    },
    "junos sflow": {
        "another's address": (UNVERIFIED_SOURCE, ("source-ip 10.9.0.1", "source-ip 10.9.0.2")),
        "a disabled unit": (UNVERIFIED_SOURCE, "set interfaces lo0 unit 0 disable"),
        "no such instance": (NO_VRF, ("198.51.100.20", "198.51.100.20 routing-instance ABSENT")),
        "the management instance": (
            VALID,
            ("198.51.100.20", "198.51.100.20 routing-instance mgmt_junos"),
            ("source-ip 10.9.0.1", "source-ip 192.168.5.2"),
            f"set system management-instance\n{FXP}",
        ),
    },
    "junos inline": {
        "another's address": (
            UNVERIFIED_SOURCE,
            ("source-address 10.9.0.1", "source-address 10.9.0.2"),
        ),
        "another instance": (QUESTIONABLE_SOURCE, f"{SERVER} routing-instance OOB"),
        "its instance": (
            VALID,
            ("source-address 10.9.0.1", "source-address 172.20.0.1"),
            f"{SERVER} routing-instance OOB",
        ),
        "no such instance": (NO_VRF, f"{SERVER} routing-instance ABSENT"),
        "an inactive instance": (
            NO_VRF,
            f"{SERVER} routing-instance OOB\ndeactivate routing-instances OOB",
        ),
        "over the management port": (NO_VRF, f"{SERVER} routing-instance mgmt_junos\n{FXP}"),
        "ten minutes": (LONG_TIMEOUT, f"{TEMPLATE} flow-active-timeout 600"),
        "a template that nothing uses": (VALID, f"{TEMPLATE}-OLD flow-active-timeout 600"),
        "line cards ignore the cap": (VALID, f"{INSTANCE} input max-packets-per-second 0"),
    },
    "junos engine": {
        "another's address": (
            UNVERIFIED_SOURCE,
            ("source-address 10.9.0.1", "source-address 10.9.0.2"),
        ),
        "a cap of 0": (STOPPED, f"{ENGINE} input max-packets-per-second 0"),
        "half an hour": (LONG_TIMEOUT, f"{ENGINE} family inet output flow-active-timeout 1800"),
    },
    "linux pmacct": {
        "another's address": (UNVERIFIED_SOURCE, ("source_ip: 10.9.0.1", "source_ip: 10.9.0.2")),
        "flows that live a week": (LONG_TIMEOUT, (":maxlife=60", "")),
        "a tiny cache": (SMALL_CACHE, ("plugins:", "nfprobe_maxflows: 64\nplugins:")),
    },
}


@pytest.mark.parametrize(("name", "case"), [(n, case) for n in CASES for case in CASES[n]])
def test_invalid_configs_and_similar_valid_ones(name, case):
    expected, *edits = CASES[name][case]
    assert inspect_edited_config(name, *edits) == expected


def build_export_change(name, **collector):
    kind = KINDS[name]
    platform = get_platform(kind.platform)
    monitor = Monitor(device="r1", interface=kind.ports[1], direction="ingress", rate=kind.rates[0])
    target_collector = Collector(address="198.51.100.20", **collector)
    intent = Intent(
        device="r1", profile=kind.profile, monitors=(monitor,), collectors=(target_collector,)
    )
    return build_change(
        platform, platform.read(kind.build_initial_config("r1", 1).render_config_text()), intent
    )


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    "collector",
    [
        {"vrf": "ABSENT"},
        {"vrf": "mgmt"},
        {"vrf": "MGMT", "source": "10.255.0.1"},
        {"source": "172.16.0.1"},
        {"source": "10.255.0.2"},
    ],
    ids=str,
)
def test_a_change_whose_samples_could_not_be_sent_is_refused(name, collector):
    result = build_export_change(name, **collector)

    assert not result.steps
    (refusal,) = (finding for finding in result.findings if finding.id == "cannot-export")
    assert refusal.severity == "error"
    assert "`collectors`" in refusal.remedy


def test_a_faulty_export_that_an_earlier_release_pushed_can_be_undone():
    eos, start = (
        get_platform("eos"),
        KINDS["eos"].build_initial_config("r1", 1).render_config_text(),
    )
    (sent,) = build_export_change("eos", vrf="MGMT", source="Loopback9").steps
    current_config = eos.read(f"{start}\n{sent.replace('Loopback9', 'Loopback0')}")
    monitor = Monitor(device="r1", interface="Ethernet1", direction="ingress", rate=4096)
    target_collector = Collector(address="198.51.100.20", vrf="MGMT", source="Loopback0")

    rollback = build_rollback(
        eos,
        current_config,
        eos.read(start),
        Intent(device="r1", monitors=[monitor], collectors=[target_collector]),
    )

    assert "no sflow vrf MGMT source-interface" in rollback.steps[0]
    assert "no sflow run" in rollback.steps[0]


@pytest.mark.parametrize("name", KINDS)
def test_rendered_config_has_no_warning_or_error(name):
    kind = KINDS[name]
    device = kind.build_initial_config("r1", 1)
    text = "\n".join((device.render_config_text(), *build_export_change(name).steps))
    inspection = inspect_config(text, kind.platform)

    assert [monitor.exporting for monitor in inspection.monitors] == [True]
    assert not [finding for finding in inspection.findings if finding.severity != "info"]
