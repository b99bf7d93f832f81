"""Exports that cannot count toward a pass: no addresses, a doubtful source, or a flowtable."""

import json

import pytest

from nornir_monplace.model.state import Observations
from nornir_monplace.platforms import get_platform
from tests.support.exporting import SERVER, edit_healthy_config

ENGINE_SERVER = "set forwarding-options sampling family inet output flow-server 198.51.100.20"
ADDRESS_KEYS = " match ipv4 source address\n match ipv4 destination address\n"


def read_config(name, *edits):
    return get_platform(name.split()[0]).read(edit_healthy_config(name, *edits))


def get_severities(config, finding_id):
    return {f.severity for f in config.monitoring.findings if f.id == finding_id}


def build_cache_edit(scheme):
    cache = f"ip flow-aggregation cache {scheme}\n enabled\n export destination"
    return "ip flow-export destination", cache


def build_aggregate_edit(primitives):
    return "plugins:", f"aggregate: {primitives}\nplugins:"


# The config's name, an edit that removes the addresses, and a similar edit that keeps them.
RECORD_CASES = [
    (
        "ios flexible",
        (ADDRESS_KEYS, " match ipv4 protocol\n"),
        (ADDRESS_KEYS, " match ipv4 source prefix\n"),
    ),
    (
        "ios flexible",
        (ADDRESS_KEYS, " match routing next-hop address ipv4\n"),
        (ADDRESS_KEYS, " match ipv4 destination address\n"),
    ),
    (
        "ios flexible",
        (ADDRESS_KEYS, " collect ipv4 source address\n"),
        (ADDRESS_KEYS, " match connection id\n"),
    ),
    (
        "ios flexible",
        ("60\n record FIELDS", "60\n record netflow ipv4 as peer"),
        ("60\n record FIELDS", "60\n record netflow ipv4 original-input"),
    ),
    ("ios legacy", build_cache_edit("protocol-port"), build_cache_edit("source-prefix")),
    (
        "iosxr netflow",
        ("record ipv4", "record ipv4 as-tos"),
        ("record ipv4", "record ipv4 peer-as"),
    ),
    ("nxos netflow", ("source address", "tos"), ("source address", "destination address")),
    ("junos inline", ("ipv4-template", "peer-as-billing-template"), f"{SERVER} dscp 8"),
    (
        "junos engine",
        f"{ENGINE_SERVER} aggregation protocol-port",
        f"{ENGINE_SERVER} aggregation source-prefix",
    ),
    (
        "linux pmacct",
        build_aggregate_edit("proto, src_as"),
        build_aggregate_edit("proto, src_host"),
    ),
]


@pytest.mark.parametrize(("name", "without_addresses", "with_addresses"), RECORD_CASES)
def test_record_adds_coverage_only_with_addresses(name, without_addresses, with_addresses):
    config = read_config(name, without_addresses)
    assert [config.provides_coverage(s) for s in config.monitoring.samplers] == [False]
    assert get_severities(config, "record-lacks-addresses") == {"error"}
    config = read_config(name, with_addresses)
    assert [config.provides_coverage(s) for s in config.monitoring.samplers] == [True]
    assert not get_severities(config, "record-lacks-addresses")


@pytest.mark.parametrize(("exporter", "expected"), [(" exporter OUT\n", {"warning"}), ("", set())])
def test_addressless_monitor_beside_a_working_one_is_no_error(exporter, expected):
    config = read_config(
        "ios flexible",
        ("THIN input\n", "THIN input\n ip flow monitor PORTS input\n"),
        f"flow monitor PORTS\n{exporter} record netflow ipv4 protocol-port",
    )
    assert [(s.exporting, s.rate) for s in config.monitoring.samplers] == [(True, 1000)]
    assert get_severities(config, "record-lacks-addresses") == expected


@pytest.mark.parametrize(
    ("name", "edit", "finding_id"),
    [
        ("eos sflow", ("sflow source-interface Loopback0\n", ""), "no-source"),
        ("eos tracking", ("   local interface Loopback0\n", ""), "no-source"),
        ("iosxr netflow", ("source Loopback0", "source-address 10.9.0.2"), "source-doubtful"),
        ("junos sflow", ("source-ip 10.9.0.1", "source-ip 172.20.0.1"), "source-doubtful"),
        ("linux pmacct", ("source_ip: 10.9.0.1", "source_ip: 10.9.0.2"), "source-doubtful"),
    ],
)
def test_doubtful_source_is_unverified_until_counters_confirm_it(name, edit, finding_id):
    config = read_config(name, edit)
    assert [sampler.unverified for sampler in config.monitoring.samplers] == [True]
    (finding,) = (f for f in config.monitoring.findings if f.id == finding_id)
    assert Observations().adjust_finding(finding).severity == "unknown"
    assert Observations(confirms_unverified=True).adjust_finding(finding).severity == "info"


def test_collector_without_a_source_beside_a_working_one_is_a_warning():
    config = read_config("eos sflow", "sflow vrf OOB destination 172.20.0.9")
    assert [sampler.unverified for sampler in config.monitoring.samplers] == [False]
    assert get_severities(config, "no-source") == {"warning"}


@pytest.mark.parametrize("has_flowtable", [False, True])
@pytest.mark.parametrize("uses_rule", [False, True])
def test_flowtable_makes_only_rule_samplers_unverified(uses_rule, has_flowtable):
    table = {"family": "inet", "table": "filter"}
    match = {"match": {"op": "==", "left": {"meta": {"key": "iifname"}}, "right": "eth3"}}
    rules = [[match, {"log": {"group": 5}}]] * uses_rule
    rules += [[{"flow": {"op": "add", "flowtable": "@fast"}}]] * has_flowtable
    objects = [{"chain": {**table, "name": "forward", "hook": "forward"}}]
    objects += [{"rule": {**table, "chain": "forward", "expr": rule}} for rule in rules]
    edits = [('{"nftables": []}', json.dumps({"nftables": objects}))]
    if uses_rule:
        edits += [
            ("pcap_interface: eth3\npcap_direction: in", "uacctd_group: 5"),
            ("listeners\n", "listeners\n5 100 0 2 65535 0 1"),
            ("daemons\npmacctd", "daemons\n"),
        ]
    config = read_config("linux pmacct", *edits)
    is_bypassed = uses_rule and has_flowtable
    assert [(s.exporting, s.unverified) for s in config.monitoring.samplers] == [
        (True, is_bypassed)
    ]
    assert get_severities(config, "flows-offloaded") == ({"unknown"} if is_bypassed else set())


def test_iosxr_model_is_read_from_the_inventory_header():
    header = "! PID: A9K-MOD200-TR, VID: V01\n! PID: ASR-9901, VID: V01\nhostname"
    config = read_config("iosxr netflow", ("hostname", header))
    assert get_platform("iosxr").identify_hardware(config).row.name == "ASR 9000"
