"""Link alerts when probes run less often than Prometheus looks back."""

import random

import yaml

from nornir_monplace.export.configs import render, write_rendered
from tests.active.test_prometheus import RING, build_tool_runner
from tests.support.networks import build_test_network
from tests.support.probing import PacketSimulator, assign_addresses, make_probe_plan


def test_each_cut_fires_with_probes_ten_minutes_apart(tmp_path):
    net = assign_addresses(build_test_network(RING), "linux")
    plan = make_probe_plan(net, interval_s=600)
    scenarios = []
    for index, link in enumerate(net.links):
        results = PacketSimulator(net, {index: "silent"}).send_all_probes(
            plan.active.probes, random.Random(0)
        )
        series = [
            {
                "series": f'probe_success{{job="monplace", beacon="{r.beacon}", probe="{r.id}"}}',
                # One value a minute. Each probe is scraped at its own offset.
                "values": " ".join(
                    str(int(r.ok)) if t % 10 == 1 + 3 * n % 9 else "_" for t in range(60)
                ),
            }
            for n, r in enumerate(results)
        ]
        alert = {
            "exp_labels": {"link": link.name, "severity": "critical"},
            "exp_annotations": {"summary": f"{link.name} is down."},
        }
        check = {"eval_time": "50m", "alertname": "MonplaceLinkDown", "exp_alerts": [alert]}
        scenarios.append({"interval": "1m", "input_series": series, "alert_rule_test": [check]})
    write_rendered(tmp_path, render(plan))
    suite = {"rule_files": ["alerts.yml"], "evaluation_interval": "10m", "tests": scenarios}
    (tmp_path / "prometheus/tests.yml").write_text(yaml.safe_dump(suite))

    build_tool_runner("promtool")("test", "rules", tmp_path / "prometheus/tests.yml")
