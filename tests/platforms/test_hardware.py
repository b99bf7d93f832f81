"""The profile and limits that each model gets. The answers are model-labelled, from the guides."""

import json
from functools import partial

import pytest

from nornir_monplace import Demands, discover, make_plan
from nornir_monplace.discovery.sources.getters import read_hardware
from nornir_monplace.errors import GoalError, InputError
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent, Plan
from nornir_monplace.model.policy import Policy
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change, build_change_context
from nornir_monplace.platforms.registry import load_platforms
from tests.support.fake_junos import JunosConfig
from tests.support.recordings import RecordedNetwork
from tests.support.router_pair import RouterPair, collect_finding_ids

F2 = "vdc r@ id 2\n limit-resource module-type f2 f2e"
NEXUS_5600 = "boot system bootflash:/n6000-uk9.7.3.8.N1.1.bin"
SPAN = "monitor session 3\n source interface Ethernet1/2-4 rx\n"
FOREIGN_NETFLOW = """\
feature netflow
flow exporter E
 destination 192.0.2.10
 source loopback0
flow monitor M
 record netflow-original
 exporter E
sampler S
 mode 1 out-of 64
"""
ATTACHED = " ip flow monitor M input sampler S"


@pytest.fixture
def pair(tmp_path):
    return partial(RouterPair, tmp_path)


def test_every_row_has_a_source_and_legal_limits():
    for platform in load_platforms().values():
        for row in platform.hardware.rows:
            assert len(row.source) > 20
            for profile, overrides in row.profiles.items():
                limits = platform.profiles[profile].apply_overrides(overrides)
                assert limits.allows_rate(limits.min_rate)


@pytest.mark.parametrize(
    ("platform", "model", "protocol", "profile", "rates"),
    [
        ("ios", "ASR1001-HX", None, "router", (2, 32768)),
        ("ios", "C8300-1N1S-6T", None, "router", (2, 32768)),
        ("ios", "C9300-48UXM", None, "catalyst", (2, 1024)),
        ("ios", "WS-C3850-24T", None, "catalyst", (2, 1024)),
        ("ios", "WS-C2960X-24TS-L", None, "catalyst", (32, 1022)),
        ("ios", "WS-C4510R+E", None, "catalyst", (1, 1)),
        ("iosxr", "ASR-9904-AC", None, "asr9k", (1, 65535)),
        ("iosxr", "NCS-55A1-24H", None, "ncs", (1, 65535)),
        ("iosxr", "N540-24Z8Q2C-M", None, "ncs", (1, 65535)),
        ("iosxr", "8201-SYS", None, "cisco8000", (1, 262144)),
        ("nxos", "Nexus9000 C93180YC-FX", None, "sflow", (4096, 10**9)),
        ("nxos", "N9K-C9336C-FX2", "netflow", "unsampled", (1, 1)),
        ("nxos", "Nexus 5672UP Chassis", None, "nexus5600", (2, 65536)),
        ("nxos", "Nexus7700 C7706 (6 Slot) Chassis", None, "netflow", (2, 8191)),
        ("junos", "MX204", None, "ipfix", (1, 16_000_000)),
        ("junos", "MX10003", None, "ipfix", (1, 16_000_000)),
        ("junos", "MX10-T", "ipfix", "mx80", (1, 16_000_000)),
        ("junos", "MX104", None, "mx104", (1, 16_000_000)),
        ("junos", "MX480", "sflow", "sflow", (1, 2**30 - 1)),
        ("junos", "QFX5120-48Y-8C", None, "sflow", (1, 16_777_215)),
        ("junos", "PTX1000", "ipfix", "sflow", (1, 2**30 - 1)),
        ("junos", "EX4300-48T", None, "sflow", (100, 2**30 - 1)),
    ],
)
def test_the_model_chooses_the_profile(platform, model, protocol, profile, rates):
    target_collector = Collector(address="192.0.2.10", protocol=protocol)
    intent = Intent(device="r1", model=model, collectors=[target_collector])
    context = build_change_context(get_platform(platform), DeviceConfig(), intent)
    assert context.profile == profile
    assert (context.limits.min_rate, context.limits.max_rate) == rates


