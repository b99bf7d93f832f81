import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nornir_monplace.audit.flows.check import check_flows
from nornir_monplace.errors import InputError
from nornir_monplace.files.flows.read import read_flows
from nornir_monplace.model.config import DeviceConfig, InterfaceConfig, RoutingConfig
from nornir_monplace.model.flows import FlowAggregate, Flows
from nornir_monplace.model.monitoring import Monitoring, Sampler
from nornir_monplace.model.network import End, Link, Load, Network, Router
from nornir_monplace.model.passive import Monitor, PassivePlan
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.settings import DeviceSettings

A, B = "192.0.2.1", "192.0.2.2"


def build_router_network(
    name, address, ports, *, indexed=True, direction="ingress", packets=True, frame=514
):
    """Return a one-router network.

    `ports` maps each ifIndex to its sampling rate N (or None) and its packets/s per direction.
    """
    interfaces = [InterfaceConfig(name=f"eth{i}", if_index=i if indexed else None) for i in ports]
    samplers = [
        Sampler(interface=f"eth{i}", direction=direction, rate=rate, protocol="sflow")
        for i, (rate, _) in ports.items()
        if rate
    ]
    config = DeviceConfig(
        routing=RoutingConfig(interfaces=interfaces), monitoring=Monitoring(samplers=samplers)
    )
    loads = {
        i: None if pps is None else Load(pps * 8 * frame, pps if packets else None)
        for i, (_, pps) in ports.items()
    }
    links = [Link(End(name, f"eth{i}"), a_to_b=load, b_to_a=load) for i, load in loads.items()]
    return Network((Router(name, loopback=address, config=config),), tuple(links))


def merge_networks(one, other):
    return Network(one.routers + other.routers, one.links + other.links)


def build_flow_aggregate(index, samples, rate=100, exporter=A, **overrides):
    fields = {"in_index": index, "rate": rate, "scaled": False, "records": samples, **overrides}
    return FlowAggregate(exporter, samples, samples * 500, **fields)


def build_flows(*aggregates, span_s=(100, 100), tool="pmacct", **overrides):
    return Flows(tool, aggregates, span_s, **overrides)


def collect_flow_findings(network, records, **options):
    """Return the (id, location) of each finding of `check_flows`."""
    return {(f.id, f.location) for f in check_flows(network, records, **options).findings}


def build_plan(*monitors):
    metrics = dict.fromkeys(("cost", "lower_bound", "coverage", "seen", "seen_twice"), 1)
    passive = PassivePlan(status="feasible", samples_per_s=1, monitors=monitors, **metrics)
    return Plan(passive=passive)


NET = build_router_network("a", A, {1: (100, 10_000), 2: (100, 5000), 3: (None, 9000)})


@pytest.mark.parametrize(
    ("aggregates", "expected"),
    [
        ([build_flow_aggregate(1, 10_100), build_flow_aggregate(2, 4950)], []),
        ([], [("flows-exporter-silent", "a")]),
        ([build_flow_aggregate(1, 10_000)], [("flows-interface-silent", "a:eth2")]),
        (
            [build_flow_aggregate(1, 6000), build_flow_aggregate(2, 5000)],
            [("flows-total-low", "a:eth1")],
        ),
        (
            [build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 10_000)],
            [("flows-total-high", "a:eth2")],
        ),
        (
            [build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 1250, 400)],
            [("flows-rate-differs", "a:eth2")],
        ),
        (
            [
                build_flow_aggregate(1, 10_000),
                build_flow_aggregate(2, 5000),
                build_flow_aggregate(3, 9),
            ],
            [("flows-interface-unexpected", "a:eth3")],
        ),
        (
            [
                build_flow_aggregate(1, 10_000),
                build_flow_aggregate(2, 5000),
                build_flow_aggregate(1, 9, exporter=B),
            ],
            [("flows-exporter-unknown", "network")],
        ),
        (
            [build_flow_aggregate(1, 10_000, None), build_flow_aggregate(2, 5000, None)],
            [("flows-rate-unknown", "a")],
        ),
        ([build_flow_aggregate(None, 15_000)], []),
        ([build_flow_aggregate(None, 9000)], [("flows-total-low", "a")]),
        ([build_flow_aggregate(1, 10_001, None, scaled=None)], None),
    ],
)
def test_each_error_is_reported_once_at_its_location(aggregates, expected):
    if expected is None:
        assert ("flows-scaling-unknown", "a") in collect_flow_findings(
            NET, build_flows(*aggregates)
        )
    else:
        assert collect_flow_findings(NET, build_flows(*aggregates)) == set(expected)


