"""Interfaces and IGP metrics from a Cisco IOS or IOS-XE config."""

from nornir_monplace.model.config import RoutingConfig
from nornir_monplace.platforms.igp.defaults import IgpDefaults
from nornir_monplace.platforms.igp.ios_like import read_ios_like_routing
from nornir_monplace.platforms.parsing.indented import Node

_DEFAULTS = IgpDefaults(bundle_type="Port-channel", narrow_by_default=True)


def read_routing(tree: Node) -> RoutingConfig:
    return read_ios_like_routing(tree, _DEFAULTS)
