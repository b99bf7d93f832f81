"""NAPALM's real ios, nxos_ssh, iosxr and junos drivers, pushing to loopback SSH servers."""

import re
import time
from contextlib import ExitStack

import pytest

from nornir_monplace import open_inventory, push, undo
from tests.support.fake_cli import InvalidCommandError, RejectedCommandError
from tests.support.fake_configs import KINDS
from tests.support.fake_drivers import SECRET, FakeDevice, Timer
from tests.support.fake_fleet import build_fleet_plan, build_planned_device, write_inventory
from tests.support.servers.cisco import FILE_PROMPT_QUIET, Ios, Iosxr, Nxos
from tests.support.servers.junos import Junos
from tests.support.servers.ssh import SshServer

SERVERS = {"ios": Ios, "nxos": Nxos, "iosxr": Iosxr, "junos": Junos}
# Without and with a confirm timer on IOS.
KIND_NAMES = ["ios", "catalyst", "nxos-netflow", "asr9k", "junos-ipfix"]
FOREIGN_LINE = "ntp server 198.51.100.9"
READ_COMMAND_PATTERN = re.compile(r"(show|terminal|get-|close-session|CLI)")


class Router:
    def __init__(self, server, kind, directory):
        self.server, self.kind, self.folder = server, kind, directory
        self.device, self.state = server.device, server.device.state
        self.journal, self.host = directory / "plan.journal.json", server.build_host_entry()
        self.original = self.state.running.get_statement_paths()
        self.rates = dict.fromkeys(kind.ports[:2], kind.rates[2])
        device = build_planned_device(
            kind.platform, kind.profile, self.state.running.render_config_text(), 1
        )
        self.plan = build_fleet_plan({"r1": device}, {"r1": self.rates}, {"r1": [2]})

    def open_nornir(self):
        return open_inventory(write_inventory(self.folder, {"r1": self.host}))

    def push(self, commit=True):
        report = push(self.open_nornir(), self.plan, commit=commit, journal=self.journal).report
        assert SECRET not in report.model_dump_json()
        return report.devices[0]

    def undo(self):
        return undo(self.open_nornir(), self.journal, commit=True).report.devices[0]

    def find_sent_commands(self, substring):
        return [command for command in self.device.commands if substring in command]

    def inject_fault_once(self, pattern, *, raises=None, callback=None):
        """Call `callback` and raise `raises` at the first command or config line that matches
        `pattern`.
        """

        def handle_command(command):
            if re.search(pattern, command):
                self.device.on_command = lambda _: None
                if callback:
                    callback()
                if raises:
                    raise raises

        self.device.on_command = handle_command

    def add_foreign_line(self):
        self.state.running.tree[FOREIGN_LINE] = {}
        self.original = self.original | {(FOREIGN_LINE,)}

    def is_restored(self):
        self.state.clock.sleep(3600)
        return self.state.running.get_statement_paths() == self.original and self.state.is_clean


@pytest.fixture
def router_of(tmp_path, clock, quick_netmiko):
    with ExitStack() as servers:

        def build(name, *lines):
            kind = KINDS[name]
            state = FakeDevice("r1", kind.driver, kind.build_initial_config("r1", 1), clock)
            state.running.tree |= {line: {} for line in lines}
            server = servers.enter_context(SshServer(SERVERS[kind.platform](state)))
            return Router(server, kind, tmp_path)

        yield build


def get_finding_ids(outcome):
    return {finding.id for finding in outcome.findings}


