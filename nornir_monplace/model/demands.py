"""A traffic matrix, held as arrays because it can have a million entries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, override

import numpy as np

from nornir_monplace.model.base import Floats, Ints


class Endpoint(NamedTuple):
    """A router, or one of its edge ports."""

    device: str
    interface: str | None = None

    @override
    def __str__(self) -> str:
        return self.device if self.interface is None else f"{self.device}:{self.interface}"


class ExplicitPath(NamedTuple):
    """The share of a demand that follows these devices instead of the IGP."""

    devices: tuple[str, ...]
    share: float


@dataclass(frozen=True, eq=False)
class Demands:
    """A traffic matrix, with one entry per (source, target) pair.

    Args:
        endpoints: The routers and edge ports that traffic enters or leaves by.
        source: Each demand's source, as an index into `endpoints`.
        target: Each demand's target, as an index into `endpoints`.
        bps: Each demand's bit/s.
        pps: Each demand's packets/s, or None if unknown.
        explicit_paths: By demand index, paths that override the IGP.
    """

    endpoints: tuple[Endpoint, ...]
    source: Ints
    target: Ints
    bps: Floats
    pps: Floats | None = None
    # By demand. Whatever share they leave follows the IGP.
    explicit_paths: Mapping[int, tuple[ExplicitPath, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Iterable[tuple[str | Endpoint, str | Endpoint, float]]) -> Demands:
        """Build a matrix from rows. Rows for the same pair are summed.

        Args:
            rows: (source, target, bps), each endpoint as `device` or `device:interface`.

        Returns:
            The demands, in order of first appearance.
        """
        index: dict[Endpoint, int] = {}
        totals: dict[tuple[int, ...], float] = {}
        for source, target, bps in rows:
            ends = (
                Endpoint(*e.split(":", 1)) if isinstance(e, str) else e for e in (source, target)
            )
            pair = tuple(index.setdefault(end, len(index)) for end in ends)
            totals[pair] = totals.get(pair, 0.0) + bps
        pairs = np.array(list(totals), dtype=np.int32).reshape(-1, 2)
        return cls(tuple(index), pairs[:, 0], pairs[:, 1], np.array(list(totals.values()), float))

    def __len__(self) -> int:
        return len(self.bps)

    def get_endpoints(self, demand: int) -> tuple[Endpoint, Endpoint]:
        return self.endpoints[self.source[demand]], self.endpoints[self.target[demand]]

    def format_demand(self, demand: int) -> str:
        return "{} > {}".format(*self.get_endpoints(demand))
