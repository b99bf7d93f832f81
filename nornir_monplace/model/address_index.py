"""The one index from an IP address to what has it."""

from collections.abc import Hashable, Iterable
from functools import lru_cache
from ipaddress import IPv6Address, ip_address

from nornir_monplace.model.route_table import Address


@lru_cache(maxsize=65_536)
def parse_address(text: str | None) -> Address | None:
    """Without any prefix length or zone. An IPv4 address mapped into IPv6 is the IPv4 address."""
    try:
        address = ip_address((text or "").strip().partition("/")[0].partition("%")[0])
    except ValueError:
        return None
    return (isinstance(address, IPv6Address) and address.ipv4_mapped) or address


class AddressIndex[Owner: Hashable]:
    """An owner is a device or one of its interfaces. Text that is no address has no owner."""

    def __init__(self, assignments: Iterable[tuple[Address | str | None, Owner]]) -> None:
        self._owners: dict[Address, dict[Owner, None]] = {}
        for value, owner in assignments:
            if (address := _normalise(value)) is not None:
                self._owners.setdefault(address, {})[owner] = None

    def list_addresses(self) -> list[Address]:
        return list(self._owners)

    def get_owners(self, value: Address | str | None) -> list[Owner]:
        """In the order of assignment. Anycast and VRFs give an address several."""
        address = _normalise(value)
        return [] if address is None else list(self._owners.get(address, ()))

    def get_sole_owner(self, value: Address | str | None) -> Owner | None:
        """None for an address with several owners too, since it identifies none of them."""
        owners = self.get_owners(value)
        return owners[0] if len(owners) == 1 else None


def _normalise(value: Address | str | None) -> Address | None:
    return parse_address(value) if isinstance(value, str) else value
