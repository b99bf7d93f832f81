"""The OSPF and IS-IS defaults in which the platforms with IOS-like syntax differ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IgpDefaults:
    # The name prefix of a bundle, to which the `channel-group` number is appended.
    bundle_type: str
    # The default OSPF reference bandwidth. If None, every interface has `ospf_cost` until a
    # reference is configured.
    ospf_reference_mbps: float | None = 100
    ospf_cost: int = 10
    # The default IS-IS reference bandwidth. If None, the default metric is 10 at any speed.
    isis_reference_mbps: float | None = None
    # Whether IS-IS metrics stop at 63 without `metric-style wide`.
    narrow_by_default: bool = False
    # Whether Ethernet ports and bundles are switched until `no switchport`.
    switched_by_default: bool = False