@pytest.mark.parametrize(
    ("platform", "line", "name"),
    [
        ("ios", "license udi pid ISR4451-X/K9 sn X", "ASR 1000, ISR or Catalyst 8000"),
        ("ios", "switch 2 provision c9300-24t", "Catalyst 3650, 3850 or 9000"),
        ("ios", "switch 1 provision ws-c3750x-48p", "Catalyst"),
        ("ios", "!Chassis type: WS-C4500X-16 - a switch", "Catalyst 4500"),
        ("iosxr", "interface MgmtEth0/RSP1/CPU0/0", "ASR 9000"),
        ("nxos", "boot nxos bootflash:/nxos64-cs.10.3.5.M.bin", "Nexus 3000 or 9000"),
        (
            "nxos",
            "vdc r1 id 1\n limit-resource module-type m2xl f2e",
            "Nexus 7000 with M1 or M2 cards",
        ),
        ("nxos", f"vdc a id 1\n limit-resource module-type m3\n{F2}", "Nexus 7000 with F2 cards"),
        ("junos", "# Model: ptx10008", "PTX"),
        ("junos", "set chassis afeb slot 0 inline-services", "MX104"),
        ("eos", "! device: r1 (DCS-7050SX-64, EOS-4.21.0F)", "Arista switch"),
    ],
)
def test_a_config_shows_its_hardware(pair, platform, line, name):
    routers = pair(platform, line)
    text = routers.texts["r1"].replace("\n", "\r\n")
    assert routers.platform.identify_hardware(routers.platform.read(text)).row.name == name


def test_the_facts_of_real_drivers_give_model_and_release(data):
    models_and_releases = set()
    for path in (data / "napalm_getters").glob("*/get_facts/*.json"):
        if "os_version" in (facts := json.loads(path.read_text())):
            models_and_releases.add(tuple(read_hardware(facts).values()))
    assert {
        ("WS-C2960G-8TC-L", "15.0(2)SE4"),
        ("FIREFLY-PERIMETER", "12.1X47-D20.7"),
    } <= models_and_releases


def test_the_model_goes_from_get_facts_to_the_stored_plan(tmp_path):
    fleet = RecordedNetwork(tmp_path)
    router = fleet.add("r1", "junos", RouterPair(tmp_path, "junos").texts["r1"])
    router.files["get_facts.1"] |= {"model": "QFX10002-36Q", "os_version": "21.4R3.15"}
    router.add_recorded_port("xe-1/0/2.100", "10.1.0.1/24", rx=900, tx=100)
    router.add_recorded_port("xe-0/0/1.0", "10.0.12.1/24", rx=100, tx=900)
    policy = Policy.model_validate({"active": False})
    plan = make_plan(discover(fleet.gather_recorded_snapshot()), policy=policy)
    intent = Plan.model_validate_json(plan.model_dump_json()).build_intent("r1")
    assert (intent.model, intent.release, intent.profile) == ("QFX10002-36Q", "21.4R3.15", "sflow")


def test_unknown_hardware_is_warned_of_with_the_profile_that_was_assumed(pair):
    routers = pair("ios")

    def list_warnings(**device):
        findings = routers.create_pair_plan(device=device).findings
        return [finding.message for finding in findings if finding.id == "hardware-unknown"]

    (unnamed,), (named,) = list_warnings(), list_warnings(model="ME-3600X")
    assert "`router`" in unnamed
    assert "`router`" in named
    assert "ME-3600X" in named
    assert list_warnings(model="ASR1002-X") == list_warnings(profile="router") == []


