"""nornir-netbox and nornir-nautobot, with checks and timeouts that those plugins lack."""

import inspect
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import requests
from nornir.core.inventory import Inventory
from nornir.core.plugins.inventory import InventoryPluginRegister
from nornir.plugins.inventory.simple import _get_defaults

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.tasks.inventory.files import read_inventory_file

# Timeout in seconds for connecting, and for each read of a response.
API_TIMEOUT_S = 120


def register_checked_plugin(plugin: str) -> str:
    """The name to give Nornir in place of `plugin`. It differs only for NetBox and Nautobot."""
    loader = {"NetBoxInventory2": _NetBoxLoader, "NautobotInventory": _NautobotLoader}.get(plugin)
    if loader is None:
        return plugin
    InventoryPluginRegister.register(f"monplace.{plugin}", loader)
    return f"monplace.{plugin}"


class _NetBoxLoader:
    def __init__(self, **options: Any) -> None:
        self._plugin = _create_plugin("NetBoxInventory2", options)
        _guard_session(self._plugin.session, "NetBox", "nb_token")

    def load(self) -> Inventory:
        fetch = self._plugin._get_resources
        # Fetch all records before renaming, since a device and a virtual machine may share a name.
        paths = ["dcim/devices", *["virtualization/virtual-machines"] * self._plugin.include_vms]
        urls = (f"{self._plugin.nb_url}/api/{path}/?limit=0" for path in paths)
        responses = {url: fetch(url, self._plugin.filter_parameters) for url in urls}
        records = [record for response in responses.values() for record in response]
        original_names = {}
        for index, name in _qualify_duplicates(records).items():
            original_names[name], records[index]["name"] = records[index]["name"], name
        self._plugin._get_resources = lambda url, params: (
            responses[url] if url in responses else fetch(url, params)
        )
        return _restore_hostnames(self._plugin.load(), original_names)


class _NautobotLoader:
    def __init__(self, defaults_file: str | None = None, **options: Any) -> None:
        self._plugin = _create_plugin("NautobotInventory", options)
        self._defaults_file = defaults_file
        _guard_session(self._plugin.api_session, "Nautobot", "nautobot_token")

    def load(self) -> Inventory:
        devices, original_names = list(self._plugin.devices), {}
        for index, name in _qualify_duplicates([dict(device) for device in devices]).items():
            original_names[name], devices[index].name = devices[index].name, name
        self._plugin._find_candidate_devices = devices
        inventory = _restore_hostnames(self._plugin.load(), original_names)
        if self._defaults_file:
            inventory.defaults = _get_defaults(read_inventory_file(Path(self._defaults_file)))
            for host in inventory.hosts.values():
                host.defaults = inventory.defaults
        return inventory


def _create_plugin(name: str, options: Mapping[str, Any]) -> Any:
    """Create the plugin `name`. Reject unknown `options`, which NetBox's plugin would ignore.

    A misspelt filter would otherwise load every device.
    """
    plugin_class = InventoryPluginRegister.get_plugin(name)
    parameters = inspect.signature(plugin_class).parameters.values()
    valid_options = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]
    for key in options:
        if key not in valid_options:
            raise InputError(
                f"{name} has no option {key!r}.{format_suggestion(key, valid_options)}"
            )
    return plugin_class(**options)


def _guard_session(session: requests.Session, service: str, token_option: str) -> None:
    """Add a timeout, and report failures without the URL or token."""
    send = session.send

    def send_checked(request: requests.PreparedRequest, **options: Any) -> requests.Response:
        try:
            response = send(request, **options | {"timeout": API_TIMEOUT_S})
        except requests.Timeout:
            raise InputError(f"{service} did not answer within {API_TIMEOUT_S} s.") from None
        except requests.exceptions.SSLError:
            raise InputError(f"{service}'s certificate is not trusted. See `ssl_verify`.") from None
        except requests.ConnectionError:
            raise InputError(f"Cannot connect to {service}. Check its URL.") from None
        if response.status_code in (requests.codes.unauthorized, requests.codes.forbidden):
            raise InputError(
                f"{service} rejected the token (HTTP {response.status_code}). "
                f"Check `{token_option}`, and that it may view devices."
            )
        if response.status_code == requests.codes.bad_request:
            raise InputError(f"{service} rejected the query (HTTP 400). Check `filter_parameters`.")
        return response

    session.send = send_checked  # type: ignore[method-assign]


def _qualify_duplicates(records: Sequence[Mapping[str, Any]]) -> dict[int, str]:
    """A unique name for the index of each record that shares its name: NAME.SITE, or NAME.ID."""
    name_counts = Counter(record.get("name") for record in records)
    names = {}
    for index, record in enumerate(records):
        if record.get("name") and name_counts[record["name"]] > 1:
            site = record.get("site") or record.get("location") or {}
            names[index] = (
                f"{record['name']}.{site.get('slug') or site.get('name') or record['id']}"
            )
    name_counts.update(names.values())
    return {
        index: name if name_counts[name] == 1 else f"{name}.{records[index]['id']}"
        for index, name in names.items()
    }


def _restore_hostnames(inventory: Inventory, original_names: Mapping[str, str]) -> Inventory:
    """Reset each `hostname` that is a qualified name to its entry in `original_names`.

    The plugins use the name as `hostname` when a device has no primary IP.
    """
    for name, original_name in original_names.items():
        if inventory.hosts[name].hostname == name:
            inventory.hosts[name].hostname = original_name
    return inventory
