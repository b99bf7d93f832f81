"""The sampling and probes that one config holds."""

from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from nornir_monplace.common.interface_names import get_interface_key, get_parent_name
from nornir_monplace.model.base import (
    CaseInsensitiveModel,
    Direction,
    Family,
    Frozen,
    Protocol,
    RecordField,
    Scope,
)
from nornir_monplace.model.findings import Finding


class Collector(CaseInsensitiveModel):
    """A flow collector that samples are exported to."""

    address: str
    """The collector's address."""
    port: int | None = None
    """The collector's UDP port. The default is the usual one for the protocol."""
    protocol: Protocol | None = None
    """`sflow`, `netflow` or `ipfix`. The default is the platform's usual protocol."""
    vrf: str | None = None
    """The VRF through which the collector is reached. A plan is refused if a sampling device does
    not have it.
    """
    source: str | None = None
    """The interface or address to send from. A plan is refused if a sampling device does not have
    it.
    """
    decodes: tuple[Literal["vxlan", "gre"], ...] = Field(
        default=(), exclude_if=lambda names: not names
    )
    """The tunnel headers, `vxlan` and `gre`, behind which the collector reads the inner addresses
    in sFlow samples. Without them, a sampler on a tunnel's path adds no coverage.
    """

    @field_validator("decodes", mode="before")
    @classmethod
    def _normalise_decodes(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        return [str(name).lower() for name in names] if isinstance(names, list | tuple) else value


class Sampler(Frozen):
    """One interface that a config samples, under the name that the config gives it."""

    interface: str
    """The sampled interface, as the config spells it."""
    direction: Direction
    """The direction of the traffic that is sampled."""
    rate: int = Field(ge=1)
    """The sampler takes 1 packet in this many."""
    protocol: Protocol
    """The protocol by which the samples are exported."""
    scope: Scope = "interface"
    """Whether it sees only this `interface`, or every subinterface of its `port`."""
    families: tuple[Family, ...] = ("ipv4", "ipv6")
    """The address families that it samples."""
    exporting: bool = True
    """False if no collector gets its samples, so that it adds no coverage."""
    partial: bool = False
    """True if MPLS runs here and it sees only the labelled packets or only the others, so that it
    adds no coverage.
    """
    unverified: bool = False
    """True if it may see less than all of the traffic, as when it depends on an unknown statement.
    It adds coverage, but a finding of severity `unknown` keeps the audit from passing.
    """
    duplicate_rates: tuple[int, ...] = ()
    """The N of each further monitor here that sends the same traffic to the same collector."""
    owned: bool = False
    """True if monplace set it up."""
    members: tuple[str, ...] = ()
    """The member ports, for a LAG that is sampled through its members."""

    @property
    def sampled_interface(self) -> str:
        """Its port, where it is configured on one subinterface and samples them all."""
        on_subinterface = self.scope == "port" and get_parent_name(
            get_interface_key(self.interface)
        )
        return (on_subinterface and get_parent_name(self.interface)) or self.interface


class ConfiguredProbe(Frozen):
    """One scheduled-probe entry of a config."""

    name: str
    """The probe's id or name on the device."""
    target: str | None = None
    """The address that it is sent to."""
    source: str | None = None
    """The interface or address that it is sent from."""
    vrf: str | None = None
    """The VRF that it runs in, or null for the global table."""
    interval_s: float | None = None
    """The seconds between two runs."""
    running: bool = True
    """Whether the config schedules it to run."""
    owned: bool = False
    """True if monplace set it up."""


class Capacity(Frozen):
    """The most samples, or new flows, that some part of a device takes in a second."""

    kind: Literal["samples", "flows"]
    """Whether the limit is on `samples` or on new `flows`."""
    per_s: float
    """The most samples or flows per second."""
    per_linecard: bool = False
    """True if the limit applies to each line card, and false for the whole device."""
    limit: str
    """What sets the limit, as a clause for a message."""
    remedy: str
    """How to raise the limit."""


class FlowCache(Frozen):
    """The size and limits of a flow cache. None is the device's default."""

    entries: int | None = None
    """How many flows the cache holds."""
    inactive_s: int | None = None
    """The seconds without a packet after which a flow is exported."""
    flows_per_s: int | None = None
    """The most flows that are exported per second."""


class ExportOptions(Frozen):
    """The cache timeouts and optional record fields that one object states. None is the default."""

    active_s: int | None = None
    """The seconds after which a flow is exported although it is still active."""
    inactive_s: int | None = None
    """The seconds without a packet after which a flow is exported."""
    fields: tuple[RecordField, ...] = ()
    """The optional fields that the records carry."""

    @property
    def max_timeout_s(self) -> int:
        """For options whose reader has filled in the defaults."""
        return max(self.active_s or 0, self.inactive_s or 0)


class ExportRequest(Frozen):
    """What `detect` and `fields` ask of all of our sampling on one device."""

    timeout_s: int | None = None
    """The most seconds that the flow cache may hold a sample, or null for monplace's default."""
    fields: tuple[RecordField, ...] = ()
    """The optional fields that the records must carry."""


class UnknownStatement(Frozen):
    """A statement that is neither parsed nor on the allowlist. It holds none of the values."""

    block: str
    """The config block that holds the statement. It is empty at the top level."""
    line_number: int | None = None
    """The statement's line in the config."""
    keywords: str
    """The statement's keywords, with `*` for each value."""
    dependency: str
    """What relies on the block, such as `exporter OUT`."""
    is_probe: bool = False
    """True if the statement concerns probes, and false if it concerns sampling."""


class Setting(Frozen):
    """One object or statement of a config's monitoring: the unit that a change adds or removes."""

    kind: str
    """The type of the setting. Each platform has its own, such as `exporter` or `port`."""
    name: str = ""
    """The name of the object in the config."""
    interface: str | None = None
    """The interface that it is configured on."""
    direction: Direction | None = None
    """The direction of the traffic that it applies to."""
    family: str | None = None
    """The address family that it applies to, or null for every packet."""

    rate: int | None = None
    """The N that it sets for sampling 1 packet in N."""
    value: str | None = None
    """A further value, whose meaning depends on `kind`."""
    collector: Collector | None = None
    """The collector that it exports to."""
    probe: ConfiguredProbe | None = None
    """The probe that it defines."""
    uses: tuple[str, ...] = ()
    """The settings that it refers to, each as its kind, a space and its name."""

    offset_s: int = 0
    """The seconds before a probe's first run. A difference does not cause the probe to be
    restarted.
    """
    cache: FlowCache | None = None
    """The flow cache of a managed monitor. A difference does not cause the monitor to be recreated.
    """
    export: ExportOptions | None = None
    """The cache timeouts and record fields. They are compared only if both settings have them."""
    owned: bool = False
    """True if monplace set it up."""
    lacks: tuple[str, ...] = ()
    """The fields that a flow record is missing. They are read, and never written or compared."""
    capacities: tuple[Capacity, ...] = ()
    """The limits that its caches and rate caps set. They are read, and never written or compared.
    """
    statement: UnknownStatement | None = None
    """The statement that was not understood, for a setting of kind `unknown`."""
    fixed: bool = False
    """True if it is inherited or protected, so that no change can remove it."""

    def used(self, kind: str) -> list[str]:
        """The names of the settings of one kind that this one refers to."""
        references = (reference.partition(" ") for reference in self.uses)
        return [name for used_kind, _, name in references if used_kind == kind]

    @model_serializer(mode="wrap")
    def _omit_default_fields(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Most fields of any one kind are default, and a plan holds thousands of settings."""
        fields = type(self).model_fields
        return {
            name: value
            for name, value in dump(self).items()
            if getattr(self, name) != fields[name].default
        }


class Monitoring(Frozen):
    samplers: tuple[Sampler, ...] = ()
    """The interfaces that the config samples."""
    collectors: tuple[Collector, ...] = ()
    """The collectors that the config exports to."""
    probes: tuple[ConfiguredProbe, ...] = ()
    """The probes that the config defines."""
    findings: tuple[Finding, ...] = ()
    """Problems such as sampling or probes that look configured and are not. They name no device."""
    settings: tuple[Setting, ...] = ()
    """The same configuration in the platform's own terms, from which changes are computed."""

    @property
    def is_truncated(self) -> bool:
        """Whether the config's text ended early."""
        return any(setting.kind == "truncated" for setting in self.settings)