def test_a_profile_that_the_hardware_cannot_run_is_refused_by_plan_and_push(pair):
    plan = pair("nxos").create_pair_plan(device={"profile": "netflow"})
    nexus_9000 = pair("nxos", "boot nxos bootflash:/nxos.9.3.12.bin")
    change = nexus_9000.build_pair_change(plan)
    assert (change.steps, collect_finding_ids(change.findings)) == ((), {"hardware-unsupported"})
    with pytest.raises(InputError, match=r"takes no sampler\. Its profiles: sflow, unsampled"):
        nexus_9000.create_pair_plan(device={"profile": "netflow"})
    assert not [
        line for line in nexus_9000.push(nexus_9000.create_pair_plan()) if "sampler" in line
    ]


@pytest.mark.parametrize(
    ("platform", "extra_config", "model"),
    [("ios", "", "WS-C2960G-8TC-L"), ("nxos", F2.replace("f2 ", "f3 "), None)],
)
def test_hardware_that_cannot_sample_gets_no_sampler(pair, platform, extra_config, model):
    with pytest.raises(GoalError, match="cannot run any profile"):
        pair(platform, extra_config).create_pair_plan(device={"model": model})


def test_an_f2_card_multiplies_n_by_100(pair):
    foreign_monitoring = pair("nxos", FOREIGN_NETFLOW + F2, edge=ATTACHED).read_r1_monitoring()
    assert [sampler.rate for sampler in foreign_monitoring.samplers] == [6400]
    assert "active-timeout-long" not in collect_finding_ids(foreign_monitoring.findings)

    routers = pair("nxos", F2)
    plan = routers.create_pair_plan(target_rate=1270)
    assert {monitor.rate for monitor in plan.passive.monitors} == {1200}
    sent = routers.push(plan)
    assert "mode 1 out-of 12" in sent
    assert not [line for line in sent if line.startswith("flow timeout")]
    assert routers.audit(plan).coverage == pytest.approx(1)


@pytest.mark.parametrize(
    ("cards", "release", "max_samples_per_s"),
    [("f2", "6.2(16)", 1000), ("f3", "6.2(16)", 500), ("f3", "8.4(6)", 50_000)],
)
def test_a_nexus_7000_is_kept_under_its_cards_samples(pair, cards, release, max_samples_per_s):
    extra_config = f"version {release}\nvdc r@ id 1\n limit-resource module-type {cards}"
    plan = pair("nxos", extra_config, bps=max_samples_per_s * 2e7).create_pair_plan(
        max_monitors=2, coverage=0
    )
    assert 0.9 * max_samples_per_s < plan.passive.samples_per_s / 2 <= max_samples_per_s


def test_an_m_cards_timeout_is_set_and_never_unset(pair):
    routers = pair("nxos", F2.replace("f2 f2e", "m2xl"))
    change = routers.build_pair_change(routers.create_pair_plan())
    assert "flow timeout active 60\n" in change.steps[0]
    assert "\nflow timeout active 1800\n" in change.inverse[0]


def test_span_turns_a_nexus_5600s_netflow_off(pair):
    def is_exporting(extra_config):
        (sampler,) = (
            pair("nxos", FOREIGN_NETFLOW + extra_config, edge=ATTACHED)
            .read_r1_monitoring()
            .samplers
        )
        return sampler.exporting

    assert not is_exporting(f"{SPAN} no shut\n{NEXUS_5600}")
    assert is_exporting(f"{SPAN}{NEXUS_5600}")
    assert is_exporting(f"{SPAN} no shut\n{F2}")

    routers = pair("nxos", f"{SPAN} no shut\n{NEXUS_5600}")
    monitors = routers.create_pair_plan(candidates="all").passive.monitors
    assert {(monitor.interface, monitor.rate) for monitor in monitors} == {(routers.core, 512)}


def test_no_ip_flow_monitor_goes_on_a_nexus_switchport(pair):
    plan = pair("nxos", NEXUS_5600).create_pair_plan()
    switched = pair("nxos", NEXUS_5600)
    for name, text in switched.texts.items():
        routed = f" no switchport\n ip address 10.{name[1]}.0.1/24\n"
        switched.texts[name] = text.replace(routed, " switchport\n")
    assert collect_finding_ids(switched.build_pair_change(plan).findings) == {
        "interface-unsupported"
    }
    with pytest.raises(GoalError, match="switchport"):
        switched.create_pair_plan(adopt=True)


