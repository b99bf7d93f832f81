"""Each link is cut in silence, or made lossy, and the rendered probes name it and no other."""

import re
import sys
import time
from contextlib import contextmanager
from itertools import pairwise

import networkx as nx
import pytest
import yaml

from tests.lab import wiring
from tests.lab.nodes import wait_until
from tests.lab.prometheus import RESULTS, Prometheus

pytestmark = pytest.mark.lab

EXPORTERS = {
    r: f"{wiring.get_management_address(r)}:{wiring.BLACKBOX_PORT}" for r in wiring.ROUTERS
}
POLICY = {"passive": False, "active": {"interval_s": 1, "exporters": EXPORTERS}}
TEXTFILE_PORT = 9100


@pytest.fixture(scope="module")
def plan(lab, figure):
    with lab.push_policy("probed", POLICY) as plan:
        active = plan["active"]
        figure(f"Probes: {len(active['probes'])}, from {', '.join(active['beacons'])}")
        yield plan


@pytest.fixture(scope="module")
def prometheus(lab, plan):
    lab.run_monplace("render probed.json -o rendered")
    station, directory = lab.nodes[wiring.STATION], lab.directory / "rendered/prometheus"
    # A file server stands in for node_exporter's textfile collector.
    (lab.directory / "textfiles").mkdir()
    server = ["http.server", "-b", wiring.STATION_ADDRESS, "-d", str(lab.directory / "textfiles")]
    station.spawn(sys.executable, "-m", *server, str(TEXTFILE_PORT))
    config = yaml.safe_load((directory / "prometheus.yml").read_text())
    config["global"] = {"evaluation_interval": "1s"}
    config["rule_files"].append("diagnosis.rules.yml")
    config["scrape_configs"].append(
        {
            "job_name": "textfile",
            "scrape_interval": "1s",
            "metrics_path": "/monplace.txt",
            "static_configs": [{"targets": [f"{wiring.STATION_ADDRESS}:{TEXTFILE_PORT}"]}],
        }
    )
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    return Prometheus(station, directory)


@pytest.fixture
def diagnose(lab, plan, prometheus):
    def run(exit_code):
        # Wait two rounds: one to detect the change, and one for every probe to run after it.
        for _ in range(2):
            prometheus.await_round(len(plan["active"]["probes"]))
        (lab.directory / "results.json").write_text(prometheus.query(f"{RESULTS}[2m]"))
        return lab.run_json_report("diagnose probed.json results.json", exit_code)

    return run


@contextmanager
def restore_cable_on_exit(lab, cable):
    try:
        yield
    finally:
        lab.restore_cable(cable)
        lab.await_routes()


def parse_link_ends(links):
    return [tuple(sorted(re.findall(r"(r\d):(eth\d)", link))) for link in links]


def find_crossable_cables(probe):
    """Return the cables on any ECMP path of `probe`. ECMP hashing differs between labs."""
    if probe["source_interface"]:
        return set()
    graph, beacon, target = wiring.build_ospf_graph(), probe["beacon"], probe["target"]
    (local_router,) = {router for router, _ in parse_link_ends([probe["link"]])[0]} - {target}
    return {
        graph.edges[hop]["cable"]
        for endpoints in ((beacon, local_router), (target, beacon))
        for path in nx.all_shortest_paths(graph, *endpoints, weight="weight")
        for hop in pairwise(path)
    }


def assert_only_cable_is_certain(cable, diagnosis):
    assert parse_link_ends(entry["link"] for entry in diagnosis["certain"]) == [cable.ends], (
        diagnosis
    )
    assert not diagnosis["likely"] + diagnosis["dead_routers"], diagnosis


def assert_only_masked_links_are_possible(cable, diagnosis, plan):
    """Until rerouting, no result can clear a link that is probed across the cut `cable`."""
    probes = [probe for probe in plan["active"]["probes"] if probe["link"]]
    across = [probe["link"] for probe in probes if cable in find_crossable_cables(probe)]
    assert {entry["link"] for entry in diagnosis["possible"]} <= set(across), diagnosis
    assert {entry["router"] for entry in diagnosis["possible_routers"]} <= {cable.a, cable.b}, (
        diagnosis
    )


def assert_no_possible_faults(diagnosis):
    assert not diagnosis["possible"] + diagnosis["possible_routers"], diagnosis


def test_a_healthy_network_has_every_link_cleared(diagnose):
    diagnosis = diagnose(exit_code=0)

    assert sorted(parse_link_ends(diagnosis["cleared"])) == sorted(
        cable.ends for cable in wiring.CABLES
    )


@pytest.mark.parametrize("cable", wiring.OSPF_CABLES, ids=lambda cable: f"{cable.a}-{cable.b}")
def test_a_cut_link_is_named_before_and_after_ospf_reroutes(lab, plan, prometheus, diagnose, cable):
    with restore_cable_on_exit(lab, cable):
        lab.cut_cable(cable, keep_routing=True)
        diagnosis = diagnose(exit_code=1)
        assert_only_cable_is_certain(cable, diagnosis)
        assert_only_masked_links_are_possible(cable, diagnosis, plan)

        lab.cut_cable(cable)
        lab.await_routes(failed_cable=cable)
        diagnosis = diagnose(exit_code=1)
        assert_only_cable_is_certain(cable, diagnosis)
        assert_no_possible_faults(diagnosis)
        wait_until(
            lambda: parse_link_ends(prometheus.list_alerted_links()) == [cable.ends],
            "its alert alone",
        )


def test_beacons_can_be_queried_without_prometheus(lab, plan):
    cable = wiring.OSPF_CABLES[4]
    with restore_cable_on_exit(lab, cable):
        lab.cut_cable(cable)
        lab.await_routes(failed_cable=cable)

        diagnosis = lab.run_json_report("diagnose probed.json -c config.yaml", exit_code=1)

    assert_only_cable_is_certain(cable, diagnosis)
    assert_no_possible_faults(diagnosis)


def test_a_link_that_drops_5_percent_is_named_and_its_alert_fires(lab, plan, prometheus, figure):
    cable, duration_s = wiring.OSPF_CABLES[4], 150
    prometheus.await_round(len(plan["active"]["probes"]))
    series = '{__name__=~"probe_success|probe_icmp_duration_seconds", job="monplace"}'
    with restore_cable_on_exit(lab, cable):
        lab.cut_cable(cable, keep_routing=True, loss_percent=5)
        time.sleep(duration_s)
        (lab.directory / "results.json").write_text(prometheus.query(f"{series}[{duration_s}s]"))

    diagnosis = lab.run_json_report("diagnose probed.json results.json", exit_code=1)
    lab.run_monplace(
        "diagnose probed.json results.json --format prometheus -o textfiles/monplace.txt", 1
    )

    (lossy,) = diagnosis["lossy_links"]
    figure(f"5% dropped each way for {duration_s} s: {lossy}")
    assert parse_link_ends([lossy["link"]]) == [cable.ends]
    assert 0.025 < lossy["loss"] < 0.2
    assert not diagnosis["certain"] + diagnosis["slow_links"], diagnosis
    firing = 'ALERTS{alertname="MonplaceLinkLossy", alertstate="firing"}'
    wait_until(
        lambda: [a["link"] for a in prometheus.query_series(firing)] == [lossy["link"]], "its alert"
    )
