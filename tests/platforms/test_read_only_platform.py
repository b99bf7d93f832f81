"""A platform that is defined in this file alone: it is read, planned for and audited."""

from copy import replace

import pytest

from nornir_monplace import Demands, audit_network, discover, make_plan, read_backups
from nornir_monplace.discovery.interfaces.merge import merge_interfaces
from nornir_monplace.model.config import DeviceConfig, InterfaceConfig, RoutingConfig
from nornir_monplace.model.intent import DeviceIntent
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Collector, Setting
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.model.policy import Policy
from nornir_monplace.platforms import Platform, registry
from nornir_monplace.platforms.change import build_change, build_device_request
from nornir_monplace.platforms.core.settings import SettingKind
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.parsing.detect import Signature

COLLECTOR = Collector(address="192.0.2.10", port=6343, protocol="sflow")


def read_routing(lines):
    interfaces = [
        InterfaceConfig(name=words[1], addresses=tuple(words[2:]))
        for words in lines
        if words[0] == "port"
    ]
    return RoutingConfig(interfaces=tuple(interfaces))


PLATFORM = Platform(
    name="toy",
    signature=Signature(header="# ToyOS"),
    profiles={"sflow": SamplingLimits(protocol="sflow")},
    interface_kinds={"bundle": r"trunk\d+", "svi": r"vlanif\d+", "management": r"meth\d+"},
    parse=lambda text: [line.split() for line in text.splitlines()],
    read_routing=read_routing,
    read_settings=lambda lines: [
        Setting(kind="tap", interface=words[1], rate=int(words[2]))
        for words in lines
        if words[0] == "tap"
    ],
    derive_streams=lambda settings, _: [
        Stream(tap.interface, "ingress", tap.rate, "sflow", (COLLECTOR,)) for tap in settings
    ],
)


@pytest.fixture(autouse=True)
def register_platform(monkeypatch):
    monkeypatch.setitem(registry.load_platforms(), "toy", PLATFORM)
    monkeypatch.setitem(registry._get_alias_index(), "toy", "toy")


def read_snapshot(directory, sampling=""):
    for number in (1, 2):
        (directory / f"r{number}.cfg").write_text(
            f"# ToyOS\nport Trunk1 10.0.0.{number}/30\nport Vlanif100 10.{number}.0.1/24\n"
            f"port MEth0 172.16.0.{number}/24\nport p9\n{sampling}"
        )
    return read_backups(directory)


def test_interface_kinds_come_from_the_platform(tmp_path):
    snapshot = read_snapshot(tmp_path)
    view, _ = merge_interfaces(snapshot.devices[0])
    assert {port.name: port.kind for port in view.ports.values()} == {
        "Trunk1": "bundle",
        "Vlanif100": "svi",
        "MEth0": "management",
        "p9": "port",
    }
    assert [link.name for link in discover(snapshot).links if not link.is_edge] == [
        "r1:Trunk1 -- r2:Trunk1"
    ]


@pytest.mark.parametrize(("sampling", "expected"), [("tap Vlanif100 100\n", "pass"), ("", "fail")])
def test_audit_judges_a_read_only_platform(tmp_path, sampling, expected):
    network = discover(read_snapshot(tmp_path, sampling))
    # The platform reads no metrics, so only sampling at the ingress port proves coverage.
    demands = Demands.of([("r1:Vlanif100", "r2:Vlanif100", 1e9)])
    audit = audit_network(network, demands=demands, policy=Policy(active=False))
    assert audit.status == expected


def test_change_is_refused_for_a_read_only_platform(tmp_path):
    network = discover(read_snapshot(tmp_path))
    policy = Policy(active=False, collectors=(COLLECTOR,))
    plan = make_plan(network, Demands.of([("r1", "r2", 1e9)]), policy)
    name = plan.passive.monitors[0].device
    change = build_change(PLATFORM, plan.devices[name].config, plan.build_intent(name))
    assert ([finding.id for finding in change.findings], change.steps) == (
        ["platform-read-only"],
        (),
    )


def build_writable_change(**fields):
    platform = replace(
        PLATFORM,
        kind_order=(SettingKind("tap"),),
        build_sampling_settings=lambda _: [Setting(kind="tap", interface="p1", rate=100)],
        **fields,
    )
    monitor = Monitor(device="r1", interface="p1", direction="ingress", rate=100)
    intent = Intent(device="r1", monitors=(monitor,), collectors=(COLLECTOR,))
    return build_change(platform, DeviceConfig(), intent)


def test_guard_and_line_joining_come_from_the_platform(monkeypatch):
    monkeypatch.setattr(
        "nornir_monplace.platforms.change.remediation.render_template",
        lambda *_, **__: "quit\nquit\n/system  Reboot\n",
    )
    change = build_writable_change(join_lines=lambda blocks: "".join(blocks).splitlines())
    assert change.steps == ("quit\nquit\n/system  Reboot\n",)
    change = build_writable_change(forbidden_commands=("/system reboot",))
    assert ({finding.id for finding in change.findings}, change.steps) == ({"may-reload"}, ())


def test_device_intent_needs_no_platform_and_round_trips_as_json():
    monitor = Monitor(device="r1", interface="p1", direction="both", rate=100)
    collector = Collector(address="192.0.2.10", protocol="ipfix")
    intent = Intent(device="r1", monitors=(monitor,), collectors=(collector,))
    _, request, findings = build_device_request(None, None, intent)
    resolved = request.intent
    assert not findings
    assert [(point.direction, point.rate) for point in resolved.points] == [
        ("ingress", 100),
        ("egress", 100),
    ]
    assert resolved.collectors == (collector.model_copy(update={"port": 4739}),)
    assert DeviceIntent.model_validate_json(resolved.model_dump_json()) == resolved
