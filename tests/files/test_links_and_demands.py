import math
import random
from dataclasses import replace

import networkx as nx
import pytest

from nornir_monplace import Monitor, Policy, evaluate_monitors
from nornir_monplace.errors import InputError
from nornir_monplace.files.demands import demands_text, read_demands
from nornir_monplace.files.graph import from_networkx, to_networkx
from nornir_monplace.files.links import links_text, read_links
from nornir_monplace.model.demands import ExplicitPath
from nornir_monplace.model.network import End, Link, Load, Network, Router
from tests.support.networks import (
    apply_demand_loads,
    build_random_network,
    build_test_network,
    draw_random_demands,
)

HEADER = "a_device,a_interface,b_device,b_interface"
ROWS = [
    [*HEADER.split(","), "metric", "speed_mbps", "a_to_b_bps"],
    ["zürich", "e1", "b", "e1", "10", "10000", "1234567.5"],
    ["b", "e2", "", "", "", "", "2000"],
]
LINKS = (
    Link(End("zürich", "e1"), End("b", "e1"), 10, 10, 10000, Load(1234567.5)),
    Link(End("b", "e2"), a_to_b=Load(2000)),
)
NET = build_test_network([("a", "b"), ("b", "c"), ("a", "c")], edges="ac")


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("seed", range(60))
def test_every_csv_dialect_gives_the_same_links(seed, file):
    rng = random.Random(seed)
    delimiter = rng.choice(",;\t")
    rows = [list(row) for row in ROWS]
    spell = rng.choice([str, str.upper, lambda name: name.replace("_", " ").title()])
    rows[0] = [spell(name) for name in rows[0]]
    rows[1][5] = rng.choice(["10000", "10G", "10 Gbps"])
    rows[1][6] = rng.choice(
        ["1234567.5", "1,234,567.5", "1.234.567,5", "1 234 567,5", "1,2345675M"]
    )
    order = rng.sample(range(7), 7)
    pad = rng.choice(["", " "])
    lines = [
        delimiter.join(pad + (f'"{row[i]}"' if delimiter in row[i] else row[i]) for i in order)
        for row in rows
    ]
    lines.insert(rng.randint(0, 3), rng.choice(["", delimiter * 6, "# a comment"]))
    lines.insert(0, rng.choice(["", "Links, October", f"sep={delimiter}"]))
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    assert read_links(file(text, encoding)).links == LINKS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column a_device"),
        ("a_device,a_interface,b_device\na,e,b", "line 1: no column b_interface"),
        (f"{HEADER}\n", "0 links"),
        (f"{HEADER},metrc\na,e,b,e,1", "Did you mean 'metric'"),
        (f"{HEADER},cost,Cost\na,e,b,e,1,2", "twice"),
        (f"{HEADER},metric\na,e,b,e,ten", "line 2, column metric: 'ten' is not a number"),
        (f"{HEADER},metric\na,e,b,e,0", "line 2, column metric: a metric must be above 0"),
        (f"{HEADER},cost\n\na,e,b,e,-1", "line 3, column cost: -1 is negative"),
        (f"{HEADER},cost\na,e,b,e,nan", "'nan' is not a number"),
        (f"{HEADER},cost\na,e,b,e,1,000", "6 values under 5 columns"),
        (f"{HEADER}\na,e,b,e\nB,e,a,e", "line 3, column a_interface: B:e is already on line 2"),
        (f"{HEADER}\na,e,b,", "column b_interface: it is empty"),
        (f"{HEADER}\n,e,b,e", "column a_device: it is empty"),
        (f'{HEADER}\na,"e,b,e\nc,e,d,e\n', "line 2: a quote is opened"),
        (f"{HEADER},cost\na,e,b,e,1.500".replace(",", ";"), "'1.500' is ambiguous"),
        (f'{HEADER},cost,metric\na,e,b,e,"1,5",2.5', "decimal comma, but '2.5'"),
        ("PK\x03\x04", "a workbook"),
    ],
)
def test_link_errors_name_their_location(text, message, file):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read_links(file(text))


@pytest.mark.parametrize("encoding", ["cp1251", "gbk"])
def test_another_code_page_is_refused_in_a_name_and_harmless_in_a_title(encoding, file):
    assert len(read_links(file(f"Москва\n{HEADER}\na,e,b,e", encoding)).links) == 1
    with pytest.raises(InputError, match="line 2: a name is in an unknown code page"):
        read_links(file(f"{HEADER}\nМосква,e,b,e", encoding))


def test_a_name_garbled_by_mixed_encodings_is_refused(file):
    path = file(f"{HEADER}\nzu\u0308rich,e,b,e\n# ")
    assert read_links(path).routers[0].name == "z\u00fcrich"
    path.write_bytes(path.read_bytes() + b"\xe9")
    with pytest.raises(InputError, match=r"line 2: .* Save the file as UTF-8"):
        read_links(path)


def test_a_column_that_is_not_used_is_named(file):
    assert "notes" in read_links(file(f"{HEADER},notes\na,e,b,e,x")).findings[0].message


