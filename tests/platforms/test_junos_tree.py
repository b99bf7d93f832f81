import random

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.platforms.vendors.junos.parsing.tree import parse


def parse_statements(text):
    return {" ".join(path) for path in parse(text).iter_paths()}


def test_curly_and_set_forms_give_one_tree():
    curly = """
me@r1> show configuration | no-more
## Last commit: 2024-01-01 10:00:00 UTC by me
system {
    login { message "line one {\n set interfaces xe-9 mtu 1\n } \\"two\\" # ;"; }
    secret "$9$a#b"; ## SECRET-DATA
}
/* interfaces { xe-9 { mtu 1; } }
   more */
protect: interfaces
{
    xe-0/0/0 {
        inactive: mtu 9000;
        unit 0 { family inet; }
        inactive: unit 1 { family inet; }
    }
}
export [ a "b c"
         d ];

{master:0}
me@r1>
"""
    flat = """
# a comment
set system login message "line one {\n set interfaces xe-9 mtu 1\n } \\"two\\" # ;"
set system secret "$9$a#b"
set interfaces xe-0/0/0.0 family inet
set interfaces xe-0/0/0 unit 1 family inet
deactivate interfaces xe-0/0/0 unit 1
set interfaces xe-0/0/0 mtu 9000
deactivate interfaces xe-0/0/0 mtu
protect interfaces
---(more 45%)---\r                                        \rset export [ a "b c" ]
set export d
"""
    assert parse_statements(curly) == parse_statements(flat)
    for tree in map(parse, (curly, flat)):
        assert tree.get_values("interfaces") == ["xe-0/0/0"]
        assert tree.get_values("interfaces", "xe-0/0/0", "unit") == ["0"]
        assert tree.get_values("export") == ["a", "b c", "d"]
        assert ("interfaces", "xe-0/0/0", "unit", "1") in tree.inactive
        assert tree.protected == (("interfaces",),)


def test_commands_act_in_order():
    tree = parse(
        "set a rate 1\nset a rate 2\nset a rate 1\nset b x\ndelete b\nset c y\ndeactivate c\n"
        "activate c\nedit d e\nset f\ntop\nset g\nset logical-systems L interfaces xe-0 mtu 1"
    )
    assert tree.get_int("a", "rate") == 1
    assert tree.get_values() == ["a", "c", "d", "g"]
    assert tree.has_path("d", "e", "f")


GROUPS = """
groups {
    FIRST { interfaces { <xe-*> { mtu 1; } } }
    SECOND {
        interfaces {
            "<*>" { mtu 2; unit <*> { family inet { sampling { input; } } } }
            lo0 { description made; }
        }
    }
    INNER { interfaces { <xe-0/0/[2-3]> { mtu 3; } } }
    OUTER { apply-groups INNER; }
    inactive: OFF { interfaces { <*> { mtu 8; } } }
    UNUSED { interfaces { <*> { mtu 9; } } }
}
apply-groups [ OFF FIRST SECOND ];
interfaces {
    ge-0/0/0 { unit 0; }
    xe-0/0/1 { description x; }
    xe-0/0/2 { apply-groups INNER; }
    xe-0/0/3 { apply-groups OUTER; }
    xe-0/0/4 { mtu 4; unit 0 { apply-groups-except SECOND; } }
    xe-0/0/5 { apply-groups-except FIRST; }
}
"""


def test_groups_apply_with_their_precedence():
    ports = parse(GROUPS).get_section("interfaces")
    assert {port.name: port.get_int("mtu") for port in ports.children} == {
        "ge-0/0/0": 2,
        "xe-0/0/1": 1,
        "xe-0/0/2": 3,
        "xe-0/0/3": 3,
        "xe-0/0/4": 4,
        "xe-0/0/5": 2,
        "lo0": 2,
    }
    sampled = [
        p.name for p in ports.children if p.has_path("unit", "0", "family", "inet", "sampling")
    ]
    assert sampled == ["ge-0/0/0"]
    assert ports.find("ge-0/0/0", "unit", "0", "family").inherited
    assert not ports.has_path("xe-0/0/1", "unit"), "a wildcard creates nothing"


def test_only_the_first_routing_engine_is_read():
    tree = parse(
        "set groups re1 system host-name b\nset groups re0 system host-name a\n"
        "set apply-groups [ re1 re0 ]"
    )
    assert tree.get_values("system", "host-name") == ["a"]


