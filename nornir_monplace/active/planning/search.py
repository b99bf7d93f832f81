"""Joint search: solves the beacon cover, then adds beacons where probes exceed capacity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nornir_monplace.active.paths.round_trips import iter_set_bits
from nornir_monplace.active.planning.beacons import BeaconCover
from nornir_monplace.active.planning.candidates import BeaconCandidates
from nornir_monplace.active.planning.catalogue import ProbeCatalogue
from nornir_monplace.active.planning.goals import LinkPairConstraints, ProbeSet, build_probe_set
from nornir_monplace.active.planning.running_probes import RunningProbes
from nornir_monplace.active.planning.selection import ProbeSelection
from nornir_monplace.common.deadline import Deadline
from nornir_monplace.model.active_policy import ActivePolicy
from nornir_monplace.model.base import Bools

# Fractions of the remaining time for the probe set and the beacon cover; probe selection gets the
# rest.
_PROBE_SET_SHARE = 0.4
_COVER_SHARE = 0.7
# The minimum seconds allowed for finishing a first plan, even if the deadline has expired.
_MIN_SEARCH_TIME_S = 1.0
_RETRIES = 3

# A requirement on a selection: ("watch", link, 0), ("part", link, other) or ("send", entry, 0).
Requirement = tuple[str, int, int]


@dataclass(frozen=True, eq=False)
class SelectionAttempt:
    selected_beacons: Bools
    selection: ProbeSelection
    # Each unmet requirement, with a mask of the candidates that could meet it.
    unmet: dict[Requirement, Bools]


class BeaconSearch:
    def __init__(
        self,
        catalogue: ProbeCatalogue,
        candidates: BeaconCandidates,
        policy: ActivePolicy,
        deadline: Deadline,
    ) -> None:
        self._catalogue = catalogue
        self._candidates = candidates
        self._policy = policy
        self._deadline = deadline
        self._hard_deadline = Deadline().limit_to(max(deadline.remaining_s, _MIN_SEARCH_TIME_S))
        self._required_counts = np.minimum(
            catalogue.watchers.sum(axis=1), 2 if policy.survive == "beacon" else 1
        )
        self._running = RunningProbes(catalogue.routes, catalogue.addresses)
        self._pairs = LinkPairConstraints(catalogue, self._hard_deadline)
        self._probe_set = ProbeSet([], complete=True)
        if policy.goal == "multiple":
            self._probe_set = build_probe_set(catalogue, deadline.allocate_share(_PROBE_SET_SHARE))

    @property
    def search_timed_out(self) -> bool:
        """Whether time ran out before the goal was known to be met."""
        return self._pairs.pair_search_timed_out or not self._probe_set.complete

    def run(self) -> tuple[SelectionAttempt, float]:
        """The best attempt, and a bound on the cost of any beacons that meet the goal."""
        catalogue, routes = self._catalogue, self._catalogue.routes
        rows = [catalogue.watchers[catalogue.watchable]]
        rows += [
            self._get_sender_mask(entry)[None] for entry in range(len(self._probe_set.entries))
        ]
        required_counts = np.append(
            self._required_counts[catalogue.watchable], np.ones(len(rows) - 1, int)
        )
        # Each point-to-point link needs its own link probe, which bounds the probe count from
        # below.
        point_to_point_links = [
            i
            for i in iter_set_bits(catalogue.link_probed)
            if not routes.is_segment[[*routes.ends[i]]].any()
        ]
        cover = BeaconCover(
            self._candidates,
            np.vstack(rows),
            required_counts,
            self._pairs.iter_violated_pair_rows if self._policy.goal == "single" else lambda _: (),
            probe_count=int(self._required_counts[point_to_point_links].sum()),
        )
        choice = cover.solve(self._policy.method, self._deadline.allocate_share(_COVER_SHARE))
        self._deadline.report_progress("Choosing the probes")
        best = self._add_beacons_for_capacity(choice.beacon_mask)
        if catalogue.link_probed and self._policy.goal == "single":
            best.selection.add_router_probes()
        return best, choice.bound if self._probe_set.complete else 0.0

    def _get_sender_mask(self, entry: int) -> Bools:
        row = np.zeros(self._catalogue.routes.size, bool)
        row[[trip.beacon for trip in self._probe_set.entries[entry]]] = True
        return row

    def _add_beacons_for_capacity(self, cover: Bools) -> SelectionAttempt:
        """Add beacons to `cover` in growing batches until the probes fit, then remove redundant
        ones.
        """
        best = latest = self._select_probes_with_retries(cover)
        step = 1.0
        while latest.unmet and not self._hard_deadline.expired:
            if not (additional := self._rank_additional_beacons(latest)[: int(step)]):
                break
            selected = latest.selected_beacons.copy()
            selected[additional] = True
            latest, step = self._select_probes_with_retries(selected), step * 1.5
            best = min(best, latest, key=lambda attempt: len(attempt.unmet))
        if best.selected_beacons is not cover and self._policy.method == "optimal":
            optional = np.flatnonzero(best.selected_beacons & ~self._candidates.installed).tolist()
            optional.sort(key=lambda b: (cover[b], -self._candidates.cost[b]))
            for beacon in optional[: 2 * int((best.selected_beacons & ~cover).sum()) + _RETRIES]:
                if self._deadline.expired:
                    break
                reduced = self._select_probes_with_retries(
                    best.selected_beacons & (np.arange(len(cover)) != beacon)
                )
                best = reduced if reduced.unmet.keys() <= best.unmet.keys() else best
        return best

    def _rank_additional_beacons(self, attempt: SelectionAttempt) -> list[int]:
        """Rank the unused beacons: those that meet an unmet requirement, then those that offload
        others.
        """
        watchers, unused = (
            self._catalogue.watchers,
            self._candidates.allowed & ~attempt.selected_beacons,
        )
        rows = np.array(list(attempt.unmet.values()))
        cost = np.maximum(self._candidates.cost, 1e-6)
        relief = watchers[watchers[:, rows.any(axis=0) & attempt.selected_beacons].any(axis=1)].sum(
            axis=0
        )
        score = (rows.sum(axis=0) + relief / (len(watchers) + 1)) * unused / cost
        return np.argsort(-score, kind="stable")[: np.count_nonzero(score)].tolist()

    def _select_probes_with_retries(self, selected: Bools) -> SelectionAttempt:
        """Return the best of several attempts. Each starts with the requirements that earlier ones
        left unmet for lack of capacity.
        """
        prioritised: dict[Requirement, Bools] = {}
        best = latest = self._select_probes(selected, [])
        for _ in range(_RETRIES):
            satisfiable = {w: row for w, row in latest.unmet.items() if row[selected].any()}
            if satisfiable.keys() <= prioritised.keys() or self._hard_deadline.expired:
                break
            prioritised |= satisfiable
            latest = self._select_probes(
                selected, sorted(prioritised, key=lambda w: prioritised[w][selected].sum())
            )
            best = min(best, latest, key=lambda attempt: len(attempt.unmet))
        return best

    def _select_probes(self, selected: Bools, prioritised: list[Requirement]) -> SelectionAttempt:
        entries = self._probe_set.entries
        selection = ProbeSelection(
            self._catalogue,
            selected,
            self._candidates.probe_capacity,
            self._required_counts,
            self._running,
            self._deadline,
        )
        for kind, subject, other in prioritised:
            if kind == "watch":
                selection.cover_link(subject)
            elif kind == "part":
                selection.distinguish_links(subject, other)
            else:
                selection.select_one_probe(entries[subject])
        entry_order = sorted(
            range(len(entries)), key=lambda i: sum(selected[t.beacon] for t in entries[i])
        )
        unmet = {
            ("send", i, 0): self._get_sender_mask(i)
            for i in entry_order
            if not selection.select_one_probe(entries[i])
        }
        selection.complete_selection()
        return SelectionAttempt(
            selected, selection, unmet | dict(self._iter_unmet_requirements(selected, selection))
        )

    def _iter_unmet_requirements(
        self, selected: Bools, selection: ProbeSelection
    ) -> Iterator[tuple[Requirement, Bools]]:
        watchers = self._catalogue.watchers
        has_capacity = selected & (np.array(selection.load) < self._candidates.probe_capacity)
        # Beacons with unused capacity already meet every requirement that they can.
        has_more = (watchers & ~has_capacity).any(axis=1)
        for link in np.flatnonzero(has_more).tolist():
            if selection.is_missing_beacons(link):
                yield ("watch", link, 0), watchers[link]
            for other in selection.list_indistinguishable_links(link):
                if self._hard_deadline.expired:
                    self._pairs.pair_search_timed_out = True
                elif (row := self._pairs.get_distinguishing_beacons(link, other)).any():
                    yield ("part", min(link, other), max(link, other)), row
