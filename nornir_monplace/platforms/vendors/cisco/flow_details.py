"""Fields, timeouts and cache size of Cisco flow records and monitors."""

import re
from collections.abc import Iterator

from nornir_monplace.model.base import RecordField
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Capacity, ExportOptions, Setting
from nornir_monplace.platforms.core import flow_cache
from nornir_monplace.platforms.core.request import BGP_FIELDS
from nornir_monplace.platforms.core.settings import ADDRESS_FIELD
from nornir_monplace.platforms.parsing.indented import Node

DEFAULT_ACTIVE_S = 1800
DEFAULT_INACTIVE_S = 15

BYTES = "counter bytes"
_PACKETS = "counter packets"
_SAMPLER = "flow sampler"
_INTERFACE_FIELDS = {"ingress": "interface input", "egress": "interface output"}
# A collected address is that of a flow's first packet, so it needs a key such as the connection.
_ADDRESS_KEY = re.compile(r"match (ipv[46] (source|destination) (address|prefix)|connection)\b")
# The built-in records that aggregate by AS, protocol or label, by the words after `record`.
_ADDRESSLESS_RECORD = re.compile(
    r"(netflow )?(ipv[46] )?(as|protocol-port|bgp-nexthop)(-tos)?( peer)?|mpls( labels \d+)?"
)
# The optional fields of the built-in records, by the words after `record`.
_BUILT_IN_FIELDS: tuple[tuple[str, tuple[RecordField, ...]], ...] = (
    (r".*bgp-nexthop.*|ipv[46]( peer-as| extended)?|mpls.*fields.*", BGP_FIELDS),
    (r"netflow-original|(netflow )?ipv[46] (original-|as\b|prefix(?!-port)).*", ("as",)),
)
_DEFAULT_SYNCHRONIZED_S = 30


def read_record_options(record: Node) -> ExportOptions:
    lines = [line.words[1:] for line in record.children if line.words[0] in ("match", "collect")]
    starts = {words[:3] for words in lines}
    has_field = {
        "as": {("routing", "source", "as"), ("routing", "destination", "as")} <= starts,
        "next_hop": any(w[:2] == ("routing", "next-hop") and "bgp" in w for w in lines),
    }
    return ExportOptions(fields=tuple(name for name in BGP_FIELDS if has_field[name]))


def read_monitor_options(monitor: Node) -> ExportOptions:
    record = " ".join(monitor.get_section("record").args)
    fields = next((f for pattern, f in _BUILT_IN_FIELDS if re.fullmatch(pattern, record)), ())
    active_s: int | None
    inactive_s: int | None
    if not has_cache(monitor):
        active_s, inactive_s = 0, 0
    elif monitor.has_line("cache type synchronized"):
        interval_s = monitor.get_int("cache timeout synchronized") or _DEFAULT_SYNCHRONIZED_S
        # A synchronized cache spreads its export over the next interval, so a record is delayed by
        # up to two.
        active_s, inactive_s = 2 * interval_s, 0
    elif monitor.has_line("cache type permanent") or monitor.has_line("cache permanent"):
        active_s, inactive_s = monitor.get_int("cache timeout update"), 0
    else:
        active_s = monitor.get_int("cache timeout active")
        inactive_s = monitor.get_int("cache timeout inactive")
    return ExportOptions(active_s=active_s, inactive_s=inactive_s, fields=fields)


def get_timeout_s(options: ExportOptions | None) -> int | None:
    """The longer of a monitor's two timeouts."""
    if options is None:
        return None
    active_s = DEFAULT_ACTIVE_S if options.active_s is None else options.active_s
    return max(active_s, DEFAULT_INACTIVE_S if options.inactive_s is None else options.inactive_s)


