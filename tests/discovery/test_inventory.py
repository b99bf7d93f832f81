"""`monplace gather -c` on a user's own inventory, and on their mistakes in it."""

import json
import subprocess
import sys

import pytest

from nornir_monplace import gather, open_inventory, read_snapshot
from tests.support.recordings import RecordedDevice, write_recording

CONFIG = """\
inventory:
  options: {host_file: inv/hosts.yaml, group_file: inv/groups.yaml, defaults_file: inv/all.yaml}
"""
GROUPS = "pop: {}\ncore: {groups: [pop]}\n"
PASSWORD = "inventory-secret"


def format_host_entry(name, path, extra_fields=""):
    extras = f"{{extras: {{optional_args: {{path: {path}}}}}}}"
    return f"{name}: {{platform: mock, connection_options: {{napalm: {extras}}}, {extra_fields}}}\n"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Three chained hosts with only brief LLDP tables, outside the working directory."""
    directory = tmp_path / "site"
    sees = {"r1": "r2.example.net", "r2": "302", "302": "outsider"}
    for name, peer in sees.items():
        mock_device = (
            RecordedDevice(name, "mock", None)
            .add_recorded_port("Ethernet1", rx=1)
            .add_recorded_port("Ethernet2", rx=0, tx=1)
        )
        mock_device.remove_getters("get_lldp_neighbors_detail", "get_interfaces_ip")
        mock_device.files["get_lldp_neighbors.1"] = {
            "Ethernet1": [{"hostname": peer, "port": "Et2"}]
        }
        write_recording(directory / "mocks" / name, mock_device.files)
    (directory / "inv").mkdir()
    (directory / "config.yaml").write_text(CONFIG)
    (directory / "inv/groups.yaml").write_text(GROUPS)
    hosts = format_host_entry("r1", "mocks/r1", "groups: [core]") + format_host_entry(
        "r2", "../mocks/r2", "groups: [pop]"
    )
    (directory / "inv/hosts.yaml").write_text(hosts + format_host_entry(302, "site/mocks/302"))
    monkeypatch.chdir(tmp_path)
    return directory


def test_paths_resolve_against_the_config_hosts_or_working_directory(site, monplace):
    code, _, err = monplace("gather", "-c", "site/config.yaml", "-o", "new/s.json")
    assert code == 0
    assert "Devices: 3 partial. Links: 2. Edge ports: 2." in err
    assert [device.name for device in read_snapshot("new/s.json").devices] == ["302", "r1", "r2"]
    assert sorted(path.name for path in site.parent.iterdir()) == ["new", "site"]


@pytest.mark.parametrize(
    ("filters", "names"),
    [
        (["--host", "r*"], ["r1", "r2"]),
        (["--host", "302", "--host", "r2"], ["302", "r2"]),
        (["--host", "302,r2"], ["302", "r2"]),
        (["--group", "pop"], ["r1", "r2"]),
        (["--group", "core", "--host", "r?"], ["r1"]),
    ],
)
def test_filters(site, monplace, filters, names):
    _, out, _ = monplace("gather", "-c", site / "config.yaml", *filters)
    assert [device["name"] for device in json.loads(out)["devices"]] == names


def test_settings_merge_key_by_key_from_the_defaults_down_to_the_host(site):
    def format_data(text):
        return f"data: {{monplace: {{{text}}}}}"

    (site / "inv/all.yaml").write_text(
        format_data("site: ams, tier: 9, interfaces: {Et1: {cost: 2}}")
    )
    groups = (
        f"pop: {{{format_data('tier: 2')}}}\ncore: {{groups: [pop], {format_data('tier: 1')}}}\n"
    )
    (site / "inv/groups.yaml").write_text(groups)
    host_data = format_data("loopback: 192.0.2.1/32, interfaces: {Et1: {metric: 7}}")
    (site / "inv/hosts.yaml").write_text(
        format_host_entry("r1", "mocks/r1", f"groups: [core], {host_data}")
    )
    settings = gather(open_inventory(site / "config.yaml")).get_device("r1").settings
    assert settings.model_dump(exclude_defaults=True) == {
        "site": "ams",
        "tier": 1,
        "loopback": "192.0.2.1",
        "interfaces": {"Et1": {"cost": 2, "metric": 7}},
    }


def format_host_with_settings(text):
    return format_host_entry("r1", "mocks/r1", f"data: {{monplace: {text}}}")


@pytest.mark.parametrize(
    ("file", "text", "expected_message"),
    [
        ("config.yaml", "inventory: [", "config.yaml, line 1: not valid YAML"),
        ("config.yaml", "r1: {platform: mock}", "not a Nornir config file"),
        ("config.yaml", "inventory: {options: {host_file: no.yaml}}", "no.yaml does not exist"),
        ("config.yaml", "inventory: {plugin: SimpleInventry}", "Did you mean 'SimpleInventory'?"),
        ("config.yaml", CONFIG + "runner: {plugin: thread}", "Did you mean 'threaded'?"),
        ("config.yaml", CONFIG + "runner: {options: {num_workers: 0}}", "num_workers"),
        ("config.yaml", CONFIG + "runner: {options: {workers: 2}}", "'workers'"),
        ("config.yaml", CONFIG + "core: {raise: true}", "Nornir refuses it"),
        ("inv/hosts.yaml", f"r1:\n\tpassword: {PASSWORD}", "hosts.yaml, line 2: not valid YAML"),
        ("inv/hosts.yaml", f"r1:\n  password: {PASSWORD}: x", "hosts.yaml, line 2: not valid"),
        ("inv/hosts.yaml", "r1: {}\nr1: {}", "line 2: this key is given twice"),
        ("inv/hosts.yaml", "", "has no hosts"),
        ("inv/hosts.yaml", "- r1", "expected keys and values"),
        ("inv/hosts.yaml", "r1:", "r1: expected keys"),
        ("inv/hosts.yaml", format_host_entry("null", "x"), "a host named None"),
        ("inv/hosts.yaml", format_host_entry("1.10", "x"), "Put its name in quotes"),
        (
            "inv/hosts.yaml",
            format_host_entry(1, "x") + format_host_entry("'1'", "x"),
            "two hosts named 1",
        ),
        ("inv/hosts.yaml", "r1: {groups: core}", "must be a list"),
        ("inv/hosts.yaml", "r1: {groups: [cor]}", "Did you mean 'core'?"),
        ("inv/hosts.yaml", "r1: {monplace: {}}", "Move it under `data`"),
        ("inv/hosts.yaml", format_host_with_settings("{teir: 1}"), "Did you mean 'tier'?"),
        ("inv/hosts.yaml", format_host_with_settings("ams"), "expected keys and values"),
        (
            "inv/hosts.yaml",
            format_host_with_settings("{platform: vrp}"),
            "not a platform that we know",
        ),
        ("inv/hosts.yaml", format_host_with_settings("{loopback: Loopback0}"), "not an IP address"),
        (
            "inv/hosts.yaml",
            format_host_with_settings("{interfaces: {Et1: {metric: -1}}}"),
            "Et1.metric",
        ),
        (
            "inv/hosts.yaml",
            format_host_entry("r1", "x, interval_s: soon"),
            "interval_s must be seconds",
        ),
        ("inv/groups.yaml", "pop: {groups: [core]}\ncore: {groups: [pop]}", "contain each other"),
        ("inv/groups.yaml", "pop: {data: {monplace: {x: 1}}}\ncore: {}", "(from group pop)"),
    ],
)
def test_a_mistake_in_a_file_gets_one_clear_line(site, monplace, file, text, expected_message):
    (site / file).write_text(text)
    code, out, err = monplace("gather", "-c", site / "config.yaml", "-o", "s.json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert expected_message in err
    assert PASSWORD not in err
    assert not (site.parent / "s.json").exists()


@pytest.mark.parametrize(
    ("arguments", "expected_message"),
    [
        ("", "Give either -c"),
        ("-c site/config.yaml --configs site", "Give either -c"),
        ("-c nothing.yaml", "nothing.yaml: cannot be read"),
        ("-c site/config.yaml --host r11", "Did you mean 'r1'?"),
        ("-c site/config.yaml --group cores", "Did you mean 'core'?"),
        ("-c site/config.yaml --group core --host r2", "Widen one of the filters"),
        ("-c site/config.yaml --platform eos", "--platform does not apply"),
        ("-c site/config.yaml -o site", "is a directory"),
        ("-c site/config.yaml -o site/config.yaml/s.json", "is not a directory"),
        ("--configs site --interval 5", "--interval does not apply"),
        ("--configs site/config.yaml", "not a directory"),
    ],
)
def test_a_mistake_in_the_command_is_found_before_any_host_is_read(
    site, monplace, arguments, expected_message
):
    code, out, err = monplace("gather", *arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert expected_message in err


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [("{}", "Set `path` under"), ("{napalm: {extras: {path: mocks/r1}}}", "Check its `extras`")],
)
def test_error_for_a_mock_host_without_a_path_names_the_option(
    site, monplace, options, expected_message
):
    (site / "inv/hosts.yaml").write_text(f"r1: {{platform: mock, connection_options: {options}}}")
    code, _, err = monplace("gather", "-c", site / "config.yaml")
    assert code == 3
    assert expected_message in err


def test_a_log_is_written_only_where_the_config_asks_and_holds_no_secret(site):
    (site / "config.yaml").write_text(CONFIG + "logging: {log_file: my.log, level: DEBUG}")
    (site / "inv/all.yaml").write_text(f"password: {PASSWORD}")
    refusal = {"exception": "ValueError", "args": [PASSWORD]}
    (site / "mocks/r1/get_config.1").write_text(json.dumps(refusal))
    program = "from nornir_monplace.cli.main import main; main()"
    command = [sys.executable, "-c", program, "gather", "-c", "site/config.yaml"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    log = (site.parent / "my.log").read_text()
    assert "read_device" in log
    assert PASSWORD not in log + process.stdout + process.stderr
    assert "Warning" not in process.stderr
