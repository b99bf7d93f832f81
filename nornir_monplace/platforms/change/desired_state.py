"""Desired state: the settings that a device should have after a change."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms.change import effects, validation
from nornir_monplace.platforms.change.diff import Settings, get_slot, include_dependents
from nornir_monplace.platforms.change.equivalent_probes import is_served_by_foreign_probe
from nornir_monplace.platforms.change.export_checks import check_change_exports
from nornir_monplace.platforms.core import labels, ownership
from nornir_monplace.platforms.core.accounting import TRUNCATED
from nornir_monplace.platforms.core.export_path import ExportPath
from nornir_monplace.platforms.core.findings import build_refusal, is_blocked
from nornir_monplace.platforms.core.hardware import Hardware
from nornir_monplace.platforms.core.ports import Ports
from nornir_monplace.platforms.core.request import Request, UnsupportedPort
from nornir_monplace.platforms.core.settings import (
    Side,
    get_setting_key,
    index_settings,
    is_same_setting,
    parse_address,
    split_findings,
)
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.platform import Platform

OWNERSHIP_KINDS = ("ledger", "mark")


@dataclass(frozen=True)
class ChangeContext:
    """One device's config and profile, with the intent that determines which settings
    may change.
    """

    platform: Platform
    profile: str
    config: DeviceConfig
    intent: Intent

    @cached_property
    def limits(self) -> SamplingLimits:
        overrides = self.intent.limits
        return self.platform.compute_sampling_limits(
            self.profile, self.config, self.hardware, overrides
        )

    @cached_property
    def hardware(self) -> Hardware:
        return self.platform.identify_hardware(self.config, self.intent.model, self.intent.release)

    @cached_property
    def request(self) -> Request:
        """The base request, with no sampling points, collectors or pings."""
        current = list(self.settings.values())
        foreign = [s for s in current if not self.can_change(s) and s.kind not in OWNERSHIP_KINDS]
        loopback = parse_address(self.intent.loopback)
        return Request(
            self.profile,
            self.limits,
            self.ports,
            loopback,
            current,
            foreign,
            self.hardware,
            export=self.intent.export_request,
        )

    @cached_property
    def unsupported_ports(self) -> dict[str, UnsupportedPort]:
        """The ports, by interface key, on which a sampler would be rejected or would miss labelled
        packets.
        """
        return {
            get_interface_key(port.interface): port
            for port in self.platform.iter_unsupported_ports(self.request)
        }

    @cached_property
    def ports(self) -> Ports:
        return Ports(self.config.routing)

    @cached_property
    def settings(self) -> dict[str, Setting]:
        return index_settings(self.config.monitoring.settings)

    @cached_property
    def streams(self) -> list[Stream]:
        return self.derive_streams(self.settings)

    def derive_streams(self, settings: Settings) -> list[Stream]:
        setting_list = list(settings.values())
        return split_findings(
            self.platform.derive_checked_streams(setting_list, self.ports, self.intent.unrouted)
        )[0]

    @cached_property
    def export_path(self) -> ExportPath:
        return ExportPath(self.platform.export_rules, self.ports, self.intent.unrouted)

    @cached_property
    def sides(self) -> set[Side]:
        """The sides that the intent specifies. Probes without target addresses leave `probes`
        unspecified.
        """
        sides: set[Side] = set() if self.intent.monitors is None else {"sampling"}
        probes = self.intent.probes
        if probes is not None and all(probe.target_address for probe in probes):
            sides.add("probes")
        return sides

    @cached_property
    def unadoptable_ports(self) -> set[str]:
        """The keys of the ports whose foreign sampling the intent relies on and `adopt` cannot
        recreate: the stream is fixed, or `limits` exclude its rate, interface or protocol.
        """
        is_sflow = self.limits.protocol == "sflow"
        unadoptable = {
            self.ports.get_port_key(stream.interface)
            for stream in self.streams
            if stream.fixed
            or not self.limits.allows_rate(stream.rate)
            or not self.limits.allows_interface(stream.interface)
            or (stream.protocol == "sflow") != is_sflow
        }
        required_interfaces = (m.interface for m in self.intent.monitors or () if m.foreign)
        return unadoptable & set(map(self.ports.get_port_key, required_interfaces))

    def can_adopt(self, interface: str | None) -> bool:
        if not self.intent.adopt or "sampling" not in self.sides:
            return False
        return interface is None or self.ports.get_port_key(interface) not in self.unadoptable_ports

    def can_change(self, setting: Setting) -> bool:
        kind = self.platform.kinds.get(setting.kind)
        if kind is None or setting.fixed or kind.side not in self.sides:
            return False
        return setting.owned or (kind.adoptable and self.can_adopt(setting.interface))

    @cached_property
    def foreign_streams(self) -> list[Stream]:
        """The foreign streams that a change must preserve."""
        return [
            s for s in self.streams if not s.owned and (s.fixed or not self.can_adopt(s.interface))
        ]


def build_change_context(platform: Platform, config: DeviceConfig, intent: Intent) -> ChangeContext:
    """`config` with the profile and limits under which `intent` would change it."""
    hardware = platform.identify_hardware(config, intent.model, intent.release)
    profile = platform.select_profile(intent.profile, config, intent.collectors, hardware)
    return ChangeContext(platform, profile, config, intent)


def compute_desired_state(
    context: ChangeContext, previous: Iterable[Setting] = ()
) -> tuple[dict[str, Setting], list[Finding]]:
    """Return the settings, by key, that meet `context.intent`, and the findings.

    A restored mark reuses its number in `previous`.
    """
    request, findings = build_request(context)
    if TRUNCATED.kind in context.settings:
        message = "The config is truncated, so a change could conflict with the missing lines."
        findings.append(build_refusal("config-truncated", message, "Gather the device again."))
    built: list[Setting | Finding] = []
    build_sampling_settings = context.platform.build_sampling_settings
    if request.points and build_sampling_settings is None:
        message = f"The {context.platform.name} platform is read-only: it cannot write samplers."
        remedy = "Configure them by hand from the plan's monitors.csv."
        findings.append(build_refusal("platform-read-only", message, remedy))
    elif request.points and build_sampling_settings:
        built += build_sampling_settings(request)
    if request.pings:
        built += context.platform.build_probe_settings(request)
    required, build_findings = split_findings(built)
    desired = {get_setting_key(s): s for s in request.foreign}
    findings += build_findings + list(_merge_with_foreign(required, desired, context))
    findings += retain_referenced_settings(desired, context)
    retain_shared_settings(desired, context, context.foreign_streams, overwrite_managed=False)

    if not is_blocked(findings):
        after = context.derive_streams(desired)
        findings += effects.check_foreign_streams(
            context.foreign_streams, context.streams, after, request
        )
        findings += effects.check_request_met(request, desired.values(), after)
        findings += check_change_exports(
            request, context.intent.collectors, context.export_path, context.streams, after
        )
        findings += check_foreign_dependents(desired, context)
        findings += _report_unadopted_streams(context, after)
    desired = rebuild_ledger(desired, context, previous)
    return desired, [*findings, *ownership.check_ledger(context.settings, desired)]


def build_request(context: ChangeContext) -> tuple[Request, list[Finding]]:
    """Validate `context.intent` against the device, and return the request and the findings."""
    platform, intent, request = context.platform, context.intent, context.request
    monitors = [m for m in intent.monitors or () if not m.foreign or context.can_adopt(m.interface)]
    resolve_points = partial(
        validation.resolve_sampling_points,
        samples_members=platform.samples_members,
        has_units=platform.has_units,
    )
    points, findings = split_findings(p for m in monitors for p in resolve_points(m, request))
    points, step_findings = split_findings(
        validation.reconcile_with_foreign(
            points, _list_foreign_port_streams(context), context.limits
        )
    )
    request = request.replace_intent(points=tuple(points))
    findings += step_findings + list(validation.check_shared_rates(request))
    # Do not refuse the ports in `lans`: only the planner has the topology to tell whether a router
    # on such a LAN sends labelled packets.
    lans = labels.find_igp_labelled_lans(request.current_settings, request.ports)
    unsupported = {
        name: port for name, port in context.unsupported_ports.items() if name not in lans
    }
    findings += validation.check_hardware_support(request, unsupported, context.streams)

    if points:
        # Prefer the collectors of managed streams, then those of any stream, then all configured
        # ones.
        managed_collectors = [
            collector for stream in context.streams if stream.owned for collector in stream.served
        ]
        active_collectors = [collector for stream in context.streams for collector in stream.served]
        for candidates in (
            managed_collectors,
            active_collectors,
            context.config.monitoring.collectors,
        ):
            collectors, step_findings = split_findings(
                validation.resolve_collectors(intent.collectors, candidates, request)
            )
            if collectors:
                break
        request = request.replace_intent(collectors=tuple(dict.fromkeys(collectors)))
        findings += step_findings

    if "probes" in context.sides:
        limits = platform.probe_limits.apply_overrides(intent.probe_limits)
        pings, step_findings = split_findings(
            validation.resolve_pings(intent.probes or (), limits, context.ports)
        )
        configured = context.config.monitoring.probes
        pings = [p for p in pings if not is_served_by_foreign_probe(p, configured, context.ports)]
        request = request.replace_intent(pings=tuple(pings))
        findings += step_findings
    elif intent.probes:
        findings.append(
            Finding(
                id="probe-no-address",
                message="Probes are left out, since the plan lacks their targets' addresses.",
                remedy="Plan from a snapshot, or give each device a `loopback` in the policy.",
            )
        )
    return request, findings


def _list_foreign_port_streams(context: ChangeContext) -> list[Stream]:
    """Return the foreign streams, with `interface` replaced by the parent port where `scope` is
    `port`.
    """
    return [
        replace(stream, interface=context.ports.get_parent_port(stream.interface))
        if stream.scope == "port"
        else stream
        for stream in context.foreign_streams
    ]


def _merge_with_foreign(
    required: Iterable[Setting], desired: dict[str, Setting], context: ChangeContext
) -> Iterator[Finding]:
    """Add `required` to `desired`, which starts with the foreign settings. Yield each conflict."""
    kinds = context.platform.kinds
    foreign = dict(desired)
    slots = {get_slot(setting, kinds): setting for setting in foreign.values()}
    for setting in required:
        name, kind = get_setting_key(setting), kinds[setting.kind]
        if name in foreign and _is_partially_applied(foreign[name], setting):
            del foreign[name]
        conflict = foreign.get(name) or (slots.get(get_slot(setting, kinds)) if kind.slot else None)
        if conflict is None and kind.owner == "parent":
            conflict = foreign.get(setting.uses[0])
        if conflict is None:
            current = context.settings.get(name)
            retained = current if current and is_same_setting(current, setting) else setting
            desired[name] = retained.model_copy(update={"owned": not kind.persistent})
        elif get_setting_key(conflict) != name or not (
            kind.defers or is_same_setting(conflict, setting)
        ):
            adoptable = kind.adoptable and not conflict.fixed and not context.intent.adopt
            yield effects.build_conflict_finding(conflict, adoptable=adoptable)


def _is_partially_applied(actual: Setting, desired: Setting) -> bool:
    """Return whether `actual` is a managed probe whose merge stopped before its label line."""
    return is_unlabelled_probe(actual, desired) and not (actual.probe and actual.probe.running)


def is_unlabelled_probe(actual: Setting, desired: Setting) -> bool:
    """Return whether `actual` is an unlabelled probe with the endpoints of `desired`,
    or with none.
    """
    if actual.probe is None or desired.probe is None or actual.value != "unlabelled":
        return False
    actual_endpoints = (actual.probe.target, get_interface_key(actual.probe.source or ""))
    desired_endpoints = (desired.probe.target, get_interface_key(desired.probe.source or ""))
    return actual_endpoints in (desired_endpoints, (None, ""))


def retain_referenced_settings(
    desired: dict[str, Setting], context: ChangeContext
) -> list[Finding]:
    """Add to `desired` each current setting that it refers to, since foreign settings may use
    managed ones.
    """
    findings = []
    stack = list(desired.values())
    while stack:
        referrer = stack.pop()
        for name in referrer.uses:
            if name in desired or name not in context.settings:
                continue
            retained = desired[name] = context.settings[name]
            stack.append(retained)
            if retained.owned and retained.name and not referrer.owned:
                findings.append(
                    Finding(
                        id="setting-in-use",
                        message=(
                            f"Our {name} stays, since someone else's "
                            f"{get_setting_key(referrer)} uses it."
                        ),
                        remedy="Point that at something else, and push again.",
                    )
                )
    return findings


def retain_shared_settings(
    desired: dict[str, Setting],
    context: ChangeContext,
    foreign: list[Stream],
    *,
    overwrite_managed: bool,
) -> None:
    """Add the current device-wide settings to `desired` if the `foreign` streams would be disrupted
    without them.
    """
    if not effects.find_disrupted_streams(foreign, context.derive_streams(desired)):
        return
    kinds = context.platform.kinds
    for name, setting in context.settings.items():
        shared = setting.kind in kinds and kinds[setting.kind].shared
        if shared and (overwrite_managed or name not in desired):
            desired[name] = setting
    retain_referenced_settings(desired, context)


def check_foreign_dependents(desired: Settings, context: ChangeContext) -> Iterator[Finding]:
    """Yield a refusal for each foreign setting that refers to one that `desired` would recreate."""
    kinds, current = context.platform.kinds, context.settings
    rebuilt = {
        name
        for name in current.keys() & desired.keys()
        if not is_same_setting(current[name], desired[name])
        and not kinds[current[name].kind].in_place
    }
    for name in sorted(include_dependents(rebuilt, current) - rebuilt):
        if not context.can_change(current[name]):
            yield effects.build_conflict_finding(current[name])


def _report_unadopted_streams(context: ChangeContext, after: Iterable[Stream]) -> Iterator[Finding]:
    foreign_interfaces = dict.fromkeys(stream.interface for stream in after if not stream.owned)
    if foreign_interfaces and context.can_adopt(None):
        yield Finding(
            id="foreign-left",
            message=(
                f"The sampling of {format_list(foreign_interfaces)} "
                "cannot be taken over, and stays as it is."
            ),
            remedy="It is inherited, or of a kind that this profile does not write. "
            "Change it by hand.",
        )


def rebuild_ledger(
    desired: dict[str, Setting], context: ChangeContext, previous: Iterable[Setting] = ()
) -> dict[str, Setting]:
    """Return `desired` with its ledger and marks recomputed."""
    platform = context.platform
    desired = {
        name: setting for name, setting in desired.items() if setting.kind not in OWNERSHIP_KINDS
    }
    entries = ownership.build_ledger_entries(
        desired.values(),
        platform.kinds,
        context.settings.values(),
        numbered=platform.numbered_marks,
        previous=previous,
    )
    return index_settings(entries) | desired
