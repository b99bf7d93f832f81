"""Saved range queries, and fetching from a real Prometheus on the loopback address."""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from nornir_monplace import InputError, read_history
from tests.support.histories import START_S, STEP_S, iter_polled_ends, iter_snmp_series

SPAN = f"start={START_S - STEP_S}&end={START_S + 23 * STEP_S}"
SCRAPE_S = 120


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def read(tmp_path, net):
    def read_responses(*responses):
        texts = (json.dumps({"status": "success", "data": {"result": list(a)}}) for a in responses)
        (tmp_path / "range.json").write_text("\n".join(texts))
        return read_history(tmp_path / "range.json", net)

    return read_responses


def test_snmp_exporter_s_counters_in_one_answer_or_two(read, net, bps, same):
    series = list(iter_snmp_series(net, bps))
    same(read(series).bps, bps)
    same(read(series[::2], series[1::2]).bps, bps)
    assert read(series).times[0] == START_S


def test_node_exporter_s_device_label_is_the_interface(read, net, bps, same):
    series = list(iter_snmp_series(net, bps))
    for time_series in series:
        old = time_series["metric"]
        direction = "receive" if "In" in old["__name__"] else "transmit"
        time_series["metric"] = {
            "__name__": f"node_network_{direction}_bytes_total",
            "instance": f"{old['instance']}:9100",
            "device": old["ifName"],
        }
    same(read(series).bps, bps)


def test_reboot_drops_one_interval(read, net, bps, same):
    series = list(iter_snmp_series(net, bps))
    for time_series in series:
        if time_series["metric"]["instance"].startswith("b."):
            lost = int(time_series["values"][6][1])
            time_series["values"][6:] = [
                [t, str(int(value) - lost)] for t, value in time_series["values"][6:]
            ]
    history = read(series)
    same(history.bps, np.delete(bps, 5, axis=0))
    assert [f.id for f in history.findings] == ["history-gaps", "history-counter-resets"]
    assert "6 counter resets, on b.example.net" in history.findings[1].message


def test_a_step_shorter_than_the_scrapes_gives_no_false_peaks(read, net, bps, same):
    series = list(iter_snmp_series(net, bps))
    for time_series in series:
        time_series["values"] = [
            [t + late, v] for t, v in time_series["values"] for late in (0, 100, 200)
        ]
    same(read(series).bps, bps)


def test_a_new_label_or_name_does_not_break_a_port_s_history(read, net, bps, same):
    *series, enters, leaves = iter_snmp_series(net, bps)

    def split(label):
        for time_series in (enters, leaves):
            yield {"metric": time_series["metric"] | label, "values": time_series["values"][:9]}
            yield {"metric": time_series["metric"], "values": time_series["values"][8:]}

    same(read([*series, *split({"ifAlias": "before"})]).bps, bps)
    history = read([*series, *split({"ifName": "before"})])
    same(history.bps, bps)
    assert [finding.id for finding in history.findings] == ["history-ports-renamed"]


def test_rates_with_no_name_are_refused_with_the_query_to_use(read):
    with pytest.raises(InputError, match=r"ifHC\(In\|Out\)Octets.*without rate"):
        read([{"metric": {"instance": "a", "ifName": "eth1"}, "values": [[1, "2"]]}])


def find_free_port():
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        return server.getsockname()[1]


