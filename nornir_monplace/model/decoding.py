"""Which tunnel headers the collectors decode in a router's samples."""

from nornir_monplace.model.address_index import parse_address
from nornir_monplace.model.network import Router
from nornir_monplace.model.policy import Policy


def list_decoded_headers(router: Router, policy: Policy, *, deployed: bool) -> tuple[str, ...]:
    """Only sFlow carries the packet's own bytes. A flow record has the outer addresses alone.

    With `deployed`, and for foreign samplers that a plan leaves alone, the router's config must
    already export to the collector that decodes.
    """
    device_collectors = router.settings.collectors
    collectors = [
        collector
        for collector in (policy.collectors if device_collectors is None else device_collectors)
        if collector.decodes and collector.protocol in (None, "sflow")
    ]
    protocols = {router.limits.protocol or "sflow"}
    if collectors and (config := router.config):
        retained = {
            sampler.protocol
            for sampler in config.monitoring.samplers
            if config.provides_coverage(sampler)
            if deployed or not (sampler.owned or policy.measuring.adopt)
        }
        if retained:
            protocols = retained if deployed else protocols | retained
            addresses = {
                parse_address(collector.address) or collector.address
                for collector in config.monitoring.collectors
                if collector.protocol in (None, "sflow")
            }
            collectors = [
                c for c in collectors if (parse_address(c.address) or c.address) in addresses
            ]
    if protocols != {"sflow"}:
        return ()
    return tuple(sorted({name for collector in collectors for name in collector.decodes}))
