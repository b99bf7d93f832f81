"""The commands, from an inventory or tables to a plan."""

import json
import os
import subprocess
import sys

import jsonschema
import pytest
import yaml

import nornir_monplace
from tests.conftest import EXAMPLE
from tests.support.example_pop import get_example_pop
from tests.support.networks import apply_demand_loads, load_abilene, load_rocketfuel

CONFIG = "inventory_example/config.yaml"
LINKS = "a_device,a_interface,b_device,b_interface\na,e1,b,e1\nb,e2,c,e1\n"


def run_python(*arguments, cwd=None, **variables):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )


def test_the_demo(tmp_path, monplace):
    """One test, because each run takes seconds."""
    inputs = ("-c", EXAMPLE / "config.yaml", "--policy", EXAMPLE / "policy.yaml")
    inputs += ("--history", EXAMPLE / "history.csv")
    out = tmp_path / "out"

    process = run_python("-m", "nornir_monplace", "run", *inputs, "-o", out, PYTHONHASHSEED="1")

    assert process.returncode == 0, process.stderr
    assert len(process.stdout.splitlines()) <= 20 and "ar2" in process.stdout
    written = {"snapshot.json", "plan.json", "audit.json", "configs", "report.html"}
    assert {path.name for path in out.iterdir()} == written
    plan = nornir_monplace.read_plan(out / "plan.json")
    assert plan.passive.status == plan.active.status == "optimal"
    assert 0.95 <= plan.passive.guaranteed_coverage <= plan.passive.coverage
    assert plan.passive.seen_twice == 0 and not plan.policy.passive.adopt
    assert plan.passive.samples_per_s <= plan.passive.usual_practice.samples_per_s
    assert {monitor.rate for monitor in plan.passive.monitors} == {16384}
    assert plan.passive.history.met_share == 1 and "Every edge port" in process.stdout
    managed_devices = {monitor.device for monitor in plan.passive.monitors if not monitor.foreign}
    assert {path.stem for path in out.glob("configs/*.cfg")} == managed_devices | set(
        plan.active.beacons
    )

    # A second process, with a different set iteration order, must produce the same plan.
    code, again, _ = monplace("plan", out / "snapshot.json", *inputs[2:])
    assert (code, again) == (0, (out / "plan.json").read_text())

    # The guarantee holds for the traffic that the example's counters really came from.
    network = nornir_monplace.load_network(out / "snapshot.json")
    true = nornir_monplace.evaluate_monitors(network, plan.passive.monitors, build_true_demands())
    assert true.coverage >= plan.passive.guaranteed_coverage

    documents = {
        kind: json.loads((out / f"{kind}.json").read_text()) for kind in ("snapshot", "plan")
    }
    documents["policy"] = yaml.safe_load((EXAMPLE / "policy.yaml").read_text())
    for kind, document in documents.items():
        schema = json.loads(monplace("schema", kind)[1])
        jsonschema.validate(document, schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(document | {"pasive": {}}, schema)


def build_true_demands():
    return nornir_monplace.Demands.of(
        (str(source), str(target), bps)
        for (source, target), bps in get_example_pop().demands.items()
    )


def test_rf1755_needs_11_taps_for_80_percent(data, tmp_path, monplace):
    network, demands = load_rocketfuel(data, "rf1755")
    (tmp_path / "links.csv").write_text(nornir_monplace.links_text(network))
    (tmp_path / "demands.csv").write_text(nornir_monplace.demands_text(demands))

    code, out, _ = monplace(
        *("plan", tmp_path / "links.csv", "--demands", tmp_path / "demands.csv"),
        *("--monitor", "tap", "--coverage", "80%", "--no-active"),
    )

    passive = json.loads(out)["passive"]
    assert (code, passive["status"], len(passive["monitors"])) == (0, "optimal", 11)


def test_abilene_is_planned_from_link_loads_only(data, tmp_path, monplace):
    network, week = load_abilene(data)
    (tmp_path / "links.csv").write_text(
        nornir_monplace.links_text(apply_demand_loads(network, week[0]))
    )
    options = ("--candidates", "core", "-k", "0.9", "-o", tmp_path / "plan.json")

    assert monplace("plan", tmp_path / "links.csv", *options)[:2] == (0, "")

    passive = nornir_monplace.read_plan(tmp_path / "plan.json").passive
    true = nornir_monplace.evaluate_monitors(network, passive.monitors, week[0])
    assert true.coverage >= passive.guaranteed_coverage >= 0.9 - 1e-9


def test_the_tables_of_a_snapshot_give_the_same_coverage_as_the_snapshot(beside_example, monplace):
    assert monplace("gather", "-c", CONFIG, "-o", "snapshot.json")[0] == 0
    assert monplace("links", "snapshot.json", "-o", "links.csv")[0] == 0
    assert monplace("estimate", "links.csv", "-o", "demands.csv")[0] == 0
    quick = ("--monitor", "tap", "--basis", "estimate", "--method", "greedy", "--no-active")
    assert monplace("plan", "links.csv", "--demands", "demands.csv", *quick, "-o", "p.json")[0] == 0

    passive = nornir_monplace.read_plan("p.json").passive
    network = nornir_monplace.load_network("snapshot.json")
    seen = nornir_monplace.evaluate_monitors(network, passive.monitors).coverage
    assert seen == pytest.approx(passive.coverage, abs=1e-3)


@pytest.mark.parametrize(
    ("files", "arguments", "words"),
    [
        ({}, "plan none.csv", ["none.csv"]),
        ({"l.csv": ""}, "plan l.csv", ["l.csv"]),
        ({"l.csv": "a,b\n1,2\n"}, "plan l.csv", ["l.csv", "a_device"]),
        ({"s.json": '{"format": 1, "devices": ['}, "plan s.json", ["s.json", "line 1"]),
        ({"s.json": '{"format": 9, "devices": []}'}, "links s.json", ["s.json", "Upgrade"]),
        (
            {"p.yaml": "passive:\n  covrage: 1"},
            "plan l.csv --policy p.yaml",
            ["line 2", "coverage"],
        ),
        ({"d.csv": "source,target,bps\na,cc,1"}, "plan l.csv --demands d.csv", ["d.csv", "'c'"]),
        ({}, "plan l.csv --coverage 2", ["coverage"]),
        ({}, "estimate l.csv", ["counters"]),
        ({}, "render l.csv", ["l.csv", "not a plan"]),
        ({}, "report l.csv --plan l.csv", ["l.csv", "not a plan"]),
        ({}, "run -c none.yaml", ["none.yaml"]),
        ({"c.yaml": "inventory: ["}, "run -c c.yaml", ["c.yaml"]),
        ({}, f"run -c {CONFIG} --host bb9", ["bb9"]),
        ({}, f"run -c {CONFIG} --demands none.csv", ["none.csv"]),
        ({}, f"run -c {CONFIG} --templates none", ["none"]),
        ({}, "sites", ["snapshot"]),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(
    beside_example, monplace, files, arguments, words
):
    for name, text in ({"l.csv": LINKS} | files).items():
        (beside_example / name).write_text(text)

    code, out, err = monplace(*arguments.split(), "-o", "result")

    assert (code, out, len(err.splitlines())) == (2, "", 1), err
    assert err.startswith("error: ") and all(word in err for word in words), err
    assert not (beside_example / "result").exists()


@pytest.mark.parametrize("command", ["plan", "curve", "report", "estimate", "audit"])
def test_a_bad_output_path_is_refused_before_any_work(command, tmp_path, monplace):
    plan = ("--plan", tmp_path / "never-read-plan.json") if command == "report" else ()
    code, _, err = monplace(command, tmp_path / "never-read.json", *plan, "-o", tmp_path)
    assert (code, err) == (2, f"error: {tmp_path}: is a directory. Name a file in it.\n")


def test_a_goal_that_cannot_be_met_exits_1_and_keeps_the_snapshot(beside_example, monplace):
    (beside_example / "p.yaml").write_text("active: false\npassive: {forbidden: ['*']}")
    code, out, err = monplace("run", "-c", CONFIG, "--policy", "p.yaml")
    assert (code, out) == (1, "") and "snapshot is kept" in err
    assert [path.name for path in (beside_example / "out").iterdir()] == ["snapshot.json"]


def test_help_loads_neither_solver_nor_drivers():
    process = run_python("-X", "importtime", "-m", "nornir_monplace", "plan", "--help")
    loaded = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert process.returncode == 0 and "--coverage" in process.stdout and "typer" in loaded
    assert not loaded & {"ortools", "scipy", "numpy", "napalm", "nornir"}


def test_no_color_is_honoured():
    def capture_stderr(**variables):
        arguments = ("-m", "nornir_monplace", "gather")
        return run_python(*arguments, FORCE_COLOR="1", TERM="xterm", **variables).stderr

    assert "\x1b[31m" in capture_stderr(NO_COLOR="") and "\x1b[31m" not in capture_stderr(
        NO_COLOR="1"
    )


def test_the_shell_completes_commands():
    typed = {"_MONPLACE_COMPLETE": "complete_bash", "COMP_WORDS": "monplace re", "COMP_CWORD": "1"}
    process = run_python("-m", "nornir_monplace", **typed)
    assert set(process.stdout.split()) == {"render", "report", "retune"}
