"""Expands abbreviated or upper-case commands to the form that a device prints.

Only sampling-related commands are listed. In a pattern, capitals mark the shortest abbreviation.
"""

from collections.abc import Iterable
from functools import cache

from nornir_monplace.platforms.parsing.node import NEGATIONS

Words = tuple[str, ...]

_ATTACHMENTS = tuple(
    f"{family} FLOW MONitor * {rest}"
    for family in ("IP", "IPV6")
    for direction in ("INput", "OUTput")
    for rest in (f"SAMpler * {direction}", f"{direction} SAMpler *", direction)
)
_XR_ATTACHMENTS = tuple(
    f"FLOW {family} MONitor * SAMpler * {direction}"
    for family in ("IPV4", "IPV6", "MPLS")
    for direction in ("INgress", "EGress")
)
_IN_EXPORTER = ("DESTination *", "SOurce *", "TRAnsport Udp *")
_IN_MONITOR = ("EXPorter *", "RECord *")
# Command patterns, keyed by the first words of the enclosing section.
_COMMANDS: dict[Words, Iterable[str]] = {
    (): (
        *("INTerface *", "HOSTname *", "FEATure *", "SAMPler *", "SAMPLER-map *"),
        *("FLOW EXPorter *", "FLOW MONitor *", "FLOW RECord *"),
        *("FLOW EXPORTER-map *", "FLOW MONITOR-map *", "IP FLOW-Export DESTination *"),
        *("SFLOW RUn", "SFLOW SAMple *", "SFLOW DEStination *", "SFLOW VRF * DEStination *"),
        *("SFLOW SOURCE-interface *", "SFLOW INTerface DISable DEFault"),
        *("SFLOW SAMPLIng-rate *", "SFLOW DATA-source INTerface *"),
    ),
    ("interface",): (
        *_ATTACHMENTS,
        *_XR_ATTACHMENTS,
        *("SHUTdown", "DESCription", "BANDwidth *", "CHANNEL-Group *", "ENCAPsulation *"),
        *("IP ADDress *", "IPV4 ADDress *", "IPV6 ADDress *", "IP OSPF COst *"),
        *("IP FLOW INgress", "IP FLOW EGress", "SFLOW ENable", "SFLOW EGress ENable"),
    ),
    ("flow", "exporter"): _IN_EXPORTER,
    ("flow", "exporter-map"): _IN_EXPORTER,
    ("flow", "monitor"): _IN_MONITOR,
    ("flow", "monitor-map"): _IN_MONITOR,
    ("sampler",): ("MODe RANdom * OUT-of *", "MODe DETerministic * OUT-of *", "MODe * OUT-of *"),
    ("sampler-map",): ("RANdom * OUT-of *",),
}


def expand_keywords(words: Words, section: Words = ()) -> Words:
    """`words` with each keyword spelled out, if they begin a known command of that section."""
    if words[0].lower() in NEGATIONS and len(words) > 1:
        return (words[0].lower(), *_expand_command(words[1:], section))
    return _expand_command(words, section)


def _expand_command(words: Words, section: Words) -> Words:
    context = section[:2] if section[:1] == ("flow",) else section[:1]
    for command in _index_by_first_word(context).get(words[0].lower(), ()):
        pairs = list(zip(command, words, strict=False))
        if len(words) >= len(command) and all(not k or w.lower() in k for k, w in pairs):
            return (*(k[-1] if k else w for k, w in pairs), *words[len(command) :])
    return words


@cache
def _index_by_first_word(context: Words) -> dict[str, list[list[Words]]]:
    commands: dict[str, list[list[Words]]] = {}
    for text in _COMMANDS.get(context, ()):
        command = [_list_abbreviations(word) for word in text.split()]
        for spelling in command[0]:
            commands.setdefault(spelling, []).append(command)
    return commands


def _list_abbreviations(keyword: str) -> Words:
    """Return the accepted forms of `keyword`, shortest first; empty for the wildcard `*`."""
    min_length = len(keyword.rstrip("abcdefghijklmnopqrstuvwxyz"))
    lengths = () if keyword == "*" else range(min_length, len(keyword) + 1)
    return tuple(keyword[:length].lower() for length in lengths)