@pytest.mark.parametrize("seed", range(10))
def test_damaged_files_are_read_or_refused_and_never_crash(seed, file):
    rng = random.Random(seed)
    samples = [
        ("\n".join(map(",".join, ROWS)), read_links),
        (
            "source,target,bps,path\na,c,5,a>b>c\nc:edge1,a,1G,",
            lambda path: read_demands(path, NET),
        ),
    ]
    refused = 0
    for text, read in samples * 30:
        for _ in range(3):
            index = rng.randrange(len(text))
            text = text[:index] + rng.choice([*'",;\n\0#.>:-e', "", "1e400"]) + text[index + 1 :]
        try:
            read(file(text))
        except InputError as error:
            assert "table.csv" in str(error)
            refused += 1
    assert refused


EDGE_CASE_NETWORK = Network(
    (
        Router("=cmd|' /C calc'!A0", overloaded=True),
        Router("lan", is_segment=True),
        Router("b", reachable=False),
    ),
    (
        Link(End("=cmd|' /C calc'!A0", "-e", address="192.0.2.1"), End("lan", "1"), 5, 0),
        Link(End("b", "e, 1"), End("lan", "2"), math.inf, 0, a_to_b=Load(8.5, 2), cost=0),
        Link(End("b", "'@e")),
    ),
)


def test_links_read_back_and_hold_no_formula(file):
    text = links_text(EDGE_CASE_NETWORK)
    assert read_links(file(text)) == EDGE_CASE_NETWORK
    assert "\n'=cmd|' /C calc'!A0,'-e," in text


@pytest.mark.parametrize("seed", range(5))
def test_a_graph_reads_back(seed):
    rng = random.Random(seed)
    net = build_random_network(rng, 6, 5, 3)
    for original in (apply_demand_loads(net, draw_random_demands(rng, net)), EDGE_CASE_NETWORK):
        restored = from_networkx(to_networkx(original))
        assert (restored.routers, set(restored.links)) == (original.routers, set(original.links))


def test_graph_attributes_are_optional():
    net = from_networkx(nx.MultiGraph([(1, 2, {"weight": 3}), (1, 2, {})]))
    assert [(link.name, link.metric) for link in net.links] == [
        ("1:to-2 -- 2:to-1", 3),
        ("1:to-2-2 -- 2:to-1-2", 1),
    ]
    with pytest.raises(InputError, match="weight 0"):
        from_networkx(nx.Graph([(1, 2, {"weight": 0})]))


def test_demands_add_up_and_read_back(file):
    text = "Source,Target,BPS,Path\na,c,1G,\nA,c,3G,a > b > c\nb,b,9,\nc:EDGE1,a,5,"
    demands = read_demands(file(text), NET)
    for parsed in (demands, read_demands(file(demands_text(demands)), NET)):
        assert [parsed.format_demand(d) for d in range(len(parsed))] == ["a > c", "c:edge1 > a"]
        assert parsed.bps.tolist() == [4e9, 5]
        assert parsed.explicit_paths == {0: (ExplicitPath(("a", "b", "c"), 0.75),)}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,cc,1,", "line 2, column target: unknown device 'cc'.*Did you mean 'c'"),
        ("a:eth1,c,1,", "'a:eth1' is not an edge port"),
        ("a,c,,", "column bps: there is no value"),
        ("a,c,0,", "no traffic"),
        ("a,a,0,", "no traffic"),
        ("a,c,1,b>c", "must start at a and end at c"),
        ("a,c,1,a>x>c", "unknown device 'x'"),
        ("a,c,1,a>b>a>c", "twice"),
        ("a,c,1,a>c", "no link joins a and c"),
    ],
)
def test_demand_errors_name_their_location(row, message, file):
    line = replace(NET, links=NET.links[:2] + NET.links[3:])
    with pytest.raises(InputError, match=message):
        read_demands(file(f"source,target,bps,path\n{row}"), line)


def test_demands_may_abbreviate_interface_names(file):
    ends = [End("a", "GigabitEthernet0/1"), End("a", "Ethernet1.5"), End("b", "xe-0/0/1.0")]
    net = Network((Router("a"), Router("b")), tuple(Link(end) for end in ends))
    parsed = read_demands(file("source,target,bps\na:gi 0/1,b:xe-0/0/1,1\nA:Et1.5,a:Gi0/1,2"), net)
    assert [parsed.format_demand(d) for d in range(len(parsed))] == [
        "a:GigabitEthernet0/1 > b:xe-0/0/1.0",
        "a:Ethernet1.5 > a:GigabitEthernet0/1",
    ]


def test_an_empty_pps_cell_takes_the_default_packet_size(file):
    text = "source,target,bps,pps\na,c,8000,10\na,c,8000,\nc,a,16000,\n"
    demands = read_demands(file(text), NET)
    assert demands.pps[0] == 20
    assert demands_text(demands).endswith("c,a,16000,\n")
    policy = Policy(passive={"packet_bytes": 500})
    metrics = evaluate_monitors(
        NET, [Monitor(device="c", interface="eth2", direction="both", rate=1)], demands, policy
    )
    assert metrics.samples_per_s == pytest.approx(20 + 4)
