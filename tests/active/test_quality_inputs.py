"""Echo counts and delays from CSV, Prometheus and routers; the metrics and their alerts."""

import json
import time

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from nornir_monplace.errors import InputError
from nornir_monplace.export.configs import render, write_rendered
from nornir_monplace.files.documents import write_document
from nornir_monplace.files.probe_results import read_probe_results
from nornir_monplace.model.state import StoredProbeResult
from nornir_monplace.tasks import diagnose as diagnose_task
from nornir_monplace.tasks.inventory.open import open_inventory
from nornir_monplace.tasks.probe_replies import count_recent_echoes
from tests.active.test_prometheus import build_tool_runner
from tests.state.test_stored_probes import format_ios, format_junos, parse_probes
from tests.support.fake_fleet import write_inventory
from tests.support.networks import build_test_network
from tests.support.probing import assign_addresses, make_probe_plan

NET = assign_addresses(build_test_network([("a", "b"), ("a", "c")]), "ios")
PLAN = make_probe_plan(NET, candidates=["a"])
B, C = (probe.id for probe in PLAN.active.probes)
CLEAN, LOSSY = (link.name for link in NET.links)
COUNTS = f"beacon,id,sent,received\na,{B},1000,1000\na,{C},1000,920\n"


@pytest.fixture
def read_results(tmp_path):
    def parse(text):
        (tmp_path / "results").write_text(text)
        return read_probe_results(tmp_path / "results", PLAN)

    return parse


@pytest.fixture
def run_diagnose(monplace, tmp_path):
    write_document(tmp_path / "plan.json", PLAN)

    def run(text, *options):
        (tmp_path / "results.csv").write_text(text)
        return monplace("diagnose", tmp_path / "plan.json", tmp_path / "results.csv", *options)

    return run


