"""Which NAPALM driver each name of a platform leads to."""

import sys
from types import SimpleNamespace

import pytest
from napalm.ios import IOSDriver
from nornir.core.inventory import Host

from nornir_monplace.tasks.drivers.registry import choose_driver
from nornir_monplace.tasks.inventory.records import list_record_platforms


@pytest.mark.parametrize(
    ("platform", "options", "driver"),
    [
        ("nxos", {}, "nxos"),
        ("nxos-ssh", {}, "nxos_ssh"),
        ("NXOS_SSH", {"port": 443}, "nxos_ssh"),
        ("cisco_nxos", {}, "nxos_ssh"),
        ("NX-OS", {}, "nxos_ssh"),
        ("cisco_nxos", {"transport": "https"}, "nxos"),
        ("cisco_nxos", {"port": 443}, "nxos"),
        ("iosxr-netconf", {}, "iosxr_netconf"),
        ("cisco_xr", {}, "iosxr"),
        ("arista_eos", {"transport": "ssh"}, "eos"),
        ("linux", {}, "monplace_linux"),
        ("FRR", {}, "monplace_linux"),
        ("mock", {}, "mock"),
        ("cisco_asa", {}, None),
    ],
)
def test_platform_name_selects_driver(platform, options, driver):
    assert choose_driver(platform, options) == driver


def test_user_driver_overrides_bundled_driver(monkeypatch):
    user_driver = type("Own", (IOSDriver,), {"__module__": "napalm_linux"})
    monkeypatch.setitem(sys.modules, "napalm_linux", SimpleNamespace(Own=user_driver))

    assert choose_driver("linux", {}) == "linux"


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("Arista EOS", "eos"),
        ("EOS 4.32.1F", "eos"),
        ("Juniper Junos OS 23.4R2-S3", "junos"),
        ("Cisco IOS XR 7.9.2", "iosxr"),
        ("cisco-nx-os-10-3", "nxos_ssh"),
        ("Cisco 8000", None),
        ("Cisco ASA 9.18", None),
    ],
)
def test_the_driver_of_a_platform_as_people_name_it_in_netbox(name, driver):
    names = list_record_platforms(Host("r1", data={"platform": {"name": name}}))

    assert next(filter(None, (choose_driver(name, {}) for name in names)), None) == driver
