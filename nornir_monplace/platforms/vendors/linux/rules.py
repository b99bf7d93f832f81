"""The nftables rules that copy packets to an NFLOG group, and which packets they take."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from nornir_monplace.model.base import Direction
from nornir_monplace.platforms.core.streams import compute_sampling_rate
from nornir_monplace.platforms.vendors.linux.host_output import Host

_DIRECTION_BY_META_KEY: dict[str, Direction] = {
    "iif": "ingress",
    "iifname": "ingress",
    "oif": "egress",
    "oifname": "egress",
}
# The hooks that routed packets traverse, each with the directions whose interface it can match.
_HOOKS: dict[str, tuple[Direction, ...]] = {
    "ingress": ("ingress",),
    "prerouting": ("ingress",),
    "forward": ("ingress", "egress"),
    "postrouting": ("egress",),
    "egress": ("egress",),
}
_FAMILIES = {"ip": "ipv4", "ip6": "ipv6", "inet": None, "netdev": None}
# Statements after which a packet may skip the chain's later rules.
_VERDICTS = frozenset({"accept", "return", "jump", "goto", "queue", "vmap", "xt"})


@dataclass(frozen=True)
class Rule:
    table: str
    chain: str
    groups: tuple[int, ...]
    # None if the rule's match conditions cannot be converted to a rate.
    rate: int | None = None
    interfaces: tuple[str, ...] = ()
    direction: Direction = "ingress"
    family: str | None = None
    # True at the netdev hook, which every frame passes.
    takes_frames: bool = False


def read_rules(host: Host) -> Iterator[Rule]:
    names = [link.ifname for link in host.links if "LOOPBACK" not in link.flags]
    dormant = {
        _get_object_key(table, "name")
        for table in _iter_objects(host, "table")
        if _is_possibly_dormant(table)
    }
    chains = {
        _get_object_key(chain, "table", "name"): chain for chain in _iter_objects(host, "chain")
    }
    has_earlier_verdict: dict[tuple[str, ...], bool] = defaultdict(bool)
    for nft_object in _iter_objects(host, "rule"):
        chain_key, statements = (
            _get_object_key(nft_object, "table", "chain"),
            _list_rule_statements(nft_object),
        )
        groups = tuple(
            body["group"]
            for verb, body in statements
            if verb == "log" and isinstance(body, dict) and isinstance(body.get("group"), int)
        )
        if groups and chain_key[:2] not in dormant:
            rule = Rule(chain_key[1], chain_key[2], groups)
            try:
                if not has_earlier_verdict[chain_key]:
                    rule = _parse_rule_matches(rule, chains[chain_key], statements, names)
            except LookupError, TypeError, ValueError:
                pass  # unsupported form: `rule.rate` remains None
            yield rule
        has_earlier_verdict[chain_key] |= any(verb in _VERDICTS for verb, _ in statements)


def has_flow_offload(host: Host) -> bool:
    return any(
        verb == "flow"
        for rule in _iter_objects(host, "rule")
        for verb, _ in _list_rule_statements(rule)
    )


def _is_possibly_dormant(table: dict[str, Any]) -> bool:
    """Return whether `table` has a flag other than `owner` or `persist`. nft 1.0.6 prints a single
    flag as garbage bytes, so any unknown flag may be `dormant`.
    """
    flags = table.get("flags", [])
    flag_list = flags if isinstance(flags, list) else [flags]
    return any(flag not in ("owner", "persist") for flag in flag_list)


def _iter_objects(host: Host, kind: str) -> Iterator[dict[str, Any]]:
    return (entry[kind] for entry in host.ruleset if kind in entry)


def _get_object_key(nft_object: dict[str, Any], *keys: str) -> tuple[str, ...]:
    return tuple(str(nft_object.get(key)) for key in ("family", *keys))


def _list_rule_statements(rule: dict[str, Any]) -> list[tuple[str, Any]]:
    expressions = rule["expr"] if isinstance(rule.get("expr"), list) else []
    return [pair for entry in expressions if isinstance(entry, dict) for pair in entry.items()]


def _parse_rule_matches(
    rule: Rule, chain: dict[str, Any], statements: Sequence[tuple[str, Any]], names: Sequence[str]
) -> Rule:
    """Return `rule` with the rate, interfaces, direction and family that `statements` match.

    Raises LookupError, TypeError or ValueError unless the form is `[interfaces] [family] [1 in N]
    log group G...`.
    """
    hook_directions, family, rate = _HOOKS[chain["hook"]], _FAMILIES[chain["family"]], 1
    directions: set[Direction] = set()
    if "dev" in chain:
        names = _filter_names(names, chain["dev"])
    elif chain["family"] == "netdev":
        raise ValueError("netdev chain has no `dev` key")
    logs = [position for position, (verb, _) in enumerate(statements) if verb == "log"]
    for position, (verb, body) in enumerate(statements[: logs[-1]]):
        if verb in ("log", "counter"):
            continue
        if verb != "match" or position > logs[0]:
            raise ValueError(verb)
        left, operator, right = body["left"], body["op"], body["right"]
        if "numgen" in left:
            rate *= _compute_numgen_rate(left["numgen"], operator, right)
        elif left["meta"]["key"] == "nfproto" and operator == "==":
            family = {"ipv4": "ipv4", "ipv6": "ipv6"}[right]
        else:
            directions.add(_DIRECTION_BY_META_KEY[left["meta"]["key"]])
            matched = _filter_names(names, right["set"] if isinstance(right, dict) else right)
            names = {"==": matched, "!=": [name for name in names if name not in matched]}[operator]
    (direction,) = directions or hook_directions[:1]
    if direction not in hook_directions:
        raise ValueError(direction)
    rule = replace(rule, takes_frames=chain["family"] == "netdev")
    return replace(rule, rate=rate, interfaces=tuple(names), direction=direction, family=family)


def _filter_names(names: Sequence[str], name_patterns: Any) -> list[str]:
    patterns = name_patterns if isinstance(name_patterns, list) else [name_patterns]
    if any(pattern[0] == "@" for pattern in patterns):
        raise ValueError("a named set's members are not shown")
    return [name for name in names if any(fnmatchcase(name, pattern) for pattern in patterns)]


def _compute_numgen_rate(numgen: dict[str, Any], operator: str, right: Any) -> int:
    modulus, bound = int(numgen["mod"]), int(right) - int(numgen["offset"])
    below = min(max(bound, 0), modulus)
    equal = int(0 <= bound < modulus)
    match_counts = {"==": equal, "<": below, "<=": below + equal, ">=": modulus - below}
    match_counts[">"] = match_counts[">="] - equal
    if (rate := compute_sampling_rate(match_counts[operator], modulus)) is None:
        raise ValueError(f"numgen {operator} {right} matches no packet")
    return rate
