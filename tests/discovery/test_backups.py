"""`gather --configs` on directories in the layouts of Oxidized and RANCID."""

import gzip
import json

import pytest

from nornir_monplace import InputError, discover, read_backups
from tests.support.backups import R1, R2, R3, write_backups
from tests.support.example_configs import SECRET, render_running_config
from tests.support.example_pop import PLATFORMS, get_example_pop
from tests.support.recordings import DiscoveredNetwork

TRIANGLE = [
    "r1:GigabitEthernet1 -- r2:Ethernet1",
    "r1:GigabitEthernet2 -- r3:xe-0/0/1.0",
    "r2:Ethernet2 -- r3:xe-0/0/0.0",
]
RANCID_TYPES = {
    "eos": "arista",
    "ios": "cisco",
    "iosxr": "cisco-xr",
    "nxos": "cisco-nx",
    "junos": "juniper",
}


def write_files(directory, files):
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return directory


def read_statuses(directory, platform=None):
    return {device.name: device.status for device in read_backups(directory, platform).devices}


def format_rancid_backup(router):
    comment_prefix = "#" if PLATFORMS[router] == "junos" else "!"
    head = [
        f"RANCID-CONTENT-TYPE: {RANCID_TYPES[PLATFORMS[router]]}",
        "",
        "Chassis type: a router",
        'NAME: "module 0", DESCR: "interface card { rev 2"',
        "Image: Software: 17.9, RELEASE SOFTWARE",
        "VLAN: 1    default    active    Gi0/1",
    ]
    lines = render_running_config(router).splitlines()
    redacted_lines = (
        comment_prefix + line.replace(SECRET, "<removed>") if SECRET in line else line
        for line in lines
    )
    return "\n".join([*(comment_prefix + line for line in head), *redacted_lines, ""])


def format_oxidized_backup(router):
    comment_prefix = "#" if PLATFORMS[router] == "junos" else "!"
    head = (
        f"{comment_prefix} Hardware version: 11.00\n{comment_prefix} "
        f"\n{comment_prefix} Serial number: EXAMPLE1\n\n"
    )
    return head + render_running_config(router).replace(SECRET, "<secret hidden>")


def format_terminal_log(router):
    text = f"noc@{router}> show configuration\n" if PLATFORMS[router] == "junos" else ""
    text = text or f"{router}#show running-config\nBuilding configuration...\n\n"
    return f"{text}{render_running_config(router)}\n{router}#".replace("\n", "\r\n")


def encode_utf_16_backup(router):
    return render_running_config(router).encode("utf-16")


@pytest.mark.parametrize(
    "format_backup",
    [format_rancid_backup, format_oxidized_backup, format_terminal_log, encode_utf_16_backup],
)
def test_the_examples_backups_give_its_links_metrics_and_sampling(tmp_path, format_backup):
    snapshot = read_backups(
        write_files(tmp_path, {router: format_backup(router) for router in PLATFORMS})
    )
    assert {device.name: device.platform for device in snapshot.devices} == PLATFORMS
    assert SECRET not in snapshot.model_dump_json()
    discovery = DiscoveredNetwork(discover(snapshot))
    assert (len(discovery.links), len(discovery.edges)) == (27, 45)
    for side in (side for side in get_example_pop().sides if side.remote_side):
        link = discovery.get_link_at_end(side.name)
        assert side.remote_side.name in link.name
        assert (link.metric, link.reverse_metric, link.a_to_b) == (side.cost, side.cost, None)
    assert {m.device for m in discovery.network.list_deployed_monitors()} == {"ar1", "bb1", "bb3"}
    # A metric is assumed only where neither interface name implies the speed.
    assumed = {
        location.partition(":")[0] for location in discovery.get_finding_locations("metric-assumed")
    }
    assert assumed == {"bb1", "bb2", "dc1", "dc2"}


