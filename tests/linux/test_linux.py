"""Reading a Linux router, and the script that changes it. The lab runs such scripts for real."""

import json
import random
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.model.active import Probe
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change

LINUX = get_platform("linux")
RULESET = json.loads(Path(__file__).with_name("rules.json").read_text())["nftables"]
FRR = """frr version 8.4.4
hostname r1
interface eth2
 bandwidth 8000
interface eth3
 ip ospf cost 25
interface gone0
 ip ospf cost 7
router ospf
 ospf router-id 10.255.0.1
 network 10.0.0.0/8 area 0
"""
COLLECTOR = Collector(address="192.0.2.10", port=6343, protocol="sflow", source="10.255.0.1")
MANAGED_EXPORTER_PATH = "/etc/monplace/exporters/MONPLACE-7001.conf"


def build_link(name, index, address, **fields):
    local, length = address.split("/")
    addresses = [{"local": local, "prefixlen": int(length)}]
    return {"ifname": name, "ifindex": index, "flags": ["UP"], "addr_info": addresses} | fields


def render_uacctd_config(group, rate):
    return (
        f"uacctd_group: {group}\nuacctd_ext_sampling_rate: {rate}\nplugins: sfprobe\n"
        "sfprobe_receiver: 192.0.2.10:6343\nsfprobe_agentip: 10.255.0.1"
    )


def render_show_output(*tables, pmacct=None, listeners="", daemons="", links=()):
    """What `monplace-host show` prints, with some of the recorded tables."""
    ruleset = [
        entry
        for entry in RULESET
        for body in entry.values()
        if body.get("table", body.get("name")) in tables
    ]
    ports = [build_link(f"eth{n}", n + 1, f"10.0.{n}.1/30") for n in (1, 2, 3)]
    loopback = build_link("lo", 1, "10.255.0.1/32", flags=["LOOPBACK", "UP"])
    parts = {
        "interfaces": json.dumps([loopback, *ports, *links]),
        "speeds": "lo\neth1 25000\neth2 10000\neth3 -1",
        "nftables": json.dumps({"nftables": ruleset}),
        "listeners": listeners,
        "daemons": daemons,
        **{f"pmacct {path}": text for path, text in (pmacct or {}).items()},
        "end": "",
    }
    return FRR + "".join(f"\n### monplace-host {name}\n{body}\n" for name, body in parts.items())


def render_foreign_output(table, rate=100, listeners="5"):
    return render_show_output(
        table,
        pmacct={"/etc/pmacct/uacctd.conf": render_uacctd_config(5, rate)},
        listeners=listeners,
    )


def render_managed_output():
    return render_show_output(
        "MONPLACE",
        pmacct={MANAGED_EXPORTER_PATH: render_uacctd_config(7001, 100)},
        listeners="7001",
    )


def read_effective_samplers(text):
    config = LINUX.read(text)
    counted = filter(config.provides_coverage, config.monitoring.samplers)
    return {(sampler.interface, sampler.direction, sampler.rate) for sampler in counted}


def read_finding_ids(text):
    return {finding.id for finding in LINUX.read(text).monitoring.findings}


def build_linux_change(text, *rates, **fields):
    monitors = [
        Monitor(device="r1", interface=name, direction="ingress", rate=rate) for name, rate in rates
    ]
    defaults = {"loopback": "10.255.0.1", "collectors": [COLLECTOR], "monitors": monitors}
    return build_change(LINUX, LINUX.read(text), Intent(device="r1", **defaults | fields), None)


def test_metrics_come_from_the_speed_the_bandwidth_or_the_cost():
    routing = LINUX.read(render_show_output()).routing
    metrics = {port.name: port.igps[0].metric for port in routing.interfaces if port.name != "lo"}
    assert metrics == {"eth1": 4, "eth2": 13, "eth3": 25}
    assert [port.if_index for port in routing.interfaces] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("table", "rate", "ports", "direction"),
    [
        ("plain", 100, ["eth1"], "ingress"),
        ("below", 250, ["eth1", "eth2"], "ingress"),
        ("leaving", 64, ["eth1", "eth3"], "egress"),
        ("every", 1, ["eth2"], "ingress"),
    ],
)
def test_a_foreign_rule_is_counted_and_unchanged(table, rate, ports, direction):
    text = render_foreign_output(table, rate)
    assert read_effective_samplers(text) == {(port, direction, rate) for port in ports}
    assert not read_finding_ids(text)
    assert not build_linux_change(text).steps


@pytest.mark.parametrize(
    "table", ["six", "some", "limited", "late", "local", "unhooked", "never", "asleep"]
)
def test_a_rule_that_misses_some_traffic_is_named_and_not_counted(table):
    assert not read_effective_samplers(render_foreign_output(table))
    assert read_finding_ids(render_foreign_output(table))


def test_a_stopped_exporter_gives_no_coverage():
    text = render_foreign_output("plain", listeners="")
    assert not read_effective_samplers(text)
    assert "not-running" in read_finding_ids(text)


def test_an_exporter_rate_mismatch_is_an_error():
    assert read_finding_ids(render_foreign_output("plain", rate=1000)) == {"rate-misstated"}


def test_frrs_config_alone_cannot_pass_for_a_router_without_sampling():
    assert read_finding_ids(FRR) == {"host-not-shown"}


