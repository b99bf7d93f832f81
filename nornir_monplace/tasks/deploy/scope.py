"""Determine which devices a push affects, and the intent for each."""

from collections.abc import Iterable

from nornir_monplace.model.journal import JournalEntry
from nornir_monplace.model.plan import Intent, Plan


def build_push_intent(plan: Plan, device: str, *, adopt: bool) -> Intent:
    """Return the intent of `plan` for `device`. A device unread at planning time is not cleared."""
    intent = plan.build_intent(device, adopt=adopt)
    if not plan.is_unread(device):
        return intent
    monitors = intent.monitors if _has_managed_monitors(intent) else None
    return intent.model_copy(update={"monitors": monitors, "probes": intent.probes or None})


def has_managed_monitoring(intent: Intent) -> bool:
    return bool(intent.probes) or _has_managed_monitors(intent)


def _has_managed_monitors(intent: Intent) -> bool:
    return any(intent.adopt or not monitor.foreign for monitor in intent.monitors or ())


def is_required_by_plan(intent: Intent) -> bool:
    """Whether the plan's metrics depend on this device, even if only on a foreign sampler."""
    return bool(intent.monitors or intent.probes)


def has_planned_changes(plan: Plan, intent: Intent) -> bool:
    """Whether `intent` has managed monitoring, or the planned config has some to remove."""
    if has_managed_monitoring(intent):
        return True
    config = plan.devices[intent.device].config
    if config is None:
        return False
    monitoring = config.monitoring
    return any(s.owned or intent.adopt for s in monitoring.samplers) or any(
        probe.owned for probe in monitoring.probes
    )


def has_deployed_monitoring(newest_first: Iterable[JournalEntry]) -> bool:
    """Whether a device's journal entries leave any managed sampler or probe on it."""
    intents = [entry.intent for entry in newest_first]
    sampling = next((intent for intent in intents if intent.monitors is not None), None)
    probes = next((intent.probes for intent in intents if intent.probes is not None), ())
    return bool(probes) or (sampling is not None and _has_managed_monitors(sampling))
