"""The traffic matrix between routers as a heat map: its geometry, in SVG units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.traffic.routed_traffic import Traffic

# Maximum rows and columns. Beyond it, the routers with the least traffic share the last one.
MAX_ROUTERS = 60
# The number of colours in the stylesheet. Each shade spans half a decade of bit rate.
SHADES = 6
_SHADES_PER_DECADE = 2
_GRID_SIZE = 900
_MAX_CELL_SIZE = 46
# The minimum cell size, in SVG units, at which a cell shows its value.
_MIN_LABELLED_CELL_SIZE = 36
_MAX_LABEL_LENGTH = 24
_CHARACTER_WIDTH = 6.6


class Cell(NamedTuple):
    row: int
    column: int
    bps: float
    shade: int


@dataclass(frozen=True)
class HeatMap:
    names: Sequence[str]
    cells: Sequence[Cell]
    # The lower threshold of each shade except the lightest.
    steps_bps: Sequence[float]
    # The number of routers that are pooled in the last row and column.
    pooled: int

    @property
    def size(self) -> int:
        return min(_MAX_CELL_SIZE, _GRID_SIZE // len(self.names))

    @property
    def figured(self) -> bool:
        return self.size >= _MIN_LABELLED_CELL_SIZE

    @property
    def labels(self) -> list[str]:
        """`names`, elided in the middle beyond `_MAX_LABEL_LENGTH`, since they differ
        at the ends.
        """
        half = _MAX_LABEL_LENGTH // 2
        return [
            name if len(name) <= _MAX_LABEL_LENGTH else f"{name[: half - 1]}…{name[-half:]}"
            for name in self.names
        ]

    @property
    def margin(self) -> int:
        """The space for the labels, left of the grid and above it."""
        return 28 + round(_CHARACTER_WIDTH * max(map(len, self.labels)))

    @property
    def extent(self) -> int:
        return self.at(len(self.names)) + 1

    def at(self, position: float) -> int:
        return round(self.margin + self.size * position)


def build_traffic_heat_map(traffic: Traffic) -> HeatMap | None:
    """Build the heat map of `traffic`; None if it is uniform or involves fewer than two routers."""
    network, demands = traffic.network, traffic.demands
    names = [router.name for router in network.routers]
    if traffic.estimate is not None:
        uniform = traffic.origin == "uniform"
        return None if uniform else build_heat_map(names, traffic.estimate.bps.by_router)
    routers = np.array([network.index[endpoint.device] for endpoint in demands.endpoints])
    bps = np.zeros((len(names), len(names)))
    np.add.at(bps, (routers[demands.source], routers[demands.target]), demands.bps)
    return build_heat_map(names, bps)


def build_heat_map(names: Sequence[str], bps: Floats) -> HeatMap | None:
    """`bps` is routers by routers. The busiest come first; those without traffic are left out."""
    totals = bps.sum(axis=0) + bps.sum(axis=1)
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    if len(order) < 2:
        return None
    pooled = len(order) - MAX_ROUTERS + 1 if len(order) > MAX_ROUTERS else 0
    displayed = [names[router] for router in order[: len(order) - pooled]]
    starts = np.arange(min(len(order), MAX_ROUTERS))
    grid = np.add.reduceat(np.add.reduceat(bps[np.ix_(order, order)], starts, 0), starts, 1)
    # Exclude the pooled row and column from the scale, since their sums would dominate it.
    single = grid[: len(displayed), : len(displayed)]
    steps = _compute_shade_thresholds_bps(float(single.max() or grid.max()))
    cells = [
        Cell(row, column, float(grid[row, column]), int(np.searchsorted(steps, value, "right")))
        for (row, column), value in np.ndenumerate(grid)
        if value > 0
    ]
    return HeatMap([*displayed, *([f"{pooled} others"] if pooled else [])], cells, steps, pooled)


def _compute_shade_thresholds_bps(largest_bps: float) -> list[float]:
    """Return the highest `SHADES - 1` values of the form 1eN or 3eN up to `largest_bps`."""
    decade = math.floor(math.log10(largest_bps))
    decades = range(decade - SHADES // _SHADES_PER_DECADE, decade + 1)
    thresholds = [digit * 10.0**power for power in decades for digit in (1, 3)]
    return [threshold for threshold in thresholds if threshold <= largest_bps][1 - SHADES :]


def format_compact_bps(bps: float) -> str:
    """Format `bps` to fit a cell, such as `1.2G` or `35M`."""
    rounded = float(f"{bps:.2g}")
    power = min(4, max(0, math.floor(math.log10(rounded) / 3)))
    return f"{rounded / 1000**power:g}{('', 'k', 'M', 'G', 'T')[power]}" if rounded >= 1 else "<1"
