"""CDP neighbours, for ports without an LLDP neighbour. NAPALM has no getter for them."""

from collections.abc import Mapping
from typing import Any

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name


def merge_cdp_neighbours(lldp: Any, cdp: Mapping[str, Any]) -> dict[str, Any]:
    """Return the LLDP getter result `lldp`, plus the entries of `cdp` (same format) for ports that
    have no LLDP entry.
    """
    merged = dict(lldp) if isinstance(lldp, Mapping) else {}
    lldp_ports = {_get_port_key(str(name)) for name, entries in merged.items() if entries}
    return merged | {name: cdp[name] for name in cdp if _get_port_key(name) not in lldp_ports}


def _get_port_key(name: str) -> str:
    return get_interface_key(get_parent_name(name) or name)
