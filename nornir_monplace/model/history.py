"""The loads of one network over many intervals."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from nornir_monplace.model.base import Bools, Floats, Ints
from nornir_monplace.model.findings import Finding
from nornir_monplace.model.network import Load, Network, reshape_by_link


@dataclass(frozen=True, eq=False)
class LoadHistory:
    """The loads of one network over one or more intervals, as `read_history` returns them.

    Its columns are the arcs or links of the network that it was read for.

    Args:
        times: The end of each interval in Unix seconds, ascending.
        bps: Bit/s, intervals by arcs; NaN is unknown.
        down: Intervals by links, True where the link carried no traffic.
        findings: Problems in the source data.
        missing_count: The number of intervals that were never stored or were dropped.
        pps: Packets/s, intervals by arcs, or None without packet counters.
    """

    # The end of each interval in Unix seconds, rising.
    times: Floats
    # Intervals by arcs. NaN is unknown, and both arcs of a link that was down are 0.
    bps: Floats
    # Intervals by links: it carried nothing, so the routes went round it.
    down: Bools
    findings: tuple[Finding, ...] = ()
    # Intervals of the history's time range that were never stored, or were dropped as unusable.
    missing_count: int = 0
    # Intervals by arcs, NaN where unknown. None: the source has no packet counters.
    pps: Floats | None = None

    def __len__(self) -> int:
        return len(self.times)

    def get_end_time(self, interval: int) -> datetime:
        return datetime.fromtimestamp(float(self.times[interval]), UTC)

    def select_intervals(self, intervals: Ints | Bools | slice) -> LoadHistory:
        return replace(
            self,
            times=self.times[intervals],
            bps=self.bps[intervals],
            down=self.down[intervals],
            pps=None if self.pps is None else self.pps[intervals],
        )

    def drop_intervals(self, drop_mask: Bools) -> LoadHistory:
        """Remove the intervals in `drop_mask`, and add them to `missing_count`."""
        missing_count = self.missing_count + int(drop_mask.sum())
        return replace(self.select_intervals(~drop_mask), missing_count=missing_count)

    def count_unverified(self, history_share: float) -> int:
        """How many missing intervals count against `history_share`.

        That is 0 while they are within the share that it exempts, and otherwise all of them. Any
        other result than 0 means that no placement can be shown to meet `history_share`.
        """
        exempt = (1 - history_share) * (len(self) + self.missing_count)
        return self.missing_count if self.missing_count > exempt + 1e-9 else 0

    def compute_pps(self, arc: int, packets_per_bit: float) -> Floats:
        """An arc's packets/s by interval: as counted, or else from `packets_per_bit`."""
        estimated: Floats = np.nan_to_num(self.bps[:, arc]) * packets_per_bit
        if self.pps is None:
            return estimated
        return np.where(np.isnan(self.pps[:, arc]), estimated, self.pps[:, arc])


def replace_loads(network: Network, bps: Floats, pps: Floats | None = None) -> Network:
    """The network with these loads by arc. Where `pps` is unknown, packets keep their size."""

    def build_load(polled: Load | None, arc_bps: float, arc_pps: float) -> Load | None:
        if np.isnan(arc_bps):
            return None
        if arc_pps > 0:
            return Load(arc_bps, arc_pps)
        if polled and polled.pps and polled.bps:
            return Load(arc_bps, polled.pps * arc_bps / polled.bps)
        return Load(arc_bps)

    link_pps = reshape_by_link(np.full(len(bps), np.nan) if pps is None else pps).tolist()
    links = tuple(
        replace(
            link,
            a_to_b=build_load(link.a_to_b, bits[0], packets[0]),
            b_to_a=build_load(link.b_to_a, bits[1], packets[1]),
        )
        for link, bits, packets in zip(
            network.links, reshape_by_link(bps).tolist(), link_pps, strict=True
        )
    )
    return replace(network, links=links)
