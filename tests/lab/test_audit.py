"""An audit passes on healthy routers, and names each fault that is made by hand."""

import time
from collections import Counter
from contextlib import contextmanager

import pytest

from nornir_monplace import load_network, read_demands
from tests.lab import wiring
from tests.lab.nodes import wait_until
from tests.lab.samples import get_planned_rates

pytestmark = pytest.mark.lab

# r1 exports sFlow and r2 IPFIX.
R1, R2 = ("r1", "eth9"), ("r2", "eth9")
POLICY = {"active": False, "passive": {"target_rate": 10, "candidates": "edge", "coverage": 0.6}}
# Audit with a lower `--coverage`: the plan has almost no slack, and loads vary between polls.
AUDIT = "--plan audited.json --coverage 0.55"
GATHER = "gather -c config.yaml --interval 8 -o"


@pytest.fixture(scope="module")
def plan(lab):
    with lab.push_policy("audited", POLICY) as plan:
        assert get_planned_rates(plan).keys() == {R1, R2}
        yield plan


@pytest.fixture(scope="module")
def healthy(lab, plan):
    return lab.capture_window([R1, R2], lambda: lab.run_monplace(f"{GATHER} healthy.json"))


def audit_flows(lab, snapshot, window, exit_code, records=None):
    (lab.directory / "flows").write_text(records or "\n".join(r.line for r in window.records))
    flows = f"--flows flows --flows-seconds {window.sent.seconds}"
    return lab.run_json_report(f"audit {snapshot} {AUDIT} {flows}", exit_code)


def get_errors(audit):
    return {(f["id"], f["device"]) for f in audit["findings"] if f["severity"] == "error"}


def get_verdicts(audit):
    return {(r["device"], r["interface"]): r["verdict"] for r in audit["flows"] if r["interface"]}


@contextmanager
def apply_manual_change(node, change, rollback):
    node.run_shell(change)
    try:
        yield
    finally:
        node.run_shell(rollback)


@pytest.mark.parametrize("collector", ["pmacct json", "nfdump json", "nfdump csv"])
def test_flow_totals_match_the_counters(lab, healthy, collector, figure):
    tool, output_format = collector.split()
    records = None
    if tool == "nfdump":
        later = healthy.sent.mark + 2
        exporter_addresses = ("10.255.0.1", "10.255.0.2")
        wait_until(
            lambda: all(
                a in lab.collectors.run_nfdump(later, output_format) for a in exporter_addresses
            ),
            "nfdump",
        )
        records = lab.collectors.run_nfdump(healthy.sent.mark, output_format)

    audit = audit_flows(lab, "healthy.json", healthy, 0, records)

    assert get_verdicts(audit) == {R1: "match", R2: "match"}
    ratios = (f"{r['ratio']:.3f} +-{r['error']:.3f}" for r in audit["flows"] if r["interface"])
    figure(f"Flows over counters ({collector}): {', '.join(ratios)}")


def test_a_stopped_exporter_fails_the_audit_without_flow_records(lab, plan):
    ids, configs = " ".join(lab.list_exporter_pids()["r2"]), lab.read_router_states()
    with apply_manual_change(lab.nodes["r2"], f"kill -STOP {ids}", f"kill -CONT {ids}"):
        window = lab.capture_window([R1], lambda: lab.run_monplace(f"{GATHER} stopped.json"))
        assert lab.read_router_states() == configs

    audit = lab.run_json_report(f"audit stopped.json {AUDIT}", 1)

    assert ("export-silent", "r2") in get_errors(audit)
    assert [(m["device"], m["interface"]) for m in audit["monitors"]] == [R1]
    # The collector's flow records also show R2 as silent.
    assert get_verdicts(audit_flows(lab, "stopped.json", window, 1)) == {R1: "match", R2: "silent"}


def test_a_rate_in_force_other_than_the_configs_fails_the_check_of_flows(lab, plan, healthy):
    rules = "nft flush table inet MONPLACE; sed 's/ mod [0-9]* / mod {} /' {} | nft -f -"
    saved, rate = "/etc/monplace/sampling.nft", get_planned_rates(plan)[R1]
    with apply_manual_change(
        lab.nodes["r1"], rules.format(3 * rate, saved), rules.format(rate, saved)
    ):
        window = lab.capture_window([R1, R2], lambda: time.sleep(5))

    audit = audit_flows(lab, "healthy.json", window, 1)

    assert get_errors(audit) == {("flows-total-low", "r1")}


def test_a_sampler_removed_by_hand_fails_the_audit_until_it_is_pushed_again(lab, plan):
    before = lab.read_router_states()
    lab.nodes["r1"].run_shell("nft flush chain inet MONPLACE in_eth9")

    audit = lab.run_json_report(f"audit -c config.yaml --interval 3 {AUDIT}", 1)
    lab.run_monplace("push audited.json -c config.yaml --commit")

    failed = {check["name"] for check in audit["checks"] if check["status"] == "fail"}
    assert failed == {"coverage", "plan"}
    assert [(m["device"], m["interface"]) for m in audit["monitors"]] == [R2]
    assert lab.read_router_states() == before


def test_boot_brings_back_what_a_restart_loses(lab, plan):
    before, router = lab.read_router_states(), lab.nodes["r1"]
    router.run_shell(f"kill -KILL {' '.join(lab.list_exporter_pids()['r1'])}; nft flush ruleset")
    router.run_shell("rm -r /run/monplace")
    wait_until(lambda: not lab.list_exporter_pids()["r1"], "the exporters to end")

    router.run_shell("monplace-host boot")

    assert lab.read_router_states() == before
    assert lab.capture_window([R1], lambda: time.sleep(1)).rates[R1] == get_planned_rates(plan)[R1]


def test_real_records_improve_the_estimated_matrix(lab, healthy, figure):
    """No manual mapping: ifIndexes are gathered, and the destination gives the egress port."""
    sent = healthy.sent
    truth = {
        tuple(map(wiring.get_attached_router, pair)): 8
        * wiring.FRAME_BYTES[pair[0]]
        * count
        / sent.seconds
        for pair, count in sent.packets.items()
    }

    def compute_error(flags=""):
        lab.run_monplace(f"estimate healthy.json -o matrix.csv {flags}")
        estimated = read_demands(
            lab.directory / "matrix.csv", load_network(lab.directory / "healthy.json")
        )
        residuals = Counter(truth)
        for demand, bps in enumerate(estimated.bps):
            residuals[tuple(end.device for end in estimated.get_endpoints(demand))] -= bps
        return sum(map(abs, residuals.values())) / sum(truth.values())

    (lab.directory / "flows").write_text("\n".join(record.line for record in healthy.records))
    counters_error, flows_error = (
        compute_error(),
        compute_error(f"--flows flows --flows-seconds {sent.seconds}"),
    )

    figure(
        f"Error of the matrix: {counters_error:.3f} from "
        f"counters, {flows_error:.3f} with flow records"
    )
    assert flows_error < 0.7 * counters_error
