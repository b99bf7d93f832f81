"""Each interface's SNMP ifIndex, which is how flow records name it."""

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.network import Router
from nornir_monplace.model.plan import PlannedDevice


def collect_if_indexes(device: Router | PlannedDevice) -> dict[str, int]:
    """Return each ifIndex by `get_interface_key`. Settings take precedence, then the device's list,
    then its config.
    """
    configured = device.config.routing.interfaces if device.config else ()
    entries = [
        *((interface.name, interface.if_index) for interface in configured),
        *device.if_indexes.items(),
        *((name, settings.if_index) for name, settings in device.settings.interfaces.items()),
    ]
    return {get_interface_key(name): index for name, index in entries if index}