def test_a_catalyst_2960x_gets_one_monitor_on_each_physical_port(pair):
    extra_config = "switch 1 provision ws-c2960x-48ts-l\ninterface Port-channel4\n no switchport\n"
    extra_config += " ipv6 address 2001:db8:@::1/64\ninterface Gi0/7\n channel-group 4 mode active"
    routers = pair("ios", extra_config)
    plan = routers.create_pair_plan(target_rate=4000)
    on_bundle = Monitor(device="r1", interface="Port-channel4", direction="ingress", rate=32)
    intent = plan.build_intent("r1").model_copy(update={"monitors": (on_bundle,)})
    (step,) = build_change(routers.platform, plan.devices["r1"].config, intent).steps
    assert step.endswith("Gi0/7\n ip flow monitor MONPLACE-IPV4 sampler MONPLACE-32 input\nend\n")
    assert "mode random 1 out-of 1022" in routers.push(plan)


def test_a_catalyst_4500_gets_no_sampler(pair):
    routers = pair("ios", "boot system flash bootflash:cat4500es8-universalk9.SPA.03.11.bin")
    sent = routers.push(routers.create_pair_plan())
    assert "ip flow monitor MONPLACE-IPV4 input" in sent
    assert not [line for line in sent if "sampler" in line]


def test_the_iosxr_cache_holds_all_that_a_plan_may_sample(pair):
    routers = pair("iosxr", "interface MgmtEth0/RSP0/CPU0/0", bps=2e12)
    plan = routers.create_pair_plan(max_monitors=2, coverage=0)
    sent = dict(line.rpartition(" ")[::2] for line in routers.push(plan))
    flows_per_s = plan.passive.samples_per_s / 2
    assert flows_per_s > 10 * 4400
    assert flows_per_s <= int(sent["cache entries"]) / int(sent["cache timeout inactive"])
    assert flows_per_s <= int(sent["cache timeout rate-limit"])

    # A monitor that was made with the default cache keeps it.
    for name, text in routers.texts.items():
        lines = text.splitlines(keepends=True)
        routers.texts[name] = "".join(
            x for x in lines if "entries" not in x and "inactive" not in x
        )
    assert (
        routers.create_pair_plan(max_monitors=2, coverage=0).passive.samples_per_s / 2 <= 65535 / 15
    )


IN_OAM = "set interfaces lo0 unit 9 family inet address 172.16.0.@/32\n"
IN_OAM += "set routing-instances OAM interface lo0.9\nset routing-instances OAM instance-type "


@pytest.mark.parametrize(
    ("release", "is_supported"),
    [("23.4R2.13", False), ("24.2R1.17", False), ("24.2R1.18-EVO", True), ("24.4R1.9", True)],
)
def test_an_sflow_collectors_instance_needs_a_late_junos(pair, release, is_supported):
    routers = pair("junos", f"{IN_OAM}vrf\nset version {release}")
    if is_supported:
        sent = routers.push(routers.create_pair_plan("sflow", vrf="OAM"))
        assert "set protocols sflow collector 192.0.2.10 routing-instance OAM" in sent
    else:
        with pytest.raises(InputError, match="no `routing-instance` for an sFlow collector"):
            routers.create_pair_plan("sflow", vrf="OAM")


def test_a_flow_servers_instance_must_be_a_vrf(pair):
    with pytest.raises(InputError, match="of type virtual-router"):
        pair("junos", f"{IN_OAM}virtual-router").create_pair_plan("ipfix", vrf="OAM")
    routers = pair("junos", f"{IN_OAM}vrf")
    routers.push(routers.create_pair_plan("ipfix", vrf="OAM"))
    assert [sampler.exporting for sampler in routers.read_r1_monitoring().samplers] == [True]
    routers.texts["r1"] = routers.texts["r1"].replace("type vrf", "type virtual-router")
    assert [sampler.exporting for sampler in routers.read_r1_monitoring().samplers] == [False]


