"""The shared parsers of times, encodings and CSV rows."""

import math
from datetime import UTC, datetime

import pytest

from nornir_monplace import InputError, read_probe_results
from nornir_monplace.files.tables import parse_table
from nornir_monplace.files.text import read_chunks, read_text
from nornir_monplace.files.times import parse_times
from nornir_monplace.files.writing import append_lines
from tests.support.networks import build_test_network
from tests.support.probing import assign_addresses, make_probe_plan

NOON_S = datetime(2025, 3, 13, 12, tzinfo=UTC).timestamp()
SPELLINGS = [
    "2025-03-13T12:00:00.000000000Z",
    "13/03/2025 12:00",
    "3/13/25 12:00 PM",
    "13.03.2025 13:00 CET",
    "13 Mar 2025 12:00",
    "2025-03-13 20:00 SGT",
    "2025-03-13 14:00 GMT+2",
    "202503131200",
    "1741867200000",
    "45729.5",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_probe_results_take_every_spelling_of_a_time(tmp_path, spelling):
    plan = make_probe_plan(assign_addresses(build_test_network([("a", "b")])), candidates=["a"])
    (tmp_path / "results").write_text(f"beacon,target,result,time\na,b,ok,{spelling}\n")
    assert read_probe_results(tmp_path / "results", plan)[0].time_s == NOON_S


@pytest.mark.parametrize(
    "text", ["2025-03-13 12:00 XYZT", "12:00", "12:00 +0100", "now", "Mar 13 12:00", "31/31/2025"]
)
def test_an_unknown_zone_or_a_missing_date_is_never_guessed(text):
    assert math.isnan(parse_times([text]).seconds[0])


def test_day_month_order_is_inferred_per_column():
    assert parse_times(["04/03/2025 12:00", "13/03/2025 12:00"]).seconds[0] == NOON_S - 9 * 86_400
    assert parse_times(["03/04/2025 12:00", "03/13/2025 12:00"]).seconds[0] == NOON_S - 9 * 86_400
    assert parse_times(["03/04/2025 12:00", "03/04/2025 13:00"]).is_ambiguous


@pytest.mark.parametrize("content", ["!\n", "\x1b[K\x1b[K", "# Москва\n\x1b[K!\n", "a,é ⇄ 東京\n"])
def test_utf_8_is_never_misdetected(tmp_path, content):
    (tmp_path / "text").write_text(content, encoding="utf-8")
    assert read_text(tmp_path / "text") == "".join(read_chunks(tmp_path / "text")) == content


def test_a_path_that_is_a_url_is_named_without_its_password():
    with pytest.raises(InputError, match=r"^http://me:\*\*\*@host: cannot be read"):
        read_text("http://me:hun/ter@2@host")


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_rows_keep_their_line_numbers_and_other_delimiters_stay_text(delimiter):
    rows = [
        ["name", '"In, bps"', "size", '"notes; misc"'],
        ["a", "1", "2", '"two\nlines"'],
        [],
        ["# comment"],
        ["b", "3", "4", "", "", ""],
    ]
    content = "Title, with a name\n" + "\n".join(map(delimiter.join, rows))
    table = parse_table(content, "t", ("name", "in_bps", "size"))
    assert table.lines == [3, 7]
    assert table.columns == {"name": ["a", "b"], "in_bps": ["1", "3"], "size": ["2", "4"]}


def test_unclosed_quote_spanning_rows_is_refused():
    with pytest.raises(InputError, match="line 2: a quote is opened"):
        parse_table('a,b,c\n1,"2,3\n4,5,6"\n7,8,9\n', "t", ("a", "b", "c"))


def test_a_failed_append_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    def fail_fsync(_):
        raise OSError(28, "No space left on device")

    append_lines(tmp_path / "log", "1\n", header="n\n")
    monkeypatch.setattr("os.fsync", fail_fsync)
    with pytest.raises(InputError, match="No space left"):
        append_lines(tmp_path / "log", "2\n", header="n\n")
    assert (tmp_path / "log").read_text() == "n\n1\n"
