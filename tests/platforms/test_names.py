import random

import pytest

from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_nominal_speed_mbps,
    get_parent_name,
    is_loopback,
)

SPELLINGS = [
    ["Ethernet1/1", "Eth1/1", "Et1/1", "ethernet 1/1", "Ether1/1"],
    ["GigabitEthernet0/0/0/1", "Gi0/0/0/1", "GigE0/0/0/1", "Gigabit0/0/0/1", "gi 0/0/0/1"],
    ["TenGigE0/1", "Te0/1", "TenGigabitEthernet0/1"],
    ["TwoGigabitEthernet1/0/1", "Tw1/0/1"],
    ["TwentyFiveGigE1/0/1", "Twe1/0/1", "TF1/0/1"],
    ["FortyGigE0/1", "Fo0/1", "FortyGigabitEthernet0/1"],
    ["HundredGigE0/1", "Hu0/1", "HundredGigabitEthernet0/1"],
    ["FourHundredGigE0/1", "FH0/1", "Fou0/1"],
    ["Bundle-Ether1", "BE1", "bundle-ether1"],
    ["Bundle-Ether1.20", "BE1.20"],
    ["Port-Channel1", "Port-channel1", "port-channel1", "Po1"],
    ["Management0", "mgmt0", "Ma0"],
    ["MgmtEth0/RP0/CPU0/0", "Mg0/RP0/CPU0/0"],
    ["Loopback0", "Lo0", "loopback0", "Loop0"],
    ["Vlan10", "Vl10", "VLAN 10"],
    ["ge-0/0/1"],
    ["ge-0/0/1.0"],
    ["et-1/1"],
    ["ae1"],
    ["em0"],
    ["ens1"],
]


def test_spellings_of_one_port_share_a_key_that_no_other_port_has():
    keys = [{get_interface_key(name) for name in names} for names in SPELLINGS]
    assert [key for key in keys if len(key) > 1] == []
    assert len(set().union(*keys)) == len(SPELLINGS)


def test_interface_key_is_idempotent():
    rng = random.Random(1)
    parts = ["Gi", "te", "Eth", "-", "/", ".", "0", "12", " ", "Po", "BE", "é", "ma", ":"]
    for _ in range(3000):
        key = get_interface_key("".join(rng.choices(parts, k=rng.randrange(6))))
        assert get_interface_key(key) == key


@pytest.mark.parametrize(
    ("name", "parent", "speed", "loopback"),
    [
        ("Te0/0/0/1.20", "Te0/0/0/1", 10_000, False),
        ("xe-0/0/0:1.0", "xe-0/0/0:1", 10_000, False),
        ("et-0/0/0", None, None, False),
        ("Ethernet1", None, None, False),
        ("lo0.0", "lo0", None, True),
        ("lo", None, None, True),
    ],
)
def test_parent_speed_and_loopback_are_derived_from_the_name(name, parent, speed, loopback):
    assert (get_parent_name(name), get_nominal_speed_mbps(name), is_loopback(name)) == (
        parent,
        speed,
        loopback,
    )
