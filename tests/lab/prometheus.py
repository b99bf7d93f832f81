"""A real Prometheus on the management station, running a rendered config."""

import json
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

from tests.lab import wiring
from tests.lab.nodes import wait_until
from tests.lab.routers import HIGH_PRIORITY

PORT = 9090
RESULTS = 'probe_success{job="monplace"}'


class Prometheus:
    def __init__(self, station, directory):
        self._station = station
        station.spawn(
            *HIGH_PRIORITY,
            "prometheus",
            f"--config.file={directory}/prometheus.yml",
            f"--storage.tsdb.path={directory}/data",
            f"--web.listen-address={wiring.STATION_ADDRESS}:{PORT}",
        )
        wait_until(lambda: f":{PORT} " in station.run_shell("ss -Hltn"), "Prometheus to listen")
        wait_until(lambda: self._get("/-/ready")[0] == 200, "Prometheus to be ready")

    def _get(self, path):
        connection = HTTPConnection(wiring.STATION_ADDRESS, PORT, timeout=30)
        with self._station.enter_network(), closing(connection):
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def query(self, expression):
        """Return the API's raw JSON response to PromQL `expression`."""
        status, text = self._get(f"/api/v1/query?{urlencode({'query': expression})}")
        assert status == 200, text
        return text

    def query_series(self, expression):
        return [one["metric"] for one in json.loads(self.query(expression))["data"]["result"]]

    def await_round(self, probe_count):
        """Wait until `probe_count` probes have a result newer than this call."""
        fresh = f"timestamp({RESULTS}) > {time.time()}"
        wait_until(
            lambda: len(self.query_series(fresh)) == probe_count,
            "a round of probes",
            interval_s=0.2,
        )

    def list_alerted_links(self):
        firing = self.query_series('ALERTS{alertname="MonplaceLinkDown", alertstate="firing"}')
        return [alert["link"] for alert in firing]
