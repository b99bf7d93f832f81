"""A fault at every driver call of a push and of an undo, and at every line of a plain merge.

An ordinary run takes a seeded sample of them, and `-m exhaustive` takes them all.
"""

import random
from contextlib import suppress

import pytest

from tests.support.fake_configs import ALL_KINDS, KINDS
from tests.support.fake_drivers import FAULTS, SECRET, Fault, Killed

PROFILES = [
    name if name in KINDS else pytest.param(name, marks=pytest.mark.exhaustive)
    for name in ALL_KINDS
]


@pytest.fixture(params=["some", pytest.param("all", marks=pytest.mark.exhaustive)])
def chosen(request):
    def choose(cases, count):
        cases = list(cases)
        everything = request.param == "all"
        return cases if everything else random.Random(request.node.name).sample(cases, count)

    return choose


class FaultScenario:
    """One device with a plan in force, and a second plan that moves, retunes, adds and removes."""

    def __init__(self, fleet_of, name, replan):
        kind = ALL_KINDS[name]
        self.fleet = fleet = fleet_of(name, foreign_sampling=kind.allows_foreign_sampling)
        self.device = fleet["r1"]
        self.foreign = self.device.running.get_statement_paths()
        if replan:
            fleet.push(
                fleet.create_fleet_plan({"r1": dict.fromkeys((1, 2), kind.rates[2])}, {"r1": [2]})
            )
            fleet.journal.unlink()
        self.plan = fleet.create_fleet_plan(
            {"r1": dict.fromkeys((2, 3), kind.rates[1])}, {"r1": [3]}
        )
        self.old = self.device.running.copy()
        self.reset(self.old)
        assert fleet.push(self.plan).statuses == {"r1": "changed"}
        self.calls, self.loaded = list(self.device.calls), list(self.device.loaded)
        self.new, self.journal = self.device.running.copy(), fleet.journal.read_text()

    def reset(self, config, journal=None):
        device = self.device
        device._running, device.timer, device.fault = config.copy(), None, None
        device.calls, device.loaded = [], []
        self.fleet.journal.unlink(missing_ok=True)
        if journal:
            self.fleet.journal.write_text(journal)

    def run_with_fault(self, fault, action):
        """Run `action` with `fault` injected. Return the device's status, or None if it
        was killed.
        """
        self.device.fault, status = fault, None
        with suppress(Killed):
            report = action()
            assert SECRET not in report.model_dump_json()
            status = report.statuses["r1"]
        assert "rollback" not in self.device.calls
        assert self.foreign <= self.device.running.get_statement_paths(), fault
        self.device.reachable, self.device.fault = True, None
        return status

    def has_config(self, config):
        return (
            self.device.running.get_statement_paths() == config.get_statement_paths()
            and self.device.is_clean
        )

    def check_push(self, fault, recovery):
        self.reset(self.old)
        status = self.run_with_fault(fault, lambda: self.fleet.push(self.plan))
        if status == "changed":
            assert self.has_config(self.new), fault
        elif status not in (None, "needs-undo"):
            assert status == "failed" and self.has_config(self.old), (fault, status)
        if recovery == "finish":
            report = self.fleet.push(self.plan)
            assert report.exit_code == 0 and self.has_config(self.new), (fault, report.devices)
        if self.fleet.journal.exists():
            report = self.fleet.undo()
            assert report.exit_code == 0, (fault, report.devices)
        assert self.has_config(self.old), (fault, recovery)


def iter_faults(calls):
    """Yield a fault of each kind at each of `calls`, omitting kinds that are equivalent there."""
    writes = ("load_merge_candidate", "commit_config", "confirm_commit")
    for call_index, name in enumerate(calls):
        for kind in FAULTS if name in writes else ("lost", "gone", "expired", "killed"):
            if kind != "silent" or name == "commit_config":
                yield Fault(kind, call_index)


@pytest.mark.parametrize("name", PROFILES)
def test_a_fault_at_any_call_of_a_push(fleet_of, chosen, name):
    scenario = FaultScenario(fleet_of, name, replan=True)
    for number, fault in enumerate(chosen(iter_faults(scenario.calls), 8)):
        scenario.check_push(fault, recovery=("undo", "finish")[number % 2])


@pytest.mark.parametrize("replan", [False, True])
@pytest.mark.parametrize("name", ["ios", "nxos-sflow", "nxos-netflow"])
def test_merge_that_is_interrupted_or_drops_any_line(fleet_of, chosen, name, replan):
    scenario = FaultScenario(fleet_of, name, replan)
    commits = [
        call_index for call_index, call in enumerate(scenario.calls) if call == "commit_config"
    ]
    sent = zip(commits, scenario.loaded, strict=True)
    lines = (
        (call_index, line) for call_index, text in sent for line in range(len(text.splitlines()))
    )
    for call_index, line in chosen(lines, 2):
        scenario.check_push(
            Fault("killed-after", call_index, line), recovery=("undo", "finish")[line % 2]
        )
        scenario.check_push(Fault("silent", call_index, line), recovery="undo")


@pytest.mark.parametrize("name", PROFILES)
def test_a_fault_at_any_call_of_an_undo(fleet_of, chosen, name):
    scenario = FaultScenario(fleet_of, name, replan=True)
    scenario.reset(scenario.new, scenario.journal)
    scenario.fleet.undo()
    for fault in chosen(iter_faults(scenario.device.calls), 4):
        scenario.reset(scenario.new, scenario.journal)
        if scenario.run_with_fault(fault, scenario.fleet.undo) == "changed":
            assert scenario.has_config(scenario.old), fault
        assert scenario.fleet.undo().exit_code == 0, fault
        assert scenario.has_config(scenario.old), fault
