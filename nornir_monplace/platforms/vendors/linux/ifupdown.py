"""Reads /etc/network/interfaces, which backups of Cumulus Linux hold beside FRR's config."""

import re
from collections import defaultdict
from collections.abc import Iterator

from nornir_monplace.common.interface_names import get_parent_name
from nornir_monplace.platforms.igp.values import parse_interface_address
from nornir_monplace.platforms.parsing.indented import parse_unsigned_int
from nornir_monplace.platforms.vendors.linux.host_output import Address, Link

Stanza = dict[str, list[str]]

_MEMBER_LISTS = {"bond-slaves": "bond", "bridge-ports": "bridge"}
_KINDS = {"vrf-table": "vrf", "vxlan-id": "vxlan", "bridge-vlan-vni-map": "vxlan", **_MEMBER_LISTS}
_GLOB = re.compile(r"(\D+)(\d{1,3})-(\d{1,3})")


def read_links(text: str) -> list[Link]:
    """The interfaces, as the kernel would list them. The file gives no ifIndex, so that is 0."""
    stanzas = _parse_stanzas(text)
    masters = {
        member: (name, kind)
        for name, stanza in stanzas.items()
        for keyword, kind in _MEMBER_LISTS.items()
        for member in _expand_members(stanza.get(keyword, []))
    }
    named = dict.fromkeys([*stanzas, *masters])
    return [_build_link(name, stanzas.get(name, {}), masters.get(name)) for name in named]


def _parse_stanzas(text: str) -> dict[str, Stanza]:
    stanzas: dict[str, Stanza] = {}
    current: Stanza | None = None
    for line in text.splitlines():
        keyword, *values = line.partition("#")[0].split() or [""]
        if keyword == "iface" and values:
            current = stanzas.setdefault(values[0], defaultdict(list))
        elif keyword in ("auto", "frr", "hostname", "interface", "router", "!"):
            current = None
        elif current is not None:
            current[keyword.replace("_", "-")] += values
    return stanzas


def _expand_members(words: list[str]) -> Iterator[str]:
    for previous, word in zip(["", *words], words, strict=False):
        if previous == "glob" and (span := _GLOB.fullmatch(word)):
            yield from (f"{span[1]}{n}" for n in range(int(span[2]), int(span[3]) + 1))
        elif word not in ("glob", "none"):
            yield word


def _build_link(name: str, stanza: Stanza, master: tuple[str, str] | None) -> Link:
    def get_value(keyword: str) -> str | None:
        return next(iter(stanza.get(keyword, ())), None)

    parent = get_value("vlan-raw-device") or get_parent_name(name)
    kind = next((kind for keyword, kind in _KINDS.items() if keyword in stanza), None)
    tag = parse_unsigned_int(get_value("vlan-id") or re.split(r"\D", name)[-1]) if parent else None
    master_name, master_kind = master or (get_value("vrf"), "vrf" if get_value("vrf") else None)
    return Link.model_validate(
        {
            "ifname": name,
            "ifindex": 0,
            "flags": [] if get_value("link-down") == "yes" else ["UP"],
            "mtu": parse_unsigned_int(get_value("mtu")),
            "link": parent,
            "master": master_name,
            "linkinfo": {
                "info_kind": "vlan" if parent else kind,
                "info_slave_kind": master_kind,
                "info_data": {"id": tag},
            },
            "addr_info": list(_parse_addresses(stanza.get("address", []), get_value("netmask"))),
        }
    )


def _parse_addresses(words: list[str], netmask: str | None) -> Iterator[Address]:
    for word in words:
        if cidr := parse_interface_address(
            [word if "/" in word or not netmask else f"{word}/{netmask}"]
        ):
            local, _, length = cidr.partition("/")
            yield Address(local=local, prefixlen=int(length))
