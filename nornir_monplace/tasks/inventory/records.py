"""What NetBox or Nautobot says of a host: its platform, site and config context.

nornir-netbox puts the API's record of a device straight into the host's data. nornir-nautobot
keeps it under a key of its own.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nornir.core.inventory import Host

_VERSION = re.compile(r"[\s_-]+(os|v?\d+[.-]\d.*)$", re.IGNORECASE)


def build_plugin_options(plugin: str, options: dict[str, Any], directory: Path) -> dict[str, Any]:
    """Return `options` with the defaults that `plugin` needs to load complete records."""
    if plugin == "NetBoxInventory2":
        files = {
            "group_file": directory / "groups.yaml",
            "defaults_file": directory / "defaults.yaml",
        }
        return {key: str(file) for key, file in files.items() if file.is_file()} | options
    if plugin == "NautobotInventory":
        filters = dict(options.get("filter_parameters") or {})
        configured = filters.get("include") or []
        # Nautobot 2 leaves the config context out unless it is asked for.
        included = [
            *([configured] if isinstance(configured, str) else configured),
            "config_context",
        ]
        filters["include"] = list(dict.fromkeys(included))
        # The plugin reads the URL and token from the environment only if they are passed as None.
        return {
            "nautobot_url": None,
            "nautobot_token": None,
            "defaults_file": str(directory / "defaults.yaml"),
            **options,
            "filter_parameters": filters,
        }
    return options


def get_api_record(host: Host) -> Mapping[str, Any]:
    """The device as the API gave it. For any other inventory, this is the host's own data."""
    if "pynautobot_object" not in host.data:
        return host.data
    # Convert to a dict, since reading a missing attribute of the object makes another request.
    return host.data.get("pynautobot_dictionary") or dict(host.data["pynautobot_object"])


def get_config_context(host: Host) -> Mapping[str, Any]:
    record = get_api_record(host)
    return _coerce_mapping(record.get("config_context") or record.get("local_config_context_data"))


def get_record_value(host: Host, key: str) -> Any:
    """A field of the record, a custom field, or a key of the config context."""
    record = get_api_record(host)
    tables = (record, _coerce_mapping(record.get("custom_fields")), get_config_context(host))
    value = next((table[key] for table in tables if table.get(key) not in (None, "")), None)
    if value is None and key == "site" and record is not host.data:
        return record.get("location")  # Nautobot 2 has no sites
    return value


def get_record_driver(host: Host) -> tuple[str | None, Mapping[str, Any]]:
    """The NAPALM driver and `optional_args` that the device's platform names."""
    platform = _coerce_mapping(get_api_record(host).get("platform"))
    return platform.get("napalm_driver") or None, _coerce_mapping(platform.get("napalm_args"))


def list_record_platforms(host: Host) -> list[str]:
    """Each name of the device's platform, and then each without a release: `Cisco IOS-XE 17.9`."""
    platform = _coerce_mapping(get_api_record(host).get("platform"))
    keys = ("napalm_driver", "network_driver", "slug", "name")
    names = [str(platform[key]) for key in keys if platform.get(key)]
    unversioned = [_VERSION.sub("", name) for name in names]
    return [*names, *unversioned, *(_VERSION.sub("", name) for name in unversioned)]


def _coerce_mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}
