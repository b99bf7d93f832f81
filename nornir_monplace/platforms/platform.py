"""The `Platform` class: the data and functions that an OS package supplies, and the operations
built on them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from nornir_monplace.common.formatting import format_suggestion, normalise_description
from nornir_monplace.errors import InputError
from nornir_monplace.model.config import DeviceConfig, InterfaceKind, RoutingConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import (
    Collector,
    ConfiguredProbe,
    Monitoring,
    Sampler,
    Setting,
)
from nornir_monplace.model.routes import CollectorRoute
from nornir_monplace.platforms.core import accounting, labels, ownership
from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.core.export_path import ExportPath, ExportRules
from nornir_monplace.platforms.core.hardware import Hardware, HardwareTable
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import (
    ExportCapability,
    Request,
    SamplesMembers,
    SettingsBuilder,
    UnsupportedPort,
    get_default_capability,
)
from nornir_monplace.platforms.core.restrict_limits import (
    exclude_foreign_sampling,
    list_exporting_interfaces,
)
from nornir_monplace.platforms.core.settings import SettingKind, split_findings
from nornir_monplace.platforms.core.show_commands import ShowCommand, Subject
from nornir_monplace.platforms.core.state import StateReader
from nornir_monplace.platforms.core.streams import Stream, check_record_addresses, summarise_streams
from nornir_monplace.platforms.core.templating import join_sections, join_with_newlines
from nornir_monplace.platforms.parsing.detect import Signature
from nornir_monplace.platforms.parsing.statements import Statement
from nornir_monplace.platforms.tables.reader import TableReader


@dataclass(frozen=True)
class FileStyle:
    """How a change is written as one file."""

    suffix: str = ".cfg"
    comment: str = "!"
    # False for Junos: NAPALM misdetects the format of a file that starts with a comment.
    comments_may_lead: bool = True
    step_separator: str = ""


@dataclass(frozen=True, kw_only=True)
class Platform:
    """One router OS: its limits, parsers and change builders. Each OS package exports one as
    `PLATFORM`.
    """

    # Identity.
    name: str
    # The platform's names in NAPALM, Netmiko, Oxidized and RANCID.
    aliases: tuple[str, ...] = ()
    # The NAPALM drivers by name. An alias resolves to the first one that supports the transport.
    drivers: Mapping[str, DriverCapabilities] = field(default_factory=dict)
    signature: Signature = field(default_factory=Signature)

    # Limits. The first profile is the default.
    profiles: Mapping[str, SamplingLimits]
    probe_limits: ProbeLimits = field(default_factory=lambda: ProbeLimits(can_probe=False))
    # The profile that a config shows to be in use, if it shows one.
    detect_profile: Callable[[Sequence[Setting]], str | None] = lambda _: None
    hardware: HardwareTable = field(default_factory=HardwareTable)
    # Returns a profile's limits, adjusted by the settings in the config.
    apply_configured_limits: Callable[[SamplingLimits, Sequence[Setting]], SamplingLimits] = (
        lambda limits, _: limits
    )
    # (limits, foreign settings, ports, the interfaces whose foreign sampling works): the limits,
    # restricted in ways that only this platform has.
    restrict_limits: Callable[
        [SamplingLimits, Sequence[Setting], Ports, Sequence[str]], SamplingLimits
    ] = lambda limits, *_: limits
    find_unsupported_ports: Callable[[Request], Iterable[UnsupportedPort]] = lambda _: ()
    get_export_capability: Callable[[Request], ExportCapability] = get_default_capability
    # Returns whether managed samplers also sample labelled packets.
    samples_labels: Callable[[Request], bool] = lambda request: request.limits.protocol == "sflow"

    # Reading. `parse` converts text to the tree that `read_routing` and `read_settings` take.
    parse: Callable[[str], Any]
    read_routing: Callable[[Any], RoutingConfig]
    read_settings: Callable[[Any], Iterable[Setting | Finding]]
    # The tree's statements, and the TOML files that `core/accounting.py` checks them against.
    list_statements: Callable[[Any], Iterable[Statement]] = lambda _: ()
    statement_files: tuple[Path, ...] = ()
    # The interfaces that run MPLS, where `read_settings` does not give them.
    read_labelled: Callable[[Any, RoutingConfig], Iterable[Setting]] = lambda *_: ()
    # Derives the sample streams from settings: the current ones, or a desired state before it is
    # sent.
    derive_streams: Callable[[Sequence[Setting], Ports], Iterable[Stream | Finding]]
    # Derive the probes and collectors. Override them if one is spread over several settings.
    derive_probes: Callable[[Sequence[Setting]], Iterable[ConfiguredProbe]] = lambda settings: (
        setting.probe for setting in settings if setting.probe
    )
    derive_collectors: Callable[[Sequence[Setting]], Iterable[Collector]] = lambda settings: (
        setting.collector for setting in settings if setting.collector
    )
    export_rules: ExportRules = field(default_factory=ExportRules)
    # The commands and parsers for its routing table. If None, routes are computed from IGP metrics.
    tables: TableReader | None = None
    # NAPALM's "unicast" counter already holds the multicast and broadcast packets.
    unicast_counter_is_total: bool = False
    # Reads the router's own counters of samples, exports and probes.
    state_reader: StateReader | None = None
    # Commands with one subject are alternatives, tried in order until one gives a result.
    show_commands: tuple[ShowCommand, ...] = ()
    # Case-insensitive patterns for entire port names, tried before the common patterns.
    interface_kinds: Mapping[InterfaceKind, str] = field(default_factory=dict)
    # Returns an interface's SNMP ifName, by which a polling collector identifies it.
    get_snmp_name: Callable[[str], str] = lambda interface: interface

    # Changing. The kinds of setting come in the order in which they are added.
    kind_order: tuple[SettingKind, ...] = ()
    # Build the settings for a request's sampling points and pings. If `build_sampling_settings` is
    # None, the platform is read-only: it is read, planned for and audited.
    build_sampling_settings: SettingsBuilder | None = None
    build_probe_settings: SettingsBuilder = lambda _: ()
    samples_members: SamplesMembers = lambda *_: False
    # True if monitors are configured on logical units, never on the port.
    has_units: bool = False
    # True if the probes are blackbox_exporter modules, which Prometheus must scrape.
    probes_need_prometheus: bool = False
    # The platform has no in-place edits, even within one commit.
    separate_commits: bool = False
    numbered_marks: bool = True
    # The first words, in lower case, of further commands that the guard must refuse.
    forbidden_commands: tuple[str, ...] = ()
    # Joins the rendered settings of one commit into lines.
    join_lines: Callable[[Iterable[str]], list[str]] = join_sections
    # One commit's lines, as NAPALM must be given them.
    format_commit: Callable[[list[str]], str] = join_with_newlines
    file_style: FileStyle = FileStyle()
    # Takes a step and the config text after it. Returns the step's lines that did not take effect
    # and that `read` ignores.
    find_lost_lines: Callable[[str, str], Iterable[str]] = lambda *_: ()

    @cached_property
    def kinds(self) -> dict[str, SettingKind]:
        return {kind.name: kind for kind in self.kind_order}

    def get_show_commands(self, subject: Subject) -> list[ShowCommand]:
        return [command for command in self.show_commands if command.subject == subject]

    def read(self, text: str) -> DeviceConfig:
        """A running config's routing and monitoring."""
        return self.read_with_descriptions(text)[0]

    def read_with_descriptions(self, text: str) -> tuple[DeviceConfig, dict[str, str]]:
        """As `read`, with the descriptions by interface name."""
        tree = self.parse(text)
        routing, descriptions = _split_descriptions(self.read_routing(tree))
        ports = Ports(routing)
        settings, findings = split_findings(self.read_settings(tree))
        if routing != RoutingConfig():
            hardware_settings = list(self.hardware.read_hardware_settings(text))
            settings = [*hardware_settings, *settings, *self.read_labelled(tree, routing)]
        rules = [
            rule for path in self.statement_files for rule in accounting.load_block_rules(path)
        ]
        settings += accounting.find_unknown_statements(self.list_statements(tree), rules)
        if settings or routing != RoutingConfig():
            settings += [accounting.TRUNCATED] if self.signature.is_truncated(text) else []
        settings = ownership.assign_ownership(settings, self.kinds)
        streams, stream_findings = split_findings(self.derive_checked_streams(settings, ports))
        samplers, sampler_findings = split_findings(summarise_streams(streams, ports))
        probes = tuple(self.derive_probes(settings))
        findings += accounting.report_unknown_probe_statements(settings, probes)
        monitoring = Monitoring(
            samplers=tuple(samplers),
            collectors=tuple(dict.fromkeys(self.derive_collectors(settings))),
            probes=probes,
            findings=tuple(dict.fromkeys(stream_findings + findings + sampler_findings)),
            settings=tuple(settings),
        )
        return DeviceConfig(routing=routing, monitoring=monitoring), descriptions

    def derive_checked_streams(
        self, settings: Sequence[Setting], ports: Ports, unrouted: Sequence[CollectorRoute] = ()
    ) -> Iterator[Stream | Finding]:
        """Yield the streams of `settings`, each with its export path checked, and the findings."""
        streams, findings = split_findings(self.derive_streams(settings, ports))
        streams, partial = split_findings(labels.drop_circuit_streams(streams, ports))
        yield from partial
        streams, record_findings = split_findings(check_record_addresses(streams))
        yield from record_findings
        marked = labels.mark_labelled_streams(streams, settings, ports)
        streams, path_findings = split_findings(
            ExportPath(self.export_rules, ports, unrouted).check_streams(marked)
        )
        is_exporting = any(stream.served for stream in streams)
        for finding in findings:
            # If another export works, an object without a collector is local-only or unused.
            is_unused = is_exporting and finding.id == "no-collector"
            yield finding.model_copy(update={"severity": "warning"}) if is_unused else finding
        yield from path_findings
        yield from accounting.mark_unverified_streams(streams, settings, ports)

    def replace_settings(
        self, config: DeviceConfig, settings: Sequence[Setting], unrouted: Sequence[CollectorRoute]
    ) -> DeviceConfig:
        """Return `config` with `settings` in place of its own, and its samplers and findings
        recomputed.
        """
        ports, current = Ports(config.routing), config.monitoring

        def derive_samplers(
            source_settings: Sequence[Setting],
        ) -> tuple[list[Sampler], list[Finding]]:
            streams, stream_findings = split_findings(
                self.derive_checked_streams(source_settings, ports, unrouted)
            )
            samplers, sampler_findings = split_findings(summarise_streams(streams, ports))
            return samplers, stream_findings + sampler_findings

        (_, outdated), (samplers, findings) = (
            derive_samplers(current.settings),
            derive_samplers(settings),
        )
        findings += [finding for finding in current.findings if finding not in outdated]
        update = {
            "samplers": tuple(samplers),
            "findings": tuple(dict.fromkeys(findings)),
            "settings": tuple(settings),
        }
        return config.model_copy(update={"monitoring": current.model_copy(update=update)})

    def identify_hardware(
        self, config: DeviceConfig | None, model: str | None = None, release: str | None = None
    ) -> Hardware:
        return self.hardware.identify_hardware(
            config.monitoring.settings if config else (), model, release
        )

    def select_profile(
        self,
        requested: str | None,
        config: DeviceConfig | None,
        collectors: Sequence[Collector] = (),
        hardware: Hardware | None = None,
    ) -> str:
        """Return the `requested` profile, or else one that the hardware supports for the protocol
        in use or that of `collectors`.
        """
        if requested is not None:
            if requested.strip().lower() not in self.profiles:
                raise InputError(
                    f"{self.name} has no profile "
                    f"{requested!r}.{format_suggestion(requested, self.profiles)} "
                    f"Its profiles: {', '.join(self.profiles)}."
                )
            return requested.strip().lower()
        row = (hardware or self.identify_hardware(config)).row
        supported = list((row and row.profiles) or self.profiles)
        in_use = self.detect_profile(config.monitoring.settings if config else ())
        if in_use in supported:
            return in_use
        protocols = [self.profiles[in_use].protocol] if in_use else []
        protocols += [collector.protocol for collector in collectors if collector.protocol]
        matching = (
            name
            for protocol in protocols
            for name in supported
            if (protocol == "sflow") == (self.profiles[name].protocol == "sflow")
        )
        return next(matching, supported[0])

    def compute_sampling_limits(
        self,
        profile: str,
        config: DeviceConfig | None,
        hardware: Hardware,
        overrides: Mapping[str, Any],
    ) -> SamplingLimits:
        """Return the limits of `profile`, overlaid by those of `hardware`, `config` and then
        `overrides`.
        """
        limits = self.profiles[profile]
        if hardware.row:
            limits = limits.apply_overrides(hardware.row.profiles.get(profile, {}))
        if config is not None:
            limits = self.apply_configured_limits(limits, config.monitoring.settings)
            limits = self._apply_sample_cap(limits, config)
        return limits.apply_overrides(overrides)

    def _apply_sample_cap(self, limits: SamplingLimits, config: DeviceConfig) -> SamplingLimits:
        """Return `limits` with the lowest samples/s cap in `config` that applies to all of its
        streams.
        """
        settings = config.monitoring.settings
        caps = {c for setting in settings for c in setting.capacities if c.kind == "samples"}
        streams, _ = split_findings(
            self.derive_streams(settings, Ports(config.routing)) if caps else ()
        )
        shared = [cap.per_s for cap in caps if all(cap in s.capacities for s in streams)]
        if not streams or not any(shared):
            return limits
        return limits.apply_overrides({"max_samples_per_s": min(shared), "samples_per": "device"})

    def iter_unsupported_ports(self, request: Request) -> Iterator[UnsupportedPort]:
        yield from self.find_unsupported_ports(request)
        for port in request.ports.all if request.limits.protocol not in (None, "sflow") else ():
            if port.circuit:
                reason = "It is a layer-2 circuit, whose frames an IP monitor does not see."
                yield UnsupportedPort(port.name, reason, "Use sFlow or a tap on its physical port.")
        if not self.samples_labels(request):
            reason = f"MPLS runs there, and its `{request.profile}` profile sees no labels."
            remedy = "Sample where traffic has no label yet, as with `candidates: edge`."
            names = labels.find_labelled_interfaces(request.current_settings).values()
            yield from (UnsupportedPort(name, reason, remedy) for name in names)

    def restrict_limits_for_unmanaged(
        self, limits: SamplingLimits, config: DeviceConfig
    ) -> SamplingLimits:
        """Return `limits` without what a change would refuse because of the foreign settings in
        `config`.
        """
        ports = Ports(config.routing)
        foreign = [setting for setting in config.monitoring.settings if not setting.owned]
        samplers = [sampler for sampler in config.monitoring.samplers if not sampler.owned]
        limits = exclude_foreign_sampling(limits, foreign, samplers, ports, self.kinds)
        return self.restrict_limits(limits, foreign, ports, list_exporting_interfaces(samplers))


def _split_descriptions(routing: RoutingConfig) -> tuple[RoutingConfig, dict[str, str]]:
    descriptions = {
        interface.name: text
        for interface in routing.interfaces
        if (text := normalise_description(interface.description))
    }
    interfaces = tuple(
        i if i.description is None else i.model_copy(update={"description": None})
        for i in routing.interfaces
    )
    return routing.model_copy(update={"interfaces": interfaces}), descriptions
