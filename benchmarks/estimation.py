"""The error of the estimated traffic matrix on Abilene, from counters and with flow records."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.reporting import get_data_directory, print_table, report_missed_targets
from nornir_monplace import Demands, Network, estimate, read_flows
from tests.support.flow_records import (
    assign_flow_identifiers,
    compute_router_matrix_error,
    draw_records,
    list_edge_ingress_arcs,
    write_records,
)
from tests.support.networks import apply_demand_loads, load_abilene

# The target estimation error, by the number of sampled edge ports.
TARGETS = {0: 0.225, 6: 0.12, 10: 0.08}
SECONDS = 300


def compute_mean_error(
    network: Network, matrices: list[Demands], ports: int, mixed: bool = False
) -> float:
    rng, errors = np.random.default_rng(0), []
    with TemporaryDirectory() as directory:
        for truth in matrices:
            loaded, flows = apply_demand_loads(network, truth), None
            if ports:
                arcs = list_edge_ingress_arcs(loaded)[:ports]
                records = draw_records(loaded, truth, arcs, rng, seconds=SECONDS, mixed=mixed)
                flows = read_flows(
                    write_records(Path(directory, "flows"), records), seconds=SECONDS
                )
            errors.append(compute_router_matrix_error(loaded, estimate(loaded, flows=flows), truth))
    return float(np.mean(errors))


def main() -> int:
    data = get_data_directory()
    network, week = load_abilene(data)
    network = assign_flow_identifiers(network)
    published = np.loadtxt(Path(data) / "abilene" / "X01-36").reshape(36, 144, 5)
    published = published[:, ~np.eye(12, dtype=bool).ravel()]
    rows = []
    for name, column in (("Zhang's simple gravity", 1), ("Zhang's simple tomogravity", 2)):
        errors = [np.abs(m[:, column] - m[:, 0]).sum() / m[:, 0].sum() for m in published]
        rows.append([name, f"{np.mean(errors):.3f}", "", ""])
    met = {}
    for ports, target in TARGETS.items():
        name = f"with the {ports} busiest of 12 edge ports sampled" if ports else "from counters"
        first, later = (compute_mean_error(network, m, ports) for m in (week[:36], week[36::55]))
        mixed = compute_mean_error(network, week[:36], ports, mixed=True) if ports else first
        rows.append(
            [f"Ours, {name} (target: {target})", *(f"{e:.3f}" for e in (first, later, mixed))]
        )
        met[f"estimation {name}"] = first <= target
    print("### The error of the estimate\n")
    print(
        "The mean of Σ abs(error) / Σ truth on Abilene. Samples are drawn at 1 in 16,384 for five "
        "minutes, from packets of 800 bytes;\nin the last column, of 64 to 1,500. The weight of "
        "the samples was tuned on the first 36 matrices.\n"
    )
    print_table(
        ["Estimate", "First 36 matrices", "36 later in the week", "First 36, mixed sizes"], rows
    )
    return report_missed_targets(met)


if __name__ == "__main__":
    sys.exit(main())
