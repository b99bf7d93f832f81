"""Builds the inline flow sampling of a plan: a managed instance on each unbound line card."""

from collections.abc import Iterator, Mapping, Sequence

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Collector, ExportOptions, Setting
from nornir_monplace.platforms.core import findings, labels
from nornir_monplace.platforms.core.collectors import (
    build_omitted_collector_finding,
    build_unknown_source_finding,
    get_source_address,
    limit_collectors,
)
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import (
    BGP_FIELDS,
    DEFAULT_TIMEOUT_S,
    ExportCapability,
    Request,
    UnsupportedPort,
)
from nornir_monplace.platforms.core.restrict_limits import exclude_interfaces, pin_rate
from nornir_monplace.platforms.core.settings import (
    PREFIX,
    filter_by_kind,
    index_settings,
    split_findings,
)
from nornir_monplace.platforms.vendors.junos.hardware import TWENTY_SLOTS
from nornir_monplace.platforms.vendors.junos.sampling import jflow, virtual_chassis

_MAX_SERVERS = 4
_MIN_TIMEOUT_S, _INACTIVE_S = 10, 15


def get_export_capability(request: Request) -> ExportCapability:
    if request.limits.protocol == "sflow":
        return ExportCapability(0, 0)
    return ExportCapability(_MIN_TIMEOUT_S, fields=BGP_FIELDS)


def build_desired_settings(request: Request) -> Iterator[Setting | Finding]:
    foreign, existing = index_settings(request.foreign), index_settings(request.current_settings)
    foreign_cards = _find_foreign_cards(foreign, request.ports)
    labelled = labels.find_mpls_interface_keys(request.current_settings)
    managed_cards: dict[str, tuple[int, dict[str, None]]] = {}
    for point in request.points:
        name, direction, rate = point.interface, point.direction, point.rate
        board = jflow.BOARDS.get(request.profile)
        cards = [board] if board else jflow.list_interface_cards(name, existing, request.ports)
        if not cards:
            message = "The rate is set on the line cards of its members, and none of them is known."
            remedy = "Plan from a snapshot that holds the device's config."
            yield findings.build_refusal("lag-members-unknown", message, remedy, name)
        families = _list_unit_families(name, existing, request.ports)
        if get_interface_key(name) in labelled and not request.hardware.is_before(18, 4):
            families.append("mpls")
        for card in cards:
            if card in foreign_cards:
                families, shared_findings = split_findings(
                    _select_shared_families(card, name, families, foreign, request)
                )
                yield from shared_findings
            else:
                managed_cards.setdefault(card, (rate, {}))[1].update(dict.fromkeys(families))
        for family in families:
            yield Setting(kind="attachment", interface=name, direction=direction, family=family)
    for card, (rate, needed) in managed_cards.items():
        yield from _build_instance_settings(card, rate, list(needed), request)
        if f"binding {card}" not in existing and f"flow_table {card}" not in existing:
            yield Finding(
                id="flow-table-small",
                message=f"The flow table of {card} has its default size, which may be 1,024 flows.",
                remedy="Size it by hand in a maintenance window, since that can restart the card.",
            )


def _find_foreign_cards(foreign: Mapping[str, Setting], ports: Ports) -> set[str]:
    """Return the cards whose rate is set by a foreign instance."""
    foreign_cards = {bound.name for bound in filter_by_kind(foreign.values(), "binding")}
    if "instance" in foreign:
        for attachment in filter_by_kind(foreign.values(), "attachment", "filter"):
            foreign_cards.update(
                jflow.list_interface_cards(attachment.interface or "", foreign, ports)
            )
    return foreign_cards


def _list_unit_families(name: str, existing: Mapping[str, Setting], ports: Ports) -> list[str]:
    """List the families of unit `name`. Naming another family would enable that protocol."""
    return [
        family
        for family, version in (("ipv4", 4), ("ipv6", 6))
        if ports.list_addresses(name, version)
        or f"unaddressed {get_interface_key(name)} {family}" in existing
    ] or ["ipv4"]


def _get_active_rate(card: str, family: str, foreign: Mapping[str, Setting]) -> int | None:
    instance = jflow.get_card_instance(card, foreign)
    if instance is None or instance.value == "off":
        return None
    collectors, _ = split_findings(jflow.resolve_collectors(instance, family, foreign))
    return jflow.get_instance_rate(instance, family, foreign) if collectors else None


def _select_shared_families(
    card: str, name: str, families: list[str], foreign: Mapping[str, Setting], request: Request
) -> Iterator[str | Finding]:
    """Yield the `families` that the foreign instance on `card` exports, and findings."""
    working = [family for family in families if _get_active_rate(card, family, foreign)]
    yield from working
    instance = jflow.get_card_instance(card, foreign)
    if not working or instance is None:
        message = f"Someone else's instance holds {card}, and it exports nothing."
        yield findings.build_refusal("foreign-setting", message, findings.ADOPT_REMEDY, name)
        return
    for family in set(families).difference(working):
        yield Finding(
            id="family-not-sampled",
            interface=name,
            message=f"Someone else's instance holds {card}, and it does not export {family}.",
            remedy="Add that family to it, or take it over with --adopt.",
        )
    foreign_addresses = {
        collector.address
        for collector in split_findings(jflow.resolve_collectors(instance, working[0], foreign))[0]
    }
    reason = f"samples {card} through someone else's instance"
    yield from (
        build_omitted_collector_finding(collector, reason)
        for collector in request.collectors
        if collector.address not in foreign_addresses
    )


