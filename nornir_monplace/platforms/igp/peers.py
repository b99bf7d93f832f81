"""BGP neighbours and the next hops of static routes, in an indented config."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.config import InterfaceConfig, Peer
from nornir_monplace.platforms.igp.sections import get_heading_vrf
from nornir_monplace.platforms.igp.values import parse_as_number, parse_ip_address
from nornir_monplace.platforms.parsing.indented import Node
from nornir_monplace.platforms.parsing.interfaces import expand_interface_ranges

Words = tuple[str, ...]

_TEMPLATES = ("template peer", "template peer-session", "neighbor-group", "session-group")
_USES_TEMPLATE = ("peer-group", "peer", "inherit", "use")
_HOST_MASKS = ("32", "128", "255.255.255.255")


def read_bgp_as(tree: Node) -> int | None:
    numbers = (parse_as_number(process.args[0]) for process in _list_bgp_processes(tree))
    return next(filter(None, numbers), None)


def read_bgp_peers(tree: Node, interfaces: Iterable[InterfaceConfig]) -> Iterator[Peer]:
    """The sessions that are not shut down, in every VRF."""
    names = {get_interface_key(interface.name): interface.name for interface in interfaces}
    for process in _list_bgp_processes(tree):
        templates = _group_neighbour_lines(process)
        for start in _TEMPLATES:
            for template in process.find_all(start):
                templates[template.words[-1]] = [line.words for line in template.children]
        confederation = process.get_value("bgp confederation identifier")
        for vrf, scope in _iter_vrf_scopes(process):
            neighbours = _group_neighbour_lines(scope)
            inheritable = templates | neighbours
            for name, direct_lines in neighbours.items():
                lines = _expand_templates(direct_lines, inheritable)
                if any(words[0] == "shutdown" for words in lines):
                    continue
                local = (process.args[0], confederation, _find_keyword_value(lines, "local-as"))
                session = Peer(
                    protocol="bgp",
                    vrf=vrf,
                    remote_as=parse_as_number(_find_keyword_value(lines, "remote-as")),
                    local_as=tuple(filter(None, map(parse_as_number, local))),
                )
                yield from _resolve_neighbour(session, name, names)


def _list_bgp_processes(tree: Node) -> list[Node]:
    return [p for p in tree.find_all("router bgp") if p.args and not p.get_flag("shutdown")]


def _iter_vrf_scopes(process: Node) -> Iterator[tuple[str | None, Node]]:
    yield get_heading_vrf(process), process
    yield from ((get_heading_vrf(inner), inner) for inner in process.find_all("vrf"))
    yield from (
        (get_heading_vrf(af), af)
        for af in process.find_all("address-family")
        if get_heading_vrf(af)
    )


def _group_neighbour_lines(scope: Node) -> dict[str, list[Words]]:
    """Return the config lines of each neighbour or peer group in `scope`, from its `neighbor` lines
    and the sections under them.
    """
    lines_by_neighbour: dict[str, list[Words]] = defaultdict(list)
    for line in scope.find_all("neighbor"):
        # EOS: `neighbor interface Et1-2 peer-group FABRIC`.
        words = line.args[1:] if line.args[:1] == ("interface",) else line.args
        if words:
            lines_by_neighbour[words[0]] += filter(
                None, (words[1:], *(c.words for c in line.children))
            )
    return dict(lines_by_neighbour)


def _expand_templates(
    direct_lines: list[Words], templates: Mapping[str, list[Words]]
) -> list[Words]:
    """The neighbour's own lines first, then its templates'."""
    lines = list(direct_lines)
    used: set[str] = set()
    for words in lines:
        if words[0] in (*_USES_TEMPLATE, "interface"):
            for name in sorted(templates.keys() & set(words[1:]) - used):
                used.add(name)
                lines += templates[name]
    return lines


def _find_keyword_value(lines: list[Words], keyword: str) -> str | None:
    matching = (w for w in lines if keyword in w[:-1] and w[0] != "description")
    return next((words[words.index(keyword) + 1] for words in matching), None)


def _resolve_neighbour(session: Peer, neighbour: str, names: Mapping[str, str]) -> Iterator[Peer]:
    """The session to an address, or on each interface named. A peer group's name gives none."""
    text, _, zone = neighbour.partition("%")
    if address := parse_ip_address(text):
        update = {"address": address, "interface": names.get(get_interface_key(zone))}
        yield session.model_copy(update=update)
        return
    listed = (
        [neighbour] if get_interface_key(neighbour) in names else expand_interface_ranges(neighbour)
    )
    for key in map(get_interface_key, listed):
        if key in names:
            yield session.model_copy(update={"interface": names[key]})


def read_static_peers(
    routes: Iterable[tuple[str | None, Words]], interfaces: Iterable[InterfaceConfig]
) -> Iterator[Peer]:
    """Yield the next hop of each of `routes`, given as (VRF, words from the prefix on)."""
    names = {get_interface_key(interface.name): interface.name for interface in interfaces}
    for vrf, words in routes:
        if "vrf" in words[:-1]:
            vrf_index = words.index("vrf")
            vrf, words = words[vrf_index + 1], words[:vrf_index] + words[vrf_index + 2 :]
        if len(words) < 2:
            continue
        prefix, _, mask = words[0].partition("/")
        mask, hops = (mask, words[1:3]) if mask else (words[1], words[2:4])
        address = next(
            filter(None, (parse_ip_address(hop.partition("/")[0]) for hop in hops)), None
        )
        interface = next(filter(None, (names.get(get_interface_key(hop)) for hop in hops)), None)
        if address is None and interface and mask in _HOST_MASKS:
            address = parse_ip_address(prefix)  # a host route to an unnumbered neighbour
        if address:
            vrf = None if vrf == "default" or "global" in words else vrf
            yield Peer(protocol="static", address=address, interface=interface, vrf=vrf)
