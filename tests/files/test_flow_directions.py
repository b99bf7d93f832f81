"""nfdump prints E for records that state no direction."""

import pytest

from nornir_monplace import read_flows
from tests.audit.test_flow_check import A, build_router_network, collect_flow_findings


@pytest.mark.parametrize(
    ("direction", "records", "expected"),
    [
        ("ingress", [(1, 2, "E")], set()),
        ("egress", [(2, 1, "E")], set()),
        ("both", [(1, 2, "E"), (2, 1, "E")], set()),
        ("both", [(1, 2, "I"), (2, 1, "E")], set()),
        # A numeric direction comes from the exporter, so it is trusted.
        ("ingress", [(1, 2, "1")], {"flows-exporter-silent", "flows-interface-unexpected"}),
    ],
)
def test_e_means_egress_only_where_a_sampler_can_be_on_egress(
    tmp_path, direction, records, expected
):
    network = build_router_network(
        "a", A, {1: (100, 10_000), 2: (None, 10_000)}, direction=direction
    )
    rows = (f"{A},{ingress},{egress},{text},1000000,500000000" for ingress, egress, text in records)
    (tmp_path / "flows.csv").write_text("\n".join(["ra,in,out,dir,ipkt,ibyt", *rows]))
    flows = read_flows(tmp_path / "flows.csv", seconds=100, scaled=True)
    assert {finding_id for finding_id, _ in collect_flow_findings(network, flows)} == expected