def _build_instance_settings(
    card: str, rate: int, families: list[str], request: Request
) -> Iterator[Setting | Finding]:
    name = f"{PREFIX}-{card.replace(' slot ', '').replace(' ', '').upper()}"
    yield Setting(kind="instance", name=name, rate=rate)
    yield jflow.build_binding_setting(card, name)
    by_address: dict[str, Collector] = {}
    for collector in request.collectors:
        if by_address.setdefault(collector.address, collector) is not collector:
            yield build_omitted_collector_finding(collector, "takes one port for each address")
    collectors, omitted = limit_collectors(_MAX_SERVERS, list(by_address.values()))
    yield from omitted
    if not collectors:
        return
    # A family has one source and one version, which the first collector decides.
    protocol = collectors[0].protocol or "ipfix"
    source = get_source_address(collectors[0], request)
    if source is None:
        yield build_unknown_source_finding(collectors[0], is_required=True)
    timeout_s = request.timeout_s
    options = (
        ExportOptions(active_s=timeout_s, inactive_s=min(timeout_s, _INACTIVE_S))
        if request.export
        else None
    )
    prefix = PREFIX if timeout_s == DEFAULT_TIMEOUT_S else f"{PREFIX}-T{timeout_s}"
    for family in families:
        template = f"{prefix}-{protocol.upper()}-{family.upper()}"
        yield jflow.build_template_setting(template, jflow.VERSIONS[protocol], options)
        if source:
            yield jflow.build_sender_setting(name, family, source)
        for collector in collectors:
            yield jflow.build_server_setting(
                name,
                family,
                collector.model_copy(update={"protocol": protocol}),
                template,
                has_as_type="as" in request.fields,
            )
    for collector in collectors:
        if collector.vrf == jflow.MANAGEMENT_VRF:
            message = f"Line cards cannot export to {collector.address} over the management port."
            yield findings.build_refusal(
                "collector-invalid", message, "Give it a `vrf` that is in band."
            )
        elif finding := jflow.check_collector_vrf(
            collector, index_settings(request.current_settings)
        ):
            yield findings.ExportRefusal(
                id="cannot-export", severity="error", message=finding.message, remedy=finding.remedy
            )


def iter_excluded_ports(request: Request) -> Iterator[UnsupportedPort]:
    if request.limits.protocol == "sflow":
        return
    foreign, ports = index_settings(request.foreign), request.ports
    foreign_cards = _find_foreign_cards(foreign, ports)
    unlabelled = {card for card in foreign_cards if not _get_active_rate(card, "mpls", foreign)}
    for name in labels.find_labelled_interfaces(request.current_settings).values():
        if unlabelled.intersection(jflow.list_interface_cards(name, foreign, ports)):
            reason = "MPLS runs there, and someone else's instance on its card does not export it."
            remedy = "Add `family mpls` to that instance, or take it over with --adopt."
            yield UnsupportedPort(name, reason, remedy)
    slots = virtual_chassis.get_slots_per_member(foreign)
    if slots == virtual_chassis.DEFAULT_SLOTS and TWENTY_SLOTS in request.hardware.quirks:
        reason = "Its members have 20 slots, and no card of the second is bound to show that."
        remedy = "Bind one of the second member's cards to a sampling instance by hand."
        for port in ports.all:
            if any(
                card.startswith("member 1")
                for card in jflow.list_interface_cards(port.name, foreign, ports)
            ):
                yield UnsupportedPort(port.name, reason, remedy)


def restrict_limits(
    limits: SamplingLimits, settings: Sequence[Setting], ports: Ports, working: Sequence[str]
) -> SamplingLimits:
    """Exclude the cards whose rate can neither be set nor be passed to the planner."""
    if limits.protocol == "sflow":
        return limits
    foreign = index_settings(settings)
    foreign_cards = {
        card: _get_active_rate(card, "ipv4", foreign)
        for card in _find_foreign_cards(foreign, ports)
    }
    # The planner gets a card's rate only from a `working` sampler on that card.
    reported_cards = {
        card for name in working for card in jflow.list_interface_cards(name, foreign, ports)
    }
    excluded_cards = {card for card, rate in foreign_cards.items() if rate is None}
    unreported_cards = foreign_cards.keys() - reported_cards - excluded_cards
    if (
        unreported_cards
        and len(rates := {foreign_cards[card] for card in foreign_cards.keys() - excluded_cards})
        == 1
    ):
        limits = pin_rate(limits, rates.pop())
    else:
        excluded_cards |= unreported_cards
    # A managed instance would activate idle foreign sampling.
    for attachment in filter_by_kind(settings, "attachment", "filter"):
        excluded_cards.update(
            set(jflow.list_interface_cards(attachment.interface or "", foreign, ports))
            - foreign_cards.keys()
            - reported_cards
        )
    excluded_ports = [
        port.name
        for port in ports.all
        if port.switched
        or excluded_cards.intersection(jflow.list_interface_cards(port.name, foreign, ports))
    ]
    return exclude_interfaces(limits, excluded_ports, ports)
