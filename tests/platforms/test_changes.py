"""The config lines that each platform sends for an intent, applied to a validating fake device."""

import random

import pytest

from nornir_monplace.model.active import Probe
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change
from tests.support.fake_configs import KINDS
from tests.support.fake_fleet import COLLECTOR


class ChangeHarness:
    """One fake config, and changes to it without a driver."""

    def __init__(self, name, extra_config="", foreign_sampling=False):
        self.kind = kind = KINDS[name]
        self.platform = get_platform(kind.platform)
        self.device, self.extra_config = (
            kind.build_initial_config("r1", 1, foreign_sampling),
            extra_config,
        )
        self.limits = self.platform.profiles[self.platform.select_profile(kind.profile, None)]

    def read_config(self):
        return self.platform.read(self.device.render_config_text() + self.extra_config)

    def build_monitor(self, port=1, rate=None, direction=None):
        return Monitor(
            device="r1",
            interface=self.kind.ports[port] if isinstance(port, int) else port,
            rate=rate or self.kind.rates[2],
            direction=direction or self.limits.directions[0],
        )

    def build_probe(self, **fields):
        defaults = {"id": self.platform.probe_limits.first_id, "target_address": "10.255.0.2"}
        return Probe(kind="path", beacon="r1", target="r2", **defaults | fields)

    def build_change(self, *monitors, **fields):
        defaults = {
            "loopback": "10.255.0.1",
            "collectors": [COLLECTOR],
            "profile": self.kind.profile,
        }
        intent = Intent(device="r1", monitors=monitors, **defaults | fields)
        return build_change(self.platform, self.read_config(), intent, None)

    def apply_steps(self, steps):
        for step in steps:
            candidate = self.device.copy()
            for line in step.splitlines():
                candidate.enter(line)
            candidate.check_commit(self.device)
            self.device = candidate

    def push(self, *monitors, **fields):
        change = self.build_change(*monitors, **fields)
        assert not get_error_ids(change)
        self.apply_steps(change.steps)
        assert not self.build_change(*monitors, **fields).steps
        return change


def get_error_ids(change):
    return {finding.id for finding in change.findings if finding.severity == "error"}


def list_sent_lines(change):
    return [line.strip() for step in change.steps for line in step.splitlines()]


@pytest.mark.parametrize("name", KINDS)
def test_each_change_in_a_random_series_is_reverted_by_its_inverse(name):
    harness, rng, undo = ChangeHarness(name), random.Random(name), []
    for _ in range(5):
        rates = rng.sample(harness.kind.rates, harness.kind.max_distinct_rates)
        monitors = [
            harness.build_monitor(port, rng.choice(rates), rng.choice(harness.limits.directions))
            for port in rng.sample(range(7), rng.randint(0, 4))
        ]
        probes = [harness.build_probe(interval_s=rng.choice((1, 30, 60)))][: rng.randrange(2)]
        before = harness.device.get_statement_paths()
        undo.append((harness.push(*monitors, probes=probes).inverse, before))
    for inverse, before in reversed(undo):
        harness.apply_steps(inverse)
        assert harness.device.get_statement_paths() == before


@pytest.mark.parametrize("name", KINDS)
def test_both_families_and_the_collectors_vrf_and_source_are_in_force(name):
    harness = ChangeHarness(name)
    loopback = {"nxos": "loopback9", "junos": "lo0.9"}.get(harness.kind.platform, "Loopback9")
    target_collector = Collector(address="192.0.2.12", port=2100, vrf="MGMT", source=loopback)
    harness.push(harness.build_monitor(), collectors=[target_collector])

    monitoring = harness.read_config().monitoring
    ((sampler,), (collector,)) = monitoring.samplers, monitoring.collectors
    assert (sampler.families, sampler.owned, sampler.exporting) == (("ipv4", "ipv6"), True, True)
    assert (collector.address, collector.port, collector.vrf) == ("192.0.2.12", 2100, "MGMT")
    assert collector.source in (loopback, "172.16.0.1")
    assert not monitoring.findings


@pytest.mark.parametrize("name", KINDS)
def test_one_more_port_sends_nothing_about_the_others(name):
    harness = ChangeHarness(name)
    harness.push(harness.build_monitor(1))
    added = "\n".join(
        list_sent_lines(harness.push(harness.build_monitor(1), harness.build_monitor(2)))
    )

    assert harness.kind.ports[1].removesuffix(".0") not in added and COLLECTOR.address not in added
    assert not any(line.startswith(("no ", "delete ")) for line in added.splitlines())


@pytest.mark.parametrize("name", KINDS)
def test_a_bundle_is_sampled_at_the_level_that_the_platform_takes(name):
    harness = ChangeHarness(name)
    harness.push(harness.build_monitor(0))

    assert harness.device.get_sampled_ports() == {harness.kind.ports[0]: harness.kind.rates[2]}
    (sampler,) = harness.read_config().monitoring.samplers
    assert bool(sampler.members) == (name == "junos-sflow")


