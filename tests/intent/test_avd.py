"""The AVD export, rendered by pyavd and read back by the EOS parser."""

import pyavd
import pytest
import yaml

from nornir_monplace import InputError
from nornir_monplace.export.configs import build_plan_changes
from nornir_monplace.export.variables import export_variables
from nornir_monplace.model.active import Probe
from nornir_monplace.model.monitoring import Collector, ExportRequest
from nornir_monplace.platforms import get_platform
from tests.support.fake_fleet import build_fleet_plan, build_planned_device

BASE = {
    "hostname": "r1",
    "vrfs": [{"name": "OAM"}],
    "loopback_interfaces": [
        {"name": "Loopback0", "ip_address": "10.255.0.1/32"},
        {"name": "Loopback1", "ip_address": "10.254.0.1/32", "vrf": "OAM"},
    ],
    "port_channel_interfaces": [{"name": "Port-Channel7", "ip_address": "10.0.7.0/31"}],
    "ethernet_interfaces": [
        {"name": "Ethernet1", "ip_address": "10.0.1.0/31"},
        {"name": "Ethernet2", "ip_address": "10.0.2.0/31", "vrf": "OAM"},
        {"name": "Ethernet3", "channel_group": {"id": 7, "mode": "active"}},
    ],
}
FOREIGN_SFLOW = {
    "run": True,
    "sample": 20000,
    "source_interface": "Loopback0",
    "destinations": [{"destination": "192.0.2.10"}],
    "interface": {"disable": {"default": True}},
}
COLLECTORS = (Collector(address="192.0.2.10"), Collector(address="192.0.2.11", vrf="OAM", port=99))


def render_config(structured_config):
    result = pyavd.validate_structured_config(structured_config)
    assert not result.validation_result.violations
    return pyavd.get_device_config(result.validated_data)


def merge_config(base, overlay):
    merged = base | overlay
    for key in {"ethernet_interfaces", "port_channel_interfaces"} & base.keys() & overlay.keys():
        by_name = {entry["name"]: entry for entry in overlay[key]}
        merged[key] = [entry | by_name.get(entry["name"], {}) for entry in base[key]]
    return merged


def build_plan(text, rate, collectors=COLLECTORS, fields=()):
    device = build_planned_device("eos", None, text, 1)
    devices = {"r1": device.model_copy(update={"export_request": ExportRequest(fields=fields)})}
    plan = build_fleet_plan(
        devices, {"r1": {"Ethernet1": rate, "Port-Channel7": rate}}, {"r1": [2]}, collectors
    )
    ingress, bundle = plan.passive.monitors
    monitors = (ingress, bundle.model_copy(update={"direction": "both"}))
    link_probe = Probe(
        kind="link",
        beacon="r1",
        target="r3",
        id=900_003,
        target_address="10.0.2.1",
        source_interface="Ethernet2",
    )
    passive = plan.passive.model_copy(update={"monitors": monitors})
    active = plan.active.model_copy(update={"probes": (*plan.active.probes, link_probe)})
    return plan.model_copy(update={"passive": passive, "active": active})


def export_config(plan, directory, **options):
    return yaml.safe_load(
        export_variables(plan, "avd", directory, **options).paths["r1"].read_text()
    )


def list_samplers(text):
    samplers = get_platform("eos").read(text).monitoring.samplers
    return {(s.interface, s.direction, s.rate) for s in samplers if s.exporting}


@pytest.mark.parametrize("rate", [100, 16384, 1_048_576])
def test_rendered_config_is_exactly_the_plan(tmp_path, rate):
    exported = export_config(build_plan(render_config(BASE), rate, fields=("as",)), tmp_path)
    text = render_config(merge_config(BASE, exported))
    monitoring = get_platform("eos").read(text).monitoring
    assert list_samplers(text) == {("Ethernet1", "ingress", rate), ("Port-Channel7", "both", rate)}
    assert ("sflow sample dangerous" in text) == (rate < 16384)
    assert {(c.address, c.port, c.vrf, c.source) for c in monitoring.collectors} == {
        ("192.0.2.10", 6343, None, "Loopback0"),
        ("192.0.2.11", 99, "OAM", "Loopback1"),
    }
    assert {(p.target, p.source, p.vrf, p.interval_s, p.running) for p in monitoring.probes} == {
        ("10.255.0.2", "Loopback0", None, 30, True),
        ("10.0.2.1", "Ethernet2", "OAM", 30, True),
    }
    assert "sflow extension bgp\n" in text
    assert not monitoring.findings
    assert all(sampler.owned for sampler in monitoring.samplers)
    next_plan = build_plan(text, rate, fields=("as",))
    assert not any(change.steps for change in build_plan_changes(next_plan).values())
    assert export_config(next_plan, tmp_path) == exported


def test_prefixed_keys_merge_into_an_eos_designs_fabric(tmp_path):
    inputs = {
        "fabric_name": "LAB",
        "type": "l2leaf",
        "l2leaf": {"nodes": [{"name": "r1", "id": 1}]},
        "custom_structured_configuration_prefix": ["operator_", "monplace_"],
        "operator_sflow": FOREIGN_SFLOW,
        **{f"operator_{key}": value for key, value in BASE.items()},
    }

    def render_fabric(variables):
        facts = pyavd.get_avd_facts({"r1": variables})
        return pyavd.get_device_config(pyavd.get_device_structured_config("r1", variables, facts))

    before = render_fabric(inputs)
    exported = export_config(build_plan(before, 20000, COLLECTORS[:1]), tmp_path / "host_vars")
    assert all(key.startswith("monplace_") for key in exported)
    assert "monplace_sflow" not in exported
    after = render_fabric(inputs | exported)
    assert set(before.splitlines()) < set(after.splitlines())
    assert list_samplers(after) == {
        ("Ethernet1", "ingress", 20000),
        ("Port-Channel7", "both", 20000),
    }


def test_unprefixed_config_has_the_foreign_settings_that_it_depends_on(tmp_path):
    text = render_config(BASE | {"sflow": FOREIGN_SFLOW})
    exported = export_config(build_plan(text, 20000, COLLECTORS[:1]), tmp_path)
    assert len(list_samplers(render_config(merge_config(BASE, exported)))) == 2


@pytest.mark.parametrize(("directory", "prefix"), [("host_vars", ""), ("out", "my-prefix")])
def test_unsafe_prefix_is_refused(tmp_path, directory, prefix):
    with pytest.raises(InputError, match="AVD prefix"):
        export_config(build_plan("", 20000), tmp_path / directory, avd_prefix=prefix)


def test_operator_key_is_not_replaced(tmp_path):
    (tmp_path / "r1.yml").write_text("ethernet_interfaces: []\n")
    with pytest.raises(InputError, match="defines ethernet_interfaces"):
        export_config(build_plan("", 20000), tmp_path)
    assert (tmp_path / "r1.yml").read_text() == "ethernet_interfaces: []\n"
