"""Sites share one collector: its limit on samples, and its records."""

import pytest

import nornir_monplace as monplace
from nornir_monplace.model.traffic_inputs import TrafficInputs
from nornir_monplace.sites.collector_limit import divide_limit
from tests.conftest import EXAMPLE
from tests.support.flow_records import write_records

SITES = {"ar1": "west", "bb1": "west", "ar3": "east", "bb3": "east"}


@pytest.fixture(autouse=True)
def short_curve_timeout(monkeypatch):
    monkeypatch.setattr("nornir_monplace.review.review._CURVE_S", 0.05)
    monkeypatch.setattr("nornir_monplace.review.choices._TIME_LIMIT_S", 0.05)


@pytest.fixture(scope="module")
def snapshot():
    return monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml", list(SITES)))


def plan_sites(snapshot, read_inputs=None, **passive):
    policy = monplace.Policy(
        passive={"coverage": 0.6, "basis": "estimate", "adopt": True, **passive},
        active=False,
        devices={name: {"site": site} for name, site in SITES.items()},
    )
    return monplace.plan_sites(snapshot, policy, read_inputs=read_inputs)


def get_loads(results):
    return [result.run.plan.passive.samples_per_s for result in results]


def get_shares(results):
    return [result.run.plan.policy.passive.collector_samples_per_s for result in results]


def test_the_sites_together_stay_within_the_limit(snapshot):
    loads = get_loads(plan_sites(snapshot))
    min_loads = get_loads(plan_sites(snapshot, minimize="samples"))
    assert max(min_loads) < 0.95 * sum(min_loads) and sum(min_loads) < 0.99 * sum(loads)

    for limit in (2 * sum(loads), (sum(loads) + sum(min_loads)) / 2):
        results = plan_sites(snapshot, collector_samples_per_s=limit)
        assert sum(get_loads(results)) <= limit
        assert sum(get_shares(results)) == pytest.approx(limit)
        assert all(result.run.plan.passive.coverage >= 0.6 - 1e-6 for result in results)

    # The limit exceeds each site's minimum load, but not their sum.
    results = plan_sites(snapshot, collector_samples_per_s=0.95 * sum(min_loads))
    assert [result.exit_code for result in results] == [1, 1]
    assert all("All sites share `collector_samples_per_s" in result.problem for result in results)


def test_history_is_filtered_to_each_sites_ports(snapshot, tmp_path):
    def read_inputs(network):
        return TrafficInputs(history=monplace.read_history(tmp_path / "history.csv", network))

    header, *rows = (EXAMPLE / "history.csv").read_text().splitlines(keepends=True)
    first_times = list(dict.fromkeys(row.partition(",")[0] for row in rows))[:3]
    first_rows = [row for row in rows if row.partition(",")[0] in first_times]
    (tmp_path / "history.csv").write_text("".join([header, *first_rows]))

    results = plan_sites(snapshot, read_inputs, basis="guaranteed", collector_samples_per_s=1e5)
    assert all(result.run.plan.passive.history.met_share >= 0.99 for result in results)
    assert sum(get_shares(results)) == pytest.approx(1e5)


def test_only_an_exporter_of_no_site_is_unknown(snapshot, tmp_path):
    addresses = (monplace.discover(snapshot).get_router("ar1").loopback, "203.0.113.9")
    record = {"sampling_rate": 1000, "in_if": 3, "packets": 10, "bytes": 8000}
    path = write_records(tmp_path / "flows", [record | {"sampler_address": a} for a in addresses])
    inputs = TrafficInputs(flows=monplace.read_flows([path], seconds=300))

    east, west = (result.run.audit for result in plan_sites(snapshot, lambda _: inputs))

    for audit in (east, west):
        (unknown,) = (f for f in audit.findings if f.id == "flows-exporter-unknown")
        assert "203.0.113.9" in unknown.message
    assert ("ar1", "low") in {(row.device, row.verdict) for row in west.flows}


@pytest.mark.parametrize(
    ("limit", "expected"),
    [(80, {"a": 60, "b": 20}), (30, {"a": 20, "b": 10}), (20, {"a": 10, "b": 10})],
)
def test_a_site_that_cannot_sample_less_keeps_its_load(limit, expected):
    assert divide_limit(limit, {"a": 30, "b": 10}, {"a": 10, "b": 10}) == pytest.approx(expected)
