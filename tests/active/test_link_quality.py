"""Lossy links, slow links and policers, from simulated echoes."""

import numpy as np
import pytest

from nornir_monplace import diagnose
from nornir_monplace.active.localise.diagnosis import Diagnoser
from nornir_monplace.errors import InputError
from nornir_monplace.model.diagnosis import ProbeResult
from tests.support.lossy_links import LossSimulator
from tests.support.networks import build_test_network
from tests.support.probing import (
    PacketSimulator,
    assign_addresses,
    build_irregular_network,
    make_probe_plan,
)

TREE = assign_addresses(
    build_test_network([("a", "b"), ("b", "c"), ("c", "d"), ("b", "e"), ("a", "f"), ("f", "g")])
)
PLAN = make_probe_plan(TREE, candidates=["a"])
PROBES = PLAN.active.probes
NAMES = [link.name for link in TREE.links]
SIMULATOR = LossSimulator(TREE, PROBES)


def simulate(losses, seed=0, **options):
    return SIMULATOR.simulate(losses, np.random.default_rng(seed), **options)


def build_series(get_fields, length=200):
    """`get_fields(link indexes of the probe, step)` gives `ok` and optionally `rtt_ms`."""
    return [
        ProbeResult(beacon=probe.beacon, id=probe.id, time_s=30 * step, **get_fields(links, step))
        for probe in PROBES
        for links in [{NAMES.index(name) for name in probe.links}]
        for step in range(length)
    ]


def list_finding_ids(diagnosis):
    return [finding.id for finding in diagnosis.findings]


@pytest.mark.parametrize("link", range(len(NAMES)))
def test_each_lossy_link_is_named_with_its_round_trip_loss(link):
    diagnosis = diagnose(PLAN, simulate({link: 0.04}, echoes=5000))

    (entry,) = diagnosis.lossy_links
    assert (entry.link, entry.others, diagnosis.exit_code) == (NAMES[link], (), 1)
    assert entry.loss == pytest.approx(1 - 0.96**2, abs=0.012)
    assert entry.loss - 0.012 < entry.interval[0] < entry.loss < entry.interval[1]


def test_losses_in_series_are_separated():
    diagnosis = diagnose(PLAN, simulate({0: 0.02, 2: 0.1}, echoes=5000))

    assert {entry.link: entry.loss for entry in diagnosis.lossy_links} == pytest.approx(
        {NAMES[0]: 1 - 0.98**2, NAMES[2]: 1 - 0.9**2}, rel=0.15
    )


@pytest.mark.parametrize("seed", range(12))
def test_loss_is_located_under_ecmp_and_asymmetric_routes(seed):
    net, rng = build_irregular_network(seed), np.random.default_rng(seed)
    plan = make_probe_plan(net)
    simulator, diagnoser = LossSimulator(net, plan.active.probes), Diagnoser(plan)
    name = rng.choice(plan.active.probes[-1].links)

    lossy = diagnoser.diagnose(simulator.simulate({PacketSimulator(net).numbers[name]: 0.05}, rng))
    healthy = diagnoser.diagnose(simulator.simulate({}, rng, background=0.0003))

    (entry,) = lossy.lossy_links
    assert name in (entry.link, *entry.others)
    assert (healthy.lossy_links, healthy.exit_code) == ((), 0)


def test_loss_on_the_only_uplink_is_not_taken_for_background():
    net = assign_addresses(build_test_network([("a", "b"), ("b", "c"), ("b", "d")]))
    plan = make_probe_plan(net, candidates=["a"])
    results = LossSimulator(net, plan.active.probes).simulate({0: 0.02}, np.random.default_rng(0))

    assert [entry.link for entry in diagnose(plan, results).lossy_links] == [net.links[0].name]


def test_links_on_the_same_probes_form_a_group():
    unread = {probe.id for probe in PROBES if probe.target == "c"}
    results = [result for result in simulate({1: 0.05}) if result.id not in unread]

    (entry,) = diagnose(PLAN, results).lossy_links

    assert {entry.link, *entry.others} == {NAMES[1], NAMES[2]}


