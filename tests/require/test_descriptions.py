"""Interface descriptions, from each source."""

import pytest

from nornir_monplace.discovery import discover
from nornir_monplace.discovery.sources.backups import read_backups
from nornir_monplace.discovery.sources.getters import merge_descriptions
from nornir_monplace.files.links import links_text, parse_links

TEXT = "Transit: AS64500 [10G] <b>{x}; no shutdown"
CONFIGS = {
    "ios": ("Gi0/1", f"interface GigabitEthernet0/1\n description {TEXT}\n"),
    "eos": ("Et1.5", f'interface Ethernet1\n   description "{TEXT}"\n'),
    "nxos": ("Eth1/1", f"interface Ethernet1/1\n  description {TEXT}\n"),
    "iosxr": ("Te0/0/0/1", f"interface TenGigE0/0/0/1\n description {TEXT}\n"),
    "junos": ("xe-0/0/1", f'set interfaces xe-0/0/1 unit 0 description "{TEXT}"\n'),
}


@pytest.mark.parametrize("platform", CONFIGS)
def test_a_backup_gives_descriptions_that_can_be_removed(tmp_path, platform):
    interface, config = CONFIGS[platform]
    (tmp_path / "r1").write_text(config)
    snapshot = read_backups(tmp_path, platform)
    assert discover(snapshot).get_description("r1", interface) == TEXT
    assert "AS64500" not in snapshot.remove_descriptions().model_dump_json()


def test_the_getter_describes_what_the_config_does_not():
    reply = {
        "Gi0/1": {"description": "trunc"},
        "Gi0/2": {"description": "Cust:\tA\x1b[2J\n"},
        "Gi0/3": {"description": "N/A"},
    }
    assert merge_descriptions({"GigabitEthernet0/1": "truncated"}, reply) == {
        "GigabitEthernet0/1": "truncated",
        "Gi0/2": "Cust: A\ufffd[2J",
    }


def test_a_links_table_keeps_descriptions_as_text():
    header = "a_device,a_interface,b_device,b_interface,a_description,b_description\n"
    written = links_text(parse_links(header + 'a,e1,b,e2,=1+1,"to a, port 1"\n', "links.csv"))
    assert ",'=1+1," in written
    network = parse_links(written, "links.csv")
    assert network.format_port("a", "e1") == "a:e1 (=1+1)"
    assert network.get_description("b", "e2") == "to a, port 1"
