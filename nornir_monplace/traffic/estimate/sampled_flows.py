"""Coverage of a factored matrix, by dynamic programming over the next hops.

Traffic carries a *label*, which summarises the monitors that it has crossed so far. Flows with the
same state and label merge, so their number stays small regardless of the number of paths.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nornir_monplace.model.base import Floats, Ints, sum_by_index
from nornir_monplace.traffic.arc_sampling import ArcSampling
from nornir_monplace.traffic.estimate.crossing_counts import (
    compute_bps_by_count,
    has_only_full_rate_monitors,
)
from nornir_monplace.traffic.estimate.matrix import FactoredMatrix

# The columns of a label. The parts are the two largest among partly sampled bundles.
_HAZARD, _CROSSINGS, _PART_COVERED, _PART, _SECOND_PART, _LEFT_OUT = range(6)
# The columns of a result.
UNCOVERED, SEEN, TWICE = range(3)
# Past this many labels, sums of hazards keep only this many bits.
_MAX_EXACT_LABELS = 2000
_MANTISSA_BITS = 7
_KEY_STRIDE = 1 << 24


class _Labels:
    """Label 0 is that of traffic which has crossed no monitor."""

    def __init__(self, sampling: ArcSampling) -> None:
        self.sampling = sampling
        self.rows = np.zeros((1, 6))
        self._label_by_row = {self.rows[0].tobytes(): 0}

    def intern_rows(self, rows: Floats) -> Ints:
        """Return the label of each of `rows`, registering those that are new."""
        hazards, crossings = rows[:, _HAZARD], rows[:, _CROSSINGS]
        rows[:, _HAZARD] = np.minimum(hazards, self.sampling.full_hazard)
        rows[:, _CROSSINGS] = np.minimum(crossings, 2)
        count = len(self._label_by_row)
        row_labels = np.array(
            [self._label_by_row.setdefault(r.tobytes(), len(self._label_by_row)) for r in rows], int
        )
        labels, firsts = np.unique(row_labels, return_index=True)
        new_rows = rows[firsts[labels >= count]]
        self.rows = np.vstack([self.rows, new_rows])
        return row_labels

    def combine_labels(self, one: Ints, other: Ints) -> Ints:
        """Return the labels of traffic that has crossed the monitors of both `one` and `other`."""
        result = np.where(one == 0, other, one)
        both = np.flatnonzero((one > 0) & (other > 0))
        if not len(both):
            return result
        keys, inverse = np.unique(one[both] * _KEY_STRIDE + other[both], return_inverse=True)
        left, right = self.rows[keys // _KEY_STRIDE], self.rows[keys % _KEY_STRIDE]
        rows = np.maximum(left, right)
        rows[:, :_PART_COVERED] = (left + right)[:, :_PART_COVERED]
        second = np.minimum(left, right)[:, _PART]
        rows[:, _SECOND_PART] = np.maximum(rows[:, _SECOND_PART], second)
        if len(self.rows) > _MAX_EXACT_LABELS:
            mantissa, exponent = np.frexp(rows[:, _HAZARD] / self.sampling.full_hazard)
            rounded = np.ldexp(np.round(mantissa * 2**_MANTISSA_BITS), exponent - _MANTISSA_BITS)
            rows[:, _HAZARD] = rounded * self.sampling.full_hazard
        result[both] = self.intern_rows(rows)[inverse]
        return result

    def compute_metrics(self, labels: Ints) -> Floats:
        """Return, for each of `labels`, the shares that are uncovered, seen and seen twice."""
        rows = self.rows
        covered = np.maximum(
            self.sampling.compute_covered_share(rows[:, _HAZARD]), rows[:, _PART_COVERED]
        )
        crossings = rows[:, _CROSSINGS].astype(int)
        seen = np.where(crossings, 1, rows[:, _PART])
        twice = np.choose(crossings, [rows[:, _SECOND_PART], rows[:, _PART], 1.0])
        counts = rows[:, _LEFT_OUT] == 0
        return np.column_stack([1 - covered * counts, seen * counts, twice * counts])[labels]


class _Classes(NamedTuple):
    """Terminals, or flows, with one router and one label; in order of router."""

    router: Ints
    label: Ints
    weight: Floats


def _group_into_classes(router: Ints, label: Ints, weight: Floats) -> tuple[_Classes, Ints]:
    keys, inverse = np.unique(router * _KEY_STRIDE + label, return_inverse=True)
    return _Classes(
        keys // _KEY_STRIDE, keys % _KEY_STRIDE, sum_by_index(inverse, weight, len(keys))
    ), inverse


def _expand_ranges(firsts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Each (i, j) with firsts[i] ≤ j < firsts[i] + counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (firsts - np.cumsum(counts) + counts)[owner]


def _sum_by_index(at: Ints, metrics: Floats, size: int) -> Floats:
    return np.column_stack([sum_by_index(at, column, size) for column in metrics.T])


class _Hops(NamedTuple):
    """From (state, label) nodes of one height to the next nodes."""

    tail: Ints
    head: Ints
    arc: Ints
    split: Floats


class SampledFlows:
    def __init__(self, matrix: FactoredMatrix, sampling: ArcSampling) -> None:
        self.matrix, self.sampling = matrix, sampling

    @property
    def by_arc(self) -> Floats:
        """For each arc, the traffic on it that is uncovered, seen and seen twice on its path."""
        return self._labelled.by_arc

    @property
    def label_in(self) -> Ints:
        """By terminal. Traffic with equal labels has crossed equivalent monitors."""
        return self._labelled.label_in

    @property
    def label_out(self) -> Ints:
        return self._labelled.label_out

    def compute_total_shares(self) -> Floats:
        """Return the shares of all traffic that are uncovered, seen and seen twice."""
        if has_only_full_rate_monitors(self.sampling):
            none, one, more = compute_bps_by_count(self.matrix, self.sampling)
            bps = np.array([none, one + more, more])
        else:
            bps = self.by_arc[self.matrix.terminals.enters].sum(axis=0)
        shares = bps / (self.matrix.total or 1)
        is_full = shares > 1 - 1e-12
        is_empty = shares < 1e-14
        return np.where(is_full, 1.0, np.where(is_empty, 0.0, shares))

    def compute_uncovered(self, source: Ints, sink: Ints) -> Floats:
        """The share of the traffic between these terminals that is not covered."""
        return self._labelled.compute_uncovered(source, sink)

    @cached_property
    def _labelled(self) -> _LabelledFlows:
        return _LabelledFlows(self.matrix, self.sampling)


class _LabelledFlows:
    def __init__(self, matrix: FactoredMatrix, sampling: ArcSampling) -> None:
        self.matrix, self._labels = matrix, _Labels(sampling)
        graph, terminals = matrix.graph, matrix.terminals
        self._on_arc = self._build_arc_labels(sampling)
        self.label_in, self.label_out = self._on_arc[[terminals.enters, terminals.leaves]]
        self._sources, self._source_class = _group_into_classes(
            terminals.router, self.label_in, matrix.source
        )
        states = graph.get_state(self._sources.router, graph.targets[:, None])
        starts = states * _KEY_STRIDE + self._sources.label
        self._nodes, self._hops = self._expand_nodes(starts.ravel())
        # Target-by-source-class matrix of start node indexes.
        self._starts = np.searchsorted(self._nodes, starts)
        self._between = matrix.between[states]
        row, router = np.divmod(self._nodes // _KEY_STRIDE, graph.routers)
        self._ends = np.flatnonzero(router == graph.targets[row])
        self._end_router, self._end_label = (
            router[self._ends],
            self._nodes[self._ends] % _KEY_STRIDE,
        )

    @cached_property
    def by_arc(self) -> Floats:
        matrix, terminals = self.matrix, self.matrix.terminals
        sinks, _ = _group_into_classes(terminals.router, self.label_out, matrix.sink)
        downstream = self._propagate_backward(
            self._join_with_classes(self._end_router, self._end_label, sinks)
        )
        entering = (self._between * self._sources.weight).ravel()
        flow = sum_by_index(self._starts.ravel(), entering, len(self._nodes))
        by_arc = np.zeros((terminals.arc_count, 3))
        for hops in self._hops:
            on_hop = flow[hops.tail] * hops.split
            np.add.at(flow, hops.head, on_hop)
            by_arc += _sum_by_index(hops.arc, on_hop[:, None] * downstream[hops.head], len(by_arc))
        by_class = (self._between[:, :, None] * downstream[self._starts]).sum(axis=0)
        by_arc[terminals.enters] = matrix.source[:, None] * by_class[self._source_class]
        arriving, _ = _group_into_classes(self._end_router, self._end_label, flow[self._ends])
        leaving = self._join_with_classes(terminals.router, self.label_out, arriving)
        by_arc[terminals.leaves] = matrix.sink[:, None] * leaving
        ends = (self.label_in, matrix.local_source), (self.label_out, matrix.local_sink)
        by_arc[terminals.enters] += self._compute_local_metrics(*ends[0], *ends[1])
        by_arc[terminals.leaves] += self._compute_local_metrics(*ends[1], *ends[0])
        return by_arc

    def compute_uncovered(self, source: Ints, sink: Ints) -> Floats:
        graph, router = self.matrix.graph, self.matrix.terminals.router
        row = graph.get_state(router[source], router[sink]) // graph.routers
        starts, shares = self._starts[row, self._source_class[source]], np.zeros(len(source))
        for label in np.unique(self.label_out[sink]):
            labels = self._labels.combine_labels(self._end_label, np.full(len(self._ends), label))
            downstream = self._propagate_backward(
                self._labels.compute_metrics(labels)[:, [UNCOVERED]]
            )
            shares = np.where(self.label_out[sink] == label, downstream[starts, 0], shares)
        return shares

    def _build_arc_labels(self, sampling: ArcSampling) -> Ints:
        terminals = self.matrix.terminals
        rows = np.zeros((terminals.arc_count, 6))
        rows[: len(sampling.hazard), _HAZARD] = sampling.hazard
        rows[: len(sampling.hazard), _CROSSINGS] = sampling.crossings
        rows[terminals.enters[terminals.is_left_out], _LEFT_OUT] = 1
        for arc, part, probability in sampling.partial:
            covered = part * min(1, probability * sampling.target_rate)
            rows[arc, _PART_COVERED] = max(rows[arc, _PART_COVERED], covered)
            rows[arc, [_SECOND_PART, _PART]] = sorted([part, *rows[arc, [_PART, _SECOND_PART]]])[1:]
        labels, marked = np.zeros(len(rows), int), np.flatnonzero(rows.any(axis=1))
        labels[marked] = self._labels.intern_rows(rows[marked])
        return labels

    def _expand_nodes(self, starts: Ints) -> tuple[Ints, list[_Hops]]:
        """The sorted keys of all nodes that traffic reaches, and their hops, farthest first."""
        graph = self.matrix.graph
        pending: dict[int, list[Ints]] = defaultdict(list)

        def enqueue_keys(keys: Ints) -> None:
            height = graph.height[keys // _KEY_STRIDE]
            for value in np.flatnonzero(np.bincount(height)).tolist():
                pending[value].append(keys[height == value])

        enqueue_keys(starts)
        nodes, layers = [], []
        while pending:
            # On millions of keys, sorting is several times faster than np.unique's hash table.
            keys = np.sort(np.concatenate(pending.pop(max(pending))))
            keys = keys[np.diff(keys, prepend=-1) > 0]
            state, label = np.divmod(keys, _KEY_STRIDE)
            node, hop = _expand_ranges(
                graph.starts[state], graph.starts[state + 1] - graph.starts[state]
            )
            label = self._labels.combine_labels(label[node], self._on_arc[graph.arc[hop]])
            heads = graph.head[hop].astype(np.int64) * _KEY_STRIDE + label
            enqueue_keys(heads)
            nodes.append(keys)
            layers.append(_Hops(keys[node], heads, graph.arc[hop], graph.split[hop]))
        keys = np.sort(np.concatenate(nodes))
        return keys, [
            hops._replace(tail=keys.searchsorted(hops.tail), head=keys.searchsorted(hops.head))
            for hops in layers
        ]

    def _propagate_backward(self, at_ends: Floats) -> Floats:
        """Return, by node, the mean of `at_ends` over its paths, weighted by their splits."""
        downstream = np.zeros((len(self._nodes), at_ends.shape[1]))
        downstream[self._ends] = at_ends
        for hops in reversed(self._hops):
            firsts = np.flatnonzero(np.diff(hops.tail, prepend=-1))
            weighted = hops.split[:, None] * downstream[hops.head]
            downstream[hops.tail[firsts]] = np.add.reduceat(weighted, firsts)
        return downstream

    def _join_with_classes(self, router: Ints, label: Ints, others: _Classes) -> Floats:
        """For each (`router`, `label`), return the weighted sum of its metrics with each class of
        `others` on that router.
        """
        unique_classes, inverse = _group_into_classes(router, label, np.zeros(len(router)))
        firsts = others.router.searchsorted(unique_classes.router)
        one, other = _expand_ranges(
            firsts, others.router.searchsorted(unique_classes.router, "right") - firsts
        )
        metrics = self._labels.compute_metrics(
            self._labels.combine_labels(unique_classes.label[one], others.label[other])
        )
        return _sum_by_index(one, metrics * others.weight[other, None], len(unique_classes.router))[
            inverse
        ]

    def _compute_local_metrics(
        self, label: Ints, weight: Floats, remote_label: Ints, remote_weight: Floats
    ) -> Floats:
        router = self.matrix.terminals.router
        with_all = self._join_with_classes(
            router, label, _group_into_classes(router, remote_label, remote_weight)[0]
        )
        with_itself = self._labels.compute_metrics(self._labels.combine_labels(label, remote_label))
        rest = with_all - with_itself * (remote_weight * ~self.matrix.hairpins)[:, None]
        return weight[:, None] * np.where(rest > 1e-13 * with_all, rest, 0)
