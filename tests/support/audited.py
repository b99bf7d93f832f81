"""Networks with monitoring in force."""

from dataclasses import replace

from nornir_monplace.model.config import DeviceConfig
from nornir_monplace.model.monitoring import Monitoring, Sampler
from nornir_monplace.model.policy import Policy


def add_samplers(net, *samplers):
    """`net` with a config on each router, from ("device:interface", rate[, direction])."""
    routers = []
    for router in net.routers:
        router_samplers = tuple(
            Sampler(
                interface=selector.partition(":")[2],
                rate=rate,
                direction=direction[0] if direction else "ingress",
                protocol="sflow",
                owned=True,
            )
            for selector, rate, *direction in samplers
            if selector.partition(":")[0] == router.name
        )
        routers.append(
            replace(router, config=DeviceConfig(monitoring=Monitoring(samplers=router_samplers)))
        )
    return replace(net, routers=tuple(routers))


def replace_router_fields(net, name, **fields):
    """`net` with one router's fields replaced."""
    routers = (replace(r, **fields) if r.name == name else r for r in net.routers)
    return replace(net, routers=tuple(routers))


def build_passive_policy(**passive):
    return Policy.model_validate({"passive": {"target_rate": 1000, **passive}, "active": False})


def get_finding_ids(result, *severities):
    return {f.id for f in result.findings if not severities or f.severity in severities}
