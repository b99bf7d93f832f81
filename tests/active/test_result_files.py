"""Results as people and Prometheus save them, and the command that reads them."""

import csv
import json
import random
from pathlib import Path

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import read_plan
from nornir_monplace.files.probe_results import read_probe_results
from nornir_monplace.planning import load_network
from tests.support.networks import build_test_network
from tests.support.probing import PacketSimulator, assign_addresses, make_probe_plan

PLAN = make_probe_plan(
    assign_addresses(build_test_network([("a", "b"), ("a", "c")])), candidates=["a"]
)
B, C = (probe.id for probe in PLAN.active.probes)
SERIES = [{"__name__": "probe_success", "beacon": "a", "probe": str(i)} for i in (B, C)]
VECTOR = [{"metric": m, "value": [1700000000.5, v]} for m, v in zip(SERIES, "10", strict=True)]
FOREIGN = [
    {"metric": {"__name__": "probe_success", "job": "web"}, "value": [1700000000.5, "0"]},
    {"metric": SERIES[0] | {"__name__": "probe_duration_seconds"}, "value": [1700000000.5, "2"]},
]


def format_prometheus_response(result):
    return json.dumps({"status": "success", "data": {"resultType": "vector", "result": result}})


@pytest.fixture
def read(tmp_path):
    def parse_results(text, encoding="utf-8"):
        (tmp_path / "results").write_bytes(text.encode(encoding))
        return read_probe_results(tmp_path / "results", PLAN)

    return parse_results


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"beacon,id,result\na,{B},ok\na,{C},failed\na,{C},\n",
        f"Last night\r\n\r\nBeacon ; Probe ID ; Status\r\nA; {B}.0 ;TRUE\r\n;;\r\na;{C:,};Down",
        f"beacon\tprobe\tValue\na\tMONPLACE-{B}\t1,0\na\tmonplace_{C}\t0\n",
        "beacon,target,success\na,B,yes\na,10.0.0.3,no\n",
        "beacon,link,result\na,b:eth1 -- a:eth1,up\na,a:eth2 -- c:eth1,timeout\n",
        format_prometheus_response(VECTOR + FOREIGN),
        json.dumps(VECTOR),
        format_prometheus_response(
            [{"metric": e["metric"], "values": [[1, "NaN"], e["value"]]} for e in VECTOR]
        ),
        f'probe_success{{beacon="a", link="x}} \\"y", probe="{B}"}} => 1 @[17.5]\n'
        f'{{beacon="a", probe="{C}"}} =>\n0 @[17.5]\n',
    ],
)
def test_the_same_results_however_they_are_saved(read, text, encoding):
    assert [(r.beacon, r.id, r.ok) for r in read(text, encoding)] == [
        ("a", B, True),
        ("a", C, False),
    ]


@pytest.mark.parametrize("path", ["c>b", "a > c > b", "c -> b", "c b"])
def test_paths(read, path):
    assert read(f"beacon,id,result,path\na,{B},ok,{path}\n")[0].hops == (("c",), ("b",))


@pytest.mark.parametrize(
    "time", ["1700000000", "1700000000000", "2023-11-14 22:13:20", "2023-11-14T23:13:20+01:00"]
)
def test_times(read, time):
    assert read(f"time,beacon,id,result\n{time},a,{B},ok\n")[0].time_s == 1_700_000_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column beacon, result"),
        ("beacon,id,result\n", "no rows"),
        (f"beacon,id,result\naa,{B},ok\n", "line 2, column beacon: 'aa' is no beacon.*mean 'a'"),
        (f"beacon,id,result\na,{B},faild\n", "line 2, column result.*mean 'failed'"),
        (f"beacon,id,result\na,{B},100\n", "'100' is no result"),
        ("beacon,id,result\na,1.2E+09,ok\n", "is no probe id"),
        ("beacon,id,result\na,7,ok\n", "none of its results"),
        ("beacon,result\na,ok\n", "names no probe"),
        ("beacon,target,result\na,z,ok\n", "no probe of this beacon fits"),
        (f"beacon,id,result,time\na,{B},ok,01/02/2024\n", "is no time"),
        ('{"status": "error", "error": "parse error"}', "refused the query"),
        ('{"format": 1}', "not a Prometheus query result"),
        (format_prometheus_response([1]), "not a Prometheus query result"),
        (format_prometheus_response(VECTOR)[:-9], "not valid JSON"),
        (format_prometheus_response(FOREIGN), "no probe_success series"),
        (format_prometheus_response([{"metric": SERIES[0], "value": [1, "7"]}]), "not 0 or 1"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def fill_results(monplace, source, failed):
    """Plan, render, and add a result to each row of probes.csv, as a user would."""
    assert monplace("plan", source, "--no-passive", "-o", "plan.json")[0] == 0
    assert monplace("render", "plan.json", "-o", "out")[0] == 0
    net, probes = load_network(source), read_plan("plan.json").active.probes
    results = PacketSimulator(net, failed).send_all_probes(probes, random.Random(0))
    header, *rows = csv.reader(Path("out/probes.csv").read_text().splitlines())
    with Path("results.csv").open("w", newline="") as file:
        filled = ([*row, result.ok] for row, result in zip(rows, results, strict=True))
        csv.writer(file).writerows([[*header, "result"], *filled])
    return net


def test_from_a_bare_links_csv(monplace, beside_example):
    rows = ["a_device,a_interface,b_device,b_interface", "a,1,b,1", "a,2,b,2", "b,3,c,1", "c,2,a,3"]
    Path("links.csv").write_text("\n".join([*rows, "x,1,y,1", "z,1,,"]))
    fill_results(monplace, "links.csv", {})
    assert monplace("diagnose", "plan.json", "results.csv")[0] == 0

    fill_results(monplace, "links.csv", {1: "rerouted"})
    code, out, _ = monplace("diagnose", "plan.json", "results.csv")

    assert (code, out.splitlines()[0]) == (1, "Down: a:2 -- b:2.")
    code, _, err = monplace("diagnose", "plan.json", "-c", "inventory_example/config.yaml")
    assert code == 2 and "no addresses" in err


def test_from_a_snapshot_of_the_example(monplace, beside_example):
    monplace("gather", "-c", "inventory_example/config.yaml", "-o", "snapshot.json")
    net = fill_results(monplace, "snapshot.json", {0: "silent"})

    code, out, err = monplace("diagnose", "plan.json", "results.csv", "-o", "found.json")

    diagnosis = json.loads(Path("found.json").read_text())
    assert (code, out, [entry["link"] for entry in diagnosis["certain"]]) == (
        1,
        "",
        [net.links[0].name],
    )
    assert net.links[0].name in err


def test_an_empty_answer_is_no_clean_bill(monplace, tmp_path):
    (tmp_path / "plan.json").write_text(PLAN.model_dump_json())
    (tmp_path / "answer.json").write_text(format_prometheus_response([]))

    code, out, _ = monplace(
        "diagnose", tmp_path / "plan.json", tmp_path / "answer.json", "--format=json"
    )

    assert (code, json.loads(out)["silent_beacons"]) == (3, ["a"])


@pytest.mark.parametrize("arguments", [(), ("results.csv", "--traceroute")])
def test_bad_usage(monplace, arguments):
    code, _, err = monplace("diagnose", "plan.json", *arguments)

    assert code == 2 and "-c" in err
