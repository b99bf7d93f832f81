"""`monplace init`. test_install.py takes the example from the wheel to a first result."""

import os
import re
from pathlib import Path

import pytest

from nornir_monplace import open_inventory, read_policy
from nornir_monplace.resources import get_template_root


def list_file_names():
    return sorted(path.name for path in Path().iterdir())


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_contacts_nothing_until_its_hosts_are_filled_in(monplace):
    code, out, _ = monplace("init")
    assert (code, list_file_names()) == (0, ["config.yaml", "hosts.yaml", "policy.yaml"])

    code, _, err = monplace(*re.search(r"monplace (run .*)", out)[1].split())
    assert code == 2 and "has no hosts" in err

    for name, first in (("hosts.yaml", "# core1:"), ("policy.yaml", "# collectors:")):
        head, separator, rest = Path(name).read_text().partition(first)
        Path(name).write_text(head + re.sub(r"(?m)^# ", "", separator + rest))
    assert list(open_inventory("config.yaml").inventory.hosts) == ["core1", "access1"]
    assert read_policy("policy.yaml").collectors


@pytest.mark.parametrize("flags", [[], ["--example"]])
@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, lambda path: path.symlink_to("gone")])
def test_nothing_is_written_if_a_path_exists(monplace, flags, make):
    make(Path("policy.yaml"))

    code, _, err = monplace("init", *flags)

    assert (code, list_file_names()) == (2, ["policy.yaml"])
    assert "not to overwrite policy.yaml" in err


def test_a_second_run_adds_only_what_is_missing(monplace):
    monplace("init", "new/site")
    Path("new/site/hosts.yaml").unlink()
    before = Path("new/site/config.yaml").stat()

    assert monplace("init", "new/site").code == 0
    assert Path("new/site/hosts.yaml").exists()
    assert Path("new/site/config.yaml").stat().st_ino == before.st_ino


def test_the_script_for_linux_routers(monplace):
    assert monplace("init", "--linux").code == 0
    assert list_file_names() == ["monplace-host"] and os.access("monplace-host", os.X_OK)
    assert (
        Path("monplace-host").read_text()
        == (get_template_root() / "linux/monplace-host").read_text()
    )
    assert monplace("init", "monplace-host").code == 2
