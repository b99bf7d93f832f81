"""Map platform names to NAPALM drivers, and drivers to their adapters and capabilities."""

import re
from collections.abc import Mapping
from typing import Any

from napalm import get_network_driver
from napalm.base.exceptions import ModuleImportError

from nornir_monplace.platforms.core.driver_capabilities import DriverCapabilities
from nornir_monplace.platforms.registry import find_platform, load_platforms
from nornir_monplace.tasks.drivers.adapter import Adapter, LineByLineAdapter
from nornir_monplace.tasks.drivers.eos import EosAdapter
from nornir_monplace.tasks.drivers.ios import IosAdapter
from nornir_monplace.tasks.drivers.iosxr import IosxrAdapter
from nornir_monplace.tasks.drivers.junos import JunosAdapter
from nornir_monplace.tasks.drivers.linux import LinuxAdapter, LinuxDriver
from nornir_monplace.tasks.drivers.nxos import NxapiAdapter

# By `DriverCapabilities.adapter`.
_ADAPTERS: dict[str | None, type[Adapter]] = {
    "eos": EosAdapter,
    "ios": IosAdapter,
    "iosxr": IosxrAdapter,
    "junos": JunosAdapter,
    "line_by_line": LineByLineAdapter,
    "linux": LinuxAdapter,
    "nxapi": NxapiAdapter,
}


def get_registered_drivers() -> dict[str, DriverCapabilities]:
    return {
        name: capabilities
        for platform in load_platforms().values()
        for name, capabilities in platform.drivers.items()
    }


def choose_driver(platform: str, options: Mapping[str, Any]) -> str | None:
    """The installed driver for an inventory's `platform`, given its port and `optional_args`."""
    # NAPALM drops hyphens, and so would not find `nxos-ssh`.
    if (name := re.sub(r"[\s-]", "_", platform.strip().lower())) in get_registered_drivers():
        return name if _find_installed_driver(name) else None
    installed, registered_platform = _find_installed_driver(platform), find_platform(platform)
    if installed and not (registered_platform and installed.__module__.startswith("napalm.")):
        return platform
    if registered_platform is None:
        return None
    transport = options.get("transport", options.get("nxos_protocol"))
    is_http = transport in ("http", "https") or str(options.get("port")) in ("80", "443")
    preferred = [
        name
        for name, capabilities in registered_platform.drivers.items()
        if capabilities.over_http == is_http
    ]
    return next(
        filter(
            _find_installed_driver,
            (*preferred, *registered_platform.drivers, registered_platform.name),
        ),
        None,
    )


def _find_installed_driver(name: str) -> type | None:
    try:
        return get_network_driver(name)
    except ModuleImportError, ImportError:
        return None


def _find_registered_name(driver_class: type) -> str | None:
    """Return the registered driver name for the package of `driver_class` or a base, or None."""
    if issubclass(driver_class, LinuxDriver):
        return LinuxDriver.NAME
    packages = (re.match(r"napalm[._](\w+)", cls.__module__) for cls in driver_class.__mro__)
    return next(
        (match[1] for match in packages if match and match[1] in get_registered_drivers()), None
    )


def get_driver_capabilities(driver_class: type) -> DriverCapabilities:
    return get_registered_drivers().get(
        _find_registered_name(driver_class) or "", DriverCapabilities()
    )


def get_adapter_class(driver_class: type) -> type[Adapter]:
    return _ADAPTERS.get(get_driver_capabilities(driver_class).adapter, Adapter)


def create_adapter(driver: Any) -> Adapter:
    return get_adapter_class(type(driver))(driver)