def test_a_daemon_whose_settings_are_not_read_is_named():
    (finding,) = LINUX.read(render_show_output(daemons="hsflowd")).monitoring.findings
    assert "hsflowd" in finding.message


def test_what_is_in_force_is_not_sent_again():
    assert read_effective_samplers(render_managed_output()) == {("eth1", "ingress", 100)}
    assert not build_linux_change(render_managed_output(), ("eth1", 100)).steps


@pytest.mark.parametrize(("snaplen", "is_sent"), [(256, True), (65535, False)])
def test_a_managed_sflow_exporter_that_truncates_packets_is_rewritten(snaplen, is_sent):
    pmacct = {MANAGED_EXPORTER_PATH: f"{render_uacctd_config(7001, 100)}\nsnaplen: {snaplen}"}
    text = render_show_output("MONPLACE", pmacct=pmacct, listeners="7001")
    script = "".join(build_linux_change(text, ("eth1", 100)).steps)
    assert read_effective_samplers(text) == {("eth1", "ingress", 100)}
    assert ("exporter MONPLACE-7001" in script and "snaplen: 65535" in script) == is_sent
    assert "no-exporter" not in script


def test_a_new_rate_has_its_exporter_up_before_the_old_one_goes():
    script = "".join(build_linux_change(render_managed_output(), ("eth1", 50)).steps)
    order = ["exporter MONPLACE-7000", "mod 50 == 0 log group 7000", "no-exporter MONPLACE-7001"]
    assert sorted(order, key=script.index) == order


def test_a_new_exporter_avoids_foreign_log_groups():
    script = "".join(
        build_linux_change(render_show_output("firewall", listeners="7001"), ("eth1", 50)).steps
    )
    assert "log group 7002\n" in script
    assert subprocess.run(["sh", "-n"], input=script, text=True).returncode == 0


@pytest.mark.parametrize("name", ["eth1; reboot", 'eth1"', "eth1\nEND\nreboot", "$(reboot)", "lo"])
def test_a_name_cannot_add_a_command(name):
    refused = build_linux_change(
        render_show_output(links=[build_link(name, 9, "10.0.9.1/30")] * (name != "lo")), (name, 50)
    )
    assert not refused.steps
    assert any(finding.severity == "error" for finding in refused.findings)


def test_what_linux_cannot_do_is_refused():
    bridged = build_link("eth4", 5, "10.0.4.1/30", linkinfo={"info_slave_kind": "bridge"})
    in_vrf = COLLECTOR.model_copy(update={"vrf": "mgmt"})
    changes = {
        "interface-unsupported": build_linux_change(
            render_show_output(links=[bridged]), ("eth4", 50)
        ),
        "collector-invalid": build_linux_change(
            render_show_output(), ("eth1", 50), collectors=[in_vrf]
        ),
    }
    for finding, refused in changes.items():
        assert not refused.steps
        assert finding in {reported.id for reported in refused.findings}


def test_a_probe_is_read_back_from_the_module_that_was_sent():
    first_id = LINUX.probe_limits.first_id
    probe = Probe(kind="path", beacon="r1", target="r2", target_address="10.255.0.2", id=first_id)
    (script,) = build_linux_change(render_show_output(), probes=[probe]).steps
    module = script.partition("<<'END'\n")[2].partition("END\n")[0]

    def render_prober_output(state):
        end = "### monplace-host end"
        return render_show_output().replace(
            end, f"### monplace-host blackbox {state}\n{module}\n{end}"
        )

    assert not build_linux_change(render_prober_output("running"), probes=[probe]).steps
    assert read_finding_ids(render_prober_output("stopped")) == {"probe-not-scheduled"}


def test_truncated_output_is_rejected():
    text = render_managed_output()
    for end in range(text.index("speeds"), text.rindex("end"), 37):
        with pytest.raises(InputError, match="cut short"):
            LINUX.read(text[:end])


@pytest.mark.parametrize("seed", range(5))
def test_damage_is_an_input_error_or_never_adds_a_port(seed):
    rng, text = random.Random(seed), render_foreign_output("below", 250)
    for _ in range(60):
        at = rng.randrange(len(text))
        damaged = (
            text[:at]
            + rng.choice(["", "0", '"', "null", "[]", "\n"])
            + text[at + rng.randrange(6) :]
        )
        with suppress(InputError):
            assert {port for port, _, _ in read_effective_samplers(damaged)} <= {"eth1", "eth2"}


@pytest.mark.parametrize("counts", [False, True])
def test_only_a_netdev_hook_samples_labelled_packets(counts):
    ldp = "mpls ldp\n address-family ipv4\n  interface eth1\n  interface eth2\n"
    text = render_foreign_output("plain").replace(FRR, FRR + ldp)
    if counts:
        text = re.sub(r'"family": "(?:inet|ip)"(?=, "(?:table|name)")', '"family": "netdev"', text)
        text = text.replace('"hook": "prerouting"', '"hook": "ingress", "dev": "eth1"')
    assert (
        bool(read_effective_samplers(text)),
        "mpls-not-sampled" not in read_finding_ids(text),
    ) == (counts, counts)
    refused = build_linux_change(render_show_output().replace(FRR, FRR + ldp), ("eth1", 100))
    assert {finding.id for finding in refused.findings} == {"interface-unsupported"}
