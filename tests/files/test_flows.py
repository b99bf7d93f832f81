import json
import random
from datetime import UTC, datetime
from pathlib import Path

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.files.flows.read import read_flows
from nornir_monplace.model.flows import Addresses

HEADER = "PEER_SRC_IP,IN_IFACE,OUT_IFACE,SAMPLING_RATE,PACKETS,BYTES\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "flows"
        path.write_text(text, encoding=encoding)
        return read_flows(path, **options)

    return read


def format_json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def build_pmacct_record(**overrides):
    return {
        "peer_ip_src": "192.0.2.1",
        "sampling_rate": 10,
        "packets": 1,
        "bytes": 100,
        **overrides,
    }


@pytest.mark.parametrize(
    ("name", "exporter", "packets", "rate", "scaled"),
    [
        ("nfacctd_ipfix_raw.csv", "10.99.0.1", 2008, 100, False),
        ("nfacctd_ipfix_raw.json", "10.99.0.1", 2008, 100, False),
        ("nfacctd_netflow9_raw.csv", "10.99.0.1", 1994, 100, False),
        ("nfacctd_netflow9_raw.json", "10.99.0.1", 1994, 100, False),
        ("sfacctd_raw.csv", "10.255.0.1", 2045, 100, False),
        ("sfacctd_raw.json", "10.255.0.1", 2045, 100, False),
        ("sfacctd_renormalized.csv", "10.255.0.1", 199_416, None, True),
        ("sfacctd_renormalized.json", "10.255.0.1", 204_500, None, True),
        ("nfdump_netflow9_unscaled.csv", "10.99.0.1", 82, None, None),
        ("nfdump_sflow.csv", "10.99.0.4", 400, None, None),
        ("nfdump_sflow_by_router_inif.csv", "10.99.0.4", 205_300, None, None),
    ],
)
def test_real_output(data, name, exporter, packets, rate, scaled):
    aggregates = read_flows(data / "collectors" / name).aggregates
    assert {(t.exporter, t.rate, t.scaled, t.out_index) for t in aggregates} == {
        (exporter, rate, scaled, None)
    }
    assert sum(aggregate.packets for aggregate in aggregates) == packets


@pytest.mark.parametrize(
    ("name", "scaled"),
    [
        ("nfdump_ipfix_unscaled.json", False),
        ("nfdump_netflow9_unscaled.json", False),
        ("nfdump_netflow9_nfcapd_s100.json", True),
        ("nfdump_sflow.json", True),
    ],
)
def test_real_nfdump_json(data, name, scaled):
    path = data / "collectors" / name
    aggregates, records = read_flows(path).aggregates, json.loads(path.read_text())
    assert {aggregate.scaled for aggregate in aggregates} == {scaled}
    assert sum(t.octets for t in aggregates) == sum(record["in_bytes"] for record in records)
    assert {t.in_index for t in aggregates} == {record["input_snmp"] for record in records}


def test_a_list_of_exporters_supplies_the_rates(data):
    listed, records = (
        data / "collectors" / name for name in ("nfdump_exporters_sflow.txt", "nfdump_sflow.csv")
    )
    aggregates = read_flows([listed, records]).aggregates
    assert {(t.in_index, t.rate, t.scaled) for t in aggregates} == {(2, 50, True), (3, 200, True)}
    with pytest.raises(InputError, match="only adds their rates"):
        read_flows(listed)