def test_a_rancid_tree(tmp_path):
    files = {
        "core/configs/r1": R1,
        "core/configs/r2": R2,
        "core/configs/r2.new": R1,
        "core/configs/CVS/Entries": "/r1/1.4/x//",
        "core/configs/.cvsignore": "*.new",
        "core/router.db": "r1;cisco;up\nr2;arista;up\n",
        "core/routers.up": "r1;cisco\n",
        "edge/configs/r3": R3,
        "CVS/core/configs/r1,v": R1,
        "logs/core.20260301": "starting",
    }
    discovery = DiscoveredNetwork(discover(read_backups(write_files(tmp_path, files))))
    assert (discovery.routers, discovery.links) == (["r1", "r2", "r3"], TRIANGLE)
    assert [discovery.get_link_at_end(end).metric for end in ("r3:xe-0/0/1.0", "r2:Ethernet2")] == [
        50,
        10,
    ]


def test_a_device_is_named_after_its_file(tmp_path):
    names = ["a.cfg", "b.example.net", "192.0.2.1", "d.conf.txt", "ams/e", "lon/e", "f:1"]
    write_files(tmp_path, dict.fromkeys([*names, ".git/config", "README.md"], R1))
    named = {"a", "b.example.net", "192.0.2.1", "d", "e.ams", "e.lon", "f_1"}
    assert read_statuses(tmp_path).keys() == named


def test_invalid_file_does_not_affect_other_files(tmp_path):
    files = {
        "empty": "",
        "headers": "!RANCID-CONTENT-TYPE: cisco\n!\n",
        "refused": "!RANCID-CONTENT-TYPE: cisco\n% Authorization failed.\n",
        "zipped.cfg": gzip.compress(R1.encode()),
        "other-vendor": R1.replace("TYPE: cisco", "TYPE: force10"),
        "notes.txt": "Remember to renew the certificates.\n",
        "map.png": b"\x89PNG\r\n\x1a\n\0\0",
    }
    write_files(write_backups(tmp_path), files)
    (tmp_path / "gone").symlink_to("nowhere")
    (tmp_path / "loop").symlink_to(".")
    assert read_statuses(tmp_path) == {
        **dict.fromkeys(("r1", "r2", "r3"), "ok"),
        **dict.fromkeys(("empty", "headers", "refused", "zipped", "gone"), "failed"),
        **dict.fromkeys(("other-vendor", "notes", "map.png"), "skipped"),
    }
    snapshot = read_backups(tmp_path)
    assert len(snapshot.findings) == 8
    assert DiscoveredNetwork(discover(snapshot)).links == TRIANGLE


def test_a_stated_platform_that_looks_wrong_is_reported(tmp_path):
    snapshot = read_backups(write_files(tmp_path, {"r1": R1, "r2": R2}), "cisco_ios")
    assert [(f.id, f.device) for f in snapshot.findings] == [("platform-doubtful", "r2")]


def test_a_long_config_is_read_to_its_end(tmp_path):
    rules = "".join(f" {10 * i} permit tcp any any eq {i}\n" for i in range(1, 15_000))
    text = R1.replace("flow exporter E", f"ip access-list extended A\n{rules}flow exporter E")
    short, long = read_backups(write_files(tmp_path, {"a": R1, "b": text})).devices
    assert long.config == short.config


def test_every_public_config_is_recognised(data):
    devices = read_backups(data / "configs").devices
    assert len(devices) == 10
    for device in devices:
        assert (device.status, device.platform) == ("ok", device.name.partition("__")[0])


@pytest.mark.parametrize(
    ("files", "platform", "expected_message"),
    [
        ({}, None, "no file in it"),
        ({"notes.txt": "hello"}, None, "none of notes.txt"),
        ({"HEAD": "ref", "objects/ab/cd": "x"}, None, "git clone"),
        ({"r1": R1}, "iso", "Unknown platform 'iso'"),
    ],
)
def test_directory_without_configs_is_refused(tmp_path, files, platform, expected_message):
    with pytest.raises(InputError, match=expected_message):
        read_backups(write_files(tmp_path, files), platform)


def test_the_command_writes_the_snapshot_even_when_a_backup_is_lost(tmp_path, monplace):
    directory = write_backups(tmp_path / "backups", r4="")
    code, out, err = monplace("gather", "--configs", directory, "-o", tmp_path / "s.json")
    assert (code, out) == (3, "")
    assert "Devices: 3 ok, 1 failed. Links: 3. Edge ports: 3." in err
    assert json.loads((tmp_path / "s.json").read_text())["source"] == "backups"
