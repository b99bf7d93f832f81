"""A path's coverage as the minimum of a few linear functions of its hazard, for use in an LP.

Coverage is concave in the hazard, so chords between points of it never overstate it.
"""

from typing import NamedTuple

import numpy as np

from nornir_monplace.model.base import Floats
from nornir_monplace.traffic.arc_sampling import ArcSampling

# Above this target rate, one chord is within 0.01% of independent samplers' coverage.
NEARLY_ADDITIVE = 5000
_MAX_BREAKPOINTS = 12
_MAX_COARSE_BREAKPOINTS = 3


class Envelope(NamedTuple):
    """min(top, intercepts + slopes · hazard)"""

    intercepts: Floats
    slopes: Floats
    top: float = 1.0


# For hazards that are themselves shares of a path covered.
ADDITIVE = Envelope(np.zeros(1), np.ones(1))


def _find_partial_hazards(sampling: ArcSampling) -> Floats:
    """Return the distinct arc hazards strictly between 0 and `full_hazard`. Empty unless `combine`
    is `independent`.
    """
    hazard = sampling.hazard
    slow = hazard[(hazard > 0) & (hazard < sampling.full_hazard * (1 - 1e-12))]
    return np.unique(slow if sampling.combine == "independent" else slow[:0])


def build_envelope(sampling: ArcSampling) -> Envelope:
    """Return a piecewise-linear lower bound on coverage, exact if paths have few
    distinct hazards.
    """
    full, slow = sampling.full_hazard, _find_partial_hazards(sampling)
    points = slow
    if len(slow) > _MAX_BREAKPOINTS:
        points = np.geomspace(slow[0], slow[-1], _MAX_BREAKPOINTS)
    while 0 < len(points) < _MAX_BREAKPOINTS:
        sums = np.setdiff1d(np.add.outer(points, slow).round(15), points.round(15))
        if not len(sums := sums[sums < full * (1 - 1e-9)]):
            break
        points = np.union1d(points, sums[: _MAX_BREAKPOINTS - len(points)])
    if sampling.target_rate > NEARLY_ADDITIVE:
        points = points if len(points) <= _MAX_COARSE_BREAKPOINTS else points[:0]
    elif len(points) >= _MAX_BREAKPOINTS:
        points = np.append(points, np.geomspace(points[-1], full, 6)[1:-1])
    points = np.concatenate([[0], points, [full]])
    is_distinct = np.diff(points) > 1e-9 * points[1:]
    points = points[np.append(True, is_distinct)]
    covered = sampling.compute_covered_share(points)
    slopes = np.diff(covered) / np.diff(points)
    return Envelope(covered[:-1] - slopes * points[:-1], slopes)


def compute_chord(lines: Envelope) -> tuple[float, float]:
    """Return the hazard that fully covers a path, and the maximum amount by which the chord from 0
    to it understates `lines`.
    """
    full_hazard = float(((lines.top - lines.intercepts) / lines.slopes).max())
    # The difference is concave, so it is largest where two lines meet.
    corners = np.diff(lines.intercepts) / -np.diff(lines.slopes).clip(max=-1e-30)
    corners = corners.clip(0, full_hazard)
    covered = (lines.intercepts + lines.slopes * corners[:, None]).min(axis=1)
    return full_hazard, float((covered - corners / full_hazard).max(initial=0))


def build_single_chords(sampling: ArcSampling) -> list[Envelope]:
    """Return single-line envelopes for `sampling`. Each is a valid lower bound, and any may be the
    tightest.
    """
    slow = (
        _find_partial_hazards(sampling) if sampling.target_rate <= NEARLY_ADDITIVE else np.zeros(0)
    )
    if len(slow) > _MAX_COARSE_BREAKPOINTS:
        slow = np.quantile(slow, np.linspace(0, 1, _MAX_COARSE_BREAKPOINTS), method="nearest")
    points = np.append(sampling.full_hazard, slow)
    return [
        Envelope(np.zeros(1), np.array([top / hazard]), top)
        for hazard, top in zip(
            points.tolist(), sampling.compute_covered_share(points).tolist(), strict=True
        )
    ]
