"""Missing intervals, repeated times, replicas, exporters and packet counters."""

import json
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import nornir_monplace as monplace
from nornir_monplace import InputError, read_history
from nornir_monplace.history.snapshots import append_poll
from tests.conftest import EXAMPLE
from tests.support.audited import add_samplers
from tests.support.histories import (
    START_S,
    STEP_S,
    iter_history_rows,
    iter_polled_ends,
    iter_snmp_series,
    write_rows,
)


@pytest.fixture
def read_series(tmp_path, net):
    def read(series):
        (tmp_path / "query.json").write_text(json.dumps({"data": {"result": list(series)}}))
        return read_history(tmp_path / "query.json", net)

    return read


@pytest.mark.parametrize("defect", ["unbalanced", "never stored"])
@pytest.mark.parametrize(("share", "verdict"), [(0.7, "pass"), (0.8, "unknown")])
def test_missing_intervals_count_once_past_the_exempt_share(
    tmp_path, net, bps, defect, share, verdict
):
    rows = []
    for row in iter_history_rows(net, bps):
        if not 5 <= (row[0] - START_S) // STEP_S < 11:
            rows.append(row)
        elif defect == "unbalanced":
            rows.append([*row[:3], row[3] * (9 if row[2] == "edge1" else 1), row[4]])
    history = read_history(write_rows(tmp_path / "h.csv", rows), net)
    edge_ports = [(str(link.a), 1000) for link in net.links if link.is_edge]
    policy = monplace.Policy(passive={"coverage": 0.9, "history_share": share}, active=False)

    audit = monplace.audit_network(add_samplers(net, *edge_ports), policy=policy, history=history)

    assert next(check.status for check in audit.checks if check.name == "history") == verdict
    expected = (18, 0, 1.0) if verdict == "pass" else (24, 6, 0.75)
    assert (audit.history.intervals, audit.history.missing, audit.history.met_share) == expected


def test_old_readings_at_a_longer_step_are_not_gaps(tmp_path, net, bps):
    hourly = [[t - 8 * 3600, *rest] for t, *rest in iter_history_rows(net, bps[:8], step_s=3600)]
    history = read_history(
        write_rows(tmp_path / "h.csv", [*hourly, *iter_history_rows(net, bps)]), net
    )
    assert (len(history), history.missing_count) == (32, 0)


