"""Signals, lost output and exhausted memory."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

import pytest

from nornir_monplace.cli.signals import STOP_SIGNALS, stop_on_signals
from nornir_monplace.files.documents import write_document


class BrokenPipe(StringIO):
    def write(self, text):
        raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))


@pytest.fixture
def fleet(fleet_of):
    fleet = fleet_of("eos", "eos", "eos")
    plan = fleet.create_fleet_plan({name: {1: 16384} for name in fleet.devices})
    write_document(fleet.directory / "plan.json", plan)
    return fleet


@pytest.fixture
def run_command(fleet, monplace):
    return lambda name: monplace(
        name, fleet.directory / "plan.json", "-c", fleet.config, "--commit"
    )


@pytest.mark.parametrize("number", STOP_SIGNALS)
@pytest.mark.parametrize("command", ["push", "undo"])
def test_a_signal_after_a_commit_finishes_that_device(fleet, run_command, command, number):
    if command == "undo":
        run_command("push")
    before, handler = fleet.get_running_statements(), signal.getsignal(number)
    fleet["r1"].on_commit = lambda _: signal.raise_signal(number)
    signal.signal(number, signal.default_int_handler)  # in case the test run ignores it
    try:
        code, out, _ = run_command(command)
    finally:
        signal.signal(number, handler)

    assert (code, out.splitlines()[-1]) == (3, "1 changed, 2 not-attempted")
    assert all(device.is_clean for device in fleet.devices.values())
    assert [
        name for name, state in fleet.get_running_statements().items() if state != before[name]
    ] == ["r1"]


def test_only_ctrl_c_quits_after_a_first_signal():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with stop_on_signals("Stopping.") as stop:
        for number in (signal.SIGTERM, signal.SIGTERM, signal.SIGHUP):
            signal.raise_signal(number)
        assert stop.is_set()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, handler)


def test_sighup_stays_ignored_under_nohup():
    handler = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stop_on_signals("Stopping.") as stop:
        signal.raise_signal(signal.SIGHUP)
    signal.signal(signal.SIGHUP, handler)
    assert not stop.is_set()


def test_broken_pipe_does_not_abort_a_rollout(fleet, run_command):
    for command, expected in (("push", True), ("undo", False)):
        with redirect_stdout(BrokenPipe()), redirect_stderr(BrokenPipe()):
            assert run_command(command).code == 4
        assert {bool(device.running.get_sampled_ports()) for device in fleet.devices.values()} == {
            expected
        }


@pytest.mark.parametrize(
    ("arguments", "redirection"),
    [("schema policy", ">/dev/full"), ("--help", ">/dev/full"), ("--version", ">&-"), ("-h", "")],
)
def test_an_unwritable_stdout_gives_one_line_and_exit_code_4(arguments, redirection):
    read_end, write_end = os.pipe()
    os.close(read_end)
    command = ["sh", "-c", f'"$0" -m nornir_monplace {arguments} {redirection}', sys.executable]
    result = subprocess.run(
        command, stdout=write_end, stderr=subprocess.PIPE, text=True, check=False
    )
    os.close(write_end)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 4 and line.startswith("error: Cannot write to stdout")


@pytest.mark.parametrize(
    ("error", "expected"), [(MemoryError, "error: Out of memory"), (KeyError, "Traceback")]
)
def test_a_crash_never_exits_as_a_missed_goal(run_command, monkeypatch, error, expected):
    def raise_error(*_):
        raise error

    monkeypatch.setattr("nornir_monplace.files.documents.parse_json", raise_error)
    code, _, err = run_command("push")
    assert code == 4 and err.startswith(expected)
    assert error is KeyError or err.count("\n") == 1


@pytest.mark.parametrize("command", [["schema", "policy"], ["links"]])
def test_a_misplaced_url_is_printed_without_its_password(monplace, command):
    code, _, err = monplace(*command, "http://me:hunter2@127.0.0.1:9")
    assert code == 2 and "hunter2" not in err
