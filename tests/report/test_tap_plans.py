"""A tap plan's summary and page count fibres, and say nothing about sampling rates."""

import nornir_monplace

LINKS = """a_device,a_interface,b_device,b_interface,speed_mbps,members
a,Port-Channel1,b,Port-Channel1,20000,2
"""


def test_a_lag_is_two_taps_in_the_summary_and_on_the_page(tmp_path, monplace, show):
    links, demands, plan = (tmp_path / name for name in ("links.csv", "demands.csv", "plan.json"))
    links.write_text(LINKS)
    demands.write_text("source,target,bps\na,b,4G\nb,a,2G\n")
    code, _, err = monplace(
        "plan", links, "--demands", demands, "--monitor", "tap", "--no-active", "-o", plan
    )
    assert code == 0
    assert "2 taps on 1 router, cost 2 (optimal)" in err
    assert "100.0% is seen in both directions at one tap" in err

    net = nornir_monplace.load_network(links)
    page = show(
        nornir_monplace.html_report(
            net,
            nornir_monplace.read_plan(plan),
            nornir_monplace.read_demands(demands, net),
        )
    )
    rows = [row.split("\t") for row in page.locator("#monitors tbody tr").all_inner_texts()]
    expected = ["Port-Channel1", "b:Port-Channel1", "10 Gbit/s", "1 Gbit/s", "2 Gbit/s"]
    assert [row[2:7] for row in rows] == [expected] * 2
    assert "with 2 taps." in page.inner_text("#verdict")
    assert page.locator("#curve .after td").all_inner_texts() == [
        "2",
        "100.0%",
        "100.0%",
        "this plan",
    ]
    for text in (err, page.text_content("main")):
        assert not any(word in text.lower() for word in ("samples", "1 in ", "1:n", "choices"))
