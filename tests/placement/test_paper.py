"""Section 4 of the paper, through `make_plan`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.pops import generate_pop
from nornir_monplace.files.demands import read_demands
from nornir_monplace.files.links import parse_links
from nornir_monplace.traffic.build import build_traffic
from tests.support.covers import (
    build_figure_3_case,
    build_set_cover_case,
    build_tap_matrix,
    get_tapped_links,
    plan_taps,
    solve_cover_case,
)
from tests.support.networks import load_rocketfuel

SET_COVERS = {"scp41": 429, "scp61": 138, "scpa1": 253}


@pytest.mark.parametrize(("method", "count"), [("optimal", 2), ("greedy", 3), ("by_load", 3)])
def test_greedy_is_suboptimal_on_figure_3(method, count):
    plan = plan_taps(*build_figure_3_case(), coverage=1, method=method)
    assert (len(plan.monitors), plan.coverage) == (count, 1)
    assert plan.lower_bound <= 2
    assert plan.status == ("optimal" if count == 2 else "feasible")


@pytest.mark.parametrize(
    ("keys", "links", "coverage"),
    [
        ({"coverage": 1e-6}, None, None),
        ({"coverage": 4 / 6}, {"c-d"}, 4 / 6),
        ({"coverage": 1, "fixed": ["c:eth2"]}, {"a-b", "c-d", "e-f"}, 1),
        ({"coverage": 1, "forbidden": ["c:eth1"]}, {"a-b", "c-d", "e-f"}, 1),
        ({"max_monitors": 0}, set(), 0),
        ({"max_monitors": 1}, {"c-d"}, 4 / 6),
        ({"max_monitors": 2}, {"b-c", "d-e"}, 1),
        ({"max_monitors": 5}, {"b-c", "d-e"}, 1),
        ({"budget": 1.9}, {"c-d"}, 4 / 6),
    ],
)
def test_goals_and_limits_on_figure_3(keys, links, coverage):
    net, demands = build_figure_3_case()
    plan = plan_taps(net, demands, **keys)
    assert plan.status == "optimal"
    if links is None:
        assert len(plan.monitors) == 1
    else:
        assert (get_tapped_links(net, plan), plan.coverage) == (links, pytest.approx(coverage))


@pytest.mark.parametrize(
    ("costs", "keys", "links", "cost"),
    [
        ([1, 5, 1, 5, 1], {"coverage": 1}, {"a-b", "c-d", "e-f"}, 3),
        ([1, 1.4, 1, 1.5, 1], {"coverage": 1}, {"b-c", "d-e"}, 2.9),
        ([0, 0, 0, 0, 0], {"coverage": 0.6}, {"c-d"}, 0),
        ([3, 2, 9, 3, 3], {"budget": 4}, {"b-c"}, 2),
        ([0, 1, 1, 1, 0], {"budget": 0}, {"a-b", "e-f"}, 0),
    ],
)
def test_costs_apply_per_candidate(costs, keys, links, cost):
    net, demands = build_figure_3_case()
    priced = [replace(link, cost=price) for link, price in zip(net.links, costs, strict=True)]
    plan = plan_taps(replace(net, links=tuple(priced)), demands, **keys)
    assert (get_tapped_links(net, plan), plan.cost, plan.status) == (
        links,
        pytest.approx(cost),
        "optimal",
    )


def read_set_cover(data, name):
    """The cost of each column, and the columns of each row."""
    numbers = iter(map(int, (data / "orlib" / f"{name}.txt").read_text().split()))
    rows, columns = next(numbers), next(numbers)
    costs = [next(numbers) for _ in range(columns)]
    return costs, [[next(numbers) - 1 for _ in range(next(numbers))] for _ in range(rows)]


@pytest.mark.parametrize("name", SET_COVERS)
def test_full_coverage_is_set_cover(data, name):
    costs, rows = read_set_cover(data, name)
    crossed = np.array([np.isin(np.arange(len(costs)), row) for row in rows])
    cover = solve_cover_case(
        build_set_cover_case(crossed, 1.0, cost=np.array(costs, float), coverage=1)
    )
    assert (cover.status, cover.cost) == ("optimal", SET_COVERS[name])
    assert crossed[:, cover.selected].any(axis=1).all()


def test_theorem_1_builds_a_network_whose_plan_is_the_set_cover(data, tmp_path):
    """Each set is a link and each item a path. A link between two sets costs as much as
    the second.
    """
    costs, rows = read_set_cover(data, "scp41")
    links = [f"a{i},set,b{i},set,{cost}" for i, cost in enumerate(costs)]
    joins = sorted({pair for row in rows for pair in pairwise(row)})
    links += [f"b{i},to{j},a{j},from{i},{costs[j]}" for i, j in joins]
    header = "a_device,a_interface,b_device,b_interface,cost"
    net = parse_links("\n".join([header, *links]), "links.csv")
    paths = [f"a{row[0]},b{row[-1]},1," + ">".join(f"a{i}>b{i}" for i in row) for row in rows]
    (tmp_path / "demands.csv").write_text("\n".join(["source,target,bps,path", *paths]))
    plan = plan_taps(net, read_demands(tmp_path / "demands.csv", net), coverage=1)
    assert (plan.status, plan.cost) == ("optimal", 429)


@pytest.mark.parametrize(
    ("name", "k", "optimum"), [("rf3967", 0.95, 37), ("rf1755", 0.8, 11), ("rf6461", 0.9, 36)]
)
def test_reference_optima_of_isp_maps_are_proven(data, name, k, optimum):
    plan = plan_taps(*load_rocketfuel(data, name), coverage=k)
    assert (plan.status, len(plan.monitors), plan.lower_bound) == ("optimal", optimum, optimum)
    assert plan.coverage >= k


def build_small_pop(seed):
    """The network, its demands, paths by links, and the share of the traffic on each path."""
    net, demands = generate_pop(10, seed)
    traffic = build_traffic(net, demands)
    crossed = (traffic.paths.arcs @ build_tap_matrix(net).T).toarray() > 0
    return net, demands, crossed, traffic.path_bps / traffic.path_bps.sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["by_load", "greedy"])
def test_the_simple_heuristics_do_what_the_paper_says(method, seed):
    net, demands, crossed, share = build_small_pop(seed)
    selected = np.zeros(len(net.links), bool)
    while share @ (unseen := ~crossed[:, selected].any(axis=1)) > 0.1:
        scores = (share * unseen if method == "greedy" else share) @ crossed
        selected[np.where(selected, -1, scores).argmax()] = True
    plan = plan_taps(net, demands, coverage=0.9, method=method)
    assert (plan.cost, plan.coverage) == (selected.sum(), pytest.approx(1 - share @ unseen))


@pytest.mark.parametrize("seed", range(3))
def test_flow_takes_the_links_that_the_min_cost_flow_uses(seed):
    net, demands, crossed, share = build_small_pop(seed)
    path, link = crossed.nonzero()
    of_path = path == np.arange(len(share))[:, None]
    unit_cost = 1 / (share @ crossed)[link]
    flow = linprog(unit_cost, of_path, share, np.ones((1, len(link))), [0.9]).x
    plan = plan_taps(net, demands, coverage=0.9, method="flow")
    assert plan.cost == len(set(link[flow > 1e-9]))


def test_rounding_repeats_for_a_seed_and_differs_between_seeds():
    net, demands = generate_pop(15)
    plans = [plan_taps(net, demands, coverage=0.9, method="rounding", seed=s) for s in (1, 1, 2)]
    assert plans[0] == plans[1] != plans[2]
    assert min(plan.coverage for plan in plans) >= 0.9


@pytest.mark.parametrize(("routers", "links", "demands"), [(10, 27, 132), (15, 71, 1980)])
def test_generated_pops_have_the_papers_sizes(routers, links, demands):
    net, generated_demands = generate_pop(routers, seed=5)
    assert (len(net.routers), len(net.links), len(generated_demands)) == (routers, links, demands)
