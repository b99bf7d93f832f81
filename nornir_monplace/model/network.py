"""Routers, links and edge ports.

Traffic runs on *arcs*. Link `i` has arc `2i` from its `a` end to its `b` end, and arc `2i + 1`
back. An edge port is a link with no `b` end, so its forward arc leaves the network and its reverse
arc enters it. Only the functions here do that arithmetic.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple, override

from nornir_monplace.common.formatting import format_port
from nornir_monplace.common.interface_names import (
    get_interface_key,
    get_parent_name,
    get_traffic_key,
)
from nornir_monplace.model.base import Bools, Direction, Floats, Ints, RecordField, Scope
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import ExportRequest, Sampler
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.port_classes import PortRequirement
from nornir_monplace.model.routes import CollectorRoute, DeviceRoutes
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.model.state import Observations

# The time that an exporter takes to fill and send a datagram.
EXPORT_DELAY_S = 1


def get_forward_arc[Index: (int, Ints)](link: Index) -> Index:
    """Return the arc of `link` from `a` to `b`, which at an edge port leaves the network."""
    return 2 * link


def get_reverse_arc[Index: (int, Ints)](link: Index) -> Index:
    """Return the arc of `link` from `b` to `a`, which at an edge port enters the network."""
    return 2 * link + 1


def get_arc_link[Index: (int, Ints)](arc: Index) -> Index:
    return arc // 2


def is_reverse(arc: int) -> bool:
    return arc % 2 == 1


def get_arc_slice(link: int) -> slice:
    """A link's two entries in an array that goes by arc."""
    return slice(get_forward_arc(link), get_reverse_arc(link) + 1)


