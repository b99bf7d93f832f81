"""Seeded sequences of gather, plan, push and undo, with outages and foreign config edits.

A command that exits 0 leaves the coverage that it reported, and no command changes a foreign line.
Unless forced, no command leaves coverage below both the previous plan's and the next plan's.
All invariants are checked against the fake devices' configs and the true traffic matrix.
"""

import random
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from nornir_monplace.errors import InputError, MonplaceError
from nornir_monplace.model.plan import Plan
from nornir_monplace.tasks.deploy.push import push
from nornir_monplace.tasks.deploy.undo import undo
from nornir_monplace.tasks.inventory.open import open_inventory
from tests.support.fake_cli import iter_config_paths
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import FAULTS, Fault, Killed
from tests.support.fake_traffic import TreeTraffic

STEPS = 14
# These seeds include an undo with an unreachable device, and one with a filtered-out device.
QUICK_SEEDS = (0, 1, 2, 3, 177)
GETTERS = ("get_config", "get_interfaces", "get_interfaces_counters", "get_lldp_neighbors_detail")
WRITES = ("load_merge_candidate", "commit_config", "confirm_commit")
# By platform, the config path of a foreign object with the same name as the object that stores
# ownership marks.
NAME_COLLISIONS = {
    "eos": ("ip access-list standard MONPLACE", "5 permit 192.0.2.0/24"),
    "nxos": ("ip access-list MONPLACE", "5 permit ip 192.0.2.0/24 any"),
    "junos": ("forwarding-options", "apply-macro MONPLACE", "ticket"),
}


@dataclass
class PlanRecord:
    plan: Plan
    journal: Path
    # The devices that were unreachable during the gather.
    unread: set


@dataclass
class PushHistoryEntry:
    """Consecutive pushes of one plan, and the previous monitors of each device that
    they changed.
    """

    plan_record: PlanRecord
    before: dict = field(default_factory=dict)


