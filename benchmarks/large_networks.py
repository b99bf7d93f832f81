"""The default policy on 315 to 2,000 routers, with exact and with noisy counters."""

import json
import math
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.main_job import LIMIT_S, make_passive_plan, run_plan_command, write_noisy_copies
from benchmarks.reporting import (
    get_data_directory,
    measure_time,
    print_table,
    report_missed_targets,
    run_in_subprocess,
)
from nornir_monplace import Network, Plan, Policy, evaluate_monitors, load_network, make_curve
from nornir_monplace.routing.ends import get_arc_ends
from nornir_monplace.routing.next_hop_graph import NextHopGraph

# The samplers that a reference implementation of the same method took, on exact counters.
REFERENCE_SAMPLERS = {
    "rf1239": 847,
    "national500": 838,
    "national1000": 1296,
    "scalefree1000": 928,
    "national2000": 2252,
}
MAX_EXCESS, MAX_BOUND_GAP, MAX_GIB, MAX_AUDIT_LOSS = 0.02, 0.03, 2, 0.005
SHORT_LIMIT_S = 3
METHODS = ("optimal", "greedy", "by_load", "flow", "rounding")
# A heuristic may take this multiple of the default method's time under the short limit.
MAX_METHOD_SLOWDOWN = 1.5
CURVE_LEVELS, CURVE_LIMIT_S, MAX_CURVE_EXCESS = (0.5, 0.7, 0.9), 5, 0.05


def measure_default_limit(paths: list[Path]) -> dict[str, bool]:
    rows, targets = [], {}
    for path in paths:
        output, seconds, gib = run_in_subprocess(run_plan_command, path)
        plan, name = Plan.model_validate_json(json.dumps(output)).passive, path.stem
        assert plan is not None
        coverage, audit_s = measure_time(
            lambda path=path, plan=plan: evaluate_monitors(load_network(path), plan.monitors)
        )
        reference, proven = REFERENCE_SAMPLERS[name.partition(",")[0]], coverage.guaranteed_coverage
        assert plan.guaranteed_coverage is not None
        targets |= {
            f"{name}'s samplers": plan.cost <= (1 + MAX_EXCESS) * reference,
            f"{name}'s bound": plan.lower_bound >= (1 - MAX_BOUND_GAP) * plan.cost,
            f"{name}'s time and memory": seconds <= LIMIT_S and gib < MAX_GIB,
            f"{name}'s audit": proven >= plan.guaranteed_coverage - MAX_AUDIT_LOSS
            and audit_s <= LIMIT_S,
        }
        counts = [f"{count:,.0f}" for count in (reference, plan.cost, plan.lower_bound)]
        rows.append(
            [name, *counts, f"{seconds:.0f}", f"{gib:.2f}", f"{proven:.2%}", f"{audit_s:.0f}"]
        )
    header = ["Network", "Reference", "Samplers", "Bound", "Seconds", "GiB"]
    print_table([*header, "Proven anew", "Its seconds"], rows)
    return targets


def count_simple_rule(network: Network, coverage: float = 0.95, tolerance: float = 0.01) -> float:
    """Samplers on the links out of routers without transit, and on the others' edge ports.

    Infinite if the traffic that may stay on the former is more than `coverage` allows.
    """
    graph = NextHopGraph(network, np.arange(len(network.routers)))
    has_transit = np.zeros(graph.routers, bool)
    has_transit[graph.head[graph.height[graph.head] > 0] % graph.routers] = True
    tail, head = get_arc_ends(network)
    bps = np.array([load.bps if load else 0.0 for load in network.iter_loads()])
    enters, leaves_stub = tail < 0, (tail >= 0) & (head >= 0) & ~has_transit[tail]
    local_bps = (1 + tolerance) * bps[enters & ~has_transit[head]].sum()
    local_bps -= (1 - tolerance) * bps[leaves_stub].sum()
    if local_bps > (1 - coverage) * (1 - tolerance) * bps[enters].sum():
        return math.inf
    return float(leaves_stub.sum() + (enters & has_transit[head]).sum())


def measure_short_limit(paths: list[Path]) -> dict[str, bool]:
    rows, targets = [], {}
    for path in paths:
        rule, default_s = count_simple_rule(load_network(path)), math.inf
        for method in METHODS if path == paths[-1] else METHODS[:1]:
            options = ("--time-limit", str(SHORT_LIMIT_S), "--method", method)
            output, seconds, _ = run_in_subprocess(run_plan_command, path, *options)
            plan, default_s = output["passive"], seconds if method == "optimal" else default_s
            timed_out = any(finding["id"] == "plan-timed-out" for finding in output["findings"])
            is_within_gap = plan["lower_bound"] >= (1 - MAX_BOUND_GAP) * plan["cost"]
            targets[f"{path.stem} by {method} in {SHORT_LIMIT_S} s"] = (
                plan["cost"] <= rule
                and (is_within_gap or timed_out)
                and seconds <= MAX_METHOD_SLOWDOWN * default_s
            )
            counts = [f"{count:,.0f}" for count in (plan["cost"], plan["lower_bound"])]
            rule_text = f"{rule:,.0f}" if rule < math.inf else "misses the goal"
            rows.append([path.stem, method, rule_text, *counts, timed_out, f"{seconds:.0f}"])
    print_table(
        ["Network", "Method", "Simple rule", "Samplers", "Bound", "Timed out", "Seconds"], rows
    )
    return targets


def measure_curve(paths: list[Path]) -> dict[str, bool]:
    rows, targets = [], {}
    for path in paths:
        network = load_network(path)
        curve = make_curve(network, policy=Policy(time_limit_s=CURVE_LIMIT_S))
        for level in CURVE_LEVELS:
            counts = [p.monitors for p in curve if (p.guaranteed_coverage or 0) >= level - 1e-9]
            count, cost = (
                min(counts, default=math.inf),
                make_passive_plan(network, coverage=level).passive.cost,
            )
            targets[f"{path.stem}'s curve at {level:.0%}"] = count <= (1 + MAX_CURVE_EXCESS) * cost
            rows.append([path.stem, f"{level:.0%}", count, f"{cost:g}"])
    print_table(["Network", "Guarantee", "The curve's samplers", "The plan's"], rows)
    return targets


def main() -> int:
    directory, targets = Path(get_data_directory()) / "pops", {}
    with TemporaryDirectory() as scratch:
        large = [directory / f"{name}.csv" for name in REFERENCE_SAMPLERS]
        pop150 = [directory / "pop150.csv"]
        for key, title, measure, paths in (
            ("default", "Large networks", measure_default_limit, large),
            ("short", f"With `--time-limit {SHORT_LIMIT_S}`", measure_short_limit, large),
            ("curve", f"The curve in {CURVE_LIMIT_S} s", measure_curve, pop150),
        ):
            if key in sys.argv[1:] or not sys.argv[1:]:
                print(f"### {title}\n", flush=True)
                targets |= measure(paths + write_noisy_copies(paths, Path(scratch)))
    return report_missed_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
