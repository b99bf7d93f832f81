"""The files for Linux beacons, judged by Prometheus's own tools."""

import random
import shutil
import subprocess
from dataclasses import replace

import pytest
import yaml

from nornir_monplace.errors import InputError
from nornir_monplace.export.configs import render, write_rendered
from tests.support.networks import build_random_network, build_test_network
from tests.support.probing import PacketSimulator, assign_addresses, make_probe_plan

RING = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "a")]
ODD = ['r "1" \\ {{ $x }}', "{{{r2: #é", "R/3\u2028😀"]


def build_tool_runner(*names):
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        pytest.skip(f"install {names[0]}; on Debian: prometheus and prometheus-blackbox-exporter")

    def run(*arguments):
        process = subprocess.run([executable, *map(str, arguments)], capture_output=True, text=True)
        assert process.returncode == 0, process.stdout + process.stderr

    return run


def parse_targets(files):
    return yaml.safe_load(files["prometheus/prometheus.yml"])["scrape_configs"][0]["static_configs"]


def build_scenario(plan, results, link=None, others=(), silent=()):
    """A promtool test: healthy for a minute, then these results, and the alerts that must fire."""
    success_by_probe = {(result.beacon, result.id): int(result.ok) for result in results}
    series = []
    for probe in plan.active.probes:
        beacon = probe.beacon.replace("\\", "\\\\").replace('"', '\\"')
        labels = f'{{job="monplace", beacon="{beacon}", probe="{probe.id}"}}'
        ok = success_by_probe.get((probe.beacon, probe.id))
        later = "stale" if ok is None else f"{ok}x6"
        series.append({"series": f"probe_success{labels}", "values": f"1 1 {later}"})
        series.append({"series": f"up{labels}", "values": f"1 1 {int(ok is not None)}x6"})
    down = {
        "exp_labels": {"link": link, "severity": "warning" if others else "critical"},
        "exp_annotations": {"summary": " or ".join([link or "", *others]) + " is down."},
    }
    silent_alerts = [{"labels": f'{{beacon="{name}"}}', "value": 1} for name in silent]
    firing = 'count by (beacon) (ALERTS{alertname="MonplaceBeaconSilent", alertstate="firing"})'
    return {
        "interval": "30s",
        "input_series": series,
        "alert_rule_test": [
            {"eval_time": "90s", "alertname": "MonplaceLinkDown", "exp_alerts": []},
            {"eval_time": "2m", "alertname": "MonplaceLinkDown", "exp_alerts": [down] * bool(link)},
        ],
        "promql_expr_test": [{"expr": firing, "eval_time": "2m", "exp_samples": silent_alerts}],
    }


def check_alert_rules(plan, scenarios, directory):
    promtool = build_tool_runner("promtool")
    write_rendered(directory, render(plan))
    suite = {"rule_files": ["alerts.yml"], "evaluation_interval": "30s", "tests": scenarios}
    (directory / "prometheus/tests.yml").write_text(yaml.safe_dump(suite))
    promtool("check", "config", directory / "prometheus/prometheus.yml")
    promtool("test", "rules", directory / "prometheus/tests.yml")


@pytest.mark.parametrize(
    ("net", "settings", "states"),
    [
        (build_random_network(random.Random(2), 6, 3), {}, ["silent", "rerouted"]),
        (build_test_network(RING), {"link_probes": False}, ["silent"]),
        (build_test_network([ODD[:2], ODD[1:]]), {"candidates": ODD[:1]}, ["silent"]),
    ],
    ids=["link probes", "path probes", "odd names"],
)
def test_each_cut_fires_the_alert_of_its_link_and_no_other(tmp_path, net, settings, states):
    net = assign_addresses(net, "linux")
    plan, rng = make_probe_plan(net, **settings), random.Random(0)
    probes = plan.active.probes
    cuts = [
        build_scenario(
            plan, PacketSimulator(net, {i: state}).send_all_probes(probes, rng), link.name
        )
        for i, link in enumerate(net.links)
        for state in states
    ]

    check_alert_rules(
        plan,
        [build_scenario(plan, PacketSimulator(net).send_all_probes(probes, rng)), *cuts],
        tmp_path,
    )