def apply_and_revert(routers, intent):
    """Apply and revert `intent` on a fake Junos device. Return the sent lines and the monitoring
    that they configured.
    """
    device, platform = JunosConfig(routers.texts["r1"].replace("\n\n", "\n")), routers.platform
    start = device.render_config_text()
    change = build_change(platform, platform.read(start), intent)
    for line in "".join(change.steps).splitlines():
        device.enter(line)
    pushed = platform.read(device.render_config_text())
    assert not build_change(platform, pushed, intent).steps
    for line in "".join(change.inverse).splitlines():
        device.enter(line)
    assert device.render_config_text() == start
    return "".join(change.steps).splitlines(), pushed.monitoring


def test_an_ipv6_sflow_source_is_written_and_read(pair):
    routers = pair("junos", "set interfaces lo0 unit 0 family inet6 address 2001:db8::@/128")
    target_collector = Collector(address="2001:db8:c::10", protocol="sflow")
    sent, monitoring = apply_and_revert(
        routers,
        routers.create_pair_plan("sflow")
        .build_intent("r1")
        .model_copy(update={"collectors": (target_collector,)}),
    )
    assert "set protocols sflow source-ip inet6 2001:db8::1" in sent
    assert [collector.source for collector in monitoring.collectors] == ["2001:db8::1"]


@pytest.mark.parametrize(
    ("model", "listed"),
    [
        ("QFX5120-32C", {"xe-1/0/2"}),
        ("QFX10008", {"xe-1/0/2.100"}),
        ("PTX1000", {"xe-1/0/2.100"}),
        ("PTX10008", {"xe-1/0/2.100", "xe-1/0/2.200"}),
    ],
)
def test_sflow_names_an_active_unit_where_it_must(pair, model, listed):
    extra_config = "set interfaces xe-1/0/2 unit 50 disable\n"
    extra_config += "set interfaces xe-1/0/2 unit 200 family inet address 10.@.2.1/24"
    routers = pair("junos", extra_config, bps=1e8)
    routers.demands = Demands.of(
        [("r1:xe-1/0/2.200", "r2:xe-1/0/2.200", 1e8), ("r2:xe-1/0/2.100", "r1:xe-1/0/2.200", 1e8)]
    )
    plan = routers.create_pair_plan("sflow", {"model": model})
    assert {line.split()[4] for line in routers.push(plan) if "sflow interfaces" in line} == listed
    audit = routers.audit(plan)
    assert (audit.coverage, collect_finding_ids(audit.findings, "error")) == (
        pytest.approx(1),
        set(),
    )
    assert not [name for name in collect_finding_ids(audit.findings) if name.startswith("drift")]


@pytest.mark.parametrize(
    ("slot", "card"),
    [(3, "member 0 fpc slot 3"), (17, "member 1 fpc slot 5"), (31, "member 1 fpc slot 11")],
)
def test_a_virtual_chassis_binds_the_card_within_its_member(pair, slot, card):
    port = f"xe-{slot}/1/0"
    extra_config = f"set virtual-chassis preprovisioned\nset interfaces {port} unit 0 family inet"
    routers = pair("junos", extra_config)
    monitor = Monitor(device="r1", interface=f"{port}.0", direction="ingress", rate=700)
    intent = (
        routers.create_pair_plan("ipfix")
        .build_intent("r1")
        .model_copy(update={"monitors": (monitor,)})
    )
    sent, monitoring = apply_and_revert(routers, intent)
    assert [line.rpartition(" sampling-instance")[0] for line in sent if "chassis" in line] == [
        f"set chassis {card}"
    ]
    assert [(s.interface, s.rate, s.exporting) for s in monitoring.samplers] == [
        (f"{port}.0", 700, True)
    ]
    assert not monitoring.findings
