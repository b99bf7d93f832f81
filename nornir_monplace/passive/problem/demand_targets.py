"""Which coverage metric must reach the goal, and in which scenarios."""

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.model.passive_policy import Basis, PassivePolicy
from nornir_monplace.traffic.failures import list_failures
from nornir_monplace.traffic.guarantee.requirement import Requirement
from nornir_monplace.traffic.routed_traffic import Traffic


def get_effective_basis(traffic: Traffic, policy: PassivePolicy) -> Basis:
    """Return the basis on which coverage is checked; by default `policy.basis`.

    It is `estimate` without counters, and `any_routing` if the counters contradict the routes.
    Otherwise it is `estimate` for `bidirectional` without a history goal, and `guaranteed` in place
    of `estimate` if the counters contradict even splits.
    """
    if traffic.counters is None:
        return "estimate"
    bounds = traffic.counters.bounds
    if not bounds.fits_routes:
        return "any_routing"
    # With a history goal, the guarantee is required in addition to `bidirectional` on the poll's
    # estimate.
    if policy.bidirectional and (traffic.history is None or not policy.history_share):
        return "estimate"
    # The estimate splits evenly, which the counters can refute too.
    is_refuted = policy.basis == "estimate" and not bounds.fits_even_splits
    return "guaranteed" if is_refuted else policy.basis


def is_guaranteed(traffic: Traffic, policy: PassivePolicy) -> bool:
    return get_effective_basis(traffic, policy) != "estimate"


def is_fit_incomplete(traffic: Traffic, policy: PassivePolicy) -> bool:
    """Whether a timeout replaced the policy's basis by `any_routing`, so that no bound holds."""
    counters = traffic.counters
    return counters is not None and counters.bounds.fit_timed_out and policy.basis != "any_routing"


def build_requirement(
    traffic: Traffic, policy: PassivePolicy, *, over_time: bool = False
) -> Requirement | None:
    if traffic.counters is None or not is_guaranteed(traffic, policy):
        return None
    any_routing = get_effective_basis(traffic, policy) == "any_routing"
    history = traffic.history if over_time and policy.history_share else None
    exempt = history.count_exempt_intervals(policy.history_share) if history else 0
    return Requirement(
        traffic.counters,
        any_routing=any_routing,
        failures=list_failures(traffic.network, policy.survive),
        history=history,
        exempt=exempt,
    )


def compute_min_path_shares(traffic: Traffic) -> Floats:
    """The share of each demand on its smallest path."""
    min_shares = np.ones(len(traffic.demands))
    np.minimum.at(min_shares, traffic.paths.demand, traffic.paths.share)
    return min_shares