def test_a_silent_beacon_names_no_link_and_a_second_beacon_still_does(tmp_path):
    net = assign_addresses(build_test_network(RING), "linux")
    plan, rng = make_probe_plan(net, survive="beacon"), random.Random(0)
    lost = plan.active.beacons[0]
    rest = [probe for probe in plan.active.probes if probe.beacon != lost]
    cuts = [
        build_scenario(
            plan,
            PacketSimulator(net, {i: "silent"}).send_all_probes(rest, rng),
            link.name,
            silent=[lost],
        )
        for i, link in enumerate(net.links)
    ]

    check_alert_rules(
        plan,
        [
            build_scenario(plan, PacketSimulator(net).send_all_probes(rest, rng), silent=[lost]),
            *cuts,
        ],
        tmp_path,
    )


@pytest.mark.parametrize(("base", "interval_s"), [("10.0.0.0", 1), ("fd00::", 300)])
def test_the_exporter_takes_the_modules_that_the_scrape_config_asks_for(tmp_path, base, interval_s):
    net = assign_addresses(build_test_network(RING), "linux", base)
    plan = make_probe_plan(
        net, installed=["a"], interval_s=interval_s, exporters={"a": "[::1]:19115"}
    )
    files = render(plan)
    write_rendered(tmp_path, files)

    for probe, target in zip(plan.active.probes, parse_targets(files), strict=True):
        text = files[f"prometheus/blackbox/{probe.beacon}.yml"]
        module = yaml.safe_load(text)["modules"][target["labels"]["__param_module"]]
        assert module["icmp"] == {
            "preferred_ip_protocol": "ip6" if ":" in base else "ip4",
            "source_ip_address": probe.source_address,
        }
        assert target["labels"]["__param_target"] == probe.target_address
        at = "[::1]:19115" if probe.beacon == "a" else f"{probe.beacon}:9115"
        assert target["targets"] == [at]
    script = next(text for name, text in files.items() if name.startswith("a."))
    assert set(files["prometheus/blackbox/a.yml"].splitlines()[1:]) <= set(script.splitlines())
    build_tool_runner("promtool")("check", "config", tmp_path / "prometheus/prometheus.yml")
    exporter = build_tool_runner("prometheus-blackbox-exporter", "blackbox_exporter")
    exporter("--config.check", f"--config.file={tmp_path}/prometheus/blackbox/a.yml")


def test_only_linux_beacons_are_scraped_and_an_alert_states_its_ambiguity():
    net = assign_addresses(build_test_network([("a", "b"), ("b", "c")]), "linux")
    plan = make_probe_plan(net, candidates=["a"])
    local, remote = (next(p for p in plan.active.probes if p.link == k.name) for k in net.links)
    swapped = {"beacon": "b", "target": "a", "source_interface": "eth1"}
    active = plan.active.model_copy(update={"probes": (local.model_copy(update=swapped), remote)})
    devices = plan.devices | {"b": plan.devices["b"].model_copy(update={"platform": "eos"})}

    files = render(plan.model_copy(update={"active": active, "devices": devices}))

    assert [target["labels"]["beacon"] for target in parse_targets(files)] == ["a"]
    rule = yaml.safe_load(files["prometheus/alerts.yml"])["groups"][0]["rules"][-1]
    assert rule["annotations"]["summary"] == f"{remote.link} or {local.link} is down."
    assert rule["labels"]["severity"] == "warning"


def test_there_are_no_scrape_files_without_a_linux_beacon_that_has_addresses():
    bare = build_test_network(RING)
    unaddressed = replace(bare, routers=tuple(replace(r, platform="linux") for r in bare.routers))

    for net in (assign_addresses(bare, "eos"), unaddressed):
        names = [name for name in render(make_probe_plan(net)) if name.startswith("prometheus")]
        assert names == ["prometheus/diagnosis.rules.yml"]


def test_a_beacon_that_prometheus_cannot_find_is_refused():
    net = assign_addresses(build_test_network([("a b", "c")]), "linux")
    net = replace(net, routers=tuple(replace(r, loopback=None) for r in net.routers))

    with pytest.raises(InputError, match=r"active\.exporters"):
        render(make_probe_plan(net, candidates=["a b"]))
