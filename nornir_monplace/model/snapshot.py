"""What was read from the devices, with each driver's quirks taken out.

It holds no config text or error text, since either can hold a secret.
None always means "not known".
"""

from typing import Literal, override

from pydantic import AwareDatetime, Field, IPvAnyInterface, TypeAdapter, field_validator

from nornir_monplace.common.formatting import format_count
from nornir_monplace.model.base import Frozen
from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.routes import DeviceRoutes
from nornir_monplace.model.settings import DeviceSettings
from nornir_monplace.model.state import OperationalState

Status = Literal["ok", "partial", "failed", "skipped"]

_ADDRESSES = TypeAdapter(tuple[IPvAnyInterface, ...])


class Neighbour(Frozen):
    """One LLDP entry. MAC addresses are twelve lower-case digits."""

    system: str | None = None
    """The neighbour's system name."""
    chassis_mac: str | None = None
    """The MAC address that the neighbour sends as its chassis id."""
    port: str | None = None
    """The neighbour's port id, which is a name, an ifIndex or a MAC address."""
    described_port: str | None = None
    """The neighbour's port description, kept only if it is nothing but an interface name."""


class Counters(Frozen):
    """One reading. Packets are unicast, multicast and broadcast together."""

    rx_octets: int | None = Field(default=None, ge=0, lt=2**80)
    """The bytes received."""
    tx_octets: int | None = Field(default=None, ge=0, lt=2**80)
    """The bytes sent."""
    rx_packets: int | None = Field(default=None, ge=0, lt=2**80)
    """The packets received."""
    tx_packets: int | None = Field(default=None, ge=0, lt=2**80)
    """The packets sent."""
    rx_non_unicast: tuple[int, ...] = ()
    """The multicast and broadcast counters within `rx_packets`. Each may wrap or be cleared
    separately.
    """
    tx_non_unicast: tuple[int, ...] = ()
    """The multicast and broadcast counters within `tx_packets`. Each may wrap or be cleared
    separately.
    """


class Interface(Frozen):
    """What the getters say of one port, bundle, subinterface or unit."""

    name: str = Field(min_length=1)
    """The interface's name, as the device spells it."""
    up: bool | None = None
    """Whether the interface is up."""
    speed_mbps: float | None = Field(default=None, gt=0)
    """Its speed in megabits per second."""
    mac: str | None = None
    """Its MAC address."""
    addresses: tuple[str, ...] = ()
    """Its addresses as address/prefix-length, without link-local ones."""
    bundle: str | None = None
    """The LAG that it is a member of, if LLDP reports that."""
    neighbours: tuple[Neighbour, ...] = ()
    """The neighbours that were discovered on it."""
    before: Counters | None = None
    """The first reading of its counters."""
    after: Counters | None = None
    """The second reading of its counters."""

    @field_validator("addresses")
    @classmethod
    def _normalise_addresses(cls, addresses: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(str(address) for address in _ADDRESSES.validate_python(addresses))


class Device(Frozen):
    name: str = Field(min_length=1)
    """The device's name in the inventory, or that of its backup file."""
    status: Status = "ok"
    """`ok` if it was read, `partial` if a part could not be read, and `failed` if nothing could.
    `skipped` is a file that is no config.
    """
    findings: tuple[Finding, ...] = ()
    """Why the status is not `ok`, and what else could not be read."""
    platform: str | None = None
    """The device's operating system, such as `eos` or `junos`."""
    aliases: tuple[str, ...] = ()
    """Other names that neighbours may know it by, such as its own host name or its name in DNS."""
    management_address: str | None = None
    """The address at which it was reached."""
    interfaces: tuple[Interface, ...] = ()
    """The state and counters of its interfaces."""
    if_indexes: dict[str, int] = Field(default_factory=dict)
    """The SNMP ifIndex of each interface, under the name that the device lists it by."""
    descriptions: dict[str, str] = Field(default_factory=dict, exclude_if=lambda texts: not texts)
    """The description of each interface, by interface name."""
    elapsed_s: float | None = Field(default=None, gt=0)
    """The seconds between the two readings of its counters."""
    config: DeviceConfig | None = None
    """What was read from its running config, or null if that was not read."""
    settings: DeviceSettings = DeviceSettings()
    """Its settings from the inventory, with the model and release that it reported."""
    routes: DeviceRoutes | None = None
    """What was read from its forwarding table, or null if that was not read."""
    routes_unread: str | None = None
    """Why the forwarding table could not be read, if it was requested."""
    state: OperationalState | None = Field(default=None, exclude_if=lambda state: state is None)
    """Its own export counters and probe results, if it reported any."""

    @property
    def was_read(self) -> bool:
        return self.status in ("ok", "partial")

    @override
    def __repr__(self) -> str:
        """A summary, since this is what Nornir's `print_result` shows."""
        facts = [self.status, self.platform or "unknown platform"]
        if self.interfaces:
            neighbours = sum(len(interface.neighbours) for interface in self.interfaces)
            facts.append(format_count(len(self.interfaces), "interface"))
            facts.append(format_count(neighbours, "LLDP neighbour"))
        finding_lines = (
            f"  {finding.message} {finding.remedy}".rstrip() for finding in self.findings
        )
        return "\n".join([f"{self.name}: {', '.join(facts)}", *finding_lines])

    __str__ = __repr__


class Snapshot(Frozen):
    """What `gather` or `read_backups` read from the devices, and the input to `discover`.

    `devices` has one entry per device, with unique names, including those that could not be read.
    It holds no config text.
    """

    format: Literal[1] = 1
    """The version of the file format."""
    source: Literal["devices", "backups"] = "devices"
    """Whether it was read from live `devices` or from `backups` of their configs."""
    taken_at: AwareDatetime | None = None
    """When the devices were read. It is null for recorded data and backups, whose age is unknown.
    """
    devices: tuple[Device, ...]
    """One entry for each device, including those that could not be read."""

    @field_validator("devices")
    @classmethod
    def _validate_unique_names(cls, devices: tuple[Device, ...]) -> tuple[Device, ...]:
        seen: set[str] = set()
        for device in devices:
            if device.name in seen:
                raise ValueError(f"{device.name!r} is listed twice")
            seen.add(device.name)
        return devices

    @property
    def failed(self) -> tuple[str, ...]:
        """The devices from which nothing could be read."""
        return tuple(device.name for device in self.devices if device.status == "failed")

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(finding for device in self.devices for finding in device.findings)

    def remove_descriptions(self) -> Snapshot:
        """A copy without the interfaces' descriptions."""
        devices = tuple(device.model_copy(update={"descriptions": {}}) for device in self.devices)
        return self.model_copy(update={"devices": devices})

    def get_device(self, name: str) -> Device:
        for device in self.devices:
            if device.name == name:
                return device
        raise KeyError(name)
