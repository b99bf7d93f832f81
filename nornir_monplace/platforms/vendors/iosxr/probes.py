"""IOS-XR's `ipsla`."""

from collections.abc import Iterator

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ConfiguredProbe, Setting
from nornir_monplace.platforms.core.settings import SettingKind, normalise_vrf, parse_address
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.vendors.cisco import ip_sla
from nornir_monplace.platforms.vendors.cisco.flexible_netflow import iter_named_sections

KINDS = (ip_sla.PROBE, SettingKind("schedule", side="probes", owner="parent", own_commit=True))


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    ipsla = tree.get_section("ipsla")
    schedules = {
        name: [word for line in schedule.children for word in line.words]
        for name, schedule in iter_named_sections(ipsla, "schedule operation")
    }
    for name, operation in iter_named_sections(ipsla, "operation"):
        options = operation.get_section("type")
        probe = ConfiguredProbe(
            name=name,
            target=parse_address(options.get_value("destination address")),
            source=parse_address(options.get_value("source address")),
            vrf=normalise_vrf(options.get_value("vrf")),
            interval_s=options.get_int("frequency") or ip_sla.DEFAULT_INTERVAL_S,
        )
        yield from ip_sla.build_operation_settings(
            probe, options.get_value("tag"), schedules.get(name)
        )
    users = [
        ("reaction", name, name) for name, _ in iter_named_sections(ipsla, "reaction operation")
    ]
    users += [
        ("track", name, track.get_value("type rtr") or "")
        for name, track in iter_named_sections(tree, "track")
    ]
    for kind, name, number in users:
        if number:
            yield Setting(kind=kind, name=name, uses=(f"probe {number}", f"schedule {number}"))