@pytest.mark.parametrize(
    ("name", "sent"),
    [
        ("eos", "interface Ethernet1"),
        ("nxos-sflow", "sflow data-source interface Ethernet1/1"),
        ("ios", "interface GigabitEthernet0/1.20"),
        ("asr9k", "interface TenGigE0/0/0/1.20"),
    ],
)
def test_sflow_takes_a_subinterfaces_port_and_netflow_the_subinterface(name, sent):
    subinterface = f"{KINDS[name].ports[1]}.20"
    harness = ChangeHarness(
        name, extra_config=f"interface {subinterface}\n encapsulation dot1q 20\n"
    )

    assert sent in list_sent_lines(harness.build_change(harness.build_monitor(subinterface)))


def test_a_catalyst_samples_a_switched_bundle_on_its_members():
    extra_config = (
        "interface Port-channel2\n switchport\ninterface Te1/1\n channel-group 2 mode on\n"
    )
    harness = ChangeHarness("catalyst", extra_config)
    sent = list_sent_lines(harness.build_change(harness.build_monitor("Port-channel2")))

    assert [line for line in sent if line.startswith("interface")] == ["interface Te1/1"]


def test_a_port_is_written_as_the_device_spells_it():
    harness = ChangeHarness("ios")
    assert "interface Port-channel1" in list_sent_lines(
        harness.build_change(harness.build_monitor("po1"))
    )


@pytest.mark.parametrize("name", ["ios", "catalyst", "nxos-netflow", "asr9k", "junos-ipfix"])
def test_rate_is_exported_and_active_timeout_is_60_seconds(name):
    harness = ChangeHarness(name)
    sent = "\n".join(list_sent_lines(harness.push(harness.build_monitor())))

    assert "timeout active 60" in sent or "flow-active-timeout 60" in sent
    assert "sampler-table" in sent or "option-refresh-rate" in sent
    assert ("collect flow sampler" in sent) == (harness.kind.platform in ("ios", "nxos"))


@pytest.mark.parametrize("name", KINDS)
def test_rate_change_is_reported_for_collectors_with_a_fixed_rate(name):
    harness = ChangeHarness(name)
    old, new = harness.kind.rates[2:]
    harness.push(harness.build_monitor(rate=old))

    findings = harness.push(harness.build_monitor(rate=new)).findings
    (rate_finding,) = (finding for finding in findings if finding.id == "rate-changed")
    assert f"from 1 in {old} to 1 in {new}" in rate_finding.message


@pytest.mark.parametrize("name", KINDS)
def test_two_rates_on_one_router_are_warned_of_or_refused(name):
    harness = ChangeHarness(name)
    change = harness.build_change(
        harness.build_monitor(1), harness.build_monitor(2, harness.kind.rates[3])
    )

    if harness.kind.max_distinct_rates > 1:
        assert "mixed-rates" in {finding.id for finding in change.findings} and change.steps
    else:
        assert (get_error_ids(change), change.steps) == ({"rate-conflict"}, ())


@pytest.mark.parametrize(
    ("name", "options", "refusal"),
    [
        ("catalyst", {"rate": 1025}, "rate-illegal"),
        ("ios", {"rate": 32_769}, "rate-illegal"),
        ("ncs", {"rate": 4000}, "rate-illegal"),
        ("asr9k", {"rate": 1_000_000}, "rate-illegal"),
        ("nxos-sflow", {"rate": 4095}, "rate-illegal"),
        ("ncs", {"direction": "egress"}, "direction-unsupported"),
        ("eos", {"port": "Loopback0"}, "interface-unsupported"),
        ("eos", {"port": "Ethernet7"}, "interface-unsupported"),
        ("asr9k", {"port": "TenGigE0/0/0/7"}, "interface-unsupported"),
        ("junos-ipfix", {"port": "xe-9/0/0"}, "interface-missing"),
    ],
)
def test_what_the_hardware_cannot_do_is_refused(name, options, refusal):
    harness = ChangeHarness(name)
    change = harness.build_change(harness.build_monitor(**options))

    assert (get_error_ids(change), change.steps) == ({refusal}, ())


def test_catalyst_sampler_limit_counts_foreign_samplers():
    harness = ChangeHarness("catalyst", foreign_sampling=True)
    monitors = [harness.build_monitor(port, rate) for port, rate in enumerate(harness.kind.rates)]

    assert get_error_ids(harness.build_change(*monitors)) == {"limit-exceeded"}
    # port 3 reuses an existing rate
    harness.push(*monitors[:3], harness.build_monitor(3, 512))


@pytest.mark.parametrize("name", ["ios", "asr9k", "nxos-sflow"])
def test_foreign_probe_id_is_never_reused(name):
    harness = ChangeHarness(name)
    change = harness.build_change(probes=[harness.build_probe(id=7)], probe_limits={"first_id": 1})

    assert (get_error_ids(change), change.steps) == ({"foreign-setting"}, ())