def format_range(*series, step_s=30):
    matrix = [
        {"metric": labels, "values": [[step_s * i, str(value)] for i, value in enumerate(values)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": matrix}})


@pytest.mark.parametrize(
    "text",
    [
        f"beacon,id,sent,received,rtt_ms\na,{B},1000,920,1.5\na,{C},0,0,\na,{C},,,\n",
        f"Last hour\nBeacon;Probe ID;Sent;Received;RTT (ms)\nA;{B};1.000;920;1,5\n",
        f'beacon,id,result,sent,received,rtt_ms\na,{B},ok,"1,000",920.0,1.5\n',
    ],
)
def test_counts_however_they_are_saved(read_results, text):
    assert [(r.ok, r.sent, r.received, r.rtt_ms) for r in read_results(text)] == [
        (True, 1000, 920, 1.5)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"beacon,id,sent,received\na,{B},10,11\n", "line 2, column received: 11 is more"),
        (f"beacon,id,sent,received\na,{B},10,\n", "column received: '' is no count"),
        (f"beacon,id,sent,received\na,{B},10.5,1\n", "column sent: '10.5' is no count"),
        (f"beacon,id,sent,received\na,{B},10,-1\n", "negative"),
        (f"beacon,id,result,loss\na,{B},ok,8%\n", "'loss' cannot be used"),
        (format_range(({"beacon": "a", "probe": str(B)}, [0.92])), "not 0 or 1"),
    ],
)
def test_bad_counts_are_refused(read_results, text, message):
    with pytest.raises(InputError, match=message):
        read_results(text)


def test_the_command_names_the_link_and_each_unused_column(run_diagnose):
    text = f"beacon,id,sent,received,jitter\na,{B},1000,1000,1\n" + f"a,{C},500,460,1\n" * 2

    code, out, err = run_diagnose(text, "--format=json")

    (entry,) = json.loads(out)["lossy_links"]
    assert (code, entry["link"], entry["loss"]) == (1, LOSSY, pytest.approx(0.08, abs=0.001))
    assert "'jitter'" in err
    assert [run_diagnose(COUNTS, "--max-loss", v)[0] for v in ("5%", "0.1", "5", "x")] == [
        1,
        0,
        2,
        2,
    ]


@pytest.mark.parametrize(
    ("labels", "outcome", "rtt"),
    [
        (
            {"beacon": "a", "probe": str(B)},
            ({"__name__": "probe_success"}, [1, 0, 1]),
            ({"__name__": "probe_icmp_duration_seconds", "phase": "rtt"}, [0.002, 0, 0.004]),
        ),
        (
            {"instance": "A.example.net:161", "rttMonCtrlAdminIndex": str(B)},
            ({"__name__": "rttMonLatestRttOperSense"}, [1, 4, 3, 5]),
            ({"__name__": "rttMonLatestRttOperCompletionTime"}, [2, 0, 4, 0]),
        ),
        (
            {
                "instance": NET.routers[0].loopback,
                "pingCtlOwnerIndex": "MONPLACE",
                "pingCtlTestName": str(B),
                "jnxRpmResSumCollection": "2",
            },
            ({"__name__": "jnxRpmResSumReceived"}, [1, 0, 1]),
            ({"__name__": "jnxRpmResCalcAverage", "jnxRpmResCalcSet": "1"}, [2000, 0, 4000]),
        ),
    ],
    ids=["blackbox", "IP SLA", "RPM"],
)
def test_exporter_series(read_results, labels, outcome, rtt):
    text = format_range(*((labels | extra, values) for extra, values in (rtt, outcome)))

    assert [(r.ok, r.rtt_ms) for r in read_results(text)] == [(True, 2), (False, None), (True, 4)]


def test_an_echo_that_is_sampled_three_times_counts_once(read_results):
    labels = {"beacon": "a", "probe": str(B)}
    repeated = format_range((labels, [1, 1, 1, 0, 0, 0, 1, 1, 1]), step_s=10)
    faster = format_range((labels, [1, 1, 1, 0, 1, 1, 1, 1, 1]), step_s=10)

    assert [result.ok for result in read_results(repeated)] == [True, False, True]
    assert len(read_results(faster)) == 9


def test_an_operation_that_has_stopped_gives_no_result(read_results):
    labels = {"instance": "a", "rttMonCtrlAdminIndex": str(B)}
    sense = labels | {"__name__": "rttMonLatestRttOperSense"}, [1, 1, 1, 1]
    run_times = labels | {"__name__": "rttMonLatestRttOperTime"}, [100, 3100, 3100, 3100]

    assert [result.time_s for result in read_results(format_range(sense, run_times))] == [30]


def test_routers_report_their_counts():
    ios = format_ios() + "Number of successes: 95\nNumber of failures: 5\n"
    totals = "<probes-sent>100</probes-sent><probe-responses>95</probe-responses>"
    junos = format_junos().replace(
        "</probe-test-results>",
        f"<probe-test-global-results>{totals}</probe-test-global-results></probe-test-results>",
    )

    for (result,) in (parse_probes("ios", ios), parse_probes("junos", junos)):
        assert (result.ok, result.sent, result.received) == (True, 100, 95)


@pytest.mark.parametrize(
    ("earlier", "latest", "expected"),
    [
        (None, (100, 95), (100, 95)),
        (None, (9000, 8000), None),
        ((8900, 7901), (9000, 8000), (100, 99)),
        ((110, 110), (20, 18), (20, 18)),
        ((20, 18), (20, 18), None),
    ],
    ids=["this hour", "too old", "window", "reset", "stopped"],
)
def test_which_stored_counts_are_used(earlier, latest, expected):
    new, old = (
        counts and StoredProbeResult(name="7", sent=counts[0], received=counts[1])
        for counts in (latest, earlier)
    )

    assert count_recent_echoes(PLAN.active.probes[0], new, old) == expected


def test_a_window_measures_the_loss_between_two_readings(tmp_path, monkeypatch):
    polls = iter([{B: (9000, 7000), C: (9000, 9000)}, {B: (9500, 7500), C: (9500, 9450)}])

    def fetch_stored_results(_, probes):
        return {
            probe_id: StoredProbeResult(name=str(probe_id), ok=True, sent=sent, received=received)
            for probe_id, (sent, received) in next(polls).items()
        }

    monkeypatch.setattr(diagnose_task, "get_driver", lambda task: None)
    monkeypatch.setattr(diagnose_task._Beacon, "fetch_stored_results", fetch_stored_results)
    nr = open_inventory(write_inventory(tmp_path, {"a": {"platform": "mock"}}))

    diagnosis = diagnose_task.diagnose_fleet(nr, PLAN, window_s=0.01)

    assert [(entry.link, round(entry.loss, 2)) for entry in diagnosis.lossy_links] == [(LOSSY, 0.1)]


def format_delays():
    now_s = int(time.time())
    rows = (
        f"a,{probe},10,10,{1 + 25 * (probe == C and step > 5)},{now_s - 30 * (11 - step)}\n"
        for probe in (B, C)
        for step in range(12)
    )
    return "beacon,id,sent,received,rtt_ms,time\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "expected_alerts"),
    [
        (COUNTS.replace(",920", ",1000"), []),
        (COUNTS, [("MonplaceLinkLossy", LOSSY)]),
        (COUNTS.replace(",920", ",0"), [("MonplaceLinkFailed", LOSSY)]),
        (format_delays, [("MonplaceLinkSlow", LOSSY)]),
        (f"beacon,id,result\na,{B},ok\n", [("MonplaceLinksUnknown", None)]),
        (
            f"beacon,id,result,time\na,{B},1,1700000000\na,{C},1,1700000000\n",
            [("MonplaceDiagnosisStale", None)],
        ),
        (None, [("MonplaceDiagnosisAbsent", None)]),
    ],
    ids=["healthy", "lossy", "down", "slow", "silent", "old results", "absent"],
)
def test_the_rendered_rules_fire_on_the_metrics(run_diagnose, tmp_path, text, expected_alerts):
    promtool, metrics = build_tool_runner("promtool"), tmp_path / "monplace.prom"
    for _ in range(2 if text else 0):  # the second run replaces the file
        assert run_diagnose(text() if callable(text) else text, "-o", metrics)[0] != 2
    series = []
    for family in text_string_to_metric_families(metrics.read_text() if text else ""):
        for name, labels, value, *_ in family.samples:
            selector = ",".join(f"{key}={json.dumps(label)}" for key, label in labels.items())
            values = "0+60x20" if name.endswith("timestamp_seconds") else f"{value:f}x20"
            series.append({"series": f"{name}{{{selector}}}", "values": values})
    expected = [
        {
            "labels": f'{{alertname="{name}", link="{link or ""}"}}'.replace(', link=""', ""),
            "value": 1,
        }
        for name, link in expected_alerts
    ]
    firing = 'count by (alertname, link) (ALERTS{alertstate="firing"})'
    check = {"expr": firing, "eval_time": "20m", "exp_samples": expected}
    suite = {
        "rule_files": ["diagnosis.rules.yml"],
        "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}],
    }
    write_rendered(tmp_path / "out", render(PLAN))
    (tmp_path / "out/prometheus/tests.yml").write_text(yaml.safe_dump(suite))

    promtool("test", "rules", tmp_path / "out/prometheus/tests.yml")