def test_mutually_recursive_groups_terminate():
    text = "set groups A apply-groups B\nset groups B apply-groups A\nset groups B x 1\n"
    assert parse_statements(text + "set apply-groups A") == {"x 1"}


def test_interface_ranges():
    tree = parse(
        """
interfaces {
    interface-range UP {
        member "xe-0/0/[1-2,5]";
        member et-1/*/*;
        member-range ge-0/0/46 to ge-0/1/0;
        mtu 9000;
    }
    xe-0/0/1 { mtu 1500; }
    et-1/0/7 { description x; }
    et-2/0/7 { description x; }
}
protocols { sflow { interfaces UP { sample-rate ingress 5; } } }
"""
    )
    members = {"xe-0/0/1", "xe-0/0/2", "xe-0/0/5", "et-1/0/7", "ge-0/0/46", "ge-0/0/47", "ge-0/1/0"}
    assert {port.name: port.get_int("mtu") for port in tree.get_section("interfaces").children} == {
        **dict.fromkeys(members, 9000),
        "xe-0/0/1": 1500,
        "et-2/0/7": None,
    }
    sampled = tree.get_section("protocols", "sflow", "interfaces").children
    assert {p.name: p.get_int("sample-rate", "ingress") for p in sampled} == dict.fromkeys(
        members, 5
    )


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("a {" * 500, "nests"),
        ("set" + " a" * 500, "nests"),
        ("interfaces { xe-0/0/0 { mtu 1;", "cut short"),
        ('set interfaces interface-range R member "xe-[0-9999]/0/[0-9999]"', "ports"),
        ("set interfaces interface-range R member-range xe-0/0/0 to xe-9999/0/0", "ports"),
    ],
    ids=lambda value: value[:12],
)
def test_unparsable_config_is_refused(text, expected_message):
    with pytest.raises(InputError, match=expected_message):
        parse(text)


def generate_random_tree(rng, depth):
    """Return a tree of at most `depth` levels, as {name: (active, subtree)}."""
    words = rng.sample(["a", "b c", "1.2.3.4/32", "x;{}", "é#", "unit", "2001:db8::1"], 3)
    count = rng.randint(1, 3) if depth else 0
    return {
        w: (rng.random() > 0.2, generate_random_tree(rng, rng.randrange(depth)))
        for w in words[:count]
    }


def quote_word(word):
    return f'"{word}"' if set(word) & set(" ;{}#") else word


def format_curly_config(tree):
    return "\n".join(
        ("" if active else "inactive: ")
        + quote_word(word)
        + (f" {{\n{format_curly_config(children)}\n}}" if children else "; # note")
        for word, (active, children) in tree.items()
    )


def iter_set_commands(tree, path=""):
    for word, (active, children) in tree.items():
        node_path = f"{path} {quote_word(word)}"
        yield from iter_set_commands(children, node_path) if children else [f"set{node_path}"]
        if not active:
            yield f"deactivate{node_path}"


def select_active_nodes(tree):
    return {
        word: select_active_nodes(children) for word, (active, children) in tree.items() if active
    }


def convert_to_dict(node):
    return {child.name: convert_to_dict(child) for child in node.children}


def test_random_tree_round_trips_through_both_formats():
    rng = random.Random(3)
    for _ in range(200):
        tree = generate_random_tree(rng, 5)
        assert convert_to_dict(parse(format_curly_config(tree))) == select_active_nodes(tree)
        assert convert_to_dict(parse("\n".join(iter_set_commands(tree)))) == select_active_nodes(
            tree
        )


def test_a_wildcard_member_takes_the_ports_that_other_ranges_name():
    tree = parse(
        'set interfaces interface-range ALL member "xe-1/*/*"\n'
        "set interfaces interface-range ALL mtu 9000\n"
        "set interfaces interface-range LATER member-range xe-1/0/6 to xe-1/0/7\n"
        "set interfaces interface-range LATER member xe-[1-2]/3/0\n"
        "set interfaces xe-1/1/1 description named\n"
        "set protocols sflow interfaces ALL\n"
    )
    ports = {"xe-1/0/6", "xe-1/0/7", "xe-1/3/0", "xe-1/1/1"}
    assert set(tree.get_values("protocols", "sflow", "interfaces")) == ports
    assert {
        port.name for port in tree.get_section("interfaces").children if port.has_path("mtu")
    } == ports


def test_statement_over_the_word_limit_is_refused():
    with pytest.raises(InputError, match="over 200,000 words"):
        parse("set policy-options community all members [ " + "x " * 200_001 + "]\n")
