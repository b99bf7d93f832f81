"""The active part of a plan: its beacons and probes."""

from typing import Literal

from pydantic import Field

from nornir_monplace.model.base import Amount, Frozen, Positive
from nornir_monplace.model.passive import Status

# The minimum number of lost echoes for a link to be reported as lossy.
MIN_LOST_ECHOES = 3


class Probe(Frozen):
    kind: Literal["path", "link"]
    """A `path` probe goes to a router's loopback, and a `link` probe to an address on a link."""
    beacon: str
    """The device or server that sends the probe."""
    target: str
    """The router that answers."""
    id: int
    """The probe's number on the beacon. It is stable across plans, and is never that of someone
    else's probe.
    """
    link: str | None = None
    """For a link probe, the link that its target address is on."""
    target_address: str | None = None
    """The address that it is sent to. It is null if the network has no addresses, as from a links
    CSV.
    """
    source_address: str | None = None
    """The address that it is sent from."""
    source_interface: str | None = None
    """The interface that it is sent from. It is set if the target is a neighbour on this interface,
    so that the reply returns over it.
    """
    interval_s: int = 30
    """The seconds between two runs."""
    offset_s: float = 0
    """The seconds before its first run."""
    links: tuple[str, ...] = ()
    """The names of the links that it covers."""

    @property
    def label(self) -> str:
        return f"{self.beacon} to {self.target} ({self.kind} probe {self.id})"


class BlindLink(Frozen):
    """A link whose failure no probe is sure to show."""

    link: str
    """The name of the link, or `device:interface` for a member of a LAG."""
    reason: str
    """Why no probe is sure to show its failure."""


class AmbiguousLinks(Frozen):
    """A failure of `link` is seen, but may look just like a failure of one of `others`."""

    link: str
    """The name of the link."""
    others: tuple[str, ...]
    """The links whose failure may give the same probe results."""
    reason: str
    """Why the probes cannot distinguish them."""


class RoutedEnd(Frozen):
    device: str
    """The device at this end of the link."""
    interface: str
    """The interface at this end of the link."""
    address: str | None = None
    """The interface's address."""
    metric: Amount | None = None
    """The outgoing metric at this end, or null if the IGP does not use the link."""


class Topology(Frozen):
    """The routing that the probes were planned on, which reading their results needs."""

    links: tuple[tuple[RoutedEnd, RoutedEnd], ...] = ()
    """The links, each as its two ends."""
    loopbacks: dict[str, str] = Field(default_factory=dict)
    """The loopback address of each router, by name."""
    segments: tuple[str, ...] = ()
    """The names of the shared segments, which appear as devices in `links`."""
    overloaded: tuple[str, ...] = ()
    """The routers that others route through only if there is no other path."""
    detours: dict[str, tuple[int, ...]] = Field(default_factory=dict)
    """For each router whose loopback is not reached along the shortest paths, the directed links
    towards it. The number 2i is `links[i]` from its first end to its second, and 2i + 1 is the
    reverse.
    """


class ActivePlan(Frozen):
    status: Status
    """`optimal` if the beacons are proven to be the cheapest set, and otherwise `feasible`."""
    cost: float = 0
    """The total cost of the beacons."""
    lower_bound: float = 0
    """No set of beacons that meets the goals costs less."""
    beacons: tuple[str, ...]
    """The devices and servers that send probes."""
    servers: tuple[str, ...] = Field(default=(), exclude_if=lambda names: not names)
    """The beacons that are servers, and so are not among the plan's devices."""
    packets_per_s: float = 0
    """The echoes and replies per second, over all probes."""
    detection_s: Positive | None = None
    """The most seconds that a watched link can be down before a probe shows it."""
    blind_links: tuple[BlindLink, ...] = ()
    """The links whose failure no probe is sure to show."""
    ambiguous_links: tuple[AmbiguousLinks, ...] = ()
    """The links whose failure is detected, but may look like that of another link."""
    blind_members: tuple[BlindLink, ...] = ()
    """The members of watched LAGs. A probe shows only the loss of all members of a LAG."""
    probes: tuple[Probe, ...]
    """The probes that the beacons send."""
    topology: Topology = Topology()
    """The routing that the probes were planned on, which `diagnose` needs to read their results."""
