"""Fetching a history: scrape times on a real Prometheus, and HTTP against a loopback stub."""

import json
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import numpy as np
import pytest

from nornir_monplace import InputError, read_history
from nornir_monplace.common.redaction import redact_passwords
from tests.history.test_prometheus import run_prometheus
from tests.support.histories import START_S, iter_polled_ends, iter_snmp_series

END_S = START_S + 6000
SPAN = f"start={START_S}&end={END_S}"
SCRAPE_INTERVALS_S = (60, 90, 120, 600)


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def prometheus_url(tmp_path_factory, net, bps):
    """Steady loads. Each scrape interval is a job, in which all routers share one `instance`."""
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("needs prometheus and promtool")
    directory = tmp_path_factory.mktemp("prometheus")
    counters = (("ifHCInOctets", 0, 8), ("ifHCOutOctets", 1, 8), ("ifHCInUcastPkts", 0, 800))
    lines = [
        f'{name}{{job="{scrape_s}",instance="poller",hostname="{end.device}",'
        f'ifName="{end.interface}"}} '
        f"{bps[0, arcs[direction_index]] / bits * (at - START_S + 900):.0f} {at}"
        for name, direction_index, bits in counters
        for scrape_s in SCRAPE_INTERVALS_S
        for end, *arcs in iter_polled_ends(net)
        for at in range(START_S - 900 + 17 * ord(end.device) % 60, END_S + 1, scrape_s)
    ]
    (directory / "counters.txt").write_text("\n".join([*lines, "# EOF\n"]))
    (directory / "prometheus.yml").write_text("")
    backfill = ["tsdb", "create-blocks-from", "openmetrics", "counters.txt", "data"]
    subprocess.run(["promtool", *backfill], cwd=directory, check=True, capture_output=True)
    with run_prometheus(directory) as url:
        yield url


@pytest.mark.parametrize("option", ["match", "query"])
@pytest.mark.parametrize(
    ("scrape_s", "step_s"), [(120, 300), (90, 60), (60, 90), (600, 600), (600, 300)]
)
def test_rates_are_exact_at_any_step(prometheus_url, net, bps, same, scrape_s, step_s, option):
    selector = quote(f'{{job="{scrape_s}"}}')
    history = read_history(f"{prometheus_url}?{SPAN}&step={step_s}&{option}={selector}", net)
    same(history.bps, np.tile(bps[0], (len(history), 1)))
    assert len(history) >= (END_S - START_S) // max(scrape_s, step_s) - 2
    assert history.missing_count == 0
    inbound = [arc for _, arc, _ in iter_polled_ends(net)]
    same(history.pps[:, inbound], history.bps[:, inbound] / 800)


def test_a_range_that_is_not_stored_counts_as_missing(prometheus_url, net):
    history = read_history(f"{prometheus_url}?end={END_S}&days=1&match=job='60'", net)
    assert [finding.id for finding in history.findings] == ["history-shorter-than-requested"]
    assert 286 <= len(history) + history.missing_count <= 288
    assert history.count_unverified(0.99) == history.missing_count


@pytest.fixture
def stub(net, bps):
    """Answers with the queued (status, body) pairs, and then with counters."""
    queued, requests = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers)
            result = list(iter_snmp_series(net, bps))
            status, body = (
                queued.pop(0) if queued else (200, json.dumps({"data": {"result": result}}))
            )
            self.send_response(status)
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield (
            f"http://127.0.0.1:{server.server_port}?{SPAN}&query=a+or+ifHCInOctets",
            queued,
            requests,
        )
        server.shutdown()


def test_a_transient_status_is_retried(stub, net, bps, same):
    url, queued, _ = stub
    queued += [(429, "rate limit exceeded"), (503, "")]
    same(read_history(url, net).bps, bps)


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        ([(429, "")] * 4, "busy or unavailable .*429.* after 3 retries"),
        ([(200, '{"isPartial": true, "data": {"result": []}}')], "may be incomplete"),
        ([(401, "no org id")], r"Add \?tenant="),
    ],
)
def test_a_refusal_or_a_partial_answer_is_named(stub, net, responses, message):
    url, queued, _ = stub
    queued += responses
    with pytest.raises(InputError, match=message):
        read_history(url, net)


def test_token_overrides_netrc_and_tenant_is_sent(stub, net, tmp_path, monkeypatch):
    url, _, requests = stub
    (tmp_path / "netrc").write_text("default login me password other\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("MONPLACE_PROMETHEUS_TOKEN", "abc")
    read_history(f"{url}&tenant=noc", net)
    assert {(h["Authorization"], h["X-Scope-OrgID"]) for h in requests} == {("Bearer abc", "noc")}


MISTYPED_URLS = [
    f"{scheme}me:{password}@127.0.0.1:9"
    for scheme in ("", "htp://", "http:/", "http//", "http;//", "://", " http://", "http:\\\\")
    for password in ("hunter2", "hunter2/x", "x@hunter2")
] + [f"http://127.0.0.1:77{delimiter}hunter2@127.0.0.1:9" for delimiter in "/?#"]


@pytest.mark.parametrize(
    "url", [*MISTYPED_URLS, "me:hunter2 x@127.0.0.1", "http://me:hunter2127.0.0.1:9", "me:hunter2"]
)
def test_no_message_holds_the_password_of_a_mistyped_url(net, url):
    with pytest.raises(InputError) as raised:
        read_history(url, net)
    assert "hunter2" not in str(raised.value)
    assert ":77" not in str(raised.value)


def test_passwords_are_redacted_in_any_text():
    for url in MISTYPED_URLS:
        for message in (f"Got unexpected extra argument ({url})", f"--histroy={url}", f"[{url}]"):
            assert "hunter2" not in redact_passwords(message)
    assert (
        redact_passwords("r1:Ethernet1: ask me@example.net") == "r1:Ethernet1: ask me@example.net"
    )
