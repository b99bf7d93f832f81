import random

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.platforms.parsing.indented import parse

BODY = "interface Gi1\n ip ospf cost 5\n shutdown\nhostname r1\n"
DECOY = "interface Gi9\n ip ospf cost 99\n!\nhostname decoy"


def convert_to_dict(node):
    return {child.text: convert_to_dict(child) for child in node.children}


def list_interface_names(tree):
    return [node.args[0] for node in tree.find_all("interface")]


@pytest.mark.parametrize(
    "block",
    [
        f"banner motd ^C\n{DECOY}\n^C",
        f"banner motd ^CC\n{DECOY} ^ up\nlast^C",
        f"banner motd \x03\n{DECOY}\n\x03",
        f"banner login #\n{DECOY}\n#",
        f"banner exec ~first\n{DECOY}~",
        f"banner motd ^Careful\n{DECOY}\n^",
        f"banner motd c\n{DECOY.replace('c', 'k')}\nc",
        f"banner login\n{DECOY}\nEOF",
        "banner motd ^Cone line^C",
        "banner motd\nhostname decoy\ninterface Gi9\n!",
        f"aaa authentication fail-message ^C\n{DECOY}\n^C",
        f"line vty 0 4\n refuse-message ^C\n{DECOY}\n^C",
        f"macro name access\n{DECOY}\n@",
        f"event-handler X\n   action bash\n{DECOY}\n   EOF",
        f"route-policy P\n{DECOY}\nend-policy",
        f"extcommunity-set rt S\n{DECOY}\nend-set",
        f"-----BEGIN CERTIFICATE-----\n{DECOY}\n-----END CERTIFICATE-----",
        "crypto pki certificate chain X\n certificate ca 01\n  3082 0330\n  \tquit",
        "!RANCID-CONTENT-TYPE: cisco\n!interface Gi9\n# interface Gi9",
        "r1#show running-config\nBuilding configuration...\n\nCurrent configuration : 9 bytes",
        "RP/0/RSP0/CPU0:r1#sh run\nMon Jan  1 10:00:00.000 UTC",
        "interface preconfigure TenGigE0/1/0/0\n bundle id 1",
    ],
)
def test_text_that_is_no_config_is_not_read_as_config(block):
    for text in (f"{block}\n{BODY}", f"{BODY}{block}\n"):
        tree = parse(text)
        assert list_interface_names(tree) == ["Gi1"]
        assert tree.get_value("hostname") == "r1"
        assert convert_to_dict(tree.find("interface")) == {"ip ospf cost 5": {}, "shutdown": {}}


@pytest.mark.parametrize(
    "text",
    [
        BODY.replace("\n", "\r\n"),
        BODY.replace("\n ", "\n\t"),
        BODY.replace("\n ", "\n\xa0"),
        BODY.replace(" cost ", "   cost\t").replace("\n", "  \n\n"),
        BODY.replace(" shutdown", "     shutdown"),
        BODY.replace(" ip", "    ip"),
        BODY.replace(" shutdown", "!\n shutdown"),
        BODY.replace("\n ", "\n"),
        "".join(f"    {line}\n" for line in BODY.splitlines()),
        BODY.replace(" shutdown", " --More-- " + "\b" * 9 + " " * 8 + "\b" * 9 + " shutdown"),
        BODY.replace("hostname", " --More-- " + "\b" * 9 + " " * 8 + "\b" * 9 + "hostname"),
        BODY.replace("hostname", " --More--         hostname"),
        BODY.replace("hostname", "\x1b[7m--More--\x1b[m\r\x1b[Khostname"),
        BODY.replace(" shutdown", " --More-- \n shutdown"),
        f"\ufeff{BODY}end\n\nr1#",
    ],
)
def test_layout_and_terminal_noise_change_nothing(text):
    assert convert_to_dict(parse(text)) == convert_to_dict(parse(BODY))


def test_a_description_cannot_start_a_line_or_a_banner():
    tree = parse("interface Gi1\n description banner motd ^C\u2028interface Gi9\n shutdown\n")
    assert list_interface_names(tree) == ["Gi1"]
    assert tree.find("interface").get_flag("shutdown")


def test_a_later_line_overrides_an_earlier_one():
    port = parse(
        "interface Gi1\n shutdown\n no shutdown\n mtu 1\n mtu 2\n mtu 1\n ip ospf cost 5\n"
        " sflow enable\ninterface GigabitEthernet1\n no ip ospf cost\n default sflow enable\n"
    ).find("interface GigabitEthernet1")
    assert port.get_flag("shutdown") is False
    assert port.get_int("mtu") == 1
    assert port.get_int("ip ospf cost") is None
    assert port.get_flag("sflow enable") is None


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("range Gi1/0/1 - 3, Gi1/0/7", ["Gi1/0/1", "Gi1/0/2", "Gi1/0/3", "Gi1/0/7"]),
        ("range GigabitEthernet 0/1-2", ["GigabitEthernet0/1", "GigabitEthernet0/2"]),
        ("Ethernet1/1-2, Ethernet2/5", ["Ethernet1/1", "Ethernet1/2", "Ethernet2/5"]),
        ("Ethernet1/11-1/12", ["Ethernet1/11", "Ethernet1/12"]),
        ("Ethernet9-11,20", ["Ethernet9", "Ethernet10", "Ethernet11", "Ethernet20"]),
        ("port-channel1.5-6", ["port-channel1.5", "port-channel1.6"]),
        ("Ethernet 1/1", ["Ethernet1/1"]),
        ("eth1-2", ["eth1-2"]),
        ("Bundle-Ether1.5 l2transport", ["Bundle-Ether1.5"]),
    ],
)
def test_interface_ranges_are_expanded(heading, expected):
    tree = parse(f"interface {heading}\n mtu 9000\n")
    assert list_interface_names(tree) == expected
    assert {port.get_int("mtu") for port in tree.find_all("interface")} == {9000}


