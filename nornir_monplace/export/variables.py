"""Writes a plan into a source of truth: a variables file for each device."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.export.avd import AVD_KEYS, build_avd_config
from nornir_monplace.export.host_vars import build_device_vars
from nornir_monplace.files.file_names import assign_file_names
from nornir_monplace.files.variable_files import (
    VariableBlock,
    build_updated_text,
    find_variables_file,
)
from nornir_monplace.files.writing import check_output_directory, write_text
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.host_vars import VARIABLES_KEY, DeviceVars
from nornir_monplace.model.plan import Plan
from nornir_monplace.platforms import resolve_platform_alias
from nornir_monplace.platforms.core.findings import is_blocked

_DEFAULT_AVD_PREFIX = "monplace_"


@dataclass(frozen=True)
class VariableExport:
    """The result of `export_variables`.

    Attributes:
        paths: The variables file of each exported device.
        findings: The errors, warnings and notes of the export.
    """

    # The file of each device that was exported.
    paths: dict[str, Path]
    findings: tuple[Finding, ...]

    @property
    def incomplete_devices(self) -> tuple[str, ...]:
        """The devices that were not exported, or whose variables lack a collector."""
        errors = (finding for finding in self.findings if finding.severity == "error")
        return tuple(dict.fromkeys(finding.device for finding in errors if finding.device))


def build_host_vars(plan: Plan, device: str) -> dict[str, Any]:
    """Build the variables that `export --format host_vars` writes for one device.

    Args:
        plan: The plan.
        device: The device's name.

    Returns:
        The variables, under their top-level key.

    Raises:
        InputError: If `device` is not in `plan`, or its variables cannot be exported.
    """
    if device not in plan.devices:
        raise InputError(
            f"The plan has no device {device!r}.{format_suggestion(device, plan.devices)}"
        )
    block, findings = _build_block(plan, device, _build_host_vars_block)
    if block is None:
        raise InputError(str(next(f for f in findings if f.severity == "error")))
    return {VARIABLES_KEY: dict(block.values)}


def export_variables(
    plan: Plan,
    format: Literal["host_vars", "avd"],
    output_directory: str | Path,
    *,
    avd_prefix: str | None = None,
) -> VariableExport:
    """Add or replace the monplace block in each device's variables file, keeping other lines.

    Args:
        plan: The plan.
        format: host_vars for vendor-neutral variables, or avd for Arista AVD's structured config.
        output_directory: The directory of the variables files.
        avd_prefix: The prefix of the AVD keys. If None, `monplace_` in a host_vars directory, and
            otherwise empty.

    Returns:
        The paths that were written, and the findings.

    Raises:
        InputError: If an argument is invalid, or a file cannot be updated without loss. All files
            are checked before the first is written.
    """
    directory = Path(output_directory)
    check_output_directory(directory)
    plan.check_devices()
    if plan.active is None and (plan.passive is None or plan.policy.measuring.monitor == "tap"):
        raise InputError("The plan has neither samplers nor probes, so it has no variables.")
    if format == "avd":
        names, build, findings = _prepare_avd_export(plan, directory, avd_prefix)
    elif format == "host_vars":
        names, build, findings = list(plan.devices), _build_host_vars_block, []
    else:
        raise InputError(f"format must be host_vars or avd; got {format!r}.")
    paths, texts = {}, {}
    for name, stem in assign_file_names(names).items():
        block, device_findings = _build_block(plan, name, build)
        findings += device_findings
        if block is not None:
            paths[name] = find_variables_file(directory, stem, block)
            check_output_directory(paths[name].parent)
            texts[name] = build_updated_text(paths[name], block)
    for name, path in paths.items():
        write_text(path, texts[name])
    return VariableExport(paths, tuple(dict.fromkeys(findings)))


_BlockBuilder = Callable[[Plan, str], tuple[VariableBlock, list[Finding]]]


def _build_block(
    plan: Plan, name: str, build: _BlockBuilder
) -> tuple[VariableBlock | None, list[Finding]]:
    """Return no block for a partly read config, since a template removes omitted settings."""
    config = plan.devices[name].config
    if plan.is_unread(name) or (config and config.monitoring.is_truncated):
        finding = Finding(
            id="variables-omitted",
            severity="error",
            device=name,
            message="Its config was not read in full, so its variables are not exported.",
            remedy="Gather it again, and plan again.",
        )
        return None, [finding]
    block, findings = build(plan, name)
    findings = [finding.model_copy(update={"device": name}) for finding in findings]
    return None if is_blocked(findings) else block, findings


def _build_host_vars_block(plan: Plan, name: str) -> tuple[VariableBlock, list[Finding]]:
    variables, findings = build_device_vars(plan, name)
    values = variables.model_dump(mode="json")
    return VariableBlock("host_vars", VARIABLES_KEY, values, DeviceVars.model_fields), findings


def _prepare_avd_export(
    plan: Plan, directory: Path, requested_prefix: str | None
) -> tuple[list[str], _BlockBuilder, list[Finding]]:
    # Ansible does not merge variables: `ethernet_interfaces` in host_vars would shadow a group's.
    is_inventory = "host_vars" in (*directory.absolute().parts[-2:], directory.resolve().name)
    default_prefix = _DEFAULT_AVD_PREFIX if is_inventory else ""
    prefix = default_prefix if requested_prefix is None else requested_prefix
    if not re.fullmatch(r"[A-Za-z_]\w*", prefix, re.ASCII) and (prefix or is_inventory):
        raise InputError(
            f"The AVD prefix must be a variable name such as {_DEFAULT_AVD_PREFIX}, so that the "
            f"keys do not replace your own; got {prefix!r}."
        )
    names = [
        n for n, d in plan.devices.items() if resolve_platform_alias(d.platform or "") == "eos"
    ]
    if not names:
        raise InputError("The plan has no EOS device. Export it with --format host_vars.")
    notes = []
    if others := sorted(plan.devices.keys() - set(names)):
        notes.append(
            Finding(
                id="avd-devices-skipped",
                severity="info",
                message=f"AVD configures EOS only, so there is no file for {format_list(others)}.",
                remedy="Export those with --format host_vars.",
            )
        )
    if prefix:
        notes.append(
            Finding(
                id="avd-prefix-required",
                severity="info",
                message=f"The keys start with {prefix}, so that they replace none of yours.",
                remedy=f"Add {prefix} to AVD's custom_structured_configuration_prefix.",
            )
        )

    def build_avd_block(plan: Plan, name: str) -> tuple[VariableBlock, list[Finding]]:
        values, findings = build_avd_config(plan, name, prefix)
        return VariableBlock("avd", None, values, AVD_KEYS), findings

    return names, build_avd_block, notes
