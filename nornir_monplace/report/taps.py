"""A tap plan's bill of materials, as the cells of a table."""

from nornir_monplace.common.quantities import format_bps, format_share
from nornir_monplace.model.passive import PassivePlan, Tap

TAP_HEADINGS = ("Device", "Port", "LAG", "Remote end", "Speed", "Peak in", "Peak out")
# The columns from this index on hold numbers.
FIRST_NUMBER_COLUMN = 4


def format_tap_cells(tap: Tap) -> tuple[str, ...]:
    """Return a cell of `tap` for each of `TAP_HEADINGS`."""
    remote = ":".join(filter(None, (tap.remote_device, tap.remote_port)))
    rates_bps = (tap.speed_mbps and tap.speed_mbps * 1e6, tap.peak_in_bps, tap.peak_out_bps)
    numbers = ("–" if bps is None else format_bps(bps) for bps in rates_bps)
    return tap.device, tap.port, tap.lag or "–", remote or "–", *numbers


def format_peak_basis(passive: PassivePlan) -> str:
    period = "over the history" if passive.history else "of the planned traffic"
    return f"One tap for each fibre pair. The peaks are those {period}."


def format_bidirectional_coverage(passive: PassivePlan) -> str:
    """Format `passive.bidirectional_coverage`, or return "" if it is None."""
    if (share := passive.bidirectional_coverage) is None:
        return ""
    label = " (estimate)" if passive.bidirectional_is_estimate else ""
    return f"{format_share(share)} is seen in both directions at one tap{label}"