def test_counter_samples_are_not_flows(data):
    with pytest.raises(InputError, match="counter samples"):
        read_flows(data / "collectors" / "sfacctd_counters_ovs.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SRC_IP,PACKETS,BYTES\n192.0.2.1,1,1\n", "no column names the exporter"),
        (format_json_lines({"packets": 1, "bytes": 1}), "line 1: the record has no exporter"),
        (
            format_json_lines(build_pmacct_record()) + '{"peer_ip_src": "192',
            "line 2: not a whole JSON record",
        ),
        ("[" + format_json_lines(build_pmacct_record()), "not a whole JSON record"),
        (
            format_json_lines(build_pmacct_record(), build_pmacct_record(packets=-1)),
            "line 2: packets is '-1'",
        ),
        (format_json_lines(build_pmacct_record(packets=True)), "packets is 'True'"),
        (HEADER + "192.0.2.1,1,0,10,1.5 M,9\n", "line 2: packets is '1.5 M'"),
        (HEADER + "192.0.2.1,1,0,10\n", "line 2: the record lacks its packets"),
        (HEADER + "192.0.2.1,1,0,1.000,1,99\n", "line 2: rate is '1.000'"),
        (HEADER + "router,1,0,10,1,9\n", "not an IP address"),
        (
            format_json_lines(build_pmacct_record(timestamp_arrival="01/02/2025 10:00")),
            "--flows-seconds",
        ),
        (
            format_json_lines(
                build_pmacct_record(), {"ip4_router": "192.0.2.1", "in_packets": 1, "in_bytes": 1}
            ),
            "twice",
        ),
        (
            "ra,ipkt,ibyt\n192.0.2.1,5,500\nSummary\n"
            "flows,bytes,packets,avg_bps,avg_pps,avg_bpp\n9,900,9,1,1,100\n",
            "summary counts 9 packets",
        ),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_option_may_not_contradict_the_file(read):
    with pytest.raises(InputError, match="Leave out --flows-scaled"):
        read(format_json_lines(build_pmacct_record()), scaled=True)


@pytest.mark.parametrize("text", ["", "[\n]\n", HEADER, "ra,ipkt,ibyt\nNo matching flows\n"])
def test_empty_collector_output_has_no_aggregates(read, text):
    assert read(text).aggregates == ()


def test_markers_repeated_headers_and_mapped_addresses(read):
    purge = "--START (7)--\n" + HEADER + "::ffff:192.0.2.1,3,0,0,2,200\n--END (7)--\n"
    (aggregate,) = read(purge * 2).aggregates
    assert (aggregate.exporter, aggregate.packets, aggregate.rate, aggregate.scaled) == (
        "192.0.2.1",
        4,
        None,
        False,
    )
    marked = format_json_lines(
        {"event_type": "purge_init"}, build_pmacct_record(), {"event_type": "purge_close"}
    )
    assert read(marked).aggregates[0].packets == 1


def test_span_of_samples_is_by_the_collectors_clock(read):
    start = 1_700_000_000.5
    records = [build_pmacct_record(timestamp_arrival=str(start + i / 10)) for i in range(3001)]
    records[5]["timestamp_start"] = str(start - 3600)
    flows = read(format_json_lines(*records))
    assert flows.span_s == pytest.approx((300, 301), abs=0.01)
    assert flows.period[0] == datetime.fromtimestamp(start, UTC)


def test_span_allows_for_the_life_of_flows(read):
    text = "ts,te,ra,ipkt,ibyt\n" + "".join(
        f"2025-01-01 10:0{m}:00,2025-01-01 10:0{m + 1}:00,192.0.2.1,1,9\n" for m in range(6)
    )
    assert read(text).span_s == (299, 361)
    assert read(text, seconds=300).span_s == (300, 300)


@pytest.mark.parametrize("hours", [-700, -5, -0.3, 0.3, 9, 10**6])
@pytest.mark.parametrize("outlier_fields", ["first", "last", "first last", "first last received"])
@pytest.mark.parametrize("fields", ["first last", "first last received"])
def test_outlier_timestamps_do_not_set_the_span(read, fields, outlier_fields, hours):
    def build_record(i):
        ends = {"first": 5 * i - 9.5, "last": 5 * i + 0.5, "received": 5 * i + 0.5}
        offsets = dict.fromkeys(
            outlier_fields.split() if i in (7, 20, 21, 44) else (), 3600 * hours
        )
        times = {name: str(1.7e9 + ends[name] + offsets.get(name, 0)) for name in fields.split()}
        return {"ip4_router": "192.0.2.1", "in_packets": 1, "in_bytes": 99, **times}

    flows = read(format_json_lines(*map(build_record, range(61))))
    assert flows.span_s == (300, 310)
    assert (flows.period[1] - flows.period[0]).total_seconds() == 300
    assert flows.aggregates[0].packets == 61


def test_times_that_are_left_out_are_counted(read):
    records = [build_pmacct_record(timestamp_arrival=str(1.7e9 + 0.5 + i)) for i in range(100)]
    assert read(format_json_lines(*records)).mistimed_records == 0
    outliers = [
        build_pmacct_record(timestamp_arrival="1600000000"),
        build_pmacct_record(timestamp_arrival="0"),
    ]
    assert read(format_json_lines(*records, *outliers)).mistimed_records == 2
    assert read(format_json_lines(*records, *[build_pmacct_record()] * 100)).span_s is None


