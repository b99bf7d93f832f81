"""sflowtool's and goflow's formats, and reading flow files in bounded memory."""

import gzip
import json
import pickle
import random
import tracemalloc
from collections import Counter
from pathlib import Path

import pytest

from nornir_monplace import InputError, read_flows
from nornir_monplace.files import text
from nornir_monplace.files.flows import aggregation, json_stream, read, records, times

EXPORTER = "192.0.2.1"
# Input, output, bytes, source and destination.
SAMPLES = [(3, 4, 146, "203.0.113.2", "198.51.100.7"), (3, 4, 1518, "2001:db8::1", "2001:db8::2")]


@pytest.fixture
def write(tmp_path):
    def write_file(content):
        (tmp_path / "flows").write_text(content)
        return tmp_path / "flows"

    return write_file


@pytest.fixture
def small_buffers(monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", 20_000)
    monkeypatch.setattr(json_stream, "_MAX_OBJECT_LENGTH", 2000)
    monkeypatch.setattr(records, "_BATCH_SIZE", 200)
    monkeypatch.setattr(aggregation, "_MAX_BUFFERED_SUBTOTALS", 300)
    monkeypatch.setattr(times, "_MAX_TIMELINE_ROWS", 400)


def build_datagram():
    samples = [{"sampleType": "COUNTERSSAMPLE", "elements": [{"ifInOctets": "9"}]}]
    for input_port, output_port, size, source, destination in SAMPLES:
        suffix = "6" if ":" in source else ""
        header = {
            "sampledPacketSize": str(size),
            f"srcIP{suffix}": source,
            f"dstIP{suffix}": destination,
        }
        ports = {"inputPort": str(input_port), "outputPort": str(output_port)}
        samples.append(
            {"sampleType": "FLOWSAMPLE", "meanSkipCount": "400", **ports, "elements": [header]}
        )
    return {"datagramVersion": "5", "agent": EXPORTER, "samples": samples}


def format_samples(template):
    return "".join(template.format(*sample) + "\n" for sample in SAMPLES)


FORMATS = {
    "sflowtool -j": json.dumps(build_datagram()),
    "sflowtool -J": json.dumps(build_datagram(), indent=1),
    "sflowtool -L, the fields of -l": format_samples(
        "FLOWSAMPLE,192.0.2.1,{0},{1},a,b,2048,0,0,{3},{4},6,0,64,1,2,16,{2},0,400"
    ),
    "sflowtool -L, with a header": "srcIP,dstIP,agent,meanSkipCount,inputPort,outputPort,"
    "sampledPacketSize\n" + format_samples("{3},{4},192.0.2.1,400,{0},{1},{2}"),
    "goflow": format_samples(
        "Type:SFLOW_5 SamplingRate:400 SamplerAddress:192.0.2.1 Bytes:{2} Packets:1 SrcAddr:{3} "
        "DstAddr:{4} NextHop: InIf:{0} OutIf:{1} SrcMac:00:00:5e:00:53:01"
    ),
    "goflow2": format_samples(
        "type=SFLOW_5 sampling_rate=400 sampler_address=192.0.2.1 bytes={2} packets=1 "
        "src_addr={3} dst_addr={4} as_path=[1 2] in_if={0} out_if={1}"
    ),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_aggregate(write, name):
    (aggregate,) = read_flows(write(FORMATS[name])).aggregates
    assert (aggregate.exporter, aggregate.input, aggregate.output) == (EXPORTER, 3, 4)
    assert (aggregate.rate, aggregate.scaled, aggregate.packets, aggregate.octets) == (
        400,
        False,
        2,
        1664,
    )
    assert [(s.addresses.source, s.addresses.destination) for s in aggregate.subtotals] == [
        sample[3:] for sample in SAMPLES
    ]


def test_sflowtool_json_has_times_and_may_describe_an_output_in_words(write):
    datagrams = [build_datagram() | {"unixSecondsUTC": str(1_772_400_001 + s)} for s in range(31)]
    datagrams[0]["samples"][1]["outputPort"] = "multiple 3"
    flows = read_flows(write("\n".join(map(json.dumps, datagrams))))
    assert {aggregate.output: aggregate.packets for aggregate in flows.aggregates} == {
        None: 1,
        4: 61,
    }
    assert flows.span_s[0] <= 30 <= flows.span_s[1] < 40


def generate_records(count):
    rng = random.Random(count)
    for index in range(count):
        end_s = 1_772_400_000.25 + 60 * index / count + 10**6 * (index % 1000 == 7)
        yield {
            "ip4_router": EXPORTER,
            "input_snmp": rng.randint(1, 3),
            "src4_addr": f"10.0.{rng.randrange(256)}.{rng.randrange(256)}",
            "in_packets": 8 * rng.randint(1, 9),
            "in_bytes": 900,
            "first": end_s - rng.randint(0, 3),
            "last": end_s,
        }


def format_csv(rows):
    return "\n".join([",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)])


@pytest.mark.parametrize(
    "serialise",
    [
        format_csv,
        json.dumps,
        lambda rows: json.dumps({"meta": [{"name": "x"}], "data": rows, "rows": 1}, indent=1),
    ],
    ids=["csv", "array on one line", "clickhouse"],
)
def test_small_buffers_change_no_result(write, request, serialise):
    rows = list(generate_records(2000))
    path = write(serialise(rows))
    unbounded = read_flows(path)
    request.getfixturevalue("small_buffers")
    bounded = read_flows(path)

    assert bounded == unbounded
    assert (bounded.mistimed_records, {aggregate.step for aggregate in bounded.aggregates}) == (
        2,
        {8},
    )
    expected = Counter()
    for row in rows:
        expected[row["input_snmp"], row["src4_addr"]] += row["in_packets"]
    for flows in (bounded, bounded, pickle.loads(pickle.dumps(bounded))):
        actual = Counter()
        for aggregate in flows.aggregates:
            for subtotal in aggregate.subtotals:
                actual[aggregate.input, subtotal.addresses.source] += subtotal.packets
        assert actual == expected


def test_memory_does_not_grow_with_the_records(write, small_buffers):
    def measure_peak_bytes(count):
        path = write(format_csv(list(generate_records(count))))
        tracemalloc.start()
        try:
            read_flows(path)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    measure_peak_bytes(10)
    assert measure_peak_bytes(8000) < 1.3 * measure_peak_bytes(2000)


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (read, "MAX_RECORDS", "flows: more than the limit of 2 flow records"),
        (aggregation, "MAX_AGGREGATES", "more than the limit of 2 combinations"),
    ],
)
def test_a_limit_is_reported_in_one_line(write, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match=rf"\A.*{message}.*\Z"):
        read_flows(write(format_csv(list(generate_records(50)))))


def test_an_unusable_temporary_directory_is_named(write, small_buffers, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="Set TMPDIR"):
        read_flows(write(format_csv(list(generate_records(400)))))


def test_an_error_in_a_later_chunk_names_its_line(write, small_buffers):
    rows = list(generate_records(900))
    rows[800]["in_packets"] = "many"
    for content, line in ((format_csv(rows), 802), ("\n".join(map(json.dumps, rows)), 801)):
        with pytest.raises(InputError, match=f"line {line}: packets is 'many'"):
            read_flows(write(content))


@pytest.mark.parametrize("chunk_characters", [28, 33, 45])
def test_a_summary_is_checked_wherever_a_chunk_ends(write, monkeypatch, chunk_characters):
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", chunk_characters)
    summary = "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n9,900,9,1,1,100\n"
    with pytest.raises(InputError, match="summary counts 9 packets"):
        read_flows(write(f"ra,ipkt,ibyt\n{EXPORTER},5,500\n{summary}"))


def test_a_gzipped_file_is_read(tmp_path):
    uncompressed_path = Path(__file__).with_name("akvorado") / "flows.json"
    (tmp_path / "flows.gz").write_bytes(gzip.compress(uncompressed_path.read_bytes()))
    assert read_flows(tmp_path / "flows.gz") == read_flows(uncompressed_path)