def test_a_policer_is_no_lossy_link_if_probes_through_its_router_are_clean():
    transit = diagnose(PLAN, simulate({}, policers={"b": 0.1}))
    leaf = diagnose(PLAN, simulate({}, policers={"d": 0.1}))

    assert (transit.lossy_links, transit.exit_code) == ((), 0)
    assert [f.device for f in transit.findings if f.id == "target-policed"] == ["b"]
    assert [(entry.link, entry.routers) for entry in leaf.lossy_links] == [(NAMES[2], ("d",))]


def test_max_loss_decides_what_is_lossy():
    results = simulate({3: 0.04})

    assert diagnose(PLAN, results, max_loss=0.03).exit_code == 1
    assert diagnose(PLAN, results, max_loss=0.2).exit_code == 0
    with pytest.raises(InputError, match="max_loss"):
        diagnose(PLAN, results, max_loss=1)


def test_too_few_echoes_prove_no_stated_limit():
    results = simulate({}, echoes=10)

    assert "too-few-echoes" in list_finding_ids(diagnose(PLAN, results))
    assert diagnose(PLAN, results, max_loss=0.01).exit_code == 3
    assert diagnose(PLAN, simulate({}, echoes=20_000), max_loss=0.01).findings == ()


def test_the_detectable_loss_is_detected():
    diagnoser = Diagnoser(PLAN)
    losses = diagnoser.diagnose(simulate({}, echoes=200)).link_losses
    one_way = 1 - (1 - losses[2].detectable_loss) ** 0.5

    runs = (diagnoser.diagnose(simulate({2: one_way}, seed, echoes=200)) for seed in range(40))

    assert losses[2].detectable_loss < 0.07
    assert sum(bool(run.lossy_links) for run in runs) >= 35


def test_a_dead_link_and_a_lossy_one_are_both_named():
    diagnosis = diagnose(PLAN, simulate({1: 1.0, 5: 0.05}))

    assert [entry.link for entry in diagnosis.certain] == [NAMES[1]]
    assert [entry.link for entry in diagnosis.lossy_links] == [NAMES[5]]


def test_a_lossy_link_is_not_down_when_its_latest_echo_is_lost():
    results = build_series(lambda links, step: {"ok": 3 not in links or step % 20 != 19})

    diagnosis = diagnose(PLAN, results)

    assert (diagnosis.certain, diagnosis.probes_failed) == ((), 0)
    assert [(e.link, round(e.loss, 2)) for e in diagnosis.lossy_links] == [(NAMES[3], 0.05)]


def test_a_lossy_link_that_then_fails_is_down():
    results = build_series(
        lambda links, step: {"ok": 3 not in links or (step % 20 > 0 and step < 194)}
    )

    assert [entry.link for entry in diagnose(PLAN, results).certain] == [NAMES[3]]


def test_an_outage_that_has_ended_is_reported_and_is_no_loss():
    results = build_series(lambda links, step: {"ok": 1 not in links or not 50 < step < 70})

    diagnosis = diagnose(PLAN, results)

    assert diagnosis.exit_code == 0 and "probe-outage-ended" in list_finding_ids(diagnosis)


def test_added_delay_is_named_and_a_long_link_is_not():
    rng = np.random.default_rng(0)

    def get_fields(links, step):
        spike_ms = 200 * (rng.random() < 0.05)
        rtt_ms = len(links) + 80 * (4 in links) + 20 * (1 in links and step > 120)
        return {"ok": True, "rtt_ms": rtt_ms + spike_ms + rng.exponential(1)}

    results = build_series(get_fields)
    diagnosis = diagnose(PLAN, results)

    (entry,) = diagnosis.slow_links
    assert (entry.link, diagnosis.exit_code) == (NAMES[1], 1)
    assert 18 < entry.interval[0] < 20 < entry.interval[1] < 22
    assert diagnose(PLAN, results, max_delay_ms=30).exit_code == 0


def test_a_delay_with_no_past_is_reported_as_unused():
    results = [result.model_copy(update={"rtt_ms": 90}) for result in simulate({})]

    assert "delay-no-baseline" in list_finding_ids(diagnose(PLAN, results))