def test_rows_give_the_ratio_and_its_error():
    exporter_total, first, _ = check_flows(
        NET, build_flows(build_flow_aggregate(1, 10_100), build_flow_aggregate(2, 4900))
    ).comparisons
    assert (exporter_total.interface, exporter_total.samples, exporter_total.ratio) == (
        None,
        15_000,
        1,
    )
    assert (first.interface, first.verdict, first.rate_in_force) == ("eth1", "match", 100)
    assert (first.ratio, first.error) == pytest.approx((1.01, 0.0194), abs=1e-4)


def test_unannounced_differing_rate_is_inferred():
    audit = check_flows(
        NET, build_flows(build_flow_aggregate(1, 2500, None), build_flow_aggregate(2, 5000, None))
    )
    assert "about 1 in 400" in audit.findings[0].message


@pytest.mark.parametrize(
    ("network", "records", "finding"),
    [
        (
            NET,
            build_flows(
                build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 5000), span_s=None
            ),
            "flows-span-unknown",
        ),
        (
            NET,
            build_flows(
                build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 5000), span_s=(50, 150)
            ),
            "flows-span-unknown",
        ),
        (NET, build_flows(span_s=None), "flows-span-unknown"),
        (
            build_router_network("a", A, {1: (100, None)}),
            build_flows(build_flow_aggregate(1, 50)),
            "flows-no-counters",
        ),
        (build_router_network("a", A, {1: (100, None)}), build_flows(), "flows-no-counters"),
        (build_router_network("a", A, {1: (100, 1)}), build_flows(), "flows-too-few"),
        (build_router_network("a", A, {1: (None, 1)}), build_flows(), "flows-nothing-sampled"),
    ],
)
def test_could_not_check_is_no_pass(network, records, finding):
    audit = check_flows(network, records)
    assert [(f.id, f.severity) for f in audit.findings] == [(finding, "unknown")]
    assert "match" not in {row.verdict for row in audit.comparisons}


def test_silent_exporter_is_reported_without_a_span_if_others_export():
    network = merge_networks(NET, build_router_network("b", B, {1: (100, 10_000)}))
    records = build_flows(
        build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 5000), span_s=None
    )
    assert ("flows-exporter-silent", "b") in collect_flow_findings(network, records)


def test_without_ifindex_the_exporter_total_is_checked():
    network = build_router_network("a", A, {1: (100, 10_000), 2: (400, 40_000)}, indexed=False)
    assert not collect_flow_findings(
        network, build_flows(build_flow_aggregate(7, 10_000), build_flow_aggregate(8, 10_000, 400))
    )
    assert collect_flow_findings(network, build_flows(build_flow_aggregate(7, 10_000))) == {
        ("flows-total-low", "a")
    }
    settings = DeviceSettings(interfaces={"Eth1": {"if_index": 7}})
    network = replace(network, routers=(replace(network.routers[0], settings=settings),))
    assert collect_flow_findings(network, build_flows(build_flow_aggregate(8, 10_000, 400))) == {
        ("flows-interface-silent", "a:eth1")
    }


def test_both_directions():
    network = build_router_network("a", A, {1: (100, 10_000), 2: (None, 1)}, direction="both")
    assert not collect_flow_findings(
        network,
        build_flows(
            build_flow_aggregate(1, 10_000, out_index=2),
            build_flow_aggregate(2, 10_000, out_index=1),
        ),
    )
    assert not collect_flow_findings(
        network,
        build_flows(
            build_flow_aggregate(1, 10_000),
            build_flow_aggregate(2, 10_000, out_index=1, egress=True),
        ),
    )
    assert collect_flow_findings(network, build_flows(build_flow_aggregate(1, 10_000))) == {
        ("flows-total-low", "a:eth1")
    }


def test_a_bundle_is_reported_by_its_members():
    network = build_router_network("a", A, {1: (100, 10_000), 2: (None, 0), 3: (None, 0)})
    bundle = replace(network.links[0], a=End("a", "eth1", members=("eth2", "eth3")))
    assert not collect_flow_findings(
        replace(network, links=(bundle,)),
        build_flows(build_flow_aggregate(2, 7000), build_flow_aggregate(3, 3000)),
    )


def test_exporter_addresses_setting_resolves_a_shared_address():
    network = merge_networks(
        build_router_network("a", A, {1: (100, 10_000)}),
        build_router_network("b", A, {1: (None, 0)}),
    )
    assert ("flows-exporter-unknown", "network") in collect_flow_findings(
        network, build_flows(build_flow_aggregate(1, 10_000))
    )
    first = replace(network.routers[0], settings=DeviceSettings(exporter_addresses=[A]))
    assert not collect_flow_findings(
        replace(network, routers=(first, network.routers[1])),
        build_flows(build_flow_aggregate(1, 10_000)),
    )


