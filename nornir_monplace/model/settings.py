"""What an operator says of one device: inventory data under `monplace`, or a policy's `devices`."""

from ipaddress import ip_interface
from typing import Any, Literal

from pydantic import Field, field_validator

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.common.interface_names import get_interface_key
from nornir_monplace.model.base import Amount, CaseInsensitiveModel, Frozen, Positive, PositiveCount
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.monitoring import Collector


class InterfaceSettings(CaseInsensitiveModel):
    """Overrides of what discovery finds on one interface."""

    role: Literal["edge", "ignore"] | None = None
    """`edge` makes the interface an edge port. `ignore` leaves it and its remote end out of the
    network.
    """
    peer: str | None = None
    """The remote end of the link, as `device:interface`. It is enough to set it at one end."""
    metric: Positive | None = None
    """The outgoing IGP metric. Setting it also puts the link in the IGP."""
    speed_mbps: Positive | None = None
    """The interface's speed in megabits per second."""
    bundle: str | None = None
    """The LAG that the interface is a member of."""
    cost: Amount | None = None
    """The setup cost of a monitor on this link. The default is 1."""
    if_index: PositiveCount | None = None
    """The number by which flow records refer to the interface, usually its SNMP ifIndex."""


class DeviceSettings(CaseInsensitiveModel):
    platform: str | None = None
    """The device's operating system, such as `eos` or `junos`, if it is not detected."""
    profile: str | None = None
    """The hardware family or export protocol within the platform, such as `catalyst` or `ipfix`."""
    model: str | None = None
    """The hardware model, such as `MX480`. By default it is read from the device."""
    release: str | None = None
    """The software release. By default it is read from the device."""
    loopback: str | None = None
    """The address that path probes are sent to and from. The default is a unique loopback address,
    preferably one in the IGP.
    """
    site: str | None = None
    """The name of the site or POP that the device belongs to."""
    tier: int | None = None
    """The device's row on the report's map, where 0 is the top."""
    device_cost: Amount | None = None
    """The cost of making the device an exporter, in addition to the costs of its ports. It counts
    in `budget`, and is 0 by default. It does not apply to taps, or to a router that already exports
    other people's sampling.
    """
    collectors: tuple[Collector, ...] | None = None
    """The collectors of this device, which replace the policy's."""
    exporter_addresses: tuple[str, ...] = ()
    """The addresses that a collector knows the device by, if they are not its own, as behind NAT.
    """
    limits: dict[str, Any] = Field(default_factory=dict)
    """Sampling limits that replace those of the device's platform, key by key."""
    probe_limits: dict[str, Any] = Field(default_factory=dict)
    """Limits on probes that replace those of the device's platform, key by key."""
    interfaces: dict[str, InterfaceSettings] = Field(default_factory=dict)
    """Settings by interface name. Subinterfaces inherit them."""

    @field_validator("loopback")
    @classmethod
    def _normalise_loopback(cls, value: str | None) -> str | None:
        try:
            return None if value is None else str(ip_interface(value.strip()).ip)
        except ValueError:
            raise ValueError(f"{value!r} is not an IP address") from None

    @field_validator("limits")
    @classmethod
    def _validate_limits(cls, value: dict[str, Any]) -> dict[str, Any]:
        return _validate_overrides(SamplingLimits, value)

    @field_validator("probe_limits")
    @classmethod
    def _validate_probe_limits(cls, value: dict[str, Any]) -> dict[str, Any]:
        return _validate_overrides(ProbeLimits, value)

    def apply_overrides(self, other: DeviceSettings) -> DeviceSettings:
        """Return a copy with the non-default values of `other` merged in."""
        base, overrides = (s.model_dump(exclude_defaults=True) for s in (self, other))
        # `Gi0/1` and `GigabitEthernet0/1` are one entry.
        spellings = {get_interface_key(name): name for name in self.interfaces}
        overrides["interfaces"] = {
            spellings.get(get_interface_key(name), name): settings
            for name, settings in overrides.get("interfaces", {}).items()
        }
        return DeviceSettings.model_validate(merge_nested(base, overrides))


def _validate_overrides(model: type[Frozen], overrides: dict[str, Any]) -> dict[str, Any]:
    for key in overrides:
        if key not in model.model_fields:
            key_hint = f" The keys are {', '.join(model.model_fields)}."
            raise ValueError(
                f"unknown key {key!r}.{format_suggestion(key, model.model_fields) or key_hint}"
            )
    return model.model_validate(overrides).model_dump(mode="json", exclude_unset=True)


def merge_nested(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Nested dicts merged key by key, which Nornir's own data lookup does not do."""
    result = dict(base)
    for key, value in overrides.items():
        are_both_dicts = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merge_nested(base[key], value) if are_both_dicts else value
    return result