def build_goflow2_record(second, **overrides):
    nanoseconds = int((1_772_445_600 + second) * 10**9)
    times = dict.fromkeys(("time_received_ns", "time_flow_start_ns"), nanoseconds)
    counts = {"sampling_rate": 512, "packets": 1, "bytes": 90, "in_if": 9, "out_if": 2}
    return {"type": "SFLOW_5", "sampler_address": "192.0.2.1", **times, **counts, **overrides}


def test_goflow2(read):
    address_fields = {"bgp_next_hop": "192.0.2.7", "next_hop": "", "dst_addr": "203.0.113.9"}
    flows = read(
        format_json_lines(
            *(build_goflow2_record(i / 10 + 0.05, **address_fields) for i in range(3001))
        )
    )
    (aggregate,) = flows.aggregates
    assert (flows.tool, aggregate.rate, aggregate.scaled, aggregate.octets) == (
        "goflow2",
        512,
        False,
        270_090,
    )
    assert (aggregate.input, aggregate.output) == (9, 2)
    assert aggregate.subtotals[0].addresses == Addresses("192.0.2.7", "", "203.0.113.9")
    assert flows.span_s == pytest.approx((300, 301), abs=0.01)


@pytest.mark.parametrize(
    ("changed", "field", "value"),
    [
        ({"sampling_rate": 0}, "rate", None),
        ({"sampling_rate": 1}, "scaled", False),
        ({"sampler_address": "wAACCQ=="}, "exporter", "192.0.2.9"),
        ({"out_if": 0x40000102}, "output", None),
        ({"out_if": 0x80000003}, "output", None),
        ({"out_if": 0x49000001}, "output", 0x49000001),
        ({"time_received_ns": "2026-03-02T10:00:00.064235982Z"}, "packets", 1),
    ],
)
def test_goflow2_edge_cases(read, changed, field, value):
    assert (
        getattr(read(format_json_lines(build_goflow2_record(0, **changed))).aggregates[0], field)
        == value
    )


def test_goflow2_version_1(read):
    record = {"Type": "IPFIX", "SamplerAddress": "192.0.2.1", "TimeReceived": 1_772_445_601}
    counts = {"SamplingRate": 64, "Packets": 3, "Bytes": 900, "OutIf": 4, "FlowDirection": 1}
    flows = read(format_json_lines(record | counts))
    assert [(t.sampled_at, t.egress, t.rate, t.packets) for t in flows.aggregates] == [
        (4, True, 64, 3)
    ]
    assert flows.period[0] == datetime(2026, 3, 2, 10, 0, 1, tzinfo=UTC)


def format_sflowtool_line(output=4, size=146, rate=400):
    ethernet = "00005e005301,00005e005302,0x0800,0,0"
    packet = "203.0.113.2,198.51.100.7,17,0x00,64,5000,53,0x00"
    return f"FLOW,192.0.2.1,3,{output},{ethernet},{packet},{size},{size - 18},{rate}\n"


def test_sflowtool(read):
    counters = "CNTR,192.0.2.1,3,6,1000000000,1,3,900,9,0,0,0,0,0,800,8,0,0,0,0,0\n"
    flows = read(
        counters
        + format_sflowtool_line()
        + format_sflowtool_line(size=1518)
        + format_sflowtool_line(-2147483645, rate=800)
    )
    assert (flows.tool, flows.span_s) == ("sflowtool", None)
    assert [
        (t.input, t.output, t.rate, t.scaled, t.packets, t.octets) for t in flows.aggregates
    ] == [
        (3, 4, 400, False, 2, 1664),
        (3, None, 800, False, 1, 146),
    ]
    assert flows.aggregates[0].subtotals[0].addresses[2:] == ("198.51.100.7", "203.0.113.2")
    assert read(counters).aggregates == ()
    with pytest.raises(InputError, match="line 2: 4 values"):
        read(format_sflowtool_line() + format_sflowtool_line()[:18])


