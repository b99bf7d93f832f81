"""What a user supplies about traffic, beyond the network's own counters."""

from dataclasses import dataclass

from nornir_monplace.model.demands import Demands
from nornir_monplace.model.flows import Flows
from nornir_monplace.model.history import LoadHistory

DEFAULT_FLOWS_TOLERANCE = 0.05


@dataclass(frozen=True)
class TrafficInputs:
    """The optional traffic inputs of a command. With none, traffic is estimated from counters.

    Args:
        demands: A traffic matrix.
        history: Loads over many intervals, from `read_history`.
        flows: Flow records, from `read_flows`.
        flows_tolerance: The largest relative difference of flows from counters that is a match.
    """

    demands: Demands | None = None
    history: LoadHistory | None = None
    flows: Flows | None = None
    # The largest relative difference between flow totals and counters that counts as a match.
    flows_tolerance: float = DEFAULT_FLOWS_TOLERANCE
