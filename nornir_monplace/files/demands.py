"""demands.csv: a traffic matrix as a table."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.common.interface_names import get_traffic_key
from nornir_monplace.errors import InputError
from nornir_monplace.files.tables import Table, format_csv, read_table
from nornir_monplace.model.adjacency import list_adjacent_ends
from nornir_monplace.model.base import Floats, Ints
from nornir_monplace.model.demands import Demands, Endpoint, ExplicitPath
from nornir_monplace.model.network import Network


def read_demands(path: str | Path, network: Network) -> Demands:
    """Read a demands CSV. Rows with the same source and target are summed.

    A router's traffic to itself is dropped, or rejected if the router has several edge ports.

    Args:
        path: The CSV file.
        network: The network whose devices and edge ports the file names.

    Returns:
        The traffic matrix, with any explicit paths.

    Raises:
        InputError: If the file is unreadable, has an invalid row, or has no traffic.
    """
    table = read_table(path, ("source", "target", "bps"), ("path", "pps"))
    has_packets = any(table.columns["pps"])
    numbers = table.parse_numbers({"bps": 1.0, "pps": None} if has_packets else {"bps": 1.0})
    if (blank := np.flatnonzero(np.isnan(numbers["bps"]))).size:
        raise table.build_error(
            int(blank[0]), "bps", "there is no value. Give one, or drop the row."
        )
    if has_packets and np.isnan(numbers["pps"]).all():
        del numbers["pps"]

    endpoints = [Endpoint(router.name) for router in network.routers if not router.is_segment]
    router_count = len(endpoints)
    endpoints += [Endpoint(k.a.device, k.a.interface) for k in network.links if k.is_edge]
    source, target = (
        _resolve_endpoint_indexes(table, name, endpoints, network) for name in ("source", "target")
    )
    is_diagonal = (source == target) & (source < router_count)
    edge_port_counts = Counter(endpoint.device for endpoint in endpoints[router_count:])
    for row in np.flatnonzero(is_diagonal & (numbers["bps"] > 0)).tolist():
        if edge_port_counts[device := endpoints[source[row]].device] > 1:
            raise table.build_error(
                row,
                "target",
                f"traffic from {device} to itself names no ports, so no sampler can be shown to "
                "see it. Name both edge ports as device:interface, or remove the row.",
            )
    rows = np.flatnonzero(~is_diagonal)
    pairs, demand = np.unique(source[rows] * len(endpoints) + target[rows], return_inverse=True)
    totals = {"bps": np.bincount(demand, numbers["bps"][rows]).astype(float)}
    if "pps" in numbers:
        totals["pps"] = _sum_pps(numbers["pps"][rows], numbers["bps"][rows], demand)
    if not 0 < totals["bps"].sum() < np.inf:
        raise InputError(
            f"{path}: no traffic between two endpoints. Give at least one row with bps above 0."
        )
    sources, targets = (ends.astype(np.int32) for ends in np.divmod(pairs, len(endpoints)))
    explicit_paths: dict[int, tuple[ExplicitPath, ...]] = {}
    if any(table.columns["path"]):
        shares = _compute_row_shares(numbers["bps"][rows], demand, totals["bps"])
        neighbours = _build_adjacency(network)
        names = {name.casefold(): name for name in network.index}
        for row, demand_index, share in zip(
            rows.tolist(), demand.tolist(), shares.tolist(), strict=True
        ):
            if table.columns["path"][row]:
                ends = endpoints[source[row]].device, endpoints[target[row]].device
                devices = _parse_path(table, row, ends, names, neighbours)
                explicit_paths[demand_index] = (
                    *explicit_paths.get(demand_index, ()),
                    ExplicitPath(devices, share),
                )
    return Demands(
        tuple(endpoints), sources, targets, totals["bps"], totals.get("pps"), explicit_paths
    )


def _sum_pps(pps: Floats, bps: Floats, demand: Ints) -> Floats:
    """Sum `pps` by demand. A blank row takes its demand's mean packet size; NaN if it has none."""
    has_pps = ~np.isnan(pps)
    explicit_pps, explicit_bps, other_bps = (
        np.bincount(demand, np.where(mask, values, 0)).astype(float)
        for mask, values in ((has_pps, pps), (has_pps, bps), (~has_pps, bps))
    )
    per_bit = np.divide(
        explicit_pps, explicit_bps, np.full(len(explicit_bps), np.nan), where=explicit_bps > 0
    )
    return explicit_pps + np.where(other_bps > 0, other_bps * per_bit, 0)


