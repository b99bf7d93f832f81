"""Decide whether records that nfdump marks as egress were sampled on egress."""

from collections.abc import Sequence
from copy import replace

from nornir_monplace.model.flows import FlowAggregate
from nornir_monplace.model.passive import Monitor


def resolve_directions(
    aggregates: Sequence[FlowAggregate], monitors: Sequence[Monitor]
) -> Sequence[FlowAggregate]:
    """Clear `egress` in one exporter's `aggregates` where it can only mean "direction not stated".

    That is so when the router's `monitors` are all on ingress, or when every aggregate has
    `egress_unverified` and `monitors` are not all on egress.
    """
    directions = {monitor.direction for monitor in monitors}
    all_unverified = all(aggregate.egress_unverified for aggregate in aggregates)
    if directions == {"ingress"} or (all_unverified and directions != {"egress"}):
        return [replace(t, egress=False) if t.egress_unverified else t for t in aggregates]
    return aggregates