@contextmanager
def run_prometheus(directory, *flags):
    """Run Prometheus on loopback with the config and data in `directory`, and yield its URL."""
    address = f"127.0.0.1:{find_free_port()}"
    command = [
        "prometheus",
        f"--config.file={directory}/prometheus.yml",
        f"--storage.tsdb.path={directory}/data",
        "--storage.tsdb.retention.time=100y",
        f"--web.listen-address={address}",
        *flags,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(600):
                with suppress(OSError), closing(HTTPConnection(address, timeout=5)) as connection:
                    connection.request("GET", "/-/ready")
                    if connection.getresponse().status == 200:
                        break
                time.sleep(0.05)
            yield f"http://{address}"
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def stored(tmp_path_factory, net, bps):
    """A database of steady loads, scraped at an interval that does not divide the step."""
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("needs prometheus and promtool")
    directory = tmp_path_factory.mktemp("prometheus")
    lines = [
        f'{name}{{job="snmp",instance="{end.device}",ifName="{end.interface}"}} '
        f"{bps[0, arcs[direction]] / 8 * (at - START_S + 900):.0f} {at}"
        for direction, name in enumerate(("ifHCInOctets", "ifHCOutOctets"))
        for end, *arcs in iter_polled_ends(net)
        for at in range(START_S - 600 + ord(end.device), START_S + 24 * STEP_S, SCRAPE_S)
    ]
    (directory / "counters.txt").write_text("\n".join([*lines, "# EOF\n"]))
    (directory / "prometheus.yml").write_text("")
    backfill = ["tsdb", "create-blocks-from", "openmetrics", "counters.txt", "data"]
    subprocess.run(["promtool", *backfill], cwd=directory, check=True, capture_output=True)
    return directory


def test_fetching_from_a_real_prometheus(stored, net, bps, same, tmp_path):
    steady = np.tile(bps[0], (24, 1))
    with run_prometheus(stored) as url:
        history = read_history(f"{url}/graph?{SPAN}&match=job='snmp'", net)
        same(history.bps, steady)
        assert not history.findings

        # 18,000 points, past the 11,000 that one request may have.
        history = read_history(f"{url}?end={START_S + 23 * STEP_S}&step=1s&days=5h", net)
        same(history.bps, np.tile(bps[0], (len(history), 1)))
        assert len(history) >= 23 * STEP_S // SCRAPE_S

        span = [f"--start={START_S}", f"--end={START_S + 6000}", "--step=2m"]
        for form in ("promql", "json"):
            query = ["query", "-o", form, "range", *span, url, '{__name__=~"ifHC(In|Out)Octets"}']
            saved_output = subprocess.run(["promtool", *query], check=True, capture_output=True)
            (tmp_path / "saved").write_bytes(saved_output.stdout)
            same(read_history(tmp_path / "saved", net).bps, np.tile(bps[0], (50, 1)))

        for rest, expected_message in {
            f"?{SPAN}&match=job=": "refused the query.*parse error",
            f"?{SPAN}&match=job='other'": "it has no ifHCInOctets",
            f"/elsewhere?{SPAN}": "HTTP status 404",
            "?step=soon": "step=soon cannot be read",
            "?weeks=2": "unknown option 'weeks'",
        }.items():
            with pytest.raises(InputError, match=expected_message):
                read_history(url + rest, net)


def test_ranges_shrink_to_fit_a_real_prometheus_s_limit_on_samples(stored, net, bps, same):
    with run_prometheus(stored, "--query.max-samples=150") as url:
        same(read_history(f"{url}?{SPAN}", net).bps, np.tile(bps[0], (24, 1)))
    with (
        run_prometheus(stored, "--query.max-samples=10") as url,
        pytest.raises(InputError, match=r"gave up.*too many samples.*match="),
    ):
        read_history(f"{url}?{SPAN}", net)


def test_a_server_that_is_silent_or_absent_is_named_without_the_password(net):
    with closing(socket.create_server(("127.0.0.1", 0))) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=rf"^http://{address}: no answer within 0.05 s"):
            read_history(f"http://me:hunter2@{address}?{SPAN}&timeout=0.05", net)
    with pytest.raises(InputError, match=rf"^http://{address}: the connection failed"):
        read_history(f"http://me:hunter2@{address}", net)


def test_credentials_are_sent_and_a_refusal_says_how_to_give_them(net, monkeypatch):
    sent = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            sent.append(self.headers["Authorization"])
            self.send_error(401)

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for user, token in (("me:p%40ss@", ""), ("", "abc")):
            monkeypatch.setenv("MONPLACE_PROMETHEUS_TOKEN", token)
            with pytest.raises(InputError, match=r"access was refused \(401\)"):
                read_history(f"http://{user}127.0.0.1:{server.server_port}", net)
        server.shutdown()
    assert sent == ["Basic bWU6cEBzcw==", "Bearer abc"]