def _resolve_endpoint_indexes(
    table: Table, column: str, endpoints: list[Endpoint], network: Network
) -> Ints:
    cells = table.columns[column]
    exact = {str(endpoint): index for index, endpoint in enumerate(endpoints)}
    normalised = {_normalise_endpoint_name(name): index for name, index in exact.items()}
    indexes = {}
    for cell in dict.fromkeys(cells):
        index = exact.get(cell, normalised.get(_normalise_endpoint_name(cell)))
        if index is None:
            raise table.build_error(
                cells.index(cell), column, _format_unknown_endpoint(cell, network, exact)
            )
        indexes[cell] = index
    return np.fromiter(map(indexes.__getitem__, cells), np.int64, len(cells))


def _normalise_endpoint_name(name: str) -> str:
    device, colon, interface = name.partition(":")
    return device.strip().casefold() + colon + get_traffic_key(interface)


def _format_unknown_endpoint(cell: str, network: Network, endpoint_indexes: dict[str, int]) -> str:
    if not cell:
        return "it is empty. Name a device, or an edge port as device:interface."
    device = cell.partition(":")[0]
    if device in network.index:
        message = f"{cell!r} is not an edge port. Name one, or just the device."
    else:
        message = f"unknown device {device!r}. Use a name from the network."
    return message + format_suggestion(cell, endpoint_indexes)


def _compute_row_shares(bps: Floats, demand: Ints, totals: Floats) -> Floats:
    """Return each row's share of its demand. The rows of a zero demand get equal shares."""
    equal_shares = 1 / np.bincount(demand)[demand]
    return np.divide(bps, totals[demand], out=equal_shares, where=totals[demand] > 0)


def _build_adjacency(network: Network) -> dict[str, set[str]]:
    return {
        device: {
            end.device
            for local in attachments
            for end, _ in list_adjacent_ends(network, local, include_segment=True)
        }
        for device, attachments in network.attachments.items()
    }


def _parse_path(
    table: Table,
    row: int,
    ends: tuple[str, str],
    names: dict[str, str],
    neighbours: dict[str, set[str]],
) -> tuple[str, ...]:
    input_names = [
        name.strip() for name in table.columns["path"][row].replace("->", ">").split(">")
    ]
    for name in input_names:
        if name.casefold() not in names:
            message = f"unknown device {name!r}. Join device names with '>'."
            raise table.build_error(row, "path", message + format_suggestion(name, neighbours))
    devices = tuple(name if name in neighbours else names[name.casefold()] for name in input_names)
    if (devices[0], devices[-1]) != ends:
        raise table.build_error(row, "path", "it must start at {} and end at {}.".format(*ends))
    if len(set(devices)) < len(devices):
        raise table.build_error(row, "path", "it passes a device twice. Remove the loop.")
    for device, next_device in pairwise(devices):
        if next_device not in neighbours[device]:
            message = (
                f"no link joins {device} and {next_device}. Correct the path, or add the link."
            )
            raise table.build_error(row, "path", message)
    return devices


def demands_text(demands: Demands) -> str:
    """Format demands as a CSV that `read_demands` accepts.

    Args:
        demands: The traffic matrix.

    Returns:
        The CSV text.
    """
    header = ["source", "target", "bps"]
    header += ["pps"] * (demands.pps is not None) + ["path"] * bool(demands.explicit_paths)
    return format_csv(header, _iter_demand_rows(demands))


def _iter_demand_rows(demands: Demands) -> Iterator[list[object]]:
    names = [str(endpoint) for endpoint in demands.endpoints]
    volumes = [demands.bps] if demands.pps is None else [demands.bps, demands.pps]
    for demand, volume in enumerate(np.column_stack(volumes).tolist()):
        ends = names[demands.source[demand]], names[demands.target[demand]]
        paths = demands.explicit_paths.get(demand, ())
        for path in paths:
            yield [*ends, *(part * path.share for part in volume), ">".join(path.devices)]
        if (remaining_share := 1 - sum(path.share for path in paths)) > 1e-12:
            yield [*ends, *(part * remaining_share for part in volume)]