class Sequence:
    def __init__(self, fleet_of, clock, seed):
        self.rng = rng = random.Random(seed)
        self.clock, self.log, self.check_counts = clock, [], Counter()
        self.fleet = fleet_of(*rng.choices(list(KINDS), k=rng.randint(2, 4)))
        self.names = list(self.fleet.devices)
        self.traffic = TreeTraffic(self.fleet, rng)
        self.one_journal = rng.random() < 0.5
        self.foreign = self.fleet.get_running_statements()
        self.backups = {name: [] for name in self.names}
        self.plans, self.pushes = [], []
        # The journals record every managed line, until a backup is restored or pushes with
        # different journals are interleaved.
        self.is_fully_journaled = True
        self.save_backups()

    def run(self):
        self.create_plan()
        self.push()
        steps = {
            self.create_plan: 3,
            self.push: 4,
            self.undo: 2,
            self.apply_foreign_edit: 2,
            self.restore_backup: 0.5,
        }
        steps[self.relocate_and_undo] = 1.5
        for step in self.rng.choices(list(steps), list(steps.values()), k=STEPS):
            step()
            if step == self.create_plan and self.rng.random() < 0.8:
                self.push()
            self.save_backups()
        self.undo_everything()

    def check_invariant(self, condition, message):
        assert condition, "\n".join([*self.log, message])
        self.check_counts[message.partition(":")[0]] += 1

    # External changes and faults.

    def save_backups(self):
        for name, device in self.fleet.devices.items():
            self.backups[name].append((device.running.copy(), set(self.foreign[name])))

    def restore_backup(self, name=None):
        name = name or self.rng.choice(self.names)
        config, foreign = self.rng.choice(self.backups[name])
        device = self.fleet[name]
        device._running, device.timer, self.foreign[name] = config.copy(), None, set(foreign)
        self.is_fully_journaled = False
        self.log.append(f"{name} is restored")

    def apply_foreign_edit(self):
        name = self.rng.choice(self.names)
        kind, number = self.fleet.kinds[name], self.names.index(name) + 1
        tree = self.fleet[name].running.tree
        sampling = (
            kind.build_initial_config(name, number, True).get_statement_paths()
            - kind.build_initial_config(name, number).get_statement_paths()
        )
        edit_kind = self.rng.choice(["line", "sampling", "sampling", "namesake"])
        if (
            edit_kind == "sampling"
            and sampling <= self.foreign[name]
            and kind.allows_foreign_sampling
        ):
            attached = {path for path in sampling if path[0].startswith("interface ")}
            for port, line in attached:
                del tree[port][line]
            self.foreign[name] -= attached
        elif edit_kind == "sampling":
            # Add foreign sampling with a device-wide protocol only if the device has no sampler
            # yet.
            sampled = self.fleet[name].running.get_sampled_ports()
            if (kind.allows_foreign_sampling or not sampled) and kind.ports[-1] not in sampled:
                self.add_foreign_statements(name, sampling)
        elif edit_kind == "namesake" and kind.platform in NAME_COLLISIONS:
            self.add_foreign_statements(name, [NAME_COLLISIONS[kind.platform]])
        else:
            self.add_foreign_statements(
                name, [("snmp",)] if kind.platform == "junos" else [("ntp server 192.0.2.1",)]
            )
        self.log.append(f"{name} is edited: {edit_kind}")

    def add_foreign_statements(self, name, statements):
        for path in sorted(statements):
            node = self.fleet[name].running.tree
            for depth, line in enumerate(path, start=1):
                node = node.setdefault(line, {})
                self.foreign[name].add(path[:depth])

    def inject_random_outage(self, calls, kinds):
        device, chance = self.fleet[self.rng.choice(self.names)], self.rng.random()
        if chance < 0.12:
            device.reachable = False
            self.log.append(f"{device.name} is out of reach")
        elif chance < 0.27:
            line = self.rng.choice([None, None, 1, 3, 6])
            device.fault = Fault(self.rng.choice(kinds), self.rng.choice(calls), line)
            self.log.append(f"{device.name} has {device.fault}")

    def inject_concurrent_restore(self):
        """With probability 0.15, restore one device from a backup during another's commit."""
        if self.rng.random() < 0.15:
            committing, other = self.rng.sample(self.names, 2)

            def restore_once(device):
                device.on_commit = None
                self.restore_backup(other)

            self.fleet[committing].on_commit = restore_once

    def inject_concurrent_push(self, plan_record):
        """With probability 0.2, push another plan with the same journal during a
        device's commit.
        """
        device = self.fleet[self.rng.choice(self.names)]
        other = self.rng.choice(self.plans).plan

        def push_other_plan(_):
            nr, load_count = open_inventory(self.fleet.config), self.fleet.count_config_loads()
            with pytest.raises(InputError, match="in use by another"):
                push(nr, other, commit=True, journal=plan_record.journal)
            self.check_invariant(
                self.fleet.count_config_loads() == load_count, "a concurrent push sends nothing"
            )

        if self.rng.random() < 0.2 and device.on_commit is None:
            device.on_commit = push_other_plan

    # Commands under test.

    def check_coverage_floor(self, report, log_index, floor, unread=()):
        """Assert that coverage is at least `floor`, except after a restore or an
        interrupted merge.
        """
        if report is None or any(line.endswith("restored") for line in self.log[log_index:]):
            return
        is_swapped = any(f.id == "no-overlap" for o in report.devices for f in o.findings)
        if "needs-undo" not in report.statuses.values() and not (is_swapped and report.exit_code):
            coverage = self.traffic.compute_tree_coverage(unread)
            self.check_invariant(
                coverage >= floor - 1e-3, f"never below both: {coverage} < {floor}"
            )

    def run_command(self, name, action):
        """Run `action` and check foreign lines. Return its report, or None if it was killed or
        refused its input.
        """
        report, before = None, self.fleet.get_running_statements()
        with suppress(Killed, MonplaceError):
            report = action().report
        for device in self.fleet.devices.values():
            device.reachable, device.fault, device.on_commit = True, None, None
        self.clock.sleep(3600)
        outcome_lines = report and [f"{outcome.device} {outcome}" for outcome in report.devices]
        self.log.append(f"{name}: {outcome_lines}")
        for device, statements in self.fleet.get_running_statements().items():
            missing = self.foreign[device] - statements
            self.check_invariant(not missing, f"foreign lines stay: {device} lost {missing}")
            name_collision = NAME_COLLISIONS.get(self.fleet.kinds[device].platform)
            if name_collision in before[device] and not self.log[-2].endswith("restored"):
                added = {path for path in statements - before[device] if name_collision[-2] in path}
                self.check_invariant(
                    not added, f"foreign objects do not grow: {device} has {added}"
                )
        return report

    def create_plan(self, **overrides):
        self.inject_random_outage(GETTERS, ["refusal"])
        unread = {name for name, device in self.fleet.devices.items() if not device.reachable}
        before, network = self.fleet.get_running_statements(), self.traffic.discover_tree_network()
        for device in self.fleet.devices.values():
            device.reachable, device.fault = True, None
        self.check_invariant(self.fleet.get_running_statements() == before, "a gather only reads")
        options = {
            "coverage": self.rng.choice([0.3, 0.5, 0.7, 0.9]),
            "forbidden": self.rng.sample(self.names, self.rng.randint(0, 1)),
            "probes": self.rng.random() < 0.3,
            # No push here passes `adopt`, so foreign lines must stay whatever the plan says.
            "adopt": self.rng.random() < 0.15,
            **overrides,
        }
        with suppress(MonplaceError):
            plan = self.traffic.create_tree_plan(network, **options)
            name = "hosts" if self.one_journal else f"plan{len(self.plans)}"
            self.plans.append(
                PlanRecord(plan, self.fleet.directory / f"{name}.journal.json", unread)
            )
            monitor_labels = [f"{m.device}:{m.interface}/{m.rate}" for m in plan.passive.monitors]
            self.log.append(f"plan {len(self.plans) - 1}: {options} {monitor_labels}")

    def get_managed_monitors(self, name):
        """Return the managed sampling rates by port, and the probe targets, of device `name`."""
        running = self.fleet[name].running
        foreign_ports = {path[0].split()[-1] for path in self.foreign[name] if "NOC" in path[-1]}
        return {
            p: n for p, n in running.get_sampled_ports().items() if p not in foreign_ports
        }, running.get_probe_targets()

    def push(self):
        if not self.plans:
            return
        plan_record = self.plans[-1] if self.rng.random() < 0.85 else self.rng.choice(self.plans)
        plan, inventory = plan_record.plan, self.fleet.reset_nornir()
        selected = self.names if self.rng.random() < 0.8 else self.rng.sample(self.names, 1)
        nr = inventory.filter(filter_func=lambda host: host.name in selected)
        state, previous_monitors = (
            self.fleet.get_running_statements(),
            {name: self.get_managed_monitors(name) for name in self.names},
        )
        previous_coverage = self.traffic.compute_tree_coverage(plan_record.unread)
        self.run_command(
            "dry run", lambda: push(nr, plan, journal=plan_record.journal, inventory=inventory)
        )
        self.check_invariant(self.fleet.get_running_statements() == state, "a dry run only reads")

        self.fleet.reset_nornir()
        self.inject_random_outage(WRITES, FAULTS)
        self.inject_concurrent_restore()
        self.inject_concurrent_push(plan_record)
        loads, log_index = (
            {name: len(self.fleet[name].loaded) for name in self.names},
            len(self.log),
        )
        report = self.run_command(
            f"push {self.plans.index(plan_record)} to {selected}",
            lambda: push(nr, plan, commit=True, journal=plan_record.journal, inventory=inventory),
        )
        sent = [name for name in self.names if len(self.fleet[name].loaded) > loads[name]]
        self.check_invariant(not plan_record.unread & set(sent), "an unread device is left alone")
        disturbed = len(self.log) > log_index + 1
        self.record_push(plan_record, sent, state, previous_monitors, disturbed)
        floor = min(previous_coverage, plan.passive.guaranteed_coverage)
        self.check_coverage_floor(report, log_index, floor, plan_record.unread)
        if report and report.exit_code == 0 and selected is self.names:
            self.check_push(plan_record)

    def record_push(self, plan_record, sent, state, previous_monitors, disturbed):
        same_journal = [
            pushed for pushed in self.pushes if pushed.plan_record.journal == plan_record.journal
        ]
        changed = [
            name for name in sent if self.fleet.get_running_statements()[name] != state[name]
        ]
        if changed and same_journal and same_journal[-1] is not self.pushes[-1]:
            self.is_fully_journaled = False
        if changed and not (same_journal and same_journal[-1].plan_record.plan == plan_record.plan):
            self.pushes.append(PushHistoryEntry(plan_record))
            same_journal = self.pushes
        for name in changed:
            same_journal[-1].before.setdefault(name, None if disturbed else previous_monitors[name])

    def check_push(self, plan_record):
        guaranteed_coverage, actual_coverage = (
            plan_record.plan.passive.guaranteed_coverage,
            self.traffic.compute_tree_coverage(plan_record.unread),
        )
        self.check_invariant(
            actual_coverage >= guaranteed_coverage - 1e-3,
            f"a push gives its coverage: {actual_coverage} < {guaranteed_coverage}",
        )
        for probe in plan_record.plan.active.probes if plan_record.plan.active else ():
            running = self.fleet[probe.beacon].running.get_probe_targets()
            self.check_invariant(probe.target_address in running, f"its probes run: {probe}")

    def relocate_and_undo(self):
        """Move all of one device's samplers to others, and undo that without the device."""
        if sampling := [name for name in self.names if self.get_managed_monitors(name)[0]]:
            vacated = self.rng.choice(sampling)
            self.create_plan(forbidden=[vacated], coverage=0.3, adopt=False)
            self.push()
            self.undo(excluded=vacated)

    def undo(self, excluded=None):
        if not self.pushes:
            return
        is_last = excluded or self.rng.random() < 0.6
        pushed = self.pushes[-1] if is_last else self.rng.choice(self.pushes)
        plan_record, state = pushed.plan_record, self.fleet.get_running_statements()
        same_journal = [
            other for other in self.pushes if other.plan_record.journal == plan_record.journal
        ]
        first = max(
            i for i, other in enumerate(same_journal) if other.plan_record.plan == plan_record.plan
        )
        before = {}
        for reverted in reversed(same_journal[first:]):
            before |= reverted.before
        floor = min(self.traffic.compute_tree_coverage(), self.compute_coverage_after_undo(before))
        inventory, log_index = self.fleet.reset_nornir(), len(self.log)
        selected = self.names if self.rng.random() < 0.7 else self.rng.sample(self.names, 1)
        if excluded and self.rng.random() < 0.5:
            selected = [name for name in self.names if name != excluded]
        elif excluded:
            self.fleet[excluded].reachable = False
        nr = inventory.filter(filter_func=lambda host: host.name in selected)
        self.inject_random_outage(WRITES, FAULTS)
        report = self.run_command(
            f"undo {self.plans.index(plan_record)} on {selected}",
            lambda: undo(
                nr, plan_record.journal, commit=True, since=plan_record.plan, inventory=inventory
            ),
        )
        self.check_coverage_floor(report, log_index, floor)
        if report and "stale" in report.statuses.values():
            self.check_invariant(
                self.fleet.get_running_statements() == state, "a stale undo changes nothing"
            )
        for outcome in report.devices if report else ():
            name = outcome.device
            if outcome.status == "changed" and before.get(name):
                (ports, targets), running = before[name], self.fleet[name].running
                is_restored = (
                    ports.items() <= running.get_sampled_ports().items()
                    and targets <= running.get_probe_targets()
                )
                self.check_invariant(
                    is_restored, f"an undo brings the old monitors back: {name} {before[name]}"
                )
            if outcome.status in ("changed", "unchanged"):
                for reverted in same_journal[first:]:
                    reverted.before.pop(name, None)
        self.pushes = [other for other in self.pushes if other.before]

    def compute_coverage_after_undo(self, before):
        """Return the coverage with the monitors in `before`. A None entry counts as no managed
        monitors.
        """
        overrides = {}
        for name, monitoring in before.items():
            sampled, (managed, _) = (
                self.fleet[name].running.get_sampled_ports(),
                self.get_managed_monitors(name),
            )
            foreign = {port: rate for port, rate in sampled.items() if port not in managed}
            overrides[name] = foreign | (monitoring[0] if monitoring else {})
        return self.traffic.compute_tree_coverage(overrides=overrides)

    def undo_everything(self):
        """Undo every journal in random order, and check that no managed line remains once all are
        unchanged.
        """
        journals = sorted(self.fleet.directory.glob("*.journal.json"))
        for _ in range(len(journals) + 1):
            self.rng.shuffle(journals)
            reports = [
                self.run_command(
                    f"undo all of {journal.name}",
                    lambda journal=journal: undo(
                        self.fleet.reset_nornir(), journal, commit=True, since=1
                    ),
                )
                for journal in journals
            ]
            is_converged = all(r and set(r.statuses.values()) == {"unchanged"} for r in reports)
            if is_converged and self.is_fully_journaled:
                for name in self.names:
                    remaining = (
                        set(iter_config_paths(self.fleet[name].running.tree)) - self.foreign[name]
                    )
                    was_reported = any("in-use" in line for line in self.log)
                    self.check_invariant(
                        not remaining or was_reported,
                        f"undone means gone: {name} keeps {remaining}",
                    )
                return


@pytest.mark.parametrize(
    "seed",
    [n if n in QUICK_SEEDS else pytest.param(n, marks=pytest.mark.exhaustive) for n in range(400)],
)
def test_random_command_sequences_keep_the_invariants(fleet_of, clock, seed):
    sequence = Sequence(fleet_of, clock, seed)
    sequence.run()
    print(dict(sequence.check_counts))
