"""Listed paths of demands, as a sparse matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from nornir_monplace.model.base import Bools, Floats, Ints

TrafficOrigin = Literal["given", "estimated", "uniform"]


@dataclass(frozen=True, eq=False)
class Paths:
    """Every path of every demand, in order of demand. A demand that is cut off has none."""

    # Paths by arcs, 1 where a path uses an arc. Its entries are float32, in no set order.
    arcs: csr_array
    demand: Ints
    # The share of its demand that each path carries.
    share: Floats
    demand_count: int

    def __len__(self) -> int:
        return len(self.share)

    @cached_property
    def routed(self) -> Bools:
        """Which demands have a path."""
        return np.bincount(self.demand, minlength=self.demand_count) > 0

    def average_by_demand(self, per_path: Floats) -> Floats:
        """The mean of a value over each demand's paths, weighted by their shares."""
        weights = self.share * per_path
        return np.bincount(self.demand, weights, self.demand_count).astype(float, copy=False)

    def compute_arc_shares(self) -> csr_array:
        """Demands by arcs: the share of each demand that crosses each arc."""
        starts = np.searchsorted(self.demand, np.arange(self.demand_count + 1))
        shape = (self.demand_count, len(self))
        return csr_array((self.share, np.arange(len(self)), starts), shape=shape) @ self.arcs
