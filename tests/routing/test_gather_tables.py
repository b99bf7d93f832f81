"""Fetching routing tables: the size is queried first, and a large table is never listed."""

import json
import re
import shutil

import pytest

from nornir_monplace import (
    Policy,
    discover,
    gather,
    make_plan,
    next_hops,
    open_inventory,
    watch_once,
)
from nornir_monplace.errors import InputError
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.tables.reader import MAX_ROUTES
from nornir_monplace.routing.evidence import RoutingEvidence, assess_routing_evidence
from tests.discovery.test_real_drivers import write_inventory_files
from tests.support import eapi, example_routes, printed_tables, ssh
from tests.support.example_data import EXAMPLE_DIRECTORY, MODELS, build_recording
from tests.support.example_pop import PLATFORMS
from tests.support.servers.ssh import SshServer

ROUTER_BY_PLATFORM = {platform: router for router, platform in PLATFORMS.items()} | {"linux": "ar1"}
MILLION = 1_000_000


def list_route_entries(router):
    return example_routes.build_route_entries(router, MODELS[PLATFORMS[router]].loopback)


def fetch_table(platform, replies, sent_commands):
    """Fetch a routing table from canned `replies`, and append each command to `sent_commands`."""

    def run_command(command):
        sent_commands.append(command)
        return replies.get(command, "% Invalid input")

    return get_platform(platform).tables.fetch(run_command, {4}, has_vrfs=False)


@pytest.mark.parametrize("platform", ROUTER_BY_PLATFORM)
def test_a_million_bgp_routes_are_never_asked_for(platform):
    listed, sent_commands = list_route_entries(ROUTER_BY_PLATFORM[platform]), []
    small = printed_tables.render_route_replies(platform, listed)
    full_table = fetch_table(platform, small, sent_commands)
    assert sent_commands == list(small) and full_table.is_complete and not full_table.without_bgp

    sent_commands.clear()
    table = fetch_table(
        platform, printed_tables.render_route_replies(platform, listed, MILLION), sent_commands
    )
    assert list(small)[1] not in sent_commands and not any(
        "bgp" in command for command in sent_commands
    )
    assert len(sent_commands) <= 8 and 4 in table.without_bgp and table.is_complete
    assert set(table.routes) == {route for route in full_table.routes if route.source != "bgp"}


@pytest.mark.parametrize("platform", ROUTER_BY_PLATFORM)
def test_nothing_is_listed_when_the_size_is_unknown_or_too_large_without_bgp(platform):
    listed = list_route_entries(ROUTER_BY_PLATFORM[platform])
    many = listed + [next(e for e in listed if e.protocol == "ospf")] * MAX_ROUTES
    summary = next(iter(printed_tables.render_route_replies(platform, many, 1).items()))
    for replies, expected_message in (
        ({}, "size could not be read"),
        (dict([summary]), "more than 20,000"),
    ):
        sent_commands = []
        with pytest.raises(InputError, match=expected_message):
            fetch_table(platform, replies, sent_commands)
        assert len(sent_commands) == 1


def test_ios_does_not_list_a_large_global_table_again_among_the_vrfs():
    replies = printed_tables.render_route_replies("ios", list_route_entries("ar7"), MILLION)
    replies["show ip route vrf * summary"] = printed_tables.render_route_replies(
        "ios", list_route_entries("ar7")[:3]
    )["show ip route summary"]
    sent_commands = []
    get_platform("ios").tables.fetch(
        lambda c: sent_commands.append(c) or replies.get(c, ""), {4}, True
    )
    assert (
        "show ip route vrf * ospf" in sent_commands and "show ip route vrf *" not in sent_commands
    )


def test_listing_shorter_than_its_summary_is_truncated():
    replies = printed_tables.render_route_replies("iosxr", list_route_entries("bb3"))
    replies["show route ipv4"] = "\n".join(replies["show route ipv4"].splitlines()[:60])
    assert fetch_table("iosxr", replies, []).missing


class Eos(eapi.EosDevice):
    def run(self, command, encoding):
        replies = printed_tables.render_route_replies("eos", list_route_entries("ar1"))
        return (
            json.loads(replies[command]) if command in replies else super().run(command, encoding)
        )


class Ios(ssh.IosDevice):
    def run(self, command):
        default_reply = super().run(command)
        return printed_tables.render_route_replies("ios", list_route_entries("ar7"), MILLION).get(
            command, default_reply
        )


def test_through_napalms_real_drivers(tmp_path):
    with (
        eapi.EapiServer(Eos(build_recording("ar1"))) as eos,
        SshServer(Ios(build_recording("ar7"))) as ios,
        SshServer(ssh.IosDevice(build_recording("ar6"))) as refusing,
    ):
        hosts = {
            "ar1": eos.build_host_entry(),
            "ar7": ios.build_host_entry(),
            "ar6": refusing.build_host_entry(),
        }
        snapshot = gather(open_inventory(write_inventory_files(tmp_path, hosts)), 0)
    assert {device.status for device in snapshot.devices} == {"ok"}
    assert [(c.address, c.routed) for c in snapshot.get_device("ar1").routes.collectors] == [
        ("192.0.2.100", True)
    ]
    assert (
        not snapshot.get_device("ar7").routes.whole and "show ip route" not in ios.device.commands
    )
    (unread,) = (f for f in discover(snapshot).findings if f.id == "routes-unread")
    assert unread.device == "ar6" and "size could not be read" in unread.message


@pytest.fixture
def example(tmp_path):
    shutil.copytree(EXAMPLE_DIRECTORY, tmp_path / "example")

    def write_route_replies(router, listed, bgp_count=None):
        directory = tmp_path / "example/mock" / router
        for file in directory.glob("cli.*route*"):
            file.unlink()
        for command, text in printed_tables.render_route_replies(
            PLATFORMS[router], listed, bgp_count
        ).items():
            (directory / f"cli.1.{re.sub('[^a-zA-Z0-9]+', '_', command)}.0").write_text(text)

    return open_inventory(tmp_path / "example/config.yaml"), write_route_replies


def test_the_example_follows_its_tables_also_with_full_tables_on_the_backbone(example):
    nr, write_route_replies = example
    network = discover(gather(nr))
    assert assess_routing_evidence(network) == RoutingEvidence("table")
    by_metrics = next_hops(discover(gather(nr, routes=False)))
    assert {row[:4] for row in next_hops(network)} == {row[:4] for row in by_metrics}
    assert {row.origin for row in by_metrics} == {"igp"}

    for router in ("bb1", "bb2", "bb3", "bb4"):
        write_route_replies(router, list_route_entries(router), MILLION)
    large = discover(gather(nr))
    assert (
        assess_routing_evidence(large).origin == "table"
        and not assess_routing_evidence(large).uncertainties
    )
    assert set(next_hops(large)) >= set(next_hops(network))


def test_a_watch_says_once_that_routes_have_moved(example, tmp_path):
    nr, write_route_replies = example
    policy = Policy.model_validate({"active": None, "passive": {"coverage": 0.01}})
    plan = make_plan(discover(gather(nr)), None, policy)

    def list_route_change_messages():
        report = watch_once(nr, plan, state=tmp_path / "state.json")
        return [finding.message for finding in report.findings if finding.id == "routes-moved"]

    write_route_replies(
        "ar6", [entry._replace(hops=entry.hops[:1]) for entry in list_route_entries("ar6")]
    )
    assert list_route_change_messages() == ["Routes have moved on ar6."]
    assert list_route_change_messages() == []