def test_routers_that_share_an_address_are_not_called_silent():
    network = merge_networks(
        build_router_network("a", A, {1: (100, 10_000)}),
        build_router_network("b", A, {1: (100, 10_000)}),
    )
    audit = check_flows(network, build_flows(build_flow_aggregate(1, 20_000)))
    assert [(f.id, f.severity) for f in audit.findings] == [("flows-exporter-unknown", "unknown")]
    assert [row.verdict for row in audit.comparisons] == ["unknown", "unknown"]
    assert collect_flow_findings(network, build_flows()) == {
        ("flows-exporter-silent", name) for name in "ab"
    }


def replace_first_end(network, **end):
    first = replace(network.links[0], a=replace(network.links[0].a, **end))
    return replace(network, links=(first, *network.links[1:]))


@pytest.mark.parametrize(
    "end",
    [{"members": ("eth7", "eth8")}, {"parent": "eth7"}, {"parent": "eth6", "members": ("eth7",)}],
)
@pytest.mark.parametrize("gathered", [{}, {"Eth7": 7}, {"eth6": 6, "eth7": 7, "eth8": 7}])
def test_records_may_name_any_layer_under_the_sampled_interface(end, gathered):
    network = replace_first_end(NET, **end)
    network = replace(network, routers=(replace(network.routers[0], if_indexes=gathered),))
    for index in (1, 7):
        audit = check_flows(
            network, build_flows(build_flow_aggregate(index, 10_000), build_flow_aggregate(2, 5000))
        )
        assert not audit.findings
        assert {row.interface for row in audit.comparisons} == {None, "eth1", "eth2"}
    assert collect_flow_findings(
        network, build_flows(build_flow_aggregate(7, 6000), build_flow_aggregate(2, 5000))
    ) == {("flows-total-low", "a:eth1")}


def test_units_of_one_port_are_distinguished_unless_records_name_the_port():
    units = [replace(link, a=replace(link.a, parent="eth7")) for link in NET.links]
    network = Network((replace(NET.routers[0], if_indexes={"eth7": 7}),), tuple(units))
    assert collect_flow_findings(network, build_flows(build_flow_aggregate(1, 15_000))) >= {
        ("flows-interface-silent", "a:eth2")
    }
    assert not collect_flow_findings(network, build_flows(build_flow_aggregate(7, 15_000)))


def test_records_that_name_their_interfaces_need_no_ifindex():
    network = build_router_network(
        "a", A, {1: (100, 10_000), 2: (100, 5000), 3: (None, 1)}, indexed=False
    )
    first, third = (build_flow_aggregate(None, 10_000, in_name=name) for name in ("Et1", "Et3"))
    assert collect_flow_findings(network, build_flows(first, third)) == {
        ("flows-interface-silent", "a:eth2"),
        ("flows-interface-unexpected", "a:Et3"),
    }


@pytest.mark.parametrize(
    ("size", "counts_packets", "verdict"),
    [
        (0, True, "low"),
        (0, False, "low"),
        (250, True, "low"),
        (4000, True, "high"),
        (460, True, "match"),
        (530, True, "match"),
    ],
)
def test_the_right_packets_with_the_wrong_bytes_are_no_match(size, counts_packets, verdict):
    network = build_router_network("a", A, {1: (100, 10_000)}, packets=counts_packets)
    audit = check_flows(
        network, build_flows(replace(build_flow_aggregate(1, 10_000), octets=10_000 * size))
    )
    assert {row.verdict for row in audit.comparisons} == {verdict}
    expected = [] if verdict == "match" else [("flows-bytes-differ", "error")]
    assert [(f.id, f.severity) for f in audit.findings] == expected


def test_a_few_samples_of_odd_sizes_raise_no_alarm():
    network = build_router_network("a", A, {1: (100, 5)})
    for size in (46, 1500):
        assert not collect_flow_findings(
            network, build_flows(replace(build_flow_aggregate(1, 5), octets=5 * size))
        )


