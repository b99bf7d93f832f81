"""The host_vars export: its values, and the operator's files that it is written into."""

import difflib

import pytest
import yaml

from nornir_monplace import InputError, write_document
from nornir_monplace.export.variables import build_host_vars, export_variables
from nornir_monplace.model.host_vars import DeviceVars
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.plan import PlannedDevice
from nornir_monplace.model.settings import DeviceSettings
from tests.support.config_networks import render_configs
from tests.support.fake_fleet import build_fleet_plan, build_planned_device

CONFIG = render_configs(["eos"], [])["r0"]


def build_plan(rate=20000, probes=(2,), **devices):
    devices = {"r1": build_planned_device("eos", None, CONFIG, 1)} | devices
    return build_fleet_plan(devices, {"r1": {"Et1": rate}}, probes and {"r1": probes})


def test_variables_use_the_names_and_addresses_of_the_config():
    variables = build_host_vars(build_plan(), "r1")["monplace"]
    source = {"vrf": None, "source_interface": "Loopback0", "source_address": "10.255.0.1"}
    interface = {"ingress_rate": 20000, "egress_rate": None, "protocol": "sflow"}
    assert variables["sampling"] == {
        "enabled": True,
        "rate": 20000,
        "active_timeout_s": None,
        "inactive_timeout_s": None,
        "fields": [],
        "collectors": [{"address": "192.0.2.10", "port": 6343, "protocol": "sflow", **source}],
        "interfaces": {"Ethernet1": interface | {"families": ["ipv4"]}},
    }
    probe = {"id": 900002, "target_address": "10.255.0.2", "remote_device": "r2", **source}
    assert variables["probes"] == {"900002": probe | {"interval_s": 30, "offset_s": 0}}


def test_variable_names_differ_from_inventory_settings():
    assert not DeviceVars.model_fields.keys() & DeviceSettings.model_fields.keys()


def test_device_without_a_platform_survives_yaml_1_1(tmp_path):
    collector = Collector(address="2001:10:20:30:40:50:1:2", vrf="no", protocol="ipfix")
    plan = build_fleet_plan(
        {"r1": PlannedDevice(platform="eos")}, {"r1": {"on": 100}}, None, (collector,)
    )
    plan = plan.model_copy(update={"devices": {"r1": PlannedDevice()}})
    path = export_variables(plan, "host_vars", tmp_path).paths["r1"]
    sampling = yaml.safe_load(path.read_text())["monplace"]["sampling"]
    assert list(sampling["interfaces"]) == ["on"]
    assert [(c["address"], c["vrf"]) for c in sampling["collectors"]] == [(collector.address, "no")]


@pytest.mark.parametrize(
    "text",
    [
        "---\n# Comment\nmode: 0755\nlist:\n- 'a'   # why\nenabled: yes",
        "\ufeffsite: ams\r\nrole: edge\r\n",
        "monplace:  # settings\n\n    site: ams\nasn: 1\n",
        "password: !vault |\n  $ANSIBLE_VAULT;1.1;AES256\n  3132\n...\n",
        "base: &base {a: 1}\nother:\n  <<: *base\n",
    ],
)
def test_operator_lines_are_retained(tmp_path, text):
    path = tmp_path / "r1.yml"
    path.write_bytes(text.encode())
    for rate in (20000, 40000):
        for export_format, prefix in (("host_vars", None), ("avd", "monplace_")):
            export_variables(build_plan(rate), export_format, tmp_path, avd_prefix=prefix)
    updated = path.read_bytes().decode()
    matcher = difflib.SequenceMatcher(None, text.splitlines(), updated.splitlines(), False)
    assert {operation for operation, *_ in matcher.get_opcodes()} == {"equal", "insert"}
    assert ("\r" in text) == ("\n" not in updated.replace("\r\n", ""))
    variables = yaml.load(updated, yaml.BaseLoader)
    assert variables["monplace"]["sampling"]["rate"] == "40000"
    assert variables["monplace_sflow"]["sample"] == "40000"
    assert updated.count("BEGIN") == 2


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("r2.yml", b"monplace:\n  probes: [mine]\n", "defines probes outside"),
        ("r2.yml", b"monplace: {site: ams}\n", "block style"),
        ("r2.yml", b"monplace: true\n", "not a mapping"),
        ("r2.yml", b"$ANSIBLE_VAULT;1.1;AES256\n3132\n", "encrypted"),
        ("r2.yml", b"secret: [hunter2\n", "block style"),
        ("r2.yml", "site: ams\n".encode("utf-16"), "UTF-8"),
        ("r2.json", b'{"site": "ams"}', "block"),
        (
            "r2.yml",
            b"monplace:\n  # BEGIN monplace host_vars\n  site: a\n  # END monplace host_vars\n",
            "holds site",
        ),
    ],
)
def test_no_file_is_written_if_one_cannot_be_updated(tmp_path, name, content, reason):
    (tmp_path / name).write_bytes(content)
    plan = build_plan(r2=build_planned_device("eos", None, CONFIG, 2))
    with pytest.raises(InputError, match=reason) as raised:
        export_variables(plan, "host_vars", tmp_path)
    assert "hunter2" not in str(raised.value)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {name: content}


@pytest.mark.parametrize(
    ("existing", "text", "expected"),
    [
        ("r1.yaml", "asn: 1\n", "r1.yaml"),
        ("r1", "asn: 1\n", "r1"),
        ("r1/bgp.yml", "asn: 1\n", "r1/monplace.yml"),
        ("r1/main.yml", "monplace:\n  site: ams\n", "r1/main.yml"),
    ],
)
def test_no_file_shadows_one_that_ansible_loads(tmp_path, existing, text, expected):
    (tmp_path / existing).parent.mkdir(exist_ok=True)
    (tmp_path / existing).write_text(text)
    assert export_variables(build_plan(), "host_vars", tmp_path).paths == {
        "r1": tmp_path / expected
    }


def test_plan_without_probes_retains_the_exported_probes(tmp_path):
    export_variables(build_plan(), "host_vars", tmp_path)
    export_variables(build_plan(40000, probes=None), "host_vars", tmp_path)
    variables = yaml.safe_load((tmp_path / "r1.yml").read_text())["monplace"]
    assert (variables["sampling"]["rate"], list(variables["probes"])) == (40000, ["900002"])


def test_unread_device_is_not_exported(tmp_path, monplace):
    write_document(tmp_path / "plan.json", build_plan(r2=PlannedDevice(reachable=False)))
    arguments = ("export", tmp_path / "plan.json", "--format", "host_vars")
    code, _, err = monplace(*arguments, "-o", tmp_path / "out")
    assert (code, "r2" in err) == (1, True)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["r1.yml"]
    assert monplace(*arguments).code == 2


def test_schema_file_can_be_rewritten(tmp_path, monplace):
    for _ in range(2):
        assert monplace("schema", "host_vars", "-o", tmp_path / "schema.json").code == 0