@pytest.mark.parametrize(
    "format_time",
    [lambda i: f"2025-10-26 0{(1, 2, 2, 3)[i]}:30", lambda i: "1.74E+09"],
    ids=["clock change", "rounded"],
)
def test_different_rates_at_one_time_are_refused_with_the_cause(tmp_path, net, bps, format_time):
    rows = (
        [format_time((t - START_S) // STEP_S), *rest]
        for t, *rest in iter_history_rows(net, bps[:4])
    )
    with pytest.raises(InputError, match=r"line \d+, column time: .*clock change.*rounds"):
        read_history(write_rows(tmp_path / "h.csv", rows), net)


def test_identical_rows_may_repeat(tmp_path, net, bps, same):
    same(
        read_history(write_rows(tmp_path / "h.csv", [*iter_history_rows(net, bps)] * 2), net).bps,
        bps,
    )


@pytest.mark.parametrize("date", ["03/0{}/2025", "0{}/03/2025"])
def test_daily_files_settle_the_order_of_day_and_month_together(tmp_path, net, bps, date):
    for day in (4, 5):
        rows = iter_history_rows(net, bps, step_s=3600)
        dated = ([f"{date.format(day)} {(t - START_S) // 3600}:00", *rest] for t, *rest in rows)
        write_rows(tmp_path / f"{day}.csv", dated)
    history = read_history(tmp_path, net)
    assert history.get_end_time(0) == datetime(2025, 3, 4, tzinfo=UTC)
    assert (len(history), history.missing_count, history.findings) == (48, 0, ())


@pytest.mark.parametrize("label", ["replica", "job"])
@pytest.mark.parametrize("offset_s", [0, 25, 140])
def test_two_replicas_give_what_one_gives(read_series, net, bps, same, label, offset_s):
    first = list(iter_snmp_series(net, bps))
    second = [
        {
            "metric": time_series["metric"] | {label: "z"},
            "values": [[t + offset_s, str(int(v) + 7)] for t, v in time_series["values"]],
        }
        for time_series in first
    ]
    same(read_series([*first, *second]).bps, bps)
    for time_series in first:
        del time_series["values"][9:12]
    for time_series in second:
        del time_series["values"][15:21]
    history = read_series([*second, *first])
    same(history.bps, bps)
    assert history.missing_count == 0


def relabel_gnmic(device, interface, direction):
    name = f"gnmic_ports_interfaces_interface_state_counters_{direction}_octets"
    return {
        "__name__": name,
        "instance": "a:9804",
        "source": f"{device}:6030",
        "interface_name": interface,
    }


def relabel_junos_exporter(device, interface, direction):
    name = f"junos_interface_{'receive' if direction == 'in' else 'transmit'}_bytes"
    return {"__name__": name, "instance": "a:9326", "target": device, "name": interface}


def relabel_telegraf(device, interface, direction, device_label="agent_host"):
    name = f"snmp_ifHC{direction.title()}Octets"
    return {"__name__": name, "host": "a", device_label: device, "ifName": interface}


@pytest.mark.parametrize(
    "relabel",
    [
        relabel_gnmic,
        relabel_junos_exporter,
        relabel_telegraf,
        lambda *names: relabel_telegraf(*names, device_label="source"),
    ],
)
def test_each_exporter_is_read_when_a_router_is_the_poller(read_series, net, bps, same, relabel):
    series = list(iter_snmp_series(net, bps))
    for time_series in series:
        labels = time_series["metric"]
        direction = "in" if labels["__name__"] == "ifHCInOctets" else "out"
        time_series["metric"] = relabel(labels["instance"][0], labels["ifName"], direction)
    history = read_series(series)
    same(history.bps, bps)
    assert not history.findings


def generate_range_query(net, arc_bps, scrape_s, step_s):
    """Steady loads as a range query shows them: each step repeats the last scrape before it."""
    for end, *arcs in iter_polled_ends(net, both=True):
        offset_s = 31 * ord(end.device) % scrape_s
        for name, arc in zip(("ifHCInOctets", "ifHCOutOctets"), arcs, strict=True):
            steps = range(scrape_s, scrape_s + 120 * step_s, step_s)
            scrapes = ((t, t - (t - offset_s) % scrape_s) for t in steps)
            yield {
                "metric": {"__name__": name, "instance": end.device, "ifName": end.interface},
                "values": [[START_S + t, f"{arc_bps[arc] / 8 * at:.0f}"] for t, at in scrapes],
            }


def test_a_saved_query_with_a_step_below_the_scrape_interval_has_true_rates(read_series, net, bps):
    history = read_series(generate_range_query(net, bps[0], scrape_s=90, step_s=60))
    np.testing.assert_allclose(history.bps, np.tile(bps[0], (len(history), 1)), rtol=0.01)
    assert len(history) >= 76
    assert history.missing_count == 0


def test_a_saved_query_whose_step_hides_the_scrape_times_is_named(read_series, net, bps):
    history = read_series(generate_range_query(net, bps[0], scrape_s=120, step_s=300))
    assert [finding.id for finding in history.findings] == ["history-times-inexact"]
    assert not read_series(generate_range_query(net, bps[0], scrape_s=60, step_s=300)).findings


def test_packet_counters_set_the_samples_per_second(read_series, net, bps, same):
    steady = np.tile(bps[0], (6, 1))
    pps = steady / (8 * 100)
    series = list(iter_snmp_series(net, steady))
    for kind, fraction in (("Ucast", 0.75), ("Multicast", 0.25)):
        for time_series in iter_snmp_series(net, 8 * fraction * pps):
            time_series["metric"]["__name__"] = time_series["metric"]["__name__"].replace(
                "Octets", f"{kind}Pkts"
            )
            series.append(time_series)
    history = read_series(series)
    same(history.pps, pps)

    policy = monplace.Policy(passive={"coverage": 1, "candidates": "edge"}, active=False)
    plan = monplace.make_plan(net, policy=policy, history=history).passive
    entering = {(end.device, end.interface): arc for end, arc, _ in iter_polled_ends(net)}
    expected = sum(pps[0, entering[m.device, m.interface]] / m.rate for m in plan.monitors)
    assert plan.samples_per_s == pytest.approx(expected, rel=1e-3)


def test_a_poll_is_appended_without_reading_the_file_and_replaces_a_torn_row(tmp_path):
    snapshot = monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml"))
    noon = datetime(2025, 3, 3, 12, tzinfo=UTC)
    polls = [snapshot.model_copy(update={"taken_at": noon + timedelta(minutes=m)}) for m in (0, 5)]
    append_poll(tmp_path, polls[0])
    path = tmp_path / "2025-03-03.csv"
    before = path.read_text() + f"# {'x' * 2**22}\n"
    path.write_text(before + "2025-03-03T12:02:00Z,bb1,Ethernet1,12")

    tracemalloc.start()
    try:
        append_poll(tmp_path, polls[1])
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()

    assert path.read_text().startswith(f"{before}2025-03-03T12:05:00Z,")
    history = read_history(tmp_path, monplace.discover(snapshot))
    assert [history.get_end_time(index) for index in range(len(history))] == [
        p.taken_at for p in polls
    ]