def find_missing_fields(record: Node, *, names_interfaces: bool) -> tuple[str, ...]:
    """Return the required fields that `record` omits.

    `names_interfaces` is True if the OS exports an interface only when the record lists it.
    """
    fields = [line.text for line in record.children if line.words[0] in ("match", "collect")]
    required = [
        BYTES,
        _PACKETS,
        _SAMPLER,
        *(_INTERFACE_FIELDS.values() if names_interfaces else ()),
    ]
    missing = [name for name in required if not any(name in field for field in fields)]
    if not any(map(_ADDRESS_KEY.match, fields)):
        missing.append(ADDRESS_FIELD)
    return tuple(missing)


def find_missing_built_in_fields(monitor: Node) -> tuple[str, ...]:
    """Return the required fields that the built-in record of `monitor` omits."""
    record = " ".join(monitor.get_section("record").args)
    return (ADDRESS_FIELD,) if _ADDRESSLESS_RECORD.fullmatch(record) else ()


def is_application_record(record: Node) -> bool:
    """Whether a key field exists only in one application's packets, as `application dns` does."""
    keys = record.find_all("match application")
    return any(line.args[:1] not in (("name",), ("family",)) for line in keys)


def check_record_fields(
    record: Setting, attachment: Setting, *, several_rates: bool
) -> Iterator[Finding]:
    if BYTES in record.lacks:
        yield Finding(
            id="record-lacks-counters",
            severity="error",
            message=f"Flow record {record.name} counts no bytes, so its flows have no volume.",
            remedy="Add `collect counter bytes long` and `collect counter packets long`.",
        )
    consequences = {
        _INTERFACE_FIELDS.get(attachment.direction or ""): "on which port a flow was seen",
        _PACKETS: "how many packets it had" if BYTES not in record.lacks else None,
        _SAMPLER: "which of the device's rates a flow was sampled at" if several_rates else None,
    }
    for field in record.lacks:
        if consequence := consequences.get(field):
            yield Finding(
                id="record-lacks-fields",
                message=f"Flow record {record.name} has no {field}, so a collector cannot tell "
                f"{consequence}.",
                remedy=f"Match or collect the {field}.",
            )


def has_cache(monitor: Node) -> bool:
    """Return False if `monitor` exports each sample immediately: an immediate cache, or an sFlow or
    datalink record.
    """
    is_immediate = monitor.has_line("cache type immediate") or monitor.has_line("cache immediate")
    return not is_immediate and not (monitor.get_value("record") or "").startswith(
        ("sflow", "datalink")
    )


def check_monitor_cache(name: str, monitor: Node) -> Iterator[Finding]:
    """Report a long timeout or small cache of `monitor`. IOS and IOS-XR have a cache
    per monitor.
    """
    if not has_cache(monitor) or monitor.has_line("cache type synchronized"):
        return
    subject = f"Flow monitor {name}"
    permanent = monitor.has_line("cache type permanent") or monitor.has_line("cache permanent")
    line = f"cache timeout {'update' if permanent else 'active'}"
    configured_s = monitor.get_int(line)
    yield from flow_cache.check_active_timeout(
        subject,
        configured_s or DEFAULT_ACTIVE_S,
        f"Set `{line} 60`.",
        is_explicit=bool(configured_s),
    )
    entries = monitor.get_int("cache entries")
    yield from flow_cache.check_cache_size(
        f"The cache of flow monitor {name}", entries, _CACHE_SIZE_REMEDY
    )


_CACHE_SIZE_REMEDY = "Raise `cache entries`."


def iter_cache_capacities(
    name: str, monitor: Node, *, default_entries: int | None = None, per_linecard: bool = False
) -> Iterator[Capacity]:
    entries = monitor.get_int("cache entries") or default_entries
    if entries and has_cache(monitor):
        idle_s = monitor.get_int("cache timeout inactive")
        idle_s = DEFAULT_INACTIVE_S if idle_s is None else idle_s
        idle_s = min(idle_s, monitor.get_int("cache timeout active") or DEFAULT_ACTIVE_S)
        subject = f"the cache of flow monitor {name}"
        yield flow_cache.build_cache_capacity(
            subject, entries, idle_s, _CACHE_SIZE_REMEDY, per_linecard=per_linecard
        )