@pytest.mark.parametrize("kind", KIND_NAMES)
def test_dry_run_push_push_again_and_undo(router_of, clock, kind):
    router = router_of(kind)
    dry = router.push(commit=False)
    assert dry.status == "would-change"
    assert [
        command for command in router.device.commands if not READ_COMMAND_PATTERN.match(command)
    ] == []

    assert router.push().status == "changed"
    assert router.state.is_clean
    clock.sleep(3600)
    assert router.state.running.get_sampled_ports() == router.rates
    assert "10.255.0.2" in router.state.running.get_probe_targets()

    # The dry run's findings match each side effect of the driver.
    startup = getattr(router.device, "startup", None)
    assert ("commit-saves-startup" in get_finding_ids(dry)) == bool(
        startup and startup.get_sampled_ports()
    )
    assert ("driver-adds-line" in get_finding_ids(dry)) == (
        FILE_PROMPT_QUIET in router.device.commands
    )
    assert not startup or FILE_PROMPT_QUIET not in startup.tree
    assert ("driver-leaves-files" in get_finding_ids(dry)) == bool(
        getattr(router.device, "files", None)
    )
    timed = (
        router.find_sent_commands("revert timer")
        or len(router.find_sent_commands("commit-configuration")) > 1
    )
    assert ("no-commit-timer" in get_finding_ids(dry)) == (not timed)

    router.device.commands.clear()
    assert router.push().status == "unchanged"
    assert all(map(READ_COMMAND_PATTERN.match, router.device.commands))

    assert router.undo().status == "changed"
    assert router.is_restored()
    assert not startup or router.device.startup.get_statement_paths() == router.original


@pytest.mark.parametrize("kind", ["catalyst", "asr9k"])
def test_a_new_rate_that_takes_several_commits_is_pushed_and_undone(router_of, kind):
    router = router_of(kind)
    router.push()
    router.original = router.state.running.get_statement_paths()
    rates = dict.fromkeys(router.kind.ports[1:3], router.kind.rates[1])
    device = build_planned_device(
        router.kind.platform, router.kind.profile, router.state.running.render_config_text(), 1
    )
    router.plan = build_fleet_plan({"r1": device}, {"r1": rates}, {"r1": [3]})

    assert router.push().status == "changed"
    assert router.state.running.get_sampled_ports() == rates and router.state.is_clean
    assert router.undo().status == "changed"
    assert router.is_restored()


@pytest.mark.parametrize(
    "fault", [InvalidCommandError("no"), RejectedCommandError("no"), EOFError()], ids=repr
)
@pytest.mark.parametrize("kind", KIND_NAMES)
def test_failed_merge_reverts_managed_lines_and_keeps_foreign_lines(router_of, kind, fault):
    router = router_of(kind)
    # A concurrent edit can interleave only with a non-atomic merge. After a lost session, the
    # confirm timer restores the entire config, as the dry run reports.
    has_concurrent_edit = kind != "catalyst" or not isinstance(fault, EOFError)
    has_concurrent_edit &= router.kind.platform in ("ios", "nxos")
    port = re.escape(router.kind.ports[1].removesuffix(".0"))
    fault_pattern = (
        f"^set interfaces {port}"
        if router.kind.platform == "junos"
        else r"flow .*monitor.* sampler"
    )
    router.inject_fault_once(
        fault_pattern,
        raises=fault,
        callback=router.add_foreign_line if has_concurrent_edit else None,
    )

    outcome = router.push()

    assert outcome.status == "failed" and outcome.message.endswith("It is as it was.")
    assert (
        has_concurrent_edit
        or kind != "catalyst"
        or "timer-restores-config" in get_finding_ids(outcome)
    )
    assert router.is_restored()
    assert not router.find_sent_commands("configure replace") and not router.find_sent_commands(
        "rollback running-config"
    )


def test_ios_timer_reverts_a_failed_change_immediately_without_confirming(router_of, clock):
    router = router_of("catalyst")
    router.inject_fault_once("ip flow monitor", raises=RejectedCommandError("no room"))

    assert router.push().status == "failed"
    assert clock.now_s == 0 and not router.find_sent_commands("configure confirm")
    assert not router.find_sent_commands("write mem") and router.is_restored()


@pytest.mark.parametrize("kind", ["ios", "catalyst"])
def test_existing_file_prompt_quiet_is_preserved(router_of, kind):
    router = router_of(kind, FILE_PROMPT_QUIET)

    assert "driver-adds-line" not in get_finding_ids(router.push()) | get_finding_ids(router.undo())
    assert router.is_restored() and router.device.startup.get_statement_paths() == router.original
    assert not {FILE_PROMPT_QUIET, f"no {FILE_PROMPT_QUIET}"} & set(router.device.commands)


