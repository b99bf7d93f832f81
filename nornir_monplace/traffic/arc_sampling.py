"""The sampling hazard and the monitor count on each arc, for a set of monitors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nornir_monplace.model.base import Floats, sum_by_index
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.passive_policy import Combine, PassivePolicy
from nornir_monplace.traffic.observed_arcs import ObservedArc

# The hazard of a monitor that takes every packet: finite, so that it can go through a product.
MAX_HAZARD = 40.0


def compute_hazard(probability: Floats, combine: Combine = "independent") -> Floats:
    """Return the quantity that is additive along a path: −log(1 − `probability`) for independent
    samplers, else `probability`.
    """
    if combine == "additive":
        return probability
    return np.where(probability < 1, -np.log1p(-np.minimum(probability, 1 - 1e-16)), MAX_HAZARD)


@dataclass(frozen=True, eq=False)
class ArcSampling:
    # By arc: the total hazard and the number of the monitors that sample the entire arc.
    hazard: Floats
    crossings: Floats
    target_rate: int = 1
    combine: Combine = "additive"
    # (arc, part, probability) of each bundle that is sampled on only some of its members.
    partial: tuple[tuple[int, float, float], ...] = ()

    def compute_sampling_probability(self, hazard: Floats) -> Floats:
        """The probability that a packet is sampled on a path with this hazard."""
        return np.minimum(hazard, 1) if self.combine == "additive" else 0 - np.expm1(-hazard)

    def compute_covered_share(self, hazard: Floats) -> Floats:
        """Return the covered share of a path whose total hazard is `hazard`."""
        return clamp_shares(self.compute_sampling_probability(hazard) * self.target_rate)

    @cached_property
    def full_hazard(self) -> float:
        """The minimum hazard at which a path is fully covered."""
        return float(compute_hazard(np.array(1 / self.target_rate), self.combine))


def build_additive_sampling(by_arc: Floats) -> ArcSampling:
    """Monitors that cover these shares of what crosses each arc, and add up along a path."""
    return ArcSampling(by_arc, (by_arc > 0).astype(float))


def build_arc_sampling(
    observed: Sequence[ObservedArc],
    monitors: Sequence[Monitor],
    arc_count: int,
    policy: PassivePolicy,
) -> ArcSampling:
    """Return the hazard that `monitors` put on each arc. A LAG sampled on its members counts at the
    slowest member's rate.
    """
    ends: dict[tuple[int, str], list[ObservedArc]] = {}
    for at in observed:
        ends.setdefault((at.arc, at.device), []).append(at)
    arcs, probabilities, partial = [], [], []
    for (arc, _), observations in ends.items():
        probability = 1 / max(monitors[at.monitor].rate for at in observations)
        if (part := sum(at.part for at in observations)) >= 1 - 1e-9:
            arcs.append(arc)
            probabilities.append(probability)
        else:
            partial.append((arc, part, probability))
    full_arcs, hazards = (
        np.array(arcs, int),
        compute_hazard(np.array(probabilities), policy.combine),
    )
    return ArcSampling(
        sum_by_index(full_arcs, hazards, arc_count),
        np.bincount(full_arcs, minlength=arc_count).astype(float),
        policy.target_rate,
        policy.combine,
        tuple(partial),
    )


def clamp_shares(shares: Floats) -> Floats:
    """Return `shares` with every value above 1 - 1e-12 set to exactly 1."""
    return np.where(shares > 1 - 1e-12, 1.0, shares)
