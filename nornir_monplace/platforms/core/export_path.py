"""Whether a device can send to a collector: the VRF, the source, and a route."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from ipaddress import ip_address, ip_interface

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.common.interface_names import get_interface_key, get_interface_type
from nornir_monplace.model.config import InterfaceConfig
from nornir_monplace.model.findings import Finding, Severity
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.routes import CollectorRoute
from nornir_monplace.platforms.core.findings import build_no_source_finding
from nornir_monplace.platforms.core.ports import Ports, get_ip_version
from nornir_monplace.platforms.core.settings import drop_none, normalise_vrf, parse_address
from nornir_monplace.platforms.core.streams import Stream

# The ids of the findings that make a collector unreachable for a sampler.
EXPORT_ERRORS = frozenset(
    {
        "vrf-unusable",
        "source-unusable",
        "collector-unrouted",
        "record-lacks-counters",
        "record-lacks-addresses",
        "export-out-of-band",
    }
)
_SEVERITY_ORDER = ("error", "unknown", "warning")


@dataclass(frozen=True)
class ExportRules:
    """How one OS treats an exporter's source and VRF."""

    # True if the OS exports only from an address that it has in the collector's VRF. Other systems
    # accept any source address.
    local_address_only: bool = False
    # It may send nothing to a collector that has no source.
    may_need_source: bool = False
    # True if it is unknown whether the OS can export to an IPv6 collector from an IPv4-only
    # interface.
    may_mix_versions: bool = False
    # The implicit VRF of `management_ports`, which their config need not name.
    management_vrf: str | None = None
    management_ports: tuple[str, ...] = ()
    # The severity of exporting flows through the management port. None where that works.
    out_of_band_severity: Severity | None = None
    # The VRFs that hold only the management port.
    out_of_band_vrfs: tuple[str, ...] = ()


