"""The `active` section of a policy: the goals and limits of beacon placement."""

from ipaddress import ip_interface
from typing import Annotated, Any, Literal, override

from pydantic import BeforeValidator, Field, field_validator

from nornir_monplace.model.base import (
    Amount,
    CaseInsensitiveModel,
    Frozen,
    Positive,
    PositiveCount,
    Share,
)


def _wrap_in_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


# Device names, with shell wildcards.
Names = Annotated[tuple[str, ...], BeforeValidator(_wrap_in_list, str | tuple[str, ...])]
# host:port, with an IPv6 address in brackets.
Socket = Annotated[str, Field(pattern=r"^([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5}$")]


class LossGoal(Frozen):
    loss: Share = Field(gt=0, lt=1)
    """The round-trip loss on one link that must be detected, such as `1%`."""
    max_time_s: Positive
    """The most seconds of probing that may be needed to detect it."""

    @override
    def __str__(self) -> str:
        return f"{self.loss * 100:g}% loss within {self.max_time_s:g} s"


class ServerBeacon(Frozen):
    router: str
    """The router that is the server's gateway."""
    address: str
    """The server's address on that router's subnet."""

    @field_validator("address")
    @classmethod
    def _normalise_address(cls, address: str) -> str:
        return str(ip_interface(address.strip()).ip)


class ActivePolicy(CaseInsensitiveModel):
    goal: Literal["single", "multiple"] = "single"
    """`single` locates any one failed link. `multiple` separates all sets of failed links that the
    candidates could, which takes many more beacons.
    """
    candidates: Literal["all"] | tuple[str, ...] = "all"
    """The devices that may be beacons: `all`, or a list of names with shell wildcards."""
    link_probes: bool = True
    """If true, a probe may target a link's address. If false, probes go only to loopbacks."""
    link_subnets_routed: bool = True
    """Set this to false if the IGP carries only loopbacks. A link's address is then probed only
    from one of the link's ends.
    """
    method: Literal["optimal", "greedy", "arbitrary"] = "optimal"
    """`optimal` searches for the cheapest set of beacons. `greedy` and `arbitrary` are heuristics.
    """
    interval_s: PositiveCount = 30
    """The seconds between two runs of a probe."""
    beacon_costs: dict[str, Amount] = Field(default_factory=dict)
    """The cost of a beacon by device name, with shell wildcards. Later entries win, and a device
    that is not named costs 1.
    """
    installed: Names = ()
    """Beacons that exist already, by name with shell wildcards. They cost nothing and stay in the
    plan.
    """
    max_probes_per_beacon: PositiveCount | None = None
    """The most probes that one beacon may run. The platform's limit applies too."""
    survive: Literal["none", "beacon"] = "none"
    """With `beacon`, every link stays watched when any one beacon stops probing. `none` allows for
    no such loss.
    """
    exporters: dict[str, Socket] = Field(default_factory=dict)
    """By Linux beacon, the `host:port` at which Prometheus reaches its blackbox_exporter. The
    default is the beacon's name and port 9115.
    """
    detect_loss: LossGoal | None = None
    """Shortens `interval_s` until this packet loss on any link is detected in this time."""
    servers: dict[str, ServerBeacon] = Field(default_factory=dict)
    """Hosts outside the inventory that run blackbox_exporter and act as beacons, by name."""

    @field_validator("candidates", mode="before", json_schema_input_type=Names)
    @classmethod
    def _wrap_single_candidate(cls, value: Any) -> Any:
        return value if value == "all" else _wrap_in_list(value)
