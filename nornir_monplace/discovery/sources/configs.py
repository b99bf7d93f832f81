"""Parses a running config. The raw text may contain secrets, and is not passed on."""

from nornir_monplace import platforms
from nornir_monplace.errors import InputError
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding


def parse_config(
    device: str, platform: str | None, text: str
) -> tuple[DeviceConfig | None, list[Finding]]:
    """Return the parsed config `text`, or None and a finding on why it could not be read."""
    config, _, findings = parse_described_config(device, platform, text)
    return config, findings


def parse_described_config(
    device: str, platform: str | None, text: str
) -> tuple[DeviceConfig | None, dict[str, str], list[Finding]]:
    """As `parse_config`, with the descriptions by interface name."""
    if not text.strip():
        problem, remedy = "is empty", "Check that the account may show it."
    elif platform is None:
        problem = "is of no platform that we know"
        remedy = "If it is one of ours, set `platform` in the device's settings."
    elif _is_refusal(text):
        problem, remedy = "was refused by the device", "Give the account the right to show it."
    else:
        try:
            return *platforms.get_platform(platform).read_with_descriptions(text), []
        except InputError as error:  # the readers' own messages quote no config
            problem, remedy = f"could not be read as {platform}", str(error)
        # a parser error must not abort other devices or quote the config
        except Exception as error:
            problem = f"could not be read as {platform} ({type(error).__name__})"
            remedy = "Check the platform, and that the config is whole."
    message = f"Its config {problem}, so its IGP metrics, sampling and probes are unknown."
    return (
        None,
        {},
        [
            Finding(
                id="config-unread",
                severity="unknown",
                device=device,
                message=message,
                remedy=remedy,
            )
        ],
    )


def _is_refusal(text: str) -> bool:
    """Whether the text is only an error such as `% Invalid input`, which drivers pass on."""
    lines = [line.strip().lower() for line in text.splitlines() if line.strip()]
    errors = ("%", "error:", "command authorization failed", "permission denied")
    return len(lines) <= 4 and any(line.startswith(errors) for line in lines)
