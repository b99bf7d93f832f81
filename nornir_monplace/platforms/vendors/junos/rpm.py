"""Junos RPM. Junos Evolved's form of it is read, and never written."""

from collections.abc import Iterator

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import ConfiguredProbe, Setting
from nornir_monplace.platforms.core import findings
from nornir_monplace.platforms.core.request import Request
from nornir_monplace.platforms.core.settings import (
    PREFIX,
    SettingKind,
    drop_none,
    filter_by_kind,
    normalise_vrf,
    parse_address,
)
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

_DEFAULT_LIMIT = 100
_DEFAULT_PROBE_INTERVAL_S = 3
_DEFAULT_TEST_INTERVAL_S = 1

KINDS = (
    SettingKind("probe_limit", "probes", "mark", in_place=True),
    SettingKind("probe_owner", "probes"),
    SettingKind("probe", "probes", inside=("probe_owner",)),
)


def read_settings(tree: Node) -> Iterator[Setting | Finding]:
    rpm = tree.get_section("services", "rpm")
    if limit := rpm.get_int("probe-limit"):
        yield Setting(kind="probe_limit", value=str(limit))
    evolved = tree.get_section("services", "monitoring", "rpm", "owner").children
    owners = [*rpm.get_section("probe").children, *evolved]
    foreign_test_count = sum(
        len(owner.get_values("test")) for owner in owners if owner.name != PREFIX
    )
    for owner in owners:
        owned = owner.name == PREFIX and owner not in evolved
        yield Setting(kind="probe_owner", name=owner.name, owned=owned)
        for test in owner.get_section("test").children:
            probe = _parse_probe(f"{owner.name}/{test.name}", test, owned)
            uses = [f"probe_owner {owner.name}"]
            if foreign_test_count > _DEFAULT_LIMIT and not owned:
                uses.append("probe_limit")
            yield Setting(kind="probe", name=probe.name, probe=probe, uses=tuple(uses), owned=owned)
            if not probe.running:
                yield findings.build_not_scheduled_finding(
                    probe.name, "Give it a target and a `test-interval`."
                )


def _parse_probe(name: str, test: Node, owned: bool) -> ConfiguredProbe:
    targets = (test.get_value("target", *word) for word in (["address"], ["inet6-address"], []))
    source = test.get_value("source-address") or test.get_value("inet6-options", "source-address")
    between_tests_s = test.get_int("test-interval")
    between_probes_s = test.get_int("probe-interval") or _DEFAULT_PROBE_INTERVAL_S
    test_s = ((test.get_int("probe-count") or 1) - 1) * between_probes_s
    return ConfiguredProbe(
        name=name,
        target=next(drop_none(map(parse_address, targets)), None),
        source=parse_address(source),
        vrf=normalise_vrf(test.get_value("routing-instance")),
        # A managed probe is compared with the plan, so ignore what a user's template adds.
        interval_s=(between_tests_s or _DEFAULT_TEST_INTERVAL_S) + (0 if owned else test_s),
        # An interval of 0 runs the test once.
        running=test.has_path("target") and between_tests_s != 0,
        owned=owned,
    )


def build_desired_settings(request: Request) -> Iterator[Setting]:
    total = len(request.pings) + len(filter_by_kind(request.foreign, "probe"))
    configured = filter_by_kind(request.foreign, "probe_limit")
    if total > (int(configured[0].value or 0) if configured else _DEFAULT_LIMIT):
        yield Setting(kind="probe_limit", value=str(total))
    yield Setting(kind="probe_owner", name=PREFIX)
    for ping in request.pings:
        probe = ping.build_probe(f"{PREFIX}/{ping.id}", ping.source_address)
        yield Setting(kind="probe", name=probe.name, probe=probe, uses=(f"probe_owner {PREFIX}",))
