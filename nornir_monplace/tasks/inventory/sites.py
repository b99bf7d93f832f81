"""Which site an inventory puts each host in."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from nornir.core import Nornir

from nornir_monplace.model.snapshot import Device, Snapshot
from nornir_monplace.tasks.inventory.records import get_record_value


def with_sites(snapshot: Snapshot, nr: Nornir, key: str = "site") -> Snapshot:
    """Set each device's site from the inventory.

    Args:
        snapshot: The snapshot to annotate.
        nr: The Nornir object.
        key: The key in each host's data. With `site`, a site under `monplace` takes precedence.

    Returns:
        A copy of `snapshot` with the sites set.
    """
    configured = {
        str(name): get_record_value(host, key) if host.get(key) is None else host.get(key)
        for name, host in nr.inventory.hosts.items()
    }
    sites = _resolve_site_names(
        {name: site for name, site in configured.items() if site not in (None, "")}
    )

    def assign_site(device: Device) -> Device:
        if device.name not in sites or (key == "site" and device.settings.site):
            return device
        settings = device.settings.model_copy(update={"site": sites[device.name]})
        return device.model_copy(update={"settings": settings})

    return snapshot.model_copy(update={"devices": tuple(map(assign_site, snapshot.devices))})


def _resolve_site_names(sites: Mapping[str, Any]) -> dict[str, str]:
    """Map each host to its site's name, for strings and for NetBox or Nautobot objects.

    Locations that share a name, as Nautobot allows, get distinct names.
    """
    ids = defaultdict(set)
    for site in sites.values():
        if isinstance(site, Mapping):
            ids[_get_short_name(site)].add(site.get("id"))

    def get_site_name(site: Any) -> Any:
        if not isinstance(site, Mapping):
            return site
        if len(ids[_get_short_name(site)]) > 1:
            return site.get("natural_slug") or f"{_get_short_name(site)}-{site.get('id')}"
        return _get_short_name(site)

    return {
        host: str(get_site_name(site))
        for host, site in sites.items()
        if get_site_name(site) not in (None, "")
    }


def _get_short_name(site: Mapping[str, Any]) -> Any:
    return site.get("slug") or site.get("name") or site.get("value")
