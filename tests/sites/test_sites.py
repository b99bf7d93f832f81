"""Many sites from one inventory."""

import csv
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from distributed import Client, LocalCluster

import nornir_monplace as monplace
from nornir_monplace.model.snapshot import Device
from nornir_monplace.sites.processes import ProcessPerJob
from tests.conftest import EXAMPLE

SITES = {"west": ("ar1", "ar2", "bb1", "bb2"), "east": ("ar3", "ar9", "bb3", "bb4")}
PASSIVE = {"method": "greedy", "basis": "estimate"}
POLICY = monplace.Policy(passive=PASSIVE)


@pytest.fixture(autouse=True)
def no_wait_for_the_curve(monkeypatch):
    monkeypatch.setattr("nornir_monplace.review.review._CURVE_S", 0.1)


@pytest.fixture(scope="module")
def snapshot():
    """Two sites cut from the example, and a third whose only router is dead."""
    site_of = {name: site for site, names in SITES.items() for name in names}
    gathered = monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml", list(site_of)))
    devices = [
        d.model_copy(update={"settings": d.settings.model_copy(update={"site": site_of[d.name]})})
        for d in gathered.devices
    ]
    dead = Device(name="gone1", status="failed", settings={"site": "north"})
    return gathered.model_copy(update={"devices": (*devices, dead)})


@pytest.fixture(scope="module")
def alone():
    """Each site's plan, from an inventory filtered to that site."""
    config = EXAMPLE / "config.yaml"
    gathered = {s: monplace.gather(monplace.open_inventory(config, SITES[s])) for s in SITES}
    return {s: monplace.make_plan(monplace.discover(gathered[s]), policy=POLICY) for s in SITES}


def assert_matches_standalone_plans(results, standalone_plans):
    assert [(result.site, result.status) for result in results] == [
        ("east", "planned"),
        ("north", "unread"),
        ("west", "planned"),
    ]
    for result in results[::2]:
        assert result.run.plan.passive == standalone_plans[result.site].passive
        assert result.run.plan.active == standalone_plans[result.site].active
        assert result.run.audit.coverage < result.run.plan.passive.coverage
    assert "gone1" in results[1].problem


def test_each_site_plan_matches_its_standalone_plan(snapshot, alone):
    with ThreadPoolExecutor(2) as threads:
        assert_matches_standalone_plans(monplace.plan_sites(snapshot, POLICY, threads), alone)


def test_on_a_local_dask_cluster(snapshot, alone):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        results = monplace.plan_sites(snapshot, POLICY, client.get_executor(pure=False))
    assert_matches_standalone_plans(results, alone)


def test_policy_is_filtered_per_site(snapshot):
    policy = monplace.Policy(
        passive=PASSIVE | {"forbidden": ["bb3:Bundle*"], "fixed": ["ar2:Port-Channel3"]},
        active={"candidates": ["bb*", "ar1"], "installed": ["bb4"]},
        devices={"bb2": {"limits": {"max_samples_per_s": 5000}}},
    )
    east, _, west = (
        result.run and result.run.plan for result in monplace.plan_sites(snapshot, policy)
    )

    assert not [m for m in east.passive.monitors if (m.device, m.interface[:2]) == ("bb3", "Bu")]
    assert ("ar2", "Port-Channel3") in {(m.device, m.interface) for m in west.passive.monitors}
    assert "bb4" in east.active.beacons and set(west.active.beacons) <= {"ar1", "bb1", "bb2"}


def test_an_impossible_goal_at_one_site_does_not_stop_the_other(snapshot):
    policy = monplace.Policy(passive=PASSIVE | {"forbidden": SITES["east"]}, active=False)
    results = monplace.plan_sites(snapshot, policy)
    assert [result.status for result in results] == ["goal not met", "unread", "planned"]


@pytest.mark.parametrize(
    "policy",
    [
        {"devices": {"bb11": {}}},
        {"passive": {"fixed": ["bb1:Ethernet77"]}},
        {"passive": {"demand_goals": [{"source": "bb11", "share": 1}]}},
        {"active": {"candidates": ["bb1", "bb11"]}},
    ],
)
def test_a_name_that_no_site_has_is_refused(snapshot, policy):
    with pytest.raises(monplace.InputError, match="matches nothing at any site"):
        monplace.plan_sites(snapshot, monplace.Policy(**policy))


def test_edited_config_is_backed_up_and_reported(snapshot, tmp_path):
    results = monplace.plan_sites(snapshot, POLICY)
    assert monplace.write_sites(tmp_path, results) == []
    edited = min(tmp_path.glob("west/configs/*.cfg"))
    edited.write_text("mine")

    (finding,) = monplace.write_sites(tmp_path, results)

    assert str(edited) in finding.message
    assert edited.with_name(f"{edited.name}.1.bak").read_text() == "mine"


def test_colliding_site_names_get_distinct_directories(tmp_path):
    names = ("west", "West", "East", "summary.csv")
    devices = [
        Device(name=f"r{n}", status="failed", settings={"site": s}) for n, s in enumerate(names)
    ]
    results = monplace.plan_sites(monplace.Snapshot(devices=devices), POLICY)

    monplace.write_sites(tmp_path, results)

    stored = {p.parent.name: monplace.read_snapshot(p) for p in tmp_path.glob("*/snapshot.json")}
    sites = {
        directory: site_snapshot.devices[0].settings.site
        for directory, site_snapshot in stored.items()
    }
    assert sites == {
        "East": "East",
        "West": "West",
        "west+2": "west",
        "summary.csv+2": "summary.csv",
    }


def test_crashed_job_does_not_affect_other_jobs():
    with ProcessPerJob(1) as executor:
        crashing, pending = executor.submit(os._exit, 9), executor.submit(abs, -3)
        assert crashing.exception() is not None and pending.result() == 3


def test_the_command_splits_by_host_data_and_writes_a_summary(beside_example, monplace):
    file = beside_example / "inventory_example/inventory/hosts.yaml"
    hosts = yaml.safe_load(file.read_text())
    pops = {"ar2": "=west", "bb1": "=west", "ar3": "../east", "bb3": "../east"}
    file.write_text(yaml.safe_dump({n: hosts[n] | {"data": {"pop": pops[n]}} for n in pops}))
    fast_options = ("--no-active", "--basis", "estimate", "--method", "greedy")

    code, out, _ = monplace(
        "sites", "-c", "inventory_example/config.yaml", "--by", "pop", *fast_options
    )

    rows = list(csv.DictReader((beside_example / "out/summary.csv").read_text().splitlines()))
    assert (code, out.count("planned")) == (0, 2)
    assert [(row["site"], row["devices"]) for row in rows] == [("../east", "2"), ("'=west", "2")]
    assert all(float(row["coverage"]) >= 0.95 for row in rows)
    assert len(list(beside_example.glob("out/*/report.html"))) == 2
