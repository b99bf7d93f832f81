"""The tasks for one host, the transform function, and the host in templates."""

import pytest
import yaml
from nornir import InitNornir
from nornir.core.filter import F

from nornir_monplace import GoalError, InputError, open_inventory, render, write_document
from nornir_monplace.resources import get_template_root
from nornir_monplace.tasks.host_tasks import audit_host, render_host
from nornir_monplace.tasks.inventory.settings import get_host_settings
from tests.support.fake_fleet import write_inventory


@pytest.fixture
def fleet(fleet_of):
    return fleet_of("eos", "eos")


@pytest.fixture
def plan(fleet):
    return fleet.create_fleet_plan({"r1": {0: 20000}}, {"r1": [2]})


def test_render_host_gives_the_lines_of_render(fleet, plan):
    results, files = fleet.reset_nornir().run(render_host, plan=plan), render(plan)
    assert (results["r1"].result, results["r1"].undo) == (files["r1.cfg"], files["undo/r1.cfg"])
    assert (results["r2"].result, results.failed, fleet.count_config_loads()) == ("", False, 0)
    refused = fleet.reset_nornir().run(
        render_host, plan=fleet.create_fleet_plan({"r1": {0: 10, 1: 20}})
    )
    assert isinstance(refused["r1"].exception, GoalError)


def test_audit_host_fails_until_the_plan_is_deployed(fleet, plan):
    results = fleet.reset_nornir().run(audit_host, plan=plan)
    assert list(results.failed_hosts) == ["r1"]
    assert isinstance(results["r1"].exception, GoalError)
    finding_ids = {finding.id for finding in results["r1"].result.findings}
    assert finding_ids >= {"drift-sampler-missing", "drift-probe-missing"}
    fleet.push(plan)
    assert not fleet.reset_nornir().run(audit_host, plan=plan).failed


def test_templates_get_the_host_and_the_remote_device(fleet, plan, tmp_path, monplace):
    shipped = (get_template_root() / "eos/probe.j2").read_text()
    line = "      description {{ host.name }}-{{ host['region'] }}-{{ remote_device }}\n"
    (tmp_path / "eos").mkdir()
    (tmp_path / "eos/probe.j2").write_text(shipped.replace("      exit\n", line + "      exit\n"))
    with pytest.raises(InputError, match="render -c"):
        render(plan, tmp_path)

    fleet.reset_nornir().inventory.defaults.data["region"] = "ams"
    expected = "description r1-ams-r2"
    assert (
        expected
        in fleet.reset_nornir().run(render_host, plan=plan, templates=tmp_path)["r1"].result
    )
    before = fleet.get_running_statements()
    fleet.push(plan, templates=tmp_path)
    assert expected in fleet["r1"].running.render_config_text()
    fleet.undo()
    assert fleet.get_running_statements() == before

    write_document(tmp_path / "plan.json", plan)
    config = write_inventory(tmp_path, {"r1": {"data": {"region": "ams"}}})
    arguments = (tmp_path / "plan.json", "--templates", tmp_path, "-c", config)
    assert expected in monplace("render", *arguments).out


def test_transform_function_enables_filters_and_retains_settings(plan, tmp_path, monkeypatch):
    write_document(tmp_path / "plan.json", plan)
    (tmp_path / "defaults.yaml").write_text("data: {monplace: {site: ams}}")
    path = write_inventory(tmp_path, {name: {} for name in ("r1", "r2", "r9")})
    config = yaml.safe_load(path.read_text())
    config["inventory"]["transform_function"] = "monplace_host_vars"
    config["inventory"]["transform_function_options"] = {"plan_file": "plan.json"}
    path.write_text(yaml.safe_dump(config))
    opened = open_inventory(path)
    monkeypatch.chdir(tmp_path)
    for nr in (opened, InitNornir(config_file=str(path), logging={"enabled": False})):
        for query in (F(monplace__sampling__enabled=True), F(monplace__is_beacon=True)):
            assert list(nr.filter(query).inventory.hosts) == ["r1"]
        assert len(nr.filter(F(monplace__site="ams")).inventory.hosts) == 3
        assert get_host_settings(nr.inventory.hosts["r1"]).site == "ams"
    (tmp_path / "plan.json").unlink()
    with pytest.raises(InputError, match=r"plan\.json"):
        open_inventory(path)