def test_ios_without_scp_is_reported_in_dry_run_and_refused(router_of):
    router = router_of("ios")
    del router.state.running.tree["ip scp server enable"]

    assert "commit-blocked" in get_finding_ids(router.push(commit=False))
    outcome = router.push()
    assert outcome.status == "refused" and "ip scp server enable" in outcome.message
    assert all(map(READ_COMMAND_PATTERN.match, router.device.commands))


def test_foreign_ios_timer_started_during_load_is_preserved(router_of):
    router = router_of("catalyst")
    timer = Timer(10**4, router.state.running.copy(), "colleague")
    router.inject_fault_once("^scp", callback=lambda: setattr(router.state, "timer", timer))

    assert router.push().failed
    assert router.state.timer is timer and not router.state.running.get_sampled_ports()


@pytest.mark.parametrize("kind", ["asr9k", "junos-sflow"])
def test_foreign_lock_fails_the_push_and_is_preserved(router_of, kind):
    router = router_of(kind)
    router.state.lock = "colleague"

    outcome = router.push()

    assert outcome.status == "failed" and "locked" in outcome.message
    assert router.state.lock == "colleague" and not router.state.running.get_sampled_ports()


@pytest.mark.parametrize("kind", ["asr9k", "junos-sflow"])
def test_a_refused_commit_leaves_no_lock(router_of, kind):
    router = router_of(kind)
    router.inject_fault_once("^(Commit|commit-configuration)$", raises=RejectedCommandError("no"))

    assert router.push().status == "failed"
    assert router.is_restored()


@pytest.mark.parametrize("comment", [None, "CHG-1234"])
def test_a_colleagues_junos_timer_is_seen_whatever_its_comment(router_of, comment):
    router = router_of("junos-sflow")
    router.device.commit(router.state.running.copy(), timer_min=10, log=comment)

    assert "timed commit is pending" in router.push().message
    assert router.state.timer and not router.find_sent_commands("commit-configuration")


@pytest.mark.parametrize("has_history", [True, False])
def test_old_junos_timer_confirmed_by_commit_check_does_not_block_push(
    router_of, clock, monkeypatch, has_history
):
    if not has_history:
        monkeypatch.delattr(Junos, "get_commit_information")
    router = router_of("junos-sflow")
    router.device.commit(router.state.running.copy(), timer_min=10)
    router.state.timer = None
    clock.sleep(86400)

    assert router.push().status == "changed"
    assert router.state.is_clean


def test_a_timer_that_cannot_be_seen_is_a_failure_and_is_waited_out(router_of, monkeypatch):
    monkeypatch.setattr(Junos, "_format_timer_comment", lambda _: None)
    router = router_of("junos-sflow")

    outcome = router.push()

    assert outcome.status == "failed" and "does not show the timer" in outcome.message
    assert router.is_restored() and len(router.find_sent_commands("commit-configuration")) == 1


@pytest.mark.parametrize("kind", ["ios", "nxos-netflow"])
def test_napalms_timeout_governs_reading_the_config(router_of, quick_netmiko, kind):
    """The config takes half a minute on Netmiko's clock, where its own limit is 10 s."""
    router = router_of(kind)
    run_shell = router.device.shell

    def run_slow_shell(channel):
        send = channel.sendall

        def send_late(screen):
            echo, separator, config = screen.partition("show running-config\r\n")
            send(echo + separator)
            if separator:
                time.sleep(0.1)
                quick_netmiko.skipped_s += 30
                time.sleep(0.1)
                send(config)

        channel.sendall = send_late
        run_shell(channel)

    router.device.shell = run_slow_shell
    router.host = router.server.build_host_entry(timeout=20)
    assert "did not answer in time" in router.push(commit=False).message
    del router.host["connection_options"]
    assert router.push(commit=False).status == "would-change"