@dataclass(frozen=True)
class ExportPath:
    """The path from one device to any collector, according to its config and routing tables."""

    rules: ExportRules
    ports: Ports
    # The collectors with no route, or with a route only through the management port.
    unrouted: Collection[CollectorRoute] = ()

    def check_streams(self, streams: Iterable[Stream]) -> Iterator[Stream | Finding]:
        """Yield `streams` with unreachable collectors in `unserved`, then a finding per problem
        collector.
        """
        streams = list(streams)
        from_cpu = {
            collector: stream.from_cpu for stream in streams for collector in stream.collectors
        }
        finding_by_collector = {
            collector: self.check_collector(collector, from_cpu=is_cpu)
            or self._check_missing_source(collector)
            for collector, is_cpu in from_cpu.items()
        }
        blocked = {
            collector
            for collector, finding in finding_by_collector.items()
            if finding and finding.severity == "error"
        }
        unverified = {
            collector
            for collector, finding in finding_by_collector.items()
            if finding and finding.severity == "unknown"
        }
        without_fallback: set[Collector] = set()
        for stream in streams:
            if unreachable := tuple(
                collector for collector in stream.collectors if collector in blocked
            ):
                stream = replace(stream, unserved=stream.unserved + unreachable)
                without_fallback.update(() if stream.served else unreachable)
            if stream.served and unverified.issuperset(stream.served):
                stream = replace(stream, unverified=True)
                without_fallback.update(stream.served)
            yield stream
        for collector, finding in finding_by_collector.items():
            if finding is not None and collector in (blocked | unverified) - without_fallback:
                message = f"{finding.message} Another collector gets the samples."
                yield finding.model_copy(update={"severity": "warning", "message": message})
            elif finding is not None:
                yield finding

    def check_collector(self, collector: Collector, *, from_cpu: bool = False) -> Finding | None:
        """Return an error if nothing can be sent to `collector`, a lesser finding if the export
        may fail, or None.
        """
        if self.ports.is_excerpt:
            return None
        errors = (
            self._check_vrf(collector),
            self._check_source(collector, from_cpu=from_cpu),
            self._check_route(collector),
        )
        findings = list(
            drop_none((*errors, None if from_cpu else self._check_out_of_band(collector)))
        )
        return min(findings, key=lambda f: _SEVERITY_ORDER.index(f.severity), default=None)

    def _check_missing_source(self, collector: Collector) -> Finding | None:
        if collector.source is not None or not self.rules.may_need_source:
            return None
        return build_no_source_finding(f"The export to {collector.address}", is_certain=False)

    def _check_out_of_band(self, collector: Collector) -> Finding | None:
        severity = self.rules.out_of_band_severity
        if severity is None or collector.protocol == "sflow" or not self._is_out_of_band(collector):
            return None
        return Finding(
            id="export-out-of-band",
            severity=severity,
            message=f"The export to {collector.address} leaves by the management port, which the "
            f"forwarding hardware {'cannot' if severity == 'error' else 'may be unable to'} use.",
            remedy="Give the collector a `source` and a `vrf` that are in band.",
        )

    def _is_out_of_band(self, collector: Collector) -> bool:
        if collector.vrf in self.rules.out_of_band_vrfs:
            return True
        target = parse_address(collector.address)
        if any(route.management_only for route in self._find_routes(collector)):
            return True
        return any(
            get_interface_key(collector.source or "") == get_interface_key(port.name)
            or any(target and ip_address(target) in ip_interface(a).network for a in port.addresses)
            for port in self.ports.all
            if get_interface_type(port.name) in self.rules.management_ports
            if normalise_vrf(port.vrf) == collector.vrf
        )

    def _find_routes(self, collector: Collector) -> list[CollectorRoute]:
        key = parse_address(collector.address), collector.vrf
        return [r for r in self.unrouted if (parse_address(r.address), normalise_vrf(r.vrf)) == key]

    def _check_vrf(self, collector: Collector) -> Finding | None:
        if (
            collector.vrf is None
            or collector.vrf in self.ports.vrfs
            or collector.vrf == self.rules.management_vrf
        ):
            return None
        source = self.ports.find(collector.source or "")
        hint = f" Its source {source.name} is in {_format_vrf(source.vrf)}." if source else ""
        return Finding(
            id="vrf-unusable",
            severity="error",
            message=(
                f"The export to {collector.address} goes through "
                f"VRF {collector.vrf}, which is not defined "
                f"or has no interface.{format_suggestion(collector.vrf, self.ports.vrfs) or hint}"
            ),
            remedy="Name the VRF that reaches the collector, and send from an interface in it.",
        )

    def _check_source(self, collector: Collector, *, from_cpu: bool) -> Finding | None:
        if collector.source is None:
            return None
        if source_address := parse_address(collector.source):
            return self._check_source_address(collector, source_address, from_cpu=from_cpu)
        configured = self.ports.find(collector.source)
        if configured is None:
            hint = format_suggestion(
                collector.source, (interface.name for interface in self.ports.all)
            )
            return _build_unusable_source_finding(
                collector, f"which is not defined.{hint}", self._format_source_remedy(collector)
            )
        # A Junos port without an address resolves to its unit 0.
        units = [] if _has_address(configured) else self.ports.list_subinterfaces(configured.name)
        units = [unit for unit in units if unit.name.endswith(".0")]
        source = units[0] if units else configured
        if (reason := self._explain_unusable_source(source, collector, needs_address=True)) is None:
            return None
        may_mix_versions = (
            self.rules.may_mix_versions and ":" in collector.address and source.addresses
        )
        if (
            may_mix_versions
            and self._explain_unusable_source(source, collector, needs_address=False) is None
        ):
            return Finding(
                id="source-lacks-ipv6",
                message=(
                    f"The export to {collector.address} is sent from "
                    f"{collector.source}, {reason} It may fail."
                ),
                remedy=f"Give {collector.source} an IPv6 address.",
            )
        return _build_unusable_source_finding(
            collector, reason, self._format_source_remedy(collector)
        )

    def _check_source_address(
        self, collector: Collector, source_address: str, *, from_cpu: bool
    ) -> Finding | None:
        owners = [
            interface
            for interface in self.ports.all
            if source_address in self.ports.list_addresses(interface.name)
        ]
        reasons = [
            self._explain_unusable_source(interface, collector, needs_address=False)
            for interface in owners
        ]
        if None in reasons or ip_address(source_address).is_loopback:
            return None
        if owners:
            reason = f"an address of {owners[0].name}, {reasons[0]}"
        elif any(
            interface.unstated_address and self._is_in_vrf(interface, collector.vrf)
            for interface in self.ports.all
        ):
            return None
        else:
            reason = "which is no address of this device."
        if self.rules.local_address_only:
            return _build_unusable_source_finding(
                collector, reason, self._format_source_remedy(collector)
            )
        # A line card writes the header itself, so it can send from an address in another VRF.
        is_from_line_card = not from_cpu and collector.protocol != "sflow"
        return Finding(
            id="source-doubtful",
            severity="warning" if owners and is_from_line_card else "unknown",
            message=(
                f"The export to {collector.address} is sent from "
                f"{collector.source}, {reason} The device may not send it, "
                "or a filter may drop it."
            ),
            remedy=self._format_source_remedy(collector),
        )

    def _explain_unusable_source(
        self, source: InterfaceConfig, collector: Collector, *, needs_address: bool
    ) -> str | None:
        """Return why `source` cannot send to `collector`, or None. With `needs_address`, it must
        supply the source address.
        """
        parent = self.ports.find(source.parent) if source.parent else None
        if not source.enabled or (parent is not None and not parent.enabled):
            return "which is shut down."
        if source.down:
            return "which is down."
        version = get_ip_version(collector.address) if parse_address(collector.address) else None
        has_implicit_address = source.unnumbered or source.unstated_address
        if (
            needs_address
            and not has_implicit_address
            and not self.ports.list_addresses(source.name, version)
        ):
            return f"which has no {f'IPv{version} ' if source.addresses else ''}address."
        if not self._is_in_vrf(source, collector.vrf):
            return (
                f"which is in {_format_vrf(source.vrf)}, and the "
                f"collector is in {_format_vrf(collector.vrf)}."
            )
        return None

    def _is_in_vrf(self, interface: InterfaceConfig, vrf: str | None) -> bool:
        interface_vrf = normalise_vrf(interface.vrf)
        is_management_port = (
            interface_vrf is None
            and get_interface_type(interface.name) in self.rules.management_ports
        )
        return interface_vrf == vrf or (is_management_port and vrf == self.rules.management_vrf)

    def _format_source_remedy(self, collector: Collector) -> str:
        usable_source = self.ports.select_source_interface(
            collector.vrf, get_ip_version(collector.address), None
        )
        example = f", such as {usable_source}" if usable_source else ""
        return (
            "Send from an interface that is up and has an address "
            f"in {_format_vrf(collector.vrf)}{example}."
        )

    def _check_route(self, collector: Collector) -> Finding | None:
        target = parse_address(collector.address)
        if all(route.routed for route in self._find_routes(collector)):
            return None
        # An agent on the device itself, such as EOS's TerminAttr, needs no route.
        if (
            target is None
            or ip_address(target).is_loopback
            or self.ports.find_address_owner(target)
        ):
            return None
        return Finding(
            id="collector-unrouted",
            severity="error",
            message=(
                f"The export to {collector.address} has no route in {_format_vrf(collector.vrf)}."
            ),
            remedy="Add a route and gather again, or export through the VRF that has one.",
        )


def _has_address(interface: InterfaceConfig) -> bool:
    return bool(interface.addresses) or interface.unnumbered or interface.unstated_address


def _format_vrf(vrf: str | None) -> str:
    return f"VRF {vrf}" if normalise_vrf(vrf) else "the global table"


def _build_unusable_source_finding(collector: Collector, reason: str, remedy: str) -> Finding:
    return Finding(
        id="source-unusable",
        severity="error",
        message=f"The export to {collector.address} is sent from {collector.source}, {reason}",
        remedy=remedy,
    )