def test_plan():
    records = build_flows(build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 5000))
    planned = [Monitor(device="a", interface=f"eth{i}", rate=n) for i, n in ((1, 100), (2, 50))]
    plan = build_plan(*planned, Monitor(device="a", interface="eth3", rate=100))
    assert collect_flow_findings(NET, records, plan=plan) == {
        ("flows-plan-rate", "a:eth2"),
        ("flows-plan-missing", "a:eth3"),
    }
    unread = replace(NET, routers=(replace(NET.routers[0], config=None),))
    assert not collect_flow_findings(
        unread,
        build_flows(build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 10_000, 50)),
        plan=build_plan(*planned),
    )
    assert ("flows-sampling-unknown", "a") in collect_flow_findings(unread, records)


def test_records_of_another_time():
    now = datetime(2025, 1, 2, tzinfo=UTC)
    network, aggregates = (
        replace(NET, measured_at=now),
        (build_flow_aggregate(1, 10_000), build_flow_aggregate(2, 5000)),
    )
    earlier = now - timedelta(hours=3)
    assert collect_flow_findings(network, build_flows(*aggregates, period=(earlier,) * 2)) == {
        ("flows-other-time", "network")
    }
    assert not collect_flow_findings(
        network, build_flows(*aggregates, period=(earlier.replace(tzinfo=None),) * 2)
    )


def test_bad_tolerance():
    with pytest.raises(InputError, match="--flows-tolerance"):
        check_flows(NET, build_flows(), tolerance=5)


@pytest.mark.parametrize("counts_packets", [True, False])
def test_sampling_error_raises_no_alarm_and_hides_no_loss(counts_packets):
    rng = np.random.default_rng(1)
    alarms = 0
    for _ in range(150):
        ports = {i: (int(rng.choice([1, 64, 1000])), int(10 ** rng.uniform(0, 5))) for i in (2, 3)}
        ports[1] = (100, 10_000)
        network = build_router_network("a", A, ports, packets=counts_packets)
        sample_counts = {i: int(rng.binomial(pps * 100, 1 / n)) for i, (n, pps) in ports.items()}
        aggregates = {
            i: build_flow_aggregate(i, count, ports[i][0])
            for i, count in sample_counts.items()
            if count
        }
        alarms += bool(
            collect_flow_findings(network, build_flows(*aggregates.values()), tolerance=0)
        )
        aggregates[1] = build_flow_aggregate(1, int(rng.binomial(sample_counts[1], 0.85)))
        assert ("flows-total-low", "a:eth1") in collect_flow_findings(
            network, build_flows(*aggregates.values()), tolerance=0
        )
    assert alarms <= 1


@pytest.mark.parametrize(
    ("factor", "expected"),
    [(100, []), (1, ["flows-rate-unknown"]), (300, ["flows-rate-differs", "flows-total-high"])],
)
def test_nfdump_csv_shows_its_scaling_in_its_counts(tmp_path, factor, expected):
    counts = np.random.default_rng(2).poisson(20, 500)
    path = tmp_path / "flows.csv"
    path.write_text(
        "ra,in,ipkt,ibyt\n" + "".join(f"{A},1,{n * factor},{n * factor * 500}\n" for n in counts)
    )
    findings = collect_flow_findings(
        build_router_network("a", A, {1: (100, 10_000)}), read_flows(path, seconds=100)
    )
    assert sorted(name for name, _ in findings) == expected


@pytest.mark.parametrize(
    "name",
    [
        f"{stem}.{form}"
        for stem in (
            "nfacctd_ipfix_raw",
            "nfacctd_netflow9_raw",
            "sfacctd_raw",
            "sfacctd_renormalized",
        )
        for form in ("csv", "json")
    ],
)
def test_real_pmacct_output_matches_the_200000_packets_sent(data, name):
    address = "10.99.0.1" if name.startswith("nf") else "10.255.0.1"
    records = read_flows(data / "collectors" / name, seconds=10)
    assert not collect_flow_findings(
        build_router_network("r1", address, {4: (100, 20_000)}, frame=142), records, tolerance=0
    )
    assert collect_flow_findings(
        build_router_network("r1", address, {4: (100, 25_000)}, frame=142), records
    ) == {("flows-total-low", "r1:eth4")}


def test_real_nfdump_totals_match_the_interface_counters(data):
    network = build_router_network(
        "r4", "10.99.0.4", {2: (50, 8601.3), 3: (200, 11_401.1)}, frame=142
    )
    path = data / "collectors" / "nfdump_sflow_by_router_inif.csv"
    audit = check_flows(network, read_flows(path, seconds=10), tolerance=0)
    assert not audit.findings
    assert [row.samples for row in audit.comparisons[1:]] == [1714, 598]
    assert json.loads(audit.model_dump_json())["comparisons"][0]["verdict"] == "match"
    assert collect_flow_findings(network, read_flows(path)) == {("flows-span-unknown", "network")}
