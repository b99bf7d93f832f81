"""Cache timeouts and record fields are pushed to fake devices, and undone."""

import pytest

from nornir_monplace.model.monitoring import ExportRequest
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.streams import Stream
from tests.support.fake_cli import parse_config_tree

FIELDS = ("as", "next_hop")
BGP = "router bgp 64496\n address-family ipv4 unicast\n address-family ipv6 unicast\n"


@pytest.mark.parametrize(
    ("kind", "timeout_s", "fields"),
    [
        ("eos", None, FIELDS),
        ("ios", 10, FIELDS),
        ("asr9k", 3, FIELDS),
        ("nxos-sflow", None, FIELDS),
        ("nxos-netflow", None, FIELDS),
        ("nexus5600", 5, ()),
        ("junos-ipfix", 10, FIELDS),
    ],
)
def test_options_replace_our_defaults_and_are_undone(fleet_of, kind, timeout_s, fields):
    fleet = fleet_of(kind)
    device, platform = fleet["r1"], get_platform(fleet.kinds["r1"].platform)
    if kind == "asr9k":
        device.running.tree |= parse_config_tree(BGP)
    rates = {"r1": {1: fleet.kinds["r1"].rates[0]}}
    fleet.push(fleet.create_fleet_plan(rates))
    before, plan = fleet.get_running_statements(), fleet.create_fleet_plan(rates)
    request = ExportRequest(timeout_s=timeout_s, fields=fields)
    planned = plan.devices["r1"].model_copy(update={"export_request": request})
    plan = plan.model_copy(update={"devices": {"r1": planned}})

    fleet.push(plan)

    config = platform.read(device.running.render_config_text())
    items = platform.derive_checked_streams(config.monitoring.settings, Ports(config.routing))
    streams = [item for item in items if isinstance(item, Stream)]
    assert streams and all(stream.served and stream.fields == fields for stream in streams)
    assert timeout_s is None or {stream.timeout_s for stream in streams} == {timeout_s}
    assert [f for f in config.monitoring.findings if f.severity in ("error", "unknown")] == []
    load_count = fleet.count_config_loads()
    assert [result.status for result in fleet.push(plan).devices] == ["unchanged"]
    assert fleet.count_config_loads() == load_count
    fleet.undo()
    assert fleet.get_running_statements() == before
