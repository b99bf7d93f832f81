"""Collector exports and flow imports, tested with real pmacct and nfdump on loopback."""

import json
import shutil
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager

import pytest

from nornir_monplace import InputError, Monitor, Plan, export_plan, read_flows
from nornir_monplace.model.config import DeviceConfig, InterfaceConfig, RoutingConfig
from nornir_monplace.model.passive import PassivePlan
from nornir_monplace.model.plan import PlannedDevice

ONE, TWO = "127.0.0.11", "127.0.0.12"


def build_plan(devices, *monitors):
    names = ("cost", "lower_bound", "coverage", "seen", "seen_twice", "samples_per_s")
    passive = PassivePlan(status="feasible", monitors=monitors, **dict.fromkeys(names, 0))
    return Plan(passive=passive, devices=devices)


MEMBER = InterfaceConfig(name="GigabitEthernet0/3", bundle="Port-channel1")
IF_INDEXES = {"Gi0/1": 1, "Gi0/1.5": 15, "Gi0/2": 2, "Gi0/3": 3, "Po1": 30}
PLAN = build_plan(
    {
        "one": PlannedDevice(
            platform="ios",
            loopback=ONE,
            config=DeviceConfig(routing=RoutingConfig(interfaces=[MEMBER])),
            if_indexes=IF_INDEXES,
        ),
        "two\nid=9": PlannedDevice(platform="eos", loopback=TWO),
    },
    Monitor(device="one", interface="GigabitEthernet0/2", direction="egress", rate=200),
    Monitor(device="one", interface="GigabitEthernet0/1", scope="port", rate=100),
    Monitor(device="one", interface="Port-channel1", rate=300),
    Monitor(device="two\nid=9", interface="Ethernet1", rate=4096),
)


def test_akvorado_gets_the_names_that_snmp_gives():
    text = export_plan(_build_device_plan("one"), "akvorado")
    for term in ('InIfName = "Gi0/1"', 'InIfName LIKE "Gi0/1.%"', 'OutIfName = "Gi0/2"'):
        assert term in text
    assert all(f'"{name}"' in text for name in ("Po1", "Gi0/3", "GigabitEthernet0/1"))


def _build_device_plan(device):
    return build_plan(PLAN.devices, *(m for m in PLAN.passive.monitors if m.device == device))


def test_the_table_has_the_gathered_ifindex():
    rows = json.loads(export_plan(PLAN, "json"))["monitors"]
    assert [row["if_index"] for row in rows] == [2, 1, 30, None]


@pytest.mark.parametrize(
    ("device", "message"),
    [(PlannedDevice(), "Give its `loopback`"), (PlannedDevice(loopback=ONE), "needs this")],
)
def test_no_sampling_map_is_written_with_a_rate_missing(device, message):
    with pytest.raises(InputError, match=message):
        export_plan(
            build_plan({"one": device}, *_build_device_plan("one").passive.monitors), "pmacct"
        )


def test_a_long_sampling_map_says_what_pmacct_needs_to_read_it():
    device = PlannedDevice(loopback=ONE, if_indexes={f"eth{i}": i for i in range(1, 401)})
    monitors = (Monitor(device="a", interface=f"eth{i}", rate=i) for i in range(1, 401))
    assert "`maps_entries: 800`" in export_plan(build_plan({"a": device}, *monitors), "pmacct")
    assert "maps_entries" not in export_plan(PLAN, "pmacct")


def build_netflow9_datagram(*ports):
    """A record of 7 packets for each (input, output), from an exporter that states no rate."""
    # The source, destination, next hop, BGP next hop, input, output, packets and bytes.
    fields = (8, 12, 15, 18, 10, 14, 2, 1)
    template = struct.pack("!HH", 256, 8) + b"".join(struct.pack("!HH", f, 4) for f in fields)
    addresses = b"".join(socket.inet_aton(f"192.0.2.{host}") for host in (1, 2, 3, 4))
    records = b"".join(addresses + struct.pack("!IIII", *pair, 7, 700) for pair in ports)
    sets = (struct.pack("!HH", n, 4 + len(s)) + s for n, s in ((0, template), (256, records)))
    return struct.pack("!HHIIII", 9, 1 + len(ports), 9000, int(time.time()), 0, 0) + b"".join(sets)


