"""NAPALM's real eos driver, pushing to a loopback eAPI server."""

import subprocess
import sys

import pytest

from nornir_monplace.files.documents import write_document
from nornir_monplace.tasks.deploy.push import push
from nornir_monplace.tasks.deploy.undo import undo
from nornir_monplace.tasks.inventory.open import open_inventory
from tests.support import eapi
from tests.support.fake_configs import KINDS
from tests.support.fake_eapi import SessionDevice
from tests.support.fake_fleet import build_fleet_plan, build_planned_device, write_inventory

RATES = {"Ethernet1": 16384, "Port-Channel1": 16384}


class Switch:
    def __init__(self, server, directory):
        self.device, self.journal = server.device, directory / "hosts.journal.json"
        self.config = write_inventory(directory, {"r1": server.build_host_entry()})
        self.original = self.device.running.get_statement_paths()
        device = build_planned_device("eos", None, self.device.running.render_config_text(), 1)
        self.plan = build_fleet_plan({"r1": device}, {"r1": RATES}, {"r1": [2]})

    def push(self, commit=True):
        nr = open_inventory(self.config)
        return push(nr, self.plan, commit=commit, journal=self.journal).report.statuses["r1"]

    def undo(self):
        return undo(open_inventory(self.config), self.journal, commit=True).report.statuses["r1"]

    def is_restored(self):
        return self.device.running.get_statement_paths() == self.original and self.device.is_clean


@pytest.fixture
def switch(tmp_path):
    with eapi.EapiServer(SessionDevice(KINDS["eos"].build_initial_config("r1", 1))) as server:
        yield Switch(server, tmp_path)


def test_dry_run_push_push_again_and_undo(switch):
    device = switch.device
    assert switch.push(commit=False) == "would-change"
    assert {command.split()[0] for command in device.commands} == {"enable", "show"}

    assert switch.push() == "changed"
    assert (device.running.get_sampled_ports(), device.running.get_probe_targets()) == (
        RATES,
        {"10.255.0.2"},
    )
    assert device.startup.get_sampled_ports() == RATES
    assert any(command.endswith("commit timer 00:02:00") for command in device.commands)

    device.commands.clear()
    assert switch.push() == "unchanged"
    assert {command.split()[0] for command in device.commands} == {"enable", "show"}

    assert switch.undo() == "changed"
    assert switch.is_restored()
    assert not any("configure replace" in command for command in device.commands)


def test_the_timer_of_eos_4_32_is_confirmed(switch):
    switch.device.timer_format = "beside"
    assert switch.push() == "changed"
    assert switch.device.is_clean and switch.device.startup.get_sampled_ports() == RATES


def test_a_timer_that_the_driver_cannot_see_is_a_failure(switch):
    switch.device.timer_format = None
    assert switch.push() == "failed"
    assert switch.is_restored()


@pytest.mark.parametrize("refused", ["sflow run", "commit timer", "write memory"])
def test_a_refused_command_leaves_the_switch_as_it_was(switch, refused):
    def refuse_once(command):
        if refused in command and "remark" not in command:
            switch.device.on_command = lambda _: None
            raise eapi.EapiCommandError("not supported on this hardware")

    switch.device.on_command = refuse_once
    assert switch.push() == "failed"
    assert switch.is_restored()


@pytest.mark.parametrize(("at", "then"), [("sflow run", "push"), ("commit timer", "undo")])
def test_a_push_killed_with_its_session_open_is_finished_or_undone(switch, tmp_path, at, then):
    write_document(tmp_path / "plan.json", switch.plan)
    arguments = ["push", tmp_path / "plan.json", "-c", switch.config, "--commit"]
    program = "from nornir_monplace.cli.main import main; main()"
    with subprocess.Popen([sys.executable, "-c", program, *arguments]) as process:
        switch.device.on_command = lambda command: at in command and process.kill()
    switch.device.on_command = lambda _: None
    assert switch.push(commit=False) != "unchanged" and not switch.device.is_clean

    if then == "push":
        assert switch.push() == "changed"
        assert switch.device.running.get_sampled_ports() == RATES
    switch.undo()
    assert switch.is_restored()
