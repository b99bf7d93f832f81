"""On every platform and profile, a push takes effect and is idempotent, and undo restores the
config.
"""

import random

import pytest

from nornir_monplace.model.monitoring import Collector
from tests.support.fake_configs import ALL_KINDS, FOREIGN_RATE, FOREIGN_TARGET, KINDS
from tests.support.fake_drivers import SECRET

COLLECTORS = (
    Collector(address="192.0.2.10"),
    Collector(address="192.0.2.11", port=7000),
    Collector(address="192.0.2.12", port=2100, vrf="MGMT"),
)


def generate_rates_and_targets(kind, rng):
    rates = rng.sample(kind.rates, kind.max_distinct_rates)
    ports = rng.sample(range(6), rng.randint(0, 5))
    return {port: rng.choice(rates) for port in ports}, rng.sample(range(2, 9), rng.randint(0, 3))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in range(1, 10))]
)
@pytest.mark.parametrize("name", ALL_KINDS)
def test_three_successive_pushes_are_undone_in_reverse_order(fleet_of, name, seed):
    kind, rng = ALL_KINDS[name], random.Random(f"{name} {seed}")
    fleet = fleet_of(name, foreign_sampling=kind.allows_foreign_sampling)
    device = fleet["r1"]
    foreign = {kind.ports[-1]: FOREIGN_RATE} if kind.allows_foreign_sampling else {}
    original, states = fleet.get_running_statements(), []
    for _ in range(3):
        rates, targets = generate_rates_and_targets(kind, rng)
        plan = fleet.create_fleet_plan(
            {"r1": rates}, {"r1": targets}, collectors=[rng.choice(COLLECTORS)]
        )
        before = fleet.get_running_statements()

        report = fleet.push(plan)

        assert (report.exit_code, device.refusals) == (0, []), report.devices
        assert device.running.get_sampled_ports() == fleet.map_rates_to_ports("r1", rates) | foreign
        assert device.running.get_probe_targets() - {FOREIGN_TARGET} == {
            f"10.255.0.{n}" for n in targets
        }
        assert original["r1"] <= device.running.get_statement_paths()
        assert device.is_clean
        loads = fleet.count_config_loads()
        assert fleet.push(plan).statuses == {"r1": "unchanged"}
        assert fleet.count_config_loads() == loads
        if fleet.get_running_statements() != before:
            states.append(before)

    assert SECRET not in fleet.journal.read_text()
    for number in range(len(states), 0, -1):
        report = fleet.undo(since=number)
        assert (report.statuses, device.refusals) == ({"r1": "changed"}, []), report.devices
        assert fleet.get_running_statements() == states[number - 1]
    assert fleet.get_running_statements() == original


@pytest.mark.parametrize("name", KINDS)
def test_adopted_sampling_is_replaced_and_undo_puts_it_back(fleet_of, name):
    fleet = fleet_of(name, foreign_sampling=True)
    device, rates = fleet["r1"], {1: KINDS[name].rates[2]}
    original, plan = fleet.get_running_statements(), fleet.create_fleet_plan({"r1": rates})

    report = fleet.push(plan, adopt=True)

    assert (report.statuses, device.refusals) == ({"r1": "changed"}, []), report.devices
    assert device.running.get_sampled_ports() == fleet.map_rates_to_ports("r1", rates)
    assert fleet.push(plan, adopt=True).statuses == {"r1": "unchanged"}
    assert fleet.undo().statuses == {"r1": "changed"}
    assert fleet.get_running_statements() == original


@pytest.mark.parametrize("name", KINDS)
def test_without_adopt_foreign_sampling_on_a_planned_port_is_preserved(fleet_of, name):
    fleet = fleet_of(name, foreign_sampling=True)
    device, port = fleet["r1"], KINDS[name].ports[-1]
    original, rate = device.running.get_statement_paths(), device.running.get_sampled_ports()[port]

    fleet.push(fleet.create_fleet_plan({"r1": {-1: KINDS[name].rates[2]}}))

    assert original <= device.running.get_statement_paths()
    assert device.running.get_sampled_ports()[port] == rate


def test_a_junos_egress_rate_for_all_ports_is_not_mistaken_for_drift(fleet_of):
    fleet = fleet_of("junos-sflow")
    fleet["r1"].configure("set protocols sflow sample-rate egress 1000")
    original, plan = fleet.get_running_statements(), fleet.create_fleet_plan({"r1": {1: 4096}})

    statuses = [r.statuses["r1"] for r in (fleet.push(plan), fleet.push(plan), fleet.undo())]

    assert (statuses, fleet.get_running_statements()) == (
        ["changed", "unchanged", "changed"],
        original,
    )
