"""Renders a plan as config changes for each device, and as a directory of files."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.errors import InputError
from nornir_monplace.export.prometheus import render_prometheus_files
from nornir_monplace.files.file_names import assign_file_names
from nornir_monplace.files.generated_directory import write_rendered
from nornir_monplace.files.tables import format_csv
from nornir_monplace.model.change import Change
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change
from nornir_monplace.platforms.core.findings import is_blocked
from nornir_monplace.platforms.core.templating import HostTemplates, build_environment
from nornir_monplace.platforms.exporters import validate_exporter_addresses
from nornir_monplace.platforms.platform import FileStyle

__all__ = [
    "build_device_change",
    "build_plan_changes",
    "format_device_config",
    "list_incomplete_devices",
    "render",
    "render_plan_files",
    "write_rendered",
]

_MONITOR_COLUMNS = ("device", "interface", "direction", "rate", "foreign")
_PROBE_COLUMNS = (
    *("beacon", "id", "kind", "target", "target_address", "source_address", "source_interface"),
    *("interval_s", "offset_s"),
)


def build_plan_changes(
    plan: Plan,
    templates: str | Path | None = None,
    *,
    adopt: bool = False,
    hosts: Mapping[str, object] | None = None,
) -> dict[str, Change]:
    """Return the change of each device that has config steps or findings.

    It starts from the config that the plan was made from, or from an empty one. `hosts` are the
    Nornir hosts that templates get, by name.
    """
    plan.check_devices()
    directory = _resolve_template_directory(templates)
    validate_exporter_addresses(plan)
    device_changes = {
        name: build_device_change(
            plan, name, HostTemplates(directory, (hosts or {}).get(name)), adopt
        )
        for name in plan.devices
    }
    return {
        name: change for name, change in device_changes.items() if change.steps or change.findings
    }


def render(
    plan: Plan, templates: str | Path | None = None, *, adopt: bool = False
) -> dict[str, str]:
    """Render a plan's config files, undo files and tables.

    Args:
        plan: The plan.
        templates: A directory of templates that override the built-in ones.
        adopt: Whether to take over foreign monitoring settings.

    Returns:
        The text of each file by its relative path, for `write_rendered`.

    Raises:
        InputError: If `plan` or `templates` is invalid.
    """
    return render_plan_files(plan, build_plan_changes(plan, templates, adopt=adopt), templates)


def list_incomplete_devices(device_changes: Mapping[str, Change]) -> tuple[str, ...]:
    """The devices whose change is refused, or whose config file is marked INCOMPLETE."""
    return tuple(
        name
        for name, change in device_changes.items()
        if any(finding.severity == "error" for finding in change.findings)
    )


def _resolve_template_directory(templates: str | Path | None) -> Path | None:
    directory = None if templates is None else Path(templates)
    build_environment(directory)  # reject an invalid directory even if no device needs it
    return directory


def build_device_change(plan: Plan, name: str, templates: HostTemplates, adopt: bool) -> Change:
    device, intent = plan.devices[name], plan.build_intent(name, adopt=adopt)
    managed = [monitor for monitor in intent.monitors or () if not monitor.foreign]
    if device.platform is None:
        return Change(
            findings=(_build_unknown_platform_finding(name),) if managed or intent.probes else ()
        )
    try:
        return build_change(
            get_platform(device.platform), device.config or DeviceConfig(), intent, templates
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _build_unknown_platform_finding(name: str) -> Finding:
    return Finding(
        id="platform-unknown",
        device=name,
        message="It has no platform, so it gets no config; monitors.csv and probes.csv say "
        "what to set up.",
        remedy="Plan again with one in the policy, such as `devices: {'*': {platform: eos}}`.",
    )


def format_device_config(plan: Plan, name: str, change: Change) -> str:
    """Format `change` as one file. Each error finding becomes an INCOMPLETE comment."""
    if not change.steps:
        return ""
    style = _get_file_style(plan, name)
    errors = (finding for finding in change.findings if finding.severity == "error")
    notes = "".join(
        f"{style.comment} INCOMPLETE: {_join_as_line(f.message, f.remedy)}\n" for f in errors
    )
    lines = style.step_separator.join(change.steps)
    return notes + lines if style.comments_may_lead else lines + notes


def _get_file_style(plan: Plan, name: str) -> FileStyle:
    return get_platform(plan.devices[name].platform or "").file_style


def _join_as_line(*parts: str) -> str:
    return " ".join(" ".join(parts).split())


def render_plan_files(
    plan: Plan, device_changes: Mapping[str, Change], templates: str | Path | None = None
) -> dict[str, str]:
    """Return the text of each file by relative path, from precomputed `device_changes`."""
    files = {}
    stems = assign_file_names(name for name, change in device_changes.items() if change.steps)
    paths = {name: stem + _get_file_style(plan, name).suffix for name, stem in stems.items()}
    for name, path in paths.items():
        files[path] = format_device_config(plan, name, device_changes[name])
        files[f"undo/{path}"] = _get_file_style(plan, name).step_separator.join(
            device_changes[name].inverse
        )
    if plan.passive is not None:
        files["monitors.csv"] = _format_monitor_table(plan, plan.passive.monitors)
    if plan.active is not None:
        files["probes.csv"] = _format_attribute_table(_PROBE_COLUMNS, plan.active.probes)
        files |= render_prometheus_files(plan, _resolve_template_directory(templates))
    files["README.txt"] = "".join(f"{line}\n" for line in _iter_readme_lines(device_changes, paths))
    return files


def _format_monitor_table(plan: Plan, monitors: Iterable[Monitor]) -> str:
    """Format `monitors` as CSV, with a `description` column if `plan` has any descriptions."""
    descriptions = {
        (name, get_interface_key(interface)): text
        for name, device in plan.devices.items()
        for interface, text in device.descriptions.items()
    }
    if not descriptions:
        return _format_attribute_table(_MONITOR_COLUMNS, monitors)
    rows = []
    for monitor in monitors:
        key = get_interface_key(monitor.interface)
        texts = (
            descriptions.get((monitor.device, k))
            for k in (key, get_parent_name(key) or key, f"{key}.0")
        )
        rows.append(
            [*(getattr(monitor, c) for c in _MONITOR_COLUMNS), next(filter(None, texts), "")]
        )
    return format_csv((*_MONITOR_COLUMNS, "description"), rows)


def _format_attribute_table(columns: tuple[str, ...], rows: Iterable[object]) -> str:
    return format_csv(columns, ([getattr(row, column) for column in columns] for row in rows))


def _iter_readme_lines(
    device_changes: Mapping[str, Change], paths: Mapping[str, str]
) -> Iterator[str]:
    yield "Each device's file holds the lines to merge into the config that the plan was made from."
    yield "The file of the same name in undo/ takes them back. A device with no file needs none,"
    yield "unless it is listed below. `monplace push` sends the same lines, and checks them."
    if not device_changes:
        yield "\nNo device needs a change."
    for name, change in device_changes.items():
        outcome = "REFUSED" if is_blocked(change.findings) else paths.get(name, "no file")
        yield f"\n{_join_as_line(name)}: {outcome}"
        for finding in change.findings:
            location = f"{finding.interface}:" if finding.interface else ""
            yield (
                f"  {finding.severity}: {_join_as_line(location, finding.message, finding.remedy)}"
            )
