"""`inspect_config`: the samplers, collectors, probes and findings of a single config."""

from nornir_monplace.audit.checks.sampling import list_monitoring_findings
from nornir_monplace.discovery.sources.configs import parse_config
from nornir_monplace.errors import InputError
from nornir_monplace.model.audit import Inspection
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding, sort_by_severity
from nornir_monplace.platforms import find_other_vendor, get_platform, guess_platform


def inspect_config(text: str, platform: str | None = None, *, place: str = "config") -> Inspection:
    """Parse a running config, or a backup of one, and list its monitoring.

    Args:
        text: The config.
        platform: The platform's name. If None, it is detected from `text`.
        place: The name of the config in error messages.

    Returns:
        The config's samplers, collectors, probes and findings.

    Raises:
        InputError: If `text` is empty or is not a config of a supported platform. An unparsed
            config is never reported as having no sampling.
    """
    recognised = guess_platform(text)
    name = recognised if platform is None else get_platform(platform).name
    if not text.strip():
        raise InputError(f"{place}: the file is empty. Check why the backup failed.")
    other_vendor = None if recognised else find_other_vendor(text)
    if name is None and other_vendor:
        raise InputError(f"{place}: it is a config of {other_vendor}, which is not supported.")
    recognised = recognised or other_vendor
    if name is None:
        raise InputError(f"{place}: its platform was not recognised. Give it with --platform.")
    config, problems = parse_config(place, name, text)
    if config is None:
        raise InputError(str(problems[0]))
    if config == DeviceConfig() and recognised != name:
        hint = f"It looks like {recognised}." if recognised else "Check the file and --platform."
        raise InputError(f"{place}: nothing in it reads as a config for {name}. {hint}")

    monitoring = config.monitoring
    findings = list_monitoring_findings(monitoring)
    if recognised not in (None, name):
        findings.append(
            Finding(
                id="platform-doubtful",
                message=f"It was read as {name}, but it looks like {recognised}.",
                remedy="Leave out --platform to have it recognised.",
            )
        )
    return Inspection(
        platform=name,
        hostname=config.routing.hostname,
        monitors=monitoring.samplers,
        collectors=monitoring.collectors,
        probes=monitoring.probes,
        findings=tuple(sort_by_severity(findings)),
    )