@pytest.mark.parametrize("suffix", ["csv", "tsv", "jsonl", "json"])
def test_akvorado(suffix):
    """ClickHouse wrote these files, from three made-up rows in Akvorado's columns."""
    flows = read_flows(Path(__file__).with_name("akvorado") / f"flows.{suffix}")
    assert [(t.exporter, t.sampled_at, t.rate, t.scaled, t.octets) for t in flows.aggregates] == [
        ("192.0.2.1", "gigabitethernet0/1", 1000, False, 3700),
        ("2001:db8::2", "port-channel1", 500, False, 64),
    ]
    assert flows.aggregates[0].subtotals[0].addresses.next_hop == "::ffff:192.0.2.2"
    assert (flows.tool, flows.span_s[0]) == ("akvorado", 297)


def test_minute_resolution_span_includes_the_last_minute(read):
    rows = "".join(f"2026-03-02 10:{m:02}:00,192.0.2.1,9,900\n" for m in range(30)) * 50
    assert read("TimeReceived,ExporterAddress,Packets,Bytes\n" + rows).span_s == (1680, 1800)


def test_nfdump_1_7_5(tmp_path):
    listed, records = tmp_path / "exporters", tmp_path / "flows.csv"
    listed.write_text("Exporters:\nSysID: 2, IP: 192.0.2.1, version: 9\n  Sampler, interval: 50\n")
    records.write_text(
        "routerIP,exporterID,input,srcAS,dstAddr,bgpNextIP,packets,bytes\n"
        "192.0.2.1,2,3,64500,203.0.113.9,192.0.2.7,100,9000\n"
    )
    (aggregate,) = read_flows([records, listed]).aggregates
    assert (aggregate.rate, aggregate.scaled) == (50, True)
    assert aggregate.subtotals[0].addresses == Addresses("192.0.2.7", "", "203.0.113.9")
    records.write_text("firstSeen,duration,proto,srcAddr,dstAddr,packets,bytes,flows\n")
    with pytest.raises(InputError, match=r"-o 'csv:%ts,%te,%tr,%ra,%exp"):
        read_flows(records)


def test_span_of_history_bins(read):
    records = [build_pmacct_record(stamp_inserted=f"2025-01-01 10:{m:02}:00") for m in range(30)]
    assert read(format_json_lines(*records)).span_s == (28 * 60, 30 * 60)
    assert read(format_json_lines(records[0])).span_s is None


@pytest.mark.parametrize("seed", range(20))
def test_every_form_gives_the_same_sums(read, seed):
    rng = random.Random(seed)
    rows = [
        (f"192.0.2.{rng.randint(1, 3)}", rng.randint(1, 3), 0, 64, rng.randint(1, 10**7), 999)
        for _ in range(rng.randint(1, 30))
    ]
    keys = ("peer_ip_src", "iface_in", "iface_out", "sampling_rate", "packets", "bytes")
    records = [dict(zip(keys, row, strict=True)) for row in rows]
    table = HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows)
    forms = [
        read(table),
        read("Flows\r\n" + table.lower().replace(",", ";"), encoding="utf-16"),
        read(format_json_lines(*records)),
        read(json.dumps(records, indent=2), encoding="utf-8-sig"),
    ]
    expected = {}
    for exporter, index, *_, packets, _ in rows:
        expected[exporter, index] = expected.get((exporter, index), 0) + packets
    for flows in forms:
        assert {(t.exporter, t.in_index): t.packets for t in flows.aggregates} == expected


@pytest.mark.parametrize("seed", range(10))
def test_corrupt_input_is_parsed_or_raises_input_error(read, seed):
    rng = random.Random(seed)
    valid_texts = [
        format_json_lines(
            build_goflow2_record(0), build_goflow2_record(9, sampler_address="wAACCQ==")
        ),
        format_sflowtool_line() * 2,
        format_json_lines(
            build_pmacct_record(timestamp_arrival="2025-01-01 10:00:00.5"),
            build_pmacct_record(iface_in=3),
        ),
        "ts,ra,in,ipkt,ibyt,opkt\n2025-01-01 10:00:00,192.0.2.1,3,5,500,0\nSummary\n"
        "flows,bytes,packets,avg_bps,avg_pps,avg_bpp\n1,500,5,1,1,100\n",
    ]
    for _ in range(60):
        text = list(rng.choice(valid_texts))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(['"', ",", "", "\n", "e99", "-", "[", "9"])
        try:
            aggregates = read("".join(text)).aggregates
        except InputError as error:
            assert "flows" in str(error)
        else:
            assert all(aggregate.packets > 0 for aggregate in aggregates)