def reshape_by_link[Array: (Floats, Ints, Bools)](by_arc: Array) -> Array:
    """Values by arc as a row for each link: forward, then reverse."""
    return by_arc.reshape(*by_arc.shape[:-1], by_arc.shape[-1] // 2, 2)


class RecordExport(NamedTuple):
    """How one port's samples are exported. None is not known."""

    # The longest that a flow cache holds a sample; 0 without a cache.
    timeout_s: int | None = None
    fields: tuple[RecordField, ...] | None = None
    # The shortest timeout that the device takes, and the fields that it could export.
    min_timeout_s: int = 0
    supported_fields: tuple[RecordField, ...] = ()
    # The profile, or the missing BGP process, that sets those two limits, as a noun phrase.
    limited_by: str = ""

    @property
    def delay_s(self) -> int | None:
        """From a sample to its arrival at the collector."""
        return None if self.timeout_s is None else self.timeout_s + EXPORT_DELAY_S


class RequiredPort(NamedTuple):
    """One direction of one port that an entry of `require` matches."""

    end: End
    direction: Direction
    # None for a port that is neither a link's end nor an edge port, as when its line is down.
    arc: int | None
    requirement: PortRequirement
    export: RecordExport = RecordExport()


@dataclass(frozen=True)
class Router:
    name: str
    # Our own name for the platform (`eos`, `junos`), or None when it has none that we know.
    platform: str | None = None
    loopback: str | None = None
    # A shared segment is a node too: a link's `b` end, free to leave, with nothing to configure.
    is_segment: bool = False
    # False when it could not be read, so that it may have ports that we do not know.
    reachable: bool = True
    # Others route through it only when there is no other way.
    overloaded: bool = False
    # None when no config was read.
    config: DeviceConfig | None = None
    settings: DeviceSettings = field(default_factory=DeviceSettings)
    limits: SamplingLimits = field(default_factory=SamplingLimits)
    probe_limits: ProbeLimits = field(default_factory=ProbeLimits)
    # All that it is known to have, its management address too, without prefix lengths.
    addresses: tuple[str, ...] = ()
    # None when its forwarding table was not read.
    routes: DeviceRoutes | None = None
    # The SNMP ifIndex of each interface, as the device lists them.
    if_indexes: dict[str, int] = field(default_factory=dict)
    # By interface name.
    descriptions: dict[str, str] = field(default_factory=dict)
    # Data ports that are not shut down, and that are no link's end.
    unattached_ports: tuple[End, ...] = ()
    # `resolve_platforms` sets these two from the policy's `require`.
    required_ports: tuple[RequiredPort, ...] = ()
    export_request: ExportRequest | None = None
    # The tunnel headers that a collector decodes in its samples. `resolve_platforms` sets it.
    decodes: tuple[str, ...] = ()
    # What its own export counters and probe results show.
    observations: Observations = field(default_factory=Observations)

    @property
    def unrouted_collectors(self) -> tuple[CollectorRoute, ...]:
        """The collectors that have no route, or none in band."""
        routes = self.routes.collectors if self.routes else ()
        return tuple(route for route in routes if not route.routed or route.management_only)


@dataclass(frozen=True)
class End:
    """One end of a link, in the device's own spelling."""

    device: str
    # The routed interface: `Ethernet1`, `Port-Channel2.20`, `ae0.0`.
    interface: str
    # The port or bundle under a subinterface or unit: `Port-Channel2`, `ae0`.
    parent: str | None = None
    # The physical ports of a bundle.
    members: tuple[str, ...] = ()
    # Without its prefix length.
    address: str | None = None
    # Where the link is a whole trunk: the SVIs that route over it, `interface` first.
    vlan_interfaces: tuple[str, ...] = ()

    @property
    def port(self) -> str:
        return self.parent or self.interface

    def get_sampling_interface(self, scope: Scope) -> str:
        """Where a sampler of this scope sees all of the link. An SVI sees only its own VLAN."""
        return self.port if scope == "port" or self.vlan_interfaces else self.interface

    @override
    def __str__(self) -> str:
        return f"{self.device}:{self.interface}"


@dataclass(frozen=True)
class Load:
    """Traffic measured in one direction. `pps` is None when no packet counter tells."""

    bps: float
    pps: float | None = None


@dataclass(frozen=True)
class Link:
    a: End
    b: End | None = None
    # From a to b, and back. Infinite when the link is up but the IGP does not use it.
    metric: float = 1.0
    reverse_metric: float = 1.0
    speed_mbps: float | None = None
    a_to_b: Load | None = None
    b_to_a: Load | None = None
    # The cost of a monitor on this link.
    cost: float = 1.0
    # The size of its LAG as a links CSV states it. Discovery names the members in each `End`.
    member_count: int = 0

    @property
    def is_edge(self) -> bool:
        return self.b is None

    @property
    def is_idle(self) -> bool:
        """Whether it is an edge port whose counters show nothing either way."""
        return self.b is None and all(load and not load.bps for load in (self.a_to_b, self.b_to_a))

    @property
    def name(self) -> str:
        return str(self.a) if self.b is None else f"{self.a} -- {self.b}"


@dataclass(frozen=True)
class ExcludedPort:
    """A port with real load that is neither link nor edge port, and is counted nowhere else."""

    end: End
    ingress: Load | None
    egress: Load | None


class Attachment(NamedTuple):
    """An end, with the arcs that enter and leave its device there."""

    end: End
    link: int
    ingress_arc: int
    egress_arc: int


@dataclass(frozen=True)
class Network:
    """A topology with its measured loads, as `discover` and `load_network` return it.

    Args:
        routers: The routers and shared segments.
        links: The links and edge ports.
        findings: What discovery or the file reader reported.
        measured_at: When the loads were measured, if known.
        excluded_ports: Ports with load that are neither links nor edge ports.
        has_metrics: False if the source has no metrics, so that each link counts as one hop.
    """

    routers: tuple[Router, ...]
    links: tuple[Link, ...]
    # What discovery or the reader has to say about it.
    findings: tuple[Finding, ...] = ()
    # When the loads were measured, if that is known.
    measured_at: datetime | None = None
    # No plan samples these, so their load counts as unseen.
    excluded_ports: tuple[ExcludedPort, ...] = ()
    # False for a table or a graph that states no metric, so that each link counts as one hop.
    has_metrics: bool = True

    @cached_property
    def index(self) -> dict[str, int]:
        """Each router's position in `routers`."""
        return {router.name: position for position, router in enumerate(self.routers)}

    @cached_property
    def attachments(self) -> dict[str, tuple[Attachment, ...]]:
        """Each router's ends."""
        by_router: dict[str, list[Attachment]] = {router.name: [] for router in self.routers}
        for i, link in enumerate(self.links):
            by_router[link.a.device].append(
                Attachment(link.a, i, get_reverse_arc(i), get_forward_arc(i))
            )
            if link.b is not None:
                by_router[link.b.device].append(
                    Attachment(link.b, i, get_forward_arc(i), get_reverse_arc(i))
                )
        return {name: tuple(ends) for name, ends in by_router.items()}

    @cached_property
    def attachments_by_name(self) -> dict[tuple[str, str], list[Attachment]]:
        """By device and `get_traffic_key`: the ends that have such an interface, port or member."""
        by_name: dict[tuple[str, str], list[Attachment]] = {}
        for device, ends in self.attachments.items():
            for attached in ends:
                end = attached.end
                for key in set(map(get_traffic_key, {end.interface, end.port, *end.members})):
                    by_name.setdefault((device, key), []).append(attached)
        return by_name

    @property
    def arc_count(self) -> int:
        return 2 * len(self.links)

    def get_router(self, name: str) -> Router:
        return self.routers[self.index[name]]

    @cached_property
    def _descriptions(self) -> dict[tuple[str, str], str]:
        return {
            (router.name, get_interface_key(name)): text
            for router in self.routers
            for name, text in router.descriptions.items()
        }

    def get_description(self, device: str, interface: str) -> str | None:
        """The interface's own description, or else that of its parent port. It is users' text."""
        key = get_interface_key(interface)
        names = (key, get_parent_name(key) or key, f"{key}.0")
        return next(filter(None, (self._descriptions.get((device, name)) for name in names)), None)

    def format_port(self, device: str, interface: str) -> str:
        """`device:interface (description)`, for a person to read. Escape it for its medium."""
        return format_port(f"{device}:{interface}", self.get_description(device, interface))

    def add_descriptions(self, findings: Iterable[Finding]) -> tuple[Finding, ...]:
        """The findings, each with the description of its interface."""
        return tuple(
            finding.model_copy(update={"description": text})
            if (text := self.get_description(finding.device or "", finding.interface or ""))
            else finding
            for finding in findings
        )

    def iter_loads(self) -> Iterator[Load | None]:
        """The measured load of each arc, in order."""
        for link in self.links:
            yield link.a_to_b
            yield link.b_to_a

    def format_arc(self, arc: int) -> str:
        """`bb1:Ethernet1 out` or `bb1:Ethernet1 in`: the counter that measures an arc."""
        return f"{self.links[get_arc_link(arc)].a} {'in' if is_reverse(arc) else 'out'}"

    def list_deployed_monitors(self) -> tuple[Monitor, ...]:
        """The samplers whose samples reach a collector, each at the N in effect."""
        return tuple(
            _build_monitor(router, sampler, rate)
            for router, sampler in self._iter_working_samplers()
            if (rate := router.observations.get_effective_rate(sampler))
        )

    def list_configured_monitors(self) -> tuple[Monitor, ...]:
        """As `list_deployed_monitors`, from the configs only, ignoring the routers' counters."""
        return tuple(
            _build_monitor(router, sampler, sampler.rate)
            for router, sampler in self._iter_working_samplers()
        )

    def get_duplicate_rates(self, monitor: Monitor) -> tuple[int, ...]:
        """The N of each further monitor that sends the traffic of a monitor in force again."""
        key = monitor.device, monitor.interface, monitor.direction, monitor.foreign
        return self._duplicate_rates.get(key, ())

    @cached_property
    def _duplicate_rates(self) -> dict[tuple[str, str, str, bool], tuple[int, ...]]:
        return {
            (router.name, s.sampled_interface, s.direction, not s.owned): s.duplicate_rates
            for router, s in self._iter_working_samplers()
            if s.duplicate_rates
        }

    def _iter_working_samplers(self) -> Iterator[tuple[Router, Sampler]]:
        for router in self.routers:
            if config := router.config:
                yield from (
                    (router, s) for s in config.monitoring.samplers if config.provides_coverage(s)
                )


def _build_monitor(router: Router, sampler: Sampler, rate: int) -> Monitor:
    return Monitor(
        device=router.name,
        interface=sampler.sampled_interface,
        direction=sampler.direction,
        rate=rate,
        scope=sampler.scope,
        foreign=not sampler.owned,
    )