def test_port_profiles_nest_and_yield_to_the_interface():
    tree = parse(
        "port-profile type ethernet BASE\n  mtu 9000\n  ip ospf cost 1\n  state enabled\n"
        "  inherit port-profile CORE\n"
        "port-profile type ethernet CORE\n  inherit port-profile BASE\n  ip ospf cost 2\n"
        "  no shutdown\n  state enabled\n"
        "port-profile type ethernet OFF\n  mtu 1\n"
        "interface Ethernet1/1\n  inherit port-profile CORE\n  shutdown\n"
        "interface Ethernet1/2\n  inherit port-profile OFF\n"
    )
    first, second = tree.find_all("interface")
    assert (first.get_int("mtu"), first.get_int("ip ospf cost")) == (9000, 2)
    assert first.get_flag("shutdown")
    assert first.find("mtu").inherited and not first.find("shutdown").inherited
    assert second.get_int("mtu") is None


@pytest.mark.parametrize(
    "text",
    [
        "template T\n mtu 9000\ninterface Ethernet1\n source template T\n",
        "interface profile T\n   command mtu 9000\ninterface Ethernet1\n   profile T\n",
    ],
)
def test_templates_and_interface_profiles(text):
    tree = parse(text)
    assert list_interface_names(tree) == ["Ethernet1"]
    assert tree.find("interface").get_int("mtu") == 9000


def test_xr_groups_apply_with_their_precedence():
    tree = parse(
        """
group ALL
 interface '.*'
  mtu 1
 !
 interface 'TenGig.*'
  mtu 2
 !
end-group
group SECOND
 interface '.*'
  mtu 3
  bandwidth 7
 !
end-group
group INNER
 interface 'Ten.*'
  mtu 4
 !
end-group
apply-group ALL SECOND
interface Bundle-Ether1
interface TenGigE0/0/0/1
interface TenGigE0/0/0/2
 apply-group INNER
interface TenGigE0/0/0/3
 mtu 5
interface TenGigE0/0/0/4
 exclude-group ALL
"""
    )
    assert [port.get_int("mtu") for port in tree.find_all("interface")] == [1, 2, 4, 5, 3]
    assert {port.get_int("bandwidth") for port in tree.find_all("interface")} == {7}


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("".join(f"{' ' * i}a\n" for i in range(100)), "nests"),
        ("interface range Gi1/1-999999999\n mtu 1", "range"),
        ("interface Ethernet1-19000\n" + "".join(f" a {i}\n" for i in range(200)), "lines"),
        ("group G\n interface '(a+)+b'\n  mtu 1\napply-group G\ninterface aaa\n", "pattern"),
        ("group G\n interface '['\n  mtu 1\napply-group G\ninterface aaa\n", "pattern"),
    ],
    ids=lambda value: value[:12],
)
def test_unparsable_config_is_refused(text, expected_message):
    with pytest.raises(InputError, match=expected_message):
        parse(text)


def generate_random_tree(rng, depth):
    count = rng.randrange(4) if depth else 0
    return {f"w{n} x{rng.randrange(9)}": generate_random_tree(rng, depth - 1) for n in range(count)}


def iter_config_lines(rng, tree, indent=0):
    """Yield the lines of `tree` with random indentation, blank lines and comments."""
    step = rng.randint(1, 4)
    for line, children in tree.items():
        yield " " * indent + line + " " * rng.randrange(2)
        yield from iter_config_lines(rng, children, indent + step)
        yield from rng.choice([[], [""], [" " * rng.randrange(6) + "! note"]])


def test_random_tree_round_trips_through_text():
    rng = random.Random(7)
    for _ in range(200):
        tree = generate_random_tree(rng, 4)
        assert (
            convert_to_dict(parse(rng.choice(["\n", "\r\n"]).join(iter_config_lines(rng, tree))))
            == tree
        )


def test_only_the_start_of_a_huge_line_is_read_and_the_rest_of_the_config_still_is():
    filler = "word " * 200_000
    tree = parse(f"banner motd ^{filler}^\ninterface Gi1\n description {filler}\n mtu 9000\n")
    assert tree.get_section("interface Gi1").get_int("mtu") == 9000
    assert len(tree.get_section("interface Gi1", "description").args) < 20_000
