"""Rollback: the settings that a device should have after a change is reverted."""

from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.change.desired_state import (
    OWNERSHIP_KINDS,
    ChangeContext,
    check_foreign_dependents,
    compute_desired_state,
    is_unlabelled_probe,
    rebuild_ledger,
    retain_referenced_settings,
    retain_shared_settings,
)
from nornir_monplace.platforms.change.diff import get_slot
from nornir_monplace.platforms.core import ownership
from nornir_monplace.platforms.core.settings import get_setting_key, is_same_setting


def compute_rollback_state(
    now: ChangeContext, before: ChangeContext
) -> tuple[dict[str, Setting], list[Finding]]:
    """Return the settings of `now` with the applied part of the change from `before` reverted, and
    the findings.
    """
    pushed, _ = compute_desired_state(before)
    old, current = before.settings, now.settings
    changed = {
        name
        for name in old.keys() | pushed.keys()
        if name not in old
        or name not in pushed
        or not _has_same_value_and_owner(old[name], pushed[name])
    }
    # An intermediate step of a push may have added other managed settings, on these ports or
    # device-wide.
    ports = {
        now.ports.get_port_key(setting.interface)
        for setting in (*old.values(), *pushed.values())
        if setting.interface and before.can_change(setting)
    }
    kinds = now.platform.kinds
    # Restoring a managed setting would replace a foreign one that has since taken its slot.
    occupied = {
        get_slot(setting, kinds): setting
        for name, setting in current.items()
        if not setting.owned and name not in old and name not in pushed
    }
    occupied.pop(None, None)
    desired, findings = dict(current), []
    for name in [*current, *(name for name in old if name not in current)]:
        actual = current.get(name) or old[name]
        if actual.kind in OWNERSHIP_KINDS:
            continue
        is_transient = (
            actual.owned and "sampling" in now.sides and _is_sampling_on(actual, ports, now)
        )
        if name not in changed and not is_transient:
            continue
        if name in current and not _is_explained_by_push(actual, pushed.get(name), old.get(name)):
            findings.append(_build_changed_since_finding(actual))
        elif name not in current and (foreign := occupied.get(get_slot(actual, kinds))):
            findings.append(_build_changed_since_finding(foreign))
        elif name in old:
            desired[name] = old[name]
        else:
            del desired[name]

    findings += retain_referenced_settings(desired, now)
    # Streams added after the push, foreign or managed, may depend on its device-wide settings.
    existing_points = {
        stream.sampling_point for stream in (*before.streams, *before.derive_streams(pushed))
    }
    # Foreign settings added since the push on a previously managed port may also depend on them.
    foreign_ports = {
        now.ports.get_port_key(setting.interface)
        for name, setting in current.items()
        if setting.interface and setting.fixed and not (name in old and old[name].fixed)
    }
    later = [
        stream
        for stream in now.streams
        if stream.sampling_point not in existing_points
        or now.ports.get_port_key(stream.interface) in foreign_ports
    ]
    later = [
        stream
        for stream in later
        if not stream.owned or now.ports.get_port_key(stream.interface) not in ports
    ]
    retain_shared_settings(desired, now, later, overwrite_managed=True)
    findings += check_foreign_dependents(desired, now)
    desired = rebuild_ledger(desired, now, old.values())
    return desired, [*findings, *ownership.check_ledger(current, desired)]


def _has_same_value_and_owner(setting: Setting, other: Setting) -> bool:
    return is_same_setting(setting, other) and setting.owned == other.owned


def _is_sampling_on(setting: Setting, ports: set[str], context: ChangeContext) -> bool:
    kind = context.platform.kinds.get(setting.kind)
    if kind is None or kind.side != "sampling":
        return False
    return setting.interface is None or context.ports.get_port_key(setting.interface) in ports


def _is_explained_by_push(actual: Setting, pushed: Setting | None, old: Setting | None) -> bool:
    if actual.fixed and not (old and old.fixed):
        return False
    expected = (other for other in (pushed, old) if other is not None)
    return actual.owned or any(
        is_same_setting(actual, k) or is_unlabelled_probe(actual, k) for k in expected
    )


def _build_changed_since_finding(setting: Setting) -> Finding:
    return Finding(
        id="changed-since",
        interface=setting.interface,
        message=f"Someone else has changed {get_setting_key(setting)} since, so it stays as it is.",
        remedy="Check it by hand.",
    )
