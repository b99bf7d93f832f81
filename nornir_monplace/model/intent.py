"""What a plan requires of one device, resolved to that device's own interface names."""

from dataclasses import dataclass

from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import Direction, Frozen
from nornir_monplace.model.monitoring import Collector, ConfiguredProbe


@dataclass(frozen=True)
class SamplingPoint:
    """One direction of one interface to sample, at the level that the platform wants."""

    interface: str
    direction: Direction
    rate: int
    # An operator's sampling is here at this rate, and lacks only a collector.
    has_foreign_sampler: bool = False

    @property
    def sampling_point(self) -> tuple[str, Direction]:
        return get_interface_key(self.interface), self.direction


@dataclass(frozen=True)
class Ping:
    """A probe to schedule. Its source is given both ways, as far as the config tells."""

    id: int
    target: str
    source_address: str | None
    source_interface: str | None
    vrf: str | None
    interval_s: int
    offset_s: int

    def build_probe(self, name: str, source: str | None) -> ConfiguredProbe:
        return ConfiguredProbe(
            name=name,
            target=self.target,
            source=source,
            vrf=self.vrf,
            interval_s=self.interval_s,
            owned=True,
        )


class DeviceIntent(Frozen):
    """An `Intent` after validation against the device's limits and config."""

    points: tuple[SamplingPoint, ...] = ()
    # Each with its protocol and port.
    collectors: tuple[Collector, ...] = ()
    pings: tuple[Ping, ...] = ()
