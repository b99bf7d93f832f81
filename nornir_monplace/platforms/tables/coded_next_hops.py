"""The next hop in a line of `show ip route` on IOS, IOS-XR, EOS and FRR, field by field."""

import re
from enum import Enum, auto
from functools import lru_cache

from nornir_monplace.model.route_table import GLOBAL_VRF, Via
from nornir_monplace.platforms.tables.builder import parse_gateway


class NoVia(Enum):
    # The text has no next hop, or only one that is not in use.
    ABSENT = auto()
    DISCARD = auto()
    UNKNOWN = auto()


_IGNORED = re.compile(r"\[\d+/\d+\]|\(source VRF \S+\)|\((?:recursive|>)\)| onlink\b")
_NOT_IN_USE = re.compile(r"\(!\)|\bbackup\b|\binactive\b")
_ENGINEERED = re.compile(r"RSVP|SR-TE|SR Policy|Nexthop.?Group|\bseg6 ", re.IGNORECASE)
# EOS appends these to a tunnel interface, whose destination the config states as well.
_TUNNEL_INTERFACE_DETAILS = re.compile(r", Static Interface .*tunnel index .*")
_SID_BEHAVIOUR = re.compile(r"SRv6 Endpoint .*|seg6local .*")
_OTHER_VRF = re.compile(r" \((?:nexthop in vrf |vrf |egress VRF )?([^\s()]+)\)")
_ADDRESS = r"[\da-fA-F:.]*[.:][\da-fA-F:.]*"
_GATEWAY = re.compile(
    rf"via (?:VTEP (?P<vtep>{_ADDRESS}) .*|(?P<address>{_ADDRESS})(?:/\d+)?(?:%(?P<vrf>\S+))?)"
)
_INTERFACE = re.compile(r"(?:via )?(?P<name>[A-Za-z][\w./:@-]*)(?:%\S+)?")
# Fields that do not change where the packet goes. The last is an age, such as 3w2d or 00:01:02.
_ATTRIBUTE = re.compile(
    r"|(?:is )?(?:in)?directly connected|is a summary|receive|never|(?:weight|tag) \d+"
    r"|(?:rmap)?src \S+|label [\w/() -]+|[\w -]+ tunnel index \d+|\d[\d:.ywdhms]*"
)


@lru_cache(maxsize=4096)
def parse_next_hop(text: str) -> Via | NoVia:
    """Parse `text`, the part of a route after its prefix. Return `NoVia.UNKNOWN` if a
    comma-separated field is not recognised.
    """
    for pattern in (_IGNORED, _TUNNEL_INTERFACE_DETAILS, _SID_BEHAVIOUR):
        text = pattern.sub("", text)
    if _NOT_IN_USE.search(text):
        return NoVia.ABSENT
    if text.lstrip().startswith("unreachable"):
        return NoVia.DISCARD
    if _ENGINEERED.search(text):
        end = _GATEWAY.search(text)
        return Via(parse_gateway(end["address"]) if end else None, tunnel="engineered")
    return _parse_fields(text)


def _parse_fields(text: str) -> Via | NoVia:
    other_vrf = _OTHER_VRF.search(text)
    vrf = other_vrf[1] if other_vrf else None
    address = interface = None
    for index, field in enumerate(map(str.strip, _OTHER_VRF.sub("", text).split(","))):
        if address is None and (match := _GATEWAY.fullmatch(field)):
            if match["vtep"]:
                return Via(parse_gateway(match["vtep"]), vrf=GLOBAL_VRF, tunnel="overlay")
            address, vrf = match["address"], match["vrf"] or vrf
        elif _ATTRIBUTE.fullmatch(field):
            continue
        elif index == 0 and not field.startswith("via "):
            return NoVia.UNKNOWN
        elif interface is None and (match := _INTERFACE.fullmatch(field)):
            interface = match["name"]
        else:
            return NoVia.UNKNOWN
    if "tunnel index" in text:
        return (
            Via(parse_gateway(address), vrf=GLOBAL_VRF, labelled=True) if address else NoVia.UNKNOWN
        )
    if address is None and interface is None:
        return NoVia.ABSENT
    return Via(parse_gateway(address), interface, vrf and vrf.partition(":")[0], ", label" in text)
