import gzip
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from nornir_monplace import InputError, read_history
from nornir_monplace.files import text
from nornir_monplace.model.network import End, Link, Network, Router
from tests.support.histories import (
    HEADER,
    START_S,
    STEP_S,
    compute_interval_loads,
    iter_history_rows,
    write_rows,
)


@pytest.fixture
def read(tmp_path, net):
    return lambda rows, on=net, **options: read_history(
        write_rows(tmp_path / "h.csv", rows, **options), on
    )


def list_finding_ids(history):
    return [finding.id for finding in history.findings]


@pytest.mark.parametrize("both", [False, True])
def test_one_end_of_a_link_is_enough_and_rows_come_in_any_order(read, net, bps, same, both):
    history = read(list(iter_history_rows(net, bps, both))[::-1])
    same(history.bps, bps)
    assert history.times.tolist() == [START_S + STEP_S * i for i in range(len(bps))]
    assert not history.findings
    assert not history.down.any()


BERLIN = timezone(timedelta(hours=1))
SPELLINGS = {
    "iso": lambda t: t.isoformat(),
    "offset": lambda t: t.astimezone(BERLIN).isoformat(),
    "minutes": lambda t: f"{t:%Y-%m-%d %H:%M}",
    "slashes": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "milliseconds": lambda t: int(t.timestamp() * 1e3),
    "nanoseconds": lambda t: int(t.timestamp()) * 10**9,
    "spreadsheet": lambda t: t.timestamp() / 86_400 + 25_569,
    "compact": lambda t: f"{t:%Y%m%d%H%M}",
    "american": lambda t: f"{t.month}/{t.day}/{t:%y %I:%M %p}",
    "british": lambda t: f"{t:%d/%m/%Y %H:%M}",
    "german": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "date": lambda t: f"{t.astimezone(BERLIN):%a %b %d %H:%M:%S CET %Y}",
    "javascript": lambda t: f"{t.astimezone(BERLIN):%a %b %d %Y %H:%M:%S GMT+0100 (Mitteleuropa)}",
    "words": lambda t: f'"{t:%b %d, %Y %I:%M %p}"',
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_times_in_any_common_spelling(read, net, bps, same, spelling):
    rows = iter_history_rows(net, bps, step_s=4 * 3600)
    history = read([SPELLINGS[spelling](datetime.fromtimestamp(t, UTC)), *r] for t, *r in rows)
    assert history.times.tolist() == [START_S + 4 * 3600 * i for i in range(len(bps))]
    same(history.bps, bps)
    assert not history.findings


def test_ambiguous_date_is_reported(read, net, bps):
    rows = (
        [f"04/03/2025,{(t - START_S) // STEP_S}:00", *r] for t, *r in iter_history_rows(net, bps)
    )
    history = read(rows, header=f"Date,{HEADER}")
    assert history.get_end_time(23) == datetime(2025, 3, 4, 23, tzinfo=UTC)
    assert list_finding_ids(history) == ["history-dates-ambiguous"]


@pytest.mark.parametrize(
    ("number", "delimiter", "encoding"),
    [
        (lambda n: f"{n},0", ";", "utf-8-sig"),
        (lambda n: f"{n:,}".replace(",", "."), ";", "cp1252"),
        (lambda n: f'"{n:,}"', ",", "utf-16"),
        (lambda n: f"{n / 1e6} Mb/s", "\t", "utf-16"),
    ],
)
def test_spreadsheet_csv_dialects_are_read(
    read, net, bps, same, monkeypatch, number, delimiter, encoding
):
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", 3000)
    rows = (
        [t, d.upper(), f" {i}", number(a), number(b)]
        for t, d, i, a, b in iter_history_rows(net, bps)
    )
    header = "Loads\n\nTimestamp,Host,Port,In (bps),Out (bps)"
    same(read(rows, header=header, delimiter=delimiter, encoding=encoding).bps, bps)


def test_directory_with_compressed_and_corrupt_daily_files(tmp_path, net, bps, same):
    rows = list(iter_history_rows(net, bps))
    write_rows(tmp_path / "1.csv", rows[:120])
    compressed = gzip.compress(write_rows(tmp_path / "2.csv.gz", rows[120:]).read_bytes())
    (tmp_path / "2.csv.gz").write_bytes(compressed)
    (tmp_path / "3.csv.gz").write_bytes(compressed[:200])
    history = read_history(tmp_path, net)
    same(history.bps, bps)
    assert list_finding_ids(history) == ["history-files-skipped"]
    assert "3.csv.gz: the archive is damaged" in history.findings[0].message


@pytest.mark.parametrize(
    ("column", "cell", "expected_message"),
    [
        (0, "noon", "line 202, column time: 'noon' is no date"),
        (1, "", "line 202, column device: it is empty"),
        (3, "lots", "line 202, column in_bps: 'lots' is not a bit rate"),
        (3, "inf", "line 202, column in_bps"),
        (4, "1,234", "line 202: 6 values under 5 columns"),
    ],
)
def test_error_names_its_line(read, net, bps, monkeypatch, column, cell, expected_message):
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", 1000)
    rows = list(iter_history_rows(net, bps))
    rows[200][column] = cell
    with pytest.raises(InputError, match=expected_message):
        read(rows)


@pytest.mark.parametrize(
    ("rows", "expected_message"),
    [
        ([], "it has no rows"),
        ([[0, "other", "eth1", 1, 1]], "no rate for any link .* only for other"),
        ([[0, "a", "eth1", 0, 0]], "no interval has any traffic"),
    ],
)
def test_a_history_with_nothing_to_use_is_refused(read, rows, expected_message):
    with pytest.raises(InputError, match=expected_message):
        read(rows)


def test_devices_with_different_poll_offsets_and_steps_share_intervals(read, net, bps, same):
    rng, rows = np.random.default_rng(0), []
    for time_s, device, *rest in iter_history_rows(net, bps):
        delay_s = {"a": 0, "b": 20, "c": 45, "d": 70}[device] + rng.integers(-3, 4)
        rows.append([time_s + delay_s, device, *rest])
    same(read(rows).bps, bps)
    frequent_rows = [
        [r[0] + s, *r[1:]]
        for r in iter_history_rows(net, bps)
        if r[1] == "a"
        for s in (60, 120, 180)
    ]
    same(read([*iter_history_rows(net, bps), *frequent_rows]).bps, bps)


def test_gaps_are_left_out_and_counted(read, net, bps, same):
    at = [START_S + STEP_S * i for i in range(len(bps))]
    rows = [
        r
        for r in iter_history_rows(net, bps)
        if r[0] not in at[3:5] and (r[0], r[1]) != (at[9], "b")
    ]
    history = read(rows)
    same(history.bps, np.delete(bps, [3, 4, 9], axis=0))
    (finding,) = history.findings
    assert "2 intervals without any reading; 1 interval left out" in finding.message


def test_gap_on_a_low_traffic_port_is_filled(read, net, bps, same):
    low_loads = np.array(bps)
    low_loads[:, -2:] = np.arange(1, len(bps) + 1)[:, None] * 1000
    rows = list(iter_history_rows(net, low_loads))
    rows[6 * 12 - 1][3:] = "NaN", ""
    history = read(rows)
    same(history.bps, low_loads)
    assert "2 small loads filled in" in history.findings[0].message


@pytest.mark.parametrize("outlier", [-3 * 10**9, 4 * 10**17])
def test_a_poller_s_rate_across_a_reset_is_not_traffic(read, net, bps, same, outlier):
    rows = list(iter_history_rows(net, bps, both=True))
    rows[0][3] = outlier
    history = read(rows)
    same(history.bps, bps)
    assert list_finding_ids(history) == ["history-counter-resets"]


def test_a_link_that_was_down_is_marked(read, net, bps, matrices):
    loads = np.vstack([bps[:20], compute_interval_loads(net, matrices[20:], failed_link=1)])
    history = read(iter_history_rows(net, loads))
    assert np.argwhere(history.down).tolist() == [[at, 1] for at in range(20, 24)]
    assert "4 intervals of the history: b:eth2 -- c:eth1 (4)" in history.findings[0].message


def test_a_renamed_port_is_followed_back_and_a_new_one_was_idle(read, net, bps, same):
    loads = np.array(bps)
    loads[:10, -2:] = 0
    loads[:, 8:10] = 5e8
    rows = [r for r in iter_history_rows(net, loads) if any(r[3:])]
    for row in rows:
        if row[1:3] == ["a", "edge1"] and row[0] < START_S + 7 * STEP_S:
            row[2] = "old7"
    history = read(rows)
    same(history.bps, loads)
    assert list_finding_ids(history) == ["history-ports-renamed", "history-ports-new"]
    assert "a:old7 to edge1" in history.findings[0].message


def test_port_missing_from_the_history_stays_unknown(read, net, bps):
    rows = [
        [t, d, "x9" if (d, i) == ("d", "edge2") else i, *r]
        for t, d, i, *r in iter_history_rows(net, bps)
    ]
    history = read(rows)
    assert np.isnan(history.bps).any(axis=0).tolist() == [False] * 22 + [True] * 2
    assert list_finding_ids(history) == ["history-ports-missing", "history-ports-unmatched"]


def test_bundles_and_subinterfaces_count_each_byte_once(read):
    ends = [
        End("r", "Port-Channel1", members=("Ethernet1", "Ethernet2")),
        End("r", "Ethernet3"),
        End("r", "Ethernet3.10", parent="Ethernet3"),
        End("r", "xe-0/0/0.0", parent="xe-0/0/0"),
    ]
    router = replace(Router("r"), addresses=("192.0.2.1",))
    polled = {"Et1": 10, "Et2": 20, "Et3": 100, "Et3.10": 40, "xe-0/0/0": 7, "xe-0/0/0.0": 1}
    rows = [[START_S, "192.0.2.1", name, value, 2 * value] for name, value in polled.items()]
    history = read(rows, on=Network((router,), tuple(map(Link, ends))))
    assert history.bps.tolist() == [[60, 30, 120, 60, 80, 40, 14, 7]]
    assert not history.findings
