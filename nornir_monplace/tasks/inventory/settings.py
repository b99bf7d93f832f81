"""Read the `monplace` settings of a host in a Nornir inventory."""

from typing import Any

from nornir.core.inventory import Host

from nornir_monplace.errors import InputError
from nornir_monplace.files.validation import validate_model
from nornir_monplace.model.host_vars import VARIABLES_KEY, DeviceVars
from nornir_monplace.model.settings import DeviceSettings, merge_nested
from nornir_monplace.tasks.inventory.records import get_config_context


def get_host_settings(host: Host) -> DeviceSettings:
    return DeviceSettings.model_validate(merge_setting_layers(host))


def merge_setting_layers(host: Host) -> dict[str, Any]:
    """The data under `monplace`, merged key by key: defaults, groups, config context, host.

    A plan's exported variables share that key, and are left out.
    """
    layers = [
        ("the defaults", host.defaults.data),
        *((f"group {group.name}", group.data) for group in reversed(host.extended_groups())),
        ("its config context", get_config_context(host)),
        ("", host.data),
    ]
    settings: dict[str, Any] = {}
    for source, data in layers:
        if (layer := data.get(VARIABLES_KEY)) is None:
            continue
        location = f"host {host.name}, inventory data `{VARIABLES_KEY}`"
        if source:
            location += f" (from {source})"
        if not isinstance(layer, dict):
            raise InputError(f"{location}: expected keys and values, such as `site: ams`.")
        settings = merge_nested(
            settings, {k: v for k, v in layer.items() if k not in DeviceVars.model_fields}
        )
        validate_model(
            DeviceSettings, settings, location
        )  # per layer, so that an error names its `location`
    return settings