def wait_until(predicate, description):
    for _ in range(600):
        if predicate():
            return
        time.sleep(0.05)
    pytest.fail(f"timed out waiting for {description}")


@contextmanager
def run_collector(program, build_arguments, log, ready):
    """Run `program` on a free loopback port, and yield a function that sends it a datagram."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = free.getsockname()

    def send(exporter, datagram):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind((exporter, 0))
            sender.sendto(datagram, address)

    with log.open("w") as output:
        process = subprocess.Popen([path, *build_arguments(*address)], stdout=output, stderr=output)
    try:
        wait_until(lambda: ready in log.read_text(), program)
        yield send
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(30)


@pytest.mark.parametrize("form", ["json", "csv"])
def test_pmacct_takes_its_rates_from_the_sampling_map(tmp_path, form):
    rates, written, config = (tmp_path / name for name in ("sampling.map", "flows", "nfacctd.conf"))
    rates.write_text(export_plan(PLAN, "pmacct"))

    def build_arguments(address, port):
        config.write_text(
            f"nfacctd_ip: {address}\nnfacctd_port: {port}\nsampling_map: {rates}\nplugins: print\n"
            "aggregate: peer_src_ip,in_iface,out_iface,sampling_rate,peer_dst_ip,dst_host\n"
            f"print_output: {form}\nprint_output_file: {written}\nprint_refresh_time: 1\n"
            "print_output_file_append: true\n"
        )
        return "-f", config

    with run_collector("nfacctd", build_arguments, tmp_path / "log", "Purging cache - END") as send:
        send(ONE, build_netflow9_datagram((1, 8), (15, 8), (8, 2), (3, 8), (30, 8), (8, 9)))
        send(TWO, build_netflow9_datagram((77, 8)))
        wait_until(lambda: written.exists() and written.read_text().count("127.0.0.1") == 7, "all")

    assert "sampling.map] map successfully" in (tmp_path / "log").read_text()
    aggregates = read_flows(written).aggregates
    assert {(t.exporter, t.input, t.output): t.rate for t in aggregates} == {
        (ONE, 1, 8): 100,
        (ONE, 15, 8): 100,
        (ONE, 8, 2): 200,
        (ONE, 3, 8): 300,
        (ONE, 30, 8): 300,
        (ONE, 8, 9): None,
        (TWO, 77, 8): 4096,
    }
    assert aggregates[0].subtotals[0].addresses == ("192.0.2.4", "", "192.0.2.2", "")


def test_nfdump_gives_the_next_hop_and_the_destination(tmp_path):
    files = tmp_path / "files"
    files.mkdir()

    def build_arguments(address, port):
        return "-b", address, "-p", str(port), "-w", files, "-t", "2"

    def run_nfdump(form):
        command = ["nfdump", "-R", files, "-o", form]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    with run_collector("nfcapd", build_arguments, tmp_path / "log", "Startup") as send:
        send(ONE, build_netflow9_datagram((1, 8)))
        wait_until(lambda: ONE in run_nfdump("csv"), "nfcapd's file")

    for form in ("json", "csv"):
        (tmp_path / form).write_text(run_nfdump(form))
        (aggregate,) = read_flows(tmp_path / form).aggregates
        assert (aggregate.exporter, aggregate.input, aggregate.output, aggregate.octets) == (
            ONE,
            1,
            8,
            700,
        )
        assert aggregate.subtotals[0].addresses == tuple(f"192.0.2.{n}" for n in (4, 3, 2, 1))
