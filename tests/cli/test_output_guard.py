"""No command replaces its input, a journal or a file that is not its own earlier output."""

import json
from pathlib import Path

import pytest

import nornir_monplace
from nornir_monplace.files.outputs import check_output_file
from tests.support.backups import DEMANDS

JOURNAL = '{"format": 1, "pushes": [\n]}\n'
PLAN = "plan snapshot.json --policy policy.yaml --demands demands.csv"
COMMANDS = [
    "gather --configs backups",
    "links snapshot.json",
    "routes snapshot.json",
    "estimate loads.csv",
    PLAN,
    "retune snapshot.json --plan plan.json --demands demands.csv",
    "report snapshot.json --plan plan.json --demands demands.csv",
    *(f"curve loads.csv --format {name}" for name in ("table", "csv", "json")),
    *(f"export plan.json --format {name}" for name in ("csv", "json", "akvorado", "pmacct")),
    *(
        f"audit snapshot.json --format {name}"
        for name in ("table", "json", "junit", "markdown", "prometheus")
    ),
    *(f"inspect backups/r1 --format {name}" for name in ("table", "json", "markdown")),
    *(f"diagnose plan.json results.csv --format {name}" for name in ("table", "json")),
    *(f"schema {kind}" for kind in ("policy", "snapshot", "plan")),
]


@pytest.fixture
def run_command(workspace, monplace):
    """Runs a command line in a directory that has every input of COMMANDS."""
    Path("demands.csv").write_text(DEMANDS)
    Path("loads.csv").write_text(
        "a_device,a_interface,b_device,b_interface,a_to_b_bps,b_to_a_bps\n"
        "a,e1,b,e1,1G,2G\na,e2,,,2G,1G\nb,e2,,,1G,2G\n"
    )
    assert monplace("gather", "--configs", "backups", "-o", "snapshot.json").code == 0
    assert monplace(*PLAN.split(), "-o", "plan.json").code == 0
    probes = nornir_monplace.read_plan("plan.json").active.probes
    Path("results.csv").write_text(
        "beacon,id,result\n" + "".join(f"{probe.beacon},{probe.id},ok\n" for probe in probes)
    )
    return lambda line: monplace(*line.split())


def read_tree(directory):
    return {path: path.read_bytes() for path in Path(directory).rglob("*") if path.is_file()}


def test_every_command_replaces_only_its_previous_output(run_command):
    output = Path("output")
    for command in COMMANDS:
        for foreign_text in (JOURNAL, "my notes\n", '{"format": 1}', "<!DOCTYPE html><p>mine"):
            output.write_text(foreign_text)
            code, _, err = run_command(f"{command} -o output")
            assert (code, output.read_text()) == (2, foreign_text), command
            assert ("is a journal" if foreign_text == JOURNAL else "is not replaced") in err
        # An empty `output`, such as mktemp creates, may be overwritten.
        output.write_text("")
        first_code = run_command(f"{command} -o output").code
        assert first_code != 2 and output.stat().st_size, command
        first_inode = output.stat().st_ino
        assert run_command(f"{command} -o output").code == first_code, command
        assert output.stat().st_ino != first_inode, command


def test_an_input_is_refused_under_any_of_its_names(run_command):
    Path("symlink.json").symlink_to("plan.json")
    Path("hardlink.json").hardlink_to("plan.json")
    run_command("links snapshot.json -o links.csv")
    before = read_tree(".")
    for command in (
        "links links.csv -o links.csv",
        "plan snapshot.json -o snapshot.json",
        f"{PLAN} -o policy.yaml",
        f"{PLAN} -o demands.csv",
        "diagnose plan.json results.csv -o results.csv",
        "inspect backups/r1 -o backups/r1",
        *(
            f"retune snapshot.json --plan plan.json -o {name}"
            for name in ("plan.json", "backups/../plan.json", "symlink.json", "hardlink.json")
        ),
    ):
        code, _, err = run_command(command)
        assert code == 2 and "is an input of this command" in err, command
    assert read_tree(".") == before


def test_output_of_another_kind_is_named(run_command):
    code, _, err = run_command("gather --configs backups -o plan.json")
    assert code == 2 and "holds a monplace plan and the output is a monplace snapshot" in err


def test_a_reformatted_plan_is_still_a_plan(run_command):
    plan = Path("plan.json")
    plan.write_text(json.dumps(json.loads(plan.read_text()), sort_keys=True))
    assert run_command(f"{PLAN} -o plan.json").code == 0


def test_a_device_file_is_not_read():
    with pytest.raises(nornir_monplace.InputError, match="is a directory"):
        check_output_file(Path("/dev"), "plan")
    assert check_output_file(Path("/dev/zero"), "plan") is None


@pytest.mark.parametrize("name", ["report.html", "plan.json", "audit.json", "snapshot.json"])
def test_run_refuses_a_directory_with_a_foreign_file(workspace, monplace, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    code, _, err = monplace("run", "--configs", "backups", "--policy", "policy.yaml")
    assert code == 2 and f"out/{name}: is not replaced" in err
    assert read_tree("out") == {Path("out", name): b"mine"}


def test_run_replaces_its_previous_output(workspace, monplace):
    for coverage in (0.4, 0.6):
        arguments = ("--configs", "backups", "--policy", "policy.yaml", "-k", coverage)
        assert monplace("run", *arguments).code == 0
        assert nornir_monplace.read_plan("out/plan.json").policy.passive.coverage == coverage


@pytest.mark.parametrize(("backups", "output"), [("configs", "."), ("configs", "configs/out")])
def test_run_does_not_render_into_its_backups(workspace, monplace, backups, output):
    Path("backups").rename(backups)
    before = read_tree(".")
    code, _, err = monplace("run", "--configs", backups, "-o", output)
    assert code == 2 and "inside the input --configs" in err
    assert read_tree(".") == before


@pytest.mark.parametrize(
    "name", ["summary.csv", "no-site/report.html", "no-site/configs/README.txt"]
)
def test_write_sites_writes_nothing_if_a_foreign_file_conflicts(workspace, name):
    policy = nornir_monplace.read_policy("policy.yaml")
    results = nornir_monplace.plan_sites(nornir_monplace.read_backups("backups"), policy)
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text("mine")
    with pytest.raises(nornir_monplace.InputError, match=Path(name).name):
        nornir_monplace.write_sites("out", results)
    assert read_tree("out") == {Path("out", name): b"mine"}


def test_sites_does_not_replace_its_input_snapshot(workspace, monplace):
    snapshot = "out/no-site/snapshot.json"
    monplace("gather", "--configs", "backups", "-o", snapshot)
    code, _, err = monplace("sites", snapshot)
    assert code == 2 and "is an input of this command" in err
