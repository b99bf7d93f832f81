"""Sample streams: which interface, direction and family is sampled, at what N, and to where."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from nornir_monplace.common.formatting import format_list
from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.model.base import Direction, Family, Protocol, RecordField, Scope
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.monitoring import Capacity, Collector, Sampler
from nornir_monplace.platforms.core.ports import Ports

DIRECTIONS: tuple[Direction, ...] = ("ingress", "egress")
FAMILIES: tuple[Family, ...] = ("ipv4", "ipv6")


@dataclass(frozen=True)
class Stream:
    """The samples of one interface in one direction."""

    interface: str
    direction: Direction
    rate: int
    protocol: Protocol
    # The collectors that the samples are addressed to.
    collectors: tuple[Collector, ...]
    # The sampled address family; None for all packets.
    family: str | None = None
    scope: Scope = "interface"
    owned: bool = False
    # True if no change that monplace can send removes the stream.
    fixed: bool = False
    # True if, with `family` None, only IPv4 and IPv6 packets are sampled, and no labelled ones.
    ip_only: bool = False
    # The interface carries MPLS.
    on_mpls_interface: bool = False
    # The collectors that receive no usable samples, for example without a source or a route.
    unserved: tuple[Collector, ...] = ()
    # The collectors whose records have no source or destination IP address or prefix.
    addressless: tuple[Collector, ...] = ()
    # The flow caches and sample caps that limit the stream.
    capacities: tuple[Capacity, ...] = ()
    # The config blocks that it relies on, as `dependency` in `statements.toml` names them.
    dependencies: tuple[str, ...] = ()
    # True if the stream may not work as parsed, for example because one of `dependencies` has an
    # unknown statement.
    unverified: bool = False
    # True if the CPU exports the samples, so that they can use the management port.
    from_cpu: bool = False
    # The maximum seconds that the flow cache holds a sample, and the records' optional fields; None
    # if unknown. sFlow has no cache.
    timeout_s: int | None = None
    fields: tuple[RecordField, ...] | None = None
    # Samples wait until a buffer is full, so their delay has no upper bound.
    is_batched: bool = False

    @property
    def sees_labels(self) -> bool:
        return self.family == "mpls" or (self.family is None and not self.ip_only)

    @property
    def served(self) -> tuple[Collector, ...]:
        return tuple(collector for collector in self.collectors if collector not in self.unserved)

    @property
    def sampling_point(self) -> tuple[str, Direction]:
        return get_interface_key(self.interface), self.direction


def expand_direction(direction: Direction) -> tuple[Direction, ...]:
    return DIRECTIONS if direction == "both" else (direction,)


def compute_sampling_rate(sample_count: int | None, packet_count: int | None) -> int | None:
    """Return N for `sample_count` samples in `packet_count` packets, rounded up so as not to
    overstate sampling.
    """
    return -(-packet_count // sample_count) if sample_count and packet_count else None


def check_record_addresses(streams: Iterable[Stream]) -> Iterator[Stream | Finding]:
    """Yield `streams` with their `addressless` collectors in `unserved`, and a finding for those.

    The finding is a warning if each of the interfaces also exports records with addresses.
    """
    checked = [
        replace(stream, unserved=stream.unserved + stream.addressless)
        if stream.addressless
        else stream
        for stream in streams
    ]
    yield from checked
    served_points = {stream.sampling_point for stream in checked if stream.served}
    affected = [stream for stream in checked if stream.addressless]
    unserved = [stream for stream in affected if stream.sampling_point not in served_points]
    if reported := unserved or affected:
        interfaces = dict.fromkeys(stream.interface for stream in reported)
        collectors = dict.fromkeys(c.address for stream in reported for c in stream.addressless)
        yield Finding(
            id="record-lacks-addresses",
            severity="error" if unserved else "warning",
            message=f"Flow records of {format_list(interfaces)} to {format_list(collectors)} have "
            "no source or destination IP address as a key, so they add no coverage.",
            remedy="Use a record, template or aggregation that is keyed on the addresses.",
        )


def summarise_streams(streams: Iterable[Stream], ports: Ports) -> Iterator[Sampler | Finding]:
    """A sampler per interface, or one per direction where the two differ."""
    streams_by_point: dict[tuple[str, Direction], list[Stream]] = defaultdict(list)
    for stream in streams:
        streams_by_point[stream.sampling_point].append(stream)
    samplers: dict[tuple[str, Direction], Sampler] = {}
    for point, point_streams in streams_by_point.items():
        # `siblings`: port-scope sFlow also samples the packets that a flow monitor on a unit or
        # subinterface samples.
        name, direction = point
        siblings = [
            stream
            for other in (get_parent_name(name), f"{name}.0")
            for stream in streams_by_point.get((other or "", direction), ())
            if stream.protocol != point_streams[0].protocol
            and "port" in (stream.scope, point_streams[0].scope)
        ]
        samplers[point], best = _build_direction_sampler(point_streams, siblings, ports)
        yield from _check_families(samplers[point], best, ports)
    yield from _merge_bundle_members(samplers, ports)
    for (name, direction), sampler in samplers.items():
        opposite: Direction = "egress" if direction == "ingress" else "ingress"
        if samplers.get((name, opposite)) != sampler.model_copy(update={"direction": opposite}):
            yield sampler
        elif direction == "ingress":
            yield sampler.model_copy(update={"direction": "both"})


def _build_direction_sampler(
    streams: list[Stream], siblings: list[Stream], ports: Ports
) -> tuple[Sampler, dict[Family, Stream]]:
    """Return the sampler for `streams` of one interface and direction, and each family's best
    stream.
    """
    usable = [stream for stream in streams if stream.served] or streams
    label_rates = [stream.rate for stream in usable if stream.sees_labels]
    # An MPLS monitor represents a port only if the port has no other monitor.
    usable = [stream for stream in usable if stream.family != "mpls"] or usable
    best: dict[Family, Stream] = {}
    for family in FAMILIES:
        if matching := [stream for stream in usable if stream.family in (family, None, "mpls")]:
            best[family] = min(matching, key=lambda stream: (stream.rate, stream.owned))
    primary = next(iter(best.values()))
    # Counters do not give the share of labelled or IPv6 packets, so use the largest N among the
    # families.
    rate = (
        max(primary.rate, min(label_rates))
        if primary.on_mpls_interface and label_rates
        else primary.rate
    )
    has_ipv6 = bool(ports.list_addresses(primary.interface, 6))
    if has_ipv6 and "ipv6" in best:
        rate = max(rate, best["ipv6"].rate)
    misses_ipv6 = has_ipv6 and "ipv6" not in best
    sampler = Sampler(
        interface=primary.interface,
        direction=primary.direction,
        rate=rate,
        protocol=primary.protocol,
        scope=primary.scope,
        families=tuple(family for family, stream in best.items() if stream.rate <= rate),
        exporting=bool(primary.served),
        partial=primary.family == "mpls" or (primary.on_mpls_interface and not label_rates),
        unverified=misses_ipv6 or any(stream.unverified for stream in usable),
        duplicate_rates=_find_duplicate_rates(primary, usable + siblings),
        owned=primary.owned,
    )
    return sampler, best


def _find_duplicate_rates(primary: Stream, streams: Iterable[Stream]) -> tuple[int, ...]:
    """The N of each other stream that sends the same packets to a collector of `primary`."""
    addresses = {collector.address for collector in primary.served}
    return tuple(
        stream.rate
        for stream in streams
        if stream is not primary and stream.family in (primary.family or "ipv4", None)
        if any(collector.address in addresses for collector in stream.served)
    )


def _check_families(
    sampler: Sampler, best: dict[Family, Stream], ports: Ports
) -> Iterator[Finding]:
    if len({stream.rate for stream in best.values()}) > 1:
        yield Finding(
            id="family-rates-differ",
            interface=sampler.interface,
            message=f"IPv4 is sampled at 1 in {best['ipv4'].rate} and IPv6 at 1 in "
            f"{best['ipv6'].rate}. Coverage is computed at 1 in {sampler.rate}.",
            remedy="Give both families one rate.",
        )
    if all(stream.family == "mpls" for stream in best.values()):
        yield Finding(
            id="family-not-sampled",
            interface=sampler.interface,
            message="Only labelled packets are sampled here, so it adds no coverage.",
            remedy="Sample IPv4 and IPv6 as well.",
        )
    elif sampler.partial:
        yield Finding(
            id="mpls-not-sampled",
            interface=sampler.interface,
            message="MPLS runs here, and the monitor sees only packets without a label, so it adds "
            "no coverage.",
            remedy="Sample at the edge (`candidates: edge`), or add an MPLS monitor.",
        )
    for family, version in zip(FAMILIES, (4, 6), strict=True):
        if family not in best and ports.list_addresses(sampler.interface, version):
            is_counted = version == 6 and sampler.exporting and not sampler.partial
            effect = "it adds no coverage" if version == 4 else "an unknown share is not seen"
            yield Finding(
                id="family-not-sampled",
                severity="unknown" if is_counted else "warning",
                interface=sampler.interface,
                message=f"The interface has an IPv{version} address, and IPv{version} is not "
                f"sampled on it, so {effect}.",
                remedy=f"Sample IPv{version} as well.",
            )


def _merge_bundle_members(
    samplers: dict[tuple[str, Direction], Sampler], ports: Ports
) -> list[Finding]:
    """In `samplers`, replace the members of each fully sampled bundle by the bundle. Return a
    finding per partly sampled bundle.
    """
    findings = []
    bundles: dict[tuple[str, Direction], dict[str, tuple[str, Direction]]] = defaultdict(dict)
    for point, sampler in samplers.items():
        port = ports.get_parent_port(sampler.interface)
        if bundle_name := ports.get_bundle_name(port):
            bundles[bundle_name, sampler.direction][get_interface_key(port)] = point
    for (bundle, direction), points in bundles.items():
        if (get_interface_key(bundle), direction) in samplers:
            continue
        members = ports.list_bundle_members(bundle)
        if unsampled := [name for name in members if get_interface_key(name) not in points]:
            findings.append(
                Finding(
                    id="lag-partly-sampled",
                    interface=bundle,
                    message=f"Some members are sampled, but not {format_list(unsampled)}.",
                    remedy="Sample every member, since flows are hashed over all of them.",
                )
            )
            continue
        parts = [samplers.pop(point) for point in points.values()]
        samplers[get_interface_key(bundle), direction] = parts[0].model_copy(
            update={
                "interface": bundle,
                "members": tuple(members),
                "rate": max(part.rate for part in parts),
                "exporting": all(part.exporting for part in parts),
                "partial": any(part.partial for part in parts),
                "unverified": any(part.unverified for part in parts),
                "owned": all(part.owned for part in parts),
            }
        )
    return findings
