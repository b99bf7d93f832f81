"""Interfaces and IGP metrics from an Arista EOS config."""

from nornir_monplace.model.config import RoutingConfig
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.ios_like import read_ios_like_routing
from nornir_monplace.platforms.parsing.indented import Node


def read_routing(tree: Node) -> RoutingConfig:
    defaults = IgpDefaults(
        bundle_type="Port-Channel",
        # OSPF costs 10 at any speed until `auto-cost` is set.
        ospf_reference_mbps=None,
        switched_by_default=not tree.has_line("switchport default mode routed"),
    )
    return read_ios_like_routing(tree, defaults)
