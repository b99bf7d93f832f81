"""A small ISP renders its configs from a source of truth, gates its merges, and never pushes."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nornir_monplace import demands_text, json_schema, read_plan, render
from nornir_monplace.platforms import guess_platform
from tests.support import small_isp

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=StrictUndefined,
    trim_blocks=True,
)
OPERATOR_VARIABLES = "# Owned by the NOC.\nntp_servers: [192.0.2.123]\n"


class Repository:
    """The operator's repository in the working directory."""

    def __init__(self, monplace):
        self.monplace = monplace
        policy = small_isp.POLICY | {"active": True, "devices": {"border*": {"profile": "ipfix"}}}
        Path("policy.yaml").write_text(yaml.safe_dump(policy))
        Path("configs").mkdir()
        Path("host_vars").mkdir()
        for name in small_isp.build_small_isp().configs:
            Path(f"host_vars/{name}.yml").write_text(OPERATOR_VARIABLES)

    def render_configs(self, day, edit=lambda name, text: text):
        for name, base in small_isp.build_small_isp(day).configs.items():
            variables = yaml.safe_load(Path(f"host_vars/{name}.yml").read_text())
            template = TEMPLATES.get_template(f"{guess_platform(base)}.j2")
            lines = template.render(variables) if "monplace" in variables else ""
            text = base.removesuffix("end\n") + lines + ("end\n" if base.endswith("end\n") else "")
            Path("configs", name).write_text(edit(name, text))
        Path("demands.csv").write_text(demands_text(small_isp.build_demands(day)))
        self.run_command("gather", "--configs", "configs", "-o", "snapshot.json")

    def run_command(self, *arguments):
        code, out, err = self.monplace(*arguments)
        assert code == 0, out + err

    def plan_and_export(self):
        self.run_command("plan", *self.inputs, "-o", "plan.json")
        self.run_command("export", "plan.json", "--format", "host_vars", "-o", "host_vars")
        return {path.stem: path.read_text() for path in Path("host_vars").iterdir()}

    def run_audit(self, *arguments, output="audit.json"):
        """Return the exit code, and the locations of the errors that are not in the baseline."""
        code = self.monplace("audit", *self.inputs, *arguments, "-o", output).code
        findings = json.loads(Path(output).read_text())["findings"]
        return code, {
            f"{finding['device']}:{finding['interface']}"
            for finding in findings
            if finding["severity"] == "error" and finding["device"]
            if finding.get("baseline") != "unchanged"
        }

    inputs = ("snapshot.json", "--policy", "policy.yaml", "--demands", "demands.csv")


@pytest.fixture
def repository(monplace, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Repository(monplace)


def test_small_isp_from_day_1_to_day_30(repository):
    def add_ntp_server(name, text):
        return text + "set system ntp server 192.0.2.123\n" if name == "border1" else text

    def remove_transit_sampler(name, text):
        line = "set interfaces xe-0/0/2 unit 0 family inet sampling input\n"
        return text.replace(line, "") if name == "border2" else text

    gate = ("--baseline", "baseline.json")

    # Day 1: nothing is sampled, and the gate already passes an unrelated change.
    repository.render_configs(1)
    code, locations = repository.run_audit(output="baseline.json")
    assert code == 1
    assert locations >= {*small_isp.UPSTREAM_PORTS, *small_isp.CUSTOMER_PORTS}
    repository.render_configs(1, add_ntp_server)
    assert repository.run_audit(*gate) == (0, set())

    # The operator's templates implement the plan under the operator's names.
    day_1_files = repository.plan_and_export()
    for text in day_1_files.values():
        assert text.startswith(OPERATOR_VARIABLES)
        jsonschema.validate(yaml.safe_load(text), json_schema("host_vars"))
    assert read_plan("plan.json").active.probes
    assert ",Transit: standby\n" in render(read_plan("plan.json"))["monitors.csv"]
    repository.render_configs(1)
    assert not any("MONPLACE" in path.read_text() for path in Path("configs").iterdir())
    assert repository.run_audit("--plan", "plan.json") == (0, set())
    assert repository.run_audit(output="baseline.json") == (0, set())

    # Replanning reuses all of it: there is nothing to send, and nothing to review.
    assert repository.plan_and_export() == day_1_files
    assert repository.monplace("render", "plan.json").out == ""

    repository.render_configs(1, add_ntp_server)
    assert repository.run_audit(*gate) == (0, set())
    repository.render_configs(1, remove_transit_sampler)
    assert repository.run_audit(*gate) == (1, {small_isp.IDLE_PORT})

    # Day 30: the gate names the new port, and the next export adds it and nothing else.
    repository.render_configs(30)
    assert repository.run_audit(*gate) == (1, {small_isp.NEW_PEERING_PORT})
    day_30_files = repository.plan_and_export()
    device, interface = small_isp.NEW_PEERING_PORT.split(":")
    variables = {name: yaml.safe_load(text) for name, text in day_30_files.items()}
    del variables[device]["monplace"]["sampling"]["interfaces"][interface]
    assert variables == {name: yaml.safe_load(text) for name, text in day_1_files.items()}
    repository.render_configs(30)
    assert repository.run_audit(*gate, "--plan", "plan.json") == (0, set())
