"""What a plan asks of one device, in that device's own names: sampling points and pings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from nornir_monplace.model.base import RecordField
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.intent import DeviceIntent, Ping, SamplingPoint
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Collector, ExportRequest, Setting
from nornir_monplace.platforms.core.hardware import Hardware
from nornir_monplace.platforms.core.ports import Ports

# The active timeout to configure, in seconds, unless `detect` requires a shorter one.
DEFAULT_TIMEOUT_S = 60
BGP_FIELDS: tuple[RecordField, ...] = ("as", "next_hop")


class ExportCapability(NamedTuple):
    """The cache timeouts and optional record fields that a profile supports."""

    # The range of configurable cache timeouts, in seconds; both are 0 if there is no cache.
    min_timeout_s: int
    max_timeout_s: int = DEFAULT_TIMEOUT_S
    fields: tuple[RecordField, ...] = ()
    # True if samples are buffered until the buffer is full, so that their delay is unbounded.
    is_batched: bool = False


def get_default_capability(request: Request) -> ExportCapability:
    is_sflow = request.limits.protocol in (None, "sflow")
    return ExportCapability(0, 0) if is_sflow else ExportCapability(DEFAULT_TIMEOUT_S)


@dataclass(frozen=True)
class Request:
    """A validated intent, in the device's interface names, with the device's limits and
    settings.
    """

    profile: str
    limits: SamplingLimits
    ports: Ports
    loopback: str | None
    current_settings: Sequence[Setting]
    # The subset of `current_settings` that a change must not modify.
    foreign: Sequence[Setting]
    hardware: Hardware
    intent: DeviceIntent = field(default_factory=DeviceIntent)
    export: ExportRequest | None = None

    @property
    def timeout_s(self) -> int:
        return (self.export and self.export.timeout_s) or DEFAULT_TIMEOUT_S

    @property
    def fields(self) -> tuple[RecordField, ...]:
        return self.export.fields if self.export else ()

    @property
    def points(self) -> Sequence[SamplingPoint]:
        return self.intent.points

    @property
    def collectors(self) -> Sequence[Collector]:
        return self.intent.collectors

    @property
    def pings(self) -> Sequence[Ping]:
        return self.intent.pings

    def replace_intent(self, **fields: tuple[object, ...]) -> Request:
        return replace(self, intent=self.intent.model_copy(update=fields))


class UnsupportedPort(NamedTuple):
    """An interface that the profile supports, but that this device's config prevents it from
    sampling.
    """

    interface: str
    # `reason` and `remedy` are each a complete sentence.
    reason: str
    remedy: str


# Whether a bundle is sampled on its members.
SamplesMembers = Callable[[Request, str], bool]
SettingsBuilder = Callable[[Request], Iterable[Setting | Finding]]