def test_eos_disables_ports_by_default_before_sflow_starts():
    harness = ChangeHarness("eos")
    sent = list_sent_lines(harness.push(harness.build_monitor()))
    assert sent.index("sflow interface disable default") < sent.index("sflow run")


PAYLOADS = (
    *("\nusername evil", "\rusername evil", " username evil", ";username evil", "\u2028evil"),
    *("\x85evil", '" evil "', "|evil", "{evil}", "{{ evil }}", "\x1aevil", "?evil", "<evil>"),
    *("%evil", "&evil", ",evil", "\tevil", "#evil", "\x00evil"),
)


@pytest.mark.parametrize("name", KINDS)
def test_no_name_from_a_plan_or_an_inventory_can_add_a_command(name):
    harness = ChangeHarness(name)
    config, port = harness.read_config(), harness.kind.ports[1]
    # A plan from a links table has no config to validate its names against.
    for device_config in (config, type(config)()):
        harness.read_config = lambda device_config=device_config: device_config
        for payload in PAYLOADS:
            refused = [
                harness.build_change(harness.build_monitor(port + payload)),
                harness.build_change(
                    probes=[harness.build_probe(target_address="fe80::1" + payload)]
                ),
                harness.build_change(
                    probes=[harness.build_probe(source_address="10.255.0.1" + payload)]
                ),
                harness.build_change(probes=[harness.build_probe(source_interface=port + payload)]),
            ]
            for field, value in (("address", "fe80::1"), ("vrf", "MGMT"), ("source", port)):
                target_collector = COLLECTOR.model_copy(update={field: value + payload})
                refused.append(
                    harness.build_change(harness.build_monitor(), collectors=[target_collector])
                )
            assert all(get_error_ids(change) and not change.steps for change in refused), payload
        change = harness.build_change(harness.build_monitor(), loopback="10.255.0.1\nusername evil")
        assert "evil" not in "".join(change.steps + change.inverse)


@pytest.mark.parametrize(
    ("name", "extra_config", "options"),
    [
        ("nxos-sflow", "interface loopback5\n vrf member a;evil\n ip address 10.9.9.9/32\n", {}),
        ("eos", "interface Loopback5\n vrf a;evil\n ip address 10.9.9.9/32\n", {}),
        ("ios", "interface Gi0/1;evil\n ip flow monitor NOC sampler NOC input\n", {"adopt": True}),
        (
            "junos-sflow",
            "set interfaces lo0 unit 5 family inet address 10.9.9.9/32\n"
            'set routing-instances "a system evil" interface lo0.5\n',
            {},
        ),
    ],
)
def test_no_name_from_a_device_can_add_a_command(name, extra_config, options):
    harness = ChangeHarness(name, extra_config, foreign_sampling=bool(options))
    change = harness.build_change(
        probes=[harness.build_probe(source_address="10.9.9.9")], **options
    )

    assert (get_error_ids(change), change.steps) == ({"unsafe-name"}, ())


@pytest.mark.parametrize(
    ("file", "port", "rate", "direction"),
    [
        ("eos__avd-leaf1", "Ethernet12", 1_048_576, "ingress"),
        ("eos__pyeapi-run-all", "Ethernet1", 16_384, "ingress"),
        ("ios__batfish-flow", "GigabitEthernet0/1", 1000, "egress"),
        ("iosxr__netutils", "TenGigE0/0/0/0", 4096, "ingress"),
        ("junos__jvd-qfx5120-set", "xe-0/0/1", 4096, "both"),
        ("junos__as-stats-mx-ipfix", "ge-1/0/0.0", 1000, "ingress"),
    ],
)
def test_adopting_a_public_config_applies_the_plan_and_the_inverse_restores_it(
    data, file, port, rate, direction
):
    platform = get_platform(file.partition("__")[0])
    text = (data / "configs" / f"{file}.cfg").read_text()
    before = platform.read(text)
    monitor = Monitor(device="r1", interface=port, direction=direction, rate=rate)
    intent = Intent(
        device="r1", loopback="10.0.0.1", monitors=[monitor], collectors=[COLLECTOR], adopt=True
    )

    change = build_change(platform, before, intent, None)

    assert change.steps, change.findings
    pushed = "\n".join((text, *change.steps))
    managed = [s for s in platform.read(pushed).monitoring.samplers if s.owned]
    assert [(s.interface, s.direction, s.rate) for s in managed] == [(port, direction, rate)]
    assert not build_change(platform, platform.read(pushed), intent, None).steps
    undone = platform.read("\n".join((pushed, *change.inverse))).monitoring
    assert set(undone.samplers) == set(before.monitoring.samplers)
    assert set(undone.collectors) == set(before.monitoring.collectors)
